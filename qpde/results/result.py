"""The result of `run`: the circuit's solution, and its errors against a classical solution."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import Group
from scipy import linalg

from qpde._arrays import Array, Reals
from qpde._errors import InputError
from qpde._output import PathLike
from qpde._program import Program
from qpde.compiler.clock import Peak
from qpde.compiler.residual import ResidualNorm
from qpde.discretize.fields import Field
from qpde.problems.checks import real
from qpde.problems.names import require_field
from qpde.readout.accuracy import Accuracy, accuracy
from qpde.readout.decoder import Readings
from qpde.results.comparison import Comparison
from qpde.results.distrust import circuit_warnings, classical_warnings, observable_warnings
from qpde.results.error_bars import Errors
from qpde.results.outcome import TABLES, Outcome
from qpde.results.page import write_page
from qpde.results.scene import Scene, scene_of
from qpde.results.statevector import eigenfunctions
from qpde.results.stopping import stopping_warnings
from qpde.results.stresses import stress_fields
from qpde.results.summary import summary_view
from qpde.results.tables import Classical, readings_data
from qpde.results.vtu import write_vtu

_REMADE = ("_comparison", "_layout", "_stresses")
"""The attributes that hold the discrete problem, which a pickle leaves out."""
_PICKLED = ("points", "observables", "eigenvalues", "weights", "warnings")
"""The attributes that are found before pickling, so that reading them later takes no compiling."""


class Result(Outcome):
    """The output of a program's circuit in physical units, as `run` returns it.

    The circuit's amplitudes are the solution's values, weighted by the roots of their quadrature weights and
    normalized (Li, §1.5). Both scalings are undone here, so `fields` compare directly with `classical`.

    `print(result)` shows the answer with its errors, as `qpde solve` does. A result can be pickled if its
    program can. It keeps its numbers, and nothing is simulated or sampled again.

    Attributes:
        program: What was run.
        backend: The name of what ran it.
        fields: Each field's values at its unknowns, with one array axis for each axis of a grid. Shots give
            only their magnitudes, unless they are asked for "signed" fields. An eigenproblem gives the
            eigenfunction of its strongest peak.
        success: The probability that a run is successful; None if only observables or signed fields were
            measured, which need no postselection.
        shots: The runs behind `fields`, `eigenvalues` and `success`; 0 if there were none.
    """

    _formats = (*TABLES, ".vtu")

    def __init__(self, program: Program, readings: Readings, backend: str) -> None:
        built, self._from_state = program._construction, bool(readings.fields) and not readings.shots
        if self._from_state:
            whole = {**readings.fields, **built.derive(readings.fields)}
            found = {
                name: replace(estimate, _totals=program._quantities[name].totals(built.layout, whole))
                for name, estimate in readings.observables.items()
            }
            readings = replace(readings, observables=found)
        super().__init__(readings, backend, program.method)
        self.program = program
        self._clock = built.clock
        derived = built.derive(self.fields)
        self.fields |= {
            name: abs(values) if readings.magnitudes else values for name, values in derived.items()
        }
        stresses = {name: values for name, (_, values) in self._stresses.items()}
        self.fields = self._masked(self.fields | stresses)

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds the numbers and the program. All else is made again when it is needed."""
        kept = {name: getattr(self, name) for name in _PICKLED}
        return {name: v for name, v in vars(self).items() if name not in _REMADE} | kept

    @cached_property
    def _stresses(self) -> Mapping[str, tuple[Field, Array]]:
        readings = self._readings
        return {} if readings.magnitudes else stress_fields(self.program._construction, readings.fields)

    @cached_property
    def _layout(self) -> dict[str, Field]:  # type: ignore[override]
        return self.program._construction.layout | {n: field for n, (field, _) in self._stresses.items()}

    @cached_property
    def _comparison(self) -> Comparison:
        return Comparison(self.program, self._readings)

    def _masked(self, fields: dict[str, Array]) -> dict[str, Array]:
        return {name: self._layout[name].masked(v) for name, v in fields.items()}

    @cached_property
    def _accuracy(self) -> Accuracy:  # type: ignore[override]
        fields = self._readings.fields if self._from_state else None
        return accuracy(self.program._construction, self.program._quantities, fields)

    def _observable_errors(self, name: str) -> Errors:
        return self._comparison.observable_errors(
            next(o for o in self.program.problem.observe if o.name == name)
        )

    def _eigenvalue_errors(self, peak: Peak) -> Errors:
        return self._comparison.eigenvalue_errors(peak)

    def _field_errors(self, name: str) -> Errors:
        return self._comparison.pointwise_errors(name)

    @cached_property
    def points(self) -> dict[str, Reals]:  # type: ignore[override]
        """The coordinates of each field's values, along a last axis."""
        layout = self._layout.items()
        return {name: f.nodes.points().reshape((*f.nodes.box.shape, -1), order="F") for name, f in layout}

    @cached_property
    def weights(self) -> dict[str, float]:
        """Each field's share of the successful runs: its part of the encoded vector's squared norm."""
        layout, held = self.program._construction.fields, self._readings.fields
        norms = {n: linalg.norm(v.ravel(order="F") / layout[n].factors()) for n, v in held.items()}
        total = math.hypot(*norms.values()) or 1.0
        return {name: float(norm / total) ** 2 for name, norm in norms.items()}

    @property
    def residual(self) -> ResidualNorm | None:
        """The norm in the circuit's residual register, relative to the load, if it has one.

        It has a `value`, and the ends `low` and `high` of an interval, which from shots is one of 95%.
        """
        return self._readings.residual

    @property
    def classical(self) -> dict[str, Array]:
        """The same fields from a classical solver of the same discrete problem, however long it takes."""
        fields = self._comparison.fields
        stresses = stress_fields(self.program._construction, fields)
        return self._masked(fields | {name: v for name, (_, v) in stresses.items() if name in self._layout})

    @property
    def errors(self) -> dict[str, float]:
        """The relative errors that could be computed, by kind.

        "algorithm" is from the circuit to `classical`, and "sampling" the same from sampled fields.
        "discretization" is from `classical` to the problem's `exact`. Without that, "refinement" is the
        change in `classical` when the spacing is halved. These two are relative to the solution, and all
        others to the same norm as the tolerance. For an eigenproblem, all but "discretization" belong to
        the strongest eigenvalue. "truncation" and "transform" are from `classical` to the nonlinear
        discrete problem, and "derived" is the circuit's error in a field that is computed from another.
        Where the classical solution is out of reach there are none, and a warning says why.
        """
        if not self._comparison.is_available:
            warnings.warn(f"No errors are known: {self._comparison.omitted['comparison']}.", stacklevel=2)
        return self._comparison.errors

    @cached_property
    def warnings(self) -> tuple[str, ...]:  # type: ignore[override]
        """Reasons to distrust the result, such as an error past its bound or a grid that is too coarse."""
        program, comparison, system = self.program, self._comparison, self.program._construction.system
        tolerance = program.problem.tolerance
        found = (
            *self._noise_warnings(),
            *stopping_warnings(program._construction, self._readings),
            *circuit_warnings(program, self._readings, comparison),
            *classical_warnings(program, comparison),
            *observable_warnings(self.observables, comparison.observables),
            *(system.ensemble.warnings(system.time, tolerance, self.fields) if system.ensemble else ()),
            *self._accuracy.cautions,
        )
        return tuple(dict.fromkeys(found))

    def samples(self, field: str = "psi") -> Reals:
        """Draws from a Liouville problem's density (Li, §5.4): one row of coordinates per successful run."""
        built, readings = self.program._construction, self._readings
        if not built.system.ensemble or built.system.ensemble.backward:
            raise InputError(
                "samples: shots are draws from a density only for psi. Run a Liouville problem forward."
            )
        if not readings.magnitudes:
            raise InputError(
                "samples: no magnitudes were sampled. Run with shots, and with fields=True if it observes."
            )
        require_field(field, "field", built.fields)
        amplitudes = readings.fields[field].ravel(order="F") / (
            built.state.alpha * built.fields[field].factors()
        )
        counts = np.rint(readings.shots * abs(amplitudes) ** 2).astype(np.int64)
        shuffler = np.random.default_rng(int(counts @ np.arange(counts.size)))  # counts have no order
        return shuffler.permutation(np.repeat(built.fields[field].nodes.points(), counts, axis=0))

    def eigenfunction(self, low: float, high: float, field: str | None = None) -> Array:
        """The eigenfunction, of L² norm 1, of the eigenvalues between `low` and `high`, which may be the
        `window` of a `Peak`.

        Of several fields, which have that norm together, it gives the named `field` or else the first.
        """
        built, modes = self.program._construction, self._readings.modes
        if built.clock is None or modes is None:
            raise InputError(
                "eigenfunction: it takes the statevector of an eigenproblem; run one without shots"
            )
        functions = eigenfunctions(built, built.clock, modes, (real(low, "low"), real(high, "high")))
        name = field or next(iter(functions))
        require_field(name, "field", functions)
        return built.fields[name].masked(functions[name])

    def write_report(self, path: PathLike, title: str | None = None) -> None:
        """Write one self-contained HTML page with the equation, plots, errors, circuit and cost."""
        write_page(path, title, self.program, self)

    def _scene(self) -> Scene:
        return scene_of(self.program, self._layout, self._comparison)

    def as_dict(self) -> dict[str, Any]:
        """The result as `qpde solve --json` prints it: the observables, the errors and the circuit's report.

        The values of the fields are not in it. `save` writes them.

        >>> result = qpde.solve(qpde.Poisson(qpde.Grid([4]), source=8, observe=[{"name": "mean"}]))
        >>> round(result.as_dict()["observables"]["mean"]["value"], 3)
        0.625
        """
        report, comparison = self.program.cost(), self._comparison
        cost = report.cx / math.sqrt(self.success) if self.success else None
        data = report.as_dict() | {"backend": self.backend, "shots": self.shots, "success": self.success}
        data |= {"cost": cost, "errors": dict(comparison.errors), "omitted": dict(comparison.omitted)}
        data |= {"weights": dict(self.weights), "warnings": self.warnings}
        if residual := self.residual:
            data["residual"] = {"value": residual.value, "interval": [residual.low, residual.high]}
        measured = dict.fromkeys(("success", "cost", "weights"), "exact" if self._from_state else "estimate")
        data["labels"] = dict(report.labels) | measured | {"shots": "exact", "errors": "estimate"}
        return data | readings_data(self, Classical({}, comparison.observables, comparison.eigenvalues))

    def _view(self, verbose: bool = False) -> Group:
        comparison = self._comparison
        fields = self.classical if comparison.is_available else {}
        classical = Classical(fields, comparison.observables, comparison.eigenvalues)
        return summary_view(self, self.program, comparison, classical, self.weights, verbose)

    def _write(self, path: Path) -> None:
        if path.suffix.lower() == ".vtu":
            write_vtu(path, self.program, self)
        else:
            super()._write(path)
