"""The images K†φ of trial functions, made orthonormal.

A function that misses a flux condition, on a side or between two materials, has a spike in its image whose
norm grows as h^-½. So the combinations that count are those that meet all such conditions, and no condition
has to be built into the functions.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde._errors import LimitError
from qpde._memo import memoized
from qpde.discretize.operator import Operator
from qpde.discretize.stencils.stencil import Offset, along
from qpde.reports.trials.space import TrialSpace, trial_spaces
from qpde.tensors.sums import size

_MOST_ENTRIES = 1 << 23
"""The limit on the values of all images at the nodes of the rule. So many take about a second."""
_SLAB = 1 << 11
_ROUNDING = 1e-14

Places = Sequence[Indices]
"""Some nodes of the rule, as one array of their positions in it for each axis."""


class Images:
    """The images of the functions of a `space`.

    Attributes:
        orthonormal: The coefficients of combinations whose images are orthonormal, as columns.
    """

    def __init__(self, space: TrialSpace) -> None:
        self.space = space
        factor: Array = np.vstack(list(self._unsampled()))
        for places in self._slabs():
            factor = _triangle(np.vstack([factor, self._images(places)]))
        self.orthonormal = space.orthonormalized(_triangle(factor @ space.admissible))

    @cached_property
    def gram_matrices(self) -> tuple[Reals, Reals]:
        """⟨K†φ, wψ⟩ and ⟨wφ, wψ⟩ between the `orthonormal` combinations, for a real K with the weight w."""
        mixed = mass = np.zeros(())
        for places in self._slabs():
            weighted = self._weighted(places)
            mixed = mixed + self._images(places).T @ weighted
            mass = mass + weighted.T @ weighted
        return self.orthonormal.T @ mixed @ self.orthonormal, self.orthonormal.T @ mass @ self.orthonormal

    def _slabs(self) -> Iterator[Places]:
        shape = [len(masses) for masses in self.space.masses]
        for start in range(0, math.prod(shape), _SLAB):
            yield np.unravel_index(np.arange(start, min(start + _SLAB, math.prod(shape))), shape)

    def _nodes(self, places: Places) -> list[Indices]:
        return [self.space.rule[r].nodes[k] for r, k in enumerate(places)]

    def _images(self, places: Places) -> Array:
        return self._amplitudes(places, self.space.forms.adjoint(self._nodes(places)))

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

    def _unsampled(self) -> Iterator[Reals]:
        """Rows that bound what the sampled images lack: their rounding, and their spikes along curves."""
        forms, axes = self.space.forms, self.space.forms.axes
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
def images_of(operator: Operator, shift: float = 0.0) -> Images:
    """The images of the richest space that takes little work."""
    for space in trial_spaces(operator, shift):
        if operator.components * size(space.rule) * space.count <= _MOST_ENTRIES:
            return Images(space)
    raise LimitError("the coefficients have too many pieces for a few trial functions")
