"""Expressions, sides, expectations and modes: from the statevector and from their own circuits."""

import numpy as np
import pytest
import skfem
from checks import assert_counts_match
from observing import through_circuits

import qpde
from qpde import Grid, Observable
from qpde.readout.probes import probes
from qpde.studies.fingerprint import fingerprint


def check(problem, cases, within=5e-3):
    """Each case is the keys of an observable and its value. The error bound must cover the difference."""
    program = qpde.compile(
        problem.replace(observe=[Observable(str(k), **c) for k, (c, _) in enumerate(cases)])
    )
    for (name, found), (keys, truth) in zip(qpde.run(program).observables.items(), cases, strict=True):
        assert found.value == pytest.approx(truth, abs=min(within, found.errors["algorithm"] + 1e-9)), keys
        assert isinstance(found.value, complex) == isinstance(truth, complex), keys
        measured = through_circuits(program, name)
        assert (measured if isinstance(truth, complex) else measured.real) == pytest.approx(
            truth, abs=within
        ), keys


def test_momentum_energy_and_modes_of_two_waves():
    """Differences see the wavenumber k as sin(kh)/h, and its square as (2·sin(kh/2)/h)²."""
    waves = qpde.Schrodinger(
        Grid([12]), time=0.01, boundary="periodic", initial="exp(-4j*pi*x) + 0.5", tolerance=1e-5
    )
    momentum, energy = -12 * np.sin(np.pi / 3), (24 * np.sin(np.pi / 6)) ** 2
    cases = [
        ({"kind": "expectation", "of": "-1j*u_x"}, float(momentum)),
        ({"kind": "expectation", "of": "u_x"}, complex(1j * momentum)),
        ({"kind": "expectation", "of": "-laplace(u) + 3*u"}, float(energy + 3.75)),
        ({"kind": "squared", "of": "u_x"}, float(energy)),
        ({"kind": "mode", "mode": -2}, 1.0),
        ({"kind": "mode", "mode": 0}, 0.25),
        ({"kind": "mode", "mode": 2}, 0.0),
    ]
    check(waves, cases)


def test_the_energy_between_walls_is_the_form_of_the_scheme():
    box = qpde.Schrodinger(Grid([8]), time=[0.01, 0.02], initial="sin(pi*x) + 2j*sin(3*pi*x)")
    energy = np.dot([0.5, 2], (16 * np.sin(np.pi * np.array([1, 3]) / 16)) ** 2)
    cases = [
        ({"kind": "expectation", "of": "-u_xx", "field": "u(t=0.01)"}, float(energy)),
        ({"kind": "mode", "mode": 3}, 2.0),
    ]
    check(box, cases)


def test_complex_boundary_data_and_a_lift():
    x = np.linspace(0, 1, 9)
    u = 293 + (1 + 1j) * x + 1j * x * (1 - x)
    sides = {"left": {"dirichlet": 293}, "right": {"dirichlet": "294 + 1j"}}
    cases = [
        ({"kind": "point", "at": 0, "of": "-k*u_x"}, -2 - 4j),
        ({"side": "x", "of": "u_x*nx"}, -2j),
        ({"kind": "expectation", "of": "u_x"}, complex(np.vdot(u[1:] + u[:-1], np.diff(u)) / 2)),
        ({"kind": "squared", "of": "u_x"}, float(8 * np.sum(abs(np.diff(u)) ** 2))),
        ({"kind": "norm", "of": "u - 293"}, float(np.sqrt(np.trapezoid(abs(u - 293) ** 2, x)))),
    ]
    check(qpde.Poisson(Grid([8]), source=2j, boundary=sides, parameters={"k": 2}, tolerance=1e-5), cases)


def test_products_of_two_fields():
    x = np.linspace(0, 1, 5)
    u, v = np.sin(np.pi * x), np.sin(2 * np.pi * x)
    pair = qpde.PDE(Grid([4]), ["u_t = u_xx", "v_t = v_xx"], time=0.01, initial={"u": u, "v": v})
    u, v = u * np.exp(-0.64 * np.sin(np.pi / 8) ** 2), v * np.exp(-0.32)
    cases = [
        ({"kind": "expectation", "field": "u", "of": "v_x"}, float((u[1:] + u[:-1]) @ np.diff(v) / 2)),
        ({"kind": "squared", "weight": "x", "of": "u - v"}, float(np.trapezoid(x * (u - v) ** 2, x))),
    ]
    check(pair, cases)


