"""Stokes flow on the MAC grid (Harlow and Welch, 1965), as a symmetric system of first order.

    D·w − E·u = 0,    −E†·w − ∇q = −f/(νs),    div u = 0

Here E is the curl or the strain, and w and q = p/(νs) are the vorticity or the stress, and the pressure, in
the units of u. The viscosity ν is the greatest, and D is s times ν over the local viscosity. Eliminating w
gives the usual five-point scheme, whose condition number is 1/h². That of this form is 1/h.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from qpde._errors import InputError
from qpde._notes import Estimated
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.coefficients import sampling_notes
from qpde.discretize.staggered.nodes import own_nodes
from qpde.discretize.staggered.operator import Component, Link, StaggeredOperator
from qpde.discretize.staggered.padding import padded
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.terms import Statement, Unknown
from qpde.tensors.samples import Samples

_ROUNDING = 1e-10
_FINER = 8
"""On a grid so much finer, a remainder of quadrature shrinks to less than a third. A true defect does not."""
_RADIAL_CELLS = 256
"""The cells of the line on which the lowest eigenvalue along a radius is found."""


class SaddleOperator(StaggeredOperator):
    """The fields are the components of u, then p, and then those of w.

    Attributes:
        gap: A lower bound on the moduli of the eigenvalues off the kernel, if `inf_sup` is one.
        floating: The fields whose constants are the kernel.
        wall: What the wall of a shape adds to the matrix, on the fields' own nodes.
    """

    gap: float
    inf_sup: float
    wall: sparse.csr_array | None = None

    def __init__(self, statement: Statement, viscosity: Data) -> None:
        self._statement, self._viscosity = statement, viscosity
        self.nodes, self._own = own_nodes(statement)
        d = len(self.nodes.axes)
        is_open = any(self._own[k].axes[k].is_free for k in range(d))
        is_periodic = all(axis.periodic for axis in self.nodes.axes)
        self.floating = list(range(d + 1)) if is_periodic else [] if is_open else [d]
        across = [self._own[k].axes[k] for k in range(d)]
        if self._own[0].radial:
            across[0] = _like_a_slab(across[0])
        self.inf_sup = _inf_sup(across)

    def _laplacian_lowest(self) -> float:
        """The least eigenvalue of −Δ on the components of u, off the constants if all sides are periodic."""
        if len(self.floating) > 1:
            return min(float(axis.eigenvalues(np.array(1))) for axis in self.nodes.axes)
        velocity = self._own[: len(self.nodes.axes)]
        lowest = [[float(axis.eigenvalues(np.array(0))) for axis in own.axes] for own in velocity]
        if velocity[0].radial:  # the radial component has the term u/x² as well
            radius = velocity[0].axes[0]
            lowest[0][0] = _radial_lowest(radius) + (radius.origin + radius.length) ** -2
            lowest[1][0] = _radial_lowest(velocity[1].axes[0])
        return min(map(sum, lowest))

    def _assemble(
        self,
        viscosities: Sequence[Samples],
        units: Sequence[float],
        rows: Sequence[Link],
        lowest: float,
        sine: float,
        hoop: int | None = None,
    ) -> None:
        """Choose s for the greatest gap, and join the fields.

        Component i of w has the local `viscosities[i]`, and its field is `units[i]`·s·w. The `rows` are the
        links of E. For B = (E, div), B†B is at least `lowest`, and `_gap` explains the `sine`. The field
        `hoop` is the hoop stress of a cylinder.
        """
        d, root = len(self.nodes.axes), math.sqrt(lowest)
        greatest = max(values.bounds()[1] for values in viscosities)
        contrast = greatest / min(values.bounds()[0] for values in viscosities)
        ratios = np.geomspace(0.5 / contrast, 4 / sine, 64).tolist()
        gap, ratio = max((_gap(s, sine, contrast), s) for s in ratios)
        self.gap, s = gap * root, ratio * root
        scales = [*[1.0] * d, greatest * s, *(unit * s for unit in units)]
        diagonals = [Samples(own.box) for own in self._own[: d + 1]]
        diagonals += [values.map(np.reciprocal) * (greatest * s) for values in viscosities]
        parts = [
            Component(own, scale, diagonal, -1 / (greatest * s), Samples.full(1.0, own.box))
            for own, scale, diagonal in zip(self._own, scales, diagonals, strict=True)
        ]
        for k in (1, d):  # along a radius, the axial momentum and the volume have fluxes
            parts[k] = parts[k]._replace(form="divergence")
        if hoop:
            parts[hoop] = parts[hoop]._replace(form="hoop")
        links = [Link(d, r, r, 1.0) for r in range(d)]
        links += [link._replace(coefficient=-link.coefficient) for link in rows]
        links += [Link(link.column, link.row, link.axis, -link.coefficient) for link in links]
        super().__init__(self.nodes, parts, links)

    @property
    def details(self) -> dict[str, float]:
        """For the report: the figures on which `gap` rests."""
        return {"inf_sup": self.inf_sup}

    @property
    def notes(self) -> tuple[str, ...]:
        bound = f"The singular values of the first-order system are at least {self.gap:.6g}"
        sampled = sampling_notes(part.diagonal for part in self.parts)
        if self.inf_sup == 1:
            return f"{bound}. With periodic sides the inf–sup constant is exactly 1.", *sampled
        korn = "" if self.floating else " With an open side, Korn's constant is estimated by beam theory too."
        note = (
            f"{bound} if the inf–sup constant is at least {self.inf_sup:.4g}. That is Horgan and Payne's "
            "bound for a rectangle. It is not proved for the grid, in 3D or for a cylinder, and the error "
            f"bound rests on it.{korn}"
        )
        return Estimated(note), *sampled

    def matrix(self) -> sparse.csr_array:
        return padded(self, super().matrix(), 1.0)

    @cached_property
    def kernel(self) -> list[Samples]:
        roots = {k: self.parts[k].nodes.root_mass for k in self.floating}
        return [self.placed(root * (1 / root.norm()), k) for k, root in roots.items()]

    def normal_tractions(self, unknowns: Sequence[Unknown], k: int, time: float) -> list[tuple[int, Samples]]:
        """The ends of axis k that have a traction along it, each with that data."""
        own = self.parts[k].nodes
        sides = (s for s in own.sides(unknowns[k].boundary) if s[0] == k and s[2].kind == "neumann")
        return [(end, own.on_wall(s.value, k, end, time)) for _, end, s in sides if s.value.constant != 0]

    def loads(self, unknowns: Sequence[Unknown], time: float = 0.0) -> list[Samples]:
        """What quadrature leaves of the load in the kernel is taken away. A true defect is refused."""
        loads, grid = super().loads(unknowns, time), self._statement.domain
        assert isinstance(grid, Grid)
        for k in self.floating:
            root = self.parts[k].nodes.root_mass
            if abs(total := root.inner(loads[k])) <= _ROUNDING * root.norm() * loads[k].norm():
                continue
            finer = grid._with(cells=[_FINER * n for n in grid.cells])
            other = type(self)(replace(self._statement, domain=finer), self._viscosity)
            defect = other.parts[k].nodes.root_mass.inner(StaggeredOperator.loads(other, unknowns, time)[k])
            if abs(defect) > abs(total) / 3:
                raise InputError(
                    f"boundary: the sides let a net volume of {defect:.4g} flow in, and the fluid is "
                    'incompressible. Let as much flow out as in, or make a side an "outflow".'
                    if k == grid.dimension
                    else "data.force: its mean is not zero, and with periodic sides alone no wall holds the "
                    "fluid back. Subtract the mean, or add a wall."
                )
            loads[k] -= root * (total / root.norm() ** 2)
        return loads


def _radial_lowest(axis: Axis) -> float:
    """The least eigenvalue of −(1/x)·(x·u′)′ by finite volumes. It rises with the number of cells."""
    axis = replace(axis, cells=min(axis.cells, _RADIAL_CELLS))
    faces = axis.coordinates(np.arange(axis.cells + 1))
    volumes = (faces[:-1] + faces[1:]) / 2 * axis.spacing**2
    faces[[0, -1]] *= [2 * (kind == "dirichlet") for kind in (axis.low, axis.high)]
    diagonal = (faces[:-1] + faces[1:]) / volumes
    beside = faces[1:-1] / np.sqrt(volumes[:-1] * volumes[1:])
    return max(float(linalg.eigvalsh_tridiagonal(diagonal, beside)[0]), 0.0)


def _like_a_slab(radius: Axis) -> Axis:
    """The straight axis that stands for a radius in `_inf_sup`, with the sides of the radial velocity.

    If only the inner side is open, the pressure has a longer wave than in a slab. The length grows with it.
    """
    if (radius.low, radius.high) != ("neumann", "dirichlet"):
        return radius
    pressure = replace(radius, low="dirichlet", high="neumann")
    return replace(radius, length=math.pi / 2 / math.sqrt(_radial_lowest(pressure)))


def _inf_sup(axes: Sequence[Axis]) -> float:
    """sin(θ/2) for the least angle θ between a diagonal and a wall (Horgan and Payne, 1983).

    A periodic axis counts with half its length, which is what its longest wave shares with one between walls.
    An axis with one open end counts twice, as its mirror image closes it. Each has the sides of the velocity
    along it.
    """
    walls = [r for r, axis in enumerate(axes) if not axis.periodic]
    if not walls:
        return 1.0
    lengths = [a.length / 2 if a.periodic else a.length * (1 if a.low == a.high else 2) for a in axes]
    thin = min(walls, key=lambda r: lengths[r])
    others = (length for r, length in enumerate(lengths) if r != thin)
    return math.sin(min(math.atan2(lengths[thin], math.hypot(*others)), math.pi / 4) / 2)


def _gap(s: float, beta: float, contrast: float) -> float:
    """The least |μ| of [[D, B], [B†, 0]] for B†B ≥ 1 and sP ≤ D ≤ contrast·sP, where P keeps w.

    A negative eigenvalue has μ² − contrast·sμ ≥ 1. A positive one is at least an eigenvalue of sP + BB†/μ, in
    which the ranges of P and of B meet at an angle whose sine is at least β. So it is past the first positive
    root of μ³ − sμ² − μ + sβ².
    """
    half = contrast * s / 2
    return min(1 / (half + math.hypot(half, 1)), float(np.sort(np.roots([1, -s, -1, s * beta**2]).real)[1]))
