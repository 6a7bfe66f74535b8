"""What a picture shows: each field at each of its times, with its domain and with what to compare it to."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Reals
from qpde._errors import InputError
from qpde._program import Program
from qpde.classical.transient import initial_fields
from qpde.compiler.clock import Clock, strongest
from qpde.discretize.fields import Field, shaped
from qpde.discretize.systems import Transient
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.names import coordinate_names, split_snapshot
from qpde.problems.problem import Problem
from qpde.readout.decoder import Readings
from qpde.reports.figures import literal
from qpde.results.comparison import Comparison
from qpde.results.on_mesh import MeshField, mesh_fields
from qpde.results.sections import Section
from qpde.results.stresses import stress_fields


class Scene(NamedTuple):
    """What a figure shows besides the circuit's readings. A fetched job knows only the first two.

    Attributes:
        initial: The fields at time 0, under their plain names.
        classical: The fields from the classical solver, which also gives the `eigenvalues`.
        exact: The problem's exact solution at the nodes.
    """

    title: str
    clock: Clock | None
    problem: Problem | None = None
    layout: Mapping[str, Field] = {}
    initial: Mapping[str, Array] = {}
    classical: Mapping[str, Array] = {}
    eigenvalues: Sequence[float] = ()
    exact: Mapping[str, Array] = {}


def scene_of(program: Program, layout: Mapping[str, Field], comparison: Comparison | None) -> Scene:
    """The scene of a run. Without a `comparison`, nothing is solved classically."""
    problem, built = program.problem, program._construction
    title = f"{problem.equation} by {program.method}"
    if isinstance(problem.domain, Grid):
        title += f" on {' × '.join(map(str, problem.domain.cells))} cells"
    if built.system.ensemble and not built.system.ensemble.backward:
        title += ", where psi is the square root of the density"
    initial = initial_fields(built.system) if isinstance(built.system, Transient) else {}
    initial = shaped(initial, layout)
    initial |= {name: v for name, v in built.derive(initial).items() if name in layout}
    scene = Scene(title, built.clock, problem, layout, initial)
    is_compared = comparison is not None and comparison.is_available
    if comparison and is_compared:
        stresses = {name: values for name, (_, values) in stress_fields(built, comparison.fields).items()}
        scene = scene._replace(classical=comparison.fields | stresses, eigenvalues=comparison.eigenvalues)
    if comparison and (is_compared or not built.clock):  # an eigenfunction takes its scale from the solver's
        scene = scene._replace(exact=shaped(_exact(program, comparison), layout))
    return scene


def _exact(program: Program, comparison: Comparison) -> dict[str, Array]:
    built = program._construction
    found: dict[str, Array] = {}
    for names in built.by_time(built.layout):
        plain = {split_snapshot(name)[0]: name for name in names}
        with suppress(InputError):  # the table of errors says why `exact` has no values
            values = comparison._exact_on({field: built.layout[name] for field, name in plain.items()})
            found |= {plain[field]: v for field, v in values.items()}
    return found


@dataclass(frozen=True)
class Snapshot:
    """A field at one time.

    Attributes:
        when: The time or the eigenvalue as a label. It is empty for a steady field.
        magnitudes: Whether shots gave only the magnitudes of the values.
        formula: The exact solution, if it has values between the nodes as well.
        reach: How far the 95% interval of each value reaches, if shots gave it one.
    """

    when: str
    points: Reals
    values: Array
    magnitudes: bool
    field: Field | None = None
    grid: Grid | None = None
    mesh: MeshField | None = None
    classical: Array | None = None
    exact: Array | None = None
    formula: Data | None = None
    reach: Array | None = None

    @property
    def dimension(self) -> int:
        return int(self.points.shape[-1])

    @property
    def axis_labels(self) -> list[str]:
        if self.grid and self.grid._radial:
            return ["radius x", "height y"][: self.dimension]
        return coordinate_names(self.dimension)

    def section(self, axes: Sequence[int], through: Sequence[int]) -> Section:
        shape = self.grid._shape if self.grid else None
        return Section(self.points, np.ma.getmaskarray(self.values), axes, through, self.field, shape)


class Series(NamedTuple):
    """One field at all the times at which the circuit gave it, and at time 0 if it evolves."""

    name: str
    snapshots: list[Snapshot]
    initial: Snapshot | None = None

    @property
    def is_complex(self) -> bool:
        return any(np.iscomplexobj(shown.values) for shown in self.snapshots)

    @property
    def peak(self) -> tuple[int, ...]:
        """The index of the node with the greatest magnitude at any time. A slice passes through it."""
        values = max((abs(shown.values) for shown in self.snapshots), key=np.max)
        return tuple(map(int, np.unravel_index(values.argmax(), values.shape)))

    @property
    def label(self) -> str:
        return literal(f"|{self.name}|" if self.snapshots[0].magnitudes else self.name, 30)


def series_of(
    scene: Scene, points: Mapping[str, Reals], fields: Mapping[str, Array], readings: Readings
) -> dict[str, Series]:
    """The circuit's fields by their plain names, each in the order of time."""
    found = {plain: Series(plain, []) for plain, _ in map(split_snapshot, scene.layout or fields)}
    for name in sorted(fields, key=lambda name: split_snapshot(name)[1]):
        plain = split_snapshot(name)[0]
        shown = Snapshot(_when(scene, name, readings), points[name], fields[name], readings.magnitudes)
        shown = replace(
            located(shown, scene.problem, scene.layout.get(name)),
            classical=_like(shown, scene.classical.get(name)),
            exact=_like(shown, scene.exact.get(name)),
            formula=_formula(scene, plain) if name in scene.exact else None,
            reach=readings.signed[name].reach if name in readings.signed else None,
        )
        found[plain].snapshots.append(shown)
    for name, values in scene.initial.items():
        if name in fields and (start := _like(last := found[name].snapshots[-1], values)) is not None:
            initial = Snapshot("t = 0", last.points, start, last.magnitudes)
            field = replace(scene.layout[name], time=0.0)
            found[name] = found[name]._replace(initial=located(initial, scene.problem, field))
    return {name: series for name, series in found.items() if series.snapshots}


