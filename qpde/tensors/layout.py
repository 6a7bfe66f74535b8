"""The order of a grid's axes: the first has the lowest qubits, and so runs fastest in a vector."""

from collections.abc import Iterable
from functools import reduce
from itertools import accumulate, pairwise

from scipy import sparse

from qpde._arrays import Array


def registers(qubits: Iterable[int]) -> list[range]:
    """The qubits of each axis, from their numbers."""
    return [range(*ends) for ends in pairwise(accumulate(qubits, initial=0))]


def kronecker(lines: Iterable[Array | sparse.csr_array]) -> sparse.csr_array:
    """The matrix that applies one of the `lines` along each axis."""
    return reduce(lambda low, high: sparse.kron(high, low, format="csr"), map(sparse.csr_array, lines))
