"""Data that jumps along curves: reversible arithmetic finds the region of a node, which selects the piece.

Every bit of the node numbers enters the tests. Dropping the low ones would put the nodes near a curve on its
wrong side, and the error of a diagonal is its greatest, which would then be the whole jump.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpde._errors import LimitError
from qpde.blocks.block import Block, Composite, Control, Step, Target, around, on, span
from qpde.blocks.elementary import flip
from qpde.encodings._arrangement import block_diagonal
from qpde.encodings._calculated import Calculated
from qpde.encodings._encoding import Encoding, combination
from qpde.encodings._forms._form import Chooser, Form, as_diagonal, composite, register
from qpde.encodings._space import interval, of_box
from qpde.encodings._tables import tabulated_diagonal
from qpde.primitives._integers import Calculation, Integer, nonnegative
from qpde.tensors.box import Box, qubits_for
from qpde.tensors.curves import Curve, Signs
from qpde.tensors.extension import window
from qpde.tensors.samples import Samples

_MOST_KEPT = 4
"""Up to this many tests keep their intermediate results until they are undone, which halves their cost."""
_MOST_SPILLED = 2
"""A piece is cut to its box on every axis if its norm would otherwise grow by more than this factor."""


class _Piece(NamedTuple):
    """The `values` on the regions with some `signs`. Their box is the least that holds those regions."""

    values: Samples
    signs: list[Signs]


def diagonal(samples: Samples, tolerance: float, choose: Chooser) -> Form:
    """The diagonal: the tests write the number of a node's piece into a label, which selects its form."""
    pieces, space = _merged(_by_region(samples)), of_box(samples.box)
    label = range(space.qubits, space.qubits + qubits_for(len(pieces)))
    forms = [choose(piece.values, tolerance) for piece in pieces]
    if any(piece.values.axes for piece in pieces):
        inner = block_diagonal([replace(form.encoding, rows=space, columns=space) for form in forms])
    else:
        table = np.resize([piece.values.constant or 0.0 for piece in pieces], 1 << len(label))
        matters = np.arange(len(table)) < len(pieces)
        inner = tabulated_diagonal(
            table, matters, label, replace(interval(1), qubits=label.stop), samples.flat
        )
    block = _given_label(samples, [piece.signs for piece in pieces], inner.block)
    return _form(as_diagonal(samples, block, inner.alpha, inner.error), samples, forms)


def states(samples: Samples, tolerance: float, state: Chooser, choose: Chooser) -> Iterator[Form]:
    """The state as a sum of pieces that the tests cut to their regions, or as the diagonal on a flat state.

    The first suits a piece that stands out, and the second many pieces of one size.
    """
    apart = [piece for piece in _by_region(samples) if not piece.values.is_zero]
    merged = _merged(apart)
    yield _sum_of_pieces(samples, merged, tolerance, state)
    if len(merged) < len(apart):
        yield _sum_of_pieces(samples, apart, tolerance, state)
    if len(merged) > 1:
        support = _hull([piece.values.box for piece in merged])
        share = tolerance / (3 * math.sqrt(support.size))
        flat = state(_window(support, samples.box), tolerance / (3 * samples.peak()))
        values = diagonal(samples, share, choose)
        yield _form(values.encoding @ flat.encoding, samples, [flat], values.cx)


def _sum_of_pieces(samples: Samples, pieces: Sequence[_Piece], tolerance: float, state: Chooser) -> Form:
    box, terms, forms = samples.box, [], []
    for values, signs in pieces:
        cut = values.on(box) * _window(values.box, box)
        if cut.norm() > _MOST_SPILLED * values.norm():  # as with data on a side beyond the region
            cut = values.on(box) * window(values.box, box, range(box.dimension))
        forms.append(state(cut, tolerance / len(pieces)))
        terms.append(_projector(samples, signs) @ forms[-1].encoding)
    total = combination([1.0] * len(terms), terms)
    return _form(replace(total, _matrix=samples.flat), samples, forms)


def _projector(samples: Samples, signs: list[Signs]) -> Encoding:
    """The projector on the regions with these signs."""
    system = sum(samples.box.qubits)
    inner = Composite("outside", system + 2, [flip(system + 1, [(system, 0)])])
    curves, box = samples.curves, samples.box
    indicator = Samples.switched(curves, lambda own: Samples.full(float(own in signs), box), box)
    return as_diagonal(indicator, _given_label(samples, [[], signs], inner), 1.0, 0.0)


