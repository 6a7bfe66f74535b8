"""The Fourier transform on a ring of M = 2^a·q points for any odd q, by Cooley and Tukey's splitting.

A window of 2^b modes needs M = 2^b·R. Long division splits the position into j = t·R + r, and then

    exp(−2πi·kj/M) = exp(−2πi·kt/2^b)·exp(−2πi·kr/M).

So a transform of b qubits turns t into k, phases between the bits of k and r follow, and the sum over r is
the amplitude of the uniform state. That is exact, and takes O(b·log M) gates.

A window of more than 2^a modes gets its further bits in one of two ways. A small q has its own butterfly, the
transform of order q, as in a mixed-radix FFT. So has a product of small primes, as 1,000 and 10⁶ cells give,
if the window holds all modes. Otherwise each value is repeated 2^e times, by e = b − a further qubits in the
state |+⟩, on a ring of 2^e·M points. That multiplies the coefficient of the wave exp(iθj) by a number of the
known modulus sin(θ/2)/(2^e·sin(θ/2^{e+1})) ≥ 2/π, which the filter divides out.

That costs no amplitude for smooth data, and at most (π/2)² an axis if the shortest waves must pass undamped.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product
from math import pi

import numpy as np

from qpde._arrays import Array, Reals
from qpde.blocks.block import Block, Composite, Control, Step, on
from qpde.blocks.elementary import CX, H, Z, flip, holds, phase_if, ry, when
from qpde.encodings._filters._modes import Band, Line
from qpde.primitives._fourier import butterflies
from qpde.primitives._shifts import add_constant, increment
from qpde.primitives._synthesis import small_unitary, unitary_cx
from qpde.primitives._trigonometric import modulation

_WORTH_A_QUBIT = 40
"""The CX, for each bit of q, that a butterfly may take in place of one repetition and its qubit."""
_GREATEST_RADIX = 61
"""The gates of a greater stage would take seconds to find."""


def band_on(line: Line, bits: int, start: int, free: int) -> Band:
    """The band of an axis whose register begins at the qubit `start`. It takes more qubits from `free` up."""
    own = range(start, start + line.axis.qubits)
    mirror = range(free, free + line.ring - len(own))
    if line.odd_part == 1:
        return Band(line, bits, (*own, *mirror))
    width = line.odd_part.bit_length()
    missing = max(bits - (line.ring - width), 0)
    for orders in ((line.odd_part,), _factors(line.odd_part) if bits == line.ring else ()):
        cx = sum(unitary_cx(order.bit_length()) for order in orders)
        if orders and max(orders) <= _GREATEST_RADIX and cx <= _WORTH_A_QUBIT * width * missing:
            spare = range(mirror.stop, mirror.stop + _butterfly(orders).width - width)
            return DividedBand(line, bits, (*own, *mirror), tuple(spare), orders)
    return DividedBand(line, bits, (*range(mirror.stop, mirror.stop + missing), *own, *mirror))


@dataclass(frozen=True)
class DividedBand(Band):
    """A band on a ring whose size is no power of two. Its lowest `wires` may count repetitions."""

    orders: tuple[int, ...] = ()
    """Without repetitions, the orders of the stages of its butterfly."""

    @property
    def repeats(self) -> int:
        """The number e of qubits that count repetitions."""
        return len(self.wires) - self.line.ring

    @property
    def foldable(self) -> bool:
        return self.line.rising

    @property
    def lossy(self) -> bool:
        return self.repeats > 0

    def compensation(self, k: Array) -> Reals:
        """The wavenumbers k and k ± M are one mode, which counts at |θ| < π, and half at either of ±π."""
        if not self.lossy:
            return super().compensation(k)
        turns = (k + self.line.offset) / self.line.period
        share = np.heaviside(0.5 - abs(turns), 0.5)
        turns = np.clip(turns, -0.5, 0.5)
        return np.asarray(share * (np.sinc(turns / 2**self.repeats) / np.sinc(turns)) ** 2)

    def transform(self, reach: int, on_edges: Sequence[Control] | None = None) -> list[Step]:
        """A twiddle is up to twice as large as on a ring of 2ⁿ points, so it reaches one qubit further."""
        line, wires, odd = self.line, self.wires, self.line.odd_part
        digits = min(self.bits, len(wires) - odd.bit_length())
        remainder, quotient = wires[: len(wires) - digits], wires[len(wires) - digits :]
        size, edge = line.period << self.repeats, 1 << self.bits - 1
        centre = min(edge, line.period // 2) if digits < self.bits else edge

        steps = [on(H, qubit) for qubit in wires[: self.repeats]]
        steps += [] if line.axis.periodic else self._mirrored(on_edges)
        steps.append(on(_division(len(wires), odd, digits, not line.axis.periodic), wires))
        frequency = centre - line.offset
        steps.append(on(modulation(digits, frequency), quotient))
        steps.append(on(modulation(len(remainder), math.ldexp(frequency, len(remainder)) / size), remainder))
        steps.append(on(butterflies(digits, digits, reach, -1), quotient))
        for i, digit in enumerate(reversed(quotient)):
            for place in range(max(len(wires) - 2 - i - reach, 0), len(remainder)):
                steps.append(phase_if(-2 * pi * 2 ** (i + place) / size, [(remainder[place], 1), (digit, 1)]))
        if digits == self.bits:
            return [*steps, on(_uniform(size >> digits).inverse(), remainder)]
        steps.append(on(_butterfly(self.orders), remainder, self.spare))
        return [*steps, on(add_constant(self.bits, edge - centre), self.index)]

    def _mirrored(self, on_edges: Sequence[Control] | None) -> list[Step]:
        """The extension to 2N points. The image N + r of a node or an edge is held as a 1 above N − 1 − r."""
        axis = self.line.axis
        *register, top = self.wires[self.repeats :]
        steps = [on(H, top)]
        if axis.low == "neumann":
            steps.append(when(holds(register, 0), H, top))
            if on_edges is not None:
                steps.append(when([*on_edges, *holds(register, 0)], H, top))
        if axis.high == "neumann":
            steps.append(when(holds(register, axis.cells), ry(pi / 2), top))
        else:
            steps.append(on(Z, top))
        steps.append(when([(top, 1)], increment(len(register)).inverse(), register))
        if on_edges is not None:
            steps += [when(on_edges, Z, top), when([*on_edges, (top, 1)], increment(len(register)), register)]
        low = register[: len(register) - self.line.odd_part.bit_length()]
        return steps + [flip(qubit, [(top, 1)]) for qubit in low]


@cache
def _division(width: int, odd: int, digits: int, mirrored: bool) -> Block:
    """Long division of a position below odd·2^n, in place. The top `digits` qubits take the quotient.

    It does not restore: after a subtraction that fails, the complement of the bits is the reflection
    odd − 1 − r of the running remainder r, and the division goes on with that. If the input is `mirrored`,
    its top qubit is the first digit already, and the remainder is reflected where that is 1.
    """
    size, steps = odd.bit_length(), list[Step]()
    reflected: Control | None = (width - 1, 1) if mirrored else None
    for digit in range(width - 1 - mirrored, width - 1 - digits, -1):
        running = range(digit - size, digit)
        steps += [flip(running[0], [reflected])] if reflected else []
        steps.append(on(add_constant(size + 1, (1 << size) - odd), running, digit))
        steps += [flip(qubit, [(digit, 0)]) for qubit in running]
        steps += [flip(digit, [reflected])] if reflected else []
        reflected = (digit, 0)
    if reflected:
        running = range(width - digits - size, width - digits)
        steps += [flip(qubit, [reflected]) for qubit in running]
        steps.append(when([reflected], add_constant(size, odd), running))
    return Composite("division", width, steps)


@cache
def _uniform(count: int) -> Block:
    """The preparation of the uniform state on 0 … count − 1, in O(log count) gates.

    Each 1 among the bits of `count` stands for the numbers that agree with it above that bit and have a 0
    there. A chain of rotations picks one of these sets, and Hadamard gates fill the bits below.
    """
    ones = [bit for bit in range(count.bit_length()) if count >> bit & 1]
    steps = [on(H, qubit) for qubit in range(ones[0])]
    above: list[Control] = []
    for bit in reversed(ones[1:]):
        share = (1 << bit) / (count % (2 << bit))
        steps.append(when(above, ry(2 * math.acos(math.sqrt(share))), bit))
        above = [(bit, 1)]
    for low, high in pairwise(ones):
        steps += [when([(high, 0)], H, qubit) for qubit in range(low, high)]
    return Composite("uniform", count.bit_length(), steps)


def _factors(odd: int) -> tuple[int, ...]:
    """The primes of an odd number up to `_GREATEST_RADIX`, and last what is left of it."""
    for prime in range(3, min(odd, _GREATEST_RADIX + 1), 2):
        if odd % prime == 0:
            return (prime, *_factors(odd // prime))
    return (odd,)


@cache
def _butterfly(orders: tuple[int, ...]) -> Block:
    """The transform whose order is the product of some, which leaves the bits of its result reversed.

    For the order p·r, write the position as a·p + b and the wavenumber as c·r + d. Then a transform of order
    r turns a into d, the phases exp(−2πi·bd/pr) follow, and one of order p turns b into c. The two digits may
    take one qubit more than their number does. Those qubits lie above the register, and end in zero.
    """
    first, *others = orders
    order, low = math.prod(orders), first.bit_length()
    if not others:
        matrix = np.eye(1 << low, dtype=complex)
        matrix[:order, :order] = np.fft.fft(np.eye(order), norm="ortho")
        return small_unitary(matrix[np.arange(1 << low).reshape([2] * low).T.ravel()])
    inner, rest = _butterfly(tuple(others)), order // first
    b, a = range(low), range(low, low + rest.bit_length())
    d, digits = a[::-1], range(a.stop)
    steps = [on(_division(len(digits), first, len(a), False), digits)]
    steps.append(on(inner, range(low, low + inner.width)))
    for (i, one), (k, other) in product(enumerate(b), enumerate(d)):
        steps.append(phase_if(-2 * pi * 2 ** (i + k) / order, [(one, 1), (other, 1)]))
    steps.append(on(_butterfly((first,)), b))
    steps.append(on(_division(len(digits), rest, low, False).inverse(), digits[::-1]))
    if len(digits) > order.bit_length():  # the highest bit of the result is zero, and lies in qubit 0
        steps += [on(CX, pair) for gap, bit in pairwise(digits) for pair in ((bit, gap), (gap, bit))]
    return Composite("mixed radix", low + inner.width, steps)
