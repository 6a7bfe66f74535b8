"""The size and the expected fidelity of a program's circuits on a device, found without running them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from rich.console import Group
from rich.text import Text

from qpde._errors import InputError, LimitError
from qpde._program import Program, checked_program
from qpde.backends.device import SHOTS
from qpde.backends.folding import mitigating
from qpde.backends.ibm import backend_named, expected_seconds, guarded, is_ibm, is_remote
from qpde.backends.native import LEAST_FIDELITY, NativeCost, require_room, require_short
from qpde.backends.transpiling import transpiled
from qpde.problems.checks import whole
from qpde.readout.measurement import Fields, Measurement, measurement
from qpde.readout.mitigation import CIRCUITS, MOST_BITS
from qpde.readout.outcomes import Outcomes
from qpde.reports.tables import Displayed, spaced, table


@dataclass(frozen=True)
class DeviceReport(Displayed):
    """The size and the fidelity of a program's circuits in one device's native gates, as `assess` finds.

    Attributes:
        backend: The device's name.
        circuits: It has an entry for "fields", and one for each circuit of an observable. Each gives the
            `qubits` that it touches, its `work_qubits`, its native `two_qubit` gates and its `depth`. The
            `seconds` of a shot and the `fidelity` are models, which are None without calibration data.
        shots: The runs of each circuit.
        mitigated: Whether each circuit runs at three levels of noise, with two more for its readout.
        seconds: A model of the device time that the whole job takes, or None.
    """

    backend: str
    circuits: Mapping[str, NativeCost]
    shots: int = SHOTS
    mitigated: bool = False
    seconds: float | None = None

    @property
    def fidelity(self) -> float | None:
        """A model of the chance that a shot has no error, for the worst of the circuits."""
        return min((c.fidelity for c in self.circuits.values() if c.fidelity is not None), default=None)

    @property
    def only_noise(self) -> bool:
        """Whether some circuit's fidelity is below 0.05, so that `submit` would decline it."""
        return any(cost.is_noise for cost in self.circuits.values())

    def as_dict(self) -> dict[str, Any]:
        """The report as `qpde estimate --backend NAME --json` prints it under "device"."""
        return asdict(self) | {"fidelity": self.fidelity, "only_noise": self.only_noise}

    def _view(self) -> Group:
        rows = [
            (name, c.qubits, c.work_qubits, c.two_qubit, c.depth, c.seconds and c.seconds * 1e6, c.fidelity)
            for name, c in self.circuits.items()
        ]
        header = (
            "circuit",
            "qubits",
            "of which\nfor work",
            "two-qubit\ngates",
            "depth",
            "µs a shot\n(model)",
            "fidelity\n(model)",
        )
        if self.fidelity is None:
            note = "The backend has no calibration data, so nothing tells how noisy the result will be."
        else:
            note = "A shot is one run of a circuit. Fidelity is the chance that a shot has no error. "
            if self.only_noise:
                note += f"Below {LEAST_FIDELITY:g}, expect only noise."
            elif self.mitigated:
                note += "Mitigation amplifies that noise, and extrapolates to none."
            else:
                share = "Most shots have one. They" if self.fidelity < 0.5 else "The other shots"
                note += f"{share} bias the result, and no interval covers that."
        return spaced(
            [table(f"Circuits on {self.backend}", rows, header), Text(f"{note} {self._device_time()}", "dim")]
        )

    def _device_time(self) -> str:
        """A sentence on the device time, if that is known."""
        if self.seconds is None:
            return ""
        runs = self.shots * len(self.circuits) * (CIRCUITS if self.mitigated else 1)
        return f"The job's {runs:,} shots take about {self.seconds:,.0f} s of device time, by a model."


class NativeJob(NamedTuple):
    """The circuits to send, how to read the outcomes of each experiment, and the report on them."""

    circuits: list[QuantumCircuit]
    outcomes: list[Outcomes]
    report: DeviceReport


