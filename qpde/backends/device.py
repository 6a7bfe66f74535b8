"""One interface to Aer, Qiskit's samplers and IBM's backends, to prepare, sample and simulate circuits."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property, partial
from typing import Any, TypeAlias, cast

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit_aer import AerSimulator

from qpde import _limits
from qpde._arrays import Array, Indices
from qpde._errors import InputError, LimitError
from qpde._interrupt import unresponsive
from qpde._progress import activity
from qpde.backends import ibm
from qpde.backends.aer_options import checked_simulator
from qpde.backends.fakes import fake_counts
from qpde.backends.forecast import watched
from qpde.backends.native import REGISTER, measured, require_room, require_short
from qpde.backends.phase_estimation import estimated_state
from qpde.backends.transpiling import transpiled
from qpde.blocks.block import Block, Composite, Step
from qpde.blocks.engine import Progress, evolved
from qpde.blocks.narrow import narrow_state, own_work_qubits
from qpde.blocks.simulation import AER_DEFAULTS, statevector
from qpde.blocks.stages import narrow_width
from qpde.compiler.estimation import opened
from qpde.problems.checks import whole
from qpde.readout.estimate import Tally
from qpde.readout.measurement import Experiment
from qpde.tensors.box import qubits_for

Backend: TypeAlias = BackendV2 | BaseSamplerV2 | Mapping[str, Any] | str | None
SHOTS = 4096
"""The default, where shots are needed and none are given."""
MOST_SHOTS = 10**8
_BATCH = 10**6
_DENSE = ("automatic", "statevector")
_MPS = "matrix_product_state"
_PURE = (*_DENSE, _MPS, "tensor_network")
_MPS_ROWS = 1 << 12


class Device:
    """Whatever `run` accepts as its `backend`. Each job on it gets a seed of its own, drawn from `seed`."""

    def __init__(
        self,
        backend: Backend = None,
        seed: int | None = None,
        max_qubits: int | None = None,
    ):
        named = list(backend) if isinstance(backend, Mapping) else []
        # Aer builds its whole target to tell its width or its couplings, which takes as long as a short run.
        self._own_aer = backend is None or isinstance(backend, Mapping)
        self._plain_aer = self._own_aer and not named
        if backend is None or isinstance(backend, Mapping):
            backend = checked_simulator(backend or {})
        elif isinstance(backend, str):
            backend = _fake(backend)
        if not isinstance(backend, BackendV2 | BaseSamplerV2):
            raise InputError(
                "backend: expected a BackendV2, a SamplerV2 or a dict of Aer's options, "
                f"got {type(backend).__name__}"
            )
        self.sampler = backend if isinstance(backend, BaseSamplerV2) else None
        self.backend: Any = backend
        if self.sampler:
            self.backend = cast(Any, _backend_of(backend))
        ibm.refuse_mock(self.backend)
        self.name: str = getattr(self.backend, "name", type(backend).__name__)
        self._aer = dict(self.backend.options.items()) if isinstance(self.backend, AerSimulator) else {}
        connected = bool(self._aer) and (self._own_aer or self.backend.coupling_map is None)
        self._ideal = connected and _is_ideal(self._aer)
        self._dense = self._aer.get("method") in _DENSE or self.backend is None
        self._mps = self._ideal and self._aer["method"] == _MPS
        self._service = self.backend.service if ibm.is_remote(self.backend) else None
        self._max_qubits, self._named = max_qubits, named
        self._seed = self._aer.get("seed_simulator") if seed is None else whole(seed, "seed", 0)

    @cached_property
    def _seeds(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    @cached_property
    def _fusion(self) -> dict[str, Any]:
        """Aer's options for gate fusion: qpde's defaults, unless the user has set any."""
        if not self._ideal:
            return {}
        changed = [
            key
            for key, value in AerSimulator._default_options().items()
            if key.startswith("fusion") and self._aer[key] != value
        ]
        return {} if any(key.startswith("fusion") for key in changed + self._named) else dict(AER_DEFAULTS)

    @property
    def is_exact(self) -> bool:
        """Whether the device is a noiseless simulator that can give a statevector."""
        return self._ideal and not self.sampler and self._aer["method"] in _PURE

    def statevector(self, block: Block) -> Array:
        _limits.require_simulable(block.width)
        return self._lowest(block, block.width)

    def unflagged_state(self, block: Block, flags: range) -> Array:
        """The part of a phase estimation's state in which its `flags` are zero, without those qubits."""
        if flags and self._plain_aer and (parts := opened(block)):
            _limits.require_simulable(block.width - len(flags))
            with watched(block, block.width - len(flags)) as progress:
                return estimated_state(parts, block.width, progress, unflagged=True)
        return self.statevector(block).reshape(-1, 1 << len(flags), 1 << flags.start)[:, 0].ravel()

    def amplitudes(self, block: Block, indices: Indices) -> Array:
        """Some entries of the statevector. A matrix-product state gives them at any width."""
        if self._mps:
            return mps_amplitudes(self._lowered(block), indices, **self._options())
        return np.asarray(self._lowest(block, int(indices.max()).bit_length())[indices])

    def _lowest(self, block: Block, kept: int) -> Array:
        """The start of the statevector, as far as the `kept` lowest qubits reach or further."""
        if not self._dense:
            return statevector(self._lowered(block), **self._options())
        self.require_fit(block, kept)
        with watched(block, block.width if opened(block) else kept) as progress:
            if self._plain_aer and (parts := opened(block)):
                return estimated_state(parts, block.width, progress)
            return narrow_state(block, kept, partial(self._evolved, progress=progress))

    def _evolved(self, state: Array, steps: Sequence[Step], progress: Progress | None) -> Array:
        """The state after a stage. The user's options reach Aer only with a circuit."""
        if self._plain_aer:
            return evolved(state, steps, progress)
        if not (norm := np.linalg.norm(state)):
            return state
        circuit = Composite("stage", qubits_for(len(state)), steps).circuit("aer")
        return np.asarray(norm * statevector(circuit, state, **self._options()))

    def require_fit(self, block: Block, kept: int | None = None) -> int:
        """The number of qubits that the device has for a block. A wider block is refused.

        If only the amplitudes of the `kept` lowest qubits are wanted, Aer needs those of the widest stage.
        """
        if self._mps:  # Aer states 63 qubits, but takes any number
            return max(block.width, block.counts().qubits)
        width = block.width
        if self._dense:
            if kept is not None and width > _limits.SIMULATED_QUBITS:
                width = narrow_width(block, kept)
            if width <= _limits.SIMULATED_QUBITS and (work := own_work_qubits(block)):
                width = block.width + work
            try:
                _limits.require_simulable(width)
            except LimitError as error:
                raise LimitError(f"{error}. Aer's option method={_MPS} may run it on a small grid") from None
        stated = self.backend.configuration() if self._own_aer else self.backend
        rooms = [_limits.SIMULATED_QUBITS * self._dense, stated and stated.num_qubits]
        room: int = min(filter(None, rooms), default=width)
        require_room(width, room, self.name)
        return room

    def prepare(self, experiment: Experiment) -> QuantumCircuit:
        """The circuit in the backend's own gates and qubits, measured into the register `REGISTER`."""
        if self._plain_aer:  # the gates run once, however many batches of shots follow
            state = self._lowest(experiment.block, experiment.block.width)
            circuit = QuantumCircuit(experiment.block.width)
            circuit.set_statevector(state / np.linalg.norm(state))  # Aer refuses a norm that has drifted
            return measured(circuit, experiment)
        if self._ideal or self.backend is None:
            return measured(self._lowered(experiment.block), experiment)
        room = self.require_fit(experiment.block)
        circuit, cost, _ = transpiled(experiment, self.backend, room, self._max_qubits)
        if self._service:
            require_short(cost.two_qubit)
            if cost.is_noise:
                warnings.warn(
                    f"{self.name} is expected to return only noise; see `qpde.assess`", stacklevel=2
                )
        return circuit

    def sample(self, circuit: QuantumCircuit, shots: int) -> Tally:
        """How often each outcome comes up in `shots` runs of a circuit from `prepare`."""
        tally: Counter[int] = Counter()
        with activity("Sampling", shots) as advance:
            for done in range(0, shots, _BATCH):
                counts = self._counts(circuit, min(shots - done, _BATCH))
                tally.update({int(bits, 2): int(count) for bits, count in counts.items()})
                advance(_BATCH)
        return tally

    def _counts(self, circuit: QuantumCircuit, shots: int) -> Mapping[str, int]:
        if self.sampler or self._service:
            return dict(self._sampled(circuit, shots)[0].data[REGISTER].get_counts())
        if ibm.is_ibm(self.backend):
            return fake_counts(circuit, self.backend.target, shots, int(self._seeds.integers(1 << 31)))
        seeded = hasattr(self.backend.options, "seed_simulator")
        seed = {"seed_simulator": int(self._seeds.integers(1 << 31))} if seeded else {}
        with unresponsive():
            result = self.backend.run(circuit, shots=shots, **seed, **self._fusion).result()
        if not result.success:  # Aer reports a lack of memory this way, without raising
            raise LimitError(
                f"backend: {self.name} could not run {circuit.num_qubits} qubits: {result.status}"
            )
        return dict(result.get_counts())

    def _sampled(self, circuit: QuantumCircuit, shots: int) -> Any:
        with ibm.guarded(f"run on {self.name}", self._service) if self._service else nullcontext():
            if self.sampler:
                return self.sampler.run([circuit], shots=shots).result()
            return ibm.send(self.backend, [circuit], shots).result()

    def _options(self) -> dict[str, Any]:
        options = {key: value for key, value in self._aer.items() if value is not None}
        if options["method"] == "automatic":
            del options["method"]
        return options | self._fusion

    def _lowered(self, block: Block) -> QuantumCircuit:
        """The block's circuit for a simulator. Work qubits would slow it, unless it is wide anyway."""
        self.require_fit(block)
        if self._mps and (block.width > _limits.SIMULATED_QUBITS or own_work_qubits(block)):
            return block.circuit("cx", self._max_qubits and max(self._max_qubits, block.width))
        return block.circuit("aer" if self._dense and self._ideal else "cx", block.width)


