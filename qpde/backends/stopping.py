"""Lengthening a circuit until its own measurements pass their test (Li, §2.6).

The test is a small weight in a residual register, a ground state that dominates the spectrum, or a narrow
peak. What grows is an assumed condition number, the time of a flow, or a clock. No classical solution or
product takes part.

A residual is that of the operator and the load as the gates hold them, whose own errors are bounded
separately. Shots show a large residual quickly, but certifying a residual ε takes of the order of 1/ε²
successful runs, and a device's noise fills the register too. Where the least singular value is only assumed,
a small residual is evidence and no proof: it misses a nearly resonant mode that the load hardly excites.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from qpde._errors import InputError, LimitError
from qpde._notes import Notice
from qpde._program import Compiler, Program
from qpde.backends.forecast import nominal_seconds
from qpde.compiler.construction import Construction
from qpde.problems.problem import Problem
from qpde.results.result import Result
from qpde.results.stopping import shortfall
from qpde.solvers.cheapest import QUICK

_FIRST_SHARE = 0.25
"""The first circuit takes this share of the default time or condition number, which are cautious."""
_MOST_CIRCUITS = 4
"""The limit where a failed test need not mean a short circuit: in a spectrum, or under a backend's noise."""
_STALLED = 1e-3
"""At a resonance, doubling the condition number changes the residual by less than this share."""
_COARSEST = 0.032
"""At this resolution, eigenvalues that differ by a factor of 1.6 are still well apart."""
_COARSEST_NEAR_ZERO = 2.05
"""The like for a spectrum that may reach zero, whose least scale is often far below its eigenvalues."""
_AIM, _BLIND_SAVING = 1.5, 32
"""The nominal seconds to which a slow phase estimation is cut, and the factor for one that is too large."""
_MOST_GRID_QUBITS = 16


def is_tested(built: Construction, sampled: bool) -> bool:
    if built.residual or "flow_time" in built.details:
        return True
    return built.clock is not None and (built.clock.spared > 0 or (not sampled and _saving(built) > 1))


def first_attempt(program: Program, sampled: bool = False) -> Program:
    """The shorter program with which an exact simulator starts. Options that the problem gives stay.

    A clock stays whole if it is to be `sampled`, since shots tell the width of a peak too poorly.
    """
    problem, built = program.problem, program._construction
    option = built.residual.option if built.residual else "flow_time"
    default = built.residual.value if built.residual else built.details.get(option)
    if default and getattr(problem, option) is None:
        program = _with(program, option, _FIRST_SHARE * float(default))
    if not built.clock or sampled or problem.resolution:
        return program
    resolution = problem.tolerance
    coarsest = _COARSEST if built.system.operator.elliptic().lowest > 0 else _COARSEST_NEAR_ZERO
    while 2 * resolution <= coarsest and (saving := _saving(program._construction)) > 1:
        resolution = min(saving * resolution, coarsest)
        program = _with(program, "resolution", resolution)
    return program


def _saving(built: Construction) -> int:
    """The power of two by which a slow phase estimation is to be shortened, if its grid can be simulated."""
    if sum(built.system.operator.box.qubits) > _MOST_GRID_QUBITS:
        return 1
    if (seconds := nominal_seconds(built)) <= QUICK:
        return 1
    return 1 << math.ceil(math.log2(seconds / _AIM)) if seconds < math.inf else _BLIND_SAVING


def _with(program: Program, option: str, value: float) -> Program:
    problem = program.problem.replace(**{option: _rounded_up(value)})
    return Compiler(problem, program._max_qubits, program._recipe.amplify).program()


def until_passed(program: Program, first: Program, run: Callable[[Program], Result], exact: bool) -> Result:
    """The result of the first circuit that passes. If none of a few does, the last, which then warns.

    Only `exact` readings resolve a small residual. So only with them may the `first` circuit be shorter than
    the program's own, and only they show a resonance.
    """
    result, circuits = run(first), 1
    while short := shortfall(result.program._construction, result._readings):
        test = result.program._construction.residual if exact else None
        if not test and circuits == _MOST_CIRCUITS:
            return result
        if test and short.value <= test.value:  # it has failed where a formula says that it cannot
            return result
        try:
            longer = run(_with(result.program, short.option, short.value))
        except LimitError as limit:
            if not test:
                return result
            raise LimitError(f"equation: {short.reason}, and a longer circuit is too much: {limit}") from None
        if test and test.sufficient == math.inf:
            _require_progress(result, longer, test.allowed)
        result, circuits = longer, circuits + 1
    return Result(_passed(program.problem, result, circuits), result._readings, result.backend)


def _rounded_up(value: float) -> float:
    """The value with three digits, so that a note can give it exactly."""
    nearest = float(f"{value:.3g}")
    return nearest if nearest >= value * (1 - 1e-12) else float(f"{value * 1.005:.3g}")


def _require_progress(shorter: Result, longer: Result, allowed: float) -> None:
    """Refuse a residual that stays as it was, beyond what the polynomial's error may change."""
    before, now = shorter.residual, longer.residual
    if not (before and now and (short := shortfall(longer.program._construction, longer._readings))):
        return
    if abs(now.value - before.value) <= _STALLED * now.value + allowed**2 / now.value:
        raise InputError(
            f"equation: the problem is at or very near a resonance. {short.reason}, and it does not fall. "
            "Change the coefficients or the cells, add damping, or raise options.condition_number."
        )


def _passed(problem: Problem, result: Result, circuits: int) -> Program:
    """The result's program, with a note on the test, and without a caveat that the test has lifted."""
    built, found = result.program._construction, result.residual
    if built.residual and found:
        if found.high > built.residual.allowed:
            verdict = "The shots show no excess in the residual register, but are too few to certify it."
        elif built.residual.sufficient == math.inf:
            verdict = "The residual register's weight is as small as the assumption predicts."
        else:
            verdict = "The residual register's weight certifies the error bound."
            built = replace(built, notes=tuple(note for note in built.notes if note != built.residual.caveat))
        built = built.noted(verdict)
    for option in ("condition_number", "flow_time", "resolution"):
        if (value := getattr(result.program.problem, option)) != getattr(problem, option):
            note = f"qpde chose options.{option} = {value:g}, with which attempt {circuits} passed its test."
            built = built.noted(Notice(note))
    return result.program._restated(built, problem)
