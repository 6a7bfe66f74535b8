"""Data as a matrix-product state, with alpha its norm. Piecewise smooth data takes O(qubits) gates."""

from collections.abc import Iterator

from qpde.encodings._forms._form import Form, as_vector
from qpde.primitives._matrix_product import MatrixProduct
from qpde.tensors.bits import BitTrain, by_bits, continued, lines_of
from qpde.tensors.box import qubits_for
from qpde.tensors.samples import Samples

_MOST_RANK = 32


def states(samples: Samples, tolerance: float, may_leak: bool = True) -> Iterator[Form]:
    """The truncated state, and variants of it: the exact one, and one continued smoothly to node 0.

    Only the exact one stays inside the box, so it is the only one unless the state `may_leak`.
    """
    lines, box = lines_of(samples), samples.box
    sampled = not (samples.fits_table and all(line.panels.complete for line in lines))

    def form(train: BitTrain, leaks: bool) -> Form:
        block = MatrixProduct(train.cores)
        state = as_vector(samples, block, train.norm, train.error, leaks)
        return Form(state, f"a matrix-product state of rank {train.rank}", block.expected_cx, sampled)

    if (first := by_bits(lines, tolerance if may_leak else 0.0, _MOST_RANK)) is None:
        return
    yield form(first, leaks=first.error > 0)
    rank = max(1 << qubits_for(first.rank), 2)  # past it, another train cannot win
    if first.error and box.size < 1 << sum(box.qubits) and (exact := by_bits(lines, 0.0, rank)):
        yield form(exact, leaks=False)
    omits_zero = any(r.start == 1 for r in box.ranges)
    if may_leak and omits_zero and (smooth := by_bits([*map(continued, lines)], tolerance, rank)):
        yield form(smooth, leaks=True)
