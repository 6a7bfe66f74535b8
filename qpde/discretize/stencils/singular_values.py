"""Bounds for a nonsymmetric steady problem Lu = b, such as advection–diffusion. Nothing here solves it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from qpde._arrays import Array, Indices
from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.discretize.grids.axis import Modes
from qpde.discretize.grids.sampling import line
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import Stencil
from qpde.discretize.values import ROUNDING
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE

_RATES = (1e-3, 1.0, 2.0, 4.0, 8.0, 16.0)
_OFFSETS = (1 / 16, 1 / 2, 4.0, 32.0)
"""The values of a barrier at a Neumann or Robin end, in units of its slope there."""
_PROBES = 33
_SHARP = 0.4
"""A bound that reaches this share of an upper bound leaves too little for a barrier to gain."""


def least_singular_value(operator: StencilOperator) -> tuple[float, str]:
    """A lower bound on the singular values off the kernel, and where it comes from."""
    bounds = [(operator.dissipation(off_kernel=operator.singular), "the symmetric part")]
    sharp = operator.singular or bounds[0][0] >= _SHARP * min(image for _, image in _low_modes(operator))
    is_curved = any(a.curves for part in operator.diffusion.values() for a in part.diffusion)
    is_slow = (is_curved or operator.stencil.volume is not None) and operator.box.size > SMALL_TABLE
    if (
        not (sharp or is_slow)
        and operator.advection
        and all(c.bounds()[1] <= 0 for c in operator.stencil.links.values())
    ):
        bounds.append((_from_barriers(operator.stencil, operator.nodes.mass), "barrier functions"))
    if (best := max(bounds))[0] <= ROUNDING * operator.stencil.size:
        raise NotApplicableError(
            "neither the symmetric part nor a barrier function bounds the least singular value away from "
            'zero (options.scheme = "upwind", a Dirichlet side at the inflow or more data.reaction may help)'
        )
    return best


def least_solution(operator: StencilOperator, load: Samples) -> float:
    """A lower bound on ‖u‖/‖b‖, from |⟨w, b⟩| = |⟨L†w, u⟩| ≤ ‖L†w‖‖u‖."""
    if operator.stencil.mask:
        return 1 / operator.stencil.size
    modes = [*_low_modes(operator), *([] if operator.diffusion else _low_modes(operator, True))]
    return max(1 / operator.stencil.size, *(abs(w.inner(load)) / (image * load.norm()) for w, image in modes))


@memoized
def _low_modes(operator: StencilOperator, at_inflow: bool = False) -> list[tuple[Samples, float]]:
    """Smooth unit vectors w, each with a bound on ‖L†w‖ that covers cancellation.

    They are the lowest mode of the Laplacian on the box, and a trial function that fits the geometry. A mode
    that is free `at_inflow` and zero on the other sides meets the conditions of the adjoint of a transport.
    """
    ends = list(operator.nodes.axes)
    for r, beta in enumerate(next((s.velocity for s in operator.schemes.values() if at_inflow), ())):
        if not ends[r].periodic:
            low, high = ("neumann" if (beta * sign).bounds()[0] >= 0 else "dirichlet" for sign in (1, -1))
            ends[r] = replace(ends[r], low=low, high=high)
    axes, root_mass = operator.axes, operator.nodes.root_mass.on(operator.box)
    lines = (line(axes, r, Modes(axis, 1.0).function(0)) for r, axis in enumerate(ends))
    modes = [math.prod(lines, start=Samples.full(operator.components**-0.5, operator.box))]
    if isinstance(diffusion := operator.diffusion_part, ShapedOperator) and (trial := diffusion.trial()):
        modes.append(trial.on(operator.box))
    if operator.stencil.volume:
        modes = [mode * (1 / (mode * root_mass).norm()) for mode in modes]
    found = []
    for mode in modes:
        image = operator.stencil.size
        with suppress(LimitError):
            image = (operator.stencil.adjoint(mode) * root_mass).norm() + 1e-7 * operator.stencil.size
        found.append((mode * root_mass, image))
    return found


@memoized
def _from_barriers(stencil: Stencil, mass: Samples) -> float:
    """If no link is positive and 0 < φ ≤ 1 has Lφ ≥ μ > 0, then L is an M-matrix with ‖L⁻¹‖_∞ ≤ 1/μ.

    The same for L† bounds the 1-norm, and the 2-norm is at most the geometric mean of the two. Where only
    one has a barrier, the other's μ is at least that times the least mass over the volume.
    """
    rates = [_best_rate(side) for side in (stencil, stencil.adjoint)]
    best = max(rates)
    return math.sqrt(best * max(min(rates), best * mass.bounds()[0] / mass.sum().real))


def _best_rate(stencil: Stencil) -> float:
    """The greatest μ of any barrier, or 0. The least Lφ is sought only if a few nodes leave it a chance."""
    lines = stencil.diagonal.box.ranges
    nodes = [np.linspace(line[0], line[-1], _PROBES).astype(np.int64) for line in lines]
    images = [stencil(barrier) for barrier in _barriers(stencil)]
    probed = [float(image(*nodes).min()) for image in images]
    best = rounding = ROUNDING * stencil.size
    for k in np.argsort(probed)[::-1]:
        if probed[k] <= best:
            break
        with suppress(LimitError):
            best = max(best, images[k].bounds()[0])
    return best - rounding


def _barriers(stencil: Stencil) -> Iterator[Samples]:
    """The barriers to try: 1, and concave functions of the distance from each side."""
    yield Samples.full(1.0, stencil.diagonal.box)
    for r, axis in enumerate(stencil.axes):
        for end, kind in enumerate(() if axis.periodic else (axis.low, axis.high)):
            for rate in _RATES:
                for offset in (0.0,) if kind == "dirichlet" else _OFFSETS:
                    yield line(stencil.axes, r, partial(_barrier, axis.cells, end, rate, offset * rate))


def _barrier(cells: int, end: int, rate: float, offset: float, j: Indices) -> Array:
    return np.asarray((offset - np.expm1(-rate * abs(end - j / cells))) / (offset - math.expm1(-rate)))
