"""Boundary data that no lift takes up, as where two sides disagree, through a bounded filter.

With constant coefficients A = c + Σ_r A_r, where A_r acts along axis r. The load of that axis' two sides
is (A_r + σ)v, where v is their data times a profile that falls off exponentially, at a rate that σ > 0 sets.
A filter R(λ) that falls as 1/λ therefore acts on that load as the filter (λ_r + σ)·R(λ) acts on v. Both that
filter and v are of ordinary size, whatever the spacing and however the data moves in time.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde.compiler.budget import HISTORY_SHARE, SHARE
from qpde.compiler.construction import Details
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.sampling import line
from qpde.discretize.systems import Steady, Transient
from qpde.discretize.time.history import History, steady_history
from qpde.discretize.time.load import Load
from qpde.discretize.time.profiles import Piecewise
from qpde.encodings._encoding import Encoding
from qpde.encodings._filters._axis_share import AxisShare
from qpde.encodings._filters._filter import spectral_sum
from qpde.encodings._filters._modes import Spectrum
from qpde.encodings._filters._response import Response, part
from qpde.encodings._loading import load
from qpde.problems.terms import Unknown
from qpde.tensors.samples import Samples

_STEP = 1.02
"""The ratio of neighbours among the eigenvalues at which a filter is bounded."""


class SideFilter(NamedTuple):
    """The part of the solution that the boundary data causes, with its absolute `error`."""

    state: Encoding
    error: float
    peak: float
    details: Details


class SideLoads:
    """The vectors v of a system, and the `response` R to a load with a given profile in time."""

    def __init__(
        self,
        system: Steady | Transient,
        operator: GridOperator,
        rate: float,
        response: Callable[[Piecewise], Response],
    ) -> None:
        """The data acts for a time of about 1/`rate`, and σ makes its profile as wide as it then reaches."""
        self._system, self._operator, self._response = system, operator, response
        self._spectrum = Spectrum.of(operator)
        self._diffusion = [a.bounds()[1] for a in operator.diffusion]
        weakest = min(a / axis.length**2 for a, axis in zip(self._diffusion, operator.axes, strict=True))
        self._shift = rate + max(self._spectrum.shift, 0.0) + weakest
        sides = operator.nodes.sides(system.unknowns[0].boundary)
        unknowns = (replace(system.unknowns[0], source=None),)
        axes = dict.fromkeys(r for r, _, side in sides if side.value.constant != 0)
        self._loads = {r: Load(partial(self._vector, r), unknowns) for r in axes}

    def _vector(self, r: int, unknowns: Sequence[Unknown], time: float) -> Samples:
        nodes, axis = self._operator.nodes, self._operator.axes[r]
        parts = (
            line(nodes.axes, r, partial(_profile, axis, end, self._diffusion[r], self._shift))
            * nodes.boundary_data(side, r, end, time)
            for s, end, side in nodes.sides(unknowns[0].boundary)
            if s == r
        )
        return (reduce(add, parts) * nodes.root_mass).named("The boundary data")

    def _history(self, r: int, tolerance: float) -> History:
        if isinstance(self._system, Steady):
            return steady_history(self._loads[r](), 1.0)
        return self._loads[r].history(self._system.time, tolerance, self._operator.nodes)

    def _bounded(self, profile: Piecewise) -> Response:
        """(λ − c + σ)·R(λ). On each interval, R is greatest at the start and its factor at the end."""
        plain, lowest = self._response(profile), self._spectrum.lowest
        shift = self._shift - self._spectrum.shift
        count = math.log((self._operator.highest + shift) / (lowest + shift), _STEP)
        factors = (lowest + shift) * _STEP ** np.arange(math.ceil(count) + 1)
        bound = float((plain.bound(factors - shift) * factors).max()) * _STEP

        def amplitude(values: Reals) -> Array:
            return part(plain.amplitude, values, 1.0) * (values + shift)

        return replace(plain, amplitude=amplitude, envelope=lambda values: np.full(np.shape(values), bound))

    @cached_property
    def normalization(self) -> float:
        """About the alpha of `filtered`."""
        sources = (source for r in self._loads for source in self._history(r, 1e-2).sources)
        return sum(float(self._bounded(g).bound(0.0)) * v.norm() for g, v in sources)

    def filtered(self, allowed: float) -> SideFilter:
        """The sum of one filter an axis, each within its part of an absolute error.

        The profiles in time are fitted in L¹, and the filter weighs the last moments most. So their fit is
        made finer by its own square, and its share of the error is an estimate.
        """
        share, size, parts, error = allowed / len(self._loads), self.normalization, [], 0.0
        for r in self._loads:
            history = self._history(r, max((HISTORY_SHARE * share / size) ** 2, 1e-12))
            relative = SHARE * share / size
            terms = [(self._bounded(g), v, load(v, relative * v.norm())) for g, v in history.sources]
            if not terms:
                continue
            spent = sum(float(g.bound(0.0)) * vector.error for g, _, vector in terms)
            spent += 0.0 if history.steady else HISTORY_SHARE * share
            layout, form = AxisShare(r, self._shift), self._system.options.filter
            parts.append(made := spectral_sum(self._spectrum, terms, share - spent, form, layout))
            error += spent + made.error
        state = reduce(add, (made.encoding for made in parts))
        details = max(parts, key=lambda made: made.modes).details
        return SideFilter(state, error, max(max(made.peaks) for made in parts), details)


def _profile(axis: Axis, end: int, diffusion: float, shift: float, j: Indices) -> Array:
    """The nodal values that A_r + σ takes to the load of unit data on one side.

    At n cells from that side they are a multiple of sinh κ(N − n), or of cosh κ(N − n) if the far side is
    insulated, where 2·sinh(κ/2) = h·√(σ/a).
    """
    near, far = (axis.high, axis.low) if end else (axis.low, axis.high)
    kappa = 2 * math.asinh(axis.spacing * math.sqrt(shift / diffusion) / 2)
    sign, n = (-1 if far == "dirichlet" else 1), abs(j - end * axis.cells)
    values = np.exp(-kappa * n) + sign * np.exp(-kappa * (2 * axis.cells - n))
    image = sign * math.exp(-2 * kappa * axis.cells)
    if near == "dirichlet":
        return np.asarray(values / (1 + image))
    return np.asarray(values * axis.spacing / (diffusion * math.sinh(kappa) * (1 - image)))
