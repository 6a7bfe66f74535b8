"""A lower bound on the norm of the solution of Au = b on a grid, from trial functions and without a solve.

It bounds the success probability, and turns a tolerance relative to u into one relative to b.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import scipy

from qpde._arrays import Array, Indices, Reals
from qpde._errors import LimitError
from qpde.discretize.grids.axis import Axis, Modes
from qpde.discretize.grids.coefficients import Coefficients, Trial
from qpde.discretize.grids.local_trials import local_trials, typical_modes
from qpde.discretize.grids.spikes import split_spikes
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE, rule_for, train
from qpde.tensors.terms import Factor, groups
from qpde.tensors.train import contracted

_MODES_AN_AXIS = 7
_MODES = 125
_ENOUGH = 0.1
"""On a large grid, modes that hold this share of the load spare the costlier trial by b."""
SPIKY = 1e-3
"""A load that gains less than this share of the most may have spikes, as boundary data does."""
_RUNS = 16
_EXPONENTS = 150
"""A norm is sought between e to minus and plus this power."""
_CONTRAST = 4
"""Past this ratio of the diffusion's extremes, a mode is also tried in harmonic coordinates."""


def solution_bound(grid: Coefficients, load: Samples, lowest: float, highest: float) -> float:
    """A lower bound on ‖A⁺b‖/‖b‖. The trial functions are the lowest separable modes and b itself."""
    if load.norm() == 0:
        return 0.0
    f = load * (1 / load.norm()) * grid.nodes.mass_power(-0.5)
    weight, bound, is_enough = 1.0, 0.0, False
    if grid.singular:
        volume = grid.nodes.mass.sum().real
        mean = grid.nodes.root_mass.inner(load) / (load.norm() * volume)
        weight -= abs(mean) ** 2 * volume
        if weight < 1e-6:
            return 0.0
        f = f - mean if weight < 1 else f
    with suppress(LimitError):  # each bound holds alone, so one that needs a huge table is left out
        bound, is_enough = _by_modes(grid, f, definite=lowest > 0)
    if not is_enough:
        with suppress(LimitError):
            bound = max(bound, _by_trial(grid, grid.trial(f), weight, definite=lowest > 0))
    if lowest > 0 and bound * lowest < SPIKY:
        with suppress(LimitError):
            bound = max(bound, _by_local_trials(grid, load))
        with suppress(LimitError):
            is_needed = not grid.separable and grid.volume.bounds()[0] >= 0
            if is_needed and split_spikes(load, grid.axes)[0]:
                bound = max(bound, by_planes(grid, load, least_energy(grid, load)) / load.norm())
    return max(bound, math.sqrt(weight) / max(highest, -lowest)) * (1 - 1e-9)


class Planes(NamedTuple):
    """A load as densities on planes, and the norm of its `rest`.

    The `strengths` are the norms of those densities, summed for each axis that planes cross. Each has the
    axis' length among the `lengths`, or infinity if the axis has a Dirichlet end.
    """

    strengths: Reals
    lengths: Reals
    rest: float

    def least_norm(
        self, energy: float, weakest: Reals, floors: Reals | float = 0.0, slack: Reals | float = 0.0
    ) -> float:
        """A lower bound on ‖y‖, from one on the `energy` E = ⟨b, y⟩ = ⟨y, Ay⟩.

        It holds for any coefficients with E ≥ `weakest`·‖Dy‖² + `floors`·‖y‖² across each plane. There y
        obeys the trace inequality ‖y‖²_plane ≤ ‖y‖²/L + 2‖y‖‖Dy‖ + `slack`·E. So ⟨b, y⟩ cannot reach E if ‖y‖
        is small.
        """
        if not energy:
            return 0.0

        def excess(exponent: float) -> float:
            norm = math.exp(exponent)
            square = norm**2 / np.maximum(2 * floors * norm**2 / energy, 1)  # where ‖y‖‖Dy‖ is greatest
            products = np.sqrt(square * (energy - floors * square) / weakest)
            traces = np.sqrt(norm**2 / self.lengths + 2 * products + slack * energy)
            return float(self.rest * norm + self.strengths @ traces) / energy - 1

        if excess(-_EXPONENTS) * excess(_EXPONENTS) >= 0:
            return 0.0
        return math.exp(scipy.optimize.brentq(excess, -_EXPONENTS, _EXPONENTS, xtol=1e-9, maxiter=2000))


