import itertools

import numpy as np
import pytest
from discrete import load_of, operator_of
from hypothesis import given, settings
from hypothesis import strategies as st

from qpde import Heat, Poisson, Wave
from qpde._errors import InputError, LimitError, NotApplicableError
from qpde.discretize.build import discretize
from qpde.problems.boundary import grid_sides
from qpde.problems.grid import Grid

ENDS = ("dirichlet", "neumann", "robin")
SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))


def assemble(problem):
    """M, K, the load and the points, edge by edge over all nodes, with Dirichlet nodes eliminated last."""
    grid, sides = problem.domain, grid_sides(problem.boundary, problem.domain.dimension)
    h = np.divide(grid.lengths, grid.cells)
    periodic = [low.kind == "periodic" for low, _ in sides]
    counts = [n + (not p) for n, p in zip(grid.cells, periodic, strict=True)]
    nodes = [node[::-1] for node in itertools.product(*map(range, counts[::-1]))]
    number = {node: i for i, node in enumerate(nodes)}
    points = grid.origin + np.array(nodes) * h
    stiffness, (mass, load, fixed) = np.zeros((len(nodes),) * 2), np.zeros((3, len(nodes)))
    free = np.ones(len(nodes), bool)
    for (i, node), x in zip(enumerate(nodes), points, strict=True):
        ends = [None if periodic[r] or 0 < j < grid.cells[r] else int(j > 0) for r, j in enumerate(node)]
        widths = h / [1 if end is None else 2 for end in ends]
        mass[i] = widths.prod()
        stiffness[i, i] += mass[i] * problem.reaction.evaluate(x)
        load[i] = mass[i] * problem.source.evaluate(x)
        for r, end in enumerate(ends):
            face, step = mass[i] / widths[r], np.eye(len(h), dtype=int)[r]
            if end != 1:
                pair = [i, number[tuple((node + step) % counts)]]
                conductance = problem.diffusion.evaluate(x + step * h / 2) * face / h[r]
                stiffness[np.ix_(pair, pair)] += conductance * np.array([[1, -1], [-1, 1]])
            if end is not None and (side := sides[r][end]).kind == "dirichlet":
                free[i], fixed[i] = False, side.value.evaluate(x)
            elif end is not None:
                load[i] += face * side.value.evaluate(x)
                stiffness[i, i] += face * side.robin.evaluate(x) if side.robin else 0
    return mass[free], stiffness[np.ix_(free, free)], (load - stiffness @ fixed)[free], points[free]


@st.composite
def problems(draw, reactions=(0, 0, 3, "40*(x > 0.403)", "300*(x-Y)^2", "1e-4*x")):
    dimension = draw(st.integers(1, 3))

    def pick(*choices):
        choice = draw(st.sampled_from(choices))
        return choice.replace("Y", f"x{dimension}") if isinstance(choice, str) else choice

    boundary = {}
    for names in SIDES[:dimension]:
        for name, kind in zip(names, pick(("periodic",) * 2, *itertools.product(ENDS, ENDS)), strict=True):
            value = pick(0, 0, 2, "1+x*Y")
            robin = {"robin": pick(2, 1e-5, 500, "1+x", "5*(Y > 0.403)", "3*(x > 0.403)"), "flux": value}
            boundary[name] = {"periodic": kind, "robin": robin}.get(kind, {kind: value})
    cells = [draw(st.integers(2, (24, 8, 4)[dimension - 1])) for _ in range(dimension)]
    return Poisson(
        Grid(cells, lengths=[pick(1.0, 0.7, 2.0) for _ in cells], origin=pick(0.0, 0.25)),
        boundary=boundary,
        diffusion=pick(1, 0.3, "1+x", "1+x*Y", "where(x < 0.503, 1, 50)", "exp(2*x-Y)", "2+sin(7*x*Y)"),
        reaction=pick(*reactions),
        source=pick(1, "sin(5*x)*Y", "exp(-30*(x-0.4)^2)", "cos(40*x*Y)"),
    )


@settings(max_examples=40)
@given(problems())
def test_matches_edge_by_edge_assembly(problem):
    problem = problem.replace(sampling="nodal")
    mass, stiffness, load, points = assemble(problem)
    operator, root = operator_of(problem), np.sqrt(mass)
    matrix, gradient = stiffness / np.outer(root, root), operator.gradient()
    assert operator.nodes.points() == pytest.approx(points)
    assert operator.nodes.mass.flat() == pytest.approx(mass)
    np.testing.assert_allclose(operator.matrix().toarray(), matrix, rtol=1e-11, atol=1e-10)
    np.testing.assert_allclose((gradient.T @ gradient).toarray(), matrix, rtol=1e-11, atol=1e-10)
    np.testing.assert_allclose(load_of(problem).flat(), load / root, rtol=1e-11, atol=1e-10)