def checked_shots(shots: object) -> int:
    if (count := whole(shots, "shots")) > MOST_SHOTS:
        raise LimitError(f"shots: {count:,} are past the limit of {MOST_SHOTS:,}; try amplitude estimation")
    return count


def _fake(name: str) -> BackendV2:
    """The fake backend of that name. Real devices are refused: only `submit` guards their paid time."""
    if not name.strip().lower().startswith("fake"):
        raise InputError(
            f"backend: expected the name of a fake backend, such as fake_manila, got {name!r}. For a device "
            "use `submit`, and for Aer give a dict of its options or nothing."
        )
    return ibm.backend_named(name)


def _is_ideal(options: Mapping[str, Any]) -> bool:
    return options["noise_model"] is None or bool(options["noise_model"].is_ideal())


def _backend_of(sampler: BaseSamplerV2) -> BackendV2 | None:
    """The backend of a sampler. The interface has no name for it, so each kind is asked in its own way."""
    found = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    found = found() if callable(found) else found
    return found if isinstance(found, BackendV2) else None


def mps_amplitudes(circuit: QuantumCircuit, indices: Indices, **options: Any) -> Array:
    """Amplitudes from Aer's matrix-product state (MPS), for circuits too wide for a statevector.

    ⟨i|ψ⟩ = Γ₀[i₀]·λ₀·Γ₁[i₁]·λ₁ ⋯, with the bits iₖ of i, the site tensors Γₖ and the bond weights λₖ.
    Aer's own `save_amplitudes` is wrong past 64 qubits.
    """
    run = circuit.copy()
    run.global_phase = 0
    run.save_matrix_product_state()
    with unresponsive():
        result = AerSimulator(**options).run(run, shots=1).result()
    if not result.success:
        raise LimitError(
            f"Aer could not simulate {run.num_qubits} qubits: {result.status}; try `qpde estimate`"
        )
    sites, bonds = result.data()["matrix_product_state"]

    def contracted(part: Indices) -> Array:
        rows = np.ones((len(part), 1), dtype=complex)
        for (zero, one), bond in zip(sites, [*bonds, 1.0], strict=True):
            rows = np.where((part & 1)[:, None], rows @ one, rows @ zero) * bond
            part = part >> 1
        return rows[:, 0]

    parts = [contracted(indices[start : start + _MPS_ROWS]) for start in range(0, len(indices), _MPS_ROWS)]
    return np.asarray(np.concatenate(parts) * np.exp(1j * circuit.global_phase))
