"""The images K†φ of trial functions, made orthonormal.

A function that misses a flux condition, on a side or between two materials, has a spike in its image whose
norm grows as h^-½. So the combinations that count are those that meet all such conditions, and no condition
has to be built into the functions.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qpde._arrays import Array, Indices, Reals
from qpde._errors import LimitError
from qpde._memo import memoized
from qpde.discretize.operator import Operator
from qpde.discretize.stencils.stencil import Offset, along
from qpde.reports.trials.operator_forms import OperatorForms
from qpde.reports.trials.space import TrialSpace, trial_spaces
from qpde.tensors.samples import Samples
from qpde.tensors.sums import size

_MOST_ENTRIES = 1 << 23
"""The limit on the values of all images at the nodes of the rule. So many take about a second."""
_SLAB = 1 << 11
_ROUNDING = 1e-14
_CANCELLED = 1e-12
"""The share of their own squares that covers the rounding in a sum of products of images."""
_LIGHTEST = 1e-10
"""A combination with less than this share of the greatest squared norm is mostly rounding."""

Places = Sequence[Indices]
"""Some nodes of the rule, as one array of their positions in it for each axis."""


class Smoothest(NamedTuple):
    """Some combinations of the functions of a `space`, whose `coefficients` are columns.

    Attributes:
        gram: By p, a, q and b, the product of part p of combination a with part q of combination b. The parts
            are w̄φ and the images under each operator.
        rate: The greatest ratio of the images' norm to ‖wφ‖.
    """

    space: TrialSpace
    coefficients: Array
    gram: Array
    rate: float

    def overlaps(self, vector: Samples) -> Array:
        """⟨φ, w·vector⟩ for each combination."""
        return np.asarray(self.space.overlaps(vector) @ self.coefficients.conj())


class Images:
    """The images of the functions of a `space`, under its operator and under each of its drives.

    Attributes:
        orthonormal: The coefficients of combinations whose images are orthonormal, as columns.
    """

    def __init__(self, space: TrialSpace) -> None:
        self.space = space
        self._all_forms = [space.forms, *space.forms.drives]
        self._bounds = [np.vstack(list(self._unsampled(forms))) for forms in self._all_forms]
        factor: Array = np.vstack(self._bounds)
        for places in self._slabs():
            factor = _triangle(np.vstack([factor, *self._images(places)]))
        self.orthonormal = space.orthonormalized(_triangle(factor @ space.admissible))

    @memoized
    def smoothest(self, most: int) -> Smoothest:
        """At most so many combinations, whose images are the least beside their own norms."""
        masses = [_gram(self._weighted(places) @ self.orthonormal) for places in self._slabs()]
        squares, vectors = np.linalg.eigh(np.sum(masses, axis=0))
        count = min(most, int(np.count_nonzero(squares > _LIGHTEST * squares[-1])))
        coefficients = self.orthonormal @ vectors[:, -count:]
        gram = linalg.block_diag(
            np.zeros((count, count)), *(_gram(rows @ coefficients) for rows in self._bounds)
        )
        for places in self._slabs():
            parts = [self._weighted(places), *self._images(places)]
            gram = gram + _gram(np.hstack([part @ coefficients for part in parts]))
        gram += _CANCELLED * np.diag(np.diag(gram))
        shape = (1 + len(self._all_forms), count)
        return Smoothest(self.space, coefficients, gram.reshape(*shape, *shape), squares[-count] ** -0.5)

    def _slabs(self) -> Iterator[Places]:
        shape = [len(masses) for masses in self.space.masses]
        for start in range(0, math.prod(shape), _SLAB):
            yield np.unravel_index(np.arange(start, min(start + _SLAB, math.prod(shape))), shape)

    def _nodes(self, places: Places) -> list[Indices]:
        return [self.space.rule[r].nodes[k] for r, k in enumerate(places)]

    def _images(self, places: Places) -> list[Array]:
        return [self._amplitudes(places, forms.adjoint(self._nodes(places))) for forms in self._all_forms]

    def _weighted(self, places: Places) -> Array:
        return self._amplitudes(places, self.space.forms.mass(self._nodes(places)))

    def _amplitudes(self, places: Places, terms: dict[Offset, Array]) -> Array:
        """A sum of repeated differences. The rows are nodes and fields, and the columns are functions."""
        space, count = self.space, len(places[0])
        roots = np.sqrt(np.prod([masses[k] for masses, k in zip(space.masses, places, strict=True)], axis=0))
        weights = (
            np.stack(list(terms.values()), axis=-1).reshape(count, -1, len(terms)) * roots[:, None, None]
        )
        tables = [table[k] for table, k in zip(space.differences, places, strict=True)]
        return np.asarray(weights @ _repeated(tables, list(terms))).reshape(-1, space.count)

    def _unsampled(self, forms: OperatorForms) -> Iterator[Reals]:
        """Rows that bound what the sampled images lack: their rounding, and their spikes along curves."""
        axes = forms.axes
        links = [forms.diffusion_range(r)[1] / a.spacing**2 for r, a in enumerate(axes)]
        terms = [link / axis.cells for link, axis in zip(links, axes, strict=True)]
        terms += [link.peak() for r in range(len(axes)) for link in forms.links_along(r)]
        noise = _ROUNDING * sum(terms) * math.sqrt(math.prod(axis.length for axis in axes))
        yield noise * np.eye(self.space.count)
        for curve in dict.fromkeys(curve for line in forms.stiffness for a in line for curve in a.curves):
            points, nodes = curve.samples()
            tables = [line.differences(j) for line, j in zip(self.space.lines, points, strict=True)]
            root = math.sqrt(nodes * math.prod(axis.spacing for axis in axes))
            for r, link in enumerate(links):
                slopes = _triangle(_repeated(tables, [along(axes, r, 1)])[:, 0])
                yield np.kron(np.eye(forms.operator.components), slopes) * (2 * link * root)


def _gram(rows: Array) -> Array:
    return np.asarray(rows.conj().T @ rows)


def _triangle(rows: Array) -> Array:
    """The triangular R for which R†R is the Gram matrix of the columns."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _repeated(tables: Sequence[Reals], steps: Sequence[Offset]) -> Reals:
    """The repeated differences of all products, by node, by entry of `steps` and by function."""
    found = np.ones((len(tables[0]), len(steps), 1))
    for table, own in zip(tables, np.transpose(steps), strict=True):
        found = (found[..., None] * table[:, own, None]).reshape(*found.shape[:2], -1)
    return found


@memoized
def images_of(operator: Operator, shift: float = 0.0, *drives: Operator) -> Images:
    """The images of the richest space that takes little work."""
    for space in trial_spaces(operator, shift, drives):
        if operator.components * size(space.rule) * space.count <= _MOST_ENTRIES:
            return Images(space)
    raise LimitError("the coefficients have too many pieces for a few trial functions")
