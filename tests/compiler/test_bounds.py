"""Every bound of a report holds, for every method, on seeded problems that are meant to break them."""

import random

import numpy as np
import pytest

import qpde
from qpde import Grid, InputError
from qpde.compiler.singular_values import singular_value_bound
from qpde.compiler.summaries import SUMMARIES
from qpde.compiler.table import METHODS
from qpde.discretize.build import discretize

RUNS = 4
MODES = ["sin(pi*x)", "sin(2*pi*x)", "sin(3*pi*x)", "cos(2*pi*x)", "x*(1 - x)", "x < 0.4", "0"]
SOURCES = ["0", "0", "1", "sin(2*pi*x)", "x*cos(7*t)", "9*(0.3*{T} < t < 0.4*{T})"]
HOT = {"left": {"dirichlet": 1}, "right": {"robin": 2, "flux": 1}}
GENERAL = [name for name, method in METHODS.items() if method.general]


def drawn(equation, rng):
    """A problem on four cells, with single modes, sources, long times, offsets and boundary data."""
    level, time = rng.choice([0, 0, 293]), rng.choice([0.01, 0.1, 0.3, 2])
    sides = [
        {"default": {"dirichlet": level}},
        "neumann",
        "periodic",
        {"left": {"dirichlet": level + 1}, "right": "neumann"},
    ]
    keys = {"boundary": rng.choice(sides), "tolerance": rng.choice([0.05, 0.003])}
    start = {"initial": f"{level} + ({rng.choice(MODES)})", "time": time}
    source, a = rng.choice(SOURCES).format(T=time), rng.choice([1, 1, 0.05, "1 + x"])
    drift = {"velocity": [rng.choice([1, -1, "1 + x"])], "scheme": rng.choice(["upwind", "centered"])}
    weak = {"initial": f"0.2*({rng.choice(MODES)})", "time": min(time, 0.3), "boundary": "dirichlet"}
    if equation is qpde.PDE:
        text = f"u_t + ({drift['velocity'][0]})*u_x = dx(({a})*u_x) + ({source})"
        return equation(Grid([4]), text, scheme=drift["scheme"], **start, **(keys | {"tolerance": 0.2}))
    keys |= {
        qpde.Poisson: {"source": rng.choice(MODES), "diffusion": a, "reaction": rng.choice([0, 40])},
        qpde.Heat: start | {"source": source, "diffusion": a, "reaction": rng.choice([0, 0, 3, -1])},
        qpde.Wave: start
        | {
            "source": source,
            "speed": a,
            "mass": rng.choice([0, "2*x"]),
            "damping": rng.choice([0, 0, 1]),
            "output": rng.choice(["energy", "displacement"]),
        },
        qpde.Schrodinger: start | {"time": time / 10, "potential": rng.choice([0, "9*x"])},
        qpde.Transport: start | drift | {"source": source},
        qpde.ReactionDiffusion: weak | {"quadratic": rng.choice([-1, 1]), "level": 2},
        qpde.Burgers: weak | {"level": 2},
        qpde.Liouville: {
            "flow": drift["velocity"],
            "scheme": drift["scheme"],
            "initial": "1 + x",
            "time": time / 4,
            "boundary": "periodic",
            "observe": [qpde.Observable("mean", weight="x")],
        },
    }[equation]
    return equation(Grid([4]), **keys)


CASES = [
    *((qpde.Poisson, m) for m in ("factored", "direct", "spectral", "mixed", "pseudoinverse", "bpx")),
    (qpde.Poisson, "relaxation"),
    (qpde.Poisson, "preconditioned"),
    *((qpde.Heat, m) for m in ("factored", "direct", "spectral", "gaussian", "resolvent", *GENERAL)),
    *((qpde.Wave, m) for m in ("factored", "spectral", "hamiltonian", "splitting", "augmented", "taylor")),
    (qpde.Wave, "checkerboard"),
    (qpde.PDE, "contour"),
    *((equation, "weak_form") for equation in (qpde.Poisson, qpde.Heat)),
    *((qpde.Schrodinger, m) for m in ("spectral", "hamiltonian", "splitting", "taylor")),
    *((qpde.Transport, m) for m in ("spectral", "hamiltonian", "taylor", "history")),
    *((qpde.Liouville, m) for m in ("hamiltonian", "koopman", "taylor")),
    *((qpde.ReactionDiffusion, "carleman"), (qpde.Burgers, "carleman"), (qpde.Burgers, "cole_hopf")),
]


