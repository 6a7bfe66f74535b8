"""The nonlinear Fourier transform on SU(2) and its fast inverse (Ni, Sarkar, Ying and Lin, arXiv 2505.12615).

The transform of a complex sequence γ_0 … γ_d is the pair (a, b) in

    ∏_k (1 + |γ_k|²)^-½ [[1, γ_k z^k], [−conj(γ_k) z^-k, 1]] = [[a, b], [−b*, a*]],

with k rising from left to right and a*(z) = conj(a(1/conj z)). Both a* and b are polynomials of
degree d; here a pair is the array of their coefficients, lowest power first, in the order (a*, b).
"""

import math
from typing import Any

import numpy as np
from scipy import fft
from scipy.linalg.lapack import zrot

from qpde._arrays import Array
from qpde._errors import InputError

_BLOCK = 256
"""Layers that are stripped one by one, below which the recursion's FFTs do not pay."""
_LEAST_SAMPLES, _SAMPLES = 1 << 12, 1 << 24
"""Fewer samples of the circle seldom suffice, and save less than a further round takes."""
_RESIDUAL = 5e-14


def complete(b: Array) -> Array:
    """Weiss's completion of b: the a* with |a|² + |b|² = 1 on the circle, no zero in the disk, a*(0) > 0.

    log a* is the analytic function with real part ½·log(1 − |b|²). The samples of the circle are
    refined until the identity holds to rounding.
    """
    size, last = max(16 * len(b), _LEAST_SAMPLES), math.inf
    while True:
        size = fft.next_fast_len(min(size, _SAMPLES), real=True)
        a = _outer_function(b, size)
        squares = np.abs(fft.fft([a, b], fft.next_fast_len(2 * len(b)))) ** 2
        residual = float(np.abs(squares.sum(axis=0) - 1).max())
        if residual < _RESIDUAL or last / 2 < residual < 1e-11 or (size == _SAMPLES and residual < 1e-10):
            return a
        if size == _SAMPLES:
            raise InputError("polynomial: its modulus comes too close to 1 to find phases; scale it down")
        # The residual falls exponentially with the number of samples.
        size = int(size * min(max(1.1 * math.log(_RESIDUAL) / math.log(min(residual, 0.5)), 1.5), 8))
        last = residual


def _outer_function(b: Array, size: int) -> Array:
    transforms: tuple[Any, Any] = (fft.fft, fft.ifft) if np.iscomplexobj(b) else (fft.rfft, fft.irfft)
    forward, backward = transforms
    square = np.abs(forward(b, size)) ** 2
    if not square.max() < 1:
        raise InputError(f"polynomial: its modulus reaches {square.max() ** 0.5:.6g}; scale it below 1")
    logarithm = backward(np.log1p(-square), size)[: size // 2]
    logarithm[0] /= 2
    a: Array = backward(np.exp(forward(logarithm, size)), size)[: len(b)].copy()
    return a


def transform(gamma: Array) -> Array:
    """The pair (a*, b) of a sequence, by a tree of products in O(d log² d)."""
    if len(gamma) <= _BLOCK:
        return _by_layers(gamma)
    pairs: Array = np.zeros((2, 1 << (len(gamma) - 1).bit_length(), 1), gamma.dtype)
    pairs[0], pairs[1, : len(gamma), 0] = 1, gamma
    pairs /= np.hypot(1, abs(pairs[1]))
    while pairs.shape[1] > 1:
        pairs = _join(pairs[:, 0::2], pairs[:, 1::2])
    return pairs[:, 0, : len(gamma)]


def inverse_transform(a: Array, b: Array) -> Array:
    """The sequence γ whose transform is (a*, b), in O(d log² d). Stable if a* has no zero in the disk."""
    return _strip(np.array([a, b], dtype=complex))[0]


def _by_layers(gamma: Array) -> Array:
    """The transform of a short sequence, by the rotations of `_strip_layers` on the column (0, 1)."""
    n = len(gamma)
    a, b = np.zeros((2, 2 * n + 1), dtype=complex)
    a[n] = 1
    for k, ratio in enumerate(gamma.tolist()):
        cosine = 1 / math.hypot(1, abs(ratio))
        zrot(b, a, cosine, -ratio * cosine, n + 1, k, 1, 0, 1, True, True)
    return np.array([a[n:0:-1].conj(), -b[n : 2 * n]])


def _join(left: Array, right: Array) -> Array:
    """The transform of two sequences, one after the other, from the transform of each."""
    m, n = left.shape[-1], left.shape[-1] + right.shape[-1]
    both = np.zeros((4, *left.shape[1:-1], fft.next_fast_len(n)), dtype=complex)
    both[:2, ..., :m], both[2, ..., : n - m], both[3, ..., m:n] = left, right[0], right[1]
    a1, b1, a2, b2 = fft.fft(both, overwrite_x=True)
    joined: Array = fft.ifft([a1 * a2 - b1.conj() * b2, a1.conj() * b2 + b1 * a2])[..., :n]
    return joined


def _strip(pair: Array) -> tuple[Array, Array]:
    """The first n terms of γ, which the first n coefficients of the pair fix, and their own transform."""
    n = pair.shape[1]
    if n <= _BLOCK:
        return _strip_layers(pair)
    m, size = n // 2, fft.next_fast_len(n)
    head, left = _strip(pair[:, :m])
    (a, b), (a1, b1) = fft.fft(pair, size), fft.fft(left, size)
    rest_a, rest_b = fft.ifft([a1.conj() * a + b1.conj() * b, a1 * b - b1 * a])
    tail, right = _strip(np.array([rest_a[: n - m], rest_b[m:n]]))
    return np.concatenate([head, tail]), _join(left, right)


def _strip_layers(pair: Array) -> tuple[Array, Array]:
    """Do `_strip` by one plane rotation a layer: γ_k = b(0)/a*(0), rotate b(0) away, divide b by z.

    The column (0, 1) rides along behind the data, and the same rotations turn it into the transform.
    """
    n = pair.shape[1]
    a, b = np.zeros((2, 3 * n + 1), dtype=complex)
    a[:n], b[:n] = pair
    a[2 * n] = 1
    gamma = []
    for k in range(n):
        ratio = b.item(k) / a.item(0)
        cosine = 1 / math.hypot(1, abs(ratio))
        zrot(b, a, cosine, -ratio * cosine, 2 * n + 1, k, 1, 0, 1, True, True)  # in place, b from entry k
        gamma.append(ratio)
    return np.array(gamma), np.array([a[2 * n : n : -1].conj(), -b[2 * n : 3 * n]])
