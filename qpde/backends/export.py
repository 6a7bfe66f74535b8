"""Writing a program's circuit as QPY and OpenQASM 3 files, for other tools to read."""

import json
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from qpde._errors import InputError, LimitError
from qpde._interrupt import unwinding
from qpde._memory import in_bytes
from qpde._output import PathLike, replacing
from qpde._program import Program, checked_program
from qpde.backends.qasm import qasm_statements
from qpde.backends.qpy_file import qpy_records
from qpde.backends.reused_clock import reused_clock_manifest, reused_clock_writers
from qpde.blocks.block import Basis
from qpde.blocks.flattening import flatten
from qpde.blocks.operation import Flat

FORMAT = 1
_FORMATS = ("qpy", "qasm")
_MANIFEST = "manifest.json"
_GATE_BYTES = 256
"""A `u` gate takes 94 bytes of QPY, and at most three lines of OpenQASM."""
_CONDITION_GATES = 2
"""A gate with a condition takes the room of so many more."""

_Content = Callable[[], Iterable[bytes]]
"""Gives the bytes of a file in pieces, as often as it is asked."""


def manifest(program: Program) -> dict[str, Any]:
    """The field at `points[i]` is `factor[i]`·ψ[`index[i]`], with the factor as (real, imaginary)."""
    fields = {}
    for name, field in program._construction.fields.items():
        shown = field.nodes.shown()
        factors = program.encoding.alpha * field.factors()[shown]
        fields[name] = {
            "points": field.nodes.points()[shown].tolist(),
            "index": field.indices()[shown].tolist(),
            "factor": np.column_stack([factors.real, factors.imag]).tolist(),
        }
    problem = program.problem
    described: dict[str, Any] = {
        "format": FORMAT,
        "equation": problem.equation,
        "method": program.method,
        "tolerance": problem.tolerance,
        "fields": fields,
    }
    if derived := program._construction.derived:  # no amplitudes hold these
        described["derived"] = {name: {"from": field.source} for name, field in derived.items()}
    if residual := program._construction.residual:  # its norm is `factor` times that of these amplitudes
        described["residual"] = {
            "index": residual.register.indices().tolist(),
            "factor": program.encoding.alpha / residual.register.unit,
            "allowed": residual.allowed,
        }
    if clock := program._construction.clock:  # beside the reading y, a field is at index + 2^first_qubit·y
        readings = clock.eigenvalue(np.arange(clock.ticks)).tolist()
        described["clock"] = {"first_qubit": clock.first, "qubits": clock.bits, "eigenvalues": readings}
        described["clock"]["zero_qubits"] = list(range(clock.first - clock.flags, clock.first))
    return described


def export(
    program: Program,
    directory: PathLike,
    *,
    basis: Basis = "cx",
    formats: str | Sequence[str] = _FORMATS,
    reused_clock: bool = False,
) -> list[Path]:
    """Write `circuit.qpy`, `circuit.qasm` (OpenQASM 3) and `manifest.json`: all of them or none.

    The manifest tells how to turn the circuit's amplitudes into field values. The basis "cx" has the `cx`
    and `u` gates that the report counts, "aer" has those that Aer runs fastest, and "t" those of
    `Program.corrected_circuit`. `formats` chooses among "qpy" and "qasm". The gates are streamed, so memory
    holds a repeated block only once. With `reused_clock`, the circuit is `Program.with_reused_clock`.

    >>> program = qpde.compile(qpde.Poisson(qpde.Grid([4]), source=1), "spectral")
    >>> [path.name for path in qpde.export(program, "poisson")]
    ['circuit.qpy', 'circuit.qasm', 'manifest.json']
    """
    folder = Path(directory)
    checked_program(program)
    chosen = _checked_formats(formats)
    paths = {name: folder / f"circuit.{name}" for name in _FORMATS}
    for path in (*(paths[name] for name in chosen), folder / _MANIFEST):
        if path.is_dir() or folder.is_file():
            raise InputError(
                f"out: {path if path.is_dir() else folder} is in the way; give another directory"
            )
    described, writers, most = (_with_reused_clock if reused_clock else _streamed)(program, basis)
    description = (json.dumps(described) + "\n").encode()
    _refuse_stale([paths[name] for name in _FORMATS if name not in chosen], description)
    contents = {paths[name]: writers[name] for name in chosen}
    contents[folder / _MANIFEST] = lambda: [description]
    with _created(folder), ExitStack() as stack:
        _require_space(folder, contents, len(description) + most)
        for path, content in contents.items():
            with stack.enter_context(replacing(path)).open("wb") as file:
                file.writelines(content())
    return list(contents)


