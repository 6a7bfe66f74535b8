"""The method `bpx` solves a steady diffusion with the multilevel preconditioner of Bramble, Pasciak and Xu.

It takes one or two axes of 2ⁿ cells with a Dirichlet side, and in 1D also a Robin side or a reaction c ≥ 0.
The queries grow as √log(1/h). In 2D it solves for bilinear elements, so `auto` takes it only with
`options.elements = "q1"`. Its error bound is proved only between Dirichlet ends in 1D. On fine grids
`preconditioned` is cheaper.

The frame F holds the hat functions of all dyadic grids, scaled to equal energy (Deiml and Peterseim,
arXiv 2403.19512). With A = G†G and the preconditioned gradient C = GF, the inverse is F·(C†C)⁺·F†. The
circuit loads b, and applies F†, the even polynomial 1/x² of C, and F. The vector F†b has no part in the
kernel of C, which is that of F. A reaction or a Robin side adds the rows √c·F to C. Each query then holds F,
and a Robin side makes the queries grow as 1/√h.

C is encoded level by level, and not as a product. So its singular values that are not zero lie within a
factor O(√levels) of its alpha, which is √(2·levels) between Dirichlet ends in 1D. A varying diffusion
multiplies that by √(max a/min a), and unequal spacing by max h/min h. The tolerance is spent as `Inversion`
describes.
"""

import math
from collections.abc import Sequence

import numpy as np

from qpde._errors import NotApplicableError
from qpde._notes import Estimated
from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction
from qpde.compiler.inversion import inversion
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.bilinear import BilinearOperator
from qpde.discretize.grids.differences import three_point
from qpde.discretize.operator import Elliptic
from qpde.discretize.systems import Steady
from qpde.discretize.values import require_factor
from qpde.encodings._arrangement import kron, vstack
from qpde.encodings._encoding import identity
from qpde.encodings._loading import multiplication
from qpde.encodings._qsvt import qsvt
from qpde.polynomials import inverse_square
from qpde.solvers.inverses.multilevel import Multilevel
from qpde.tensors.samples import Samples

MOST_LEVELS = 60
_STABILITY = {(2, False): 2.0, (2, True): 1.18, (1, False): 0.38, (1, True): 0.24}
"""Lower bounds on the eigenvalues of C†C that are not zero, for a = 1 and h = 1.

The key is the number of Dirichlet ends of one axis, and whether the other axis has a Neumann end. In 1D the
bound 2 holds since the frame contains the hierarchical basis. The others are computed from small grids,
where the eigenvalue rises with the levels or falls to 2 by quarters.
"""
_UNPROVED = Estimated(
    "The constant of the BPX frame is computed on small grids and not proved, so the error and the success "
    "probability are estimates."
)


def construct(system: Steady, budget: Budget) -> Construction:
    linear = inversion(system, budget)
    axes, diffusion, reaction = _elements(linear.operator)
    levels, least = min(axis.cells for axis in axes).bit_length() - 1, diffusion.bounds()[0]
    hats = Multilevel(axes, levels)
    root = multiplication(diffusion.map(np.sqrt), linear.allowed_distortion * math.sqrt(least))
    distortion = root.error / math.sqrt(least)
    gradient = hats.gradient()
    gradient = kron(identity(hats.components()), root) @ gradient if diffusion.axes else gradient * root.alpha
    if not reaction.is_zero:  # these rows only raise the singular values, and keep the kernel
        size = math.sqrt(linear.gap)
        sink = multiplication(reaction.map(np.sqrt), linear.allowed_distortion * size)
        gradient, distortion = vstack([gradient, sink @ hats.frame()]), max(distortion, sink.error / size)
    alpha, margin = gradient.alpha, linear.margin(distortion)
    gap = min(math.sqrt(least * stability(axes)) * (1 - distortion) / alpha, 1.0)
    # The polynomial's relative error holds in the energy norm, and ‖u‖_A² ≤ ‖b‖‖u‖.
    polynomial = inverse_square(
        gap, linear.remaining(distortion) * margin * math.sqrt(linear.gap * linear.gain)
    )
    frame = hats.frame()._in_stage("frame")
    state = frame @ (qsvt(gradient, polynomial) @ (frame.H @ linear.vector)) / alpha**2
    note = (
        f"The preconditioned gradient has {levels} levels. Its singular values that are not zero are at "
        f"least {gap * alpha:.6g}, by the least diffusion and a constant of the BPX frame."
    )
    proved = [(axis.low, axis.high) for axis in axes] == [("dirichlet", "dirichlet")]
    details = {"degree": polynomial.degree, "condition": 1 / gap}
    return linear.solved(state, alpha, details, note, *(() if proved else (_UNPROVED,)))


def stability(axes: Sequence[Axis]) -> float:
    """A lower bound on the eigenvalues of C†C that are not zero, for a = 1.

    Coarsening stops when an axis has two cells. If the axis with Dirichlet ends then has 2r, that costs r².
    """
    fewest = min(axis.cells for axis in axes)
    bounds = []
    for r, axis in enumerate(axes):
        free = any(other.is_free for other in (*axes[:r], *axes[r + 1 :]))
        constant = _STABILITY.get(((axis.low, axis.high).count("dirichlet"), free), 0.0)
        bounds.append(constant * (fewest / axis.cells) ** 2)
    return max(bounds) / max(axis.spacing for axis in axes) ** 2


def _elements(operator: Elliptic) -> tuple[tuple[Axis, ...], Samples, Samples]:
    """The axes, the diffusion on the cells and the reaction, if the frame preconditions the operator."""
    operator = operator if isinstance(operator, BilinearOperator) else three_point(operator)
    if len(operator.axes) > 2:
        raise NotApplicableError("it needs a grid of one or two axes")
    if any(axis.cells & axis.cells - 1 or axis.cells > 1 << MOST_LEVELS for axis in operator.axes):
        raise NotApplicableError(
            f"its nested grids need grid.cells to be powers of two, up to 2^{MOST_LEVELS}"
        )
    if isinstance(operator, BilinearOperator):
        return operator.axes, operator.diffusion, Samples(operator.box)
    require_factor("data.reaction", operator.reaction.bounds()[0])
    if not any("dirichlet" in (axis.low, axis.high) for axis in operator.axes):
        raise NotApplicableError("its frame is known to be stable only if a side is Dirichlet")
    if len(operator.axes) == 2:
        raise NotApplicableError('in 2D it solves another discrete problem, that of options.elements = "q1"')
    return operator.axes, operator.diffusion[0], operator.reaction
