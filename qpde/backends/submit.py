"""Sending a program to IBM Quantum, at most once.

The job file is written first, with a random tag that the job carries too. A retry after any failure looks
for that tag before it sends anything.
"""

import uuid
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qpde._errors import InputError, JobError, LimitError
from qpde._output import PathLike, check_destination
from qpde._program import Program, checked_program
from qpde.backends import ibm, job_file
from qpde.backends.assessment import DeviceReport, job_measurement, transpiled_job
from qpde.backends.device import SHOTS
from qpde.backends.fakes import fake_counts
from qpde.backends.job_file import JobFile, digest
from qpde.backends.native import LEAST_FIDELITY, MOST_EXECUTIONS, require_short
from qpde.backends.qasm import qasm_lines
from qpde.problems.checks import whole
from qpde.readout.measurement import Fields, Measurement
from qpde.readout.mitigation import CIRCUITS, SCALES

SETTLING = 120
"""Seconds after an attempt to send, within which the service may have the job and not yet list it."""
_HOPELESS = 1e-9
"""A fidelity before routing so low that transpiling is not worth the wait."""


@dataclass(frozen=True)
class Job:
    """The receipt that `submit` returns for a job that has been sent.

    Attributes:
        path: Its job file, for `fetch`.
        id: The service's name for it.
        shots: The number of runs of each circuit.
        report: The size and the fidelity of its circuits on the device.
        new: False if an earlier call had sent it already.
    """

    path: Path
    id: str
    shots: int
    report: DeviceReport
    new: bool


