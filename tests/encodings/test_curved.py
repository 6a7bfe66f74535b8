"""Data that jumps along curves: the arithmetic on Aer at a small size, and on grids that have no table."""

import numpy as np
import pytest
from checks import assert_counts_match
from qiskit import QuantumCircuit
from reversible import outputs

import qpde
from qpde._errors import LimitError
from qpde.backends.device import mps_amplitudes
from qpde.discretize.build import discretize
from qpde.discretize.grids import curved
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.polynomial_shape import PolynomialShape
from qpde.discretize.grids.sampling import on_nodes
from qpde.encodings._forms._curved import _projector
from qpde.encodings._loading import load, multiplication
from qpde.encodings._operators._elliptic import factor
from qpde.encodings._shape import edge_weights
from qpde.encodings._space import interval
from qpde.problems.data import Data

DISK = "(x - 0.43)^2 + (y - 0.6)^2 < 0.09"
N = 2**20


@pytest.fixture
def without_tables(monkeypatch):
    monkeypatch.setattr(curved, "CURVED_ENTRIES", 0)


def sampled(formula, *cells):
    return on_nodes(Data.of(formula, "data"), [Axis(n) for n in cells])


def applied(encoding, vector):
    """The encoded matrix times a vector, from Aer's matrix-product simulator."""
    gates = encoding.circuit()
    circuit = QuantumCircuit(gates.num_qubits)
    if encoding.columns.qubits:
        state = np.zeros(1 << encoding.columns.qubits)
        state[encoding.columns.indices()] = vector
        prepare = qpde.encodings.vector(state).circuit(max_qubits=encoding.columns.qubits)
        circuit.compose(prepare, range(prepare.num_qubits), inplace=True)
    circuit.compose(gates, inplace=True)
    amplitudes = mps_amplitudes(circuit, encoding.rows.indices(), method="matrix_product_state")
    return encoding.alpha * np.linalg.norm(vector) * amplitudes


def disk(x, y):
    return (x - 0.43) ** 2 + (y - 0.6) ** 2 < 0.09


def test_a_disk_multiplies_on_aer(without_tables):
    encoding = multiplication(sampled(f"where({DISK}, -10, 1 + x)", 4, 4), 0.0)
    y, x = np.mgrid[1:4, 1:4].reshape(2, -1) / 4
    vector = np.random.default_rng(0).normal(size=9)
    assert applied(encoding, vector) == pytest.approx(np.where(disk(x, y), -10, 1 + x) * vector, abs=1e-6)
    assert encoding.alpha == pytest.approx(10)
    assert_counts_match(encoding.block)
    assert_counts_match(encoding.block.controlled())


@pytest.mark.parametrize("outside", [0, 0.1, 1])
def test_a_half_plane_is_loaded_on_aer(without_tables, outside):
    encoding = load(sampled(f"where(x + 2*y < 1.6, 2j*x, {outside})", 4, 4), 1e-9)
    y, x = np.mgrid[1:4, 1:4].reshape(2, -1) / 4
    assert applied(encoding, [1]) == pytest.approx(np.where(x + 2 * y < 1.6, 2j * x, outside), abs=1e-6)
    assert_counts_match(encoding.block)


def test_the_factor_of_two_materials_on_aer(without_tables):
    problem = qpde.Poisson(qpde.Grid([4, 4]), source=1, diffusion="where(x + 2*y < 1.6, 9, 1)")
    gradient = factor(discretize(problem).operator, 1e-9, 1.0).gradient
    u = np.pad(np.random.default_rng(0).normal(size=(3, 3)), 1)
    x, y = np.mgrid[:5, :5] / 4
    root = np.where(x + 2 * y < 1.6, 3, 1)
    fluxes = [(root[:-1] * np.diff(u, axis=0))[:, 1:-1], (root[:, :-1] * np.diff(u, axis=1))[1:-1]]
    expected = 4 * np.concatenate([flux.ravel(order="F") for flux in fluxes])
    assert applied(gradient, u[1:-1, 1:-1].ravel(order="F")) == pytest.approx(expected, abs=1e-6)


def test_the_weights_of_a_wall_on_aer(monkeypatch):
    monkeypatch.setattr("qpde.discretize.grids.polynomial_shape._ROUNDING", 1 / 4)
    shape = PolynomialShape.of((Axis(4),), Data.of("x < 0.625", "grid.inside"))
    encoding = edge_weights(shape, 0, interval(8), 1 / 4)
    cut = np.eye(8)[2]  # the wall halves the edge from node 2, and three of the four σ lie below √½
    assert applied(encoding, cut) == pytest.approx(2 * 3 / 4 * cut, abs=1e-6)
    assert_counts_match(encoding.block)