def check_bounds(problem):
    operator = operator_of(problem)
    values, vectors = np.linalg.eigh(operator.matrix().toarray())
    rounding, skip = 1e-13 * np.abs(values).max(), int(operator.singular)
    assert operator.lowest <= values[skip] + rounding
    assert operator.highest >= values[-1] - rounding
    assert (operator.gap or 0) <= np.abs(values[skip:]).min() + rounding
    load = load_of(problem)
    solution = (vectors.T @ load.flat())[skip:] / values[skip:]
    truth = np.linalg.norm(solution) * (1 + rounding / np.abs(values[skip:]).min())
    assert operator.solution_bound(load) * load.norm() <= truth
    return operator, values[skip], truth / load.norm()


@settings(max_examples=80)
@given(problems())
def test_bounds_hold_and_are_positive(problem):
    assert check_bounds(problem)[0].lowest > 0


@settings(max_examples=40)
@given(problems(reactions=(-7.3, -211.1, -1e5, "-90*x", "60*sin(9*x*Y)")))
def test_bounds_hold_for_a_reaction_of_either_sign(problem):
    check_bounds(problem)


@pytest.mark.parametrize(("low", "high"), [("periodic",) * 2, *itertools.product(ENDS, ENDS)])
@pytest.mark.parametrize("cells", [2, 3, 12])
def test_lowest_is_exact_for_constant_coefficients(low, high, cells):
    left, right = ({"robin": 3} if kind == "robin" else kind for kind in (low, high))
    boundary = {"left": left, "right": right, "y": "periodic"}
    problem = Poisson(Grid([cells, 5], [1.5, 1]), boundary=boundary, diffusion=0.4, source="x+y")
    operator, lowest, _ = check_bounds(problem)
    assert operator.lowest == pytest.approx(lowest, rel=1e-12)


@pytest.mark.parametrize(
    ("cells", "keys", "sharpness", "floor"),
    [
        (64, {}, 1, 0.99),
        (64, {"diffusion": "1+x", "reaction": "4*x"}, 0.95, 0.85),
        (64, {"diffusion": "where(x < 0.5, 1, 100)"}, 0.9, 0.25),
        (64, {"diffusion": "exp(4*x)", "boundary": "neumann", "source": "cos(pi*x)"}, 0.9, 0.5),
        (64, {"reaction": "5*(x > 0.7)", "boundary": "neumann"}, 0.8, 0.75),
        ([16, 16], {"diffusion": "1+x*y"}, 0.95, 0.75),
        ([16, 16], {"boundary": {"default": "neumann", "top": {"robin": "2*(x > 0.5)"}}}, 0.2, 0.5),
        (128, {"boundary": "periodic", "source": "sin(40*pi*x)"}, 1, 0.99),
    ],
)
def test_bounds_are_sharp(cells, keys, sharpness, floor):
    problem = Poisson(Grid(cells), **{"source": 1} | keys)
    operator, lowest, size = check_bounds(problem)
    assert operator.lowest >= sharpness * lowest * (1 - 1e-10)
    assert operator.solution_bound(load_of(problem)) >= floor * size


@pytest.mark.parametrize("source", ["1", "x", "sin(30*x)", "sin(90*x)"])
def test_the_solution_bound_is_no_weaker_than_the_rayleigh_quotient_of_the_load(source):
    problem = Poisson(Grid(64), source=source)
    operator, load = operator_of(problem), load_of(problem)
    b = load.flat() / load.norm()
    assert operator.solution_bound(load) * (b @ operator.matrix() @ b) >= 1 - 1e-8


def test_helmholtz_has_a_gap_and_no_gradient():
    operator = operator_of(Poisson(Grid([9, 7]), boundary={"y": "periodic"}, reaction=-95))
    assert operator.gap == pytest.approx(np.abs(np.linalg.eigvalsh(operator.matrix().toarray())).min())
    with pytest.raises(NotApplicableError, match=r"data\.reaction"):
        operator.gradient()
    with pytest.raises(InputError, match="resonance"):
        _ = operator_of(Poisson(Grid(4), reaction=-32)).gap


def test_register_holds_node_numbers():
    operator = operator_of(Poisson(Grid([4, 2]), boundary={"top": "neumann"}))
    assert operator.box.qubits == (2, 2)
    assert operator.box.indices().tolist() == [5, 6, 7, 9, 10, 11]


