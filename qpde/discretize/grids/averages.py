"""The means of a problem's data over those cells of a grid in which it jumps or has a narrow pulse.

Every other cell keeps its point value. Sums and products are averaged part by part, so that they stay lazy.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from qpde._arrays import Indices, Reals
from qpde._errors import InputError, LimitError
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.partition import Partition, region_of
from qpde.discretize.grids.quadrature import ARITHMETIC, MOST_AXES, ORDER, Mean, integrand, timeless
from qpde.discretize.grids.tables import table_means
from qpde.problems.data import Data
from qpde.problems.expression import Call, Expression, Number, call, is_condition, joined
from qpde.tensors.lines import Pieces
from qpde.tensors.samples import Samples
from qpde.tensors.separation import UndefinedPartError, axes_of
from qpde.tensors.subcell import Feature, factored, moment
from qpde.tensors.terms import Factor, groups
from qpde.tensors.thin import thin_in_formula


@dataclass(frozen=True)
class Cells(Partition):
    """The cells of a grid, over which data is averaged."""

    def averaged(
        self,
        data: Data,
        values: Samples,
        time: float = 0.0,
        mean: Mean = ARITHMETIC,
        side: tuple[int, int] | None = None,
    ) -> Samples:
        """The point `values` of the data, with means where needed. A `side` is an axis and an end."""
        if values.curves:  # means along a curve exist only as a table
            return values
        if data.table:
            return table_means(self, data.table, values, mean.power, mean.along, side and side[0])
        if (tree := self._tree(data, side)) is None:
            return values
        cells = self._weighted(tree, time, mean)
        if not (whole := integrand(cells, tree, time, mean)).is_needed:
            return values
        with suppress(UndefinedPartError, InputError):  # a part may be undefined where the whole is not
            return _split(cells, data, data.key, tree, moment(tree, time), mean).named(data.key)
        return whole.patched(values)

    def _weighted(self, tree: Expression, time: float, mean: Mean) -> "Cells":
        """These cells with the weights that a formula needs. A harmonic mean has none along its axis."""
        if mean.along is not None:
            return replace(self, radial=0) if mean.along == 0 else self
        thin = integrand(self, tree, time, mean).thin_axes
        return replace(self, hats=tuple(sorted(thin.difference(self.staggered))))

    def alters(self, data: Data, time: float, side: tuple[int, int] | None = None) -> bool:
        """Whether any cell takes a mean."""
        if (tree := self._tree(data, side)) is None:
            return False
        return integrand(self._weighted(tree, time, ARITHMETIC), tree, time).is_needed

    def thin_places(self, data: Data) -> dict[int, Indices]:
        """The nodes beside the thin features of a formula, by the axes across them."""
        if (tree := self._tree(data, None)) is None:
            return {}
        tree = timeless(tree)
        cells = self._weighted(tree, 0.0, ARITHMETIC)
        whole = integrand(cells, tree, 0.0)
        found = {r: marked.cells for r, marked in whole.marked.items() if r in cells.hats}
        if (point := whole.thin_point) is not None:
            found |= {
                r: np.rint([(point[r] - a.origin) / a.spacing])
                for r, a in enumerate(self.axes)
                if r in cells.hats
            }
        return found

    def layers(self, data: Data, r: int) -> tuple[Indices, Reals]:
        """The cells of axis r that hold a layer of a formula, and the cuts in them in spacings."""
        tree = self._tree(data, None)
        marked = integrand(self, tree, 0.0, Mean(along=r)).marked if tree else {}
        return marked.get(r, (np.zeros(0, np.int64), np.zeros(0)))

    def rough(self, tree: Expression, time: float, flux: bool) -> list[Feature]:
        """The features that no mean represents if they are thin: for a `flux`, all that are curved."""
        whole = integrand(self, tree, time)
        return [f for f in whole.unlisted if not whole.curved or (flux and len(axes_of(f.node)) > 1)]

    def diffusion(self, data: Data, values: Samples, power: int) -> Samples:
        """A diffusion's point values on the edges of one axis, with means where they are needed."""
        if (tree := self._tree(data, None)) is None:
            return self.averaged(data, values, mean=Mean(power, self.staggered[0]))
        curved = self.rough(tree, 0.0, flux=True)
        across = not curved or thin_in_formula(region_of(self.axes), tree, curved, 0.0) is None
        return self.averaged(data, values, mean=Mean(power, self.staggered[0], across))

    def _tree(self, data: Data, side: tuple[int, int] | None) -> Expression | None:
        fixed = side and (side[0], self.axes[side[0]].origin + side[1] * self.axes[side[0]].length)
        return factored(data.formula.tree, fixed) if data.formula else None


