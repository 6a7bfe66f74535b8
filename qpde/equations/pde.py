"""Any equation or system, typed as text."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from functools import cached_property, partial
from typing import Annotated, Any, Literal

from qpde import _limits
from qpde._arrays import Array
from qpde._errors import InputError, LimitError, NotApplicableError
from qpde.equations.typed.printing import equations
from qpde.equations.typed.reading import split_suffix
from qpde.equations.typed.recognition import Row
from qpde.equations.typed.system import MOST_FIELDS, Typed, read
from qpde.equations.typed.viscous import shared_sides
from qpde.problems.arithmetic import combined, operand
from qpde.problems.boundary import Boundary, BoundaryLike, Condition, conditions, entry_of, grid_sides
from qpde.problems.checks import listed
from qpde.problems.couplings import Couplings, Order
from qpde.problems.data import Data
from qpde.problems.expression import call
from qpde.problems.grid import Grid
from qpde.problems.keys import (
    OPTION,
    Accepts,
    Elements,
    Filter,
    Key,
    LayerWidth,
    Level,
    Output,
    Pivot,
    SplittingOrder,
    default,
)
from qpde.problems.names import brief, choice, join, suggestion
from qpde.problems.parameters import declarable
from qpde.problems.problem import Problem, times_of
from qpde.problems.table import Table
from qpde.problems.terms import (
    ONE,
    ZERO,
    Derivative,
    Diffusion,
    Domain,
    Reaction,
    Statement,
    TensorDiffusion,
    Term,
    Unknown,
)
from qpde.problems.vector_sides import component_boundary, component_conditions


def _text(value: object, key: str) -> str:
    """The equations in one string, with semicolons between them."""
    if not len(parts := listed(value)) or not all(isinstance(part, str) for part in parts):
        raise InputError(
            f'{key}: expected text such as "u_t = u_xx", or a list of it, but got {brief(value)}.'
        )
    texts = [" ".join(text.split()) for part in parts for text in part.split(";") if text.strip()]
    if len(texts) > MOST_FIELDS or max(map(len, texts), default=0) > _limits.FORMULA_LENGTH:
        raise LimitError(
            f"{key}: the limits are {MOST_FIELDS} equations of {_limits.FORMULA_LENGTH} characters. Move "
            "long formulas to [parameters]."
        )
    return "; ".join(texts)


def _ranks(value: object, key: str) -> Table[str]:
    if not isinstance(value := {} if value is None else value, Mapping):
        raise InputError(f'{key}: expected a table such as {{E = "vector"}}, but got {brief(value)}.')
    return Table(
        {declarable(n, key): choice(v, join(key, str(n)), ("scalar", "vector")) for n, v in value.items()}
    )


def _unread(value: object, key: str) -> object:
    return value


class PDE(Problem):
    """An equation that is typed as text, or a list of them with one for each field.

    It is steady if it has no derivative in time, and an eigenproblem if a term has the factor `eigenvalue`.
    It takes the keys of every `Problem`, and the options of the named equations.

    Args:
        equation: The equation is text such as "c*T_t = div(k*grad(T)) + q", or a list with one equation for
            each field. A field is a name that is differentiated and is no parameter.
        fields: This table declares a field as a "vector", or as a "scalar" if it is never differentiated. By
            default every field is a scalar.
        initial: This table gives the data at time 0 by field, such as `u`, and `u_t` too for an equation of
            second order in time. It is zero by default. For an eigenproblem it is the trial function, which
            is 1 by default.
        boundary: The boundary conditions are given by side, and hold for all fields. Those in a table with a
            field's name hold for that field alone. By default every field is zero on every side.
        time: The time is the final time, or a list of increasing times for snapshots. An equation has one
            exactly if it has a derivative in time.
        scheme: The scheme is the difference for first derivatives. "auto" takes exponential fitting beside
            diffusion, "centered" for waves and dispersion, and otherwise "upwind".

    >>> problem = qpde.PDE(qpde.Grid([4]), "-k*u_xx = 16", parameters={"k": 2})
    >>> qpde.solve(problem).fields["u"].round(2)
    array([0.75, 1.  , 0.75])
    """

    equation: Annotated[Accepts[str | Sequence[str], str], Key("", _text)] = field(kw_only=False)  # type: ignore[misc]
    boundary: Annotated[Accepts[BoundaryLike, Mapping[str, Condition]], Key("", _unread)] = default(None)
    fields: Annotated[Accepts[Mapping[str, str] | None, Mapping[str, str]], Key("", _ranks)] = default(None)
    initial: Annotated[Accepts[object, Mapping[str, Data]], Key("", _unread)] = default(None)
    time: Annotated[
        Accepts[float | Sequence[float] | Array | None, float | tuple[float, ...] | None],
        Key("", times_of, optional=True),
    ] = default(None)
    scheme: Annotated[Literal["auto", "fitted", "upwind", "centered"], OPTION] = "auto"
    filter: Filter = "auto"
    elements: Elements = "auto"
    stencil: Couplings = default(None)
    order: Order = 2
    output: Output = "displacement"
    absorbing_layer: LayerWidth = None
    splitting_order: SplittingOrder = "auto"
    level: Level = None
    pivot: Pivot = default("auto")
    solver: Annotated[str, OPTION] = "auto"
    _typed: Typed = field(init=False)

    @classmethod
    def _completed(cls, values: dict[str, Any]) -> dict[str, Any]:
        last = max(listed(values["time"] or 0.0))
        typed = read(
            values["equation"].split("; "), values["fields"], values["parameters"], values["domain"], last
        )
        stated = typed._replace(fields=[name for name in typed.fields if name not in typed.mirrored])
        initial = _initial(values["initial"], stated, values["parameters"].put_in)
        return values | {
            "_typed": typed,
            "initial": initial,
            "boundary": _boundary(values["boundary"], stated, values["domain"]),
        }

    @property
    def _times(self) -> tuple[float, ...]:
        return tuple(listed(self.time)) if self.time else ()

    def _terms(self) -> list[Term]:
        return self._typed.terms

    def _unknowns(self) -> list[Unknown]:
        return [
            self._unknown(name, row) for name, row in zip(self._typed.fields, self._typed.rows, strict=True)
        ]

    def _unknown(self, name: str, row: Row) -> Unknown:
        """A field with its data. Its fluxes are scaled as its equation was."""
        trial = ONE if "eigenvalue" in self.equation and not self.initial else ZERO
        stated = self._typed.mirrored.get(name, name)
        sides = dict(component_boundary(self.boundary, stated))
        starts = [self.initial.get(stated, trial), self.initial.get(f"{stated}_t", ZERO)]
        if stated != name:
            starts = list(map(_conjugate, starts))
            sides = {
                k: replace(s, value=_conjugate(s.value), robin=s.robin and _conjugate(s.robin))
                for k, s in sides.items()
            }
        scaled = partial(self._typed.calculus.times, row.flux)
        return Unknown(
            name,
            Boundary({k: side.with_flux(scaled) for k, side in sides.items()}),
            row.source,
            starts[0],
            starts[1],
        )

    def _statement(self) -> Statement:
        return self._understood

    @cached_property
    def _understood(self) -> Statement:
        """The statement with its scheme and its text. The checks and the compiler share it."""
        statement = super()._statement()
        terms, scheme = statement.terms, self.scheme
        if scheme == "auto":
            diffuses = any(isinstance(term, Diffusion | TensorDiffusion) for term in terms)
            disperses = statement.order == 2 or any(isinstance(term, Derivative) for term in terms)
            scheme = "fitted" if diffuses and statement.order < 2 else "centered" if disperses else "upwind"
        text = "; ".join(equations(terms, statement.unknowns))
        return replace(statement, options=replace(statement.options, scheme=scheme), text=text)

    def _check(self) -> None:
        statement = self._statement()
        if statement.order and self.time is None:
            raise InputError("time: missing. The equation has a derivative in time, so give the final time.")
        if not statement.order and self.time is not None:
            raise InputError("time: the equation has no derivative in time. Remove it, or add a term u_t.")
        if statement.order and statement.kind == "eigenvalue":
            raise InputError(
                "equation: an eigenproblem has no derivative in time. Remove it, or `eigenvalue`."
            )
        if isinstance(self.pivot, tuple) and statement.kind != "nonlinear":
            raise InputError("options.pivot: it is for an equation that is nonlinear. Remove it.")
        for name in self.initial:
            needed = 1 + (name not in self._typed.fields)
            if max(statement.order, statement.kind == "eigenvalue") < needed:
                raise InputError(f"initial.{name}: the equation is not of order {needed} in time. Remove it.")
        for unknown in statement.unknowns:
            if not statement.order and unknown.source:
                unknown.source.steady()
            data = [unknown.source or ZERO, *(side.value for side in unknown.boundary.values())]
            if statement.kind == "eigenvalue" and (given := [d for d in data if d.constant != 0]):
                raise InputError(
                    f"{given[0].key}: an eigenproblem has no source or boundary data. Set it to 0."
                )
        if statement.kind == "steady" and isinstance(self.domain, Grid):
            _refuse_saddle_point(statement)
        super()._check()


def _refuse_saddle_point(statement: Statement) -> None:
    """Beside a wall, a pressure on the nodes of the velocity makes the differences unstable.

    It shows as a field with only first derivatives, to which an equation with second ones is assigned.
    """
    diffusing = {term.row for term in statement.terms if isinstance(term, Diffusion | TensorDiffusion)}
    held = {t.column for t in statement.terms if isinstance(t, Diffusion | TensorDiffusion | Reaction)}
    for unknown in (statement.unknowns[k] for k in diffusing - held):
        sides = grid_sides(unknown.boundary, statement.domain.dimension)
        if any(low.kind != "periodic" for low, _ in sides):
            raise NotApplicableError(
                f"equation: {unknown.name} acts as a pressure that enforces a constraint, which beside a "
                'wall needs a staggered grid. For slow viscous flow, use equation = "stokes".'
            )


def _conjugate(data: Data) -> Data:
    return data if data is ZERO else combined(call("conj", operand("data")), {"data": data}, data.key)


def _initial(given: object, typed: Typed, put_in: Callable[[object], object]) -> Table[Data]:
    """The data by the name of a scalar field, or of its time derivative."""
    if not isinstance(given, Mapping):
        stated = [name for name in typed.fields if name not in typed.rates.values()]
        names = [*typed.vectors] if [stated] == [*typed.vectors.values()] else stated
        if given is not None and len(names) > 1:
            raise InputError(f"initial: name the field, as in initial = {{{names[0]} = ...}}.")
        given = {} if given is None else {names[0]: given}
    found: dict[str, Data] = {}
    for name, value in given.items():
        key, (base, variables) = (
            join("initial", str(name)),
            (name, "") if name in typed.fields else split_suffix(str(name)),
        )
        if base not in (*typed.fields, *typed.vectors) or variables not in ("", "t"):
            hint = suggestion(
                str(name), [*typed.fields, *typed.vectors], f"Its fields are {', '.join(typed.fields)}."
            )
            raise InputError(f"{key}: the equation has no such field. {hint}")
        parts, value = typed.vectors.get(base, [base]), put_in(value)
        for k, part in enumerate(parts):
            entry = entry_of(value, k, len(parts), key) if base in typed.vectors else value
            found[typed.rates.get(part, f"{part}_t") if variables else part] = Data.of(entry, key).steady()
    return Table(found)


def _boundary(given: object, typed: Typed, domain: Domain) -> Table[Condition]:
    """Every field's conditions, by names such as "T.left". A field's own `default` beats all shared ones."""
    shared = dict(given) if isinstance(given, Mapping) else {"default": given or "dirichlet"}
    own: dict[str, Any] = {
        name: shared.pop(name) for name in (*typed.vectors, *typed.fields) if name in shared
    }
    for key in [key for key in shared if str(key).partition(".")[0] in typed.fields]:
        name, _, side = key.partition(".")
        own[name] = {**own.get(name, {}), side: shared.pop(key)}
    owners = {part: (name, k) for name, parts in typed.vectors.items() for k, part in enumerate(parts)}
    found: dict[str, Condition] = {}
    for name in (name for name in typed.fields if name not in typed.rates.values()):
        owner, k = owners.get(name, ("", 0))
        stated = partial(component_conditions, k=k, domain=domain) if owner else conditions
        sides = stated(shared, "boundary")
        for more in (
            stated(own.get(owner), f"boundary.{owner}"),
            conditions(own.get(name), f"boundary.{name}"),
        ):
            sides = more if "default" in more else sides | more
        if rate := typed.rates.get(name):
            sides, of_rate = shared_sides(sides)
            of_rate = conditions(own[rate], f"boundary.{rate}") if rate in own else of_rate
            found |= {f"{rate}.{side}": condition for side, condition in Boundary(of_rate).items()}
        found |= {f"{name}.{side}": condition for side, condition in Boundary(sides).items()}
    return Table(found)
