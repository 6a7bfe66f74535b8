"""The Koopman–von Neumann Hamiltonian H = −i Σ_r ½(b_r D_r + D_r b_r), with alpha near Σ_r max|b_r|/h_r."""

from dataclasses import replace
from functools import reduce
from operator import add

from qpde.discretize._phase_space import PhaseSpace
from qpde.encodings._algebra import identity
from qpde.encodings._arrangement import hstack, kron, vstack
from qpde.encodings._encoding import Encoding
from qpde.encodings._loading import multiplication
from qpde.encodings._stencil import nonzero_terms, stencil


def hamiltonian(space: PhaseSpace, tolerance: float) -> Encoding | None:
    """H on amplitudes, to an absolute tolerance, or None if nothing moves."""
    moving = [r for r, b in enumerate(space.flow) if not b.is_zero]
    terms = [term for r in moving if (term := _along(space, r, tolerance / len(moving)))]
    return reduce(add, terms) if terms else None


def _along(space: PhaseSpace, r: int, tolerance: float) -> Encoding | None:
    """One axis' term, which loads its coefficient once.

    With (Su)_j = u_{j+1} it is −i(cS − S†c) = [−i, iS†]·diag(c, c)·[S; 1], where c = (b_j + b_{j+1})/4h.
    If b_r does not vary along the axis, that is b_r·(−iD), whose two shifts share an adder.
    """
    box, b, h = space.box, space.flow[r], space.axes[r].spacing
    periodic = [axis.periodic for axis in space.axes]
    forth, back = (tuple(step * (s == r) for s in range(box.dimension)) for step in (1, -1))
    if not (momentum := nonzero_terms(box, {forth: -0.5j / h, back: 0.5j / h}, periodic)):
        return None  # on so few nodes the two neighbours are one, or there is none
    if space.shears(r):
        term = multiplication(b, tolerance * h) @ stencil(box, momentum, periodic)
    else:
        if (links := space.centered.terms()[forth].named(b.key)).is_zero:
            return None
        c, shift = multiplication(links, tolerance / 2), stencil(box, {forth: 1.0}, periodic)
        stay = identity(c.rows)
        term = hstack([stay * -1j, shift.H * 1j]) @ kron(identity(2), c) @ vstack([shift, stay])
    return replace(term, _hermitian=True)
