"""The method `pseudoinverse` solves G†Gu = b by inverting the gradient G once, on a transformed load.

It takes a steady diffusion by three-point differences on a box, with no negative reaction. The queries grow
as 1/h, and Dirichlet data enters without a spike in the load. The load is summed along an axis, which takes a
second register for that axis. Unless the operator is singular, it needs a Dirichlet side, or a reaction or
Robin coefficient that is positive on one whole side.

If G†b′ = b, then u = G⁺b′ (Li, §2.2.4; Orsucci and Dunjko). Here b′ = Rb for a right inverse R of G†.
Dirichlet data is a divergence already, so there b′ = Rb₀ − g; see `SplitLoad`. G⁺ is the odd polynomial 1/x
of G†. It annihilates the part of b′ outside the range of G, and the share that it keeps is the overlap
γ = ‖Gu‖²/‖b′‖². The report bounds γ from below, and so the probability that b′ is prepared.
"""

import math
from functools import reduce
from operator import add

from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction
from qpde.compiler.inversion import inversion
from qpde.discretize.grids.differences import three_point
from qpde.discretize.systems import Steady
from qpde.encodings._operators._elliptic import factor
from qpde.encodings._qsvt import qsvt
from qpde.encodings._scattering import scattered
from qpde.polynomials import inverse
from qpde.solvers.inverses.right_inverse import right_inverse

_SHARE = 0.1
"""The share of the tolerance for each of b₀, g, the coefficients in R, and those in G."""


def construct(system: Steady, budget: Budget) -> Construction:
    linear = inversion(system, budget)
    grid = three_point(linear.operator)
    split, share = linear.split, _SHARE * linear.tolerance
    least, root = linear.least_norm, math.sqrt(linear.gap)
    right, norm, description = right_inverse(grid, share * root * least / (split.source.norm() or 1))
    size = norm * split.source.norm() + split.lifting_norm  # at least ‖b′‖
    # A distortion d of G moves u by at most 2d·(‖b′ − Gu‖ + ‖Gu‖)/root.
    sensitivity = 3 * size / (root * least)
    gradient, distortion = factor(grid, share / sensitivity, linear.gap)
    source, lifting, spent = split.loaded(_SHARE)
    spent += distortion * sensitivity + right.error * split.source.norm() / (root * least)

    terms = [right._in_stage("transformation") @ source] if source else []
    terms += [-scattered(lifting, gradient.rows)._in_stage("loading")] if lifting else []
    transformed, alpha, margin = reduce(add, terms), gradient.alpha, 1 - min(spent, 0.5)
    gap = min(root * (1 - 2 * distortion) / alpha, 1.0)
    floor = margin * least * alpha / (size + transformed.error)
    polynomial = inverse(gap, margin * (linear.tolerance - spent), floor=floor)
    state = qsvt(gradient.H, polynomial) @ transformed / alpha

    energy = max((root * least) ** 2, linear.load.norm() ** 2 / grid.highest)  # at most ‖Gu‖² = ⟨b, u⟩
    onto = gradient.rows.size == gradient.columns.size - grid.singular
    details = {
        "degree": polynomial.degree,
        "condition": 1 / gap,
        "overlap_bound": 1.0 if onto else min(energy / size**2, 1.0),
        "transformation_alpha": right.alpha,
        "transformation_success_bound": min(energy / transformed.alpha**2, 1.0),
    }
    notes = (
        f"The transformation R {description}." if source else "Dirichlet data alone needs no transformation.",
        f"The overlap γ {'is exactly 1, as G is onto' if onto else 'is bounded from the spectrum and ‖R‖'}.",
    )
    return linear.solved(state, alpha, details, *notes)
