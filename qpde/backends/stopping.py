"""Lengthening a circuit until its own measurements pass their test (Li, §2.6).

The test is a small weight in a residual register, or a ground state that dominates the spectrum. What grows
is an assumed condition number, or the time of a flow. No classical solution or product takes part.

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
from qpde.compiler.construction import Construction
from qpde.problems.problem import Problem
from qpde.results.result import Result
from qpde.results.stopping import shortfall

_FIRST_SHARE = 0.25
"""The first circuit takes this share of the default time or condition number, which are cautious."""
_MOST_CIRCUITS = 4
"""The limit where a failed test need not mean a short circuit: in a spectrum, or under a backend's noise."""
_STALLED = 1e-3
"""At a resonance, doubling the condition number changes the residual by less than this share."""


def is_tested(built: Construction) -> bool:
    return built.residual is not None or "flow_time" in built.details


def until_passed(
    program: Program, amplify: bool | float, run: Callable[[Program], Result], exact: bool
) -> Result:
    """The result of the first circuit that passes. If none of a few does, the last, which then warns.

    Only `exact` readings resolve a small residual. So only they let the first circuit be short, and only they
    show a resonance.
    """
    problem, built = program.problem, program._construction

    def compiled(option: str, value: float) -> Program:
        return Compiler(problem.replace(**{option: value}), program._max_qubits, amplify).program()

    option = built.residual.option if built.residual else "flow_time"
    default = built.residual.value if built.residual else float(built.details[option])
    if exact and getattr(problem, option) is None:
        program = compiled(option, _rounded_up(_FIRST_SHARE * default))
    result, circuits = run(program), 1
    while short := shortfall(result.program._construction, result._readings):
        test = result.program._construction.residual if exact else None
        if not test and circuits == _MOST_CIRCUITS:
            return result
        if test and short.value <= test.value:  # it has failed where a formula says that it cannot
            return result
        try:
            longer = run(compiled(short.option, _rounded_up(short.value)))
        except LimitError as limit:
            if not test:
                return result
            raise LimitError(f"equation: {short.reason}, and a longer circuit is too much: {limit}") from None
        if test and test.sufficient == math.inf:
            _require_progress(result, longer, test.allowed)
        result, circuits = longer, circuits + 1
    return Result(_passed(problem, result, circuits), result._readings, result.backend)


def _rounded_up(value: float) -> float:
    """The value with three digits, so that a note can give it exactly."""
    return float(f"{value * 1.005:.3g}")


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
    for option in ("condition_number", "flow_time"):
        if (value := getattr(result.program.problem, option)) != getattr(problem, option):
            note = f"qpde chose options.{option} = {value:g}, with which attempt {circuits} passed its test."
            built = built.noted(Notice(note))
    return result.program._restated(built, problem)
