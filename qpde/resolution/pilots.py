"""Classical solutions on coarse grids, the pilots, and the distances between them.

Only those distances leave this module. No value of a pilot reaches a circuit.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from qpde._arrays import Array, Reals
from qpde._errors import InputError
from qpde.classical.eigen import Eigenpairs
from qpde.classical.reference import reference
from qpde.compiler.construction import Construction
from qpde.discretize.fields import Nodes
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.systems import Eigenproblem, System
from qpde.problems.names import split_snapshot
from qpde.problems.observable import Observable
from qpde.problems.terms import Incompressible
from qpde.readout.kinds import quantities
from qpde.results.finer import Finer

SOLUTION = ("nodes", "between")
"""The keys of the solution's relative changes: at the nodes, and of its interpolant between them."""

EIGENVALUE = "eigenvalue"
"""The key of an eigenvalue's absolute change."""

Key = str | Observable

_MEAN_BULGE = math.sqrt(8 / 15)
"""The root mean square of a parabola over its chord, as a share of its height."""
_REMOVED = 3 / 4
"""The share of that which halving the spacing removes."""


class Pilot:
    """The classical solution of a `system`, with the fields that the construction `built` gives a result."""

    def __init__(self, built: Construction, system: System, observables: tuple[Observable, ...]) -> None:
        self.system, self._observables = system, observables
        self._built = replace(built, system=system, fields=Finer(built, system).layout, derived={})
        self.eigenvalue: float | None = None
        if isinstance(system, Eigenproblem):
            self.eigenvalue, solution = Eigenpairs(system).strongest()
        else:
            solution = reference(system)
        self._layout = {n: field for n, field in self._built.fields.items() if n in solution}
        if not self._layout:  # the method solves for something else, such as the expectations of an ensemble
            self._layout = system.fields()
        self._fields = {n: f.nodes.shaped(solution[n]) for n, f in self._layout.items()}

    @cached_property
    def _observed(self) -> dict[Observable, tuple[complex, tuple[complex, ...]]]:
        """The value of each observable that a pilot has, and the sums of which it is a product."""
        found = {}
        for observable in self._observables:
            with suppress(InputError):
                quantity = quantities(self._built, [observable])[observable.name]
                if quantity.fields <= self._fields.keys():
                    arguments = self._layout, self._fields
                    found[observable] = quantity.of(*arguments), quantity.totals(*arguments)
        return found

    def size(self, key: Key) -> float:
        """The size to which a change is relative. The solution's changes are relative already."""
        if key == EIGENVALUE:
            return max(abs(self.eigenvalue or 0.0), float(self._built.details["least_scale"]))
        return 1.0 if isinstance(key, str) else abs(self._observed[key][0])

    def totals(self, observable: Observable) -> tuple[complex, ...]:
        return self._observed[observable][1]

    def changes(self, finer: "Pilot") -> dict[Key, float]:
        """The distances to a pilot that has half the spacing on some axes, and the same on the others."""
        shared = [key for key in self._observed if key in finer._observed]
        found: dict[Key, float] = {k: abs(self._observed[k][0] - finer._observed[k][0]) for k in shared}
        if self.eigenvalue is not None and finer.eigenvalue is not None:
            change = abs(self.eigenvalue - finer.eigenvalue)
            return found | {"nodes": change / finer.size(EIGENVALUE), EIGENVALUE: change}
        nodal = {name: self._difference(name, finer) for name in self._fields}
        bulges = {name: finer._bulge(name, self._layout[name].nodes) for name in self._fields}
        return found | {"nodes": finer._relative(nodal), "between": finer._relative(bulges)}

    def _difference(self, name: str, finer: "Pilot") -> float:
        """The L² distance at the nodes. A staggered field is interpolated, since its nodes move."""
        nodes, fine = self._layout[name].nodes, finer._layout[name].nodes
        interpolate = RegularGridInterpolator(_lines(fine), finer._shown(name), bounds_error=False)
        lines = zip(_lines(nodes), _lines(fine), strict=True)
        points = np.meshgrid(*(np.clip(own, other[0], other[-1]) for own, other in lines), indexing="ij")
        return _norm(nodes, self._shown(name) - interpolate(np.stack(points, axis=-1)))

    def _bulge(self, name: str, coarse: Nodes) -> float:
        """The L² distance between the interpolants on these nodes and on coarse ones, by second differences.

        Without it a scheme that is exact at the nodes would pass on any grid.
        """
        nodes, values = self._layout[name].nodes, self._shown(name)
        total = np.zeros_like(values)
        for r, (own, other) in enumerate(zip(values.shape, coarse.box.shape, strict=True)):
            if own > other:
                widths = [(int(s == r),) * 2 for s in range(values.ndim)]
                total += np.nan_to_num(np.pad(np.diff(values, 2, axis=r), widths, "edge"))
        # The layer beside a Dirichlet side has no unknowns, and is taken to bend as the rest does.
        cells = math.prod(axis.cells for axis in cast(GridNodes, nodes).axes)
        return _REMOVED * _MEAN_BULGE * _norm(nodes, total / 2) * math.sqrt(max(cells / values.size, 1))

    def _shown(self, name: str) -> Array:
        """A field's values, which are NaN outside a shape."""
        values = self._fields[name]
        return np.where(self._layout[name].nodes.shown().reshape(values.shape, order="F"), values, np.nan)

    def _relative(self, errors: Mapping[str, float]) -> float:
        """The errors of the fields over the solution's norm, at the time at which that is greatest."""
        unknowns, terms = self.system.unknowns, self.system.statement.terms if self.system.statement else ()
        if any(isinstance(term, Incompressible) for term in terms):  # a cavity's pressure has no L² norm
            unknowns = unknowns[: self.system.operator.nodes.box.dimension]
        names = [unknown.name for unknown in unknowns]
        main = [n for n, f in self._layout.items() if f.energy or split_snapshot(n)[0] in names]
        groups: dict[float, list[str]] = {}
        for name in main or self._layout:
            groups.setdefault(self._layout[name].time, []).append(name)
        return max(
            math.hypot(*(errors[name] for name in group)) / (self._variation(group) or 1.0)
            for group in groups.values()
        )

    def _variation(self, names: list[str]) -> float:
        """The L² norm of some fields, less an offset such as 293 K where that leaves less."""
        offsets, nodes = self._built.offsets, {name: self._layout[name].nodes for name in names}
        whole = math.hypot(*(_norm(nodes[n], self._shown(n)) for n in names))
        varying = math.hypot(*(_norm(nodes[n], self._shown(n) - offsets.get(n, 0.0)) for n in names))
        return min(whole, varying) if varying > 1e-9 * whole else whole


def name_of(key: Key) -> str:
    return "the solution" if key in SOLUTION else key if isinstance(key, str) else key.name


def _lines(nodes: Nodes) -> list[Reals]:
    """The coordinates of a grid's nodes along each axis."""
    return [np.unique(column) for column in nodes.points().T]


def _norm(nodes: Nodes, values: Array) -> float:
    return float(np.linalg.norm(nodes.root_mass.flat() * np.nan_to_num(values).ravel(order="F")))
