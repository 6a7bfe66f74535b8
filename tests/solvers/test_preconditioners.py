from functools import reduce

import numpy as np
import pytest
from checks import assert_counts_match
from discrete import operator_of
from scipy import linalg

from qpde import PDE, Elasticity, Grid, Poisson
from qpde.compiler.preconditioning import _form
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.sampling import unknowns
from qpde.encodings._filters import _any_order
from qpde.encodings._verification import _outputs
from qpde.solvers.preconditioners.fourier import fourier_preconditioners
from qpde.solvers.preconditioners.jet import Jet
from qpde.solvers.preconditioners.running_sum import running_sum

D, N, P = "dirichlet", "neumann", "periodic"
FREE = {"neumann": 0}


def dense(jet):
    """J, from the differences of each axis."""

    def block(r):
        lines = [a.difference().toarray() if s == r else np.eye(len(a.nodes)) for s, a in enumerate(jet.axes)]
        fields = [np.eye(size) for size in jet.box.shape[len(lines) :]]
        return reduce(lambda low, high: np.kron(high, low), lines + fields)

    return np.vstack([w * block(r) for r, w in enumerate((*jet.slopes, jet.value)) if w])


def applied(encoding, vectors, basis="aer"):
    return _outputs(encoding, vectors, basis, None)[encoding.rows.indices()]


def assert_preconditions(made, jet, slack):
    """The circuit for JP is J times that for P, and the bound on its singular values is true and close."""
    assert made.jet.rows == jet.rows
    frame, stack = made.frame.matrix(), made.jet.matrix()
    assert np.allclose(dense(jet) @ frame, stack, atol=1e-12)
    values = linalg.svdvals(stack)
    rank = np.linalg.matrix_rank(dense(jet))
    assert made.least * (1 - 1e-9) <= values[rank - 1] <= slack * made.least


@pytest.mark.parametrize(
    ("axes", "slopes", "value"),
    [
        ([Axis(8)], [1], 0),
        ([Axis(4, 2, 0, D, N)], [1], 2),
        ([Axis(4, 1, 0, N, D)], [3], 0),
        ([Axis(4, 1, 0, N, N)], [1], 3),
        ([Axis(8, 1, 0, P, P)], [1], 0),
        ([Axis(3, 1, 0, N, N)], [1], 2),
        ([Axis(3), Axis(2, 0.4, 0, N, D)], [1, 1.3], 0),
        ([Axis(4), Axis(4, 1.2)], [1, 1], 0),
        ([Axis(2, 1, 0, N, N), Axis(2, 1, 0, N, N)], [1, 1], 2),
    ],
)
def test_fourier_modes(axes, slopes, value):
    jet = Jet(tuple(axes), unknowns(axes), tuple(slopes), value)
    for made in fourier_preconditioners(jet):
        assert_preconditions(made, jet, 1.7)


@pytest.mark.parametrize("axis", [Axis(3), Axis(3, 1, 0, N, D), Axis(6, 1, 0, P, P)])
def test_a_transform_that_loses_amplitude_is_a_frame_too(axis, monkeypatch):
    monkeypatch.setattr(_any_order, "_WORTH_A_QUBIT", 0)
    jet = Jet((axis,), unknowns([axis]), (1.0,), 0.0)
    for made in fourier_preconditioners(jet):
        assert_preconditions(made, jet, 1.7)


def test_the_loss_of_two_axes_is_bounded_closely(monkeypatch):
    monkeypatch.setattr(_any_order, "_WORTH_A_QUBIT", 0)
    axes = (Axis(3, 1, 0, P, P), Axis(3, 0.8, 0, P, P))
    jet = Jet(axes, unknowns(axes), (1.0, 1.0), 1.0)
    assert_preconditions(fourier_preconditioners(jet)[0], jet, 2.0)


@pytest.mark.parametrize("axis", [Axis(9), Axis(9, 1, 0, N, D), Axis(15, 1, 0, P, P)])
def test_a_transform_in_mixed_radix_loses_nothing(axis, monkeypatch):
    monkeypatch.setattr(_any_order, "_WORTH_A_QUBIT", 3)
    jet = Jet((axis,), unknowns([axis]), (1.0,), 0.5)
    for made in fourier_preconditioners(jet)[:2]:
        assert_preconditions(made, jet, 1.7)
    assert_counts_match(made.jet.block)


@pytest.mark.parametrize(("cells", "most"), [(1000, 1.45), (10**6, 1.45), (997, 7)])
def test_the_condition_number_on_any_number_of_cells(cells, most):
    axes = (Axis(cells),) * 3
    found = fourier_preconditioners(Jet(axes, unknowns(axes), (1.0,) * 3, 0.0))
    assert min(made.jet.alpha / made.least for made in found) < most


