"""Differences between staggered fields, as one step of a walk with a coin.

If the coin is 1, every midpoint j + ½ moves to the register value j + 1, and if it is 0 it stays at j. Either
way it then shares its registers with one of its two vertices, so that all differences together are one small
matrix on the label of the fields. Its norm is alpha, which is √(Σ 4/h_r²) for a curl or a divergence.

Along a radius, the two entries of a difference have factors of their own. There the coin is not tossed: each
of its values gives a term, with the factors as a diagonal matrix, and the walk along the height is a third.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
from scipy import linalg

from qpde._arrays import Array
from qpde.blocks.block import Composite, Step, around, identity, on
from qpde.blocks.elementary import flip, holds, phase_if, ry, when
from qpde.discretize.grids.axis import FREE
from qpde.discretize.staggered.flow import SaddleOperator
from qpde.discretize.staggered.nodes import FieldNodes
from qpde.discretize.staggered.operator import Link, StaggeredOperator
from qpde.encodings._arrangement import block_diagonal
from qpde.encodings._encoding import Encoding, combination
from qpde.encodings._few_entries import few_entries
from qpde.encodings._graded import TABLE_QUBITS, graded
from qpde.encodings._loading import multiplication
from qpde.encodings._operators._masks import zero_on
from qpde.encodings._operators._stencils import Generator
from qpde.encodings._space import Space, interval, labelled, leaking, of_box, tensor
from qpde.primitives._shifts import increment, shift
from qpde.primitives._synthesis import small_unitary
from qpde.tensors.layout import registers
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor


def staggered(operator: StaggeredOperator, factor: complex, diagonal: Array, tolerance: float) -> Encoding:
    """factor·Σ links plus a constant `diagonal` for each field, on their nodes. It must be Hermitian."""
    straight = range(operator.is_radial, len(operator.nodes.axes))
    if not operator.is_radial:
        return _walk(operator, factor, diagonal, straight)
    terms = [_along_radius(operator, factor, side, tolerance / 2) for side in (0, 1)]
    if diagonal.any() or operator.symbol(straight).any():
        terms.append(_walk(operator, factor, diagonal, straight))
    return combination([1.0] * len(terms), terms)._derived(_hermitian=True)


def _along_radius(operator: StaggeredOperator, factor: complex, side: int, tolerance: float) -> Encoding:
    """The entries of factor·Σ links between the midpoints j of the radius and the vertices j + `side`."""
    walk = _walk(operator, factor, np.zeros(operator.components), [0], side)
    allowed = tolerance / (8 * walk.alpha)
    factors = {
        link.row: _radial_factors(operator, link, side)
        for link in operator.links
        if link.axis == 0 and 0 in operator.parts[link.row].nodes.staggered
    }
    ones = [Samples.full(1.0, part.nodes.box) for part in operator.parts]
    if operator.box.qubits[0] <= TABLE_QUBITS:
        tables = {k: inner * end for k, (inner, end) in factors.items()}
        peak = max(table.peak() for table in tables.values())
        parts = [tables.get(k, one * peak) for k, one in enumerate(ones)]
        scaling = _diagonal(operator, parts, walk.rows, "the radius", allowed)
    else:
        series = {
            k: multiplication(end, 0.0) @ graded(inner, allowed / 2) if side else graded(inner * end, allowed)
            for k, (inner, end) in factors.items()
        }
        peak = max(values.alpha for values in series.values())
        blocks = [series.get(k, multiplication(one * peak, 0.0)) for k, one in enumerate(ones)]
        scaling = block_diagonal(blocks)._derived(rows=leaking(walk.rows), columns=leaking(walk.rows))
    return scaling.H @ (walk @ scaling) / peak


def _radial_factors(operator: StaggeredOperator, link: Link, side: int) -> tuple[Samples, Samples]:
    """The factors of a link's entries at its midpoints: those of the volume element, and that of the end.

    A vertex at an end has half a cell's mass, or is no unknown.
    """
    axis = operator.parts[link.column].nodes.axes[0]
    last = side * (axis.cells - 1)
    height = math.sqrt(2) if side * axis.cells in axis.nodes else 0.0
    cuts = Resolution({0: frozenset([last, last + 1])})
    inner = Factor((0,), partial(operator.radial_factors, link.row, link.column, side))
    end = Factor((0,), lambda j: np.where(j == last, height, 1.0), lambda: cuts, resolved=True)
    box = operator.parts[link.row].nodes.box
    return Samples.product([inner], box), Samples.product([end], box)


def _walk(
    operator: StaggeredOperator,
    factor: complex,
    diagonal: Array,
    axes: Sequence[int],
    side: int | None = None,
) -> Encoding:
    """factor·Σ links along some `axes`, plus the `diagonal`. With a `side`, the coin has that value.

    An unknown on a side has half a cell's mass, so its whole amplitude goes inward. Its neighbours along the
    side must be Dirichlet nodes.
    """
    nodes = [part.nodes for part in operator.parts]
    small = factor * operator.symbol(axes) * (1.0 if side is None else 0.5) + np.diag(diagonal)
    space, alpha = labelled([_space(own) for own in nodes]), float(np.linalg.norm(small, 2))
    coin, ancilla, label = space.qubits, space.qubits + 1, range(sum(nodes[0].box.qubits), space.qubits)
    named = [holds(label, k) for k in range(len(nodes))]
    tosses: list[Step] = [on(ry(math.pi / 2 if side is None else math.pi), coin)] if side != 0 else []
    moves: list[Step] = []
    for r in axes if side != 0 else ():
        axis = operator.nodes.axes[r]
        register = registers(operator.box.qubits)[r]
        for k, own in enumerate(nodes):
            if r not in own.staggered and side is None:
                tosses += [
                    when([*named[k], *holds(register, end * axis.cells)], ry(math.pi * (end - 0.5)), coin)
                    for end, kind in enumerate((own.axes[r].low, own.axes[r].high))
                    if kind in FREE
                ]
        # The ancilla is 0 on both sides of the encoded block, so it may hold the condition meanwhile.
        marks = [flip(ancilla, [*named[k], (coin, 1)]) for k, own in enumerate(nodes) if r in own.staggered]
        step = shift(axis.cells) if axis.periodic else increment(len(register))
        moves += around(marks, [when([(ancilla, 1)], step, register)])
    signs = [
        phase_if(math.pi, [*named[k], (coin, 0)]) for k, own in enumerate(nodes) if len(own.staggered) % 2
    ]
    middle = on(small_unitary(_reflection(small / alpha, 1 << len(label))), label, ancilla)
    walk = Composite("walk", ancilla + 1, [*tosses, *moves, *signs])

    def matrix() -> Array:
        constants = np.repeat(diagonal, [own.box.size for own in nodes])
        return np.asarray(factor * operator.differences(axes, side).toarray() + np.diag(constants))

    block = Composite("staggered differences", ancilla + 1, around([on(walk, range(ancilla + 1))], [middle]))
    if side is not None:
        space = leaking(space, space._excluded)
    return Encoding(block, alpha, space, space, matrix, _hermitian=True)


def saddle_matrix(operator: SaddleOperator, tolerance: float) -> Encoding:
    """The operator to an absolute `tolerance`, with zero rows and columns at the nodes that a wall holds."""
    whole = _with_diagonal(operator, tolerance)
    if any(part.weights.constant != 1 for part in operator.parts):
        free = _diagonal(operator, [part.weights for part in operator.parts], whole.rows, "grid.inside", 0.0)
        whole = (free.H @ (whole @ free))._derived(_hermitian=True)
    if operator.wall is not None and operator.wall.nnz:
        whole = (whole + few_entries(operator.wall, whole.rows))._derived(_hermitian=True)
    return whole


def _diagonal(
    operator: StaggeredOperator, parts: Sequence[Samples], space: Space, key: str, tolerance: float
) -> Encoding:
    """The multiplication by a part for each field, on the `space` of the fields' own nodes."""
    whole, space = multiplication(operator.by_field(parts, key), tolerance), leaking(space)
    return whole._derived(
        rows=space, columns=space, _matrix=lambda: np.diag(np.concatenate([part.flat() for part in parts]))
    )


