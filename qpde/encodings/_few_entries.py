"""A symmetric matrix with entries in few of its rows, as the terms beside a wall are."""

import numpy as np
from scipy import sparse

from qpde.blocks.block import Composite, around, on
from qpde.blocks.elementary import X, flip
from qpde.encodings._encoding import Encoding
from qpde.encodings._space import Space, leaking
from qpde.encodings._sparse import sparse_access
from qpde.primitives._shifts import permutation
from qpde.tensors.box import qubits_for


def few_entries(matrix: sparse.csr_array, space: Space) -> Encoding:
    """The matrix on the states of a space, in gates that grow with its entries and not with its size.

    A permutation takes the rows with entries to the lowest states, where `sparse_access` encodes them.
    """
    used = np.unique(matrix.indices)
    low = qubits_for(len(used))
    packed = matrix[used][:, used].tocoo()
    inner = sparse_access(sparse.coo_array((packed.data, (packed.row, packed.col)), shape=(1 << low,) * 2))
    packing = permutation(
        space.qubits, dict(zip(space.indices()[used].tolist(), range(len(used)), strict=True))
    )
    flag = space.qubits + inner.ancillas
    is_low = [(qubit, 0) for qubit in range(low, space.qubits)]
    steps = [on(X, flag), flip(flag, is_low), on(inner.block, range(low), range(space.qubits, flag))]
    block = Composite("few entries", flag + 1, around([on(packing, range(space.qubits))], steps))
    return Encoding(block, inner.alpha, leaking(space), leaking(space), matrix.toarray)
