"""Stokes flow on a MAC grid."""

from collections.abc import Mapping
from itertools import combinations_with_replacement, product
from typing import Annotated, Any, ClassVar

from qpde._errors import InputError
from qpde.problems.arithmetic import scaled
from qpde.problems.boundary import (
    WALL,
    Boundary,
    BoundaryLike,
    Condition,
    PartlyFixed,
    Sides,
    grid_sides,
    side_name,
    support,
)
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.keys import Accepts, Key, Steady, Velocity, default
from qpde.problems.problem import Problem
from qpde.problems.terms import Incompressible, Term, Unknown
from qpde.problems.vector_sides import VectorSides, component_boundary


class Stokes(Problem):
    """The slow, steady flow −∇·τ + ∇p = f with div u = 0, on a grid of two or three axes.

    The viscous stress is τ = ν·(∇u + ∇uᵀ). It takes the `viscosity` ν, the `force` f with one component an
    axis, and the keys of every `Problem`. A side has a `dirichlet` velocity, which is zero by default, or a
    `neumann` traction (τ − p)n. It may also be "periodic", "slip", or an "outflow" without traction.
    It may be a list of parts with velocities and tractions. The `wall` of `grid.inside` has a velocity.

    The fields are ux, uy and uz, and the pressure p. With a constant ν between walls the vorticity follows,
    and otherwise the components of τ, such as tau_xy. In cylindrical coordinates x is the radius and y the
    height, the flow has no swirl, and tau_zz is the hoop stress.

    Args:
        boundary: The boundary conditions are given by side. `dirichlet` is the velocity and `neumann` the
            traction, each as a list. A side may also be "periodic", "slip" or an "outflow". By default every
            side is a wall at rest.
        viscosity: The viscosity ν is positive.
        force: The force f is a list with one component for each axis. By default it is zero.

    >>> sides = {"x": "periodic", "top": {"dirichlet": [1, 0]}}
    >>> qpde.solve(qpde.Stokes(qpde.Grid([2, 2]), boundary=sides)).fields["ux"][0].round(2)
    array([0.25, 0.75])
    """

    equation: ClassVar[str] = "stokes"

    boundary: Annotated[Accepts[BoundaryLike, Mapping[str, Condition]], Key("", lambda v, _: v)] = default(
        None
    )
    viscosity: Steady = default(1)
    force: Velocity = default(None)

    @classmethod
    def _completed(cls, values: dict[str, Any]) -> dict[str, Any]:
        if isinstance(grid := values["domain"], Grid) and grid.coordinates == "spherical":
            raise InputError(
                "grid.coordinates: with spherical symmetry div u = 0 alone gives u = c/x², so nothing is "
                'left to solve. For the flow round a ball use "cylindrical" with grid.inside.'
            )
        if not isinstance(grid, Grid) or grid.dimension not in (2, 3):
            raise InputError(
                "domain: Stokes flow needs a grid of two or three axes. For a long channel or pipe, add a "
                '"periodic" axis of two cells.'
            )
        return values | {"boundary": VectorSides.of(values["boundary"], grid)}

    def _terms(self) -> list[Term]:
        return [Incompressible(self.viscosity, self._by_vorticity)]

    @property
    def _walls(self) -> list[Boundary]:
        """The conditions on each component of the velocity."""
        return [component_boundary(self.boundary, f"u{axis}") for axis in "xyz"[: self.domain.dimension]]

    @property
    def _sides(self) -> list[Sides]:
        """The sides of each component. The axis of a cylinder has no traction, as a wall has none."""
        found = [grid_sides(walls, self.domain.dimension) for walls in self._walls]
        if self.domain._radial and self._grid.origin[0] == 0:
            axis = Condition.of("dirichlet", "boundary")
            return [((axis, radius[1]), *others) for radius, *others in found]
        return found

    @property
    def _grid(self) -> Grid:
        assert isinstance(self.domain, Grid)
        return self.domain

    @property
    def _by_vorticity(self) -> bool:
        """Whether the form with the vorticity holds, which has fewer fields than that with the stress."""
        kinds = {side.kind for sides in self._sides for pair in sides for side in pair}
        return self.viscosity.constant is not None and kinds.isdisjoint(("neumann", "robin"))

    def _unknowns(self) -> list[Unknown]:
        """The velocity lies across the faces of the cells, p and τ_rr in them, and the rest on edges."""
        axes = tuple(range(self.domain.dimension))
        force = self.force or [Data.of(0, "data.force")] * len(axes)
        sides = enumerate(self._sides[0])
        free = {f"x{r + 1}": "periodic" if s.kind == "periodic" else "neumann" for r, (s, _) in sides}
        found = [
            Unknown(f"u{'xyz'[k]}", walls, f, staggered=axes[:k] + axes[k + 1 :])
            for k, walls, f in zip(axes, self._walls, force, strict=False)
        ]
        found.append(Unknown("p", Boundary(free), staggered=axes))
        if self._by_vorticity:
            curls = {f"vorticity_{'xyz'[r]}": (r,) for r in axes} if len(axes) == 3 else {"vorticity": ()}
            return found + [Unknown(name, Boundary(free), staggered=along) for name, along in curls.items()]
        for r, s in combinations_with_replacement(axes, 2):
            boundary = Boundary(free if r == s else free | self._shears(r, s) | self._shears(s, r))
            staggered = tuple(t for t in axes if r == s or t not in (r, s))
            found.append(Unknown(f"tau_{'xyz'[r]}{'xyz'[s]}", boundary, staggered=staggered))
        if self.domain._radial:
            found.append(Unknown("tau_zz", Boundary(free), staggered=axes))
        return found

    def _shears(self, r: int, s: int) -> dict[str, Condition]:
        """The values of τ_rs that the tractions along axis s give it on the sides of axis r."""
        return {
            side_name(r, end): Condition("dirichlet", scaled(side.value, 2.0 * end - 1))
            for end, side in enumerate(self._sides[s][r])
            if side.kind == "neumann"
        }

    def _check(self) -> None:
        for name, side in self.boundary.items():
            if isinstance(side, PartlyFixed) and self._grid.inside is not None:
                raise InputError(
                    f"boundary.{name.partition('.')[2]}: beside grid.inside, the parts of a side are all "
                    'velocities or all tractions. Make the side an "outflow", and close a part by the shape.'
                )
            if (side.robin and not isinstance(side, PartlyFixed)) or support(side):
                raise InputError(
                    f"boundary.{name.partition('.')[2]}: a side of a Stokes flow has a velocity such "
                    'as {dirichlet = [1, 0]} or a `neumann` traction, or is "periodic", "slip" or "outflow".'
                )
        kinds = {walls.get(WALL, walls["default"]).kind for walls in self._walls}
        if self._grid.inside is not None and kinds != {"dirichlet"}:
            raise InputError(
                'boundary.wall: the wall of a Stokes flow has a velocity. Write wall = "dirichlet" for one '
                "at rest, or a list such as {dirichlet = [1, 0]}."
            )
        super()._check()
        sides = self._sides
        for r, end in product(range(len(sides)), (0, 1)):
            held = [own[r][end] for own in sides if own[r][end].kind == "dirichlet"]
            if held and sides[r][r][end].kind == "neumann":
                raise InputError(
                    f"{held[0].value.key}: a side that leaves the normal velocity free cannot hold another "
                    'component. Make it an "outflow", or give it a `neumann` traction.'
                )
