"""The discrete operator in space, and what a method may ask of it.

An operator acts on amplitudes M^½u, so that it is a Hermitian matrix where the differential operator is
self-adjoint (Li, §2.1.3). Where it cannot do what a method asks, it raises `NotApplicableError` with the
reason.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cache, cached_property
from typing import NoReturn, Self

import numpy as np
from scipy import sparse

from qpde._arrays import Array
from qpde._errors import NotApplicableError
from qpde._notes import Estimated
from qpde.discretize.fields import Field, Nodes
from qpde.problems.data import Data
from qpde.problems.names import without_index
from qpde.problems.terms import Unknown
from qpde.tensors.box import Box, qubits_for
from qpde.tensors.extension import continued, extended
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor

_COMPATIBILITY = 1e-11
"""The share of a load that rounding may put into the kernel."""


class Operator:
    """A linear operator L on `components` fields, which share their `nodes` unless they have `own_nodes`.

    Several fields lie along one more axis of the `box`, whose register is above those of the nodes. The box
    of `nodes` covers those of all `own_nodes`, and y is zero wherever a field has no node.
    """

    nodes: Nodes
    own_nodes: tuple[Nodes, ...] = ()
    components = 1
    singular = False
    """Whether constant functions are in the kernel."""
    has_sides = True
    """Whether the boundary data enters the load as `load` has it. A symmetrized advection's does not."""
    has_modes = False
    """Whether Fourier, sine and cosine transforms diagonalize it, at some number of cells."""

    @cached_property
    def box(self) -> Box:
        """The register values of all unknowns."""
        box, count = self.nodes.box, self.components
        return box if count == 1 else Box((*box.ranges, range(count)), (*box.qubits, qubits_for(count)))

    @abstractmethod
    def matrix(self) -> sparse.csr_array:
        """L as a sparse matrix."""

    @abstractmethod
    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        """The load b that the sources and the boundary data of the fields give."""

    @abstractmethod
    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        """About ‖(L + rate)⁻¹b‖ for that load, found without a solve: what the data builds up in 1/rate."""

    @abstractmethod
    def elliptic(self) -> "Elliptic":
        """The operator itself, for a method that needs it to be self-adjoint."""

    @property
    @abstractmethod
    def diffusion_part(self) -> "Elliptic | None":
        """Its stiffest self-adjoint part of second order, if it has one."""

    @property
    def is_real(self) -> bool:
        return True

    @property
    def crossing(self) -> float:
        """Σ speed/h over the axes: the cells that advection crosses in unit time."""
        return 0.0

    @property
    def notes(self) -> tuple[str, ...]:
        """For the report: where the bounds on its spectrum come from."""
        return ()

    @property
    def kernel(self) -> list[Samples]:
        """Unit vectors with disjoint supports that span the kernel, if it is more than `singular` can say."""
        return []

    def nodes_of(self, k: int) -> Nodes:
        return self.own_nodes[k] if self.own_nodes else self.nodes

    def field(self, k: int) -> Field:
        """The place of field k in y."""
        return Field(
            self.nodes_of(k), k << sum(self.nodes.box.qubits), pinned=self.diffusion_part is not None
        )

    def amplitudes(self, data: Sequence[Data]) -> Samples:
        """The vector y for the data of each field."""
        parts = [self.nodes_of(k).amplitudes(entry) for k, entry in enumerate(data)]
        if self.own_nodes:
            parts = [part * (1 / self.field(k).scale) for k, part in enumerate(parts)]
        return self.stack(parts, without_index(data[0].key))

    def split(self, y: Array) -> list[Array]:
        """Each field's entries of a classical vector."""
        parts, box = np.split(y, self.components), self.nodes.box
        for k, nodes in enumerate(self.own_nodes):
            pairs = zip(nodes.box.ranges, box.ranges, strict=True)
            cuts = tuple(slice(own.start - whole.start, own.stop - whole.start) for own, whole in pairs)
            parts[k] = parts[k].reshape(box.shape, order="F")[cuts].ravel(order="F")
        return parts

    def by_field(self, parts: Sequence[Samples], key: str) -> Samples:
        """A diagonal matrix from a part for each field. Off a field's nodes it takes the nearest value."""
        whole = (self.at_label(continued(part, self.nodes.box), k) for k, part in enumerate(parts))
        return sum(whole, Samples(self.box, key=key))

    def on_constants(self, levels: Sequence[complex]) -> Samples:
        """L times fields that are constant up to and on the boundary, so that only the reactions remain."""
        raise NotApplicableError("no constant is lifted from this operator")

    def stack(self, parts: Sequence[Samples], key: str = "") -> Samples:
        """One vector from a part for each field. By default it has the key that the parts share."""
        key = key or without_index(parts[0].key)
        if self.components == 1:
            return parts[0].named(key)
        return sum((self.placed(part, k) for k, part in enumerate(parts)), Samples(self.box, key=key))

    def part_of(self, vector: Samples, k: int) -> Samples:
        """The part of field k, on the box of `nodes`."""
        box = self.nodes.box
        return vector if self.components == 1 else vector.at(box.dimension, k).on(box)

    def parts_of(self, vector: Samples) -> list[Samples]:
        """The part of each field. It undoes `stack`."""
        return [self.part_of(vector, k) for k in range(self.components)]

    def own_parts(self, vector: Samples) -> list[Samples]:
        """The part of each field, on its own nodes."""
        return [part.on(self.nodes_of(k).box) for k, part in enumerate(self.parts_of(vector))]

    def for_each(self, part: Samples) -> Samples:
        """One vector with the same values for every field."""
        return self.stack([part] * self.components, part.key)

    def placed(self, part: Samples, k: int) -> Samples:
        """The values of field k on the whole box, with zero for the other fields."""
        return self.at_label(extended(part, self.nodes.box) if self.own_nodes else part, k)

    def at_label(self, part: Samples, k: int) -> Samples:
        """Values on the box of `nodes`, where the label of the fields is k."""
        only = _indicator(self.box.dimension - 1, k)
        return part.on(self.box) * Samples.product([only], self.box)

    def imbalance(self, load: Samples) -> complex:
        """The mean of a load's part in the kernel, beyond rounding. Lu = b has a solution only if it is 0."""
        if not self.singular:
            return 0.0
        total, volume = self.nodes.root_mass.inner(load), self.nodes.mass.sum().real
        return total / volume if abs(total) > _COMPATIBILITY * load.norm() * volume**0.5 else 0.0