def _by_region(samples: Samples) -> list[_Piece]:
    return [_Piece(values, [region.signs]) for region, values in samples.pieces()]


def _merged(pieces: Sequence[_Piece]) -> list[_Piece]:
    """One piece for all the regions that have the same values. That with the most regions comes first."""
    groups: dict[object, list[_Piece]] = {}
    for piece in pieces:
        groups.setdefault(piece.values.terms, []).append(piece)
    merged = []
    for group in sorted(groups.values(), key=len, reverse=True):
        box = _hull([piece.values.box for piece in group])
        merged.append(_Piece(group[0].values.on(box), [signs for piece in group for signs in piece.signs]))
    return merged


def _hull(boxes: Sequence[Box]) -> Box:
    return boxes[0].hull(*boxes[1:])


def _window(part: Box, box: Box) -> Samples:
    """1 on a part of the box and 0 elsewhere, except along the axes of which the part fills the most."""
    return window(part, box, (r for r in range(box.dimension) if part.shape[r] < 0.9 * box.shape[r]))


def _form(encoding: Encoding, samples: Samples, parts: list[Form], cx: float = 0) -> Form:
    count = len(samples.curves)
    name = f"arithmetic for {count} curve{'s' if count > 1 else ''} between pieces"
    return replace(composite(encoding, name, cx or encoding.counts().cx, parts), sampled=True)


def _given_label(samples: Samples, numbered: Sequence[list[Signs]], inner: Block) -> Block:
    """Write k into a label on the regions `numbered[k]`, apply `inner`, and clear the label.

    The qubits of `inner` are the grid's, the label and its ancillas. The label and the arithmetic are work
    qubits of the result, so that no projector has to test them, and other blocks reuse them.
    """
    system, digits = sum(samples.box.qubits), qubits_for(len(numbered))
    width = inner.width - digits
    label = range(width, inner.width)

    def with_tests(
        tests: Callable[[Sequence[Curve], Box, int], tuple[list[Step], list[Control]]],
    ) -> list[Step]:
        steps, holding = tests(samples.curves, samples.box, label.stop)
        for number, patterns in enumerate(numbered):
            for signs in patterns:
                conditions = [
                    (q, bit if sign else 1 - bit) for (q, bit), sign in zip(holding, signs, strict=True)
                ]
                steps += [flip(qubit, conditions) for place, qubit in enumerate(label) if number >> place & 1]
        return around(steps, [on(inner, range(system), label, range(system, width))])

    options = [with_tests(_kept_tests)] if len(samples.curves) <= _MOST_KEPT else []
    if len(samples.curves) > 1:
        options.append(with_tests(_tests_in_turn))
    return calculating("comparator", width, options, samples.key)


def _kept_tests(curves: Sequence[Curve], box: Box, free: int) -> tuple[list[Step], list[Control]]:
    """The steps that test the curves side by side, and for each curve the condition that φ ≥ 0."""
    calculation = Calculation(free)
    levels = [calculation.level(curve, _node_numbers(box)[: len(curve.cells)]) for curve in curves]
    return calculation.steps, [nonnegative(level) for level in levels]


def _tests_in_turn(curves: Sequence[Curve], box: Box, free: int) -> tuple[list[Step], list[Control]]:
    """As `_kept_tests`, but each test leaves only a flag, and frees its other qubits for the next."""
    flags, steps = range(free, free + len(curves)), []
    for curve, flag in zip(curves, flags, strict=True):
        test, holding = _kept_tests([curve], box, flags.stop)
        steps += around(test, [flip(flag, holding)])
    return steps, [(flag, 1) for flag in flags]


def _node_numbers(box: Box) -> list[Integer]:
    return [Integer.of(register(box, r), line[-1]) for r, line in enumerate(box.ranges)]


def calculating(name: str, width: int, options: Sequence[list[Step]], key: str) -> Block:
    """The block of the first list of steps whose work qubits the target allows. None can do without them."""

    def steps(target: Target) -> list[Step]:
        for option in options:
            if target.basis == "aer" or span(option) - width <= target.work:
                return option
        raise LimitError(
            f"max_qubits: the arithmetic that tests the curves of {key} needs "
            f"{min(map(span, options)) - width - target.work:.0f} more qubits; allow them, or use fewer cells"
        )

    return Calculated(name, width, steps)
