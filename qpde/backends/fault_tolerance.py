"""What a program takes on an error-corrected machine, by the model of `surface_code`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Group
from rich.text import Text

from qpde._output import PathLike
from qpde._program import Program, checked_program
from qpde._progress import in_seconds
from qpde.readout.cost import ReadoutCost
from qpde.reports.assumptions import CYCLE_SECONDS, ERROR_RATE, FAILURE
from qpde.reports.figures import new_figure
from qpde.reports.surface_code import Machine, SurfaceCode, Workload
from qpde.reports.tables import Cell, Displayed, at_most, spaced, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLOWDOWNS = np.geomspace(1, 32, 21).tolist()
_LABELS = {"logical_qubits": "exact", "t": "exact", "rounding_error": "bound", "gradient_bits": "exact"}
"""The figures of one run that are no model."""


@dataclass(frozen=True)
class FaultTolerantReport(Displayed):
    """A model of the surface-code machine for a program, as `fault_tolerant` returns it.

    The logical qubits and the T gates of one run are those of `Program.corrected_circuit`.

    Attributes:
        run: For one run: its `logical_qubits`, its `t` gates with an AND as four, the code `distance`, the
            `tiles` of the data, the `factories`, the `physical_qubits` and the `seconds`.
        observables: With a precision, the same for each observable whose cost has a bound, by the quicker
            estimator. The machine fits the longest circuit, and `t` and `seconds` are those of all circuits.
        rounding_error: A bound on what the rounded angles change in the circuit's amplitudes, in the 2-norm.
        gradient_bits: The bits of the phase gradient, or None if each rotation is synthesized on its own.
    """

    run: Machine
    observables: Mapping[str, Machine]
    rounding_error: float
    gradient_bits: int | None
    _code: SurfaceCode = field(repr=False)
    _work: Workload = field(repr=False)

    def as_dict(self) -> dict[str, Any]:
        """The figures as `qpde estimate --fault-tolerant --json` prints them."""
        observables = {name: machine._asdict() for name, machine in self.observables.items()}
        rounding = {"rounding_error": self.rounding_error, "gradient_bits": self.gradient_bits}
        return (
            self.run._asdict() | rounding | {"observables": observables, "label": "model", "labels": _LABELS}
        )

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the physical qubits against the time of one run, as factories are left out."""
        slower = [self._code.machine(self._work, slowdown) for slowdown in _SLOWDOWNS]
        with new_figure(path) as figure:
            axes = figure.subplots()
            fewest = np.minimum.accumulate([machine.physical_qubits for machine in slower])
            axes.semilogx([machine.seconds for machine in slower], fewest, "o-")
            axes.set(xlabel="seconds of one run", ylabel="physical qubits", title="A surface-code model")
            axes.tick_params(axis="x", which="both", labelrotation=45)
        return figure

    def _view(self) -> Group:
        header = ("", "logical qubits", "T", "distance", "factories", "physical qubits", "time")
        rows: list[tuple[Cell, ...]] = [
            (name, m.logical_qubits, m.t, m.distance, m.factories, m.physical_qubits, in_seconds(m.seconds))
            for name, m in [("one run", self.run), *self.observables.items()]
        ]
        way = (
            f"a phase gradient of {self.gradient_bits} bits" if self.gradient_bits else "a synthesis of each"
        )
        note = (
            "The logical qubits and T of one run are counted from the circuit of `export --basis t`, and the "
            f"rest is a model. Its rotations come from {way}, which changes its amplitudes by "
            f"{at_most(self.rounding_error, 2)} and adds at most a tenth of the tolerance to the error."
        )
        title = "Model: an error-corrected machine with the surface code"
        return spaced([table(title, rows, header), Text(note, "dim")])


def fault_tolerant(
    program: Program,
    *,
    precision: float | None = None,
    error_rate: float = ERROR_RATE,
    cycle_seconds: float = CYCLE_SECONDS,
    failure: float = FAILURE,
) -> FaultTolerantReport:
    """Model the qubits and the time that a program takes with the surface code. It builds nothing.

    Args:
        program: What `compile` returns.
        precision: Also model what it takes to measure each observable that well.
        error_rate: The chance that a physical gate fails, at most half the code's threshold of 0.01.
        cycle_seconds: The time of one round of the code's checks.
        failure: The chance that one circuit fails, in spite of the correction.

    >>> program = qpde.compile(qpde.Poisson(qpde.Grid([2**20]), source=1))
    >>> qpde.fault_tolerant(program).run.seconds < 1
    True
    """
    code = SurfaceCode.checked(error_rate, cycle_seconds, failure)
    return modelled(checked_program(program), precision, code)


def modelled(program: Program, precision: float | None, code: SurfaceCode) -> FaultTolerantReport:
    report, lowered = program.cost(precision), program._corrected
    counts = lowered.counts
    work = Workload(counts.qubits, counts.toffoli, counts.exact_t - 4 * counts.toffoli)

    def reading(cost: ReadoutCost) -> Machine | None:
        """Each circuit is taken to have the program's mixture of gates, in proportion to its CX."""
        found = []
        for needs in filter(None, (cost.sampling, cost.amplitude)):
            size, repeats = needs.longest_cx / max(report.cx, 1), needs.cx / max(needs.longest_cx, 1)
            qubits = work.qubits + max(cost.qubits - report.qubits, 0)
            machine = code.machine(Workload(qubits, work.toffoli * size, work.t * size))
            found.append(machine._replace(t=machine.t * repeats, seconds=machine.seconds * repeats))
        return min(found, key=lambda machine: machine.seconds, default=None)

    observables = {name: machine for name, cost in report.readout.items() if (machine := reading(cost))}
    return FaultTolerantReport(code.machine(work), observables, lowered.error, lowered.bits, code, work)