def _with_diagonal(operator: StaggeredOperator, tolerance: float) -> Encoding:
    """Σ links + diagonal, to an absolute `tolerance`. It is exact on each field with a constant diagonal."""
    constants = [part.diagonal.constant for part in operator.parts]
    if operator.is_radial:
        tolerance /= 2
    walk = staggered(operator, 1.0, np.array([constant or 0.0 for constant in constants]), tolerance)
    if None not in constants:
        return walk
    varying = [part.diagonal * (1.0 if part.diagonal.axes else 0.0) for part in operator.parts]
    values = _diagonal(operator, varying, walk.rows, "data.viscosity", tolerance)
    space, label = leaking(walk.rows), range(sum(operator.nodes.box.qubits), walk.rows.qubits)
    exact = [frozenset(holds(label, k)) for k, constant in enumerate(constants) if constant is not None]
    return walk + zero_on(space, exact) @ values


def _reflection(matrix: Array, size: int) -> Array:
    """The unitary [[A, S], [S, −A]] with S² = 1 − A², for a Hermitian A on the label alone."""
    padded = np.pad(matrix, (0, size - len(matrix)))
    values, vectors = linalg.eigh(padded)
    rest = vectors * np.sqrt(np.maximum(1 - values**2, 0)) @ vectors.conj().T
    return np.block([[padded, rest], [rest, -padded]])


