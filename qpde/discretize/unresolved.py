"""Warnings of the features in a problem's data that its grid or mesh does not resolve."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from qpde._arrays import Reals
from qpde._errors import InputError
from qpde._notes import Caution
from qpde.discretize.grids import averages as on_grids
from qpde.discretize.grids.bilinear import is_bilinear
from qpde.discretize.grids.nodes import grid_axes
from qpde.discretize.grids.partition import region_of
from qpde.discretize.meshes import averages as on_meshes
from qpde.discretize.meshes.curvature import roughness
from qpde.discretize.meshes.data import Surface
from qpde.problems.boundary import grid_sides
from qpde.problems.cells import place
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.materials import Compound
from qpde.problems.mesh import Mesh
from qpde.problems.terms import (
    Advection,
    Derivative,
    Diffusion,
    Elastic,
    Incompressible,
    Statement,
    TensorDiffusion,
    Term,
)
from qpde.tensors.subcell import Region, factored
from qpde.tensors.thin import scan, thin_in_formula

Role = Literal["nodal", "volume", "diffusion", "stiffness", "surface"]

_MOMENTS = (0.13, 0.52, 0.91)
"""The shares of the final time at which data that moves is inspected."""


class _Use(NamedTuple):
    """One function of a problem's data, how it is sampled, and the `side` of a grid that it lies on."""

    data: Data
    role: Role
    side: tuple[int, int] | None = None


def _role(term: Term, laminated: bool) -> Role:
    """A "stiffness" stands between derivatives as a diffusion does, but its mean may miss a soft layer."""
    if isinstance(term, TensorDiffusion):
        mixed = (a for r, row in enumerate(term.matrix) for s, a in enumerate(row) if r != s)
        return "diffusion" if laminated or all(a.constant == 0 for a in mixed) else "stiffness"
    if isinstance(term, Elastic):
        return "diffusion" if laminated else "stiffness"
    if isinstance(term, Derivative) and term.orders and term.outer:
        return "volume" if term.orders == term.outer == (2,) else "stiffness"  # a beam's mean is harmonic
    return "diffusion" if isinstance(term, Diffusion) else "volume"


def _uses(statement: Statement, laminated: bool = False) -> Iterator[_Use]:
    """The functions in a problem, with each material and each entry of a matrix alone."""

    def each(data: Data | None, role: Role, side: tuple[int, int] | None = None) -> Iterator[_Use]:
        if isinstance(data, Compound):
            yield from (use for part in data.parts for use in each(part, role))
        elif data and data.table and data.table.on_cells and isinstance(statement.domain, Grid):
            return  # its means over the cells are exact
        elif data and ((data := data.without_deltas()).formula or data.function):
            yield _Use(data, role, side)

    for observable in statement.options.observe:
        yield from each(observable.weight, "volume")
    for term in statement.terms:
        yield from each(getattr(term, "weight", None), "volume")
        for data in term.velocity if isinstance(term, Advection) else [getattr(term, "coefficient", None)]:
            yield from each(data, _role(term, laminated))
        if isinstance(term, Elastic | TensorDiffusion):
            rows = [(term.young, term.poisson_ratio)] if isinstance(term, Elastic) else term.matrix
            yield from (use for row in rows for data in row for use in each(data, _role(term, laminated)))
        if isinstance(term, Incompressible):
            yield from each(term.viscosity, "diffusion")
    for unknown in statement.unknowns:
        yield from each(unknown.source, "volume")
        for data in (unknown.initial, unknown.velocity) if statement.times else ():
            yield from each(data, "nodal")
        if isinstance(statement.domain, Grid):
            for r, pair in enumerate(grid_sides(unknown.boundary, statement.domain.dimension)):
                for end, side in enumerate(pair):
                    yield from each(side.value, "nodal" if side.kind == "dirichlet" else "surface", (r, end))
                    yield from each(side.robin, "surface", (r, end))
        elif isinstance(statement.domain, Mesh):
            for side, _ in Surface.of(statement.domain, unknown.boundary).open:
                yield from (*each(side.value, "surface"), *each(side.robin, "surface"))


def _times(statement: Statement, data: Data) -> list[float]:
    return [share * max(statement.times) for share in _MOMENTS] if data.time_dependent else [0.0]


def is_averaged(statement: Statement) -> bool:
    """Whether the system may differ from the one that `options.sampling = "nodal"` gives."""
    domain = statement.domain
    if isinstance(domain, Grid) and domain._is_auto:
        return statement.options.averages
    for data, role, side in _uses(statement) if statement.options.averages else ():
        for time in _times(statement, data) if role != "nodal" else ():
            if isinstance(domain, Mesh):
                blocks = [domain._surface] if role == "surface" else domain._blocks.values()
                if any(len(on_meshes.touched(domain, data, b, time, role != "diffusion")) for b in blocks):
                    return True
            elif isinstance(domain, Grid):
                axes = grid_axes(domain, statement.unknowns[0].boundary)
                edges = [(0, 1)] if is_bilinear(statement) else [(r,) for r in range(len(axes))]
                kinds = edges if role == "diffusion" else [()]
                if any(on_grids.Cells(axes, kind).alters(data, time, side) for kind in kinds):
                    return True
    return False