def on_planes(load: Samples, axes: Sequence[Axis]) -> Planes:
    """A spike that is thin along several axes counts as a density on a plane across the first."""
    spikes, smooth = split_spikes(load, axes)
    strengths = np.zeros(len(axes))
    for spike in spikes:
        r, *further = spike.thin
        strengths[r] += spike.strength / math.sqrt(math.prod(axes[s].spacing / 2 for s in further))
    lengths = [math.inf if "dirichlet" in (axis.low, axis.high) else axis.length for axis in axes]
    return Planes(strengths, np.array(lengths), smooth.norm())


def by_planes(grid: Coefficients, load: Samples, energy: float) -> float:
    """`Planes.least_norm` for a reaction c ≥ 0. Along a plane, y has at least the lowest modes' energy."""
    weakest = np.array([line.diffusion for line in grid.weakest])
    lowest = np.array([line.eigenvalues(1)[0] for line in grid.weakest])
    floors = lowest.sum() - lowest + grid.volume.bounds()[0]
    return on_planes(load, grid.axes).least_norm(energy, weakest, floors)


def least_energy(grid: Coefficients, load: Samples) -> float:
    """⟨b, A⁺b⟩ ≥ |⟨b, φ⟩|²/⟨φ, Aφ⟩ for A ≥ 0.

    On each axis, φ combines the lowest modes as the load's overlaps with them suggest.
    """
    modes = typical_modes(grid)
    overlaps, values = project(load * grid.nodes.root_mass, modes), lowest_eigenvalues(grid, modes)
    sizes = np.divide(overlaps, values, out=np.zeros_like(overlaps), where=values > 0)
    if grid.separable or not sizes.any():
        return float(abs(sizes * overlaps).sum())
    best = tuple(int(k) for k in np.unravel_index(abs(sizes).argmax(), sizes.shape))
    weights = [np.moveaxis(sizes, r, -1)[best[:r] + best[r + 1 :]] / sizes[best] for r in range(len(modes))]
    lines = (Factor((r,), partial(_combined, line, weights[r])) for r, line in enumerate(modes))
    phi = grid.trial(Samples.product(lines, grid.box))
    return abs(load.inner(phi.values * grid.nodes.root_mass)) ** 2 / grid.moments(phi)[0]


def _combined(modes: Modes, weights: Array, j: Indices) -> Array:
    return np.asarray(sum(weight * modes.function(k)(j) for k, weight in enumerate(weights)))


def _by_local_trials(grid: Coefficients, load: Samples) -> float:
    bounds = []
    for local in local_trials(grid, load):
        phi = local.trial
        if overlap := abs(load.inner(phi.values * grid.nodes.root_mass)) / load.norm():
            bounds.append(_by_trial(local.grid, phi, overlap, definite=True))
    return max(bounds, default=0.0)


def _by_trial(grid: Coefficients, phi: Trial, overlap: float, definite: bool) -> float:
    """For ‖b‖ = 1 and `overlap` = |⟨b, φ⟩| off the kernel, by Cauchy–Schwarz.

    ‖A⁺b‖ ≥ overlap/‖Aφ‖, and if A ≥ 0 also ‖A⁺b‖ ≥ ⟨b, A⁺b⟩ ≥ overlap²/⟨φ, Aφ⟩. The second stays
    useful where the diffusion jumps.
    """
    energy, square = grid.moments(phi)
    by_energy = overlap**2 / energy if definite and energy > 0 else 0.0
    return max(overlap / math.sqrt(square) if square > 0 else 0.0, by_energy)


