"""Grid functions as lazy sums of products, f(j) = Σ_t w_t·Π_k f_tk(j), so that huge grids need no tables.

Here j is a multi-index in a `Box`, the w_t are numbers, and each factor f_tk depends on a few axes only.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import chain

import numpy as np

from qpde._arrays import Array, Indices
from qpde._limits import TABLE_ENTRIES
from qpde.tensors.box import Box
from qpde.tensors.curves import Curve, Region, Signs, regions
from qpde.tensors.resolution import Resolution
from qpde.tensors.sums import SMALL_TABLE, extremes, inner, rule_for
from qpde.tensors.switch import Switch, Terms, curves_of, given
from qpde.tensors.terms import Composition, Factor, Product, collect, groups, resolution_of


@dataclass(frozen=True, eq=False)
class Samples:
    """The real or complex tensor Σ `terms` on `box`. Messages call it `key`."""

    box: Box
    terms: tuple[Product, ...] = ()
    key: str = "data"
    _root: tuple[Product, ...] = ()
    """The terms of its square root, if it was made by squaring them."""

    @staticmethod
    def full(value: complex, box: Box, key: str = "data") -> "Samples":
        return Samples(box, collect([Product(value)]), key)

    @staticmethod
    def product(factors: Iterable[Factor], box: Box, key: str = "data") -> "Samples":
        factors = tuple(factors)
        weight = math.prod((factor({}).item() for factor in factors if not factor.axes), start=1.0)
        return Samples(box, collect([Product(weight, tuple(f for f in factors if f.axes))]), key)

    @staticmethod
    def of(array: Array, box: Box, key: str = "data") -> "Samples":
        """The tensor of a flat vector (axis 0 fastest) or of an array that broadcasts to the box's shape."""
        table = np.array(array, dtype=complex if np.iscomplexobj(array) else float)
        if table.shape == (box.size,):
            table = table.reshape(box.shape, order="F")
        table = np.broadcast_to(table, box.shape) if table.ndim < box.dimension else table
        if any(given not in (1, size) for given, size in zip(table.shape, box.shape, strict=True)):
            raise ValueError(f"an array of shape {table.shape} does not fit a box of shape {box.shape}")
        for r in range(box.dimension):
            if np.all(table == (first := table.take([0], axis=r))):
                table = first
        axes = tuple(r for r, size in enumerate(table.shape) if size > 1)
        if not axes:
            return Samples.full(table.item(), box, key)
        values = table.squeeze()

        def look_up(*indices: Indices) -> Array:
            return values[tuple(j - box.ranges[r].start for r, j in zip(axes, indices, strict=True))]

        factor = Factor(axes, look_up, lambda: Resolution(dict.fromkeys(axes)), resolved=True)
        return Samples.product([factor], box, key)

    @staticmethod
    def switched(
        curves: tuple[Curve, ...],
        piece: Callable[[Signs], "Samples"],
        box: Box,
        key: str = "data",
        notes: tuple[str, ...] = (),
    ) -> "Samples":
        """The tensor that is `piece(signs)` where the curves have those signs."""
        return Samples(box, Switch(curves, cache(lambda signs: piece(signs).terms)).terms(box, notes), key)

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        """The curves along which the tensor switches between pieces."""
        return curves_of(self.factors)

    def pieces(self) -> list[tuple[Region, "Samples"]]:
        """The regions between the `curves`, each with its values on the part of the box that it may reach."""
        parts = [(region, region.part_of(self.box)) for region in regions(self.curves)]
        return [
            (region, Samples(box, self._given(region.signs), self.key)) for region, box in parts if box.size
        ]

    def piecewise(
        self, operation: Callable[["Samples"], "Samples"], curves: tuple[Curve, ...] | None = None
    ) -> "Samples":
        """An operation on each piece, between the same curves or others that stand for them one by one."""
        result = cache(lambda terms: operation(self._with(terms)))
        curves = curves or self.curves
        return Samples.switched(
            curves, lambda signs: result(self._given(signs)), self.box, self.key, self.notes
        )

    def _given(self, signs: Signs) -> Terms:
        return given(self.terms, dict(zip(self.curves, signs, strict=True)))

    @cached_property
    def axes(self) -> tuple[int, ...]:
        """The axes that the values depend on."""
        return tuple(sorted({r for term in self.terms for r in term.axes}))

    @property
    def constant(self) -> complex | None:
        """The value, if it depends on no axis. It is a float if it is real."""
        return None if self.axes else sum((term.weight for term in self.terms), 0.0)

    @property
    def is_zero(self) -> bool:
        if vars(self).get("_norm"):  # a norm that is known spares the search for the peak
            return False
        return not self.terms or (bool(self._corner == 0) and not self.exceeds(0.0))

    @property
    def is_real(self) -> bool:
        """Whether the values have a real type."""
        return self._corner.dtype.kind != "c"

    @cached_property
    def _corner(self) -> Array:
        return self.evaluate({r: np.array([self.box.ranges[r][0]]) for r in self.axes})

    def __call__(self, *indices: Indices) -> Array:
        """The values at register values inside the box: one array an axis, broadcast together."""
        values = self.evaluate(dict(enumerate(map(np.asarray, indices))))
        return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, indices)))

    def evaluate(self, indices: Mapping[int, Indices]) -> Array:
        """The values at indices that are given by axis. Only the indices for `axes` are needed."""
        return np.asarray(sum((term(indices) for term in self.terms), 0.0))

    @property
    def fits_table(self) -> bool:
        return self.box.count(self.axes) <= TABLE_ENTRIES

    @property
    def is_sampled(self) -> bool:
        """Whether its extremes and sums come from panels and a search, rather than from every value."""
        return self.box.count(self.axes) > SMALL_TABLE

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term.factors))

    def resolution(self) -> Resolution:
        return resolution_of(self.factors, self.box)

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings for the report about what sampling may have missed."""
        return Resolution.union(factor.hints() for factor in self.factors).notes if self.is_sampled else ()

    def summands(self) -> list["Samples"]:
        """The finest split into a sum of tensors that share no axis. A constant is one of them."""
        constant = [term for term in self.terms if not term.axes]
        parts = [[t for t in self.terms if set(t.axes) & set(axes)] for axes in groups(self.terms)]
        return [self._with(terms) for terms in (constant, *parts) if terms]

    def table(self) -> Array:
        """The values, with size 1 along the axes that they do not depend on."""
        return np.array(self._single().table(self.box, self.key))

    def dense(self) -> Array:
        self.box.require_table(self.key)
        return np.full(self.box.shape, self.table())

    def flat(self) -> Array:
        """The values by increasing register index."""
        return self.dense().ravel(order="F")

    def merged(self) -> "Samples":
        """The same values as one term of at most one factor."""
        return self.map(np.asarray, smooth=True)

    def _merged(self) -> Product:
        return next(iter(self.merged().terms), Product(0.0))

    def within(self, axes: range) -> "Samples":
        """The tensor on a box of this run of axes alone. It must depend on no others."""

        @cache
        def moved(factor: Factor) -> Factor:
            own = tuple(r - axes.start for r in factor.axes)
            return Factor(own, factor.function, lambda: factor.resolution(self.box).renumbered(axes), True)

        box = Box(self.box.ranges[axes.start : axes.stop], self.box.qubits[axes.start : axes.stop])
        terms = tuple(Product(term.weight, tuple(map(moved, term.factors))) for term in self.terms)
        return Samples(box, terms, self.key)

    def profile(self, r: int) -> "Samples | None":
        """A function on axis r alone of which every line along that axis is a multiple, if one is known."""
        if len(self.terms) > 1 or not self.terms or (part := self.part([r])).axes not in ((), (r,)):
            return None
        return part.within(range(r, r + 1))

    def part(self, axes: Sequence[int]) -> "Samples":
        """The factors of a single term that touch `axes`, without its weight."""
        (term,) = self.terms
        return self._with([term.part(axes)])

    def _with(self, terms: Iterable[Product]) -> "Samples":
        return Samples(self.box, collect(terms), self.key)

    def _terms_of(self, other: "Samples | complex") -> tuple[Product, ...]:
        if not isinstance(other, Samples):
            return (Product(other),)
        if other.box != self.box:
            raise ValueError(f"{self.key} and {other.key} lie on different boxes")
        return other.terms

    def __add__(self, other: "Samples | complex") -> "Samples":
        return self._with(self.terms + self._terms_of(other))

    def __mul__(self, other: "Samples | complex") -> "Samples":
        right = self._terms_of(other)
        return self._with(
            Product(s.weight * t.weight, s.factors + t.factors) for s in self.terms for t in right
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Samples":
        return self * -1.0

    def __sub__(self, other: "Samples | complex") -> "Samples":
        return self + -other

    def __rsub__(self, other: float) -> "Samples":
        return -self + other

    def map(self, function: Callable[[Array], Array], smooth: bool = False) -> "Samples":
        """An elementwise function of the values, as a single factor. A `smooth` one needs no new panels."""
        if not self.axes:
            return Samples.full(np.asarray(function(np.asarray(self.constant))).item(), self.box, self.key)
        if self.curves:
            return self.piecewise(lambda piece: piece.map(function, smooth))

        def mapped(*indices: Indices) -> Array:
            return function(self.evaluate(dict(zip(self.axes, indices, strict=True))))

        factor = Factor(self.axes, mapped, self.resolution, smooth, lambda: self.composition(function))
        return Samples.product([factor], self.box, self.key)

    def squared(self) -> "Samples":
        """The square. On a huge grid it stays a sum of products, and remembers a nonnegative root."""
        return self._squared

    @cached_property
    def _squared(self) -> "Samples":
        if self.fits_table:
            return self.map(np.square) if len(self.terms) > 1 else self * self
        return replace(self * self, _root=self.terms if self.bounds()[0] >= 0 else ())

    def sqrt(self) -> "Samples":
        """The root of real values. Those that rounding has made negative count as zero."""
        return self._sqrt

    @cached_property
    def _sqrt(self) -> "Samples":
        if self._root:
            return self._with(self._root)
        return self.map(lambda values: np.sqrt(np.maximum(values, 0)))

    def composition(self, function: Callable[[Array], Array]) -> Composition:
        """`function` of the values as g(s), with as much as can be moved from s into g."""
        if len(self.factors) > 1 or not self.factors or (known := self.factors[0].composition()) is None:
            return Composition(function, self.terms)
        powers = [(term.weight, len(term.factors)) for term in self.terms]

        def outer(s: Array) -> Array:
            return function(np.asarray(sum(weight * known.outer(s) ** n for weight, n in powers)))

        return Composition(outer, known.terms)

    def along(self, axis: int, stencil: Callable[[Callable[[Indices], Array], Indices], Array]) -> "Samples":
        """A linear map along one axis: `stencil(u, j)` is the new value at j, given the old values u(·)."""

        def mapped(term: Product) -> Product:
            part = term.part([axis])
            axes = part.axes or (axis,)

            def function(*indices: Indices) -> Array:
                at = dict(zip(axes, indices, strict=True))
                return stencil(lambda j: part(at | {axis: j}), at[axis])

            def hints() -> Resolution:
                return resolution_of(part.factors, self.box).spread(axis, self.box.ranges[axis])

            others = (factor for factor in term.factors if axis not in factor.axes)
            return Product(term.weight, (*others, Factor(axes, function, hints, resolved=True)))

        return self._with(mapped(term) for term in self.terms)

    def at(self, axis: int, index: int) -> "Samples":
        """The slice at one register value of `axis`, extended as a constant along that axis."""
        if self.curves and len(set(self.axes) - {axis}) > 1:
            curves = tuple(curve.at(axis, index) for curve in self.curves)
            return self.piecewise(lambda piece: piece.at(axis, index), curves)

        def sliced(term: Product) -> Product:
            part, fixed = term.part([axis]), {axis: np.array(index)}
            axes = tuple(r for r in part.axes if r != axis)
            others = tuple(factor for factor in term.factors if axis not in factor.axes)
            if not axes:
                return Product(term.weight * part(fixed).item(), others)
            factor = Factor(
                axes,
                lambda *indices: part(dict(zip(axes, indices, strict=True)) | fixed),
                lambda: resolution_of(part.factors, self.box).without(axis),
            )
            return Product(term.weight, (*others, factor))

        return self._with(sliced(term) for term in self.terms)

    def on(self, box: Box) -> "Samples":
        """The same function of the register values, on another box."""
        return replace(self, box=box)

    def named(self, key: str) -> "Samples":
        return replace(self, key=key)

    def bounds(self) -> tuple[float, float]:
        """The least and the greatest of real values: exact for a small table, else found by a search."""
        return self._bounds

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        if self.is_sampled and self.curves:
            return self._bounds_by_region()
        if self.is_sampled and (ends := self._monotone_bounds()):
            return ends
        ends_by_part = [extremes(part._single(), self.box, self.key) for part in self.summands()]
        return math.fsum(low for low, _ in ends_by_part), math.fsum(high for _, high in ends_by_part)

    def _bounds_by_region(self) -> tuple[float, float]:
        """The bounds from a value of each piece, however thin its region, and from samples if one varies."""
        pieces = self.pieces()
        further = [0] * (self.box.dimension - len(self.curves[0].cells))
        values = [float(piece(*piece.box.nearest((*r.witness, *further))).real) for r, piece in pieces]
        if any(piece.axes for _, piece in pieces):
            values += extremes(self._single(), self.box, self.key)
        return min(values), max(values)

    def _monotone_bounds(self) -> tuple[float, float] | None:
        """The bounds of g(s) from those of s, if g is strictly monotone between them."""
        if len(self.factors) > 1 or self.factors[0].composition() is None:
            return None
        function, terms = self.composition(np.real)
        if not (argument := Samples(self.box, terms, self.key)).is_real:
            return None
        with np.errstate(all="ignore"):  # s need not take the values in between
            values = function(np.linspace(*argument.bounds(), 4097))
            steps = np.diff(values)
        if np.isfinite(values).all() and (np.all(steps > 0) or np.all(steps < 0)):
            return float(values.min()), float(values.max())
        return None

    def _single(self) -> Product:
        return self.terms[0] if len(self.terms) == 1 else self._merged()

    def peak(self) -> float:
        """The greatest modulus."""
        if self.is_real:
            return max(abs(bound) for bound in self.bounds())
        return extremes(self._single(), self.box, self.key, np.abs)[1]

    def exceeds(self, level: float) -> bool:
        """Whether the peak lies above a level. On a huge grid a few values mostly spare its search."""
        if self.is_sampled and not self.curves:
            rule, resolution = rule_for(self.factors, self.axes, self.box, self.key)
            points = {r: rule[r].nodes[picks] for r, picks in resolution.points(rule, 64).items()}
            if abs(self.evaluate(points)).max() > level:
                return True
        return self.peak() > level

    def inner(self, other: "Samples") -> complex:
        """The inner product Σ conj(self)·other. It is a float if both are real."""
        return self.inners([other])[0]

    def inners(self, others: Sequence["Samples"]) -> list[complex]:
        """`inner` with each of `others`, evaluating the factors that they share only once."""
        rights = [self._terms_of(other) for other in others]
        axes = sorted(set(self.axes).union(*(other.axes for other in others)))
        if self.box.count(axes) <= SMALL_TABLE:
            nodes = {r: self.box.along(r, axes) for r in axes}
            own = self.evaluate(nodes)
            products = (own.conj() * (own if other is self else other.evaluate(nodes)) for other in others)
            return [part.sum().item() * (self.box.size / max(part.size, 1)) for part in products]
        sums = inner(self.terms, [term for right in rights for term in right], self.box, self.key).sum(axis=0)
        starts = np.cumsum([len(right) for right in rights[:-1]], dtype=int)
        return [part.sum().item() for part in np.split(sums, starts)]

    def norm(self) -> float:
        return self._norm

    @cached_property
    def _norm(self) -> float:
        with np.errstate(all="ignore"):
            square = self.inner(self).real
        if 1e-280 < square < 1e280 or (peak := self.peak()) < 1e-300:
            return math.sqrt(max(square, 0.0))
        scaled = self.map(lambda values: values / peak) if self.fits_table else self * (1 / peak)
        return peak * math.sqrt(max(scaled.inner(scaled).real, 0.0))

    def sum(self) -> complex:
        return Samples.full(1.0, self.box, self.key).inner(self)


def gram_matrix(vectors: Sequence[Samples]) -> Array:
    """The inner products of all pairs of some tensors. A product that several of them hold is summed once."""
    first = vectors[0]
    if first.box.count({r for vector in vectors for r in vector.axes}) <= SMALL_TABLE:
        return np.array([vector.inners(vectors) for vector in vectors])
    weights = [{term.factors: term.weight for term in vector.terms} for vector in vectors]
    products = [Product(1.0, factors) for factors in dict.fromkeys(chain(*weights))]
    matrix = np.array([[own.get(product.factors, 0.0) for product in products] for own in weights])
    return np.asarray(matrix.conj() @ inner(products, products, first.box, first.key) @ matrix.T)
