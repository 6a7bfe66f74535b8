import numpy as np
import pytest
from checks import assert_block, assert_counts_match, unitary
from scipy.stats import unitary_group

from qpde._errors import InputError, LimitError
from qpde.blocks.block import Composite, on
from qpde.blocks.elementary import Z
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.sampling import on_edges, on_nodes
from qpde.encodings._arrangement import block_diagonal
from qpde.encodings._forms import (
    _exponential,
    _fourier,
    _matrix_product,
    _pieces,
    _polynomial,
    _products,
    _table,
    _uniform,
)
from qpde.encodings._forms._form import AxisProfile
from qpde.encodings._loading import _constant, _DiagonalSearch, _state, load, multiplication, multiplications
from qpde.encodings._verification import verify
from qpde.primitives._arithmetic import Threshold, given_thresholds
from qpde.primitives._synthesis import small_unitary
from qpde.problems.data import Data
from qpde.tensors.bits import by_bits, lines_of
from qpde.tensors.box import Box
from qpde.tensors.jumps import best_cut
from qpde.tensors.probes import Probes
from qpde.tensors.samples import Samples
from qpde.tensors.series import fitted

BUMP = "exp(-((x-0.3137)/1e-5)^2)"
CHOOSE = _DiagonalSearch().choose


def sampled(formula, *cells, ends="dirichlet"):
    return on_nodes(Data.of(formula, "data"), [Axis(n, low=ends, high=ends) for n in cells])