def cautions(statement: Statement, laminated: bool = False) -> tuple[Caution, ...]:
    """One warning for each function with a feature that neither the nodes nor a mean represent."""
    domain = statement.domain
    if isinstance(domain, Grid):
        region = region_of(grid_axes(domain, statement.unknowns[0].boundary))
    elif isinstance(domain, Mesh):
        region = on_meshes.region_of(domain)
    else:
        return ()
    found: dict[str, Caution] = {}
    for use in _uses(statement, laminated):
        inspect = _of_formula if use.data.formula else _of_callable
        for time in _times(statement, use.data):
            with suppress(InputError):  # the data need not exist between the nodes
                if use.data.key not in found and (fault := inspect(statement, region, use, time)):
                    found[use.data.key] = Caution(f"{use.data.key} {fault}")
    return (*found.values(), *(roughness(domain) if isinstance(domain, Mesh) else ()))


def _of_formula(statement: Statement, region: Region, use: _Use, time: float) -> str | None:
    data, role, side = use
    assert data.formula is not None
    fixed = side and (side[0], float((region.low, region.high)[side[1]][side[0]]))
    tree, domain = factored(data.formula.tree, fixed), statement.domain
    if region.is_aliased(tree, time):
        return (
            "oscillates with fewer than two cells a wavelength, which its values at points misrepresent, so "
            "the answer may be wrong. Use more cells."
        )
    features = region.features(tree, time)
    cure = "Refine the cells there until they resolve it."
    if role == "nodal":
        reason = "Initial and Dirichlet data is read at the nodes alone"
    elif not statement.options.averages:
        reason, cure = 'With options.sampling = "nodal" it is read at points alone', "Remove that option."
    elif isinstance(domain, Mesh):
        reason = "A mean over a cell of a mesh represents it only roughly"
        features = features if domain.dimension > 1 else []
    elif role == "stiffness":
        reason = "The mean over a cell may miss most of a soft layer in a tensor, a solid or a plate"
    elif role == "diffusion" and is_bilinear(statement):
        reason = "Q1 elements (options.elements) take one mean a cell for both directions"
    else:
        assert isinstance(domain, Grid)
        cells = on_grids.Cells(grid_axes(domain, statement.unknowns[0].boundary))
        reason = "It is oblique to the grid or too intricate, so that means represent it only roughly"
        features = cells.rough(tree, time, flux=role == "diffusion")
    point = thin_in_formula(region, tree, features, time) if features else None
    if point is not None and fixed:
        point[fixed[0]] = fixed[1]
    return None if point is None else _thin(point, reason, cure)


def _of_callable(statement: Statement, region: Region, use: _Use, time: float) -> str | None:
    data, role, side = use
    if side:
        low, high = region.low.copy(), region.high.copy()
        low[side[0]] = high[side[0]] = (low, high)[side[1]][side[0]]
        region = replace(region, low=low, high=high)
    elif role == "surface":  # the lines would not follow the surface of a mesh
        return None
    point, jumps = scan(region, partial(data.evaluate, time=time))
    reason = "A callable is read at points alone"
    cure = (
        "Refine the cells there." if role == "nodal" else "Give a formula, which is averaged over the cells."
    )
    if point is not None:
        return _thin(point, reason, cure)
    if role == "nodal" or not statement.options.averages:
        return None
    for r, point in jumps:
        if not _is_between_cells(statement, region, r, point, role):
            return (
                f"jumps inside a cell near {place(point[None])}. {reason}, which moves the jump by up to "
                f"half a cell, so the answer may be wrong by as much. {cure}"
            )
    return None


def _is_between_cells(statement: Statement, region: Region, r: int, point: Reals, role: Role) -> bool:
    """Whether point values put a jump across axis r where it is. A diffusion's cells end at the nodes."""
    if isinstance(mesh := statement.domain, Mesh):
        spacing = region.spacing(point[:, None])[r, 0]
        return role == "diffusion" and bool(abs(mesh.points[:, r] - point[r]).min() < 1e-3 * spacing)
    steps = (point[r] - region.low[r]) / region.coarsest[r] + 0.5 * (role != "diffusion")
    return bool(
        abs(steps - np.round(steps)) < 1e-3 or region.coarsest[r] < 1e-4 * (region.high - region.low)[r]
    )


def _thin(point: Reals, reason: str, cure: str) -> str:
    return (
        f"has a spike or layer thinner than a cell near {place(point[None])}. {reason}, so the answer may be "
        f"wrong. {cure}"
    )
