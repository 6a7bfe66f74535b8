import json

import numpy as np
import pytest

import qpde
from qpde.results import comparison as _comparison


def solved(command, tmp_path, text, *options):
    (file := tmp_path / "p.toml").write_text(text)
    status, output, _ = command("solve", file, *options)
    assert status == 0
    return json.loads(output) if "--json" in options else output


def test_a_mesh_has_the_refinement_error_of_the_same_grid():
    """For the source sin πx, the solution on n cells is sin πx over the eigenvalue 4n²·sin²(π/2n)."""
    coarse, fine = (1 / (2 * n * np.sin(np.pi / 2 / n)) ** 2 for n in (4, 8))
    mesh = qpde.Mesh([0.5, 0, 1, 0.75, 0.25], [[1, 4], [4, 0], [0, 3], [3, 2]])
    for domain in (qpde.Grid([4]), mesh):
        result = qpde.run(qpde.compile(qpde.Poisson(domain, source="sin(pi*x)"), "factored", 0.1))
        assert result.errors["refinement"] == pytest.approx(coarse / fine - 1)


def test_a_classical_solution_out_of_reach_is_not_begun(command, tmp_path, monkeypatch):
    monkeypatch.setattr(_comparison, "reference", None)
    text = 'equation = "transport"\nmethod = "spectral"\ntime = 1e6\nboundary = "periodic"\n'
    text += '[grid]\ncells = [8]\n[data]\nvelocity = [1]\ninitial = 2\n[[observe]]\nname = "mass"\n'
    data = solved(command, tmp_path, text, "--json", "--plot", tmp_path / "u.svg")
    assert (data["errors"], data["observables"]["mass"]["classical"]) == ({}, None)
    assert data["observables"]["mass"]["value"] == pytest.approx(2, abs=3e-3)
    assert "flops" in data["omitted"]["comparison"]
    with pytest.warns(UserWarning, match="flops"):
        assert qpde.run(qpde.compile(qpde.load(tmp_path / "p.toml"))).errors == {}


@pytest.mark.parametrize("failure", [qpde.LimitError("too large"), MemoryError("too large")])
def test_a_classical_failure_keeps_the_result(command, tmp_path, monkeypatch, failure):
    def fail(problem):
        raise failure

    monkeypatch.setattr(_comparison, "reference", fail)
    output = solved(command, tmp_path, 'equation = "poisson"\n[grid]\ncells = [4]\n[data]\nsource = 2\n')
    rows = [line.split() for line in output.splitlines()]
    assert ["comparison", "omitted", "too", "large"] in rows
    assert float(next(row[2] for row in rows if row[:1] == ["max"])) == pytest.approx(0.25, abs=1e-3)


@pytest.mark.parametrize(
    ("data", "kind"),
    [('source = 2\nexact = "1/(x - 0.5)"', "discretization"), ("source = [1, 2, 3]", "refinement")],
)
def test_an_error_that_cannot_be_told_leaves_the_others(command, tmp_path, data, kind):
    found = solved(
        command, tmp_path, f'equation = "poisson"\n[grid]\ncells = [4]\n[data]\n{data}\n', "--json"
    )
    assert (list(found["errors"]), list(found["omitted"])) == (["algorithm"], [kind])


def test_errors_of_an_evolution_say_what_they_are_relative_to(command, tmp_path):
    text = 'equation = "heat"\ntime = 0.1\n[grid]\ncells = [4]\n[data]\ninitial = "sin(pi*x)"\n'
    assert "relative to the solution" in " ".join(solved(command, tmp_path, text).split())
    result = qpde.run(qpde.compile(qpde.Heat(qpde.Grid([4]), initial="sin(pi*x)", time=0.1)))
    row = next(line for line in str(result).splitlines() if "‖data‖" in line)
    assert float(row.split()[3]) == pytest.approx(np.exp(-6.4 * np.sin(np.pi / 8) ** 2), rel=1e-3)


def test_few_successful_runs_draw_a_warning():
    program = qpde.compile(qpde.Poisson(qpde.Grid([8]), source=1), "spectral")
    few = qpde.run(program, shots=40, seed=1)
    assert few.warnings[0].startswith(f"Only {round(40 * few.success)} successful runs fell on 7 values")
    assert qpde.run(program, shots=4000, seed=1).warnings == ()
