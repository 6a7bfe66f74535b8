"""A lower bound on the size of a solution, from trial functions."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce

import numpy as np

from qpde._arrays import Array
from qpde._errors import LimitError
from qpde._limits import TABLE_ENTRIES
from qpde.discretize._axis import Modes
from qpde.discretize._samples import Samples
from qpde.discretize._stencil import Stencil
from qpde.discretize._terms import groups

_MODES_AN_AXIS = 7
_MODES = 125


def solution_floor(stencil: Stencil, load: Samples, lowest: float, highest: float) -> float:
    """A lower bound on ‖A⁺b‖/‖b‖. The trial functions are the lowest separable modes and b itself."""
    if load.norm() == 0:
        return 0.0
    b = load * (1 / load.norm())
    f = b * stencil.inverse_root_mass
    kernel = abs(stencil.root_mass.inner(b)) ** 2 / stencil.mass.sum().real if stencil.singular else 0.0
    weight = max(1 - kernel, 0.0)
    if weight < 1e-9:
        return 0.0
    floor = math.sqrt(weight) / max(highest, -lowest)
    with suppress(LimitError):  # each bound holds alone, so one that needs a huge table is left out
        floor = max(floor, _by_modes(stencil, f, definite=lowest > 0))
    with suppress(LimitError):
        floor = max(floor, _by_trial(stencil, f, weight, definite=lowest > 0))
    return floor * (1 - 1e-9)


def _by_trial(stencil: Stencil, phi: Samples, overlap: float, definite: bool) -> float:
    """For ‖b‖ = 1 and `overlap` = |⟨b, φ⟩| off the kernel, by Cauchy–Schwarz.

    ‖A⁺b‖ ≥ overlap/‖Aφ‖, and if A ≥ 0 also ‖A⁺b‖ ≥ ⟨b, A⁺b⟩ ≥ overlap²/⟨φ, Aφ⟩. The second stays
    useful where the diffusion jumps.
    """
    image = stencil.apply(phi)
    square = stencil.inner(image, image).real
    energy = stencil.inner(phi, image).real if definite else 0.0
    return max(overlap / math.sqrt(square) if square > 0 else 0.0, overlap**2 / energy if energy > 0 else 0.0)


def _by_modes(stencil: Stencil, f: Samples, definite: bool) -> float:
    """Bessel's inequality if the modes are eigenvectors. Otherwise the one that weighs most is the trial."""
    modes = stencil.weakest if stencil.separable else _typical(stencil)
    most = max(1, min(_MODES_AN_AXIS, int(_MODES ** (1 / len(modes)) + 1e-9)))
    counts = [max(1, min(most, line.count, TABLE_ENTRIES // line.axis.cells)) for line in modes]
    overlaps = np.abs(_project(f * stencil.mass, modes, counts))
    spectra = [line.eigenvalues(count) for line, count in zip(modes, counts, strict=True)]
    values = np.abs(reduce(np.add.outer, spectra) + sum(stencil.volume.bounds()) / 2)
    shares = np.divide(overlaps, values, out=np.zeros_like(overlaps), where=values > 0)
    if stencil.separable:
        return float(np.linalg.norm(shares))
    best = np.unravel_index(shares.argmax(), shares.shape)
    if shares[best] == 0:
        return 0.0
    return _by_trial(stencil, stencil.mode(modes, [int(k) for k in best]), float(overlaps[best]), definite)


def _typical(stencil: Stencil) -> list[Modes]:
    """Modes for the mean coefficients."""

    def mean(values: Samples) -> float:
        return values.sum().real / values.box.size

    return [
        replace(line, diffusion=mean(a), robin=(mean(low), mean(high)))
        for line, a, (low, high) in zip(stencil.weakest, stencil.diffusion, stencil.robin, strict=True)
    ]


def _project(values: Samples, modes: Sequence[Modes], counts: Sequence[int]) -> Array:
    """The sums of `values` against all products of the lowest `counts[r]` modes of each axis r."""
    box = values.box
    partition = groups(factor for term in values.terms for factor in term.factors)
    partition += [(r,) for r in range(box.dimension) if r not in values.axes]
    products = [np.asarray(term.weight) for term in values.terms]
    for axes in partition:
        box.require_table(values.key, axes)
        bases = {r: np.array([modes[r].function(k) for k in range(counts[r])]) for r in axes}
        parts = [term.part(axes) for term in values.terms]
        projected = {}
        for part in set(parts):
            table = part.table(box, values.key)
            for r, basis in bases.items():
                matrix = basis if r in part.axes else basis.sum(axis=1, keepdims=True)
                table = np.moveaxis(np.tensordot(matrix, table, (1, r)), 0, r)
            projected[part] = table
        products = [product * projected[part] for product, part in zip(products, parts, strict=True)]
    return np.asarray(sum(products))
