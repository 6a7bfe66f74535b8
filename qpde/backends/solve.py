"""Compiling and running in one call, with the tolerance held relative to the solution.

A transient circuit's error is bounded relative to its data, since the solution's norm is not known
beforehand. A run measures that norm, as the root of the success probability times the normalization (Li,
§1.10). If the solution has decayed, so that the error may be large beside it, a tighter circuit follows.

A circuit that tests itself, as by a residual register, is lengthened until it passes: see `stopping`.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from qpde._compile import resolved
from qpde._errors import InputError, LimitError
from qpde._notes import Caution, Notice
from qpde._program import Compiler, Program, checked_problem
from qpde._progress import shown
from qpde.backends.device import Backend, Device
from qpde.backends.run import checked_request, run
from qpde.backends.stopping import first_attempt, is_tested, until_passed
from qpde.compiler.construction import Construction
from qpde.problems.problem import Problem
from qpde.reports.chosen_grid import sampling_share
from qpde.results.result import Result

_MOST_CIRCUITS = 5
_LAST_DIGIT = 1e-15
_SHARP = 8
"""A lower bound on the norm that lies within this factor of an upper one spares measuring."""
_LEAP = 30
"""The least factor by which the tolerance tightens if the error hides the solution altogether."""


def solve(
    problem: Problem,
    method: str | None = None,
    tolerance: float | None = None,
    *,
    max_qubits: int | None = None,
    amplify: bool | float = False,
    backend: Backend = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Compile a problem and run it, with the `tolerance` relative to the solution at each of its times.

    A constant offset, such as 293 K, does not count as part of the solution. Where the norm that a circuit
    measures shows that its error could be too large, a tighter one is compiled, and the report says so. A
    backend without a statevector does not measure it, and the result warns if the tolerance was missed.

    Args:
        problem, method, tolerance, max_qubits, amplify: As for `compile`.
        backend, progress, options: As for `run`, which takes `shots`, `seed`, `estimator`, `precision`,
            `fields` and `modes`.

    >>> rod = qpde.Heat(qpde.Grid([20]), initial="sin(pi*x)", time=1.5)
    >>> print(f"{qpde.solve(rod).fields['u'].max():.1e}")
    3.8e-07
    """
    if progress:
        with shown("Compiling"):
            keys: dict[str, Any] = {"max_qubits": max_qubits, "amplify": amplify, "backend": backend}
            return solve(problem, method, tolerance, **keys, **options)
    for name in options.keys() - {"shots", "seed", "estimator", "precision", "fields", "modes"}:
        raise InputError(f"{name}: `solve` has no such argument. It takes those of `compile` and of `run`.")
    stated = checked_problem(problem, method=method, tolerance=tolerance)
    problem = resolved(stated, options.get("precision"), max_qubits)
    options["precision"] = sampling_share(problem, options.get("precision"))
    compiler = Compiler(problem, max_qubits, amplify)
    program = compiler.program()
    request = checked_request(program, **{name: v for name, v in options.items() if name != "seed"})
    sampled = request.shots is not None or request.precision is not None or request.modes is not None
    if is_tested(program._construction, sampled):
        if not Device(backend, options.get("seed")).is_exact:
            return until_passed(program, program, partial(run, backend=backend, **options), exact=False)
        result = until_passed(
            program, first_attempt(program, sampled), partial(run, backend=backend), exact=True
        )
        return run(result.program, backend=backend, **options) if sampled else result
    if program._construction.scale is None or program._construction.derived:
        return run(program, backend=backend, **options)
    program = _from_bounds(compiler, program)
    if Device(backend, options.get("seed")).is_exact and not (sampled and program._construction.measured):
        result = _from_runs(compiler, program, backend)
        if not sampled:
            return result
        program = result.program
    return run(program, backend=backend, **options)


def _from_bounds(compiler: Compiler, program: Program) -> Program:
    """A program for the solution's norm, if bounds that need no run confine that well enough."""
    built = program._construction
    least, greatest = built.norms.least, built.norms.greatest
    if (
        built.offsets
        or len(built.by_time(built.fields)) > 1
        or least * _SHARP < min(greatest, built.scale or 0)
    ):
        return program
    if _error(built) > program.problem.tolerance * least:
        with suppress(LimitError):
            program = compiler.program(least)
    return _relative_to(program, least, "by formulas")


def _from_runs(compiler: Compiler, program: Program, backend: Backend) -> Result:
    """Tighten the program until its error bound is within the tolerance of the norm that it measures."""
    tolerance, result, reason = program.problem.tolerance, run(program, backend=backend), ""
    for count in range(1, _MOST_CIRCUITS + 1):
        built = result.program._construction
        error, norms = (
            _error(built),
            [built.solution_norm({n: result.fields[n] for n in at}) for at in built.by_time(built.fields)],
        )
        if built.measured and error <= tolerance * (built.scale or 0.0) * (1 + 1e-9):
            return result
        if error <= tolerance * (min(norms) - error):
            held = _relative_to(result.program, math.hypot(*norms) - error, "as measured")
            if count > 1:
                note = Notice(f"To hold the tolerance, {count} circuits were run in turn, each tighter.")
                held = held._restated(held._construction.noted(note))
            return Result(held, result._readings, result.backend)
        guess = min(max(min(norms), error / _LEAP**2), error) / _LEAP  # the error may hide the solution
        scale = max(min(norms) - error, guess) / math.sqrt(len(norms)) / (1 + 4 * tolerance)
        try:
            tighter = compiler.program(scale) if count < _MOST_CIRCUITS and scale else result.program
            if _error(tighter._construction) >= max(0.99 * error, tolerance * (min(norms) - error)):
                break
            result = run(tighter, backend=backend)
        except InputError as refusal:
            reason = f" A tighter circuit was refused: {str(refusal).rstrip('.')}."
            break
    caution = Caution(
        f"The tolerance could not be held relative to the solution, whose norm is about {min(norms):.2g} "
        f"where the circuit may err by {error:.2g}.{reason}"
    )
    return Result(result.program._restated(built.noted(caution)), result._readings, result.backend)


def _error(built: Construction) -> float:
    """The bound on the error, in the units of the solution's norm. Even an exact circuit has rounding."""
    return max(built.error * (built.scale or 0.0), _LAST_DIGIT * built.state.alpha)


def _relative_to(program: Program, norm: float, origin: str) -> Program:
    """The same circuit with its error relative to a lower bound on the solution's norm, if that fits."""
    built = program._construction
    if _error(built) > program.problem.tolerance * norm * (1 + 1e-9):
        return program
    built = replace(built, error=_error(built) / norm, scale=norm, measured=True)
    note = (
        f"The tolerance is held relative to {built.relative_to}, whose norm is at least {norm:.3g}, {origin}."
    )
    return program._restated(built.noted(note))
