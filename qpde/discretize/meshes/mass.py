"""A consistent mass matrix M against the lumped one D, as M̃ = D^-½·M·D^-½ (Li, §2.4.2).

On simplices of dimension d the spectrum of M̃ lies between 1/(d + 2) and 1. So N = M̃^-½ is a short
polynomial. A circuit loads the assembled data, applies N, queries G·N, and applies N once more to reach nodal
values. A steady problem needs no N, since the mass changes only its load and its reaction.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import sparse

from qpde._arrays import Array, Indices, Reals
from qpde.discretize.meshes.gram import by_edges
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor


def scaled(matrix: sparse.csr_array, weights: Reals) -> sparse.csr_array:
    """D^-½·matrix·D^-½."""
    inverse_root = sparse.diags_array(weights**-0.5)
    return sparse.csr_array(inverse_root @ matrix @ inverse_root)


@dataclass(frozen=True, eq=False)
class ConsistentMass:
    """M̃ has its spectrum in [`lowest`, 1]. With N = M̃^-½ the amplitudes are N⁻¹D^½u."""

    matrix: sparse.csr_array
    lumped: Reals
    lowest: float

    @cached_property
    def relative(self) -> sparse.csr_array:
        """M̃."""
        return scaled(self.matrix, self.lumped)

    def defect(self) -> sparse.csr_array:
        """E with M̃ = I − EᵀE, since D − M is the Laplacian of a graph."""
        edges = by_edges(sparse.csr_array(sparse.diags_array(self.lumped) - self.matrix))
        return sparse.csr_array(edges @ sparse.diags_array(self.lumped**-0.5))

    @property
    def degree(self) -> int:
        """The products with M̃ that `inverse_root` takes."""
        return math.ceil(18 / math.sqrt(self.lowest))

    def inverse_root(self, vectors: Array) -> Array:
        """N times vectors, by a Chebyshev series that is exact to rounding. It serves for norms and tests."""
        middle, reach = (1 + self.lowest) / 2, (1 - self.lowest) / 2
        series = Chebyshev.interpolate(lambda x: (middle + reach * x) ** -0.5, self.degree).coef
        later = following = np.zeros_like(vectors)
        for k in range(self.degree, -1, -1):  # Clenshaw's recurrence
            mapped = (self.relative @ following - middle * following) / reach
            later, following = following, series[k] * vectors + (2 if k else 1) * mapped - later
        return following

    def amplitudes(self, assembled: Array, box: Box, key: str) -> Samples:
        """N times an assembled vector."""
        if not assembled.any():
            return Samples.full(0.0, box, key)
        return Samples.product([Factor((0,), _Normalized(self, assembled))], box, key)


@dataclass(frozen=True, eq=False)
class _Normalized:
    """The entries of N·`assembled`. A circuit loads `assembled` and applies N by gates."""

    mass: ConsistentMass
    assembled: Array

    @cached_property
    def _values(self) -> Array:
        return self.mass.inverse_root(self.assembled)

    def __call__(self, indices: Indices) -> Array:
        return np.asarray(self._values[indices])


def as_assembled(samples: Samples) -> tuple[ConsistentMass, Samples] | None:
    """M̃ and the vector b with samples = N·b, if they are a combination of `ConsistentMass.amplitudes`."""
    parts = [
        (term.weight, function)
        for term in samples.terms
        if len(term.factors) == 1 and isinstance(function := term.factors[0].function, _Normalized)
    ]
    if not parts or len(parts) < len(samples.terms):
        return None
    vector = np.sum([weight * part.assembled for weight, part in parts], axis=0)
    return parts[0][1].mass, Samples.of(vector, samples.box, samples.key)
