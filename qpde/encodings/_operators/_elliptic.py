"""Block encodings of an elliptic operator A = G†G and of its factor G (Li, §2.1.4 and §2.2)."""

import math
from collections.abc import Mapping
from functools import partial, singledispatch
from typing import NamedTuple

import numpy as np

from qpde._errors import InputError
from qpde._memo import memoized
from qpde.blocks.block import Composite, around, on
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.differences import GridOperator, three_point
from qpde.discretize.grids.gram import Gram
from qpde.discretize.grids.nodes import grid_nodes
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.grids.wide import NARROW, narrowed
from qpde.discretize.meshes.assembled import AssembledOperator
from qpde.discretize.operator import Elliptic
from qpde.discretize.solids.assembled import AssembledSolid
from qpde.discretize.solids.rollers import OnRollers
from qpde.discretize.staircase import Staircase
from qpde.discretize.stencils.drift import Drift
from qpde.discretize.stencils.stencil import along
from qpde.discretize.values import require_factor
from qpde.discretize.weighted import Weighted
from qpde.encodings._arrangement import block_diagonal
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import multiplication, multiplications
from qpde.encodings._matrices._stencil import stencil
from qpde.encodings._operators._assembled import (
    assembled_factor,
    neighbour_mean,
    physical_factor,
    solid_factor,
    unfactored,
)
from qpde.encodings._operators._differences import differences, hopping
from qpde.encodings._operators._factor import Gradient
from qpde.encodings._operators._gram import gram_factor
from qpde.encodings._operators._shaped import in_cells, shaped_factor
from qpde.encodings._operators._weighted import drift_factor, weighted_factor
from qpde.encodings._projector import phase_on
from qpde.problems.boundary import Boundary
from qpde.problems.checks import whole
from qpde.problems.grid import Grid

BoundaryKinds = str | Mapping[str, str]


def gradient(grid: Grid, boundary: BoundaryKinds = "dirichlet") -> Encoding:
    """The gradient G of a `Grid`, which stacks the forward differences, so that G†G is the `laplacian`
    (Li, §2.2). `boundary` is "dirichlet", "neumann" or "periodic", or a dict of them by axis or side.

    Its alpha² is Σ_r 4/h_r². The columns are the unknown nodes, with the first axis fastest, weighted by the
    root of their mass.

    >>> qpde.encodings.gradient(qpde.Grid([3])).matrix().round()
    array([[ 3.,  0.],
           [-3.,  3.],
           [ 0., -3.]])
    """
    axes = _axes(grid, boundary)
    return differences(axes, [1.0] * len(axes))


def forward_difference(grid: Grid, boundary: BoundaryKinds = "dirichlet", axis: int = 0) -> Encoding:
    """The difference (u_{j+1} − u_j)/h along one axis, from nodes to edges, with alpha = 2/h (Li, §1.13).

    `gradient` describes the arguments.

    >>> qpde.encodings.forward_difference(qpde.Grid([8]), "periodic").alpha
    16.0
    """
    axes = _axes(grid, boundary)
    if whole(axis, "axis", least=0) >= len(axes):
        raise InputError(f"axis: expected 0 to {len(axes) - 1}, got {axis!r}")
    return differences(axes, [float(r == axis) for r in range(len(axes))])


def laplacian(grid: Grid, boundary: BoundaryKinds = "dirichlet") -> Encoding:
    """The positive Laplacian −Δ by three-point differences, with alpha = Σ_r 4/h_r² (Li, §1.13).

    `gradient` describes the arguments.

    >>> qpde.encodings.laplacian(qpde.Grid([3])).matrix().round()
    array([[18., -9.],
           [-9., 18.]])
    """
    axes = _axes(grid, boundary)
    hops = hopping(axes, [2 / axis.spacing**2 for axis in axes])
    return Centred(hops / hops.alpha, hops.alpha, hops.alpha, 0.0).operator()


def _axes(grid: Grid, boundary: BoundaryKinds) -> tuple[Axis, ...]:
    if not isinstance(grid, Grid):
        raise InputError(f"grid: expected a grid such as qpde.Grid([32, 32]), got {type(grid).__name__}")
    axes = grid_nodes(grid, Boundary(boundary)).axes
    if any("robin" in (axis.low, axis.high) for axis in axes):
        raise InputError('boundary: a Robin side is "neumann" plus a `diagonal`; add that yourself')
    return axes


class Centred(NamedTuple):
    """A = centre − radius·B, where B is Hermitian with alpha 1. `distortion` is that of its `Gradient`."""

    signal: Encoding
    centre: float
    radius: float
    distortion: float

    def operator(self) -> Encoding:
        if not self.centre:
            return self.signal * -self.radius
        signal = self.signal._derived()  # keeps its selector apart
        return identity(self.signal.columns) * self.centre - signal * self.radius


