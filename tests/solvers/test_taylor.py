import numpy as np
import pytest
from checks import assert_counts_match
from scipy.linalg import block_diag, expm

import qpde
from qpde import InputError
from qpde.blocks import stages
from qpde.blocks.narrow import narrow_state
from qpde.blocks.simulation import statevector
from qpde.encodings import identity, linear_ode, propagator, simulate, toeplitz, verify
from qpde.solvers.flows.powers import power_series


@pytest.mark.parametrize("basis", ["aer", "cx"])
@pytest.mark.parametrize("powers", [range(1), range(2), range(5), range(6), range(2, 5), range(3, 4)])
def test_powers_of_a_matrix_that_is_not_normal_and_leaks(powers, basis):
    matrix = toeplitz({-1: 1.0, 1: 0.4j}, 3)
    series = np.random.default_rng(0).uniform(-1, 1, (2, len(powers))) / len(powers)
    encoded = power_series(matrix, powers, [row.copy for row in series])
    z = (np.eye(3, k=-1) + 0.4j * np.eye(3, k=1)) / matrix.alpha
    blocks = (
        sum(c * np.linalg.matrix_power(z, k) for c, k in zip(row, powers, strict=True)) for row in series
    )
    expected = block_diag(*blocks)
    np.testing.assert_allclose(encoded.matrix(), expected, atol=1e-12)
    assert verify(encoded, basis, encoded.block.width + 2) < 1e-10
    assert encoded.counts().queries == powers[-1]
    assert_counts_match(encoded.block)


def test_upwinding_takes_one_query_a_cell_at_full_amplitude():
    upwind = toeplitz({-1: 1}, 4, periodic=True) - identity(4)
    solution = linear_ode(upwind, [1, 0, 0, 0], 40.0, method="taylor", tolerance=1e-4)
    exact = expm(40 * (np.roll(np.eye(4), 1, axis=0) - np.eye(4)))[:, 0]
    assert np.linalg.norm(simulate(solution) - exact) <= 1e-4
    assert solution.alpha < 1.01
    assert solution.counts().queries < 40 + 5 * 40**0.5


def test_a_series_that_cancels_too_much_is_refused_and_auto_takes_another():
    rotation = 40 * np.array([[0, 1], [-1, 0]])
    with pytest.raises(
        InputError, match=r"method: taylor does not apply, as the terms of its series sum to e\^40"
    ):
        propagator(rotation, 1.0, method="taylor")
    assert propagator(rotation, 1.0).alpha < 1.1


@pytest.mark.parametrize("powers", [range(6), range(2, 5), range(4, 5)])
def test_a_simulation_leaves_the_counter_out(powers, monkeypatch):
    monkeypatch.setattr(stages, "_NARROW", 0)
    matrix = toeplitz({-1: 1.0, 1: 0.4j}, 3)
    series = np.random.default_rng(0).uniform(-1, 1, len(powers)) / len(powers)
    block = (power_series(matrix, powers, [series.copy]) @ [1, 2, 3]).block
    np.testing.assert_allclose(narrow_state(block, 2), statevector(block.circuit("aer"))[:4], atol=1e-12)
    assert stages.narrow_width(block, 2) <= matrix.block.width + 1


def test_an_outflow_does_not_spoil_the_normalization():
    sides = {"left": {"dirichlet": 1}, "right": "neumann"}
    program = qpde.compile(
        qpde.Heat(qpde.Grid([100]), boundary=sides, diffusion=0.01, velocity=[1], time=0.3)
    )
    assert program.method == "taylor"
    assert qpde.run(program).errors["algorithm"] < 1e-3


def test_more_powers_than_a_machine_integer_holds_are_counted():
    sides = {"left": {"neumann": "t < 0.01"}, "right": "neumann"}
    report = qpde.compile(qpde.Heat(qpde.Grid([2**40]), boundary=sides, time=0.1), "taylor").cost()
    assert report.queries > 0.1 * 2**80
