"""Walsh series: real functions of a register as sums of parities (Welch et al., arXiv 1306.3991)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qpde._arrays import Array, Indices, Reals

_ROUNDING = 1e-15


def walsh_transform(values: Reals) -> Reals:
    """The Walsh–Hadamard transform Σ_m (−1)^popcount(m & j)·values[m] along axis 0, in O(N log N)."""
    result, spare, half = np.array(values, dtype=float), np.empty(np.shape(values)), len(values) // 2
    for _ in range(len(result).bit_length() - 1):  # transform the lowest bit, and move it to the top
        np.add(result[0::2], result[1::2], out=spare[:half])
        np.subtract(result[0::2], result[1::2], out=spare[half:])
        result, spare = spare, result
    return result


@dataclass(eq=False)
class Walsh:
    """The series f(j) = Σ_k coefficients[k]·(−1)^popcount(masks[k] & j), with bit i of j on `qubits[i]`.

    The masks are distinct, and there are at most 62 qubits.
    """

    qubits: tuple[int, ...]
    masks: Indices
    coefficients: Reals

    @staticmethod
    def of(values: Reals, qubits: Sequence[int] | None = None) -> Walsh:
        """The series of a table of 2ⁿ values, without the terms that vanish up to rounding."""
        register = range(len(values).bit_length() - 1) if qubits is None else qubits
        return Walsh.of_spectrum(walsh_transform(values) / len(values), register)

    @staticmethod
    def of_spectrum(coefficients: Reals, qubits: Sequence[int]) -> Walsh:
        """The series with a coefficient for every mask, without those that vanish up to rounding."""
        sizes = abs(coefficients)
        (masks,) = (sizes > _ROUNDING * max(1.0, sizes[sizes.argmax()])).nonzero()
        return Walsh(tuple(qubits), masks, coefficients[masks])

    @staticmethod
    def fitting(values: Reals, matters: Array, qubits: Sequence[int]) -> Walsh:
        """A series on few of the qubits that agrees with `values` wherever the mask `matters` is true."""
        kept = list(qubits)
        for bit in reversed(range(len(kept))):
            pairs, cares = values.reshape(-1, 2, 1 << bit), matters.reshape(-1, 2, 1 << bit)
            differ = abs(pairs[:, 0] - pairs[:, 1]) > 10 * _ROUNDING
            if not np.count_nonzero(differ & cares[:, 0] & cares[:, 1]):
                values = np.where(cares[:, 0], pairs[:, 0], pairs[:, 1]).ravel()
                matters = np.logical_or(cares[:, 0], cares[:, 1]).ravel()
                del kept[bit]
        return Walsh.of(values, kept)

    @staticmethod
    def sum(terms: Sequence[Walsh]) -> Walsh:
        qubits = sorted({qubit for term in terms for qubit in term.qubits})
        masks, places = np.unique(np.concatenate([t.over(qubits).masks for t in terms]), return_inverse=True)
        coefficients = np.bincount(places, np.concatenate([term.coefficients for term in terms]))
        kept = abs(coefficients) > _ROUNDING
        return Walsh(tuple(qubits), masks[kept], coefficients[kept].astype(float))

    def __mul__(self, factor: float) -> Walsh:
        return Walsh(self.qubits, self.masks, factor * self.coefficients)

    def support(self) -> list[int]:
        """The qubits on which the function depends."""
        used = int(np.bitwise_or.reduce(self.masks))
        return [qubit for bit, qubit in enumerate(self.qubits) if used >> bit & 1]

    def over(self, qubits: Sequence[int]) -> Walsh:
        """The same function with its masks written for other qubits, which include its support."""
        masks = np.zeros_like(self.masks)
        for bit, qubit in enumerate(self.qubits):
            if qubit in qubits:
                masks |= (self.masks >> bit & 1) << qubits.index(qubit)
        return Walsh(tuple(qubits), masks, self.coefficients)

    def where(self, qubit: int, bit: int) -> Walsh:
        """The function where a further qubit holds `bit`, and zero elsewhere."""
        masks = np.concatenate([self.masks, self.masks | 1 << len(self.qubits)])
        coefficients = np.concatenate([self.coefficients, (1 - 2 * bit) * self.coefficients]) / 2
        return Walsh((*self.qubits, qubit), masks, coefficients)

    def table(self) -> Reals:
        """The values for each content of `qubits`."""
        spectrum = np.zeros(1 << len(self.qubits))
        spectrum[self.masks] = self.coefficients
        return walsh_transform(spectrum)
