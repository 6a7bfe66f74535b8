"""A program, which is a problem compiled by one method, and its drawing."""

import math
import pickle
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self, get_args

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import AncillaRegister, Gate, QuantumRegister

from qpde._errors import InputError
from qpde._html import as_html, preformatted
from qpde._version import __version__
from qpde.blocks.block import Basis, Block, Target
from qpde.blocks.flattening import built as built_circuit
from qpde.compiler.choice import Choice, Compilation
from qpde.compiler.construction import Construction
from qpde.compiler.estimation import opened, with_reused_clock
from qpde.encodings._encoding import Encoding
from qpde.primitives._corrected import Corrected, corrected
from qpde.problems.checks import positive, whole
from qpde.problems.names import join
from qpde.problems.problem import TIGHTEST_TOLERANCE, Problem
from qpde.readout.kinds import quantities
from qpde.readout.quantity import Quantity
from qpde.reports.diagram import diagram, own_registers, program_registers
from qpde.reports.report import Report, report_of

_AMPLIFICATION = 0.25
"""The share of the tolerance for the polynomials of amplitude amplification."""
_ROUNDING = 0.1
"""The rounded angles of the error-corrected circuit add at most this share of the tolerance to the error."""
_RESTATED = ("error", "scale", "measured", "notes")
"""The attributes of a construction that `solve` may restate after a run, without changing its circuit."""


class Recipe(NamedTuple):
    """All that decides a program's circuit: the arguments of `Compiler`, and the `scale` of its `program`."""

    problem: Problem
    max_qubits: int | None
    amplify: bool | float
    scale: float | None


class _Stored(NamedTuple):
    """What a pickle holds in place of the circuit: figures that identify it, and what was said of it."""

    version: str
    qubits: int
    cx: int
    normalization: float
    reason: str
    restated: dict[str, Any]


