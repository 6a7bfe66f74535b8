import json
import shlex

import pytest
from typer.testing import CliRunner

import qpde
from qpde.cli.app import app
from qpde.problems.changes import changed
from qpde.reports.nearby import cheaper_nearby

FLOW = {"velocity": ["2 + sin(2*pi*x)"], "initial": "exp(cos(2*pi*x))", "time": 0.5, "boundary": "periodic"}


def nearby(problem):
    return cheaper_nearby(problem, qpde.compile(problem)._choice, None)


@pytest.mark.parametrize(
    ("problem", "settings"),
    [
        (qpde.Poisson(qpde.Grid([10**6 + 3]), source=1), {"cells": [2**20]}),
        (qpde.Poisson(qpde.Grid([4096]), source=1, filter="table"), {"filter": "auto"}),
        (qpde.Poisson(qpde.Grid([64, 64]), source=1, elements="q1"), {"elements": "differences"}),
        (qpde.Transport(qpde.Grid([8192]), **FLOW), {"scheme": "centered"}),
    ],
)
def test_its_figures_are_those_of_the_changed_problem(problem, settings):
    found, own = nearby(problem), qpde.compile(problem).cost()
    other = qpde.compile(changed(problem, settings), found.method).cost()
    assert (found.settings, found.cx) == (settings, other.cx)
    assert found.factor == pytest.approx(own.cx * own.normalization / (other.cx * other.normalization))
    assert found.factor >= 3


@pytest.mark.parametrize("cells", [768, 1024])
def test_it_is_silent_without_a_cliff(cells):
    assert nearby(qpde.Poisson(qpde.Grid([cells]), source=1)) is None


@pytest.mark.parametrize("command", ["estimate", "solve"])
def test_the_commands_give_flags_that_work(command, tmp_path):
    file = tmp_path / "rod.toml"
    file.write_text('equation = "poisson"\nmethod = "direct"\n[grid]\ncells = [8]\n[data]\nsource = 1\n')

    def output(*flags):
        return CliRunner().invoke(app, [command, str(file), *flags]).stdout

    entry = json.loads(output("--json"))["nearby"]
    assert entry["line"] in output()
    better = json.loads(output("--json", *shlex.split(entry["line"].removeprefix("With ").split(" it ")[0])))
    assert (better["cx"], better["nearby"]) == (entry["cx"], None)


def test_a_curved_table_is_dearer_than_arithmetic_on_a_finer_grid():
    disc = "where((x - 0.5)^2 + (y - 0.5)^2 < 0.09, 10, 1)"
    found = nearby(qpde.Poisson(qpde.Grid([128, 128]), source=1, diffusion=disc, method="factored"))
    assert (found.settings, found.method) == ({"cells": [1024, 1024]}, "preconditioned")
