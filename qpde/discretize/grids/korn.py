"""Whether its sides hold a body, and Korn's inequality, which then bounds its least eigenvalue.

If no side moves along its normal, Korn's equality puts the energy above min(μ)·∫|∇u|², which is a proof.
Where a side takes a traction no formula gives the constant, and a share of beam theory's stands in for it.
"""

import math
from collections.abc import Sequence
from itertools import combinations, product

import numpy as np

from qpde._arrays import Reals
from qpde._errors import InputError
from qpde._notes import Estimated
from qpde.discretize.grids.axis import FREE, Axis

Sides = Sequence[Sequence[Axis]]
"""For each component of a vector, the axes of a grid with its kinds of side."""

CLAMPED = (
    "The lower bound is proved: no side moves along its normal, so Korn's equality puts the energy above "
    "min(μ)·∫|∇u|²."
)
UNBOUNDED = "The lower bound is 0, since an evolution needs no better one."
BY_BEAMS = Estimated(
    "No formula gives Korn's constant where a side takes a traction, so the lower bound is an estimate: a "
    "share of what beam theory gives for the body's length and thickness."
)
_SAFETY = 0.5


def not_held() -> InputError:
    return InputError(
        "boundary: the body can move rigidly, so it has no unique equilibrium and its least frequency is 0. "
        'Hold it along a side, as with left = "dirichlet", or give it a roller across each axis.'
    )


def can_move(held: Sequence[Reals], periodic: Sequence[int] = ()) -> bool:
    """Whether a rigid motion has each component k zero at the points `held[k]`.

    A rotation that turns a `periodic` axis does not count.
    """
    if not all(map(len, held)):
        return True
    planes = [pair for pair in combinations(range(len(held)), 2) if set(pair).isdisjoint(periodic)]
    rows = []
    for k, points in enumerate(held):
        arms = points - points.mean(axis=0)  # a translation takes up the mean
        rows.append([arms[:, r] * (k == s) - arms[:, s] * (k == r) for r, s in planes])
    size = np.ptp(np.vstack(held), axis=0).max()
    return bool(planes) and bool(np.linalg.matrix_rank(np.hstack(rows), 1e-9 * size) < len(planes))


def can_move_on_grid(sides: Sides) -> bool:
    """`can_move` for the corners of the Dirichlet sides."""
    corners = np.array(list(product((0, 1), repeat=len(sides))))
    held = []
    for axes in sides:
        fixed = np.array([(axis.low == "dirichlet", axis.high == "dirichlet") for axis in axes])
        on_a_side = fixed[np.arange(len(axes)), corners].any(axis=1)
        held.append(corners[on_a_side] * [axis.length for axis in axes])
    return can_move(held, [r for r, axis in enumerate(sides[0]) if axis.periodic])


def korn_bound(sides: Sides, laplacian: float, shear: float, bulk: float) -> tuple[float, str]:
    """A bound on the least eigenvalue of a held box, from that of −Δ on its components, with its note."""
    across = [axes[r] for r, axes in enumerate(sides)]
    if not any(axis.is_free for axis in across):
        return shear * laplacian, CLAMPED
    thickness = min((a.length for a in across if a.low in FREE and a.high in FREE), default=math.inf)
    pinned = any(axes != sides[0] for axes in sides)  # a pinned beam is half as stiff as a clamped one
    return by_beam_theory(laplacian, thickness, shear, bulk) / (2 if pinned else 1), BY_BEAMS


def by_beam_theory(laplacian: float, thickness: float, shear: float, bulk: float) -> float:
    """A beam of length l and thickness t bends at about μ·λ₁·(t/l)², where λ₁ = (π/2l)² is that of −Δ."""
    slenderness = (math.pi / 2 / thickness) ** 2 / laplacian
    modulus = 1 / (2 / (3 * shear) + 1 / (3 * bulk))
    return _SAFETY * modulus * laplacian / (1 + slenderness)