def assess(
    program: Program,
    backend: BackendV2 | str,
    *,
    fields: Fields = False,
    shots: int = SHOTS,
    mitigate: bool = False,
) -> DeviceReport:
    """Transpile the circuits that `submit` would send, and report their size and fidelity. Nothing is run.

    The fidelity is modelled as ∏(1 − eᵢ), where the device's calibration gives the probability eᵢ that a
    gate, a measurement or a wait fails.

    Args:
        program: What `compile` returns.
        backend: Any `BackendV2`, the name of a device of the saved IBM account, or one such as "fake_manila".
        fields: Include the circuits that sample the fields, as for `submit`.
        shots: The runs of each circuit, on which the device time depends.
        mitigate: Assess the larger job that `submit` sends with `mitigate=True`.

    >>> program = qpde.compile(qpde.Poisson(qpde.Grid([4]), source=1), "spectral")
    >>> qpde.assess(program, "fake_manila").only_noise
    False
    """
    program, device = checked_program(program), backend_named(backend)
    plan = job_measurement(program, device, fields, mitigate)
    return transpiled_job(program, plan, device, whole(shots, "shots"), mitigate).report


def job_measurement(
    program: Program, backend: BackendV2, fields: Fields, mitigate: bool = False
) -> Measurement:
    """The circuits and the decoder of a program's job. Circuits that do not fit the backend are refused."""
    built, wanted = program._construction, program._quantities
    if built.clock and wanted:
        raise InputError(
            "observe: an eigenproblem's observables depend on its spectrum, so one job cannot hold both. "
            "Remove them, or use `qpde.run` with the backend."
        )
    if built.clock and fields == "signed":
        raise InputError(
            "fields: the signs of an eigenfunction depend on the spectrum, so one job cannot hold both. Use "
            "`qpde.run` with the backend."
        )
    if built.clock and mitigate:
        raise InputError(
            "mitigate: noise lowers the peaks of a spectrum but hardly moves them, so an eigenproblem "
            "has nothing to extrapolate. Submit it without."
        )
    with guarded(f"read the calibration of {backend.name}", backend.service if is_remote(backend) else None):
        room = backend.target.num_qubits  # a device fetches its target on first use
    require_room(built.state.block.width, room, backend.name)
    plan = measurement(built, wanted, fields or not wanted)
    if not plan.experiments:
        raise InputError("observe: the data alone gives every value, so no circuit is needed. Use `solve`.")
    for block, _ in plan.experiments:
        require_room(block.width, room, backend.name)
        if is_ibm(backend):
            require_short(block.counts(room).cx)
    return plan


def transpiled_job(
    program: Program, plan: Measurement, backend: BackendV2, shots: int, mitigate: bool
) -> NativeJob:
    """The job's circuits in the backend's native gates."""
    decoder = plan.decoder
    magnitudes = () if decoder.interference or decoder.clock else decoder.fields.values()
    nodes = [outcome for field in magnitudes for outcome in field.outcomes]
    circuits, outcomes = [], []
    costs: dict[str, NativeCost] = {}
    for name, experiment in zip(_circuit_names(plan), plan.experiments, strict=True):
        own = () if costs else nodes  # the circuit of the magnitudes is the first
        native = transpiled(
            experiment,
            backend,
            backend.num_qubits,
            program._max_qubits,
            nodes=own,
            mitigated=mitigate,
        )
        if mitigate and native.circuit.num_clbits > MOST_BITS:
            raise LimitError(
                f"mitigate: the circuit {name} measures {native.circuit.num_clbits} qubits, and the most is "
                f"{MOST_BITS}. Use fewer cells, observe an integral, or submit it without."
            )
        circuits += mitigating(native.circuit) if mitigate else [native.circuit]
        outcomes.append(native.outcomes)
        costs[name] = native.cost
    seconds = expected_seconds(backend, circuits, shots)
    return NativeJob(circuits, outcomes, DeviceReport(backend.name, costs, shots, mitigate, seconds))


def _circuit_names(plan: Measurement) -> list[str]:
    """A name for each experiment: that of what it measures, with a number if it is not the first."""
    owners = ["fields"] * plan.decoder.field_circuits
    owners += [seen.name for seen in plan.decoder.observations for _ in seen.events]
    names: list[str] = []
    for owner in owners:
        name, count = owner, 1
        while name in names:
            name = f"{owner} ({(count := count + 1)})"
        names.append(name)
    return names
