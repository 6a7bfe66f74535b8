import numpy as np
import pytest

import qpde
from qpde import Grid, InputError, Observable, Wave

KINDS = [Observable(kind, kind) for kind in ("kinetic_energy", "strain_energy", "energy")]
OMEGA = np.hypot(16 * np.sin(np.pi / 16), 2)
STRING = Wave(
    Grid([8]), initial="sin(pi*x)", mass=2, time=0.2, output="energy", observe=KINDS, tolerance=1e-5
)


def values(result):
    return [estimate.value for estimate in result.observables.values()]


def exchange(time):
    return OMEGA**2 / 4 * np.array([np.sin(OMEGA * time) ** 2, np.cos(OMEGA * time) ** 2, 1])


@pytest.mark.parametrize("method", ["hamiltonian", "spectral"])
def test_a_standing_wave_exchanges_its_energy(method):
    assert values(qpde.run(qpde.compile(STRING, method))) == pytest.approx(exchange(0.2), rel=1e-4)


def test_shots_give_the_energies():
    result = qpde.run(qpde.compile(STRING, "spectral"), shots=4000, seed=1)
    assert values(result) == pytest.approx(exchange(0.2), rel=0.08)


def test_a_weight_chooses_a_region_and_a_field_a_time():
    observe = [Observable("left", "energy", "x"), Observable("early", "kinetic_energy", field="u_t(t=0.1)")]
    result = qpde.run(qpde.compile(STRING.replace(time=[0.1, 0.2], observe=observe), "spectral"))
    assert values(result) == pytest.approx([exchange(0.2)[2] / 2, exchange(0.1)[0]], rel=1e-4)


def test_a_mesh_conserves_the_energy_of_a_blow():
    mesh = qpde.Mesh([[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1, 2], [1, 3, 2]])
    problem = Wave(mesh, boundary="neumann", initial="2*x", initial_velocity=1, time=0.3, output="energy")
    kinetic, strain, total = values(qpde.run(qpde.compile(problem.replace(observe=KINDS), "hamiltonian")))
    assert [kinetic + strain, total] == pytest.approx([2.5, 2.5], rel=3e-3)
    assert kinetic > 0.6


def test_a_displacement_has_no_energy_observable():
    with pytest.raises(InputError, match=r'options\.output = "energy"'):
        qpde.run(qpde.compile(STRING.replace(output="displacement"), "spectral"))
