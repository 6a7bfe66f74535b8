"""Polynomials of a matrix that ends in arithmetic, whose results stay between a query and its inverse."""

import numpy as np
import pytest
from checks import assert_counts_match

from qpde.blocks.block import around
from qpde.blocks.elementary import and_gate, ry, when
from qpde.encodings import encode, qsvt, verify
from qpde.encodings._calculated import Calculated
from qpde.encodings._encoding import Encoding
from qpde.encodings._space import interval
from qpde.polynomials import Polynomial


@pytest.mark.parametrize("series", [[0, 0.5, 0, -0.3], [0.1, 0, 0.4, 0, -0.3]])
def test_the_arithmetic_cancels_between_queries(series):
    tests = [and_gate((0, 1), (1, 1), 4), and_gate((4, 0), (2, 1), 5)]
    block = Calculated("comparator", 4, around(tests, [when([(5, 1)], ry(2.0), 3)]))
    values = np.where(np.isin(np.arange(8), [4, 5, 6]), np.cos(1.0), 1.0)
    diagonal = Encoding(block, 1.0, interval(8), interval(8), lambda: np.diag(values))
    matrix = diagonal @ encode(np.random.default_rng(0).normal(size=(8, 3)))
    result = qsvt(matrix, Polynomial.from_chebyshev(series))
    assert verify(result, "cx") < 1e-9
    assert verify(result + qsvt(matrix, Polynomial.from_chebyshev(series[:-2])), "cx") < 1e-9
    degree = len(series) - 1
    assert result.counts(1000).cx - result.counts().cx == 6 * (degree - degree % 2)
    assert result.counts().queries == degree
    assert_counts_match(result.block)
