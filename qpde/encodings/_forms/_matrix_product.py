"""Matrix-product states: gates linear in the qubits for piecewise smooth data, with alpha its norm."""

from collections.abc import Iterator

from qpde.discretize._bits import by_bits, continued, lines_of
from qpde.discretize._samples import Samples
from qpde.encodings._forms._form import Form, as_vector
from qpde.primitives._matrix_product import MatrixProduct


def states(samples: Samples, tolerance: float) -> Iterator[Form]:
    """Truncated; and where that leaks out of the box, also exact, and continued smoothly to node 0."""
    lines, box = lines_of(samples), samples.box
    sampled = not (samples.fits_table and all(line.panels.complete for line in lines))
    attempts = [(lines, tolerance, False)]
    if box.size < 1 << sum(box.qubits):
        attempts += [(lines, 0.0, False)] * (tolerance > 0)
        attempts += [(list(map(continued, lines)), tolerance, True)] * any(r.start == 1 for r in box.ranges)
    for source, allowed, outside in attempts:
        if (train := by_bits(source, allowed)) is None:
            continue
        block, rank = MatrixProduct(train.cores), max(len(core) for core in train.cores)
        state = as_vector(samples, block, train.norm, train.error, leaks=outside or train.error > 0)
        yield Form(state, f"a matrix-product state of rank {rank}", block.expected_cx, sampled)
