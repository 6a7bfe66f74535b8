import numpy as np
import pytest

import qpde
from qpde.discretize.build import discretize
from qpde.encodings import _graded
from qpde.encodings._operators import _staggered
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor


def test_the_shells_give_a_power_of_the_node_number():
    samples = Samples.product([Factor((0,), lambda j: (1 + 1 / (j + 0.5)) ** 0.5)], Box((range(500),), (9,)))
    found = qpde.encodings.simulate(_graded.graded(samples, 1e-4) @ qpde.encodings.vector(np.ones(500)))
    assert found.ravel() == pytest.approx(np.sqrt(1 + 1 / (np.arange(500) + 0.5)), abs=1e-4)


def test_the_shells_give_the_differences_along_a_radius(monkeypatch):
    for module in (_graded, _staggered):
        monkeypatch.setattr(module, "TABLE_QUBITS", 1)
    grid = qpde.Grid([4], coordinates="cylindrical")
    operator = discretize(qpde.Maxwell(grid, initial_electric=[0, 1, 0], time=1)).operator
    found = qpde.encodings.simulate(_staggered.staggered(operator, -1j, np.zeros(2), 1e-9))
    assert found == pytest.approx(-1j * operator.differences().toarray(), abs=1e-7)