@pytest.mark.parametrize("ends", [(D, D), (D, N), (N, D), (N, N), (P, P)])
@pytest.mark.parametrize("value", [0.0, 2.0])
def test_the_running_sum(ends, value):
    axis = Axis(5, 0.7, 0, *ends)
    jet = Jet((axis,), unknowns([axis]), (1.5,), value)
    assert_preconditions(running_sum(jet), jet, 1.2)


def test_work_qubits_change_nothing():
    axis = Axis(8)
    jet = Jet((axis,), unknowns([axis]), (1.0,), 0.0)
    for made in (fourier_preconditioners(jet)[0], running_sum(jet)):
        y = np.random.default_rng(0).normal(size=(7, 1))
        assert np.allclose(applied(made.frame.H, y, "cx"), applied(made.frame.H, y))
        g = np.random.default_rng(1).normal(size=(8, 1))
        assert np.allclose(applied(made.jet.H, g, "cx"), applied(made.jet.H, g))


def test_a_polynomial_reads_the_ladder_that_stands_outside_it():
    axes = (Axis(4, 1, 0, P, P),) * 2
    made = fourier_preconditioners(Jet(axes, unknowns(axes), (1.0, 1.0), 2.0))[1]
    for encoding in (made.frame, made.jet):
        y = np.random.default_rng(0).normal(size=(encoding.rows.size, 1))
        assert np.allclose(applied(encoding.H, y, "cx"), applied(encoding.H, y))
        assert_counts_match(encoding.block)


@pytest.mark.parametrize("cells", [2**6, 2**40])
def test_the_condition_number_does_not_grow_with_the_grid(cells):
    axes = (Axis(cells),) * 3
    found = fourier_preconditioners(Jet(axes, unknowns(axes), (1.0,) * 3, 0.0))
    assert [made.jet.alpha / made.least for made in found] == pytest.approx([4, 1.85, 1.37], rel=0.02)


TRACTION = {"neumann": [0, 0]}
PROBLEMS = {
    "Robin sides": Poisson(
        Grid([3, 2], [2, 0.5]),
        diffusion="1 + x*y",
        reaction="x",
        boundary={"left": {"robin": "1 + y"}, "right": FREE, "top": {"robin": 3}},
    ),
    "three axes": Poisson(Grid([2, 3, 2]), diffusion="2 + x - z", reaction=5),
    "tensor": Poisson(Grid([3, 2]), diffusion=[[2, "x/2"], ["x/2", 1]], boundary={"top": FREE}),
    "tensor and reaction": Poisson(Grid([3, 3]), diffusion=[[2, "1/2"], ["1/2", 1]], reaction=3),
    "solid": Elasticity(Grid([3, 3]), young="1 + x", poisson_ratio=0.3),
    "solid in 3D": Elasticity(Grid([2, 3, 2], [1, 2, 3]), young=1, poisson_ratio=0.2),
    "cantilever": Elasticity(
        Grid([6, 2], [3, 1]),
        young=1,
        poisson_ratio=0.3,
        boundary=dict.fromkeys(("right", "top", "bottom"), TRACTION),
    ),
    "centred": Poisson(Grid([3, 3]), velocity=[3, "x"], scheme="centered", boundary={"right": FREE}),
    "upwind": Poisson(Grid([5]), velocity=["4*x - 1"], boundary={"left": {"robin": 2}}),
    "periodic wind": Poisson(Grid([5]), velocity=[2], reaction=1, boundary=P),
    "fitted": PDE(Grid([6]), "-u_xx + dx((2 + x)*u) = 1", boundary={"right": FREE}),
    "impedance": PDE(Grid([7]), "-u_xx - 12*u = 1", boundary={"left": FREE, "right": {"robin": "4j"}}),
    "Helmholtz": Poisson(Grid([3, 3]), reaction="-30*(1 + x)"),
    "system": PDE(Grid([4]), ["-u_xx + u - w = 1", "-2*v_xx + u_x = x", "-w_xx + x*v = 0"]),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_form_is_the_operator_and_its_bound_holds(name):
    operator = operator_of(PROBLEMS[name])
    matrix = operator.matrix().toarray()
    least = linalg.svdvals(matrix)[-1]
    form = _form(operator, least, 1e-9 / least, 0.0)
    assert form.matrix.columns == form.jet.rows
    jet, y = dense(form.jet), np.random.default_rng(0).normal(size=(len(matrix), 1))
    image = applied(form.matrix, jet @ y)
    if form.factored:
        image = applied(form.matrix.H, image.real) + 1j * applied(form.matrix.H, image.imag)
    assert np.allclose(jet.T @ image, matrix @ y, atol=1e-6 * linalg.norm(matrix))
    if not form.jet.by_gauss:
        root = linalg.inv(linalg.sqrtm(jet.T @ jet))
        assert form.least ** (1 + form.factored) <= linalg.svdvals(root @ matrix @ root)[-1] * (1 + 1e-6)