@memoized
def factor(operator: Elliptic, tolerance: float, rate: float, shift: float = 0.0) -> Gradient:
    """The factor of A − shift, with a distortion of at most `tolerance`.

    `rate` is an eigenvalue that matters, such as the lowest, or 1/T for a diffusion over the time T.
    """
    return _factor(operator, tolerance, rate, shift)


@singledispatch
def _factor(operator: Elliptic, tolerance: float, rate: float, shift: float) -> Gradient:
    """For differences, G stacks √a·D for each axis and the root of the reaction."""
    plain, taps = narrowed(operator)
    grid = three_point(plain)
    reaction = grid.reaction - shift
    require_factor(reaction.key, reaction.bounds()[0], max(grid.reaction.peak(), abs(shift)))
    sizes = [math.sqrt(a.bounds()[0]) for a in grid.diffusion]
    roots = multiplications([a.sqrt() for a in grid.diffusion], [tolerance * size for size in sizes])
    if not reaction.is_zero:
        sizes.append(math.sqrt(rate))
        roots.append(multiplication(reaction.sqrt(), tolerance * sizes[-1]))
    distortion = max(root.error / size for root, size in zip(roots, sizes, strict=True))
    for r, q in enumerate(taps):
        if q != NARROW:
            terms = {along(grid.axes, r, step): weight for step, weight in q.items()}
            roots[r] @= stencil(grid.diffusion[r].box, terms, [axis.periodic for axis in grid.axes])
    stack = differences(grid.axes, [root.alpha for root in roots])
    if plain is not operator or any(c.axes for c in (reaction, *grid.diffusion)):
        stack = block_diagonal([root / root.alpha for root in roots]) @ stack
    return Gradient(stack, distortion)


_factor.register(AssembledOperator, assembled_factor)
_factor.register(Drift, drift_factor)
_factor.register(Gram | OnRollers, partial(gram_factor, factor))
_factor.register(ShapedOperator, shaped_factor)
_factor.register(Weighted, partial(weighted_factor, factor))


@_factor.register
def _of_staircase(operator: Staircase, tolerance: float, rate: float, shift: float) -> Gradient:
    whole, distortion = factor(operator.plain, tolerance, rate, shift)
    if operator.is_held:
        return Gradient(whole @ multiplication(operator.mask, 0.0), distortion)
    return Gradient(in_cells(operator, whole), distortion)


@_factor.register
def _of_solid(operator: AssembledSolid, tolerance: float, rate: float, shift: float) -> Gradient:
    return Gradient(solid_factor(operator), 0.0)


def strain_factor(operator: Elliptic, tolerance: float, rate: float) -> Gradient:
    """The factor of A whose rows are the fields of `strains`. On a mesh another one is cheaper."""
    if isinstance(operator, Weighted):
        return weighted_factor(lambda *a: strain_factor(*a[:3]), operator, tolerance, rate, 0.0)
    if isinstance(operator, AssembledOperator):
        return physical_factor(operator, tolerance, rate)
    return factor(operator, tolerance, rate)


@memoized
def centred(operator: Elliptic, tolerance: float, rate: float) -> Centred:
    """A with its spectrum mapped into [−1, 1] and its lower end at 1, where polynomials resolve most.

    With constant coefficients B is a mean over neighbours. Otherwise it is I − 2G†G/alpha².
    Only a user's matrix that has no factor gets its lower end at 0: then `centre` is `least_reaction`.
    """
    shift = operator.least_reaction
    if isinstance(operator, GridOperator) and not any(
        c.axes for c in (operator.reaction, *operator.diffusion)
    ):
        lines = zip(operator.diffusion, operator.axes, strict=True)
        hops = hopping(operator.axes, [2 * a.bounds()[0] / axis.spacing**2 for a, axis in lines])
        return Centred(hops / hops.alpha, shift + hops.alpha, hops.alpha, 0.0)
    if isinstance(operator, AssembledOperator):
        if mean := neighbour_mean(operator):
            return Centred(mean[0], shift + mean[1], mean[1], 0.0)
        if not operator.has_factor:
            matrix, distortion = unfactored(operator, tolerance, rate)
            return Centred(matrix / -matrix.alpha, shift, matrix.alpha, distortion)
    root, distortion = factor(operator, tolerance, rate, shift)
    radius = root.alpha**2 / 2
    return Centred(reflected(root), shift + radius, radius, distortion)


def reflected(root: Encoding) -> Encoding:
    """I − 2G†G/alpha² with alpha 1: a reflection about the rows, between G and its adjoint."""
    width = root.block.width
    reflection = on(phase_on(root.rows, width, math.pi), range(width))
    relative = root.error / root.alpha
    return Encoding(
        Composite("reflection", width, around([on(root.block, range(width))], [reflection])),
        1.0,
        root.columns,
        root.columns,
        lambda: np.eye(root.columns.size) - 2 * root.H.matrix() @ root.matrix() / root.alpha**2,
        2 * relative * (2 + relative),
        True,
        (root,),
    )
