"""Beams and plates: their factor, their bounds and their circuits."""

import numpy as np
import pytest

import qpde
from qpde import PDE, Grid
from qpde.classical.reference import reference
from qpde.discretize.build import discretize
from qpde.encodings._operators._elliptic import factor


@pytest.mark.parametrize(
    ("cells", "text", "boundary", "sharp"),
    [
        ([2], "w_xxxx = 1", "clamped", True),
        ([9], "w_xxxx = 1", "clamped", True),
        ([7], "w_xxxx + 3*w = x", {"left": "clamped", "right": "hinged"}, True),
        ([6], "dx(dx((1 + x)*w_xx)) - 5*w_xx + x*w = 1", {"left": "hinged", "right": "clamped"}, False),
        ([7], "w_xxxx = 1", {"left": "clamped", "right": {"free": 2}}, False),
        ([4], "dx(dx((1 + x)*w_xx)) - w_xx = 1", {"left": "free", "right": "clamped"}, False),
        ([5], "w_xxxx + 3*w = x", "free", True),
        ([4, 3], "laplace(laplace(w)) = 1", "hinged", True),
        ([4, 3], "laplace((1 + x)*laplace(w)) = 1", "clamped", False),
        ([3, 4], "w_xxxx + w_xxyy + 2*w_yyyy = 1", {"x": "clamped", "y": "periodic"}, True),
    ],
)
def test_the_factor_and_the_bounds_are_those_of_the_matrix(cells, text, boundary, sharp):
    system = discretize(PDE(Grid(cells), text, boundary=boundary))
    operator, b = system.operator.elliptic(), system.vector
    matrix = operator.whole.matrix().toarray()
    assert operator.matrix().toarray() == pytest.approx(matrix, abs=1e-8)
    for root in (
        operator.gradient().toarray(),
        qpde.encodings.simulate(factor(operator, 1e-9, 1.0).gradient),
    ):
        assert root.conj().T @ root == pytest.approx(matrix, abs=1e-6)
    values = np.linalg.eigvalsh(matrix)
    assert values[0] * (1 - 1e-9 if sharp else 0.3) <= operator.lowest <= values[0] * (1 + 1e-9)
    assert values[-1] <= operator.highest * (1 + 1e-9)
    assert operator.solution_bound(b) <= np.linalg.norm(np.linalg.solve(matrix, b.flat())) / b.norm() * (
        1 + 1e-9
    )


def test_a_clamped_beam_bends_as_its_difference_equation_says():
    result = qpde.solve(PDE(Grid([4]), "w_xxxx = 256", boundary={"default": {"clamped": 2}}), "factored")
    matrix = [[7, -4, 1], [-4, 6, -4], [1, -4, 7]]
    assert result.fields["w"] - 2 == pytest.approx(np.linalg.solve(matrix, np.ones(3)), rel=2e-3)


def test_a_hinged_beam_vibrates_at_the_frequency_of_its_mode():
    beam = PDE(Grid([4]), "w_tt + w_xxxx = 0", boundary="hinged", initial="sin(pi*x)", time=0.3)
    frequency = 64 * np.sin(np.pi / 8) ** 2
    expected = np.cos(0.3 * frequency) * np.sin(np.pi * np.arange(1, 4) / 4)
    assert qpde.solve(beam).fields["w"] == pytest.approx(expected, abs=2e-3)
    modes = qpde.solve(PDE(Grid([4]), "w_xxxx = eigenvalue*w", boundary="hinged", tolerance=0.05))
    assert max(modes.eigenvalues, key=lambda peak: peak.probability).value == pytest.approx(
        frequency**2, rel=0.05
    )


@pytest.mark.parametrize("text", ["EI*w_xxxx = -300", "dx(dx(EI*w_xx)) + 300 = 0", "-EI*w_xxxx = 300"])
def test_a_cantilever_sinks_as_beam_theory_says(text):
    def error(cells):
        sides = {"left": "clamped", "right": {"free": -1000}}
        beam = PDE(Grid([cells], lengths=[2]), text, parameters={"EI": 2e5}, boundary=sides)
        return reference(discretize(beam))["w"][-1] + (1000 * 2**3 / 3 + 300 * 2**4 / 8) / 2e5

    assert error(16) / error(32) == pytest.approx(4, rel=0.01)


def test_the_circuit_bends_a_cantilever_and_finds_its_frequency():
    sides = {"left": {"free": 3}, "right": "clamped"}
    tip = qpde.solve(PDE(Grid([4]), "w_xxxx = 0", boundary=sides, tolerance=0.01)).fields["w"][0]
    assert tip == pytest.approx(1 + 1 / 32, rel=0.01)
    modes = discretize(PDE(Grid([64]), "w_xxxx = eigenvalue*w", boundary=sides | {"left": "free"})).operator
    assert np.linalg.eigvalsh(modes.matrix().toarray())[0] == pytest.approx(1.875104**4, rel=1e-3)


def test_a_damped_cantilever_settles_under_its_load():
    beam = PDE(
        Grid([4]), "w_tt + 7*w_t + w_xxxx = 0", boundary={"left": "clamped", "right": {"free": 3}}, time=4
    )
    assert reference(discretize(beam))["w"][-1] == pytest.approx(1 + 1 / 32, rel=2e-3)


@pytest.mark.parametrize(
    ("cells", "text", "message"),
    [
        ([8], "w_xxxx = 1", "move rigidly"),
        ([8], "w_xx = 1", "Only a beam"),
        ([4, 4], "laplace(laplace(w)) = 1", "Poisson"),
    ],
)
def test_a_free_end_is_refused_where_it_has_no_meaning(cells, text, message):
    with pytest.raises(qpde.InputError, match=message):
        qpde.compile(PDE(Grid(cells), text, boundary={"default": "hinged", "right": "free"}))


@pytest.mark.parametrize("damping", [0.5, 60])
def test_a_damped_beam_on_aer_and_on_a_huge_grid(damping):
    """Sines are the modes of a hinged beam, and each is a damped oscillator."""
    equation = f"u_tt + {damping}*u_t + 0.01*u_xxxx = 0"
    problem = qpde.PDE(qpde.Grid([16]), equation, boundary="hinged", initial="x*(1 - x)^2", time=0.1)
    x, k = np.arange(1, 16) / 16, np.arange(1, 16)
    modes = np.sin(np.pi * np.outer(x, k)) / 8**0.5
    root = np.emath.sqrt(0.01 * (32 * np.sin(np.pi * k / 32)) ** 4 - damping**2 / 4)
    factors = np.exp(-0.05 * damping) * (np.cos(0.1 * root) + damping / 2 * np.sin(0.1 * root) / root).real
    expected = modes @ (factors * (modes.T @ (x * (1 - x) ** 2)))
    np.testing.assert_allclose(qpde.run(qpde.compile(problem)).fields["u"], expected, atol=2e-4)
    assert qpde.compile(problem.replace(domain=qpde.Grid([1 << 20]))).encoding.alpha < 1.5