def test_arrays_mean_the_same_as_formulas():
    x, y = np.meshgrid(np.linspace(0, 1, 5), np.linspace(0, 1, 4), indexing="ij")
    formulas = Poisson(Grid([4, 3]), boundary={"left": {"dirichlet": "y"}}, diffusion="1+x+2*y", source="x*y")
    expected = operator_of(formulas)
    for source, side in ((x * y, y[0]), ((x * y)[1:-1, 1:-1], y[0, 1:-1]), (lambda x, y: x * y, y)):
        problem = formulas.replace(
            boundary={"left": {"dirichlet": side}}, diffusion=1 + x + 2 * y, source=source
        )
        operator = operator_of(problem)
        assert operator.matrix().toarray() == pytest.approx(expected.matrix().toarray())
        assert load_of(problem).flat() == pytest.approx(load_of(formulas).flat())


def test_wave_coefficients_are_squared():
    wave = Wave(Grid([4, 3]), time=1, speed="1+x*y", mass=-2)
    operator = operator_of(wave)
    expected = operator_of(Poisson(wave.domain, diffusion="(1+x*y)^2", reaction=4))
    assert operator.matrix().toarray() == pytest.approx(expected.matrix().toarray())


def test_boundary_data_can_make_the_load_depend_on_time():
    problem = Heat(Grid(4), time=1, boundary={"right": {"neumann": "t"}})
    assert discretize(problem).load.time_dependent
    assert load_of(problem, 3.0).flat() == pytest.approx([0, 0, 0, 3 * 8**0.5])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"diffusion": "x-0.5"}, "data.diffusion.*positive"),
        ({"diffusion": "1+1j*x"}, "data.diffusion.*real"),
        ({"diffusion": 0}, "data.diffusion.*positive"),
        ({"reaction": 2j}, "data.reaction.*real"),
        ({"boundary": {"left": {"robin": -1}}}, "boundary.left.robin.*negative"),
        ({"source": np.ones(8)}, r"data.source.*\(9,\).*\(7,\)"),
        ({"source": "1/(x-0.5)"}, "data.source.*finite at x = 0.5"),
        ({"source": "1e9*sin(8*pi*x)"}, "data.source.*zero"),
        ({"source": lambda x: np.sin(8 * np.pi * x) ** 2}, "data.source.*zero"),
        ({"source": "2+cos(pi*x)", "boundary": "neumann"}, "compatible.*mean.*Subtract (2 |1.99999|2.00000)"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        _ = discretize(Poisson(Grid(8), **keys)).vector


@pytest.mark.parametrize("source", ["1/x", "1e-200*sin(pi*x)", "x == 0.5", "1e200*x"])
def test_unusual_data_is_kept(source):
    load = discretize(Poisson(Grid(8), source=source)).vector
    assert (load * (1 / load.norm())).norm() == pytest.approx(1)


def test_huge_grid_needs_no_table():
    source = "*".join(f"sin(pi*x{r})" for r in range(1, 11))
    problem = Poisson(Grid([2**16] * 10), source=source)
    operator = operator_of(problem)
    load = load_of(problem)
    assert load.norm() == pytest.approx(2**-5)
    assert operator.lowest == pytest.approx(10 * np.pi**2)
    assert operator.solution_bound(load) == pytest.approx(1 / (10 * np.pi**2))
    for dense in (operator.matrix, operator.nodes.points, load.flat, operator.box.indices):
        with pytest.raises(LimitError, match="qpde estimate"):
            dense()


def test_rounding_does_not_make_a_reaction_negative():
    operator = operator_of(Poisson(Grid(4), boundary="neumann", reaction="-sin(pi*(x+1))"))
    assert operator.reaction.bounds() == (0, 1)


def test_axes_are_limited():
    assert operator_of(Poisson(Grid([4] * 32), diffusion="1+x32")).lowest > 32 * 9
    with pytest.raises(LimitError, match="32 axes"):
        Grid([4] * 33)


@pytest.mark.parametrize(("cells", "sampled"), [(2**17, False), (2**18, True)])
def test_notes_say_when_the_bounds_are_sampled(cells, sampled):
    assert (
        "sampled" in " ".join(operator_of(Poisson(Grid(cells), diffusion="where(x<.5, 1, 2)")).notes)
    ) == sampled


@pytest.mark.parametrize("speed", ["2+x*y", "x*y-2"])
def test_the_root_of_a_squared_speed_is_its_modulus(speed):
    wave = Wave(Grid([2**20] * 2), initial=1, speed=speed, time=1)
    root = operator_of(wave).diffusion[0].sqrt()
    assert root.bounds() == pytest.approx((2, 3) if speed == "2+x*y" else (1, 2), abs=1e-5)


@pytest.mark.parametrize(
    ("reaction", "least"), [("1+x*x+y*y", 1 - 2 / 32), ("1+x*x", 1), ("where((x<.5)&(y<.5), 1, 9)", 1)]
)
def test_only_a_smooth_minimum_on_several_axes_gets_headroom(reaction, least):
    operator = operator_of(Poisson(Grid([2**20] * 2), reaction=reaction))
    assert operator.least_reaction == pytest.approx(least, abs=1e-5)
