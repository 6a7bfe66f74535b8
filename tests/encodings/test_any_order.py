import numpy as np
import pytest
from checks import assert_counts_match, sparsely
from scipy import linalg

import qpde
from qpde.discretize.grids.axis import Axis
from qpde.encodings import simulate
from qpde.encodings._filters._bandwidth import PowerSpectrum
from qpde.encodings._filters._filter import diagonal_filter
from qpde.encodings._filters._modes import Line, Spectrum
from qpde.encodings._filters._response import Response

ENDS = [
    ("periodic", "periodic"),
    ("dirichlet", "dirichlet"),
    ("neumann", "neumann"),
    ("dirichlet", "neumann"),
    ("neumann", "dirichlet"),
]


def filtered(axis, response, tolerance, form):
    """The filter, a seeded vector, and the axis' second difference."""
    terms = [(response, PowerSpectrum(1.0, (None,)))]
    made = diagonal_filter(Spectrum((Line(axis, axis.symbol),)), terms, tolerance, form)
    vector = np.random.default_rng(0).normal(size=len(axis.nodes))
    return made, vector / linalg.norm(vector), (axis.difference().T @ axis.difference()).toarray()


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize(
    ("cells", "form"), [(3, "table"), (12, "table"), (33, "table"), (37, "table"), (72, "window")]
)
def test_a_filter_is_its_function_of_the_second_difference(cells, form, ends):
    time = 0.3 / cells**2 if form == "table" else 0.02
    axis, response = Axis(cells, 1.0, 0.0, *ends), Response(lambda x: np.exp(-time * x))
    made, vector, matrix = filtered(axis, response, 1e-7, form)
    found = simulate(made.encoding @ vector).ravel() * made.peaks[0]
    np.testing.assert_allclose(found, linalg.expm(-time * matrix) @ vector, atol=1e-7)
    assert made.peaks[0] <= 1 + 1e-12


@pytest.mark.parametrize("cells", [45, 125])
def test_a_product_of_small_primes_has_a_unitary_transform(cells):
    axis, response = Axis(cells, 1.0, 0.0, *ENDS[0]), Response(phase=lambda x: x / 999)
    made, vector, matrix = filtered(axis, response, 1e-7, "table")
    found = simulate(made.encoding @ vector).ravel()
    np.testing.assert_allclose(found, linalg.expm(1j * matrix / 999) @ vector, atol=1e-7)
    assert made.encoding.ancillas <= 3
    assert_counts_match(made.encoding.block)


def test_a_unitary_filter_is_amplified_to_certainty():
    made, vector, matrix = filtered(
        Axis(37, 1.0, 0.0, *ENDS[0]), Response(phase=lambda x: x / 99), 1e-7, "auto"
    )
    assert made.peaks == (1.0,)
    found = simulate(made.encoding @ vector).ravel()
    np.testing.assert_allclose(found, linalg.expm(1j * matrix / 99) @ vector, atol=1e-7)
    assert_counts_match(made.encoding.block)


def test_arithmetic_makes_up_for_the_repetitions():
    axis, response = Axis(37, 1.0, 0.0, *ENDS[0]), Response(lambda x: 1 / (1 + x / 4000))
    made, vector, matrix = filtered(axis, response, 1e-2, "arithmetic")
    exact = linalg.solve(np.eye(37) + matrix / 4000, vector)
    assert linalg.norm(sparsely(made.encoding @ vector) * made.peaks[0] - exact) <= made.error <= 1e-2


@pytest.mark.parametrize("cells", [5, 33, 37])
@pytest.mark.parametrize("sides", [{"left": "neumann"}, {"right": "neumann"}])
def test_the_energy_of_a_wave(cells, sides):
    keys = {"initial": "x*(1 - x)", "initial_velocity": "x", "time": 0.3, "boundary": sides}
    program = qpde.compile(qpde.Wave(qpde.Grid([cells]), output="energy", **keys), "spectral")
    assert qpde.run(program).errors["algorithm"] <= program.cost().error_bound + 1e-12 <= 1e-3


@pytest.mark.parametrize(("cells", "cx", "qubits"), [([100], 750, 12), ([30, 20], 1200, 14)])
def test_everyday_grids_are_cheap_and_narrow(cells, cx, qubits):
    program = qpde.compile(qpde.Poisson(qpde.Grid(cells), source=1))
    assert program.method == "spectral"
    assert program.cost().cx <= cx
    assert program.encoding.block.width <= qubits
    assert qpde.run(program).errors["algorithm"] <= 1e-3
    assert_counts_match(program.encoding.block)


def test_a_huge_prime_costs_a_few_thousand_gates():
    prime = qpde.compile(qpde.Poisson(qpde.Grid([10**9 + 7]), source=1), "spectral")
    assert prime.cost().details["modes"] <= 31
    assert prime.cost().cost_bound <= 7000