def integral(data: Data, axes: Sequence[Axis], side: tuple[int, int] | None, panels: int) -> complex:
    """The integral of a function over a grid's box or a side, by Gauss's rule on so many panels an axis."""
    coarse = tuple(Axis(panels, axis.length, axis.origin) for axis in axes)
    free = [r for r in range(len(axes)) if not side or r != side[0]]
    measure = math.prod(axes[r].length for r in free)
    if data.function is None:
        cells = Cells(coarse, tuple(range(len(axes))), everywhere=True)
        values = Samples.full(data.constant or 0.0, cells.points.box, data.key)
        if (tree := cells._tree(data, side)) is not None:
            values = _split(cells, data, data.key, tree, 0.0, ARITHMETIC)
        return values.sum() / values.box.size * measure
    _require_few(data.key, free)
    _, s, weights = Pieces.between(1, (np.zeros(panels, int), np.arange(panels) / panels)).rule(ORDER)
    shares = dict(zip(free, np.ix_(*[s] * len(free)), strict=True)) | dict([side] if side else [])
    total = data.evaluate([np.asarray(a.origin + a.length * shares[r]) for r, a in enumerate(axes)])
    for _ in free:
        total = total @ weights
    return complex(total) * measure


def _require_few(key: str, axes: Sequence[int]) -> None:
    if len(axes) > MOST_AXES:
        raise LimitError(f"{key}: it couples more than {MOST_AXES} axes, which is too many to integrate.")


@lru_cache(maxsize=256)
def _split(cells: Cells, data: Data, key: str, node: Expression, time: float, mean: Mean) -> Samples:
    """The means of a subtree, from those of its terms and factors where an identity allows it."""

    def part(subtree: Expression) -> Samples:
        return _split(cells, data, key, subtree, moment(subtree, time), mean)

    if not (whole := integrand(cells, node, time, mean)).is_needed:
        return cells.points.part(data, time, node)
    linear = mean.power == 1 and (mean.along is None or mean.along not in whole.varying)
    match node:
        case Call("+", (first, *rest)) if linear:
            return sum(map(part, rest), part(first))
        case Call("where", (test, Number(a), Number(b))) if linear and len(axes_of(test)) > 1:
            if is_condition(test) and (a == 0 or abs(a) > 1e-3 * abs(b)):
                return part(test) * (a - b) + b
    factors = list(_factors(node))
    rough = [Factor(axes_of(f), np.asarray) for f in factors if integrand(cells, f, time, mean).features]
    blocks = groups([Factor(axes_of(f), np.asarray) for f in factors] if cells.everywhere else rough)
    shared: dict[object, list[Expression]] = {}
    for i, factor in enumerate(factors):
        own = set(axes_of(factor))
        shared.setdefault(next((b for b in blocks if own and own <= set(b)), i), []).append(factor)
    if len(shared) > 1:
        first_part, *others = (part(joined("*", group)) for group in shared.values())
        return math.prod(others, start=first_part)
    if cells.everywhere:
        _require_few(key, axes_of(node))
        return whole.patched(Samples(cells.points.box, key=key))
    return whole.patched(cells.points.part(data, time, node))


def _factors(node: Expression) -> Iterator[Expression]:
    match node:
        case Call(name, parts) if name == "*" or (name == "and" and all(map(is_condition, parts))):
            yield from (factor for part in parts for factor in _factors(part))
        case Call("neg", (argument,)):
            yield from (Number(-1.0), *_factors(argument))
        case Call("/", (numerator, denominator)) if numerator != Number(1):
            yield from (*_factors(numerator), call("/", Number(1.0), denominator))
        case _:
            yield node
