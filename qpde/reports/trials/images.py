"""The images K†φ of trial functions, made orthonormal.

A function that misses a flux condition, on a side or between two materials, has a spike in its image whose
norm grows as h^-½. So the combinations that count are those that meet all such conditions, and no condition
has to be built into the functions.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qpde._arrays import Array, Reals
from qpde.tensors.samples import Samples

MARGIN = 0.99
"""The factor on a bound that covers the error of Gauss's rule."""

_CANCELLED = 1e-12
"""The share of their own squares that covers the rounding in a sum of products of images."""
_LIGHTEST = 1e-10
"""A combination with less than this share of the greatest squared norm is mostly rounding."""
_NOVEL = 1e-3
"""A vector joins a basis if at least this share of it lies outside the span."""


class Subspace(NamedTuple):
    """Some orthonormal combinations of the functions of `Images`, whose `coefficients` are columns.

    Attributes:
        gram: By p, a, q and b, the product of part p of combination a with part q of combination b.
        rate: The greatest ratio of the images' norm to ‖wφ‖.
    """

    coefficients: Array
    gram: Array
    rate: float


class Images(ABC):
    """Trial functions φ whose images are orthonormal. They are combinations of some plain functions.

    Attributes:
        admissible: As columns, the combinations that may be used.
        unsampled: For each operator, rows that bound what its part lacks, such as its rounding.
    """

    admissible: Reals
    unsampled: list[Reals]

    @abstractmethod
    def plain_overlaps(self, vector: Samples) -> Array:
        """⟨φ, w·vector⟩ for each plain function."""

    @abstractmethod
    def parts(self) -> Iterator[list[Array]]:
        """For one set of nodes after another, the parts of the plain functions, which each have a column.

        They are the amplitudes of w̄φ, of the image under each operator, and of σw̄φ if there is a damping σ.
        """

    def overlaps(self, vector: Samples) -> Array:
        """⟨φ, w·vector⟩ for each function."""
        return np.asarray(self.plain_overlaps(vector) @ self._orthonormal.conj())

    def least_solution(self, load: Samples) -> float:
        """A lower bound on ‖y‖ for Ky = w·load, by Bessel's inequality."""
        return MARGIN * float(linalg.norm(self.overlaps(load)))

    @cached_property
    def _orthonormal(self) -> Array:
        factor: Array = np.vstack(self.unsampled)
        for _, *images in self.parts():
            factor = triangle(np.vstack([factor, *images[: len(self.unsampled)]]))
        return orthonormalized(self.admissible, triangle(factor @ self.admissible))

    def subspace(self, most: int, seeds: Array) -> Subspace:
        """At most so many combinations, for data whose `overlaps` are the rows of `seeds`."""
        plain = self._orthonormal
        pairs = ((weighted @ plain, image @ plain) for weighted, image, *_ in self.parts())
        masses, inverse = np.sum([(gram(own), image.conj().T @ own) for own, image in pairs], axis=0)
        squares, vectors = np.linalg.eigh(masses)
        vectors = vectors[:, squares > _LIGHTEST * squares[-1]][:, ::-1]  # the smoothest come first
        if vectors.shape[1] > most:
            inverse = vectors.conj().T @ inverse @ vectors
            vectors = vectors @ _reached(inverse, seeds @ vectors.conj(), most)
        chosen, count = plain @ vectors, vectors.shape[1]
        total = np.sum([gram(np.hstack([part @ chosen for part in parts])) for parts in self.parts()], axis=0)
        total += _CANCELLED * np.diag(np.diag(total))
        blocks = total.reshape(-1, count, len(total) // count, count)
        for k, rows in enumerate(self.unsampled, start=1):
            blocks[k, :, k] += gram(rows @ chosen)
        return Subspace(vectors, blocks, np.linalg.eigvalsh(blocks[0, :, 0])[0] ** -0.5)


def _reached(inverse: Array, seeds: Array, count: int) -> Array:
    """So many orthonormal columns. Up to half span a Krylov space, and the first unit vectors give the rest.

    That space grows from the `seeds` by the projected `inverse` of K† and by its adjoint. So it leaves out
    the fields and the kernel that the data does not excite.
    """
    basis: Array = np.zeros((len(inverse), 0))
    reached, units = deque(seeds), iter(np.eye(len(inverse)))
    while basis.shape[1] < count:
        is_reached = bool(reached) and 2 * basis.shape[1] < count
        vector = reached.popleft() if is_reached else next(units)
        new = vector - basis @ (basis.conj().T @ vector)
        if linalg.norm(new) > _NOVEL * linalg.norm(vector):
            new -= basis @ (basis.conj().T @ new)
            basis = np.column_stack([basis, new / linalg.norm(new)])
            reached += [inverse @ basis[:, -1], inverse.conj().T @ basis[:, -1]] if is_reached else []
    return basis


def orthonormalized(columns: Reals, factor: Array) -> Array:
    """The orthonormal combinations of some columns whose Gram matrix is R†R.

    R may be nearly singular. Then only a solve of RX = 1, and not of XR = 1, leaves RX close to 1.
    """
    return np.asarray(columns @ linalg.solve_triangular(factor, np.eye(len(factor))))


def gram(rows: Array) -> Array:
    return np.asarray(rows.conj().T @ rows)


def triangle(rows: Array) -> Array:
    """The triangular R for which R†R is the Gram matrix of the columns."""
    return np.asarray(np.linalg.qr(rows, mode="r"))
