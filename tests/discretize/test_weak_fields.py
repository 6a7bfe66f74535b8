"""The weak form of boundary data beside a wind, a tensor or several fields, and Gårding's inequality."""

import numpy as np
import pytest
from scipy import linalg

import qpde
from qpde import PDE, Grid
from qpde.discretize.build import discretize
from qpde.discretize.garding import LowerTerms
from qpde.discretize.sides.weak_fields import weak_fields
from qpde.discretize.sides.weak_sides import floor, sparse_factor
from qpde.discretize.strain import MASS
from tests.checks import assert_counts_match

PATCH = {"bottom": [{"where": "abs(x - 0.5) < 0.2", "dirichlet": 1}, "neumann"]}
PAIR = ["-laplace(u) + u_x - u - v = 0", "-0.5*laplace(v) + v - 3*u = 0"]
EXCHANGE = ["u_x + u_y = v - u", "v_x - laplace(v) = u - 2*v"]
CORNER = {"left": {"dirichlet": 1}, "bottom": "dirichlet", "default": "neumann"}


def pierced(n):
    return Grid([n, n], inside="(x - 0.5)^2 + (y - 0.5)^2 > 0.05")


PROBLEMS = {
    "pipe": lambda n: PDE(
        Grid([n, n], coordinates="cylindrical"),
        "-laplace(u) + 4*(1 - x^2)*u_y = 0",
        boundary={"bottom": {"dirichlet": 1}, "top": "neumann"},
    ),
    "pair": lambda n: PDE(Grid([n, n]), PAIR, boundary=PATCH),
    "apart": lambda n: PDE(Grid([n, n]), PAIR, boundary={"u": PATCH, "v": {"left": {"neumann": 1}}}),
    "carried": lambda n: PDE(Grid([n, n]), [PAIR[0], "3*v + v_x - u = 0"], boundary=PATCH),
    "exchange": lambda n: PDE(Grid([n, n]), EXCHANGE, boundary=CORNER),
    "bed": lambda n: PDE(
        Grid([n, n], coordinates="cylindrical"),
        ["u_y = v - u", "(1 - x^2)*v_y - laplace(v) = u - 2*v"],
        boundary={"u": {"bottom": {"dirichlet": 1}, "default": "neumann"}, "v": {"bottom": {"dirichlet": 2}}},
    ),
    "cooled": lambda n: PDE(
        pierced(n), "-laplace(u) + 3*u_x = 0", boundary={"wall": {"robin": 2, "flux": 1}}
    ),
    "closed": lambda n: PDE(Grid([n, n]), "-laplace(u) + dx(2*u) = 0", boundary={**PATCH, "x": "neumann"}),
    "tensor": lambda n: PDE(
        pierced(n),
        "-div(K*grad(u)) = 0",
        parameters={"K": [[2, 0.7], [0.7, 1]]},
        boundary={"wall": {"neumann": 1}, "top": {"dirichlet": 1}},
    ),
}


def values(parts, block, size):
    own = (
        term.flat() * part.coefficient.flat() for part in parts if part.block == block for term in part.terms
    )
    return sum(own, np.zeros(size))


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_parts_make_up_the_load_and_the_inequalities_hold(name):
    system = discretize(PROBLEMS[name](7))
    operator, size = system.operator, system.operator.nodes.box.size
    lifts, rests, energies = [], [], []
    for k, (lift, strain, source) in enumerate(weak_fields(system, operator, 0.0)):
        lifts.append(values(lift, -1, size))
        rests.append(values(source, -1, size))
        energies.append(np.eye(size))
        if k in operator.diffusion:
            diffusion = operator.diffusion[k]
            boxes = {r: a.box for r, a in enumerate(diffusion.diffusion)} | {MASS: diffusion.box}
            factor = sparse_factor(diffusion)[0] if floor(diffusion) else diffusion.gradient()
            rests[k] -= (
                factor.T
                @ np.concatenate([values(strain, r, box.size) for r, box in boxes.items()])[: factor.shape[0]]
            )
            energies[k] = (factor.T @ factor).toarray()
    matrix, energy = operator.matrix().toarray(), linalg.block_diag(*energies)
    found = matrix @ np.concatenate(lifts) + np.concatenate(rests)
    np.testing.assert_allclose(found, system.load().flat(), atol=1e-11)

    terms = LowerTerms(operator, 1.0)
    np.testing.assert_allclose(energy + terms.stencil.matrix(), matrix, atol=1e-11)
    for share, speed, growth in terms.inequalities:
        for t in (1.0, 3.0, 10.0):  # ‖Gy‖·‖y‖ ≤ (‖Gy‖²/t + t·‖y‖²)/2
            excess = (matrix + matrix.T) / 2 - (share - speed / t / 2) * energy
            assert linalg.eigvalsh(excess)[0] >= -growth - speed * t / 2 - 1e-9


@pytest.mark.parametrize(
    ("name", "fine"), [("pipe", 2**20), ("exchange", 2**20), ("bed", 2**20), ("cooled", 64), ("tensor", 64)]
)
def test_the_parts_grow_only_as_a_logarithm(name, fine):
    systems = [discretize(PROBLEMS[name](n)) for n in (16, fine)]
    coarse, size = (weak_fields(system, system.operator, 0.0)[0].resolved_size(1.0) for system in systems)
    assert size < coarse * np.log2(fine) / 4


def test_a_transported_field_beside_one_that_diffuses_and_has_a_shorter_register():
    """Upwind differences for u and centred ones for v are written out here. The last node has no v."""
    sides = {"u": {"left": {"dirichlet": 1}, "right": "neumann"}, "v": {"right": {"dirichlet": 3}}}
    equations = ["u_x = v - u", "-v_xx = u - 2*v"]
    problem = PDE(Grid([4]), equations, boundary=sides, tolerance=0.03, condition_number=40)
    program, shift = qpde.compile(problem, "weak_form"), np.eye(4, k=-1)
    diffusion = (34 * np.eye(4) - 16 * (shift + shift.T))[:3, :3]
    matrix = np.block([[5 * np.eye(4) - 4 * shift, -np.eye(4, 3)], [-np.eye(3, 4), diffusion]])
    fields, expected = qpde.run(program).fields, np.linalg.solve(matrix, [4, 0, 0, 3, 0, 0, 48])
    np.testing.assert_allclose(np.append(fields["u"], fields["v"]), expected, atol=0.02)
    assert_counts_match(program._construction.state.block)