def _by_modes(grid: Coefficients, f: Samples, definite: bool) -> tuple[float, bool]:
    """A lower bound, and whether it spares the trial by b.

    If the modes are eigenvectors it is Bessel's inequality. Their overlaps c with b then also show that the
    trial by b gives at most 1/Σc²|λ|. Otherwise the mode that weighs most is the trial.
    """
    enough = _ENOUGH if f.box.size > SMALL_TABLE else math.inf
    modes = grid.weakest if grid.separable else typical_modes(grid)
    overlaps, values = np.abs(project(f * grid.nodes.mass, modes)), np.abs(lowest_eigenvalues(grid, modes))
    sizes = np.divide(overlaps, values, out=np.zeros_like(overlaps), where=values > 0)
    if grid.separable:
        bound, shares = float(np.linalg.norm(sizes)), overlaps**2
        return bound, bool(shares.sum() >= enough or bound * np.sum(shares * values) >= 1)
    best = np.unravel_index(sizes.argmax(), sizes.shape)
    overlap, numbers = float(overlaps[best]), [int(k) for k in best]
    if sizes[best] == 0:
        return 0.0, False
    bound = _by_trial(grid, grid.mode(modes, numbers), overlap, definite)
    if any(a.bounds()[1] > _CONTRAST * a.bounds()[0] for a in grid.diffusion):
        with suppress(LimitError):
            lines = (_harmonic(grid, r, modes[r].function(k)) for r, k in enumerate(numbers))
            phi = Samples.product(lines, grid.box)
            bound = max(bound, _by_trial(grid, grid.trial(phi), abs(grid.inner(f, phi)), definite))
    return bound, overlap**2 >= enough


def _counts(modes: Sequence[Modes]) -> list[int]:
    """How many of each axis' modes count as its lowest."""
    most = max(1, min(_MODES_AN_AXIS, int(_MODES ** (1 / len(modes)) + 1e-9)))
    return [max(1, min(most, line.count)) for line in modes]


def lowest_eigenvalues(grid: Coefficients, modes: Sequence[Modes]) -> Reals:
    """The eigenvalues of all products of the lowest modes of each axis, with the middle of the reaction."""
    spectra = [line.eigenvalues(count) for line, count in zip(modes, _counts(modes), strict=True)]
    return np.asarray(reduce(np.add.outer, spectra) + sum(grid.volume.bounds()) / 2)


def _harmonic(grid: Coefficients, r: int, mode: Callable[[Array], Reals]) -> Factor:
    """A mode of axis r in the coordinate ∫dx/a, in which a constant flux is a line."""
    if r not in grid.diffusion[r].axes:
        return Factor((r,), mode)
    ends, table = grid.profile(r, _RUNS)
    positions = np.append(0.0, np.cumsum(np.diff(ends) / table.mean(axis=1)))
    positions *= ends[-1] / positions[-1]
    kinks = Resolution({r: frozenset(ends.tolist()) if len(ends) <= ends[-1] else None})
    return Factor((r,), lambda j: mode(np.interp(j, ends, positions)), lambda: kinks)


def project(values: Samples, modes: Sequence[Modes]) -> Array:
    """The sums of `values` against all products of the lowest modes of each axis."""
    counts = _counts(modes)
    return overlaps(
        values, [[Factor((r,), line.function(k)) for k in range(counts[r])] for r, line in enumerate(modes)]
    )


def overlaps(values: Samples, lines: Sequence[Sequence[Factor]]) -> Array:
    """The sums of `values` against all products of one function an axis. The last of each is the roughest."""
    box, counts = values.box, [len(line) for line in lines]
    partition = groups(factor for term in values.terms for factor in term.factors)
    partition += [(r,) for r in range(box.dimension) if r not in values.axes]
    products = [np.asarray(term.weight) for term in values.terms]
    for axes in partition:
        parts = [term.part(axes) for term in values.terms]
        factors = [*(f for part in parts for f in part.factors), *(lines[r][-1] for r in axes)]
        rule, resolution = rule_for(factors, axes, box, values.key)
        bases = {r: np.array([f.function(p.nodes) * p.weights for f in lines[r]]) for r, p in rule.items()}
        shape = [counts[r] if r in axes else 1 for r in range(box.dimension)]
        projected = {
            part: contracted(train(part, rule, resolution, box, values.key), bases).T.reshape(shape)
            for part in set(parts)
        }
        products = [product * projected[part] for product, part in zip(products, parts, strict=True)]
    return np.asarray(sum(products, np.zeros(counts)))
