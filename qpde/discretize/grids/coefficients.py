"""The coefficients of −∇·(a∇u) + cu on a grid, and its action on lazy tensors (Li, §2.1.2)."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Indices
from qpde._errors import InputError, LimitError, NotApplicableError
from qpde._limits import TABLE_ENTRIES
from qpde._notes import Sampled
from qpde.discretize.grids.averages import Cells
from qpde.discretize.grids.axis import Axis, Modes
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import on_edges
from qpde.discretize.values import real_valued, require_robin, without_rounding
from qpde.problems.terms import Conditions, Diffusion, Reaction
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE, incompressible, rule_for, size
from qpde.tensors.terms import Factor, groups
from qpde.tensors.train import grid

_COUPLED_AXES = 3
"""Differences of data that couples more axes are too noisy for cross approximation."""


class Trial(NamedTuple):
    """Nodal values, and their difference quotients on the edges of each axis."""

    values: Samples
    slopes: list[Samples]


@dataclass(frozen=True, eq=False)
class Coefficients:
    """L = −∇·(a∇u) + cu on nodal values, with homogeneous boundary conditions. A = M^½ L M^-½."""

    nodes: GridNodes
    diffusion: tuple[Samples, ...]
    """a at the edge midpoints of each axis."""
    volume: Samples
    """c at the unknowns."""
    robin: tuple[tuple[Samples, Samples], ...]
    """ρ on the low and the high side of each axis, constant along that axis. Zero on other kinds."""

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self.nodes.axes

    @property
    def box(self) -> Box:
        return self.nodes.box

    @cached_property
    def faces(self) -> list[tuple[int, int, Samples]]:
        """(axis, end, ρ) for the sides where ρ is not zero."""
        sides = ((r, end, pair[end]) for r, pair in enumerate(self.robin) for end in (0, 1))
        return [side for side in sides if not side[2].is_zero]

    @cached_property
    def reaction(self) -> Samples:
        """c, plus the Robin coefficient times face weight over mass."""
        return sum((rho * self.nodes.delta(r, end) for r, end, rho in self.faces), self.volume)

    @cached_property
    def singular(self) -> bool:
        grounded = any("dirichlet" in (axis.low, axis.high) for axis in self.axes)
        return not grounded and not self.faces and self.volume.is_zero

    @property
    def _coefficients(self) -> list[Samples]:
        return [self.volume, *self.diffusion, *(rho for *_, rho in self.faces)]

    @cached_property
    def separable(self) -> bool:
        """Whether all coefficients are constant, so that products of `weakest` modes are eigenvectors."""
        return not any(c.axes for c in self._coefficients)

    @property
    def notes(self) -> tuple[str, ...]:
        return sampling_notes(self._coefficients)

    @cached_property
    def weakest(self) -> tuple[Modes, ...]:
        """On each axis, the modes with the least diffusion and Robin coefficients."""
        return tuple(
            Modes(axis, a.bounds()[0], (max(low.bounds()[0], 0.0), max(high.bounds()[0], 0.0)))
            for axis, a, (low, high) in zip(self.axes, self.diffusion, self.robin, strict=True)
        )

    def profile(self, r: int, pieces: int) -> tuple[Indices, Array]:
        """Nodes that cut axis r into runs of edges, and the least diffusion on each run, by other axes.

        For a small table each run is one edge. Otherwise the runs are the diffusion's panels, cut further
        at `pieces` even steps, and their ends and middles stand for them.
        """
        a, cells = self.diffusion[r], self.axes[r].cells
        rule = dict(rule_for(a.factors, a.axes, a.box, a.key)[0])
        along = rule.pop(r)
        if along.complete:
            ends = np.arange(cells + 1)
        else:
            ends = np.union1d(along.cuts, np.linspace(0, cells, pieces + 1).astype(np.int64))
        if len(ends) * size(rule) > TABLE_ENTRIES + size(rule):
            raise incompressible(a.key, a.box, a.axes, a.resolution())
        across = {s: np.array(values[0]) for s, values in enumerate(a.box.ranges)} | grid(rule)
        edges = [ends[:-1]] if along.complete else [ends[:-1], (ends[:-1] + ends[1:]) // 2, ends[1:] - 1]
        values = (a(*(across | {r: j.reshape(-1, *[1] * len(rule))}).values()) for j in edges)
        return ends, reduce(np.minimum, values).reshape(len(ends) - 1, -1)

    def mode(self, modes: Sequence[Modes], numbers: Sequence[int]) -> Trial:
        """The product of one mode an axis."""
        chosen = list(enumerate(zip(modes, numbers, strict=True)))
        lines = [Factor((r,), line.function(k)) for r, (line, k) in chosen]
        slopes = [
            Samples.product([*lines[:r], Factor((r,), line.slope(k)), *lines[r + 1 :]], self.diffusion[r].box)
            for r, (line, k) in chosen
        ]
        return Trial(Samples.product(lines, self.box), slopes)

    def slope(self, u: Samples, r: int) -> Samples:
        """(u_{j+1} − u_j)/h on the edges of axis r, with zero at the Dirichlet nodes."""
        return u.along(r, partial(_slope, self.axes[r])).on(self.diffusion[r].box)

    def trial(self, u: Samples) -> Trial:
        return Trial(u, [self.slope(u, r) for r in range(len(self.axes))])

    def apply(self, trial: Trial) -> Samples:
        """Lu, term by term, so that a sum of products stays one."""
        result = self.reaction * trial.values
        for r, (axis, a, slope) in enumerate(zip(self.axes, self.diffusion, trial.slopes, strict=True)):
            result -= (slope * a).along(r, partial(flux_divergence, axis)).on(self.box)
        return result

    def moments(self, trial: Trial) -> tuple[float, float]:
        """⟨u, Lu⟩ and ⟨Lu, Lu⟩. On a huge grid the second may be out of reach, and is then infinite."""
        u, image = trial.values, self.apply(trial)
        if self.box.size <= SMALL_TABLE:
            energy, square = (image * self.nodes.mass).inners([u, image])
            return energy.real, square.real
        energy = self.inner(u, self.reaction * u)  # summed by parts, which loses fewer digits
        for r, (a, slope) in enumerate(zip(self.diffusion, trial.slopes, strict=True)):
            energy += slope.inner(slope * a * self.nodes.mass.at(r, 1).on(a.box))
        if any(len(axes) > _COUPLED_AXES for axes in groups(image.factors)) and not image.fits_table:
            return energy.real, math.inf
        try:
            return energy.real, self.inner(image, image).real * (1 + 1e-14 * max(self.box.shape))
        except LimitError:
            return energy.real, math.inf

    def inner(self, u: Samples, v: Samples) -> complex:
        """The inner product of the trapezoid rule."""
        return u.inner(v * self.nodes.mass)


def grid_coefficients(
    nodes: GridNodes, boundary: Conditions, diffusion: Diffusion, reaction: Reaction
) -> Coefficients:
    """Sample the two terms and the Robin sides, and refuse values that make the problem ill-posed."""
    axes = nodes.axes
    robin = [[Samples(nodes.box)] * 2 for _ in axes]
    for r, end, side in nodes.sides(boundary):
        if side.robin is not None:
            robin[r][end] = rho = without_rounding(real_valued(nodes.side_values(side, side.robin, r, end)))
            require_robin(rho.key, rho.bounds()[0], rho.peak())
    return Coefficients(
        nodes,
        tuple(_on_edges(nodes, diffusion, r) for r in range(len(axes))),
        without_rounding(reaction_values(nodes, reaction)),
        tuple((low, high) for low, high in robin),
    )


def _on_edges(nodes: GridNodes, term: Diffusion, r: int) -> Samples:
    """The term's a on the edges of axis r. Its mean is harmonic along them, and arithmetic across."""
    values = on_edges(term.coefficient, nodes.axes, r)
    central = positive_diffusion(values, term)
    means = (
        Cells(nodes.axes, (r,), radial=nodes.radial).diffusion(term.coefficient, values, term.power)
        if nodes.averages
        else values
    )
    return central if means is values else positive_diffusion(means, term)


