"""Fields, and the nodes at which they have values.

A quantum state holds the amplitudes y = M^½u, where M is the mass matrix of the nodes' quadrature rule. So
the Euclidean norm of y is the L² norm of u (Li, §1.5).
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from qpde._arrays import Array, Indices, Reals
from qpde.problems.data import Data
from qpde.problems.terms import Conditions
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples


class Interpolation(NamedTuple):
    """A point value as Σ weights[i]·u(nodes[i]) + known, where `known` comes from Dirichlet data.

    Each of the `nodes` is one register value an axis, and none occurs twice.
    """

    nodes: list[tuple[int, ...]]
    weights: list[float]
    known: complex = 0.0


class Nodes:
    """Points with quadrature weights. Vectors list them by increasing register index.

    Attributes:
        box: The register values of the nodes.
        mass: The diagonal of the lumped mass matrix M.
        root_mass: The diagonal of M^½.
        is_vertex: Whether they are the vertices of a grid or mesh, which stay in place when it is refined.
        averages: Whether `averaged` takes means, or else gives the nodal values.
    """

    box: Box
    mass: Samples
    root_mass: Samples
    is_vertex = False
    averages = True

    def shown(self) -> Array:
        """A flat mask of the nodes of the solution. The others lie outside a shape, or hold data."""
        return np.ones(self.box.size, bool)

    @abstractmethod
    def points(self) -> Reals:
        """The coordinates, of shape (size, dimension)."""

    @property
    def dimension(self) -> int:
        """The number of axes of the domain."""
        return int(self.points().shape[1])

    def shaped(self, values: Array) -> Array:
        """Flat values at the nodes, as an array with the axes of the box."""
        return values.reshape(self.box.shape, order="F")

    @abstractmethod
    def nodal(self, data: Data, time: float = 0.0) -> Samples:
        """The values of `data` at the nodes."""

    def averaged(self, data: Data, time: float = 0.0, power: int = 1) -> Samples:
        """The nodal values, with the mean over each cell that holds a jump or a narrow pulse.

        For the `power` 2 it is the root mean square. Coefficients, sources and weights are sampled so.
        """
        return self.nodal(data, time)

    def amplitudes(self, data: Data, time: float = 0.0) -> Samples:
        """M^½ times the nodal values."""
        return self.nodal(data, time) * self.root_mass

    def values(self, amplitudes: Array) -> Array:
        """The nodal values that a classical vector of amplitudes stands for."""
        return amplitudes / self.divisors()

    def divisors(self) -> Array:
        """The roots of the masses. A node without mass lies outside a shape, and gets the value 0."""
        roots = self.root_mass.flat()
        return np.where(roots == 0, np.inf, roots)

    @abstractmethod
    def interpolation(self, at: tuple[float, ...], boundary: Conditions | None, time: float) -> Interpolation:
        """The value at a point, of a field with these boundary conditions or with none."""

    def dirichlet(
        self, weight: Data, boundary: Conditions, time: float
    ) -> list[tuple[Samples, Samples, Samples]]:
        """The mass, the weight and the data on the Dirichlet nodes, in any number of pieces."""
        return []


def without(values: Array, hidden: Array) -> Array:
    """A masked array, with zeros beneath the mask, if any entry of the flat mask `hidden` is set."""
    mask = hidden.reshape(values.shape, order="F")
    return np.ma.array(np.where(mask, 0, values), mask=mask) if mask.any() else values


@dataclass(frozen=True)
class Field:
    """A field u at one `time`, whose amplitudes M^½u/`scale` sit at the basis states `offset` + `nodes.box`.

    Attributes:
        boundary: Its boundary conditions, if it has any. Its Dirichlet nodes are no unknowns.
        pinned: Whether it takes its Dirichlet data on every such side. Pure transport does only at an inflow.
        energy: The kind of energy whose density is ½|u|², if there is one.
        density: A factor of that energy's density, such as a permittivity.
        reach: The coordinates by axis past which a point takes the nearest value, as it does at an outflow.
    """

    nodes: Nodes
    offset: int = 0
    scale: complex = 1.0
    real: bool = True
    boundary: Conditions | None = None
    time: float = 0.0
    pinned: bool = False
    energy: Literal["kinetic", "strain", "field"] | None = None
    density: Samples | None = None
    reach: tuple[tuple[float, float], ...] = ()

    def indices(self) -> Indices:
        return self.offset + self.nodes.box.indices()

    def masked(self, values: Array) -> Array:
        """The field's values in the shape of its box, without the nodes that are no part of the solution."""
        return without(values, ~self.nodes.shown())

    def factors(self) -> Array:
        """The factors that turn the entries of the encoded vector into the field's values."""
        return np.asarray(self.scale / self.nodes.divisors())

    def interpolation(self, at: tuple[float, ...]) -> Interpolation:
        if self.reach:
            at = tuple(min(max(x, low), high) for x, (low, high) in zip(at, self.reach, strict=True))
        return self.nodes.interpolation(at, self.boundary, self.time)

    def dirichlet(self, weight: Data) -> list[tuple[Samples, Samples, Samples]]:
        """The Dirichlet nodes' part of a weighted quadrature; see `Nodes.dirichlet`."""
        return self.nodes.dirichlet(weight, self.boundary, self.time) if self.boundary else []


def shaped(values: Mapping[str, Array], layout: Mapping[str, Field]) -> dict[str, Array]:
    """The flat values of those fields that the layout has, each in the shape of its box."""
    return {name: layout[name].nodes.shaped(v) for name, v in values.items() if name in layout}
