import csv
import json
import os
import subprocess
import sys

import numpy as np
import pytest

PARABOLA = 'equation = "poisson"\nmethod = "factored"\n[grid]\ncells = [4]\n[data]\nsource = 2\n'
VALUES = [3 / 16, 1 / 4, 3 / 16]


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "problem.toml"
    path.write_text(PARABOLA)
    return path


def test_solve_prints_one_json_object(command, file):
    status, output, _ = command("solve", file, "--json", "--tolerance", 1e-5, "--method", "DIRECT")
    data = json.loads(output)
    assert (status, data["method"], data["tolerance"]) == (0, "direct", 1e-5)
    assert data["errors"]["algorithm"] <= 1e-5
    assert data["success_bound"] <= data["success"] <= 1


def test_solve_saves_and_plots(command, file, tmp_path):
    assert command("solve", file, "--save", tmp_path / "u.npz", "--plot", tmp_path / "u.png")[0] == 0
    assert command("solve", file, "--save", tmp_path / "u.CSV")[0] == 0
    np.testing.assert_allclose(np.load(tmp_path / "u.npz")["u"], VALUES, rtol=2e-3)
    rows = list(csv.DictReader((tmp_path / "u.CSV").read_text().splitlines()))
    np.testing.assert_allclose(
        [[float(r["x"]), float(r["real"])] for r in rows], np.c_[[0.25, 0.5, 0.75], VALUES], rtol=2e-3
    )
    assert (tmp_path / "u.png").read_bytes().startswith(b"\x89PNG")


def test_an_exact_solution_of_zero_is_wholly_wrong(command, file):
    file.write_text(PARABOLA + 'exact = "0*x"\n')
    assert json.loads(command("solve", file, "--json")[1])["errors"]["discretization"] == pytest.approx(1)


def test_the_stages_add_up_and_bounds_are_marked(command, file):
    report = json.loads(command("estimate", file, "--json")[1])
    for key in ("cx", "one_qubit", "toffoli", "rotations"):
        assert sum(stage[key] for stage in report["stages"].values()) == report[key]
    lines = command("estimate", file)[1].splitlines()
    assert all("bound" in line for line in lines if line.split()[:1] in (["depth"], ["success"]))
    assert any("model" in line for line in lines if line.split()[:1] == ["T"])


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (("source", "sorce"), [], "Did you mean 'source'"),
        (("2\n", "0\n"), [], "data.source"),
        (("[4]", "[1048576, 1048576]"), [], "qpde estimate"),
        (("", ""), ["--method", "magic"], "factored"),
        (("", ""), ["--save", "u.xlsx"], ".npz"),
        (("", ""), ["--plot", "nowhere/u.png"], "no directory"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(command, file, change, options, words, monkeypatch):
    monkeypatch.chdir(file.parent)
    file.write_text(PARABOLA.replace(*change))
    status, output, message = command("solve", file, "--json", "--save", "u.npz", *options)
    assert (status, output) == (2, "")
    assert words in message
    assert list(file.parent.iterdir()) == [file]


def test_help_does_not_import_qiskit():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "qpde", "--help"], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert "estimate" in done.stdout
    assert "qiskit" not in done.stderr
    assert "scipy" not in done.stderr
    assert "...\n" not in done.stdout.partition("Commands:")[2]


def test_a_missing_extra_is_refused_before_the_simulation(command, file, monkeypatch):
    monkeypatch.setitem(sys.modules, "meshio", None)
    monkeypatch.setattr("qpde.backends.run.run", None)
    status, _, message = command("solve", file, "--save", file.with_suffix(".vtu"))
    assert (status, "qpde[fem]" in message) == (2, True)


def test_shots_may_have_an_exponent(command, file):
    assert json.loads(command("solve", file, "--json", "--shots", "1e2")[1])["shots"] == 100
    assert command("solve", file, "--shots", "1.5")[0] == 2


def test_solve_leads_with_the_answer_and_keeps_remarks_for_verbose(command, file):
    plain, verbose = (command("solve", file, *flags)[1] for flags in ([], ["--verbose"]))
    assert plain.startswith("Solution of poisson on 4 cells")
    assert float(plain.splitlines()[3].split()[2]) == pytest.approx(1 / 4, rel=1e-3)
    assert "controlled-NOT" in plain
    assert "eigenvalues lie in" not in plain
    assert "eigenvalues lie in" in verbose


def test_what_bears_on_the_answer_is_shown_without_verbose(command, file):
    file.write_text(PARABOLA.replace("source = 2", 'source = "sin(40*x)"'))
    assert "Warning: The grid is too coarse" in command("solve", file)[1]


def test_schema_prints_json(command):
    assert "heat" in json.loads(command("schema")[1])["definitions"]


@pytest.mark.parametrize(
    ("shell", "line", "expected"),
    [
        ("bash", "qpde solve rod.toml --method sp", "spectral\nsplitting"),
        ("bash", "qpde solve ro", ""),  # with no candidate, the shell offers its files
        ("zsh", "qpde solve ro", "_files"),
        ("fish", "qpde new sch", "schrodinger"),
    ],
)
def test_the_shell_completes_without_qiskit(shell, line, expected):
    asked = {"_QPDE_COMPLETE": f"complete_{shell}", "_TYPER_COMPLETE_FISH_ACTION": "get-args"}
    asked |= {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" ")), "_TYPER_COMPLETE_ARGS": line}
    command = [sys.executable, "-X", "importtime", "-m", "qpde"]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | asked)
    assert done.stdout.strip() == expected
    assert "qiskit" not in done.stderr
