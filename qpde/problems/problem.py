"""The base class of the equations: the keys that every problem has, and their checks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field, fields, replace
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np

from qpde._arrays import Array
from qpde._errors import InputError, LimitError
from qpde.problems.boundary import Boundary, BoundaryLike, Condition, PartlyFixed, on_grid
from qpde.problems.cells import locate
from qpde.problems.checks import is_list, is_table, listed, positive, real
from qpde.problems.data import Data, DataLike
from qpde.problems.data_files import read_files
from qpde.problems.exact import ByField, exact_solution
from qpde.problems.formula import declared
from qpde.problems.grid import Grid
from qpde.problems.keys import OPTION, Accepts, Key, Keyed, Vector, default
from qpde.problems.listing import listing
from qpde.problems.materials import (
    ByMaterial,
    check_groups,
    check_materials,
    grid_data,
    mesh_data,
    with_tensors,
)
from qpde.problems.matrices import Matrices
from qpde.problems.mesh import Mesh
from qpde.problems.names import brief, join
from qpde.problems.observable import Observable, observables
from qpde.problems.parameters import Parameters
from qpde.problems.table import copied
from qpde.problems.terms import Domain, Options, Statement, Term, Unknown

TIGHTEST_TOLERANCE = 1e-12


def _domain(value: object, key: str) -> Domain:
    if hasattr(value, "doflocs"):  # scikit-fem's
        return Mesh(value)
    if not isinstance(value, Domain):
        raise InputError(f"{key}: expected a grid such as Grid([32, 32]) or a Mesh, but got {brief(value)}.")
    return value._bound() if isinstance(value, Grid) else value


def _tolerance(value: object, key: str) -> float:
    tolerance = real(value, key)
    if not 0 < tolerance < 1:
        raise InputError(f"{key}: {tolerance:g} is not between 0 and 1. Give a relative error such as 1e-3.")
    if tolerance < TIGHTEST_TOLERANCE:
        raise LimitError(f"{key}: {tolerance:g} is lost in rounding. Give {TIGHTEST_TOLERANCE:g} or more.")
    return tolerance


def _parameters(value: object, key: str) -> Parameters:
    return value if isinstance(value, Parameters) else Parameters(value, key)


def times_of(value: object, key: str) -> float | tuple[float, ...]:
    times = tuple(positive(entry, key) for entry in listed(value))
    if not times or any(later <= earlier for earlier, later in pairwise(times)):
        raise InputError(f"{key}: expected a time or a list of increasing times, but got {brief(value)}.")
    return times if is_list(value) else times[0]


class Problem(Keyed):
    """An equation with its domain, boundary conditions and data. It is immutable.

    Args:
        domain: The domain is a `Grid`, a `Mesh` or a scikit-fem mesh, or `Matrices`.
        boundary: The boundary conditions are one condition for all sides, or a table of them by side, by axis
            or by a mesh's group. A side beats an axis, and an axis beats `default`. By default u = 0 on every
            side.
        method: The method is the quantum algorithm that solves the discrete problem. "auto" takes the
            cheapest one that applies.
        tolerance: The tolerance is the relative error that the circuit may have against the exact solution of
            the discrete problem. It does not cover the error of the grid.
        parameters: The parameters are named numbers, formulas, vectors and matrices, which any formula of the
            problem may use. By default there are none.
        observe: The observables are the numbers to read from the solution, such as integrals and point
            values. By default there are none.
        exact: The exact solution, if you know it, lets results show the error of the grid. It is that of the
            first field, or a table by field, or a list with the components of a vector.
        mass_matrix: The mass matrix of finite elements is "lumped" or "consistent". `Matrices` keep their own
            unless this is given.
        lowest_eigenvalue: On a mesh, a good lower bound on the operator's eigenvalues shortens the circuit.
            By default qpde derives a bound.
        condition_number: This condition number is assumed for a steady problem where no formula bounds it. By
            default qpde chooses one.
        flow_time: The methods "relaxation" and "imaginary_time" run their flow for this long. By default the
            method chooses.
        resolution: One reading of an eigenproblem's clock resolves an eigenvalue to this share, by default
            the tolerance. A coarser one shortens the circuit, and the mean of the readings still holds the
            tolerance if no other eigenvalue is near.
        sampling: With "averaged", a coefficient, source, flux or weight takes its mean over each cell in
            which its formula jumps or has a narrow pulse. With "nodal", all data is read at points.

    The following options belong to some of the equations, as their signatures show.

    Other Parameters:
        scheme: The scheme is the difference for first derivatives. "upwind" has first order, "centered" has
            second order, and "fitted" is exponential fitting (Scharfetter–Gummel), which needs diffusion.
        elements: A grid is discretized by finite "differences" or by bilinear elements, "q1". "auto" takes
            differences, except for the method "bpx" in 2D.
        order: The order of the second difference is 2, or 4 on periodic axes.
        stencil: On periodic axes, the stencil lists the couplings of a node to its first, second and further
            neighbours, such as [5, -1]. By default it is the three-point stencil.
        filter: The methods "spectral" and "splitting" multiply each mode by a factor. They read it from a
            "table" of all modes or from a "window" of the low ones, or compute it by "arithmetic". "auto"
            takes the form with the fewest gates.
        splitting_order: The method "splitting" has order 1 (Lie), 2 (Strang) or 4 (Suzuki). "auto" takes the
            order with the fewest gates.
        output: The output of a wave is its "displacement" u, or its "energy" variables, which are u_t and the
            strain c∇u.
        absorbing_layer: A layer of damping of this width absorbs waves inside each side that is not periodic
            and has no data. By default there is none.
        level: Carleman linearization of a nonlinear equation keeps the powers of u up to this level. By
            default a bound on the truncation error chooses it.
        pivot: Carleman linearization expands the equation about this constant. It is a number, a list with
            one for each field, or "auto", which takes the one with the least bound on the truncation error.
            If it is not given it is "auto", except that a named equation with a `level` takes 0.
        solver: The solver is the method for linear evolutions, such as "taylor" or "lchs", that evolves the
            linearized system. With "auto" it is the cheapest.
    """

    equation: ClassVar[str]

    domain: Annotated[Domain, Key("", _domain)] = field(kw_only=False)
    boundary: Annotated[Accepts[BoundaryLike, Mapping[str, Condition]], Key("", Boundary)] = default(None)
    method: Annotated[str, Key("")] = "auto"
    tolerance: Annotated[float, Key("", _tolerance)] = 1e-3
    observe: Annotated[
        Accepts[Observable | Sequence[Observable | Mapping[str, object]], tuple[Observable, ...]],
        Key("", observables),
    ] = default(())
    exact: Annotated[
        Accepts[DataLike | Mapping[str, DataLike] | None, Data | None], Key("data", lambda value, _: value)
    ] = default(None)
    mass_matrix: Annotated[Literal["lumped", "consistent"], OPTION] = "lumped"
    lowest_eigenvalue: Annotated[float | None, Key("options", positive, optional=True)] = None
    condition_number: Annotated[float | None, Key("options", positive, optional=True)] = None
    flow_time: Annotated[float | None, Key("options", positive, optional=True)] = None
    resolution: Annotated[float | None, Key("options", positive, optional=True)] = None
    sampling: Annotated[Literal["averaged", "nodal"], OPTION] = "averaged"
    parameters: Annotated[Accepts[Mapping[str, Any] | None, Parameters], Key("", _parameters)] = default(None)

    if not TYPE_CHECKING:  # type checkers derive each equation's signature from its fields

        def __init__(self, /, *leading: object, **keys: object) -> None:
            if len(leading) > len(self._leading) or keys.keys() & self._leading[: len(leading)]:
                raise InputError("Give the domain once, first, and all else by keyword, as source=1.")
            if not hasattr(self, "equation") and "equation" not in self._tables:
                raise InputError(f"{type(self).__name__} has no equation. Use a class such as Poisson.")
            keys |= zip(self._leading, leading, strict=False)
            keys |= (files := read_files(keys, self._tables))
            if parameters := _parameters(keys.get("parameters"), "parameters"):
                keys["parameters"] = parameters
            # `replace` reads the formulas anew, since it may change the parameters that they name.
            written = {
                name: copied(value)
                for name, value in keys.items()
                if parameters or name in {*files, "boundary"}
            }
            on_mesh = isinstance(keys.get("domain"), Mesh) or hasattr(keys.get("domain"), "doflocs")
            with declared(parameters.scalars):
                for name in keys.keys() & {n for n, table in self._tables.items() if table == "data"}:
                    value = grid_data(parameters.put_in(keys[name]), f"data.{name}", keys.get("domain"))
                    keys[name] = mesh_data(value, f"data.{name}") if on_mesh and name != "exact" else value
                self._fill(keys)
                if self.exact is not None:  # its meaning depends on the fields
                    names = [unknown.name for unknown in self._unknowns()]
                    vars(self).update(exact=exact_solution(self.exact, names, self.domain))
            vars(self).update(_written=written)
            self._check()

        def __setattr__(self, name: str, value: object) -> None:
            raise AttributeError(f"A problem is immutable. Use problem.replace({name}=...).")

        def __delattr__(self, name: str) -> None:
            self.__setattr__(name, None)

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed, checked as a new problem is. Parameters that are not named stay."""
        if isinstance(changes.get("parameters"), Mapping):
            changes["parameters"] = {**self.parameters, **changes["parameters"]}
        return type(self)(**self._stated | changes)

    @property
    def _stated(self) -> dict[str, Any]:
        """The keys from which an equal problem is made."""
        return {name: getattr(self, name) for name in self._given} | self._written

    def __reduce__(self) -> tuple[object, ...]:
        """A pickle holds the keys alone, since what is derived from them may hold local functions."""
        attached = {name: value for name, value in vars(self).items() if name == "_chosen_grid"}
        return partial(type(self), **self._stated), (), attached

    def _terms(self) -> Sequence[Term]:
        """The terms of the equation. Each equation defines them."""
        raise NotImplementedError

    def _unknowns(self) -> Sequence[Unknown]:
        """The fields that it solves for. Each equation defines them."""
        raise NotImplementedError

    def _exact_fields(self, names: Sequence[str]) -> dict[str, Data]:
        """The exact solution for those of the named fields that have one."""
        if isinstance(self.exact, ByField):
            return {n: part for n, part in zip(self.exact.names, self.exact.parts, strict=True) if n in names}
        return {} if self.exact is None else {names[0]: self.exact}

    def _statement(self) -> Statement:
        """The problem as the compiler sees it. Any key with the name of one of the `Options` sets that."""
        chosen = {
            option.name: self._values[option.name]
            for option in fields(Options)
            if option.name in self._tables
        }
        options = Options(**chosen, consistent_mass=self._consistent_mass)
        terms = with_tensors(self._terms(), self.domain)
        unknowns = self._unknowns()
        if isinstance(self.domain, Grid):
            unknowns = [replace(u, boundary=on_grid(u.boundary, self.domain)) for u in unknowns]
        return Statement(self.domain, terms, tuple(unknowns), self._times, options)

    @property
    def _times(self) -> tuple[float, ...]:
        """The times at which the solution is wanted. A steady problem has none."""
        return ()

    @property
    def _consistent_mass(self) -> bool:
        given = "mass_matrix" in self._given
        return self.mass_matrix == "consistent" if given else isinstance(self.domain, Matrices)

    def _identity(self) -> tuple[object, ...]:
        return type(self), *self._values.values(), self._consistent_mass

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _data(self) -> Iterator[Data]:
        """All data of the problem, with that of the boundary and of the observables."""
        return _data_in([value for name, value in self._values.items() if name != "parameters"])

    def _check(self) -> None:
        """Refuse keys that do not fit together. An equation extends this with its own rules."""
        dimension = self.domain.dimension
        self._check_domain()
        if self.condition_number and self._statement().kind != "steady":
            raise InputError("options.condition_number: it is for a steady problem. Remove it.")
        for name, value in self._values.items():
            if isinstance(value, Vector) and len(value) != dimension:
                raise InputError(
                    f"data.{name}: expected one component an axis, {dimension} in all, but got {len(value)}."
                )
            for data in _data_in(value) if name != "parameters" else ():
                data.check(dimension)
                if isinstance(self.domain, Mesh):
                    check_materials(self.domain, data)
                elif isinstance(data, ByMaterial):
                    raise InputError(f"{data.key}: materials need a mesh. Give a formula.")
                if not self._times:
                    data.steady()
        for observable in self.observe:
            _check_point(observable, self.domain)

    def _check_domain(self) -> None:
        if self.lowest_eigenvalue is not None and not isinstance(self.domain, Mesh):
            raise InputError(
                "options.lowest_eigenvalue: it is for a mesh. Remove it, or give it to `Matrices` itself."
            )
        if isinstance(self.domain, Grid) and self._consistent_mass:
            raise InputError("options.mass_matrix: a grid's mass is lumped. Remove it, or use a mesh.")
        for unknown in self._unknowns():
            if isinstance(self.domain, Mesh):
                check_groups(self.domain, unknown.boundary)
                for side in (s for s in unknown.boundary.values() if isinstance(s, PartlyFixed)):
                    raise InputError(
                        f"{side.value.key}: on a mesh, give a Dirichlet part a group of its own."
                    )
            elif isinstance(self.domain, Grid):
                on_grid(unknown.boundary, self.domain)
            elif unknown.boundary != Boundary(None):
                raise InputError("boundary: matrices hold their boundary conditions already. Remove it.")

    def __repr__(self) -> str:
        leading = [repr(self._values[name]) for name in self._leading]
        given = [f"{n}={value!r}" for n, value in self._values.items() if n in self._given - {*self._leading}]
        return f"{type(self).__name__}({', '.join(leading + given)})"

    def _repr_html_(self) -> str:
        from qpde._html import html_table

        shown = self._given | {"boundary", "method", "tolerance"}
        rows = [row for name, value in self._values.items() if name in shown for row in listing(name, value)]
        return html_table(f"{type(self).__name__} problem", rows, ("left", "left"))


