"""Maxwell's equations on a Yee grid."""

import re
from collections.abc import Mapping
from itertools import permutations
from typing import Annotated, ClassVar

from qpde._errors import InputError
from qpde.problems.arithmetic import scaled
from qpde.problems.boundary import WALL, Boundary, BoundaryLike, Condition, grid_sides, on_grid
from qpde.problems.checks import listed
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.keys import Accepts, Key, LayerWidth, Steady, VectorLike, default
from qpde.problems.names import fold, split_snapshot
from qpde.problems.problem import Evolution
from qpde.problems.terms import ZERO, Derivative, Rate, Reaction, Term, Unknown

_NAMES = ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz")


def _three(value: object, key: str) -> tuple[Data, ...]:
    if len(entries := listed(value)) != 3:
        raise InputError(f"{key}: expected the x, y and z components, on any grid, but got {len(entries)}.")
    return tuple(Data.of(entry, f"{key}[{k}]") for k, entry in enumerate(entries))


def _sides(value: object, key: str) -> Boundary:
    """A conductor holds the tangential E at zero, so it is a Dirichlet side."""

    def plain(side: object) -> object:
        if isinstance(side, str) and fold(side) == "conductor":
            return "dirichlet"
        known = side._written() if isinstance(side, Condition) else side
        if not isinstance(known, str) or fold(known) not in ("dirichlet", "periodic"):
            raise InputError(
                f'{key}: a side is "conductor" or "periodic" as a whole. For an open one, '
                "give options.absorbing_layer."
            )
        return side

    if isinstance(value, Mapping):
        return Boundary({name: plain(side) for name, side in value.items()})
    return Boundary(None if value is None else plain(value))


Three = Annotated[Accepts[VectorLike, tuple[Data, ...]], Key("data", _three)]


class Maxwell(Evolution):
    """The equations ε·E_t = curl H − σE − J and μ·H_t = −curl E, on a grid of one to three axes.

    It takes the `permittivity` ε, the `permeability` μ, the `conductivity` σ, the `current` J, and the keys
    of every `Problem`. It starts from `initial_electric` and `initial_magnetic`. Vectors have three
    components on any grid. A side is a "conductor" or "periodic", and the wall of a shape conducts.
    `absorbing_layer` is the width of a lossy layer inside each conducting side. The fields are Ex, …, Hz,
    without those that stay zero. In cylindrical coordinates x is the radius, y is the height, and z points
    round the axis, so that x, y and z are right-handed.

    Args:
        boundary: The boundary conditions are given by side, and each is "conductor" or "periodic". By default
            every side conducts.
        permittivity: The permittivity ε is positive.
        permeability: The permeability μ is positive.
        conductivity: The conductivity σ is zero or positive.
        current: The current density J is a list of three components, which may depend on the time t.
        initial_electric: The electric field E at time 0 is a list of three components.
        initial_magnetic: The magnetic field H at time 0 is a list of three components.
        absorbing_layer: A lossy layer of this width absorbs waves inside each conducting side. By default
            there is none.

    >>> cavity = qpde.Maxwell(qpde.Grid([4]), initial_electric=[0, 0, "sin(pi*x)"], time=1)
    >>> qpde.solve(cavity).fields["Ez"].round(1)
    array([-0.7, -1. , -0.7])
    """

    equation: ClassVar[str] = "maxwell"

    boundary: Annotated[Accepts[BoundaryLike, Mapping[str, Condition]], Key("", _sides)] = default(None)
    permittivity: Steady = default(1)
    permeability: Steady = default(1)
    conductivity: Steady = default(0)
    current: Three = default((0, 0, 0))
    initial_electric: Three = default((0, 0, 0))
    initial_magnetic: Three = default((0, 0, 0))
    absorbing_layer: LayerWidth = None

    def _curls(self) -> list[tuple[int, int, int, int]]:
        """Each term sign·∂/∂x_r of a component in the equation of another: (row, column, r, sign)."""
        return [
            term
            for i, r, j in permutations(range(3))
            if r < self.domain.dimension
            for sign in [1 if (r - i) % 3 == 1 else -1]
            for term in ((i, 3 + j, r, -sign), (3 + i, j, r, sign))
        ]

    def _moving(self) -> list[int]:
        """The components that have data or are observed, and all that the curls join to them."""
        data = [*enumerate((*self.initial_electric, *self.initial_magnetic)), *enumerate(self.current)]
        observed = {split_snapshot(o.field)[0] for o in self.observe if o.field}
        for letter, axis in re.findall(
            r"\b([EH])([xyz]?)(?![^\W_])", " ".join(o.of or "" for o in self.observe)
        ):
            observed |= {fold(letter + name) for name in axis or "xyz"}
        found = {k for k, entry in data if entry.constant != 0}
        found |= {k for k, name in enumerate(_NAMES) if fold(name) in observed}
        for _ in _NAMES:
            found |= {row for row, column, *_ in self._curls() if column in found}
        return sorted(found)

    def _terms(self) -> list[Term]:
        place = {c: k for k, c in enumerate(self._moving())}
        terms: list[Term] = [
            Rate(self.permittivity if c < 3 else self.permeability, row=k, column=k) for c, k in place.items()
        ]
        terms += [Reaction(self.conductivity, row=k, column=k) for c, k in place.items() if c < 3]
        for i, j, r, sign in self._curls():
            orders = tuple(int(s == r) for s in range(self.domain.dimension))
            outer: tuple[int, ...] = ()
            if self.domain._radial and r == 0 and i % 3 == 1:  # the curl along the axis is −(1/x)·∂(x·A_z)/∂x
                orders, outer = (0,) * len(orders), orders
            if i in place:
                terms.append(Derivative(Data.of(sign, "curl"), orders, outer, row=place[i], column=place[j]))
        return terms

    def _unknowns(self) -> list[Unknown]:
        """E lies along the edges of the cells, and H across their faces."""
        sides, found = grid_sides(self.boundary, self.domain.dimension), []
        for c in self._moving():
            staggered = tuple(r for r in range(len(sides)) if (r == c % 3) == (c < 3))
            kinds = {
                f"x{r + 1}": "neumann" if r in staggered and low.kind != "periodic" else low.kind
                for r, (low, _) in enumerate(sides)
            }
            if isinstance(self.domain, Grid) and self.domain.inside is not None:
                kinds[WALL] = "dirichlet" if c < 3 else "neumann"
            source = scaled(self.current[c], -1.0) if c < 3 else None
            initial = (*self.initial_electric, *self.initial_magnetic)[c]
            direction = c % 3 if c % 3 < len(sides) or (self.domain._radial and c % 3 == 1) else None
            found.append(Unknown(_NAMES[c], Boundary(kinds), source, initial, ZERO, staggered, direction))
        return found

    def _check(self) -> None:
        if not isinstance(self.domain, Grid) or self.domain.dimension > 3:
            raise InputError("domain: Maxwell's equations need a grid of one, two or three axes.")
        if self.domain.coordinates == "spherical":
            raise InputError(
                "grid.coordinates: a field with spherical symmetry has no curl, so it carries no wave. Use "
                '"cylindrical" with grid.inside for a ball, or `poisson` for a static field.'
            )
        wall = {WALL: Condition.of("dirichlet", WALL)} if self.domain.inside is not None else {}
        on_grid({**wall, **self.boundary}, self.domain)
        super()._check()
        for component in (*self.initial_electric, *self.initial_magnetic):
            component.steady()
        if not any(row in self._moving() for row, *_ in self._curls()):
            raise InputError(
                "data: nothing starts a wave. Give initial_electric, initial_magnetic or current, "
                "in 1D with a y or z component."
            )
