import csv
import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
import skfem

import qpde
from qpde import Grid, InputError
from qpde.studies import measure as _measure
from qpde.studies.fingerprint import fingerprint

SINE = qpde.Poisson(Grid([8]), source="pi^2*sin(pi*x)", method="spectral")


def gain(n):
    """The discrete solution of SINE over the exact one."""
    return (np.pi / (2 * n) / np.sin(np.pi / (2 * n))) ** 2


def counted(problem=SINE, **keys):
    return qpde.study(problem, simulate=False, progress=False, **keys)


def test_the_error_against_exact_is_the_closed_form_and_the_circuits_stands_apart():
    found = qpde.study(SINE.replace(exact="sin(pi*x)"), cells=[16, 4, 8])
    assert [(p.label, p.value) for p in found.points] == [("4", 1 / 4), ("8", 1 / 8), ("16", 1 / 16)]
    errors = [gain(n) - 1 for n in (4, 8, 16)]
    assert [p.errors["discretization"] for p in found.points] == pytest.approx(errors)
    assert all(p.errors["algorithm"] < 1e-3 for p in found.points)
    assert [p.cost for p in found.points] == pytest.approx([p.cx / p.success**0.5 for p in found.points])
    slope, intercept = np.polyfit(np.log([1 / 4, 1 / 8, 1 / 16]), np.log(errors), 1)
    fit = found.fits["spectral"]["discretization"]
    assert (fit.exponent, fit.factor) == pytest.approx((slope, np.exp(intercept)))
    assert fit.last == pytest.approx(np.log2(errors[1] / errors[2]))
    assert "algorithm" not in found.fits["spectral"]


def test_without_exact_the_error_is_against_a_finer_solution_and_says_so():
    found = qpde.study(SINE, refinements=0)
    assert found.points[0].errors["refinement"] == pytest.approx(gain(8) / gain(16) - 1)
    assert "discretization" not in found.points[0].errors
    assert "an estimate of the grid's error, by halving h" in str(found)


def test_an_eigenvalue_converges_as_the_closed_form(monkeypatch):
    monkeypatch.setattr(_measure, "_QUICK_WORK", 0)
    problem = qpde.Eigen(Grid([8]), initial="x*(1-x)", tolerance=0.1)
    (point,) = qpde.study(problem, refinements=0).points
    assert point.errors == {"refinement": pytest.approx(1 - gain(16) / gain(8))}
    assert "not simulated" in point.reason
    (point,) = qpde.study(problem.replace(exact="-3*sin(pi*x)"), refinements=0).points
    assert point.errors["discretization"] < 1e-12


def test_a_mesh_converges_at_second_order(monkeypatch):
    monkeypatch.setattr(_measure, "_QUICK_WORK", 0)
    problem = qpde.Poisson(skfem.MeshTri().refined(2), source="sin(pi*x)*sin(pi*y)", method="factored")
    found = qpde.study(problem, refinements=1)
    errors = [p.errors["refinement"] for p in found.points]
    assert errors == pytest.approx([gain(n) / gain(2 * n) - 1 for n in (4, 8)])  # the five-point stencil


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        ([4], ["4", "8", "16", "32"]),
        ([32, 16], ["16×8", "32×16", "64×32", "128×64"]),
        ([1 << 40], ["2^37", "2^38", "2^39", "2^40"]),
    ],
)
def test_the_default_levels_include_the_problems_own(cells, labels):
    found = counted(qpde.Poisson(Grid(cells), source=1, method="factored"))
    assert [p.label for p in found.points] == labels


def test_the_scaling_laws():
    fits = counted(SINE, cells=[2**10, 2**20], methods=["direct", "factored"]).fits
    assert fits["direct"]["queries"].exponent == pytest.approx(-2, abs=0.02)
    assert fits["factored"]["queries"].exponent == pytest.approx(-1, abs=0.02)
    heat = qpde.Heat(Grid([1024]), time=1, initial="sin(pi*x)", method="factored")
    fit = counted(heat, sweep={"time": np.array([0.01, 0.04])}).fits["factored"]["queries"]
    assert fit.exponent == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    ("key", "value", "change"),
    [
        ("Tolerance", "1e-6", {"tolerance": 1e-6}),
        ("data.reaction", 500, {"reaction": 500}),
        ("boundary.left", "neumann", {"boundary": {"left": "neumann"}}),
    ],
)
def test_a_sweep_counts_the_changed_problem(key, value, change):
    problem = SINE.replace(method="factored")
    (point,) = counted(problem, sweep={key: [value]}).points
    assert point.cx == qpde.compile(problem.replace(**change)).cost().cx != qpde.compile(problem).cost().cx


