"""N = M̃^-½ for a consistent mass matrix, by QSVT on the factor E of I − M̃ = E†E (Li, §3.5)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qpde._memo import memoized
from qpde.discretize.meshes.mass import ConsistentMass
from qpde.encodings._encoding import Encoding, narrow_product
from qpde.encodings._qsvt import qsvt
from qpde.encodings._sparse import sparse_access
from qpde.polynomials import Polynomial, approximate
from qpde.tensors.samples import Samples

_NOTE = "The consistent mass matrix enters through a polynomial for its inverse square root, in every query."


def inverse_root(mass: ConsistentMass, tolerance: float) -> Encoding:
    """N to an absolute tolerance, which is also a relative one since N ≥ I."""
    defect = _defect(mass)
    polynomial = _inverse_root(defect.alpha**2, mass.lowest, max(tolerance, 1e-12))
    root = qsvt(defect, polynomial)._approximating(
        lambda: mass.inverse_root(np.eye(len(mass.lumped))), polynomial.error
    )
    return replace(root, _notes=(_NOTE,))


def normalized(
    mass: ConsistentMass, assembled: Samples, tolerance: float, load: Callable[[Samples, float], Encoding]
) -> Encoding:
    """N times an assembled vector, to an absolute tolerance."""
    root = inverse_root(mass, tolerance / (2 * assembled.norm()))
    vector = load(assembled, tolerance / (2 * (mass.lowest**-0.5 + root.error)))
    error = root.error * assembled.norm() + (mass.lowest**-0.5 + root.error) * vector.error
    return replace(narrow_product(root, vector), error=error)._in_stage("loading")


@memoized
def _defect(mass: ConsistentMass) -> Encoding:
    return sparse_access(mass.defect())


@lru_cache(maxsize=16)
def _inverse_root(square: float, lowest: float, tolerance: float) -> Polynomial:
    """(1 − square·x²)^-½ wherever the bracket is at least `lowest`.

    In s² = 1 − x² the rest of the interval is a gap around 0, and T_2k(x) = (−1)^k·T_2k(s).
    """
    gap = math.sqrt(max(1 - (1 - lowest) / square, 0.0))
    fitted = approximate(lambda s: (1 - square + square * s**2) ** -0.5, tolerance, parity=0, gap=gap)
    series = fitted.scale * fitted.coefficients * (-1) ** (np.arange(fitted.degree + 1) // 2)
    return replace(Polynomial.from_chebyshev(series), error=fitted.error)
