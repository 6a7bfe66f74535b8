"""How far a result is from the classical solution, and that from the differential equation's."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from qpde._arrays import Array
from qpde._errors import InputError, LimitError
from qpde._program import Program
from qpde.classical._eigen import Mode, Spectrum
from qpde.classical._reference import reference
from qpde.discretize._build import discretize
from qpde.discretize._operator import Operator
from qpde.methods._clock import Peak, strongest
from qpde.methods._construction import Construction
from qpde.problems import Eigen, Grid, Problem
from qpde.readout._decoder import Readings

_REFINED_CELLS = 1 << 14
"""The largest grid that is solved only to estimate the discretization error."""


class Comparison:
    """The classical counterparts of a program's readings, each found on first use."""

    def __init__(self, program: Program, readings: Readings) -> None:
        self._program, self._readings = program, readings
        self._built = built = program._construction
        self._problem = built.surrogate.solved if built.surrogate else program.problem

    @cached_property
    def _modes(self) -> dict[Peak, Mode]:
        if not isinstance(self._problem, Eigen):
            return {}
        spectrum = Spectrum(self._problem)
        return {peak: spectrum.mode(peak.value, peak.window) for peak in self._readings.eigenvalues}

    @property
    def eigenvalues(self) -> list[float]:
        """One for each peak."""
        return [mode.value for mode in self._modes.values()]

    @cached_property
    def fields(self) -> dict[str, Array]:
        modes, layout = self._modes, self._built.layout
        solution = {"u": modes[strongest(modes)].function} if modes else reference(self._problem)
        shapes = {name: field.nodes.box.shape for name, field in layout.items()}
        return {name: v.reshape(shapes[name], order="F") for name, v in solution.items() if name in shapes}

    @cached_property
    def observables(self) -> dict[str, complex]:
        return {
            name: quantity.of(self._built.fields, self.fields)
            for name, quantity in self._program._quantities.items()
            if quantity.fields <= self.fields.keys()
        }

    @cached_property
    def errors(self) -> dict[str, float]:
        problem, built, readings, errors = self._problem, self._built, self._readings, {}
        kind = "sampling" if readings.shots else "algorithm"
        if built.clock:
            truth = self._modes[peak := strongest(self._modes)].value
            errors[kind] = abs(peak.value - truth) / max(abs(truth), float(built.details["least_scale"]))
        elif readings.fields:
            shown = {name: abs(v) if readings.shots else v for name, v in self.fields.items()}
            errors[kind] = distance(built, readings.fields, shown)
        if (derived := built.derive(readings.fields)) and all(np.isfinite(v).all() for v in derived.values()):
            errors["derived"] = distance(built, derived, self.fields)
        discrete = self.fields
        if built.surrogate:
            problem, discrete = built.surrogate.original, {}
            with suppress(LimitError):  # a solution that blows up
                discrete = reference(problem)
            if not discrete:
                return errors
            errors[built.surrogate.error] = distance(built, self.fields, discrete)
        if exact := exact_solution(problem, built):
            errors["discretization"] = distance(built, discrete, exact)
        elif refined := refined_solution(problem, built):
            errors["refinement"] = distance(built, discrete, refined)
        return errors


def distance(built: Construction, fields: Mapping[str, Array], classical: Mapping[str, Array]) -> float:
    """The mass-weighted L² distance over the fields that both have, relative as the tolerance is.

    If that would be relative to zero, it is relative to `fields`.
    """

    def unit(name: str) -> float:
        return 1.0 if built.data_norm else abs(built.fields[name].scale)

    def norm(values: Mapping[str, Array]) -> float:
        weighted = (built.layout[name].nodes.root_mass.flat() * v / unit(name) for name, v in values.items())
        return math.hypot(
            *(abs(part).max() * np.linalg.norm(part / (abs(part).max() or 1)) for part in weighted)
        )

    shared = {name: np.ravel(values, order="F") for name, values in classical.items() if name in fields}
    differences = {name: np.ravel(fields[name], order="F") - values for name, values in shared.items()}
    size = (
        built.data_norm or norm(shared) or norm({name: np.ravel(fields[name], order="F") for name in shared})
    )
    return norm(differences) / (size or 1.0)


def exact_solution(problem: Problem, built: Construction) -> dict[str, Array]:
    """The first field, from the problem's `exact`, if it has one."""
    if problem.exact is None:
        return {}
    name, field = next(iter(built.layout.items()))
    return {name: field.nodes.nodal(problem.exact, getattr(problem, "final_time", 0.0)).flat()}


def refined_solution(problem: Problem, built: Construction) -> dict[str, Array]:
    """The nodal fields of the classical solution with half the spacing, where that can be had cheaply."""
    grid = problem.domain
    if not isinstance(grid, Grid) or math.prod(grid.cells) << grid.dimension > _REFINED_CELLS:
        return {}
    try:
        finer = problem.replace(domain=Grid([2 * n for n in grid.cells], grid.lengths, grid.origin))
        solution, nodes = reference(finer), KDTree(discretize(finer, 1.0, 0.0).points())
    except InputError:  # data that exists on this grid alone
        return {}
    found = {}
    for name, field in built.layout.items():
        if not isinstance(field.nodes, Operator):  # edge midpoints move when the spacing is halved
            continue
        offsets, nearest = nodes.query(field.nodes.points())
        if len(solution.get(name, ())) == nodes.n and np.max(offsets) < 1e-9 * max(grid.lengths):
            found[name] = solution[name][nearest]
    return found
