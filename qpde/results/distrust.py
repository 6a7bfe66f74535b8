"""The reasons to distrust a result, in plain words."""

from collections.abc import Iterator, Mapping

from qpde._program import Program
from qpde.compiler.construction import Construction
from qpde.discretize.lifting import data_sizes
from qpde.discretize.systems import Transient
from qpde.problems.matrices import Matrices
from qpde.readout.accuracy import ROUNDING, state_error
from qpde.readout.decoder import Readings
from qpde.readout.estimate import Estimate
from qpde.reports.tables import number
from qpde.results.comparison import Comparison, least_norm
from qpde.results.error_bars import error_bar

COARSE = 0.05
"""A grid is too coarse if its discretization or refinement error exceeds this share of the solution."""
_UNMEASURED = 10
"""An error that cannot be measured draws a warning if its bound is this many tolerances of the solution."""
_ZERO = 1e-4
"""A classical value below this share of the error bar counts as zero, as symmetry makes many."""
_CLASSICAL = 1e-9
"""The classical solution of an evolution may itself err by this share of the data, offset included."""
_CURES = {
    "algorithm": "Lower the tolerance",
    "discretization": "Use more cells",
    "noise": "Submit with --mitigate, more shots or a shorter circuit",
    "sampling": "Take more shots",
    "truncation": "Raise options.level",
}
_APPROXIMATIONS = {
    "truncation": "Truncating the Carleman system causes an error of {}. Raise options.level.",
    "transform": "The Cole–Hopf transform causes an error of {}. Use more cells.",
    "derived": "The field that is computed from the circuit's errs by {}. Compile with a lower tolerance.",
}


def circuit_warnings(program: Program, readings: Readings, comparison: Comparison) -> Iterator[str]:
    """Warn of a circuit whose error is past its bound, or is large beside the solution."""
    built, tolerance = program._construction, program.problem.tolerance
    error, own = comparison.errors.get("algorithm"), comparison.relative_errors.get("algorithm", 0.0)
    if built.offsets and not readings.signed and (noise := comparison.errors.get("sampling", 0.0)) > COARSE:
        yield (
            f"The sampled fields are off by {_percentage(noise)}, relative to {built.relative_to}, since "
            "that constant adds its own noise. Take more shots, or measure an observable."
        )
    if error is not None:
        size = built.scale or built.solution_norm(readings.fields) or built.state.alpha
        unsure = ROUNDING * built.state.alpha + _CLASSICAL * _size_of_data(built)
        if error > built.error + unsure / size:
            yield (
                f"The circuit's error is {error:.2g} relative to {built.relative_to}, which is past its "
                f"bound of {built.error:.2g}. Do not rely on the result or on its error bars."
            )
        elif built.scale and not built.measured and own > tolerance:
            yield (
                f"The circuit's error is {_share(own)}, past the tolerance of {tolerance:g}, although it is "
                f"only {error:.2g} relative to {built.relative_to}. `qpde.solve` holds the tolerance "
                "relative to the solution."
            )
    elif built.scale and not built.measured:
        fields = comparison.fields if comparison.is_available else readings.fields
        held = {name: values for name, values in fields.items() if name in built.fields}
        if held and (risk := state_error(built) / least_norm(built, held)) > _UNMEASURED * tolerance:
            yield (
                f"The circuit's error may reach {_share(risk)}, since the tolerance is relative to "
                f"{built.relative_to}, which is far larger. Lower the tolerance, or use `qpde.solve` on a "
                "simulator."
            )


def _size_of_data(built: Construction) -> float:
    return data_sizes(built.system)[0] if isinstance(built.system, Transient) else 0.0


def classical_warnings(program: Program, comparison: Comparison) -> Iterator[str]:
    """Warn of a discrete problem that is far from the differential equation, or that was not checked."""
    errors, tolerance = comparison.errors | comparison.relative_errors, program.problem.tolerance
    if not comparison.is_available:
        yield (
            "Nothing was checked against a classical solution, so the grid may be too coarse and the error "
            f"bars leave it out: {comparison.omitted['comparison']}."
        )
    for kind, message in _APPROXIMATIONS.items():
        if errors.get(kind, 0.0) > tolerance:
            yield message.format(f"{_share(errors[kind])}, past the tolerance of {tolerance:g}")
        elif kind in comparison.omitted:
            yield f"The {kind} error could not be checked, and may be large: {comparison.omitted[kind]}."
    if "refinement" in comparison.omitted and not isinstance(program.problem.domain, Matrices):
        yield (
            "The grid may be too coarse, and the error bars leave that out, since the solution with half the "
            f"spacing was not found: {comparison.omitted['refinement']}."
        )
    if errors.get("discretization", 0.0) > COARSE:
        yield (
            f"The grid is too coarse: the discrete solution differs from data.exact by "
            f"{_share(errors['discretization'])}. Use more cells, or check data.exact."
        )
    elif errors.get("refinement", 0.0) > COARSE:
        what = "the strongest eigenvalue" if program._construction.clock else "the solution"
        yield (
            f"The grid is too coarse: halving the spacing changes {what} by "
            f"{_percentage(errors['refinement'])}. Use more cells."
        )


def observable_warnings(
    observables: Mapping[str, Estimate], classical: Mapping[str, complex]
) -> Iterator[str]:
    """Warn of an observable that its error bar swallows, or whose shots miss the classical value."""
    for name, found in observables.items():
        errors, bar, truth = found.errors, error_bar(found.errors), classical.get(name)
        vanishes = truth is not None and abs(truth) + (errors["discretization"] or 0.0) <= _ZERO * bar
        if bar and bar >= abs(found.value) and not vanishes:
            kind = max(errors, key=lambda kind: errors[kind] or 0.0)
            yield (
                f"The observable {name} cannot be told from zero: its error bar of ±{bar:.2g} is as large as "
                f"its value, mostly from the {kind} error. {_CURES[kind]}."
            )
        if not found.shots or truth is None or errors["algorithm"] is None:
            continue
        # The factor turns the 95% interval into about five standard deviations.
        if (miss := abs(found.value - truth)) > errors["algorithm"] + 2.5 * found._reach:
            yield (
                f"The observable {name} is {miss:.2g} from its classical value, which is past its algorithm "
                "and sampling errors. A backend's noise is in no error bar."
            )


def _share(error: float) -> str:
    return (
        f"{number(float(f'{error:.2g}'))} times the solution"
        if error > 2
        else f"{_percentage(error)} of the solution"
    )


def _percentage(error: float) -> str:
    return f"{100 * error:,.0f}%" if error >= 0.1 else f"{100 * error:.2g}%"
