import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qpde._errors import LimitError
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.sampling import on_nodes
from qpde.problems.data import Data
from qpde.tensors.box import Box
from qpde.tensors.samples import Samples, gram_matrix

BOX = Box((range(1, 61), range(50), range(1, 56)), (6, 6, 6))  # large enough for sums to go by factors


def random_samples(rng, imaginary):
    """A sum of products of tables over random axes, and the same as an array."""
    samples, array = Samples(BOX), np.zeros(BOX.shape)
    for _ in range(rng.integers(1, 4)):
        shapes = np.where(rng.random((2, 3)) < 0.4, BOX.shape, 1)
        left, right = rng.normal(size=shapes[0]), rng.normal(size=shapes[1]) * (1 + 2j if imaginary else 1)
        samples, array = samples + Samples.of(left, BOX) * Samples.of(right, BOX), array + left * right
    return samples, array


@given(st.integers(0, 1000), st.booleans())
def test_agrees_with_numpy(seed, imaginary):
    rng = np.random.default_rng(seed)
    (u, a), (v, b) = random_samples(rng, imaginary), random_samples(rng, False)
    np.testing.assert_allclose(u.flat(), a.ravel(order="F"), atol=1e-12)
    np.testing.assert_allclose(v.map(np.cos).at(1, 7).dense()[:, 0], np.cos(b[:, 7]), atol=1e-12)
    assert u(np.array(3), np.array(0), np.array(55)) == pytest.approx(a[2, 0, 54])
    assert u.inner(v) == pytest.approx(np.vdot(a, b))
    assert (u.norm(), u.sum(), u.peak()) == pytest.approx((np.linalg.norm(a), a.sum(), np.abs(a).max()))
    assert v.bounds() == pytest.approx((b.min(), b.max()))
    assert (u - u).is_zero


def test_a_constant_array_is_a_constant():
    samples = Samples.of(np.full(BOX.shape, 2.0), BOX)
    assert (samples.constant, samples.axes, samples.sum()) == (2.0, (), 2.0 * BOX.size)


@pytest.mark.parametrize(
    "formula",
    [
        "x*y - z/(x*(1+y))",
        "exp(-40*((x-0.4)^2 + (y-0.5)^2) + 3j*z)",
        "exp(900*x - 900 - y)",
        "(x+y)^2 * (1-z)",
        "where(0.2 < x < 0.6 and y > 0.5, 4, 1)",
        "-(x*y)^3 + e^(x-z)",
    ],
)
@pytest.mark.parametrize("cells", [6, 4096])
def test_formulas_separate(formula, cells):
    data = Data.of(formula, "data")
    samples = on_nodes(data, [Axis(cells)] * 3)
    nodes = np.random.default_rng(0).integers(1, cells, (3, 200))
    np.testing.assert_allclose(samples(*nodes), data.evaluate(nodes / cells), rtol=1e-9, atol=1e-290)
    assert cells == 6 or all(len(factor.axes) == 1 for term in samples.terms for factor in term.factors)


def test_a_part_of_a_formula_may_be_infinite():
    samples = on_nodes(Data.of("exp(-1/x - y)", "data"), [Axis(2, low="neumann"), Axis(2)])
    assert samples.flat() == pytest.approx([0, np.exp(-2.5)])


def test_rough_data_is_refused_past_the_table_limit():
    with pytest.raises(LimitError, match=r"data\.source: the data is too rough"):
        on_nodes(Data.of("sin(x*y) + y^2 < 0.5", "data.source"), [Axis(4096)] * 2).norm()


def test_the_gram_matrix_of_sums_that_share_their_terms():
    rng = np.random.default_rng(0)
    parts, arrays = zip(*(random_samples(rng, 1j) for _ in range(4)), strict=True)
    weights = rng.normal(size=(3, 4)) + 1j * rng.normal(size=(3, 4))
    vectors = [
        sum(part * weight for part, weight in zip(parts, row, strict=True)) for row in weights.tolist()
    ]
    rows = weights @ np.reshape(arrays, (4, -1))
    np.testing.assert_allclose(gram_matrix(vectors), rows.conj() @ rows.T, rtol=1e-9)
