"""Difference operators on a grid, with any offsets and with lazy coefficients that may be complex."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from itertools import product
from operator import add, mul
from typing import TypeVar

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Indices
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.faces import Faces, Rates, Walls, faces_of
from qpde.discretize.grids.sampling import line, unknowns
from qpde.discretize.grids.shaped import ThreePoint
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.meshes.eigenpairs import lowest_estimate
from qpde.discretize.values import ROUNDING
from qpde.tensors.samples import Samples

Key = TypeVar("Key")
Offset = tuple[int, ...]
"""A step along each axis."""


def along(axes: Sequence[Axis], r: int, step: int) -> Offset:
    """The offset that takes a step along axis r alone."""
    return tuple(step * (s == r) for s in range(len(axes)))


@dataclass(frozen=True, eq=False)
class Stencil:
    """(Lu)[j] = diagonal[j]·u[j] + Σ_o links[o][j]·u[j + o] on nodal values, with u = 0 off the unknowns.

    The mass M is that of the trapezoid rule, times the `volume` if there is one. Adjoints are those of M,
    and `terms` and `matrix` give M^½LM^-½, which acts on amplitudes.
    `level` is what the constant function has become after a change of variables.

    With a `mask` P of zeros and ones, the matrix and the circuit are those of PLP. The bounds are those of L.
    The `walls` are further terms of the diagonal. They stay apart, so that each tests only its own curves.
    """

    axes: tuple[Axis, ...]
    diagonal: Samples
    links: Mapping[Offset, Samples]
    level: Samples | None = None
    volume: Samples | None = None
    mask: Samples | None = None
    walls: Walls = field(default_factory=dict)

    def link(self, r: int, step: int) -> Samples:
        return self.links[along(self.axes, r, step)]

    def __add__(self, other: "Stencil") -> "Stencil":
        return Stencil(
            self.axes,
            self.diagonal + other.diagonal,
            _summed(self.links, other.links),
            volume=self.volume or other.volume,
            mask=self.mask or other.mask,
            walls=_summed(self.walls, other.walls),
        )

    def __mul__(self, factor: complex | Samples) -> "Stencil":
        """The operator with each row multiplied by the factor there."""
        scaled = self._with(self.diagonal * factor, {o: c * factor for o, c in self.links.items()})
        return replace(scaled, walls={pattern: c * factor for pattern, c in self.walls.items()})

    def __matmul__(self, other: "Stencil") -> "Stencil":
        """The operator that applies `other` first."""
        zero = (0,) * len(self.axes)
        terms: dict[Offset, Samples] = {}
        first, second = ({zero: part.diagonal, **part.links} for part in (self, other))
        for (step, outer), (further, inner) in product(first.items(), second.items()):
            offset, term = tuple(map(add, step, further)), outer * shifted(inner, self.axes, step)
            if any(a and b for a, b in zip(step, further, strict=True)):  # it may come back from past a side
                term *= inside(self.axes, step)
            terms[offset] = terms[offset] + term if offset in terms else term
        return other._with(terms.pop(zero), terms)

    def _with(self, diagonal: Samples, links: Mapping[Offset, Samples]) -> "Stencil":
        return replace(self, diagonal=diagonal, links=links, level=None)

    def plus(self, diagonal: float | Samples) -> "Stencil":
        return self._with(self.diagonal + diagonal, self.links)

    @property
    def is_real(self) -> bool:
        return all(values.is_real for values in (self.diagonal, *self.links.values(), *self.walls.values()))

    @cached_property
    def _real_diagonal(self) -> Samples:
        return self.diagonal if self.diagonal.is_real else self.diagonal.map(np.real, smooth=True)

    @property
    def middle(self) -> float:
        """The middle of the range of the diagonal's real part."""
        return sum(self._real_diagonal.bounds()) / 2

    @cached_property
    def adjoint(self) -> "Stencil":
        opposite = {tuple(-step for step in o): conjugate(values) for o, values in self.links.items()}
        links = {
            o: shifted(values, self.axes, o) * self._mass_ratio(o, 1.0) for o, values in opposite.items()
        }
        walls = {pattern: conjugate(values) for pattern, values in self.walls.items()}
        return replace(self._with(conjugate(self.diagonal), links), walls=walls)

    @cached_property
    def symmetric(self) -> "Stencil":
        """The Hermitian part (L + L†)/2."""
        return (self + self.adjoint) * 0.5

    @cached_property
    def skew(self) -> "Stencil":
        return self + self.symmetric * -1.0

    @property
    def is_skew(self) -> bool:
        return self.symmetric.size <= ROUNDING * self.size

    def similar(self, weight: Samples) -> "Stencil":
        """W⁻¹LW for a positive diagonal W."""
        inverse = weight.map(np.reciprocal)
        links = {
            o: values * inverse * shifted(weight, self.axes, o) if any(o[r] for r in weight.axes) else values
            for o, values in self.links.items()
        }
        return replace(self, links=links, level=inverse)

    def __call__(self, u: Samples) -> Samples:
        moved = (values * shifted(u, self.axes, o) * inside(self.axes, o) for o, values in self.links.items())
        return sum(moved, self.diagonal * u)

    @cached_property
    def size(self) -> float:
        """The sum of the greatest coefficients, which bounds the norm."""
        return sum(values.peak() for values in self.terms().values()) + self._at_walls

    @property
    def _at_walls(self) -> float:
        return sum(pattern.peak() * values.peak() for pattern, values in self.walls.items())

    @cached_property
    def lowest(self) -> float:
        """Gershgorin's lower bound on the eigenvalues of (L + L†)/2. For upwinding it is −½·max div β."""
        total = self._real_diagonal
        scaled = self.symmetric if self.level is None else self.symmetric.similar(self.level)
        for offset, values in scaled.links.items():
            low, high = values.bounds() if values.is_real else (-1, 1)
            modulus = (
                values.map(np.abs, smooth=True) if low < 0 < high else values * (-1.0 if low < 0 else 1.0)
            )
            ends = any(step and (r in values.axes or self.axes[r].is_free) for r, step in enumerate(offset))
            total -= modulus * (inside(self.axes, offset) if ends else 1.0)
        return total.bounds()[0] - self._at_walls

    def estimated_lowest(self) -> float | None:
        """The least eigenvalue of (L + L†)/2 by a classical iteration, if that converges."""
        matrix = self.symmetric.matrix()
        if not self.is_real:
            matrix = sparse.block_array([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])
        unit = sparse.eye_array(matrix.shape[0], format="csr")
        for shift in self.size * np.geomspace(1e-8, 1, 9):
            if found := lowest_estimate(sparse.csr_array(matrix + shift * unit), unit):
                return float(found.value - found.residual - shift)
        return None

    def terms(self) -> dict[Offset, Samples]:
        """The coefficients on amplitudes, by offset."""
        links = {o: values * self._mass_ratio(o, -0.5) for o, values in self.links.items()}
        return {(0,) * len(self.axes): self.diagonal} | links

    def matrix(self) -> sparse.csr_array:
        whole = sparse_matrix(self.axes, self.terms())
        if self.mask is None:
            return whole
        for pattern, values in self.walls.items():
            whole = whole + sparse.diags_array(pattern.on(values.box).flat() * values.flat(), format="csr")
        mask = sparse.diags_array(self.mask.flat())
        return sparse.csr_array(mask @ whole @ mask)

    def _mass_ratio(self, offset: Offset, power: float) -> Samples | float:
        """The neighbour's mass over the node's own, to a power."""

        def ratio(axis: Axis, step: int, j: Indices) -> Array:
            return (axis.mass(_moved(axis, step, j)) / axis.mass(j)) ** power

        steps = enumerate(zip(self.axes, offset, strict=True))
        ratios = [line(self.axes, r, partial(ratio, a, step)) for r, (a, step) in steps if step and a.is_free]
        if self.volume and any(offset[r] for r in self.volume.axes):
            ratios.append(shifted(self.volume, self.axes, offset).map(lambda v: v**power))
            ratios.append(self.volume.map(lambda v: v**-power))
        return reduce(mul, ratios) if ratios else 1.0


