"""The surface-code model against the figures of Microsoft's estimator (qdk 1.33.1), and its reports."""

import json
import math

import pytest

import qpde
from qpde.cli.app import main
from qpde.reports.surface_code import SurfaceCode, Workload

WORK = Workload(200, 1e9, 21 * 1e6)
"""The estimator gives each of 10⁶ rotations 20 T gates and one more step."""


@pytest.mark.parametrize(
    ("rate", "distance", "qubits", "hours"), [(1e-3, 27, 1209418, 9.06), (1e-4, 13, 258498, 4.36)]
)
def test_it_agrees_with_the_published_estimator(rate, distance, qubits, hours):
    machine = SurfaceCode(rate, 4e-7, 0.01).machine(WORK)
    assert (machine.distance, machine.tiles) == (distance, 441)
    assert machine.seconds / 3600 == pytest.approx(hours, abs=0.005)
    assert machine.physical_qubits == qubits


@pytest.mark.parametrize("rate", [5e-3, 1e-3, 1e-12])
@pytest.mark.parametrize("gates", [0, 1, 1e30])
def test_the_logical_qubits_keep_their_share_of_the_budget_at_any_size(rate, gates):
    machine = SurfaceCode(rate, 1e-6, 0.03).machine(Workload(50, gates, gates))
    steps = machine.seconds / (1e-6 * machine.distance)
    assert machine.tiles * steps * 0.03 * (100 * rate) ** ((machine.distance + 1) / 2) <= 0.01
    assert 4 * gates <= machine.t < math.inf
    assert bool(machine.factories) == bool(gates)


def test_the_command_reports_a_run_and_an_observable_and_draws_them(tmp_path, capsys):
    file = tmp_path / "rod.toml"
    file.write_text('equation = "poisson"\ngrid.cells = [64]\ndata.source = 1\nobserve = [{ name = "q" }]')
    options = ["--fault-tolerant", "--precision", "1e-4", "--cycle-seconds", "1e-6", "--json"]
    with pytest.raises(SystemExit):
        main(["estimate", str(file), *options, "--plot", str(tmp_path / "m.png")])
    found = json.loads(capsys.readouterr().out)["fault_tolerant"]
    quicker = qpde.fault_tolerant(qpde.compile(qpde.load(file))).run
    assert found["seconds"] == pytest.approx(2.5 * quicker.seconds)
    assert found["observables"]["q"]["seconds"] > 100 * found["seconds"]
    assert (tmp_path / "m.png").stat().st_size


def test_a_rate_at_the_threshold_is_refused():
    with pytest.raises(qpde.InputError, match="error_rate"):
        qpde.fault_tolerant(qpde.compile(qpde.Poisson(qpde.Grid([4]), source=1)), error_rate=0.01)