def test_limits_and_methods_that_do_not_apply_are_rows():
    problem = SINE.replace(velocity=[99], scheme="centered")
    small, huge = counted(problem, cells=[8, 2**70], methods="factored").points
    assert (small.status, huge.status) == ("refused", "refused")
    assert "does not apply" in small.reason
    assert "2^62" in huge.reason
    (point,) = qpde.study(SINE, cells=[2**30], simulate=True).points
    assert (point.status, point.success, point.errors) == ("done", None, {})
    assert point.cx > 0
    assert "qubits" in point.reason


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cells": [8], "refinements": 1}, "varies one thing"),
        ({"cells": []}, "empty"),
        ({"cells": [1]}, "cells: expected a whole number"),
        ({"cells": [[4, 4]]}, "one for each"),
        ({"refinements": 10**9}, "limit"),
        ({"sweep": {"tolerence": [0.1]}}, "Did you mean 'tolerance'"),
        ({"sweep": {"tolerance": [0.1, 2]}}, "not between"),
        ({"sweep": [1]}, "one key"),
        ({"methods": "factord"}, "Did you mean"),
        ({"workers": 0}, "workers"),
        ({"executor": 2}, "give workers"),
    ],
)
def test_bad_input_is_refused_before_a_file_is_made(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        counted(file=tmp_path / "a.jsonl", **keys)
    assert not list(tmp_path.iterdir())


def test_nodal_values_cannot_be_refined():
    with pytest.raises(InputError, match=r"data\.source: listed values"):
        counted(SINE.replace(source=np.ones(9)))


def test_fingerprints_tell_problems_apart():
    def scaled(c):
        return lambda x: c * x

    def reading(settings):
        return lambda x: settings.c * x

    sources = [1, "x", "2*x", np.ones(9), np.arange(9), scaled(1), scaled(2), lambda x: x**2, np.sin, np.cos]
    sources += [reading(SimpleNamespace(c=c)) for c in (1, 2)]
    problems = [SINE.replace(source=source) for source in sources]
    problems += [SINE, SINE.replace(tolerance=0.1), SINE.replace(boundary={"left": {"dirichlet": 1}})]
    problems += [SINE.replace(domain=qpde.Matrices(k * np.eye(2))) for k in (1, 2)]
    problems += [SINE.replace(domain=skfem.MeshTri().refined(k)) for k in (1, 2)]
    assert len(set(map(fingerprint, problems))) == len(problems)
    assert fingerprint(SINE.replace(source=scaled(1))) == fingerprint(problems[5])
    assert fingerprint(SINE.replace(source="2 * X", method="direct")) == fingerprint(problems[2])


def test_names_stay_text(tmp_path):
    problem = SINE.replace(observe=[qpde.Observable("=[red]$x^$", "norm")])
    found = qpde.study(problem, sweep={"source": ["-x", "+1+x"]})
    assert "=[red]$x^$" in str(found)
    found.save(tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()))
    assert [row["label"] for row in rows] == ["'-x", "'+1+x"]
    assert float(rows[0]["reading:=[red]$x^$"]) == found.points[0].readings["=[red]$x^$"]
    found.points = tuple(dataclasses.replace(p, label=p.label + r"$\no^$") for p in found.points)
    figure = found.plot(tmp_path / "a.svg")
    assert figure.axes[0].get_xticklabels()[0].get_text() == r"-x$\no^$"


def test_a_sweep_of_the_level_shows_the_truncation_apart(monkeypatch):
    monkeypatch.setattr(_measure, "_QUICK_WORK", 0)
    problem = qpde.Burgers(Grid([4]), time=0.1, diffusion=0.5, initial="sin(pi*x)/2", method="carleman")
    low, high = qpde.study(problem, sweep={"options.level": [1, 2]}).points
    assert high.errors["truncation"] < low.errors["truncation"] / 10
    assert high.errors["refinement"] == pytest.approx(low.errors["refinement"])
