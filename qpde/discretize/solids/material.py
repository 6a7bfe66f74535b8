"""Hooke's law σ = 2με + λ·tr(ε)·I, whose energy is the sum of squares 2μ|ε − tr(ε)·I/d|² + κ·tr(ε)².

Here ε is the strain, d the dimension, and κ = λ + 2μ/d the bulk modulus. The trace is taken as its mean over
a cell (Hughes's B-bar method), so that multilinear elements do not lock as Poisson's ratio nears ½.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from qpde._arrays import Reals
from qpde._errors import InputError
from qpde.discretize.values import real_valued
from qpde.problems.data import Data
from qpde.problems.terms import Elastic, TensorDiffusion, Term
from qpde.tensors.samples import Samples

Sampler = Callable[[Data], Samples]
"""A function that gives a coefficient's values in the cells, or at one point."""


class Moduli(NamedTuple):
    """The `shear` modulus μ and the `bulk` modulus κ, with κ/μ as the `ratio` if that is constant."""

    shear: Samples
    bulk: Samples
    ratio: float | None


class Hooke(NamedTuple):
    """An orthotropic law: σ_rr = Σ_s normal[r][s]·ε_ss, and σ_rs = 2·shear[r, s]·ε_rs for r < s."""

    normal: Sequence[Sequence[Samples]]
    shear: Mapping[tuple[int, int], Samples]

    @classmethod
    def of(cls, moduli: Moduli, dimension: int) -> "Hooke":
        axes = range(dimension)
        lame = moduli.bulk - moduli.shear * (2 / dimension)
        normal = [[lame + moduli.shear * 2.0 if r == s else lame for s in axes] for r in axes]
        return cls(normal, dict.fromkeys(combinations(axes, 2), moduli.shear))

    def terms(self, r: int, s: int) -> list[tuple[int, int, Samples]]:
        """The triples (k, t, c) with σ_rs = Σ c·∂u_k/∂x_t."""
        if r == s:
            return [(k, k, c) for k, c in enumerate(self.normal[r])]
        shear = self.shear[min(r, s), max(r, s)]
        return [(r, s, shear), (s, r, shear)]


class Material(NamedTuple):
    """The `moduli` that a sampler finds from the `data`, in an equation that has been divided by `divisor`.

    A 2D body is `thin` if its stress is plane.
    """

    moduli: Callable[[Sampler], Moduli]
    data: tuple[Data, ...]
    divisor: float = 1.0
    thin: bool = False


def material_of(terms: Sequence[Term], dimension: int, sample: Sampler) -> Material | None:
    """The material, if the terms are −∇·σ and nothing else."""
    if len(terms) == 1 and isinstance(term := terms[0], Elastic):
        data = term.young, term.poisson_ratio
        return Material(partial(_from_young, term, dimension), data, term.divisor, term.plane == "stress")
    blocks = {(t.row, t.column): t.matrix for t in terms if isinstance(t, TensorDiffusion)}
    if dimension not in (2, 3) or len(terms) != dimension**2 or len(blocks) != len(terms):
        return None
    normal, shear = blocks[0, 0][0][0], blocks[0, 0][1][1]

    def moduli(at: Sampler) -> Moduli:
        mu, bulk = at(shear), at(normal) - at(shear) * (2 - 2 / dimension)
        return Moduli(mu, bulk, None if mu.axes or bulk.axes else bulk.bounds()[0] / mu.bounds()[0])

    entries = {
        (*k, r, s): sample(m[r][s]) for k, m in blocks.items() for r, s in product(range(dimension), repeat=2)
    }
    if not all(entry.is_real for entry in entries.values()) or sample(shear).bounds()[0] <= 0:
        return None
    mu, bulk, _ = moduli(sample)
    lame, rounding = bulk - mu * (2 / dimension), 1e-12 * sample(normal).peak()
    rest = {
        (f, g, r, s): entry - lame * (r == f and s == g) - mu * ((f == g and r == s) + (r == g and s == f))
        for (f, g, r, s), entry in entries.items()
    }
    # A constant coefficient of ∂_r∂_s may be split in any way between K[r][s] and K[s][r].
    faults = (
        max((entry + rest[f, g, s, r]).peak(), entry.bounds()[1] - entry.bounds()[0])
        for (f, g, r, s), entry in rest.items()
    )
    is_isotropic = bulk.bounds()[0] > 0 and all(fault <= rounding for fault in faults)
    return Material(moduli, (normal, shear)) if is_isotropic else None


def _from_young(term: Elastic, dimension: int, sample: Sampler) -> Moduli:
    young, poisson = real_valued(sample(term.young)), real_valued(sample(term.poisson_ratio))
    if (least := young.bounds()[0]) <= 0:
        raise InputError(f"{young.key}: Young's modulus falls to {least:.6g}. Give values above zero.")
    if outside := [nu for nu in poisson.bounds() if not -1 < nu < 0.5]:
        raise InputError(
            f"{poisson.key}: it reaches {outside[0]:.6g}, and a stable material has −1 < ν < 0.5. For a "
            "nearly incompressible one give 0.49."
        )
    shear = young * poisson.map(lambda nu: 0.5 / (1 + nu) / term.divisor, smooth=True)
    thin = term.plane == "stress"
    ratio = poisson.map(lambda nu: 2 * nu / (1 - nu if thin else 1 - 2 * nu) + 2 / dimension, smooth=True)
    return Moduli(shear, shear * ratio, None if ratio.axes else ratio.bounds()[0])


def strain_rows(
    gradient: Reals, mean: Reals, hoop: Reals | None = None, hoops: int = 1, size: int = 3
) -> tuple[Reals, Reals]:
    """The rows whose squares, times μ and κ, are a cell's energy. Their columns have the components fastest.

    `gradient[…, point, axis, i]` is that of basis function i, times the root of the point's weight.
    `mean[…, point]` is the unit vector that a constant gives. For a body of revolution, `hoop[…, point, i]`
    is that function over the radius, with the same weight. The strain then has `size` axes, of which the
    last `hoops` hold it, and κ is the bulk modulus of that many dimensions.
    """
    *cells, _, dimension, count = gradient.shape
    strain = symmetric_gradient(gradient)
    if hoop is not None:
        strain = np.pad(strain, [(0, 0)] * (len(cells) + 1) + [(0, size - dimension)] * 2 + [(0, 0)] * 2)
        for r in range(size - hoops, size):
            strain[..., r, r, :, 0] = hoop
    unit = np.eye(strain.shape[-3])
    trace = np.einsum("...q,...qrrif->...if", mean, strain)
    spherical = np.einsum("...q,rs,...if->...qrsif", mean, unit, trace) / len(unit)
    deviator = 2**0.5 * (strain - spherical)
    return deviator.reshape(*cells, -1, count * dimension), trace.reshape(*cells, 1, -1)


def symmetric_gradient(gradient: Reals) -> Reals:
    """The strain ε[…, point, r, s, i, component] of basis function i times each unit vector."""
    slope = np.einsum("...qri,sf->...qrsif", gradient, np.eye(gradient.shape[-2]))
    return np.asarray((slope + slope.swapaxes(-3, -4)) / 2)
