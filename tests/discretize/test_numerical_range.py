"""The region holds the numerical range, and its bounds hold for the shifted matrices and the flow."""

import numpy as np
import pytest
from scipy import linalg

from qpde import PDE, Grid, NotApplicableError
from qpde.discretize.build import discretize
from qpde.discretize.field_forms import form_of
from qpde.discretize.numerical_range import Shifted, numerical_range
from qpde.solvers.preconditioners.poles import Wanted, fractions

TIME = 0.2
APART = {"u": {"right": "neumann"}, "v": {"left": {"robin": 3}}}


def drawn(seed):
    rng = np.random.default_rng(seed)
    b, c, d = rng.uniform(-4, 4, 3).round(2)
    sides = [{"default": "dirichlet"}, {"right": "neumann"}, {"left": {"robin": 2}}][rng.integers(3)]
    cells, equations, boundary = [
        ([24], f"u_t + {b}*(1 + x)*u_x = dx((1 + x)*u_x) + {c}*x*u + 1", sides),
        ([24], f"(1 + x)*u_t + {b}*u_x = u_xx + {c}j*u", sides),
        ([6, 5], f"u_t + {b}*y*u_x + {c}*x*u_y = laplace(u) + {d}*t", sides),
        ([12], [f"u_t = u_xx + {b}*v + {d}*v_x", f"v_t = v_xx/2 + {c}*u - 3*v"], "dirichlet"),
        ([12], [f"u_t + {d}*u_x = u_xx + {b}*x*v", f"2*v_t = v_xx + {c}*u"], APART),
        ([12], [f"u_t = u_xx + {b}*v + x", f"v_t = {c}*u - x*v"], "dirichlet"),
    ][seed % 6]
    initial = "1 + x" if isinstance(equations, str) else {"u": "1 + x", "v": "-x"}
    system = discretize(PDE(Grid(cells), equations, boundary=boundary, initial=initial, time=TIME))
    weak = form_of(system.operator.plain)
    return system, weak, numerical_range(weak, system.operator.capacity, TIME)


def on_unknowns(system):
    """L and m, without the places where a field has no node."""
    matrix = system.operator.matrix().toarray()
    kept = matrix.any(axis=1)
    return matrix[np.ix_(kept, kept)], system.operator.capacity.flat()[kept], kept


@pytest.mark.parametrize("seed", range(12))
def test_the_region_holds_the_numerical_range(seed):
    system, weak, region = drawn(seed)
    matrix, mass, _ = on_unknowns(system)
    similar = np.sqrt(mass)[:, None] * matrix / np.sqrt(mass)
    for turn in np.exp(1j * np.linspace(-1.55, 1.55, 15)):
        y = linalg.eigh(turn * similar + (turn * similar).conj().T)[1][:, 0]
        point = y.conj() @ similar @ y
        assert np.any((region.lefts <= point.real + 1e-9) & (abs(point.imag) <= region.heights + 1e-9))
    shifts = -region.leftmost + np.array([3, -2 + (9 + 3 * region.heights[region.lefts < 40].max()) * 1j])
    for shift in shifts:
        least = linalg.svdvals(mass[:, None] * (matrix + shift * np.eye(len(mass))))[-1]
        assert 0 < Shifted(weak, region, np.array([shift])).least <= least


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_on_the_solution_holds(seed):
    system, _, region = drawn(seed)
    matrix, _, kept = on_unknowns(system)
    terms = system.excitations(system.history(1e-8))
    rates, modes = linalg.eig(matrix)
    parts = (t.profile.response(rates) * linalg.solve(modes, t.blocks[0].flat()[kept]) for t in terms)
    greatest = sum(region.greatest_response(term.profile, system.time) * term.norm for term in terms)
    assert linalg.norm(modes @ sum(parts)) <= greatest


@pytest.mark.parametrize("tolerance", [1e-2, 1e-7])
def test_partial_fractions_give_the_matrix_exponential(tolerance):
    system, _, region = drawn(2)
    points, (matrix, mass, _) = region.boundary(TIME), on_unknowns(system)
    wanted = Wanted(np.exp(-TIME * points), np.ones(len(points)), 1.0)
    shifts, (weights,), error = fractions(region, points, [wanted], tolerance, 1 / TIME)
    total = sum(w * linalg.inv(matrix + z * np.eye(len(mass))) for w, z in zip(weights, shifts, strict=True))
    assert linalg.norm(total - linalg.expm(-TIME * matrix), 2) <= region.spectral_constant * error
    assert error <= tolerance
    assert len(shifts) <= 32


def test_a_wave_function_has_no_such_region():
    operator = discretize(PDE(Grid([8]), "1j*u_t = -u_xx - 2j*x*u", initial="x", time=0.1)).operator
    with pytest.raises(NotApplicableError, match="not positive"):
        numerical_range(form_of(operator.plain), operator.capacity, 0.1)
