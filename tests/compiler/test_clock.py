import numpy as np
import pytest
from scipy.linalg import eigvalsh_tridiagonal

import qpde
from qpde import Eigen, Grid
from qpde.backends import stopping
from qpde.compiler.clock import Clock
from qpde.readout.decoder import Decoder


def readings(phases, weights, ticks):
    """The probabilities of a Hann clock's readings, for eigenphases in ticks."""
    t = np.arange(ticks)
    window = np.sin(np.pi * t / ticks) ** 2
    each = [abs(np.exp(2j * np.pi * np.outer(phase - t, t) / ticks) @ window) ** 2 for phase in phases]
    return weights @ each / (weights @ each).sum()


def test_the_interval_of_a_short_clock_always_holds_an_eigenvalue():
    random = np.random.default_rng(0)
    for _ in range(150):
        clock = Clock(0, 6, 0.0, 1.0, spared=int(random.integers(1, 12)))
        phases = np.minimum(
            random.choice([0, 20 * random.random()]) + np.append(0, 10 ** random.uniform(-2, 1, 2)), 32
        )
        values = clock.eigenvalue(phases)
        for peak in clock.peaks(readings(phases, 10 ** random.uniform(-5, 0, 3), 64)):
            assert ((peak.interval[0] - 1e-15 <= values) & (values <= peak.interval[1] + 1e-15)).any()


def test_a_lone_eigenvalue_has_the_interval_of_the_whole_clock():
    short, whole = Clock(0, 6, 0.0, 1.0, spared=3), Clock(0, 9, 0.0, 1.0)
    (found,), (wanted,) = (
        short.peaks(readings([9.3], np.ones(1), 64)),
        whole.peaks(readings([74.4], np.ones(1), 512)),
    )
    np.testing.assert_allclose(found.interval, wanted.interval, rtol=1e-9)


def test_solve_shortens_a_clock_that_is_too_wide_to_simulate():
    problem = Eigen(Grid([12]), reaction="30*x", initial="x*(1 - x)", tolerance=1e-6)
    with pytest.raises(qpde.LimitError):
        qpde.run(qpde.compile(problem))
    result = qpde.solve(problem)
    lowest = eigvalsh_tridiagonal(288 + 30 * np.arange(1, 12) / 12, np.full(10, -144.0))[0]
    assert result.eigenvalues[0].value == pytest.approx(lowest, rel=1e-6)
    assert result.eigenvalues[0].errors["algorithm"] == pytest.approx(1e-6 * lowest, rel=1e-3)
    assert result.eigenvalues[0].labels["algorithm"] == "estimate"
    assert result.program.problem == problem
    assert "qpde chose options.resolution" in " ".join(result.program.cost().notes)


def test_merged_eigenvalues_widen_the_error_bar_and_solve_separates_them():
    close = Eigen(Grid([4, 3], [4, 1]), initial="x", tolerance=0.01, resolution=0.16)
    lowest = 4 * np.sin(np.pi / 8) ** 2 + 9
    merged = qpde.run(qpde.compile(close))
    miss = abs(merged.eigenvalues[0].value - lowest)
    assert 0.01 * lowest < miss < merged.eigenvalues[0].errors["algorithm"]
    assert any("Lower options.resolution" in warning for warning in merged.warnings)
    separated = qpde.solve(close)
    assert separated.eigenvalues[0].value == pytest.approx(lowest, rel=0.01)
    assert not any("resolution" in warning for warning in separated.warnings)


def test_a_quick_or_sampled_run_keeps_its_whole_clock():
    quick, slow = (qpde.compile(Eigen(Grid([cells]))) for cells in (4, 40))
    assert stopping.first_attempt(quick) is quick
    assert stopping.first_attempt(slow, sampled=True) is slow
    assert stopping.first_attempt(slow).cost().cx < slow.cost().cx / 7


@pytest.mark.parametrize("spared", [0, 2])
def test_a_job_file_holds_the_spared_bits_only_if_there_are_any(spared):
    decoder = Decoder({}, (), Clock(3, 5, 0.0, 1.0, spared=spared))
    assert ("spared" in decoder.as_dict()["clock"]) == bool(spared)
    assert Decoder.from_dict(decoder.as_dict()).clock == decoder.clock


def test_a_resolution_that_cannot_be_honoured_is_refused():
    with pytest.raises(qpde.InputError, match="finer than the tolerance"):
        qpde.compile(Eigen(Grid([4]), resolution=1e-4))
    with pytest.raises(qpde.InputError, match="it is for an eigenproblem"):
        qpde.compile(qpde.Poisson(Grid([4]), source=1, resolution=0.1))