def _summed(first: Mapping[Key, Samples], second: Mapping[Key, Samples]) -> dict[Key, Samples]:
    shared = {key: values + second[key] for key, values in first.items() if key in second}
    return {**first, **second, **shared}


def sparse_matrix(axes: Sequence[Axis], terms: Mapping[Offset, Samples]) -> sparse.csr_array:
    """The matrix of u ↦ Σ_o terms[o]·u[· + o]."""
    box = unknowns(axes)
    box.require_table("grid.cells")
    rows, parts = np.arange(box.size).reshape(box.shape, order="F"), []
    for offset, values in terms.items():
        columns = np.roll(rows, np.negative(offset), axis=tuple(range(len(axes))))
        entries = (values * inside(axes, offset)).dense().ravel()
        parts.append(sparse.csr_array((entries, (rows.ravel(), columns.ravel())), shape=(box.size, box.size)))
    return sum(parts[1:], parts[0])


def exchange(faces: Faces, rates: Rates, diagonal: Samples | None = None) -> Stencil:
    """The stencil of `diagonal`·u + Σ rate·(u − u_far) over the faces, without their Dirichlet data."""
    diagonal, links = diagonal or Samples(faces.box), {}
    for (r, side), rate in rates.items():
        diagonal += rate * (1.0 - faces.ratio(r, side))
        links[along(faces.axes, r, 2 * side - 1)] = rate * (faces.closed(r, side) - 1.0)
    walls = faces.at_staircase(rates)
    return Stencil(faces.axes, diagonal, links, volume=faces.volume, mask=faces.mask, walls=walls)


