"""What a method delivers: the encoding of the solution, and where to find each field in it."""

import math
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qpde._arrays import Array
from qpde.compiler.budget import Budget
from qpde.compiler.clock import Clock
from qpde.compiler.residual import Residual
from qpde.discretize.fields import Field
from qpde.discretize.norms import NormBounds, norm_bounds
from qpde.discretize.systems import SecondOrder, System, Transient
from qpde.encodings._encoding import Encoding
from qpde.solvers.cheapest import expense
from qpde.tensors.samples import Samples

Details = Mapping[str, float | int | str]
"""Further figures for the report, by their JSON key."""


class Derived(NamedTuple):
    """A `field` that no amplitudes hold: a classical `function` of the whole field `source`."""

    field: Field
    source: str
    function: Callable[[Array], Array]


@dataclass(frozen=True)
class Construction:
    """A compiled problem, before it is lowered to gates.

    Attributes:
        system: The discrete system that the circuit solves.
        state: The solution as a column vector. Its block starts from |0…0⟩ and loads the data itself.
        fields: The fields in it, by name.
        alpha: The subnormalization of the matrix that is queried.
        error: A bound on the error, relative to `scale`.
        scale: The norm to which the tolerance is relative, or None if that is the solution's own.
        norms: Bounds on the norm of the fields' part of `state`, found without solving. The upper one also
            covers anything else that `state` holds.
        notes: What the report should say besides the `details`.
        clock: The register that holds an eigenvalue. The fields then exist once for each of its readings.
        derived: The fields that a result computes from `fields`.
        approximation: If `system` only approximates the problem's own, the name of the error between them.
        offsets: For each field that has one, a constant such as 293 K that was lifted out of the problem.
        lifted: If `state` is a sum g + w, the construction of w and the amplitudes of g by field.
        measured: Whether `scale` is a lower bound on `solution_norm`, and not the size of the data.
        residual: The part of `state` that holds the residual of a steady solution, if there is one.
    """

    system: System
    state: Encoding
    fields: Mapping[str, Field]
    alpha: float
    error: float
    scale: float | None
    norms: NormBounds
    details: Details
    notes: tuple[str, ...] = ()
    clock: Clock | None = None
    derived: Mapping[str, Derived] = field(default_factory=dict)
    approximation: str | None = None
    offsets: Mapping[str, complex] = field(default_factory=dict)
    lifted: "tuple[Construction, Mapping[str, Samples]] | None" = None
    measured: bool = False
    residual: Residual | None = None

    @property
    def layout(self) -> dict[str, Field]:
        """All the fields of a result. The equation's own comes first."""
        return {name: derived.field for name, derived in self.derived.items()} | dict(self.fields)

    def by_time(self, names: Container[str]) -> list[list[str]]:
        """The fields with these names, in one list for each time."""
        groups: dict[float, list[str]] = {}
        for name, entry in self.layout.items():
            if name in names:
                groups.setdefault(entry.time, []).append(name)
        return list(groups.values())

    def derive(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """The derived fields whose sources are among the values."""
        return {name: f(values[source]) for name, (_, source, f) in self.derived.items() if source in values}

    def solution_norm(self, values: Mapping[str, Array]) -> float:
        """The norm that these fields have in the state, or that of their variation if that is less.

        The variation is a field less its offset. Double precision resolves it down to 10⁻⁹ of the field.
        """

        def norm(name: str, level: complex) -> float:
            return float(
                linalg.norm((np.ravel(values[name], order="F") - level) / self.layout[name].factors())
            )

        whole = math.hypot(*(norm(name, 0.0) for name in values))
        variation = math.hypot(*(norm(name, self.offsets.get(name, 0.0)) for name in values))
        return min(whole, max(variation, 1e-9 * whole))

    @property
    def relative_to(self) -> str:
        """In words, the norm to which the tolerance and the errors are relative."""
        what = "the solution" if self.scale is None or self.measured else "the data"
        levels = " and ".join(dict.fromkeys(f"{level:.6g}" for level in self.offsets.values()))
        return "the eigenvalue" if self.clock else f"{what} less {levels}" if levels else what

    def noted(self, *notes: str) -> "Construction":
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))

    def tested_by(self, residual: Residual | None) -> "Construction":
        """The construction with the residual register that its state holds, if it holds one."""
        if residual is None:
            return self
        greatest = math.hypot(self.norms.greatest, residual.register.unit * residual.allowed)
        assumed = {"assumed_condition": residual.value} if residual.option == "condition_number" else {}
        details = {**self.details, **assumed, "allowed_residual": residual.allowed}
        return replace(self, norms=NormBounds(self.norms.least, greatest), details=details, residual=residual)

    def expense(self, max_qubits: int | None) -> float:
        """CX/√success times the norm of the first field, which is unknown but the same for every method."""
        return expense(self.state, max_qubits) * abs(next(iter(self.fields.values())).scale)

    @property
    def success_bound(self) -> float:
        """A lower bound on the probability of measuring a state that belongs to a field."""
        if self.clock and not self.clock.flags:  # every reading is a sample of the spectrum
            return 1.0
        slack = self.error * (self.norms.least if self.scale is None else self.scale)
        return min(max(self.norms.least - slack, 0.0) / self.state.alpha, 1.0) ** 2


def evolved(
    system: Transient,
    budget: Budget,
    state: Encoding,
    alpha: float,
    details: Details,
    offset: Callable[[int], int] | None = None,
    norms: NormBounds | None = None,
) -> Construction:
    """The construction of a transient system's solution, with the error that the budget has spent.

    A wave's velocity and strains start at the `offset` of their blocks. `norms` are bounds that the method
    knows besides the system's own.
    """
    history = budget.history(system)
    real = all(block.is_real for term in system.excitations(history) for block in term.blocks.values())
    fields = (
        system.energy_fields(offset, real)
        if offset and isinstance(system, SecondOrder)
        else system.fields(real)
    )
    return Construction(
        system,
        state,
        fields,
        alpha,
        budget.error,
        budget.scale,
        norm_bounds(system, history) & (norms or NormBounds()),
        details,
        system.notes(budget.allowed) + history.notes,
    )
