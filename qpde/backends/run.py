"""Running a program on a backend, and reading its solution from the statevector or from shots.

The circuit prepares |0⟩⊗v/α + |⊥⟩, where v is the discrete solution, α its known normalization, and |⊥⟩
has some ancilla qubit not zero. A run is successful if all ancillas are measured as zero, which has the
probability p = ‖v‖²/α² (Li, §1.10). A simulator's statevector gives v itself, and shots give |vᵢ|,
or with a reference state v itself.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from qpde._arrays import Array, Indices
from qpde._errors import InputError, LimitError
from qpde._program import Program, checked_program
from qpde._progress import shown
from qpde.backends.amplitude import amplitude_estimate
from qpde.backends.device import MOST_SHOTS, SHOTS, Backend, Device, checked_shots
from qpde.blocks.block import Block
from qpde.compiler.construction import Construction
from qpde.compiler.residual import Register, ResidualNorm
from qpde.encodings._encoding import Encoding
from qpde.problems.checks import positive, whole
from qpde.problems.names import choice
from qpde.readout.accuracy import ROUNDING
from qpde.readout.decoder import NoSuccessError, Readings
from qpde.readout.derived import sampled_estimate, value_of
from qpde.readout.estimate import Estimate, Tally, exact_estimate, shots_in, wilson
from qpde.readout.iterative import ROUND_SHOTS
from qpde.readout.kinds import joint_norm
from qpde.readout.measurement import Experiment, Fields, Measurement, checked_fields, measurement
from qpde.readout.probes import probes
from qpde.readout.quantity import Quantity
from qpde.results.result import Result
from qpde.results.statevector import field_values, spectrum_readings


class _Request(NamedTuple):
    """The arguments of `run` that say how to measure."""

    shots: int | None
    estimator: str
    precision: float | None
    fields: Fields
    modes: int | None


class StateSource(Protocol):
    """What gives the state that a block prepares: a simulator's `Device`, or a statevector of the user's."""

    def amplitudes(self, block: Block, indices: Indices) -> Array: ...

    def unflagged_state(self, block: Block, flags: range) -> Array: ...


def run(
    program: Program,
    shots: int | None = None,
    *,
    seed: int | None = None,
    backend: Backend = None,
    estimator: str = "sampling",
    precision: float | None = None,
    fields: Fields = False,
    modes: int | None = None,
    progress: bool = False,
) -> Result:
    """Run a program's circuit, and return its fields and observables in physical units.

    Without `shots` or `precision`, they are read from Aer's statevector and have no sampling error. An
    observable to within ε takes O(1/ε²) runs by sampling, and O(1/ε) by amplitude estimation (Li, §1.10).

    Args:
        program: What `compile` returns.
        shots: The runs of each circuit, or of each step of amplitude estimation. A backend that has no
            statevector, or has noise, takes 4,096 by default.
        seed: The same seed gives the same result on a simulator. A sampler keeps its own.
        backend: A Qiskit `BackendV2` or `SamplerV2`, a dict of options for `AerSimulator`, or the name of
            a fake backend. IBM's go through the runtime's sampler; only `submit` survives a long queue.
        estimator: "sampling", or "amplitude" for iterative amplitude estimation.
        precision: How far each observable's 95% interval may reach to either side, in its physical units.
        fields: Sample the magnitudes of the fields even though the problem has observables. "signed" samples
            their values with sign and phase instead, by interference, and gives each an interval.
        modes: Keep only so many low modes along each axis, which leaves far less noise in a smooth field. It
            implies `fields="signed"`.
        progress: Say on standard error how long a long run should take, and how far it has come.

    >>> result = qpde.run(qpde.compile(qpde.Poisson(qpde.Grid([4]), source=8)))  # u = 4x(1 − x)
    >>> result.fields["u"].round(2)
    array([0.75, 1.  , 0.75])
    """
    if progress:
        with shown("Running"):
            keys: dict[str, Any] = {"estimator": estimator, "precision": precision, "fields": fields}
            return run(program, shots, seed=seed, backend=backend, modes=modes, **keys)
    request = checked_request(checked_program(program), shots, estimator, precision, fields, modes)
    built, wanted, device = (
        program._construction,
        program._quantities,
        Device(backend, seed, program._max_qubits),
    )
    if shots is None and precision is None and device.is_exact:
        if modes is not None:
            raise InputError("modes: they lessen the noise of shots, and a statevector has none. Give shots.")
        if not built.clock:
            device.require_fit(built.state.block, built.state.rows.qubits)
        return Result(program, read_state(built, wanted, device), device.name)
    return Result(program, _read_shots(built, wanted, device, request), device.name)


def checked_request(
    program: Program,
    shots: int | None = None,
    estimator: str = "sampling",
    precision: float | None = None,
    fields: Fields = False,
    modes: int | None = None,
) -> _Request:
    """The way to measure a program, which is refused if its parts do not fit together."""
    request = _Request(
        None if shots is None else checked_shots(shots),
        choice(estimator, "estimator", ("sampling", "amplitude")),
        None if precision is None else positive(precision, "precision"),
        checked_fields(fields) if modes is None else "signed",
        None if modes is None else whole(modes, "modes"),
    )
    if request.estimator == "amplitude" and precision is None:
        raise InputError("precision: missing. Amplitude estimation runs until it reaches one, such as 1e-3.")
    if request.estimator == "sampling" and None not in (shots, precision):
        raise InputError("precision: in sampling it decides the shots. Give one of the two.")
    if precision is not None and not program._quantities:
        raise InputError("observe: a precision belongs to an observable, and there is none. Add one.")
    return request


def read_state(built: Construction, wanted: Mapping[str, Quantity], device: StateSource) -> Readings:
    """Exact readings from the statevector, which only a simulator has."""
    if clock := built.clock:
        state = device.unflagged_state(built.state.block, range(clock.first - clock.flags, clock.first))
        readings = spectrum_readings(built, clock, state)
    else:
        readings = _read_fields(built, device)
    found = {
        name: exact_estimate(value_of(quantity, built, readings.fields)) for name, quantity in wanted.items()
    }
    return replace(readings, observables=found)


def _read_fields(built: Construction, device: StateSource) -> Readings:
    places = {name: field.indices() for name, field in built.fields.items()}
    kept = np.unique(np.concatenate(list(places.values())))
    others = built.residual.register.indices() if built.residual else kept[:0]
    amplitudes, rest = np.split(device.amplitudes(built.state.block, np.append(kept, others)), [len(kept)])
    fields = {
        name: field_values(built.fields[name], built.state.alpha * amplitudes[np.searchsorted(kept, at)])
        for name, at in places.items()
    }
    readings = Readings(fields, success=float(np.sum(abs(amplitudes) ** 2)))
    if not built.residual:
        return readings
    unit = built.residual.register.unit / built.state.alpha
    norm = float(np.linalg.norm(rest))
    return replace(
        readings, residual=ResidualNorm(norm / unit, max(norm - ROUNDING, 0.0) / unit, norm / unit)
    )


def sampled_residual(state: Encoding, register: Register, tally: Tally) -> ResidualNorm:
    """The residual's norm, from the share of the runs that end in its register."""
    outcomes = set(register.indices().tolist())
    share = wilson(sum(count for outcome, count in tally.items() if outcome in outcomes), shots_in(tally))
    return ResidualNorm(*(math.sqrt(probability) * state.alpha / register.unit for probability in share))