def diffusion_stencil(operator: ThreePoint) -> Stencil:
    """The stencil of −∇·(a∇u) + cu. The operator's reaction holds the closed faces already."""
    faces = faces_of(operator.nodes)
    rates = faces.conductances(operator.diffusion)
    links = {
        along(faces.axes, r, 2 * side - 1): rate * (faces.closed(r, side) - 1.0) * faces.free
        for (r, side), rate in rates.items()
    }
    diagonal = sum((-values for values in links.values()), operator.reaction)
    walls = dict(faces.at_staircase(rates))
    if isinstance(nodes := operator.nodes, ShapedNodes) and nodes.staircase and nodes.robin:
        for r, side in faces.ways:
            walls[nodes.staircase.wall_area(r, 0, 2 * side - 1)] = faces.area(r, side) * nodes.robin
    return Stencil(faces.axes, diagonal, links, volume=faces.volume, mask=faces.mask, walls=walls)


def conjugate(values: Samples) -> Samples:
    """Real terms with complex weights stay apart, so that those of order 1/h still cancel exactly."""
    if values.is_real:
        return values
    if Samples(values.box, tuple(replace(term, weight=1.0) for term in values.terms)).is_real:
        terms = (replace(term, weight=term.weight.conjugate()) for term in values.terms)
        return Samples(values.box, tuple(terms), values.key)
    return values.map(np.conj)


def positive_part(values: Samples) -> Samples:
    low, high = values.bounds()
    if high <= 0:
        return Samples(values.box, key=values.key)
    return values if low >= 0 else values.map(lambda entries: np.maximum(entries, 0.0))


def shifted(values: Samples, axes: Sequence[Axis], offset: Offset) -> Samples:
    """The values at the neighbour, or at the nearest unknown where there is no such neighbour."""
    for r, step in enumerate(offset):
        values = reindexed(values, r, partial(_moved, axes[r], step)) if step else values
    return values


def inside(axes: Sequence[Axis], offset: Offset) -> Samples | float:
    """1 where the neighbour is an unknown, and otherwise 0."""

    def outside(axis: Axis, step: int, j: Indices) -> Array:
        return np.asarray(1.0 * (_moved(axis, step, j) != j + step))

    steps = enumerate(zip(axes, offset, strict=True))
    masks = [
        1.0 - line(axes, r, partial(outside, a, step)) for r, (a, step) in steps if step and not a.periodic
    ]
    return reduce(mul, masks) if masks else 1.0


def reindexed(values: Samples, r: int, index: Callable[[Indices], Indices]) -> Samples:
    """The values at index(j) along axis r."""
    moving, still = (
        Samples(values.box, tuple(term for term in values.terms if (r in term.axes) == moves), values.key)
        for moves in (True, False)
    )
    return still + moving.along(r, lambda u, j: u(index(j)))


def _moved(axis: Axis, step: int, j: Indices) -> Indices:
    return (j + step) % axis.cells if axis.periodic else np.clip(j + step, axis.nodes[0], axis.nodes[-1])