def _when(scene: Scene, name: str, readings: Readings) -> str:
    time = split_snapshot(name)[1]
    if readings.eigenvalues:
        return f"λ = {strongest(readings.eigenvalues).value:.4g}"
    if name in scene.layout:
        return f"t = {scene.layout[name].time:.4g}" if scene.layout[name].time else ""
    if math.isfinite(time):
        return f"t = {time:.4g}"
    return "the end" if any(other.startswith(f"{name}(") for other in readings.fields) else ""


def located(shown: Snapshot, problem: Problem | None, field: Field | None) -> Snapshot:
    """The snapshot with its domain and its boundary conditions, if those are known."""
    if problem is None or field is None:
        return shown
    if field.energy == "kinetic" and not field.boundary:  # the velocity vanishes on a side that stays fixed
        sides = problem._statement().unknowns[0].boundary
        if not any(side.value.time_dependent for side in sides.values()):
            field = replace(field, boundary={name: side.grounded() for name, side in sides.items()})
    grid = problem.domain if isinstance(problem.domain, Grid) else None
    mesh = mesh_fields(problem, {"": field}, shown.magnitudes).get("")
    return replace(shown, field=field, grid=grid, mesh=mesh)


def _like(shown: Snapshot, values: Array | None) -> Array | None:
    """Other values of a field, with the mask of the circuit's, and as magnitudes if those are."""
    if values is None:
        return None
    return np.ma.array(abs(values) if shown.magnitudes else values, mask=np.ma.getmask(shown.values))


def _formula(scene: Scene, name: str) -> Data | None:
    if scene.problem is None or scene.clock:
        return None
    data = scene.problem._exact_fields([split_snapshot(each)[0] for each in scene.layout]).get(name)
    return data if data and data.array is None else None