def reaction_values(nodes: GridNodes, term: Reaction) -> Samples:
    """The term's c at the unknowns."""
    return _raised(nodes.averaged(term.coefficient, power=term.power), term.power)


def _raised(values: Samples, power: int) -> Samples:
    """A real coefficient to the power 1 or 2."""
    return real_valued(values).squared() if power == 2 else real_valued(values)


def positive_diffusion(values: Samples, term: Diffusion) -> Samples:
    """The term's a, from samples of its coefficient."""
    if (least := (a := _raised(values, term.power)).bounds()[0]) <= 0:
        raise InputError(
            f"{a.key}: the diffusion coefficient must be positive, but it falls to {least:.6g}. "
            "Give values above zero everywhere."
        )
    return a


def sampling_notes(coefficients: Iterable[Samples]) -> tuple[str, ...]:
    """For the report: which coefficients have too many values for the spectral bounds to read them all."""
    if not (keys := " and ".join(dict.fromkeys(c.key for c in coefficients if c.is_sampled))):
        return ()
    return (
        Sampled(
            f"The spectral bounds are estimates: past {SMALL_TABLE:,} values, the extremes and sums of "
            f"{keys} are sampled on adaptive panels."
        ),
    )


def extended(u: Callable[[Indices], Array], j: Indices, domain: range, periodic: bool) -> Array:
    """u(j), wrapped around a periodic axis and zero outside `domain` on any other."""
    if domain[0] <= j.min() and j.max() <= domain[-1]:
        return u(j)
    if periodic:
        return u(j % len(domain))
    inside = np.clip(j, domain[0], domain[-1])
    return np.asarray(u(inside) * (inside == j))


