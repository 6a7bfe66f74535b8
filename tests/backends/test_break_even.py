"""Quantum times beside classical ones, and the search for the grid where they cross."""

import json

import pytest

import qpde
import qpde.backends.break_even as module
from qpde.backends.break_even import Timing
from qpde.cli.app import main


def _timed(crossing, finest=99):
    """The quantum time is constant, and the classical time doubles with each level."""

    def timed(level):
        if level > finest:
            raise qpde.LimitError("too fine")
        return Timing((2**level,), "factored", 1, 2.0**crossing, False, "multigrid", 2.0**level)

    return timed


@pytest.mark.parametrize("crossing", [1.5, 12.5, 39.5])
def test_the_search_finds_the_first_level_that_wins(crossing):
    counted, _ = module._search(_timed(crossing))
    assert min(level for level, timing in counted.items() if timing.ratio < 1) == crossing + 0.5


@pytest.mark.parametrize(("crossing", "level"), [(27.5, 28), (70.5, None)])
def test_a_win_past_the_counted_grids_is_extrapolated(crossing, level):
    counted, refusal = module._search(_timed(crossing, finest=8))
    assert module._extrapolated(counted) == level
    verdict = module._conclusion(tuple(counted.values()), level and (2**level,), refusal)
    assert ("By extrapolation" if level else "no size") in verdict
    assert "too fine" in verdict


def test_the_command_sets_the_time_of_an_observable_beside_the_classical_one(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(module, "_LEVELS", (2, 3))
    file = tmp_path / "rod.toml"
    file.write_text('equation = "poisson"\ngrid.cells = [8]\ndata.source = 1\nobserve = [{ name = "q" }]')
    options = ["--compare", "--precision", "1e-3", "--classical-flops", "0.1", "--json"]
    with pytest.raises(SystemExit):
        main(["estimate", str(file), *options])
    found = json.loads(capsys.readouterr().out)
    given = found["break_even"]["given"]
    assert given["classical_seconds"] == pytest.approx(8 * 7 / 0.1)  # elimination on 7 unknowns
    assert given["quantum_seconds"] == pytest.approx(found["fault_tolerant"]["observables"]["q"]["seconds"])
    assert not given["is_lower_bound"]
    assert "would win from" in found["break_even"]["verdict"]


def test_a_mesh_is_timed_as_it_is_and_one_run_is_a_lower_bound():
    mesh = qpde.Mesh(
        [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]], [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
    )
    found = qpde.break_even(qpde.Poisson(mesh, source=1))
    assert found.given.is_lower_bound
    assert found.cells is None
    assert "only one size" in str(found).replace("\n", " ")


def test_a_rate_must_be_positive():
    with pytest.raises(qpde.InputError, match="classical_flops"):
        qpde.break_even(qpde.Poisson(qpde.Grid([4]), source=1), classical_flops=0)
