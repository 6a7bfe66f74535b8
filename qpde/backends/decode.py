"""Reading the solution from a statevector or from counts that users got by running a circuit themselves."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import BitArray
from qiskit.quantum_info import Statevector

from qpde._arrays import Array, Indices
from qpde._errors import InputError
from qpde._notes import Caution
from qpde._program import Program, checked_program
from qpde.backends.run import read_state, sampled_residual
from qpde.blocks.block import Block
from qpde.problems.checks import listed, whole
from qpde.problems.names import brief
from qpde.readout.estimate import Tally
from qpde.readout.measurement import measurement
from qpde.results.result import Result

_BACKEND = "your own backend"
_DRIFT = 1e-3
"""How far a statevector's norm may be from 1. A long simulation in single precision drifts by less."""
_NO_OBSERVABLES = Caution(
    "These counts give no observables, each of which needs a circuit of its own. Use `qpde.run` with your "
    "backend, or decode a statevector."
)


def decode(
    program: Program,
    output: Statevector | ArrayLike | Mapping[Any, int] | BitArray,
    qubits: Sequence[int] | None = None,
) -> Result:
    """Turn the output of a program's circuit, which you ran yourself, into a result in physical units.

    A statevector gives the fields and the observables. It must have the circuit's global phase, which
    OpenQASM 2 drops. Counts give the magnitudes of the fields, and the eigenvalues of an eigenproblem.

    Args:
        program: What `compile` returns.
        output: The output of `program.circuit` or of `program.narrow_circuit`. It is a `Statevector` or an
            array of amplitudes, or else the counts of `measure_all` as a dict or a sampler's `BitArray`.
        qubits: If the program was appended to a larger circuit, the numbers of the qubits that it acts on.
            For counts, they are those of the classical bits into which these were measured. In a statevector
            all other qubits must be in |0⟩.

    >>> from qiskit.quantum_info import Statevector
    >>> program = qpde.compile(qpde.Poisson(qpde.Grid([4]), source=8))  # u = 4x(1 − x)
    >>> qpde.decode(program, Statevector(program.narrow_circuit)).fields["u"].round(2)
    array([0.75, 1.  , 0.75])
    """
    built = checked_program(program)._construction
    if isinstance(output, BitArray):
        output = _counts_in(output)
    if not isinstance(output, Mapping):
        state = _GivenState(_own_amplitudes(program, output, qubits))
        return Result(program, read_state(built, program._quantities, state), _BACKEND)
    tally = _own_counts(program, output, qubits)
    readings = measurement(built, {}, fields=True).decoder.decode([tally])
    if built.residual:
        readings = replace(readings, residual=sampled_residual(built.state, built.residual.register, tally))
    if program.problem.observe:
        program = program._restated(built.noted(_NO_OBSERVABLES))
    return Result(program, readings, _BACKEND)


class _GivenState(NamedTuple):
    """The amplitudes of a program's qubits, which answer as a simulator would."""

    state: Array

    def amplitudes(self, block: Block, indices: Indices) -> Array:
        return self.state[indices]

    def unflagged_state(self, block: Block, flags: range) -> Array:
        return self.state.reshape(-1, 1 << len(flags), 1 << flags.start)[:, 0].ravel()


def _places(program: Program, width: int | None, qubits: Sequence[int] | None) -> list[int]:
    """Where the narrow circuit's qubits lie in an output of this `width`. Integer outcomes have no width."""
    narrow = program.encoding.block.width
    wide = program.encoding.counts(program._max_qubits).qubits
    expected = f"`narrow_circuit` has {narrow} and `circuit` has {wide}"
    if qubits is None:
        if width not in (None, narrow, wide):
            raise InputError(
                f"output: it has {width} qubits, but {expected}. Give the output of one of them, measured "
                "once if at all, or name the program's `qubits` in your own circuit."
            )
        return list(range(narrow))
    places = [whole(qubit, "qubits", least=0) for qubit in listed(qubits)]
    if len(places) not in (narrow, wide) or len(set(places)) < len(places):
        raise InputError(f"qubits: got {len(set(places))} distinct ones, but {expected}. Name each once.")
    if width is not None and max(places) >= width:
        raise InputError(f"qubits: the output has {width}, so none has the number {max(places)}.")
    return places[:narrow]


def _own_amplitudes(program: Program, output: object, qubits: Sequence[int] | None) -> Array:
    """The state of the narrow circuit's qubits."""
    state = np.asarray(output.data if isinstance(output, Statevector) else _as_array(output))
    if state.ndim != 1 or state.size.bit_count() != 1:
        raise InputError(
            f"output: it has the shape {state.shape}. Give a statevector, which has 2ⁿ entries for n qubits."
        )
    places = _places(program, state.size.bit_length() - 1, qubits)
    if not abs((norm := np.linalg.norm(state)) - 1) <= _DRIFT:
        raise InputError(f"output: its norm is {norm:.4g}, not 1. Give the amplitudes as simulated.")
    indices = np.zeros(1, dtype=np.int64)
    for place in places:
        indices = np.concatenate([indices, indices + (1 << place)])
    own = state[indices].astype(complex)
    if np.linalg.norm(own) < norm - _DRIFT:
        raise InputError(
            "output: some qubits beside the program's own are not in |0⟩. Check the order of the qubits, "
            "which transpiling may change, or take the statevector before other gates act."
        )
    return own


def _as_array(output: Any) -> Array:
    if isinstance(output, list | tuple | np.ndarray) and (array := np.asarray(output)).dtype.kind in "iufc":
        return array
    raise InputError(
        f"output: expected a Statevector, an array of amplitudes, or counts, but got {type(output).__name__}."
    )


def _counts_in(shots: BitArray) -> dict[str, int]:
    if shots.size != 1:
        raise InputError(f"output: it holds the shots of {shots.size} circuits. Give those of one.")
    return dict(shots.get_counts())


def _own_counts(program: Program, counts: Mapping[Any, int], qubits: Sequence[int] | None) -> Tally:
    """The counts by the outcome of the narrow circuit's qubits, whatever the other bits are."""
    read = [(*_outcome(key), whole(count, f"output[{brief(key)}]", least=0)) for key, count in counts.items()]
    if not sum(count for *_, count in read):
        raise InputError("output: the counts hold no shots. Measure all qubits, and run the circuit.")
    widths = {width for _, width, _ in read}
    if len(widths) > 1:
        raise InputError("output: its outcomes differ in length. Give the counts of one circuit.")
    width = widths.pop()
    longest = max(outcome for outcome, *_ in read).bit_length()
    if width is None and qubits is None and longest > program.encoding.counts(program._max_qubits).qubits:
        width = longest
    places = _places(program, width, qubits)
    tally: Counter[int] = Counter()
    for outcome, _, count in read:
        tally[sum((outcome >> place & 1) << bit for bit, place in enumerate(places))] += count
    return tally


def _outcome(key: object) -> tuple[int, int | None]:
    """An outcome of Qiskit's as a number, and its number of bits if it is written in them."""
    if isinstance(key, str) and re.fullmatch("[01][01 ]*", key):
        bits = key.replace(" ", "")
        return int(bits, 2), len(bits)
    if isinstance(key, str) and re.fullmatch("0x[0-9a-fA-F]+", key):
        return int(key, 16), None
    if isinstance(key, int | np.integer) and key >= 0:
        return int(key), None
    raise InputError(f'output: expected outcomes such as "0110", "0x6" or 6, but got {brief(key)}.')
