"""Larger matrices from smaller ones: tensor products, stacks, block diagonals and the dilation."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import linalg

from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, Step, is_identity, on
from qpde.blocks.elementary import X
from qpde.encodings._encoding import Encoding, conformed, placement, product_error, require_encoding
from qpde.encodings._space import Space, labelled, leaking, tensor, widened
from qpde.primitives._multiplexor import multiplexed_rotation
from qpde.primitives._preparation import prepare_state
from qpde.primitives._select import select
from qpde.problems.checks import items
from qpde.tensors.box import qubits_for


def kron(*factors: Encoding) -> Encoding:
    """The tensor product, as in `numpy.kron`. The alphas multiply; the last factor takes the lowest qubits.

    >>> qpde.encodings.kron(qpde.encodings.identity(2), qpde.encodings.vector([3, 4])).shape
    (4, 2)
    """
    return reduce(_kron, _encodings(factors, "factors"))


def _kron(high: Encoding, low: Encoding) -> Encoding:
    below, system = low._system, low._system + high._system

    def joined(lower: Space, upper: Space) -> Space:
        return tensor(widened(lower, below, touched=below), upper) if upper.qubits else lower

    steps = [
        on(low.block, placement(low, system)),
        on(high.block, placement(high, system + low.ancillas, system_from=below)),
    ]
    return Encoding(
        Composite("kron", system + low.ancillas + high.ancillas, _without_identities(steps)),
        high.alpha * low.alpha,
        joined(low.rows, high.rows),
        joined(low.columns, high.columns),
        lambda: np.kron(high.matrix(), low.matrix()),
        product_error(high, low),
        high._hermitian and low._hermitian,
        (high, low),
    )


def vstack(blocks: Sequence[Encoding]) -> Encoding:
    """The blocks one above the other, with alpha² = Σ alpha_j². Qubits above their rows hold the index j.

    >>> qpde.encodings.vstack([qpde.encodings.vector([3]), qpde.encodings.vector([4])]).alpha
    5.0
    """
    first, *others = blocks = _encodings(blocks, "blocks")
    if any(block.columns.size != first.columns.size for block in others):
        raise InputError(f"blocks: the shapes {[block.shape for block in blocks]} cannot be stacked")
    if not others:
        return first
    parts = [first, *(conformed(block, block.rows, first.columns) for block in others)]
    chosen, label = _selected(parts)
    alphas = [part.alpha for part in parts]
    return Encoding(
        Composite("stack", len(chosen.qubits), [on(prepare_state(alphas), label), chosen]),
        math.hypot(*alphas),
        labelled([widened(part.rows, label.start, part._system) for part in parts]),
        leaking(first.columns, *(part.columns._leaks for part in parts)),
        lambda: np.vstack([part.matrix() for part in parts]),
        math.hypot(*(part.error for part in parts)),
        _children=tuple(parts),
    )


def hstack(blocks: Sequence[Encoding]) -> Encoding:
    """The blocks side by side, with alpha² = Σ alpha_j². It is the adjoint of the `vstack` of the adjoints.

    >>> qpde.encodings.hstack([qpde.encodings.identity(2)] * 3).shape
    (2, 6)
    """
    return vstack([block.H for block in _encodings(blocks, "blocks")]).H


def block_diagonal(blocks: Sequence[Encoding]) -> Encoding:
    """The block-diagonal matrix diag(A_0, A_1, …) of the blocks, with alpha = max alpha_j.

    >>> qpde.encodings.block_diagonal([qpde.encodings.identity(2), 3 * qpde.encodings.identity(4)]).alpha
    3.0
    """
    parts = _encodings(blocks, "blocks")
    chosen, label = _selected(parts)
    alphas, width = np.array([part.alpha for part in parts]), len(chosen.qubits)
    steps = [chosen]
    if alphas.min() < alphas.max() * (1 - 1e-15):  # a further ancilla damps the blocks to one scale
        damping = np.pad(alphas / alphas.max(), (0, (1 << len(label)) - len(parts)), mode="edge")
        steps.append(on(multiplexed_rotation("y", 2 * np.arccos(damping)), label, width))
        width += 1
    return Encoding(
        Composite("block diagonal", width, steps),
        float(alphas.max()),
        labelled([widened(part.rows, label.start, part._system) for part in parts]),
        labelled([widened(part.columns, label.start, part._system) for part in parts]),
        lambda: linalg.block_diag(*(part.matrix() for part in parts)),
        max(part.error for part in parts),
        all(part._hermitian for part in parts),
        tuple(parts),
    )


def dilation(encoding: Encoding) -> Encoding:
    """The Hermitian dilation [[0, A†], [A, 0]] of an encoded A, with the same alpha (Li, §2.2).

    Its unitary is Hermitian too.

    >>> qpde.encodings.dilation(qpde.encodings.vector([3, 4])).shape
    (3, 3)
    """
    require_encoding(encoding)
    both, label = block_diagonal([encoding, encoding.H]), encoding._system
    rows, columns = encoding.shape
    steps = [on(both.block, range(both.block.width)), on(X, label)]
    return replace(
        both,
        block=Composite("dilation", both.block.width, steps),
        rows=both.columns,
        _matrix=lambda: np.roll(both.matrix(), columns, axis=0).reshape(rows + columns, -1),
        _hermitian=True,
    )


def _selected(parts: Sequence[Encoding]) -> tuple[Step, range]:
    """SELECT over encodings that share their ancillas, with the label right above the widest space."""
    system, ancillas = max(part._system for part in parts), max(part.ancillas for part in parts)
    label = range(system, system + qubits_for(len(parts)))

    def widened_block(part: Encoding) -> Block:
        if part._system == system and part.ancillas == ancillas:
            return part.block
        steps = _without_identities([on(part.block, placement(part, system))])
        return Composite(part.block.name, system + ancillas, steps)

    wide = {(part.block, part._system): widened_block(part) for part in parts}
    blocks = [wide[part.block, part._system] for part in parts]
    if len(wide) == 1:  # no state has a label past the last, so one block needs no control at all
        blocks = blocks[:1] * (1 << len(label))
    return on(select(blocks), range(system), range(label.stop, label.stop + ancillas), label), label


def _without_identities(steps: list[Step]) -> list[Step]:
    return [step for step in steps if not is_identity(step.block)]


def _encodings(values: Sequence[Encoding], key: str) -> list[Encoding]:
    encodings = items(values, key, "encodings")
    for encoding in encodings:
        require_encoding(encoding, key)
    return encodings