class Program:
    """A problem compiled by one method. `compile` makes it, and `run` runs it.

    `QuantumCircuit.append` takes a program as one gate, on as many qubits as `narrow_circuit` has. If you run
    a circuit yourself, `qpde.decode` turns its statevector or its counts into a `Result`.

    A program can be pickled, and so sent to another process. The pickle holds the problem and the options,
    from which the same circuit is compiled when it is first needed. Data that is a lambda cannot be pickled.

    Attributes:
        problem: The problem that was compiled.
        method: The name of the method.

    >>> from qiskit import QuantumCircuit
    >>> program = qpde.compile(qpde.Poisson(qpde.Grid([4]), source=1), "spectral")
    >>> mine = QuantumCircuit(6)
    >>> _ = mine.append(program, range(program.narrow_circuit.num_qubits))
    """

    _stored: _Stored | None = None

    def __init__(self, problem: Problem, choice: Choice, recipe: Recipe) -> None:
        self.problem = problem
        self.method = choice.method
        self._choice = choice
        self._recipe = recipe
        _ = self._quantities  # refuses an observable that this method cannot give

    @property
    def encoding(self) -> Encoding:
        """The solution as an encoded vector, to be used in a larger circuit."""
        return self._construction.state

    @cached_property
    def circuit(self) -> QuantumCircuit:
        """The circuit in `u` and `cx` (controlled-NOT) gates. It starts from |0…0⟩ and measures nothing.

        It has the registers that `draw` shows. The last, `work`, only saves gates, and ends in |0…0⟩. Its
        `metadata` holds the equation, the method, the tolerance and the normalization, which is the norm that
        an amplitude of 1 stands for.
        """
        return self._lowered("cx")

    @cached_property
    def narrow_circuit(self) -> QuantumCircuit:
        """The same circuit without work qubits, which is far quicker to simulate.

        It keeps multi-controlled and diagonal gates whole, and Aer runs it without transpiling. For a narrow
        circuit in `u` and `cx` gates, as OpenQASM needs, give `max_qubits` to `compile`.

        >>> program = qpde.compile(qpde.Poisson(qpde.Grid([16]), source=1), "factored")
        >>> [register.name for register in program.narrow_circuit.qregs]
        ['x_axis', 'ancillas']
        """
        return self._lowered("aer")

    @cached_property
    def corrected_circuit(self) -> QuantumCircuit:
        """The circuit for an error-corrected device, in Clifford gates, T gates and measurements.

        The measurements only clean work qubits, so every outcome leaves the state of `circuit`, but for
        rounded angles that add at most a tenth of the tolerance to the error. `fault_tolerant` counts its T
        gates. Aer runs it rightly only with `fusion_enable=False`.

        >>> program = qpde.compile(qpde.Poisson(qpde.Grid([4]), source=1))
        >>> gates = program.corrected_circuit.count_ops()
        >>> gates["t"] + gates["tdg"] == qpde.fault_tolerant(program).run.t
        True
        """
        return self._lowered("t")

    def to_instruction(self) -> Gate:
        """`narrow_circuit` as one Qiskit gate, which is what `QuantumCircuit.append` puts in a circuit."""
        return self.narrow_circuit.to_gate()

    def with_reused_clock(self) -> QuantumCircuit:
        """An eigenproblem's circuit with one clock qubit, which is measured and reset for each bit.

        The classical register `reading` stands for an eigenvalue as the clock of `circuit` does. One qubit
        holds no window, so the chance of missing by k ticks falls as k⁻², and not as k⁻⁶.

        >>> program = qpde.compile(qpde.Eigen(qpde.Grid([4]), tolerance=0.05))
        >>> program.circuit.num_qubits, program.with_reused_clock().num_qubits
        (12, 5)
        """
        if not (parts := opened(self.encoding.block)):
            raise InputError("equation: only an eigenproblem has a clock to reuse; take `circuit` instead")
        return with_reused_clock(parts, self._max_qubits)

    def cost(self, precision: float | None = None) -> Report:
        """The gate counts of `circuit`, found without building it.

        With a `precision`, also a model of what it takes to measure each observable that well.
        """
        wanted = None if precision is None else positive(precision, "precision")
        return report_of(self.problem, self._choice, self._max_qubits, wanted)

    def draw(self) -> str:
        """The circuit as text: its stages as boxes on named registers, with their CX gates, at any size."""
        registers = program_registers(self.problem, self._construction)
        return diagram(self.encoding.block, registers, self._max_qubits)

    def _repr_html_(self) -> str:
        return as_html(repr(self).strip("<>")) + preformatted(self.draw())

    def __repr__(self) -> str:
        counts = self.encoding.counts(self._max_qubits)
        return f"<Program {self.problem.equation} by {self.method}: {counts.qubits} qubits, {counts.cx:,} CX>"

    def __copy__(self) -> Self:
        """Nothing in a program changes but its Qiskit circuits, so a copy shares all else."""
        copy = object.__new__(type(self))
        vars(copy).update((k, v) for k, v in vars(self).items() if not isinstance(v, QuantumCircuit))
        return copy

    def __deepcopy__(self, memo: object) -> Self:
        return self.__copy__()

    def __getstate__(self) -> dict[str, object]:
        """Blocks hold functions, which have no stored form. So a pickle says how to compile them again."""
        require_picklable(self.problem)
        stored = self._stored or _stored(self._choice, self._max_qubits)
        return {"problem": self.problem, "method": self.method, "_recipe": self._recipe, "_stored": stored}

    @cached_property
    def _choice(self) -> Choice:
        """Only an unpickled program gets here. It is compiled again, and must come out as it was."""
        assert self._stored
        problem, max_qubits, amplify, scale = self._recipe
        choice = Compiler(problem, max_qubits, amplify).choice(scale, self.method)
        was, found = self._stored, _stored(choice, max_qubits)
        same_size = (was.qubits, was.cx) == (found.qubits, found.cx)
        if not (same_size and math.isclose(was.normalization, found.normalization, rel_tol=1e-6)):
            raise InputError(
                f"program: its problem compiles to another circuit than the one that was pickled by qpde "
                f"{was.version}. Use that version and the same data, or compile `program.problem` anew."
            )
        return choice._replace(construction=replace(choice.construction, **was.restated), reason=was.reason)

    @property
    def _construction(self) -> Construction:
        return self._choice.construction

    @property
    def _max_qubits(self) -> int | None:
        return self._recipe.max_qubits

    @cached_property
    def _quantities(self) -> dict[str, Quantity]:
        return quantities(self._construction, self.problem.observe)

    def _restated(self, built: Construction, problem: Problem | None = None) -> "Program":
        """The same circuit, for a construction that differs only in what is `_RESTATED`."""
        return Program(problem or self.problem, self._choice._replace(construction=built), self._recipe)

    @cached_property
    def _counts(self) -> Report:
        """The report for a caller that does not need its success probability, which takes the most time."""
        return report_of(self.problem, self._choice, self._max_qubits, sharp=False)

    @cached_property
    def _corrected(self) -> Corrected:
        report = self._counts
        tolerance = report.t_precision * max(report.rotations, 1)  # as an error of the amplitudes
        return corrected(self.encoding.block, _ROUNDING * tolerance, self._max_qubits)

    def _lowering(self, basis: Basis) -> tuple[Block, Target]:
        """The block that is the circuit in a basis, and its target."""
        if basis == "t":
            return self._corrected.block, self._corrected.target
        if basis not in get_args(Basis):
            raise InputError(f'basis: expected "cx", "aer" or "t", got {basis!r}')
        return self.encoding.block, self.encoding.block._target(basis, self._max_qubits)

    def _lowered(self, basis: Basis) -> QuantumCircuit:
        block, target = self._lowering(basis)
        return built_circuit(block, target, self._empty(block._count(target).qubits))

    def _empty(self, width: int) -> QuantumCircuit:
        """A circuit of so many qubits with the program's name, metadata and registers."""
        equation = self.problem.equation
        named = QuantumCircuit(
            name=f"{equation if equation.isidentifier() else 'pde'}_{self.method}",
            metadata={
                "equation": equation,
                "method": self.method,
                "tolerance": self.problem.tolerance,
                "normalization": float(self.encoding.alpha),
            },
        )
        for name, qubits in program_registers(self.problem, self._construction).items():
            named.add_register(QuantumRegister(len(qubits), name))
        if work := width - named.num_qubits:
            named.add_register(AncillaRegister(work, "work"))
        return named


