"""A formula that jumps along curves, on a grid that is too large to load as a table.

The discrete problem then takes point values, since means over the cells on a curve exist only as a table.
Each inequality is tested at the nodes, and an edge takes the outcome at its first node, so that the edges of
all axes share one test. The pieces are sampled as any other data. The scheme has first order at the curve.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import lru_cache

from qpde._errors import LimitError
from qpde._limits import CURVED_ENTRIES, TABLE_ENTRIES
from qpde._notes import Estimated
from qpde.discretize.grids.axis import Axis
from qpde.problems.expression import INEQUALITIES, Call, Expression, Number, Time, call, substituted, subtrees
from qpde.tensors.box import Box
from qpde.tensors.curves import MOST_AXES, Curve, Signs
from qpde.tensors.inequalities import Spacing, as_sign_tests, expanded
from qpde.tensors.monomials import Monomials, Powers, is_separable
from qpde.tensors.samples import Samples
from qpde.tensors.separation import axes_of

_SHORT_TABLE = 1 << 12
"""Curves whose own axes have no more nodes than this take fewer gates as a table."""
_DISPLACEMENT = 1 / 4
"""The share of a spacing by which rounding its coefficients may move a curve."""


def in_node_numbers(node: Expression, axes: Sequence[Axis], fits: bool = False) -> Monomials:
    """A formula as a polynomial in the node numbers. It raises `LimitError` if it is none."""
    return expanded(node, [Spacing(axis.origin, axis.length, axis.cells) for axis in axes], fits)


def _level(node: Expression, axes: Sequence[Axis], box: Box) -> Monomials:
    """A fit has a high degree, and so takes far more gates. It serves only where no table can."""
    try:
        return in_node_numbers(node, axes)
    except LimitError:
        if len(axes_of(node)) < 2 or box.count(axes_of(node)) <= TABLE_ENTRIES:
            raise
        return in_node_numbers(node, axes, fits=True)


def by_regions(
    node: Expression,
    time: float,
    axes: tuple[Axis, ...],
    box: Box,
    key: str,
    sample: Callable[[Expression], Samples],
) -> Samples | None:
    """A formula as a switch between the pieces that `sample` gives, if it has curves and many values."""
    if box.count(axes_of(node)) <= CURVED_ENTRIES:
        return None
    rewritten: dict[Expression, Expression] = {}
    levels: dict[Expression, Monomials] = {}
    for comparison in subtrees(node):
        if isinstance(comparison, Call) and comparison.name in INEQUALITIES:
            with suppress(LimitError):  # it stays a part of the pieces
                plain = as_sign_tests(_frozen(comparison, time))
                levels |= {test: _level(test.arguments[0], axes, box) for test in _sign_tests(plain)}
                rewritten[comparison] = plain
    bent = {r for test, level in levels.items() if not is_separable(level) for r in axes_of(test)}
    if not bent or box.count(bent) <= min(_SHORT_TABLE, CURVED_ENTRIES):
        return None
    if len({r for test in levels for r in axes_of(test)}) > MOST_AXES:
        return None
    cells = tuple(axis.cells for axis in axes)
    tests = {test: _curve(frozenset(level.items()), cells) for test, level in levels.items()}
    curves = tuple(dict.fromkeys(tests.values()))
    tree = substituted(node, rewritten)

    def piece(signs: Signs) -> Samples:
        outcomes = {test: Number(float(signs[curves.index(curve)])) for test, curve in tests.items()}
        return sample(substituted(tree, outcomes, _decided))

    note = Estimated(
        f"{key} jumps along a curve, and has too many values to load its means over cells. So the "
        "discrete problem takes its point values, and each edge takes the side of its first node. That has "
        "first order in the spacing. Its norms and extremes are estimates from samples."
    )
    return Samples.switched(curves, piece, box, key, (note,))


def _frozen(comparison: Call, time: float) -> Call:
    return Call(comparison.name, tuple(substituted(a, {Time(): Number(time)}) for a in comparison.arguments))


def _sign_tests(node: Expression) -> list[Call]:
    return [part for part in subtrees(node) if isinstance(part, Call) and part.name == ">="]


@lru_cache(maxsize=256)
def _curve(level: frozenset[tuple[Powers, Fraction]], cells: tuple[int, ...]) -> Curve:
    return Curve.near(dict(sorted(level)), cells, _DISPLACEMENT)


def _decided(name: str, *arguments: Expression) -> Expression:
    """An operation without the arguments that its constant ones make irrelevant."""
    truths = [bool(argument.value) for argument in arguments if isinstance(argument, Number)]
    if name == "where" and isinstance(arguments[0], Number):
        return arguments[1] if truths[0] else arguments[2]
    if name in ("*", "and") and not all(truths):
        return Number(0.0)
    if name == "or" and any(truths):
        return Number(1.0)
    return call(name, *arguments)