def submit(
    program: Program,
    backend: BackendV2 | str,
    path: PathLike,
    shots: int = SHOTS,
    *,
    fields: Fields = False,
    force: bool = False,
    seed: int | None = None,
    mitigate: bool = False,
    max_seconds: int | None = None,
    before_sending: Callable[[DeviceReport], object] | None = None,
) -> Job:
    """Send a program's circuits to IBM Quantum as one job. Calling this again never sends it twice.

    Args:
        program: What `compile` returns.
        backend: A backend of qiskit-ibm-runtime, or its name. A fake one, such as "fake_manila", runs at
            once on this computer.
        path: The job file to write, ending in .json.
        shots: The number of runs of each circuit.
        fields: Sample the magnitudes of the fields even though the problem has observables. "signed" samples
            their values with sign and phase instead, and gives each an interval.
        force: Send the circuits even if they are expected to return only noise.
        seed: The same seed gives the same counts on a fake backend.
        mitigate: Add the circuits with which `fetch` removes most of the noise's bias. The job then takes
            five times the shots.
        max_seconds: The device time after which IBM Quantum cancels the job. By default it is three times
            what is expected, and at least a minute.
        before_sending: This function is called with the `DeviceReport` just before the job is sent. If it
            raises an exception, nothing is sent.

    >>> program = qpde.compile(qpde.Poisson(qpde.Grid([4]), source=1), "spectral")
    >>> [qpde.submit(program, "fake_manila", "job.json", shots=100).new for attempt in range(2)]
    [True, False]
    """
    program, file = checked_program(program), check_destination(path, "job file", (".json",))
    shots, seed = whole(shots, "shots"), None if seed is None else whole(seed, "seed", 0)
    device = ibm.backend_named(backend)
    if not ibm.is_ibm(device):
        raise InputError(f"backend: {device.name} is none of IBM's. Use `qpde.run` with it.")
    remote, plan = ibm.is_remote(device), job_measurement(program, device, fields, mitigate)
    if shots > (most := MOST_EXECUTIONS // (len(plan.experiments) * (CIRCUITS if mitigate else 1))):
        raise LimitError(f"shots: a job takes {MOST_EXECUTIONS:,} in all its circuits; give at most {most:,}")
    if not (force or file.exists()):
        _decline_hopeless(plan, device)
    settings = [device.name, shots, None if remote else seed, *(["mitigated"] if mitigate else [])]
    fingerprint = _fingerprint(plan, *settings)
    if (record := _earlier_attempt(file, fingerprint, device)) and record.job_id:
        return _job(file, record, new=False)
    circuits, outcomes, report = transpiled_job(program, plan, device, shots, mitigate)
    _decline_noise(report, force)
    limit = _time_limit(report, max_seconds)
    if before_sending:
        before_sending(report)
    with job_file.locked(file):
        if (record := _earlier_attempt(file, fingerprint, device)) and record.job_id:
            return _job(file, record, new=False)
        decoder = plan.decoder.as_dict()
        record = JobFile(
            format=job_file.FORMAT,
            tag=record.tag if record else f"qpde-{uuid.uuid4().hex}",
            fingerprint=fingerprint,
            backend=device.name,
            local=not remote,
            instance=digest(ibm.instance(device)),
            attempted=datetime.now(UTC),
            job_id=None,
            equation=program.problem.equation,
            method=program.method,
            shots=shots,
            circuits=dict(report.circuits),
            decoder=decoder,
            checksum=job_file.checksum(decoder, outcomes),
            outcomes=tuple(outcomes),
            mitigated=mitigate,
            seconds=report.seconds,
            max_seconds=limit,
            counts=None,
        )
        job_file.write(file, record)
        record = _sent(record, device, circuits) if remote else _simulated(record, device, circuits, seed)
        try:
            job_file.write(file, record)
        except InputError as error:
            raise JobError(f"job {record.job_id} was sent, but not recorded: {error}", "queued") from None
    return _job(file, record, new=True)


def recovered(record: JobFile, device: BackendV2) -> JobFile:
    """The record with the id of its job, if that reached the service. Raises if there is no telling."""
    if job_id := ibm.tagged(device, record.tag):
        return record.changed(job_id=job_id)
    if record.instance != digest(ibm.instance(device)):
        raise JobError(
            f"the job went to another IBM instance than the account now gives for {device.name}. "
            f"Use that instance, or look there for the tag {record.tag}."
        )
    if 0 < (left := SETTLING - (datetime.now(UTC) - record.attempted).total_seconds()) <= SETTLING:
        raise JobError(
            f"IBM Quantum does not list the job, but it may be on its way. Try again in {left + 1:.0f} s.",
            "unsent",
        )
    return record


def _earlier_attempt(file: Path, fingerprint: str, device: BackendV2) -> JobFile | None:
    """The record of an earlier attempt to send the same job, if there was one."""
    if not file.exists():
        return None
    record = job_file.read(file)
    if record.fingerprint != fingerprint:
        raise InputError(
            f"{file}: it holds another job ({record.equation} on {record.backend}, {record.shots:,} shots), "
            "and is never overwritten. Fetch that one, or name another job file (--out) to send a new one."
        )
    if not (record.job_id or record.local) and (record := recovered(record, device)).job_id:
        job_file.write(file, record)
    return record


def _fingerprint(plan: Measurement, *settings: object) -> str:
    """A hash of the job. It takes the circuits before transpiling, which depends on the calibration."""
    gates = sha256()
    for block, _ in plan.experiments:
        for line in qasm_lines(block, block._target("cx")):
            gates.update(line.encode())
    decoder = plan.decoder.as_dict()
    decoder.pop("accuracy", None)  # it describes the circuits, and is no part of what the device is asked
    return digest([gates.hexdigest(), decoder, *settings])


def _decline_hopeless(plan: Measurement, device: BackendV2) -> None:
    """Refuse, before building them, circuits that would be noise even with the device's best gate."""
    gates = (gate for table in device.target.values() for on, gate in table.items() if len(on or ()) == 2)
    best = min((gate.error for gate in gates if gate and gate.error is not None), default=0.0)
    longest = max(block.counts(device.num_qubits).cx for block, _ in plan.experiments)
    if (1 - best) ** longest < _HOPELESS:
        raise _declined(device.name, longest, f"below {_HOPELESS:g}")


def _decline_noise(report: DeviceReport, force: bool) -> None:
    for cost in report.circuits.values():
        require_short(cost.two_qubit * (max(SCALES) if report.mitigated else 1))
        if cost.is_noise and not force:
            raise _declined(report.backend, cost.two_qubit, f"of {cost.fidelity:.2g}")


def _time_limit(report: DeviceReport, given: int | None) -> int:
    """The limit on the job's device time. A job that is expected to pass it would be paid for, and lost."""
    limit = ibm.default_limit(report.seconds) if given is None else whole(given, "max_seconds")
    if limit > ibm.LONGEST_LIMIT:
        raise InputError(f"max_seconds: IBM Quantum allows at most {ibm.LONGEST_LIMIT:,}, got {limit:,}.")
    if report.seconds and report.seconds > limit:
        raise LimitError(
            f"max_seconds: the job is expected to take {report.seconds:,.1f} s, and would be cancelled after "
            f"{limit:,} s. Take fewer shots, or allow more time."
        )
    return limit


def _declined(backend: str, two_qubit: int, fidelity: str) -> LimitError:
    return LimitError(
        f"backend: {backend} would return only noise. With {two_qubit:,} two-qubit gates, a model from its "
        f"calibration gives a fidelity {fidelity}, and {LEAST_FIDELITY:g} is needed. Use fewer cells, a "
        "looser tolerance or the method spectral, or send it anyway with --force (force=True)."
    )


def _sent(record: JobFile, device: BackendV2, circuits: list[QuantumCircuit]) -> JobFile:
    cure = "Submit again with the same job file: that first looks whether the job arrived."
    with ibm.guarded("send the job", device.service, cure):
        job = ibm.send(
            device,
            circuits,
            record.shots,
            tag=record.tag,
            max_seconds=record.max_seconds,
            suppress=record.mitigated,
        )
        return record.changed(job_id=job.job_id())


def _simulated(record: JobFile, fake: BackendV2, circuits: list[QuantumCircuit], seed: int | None) -> JobFile:
    """Run the job on a fake backend, a circuit at a time: those of one job would share random numbers."""
    seeds = np.random.default_rng(seed)
    with ibm.guarded(f"simulate {fake.name}", None, "Use fewer cells."):
        counts = [fake_counts(c, fake.target, record.shots, int(seeds.integers(1 << 31))) for c in circuits]
    return record.changed(job_id=str(uuid.uuid4()), counts=counts)


def _job(file: Path, record: JobFile, new: bool) -> Job:
    return Job(file, str(record.job_id), record.shots, record.report, new)