def _slope(axis: Axis, u: Callable[[Indices], Array], j: Indices) -> Array:
    left, right = (extended(u, node, axis.nodes, axis.periodic) for node in (j, j + 1))
    return np.asarray((right - left) / axis.spacing)


def flux_divergence(axis: Axis, flux: Callable[[Indices], Array], j: Indices) -> Array:
    left, right = (extended(flux, edge, axis.edges, axis.periodic) for edge in (j - 1, j))
    return np.asarray((right - left) / axis.mass(j))


def assembled_matrix(grid: Coefficients, differences: Iterable[sparse.csr_array]) -> sparse.csr_array:
    """Σ_r D_r† diag(a_r) D_r + diag(reaction)."""
    fluxes = sparse.vstack(_fluxes(grid, differences))
    return sparse.csr_array(fluxes.T @ fluxes + sparse.diags_array(grid.reaction.flat()))


def assembled_gradient(grid: Coefficients, differences: Iterable[sparse.csr_array]) -> sparse.csr_array:
    """√a_r·D_r stacked by axis, and below them diag(√reaction) unless it is zero."""
    reaction = grid.reaction
    if (least := reaction.bounds()[0]) < 0:
        raise NotApplicableError(
            f"{reaction.key}: it falls to {least:.6g}, and the operator factors as G†G only where "
            "it is not negative. Choose a method that works on the operator itself."
        )
    blocks = _fluxes(grid, differences)
    if not reaction.is_zero:
        blocks.append(sparse.csr_array(sparse.diags_array(np.sqrt(reaction.flat()))))
    return sparse.csr_array(sparse.vstack(blocks))


def _fluxes(grid: Coefficients, differences: Iterable[sparse.csr_array]) -> list[sparse.csr_array]:
    pairs = zip(_on_grid(grid.box, differences), grid.diffusion, strict=True)
    return [sparse.csr_array(sparse.diags_array(np.sqrt(a.flat())) @ whole) for whole, a in pairs]


def weighted_differences(grid: Coefficients, weights: Iterable[Sequence[Samples]]) -> sparse.csr_array:
    """The D_r stacked by axis, with one of the two `weights` of that axis on each end of an edge."""
    blocks = []
    differences = _on_grid(grid.box, (axis.difference() for axis in grid.axes))
    for whole, pair in zip(differences, weights, strict=True):
        low, high = (sparse.diags_array(weight.flat()) for weight in pair)
        blocks.append(low @ whole.minimum(0) + high @ whole.maximum(0))
    return sparse.csr_array(sparse.vstack(blocks))


def _on_grid(box: Box, lines: Iterable[sparse.csr_array]) -> list[sparse.csr_array]:
    """One matrix for each axis, as it acts on the whole grid."""
    box.require_table("grid.cells")
    found = []
    for r, line in enumerate(lines):
        below, above = (sparse.eye_array(math.prod(part)) for part in (box.shape[:r], box.shape[r + 1 :]))
        found.append(sparse.csr_array(sparse.kron(above, sparse.kron(line, below, "csr"), "csr")))
    return found
