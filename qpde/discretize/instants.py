"""Where a delta may stand in a problem, and deltas in time as short pulses of the same integral.

A delta at time 0, or at a time of the output, counts in full. A method that steps through time, or that
bounds a source by its peak, pays for the height of the pulse.
"""

from collections.abc import Iterator
from dataclasses import replace

from qpde._errors import InputError
from qpde._notes import Estimated
from qpde.discretize.sections import zeros
from qpde.problems.boundary import Boundary
from qpde.problems.data import Data
from qpde.problems.deltas import MOST_TERMS, DeltaTerm, expanded, summed, variables
from qpde.problems.expression import Coordinate, Number, Time, call, substituted
from qpde.problems.materials import Compound
from qpde.problems.names import naming
from qpde.problems.terms import Incompressible, Reaction, Statement, Unknown

_WIDTH = 2.0**-22
"""The length of a pulse as a share of the run. Rounding in its ends then changes its integral by 1e-8."""


def with_pulses(statement: Statement) -> tuple[Statement, tuple[str, ...]]:
    """The statement with a short pulse for each delta in time, and a note if there is one."""
    for data in _needing_values(statement):
        if data.has_delta:
            raise InputError(
                f"{data.key}: a delta has no meaning here. It may stand in a source, a flux, initial data, "
                "a weight or a reaction. Give a layer of finite width, with where(condition, a, b)."
            )
    unknowns = tuple(_driven(unknown, statement.times) for unknown in statement.unknowns)
    if unknowns == statement.unknowns:
        return statement, ()
    note = Estimated(
        f"Each delta in time is a pulse of the same integral that lasts {_WIDTH * statement.times[-1]:.3g}. "
        "The error bound leaves out the difference, which matters only for modes as fast as that."
    )
    return replace(statement, unknowns=unknowns), (note,)


def _needing_values(statement: Statement) -> Iterator[Data]:
    def within(value: object) -> Iterator[Data]:
        if isinstance(value, Compound | tuple):
            for part in value.parts if isinstance(value, Compound) else value:
                yield from within(part)
        elif isinstance(value, Data):
            yield value

    for term in statement.terms:
        is_potential = isinstance(term, Reaction) and term.power == 1
        yield from within(term.factor if is_potential else tuple(vars(term).values()))
    is_flow = any(isinstance(term, Incompressible) for term in statement.terms)
    for unknown in statement.unknowns:
        if is_flow and unknown.source is None:  # a stress, whose values on a side are tractions
            continue
        for side in unknown.boundary.values():
            yield from within(side.value if side.kind == "dirichlet" else side.robin)


def _driven(unknown: Unknown, times: tuple[float, ...]) -> Unknown:
    sides = {name: replace(side, value=_pulsed(side.value, times)) for name, side in unknown.boundary.items()}
    boundary = unknown.boundary if sides == dict(unknown.boundary) else Boundary(sides)
    return replace(unknown, source=unknown.source and _pulsed(unknown.source, times), boundary=boundary)


def _pulsed(data: Data, times: tuple[float, ...]) -> Data:
    if isinstance(data, Compound):
        return replace(data, parts=tuple(_pulsed(part, times) for part in data.parts))
    if not (data.formula and data.has_delta):
        return data
    plain, terms = expanded(data.formula.tree)
    with naming(data.key):
        pulses = [pulse for term in terms for pulse in _pulses(term, times)]
    return data if pulses == list(terms) else data.with_tree(summed([DeltaTerm(plain), *pulses]))


def _pulses(term: DeltaTerm, times: tuple[float, ...]) -> Iterator[DeltaTerm]:
    """A pulse is centred on its instant, unless it would then reach past the start or one of the `times`."""
    g = next((g for g in term.arguments if variables(g) == {Time()}), None)
    if g is None:
        yield term
        return
    rest, width = term._replace(arguments=tuple(a for a in term.arguments if a != g)), _WIDTH * times[-1]
    if len(instants := zeros(substituted(g, {Time(): Coordinate(0)}), 0.0, times[-1])) > MOST_TERMS:
        raise InputError(f"a delta has more than {MOST_TERMS} instants in the run. Shorten `time`.")
    for instant, size in instants:
        before = max((t for t in times if t < instant - 1e-6 * width), default=0.0)
        after = min((t for t in times if t > before), default=times[-1])
        start, stop = max(instant - width / 2, before), min(instant + width / 2, after)
        during = call("*", call(">=", Time(), Number(start)), call("<=", Time(), Number(stop)))
        weight, arguments = rest.at({Time(): Number(instant)})
        yield DeltaTerm(call("*", during, call("*", Number(size / (stop - start)), weight)), arguments)