def _read_shots(
    built: Construction, wanted: Mapping[str, Quantity], device: Device, request: _Request
) -> Readings:
    """Readings from shots: one circuit for the fields or the spectrum, and more for each observable."""
    readings, shots = Readings(), request.shots if request.estimator == "sampling" else None
    if built.clock:
        readings = _sampled(measurement(built, {}, fields=True), device, shots or SHOTS)
    elif request.fields or not wanted:
        readings = _sampled(
            measurement(built, {}, request.fields or True), device, shots or SHOTS, request.modes
        )
    if built.clock and readings.spectrum is not None:  # the eigenfunction lies beside the likeliest reading
        offset = int(built.clock.folded(readings.spectrum).argmax()) << built.clock.first
        built = replace(
            built, fields={name: replace(f, offset=f.offset + offset) for name, f in built.fields.items()}
        )
        if request.fields == "signed":
            readings = _with_signs(built, readings, device, request.modes)
    found = {name: _estimate(built, name, quantity, device, request) for name, quantity in wanted.items()}
    if built.residual:
        block = built.state.block
        tally = device.sample(device.prepare(Experiment(block, tuple(range(block.width)))), shots or SHOTS)
        readings = replace(readings, residual=sampled_residual(built.state, built.residual.register, tally))
    return replace(readings, observables=found)