def _name(value):
    return "pde" if value is qpde.PDE else getattr(value, "equation", value)


def test_every_method_has_a_summary():
    assert SUMMARIES.keys() == METHODS.keys()


def test_the_cases_cover_every_method_that_has_a_bound_on_a_field():
    assert {method for _, method in CASES} == METHODS.keys() - {"qpe", "imaginary_time"}


@pytest.mark.parametrize(("equation", "method"), CASES, ids=_name)
def test_every_reported_bound_holds(equation, method):
    rng, done = random.Random(f"{_name(equation)} {method}"), 0
    for _ in range(100 * RUNS):
        problem = drawn(equation, rng)
        if method == "weak_form":
            problem = problem.replace(domain=Grid([4], origin=[1], coordinates="cylindrical"), boundary=HOT)
        try:
            program = qpde.compile(problem.replace(level=None) if method == "cole_hopf" else problem, method)
        except InputError:
            continue
        report, built = program.cost(), program._construction
        if report.cx << built.state.block.width > 2e8:
            continue
        result = qpde.run(program)
        assert result.errors["algorithm"] <= report.error_bound + 1e-9, problem
        assert report.error_bound <= problem.tolerance * (1 + 1e-9), problem
        assert result.success >= report.success_bound * (1 - 1e-9), problem
        norm = np.linalg.norm(
            [np.linalg.norm(result.classical[n].ravel("F") / f.factors()) for n, f in built.fields.items()]
        )
        assert built.norms.least * (1 - 1e-9) <= norm <= built.norms.greatest * (1 + 1e-9), problem
        assert report.cx > 2000 or program.circuit.depth() <= report.depth_bound, problem
        if (done := done + 1) == RUNS:
            break
    assert done == RUNS


@pytest.mark.parametrize("method", ["qpe", "imaginary_time"])
def test_every_eigenvalue_lies_within_its_bound(method):
    rng = random.Random(method)
    for _ in range(RUNS):
        problem = qpde.Eigen(
            Grid([4]),
            boundary=rng.choice(["dirichlet", "neumann", "periodic", {"right": {"robin": 2}}]),
            diffusion=rng.choice([1, 0.05, "1 + x"]),
            reaction=rng.choice([0, 0, 40, "-9*x"]),
            initial=f"0.1 + ({rng.choice(MODES)})",
            tolerance=0.1,
        )
        result = qpde.run(qpde.compile(problem, method))
        spectrum = np.linalg.eigvalsh(discretize(problem).operator.matrix().toarray())
        assert spectrum[0] <= result.program.cost().details.get("ground_bound", np.inf) + 1e-9, problem
        for peak in result.eigenvalues:
            assert abs(spectrum - peak.value).min() <= peak.errors["algorithm"], problem


def test_the_success_bound_of_a_single_higher_mode():
    """It is nearly sharp, and so is far below that of the lowest mode."""
    program = qpde.compile(qpde.Heat(Grid([32]), initial="sin(2*pi*x)", time=0.3, tolerance=1e-9))
    success = qpde.run(program).success
    assert 0.5 * success < program.cost().success_bound <= success < 1e-7


@pytest.mark.parametrize(
    ("equation", "keys"),
    [
        (qpde.Wave, {"initial": "x*(1 - x)", "source": "t", "time": 0.3, "output": "displacement"}),
        (qpde.Heat, {"initial": 0, "diffusion": "1 + x", "source": "x*sin(5*t)", "time": 0.3}),
    ],
)
def test_the_success_bound_of_a_displacement_or_a_varying_source_is_close(equation, keys):
    program = qpde.compile(equation(Grid([4]), tolerance=0.01, **keys), "factored")
    success = qpde.run(program).success
    assert success / 8 < program.cost().success_bound <= success


def test_a_robin_inlet_keeps_the_bound_on_the_singular_values():
    sides = {"left": {"robin": 5, "flux": 5}, "right": "neumann"}
    problem = qpde.Poisson(Grid([64]), velocity=[5], source=1, boundary=sides, scheme="centered")
    system = discretize(problem)
    least = np.linalg.svd(system.operator.matrix().toarray(), compute_uv=False)[-1]
    assert least / 20 < singular_value_bound(system)[0] <= least
