"""u = G⁺b′ for the transformed load b′ = Rb, where A = G†G and G†R = I (Orsucci and Dunjko).

G⁺ is the odd polynomial 1/x of G†, so the queries grow as 1/h. It annihilates the part of b′ outside the
range of G; the share that it keeps is the overlap γ = ‖Gu‖²/‖b′‖².
"""

import math

from qpde._errors import NotApplicableError
from qpde.discretize._grid import GridOperator
from qpde.encodings._operators import factor
from qpde.encodings._qsvt import qsvt
from qpde.encodings._right_inverse import right_inverse
from qpde.methods._construction import Construction, require_symmetric
from qpde.methods.elliptic._system import system
from qpde.polynomials import inverse
from qpde.problems import Poisson

_SHARE = 0.05
"""Of the tolerance, for the error of R and again for the mismatch between R and the encoded G."""


def construct(problem: Poisson) -> Construction:
    require_symmetric(problem)
    linear = system(problem)
    if not isinstance(grid := linear.operator, GridOperator):
        raise NotApplicableError("its right inverse sums along the axes of a grid, and a mesh has none")
    flux_floor = math.sqrt(linear.gap) * linear.floor  # of ‖Gu‖/‖b‖
    # An error δ in R moves u by at most δ/flux_floor, relatively, and a distortion d of G acts as δ = 2d·‖R‖.
    allowed = _SHARE * linear.tolerance * flux_floor
    right, norm, description = right_inverse(grid, allowed)
    gradient, distortion = factor(grid, min(linear.allowed_distortion, allowed / (2 * norm)), linear.gap)
    alpha, margin = gradient.alpha, linear.margin(distortion)
    spent = (right.error + 2 * distortion * norm) / (margin * flux_floor)

    gap = min(math.sqrt(margin * linear.gap) / alpha, 1.0)
    floor = margin * (1 - spent) * linear.floor * alpha / (norm + right.error)
    polynomial = inverse(gap, (linear.remaining(distortion) - spent) / (1 + spent), floor=floor)
    state = qsvt(gradient.H, polynomial) @ (right._billed("transformation") @ linear.vector) / alpha

    energy = max(flux_floor**2, 1 / grid.highest)  # at most ‖Gu‖²/‖b‖² = ⟨b, u⟩/‖b‖²
    onto = gradient.rows.size == gradient.columns.size - grid.singular
    details = {
        "degree": polynomial.degree,
        "condition": 1 / gap,
        "overlap_bound": 1.0 if onto else min(energy / norm**2, 1.0),
        "transformation_alpha": right.alpha,
        "transformation_success_bound": min(energy / right.alpha**2, 1.0),
    }
    overlap = "is exactly 1, as G is onto" if onto else "has a lower bound from the spectrum and ‖R‖"
    return linear.solved(
        state, alpha, details, (f"The transformation R {description}. Its overlap γ {overlap}.",)
    )
