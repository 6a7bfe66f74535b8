"""A region that holds the numerical range of L = m⁻¹A, for a diffusion A with terms of lower order.

Take ‖y‖ = 1, with the energy e = ‖y‖₀² of the diffusion and the mass μ = ⟨y, my⟩ of the capacity m. Gårding's
inequality bounds Re⟨y, Ay⟩ from below by a multiple of e, and |Im⟨y, Ay⟩| grows only as √e. So each short
interval of e and μ puts ⟨y, Ay⟩/μ in a strip that is open to the right, and the strips fill a parabola whose
shape does not depend on h.

For a function f that is analytic there, ‖f(L)‖ ≤ (1 + √2)·max|f| in the norm of m (Crouzeix and Palencia,
SIAM J. Matrix Anal. Appl. 38, 2017).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpde._arrays import Array, Reals
from qpde._errors import NotApplicableError
from qpde.discretize.lower_order import Term
from qpde.discretize.time.profiles import Profile, Sustained
from qpde.discretize.weak_form import WeakForm
from qpde.tensors.samples import Samples

_ENERGY_STEP, _MASS_STEP = 1.08, 1.3
"""The ratios of the ends of an interval."""
_FARTHEST = 1e8
"""Past this λT, a response to a profile has reached its limit."""
_BETWEEN = 1.05
"""The factor by which a function may rise between the points of the boundary."""
_SPACING = 0.3
"""The distance between points of the boundary, in units of the length over which a response varies."""


@dataclass(frozen=True, eq=False)
class NumericalRange:
    """The strips Re λ ≥ `lefts`, |Im λ| ≤ `heights`, sorted by their left ends.

    A strip holds the vectors with at most its energy and at least its mass.
    """

    lefts: Reals
    heights: Reals
    energies: Reals
    masses: Reals
    capacity: Samples

    @property
    def lightest(self) -> float:
        return self.capacity.bounds()[0]

    @property
    def heaviest(self) -> float:
        return self.capacity.bounds()[1]

    @property
    def leftmost(self) -> float:
        """The flow decays at least at this rate, in the norm of m."""
        return float(self.lefts[0])

    @property
    def stretch(self) -> float:
        """The factor by which an operator's ordinary norm may exceed that in the norm of m."""
        return math.sqrt(self.heaviest / self.lightest)

    @property
    def spectral_constant(self) -> float:
        """The number C in ‖f(L)‖ ≤ C·max|f|. A real range is that of a self-adjoint operator."""
        return self.stretch * (1 + math.sqrt(2) if self.heights.any() else 1.0)

    def forms(self, shifts: Array) -> Reals:
        """For each strip, a lower bound on |⟨y, (A + zm)y⟩| for all the shifts z."""
        across = np.maximum(np.add.outer(self.lefts, shifts.real), 0.0)
        above = np.maximum(np.add.outer(-self.heights, abs(shifts.imag)), 0.0)
        return np.asarray(np.hypot(across, above).min(axis=1) * self.masses)

    def greatest_response(self, profile: Profile, time: float) -> float:
        """A bound on ‖R(L)‖ for the response R to a profile up to the `time`."""
        by_range = _BETWEEN * self.spectral_constant * float(abs(profile.response(self.boundary(time))).max())
        if isinstance(profile, Sustained):
            return by_range
        return min(by_range, self.stretch * profile.response_bound(self.leftmost))

    def boundary(self, time: float) -> Array:
        """Points of the upper half of the boundary that resolve e^{−tλ} for all t up to the `time`."""
        near = self.lefts <= self.leftmost + _FARTHEST / time
        corners = np.append(self.leftmost, (self.lefts + 1j * np.maximum.accumulate(self.heights))[near])
        steps, rates = np.diff(corners), corners.real[1:] - self.leftmost
        decay, turn = steps.real / (1 / time + rates / 2), steps.imag / (1 / time + rates / 10)
        lengths = np.append(0.0, np.cumsum(decay + turn))
        places = np.linspace(0.0, lengths[-1], math.ceil(lengths[-1] / _SPACING) + 2)
        return np.append(np.interp(places, lengths, corners), corners[1])


def numerical_range(weak: WeakForm, capacity: Samples, time: float) -> NumericalRange:
    """The range, with intervals of the energy that are short beside 1/`time`."""
    lightest, heaviest = capacity.bounds()
    if not capacity.is_real or lightest <= 0:
        raise NotApplicableError(
            "the coefficient of the time derivative is not positive, so nothing diffuses"
        )
    unit, highest = lightest / time, max(A.highest for A in weak.diffusion)
    energies = _ends(weak.decay + unit, highest + unit, _ENERGY_STEP) - unit
    masses = _ends(lightest, heaviest, _MASS_STEP)
    real, imaginary = weak.least_real(energies[:-1]), weak.greatest_imaginary(energies[1:])
    lefts = np.minimum(np.outer(real, 1 / masses[:-1]), np.outer(real, 1 / masses[1:]))
    parts = np.broadcast_arrays(lefts, np.outer(imaginary, 1 / masses[:-1]), energies[1:, None], masses[:-1])
    order = np.argsort(lefts, axis=None, kind="stable")
    lefts, heights, energies, masses = (part.ravel()[order] for part in parts)
    return NumericalRange(lefts, heights, energies, masses, capacity)


def _ends(least: float, greatest: float, ratio: float) -> Reals:
    return np.geomspace(least, greatest, max(math.ceil(math.log(greatest / least, ratio)), 1) + 1)


@dataclass(frozen=True, eq=False)
class Shifted:
    """The operators A + z·m for all the `shifts` z, with the bounds of `WeakForm` from the `region` alone.

    The singular values of a form are at least the least modulus of its values.
    """

    weak: WeakForm
    region: NumericalRange
    shifts: Array

    @cached_property
    def _forms(self) -> Reals:
        return self.region.forms(self.shifts)

    @cached_property
    def centred(self) -> tuple[list[Term], Array]:
        """The terms that read values, and the shifts, which take up the middle of a real reaction."""
        terms, shifts, mass = [], self.shifts, self.region.capacity.constant
        for term in self.weak.terms.values:
            if mass and not term.step and term.coefficient.is_real:
                middle = sum(term.coefficient.bounds()) / 2
                shifts = shifts + middle / mass
                term = term._replace(coefficient=term.coefficient - middle)
            if not term.coefficient.is_zero:
                terms.append(term)
        return terms, shifts

    @cached_property
    def reaction(self) -> float:
        terms, shifts = self.centred
        return sum(term.coefficient.peak() for term in terms) + self.region.heaviest * float(
            abs(shifts).max()
        )

    @property
    def least(self) -> float:
        """A lower bound on the singular values of all the operators."""
        return float(self._forms.min())

    def response(self, least: float, shift: float) -> float:
        return max(float((np.sqrt(self.region.energies + shift) / self._forms).max()), least**-0.5)

    def inf_sup(self, least: float, shift: float) -> float:
        return float((self._forms / (self.region.energies + shift)).min())


def advection_gain(forms: WeakForm | Shifted, least: float) -> float:
    """The factor by which an advection may raise a solution above the `normalization` of `ResolvedSides`."""
    return forms.response(least, 0.0) * math.sqrt(least)
