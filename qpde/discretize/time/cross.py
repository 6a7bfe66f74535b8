"""Separates time from space in a formula that no identity separates, such as a moving hot spot.

A cross approximation f(x, t) ≈ Σ_k f(x_k, t)·f_k(x) takes the formula's own values at a few points x_k as its
functions of time (Bebendorf, Numer. Math. 86, 2000). Their number grows with the distance that a smooth
feature travels, in its own widths, and not with the grid. The points come from a pivoted QR factorization
of samples, and the result is tested at other points and times.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from qpde._arrays import Array, Reals
from qpde._notes import Estimated
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import on_nodes, on_side
from qpde.problems.data import Data
from qpde.problems.expression import Coordinate, Expression, Number, evaluate, substituted

FINEST = 1e-9
"""The least error that is asked of the approximation, relative to the formula's greatest value."""
_LEEWAY = 10
"""The factor by which the error is smaller at the points that the approximation is made from."""
_MOST_POINTS = 64
_SAMPLED_POINTS, _SAMPLED_TIMES, _SEARCHED_TIMES = 512, 256, 4

Side = tuple[int, int]


def cross_factors(
    data: Data, nodes: GridNodes, sides: Sequence[Side], times: Reals, accuracy: float
) -> list[Expression] | None:
    """Functions of time that span the data on some `sides`, or else inside. None if it takes too many.

    The `times` must show every feature of the data. The `accuracy` is relative to its greatest value.
    """
    if data.formula is None or data.has_delta:
        return None
    tree, random = data.formula.tree, np.random.default_rng(0)
    points = _points(data, nodes, sides, random.choice(times, _SEARCHED_TIMES), random)
    others = _points(data, nodes, sides, random.choice(times, _SEARCHED_TIMES), random)
    times = np.union1d(times[:: len(times) // _SAMPLED_TIMES + 1], np.linspace(0, times[-1], _SAMPLED_TIMES))
    table = _table(tree, points, times)
    if not (np.isfinite(table).all() and table.any()):
        return None
    allowed = accuracy * abs(table).max()
    triangle, order = linalg.qr(table, mode="r", pivoting=True)
    chosen = order[: np.count_nonzero(abs(np.diag(triangle)) > allowed / _LEEWAY)]
    if len(chosen) > _MOST_POINTS:
        return None
    times = np.append(times, (times[1:] + times[:-1]) / 2)
    span, _ = linalg.qr(_table(tree, points[:, chosen], times), mode="economic", check_finite=False)
    tested = _table(tree, others, times)
    if not abs(tested - span @ (span.conj().T @ tested)).max() <= allowed:
        return None
    return [
        substituted(tree, {Coordinate(r): Number(x) for r, x in enumerate(point)})
        for point in points.T[chosen].tolist()
    ]


def cross_note(key: str) -> Estimated:
    return Estimated(
        f"{key} mixes time and space, and is interpolated between its values at a few times. The error of "
        "that is tested at sampled points, and is not bounded between them."
    )


def _table(tree: Expression, points: Reals, times: Reals) -> Array:
    values = evaluate(tree, list(points), times[:, None])  # type: ignore[arg-type]
    return np.broadcast_to(values, (len(times), points.shape[1]))


def _points(
    data: Data, nodes: GridNodes, sides: Sequence[Side], times: Reals, random: np.random.Generator
) -> Reals:
    """Coordinates by axis: those of random nodes, and of nodes on the data's features at some times."""
    axes, box, found = nodes.axes, nodes.box, []
    places: list[Side | None] = [*sides] or [None]
    for side in places:
        lines = [random.integers(line.start, line.stop, _SAMPLED_POINTS) for line in box.ranges]
        for time in times.tolist():
            values = on_side(data, axes, *side, time) if side else on_nodes(data, axes, time)
            resolution = values.resolution()
            rule = resolution.panels(box, range(len(axes)))
            picks = resolution.points(rule, _SAMPLED_POINTS // _SEARCHED_TIMES, int(random.integers(1 << 30)))
            lines = [np.append(line, rule[r].nodes[picks[r]]) for r, line in enumerate(lines)]
        if side:
            lines[side[0]][:] = side[1] * axes[side[0]].cells
        found.append([axis.coordinates(line) for axis, line in zip(axes, lines, strict=True)])
    return np.unique(np.hstack(found), axis=1)