def test_a_product_of_staggered_fields():
    """In a standing wave, Ey = cos(ωt)·sin(πx) and Hz = −sin(ωt)·cos(πx) between the nodes."""
    x, turn = np.linspace(0, 1, 5), 0.8 * np.sin(np.pi / 8)
    middle, electric = x[1:] - 0.125, np.cos(turn) * np.sin(np.pi * x)
    flow = -np.sin(turn) * np.mean(middle * np.cos(np.pi * middle) * (electric[1:] + electric[:-1]) / 2)
    cavity = qpde.Maxwell(Grid([4]), time=0.1, initial_electric=[0, "sin(pi*x)", 0])
    check(cavity, [({"kind": "expectation", "field": "Ey", "weight": "x", "of": "Hz"}, float(flow))], 2e-4)


def test_a_mesh_gives_its_flux_and_its_energy():
    mesh = qpde.Mesh(skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 4)] * 2), boundaries={"hot": "x > 0.999"})
    plate = qpde.Poisson(mesh, boundary={"default": {"dirichlet": "3*x - y"}})
    cases = [({"side": "hot", "of": "dot(grad(u), n)"}, 3.0), ({"kind": "squared", "of": "grad(u)"}, 10.0)]
    check(plate, cases, 0.03)


@pytest.mark.parametrize("how", [{"shots": 20_000}, {"estimator": "amplitude", "precision": 0.1}, "job"])
def test_every_estimator(how, tmp_path):
    observe = [Observable("p", "expectation", of="-1j*u_x"), Observable("m", "mode", mode=1)]
    waves = qpde.Schrodinger(
        Grid([4]), time=0.01, boundary="periodic", initial="exp(2j*pi*x) + 1", observe=observe
    )
    program = qpde.compile(waves)
    if how == "job":
        job = qpde.submit(program, "fake_manila", tmp_path / "job.json", 1000, seed=1)
        assert qpde.fetch(job.path).observables["p"].value == pytest.approx(4, rel=0.6)  # the device is noisy
        return
    found = qpde.run(program, seed=1, **how).observables
    for name, truth in {"p": 4, "m": 1}.items():
        assert abs(found[name].value - truth) < np.ptp(found[name].interval) < 0.5


def test_a_huge_grid_is_counted_with_the_blocks_of_a_small_one():
    observe = [
        Observable("flux", side="left", weight="y", of="-dot(grad(u), n)"),
        Observable("slope", "point", at=[0.3, 1], of="u_y"),
        Observable("energy", "squared", of="grad(u)"),
        Observable("lowest", "mode", mode=[1, 1]),
    ]
    small, huge = (qpde.compile(qpde.Poisson(Grid([n, n]), source=1, observe=observe)) for n in (4, 2**20))
    for quantity in small._quantities.values():
        assert_counts_match(probes(quantity, small._construction)[0][0].block)
    report = huge.cost(precision=1e-3)
    assert all(cost.sampling.longest_cx < report.cx + 4000 for cost in report.readout.values())


def test_the_new_keys_count_in_a_fingerprint_only_where_they_are_given():
    assert set(vars(Observable("q"))) == {"name", "kind", "weight", "at", "field"}
    problems = [
        qpde.Poisson(Grid([4]), source=1, observe=Observable("q", of=of)) for of in (None, "u", "u_x")
    ]
    assert len(set(map(fingerprint, problems))) == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"of": "u*u_x"}, "not linear"),
        ({"of": "q*u_x"}, "q.of"),
        ({"of": "u_t"}, "holds no u_t"),
        ({"of": "u_z"}, "no such axis"),
        ({"of": "grad(u)"}, "2 components"),
        ({"of": "dot(grad(u), n)"}, "only a side has a normal"),
        ({"of": "dx((x < 0.5)*u_x)"}, "Integrate by parts"),
        ({"of": "u_xxxx"}, "too few cells"),
        ({"of": "u_x", "weight": "delta(x - 0.5)"}, "delta"),
        ({"of": 3}, "expected text"),
        ({"side": "wall"}, "no side 'wall'"),
        ({"kind": "overlap", "of": "u_x"}, "takes none"),
        ({"kind": "point", "at": [0, 0], "side": "left"}, "takes none"),
        ({"kind": "mode"}, "mode: missing"),
        ({"kind": "mode", "mode": 1}, "one wavenumber an axis"),
        ({"kind": "mode", "mode": [0, 1]}, "wavenumbers 1 to 2"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(qpde.InputError, match=message):
        qpde.compile(qpde.Poisson(Grid([3, 3]), source=1, observe=Observable("q", **keys)), "factored")