def _space(nodes: FieldNodes) -> Space:
    """A field's nodes. One step leads out of them only onto a Dirichlet node."""
    lines = []
    for r, (axis, values, qubits) in enumerate(
        zip(nodes.axes, nodes.box.ranges, nodes.box.qubits, strict=True)
    ):
        line = interval(values, qubits)
        ends = () if r in nodes.staggered else ((0, axis.low), (axis.cells, axis.high))
        walls = [node for node, kind in ends if kind == "dirichlet"]
        states = [set(holds(range(qubits), wall % (1 << qubits))) for wall in walls]
        lines.append(leaking(line, [cube for cube in line._excluded if any(cube <= s for s in states)]))
    return reduce(tensor, lines)


def root_mobility(operator: StaggeredOperator) -> Samples | None:
    """The W for which W⁻¹LW has skew differences, unless it is 1."""
    if not any(part.mobility.axes for part in operator.parts):
        return None
    return operator.by_field([part.mobility.sqrt() for part in operator.parts], "The materials")


def wave_generator(operator: StaggeredOperator, tolerance: float) -> Generator:
    """−W⁻¹LW = −iH − loss on the operator's box, with H = −iW·weight·Σ links·weight·W."""
    inner = staggered(operator, -1j, np.zeros(operator.components), tolerance / 64)
    own, box = inner.rows, of_box(operator.box)
    restriction = Encoding(
        identity(box.qubits),
        1.0,
        leaking(own, own._excluded - box._excluded),
        box,
        lambda: operator.embedding.T.toarray(),
    )
    roots = [part.mobility.sqrt() * part.weights for part in operator.parts]
    if any(root.constant != 1 for root in roots):
        root = operator.by_field(roots, "The materials")
        restriction = restriction @ multiplication(root, tolerance / (6 * inner.alpha * root.peak()))
    hamiltonian = (restriction.H @ (inner @ restriction))._derived(_hermitian=True)
    loss = operator.by_field([part.diagonal for part in operator.parts], "The loss")
    if loss.is_zero:
        return Generator(hamiltonian=hamiltonian)
    middle = sum(loss.bounds()) / 2
    rest = -loss + middle
    return Generator(
        -middle, None, hamiltonian, None if rest.is_zero else multiplication(rest, tolerance / 2)
    )
