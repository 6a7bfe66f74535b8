"""States from densities, against the closed forms of their integrals."""

import numpy as np
import pytest
from scipy.special import erf

import qpde
from qpde.encodings import distribution, simulate
from qpde.polynomials._pieces import fit, register_size
from qpde.primitives._arithmetic import Evaluation
from tests.reversible import outputs

BELL = "exp(-(x - 0.4)^2/0.02)"
CUMULATIVE = {
    BELL: lambda x: erf((x - 0.4) / 0.02**0.5),
    "where(x < 0.3, 1, 0)": lambda x: np.minimum(x, 0.3),
    "1 + x": lambda x: x + x**2 / 2,
}


def roots(density, qubits, between=(0, 1)):
    integrals = np.diff(CUMULATIVE[density](np.linspace(*between, 2**qubits + 1)))
    return np.sqrt(integrals / integrals.sum())


@pytest.mark.parametrize(
    ("density", "qubits", "tolerance", "angles"),
    [
        (BELL, 10, 1e-3, "auto"),
        (BELL, 14, 0.05, "auto"),
        (BELL, 4, 0.05, "arithmetic"),
        ("where(x < 0.3, 1, 0)", 9, 1e-4, "auto"),
        ("1 + x", 3, 0.02, "arithmetic"),
    ],
)
def test_the_state_is_within_its_bound(density, qubits, tolerance, angles):
    state = distribution(density, qubits, tolerance, angles=angles)
    assert np.linalg.norm(simulate(state) - roots(density, qubits)) <= state.error <= tolerance
    assert state.counts().cx == state.circuit().count_ops().get("cx", 0)
    assert bool(state.ancillas) == (angles == "arithmetic")


def test_another_interval():
    state = distribution("1 + x", 5, between=(-1, 3))
    assert np.linalg.norm(simulate(state) - roots("1 + x", 5, (-1, 3))) <= state.error


@pytest.mark.parametrize("angles", ["auto", "arithmetic"])
def test_the_gates_stop_growing(angles):
    few, many = (distribution(BELL, qubits, angles=angles) for qubits in (30, 60))
    assert few.counts().cx == many.counts().cx == many.circuit().count_ops()["cx"] < 50_000


def test_the_gates_evaluate_the_polynomials_on_which_the_bound_rests():
    pieces = fit([lambda b: np.sin(b % 4096 / 900)], 12, 1e-4)
    size = register_size(pieces.magnitude, pieces.fraction)
    block = Evaluation(pieces, 12, pieces.fraction, size)
    weights = 2.0 ** np.arange(size) * np.where(np.arange(size) == size - 1, -1, 1)
    found = weights @ outputs(block, np.arange(4096))[block.result] / 2**pieces.fraction
    assert pieces.degree > 0
    assert abs(found - pieces.table()).max() <= 1e-4 / 2


@pytest.mark.parametrize(
    ("density", "words"),
    [
        ("x - 0.5", "negative"),
        ("0", "zero"),
        ("1/sqrt(x)", "bound the density"),
        (np.exp, "formula"),
        ("y", "1D"),
    ],
)
def test_refusals(density, words):
    with pytest.raises(qpde.InputError, match=words):
        distribution(density, 4)