FORMS = {
    "state table": (_table.states, "1+sin(3*x)", [16]),
    "uniform": (lambda s, t: _uniform.states(s), "-2j", [16]),
    "matrix product": (_matrix_product.states, "exp(x)", [16]),
    "complex matrix product": (_matrix_product.states, "exp(2j*x*y)", [4, 4]),
    "fourier state": (_fourier.states, "1j+sin(2*pi*x)+cos(6*pi*x)", [16, 2]),
    "product state": (lambda s, t: _products.states(s, t, _state), "-sqrt((1+x)*y)", [5, 4]),
    "sum of states": (lambda s, t: _products.sums(s, t, _state), "x-2*y", [4, 4]),
    "diagonal table": (_table.diagonals, "2+x", [16]),
    "fourier diagonal": (lambda s, t: _fourier.diagonals(Probes(s), t), "1j*sin(2*pi*x)+2", [8]),
    "continued diagonal": (lambda s, t: _fourier.diagonals(Probes(s), t), "2+x", [8]),
    "real series": (lambda s, t: _fourier.diagonals(Probes(s), t), "sin(2*pi*(x+y)+1)-0.3", [4, 4]),
    "rising exponential": (lambda s, t: _exponential.diagonals(Probes(s), t), "3*exp(x)", [7]),
    "falling exponential": (lambda s, t: _exponential.diagonals(Probes(s), t), "exp(-x/4)", [16]),
    "constants": (lambda s, t: _pieces.constants(Probes(s)), "where((x>.3)&(x<.7),-1,4)", [8]),
    "product diagonal": (lambda s, t: _products.diagonals(s, t, CHOOSE), "-x*(1+y)", [4, 4]),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_holds_its_samples(name):
    build, formula, cells = FORMS[name]
    forms = list(build(sampled(formula, *cells), 0.02))
    for form in forms:
        assert form.encoding.error <= 0.02
        verify(form.encoding, "aer")
        verify(form.encoding, "cx")
    assert_block(forms[0].encoding.block, lowerings=[("aer", None), ("cx", None)], most_controls=1)


def test_a_constant_on_any_range_at_an_end_of_its_register():
    for count in range(1, 33):
        for nodes in (range(count), range(32 - count, 32)):
            [form] = _uniform.states(Samples.full(-2.5, Box((nodes,), (5,))))
            state = form.encoding.alpha * unitary(form.encoding.block)[:, 0]
            np.testing.assert_allclose(state, -2.5 * np.isin(np.arange(32), nodes), atol=1e-13)
            assert form.cx == form.encoding.counts().cx <= 7
    assert not list(_uniform.states(Samples.full(1.0, Box((range(1, 20),), (5,)))))


@pytest.mark.parametrize("cells", [8, 13, 32, 128])
@pytest.mark.parametrize("formula", ["1", "exp(x)", "exp(-40*(x-0.3)^2)"])
def test_a_leaking_state_is_left_out_only_where_it_would_lose(formula, cells, monkeypatch):
    samples = sampled(formula, cells)
    cost = _state(samples, 0.01).cost(0)
    for module in ("_loading", "_forms._table"):
        monkeypatch.setattr(f"qpde.encodings.{module}.leak_cx", lambda box: 0)
    assert cost <= _state(samples, 0.01).cost(0) * (1 + 1e-12)


def test_a_smooth_inclusion_is_a_polynomial_of_the_squared_radius(monkeypatch):
    formula = "3 + 2*tanh((0.3 - hypot(x - 0.5, y - 0.5))/0.05)"
    [fine] = _polynomial.compositions(sampled(formula, 2**20, 2**20), 1e-4, CHOOSE)
    assert fine.encoding.counts().cx < 100_000
    monkeypatch.setattr("qpde.discretize.grids.sampling.TABLE_ENTRIES", 0)
    [form] = _polynomial.compositions(sampled(formula, 8, 5), 1e-3, CHOOSE)
    y, x = np.mgrid[1:5, 1:8].reshape(2, -1) / [[5], [8]]
    expected = 3 + 2 * np.tanh((0.3 - np.hypot(x - 0.5, y - 0.5)) / 0.05)
    np.testing.assert_allclose(np.diag(form.encoding.matrix()), expected, rtol=1e-12)
    assert verify(form.encoding) <= 1e-3


def test_smooth_pieces_and_a_zero_piece():
    samples = sampled("where(x<.3,0,2+sin(2*pi*x))", 128)
    [form] = _pieces.halves(samples, best_cut(Probes(samples)), 1e-2, CHOOSE)
    assert verify(form.encoding) <= 1e-2
    assert_counts_match(form.encoding.block.controlled())


@pytest.mark.parametrize("formula", ["1+x", "1+x^2"])
def test_a_polynomial_leaves_out_the_bits_that_the_tolerance_can_spare(formula):
    probes = Probes(sampled(formula, 512, ends="periodic"))
    [exact], [form] = _polynomial.diagonals(probes, 0.0), _polynomial.diagonals(probes, 0.03)
    assert form.cx < 0.8 * exact.cx
    assert verify(form.encoding) <= form.encoding.error <= 0.03


@pytest.mark.parametrize(("tolerance", "shared"), [(0.2, True), (0.01, False)])
def test_the_edges_of_all_axes_share_a_multiplication_if_they_agree(tolerance, shared):
    axes = [Axis(4), Axis(3, high="neumann"), Axis(2)]
    parts = [on_edges(Data.of("2 + x*y/2", "data"), axes, r) for r in range(3)]
    diagonals = multiplications(parts, [tolerance] * 3)
    whole = block_diagonal(diagonals)
    assert verify(whole) <= whole.error + 1e-12 <= tolerance + 1e-12
    assert (whole.counts().cx == diagonals[0].counts().cx) == shared
    assert_counts_match(whole.block.controlled())


@pytest.mark.parametrize(
    ("formula", "axes", "cx"),
    [("1+x", 1, 130), ("exp(-x)", 2, 30), ("1+x*y", 2, 350), ("1+x^2+y^2", 2, 700), ("1+x*y*z", 3, 450)],
)
def test_usual_coefficients_are_cheap_and_have_their_peak_as_alpha(formula, axes, cx):
    samples = sampled(formula, *[2**20] * axes)
    diagonal = multiplication(samples, 1e-4)
    assert diagonal.counts().cx < cx
    assert diagonal.alpha == pytest.approx(samples.peak(), rel=2e-3)


def test_a_function_of_a_product():
    [form] = _polynomial.compositions(sampled("1+x*y", 4, 4).map(np.sqrt), 1e-3, CHOOSE)
    assert verify(form.encoding) <= form.encoding.error <= 1e-3


def test_a_function_of_a_sum():
    [form] = _polynomial.compositions(sampled("1+x+y", 4, 4).map(np.sqrt), 1e-3, CHOOSE)
    assert verify(form.encoding) <= form.encoding.error <= 1e-3


@pytest.mark.parametrize("seed", range(1, 6, 2))
def test_any_array_is_exact_at_tolerance_zero(seed):
    rng = np.random.default_rng(seed)
    box = Box((range(seed % 3, 9 + seed), range(1, 4)), (4, 2))
    samples = Samples.of(rng.normal(size=box.shape) * (1j if seed > 3 else 1), box)
    for encoding in (
        load(samples, 0),
        multiplication(samples, 0),
        next(_matrix_product.states(samples, 0)).encoding,
    ):
        assert encoding.error == 0
        assert verify(encoding) < 1e-11


@pytest.mark.parametrize("width", [1, 2, 3])
def test_small_unitaries(width):
    matrix = unitary_group.rvs(1 << width, random_state=width)
    np.testing.assert_allclose(unitary(small_unitary(matrix), "cx"), matrix, atol=1e-12)


@pytest.mark.parametrize("value", range(1, 8))
def test_comparators(value):
    block = given_thresholds([Threshold(range(3), value, 3)], Composite("z", 4, [on(Z, 3)]))
    signs = np.where(np.arange(8) >= value, -1, 1)
    assert_block(block, np.diag([*signs, *-signs]), [("aer", None), ("cx", None)], most_controls=0)


@pytest.mark.parametrize(("formula", "cells"), [(f"1+x+{BUMP}", [2**20]), ("1/(1+x*y)", [1000, 1024])])
def test_a_train_from_panels_is_within_its_error_of_the_whole_table(formula, cells):
    samples = sampled(formula, *cells)
    train, state = by_bits(lines_of(samples), 1e-5 * samples.norm(), 32), np.ones(1)
    for core in train.cores:
        state = np.tensordot(state, core, 1)
    table = np.zeros(2**20)
    table[samples.box.indices()] = samples.flat()
    assert np.linalg.norm(train.norm * state.ravel() - table) == pytest.approx(train.error, rel=1e-2)


def test_a_sampled_series_holds_on_the_whole_table():
    samples = sampled("sqrt(1+x)", 2**18)
    series = fitted(Probes(samples), 1e-4)
    assert (
        abs(series.waves[0].at(np.arange(1, 2**18)) @ series.coefficients - samples.flat()).max()
        <= series.error
    )


@pytest.mark.parametrize(
    ("formula", "axes", "total", "peak"),
    [
        (f"1+{BUMP}", 1, 1 + 1e-5 * np.pi**0.5, 2),
        ("x+(x>.4)*(x<.400001)", 1, 0.500001, 1.400001),
        ("x+tanh((x-.6)*1e7)-tanh((x-.60001)*1e7)", 1, 0.50002, 2.60001),
        ("1/(1+x*y)", 2, np.pi**2 / 12, 1),
        ("1+1e6/cosh(((x-.3)^2+(y-.7)^2)*1e10)", 2, 1 + 1e-4 * np.pi**2 / 2, 1e6 + 1),
        ("cos(x1+x2+x3+x4+x5+x6)", 6, np.cos(3) * (2 * np.sin(0.5)) ** 6, 1),
    ],
)
def test_sums_and_peaks_on_huge_grids(formula, axes, total, peak):
    samples = sampled(formula, *[2**30] * axes)
    assert samples.sum() / 2 ** (30 * axes) == pytest.approx(total, abs=2e-8)
    assert samples.peak() == pytest.approx(peak, rel=1e-5)


def test_smooth_data_takes_few_gates_on_a_huge_grid():
    samples = sampled("exp(x)", 2**30)
    assert load(samples, 1e-6 * samples.norm()).counts().cx < 100
    assert multiplication(samples, 1e-4).counts().cx < 500


def test_notes_say_what_was_sampled_and_what_is_rough():
    samples = sampled(lambda x: 1 + x, 2**30)
    notes = " ".join(load(samples, 1.0)._all_notes())
    assert "matrix-product" in notes
    assert "not bounded" in notes
    assert "callable" in notes
    noise = sampled(np.random.default_rng(0).normal(size=2047), 2048)
    assert "is rough" in " ".join(multiplication(noise, 1e-3)._all_notes())


def test_small_exact_data_needs_no_note():
    assert not list(load(sampled("1+x", 8), 0.0)._all_notes())
    assert not list(multiplication(sampled("1+x", 8), 0.0)._all_notes())


@pytest.mark.parametrize("formula", ["exp(x)*exp(y)", "exp(x)*exp(2*y)", "2+sin(3*y)", "x-3*y*y"])
def test_profiles_found_on_their_own_axis_act_on_the_right_qubits(formula, monkeypatch):
    monkeypatch.setattr("qpde.encodings._loading.is_huge", lambda box: box.dimension > 1)
    samples = sampled(formula, 8, 8)
    for encoding in (load(samples, 0.01), multiplication(samples, 0.01)):
        assert encoding.error <= 0.01
        verify(encoding)


def test_equal_profiles_are_one_request():
    def request(formula, tolerance):
        return AxisProfile.of(sampled(formula, 2**20), tolerance)

    first = request("exp(x)", 1e-3)
    assert 0.8e-3 < first.tolerance <= 1e-3
    assert request("exp(abs(x))", 1e-3 + 1e-16) == first
    assert request("exp(x)", 1e-4) != first != request(f"exp(x)+{BUMP}", 1e-3)


def test_a_function_of_a_long_sum_makes_no_queries_to_the_matrix():
    samples = sampled(f"sqrt(1+{'+'.join(f'x{r}' for r in range(1, 9))})", *[2**20] * 8)
    assert samples.bounds() == pytest.approx((np.sqrt(1 + 8 / 2**20), np.sqrt(9 - 8 / 2**20)), rel=1e-14)
    diagonal = multiplication(samples, 1e-3)
    assert "polynomial" in " ".join(diagonal._all_notes())
    assert diagonal.counts().queries == 0


def test_a_straight_kink_is_cut_and_a_slanted_one_is_not():
    def cut(formula):
        return best_cut(Probes(sampled(formula, 1024, 1024)))

    straight = cut("abs(x-.3)*exp(x*y)")
    assert (straight.axis, straight.sharp) == (0, True)
    assert abs(straight.value - 0.3 * 1024) <= 1
    assert cut("abs(x-.3*y-.2)") is None


def test_refusals():
    with pytest.raises(LimitError, match="data: the data is too rough"):
        load(sampled("sin(x*y)+y*y<.5", 2**30, 2**30), 1.0)
    with pytest.raises(LimitError, match=r"is smooth.*couples 7 axes"):
        multiplication(sampled(lambda *x: np.sin(sum(x)), *[16] * 7), 1e-3)
    with pytest.raises(InputError, match="zero"):
        load(sampled("0", 8), 0.1)


def test_the_end_of_an_axis_is_no_kink():
    cut = best_cut(Probes(sampled("sqrt(x*y*z + 1/32)", 200, 200, 200)))
    assert cut is None or not cut.sharp


def test_a_complex_coefficient_may_vanish_on_a_piece():
    """So does a term between Schrödinger fields, on a side that holds only one of them."""
    piece = Samples.of(np.array([0j, 0, 1j, 2]), Box((range(4),), (2,))).on(Box((range(2),), (2,)))
    assert _constant(piece, 1e-6).encoding.alpha < 1e-100
