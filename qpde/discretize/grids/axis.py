"""One axis of a vertex-centred grid, and the eigenpairs of the second difference on it (Li, §2.1.1).

Each axis has a register of its own, which holds the node's number. With Dirichlet or periodic ends, 2ⁿ cells
fit n qubits. A Neumann or Robin high end makes the last node an unknown, so that only 2ⁿ − 1 cells fit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qpde._arrays import Array, Indices, Reals

FREE = ("neumann", "robin")
"""The kinds of side whose nodes are unknowns."""


@dataclass(frozen=True)
class Axis:
    """Nodes x_j = origin + jh, held as the register value j. Edge j joins nodes j and j + 1.

    `low` and `high` are the kinds of the two ends: dirichlet, neumann, robin or periodic.
    """

    cells: int
    length: float = 1.0
    origin: float = 0.0
    low: str = "dirichlet"
    high: str = "dirichlet"

    @property
    def spacing(self) -> float:
        return self.length / self.cells

    @property
    def periodic(self) -> bool:
        return self.low == "periodic"

    @property
    def is_free(self) -> bool:
        """Whether the node at an end is an unknown, with half a cell's mass."""
        return self.low in FREE or self.high in FREE

    def unconstrained(self) -> "Axis":
        """The same axis with every node an unknown."""
        return self if self.periodic else replace(self, low="neumann", high="neumann")

    @property
    def nodes(self) -> range:
        """The unknowns."""
        return range(int(self.low == "dirichlet"), self.cells + (self.high in FREE))

    @property
    def all_nodes(self) -> range:
        """The unknowns and the Dirichlet nodes."""
        return range(self.cells + (not self.periodic))

    @property
    def edges(self) -> range:
        return range(self.cells)

    @property
    def qubits(self) -> int:
        return self.nodes[-1].bit_length()

    def coordinates(self, j: Array) -> Reals:
        return np.asarray(self.origin + self.length * (j / self.cells))

    def mass(self, j: Indices, power: float = 1) -> Reals:
        """The trapezoid weights, to a power."""
        halved = ((j == 0) | (j == self.cells)) & (not self.periodic)
        return np.asarray(np.where(halved, self.spacing / 2, self.spacing) ** power)

    def element(self, radial: int, low: Array, high: Array) -> Reals:
        """The mean of the volume element 1, 2πx or 4πx² between two places, which are given in spacings."""
        a, b = self.coordinates(low), self.coordinates(high)
        means = np.ones_like(a), math.pi * (a + b), 4 * math.pi / 3 * (a * a + a * b + b * b)
        return np.asarray(means[radial])

    def difference(self) -> sparse.csr_array:
        """D = h^½ · (u_{j+1} − u_j)/h · M^-½, from the amplitudes on `nodes` to those on `edges`."""
        edges, count = np.arange(self.cells), len(self.all_nodes)
        signs = np.repeat([-1.0, 1.0], self.cells)
        positions = np.tile(edges, 2), np.concatenate([edges, (edges + 1) % count])
        weights = signs / np.sqrt(self.spacing * self.mass(positions[1]))
        whole = sparse.csr_array((weights, positions), shape=(self.cells, count))
        return sparse.csr_array(whole[:, self.nodes.start : self.nodes.stop])

    def angles(self, k: Indices) -> Reals:
        """The angle that mode k advances from node to node. A Robin end counts as a Neumann end.

        On a periodic axis k is the Fourier index. Otherwise the modes ascend from k = 0.
        """
        if self.periodic:
            return np.asarray(2 * math.pi * np.minimum(k, self.cells - k) / self.cells)
        return np.asarray(math.pi * (k + (self.low, self.high).count("dirichlet") / 2) / self.cells)

    def symbol(self, angles: Reals) -> Reals:
        """(2/h)² sin²(θ/2): the eigenvalue of D†D on a wave that advances by θ."""
        return np.asarray((2 / self.spacing * np.sin(angles / 2)) ** 2)

    def eigenvalues(self, k: Indices | None = None) -> Reals:
        """The eigenvalues of D†D for the modes k of `angles`, by default all `len(nodes)` of them."""
        return self.symbol(self.angles(np.arange(len(self.nodes)) if k is None else k))

    @property
    def highest(self) -> float:
        """The greatest eigenvalue of D†D."""
        return float(self.eigenvalues(np.array(self.cells // 2 if self.periodic else len(self.nodes) - 1)))


@dataclass(frozen=True)
class Modes:
    """The eigenpairs of −a u″ on an axis, ascending, with constant a and Robin coefficients ρ at the ends.

    Mode k is cos(jθ − φ_low), where cells·θ = φ_low + φ_high + kπ. An end has tan φ = ρh / (a sin θ),
    so that φ = 0 at a Neumann end and φ = π/2 at a Dirichlet end.
    """

    axis: Axis
    diffusion: float
    robin: tuple[float, float] = (0.0, 0.0)

    @property
    def count(self) -> int:
        """The number of modes known. The top one or two may decay from a Robin end, and are left out."""
        return self.axis.cells - 1 if any(self.robin) else len(self.axis.nodes)

    def _phase(self, end: int, angles: Reals) -> Reals:
        if (self.axis.low, self.axis.high)[end] == "dirichlet":
            return np.full_like(angles, math.pi / 2)
        return np.arctan2(self.robin[end] * self.axis.spacing, self.diffusion * np.sin(angles))

    def _angles(self, k: Indices) -> Reals:
        axis = self.axis
        below = axis.angles((k + 1) // 2 if axis.periodic else k)
        if not any(self.robin):
            return below
        low, high = np.maximum(below, 1e-300), math.pi * (k + 1) / axis.cells
        for _ in range(64):  # geometric bisection, since a weak Robin end puts the first root near zero
            middle = np.sqrt(low) * np.sqrt(high)
            short = axis.cells * middle < self._phase(0, middle) + self._phase(1, middle) + math.pi * k
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.where(k < self.count, low, below)

    def eigenvalues(self, count: int) -> Reals:
        """The lowest `count` eigenvalues, or all if there are fewer. Past `self.count`, lower bounds."""
        return self.diffusion * self.axis.symbol(self._angles(np.arange(min(count, len(self.axis.nodes)))))

    def _wave(self, k: int) -> tuple[float, float, float]:
        """θ, φ and the amplitude that gives mode k < `count` the norm 1 in the trapezoid rule."""
        axis, angle = self.axis, float(self._angles(np.array(k)))
        sine = axis.periodic and k > 0 and k % 2 == 0
        phase = math.pi / 2 if sine else float(self._phase(0, np.array(angle)))
        nodes = axis.nodes
        count = len(nodes)
        if angle == 0 or math.pi - angle < 1e-12:
            squares = count * math.cos(phase) ** 2
        else:
            middle = (nodes[0] + nodes[-1]) * angle - 2 * phase
            squares = (count + math.cos(middle) * math.sin(count * angle) / math.sin(angle)) / 2
        halved = [] if axis.periodic else [j for j in (0, axis.cells) if j in nodes]
        squares -= sum(math.cos(j * angle - phase) ** 2 for j in halved) / 2
        return angle, phase, 1 / math.sqrt(axis.spacing * squares)

    def function(self, k: int, shift: float = 0.0) -> Callable[[Array], Reals]:
        """Mode k as a function of the node number, which need not be whole, at a `shift` past the node."""
        angle, phase, amplitude = self._wave(k)
        return lambda j: amplitude * np.cos((j + shift) * angle - phase)

    def slope(self, k: int) -> Callable[[Array], Reals]:
        """(u_{j+1} − u_j)/h of mode k, in a form that loses no digits on a fine grid."""
        angle, phase, amplitude = self._wave(k)
        scale = -2 * amplitude * math.sin(angle / 2) / self.axis.spacing
        return lambda j: scale * np.sin((j + 0.5) * angle - phase)
