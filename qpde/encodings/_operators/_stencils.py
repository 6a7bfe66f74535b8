"""Block encodings of stencils, and of the systems built from them, as generators of a flow y′ = −Ly."""

from collections.abc import Mapping
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import linalg

from qpde._arrays import Reals
from qpde.blocks.block import Composite, around, on
from qpde.blocks.elementary import X
from qpde.discretize.grids.faces import Walls
from qpde.discretize.stencils.hyperbolic import HyperbolicSystem
from qpde.discretize.stencils.stencil import Stencil
from qpde.encodings._arrangement import block_diagonal, kron
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import multiplication
from qpde.encodings._matrices._stencil import Offset, nonzero_terms, stencil
from qpde.encodings._space import interval, leaking, of_box
from qpde.encodings._tables import diagonal
from qpde.primitives._synthesis import small_unitary
from qpde.tensors.samples import Samples


class Generator(NamedTuple):
    """−L = centre + `whole`, or centre − i(frequency + `hamiltonian`) + `dissipation`. None is zero."""

    centre: float = 0.0
    whole: Encoding | None = None
    hamiltonian: Encoding | None = None
    dissipation: Encoding | None = None
    frequency: float = 0.0

    @property
    def error(self) -> float:
        return sum(part.error for part in (self.whole, self.hamiltonian, self.dissipation) if part)

    @property
    def is_unitary(self) -> bool:
        return not (self.centre or self.whole or self.dissipation)


def banded(bands: Stencil, tolerance: float) -> Encoding | None:
    """L on amplitudes, to an absolute tolerance."""
    return _stencil(bands, bands.terms(), bands.walls, tolerance)


def whole_generator(bands: Stencil, tolerance: float) -> Generator:
    """−L with the middle of its diagonal as the centre, so that a constant upwind scheme is a bare shift."""
    return Generator(-bands.middle, banded(bands.plus(-bands.middle) * -1.0, tolerance))


def split_generator(bands: Stencil, tolerance: float) -> Generator:
    """−L as −iH + K, which suits centred differences: their K is of order 1 where H is of order 1/h."""
    if bands.is_skew:
        return Generator(hamiltonian=_hermitian(bands.skew, -1j, tolerance))
    dissipation = _hermitian(bands.symmetric.plus(-bands.middle), -1.0, tolerance / 2)
    return Generator(-bands.middle, None, _hermitian(bands.skew, -1j, tolerance / 2), dissipation)


def system_generator(system: HyperbolicSystem, tolerance: float) -> Generator:
    """−L in the symmetric variables: along each axis, one scalar scheme for each characteristic speed."""
    waves = system.characteristics
    moving = [r for r, speeds in enumerate(waves.speeds) if speeds.any()]
    unitary = system.centered and not any(system.axes[r].is_free for r in moving)
    centre, terms = 0.0, []
    for r in moving:
        if unitary:
            scalar = _hermitian(system.scalar(r, 1.0).stencil, -1j, 0.0)
            term = scalar and kron(diagonal(waves.speeds[r]), scalar)
        else:
            schemes = [system.scalar(r, speed).stencil for speed in waves.speeds[r].tolist()]
            middle = max(bands.middle for bands in schemes)
            term = _side_by_side([banded(b.plus(-middle) * -1.0, tolerance / len(moving)) for b in schemes])
            centre -= middle
        if term:
            terms.append(in_basis(term, waves.bases[r]))
    total = reduce(add, terms) if terms else None
    return Generator(hamiltonian=total) if unitary else Generator(centre, total)


def in_basis(matrix: Encoding, basis: Reals) -> Encoding:
    """(Q⊗I)·A·(Qᵀ⊗I) for an orthogonal Q on the highest qubits. A control does not reach Q."""
    turn, wires = orthogonal(basis), range(matrix.block.width)
    label = range(matrix._system - turn.block.width, matrix._system)
    steps = around([on(turn.block.inverse(), label)], [on(matrix.block, wires)])

    def dense() -> Reals:
        wide = np.kron(basis, np.eye(matrix.rows.size // len(basis)))
        return np.asarray(wide @ matrix.matrix() @ wide.T)

    rows, columns = (
        leaking(side, (frozenset(bit for bit in cube if bit[0] not in label) for cube in side._leaks))
        for side in (matrix.rows, matrix.columns)
    )
    block = Composite(matrix.block.name, len(wires), steps)
    return Encoding(block, matrix.alpha, rows, columns, dense, matrix.error, matrix._hermitian, (matrix,))


def orthogonal(basis: Reals) -> Encoding:
    """A change of basis among a system's few components."""
    space = interval(len(basis))
    padded = linalg.block_diag(basis, np.eye((1 << space.qubits) - len(basis)))
    return Encoding(small_unitary(padded), 1.0, space, space, lambda: basis)


def unsymmetrized(system: HyperbolicSystem) -> Encoding:
    """R⁻¹⊗I, from the symmetric variables back to the user's."""
    values, vectors = linalg.eigh(system.characteristics.root)
    return kron(in_basis(diagonal(1 / values), vectors), identity(of_box(system.nodes.box)))


def _side_by_side(blocks: list[Encoding | None]) -> Encoding | None:
    """The block diagonal. A zero block takes an ancilla that always fails."""
    if not (present := [block for block in blocks if block]):
        return None
    space, alpha = leaking(present[0].rows), max(block.alpha for block in present)
    gates = Composite("zero", space.qubits + 1, [on(X, space.qubits)])
    zero = Encoding(gates, alpha, space, space, lambda: np.zeros((space.size, space.size)))
    return block_diagonal([block or zero for block in blocks])


def _hermitian(bands: Stencil, factor: complex, tolerance: float) -> Encoding | None:
    """factor·L, which must be Hermitian. As a half and its adjoint, it stays so with loaded coefficients."""
    terms = {offset: values * factor for offset, values in bands.terms().items()}
    if not bands.walls and not any(values.axes for values in terms.values()):
        whole = _stencil(bands, terms, {}, 0.0)
    else:
        upper = {o: c * (1.0 if any(o) else 0.5) for o, c in bands.terms().items() if o >= (0,) * len(o)}
        half = _stencil(bands, upper, (bands * 0.5).walls, tolerance / 2)
        whole = half and half * factor + half.H * factor.conjugate()
    return whole and whole._derived(_hermitian=True)


def _stencil(
    bands: Stencil, terms: Mapping[Offset, Samples], walls: Walls, tolerance: float
) -> Encoding | None:
    box, periodic = bands.diagonal.box, [axis.periodic for axis in bands.axes]
    kept = nonzero_terms(box, {o: c.named("The stencil") for o, c in terms.items()}, periodic)
    walls = {pattern: c for pattern, c in walls.items() if not c.is_zero}
    share = tolerance / (1 + 2 * len(walls))
    parts = [stencil(box, kept, periodic, share)] if kept else []
    for pattern, values in walls.items():
        parts.append(multiplication(values, share) @ multiplication(pattern.on(box), share / values.peak()))
    if not parts:
        return None
    whole = reduce(add, parts)
    if bands.mask is None:
        return whole
    inside = multiplication(bands.mask, 0.0)
    return inside @ whole @ inside
