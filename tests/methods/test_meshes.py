import meshio
import numpy as np
import pytest
import skfem
from discrete import constructions
from scipy import linalg
from skfem.models import poisson

import qpde
from qpde.encodings import diagonal, encode, simulate
from qpde.encodings._encoding import narrow_product

LINE = skfem.MeshLine(np.linspace(0, 1, 5))
K, X = 4 * linalg.toeplitz([2, -1, 0]), np.array([0.25, 0.5, 0.75])
MASSES = {"lumped": np.eye(3) / 4, "consistent": linalg.toeplitz([4, 1, 0]) / 24}


def function(f, stiffness, mass):
    """f(M⁻¹K)."""
    values, modes = linalg.eigh(stiffness, mass)
    return modes * f(values) @ modes.T @ mass


def check(problem, method, field, wanted):
    result = qpde.run(qpde.compile(problem, method))
    assert linalg.norm(result.fields[field] - wanted) < problem.tolerance * linalg.norm(1 + X)
    assert np.allclose(result.classical[field], wanted)
    assert result.errors["algorithm"] <= result.program._construction.error <= problem.tolerance * (1 + 1e-9)
    return result


@pytest.mark.parametrize("mass", MASSES)
@pytest.mark.parametrize("method", ["factored", "direct"])
def test_heat(mass, method):
    problem = qpde.Heat(LINE, initial="1 + x", time=0.02, mass_matrix=mass, tolerance=0.01)
    check(problem, method, "u", function(lambda v: np.exp(-0.02 * v), K, MASSES[mass]) @ (1 + X))


@pytest.mark.parametrize("mass", MASSES)
def test_waves(mass):
    problem = qpde.Wave(LINE, initial_velocity="1 + x", time=0.1, mass_matrix=mass, tolerance=0.03)
    u, v = (
        function(f, K, MASSES[mass]) @ (1 + X)
        for f in (lambda v: np.sin(0.1 * v**0.5) / v**0.5, lambda v: np.cos(0.1 * v**0.5))
    )
    check(problem, "factored", "u", u)
    result = check(problem.replace(output="energy"), "hamiltonian", "u_t", v)
    assert np.allclose(result.fields["strain_x"], 4 * np.diff([0, *u, 0]), atol=0.03)


@pytest.mark.parametrize("mass", MASSES)
def test_eigenvalues_lie_on_either_side_of_the_exact_one(mass):
    result = qpde.run(qpde.compile(qpde.Eigen(LINE, initial="sin(pi*x)", mass_matrix=mass, tolerance=0.6)))
    value = max(result.eigenvalues, key=lambda peak: peak.probability).value
    assert value == pytest.approx(linalg.eigvalsh(K, MASSES[mass])[0], rel=0.02)
    assert (value > np.pi**2) == (mass == "consistent")
    assert np.allclose(result.fields["u"], 2**0.5 * np.sin(np.pi * X), atol=0.02)


def test_torsion_approaches_the_published_maximum():
    errors = []
    for refinements, method in ((1, "direct"), (2, "mixed"), (2, "direct"), (3, "factored")):
        result = qpde.run(qpde.compile(qpde.Poisson(skfem.MeshTri().refined(refinements), source=1), method))
        errors.append(0.0736713532815 - result.fields["u"].max())
    assert 0 < errors[3] < errors[2] / 3 < errors[0] / 9
    assert abs(errors[1] - errors[2]) < 2e-4


def test_the_l_shape_approaches_its_published_eigenvalue():
    errors = []
    for cells in (2, 3):
        square = skfem.MeshTri.init_tensor(*[np.linspace(-1, 1, 2 * cells + 1)] * 2)
        problem = qpde.Eigen(square.remove_elements(lambda x: (x > 0).all(axis=0)), tolerance=0.15)
        peaks = qpde.run(qpde.compile(problem)).eigenvalues
        errors.append(abs(max(peaks, key=lambda peak: peak.probability).value / 9.6397238440 - 1))
    assert errors[1] < errors[0] / 3 < 0.03


