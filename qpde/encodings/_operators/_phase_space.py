"""The Koopman–von Neumann Hamiltonian H = −i Σ_r ½(b_r D_r + D_r b_r), with alpha near Σ_r max|b_r|/h_r.

See Li, §5.4.1.
"""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from qpde._arrays import Array
from qpde.blocks.block import Composite, around, on
from qpde.blocks.elementary import H, when
from qpde.discretize.nonlinear.phase_space import PhaseSpace
from qpde.discretize.stencils.stencil import Stencil, along, shifted
from qpde.encodings._arrangement import block_diagonal, kron, vstack
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import multiplication
from qpde.encodings._matrices._stencil import nonzero_terms, stencil
from qpde.encodings._space import interval, leaking, of_box, shifted_cubes
from qpde.primitives._shifts import add_constant, shift
from qpde.tensors.samples import Samples

_SHORT_TABLE = 1 << 12
"""Up to this size the means of a coefficient over the edges load about as cheaply as it does."""


def koopman_von_neumann(space: PhaseSpace, tolerance: float) -> Encoding | None:
    """H on amplitudes, to an absolute tolerance, or None if nothing moves."""
    moving = [r for r, b in enumerate(space.flow) if not b.is_zero]
    terms = [term for r in moving if (term := _along(space, r, tolerance / len(moving)))]
    return reduce(add, terms) if terms else None


def _along(space: PhaseSpace, r: int, tolerance: float) -> Encoding | None:
    """One axis' term ½(bP + Pb) with P = −iD, in a form that loads its coefficient once.

    If b does not vary along the axis, that is bP. With (Su)_j = u_{j+1} it is also c·(−iS) + (iS†)·c, where
    c = (b_j + b_{j+1})/4h. That takes fewer shifts and ancillas, and holds the half cells of a Neumann side.
    """
    box, b, axis = space.box, space.flow[r], space.axes[r]
    periodic, h = [axis.periodic for axis in space.axes], axis.spacing
    forth, back = (along(space.axes, r, step) for step in (1, -1))
    if not (momentum := nonzero_terms(box, {forth: -0.5j / h, back: 0.5j / h}, periodic)):
        return None  # on so few nodes the two neighbours are one, or there is none
    if space.shears(r):
        return replace(multiplication(b, tolerance * h) @ stencil(box, momentum, periodic), _hermitian=True)
    if not axis.is_free and box.count(b.axes) > _SHORT_TABLE:
        return _symmetrized(multiplication(b * 0.5, tolerance * h / 2), stencil(box, momentum, periodic))
    if (links := space.centered.terms()[forth].named(b.key)).is_zero:
        return None
    return _symmetrized(multiplication(links, tolerance / 2), stencil(box, {forth: -1j}, periodic))


def _symmetrized(diagonal: Encoding, move: Encoding) -> Encoding:
    """cV + V†c = [1, V†]·diag(c, c)·[V; 1] for a real diagonal c, which is loaded once."""
    sides = vstack([move / move.alpha, identity(diagonal.rows)])
    swapped = vstack([identity(diagonal.rows), move / move.alpha])
    term = swapped.H @ kron(identity(2), diagonal) @ sides
    return replace(term * move.alpha, _hermitian=True, _coefficients=())


def upwind_diffusion(space: PhaseSpace, tolerance: float) -> tuple[float, Encoding | None]:
    """The diffusion K = −Σ_r D_r†·d_r·D_r that upwinding adds, as a centre and K less that centre.

    Here D_r is the difference along an edge, and d = |b_j + b_{j+1}|/4h. A coin sends each node to its two
    edges, by an isometry V. The coin's states |±⟩ then hold an edge's sum and difference, so with m = max d,
    K_r + 2m = 2·V†·(m·|+⟩⟨+| + (m − 2d)·|−⟩⟨−|)·V. That loads d once, and has the least possible alpha,
    2m ≈ max|b_r|/h_r. No axis may have a Neumann side.
    """
    weights = {r: d for r in range(len(space.axes)) if not (d := _on_edges(space, r)).is_zero}
    terms = [_diffusion_along(space, r, d, tolerance / len(weights)) for r, d in weights.items()]
    return -2 * sum(d.peak() for d in weights.values()), reduce(add, terms) if terms else None


def _on_edges(space: PhaseSpace, r: int) -> Samples:
    """d on the edges of axis r, each of which has the number of its lower node."""
    axis, b = space.axes[r], space.flow[r]
    lower = b.along(r, lambda u, j: u(np.maximum(j, axis.nodes[0]))) if r in b.axes else b
    sums = lower + shifted(b, space.axes, along(space.axes, r, 1))
    links = sums.on(space.box.replace(r, range(axis.cells))) * (1 / (4 * axis.spacing))
    return links.map(np.abs).named(b.key)


def _diffusion_along(space: PhaseSpace, r: int, d: Samples, tolerance: float) -> Encoding:
    """The coin lies right above the grid's registers."""
    axis, box, peak = space.axes[r], space.box, d.peak()
    first, coin = sum(box.qubits[:r]), sum(box.qubits)
    damping = multiplication((d * -2.0 + peak).merged(), tolerance / 2)
    middle = block_diagonal([identity(of_box(d.box)) * peak, damping])
    back = shift(axis.cells, -1) if axis.periodic else add_constant(box.qubits[r], -1)
    spread = [on(H, coin), when([(coin, 1)], back, range(first, first + back.width)), on(H, coin)]
    width = middle.block.width
    ends = frozenset() if axis.periodic else interval(box.ranges[r], box.qubits[r])._excluded
    nodes = leaking(of_box(box), shifted_cubes(ends, first))

    def matrix() -> Array:
        links = {along(space.axes, r, step): space.centered.link(r, step).map(np.abs) for step in (-1, 1)}
        bands = Stencil(space.axes, -reduce(add, links.values()) + 2 * peak, links)
        return np.asarray(bands.matrix().toarray())

    block = Composite("upwinding", width, around(spread, [on(middle.block, range(width))]))
    return Encoding(block, 2 * middle.alpha, nodes, nodes, matrix, 2 * middle.error, True, (middle,))
