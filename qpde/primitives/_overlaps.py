"""The Hadamard and swap tests, which turn an inner product into the probability of one qubit (Li, §1.9)."""

from qpde._errors import InputError
from qpde.blocks.block import Block, Composite, around, on
from qpde.blocks.elementary import SWAP, H, S, when
from qpde.primitives._foreign import Unitary, as_block


def hadamard_test(unitary: Unitary, *, imaginary: bool = False) -> Block:
    """The Hadamard test of a `unitary` U, in which a new last qubit reads 0 with the probability
    (1 + Re⟨ψ|U|ψ⟩)/2 (Li, §1.9). ψ is the state of the other qubits. With `imaginary`, Im takes the place of
    Re.

    >>> qpde.primitives.hadamard_test(qpde.primitives.shift(4)).width
    3
    """
    block = as_block(unitary)
    test = block.width
    inner = [when([(test, 1)], block, range(test)), *([on(S.inverse(), test)] if imaginary else [])]
    return Composite("hadamard test", test + 1, around([on(H, test)], inner))


def swap_test(first: Unitary, second: Unitary) -> Block:
    """The swap test of the states u and v that `first` and `second` prepare, in which a new last qubit reads
    0 with the probability (1 + |⟨u|v⟩|²)/2 (Li, §1.9).

    It starts from |0…0⟩. The lowest qubits hold u, and the next ones v.

    >>> qpde.primitives.swap_test(*map(qpde.primitives.prepare_state, ([1, 0], [3, 4]))).width
    3
    """
    u, v = as_block(first), as_block(second)
    if (n := u.width) != v.width:
        raise InputError(f"second: it has {v.width} qubits and first has {n}; give states of one width")
    swaps = Composite("swap", 2 * n, [on(SWAP, qubit, n + qubit) for qubit in range(n)])
    steps = [on(u, range(n)), on(v, range(n, 2 * n)), on(hadamard_test(swaps), range(2 * n + 1))]
    return Composite("swap test", 2 * n + 1, steps)