class Evolution(Problem):
    """A problem that runs from time 0 to `time`.

    Args:
        time: The time is the final time, or a list of increasing times for snapshots.
    """

    time: Annotated[Accepts[float | Sequence[float] | Array, float | tuple[float, ...]], Key("", times_of)]

    @property
    def times(self) -> tuple[float, ...]:
        return self.time if isinstance(self.time, tuple) else (self.time,)

    _times = times

    @property
    def final_time(self) -> float:
        return self.times[-1]


def _data_in(value: object) -> Iterator[Data]:
    if isinstance(value, Data):
        yield value
    elif isinstance(value, Condition | Observable):
        yield from _data_in(vars(value))
    elif is_table(value):
        yield from _data_in(list(value.values()))
    elif isinstance(value, tuple | list):
        for part in value:
            yield from _data_in(part)


def _check_point(observable: Observable, domain: Domain) -> None:
    if observable.at is None:
        return
    key = f"{join('observe', observable.name)}.at"
    if len(observable.at) != domain.dimension:
        raise InputError(
            f"{key}: expected one coordinate an axis, {domain.dimension} in all, "
            f"but got {len(observable.at)}."
        )
    if isinstance(domain, Mesh) and locate(domain.points, domain._blocks.values(), observable.at) is None:
        raise InputError(f"{key}: {list(observable.at)} is outside the mesh. Give a point in it.")
    if not isinstance(domain, Grid):
        return
    for place, start, length in zip(observable.at, domain.origin, domain.lengths, strict=True):
        if not -1e-12 <= (place - start) / length <= 1 + 1e-12:
            raise InputError(f"{key}: {place:g} is off the grid. Give {start:g} to {start + length:g}.")
    if domain._shape and not domain._shape.evaluate([np.array(place) for place in observable.at]):
        raise InputError(f"{key}: {list(observable.at)} is outside grid.inside. Give a point in the shape.")
