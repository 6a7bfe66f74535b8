"""What a simulation will take, said before it starts."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from qpde import _limits
from qpde._memory import in_bytes, require_memory
from qpde._progress import activity, announce, in_seconds, is_shown
from qpde.backends.phase_estimation import estimation_workload
from qpde.blocks.block import Block
from qpde.blocks.engine import Progress
from qpde.blocks.narrow import own_work_qubits
from qpde.blocks.stages import Piece, in_one_piece, may_run, workload
from qpde.blocks.timing import NOMINAL, measured_speed, memory
from qpde.compiler.construction import Construction
from qpde.compiler.estimation import opened

_TEDIOUS = 60
"""A run of more seconds than this comes with advice."""
_SHORT, _LONG = 0.5, 3.0
"""A run of under so many seconds is not worth calibrating for, and one of over so many is announced."""
_ROOMY = 22
"""The states of so many qubits take less memory than the imports."""


class Forecast(NamedTuple):
    """A model of one run on Aer: the `qubits` of its widest stage, its `seconds`, and its states' `bytes`."""

    qubits: int
    seconds: float
    bytes: int

    @staticmethod
    def of(pieces: Sequence[Piece]) -> "Forecast":
        speed = NOMINAL if NOMINAL.seconds(pieces) < _SHORT else measured_speed()
        return Forecast(max(piece.qubits for piece in pieces), speed.seconds(pieces), memory(pieces))

    def as_dict(self) -> dict[str, Any]:
        return self._asdict() | {"label": "model"}

    @property
    def line(self) -> str:
        duration = "under a second" if self.seconds < 1 else f"about {in_seconds(self.seconds)}"
        cure = " Fewer cells or a looser tolerance would shorten it." if self.seconds > _TEDIOUS else ""
        return (
            f"Simulating {self.qubits} qubits should take {duration} and {in_bytes(self.bytes)} for the "
            f"state, by a model of this machine.{cure}"
        )


def forecast(built: Construction) -> Forecast | None:
    """The forecast for reading a construction's statevector, or None if it is past the limits of a run."""
    pieces = _pieces(built)
    return Forecast.of(pieces) if pieces else None


def nominal_seconds(built: Construction) -> float:
    """The time of that run on a nominal machine, so that what it decides is the same everywhere."""
    pieces = _pieces(built)
    return NOMINAL.seconds(pieces) if pieces else math.inf


def _pieces(built: Construction) -> list[Piece] | None:
    block, kept = built.state.block, built.state.rows.qubits - (built.clock.flags if built.clock else 0)
    if not may_run(block, kept) or own_work_qubits(block):
        return None
    pieces = _workload(block, kept)
    return pieces if max(piece.qubits for piece in pieces) <= _limits.SIMULATED_QUBITS else None


@contextmanager
def watched(block: Block, kept: int) -> Iterator[Progress | None]:
    """A run, which is refused if it cannot fit in memory, announced if it is long, and shown as it goes."""
    is_short = not is_shown() or NOMINAL.seconds([in_one_piece(block)]) < _SHORT
    if block.width <= _ROOMY and is_short:
        yield None
        return
    pieces = _workload(block, kept)
    require_memory(memory(pieces), "the simulation", "use fewer cells, or count gates with `qpde estimate`")
    if is_shown() and (expected := Forecast.of(pieces)).seconds > _LONG:
        announce(expected.line)
    with activity("Simulating", sum(piece.work for piece in pieces)) as advance:
        yield advance


def _workload(block: Block, kept: int) -> list[Piece]:
    parts = opened(block)
    return estimation_workload(parts, kept) if parts else workload(block, kept)
