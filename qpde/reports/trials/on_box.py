"""The images of the trial functions on a box of any size, at the nodes of Gauss's rule."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde._errors import LimitError
from qpde.discretize.stencils.stencil import Offset, along
from qpde.reports.trials.images import Images, triangle
from qpde.reports.trials.operator_forms import OperatorForms
from qpde.reports.trials.space import TrialSpace, trial_spaces
from qpde.reports.trials.terms import Terms
from qpde.tensors.samples import Samples
from qpde.tensors.sums import size

_MOST_ENTRIES = 1 << 23
"""The limit on the values of all images at the nodes of the rule. So many take about a second."""
_SLAB = 1 << 11
_ROUNDING = 1e-14

Places = Sequence[Indices]
"""Some nodes of the rule, as one array of their positions in it for each axis."""


class BoxImages(Images):
    """The images of the richest space that takes little work."""

    def __init__(self, terms: Terms) -> None:
        forms = OperatorForms(terms)
        self._space = space = _richest(forms)
        self.admissible = space.admissible
        if not self.admissible.size:
            raise LimitError("no piece of the box is clear of the wall")
        self.unsampled = [np.vstack(list(self._unsampled(each))) for each in (forms, *forms.drives)]

    def plain_overlaps(self, vector: Samples) -> Array:
        return self._space.overlaps(vector)

    def parts(self) -> Iterator[list[Array]]:
        forms, shape = self._space.forms, [len(masses) for masses in self._space.masses]
        for start in range(0, math.prod(shape), _SLAB):
            places = np.unravel_index(np.arange(start, min(start + _SLAB, math.prod(shape))), shape)
            nodes = [self._space.rule[r].nodes[k] for r, k in enumerate(places)]
            sums = [forms.diagonal(forms.weight, nodes)]
            sums += [each.adjoint(nodes) for each in (forms, *forms.drives)]
            if forms.damping:
                sums.append(forms.diagonal(forms.weight * forms.damping, nodes))
            yield [self._amplitudes(places, terms) for terms in sums]

    def _amplitudes(self, places: Places, terms: dict[Offset, Array]) -> Array:
        """A sum of repeated differences. The rows are nodes and fields, and the columns are functions."""
        space, count = self._space, len(places[0])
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
        yield noise * np.eye(self._space.count)
        for curve in forms.curves:
            points, nodes = curve.samples()
            tables = [line.differences(j) for line, j in zip(self._space.lines, points, strict=True)]
            root = math.sqrt(nodes * math.prod(axis.spacing for axis in axes))
            for r, link in enumerate(links):
                slopes = triangle(_repeated(tables, [along(axes, r, 1)])[:, 0])
                yield np.kron(np.eye(forms.operator.components), slopes) * (2 * link * root)


def _richest(forms: OperatorForms) -> TrialSpace:
    for space in trial_spaces(forms):
        if forms.operator.components * size(space.rule) * space.count <= _MOST_ENTRIES:
            return space
    raise LimitError("the coefficients have too many pieces for a few trial functions")


def _repeated(tables: Sequence[Reals], steps: Sequence[Offset]) -> Reals:
    """The repeated differences of all products, by node, by entry of `steps` and by function."""
    found = np.ones((len(tables[0]), len(steps), 1))
    for table, own in zip(tables, np.transpose(steps), strict=True):
        found = (found[..., None] * table[:, own, None]).reshape(*found.shape[:2], -1)
    return found
