import numpy as np
import pytest

from qpde import LimitError
from qpde.solvers.unitary.sparse_walsh import sparse_walsh
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor


def at(series, state):
    bits = sum((state >> qubit & 1) << place for place, qubit in enumerate(series.qubits))
    return series.coefficients @ (-1.0) ** np.bitwise_count(series.masks & bits)


@pytest.mark.parametrize(
    ("bits", "axes", "tolerance"), [(5, (0, 2), 1e-9), (30, (1,), 1e-4), (30, (0, 1, 2), 1e-8)]
)
def test_the_series_is_the_function_on_any_grid(bits, axes, tolerance):
    def function(*nodes):
        return (sum((r + 1) * j for r, j in enumerate(nodes)) / 2**bits - 0.3) ** 2

    box = Box((range(1, 2**bits),) * 3, (bits,) * 3)
    found, error = sparse_walsh(Samples.product([Factor(axes, function)], box), tolerance)
    assert error <= tolerance
    for point in np.random.default_rng(1).integers(1, 2**bits, (20, 3)).tolist():
        state = sum(j << bits * r for r, j in enumerate(point))
        expected = function(*(point[r] for r in axes))
        assert sum(at(series, state) for series in found) == pytest.approx(expected, abs=1.5 * tolerance)


def test_a_grid_that_does_not_fill_its_register_takes_no_more_terms():
    def terms(cells, function):
        values = Samples.product([Factor((0,), function)], Box((range(1, cells),), (20,)))
        (series,), _ = sparse_walsh(values, 1e-4)
        for j in (1, 12345, cells - 1):
            assert at(series, j) == pytest.approx(function(np.array(j)), abs=1.5e-4)
        return len(series.masks)

    assert terms(700_000, lambda j: (j / 2**20) ** 2) <= terms(2**20, lambda j: (j / 2**20) ** 2)


def test_noise_is_refused():
    box = Box((range(2**16),), (16,))
    with pytest.raises(LimitError, match="Walsh terms"):
        sparse_walsh(Samples.of(np.random.default_rng(0).normal(size=2**16), box), 1e-3)
