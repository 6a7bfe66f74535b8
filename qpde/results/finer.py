"""The same problem with half the spacing, whose classical solution estimates the discretization error."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np
import scipy

from qpde._arrays import Array, Indices, Reals
from qpde._errors import InputError
from qpde.classical.eigen import Eigenpairs, Mode
from qpde.compiler.construction import Construction
from qpde.discretize.fields import Field, Nodes
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.meshes.nodes import MeshNodes
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.discretize.strain import fluxes
from qpde.discretize.systems import Eigenproblem, SecondOrder, Steady, System
from qpde.problems.cells import locate
from qpde.problems.names import split_snapshot
from qpde.problems.observable import Observable
from qpde.readout.kinds import quantities
from qpde.tensors.samples import Samples


class Finer:
    """The `system` with half the spacing of a construction's. Its fields are flat vectors, by name."""

    def __init__(self, built: Construction, system: System) -> None:
        self._built, self.system = built, system

    @cached_property
    def layout(self) -> dict[str, Field]:
        """The construction's fields on the finer nodes."""
        system, operator = self.system, self.system.operator
        between: dict[str, Nodes] = {}
        if isinstance(system, SecondOrder) and system.energy:
            between = {strain.name: strain.nodes for strain in system.strains}
        elif isinstance(system, Steady):
            found = fluxes(operator, Samples(operator.nodes.box), system.unknowns[0].boundary)
            between = {flux.name: flux.strain.nodes for flux in found}
        own = system.fields()

        def finer(name: str, field: Field) -> Field:
            plain = split_snapshot(name)[0]
            nodes = between.get(plain, operator.nodes)
            if plain not in own:
                return replace(field, nodes=nodes)
            fine = own[plain]
            if operator.own_nodes:
                return replace(field, nodes=fine.nodes, density=fine.density, reach=fine.reach)
            return replace(field, nodes=nodes, reach=fine.reach)

        return {name: finer(name, field) for name, field in self._built.layout.items()}

    def restricted(self, fields: Mapping[str, Array]) -> dict[str, Array]:
        """The fields at the coarse nodes. Strains and fluxes move with the nodes, and are left out."""
        found = {}
        for name in fields.keys() & self.layout.keys():
            fine, coarse = self.layout[name].nodes, self._built.layout[name].nodes
            if isinstance(fine, FieldNodes):
                found[name] = fine.coarsened(fields[name])
            elif coarse.is_vertex and len(fields[name]) == fine.box.size:
                found[name] = fields[name][_rows(fine.points(), coarse.points())]
        return {name: found[name] for name in self.layout if name in found}

    def observed(self, observable: Observable, fields: Mapping[str, Array]) -> complex:
        """An observable of the fields, by the finer quadrature or interpolation."""
        built = replace(self._built, system=self.system, fields=self.layout)
        return quantities(built, [observable])[observable.name].of(self.layout, fields)

    def bending(self, observable: Observable, fields: Mapping[str, Array]) -> float:
        """The spread of the second differences in the coarse cell of a point, summed over the axes.

        It covers a kink or a layer inside that cell, which both grids would interpolate alike. An axis along
        which the point lies on a coarse node adds nothing.
        """
        total = 0.0
        for line in self._lines_through(np.array(observable.at)) if observable.at else ():
            probes = (
                Observable("point", "point", at=at, field=observable.field, of=observable.of) for at in line
            )
            bends = np.diff([self.observed(probe, fields) for probe in probes], 2)
            total += float(abs(np.subtract.outer(bends, bends)).max(initial=0.0))
        return total

    def _lines_through(self, at: Reals) -> Iterator[list[Reals]]:
        """For each axis that counts, up to five places in the domain, a fine spacing apart."""
        nodes, steps = self.system.operator.nodes, np.arange(-2, 3)[:, None]
        for r, unit in enumerate(np.eye(len(at))):
            if isinstance(nodes, GridNodes):
                axis = nodes.axes[r]
                cell, share = divmod((at[r] - axis.origin) / (2 * axis.spacing), 1)
                inside = [j for j in 2 * cell + 1 + steps.ravel() if 0 <= j <= axis.cells]
                places = [at + (axis.origin + j * axis.spacing - at[r]) * unit for j in inside]
                yield places if min(share, 1 - share) > 1e-9 else []
            elif isinstance(nodes, MeshNodes):
                spacing = (nodes.mass.sum().real / nodes.box.size) ** (1 / len(at))
                distance = np.linalg.norm(self._built.system.operator.nodes.points() - at, axis=1).min()
                places = [
                    p for p in at + steps * spacing * unit if locate(nodes.mesh.points, nodes.cells, tuple(p))
                ]
                yield places if distance > 1e-9 * spacing else []

    def counterpart(self, mode: Mode) -> Mode:
        """The eigenpair that most resembles a coarse one. On a coarse grid it need not be the nearest."""
        parts = []
        for name, function in mode.fields.items():
            nodes, coarse = self.layout[name].nodes, self._built.layout[name].nodes.points()
            distances, nearest = scipy.spatial.KDTree(coarse).query(
                nodes.points(), range(1, min(len(coarse), 2) + 1)
            )
            weights = 1 / np.asarray(distances + 1e-9 * np.max(distances))
            values = (weights * function[nearest]).sum(axis=1) / weights.sum(axis=1)
            parts.append(Samples.of(values * nodes.root_mass.flat(), nodes.box))
        trial = self.system.operator.stack(parts, "data.initial")
        problem = replace(cast(Eigenproblem, self.system), trial=trial)
        return Eigenpairs(problem).mode(mode.value, (-np.inf, np.inf))


def _rows(points: Reals, wanted: Reals) -> Indices:
    """Where each wanted point is among the points. Halving is exact, so refinement moves no node."""
    distinct, first, labels = np.unique(
        np.vstack([points, wanted]), axis=0, return_index=True, return_inverse=True
    )
    if len(distinct) != len(points) or first.max() >= len(points):
        raise InputError("the nodes cannot be told apart by their coordinates; give data.exact")
    return first[labels.ravel()[len(points) :]]
