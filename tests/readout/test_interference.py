"""Signed fields from shots, against closed forms, and the coverage of their intervals."""

import csv
import json

import numpy as np
import pytest
import skfem
from typer.testing import CliRunner

import qpde
from qpde import Grid
from qpde.blocks.simulation import statevector
from qpde.cli.app import app
from qpde.readout.measurement import measurement


def cooling(cells):
    """A rod at 293 K with two modes of both signs, and its discrete solution."""
    x, k = np.arange(1, cells) / cells, np.array([1, 2])
    decays = np.exp(-0.01 * (2 * cells * np.sin(np.pi * k / (2 * cells))) ** 2)
    initial, sides = "293 - 0.3*sin(pi*x) + sin(2*pi*x)", {"default": {"dirichlet": 293}}
    rod = qpde.Heat(Grid([cells]), time=0.01, initial=initial, boundary=sides)
    return qpde.compile(rod), 293 + np.sin(np.pi * np.outer(x, k)) @ (decays * [-0.3, 1])


def travelling():
    x = np.arange(8) / 8
    wave = qpde.Schrodinger(Grid([8]), time=0.01, boundary="periodic", initial="0.5 - exp(2j*pi*x)")
    return qpde.compile(wave), 0.5 - np.exp(2j * np.pi * x - 0.01j * (16 * np.sin(np.pi / 8)) ** 2)


@pytest.mark.parametrize(
    ("case", "shots", "modes"),
    [
        (lambda: cooling(16), 2000, None),
        (lambda: cooling(128), 150, None),
        (lambda: cooling(128), 150, 2),
        (travelling, 500, None),
        (travelling, 500, 3),
    ],
)
def test_the_intervals_cover_the_truth_95_times_in_100(case, shots, modes):
    """The shots are drawn from the probabilities that Aer gives for the circuits."""
    program, truth = case()
    plan, draws = measurement(program._construction, {}, "signed"), np.random.default_rng(1)
    chances = [abs(statevector(block.circuit("aer"))) ** 2 for block, _ in plan.experiments]
    covered, errors, alarms = [], [], 0
    for _ in range(300):
        tallies = [dict(enumerate(draws.multinomial(shots, p / p.sum()).tolist())) for p in chances]
        values, reach, left_out = plan.decoder.decode(tallies, modes).signed["u"]
        parts = (np.real, np.imag) if np.iscomplexobj(truth) else (np.real,)
        covered += [abs(part(values - truth)) <= part(reach) for part in parts]
        errors.append(values - truth)
        alarms += bool(left_out)
    assert 0.93 < np.mean(covered) < 0.985
    assert (abs(np.mean(errors, axis=0)) < 4.5 * np.std(errors, axis=0) / 300**0.5).all()
    assert alarms <= 3


def test_low_modes_take_no_more_shots_on_a_finer_grid():
    for cells in (16, 256):
        program, truth = cooling(cells)
        result = qpde.run(program, 10_000, seed=1, modes=2)
        low, high = result.intervals["u"]
        assert abs(result.fields["u"] - truth).max() < (high - low).max() < 0.06
        assert not result.warnings


def test_too_few_modes_and_too_few_shots_draw_a_warning():
    program, _ = cooling(16)
    assert "leave out about 9" in qpde.run(program, 10_000, seed=1, modes=1).warnings[0]
    assert "Take more shots" in qpde.run(travelling()[0], 20, seed=1, fields="signed").warnings[0]


def test_plain_shots_still_give_magnitudes():
    program, truth = travelling()
    result = qpde.run(program, 20_000, seed=1)
    assert result.fields["u"] == pytest.approx(abs(truth), abs=0.04)
    assert not result.intervals
    assert "interference" not in measurement(program._construction, {}, True).decoder.as_dict()


def test_a_mesh_takes_polynomials_and_is_drawn_and_saved(tmp_path):
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 5)] * 2)
    result = qpde.solve(
        qpde.Poisson(mesh, boundary={"default": {"dirichlet": "x - y"}}), shots=20_000, seed=1, modes=2
    )
    low, high = result.intervals["u"]
    assert abs(result.fields["u"] - result.points["u"] @ [1, -1]).max() < (high - low).max() < 0.15
    titles = [panel.get_title() for panel in result.plot(tmp_path / "u.png").axes]
    assert "half-width of the 95% intervals" in titles
    result.save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as saved:
        assert saved["u_low"] == pytest.approx(low)


def test_an_eigenfunction_has_its_nodal_point():
    program = qpde.compile(qpde.Eigen(Grid([4]), initial="0.5 - x", tolerance=0.05))
    result = qpde.run(program, 20_000, seed=1, fields="signed")
    assert result.fields["u"] == pytest.approx([2**0.5, 0, -(2**0.5)], abs=0.08)


def test_a_job_gives_signs_and_fetch_chooses_the_modes(tmp_path):
    problem, job, table = (str(tmp_path / name) for name in ("rod.toml", "job.json", "u.csv"))
    (tmp_path / "rod.toml").write_text(
        'equation = "heat"\ntime = 0.01\ngrid.cells = [4]\nboundary.default = "periodic"\n'
        'data.initial = "-cos(2*pi*x)"'
    )
    truth = -np.exp(-0.32) * np.array([1, 0, -1, 0])

    def output(*arguments):
        done = CliRunner().invoke(app, [*arguments, "--json"])
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    output("submit", problem, "--backend", "fake_manila", "--out", job, "--signed", "--seed", "1")
    field = output("fetch", job, "--modes", "3", "--save", table, "--plot", str(tmp_path / "u.png"))[
        "fields"
    ]["u"]
    shrinkage = field["value"] @ truth / (truth @ truth)  # by the device's noise
    assert 0.3 < shrinkage < 1
    assert field["value"] == pytest.approx(shrinkage * truth, abs=0.1)
    assert np.mean(field["interval"], axis=1) == pytest.approx(field["value"])
    output("solve", problem, "--shots", "20000", "--signed", "--seed", "1", "--save", table)
    with open(table) as file:  # noqa: PTH123
        rows = list(csv.DictReader(file))
    assert [float(row["real"]) for row in rows] == pytest.approx(truth, abs=0.03)
    assert all(float(row["real_low"]) < float(row["real"]) < float(row["real_high"]) for row in rows)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"modes": 2}, "Give shots"),
        ({"shots": 10, "modes": 0}, "modes"),
        ({"shots": 10, "fields": "phases"}, "signed"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(qpde.InputError, match=message):
        qpde.run(travelling()[0], **keys)