def _with_signs(built: Construction, readings: Readings, device: Device, modes: int | None) -> Readings:
    """The readings with a signed eigenfunction. One more circuit measures the norm that it is divided by."""
    plan = measurement(built, {"inverse": Quantity((joint_norm(built, -1),), real=True)}, fields=False)
    inverse = _sampled(plan, device, readings.shots).observables["inverse"].value
    fields = {name: replace(field, scale=field.scale * inverse) for name, field in built.fields.items()}
    found = _sampled(measurement(replace(built, fields=fields), {}, "signed"), device, readings.shots, modes)
    return replace(readings, fields=found.fields, signed=found.signed)


def _estimate(
    built: Construction, name: str, quantity: Quantity, device: Device, request: _Request
) -> Estimate:
    if request.estimator == "amplitude" and request.precision:
        shots = request.shots or ROUND_SHOTS
        estimate = amplitude_estimate(*probes(quantity, built), device, shots, request.precision)
        return replace(estimate, queries=estimate.runs * built.state.counts().queries)
    if quantity.fields & built.derived.keys():
        return _from_field(built, quantity, device, request)
    plan = measurement(built, {name: quantity}, fields=False)
    if request.precision:
        return _sampled_to_precision(plan, device, request.precision)
    return _sampled(plan, device, request.shots or SHOTS).observables[name]


def _from_field(built: Construction, quantity: Quantity, device: Device, request: _Request) -> Estimate:
    """An observable of a derived field, from samples of the whole field that the circuit holds."""
    plan, shots = measurement(built, {}, fields=True), request.shots or SHOTS
    while True:
        estimate = sampled_estimate(quantity, built, _sampled(plan, device, shots))
        if estimate and estimate._reach <= (request.precision or math.inf):
            return estimate
        if not request.precision:
            raise InputError(
                f"shots: some node had no hit in {shots:,}, and the observable divides by it. Take more."
            )
        shots = math.ceil(shots * (1.2 * (estimate._reach / request.precision) ** 2 if estimate else 10))
        if shots > MOST_SHOTS:
            raise LimitError(
                f"precision: {request.precision:g} takes more than {MOST_SHOTS:,} shots; ask for less"
            )


def _sampled(plan: Measurement, device: Device, shots: int, modes: int | None = None) -> Readings:
    circuits = [device.prepare(experiment) for experiment in plan.experiments]
    return plan.decoder.decode([device.sample(circuit, shots) for circuit in circuits], modes)


def _sampled_to_precision(plan: Measurement, device: Device, precision: float) -> Estimate:
    """Sample one observable in growing batches, until its interval is within ±`precision`."""
    circuits = [device.prepare(experiment) for experiment in plan.experiments]
    tallies: list[Counter[int]] = [Counter() for _ in circuits]
    taken, goal = 0, 1000
    while True:
        for circuit, tally in zip(circuits, tallies, strict=True):
            tally.update(device.sample(circuit, goal - taken))
        taken = goal
        try:
            estimate = plan.decoder.observations[0].decode(tallies)
        except NoSuccessError:
            if (goal := 10 * taken) > MOST_SHOTS:
                raise
            continue
        if estimate._reach <= precision:
            return estimate
        needed = 1.05 * taken * min(estimate._reach / precision, 1e20) ** 2
        if needed > MOST_SHOTS and taken >= 10**5:  # fewer shots can overrate the need
            raise LimitError(
                f"precision: {precision:g} takes about {needed:.1e} shots, past the limit of "
                f'{MOST_SHOTS:,}; ask for less, or use the estimator "amplitude"'
            )
        goal = math.ceil(min(needed, 100 * taken))
