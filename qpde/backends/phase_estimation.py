"""The statevector of a phase estimation, with the walk simulated on its own qubits alone.

The clock only chooses how many steps the walk W takes. So before its Fourier transform the state is Σ_t
w_t|t⟩ ⊗ W^(t + 1 − M/2)ψ, for the window w and the trial vector ψ. Aer runs every gate of each step of W, and
keeps the state after it. As in the circuit, a reflection on either side turns the steps of W into those of
W†. These states, each times its w_t, are the whole register, on which Aer runs the rest. The amplitudes are
those of the circuit, and a step costs 1/M of the work.
"""

import numpy as np

from qpde._arrays import Array
from qpde._errors import LimitError
from qpde._limits import CIRCUIT_GATES
from qpde.blocks.block import Block, moved, on
from qpde.blocks.engine import Progress, evolved, orbit
from qpde.blocks.stages import Piece, in_one_piece
from qpde.blocks.timing import NOMINAL
from qpde.compiler.estimation import Opened

_RESTART_GATES = 25
"""Reading the state after a step and setting it again takes as long as so many gates."""


def estimated_state(
    parts: Opened, width: int, progress: Progress | None = None, unflagged: bool = False
) -> Array:
    """The state of a block of `width` qubits that begins with a phase estimation, from |0…0⟩.

    No gate touches the loader's flags after the loading. So the `unflagged` part of the state, in which they
    are zero, is simulated and returned without those qubits.
    """
    estimation, qubits, later = parts
    first, bits = estimation.clock.start, len(estimation.clock)
    if (gates := estimation._count(estimation._target("aer"))._instructions) > CIRCUIT_GATES:
        raise LimitError(
            f"the circuit has {gates:,} gates, and at most {CIRCUIT_GATES:,} are simulated; "
            "use fewer cells or a looser tolerance, or count its gates with `qpde estimate`"
        )
    kept = estimation.walk.width if unflagged else first
    flags = qubits[kept:first]
    trial = evolved(_zero(first), [estimation.loading])[: 1 << kept]
    walk, steps = estimation.walk, 1 << bits - 1
    mirror = [on(estimation.mirror, range(walk.width))]
    forward, start = _powers(walk, trial, steps, progress), -evolved(trial, mirror)
    is_even = np.allclose(start, trial, rtol=0, atol=1e-14)  # only a loader's failures lie off the columns
    mirrored = forward if is_even else _powers(walk, start, steps, progress)
    backward = -evolved(mirrored.ravel(), mirror).reshape(forward.shape)
    joint = np.vstack([backward[-2::-1], trial, forward])
    del forward, mirrored, backward
    joint *= evolved(_zero(bits), [on(estimation.window, range(bits))])[:, None]
    rest = [*moved(estimation.readout, qubits.__getitem__), *later]
    places = [qubit for qubit in range(width) if qubit not in flags]
    held = tuple(places.index(qubit) for qubit in qubits if qubit not in flags)
    return evolved(_placed(joint.ravel(), held, len(places)), moved(rest, places.index), progress)


def _powers(walk: Block, state: Array, count: int, progress: Progress | None) -> Array:
    """The rows Wψ, W²ψ, …, for a `count` that is a power of two.

    On few qubits it takes longer to read a state than to make a step. So only some far-apart states are read
    at first, and the steps after all of those are made together, on one wider register.
    """
    step = on(walk, range(walk.width))
    if not _is_strided(walk, len(state)):
        return np.array(orbit(state, [step], count, progress))
    stride = 1 << count.bit_length() // 2
    starts = [state, *orbit(state, [step._replace(times=stride)], count // stride - 1, progress)]
    together = np.array(orbit(np.concatenate(starts), [step], stride))
    return together.reshape(stride, len(starts), -1).swapaxes(0, 1).reshape(count, -1)


def _is_strided(walk: Block, amplitudes: int) -> bool:
    """Whether it is quicker to make each step twice than to read each state."""
    return in_one_piece(walk).gates * amplitudes * NOMINAL.amplitude < _RESTART_GATES * NOMINAL.gate


def estimation_workload(parts: Opened, width: int) -> list[Piece]:
    """A model of that run: the steps of the walk, and the rest on all qubits."""
    estimation, _, later = parts
    step = in_one_piece(estimation.walk).gates
    if not _is_strided(estimation.walk, 1 << estimation.clock.start):
        step += _RESTART_GATES
    rest = sum(in_one_piece(part.block).gates * part.times for part in (*estimation.readout, *later))
    return [Piece(estimation.clock.start, step << len(estimation.clock) - 1), Piece(width, rest)]


def _zero(qubits: int) -> Array:
    return np.eye(1, 1 << qubits, dtype=complex).ravel()


def _placed(state: Array, qubits: tuple[int, ...], width: int) -> Array:
    """A state on some qubits of a wider register, whose other qubits are zero."""
    if qubits == tuple(range(width)):
        return state
    indices = np.zeros(1, dtype=np.int64)
    for qubit in qubits:
        indices = np.concatenate([indices, indices + (1 << qubit)])
    whole = np.zeros(1 << width, dtype=complex)
    whole[indices] = state
    return whole