LEVELS = {
    "hypot(x - 0.31, y - 0.6) < 0.25": lambda x, y: 0.25 - np.hypot(x - 0.31, y - 0.6),
    "x^2 + 1.3*x*y + 2*(y - 0.2)^2 >= 0.7": lambda x, y: x**2 + 1.3 * x * y + 2 * (y - 0.2) ** 2 - 0.7,
    "y > 0.3 + 0.37*x": lambda x, y: y - 0.3 - 0.37 * x,
    "abs(x - 0.5) + abs(y - 0.4) <= 0.3": lambda x, y: 0.3 - abs(x - 0.5) - abs(y - 0.4),
    "(x - 0.5)^4 + (y - 0.5)^4 < 0.02": lambda x, y: 0.02 - (x - 0.5) ** 4 - (y - 0.5) ** 4,
    "y < 0.5 + 0.1*sin(2*pi*x)": lambda x, y: 0.5 + 0.1 * np.sin(2 * np.pi * x) - y,
    "x*y > exp(-x)/3": lambda x, y: x * y - np.exp(-x) / 3,
}


@pytest.mark.parametrize("condition", LEVELS)
def test_gates_and_samples_take_the_same_side_within_a_fraction_of_a_spacing(condition):
    samples, level = sampled(condition, 4096, 3000), LEVELS[condition]
    i, j = np.arange(1, 4096, 17), np.arange(2, 2998)
    line, last = np.nonzero(np.diff(level(i[:, None] / 4096, j / 3000) > 0))
    i, j = np.repeat(i[line], 4), (j[last, None] + np.arange(-1, 3)).ravel()
    inside = [region.signs for region, piece in samples.pieces() if piece.constant]
    bits = outputs(_projector(samples, inside).block, i + (j << 12))
    assert (1 - bits[24] == samples(i, j)).all()
    assert not bits[25:].any()
    sides = [level((i + a) / 4096, (j + b) / 3000) > 0 for a in (-0.25, 0.25) for b in (-0.25, 0.25)]
    clear = np.all(sides, axis=0) | ~np.any(sides, axis=0)
    assert clear.mean() > 0.6
    assert (samples(i, j) == sides[0])[clear].all()


@pytest.mark.parametrize("radius", [0.3, 1e-4])
def test_a_disk_of_any_size_has_its_norm_and_bounds(radius):
    samples = sampled(f"where((x - 0.4)^2 + (y - 0.55)^2 < {radius}^2, 3, 0)", N, N)
    norm = 3 * np.sqrt(np.pi) * radius * N
    assert samples.bounds() == (0, 3)
    assert samples.norm() == pytest.approx(norm, rel=3e-3)
    assert norm <= load(samples, 1e-4 * norm).alpha <= 1.2 * norm
    counts = multiplication(samples, 0.0).counts()
    assert counts.cx < 30_000
    assert counts.qubits < 270


def test_a_ball_and_its_slice():
    samples = sampled("(1 + z) * (x^2 + (y - 0.5)^2 + (z - 0.5)^2 < 0.16)", N, N, N)
    assert samples.sum() / N**3 == pytest.approx(1.5 * 2 / 3 * np.pi * 0.4**3, rel=5e-3)
    face = samples.at(0, 1)
    assert face.sum() / N**3 == pytest.approx(1.5 * np.pi * 0.16, rel=5e-3)
    assert multiplication(face, 1e-3).alpha < 2.05


def test_inclusions_that_are_apart_do_not_add_up_and_share_their_qubits():
    disks = [f"9*((x - {0.1 + 0.16 * k})^2 + (y - {0.2 + 0.1 * k})^2 < 0.005)" for k in range(6)]
    samples = sampled("1 + " + " + ".join(disks), N, N)
    assert samples.bounds() == (1, 10)
    assert samples.sum() / N**2 == pytest.approx(1 + 6 * 9 * np.pi * 0.005, rel=3e-3)
    encoding = multiplication(samples.sqrt(), 0.0)
    assert encoding.alpha == pytest.approx(np.sqrt(10))
    assert encoding.counts().qubits < 260


def test_a_thin_layer_counts_in_the_bounds():
    assert sampled("where(abs(hypot(x - 0.5, y - 0.5) - 0.3) < 2e-6, 1e-3, 1)", N, N).bounds()[0] == 1e-3


def test_a_piece_need_be_positive_only_near_its_region():
    samples = sampled(f"where({DISK}, 1 - x*y - y^2/4, 1)", N, N).sqrt()
    assert samples.bounds()[1] == 1
    assert multiplication(samples, 1e-3).error <= 1e-3


@pytest.mark.parametrize("cells", [2**10, N])
def test_the_report_names_the_discrete_problem(cells):
    grid = qpde.Grid([cells, cells])
    problem = qpde.Poisson(grid, source=1, diffusion=f"where({DISK}, 10, 1)", method="factored")
    notes = qpde.compile(problem).encoding._all_notes()
    assert any("takes its point values" in note for note in notes)


def test_what_arithmetic_cannot_take_is_refused():
    with pytest.raises(LimitError, match="inequality between polynomials"):
        multiplication(sampled("where(y < sin(40*x), 2, 1)", 4096, 4096), 1e-3)
    tiny = sampled("where(hypot(x - 0.3, y - 0.3) < 1e-3, 2, 1)", 4096, 4096)
    with pytest.raises(LimitError, match="stencil"):
        multiplication(tiny.along(0, lambda u, j: u(j + 1) - u(j)), 1e-3)
    with pytest.raises(LimitError, match="more qubits"):
        multiplication(tiny, 1e-3).counts(max_qubits=60)