def _stored(choice: Choice, max_qubits: int | None) -> _Stored:
    built = choice.construction
    counts = built.state.counts(max_qubits)
    restated = {name: getattr(built, name) for name in _RESTATED}
    return _Stored(__version__, counts.qubits, counts.cx, built.state.alpha, choice.reason, restated)


def require_picklable(problem: Problem) -> None:
    """Refuse a problem that cannot be sent to another process, and name the key that is the cause."""
    stated = {join(problem._tables[name], name): value for name, value in problem._stated.items()}
    for key, value in (stated | {"problem": type(problem)}).items():
        try:
            pickle.dumps(value)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"{key}: it cannot be pickled, as a lambda or a local function cannot ({error}). Give a "
                "formula, or define it at the top level of a module."
            ) from None


def checked_program(program: object) -> Program:
    if not isinstance(program, Program):
        raise InputError(f"program: expected what `qpde.compile` returns, got {type(program).__name__}")
    return program


class Compiler:
    """A problem with the options of `compile`, which is discretized once however many programs it gives."""

    def __init__(self, problem: Problem, max_qubits: int | None, amplify: bool | float) -> None:
        self._problem = problem
        self._amplify = amplify
        self._max_qubits = None if max_qubits is None else whole(max_qubits, "max_qubits")
        self._greatest = (
            None if isinstance(amplify, bool | np.bool_) or not amplify else positive(amplify, "amplify")
        )
        # The method leaves a share of the tolerance to the amplification.
        self._share = bool(amplify) * min(
            _AMPLIFICATION * problem.tolerance, problem.tolerance - TIGHTEST_TOLERANCE
        )
        self.compilation = Compilation(
            problem._statement(), problem.tolerance - self._share, self._max_qubits
        )

    def program(self, scale: float | None = None) -> Program:
        """The program, with the tolerance relative to the data or to a smaller `scale`."""
        recipe = Recipe(self._problem, self._max_qubits, self._amplify, scale)
        return Program(self._problem, self.choice(scale), recipe)

    def choice(self, scale: float | None, method: str | None = None) -> Choice:
        """The program's circuit. A `method` that was chosen before spares trying the others."""
        compilation = self.compilation.relative_to(scale) if scale else self.compilation
        if method:
            choice = Choice(method, compilation.build(method), "as chosen before", compilation.system)
        else:
            choice = compilation.choose()
        if self._amplify:
            from qpde.compiler.amplification import amplified  # slow to import

            choice = choice._replace(construction=amplified(choice.construction, self._share, self._greatest))
        choice.construction.state.block._target("cx", self._max_qubits)  # refuses a budget that is too small
        return choice


def draw(circuit: Program | Encoding | Block) -> str:
    """Draw a program, an encoding or a block as text: a few named boxes, at any size.

    Time runs to the right, and beneath each box stands its number of CX (controlled-NOT) gates.
    "queries × N" includes the projectors and phases between the queries.

    >>> "CX" in qpde.draw(qpde.primitives.qft(3))
    True
    """
    if isinstance(circuit, Program):
        return circuit.draw()
    if not isinstance(circuit, Encoding | Block):
        raise InputError(f"circuit: expected a program, an encoding or a block, got {type(circuit).__name__}")
    return diagram(circuit.block if isinstance(circuit, Encoding) else circuit, own_registers(circuit))


def checked_problem(problem: object, **keys: object) -> Problem:
    """The problem, with those of the keys that are not None."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem: expected a problem, got {type(problem).__name__}; `qpde.load` reads a file"
        )
    changes = {key: value for key, value in keys.items() if value is not None}
    return problem.replace(**changes) if changes else problem
