"""The saddle-point system [[I, −sG], [−sG†, 0]]·(p, u) = (s·g, −s²·b), for p = s(Gu + g) and u at once.

g is the Dirichlet data's part of the gradient, and b the load without that data. A singular value ρ of sG gives
the eigenvalues ½ ± √(¼ + ρ²), so for ρ ≈ 1 at the low end the queries grow as 1/h. The flux is −√a·p/s.

The tolerance bounds the error of the whole vector (p, u), relative to ‖u‖.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpde.discretize._flux import Flux, fluxes, grounded_load
from qpde.discretize._samples import Samples
from qpde.encodings._encoding import Encoding
from qpde.encodings._loading import load, multiplication
from qpde.encodings._operators import factor
from qpde.encodings._qsvt import qsvt
from qpde.encodings._saddle import damping, saddle_point
from qpde.encodings._scattering import scattered
from qpde.methods._construction import Construction, Field, require_symmetric
from qpde.methods.elliptic._system import System, system
from qpde.polynomials import inverse
from qpde.problems import Poisson

_SHARE = 0.1
"""Of the tolerance, for each of b, g, the coefficients in G, and √a in the flux."""


@dataclass(frozen=True)
class _Scaled:
    """The system for one scaling s, with the bounds that hold for it. `lifting` is g, by offset in G's rows."""

    linear: System
    source: Samples
    lifting: dict[int, Samples]
    s: float

    @property
    def rho(self) -> float:
        """The least singular value of sG."""
        return self.s * math.sqrt(self.linear.gap)

    @cached_property
    def lifting_norm(self) -> float:
        return math.hypot(*(part.norm() for part in self.lifting.values()))

    @property
    def size(self) -> float:
        """The norm of the right-hand side."""
        return self.s * math.hypot(self.s * self.source.norm(), self.lifting_norm)

    @property
    def least_potential(self) -> float:
        return self.linear.floor * self.linear.load.norm()

    @property
    def ratios(self) -> tuple[float, float]:
        """Bounds on ‖p‖/‖u‖. Without g they come from λ‖u‖² ≤ ‖Gu‖² ≤ ‖b‖‖u‖."""
        if not self.lifting:
            return self.rho, self.s / math.sqrt(self.linear.floor)
        most = math.hypot(self.source.norm() / math.sqrt(self.linear.gap), self.lifting_norm)
        return 0.0, self.s * most / self.least_potential

    def response(self, source: float, lifting: float) -> float:
        """A bound on ‖(p, u)‖ for a b and a g of these norms."""
        return math.hypot(1, self.rho) * (source / self.linear.gap + lifting / math.sqrt(self.linear.gap))

    @property
    def sensitivity(self) -> float:
        """The error for a distortion of G, which acts on u and, as G†, on p."""
        return 2 * math.hypot(1, 1 / self.rho) * (self.s / math.sqrt(self.linear.floor) + self.ratios[1])

    def expense(self) -> float:
        """Degree × subnormalization, up to a constant: what a good sample of u costs."""
        return (1 + _gap(self.s * math.sqrt(self.linear.operator.highest))) * self.size / _gap(self.rho) ** 2


def construct(problem: Poisson) -> Construction:
    require_symmetric(problem)
    linear = system(problem)
    flux = fluxes(problem, linear.operator, Samples(linear.operator.box))
    scaled = _cheapest(problem, linear, flux)
    s, (least, most), share = scaled.s, scaled.ratios, _SHARE * linear.tolerance
    gradient, distortion = factor(linear.operator, share / scaled.sensitivity, linear.gap)
    matrix, rows = saddle_point(gradient * s), 1 << gradient._system
    right, spent = _right_side(scaled, matrix, rows)
    roots = {rows + f.strain.offset: multiplication(f.root, share * f.root.peak() / most) for f in flux}
    spent += distortion * scaled.sensitivity
    spent += most * max(
        (r.error / f.root.peak() for f, r in zip(flux, roots.values(), strict=True)), default=0
    )

    margin = 1 - min(spent, 0.5)
    gap = min(_gap(scaled.rho * (1 - 2 * distortion)), 1.0) / matrix.alpha
    floor = margin**2 * scaled.least_potential * math.hypot(1, least) * matrix.alpha / scaled.size
    polynomial = inverse(gap, margin * (linear.tolerance - spent) / math.hypot(1, most), floor=floor)
    state = qsvt(matrix, polynomial) @ right / matrix.alpha
    if varying := {at: root for f, (at, root) in zip(flux, roots.items(), strict=True) if f.root.axes}:
        state = damping(varying, matrix.rows)._billed("flux") @ state

    details = {"degree": polynomial.degree, "condition": 1 / gap, "scaling": s}
    details |= {"potential_weight_bound": 1 / (1 + most**2), "flux_weight_bound": least**2 / (1 + least**2)}
    built = linear.solved(state, matrix.alpha, details, (_NOTES[bool(flux)],))
    fields = {
        f.name: Field(f.strain.nodes, at, -root.alpha / s, real=linear.load.is_real)
        for f, (at, root) in zip(flux, roots.items(), strict=True)
    }
    listed = sum(field.nodes.box.size for field in fields.values()) == gradient.rows.size
    kept = (
        min(f.root.bounds()[0] / r.alpha for f, r in zip(flux, roots.values(), strict=True)) if listed else 0
    )
    return replace(
        built,
        fields={**built.fields, **fields},
        norm_floor=built.norm_floor * math.hypot(1, kept * least),
        norm_ceiling=scaled.response(scaled.source.norm(), scaled.lifting_norm),
    )


_NOTES = {
    True: "The flux is −a∇u. One query of the saddle-point matrix uses G and G† once each.",
    False: "The flux is in the state, but is no field here, as the rows of this G do not map to it.",
}


def _gap(rho: float) -> float:
    """The modulus of the negative eigenvalue of [[1, −ρ], [−ρ, 0]]. The positive one is greater by 1."""
    return rho**2 / (0.5 + math.hypot(0.5, rho))


def _cheapest(problem: Poisson, linear: System, flux: list[Flux]) -> _Scaled:
    """On a fine grid without Dirichlet data the best ρ² is ¾. Past 2, the eigenvalue 1 would set the gap."""
    lifting = {f.strain.offset: f.strain.amplitudes for f in flux if not f.strain.amplitudes.is_zero}
    source = grounded_load(problem) if lifting else linear.load
    scalings = np.sqrt(np.linspace(0.25, 2, 36) / linear.gap).tolist()
    return min((_Scaled(linear, source, lifting, s) for s in scalings), key=_Scaled.expense)


def _right_side(scaled: _Scaled, matrix: Encoding, rows: int) -> tuple[Encoding, float]:
    """(s·g, −s²·b) as gates, and the share of the tolerance that its error takes."""
    allowed = _SHARE * scaled.linear.tolerance * scaled.least_potential
    each = allowed / scaled.response(0, math.sqrt(len(scaled.lifting) or 1))
    lifts = {rows + at: load(part, each) for at, part in scaled.lifting.items()}
    pieces = {at: part * scaled.s for at, part in lifts.items()}
    error = scaled.response(0, math.hypot(*(part.error for part in lifts.values())))
    if not scaled.source.is_zero:
        source = load(scaled.source, allowed / scaled.response(1, 0)) if lifts else scaled.linear.vector
        pieces[0], error = source * -(scaled.s**2), error + scaled.response(source.error, 0)
    return scattered(pieces, matrix.columns)._billed("loading"), error / scaled.least_potential
