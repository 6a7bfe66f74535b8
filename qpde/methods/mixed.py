"""The method `mixed` inverts the saddle-point system of a steady problem, by QSVT (Li, §2.2.3).

It takes symmetric problems with no negative reaction, and is the method for Stokes flow. The queries grow as
1/h, and Dirichlet data enters without a spike in the load. For finite differences on a box it also gives the
flux −a∇u, as the fields `flux_x`, `flux_y`, … on the midpoints of the edges. The tolerance covers the
solution and its flux together.

With A = G†G, the system is [[I, −sG], [−sG†, 0]]·(p, u) = (s·g, −s²·b₀), for u and p = s(Gu + g). Here g is
the Dirichlet data's part of the gradient; see `SplitLoad`. The circuit applies the odd polynomial 1/x, and
one query uses G and G† once each. A singular value ρ of sG gives the eigenvalues ½ ± √(¼ + ρ²), so the
`scaling` s puts ρ near 1 at the low end. The flux is −√a·p/s. For Stokes flow, see
`discretize.staggered.flow`.

The tolerance bounds the error of the whole vector (p, u), relative to ‖u‖. The report bounds the weights ‖u‖²
and ‖p‖² in that vector from below. The measured weight of the flux is less than that of p where p also holds
the rows √c·u of a reaction, and where a varies, since gates multiply p by √(a/max a).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpde._errors import LimitError
from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction
from qpde.compiler.inversion import Inversion, inversion
from qpde.compiler.saddle import saddle_inverse
from qpde.discretize.fields import Field
from qpde.discretize.norms import NormBounds
from qpde.discretize.staggered.flow import SaddleOperator
from qpde.discretize.strain import row_offset
from qpde.discretize.systems import Steady
from qpde.encodings._loading import multiplication
from qpde.encodings._operators._elliptic import factor
from qpde.encodings._qsvt import qsvt
from qpde.encodings._scattering import scattered
from qpde.polynomials import inverse
from qpde.polynomials._chebyshev import LEAST_TOLERANCE
from qpde.solvers.inverses.saddle import damping, saddle_point

_SHARE = 0.1
"""The share of the tolerance for each of b₀, g, the coefficients in G, and √a in the flux."""
_FLUX = "The flux is −a∇u. One query of the saddle-point matrix uses G and G† once each."
_NO_FLUX = "The block p is in the state, but it is read as a flux only for finite differences on a grid."


class _Scaled(NamedTuple):
    """The system for one scaling s, with the bounds that hold for it."""

    linear: Inversion
    s: float

    @property
    def rho(self) -> float:
        """The least singular value of sG."""
        return self.s * math.sqrt(self.linear.gap)

    @property
    def size(self) -> float:
        """The norm of the right-hand side."""
        return self.s * math.hypot(self.s * self.linear.split.source.norm(), self.linear.split.lifting_norm)

    @property
    def reach(self) -> float:
        """A bound on ‖p‖/s, whose parts in the range of G and outside it come from b₀ and from g."""
        return math.hypot(
            self.linear.split.source.norm() / math.sqrt(self.linear.gap), self.linear.split.lifting_norm
        )

    @property
    def ratios(self) -> tuple[float, float]:
        """Bounds on ‖p‖/‖u‖. Without g they come from λ‖u‖² ≤ ‖Gu‖² ≤ ‖b‖‖u‖."""
        if self.linear.split.lifting:
            return 0.0, self.s * self.reach / self.linear.least_norm
        return self.rho, self.s / math.sqrt(self.linear.gain)

    @property
    def sensitivity(self) -> float:
        """The error for a distortion of G, which acts on u and, as G†, on p."""
        return 2 * math.hypot(1, 1 / self.rho) * (self.s / math.sqrt(self.linear.gain) + self.ratios[1])

    def expense(self) -> float:
        """Degree × subnormalization, up to a constant: what a successful run for u costs."""
        alpha = math.sqrt(max(self.linear.operator.highest, 0.0))  # `factor` refuses a negative operator
        return (1 + _gap(self.s * alpha)) * self.size / _gap(self.rho) ** 2


def construct(system: Steady, budget: Budget) -> Construction:
    if isinstance(system.operator, SaddleOperator):
        return saddle_inverse(system, system.operator, budget)
    linear = inversion(system, budget)
    # On a fine grid without g the best ρ² is ¾. Past 2, the eigenvalue 1 would set the gap.
    scalings = np.sqrt(np.linspace(0.25, 2, 36) / linear.gap).tolist()
    scaled = min((_Scaled(linear, s) for s in scalings), key=_Scaled.expense)
    s, (least, most), share = scaled.s, scaled.ratios, _SHARE * linear.tolerance

    gradient, distortion = factor(linear.operator, share / scaled.sensitivity, linear.gap)
    matrix, rows = saddle_point(gradient * s), 1 << gradient._system
    roots = [
        (flux, multiplication(flux.root, share * flux.root.peak() / most)) for flux in linear.split.fluxes
    ]
    source, lifting, loading = linear.split.loaded(_SHARE)
    pieces = {rows + at: g * s for at, g in lifting.items()} | ({0: source * -(s**2)} if source else {})
    spent = loading * math.hypot(1, scaled.rho) + distortion * scaled.sensitivity
    spent += most * max((root.error / flux.root.peak() for flux, root in roots), default=0)

    margin, potential = 1 / (1 + spent), linear.least_norm
    gap = min(_gap(scaled.rho * (1 - 2 * distortion)), 1.0) / matrix.alpha
    floor = margin * max(1 - spent, 0) * potential * math.hypot(1, least) * matrix.alpha / scaled.size
    if (accuracy := margin * (linear.tolerance - spent) / math.hypot(1, most)) < LEAST_TOLERANCE:
        raise LimitError("the block p may be so large beside u that rounding exceeds the tolerance")
    polynomial = inverse(gap, accuracy, floor=floor)
    state = qsvt(matrix, polynomial) @ scattered(pieces, matrix.columns)._in_stage("loading") / matrix.alpha
    if varying := {
        rows + row_offset(linear.operator, flux.strain.block): root for flux, root in roots if flux.root.axes
    }:
        state = damping(varying, matrix.rows)._in_stage("flux") @ state

    details = {"degree": polynomial.degree, "condition": 1 / gap, "scaling": s}
    details |= {"potential_weight_bound": 1 / (1 + most**2), "flux_weight_bound": least**2 / (1 + least**2)}
    built = linear.solved(state, matrix.alpha, details, _FLUX if roots else _NO_FLUX)
    fields = {
        flux.name: Field(
            flux.strain.nodes,
            rows + row_offset(linear.operator, flux.strain.block),
            -root.alpha / s,
            real=linear.load.is_real,
        )
        for flux, root in roots
    }
    all_of_p = sum(field.nodes.box.size for field in fields.values()) == gradient.rows.size
    kept = min(flux.root.bounds()[0] / root.alpha for flux, root in roots) if all_of_p else 0
    greatest = scaled.reach * math.sqrt(s**2 + (2 if lifting else 1) / linear.gap)
    return replace(
        built,
        fields={**built.fields, **fields},
        norms=NormBounds(potential * math.hypot(1, kept * least), greatest),
    )


def _gap(rho: float) -> float:
    """The modulus of the negative eigenvalue of [[1, −ρ], [−ρ, 0]]. The positive one is greater by 1."""
    return rho**2 / (0.5 + math.hypot(0.5, rho))