@cache
def _indicator(axis: int, label: int) -> Factor:
    """1 at one label. All share this one factor, so that terms of one field cancel without rounding."""
    return Factor((axis,), lambda j: 1.0 * (j == label))


class Elliptic(Operator):
    """A = M^-½·K·M^-½ for −∇·(a∇u) + cu, with A − min c = G†G for a gradient G (Li, §2.2)."""

    described = "a mesh or matrices"
    """What the problem has, for the refusal of a method that needs something else."""

    @property
    @abstractmethod
    def lowest(self) -> float:
        """A lower bound on the eigenvalues, leaving out the zero of a singular operator."""

    @property
    @abstractmethod
    def highest(self) -> float:
        """An upper bound on the eigenvalues."""

    @property
    def least_reaction(self) -> float:
        """The greatest shift that leaves A − shift with a factor G."""
        return 0.0

    @abstractmethod
    def gradient(self) -> sparse.csr_array:
        """G with A = G†G. Raises `NotApplicableError` if the reaction is negative somewhere."""

    @abstractmethod
    def solution_bound(self, load: Samples) -> float:
        """A lower bound on ‖A⁺b‖/‖b‖, found without a solve."""

    @property
    def gap(self) -> float | None:
        """A lower bound on |eigenvalue| off the kernel, if a formula gives one. It refuses a resonance."""
        return self.lowest if self.lowest > 0 else None

    @property
    def decay(self) -> float:
        """A lower bound on all eigenvalues, so that ‖e^{−tA}‖ ≤ e^{−t·decay}."""
        return 0.0 if self.singular else self.lowest

    def spectrum_note(self, *sources: str) -> str:
        """The bounds on the spectrum for the report. It is an estimate if one of their `sources` is."""
        which = "non-zero eigenvalues" if self.singular else "eigenvalues"
        note = " ".join([f"The operator's {which} lie in [{self.lowest:.6g}, {self.highest:.6g}].", *sources])
        return Estimated(note) if any(isinstance(source, Estimated) for source in sources) else note

    def elliptic(self) -> Self:
        return self

    @property
    def diffusion_part(self) -> Self:
        return self


class Imaginary(Operator):
    """L = iH for a self-adjoint `hamiltonian` H, as in Schrödinger's equation. Its `load` is that of H."""

    def __init__(self, hamiltonian: Elliptic) -> None:
        self.hamiltonian, self.nodes, self.has_modes = hamiltonian, hamiltonian.nodes, hamiltonian.has_modes

    @property
    def is_real(self) -> bool:
        return False

    @property
    def notes(self) -> tuple[str, ...]:
        return self.hamiltonian.notes

    def matrix(self) -> sparse.csr_array:
        return 1j * self.hamiltonian.matrix()

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        return self.hamiltonian.load(unknowns, time)

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        return self.hamiltonian.response(unknowns, time, rate)

    def on_constants(self, levels: Sequence[complex]) -> Samples:
        return self.hamiltonian.on_constants(levels)

    def elliptic(self) -> NoReturn:
        raise NotApplicableError("the flow is unitary, and no diffusion")

    @property
    def diffusion_part(self) -> Elliptic:
        return self.hamiltonian
