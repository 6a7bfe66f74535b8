import numpy as np
import pytest
from scipy import special

import qpde
from qpde.classical.reference import reference
from qpde.discretize.build import discretize

ENERGY = qpde.Observable("energy", "energy")
EPSILON, MU = 8.854e-12, 1.2566e-6


def error(problem, exact):
    system = discretize(problem)
    found, fields = reference(system), system.fields()
    return max(abs(found[n] - f(*fields[n].nodes.points().T)).max() for n, f in exact.items())


def test_a_varying_lossy_medium_with_a_current_converges_with_second_order():
    def at(n):  # Ez = t·sin(πx) and Hy = πt²·cos(πx)/2μ, with μ = 2
        current = "-(1 + x + x*t + pi^2*t^2/4)*sin(pi*x)"
        data = {"permittivity": "1 + x", "permeability": 2, "conductivity": "x", "current": [0, 0, current]}
        exact = {"Ez": lambda x: np.sin(np.pi * x), "Hy": lambda x: np.pi / 4 * np.cos(np.pi * x)}
        return error(qpde.Maxwell(qpde.Grid([n]), time=1, **data), exact)

    assert at(16) / at(32) == pytest.approx(4, rel=0.1)


def test_a_cavity_mode_in_3d_converges_with_second_order():
    def at(n):
        start, w = ["sin(pi*y)*sin(pi*z)", 0, 0], np.pi * 2**0.5
        exact = {
            "Ex": lambda x, y, z: np.sin(np.pi * y) * np.sin(np.pi * z) * np.cos(w / 4),
            "Hy": lambda x, y, z: -np.sin(np.pi * y) * np.cos(np.pi * z) * np.sin(w / 4) / 2**0.5,
        }
        return error(qpde.Maxwell(qpde.Grid([2, n, n]), initial_electric=start, time=0.25), exact)

    assert at(8) / at(16) == pytest.approx(4, rel=0.1)


def test_the_divergences_and_the_energy_are_conserved():
    data = {"initial_electric": ["x*y", "z", "x + y"], "initial_magnetic": ["y*x", "z^2", "x"]}
    problem = qpde.Maxwell(qpde.Grid([4, 4, 4]), permittivity="1 + x*y", time=0.3, **data)
    system = discretize(problem)
    fields = system.fields()

    def invariants(values):
        u = {
            n: (values[n] * f.density.flat()).reshape(f.nodes.box.shape, order="F") for n, f in fields.items()
        }
        electric = sum(np.diff(u[f"E{a}"], axis=r) for r, a in enumerate("xyz"))
        magnetic = sum(np.diff(u[f"H{a}"], axis=r, prepend=0, append=0) for r, a in enumerate("xyz"))
        energy = sum(values[n] @ u[n].ravel(order="F") for n in fields)
        return np.concatenate([electric.ravel(), magnetic.ravel(), [energy]])

    assert invariants(reference(system)) == pytest.approx(invariants(system.values(system.initial.flat())))


@pytest.mark.parametrize("method", ["hamiltonian", "spectral"])
def test_the_circuit_gives_a_travelling_wave_in_si_units(method):
    speed, impedance = (EPSILON * MU) ** -0.5, (MU / EPSILON) ** 0.5
    start = {
        "initial_electric": [0, "sin(2*pi*x)", 0],
        "initial_magnetic": [0, 0, f"sin(2*pi*x)/{impedance}"],
    }
    data = {"permittivity": EPSILON, "permeability": MU, "time": 0.2 / speed, "observe": [ENERGY]}
    result = qpde.solve(qpde.Maxwell(qpde.Grid([6]), boundary="periodic", **start, **data), method)
    assert list(result.fields) == ["Ey", "Hz"]
    for name, unit in (("Ey", 1), ("Hz", impedance)):
        wave = np.sin(2 * np.pi * result.points[name][:, 0] - 0.2 * 12 * np.sin(np.pi / 6))
        assert result.fields[name] * unit == pytest.approx(wave, abs=3e-3)
    assert result.observables["energy"].value / EPSILON == pytest.approx(0.5, rel=3e-3)


@pytest.mark.parametrize(
    "data", [{"permittivity": "1 + x"}, {"conductivity": "x", "current": [0, 0, "x*t"], "tolerance": 0.01}]
)
def test_the_circuit_holds_its_tolerance_in_a_medium(data):
    problem = qpde.Maxwell(qpde.Grid([4]), initial_electric=[0, 0, "sin(pi*x)"], time=0.2, **data)
    assert qpde.solve(problem).errors["algorithm"] < problem.tolerance