def test_own_matrices():
    problem = qpde.Heat(qpde.Matrices(K, MASSES["consistent"], X), initial=1 + X, time=0.01, tolerance=0.02)
    check(problem, "factored", "u", function(lambda v: np.exp(-0.01 * v), K, MASSES["consistent"]) @ (1 + X))
    plate = linalg.toeplitz([6.0, -4, 1])
    problem = qpde.Poisson(qpde.Matrices(plate), source=1 + X)
    check(problem, "direct", "u", linalg.solve(plate, 1 + X))
    with pytest.raises(qpde.NotApplicableError, match=r"not diagonally dominant.*direct"):
        qpde.compile(problem, "factored")
    problem = qpde.Heat(qpde.Matrices(plate), initial=1 + X, time=0.3, tolerance=0.01)
    check(problem, "direct", "u", linalg.expm(-0.3 * plate) @ (1 + X))


@pytest.mark.parametrize("domain", [skfem.MeshTri().refined(2), qpde.Matrices(K)])
@pytest.mark.parametrize(
    ("equation", "keys"),
    [
        (qpde.Poisson, {"source": 1}),
        (qpde.Heat, {"initial": 1, "time": 0.01, "mass_matrix": "consistent"}),
        (qpde.Wave, {"initial": 1, "time": 0.01}),
        (qpde.Schrodinger, {"initial": 1, "time": 0.01}),
    ],
)
def test_each_method_compiles_or_says_why_not(domain, equation, keys):
    found = constructions(equation(domain, tolerance=0.05, **keys))
    assert found
    assert not found.keys() & {"spectral", "splitting", "bpx"}


def test_a_narrow_product_is_the_product():
    a, b = np.random.default_rng(0).normal(size=(2, 3, 3))
    left, right = encode(a, "sparse") @ diagonal([1, 2, 3]), encode(b, "banded")
    product = narrow_product(left, right)
    assert product.block.width == max(left.block.width, right.block.width) + 1
    assert np.allclose(simulate(product), a * [1, 2, 3] @ b)


@pytest.mark.parametrize(
    "domain",
    [
        qpde.Grid([3, 2]),
        qpde.Grid([2, 2, 3]),
        skfem.MeshQuad().refined(),
        skfem.MeshTet.init_tensor(*[[0, 0.5, 1]] * 3),
    ],
)
def test_vtu_and_plots_hold_the_dirichlet_nodes(tmp_path, domain):
    result = qpde.run(qpde.compile(qpde.Poisson(domain, boundary={"default": {"dirichlet": "1 + x - 2*y"}})))
    result.save(tmp_path / "u.vtu")
    read = meshio.read(tmp_path / "u.vtu")
    assert np.allclose(read.point_data["u"], 1 + read.points @ [1, -2, 0], atol=2e-3)
    assert len(np.unique(read.cells[0].data)) == len(read.points)
    if not isinstance(domain, qpde.Grid):
        assert np.allclose(result.plot(tmp_path / "u.png").axes[0].collections[0].get_clim(), (-2, 2))


@pytest.mark.parametrize("reaction", [-4, 8])
@pytest.mark.parametrize("method", ["factored", "direct"])
def test_a_steady_reaction_keeps_its_consistent_mass(method, reaction):
    rod = skfem.MeshLine(np.linspace(0, 1, 6) ** 1.3)
    basis = skfem.Basis(rod, skfem.ElementLineP1())
    stiffness, mass = (form.assemble(basis).toarray()[1:-1] for form in (poisson.laplace, poisson.mass))
    exact = np.linalg.solve((stiffness + reaction * mass)[:, 1:-1], mass.sum(axis=1))
    problem = qpde.Poisson(qpde.Mesh(rod), reaction=reaction, source=1, mass_matrix="consistent")
    result = qpde.run(qpde.compile(problem, method=method, tolerance=1e-3))
    np.testing.assert_allclose(result.fields["u"], exact, rtol=3e-3)
