import contextlib
import pickle

import numpy as np
import pytest

from qpde import Burgers, Eigen, Heat, Liouville, Poisson, ReactionDiffusion, Schrodinger, Transport, Wave
from qpde._errors import InputError
from qpde.problems.grid import Grid
from qpde.problems.observable import Observable
from qpde.problems.problem import Problem

LINE, SQUARE = Grid(4), Grid([4, 4])
SWAP = [[0, 1], [1, 0]]
PROBLEMS = [
    Poisson(SQUARE, source=np.ones((5, 5)), velocity=["y", 1], exact="x", observe=Observable("All")),
    Heat(LINE, time=[1, 2], initial=np.sin, boundary={"left": {"robin": 1, "flux": "t"}}),
    Eigen(LINE, initial="x"),
    Wave(LINE, time=1, source="t", output="Energy"),
    Schrodinger(LINE, time=1, initial="1j*x"),
    Transport(LINE, time=1, flux=SWAP, initial=["x", 0]),
    Burgers(LINE, time=1, level="2"),
    ReactionDiffusion(LINE, time=1, quadratic=-1),
    Liouville(SQUARE, time=1, flow=["y", "-x"]),
]
each_problem = pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.equation)


@each_problem
def test_problems_are_immutable_values(problem):
    for copy in (pickle.loads(pickle.dumps(problem)), problem.replace(), type(problem)(**problem._values)):
        assert copy == problem
        assert hash(copy) == hash(problem)
    assert problem.replace(tolerance=0.5) != problem
    with pytest.raises(AttributeError, match="replace"):
        problem.tolerance = 0.5


@each_problem
def test_any_value_of_any_key_is_taken_or_raises_an_input_error(problem):
    odd = [None, True, -1, 1j, np.nan, 10**5000, "", "?", b"x", [], [[]], [None], [[1], 2], {1: 2}, {3}, len]
    odd += [object(), np.zeros((0, 2)), np.ones((2, 2)), np.array("a"), [{"name": []}], [{1: 2}]]
    for name in problem._values:
        for value in odd:
            with contextlib.suppress(InputError):
                assert repr(problem.replace(**{name: value})).startswith(type(problem).__name__)


def test_defaults_and_normal_forms():
    heat = Heat(LINE, time="1/4", method=" Factored")
    assert (heat.method, heat.tolerance, heat.scheme, heat.observe) == ("factored", 1e-3, "upwind", ())
    assert (heat.diffusion.constant, heat.source.constant, heat.velocity, heat.exact) == (1, 0, None, None)
    assert (heat.times, heat.replace(time=np.array([1, 3])).final_time) == ((0.25,), 3)
    assert heat.replace(source=heat.initial).source.key == "data.source"
    assert heat.replace(velocity="x").velocity[0].key == "data.velocity[0]"


def test_repr_shows_what_was_given():
    assert repr(Poisson(LINE, source="2*x")) == f"Poisson({LINE!r}, source='2*x')"


def test_a_list_is_components_in_a_system_and_nodal_values_otherwise():
    system = Transport(LINE, time=1, flux=[SWAP], initial=[1, 2])
    assert [part.constant for part in system.initial + system.source] == [1, 2, 0, 0]
    assert system.flux == (((0, 1), (1, 0)),)
    assert Transport(LINE, time=1, velocity=[1], initial=[1, 2]).initial.array.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Poisson(), "domain: missing"),
        (lambda: Poisson([8]), "domain: expected a grid"),
        (lambda: Poisson(LINE, "x"), "by keyword"),
        (lambda: Problem(LINE), "such as Poisson"),
        (lambda: Poisson(LINE, sorce=1), "sorce.*Did you mean 'source'"),
        (lambda: Poisson(LINE).replace(tolerance=1), "tolerance: 1 is not between"),
        (lambda: Poisson(LINE, tolerance=1e-13), "tolerance.*1e-12"),
        (
            lambda: Poisson(LINE, scheme="central"),
            "options.scheme: expected 'upwind', 'centered' or 'fitted'",
        ),
        (lambda: Poisson(LINE, source="y"), "data.source: the formula uses y"),
        (lambda: Poisson(LINE, source="t"), "data.source: this cannot depend on time"),
        (lambda: Poisson(LINE, exact="t"), "data.exact: this cannot depend on time"),
        (lambda: Poisson(SQUARE, source=lambda x: x), r"data.source.*f\(x, y\)"),
        (lambda: Poisson(SQUARE, source=np.sin), r"data.source.*f\(x, y\)"),
        (lambda: Poisson(SQUARE, velocity=[1]), "data.velocity: expected one component an axis"),
        (lambda: Eigen(LINE, boundary={"left": {"dirichlet": 1}}), "boundary.left.dirichlet"),
        (lambda: Heat(LINE), "time: missing"),
        (lambda: Heat(LINE, tme=1), "Did you mean 'time'"),
        (lambda: Heat(LINE, time=0), "time: 0 is not positive"),
        (lambda: Heat(LINE, time=[2, 1]), "increasing"),
        (lambda: Heat(LINE, time=1, initial=lambda x, t: x), "data.initial: this cannot depend on time"),
        (lambda: Transport(LINE, time=1), "either velocity"),
        (lambda: Transport(LINE, time=1, velocity=1, initial="t"), "data.initial: this cannot depend"),
        (lambda: Transport(LINE, time=1, flux=[[[0, 1]]]), "data.flux: expected square"),
        (lambda: Transport(SQUARE, time=1, flux=[SWAP]), "one matrix an axis"),
        (lambda: Transport(LINE, time=1, flux=SWAP, initial="x"), "data.initial: expected one entry a row"),
        (lambda: Burgers(SQUARE, time=1), "one axis"),
        (lambda: Burgers(LINE, time=1, level=0), "options.level"),
        (lambda: Liouville(LINE, time=1), "data.flow: missing"),
        (lambda: Observable("p", "point"), "observe.p.at: missing"),
        (lambda: Observable("p", at=0.5), "observe.p.at: only"),
        (lambda: Observable("p", "norm", weight="x"), "observe.p.weight"),
        (lambda: Observable("p", "square"), "Did you mean 'squared'"),
        (lambda: Observable("p", wieght=1), "Did you mean 'weight'"),
        (lambda: Poisson(LINE, observe=[Observable("p"), {"name": "p"}]), "two observables"),
        (
            lambda: Poisson(LINE, observe=[Observable("p", weight="y")]),
            "observe.p.weight: the formula uses y",
        ),
        (lambda: Poisson(LINE, observe=[Observable("p", "point", at=2)]), "off the grid"),
        (lambda: Poisson(SQUARE, observe=[Observable("p", "point", at=1)]), "one coordinate an axis"),
    ],
)
def test_refusals(build, words):
    with pytest.raises(InputError, match=words):
        build()