def test_a_layer_absorbs_a_pulse():
    pulse = [0, 0, "exp(-300*(x - 0.5)^2)"]
    problem = qpde.Maxwell(qpde.Grid([128]), initial_electric=pulse, absorbing_layer=0.2, time=1)
    assert abs(reference(discretize(problem))["Ez"]).max() < 0.02


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"boundary": "neumann"}, "conductor"),
        ({"initial_electric": [0, 1]}, "x, y and z"),
        ({"initial_electric": [0, 0, 0]}, "nothing starts"),
        ({"permittivity": "x - 0.5"}, "above zero"),
        ({"conductivity": -1}, "add energy"),
    ],
)
def test_bad_input_is_refused(data, message):
    with pytest.raises(qpde.InputError, match=message):
        discretize(qpde.Maxwell(qpde.Grid([4]), time=1, **{"initial_electric": [0, 0, "x"]} | data))


def test_a_sheet_of_current_lowers_the_total_field_at_its_own_rate():
    total = qpde.Observable("total", field="Ez")
    problem = qpde.Maxwell(
        qpde.Grid([16]), current=[0, 0, "delta(x - 0.5)"], time=0.3, observe=total, tolerance=0.01
    )
    assert qpde.solve(problem).observables["total"].value == pytest.approx(-0.3, rel=0.02)


def cylinder(cells, **keys):
    return qpde.Grid(cells, coordinates="cylindrical", **keys)


@pytest.mark.parametrize("name", ["Ey", "Ez"])
def test_the_modes_of_a_pillbox_converge_with_second_order(name):
    k = special.jn_zeros(int(name == "Ez"), 1)[0]
    modes = {
        "Ex": lambda x, y: np.pi / k * special.j1(k * x) * np.sin(np.pi * y),
        "Ey": lambda x, y: special.j0(k * x) * np.cos(np.pi * y),
        "Ez": lambda x, y: special.j1(k * x) * np.sin(np.pi * y),
    }
    start = [0, 0, modes["Ez"]] if name == "Ez" else [modes["Ex"], modes["Ey"], 0]
    exact = {name: lambda x, y: modes[name](x, y) * np.cos(np.hypot(k, np.pi) / 2)}
    coarse, fine = (
        error(qpde.Maxwell(cylinder([n, n]), initial_electric=start, time=0.5), exact) for n in (8, 16)
    )
    assert coarse / fine == pytest.approx(4, rel=0.1)


def test_a_cylinder_conserves_its_charge_and_its_energy():
    problem = qpde.Maxwell(cylinder([5, 4]), initial_electric=["x*y", "1 + x", "x"], time=0.3)
    system = discretize(problem)
    fields = system.fields()

    def invariants(values):
        weighed = {n: values[n] * f.nodes.mass.flat() for n, f in fields.items()}
        radial, axial = (weighed[n].reshape(fields[n].nodes.box.shape, order="F") for n in ("Ex", "Ey"))
        charges = 5 * np.diff(radial, axis=0, prepend=0) + 4 * np.diff(axial, axis=1)
        return np.append(charges, sum(values[n] @ weighed[n] for n in fields))

    assert invariants(reference(system)) == pytest.approx(invariants(system.values(system.initial.flat())))


def test_the_circuit_gives_the_mode_of_a_round_guide():
    k = special.jn_zeros(0, 1)[0]
    start = [0, lambda x: special.j0(k * x), 0]
    result = qpde.solve(qpde.Maxwell(cylinder([8]), initial_electric=start, time=0.3, observe=[ENERGY]))
    x = result.points["Hz"][:, 0]
    assert result.fields["Hz"] == pytest.approx(special.j1(k * x) * np.sin(0.3 * k), abs=5e-3)
    assert result.observables["energy"].value == pytest.approx(np.pi / 2 * special.j1(k) ** 2, rel=0.01)


def test_an_instant_of_current_on_the_axis_has_its_total():
    current = [0, "delta(t - 0.1)*delta(x)/(2*pi*x)", 0]
    system = discretize(qpde.Maxwell(cylinder([16]), permittivity=2, current=current, time=0.3))
    assert reference(system)["Ey"] @ system.fields()["Ey"].nodes.mass.flat() == pytest.approx(-0.5)


@pytest.mark.parametrize(
    ("grid", "boundary", "message"),
    [
        (qpde.Grid([4], coordinates="spherical"), None, "has no curl"),
        (cylinder([4]), {"left": "conductor"}, "takes no condition"),
    ],
)
def test_a_radius_refuses_what_has_no_meaning(grid, boundary, message):
    with pytest.raises(qpde.InputError, match=message):
        qpde.Maxwell(grid, boundary=boundary, initial_electric=[0, 1, 0], time=1)
