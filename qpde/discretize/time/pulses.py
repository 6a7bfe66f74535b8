"""The times at which data must be probed so that no pulse is missed, found by interval bisection.

Sums, products and sines only pass on the narrow features of their arguments. So each other subtree of a
formula is searched alone, where a pulse fills the range however faint it is in the whole. A subtree that
mixes time and space is searched at each node, as a spot that moves is a pulse to every node that it passes.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from qpde._arrays import Array, Reals
from qpde._notes import Caution, Estimated
from qpde.discretize.fields import Nodes
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.meshes.nodes import MeshNodes
from qpde.discretize.time.factors import depends_on_time, parts_of, time_factors
from qpde.problems.data import Data
from qpde.problems.expression import (
    CONDITIONS,
    STEPS,
    Call,
    Expression,
    Number,
    call,
    evaluate,
    is_complex,
    is_condition,
)
from qpde.problems.names import naming
from qpde.tensors.intervals import enclose
from qpde.tensors.separation import axes_of

_EVEN = 64
"""The equal steps into which every run is divided. The search reports only what is narrower."""
CALLABLE_STEPS = 1024
"""The equal steps at which a callable is sampled, as it has no tree to search."""
_MOST_POINTS, _MOST_INTERVALS, _MOST_TIMES = 1 << 15, 1 << 18, 1 << 14
_MOST_FACES = 1 << 10
_EARLIEST = 2.0**-100
"""The share of the run below which a time is not told from 0."""
_PASSIVE = ("+", "*", "neg", "sin", "cos", "where", "and", "or", "not", "real", "imag", "conj")
_SWITCHES = (*CONDITIONS, *STEPS)
_BETWEEN = np.array([0.23, 0.58])
"""Where the time between two close breaks is probed, since a half or a whole sine vanishes at both."""
_IN_PART = "a part of the formula was only sampled in time, so a short pulse in it may have gone unseen."
_ZERO, _ONE = Number(0.0), Number(1.0)


class Probes(NamedTuple):
    """Increasing `times` from 0 to the end of a run, which show every feature of some data.

    Attributes:
        breaks: Where the data may have a jump, a kink or a peak. There is a time close on either side.
        notes: What the search could not exclude.
    """

    times: Reals
    breaks: Reals = np.empty(0)
    notes: tuple[str, ...] = ()

    @property
    def weights(self) -> Reals:
        """The weights of the trapezoid rule on the times."""
        return np.convolve(np.diff(self.times), [0.5, 0.5]).astype(float)

    def with_steps(self, steps: int) -> "Probes":
        """The same probes, together with the ends of so many equal steps."""
        return self._replace(times=np.union1d(self.times, np.linspace(0, self.times[-1], steps + 1)))


def interior(start: float, stop: float, time: float) -> tuple[float, float]:
    """The ends of a piece of a run, moved inward by rounding so that a jump at an end stays outside."""
    middle = (start + stop) / 2
    return min(start + float(_margin(start, time)), middle), max(stop - float(_margin(stop, time)), middle)


def _margin(at: Reals | float, time: float) -> Reals:
    return np.asarray(8 * np.maximum(np.spacing(at), _EARLIEST * time))


def probes_for(data: Iterable[Data], time: float, nodes: Nodes | None = None) -> Probes:
    """The times at which the data must be probed up to a final time.

    Only a formula that mixes time and space needs the `nodes` at which it is evaluated.
    """
    marks, breaks, steps = [np.empty(0)], [np.empty(0)], _EVEN
    notes: list[str] = []
    for given in dict.fromkeys(part for part in parts_of(data) if part.time_dependent):
        if given.formula is None:
            steps = CALLABLE_STEPS
            notes.append(sampled_note(given.key))
            continue
        with naming(given.key):
            given = given.with_tree(_with_steps(given.formula.tree)) if given.has_delta else given
            for found in _searches(given, given.formula.tree, time, nodes) if given.formula else ():
                marks.append(found.times)
                breaks.append(found.breaks)
                notes += found.notes
    cuts = np.unique(np.concatenate(breaks))
    cuts = cuts[(cuts > _margin(cuts, time)) & (cuts < time - _margin(cuts, time))]
    edges = np.concatenate([[0], cuts, [time]])
    close = (gaps := np.diff(edges)) < 4 * time / _EVEN
    marks.append((edges[:-1, None] + np.outer(gaps, _BETWEEN))[close].ravel())
    times = np.concatenate([*marks, cuts - _margin(cuts, time), cuts + _margin(cuts, time), [0, time]])
    return Probes(np.unique(times), cuts, tuple(dict.fromkeys(notes))).with_steps(steps)


def _with_steps(node: Expression) -> Expression:
    """The formula with a step for each delta, which jumps at the times when the delta passes a node."""
    if not isinstance(node, Call):
        return node
    return call("sign" if node.name == "delta" else node.name, *map(_with_steps, node.arguments))


def sampled_note(key: str) -> Estimated:
    """The note on a callable that depends on time."""
    return Estimated(
        f"{key} is a callable, which cannot be inspected. It was sampled at {CALLABLE_STEPS + 1:,} or more "
        "times, so a pulse shorter than a thousandth of the run may have gone unseen."
    )


def unsettled_note(key: str) -> Caution:
    """The note on a formula whose search did not end."""
    return Caution(
        f"{key}: interval arithmetic could not exclude a pulse between the sampled times. Shorten `time`, or "
        "write each pulse with t only once, as in exp(-((t - 1)/0.01)^2)."
    )


def _searches(given: Data, tree: Expression, time: float, nodes: Nodes | None) -> Iterator[Probes]:
    """What is found in each subtree of a formula, or of its time factors if it separates."""
    roots = time_factors([given]) or [tree]
    for node in dict.fromkeys(maker for root in roots for maker in _subtrees(root, ())):
        points, is_whole = _points(nodes, axes_of(node))
        if is_complex(node) or not is_whole:
            yield Probes(np.empty(0), notes=(Estimated(f"{given.key}: {_IN_PART}"),))
        if points is not None and not is_complex(node):
            marks, breaks, settled = _search(node, points, time)
            if not axes_of(node):  # a removable singularity, as that of sin(t - 1)/(t - 1), is no probe
                for root in (root for root in roots if not axes_of(root)):
                    marks = marks[np.isfinite(_values(root, [], marks))]
            step = (len(marks) + 2 * len(breaks)) // _MOST_TIMES + 1
            notes = () if settled and step == 1 else (unsettled_note(given.key),)
            yield Probes(marks[::step], breaks[::step], notes)


def _subtrees(node: Expression, guards: tuple[Expression, ...]) -> Iterator[Expression]:
    """The parts of a formula to search, which are zero unless the conditions that switch them on hold.

    Without those `guards`, the range of exp(-(t - 1)/0.01) would be that of the times before it starts.
    """
    if not isinstance(node, Call) or not depends_on_time(node):
        return
    for maker in _pulse_makers(node):
        own = [guard for guard in guards if set(axes_of(guard)) <= set(axes_of(maker))]
        yield call("where", call("and", _ONE, *own), maker, _ZERO) if own and not _is_step(maker) else maker
    if node.name == "where":
        condition, first, second = node.arguments
        yield from _subtrees(condition, guards)
        yield from _subtrees(first, (*guards, condition))
        yield from _subtrees(second, (*guards, call("not", condition)))
        return
    switches = [a for a in node.arguments if node.name == "*" and is_condition(a)]
    for argument in node.arguments:
        yield from _subtrees(argument, (*guards, *(s for s in switches if s != argument)))


def _is_step(node: Expression) -> bool:
    return isinstance(node, Call) and node.name in _SWITCHES


def _pulse_makers(node: Expression) -> Iterator[Expression]:
    """The node if it can make a narrow feature in time, and the conditions that place its kinks and peaks."""
    if not isinstance(node, Call) or node.name in _PASSIVE or not depends_on_time(node):
        return
    first, last = node.arguments[0], node.arguments[-1]
    is_square = node.name == "^" and last == Number(2.0)
    if (node.name == "/" and not depends_on_time(last)) or (is_square and _oscillates(first)):
        return
    if is_complex(node):
        if node.name == "exp" and (parts := _real_and_imaginary(first)):
            yield from _pulse_makers(call("exp", parts[0]))
        else:
            yield node
        return
    yield call("/", _ONE, last) if node.name == "/" else node
    if axes_of(node):
        return
    if node.name in ("min", "max"):
        yield from filter(depends_on_time, (call("<", a, b) for a, b in combinations(node.arguments, 2)))
    elif node.name == "abs" or is_square:
        yield call("<", first, _ZERO)


def _oscillates(node: Expression) -> bool:
    return isinstance(node, Call) and node.name in ("sin", "cos")


def _real_and_imaginary(node: Expression) -> tuple[Expression, Expression] | None:
    """The two parts of sums and products of real formulas and complex numbers, or None for any other."""
    if isinstance(node, Number):
        return Number(node.value.real), Number(node.value.imag)
    if not isinstance(node, Call) or not is_complex(node):
        return node, _ZERO
    parts = [part for argument in node.arguments if (part := _real_and_imaginary(argument))]
    if len(parts) < len(node.arguments):
        return None
    if node.name in ("+", "neg"):
        return call(node.name, *(a for a, _ in parts)), call(node.name, *(b for _, b in parts))
    if node.name == "/" and parts[1][1] == _ZERO:
        return call("/", parts[0][0], parts[1][0]), call("/", parts[0][1], parts[1][0])
    return reduce(_complex_product, parts) if node.name == "*" else None


def _complex_product(
    z: tuple[Expression, Expression], w: tuple[Expression, Expression]
) -> tuple[Expression, Expression]:
    def times(a: Expression, b: Expression) -> Expression:
        return _ZERO if _ZERO in (a, b) else call("*", a, b)

    real = call("+", times(z[0], w[0]), call("neg", times(z[1], w[1])))
    return real, call("+", times(z[0], w[1]), times(z[1], w[0]))


def _points(nodes: Nodes | None, axes: Sequence[int]) -> tuple[Reals | None, bool]:
    """The nodes that differ on some axes, boundary included, one a column; and whether they are all."""
    if not axes or nodes is None:
        return None if axes else np.empty((0, 1)), not axes
    rng = np.random.default_rng(0)
    if isinstance(nodes, GridNodes):
        # A mean over a cell has a kink when a front passes one of its faces, so those count too.
        faces = nodes.averages and math.prod(2 * nodes.axes[r].cells + 1 for r in axes) <= _MOST_FACES
        shape = [(1 + faces) * nodes.axes[r].cells + 1 for r in axes]
        is_whole = math.prod(shape) <= _MOST_POINTS
        places = np.indices(shape) if is_whole else [rng.integers(n, size=_MOST_POINTS) for n in shape]
        steps = [j.ravel() / 2 if faces else j.ravel() for j in places]
        lines = np.array([nodes.axes[r].coordinates(j) for r, j in zip(axes, steps, strict=True)])
    else:
        every = nodes.mesh.points if isinstance(nodes, MeshNodes) else nodes.points()
        distinct = np.unique(every[:, list(axes)], axis=0)
        lines, is_whole = rng.permutation(distinct)[:_MOST_POINTS].T, len(distinct) <= _MOST_POINTS
    points = np.zeros((axes[-1] + 1, lines.shape[1]))
    points[list(axes)] = lines
    return points, is_whole


def _values(node: Expression, points: Sequence[Array], times: Reals) -> Array:
    """The values at pairs of a point and a time, with NaN for any that is not finite."""
    values = np.broadcast_to(evaluate(node, points, times), times.shape)  # type: ignore[arg-type]
    return np.where(np.isfinite(values), values, np.nan)


def _search(node: Expression, points: Reals, time: float) -> tuple[Reals, Reals, bool]:
    """Times on a subtree's narrow features, the times of its jumps, and whether that is all.

    An interval is halved while it is steep, or loose: while its enclosure reaches past its samples by a
    hundredth of the subtree's range, or by a tenth of their own size down to a millionth of that range.
    """
    owners = np.arange(points.shape[1])
    low, high = np.zeros(len(owners)), np.ones(len(owners))  # as shares of the run
    least, greatest, settled = math.inf, -math.inf, True
    marks, breaks = [], []
    while len(owners):
        shares, where = np.array([low, (low + high) / 2, high]), list(points[:, owners])
        times = time * shares
        values = _values(node, where, times)
        bottom, top = np.fmin.reduce(values), np.fmax.reduce(values)
        least, greatest = np.fmin.reduce(bottom, initial=least), np.fmax.reduce(top, initial=greatest)
        below, above = enclose(node, [(x, x) for x in where], (times[0], times[2]))
        with np.errstate(all="ignore"):
            spread = 1.0 if _is_step(node) else max(greatest - least, 1e-9 * abs(greatest))
            slack = np.clip(np.maximum(-bottom, top) / 10, 1e-6 * spread, 1e-2 * spread)
            excess = np.maximum(above - top, bottom - below) / (slack + 1e-300)
            steep = abs(np.diff(values, axis=0)) > spread / 4
            turns = abs(values[1] - np.clip(values[1], *np.sort(values[::2], axis=0))) > slack
        is_narrow = high - low < 1.5 / _EVEN
        is_last = high - low <= np.maximum(2 * np.spacing(low), _EARLIEST)
        breaks.append(times[1:][steep & is_last])
        sloped = (top - bottom > spread / 4) & ~steep.any(axis=0)
        marks.append(times[1, is_narrow & ~is_last & (turns | sloped)])
        live = ((excess > 1) | steep.any(axis=0)) & ~is_last
        kept = np.flatnonzero(live)
        if len(kept) > (_MOST_INTERVALS if settled else 64):
            kept, settled = kept[np.argsort(-excess[kept], kind="stable")[:64]], False
        owners = np.tile(owners[kept], 2)
        low, high = shares[:2, kept].ravel(), shares[1:, kept].ravel()
    return np.unique(np.concatenate(marks)), np.unique(np.concatenate(breaks)), settled