def _streamed(program: Program, basis: Basis) -> tuple[dict[str, Any], Mapping[str, _Content], float]:
    """The manifest, a writer for each format, and a bound on the size of what they write."""
    block, target = program._lowering(basis)
    qubits, flat = block._count(target).qubits, flatten(block, target)
    described = manifest(program) | {"basis": basis, "qubits": qubits}
    if basis == "t":
        described["rounding_error"] = program._corrected.error
    empty = Flat([], flat.phase).placed_in(program._empty(qubits))
    writers: dict[str, _Content] = {
        "qpy": lambda: qpy_records(flat, empty),
        "qasm": lambda: map(str.encode, qasm_statements(flat, qubits)),
    }
    return described, writers, _most_bytes(flat, basis)


def _with_reused_clock(
    program: Program, basis: Basis
) -> tuple[dict[str, Any], Mapping[str, _Content], float]:
    if basis != "cx":
        raise InputError(f'basis: a reused clock is written in the basis "cx", not {basis!r}')
    circuit = program.with_reused_clock()
    described = reused_clock_manifest(manifest(program) | {"basis": basis}, circuit)
    return described, reused_clock_writers(circuit), np.inf


def _checked_formats(formats: object) -> list[str]:
    names = formats.split(",") if isinstance(formats, str) else formats
    given = [str(name).strip().lower() for name in names] if isinstance(names, Iterable) else []
    if not given or not set(given) <= set(_FORMATS):
        raise InputError(f"formats: expected qpy, qasm or both, got {formats!r}")
    return [name for name in _FORMATS if name in given]


def _refuse_stale(others: Sequence[Path], description: bytes) -> None:
    """Refuse to leave another program's circuit beside a manifest that would decode it wrongly."""
    for path in filter(Path.is_file, others):
        earlier = path.with_name(_MANIFEST)
        if earlier.is_file() and earlier.read_bytes() != description:
            raise InputError(
                f"out: {path} belongs to another program, whose manifest would be replaced; "
                "delete it, export that format too, or give another directory"
            )


def _most_bytes(flat: Flat, basis: Basis) -> int:
    """A bound on the size of the circuit's files. A diagonal's definition has two gates for each phase."""
    gates = len(flat.instructions)
    if basis == "aer":
        gates += sum(len(qubits) + 2 * len(operation.parameters) for operation, qubits in flat.instructions)
    if basis == "t":
        gates += _CONDITION_GATES * sum(operation.name == "cz_if" for operation, _ in flat.instructions)
    return _GATE_BYTES * gates + 4096


def _require_space(folder: Path, contents: Mapping[Path, _Content], most: float) -> None:
    """Refuse files that the disk will not hold. They are measured only if the `most` might not fit."""
    if most < (free := shutil.disk_usage(folder).free):
        return
    sizes = {path.name: sum(map(len, content())) for path, content in contents.items()}
    if sum(sizes.values()) > free:
        listed = ", ".join(f"{in_bytes(size)} for {name}" for name, size in sizes.items())
        raise LimitError(
            f"out: the files need {listed}, and {in_bytes(free)} are free in {folder}; "
            "give a directory on another disk, choose one format, or use fewer cells"
        )


@contextmanager
def _created(folder: Path) -> Iterator[None]:
    """Create a directory and its parents. Those that are new are removed if they stay empty."""
    new = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        with unwinding():
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                reason = f"out: cannot create {folder}: {error.strerror}; give another directory"
                raise InputError(reason) from None
            yield
    finally:
        for path in new:
            with suppress(OSError):
                path.rmdir()
