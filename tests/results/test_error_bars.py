"""Error bars and warnings, against closed forms."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy import pi

import qpde
from qpde import Grid, Observable
from qpde._notes import Caution
from qpde.results import comparison

KINDS = [
    Observable("integral", weight="x"),
    Observable("point", "point", at=0.3),
    Observable("squared", "squared"),
    Observable("signed", "squared", weight="x - 0.7"),
    Observable("norm", "norm"),
]
SINE = {"integral": 1 / pi, "point": np.sin(0.3 * pi), "squared": 0.5, "signed": -0.1, "norm": 0.5**0.5}
"""Their values for u = sin πx."""


def run(problem, method=None, **options):
    return qpde.run(qpde.compile(problem, method), **options)


def altered(program, **changes):
    built = replace(program._construction, **changes)
    return program._restated(built)


def warned(result, words):
    return any(words in text for text in result.warnings)


@pytest.mark.parametrize("exact", [None, "sin(pi*x)"])
@pytest.mark.parametrize("domain", [Grid([8]), qpde.Mesh(np.linspace(0, 1, 9), np.c_[:8, 1:9])])
def test_the_discretization_error_is_near_the_true_one(domain, exact):
    problem = qpde.Poisson(domain, source="pi^2*sin(pi*x)", exact=exact, observe=KINDS, tolerance=0.01)
    result = run(problem)
    for name, found in result.observables.items():
        classical = result._comparison.observables[name]
        assert abs(found.value - classical) <= found.errors["algorithm"] < 0.05
        assert abs(classical - SINE[name]) - 1e-12 <= found.errors["discretization"] < 0.03
        assert found.labels == {"algorithm": "bound", "discretization": "estimate", "sampling": "estimate"}
        assert (found.interval, found.errors["sampling"]) == ((found.value, found.value), 0)
    assert result.warnings == ()


def test_exact_nodal_values_leave_the_error_of_the_quadrature():
    """The trapezoid rule misses ∫ x(1 − x) by h²/6."""
    for exact in (None, "x*(1 - x)"):
        found = run(qpde.Poisson(Grid([4]), source=2, exact=exact, observe=Observable("q"))).observables["q"]
        assert found.errors["discretization"] == pytest.approx(1.5 / 96)


@pytest.mark.parametrize("shots", [None, 2000])
def test_the_algorithm_error_bounds_every_kind_in_any_units(shots):
    observe = [Observable("a", weight="x < 0.004"), Observable("b", "point", at=0.003)]
    observe += [Observable("c", "squared", weight="x"), Observable("d", "overlap", weight="x")]
    rod = qpde.Heat(
        Grid([8], [0.01]),
        diffusion=1e-5,
        initial="5e7*x*(0.01 - x)",
        time=0.3,
        observe=observe,
        tolerance=0.02,
    )
    result = run(rod, "factored", shots=shots, seed=1)
    for name, found in result.observables.items():
        error = abs(found.value - result._comparison.observables[name])
        assert error <= found.errors["algorithm"] + 2 * found.errors["sampling"] < 0.5 * abs(found.value)
        assert bool(found.errors["sampling"]) == bool(shots)


def test_the_energy_of_a_wave_has_a_discretization_error():
    observe = Observable("q", "energy")
    wave = qpde.Wave(Grid([8]), initial="sin(pi*x)", time=1.0, output="energy", observe=observe)
    result = run(wave)
    found = result.observables["q"]
    assert 1 < found.errors["discretization"] / abs(found.value - pi**2 / 4) < 2
    assert result.warnings == ()  # although the velocity passes through zero


def test_each_eigenvalue_has_the_discretization_error_of_its_own_mode():
    result = run(qpde.Eigen(Grid([4]), initial="x", tolerance=0.05))
    for k, peak in enumerate(result.eigenvalues, 1):
        coarse, fine = ((2 * n * np.sin(k * pi / 2 / n)) ** 2 for n in (4, 8))
        assert peak.errors["discretization"] == pytest.approx(2 * (fine - coarse))
        assert abs(peak.value - coarse) <= peak.errors["algorithm"]
    assert k == 3


def test_an_exact_eigenfunction_may_have_any_norm_and_sign():
    result = run(qpde.Eigen(Grid([8]), exact="-3*sin(pi*x)", tolerance=0.05))
    assert (result.errors["discretization"], result.warnings) == (pytest.approx(0, abs=1e-12), ())


def test_a_decayed_solution_draws_warnings():
    rod = qpde.Heat(Grid([4]), initial="sin(pi*x)", time=1.5, observe=Observable("q", "point", at=0.5))
    result = run(rod, "factored")
    coarse, fine = (np.exp(-1.5 * (2 * n * np.sin(pi / 2 / n)) ** 2) for n in (4, 8))
    assert result.errors["refinement"] == pytest.approx(coarse / fine - 1, rel=1e-4)
    assert all(warned(result, words) for words in ("qpde.solve", "too coarse", "cannot be told from zero"))
    assert warned(run(rod, "factored", shots=100, seed=1), "may reach")


def test_an_early_snapshot_does_not_hide_a_late_error():
    assert warned(run(qpde.Heat(Grid([4]), initial="sin(pi*x)", time=[0.01, 1.0])), "too coarse")


def test_an_offset_does_not_hide_a_coarse_grid():
    program = qpde.compile(
        qpde.Poisson(Grid([4]), source="sin(3*pi*x)", boundary={"default": {"dirichlet": 293}})
    )
    coarse, fine = ((2 * n * np.sin(3 * pi / 2 / n)) ** -2 for n in (4, 8))
    assert qpde.run(altered(program, offsets={"u": 293})).errors["refinement"] == pytest.approx(
        coarse / fine - 1
    )


def test_a_zero_by_symmetry_draws_no_warning():
    problem = qpde.Poisson(Grid([16]), source="sin(2*pi*x)", observe=Observable("q"))
    assert run(problem).warnings == run(problem, shots=1000, seed=1).warnings == ()


def test_a_broken_bound_and_a_caution_draw_warnings():
    program = qpde.compile(qpde.Poisson(Grid([8]), source=1), "factored", 0.05)
    result = qpde.run(altered(program, error=1e-8, notes=("Plain.", Caution("Mind the layer."))))
    assert ("past its bound" in result.warnings[0], result.warnings[1:]) == (True, ("Mind the layer.",))


def test_a_low_carleman_level_draws_a_warning():
    problem = qpde.Burgers(
        Grid([4]), diffusion=0.1, initial="sin(pi*x)", time=0.2, level=1, observe=Observable("q", weight="x")
    )
    result = run(problem, "carleman")
    assert warned(result, "Truncating")
    assert result.observables["q"].errors["truncation"] > result.observables["q"].errors["algorithm"]


def test_the_algorithm_error_needs_no_classical_solution(monkeypatch):
    monkeypatch.setattr(comparison, "COMPARED", 0)
    result = run(qpde.Poisson(Grid([4]), source=8, observe=Observable("q", "point", at=0.5)), "factored")
    found = result.observables["q"]
    assert abs(found.value - 1) <= found.errors["algorithm"] < 2e-3
    assert (found.errors["discretization"], warned(result, "Nothing was checked")) == (None, True)


def test_a_fetched_job_has_the_algorithm_error_if_its_file_does(tmp_path):
    program = qpde.compile(qpde.Poisson(Grid([4]), source=2, observe=Observable("q")), "spectral")
    fetched = qpde.fetch(qpde.submit(program, "fake_manila", tmp_path / "j.json", shots=500, seed=1).path)
    local = qpde.run(program, shots=500, seed=1)
    assert fetched.observables["q"].errors["algorithm"] == local.observables["q"].errors["algorithm"] > 0
    old = qpde.fetch(Path(__file__).parents[1] / "formats" / "format1.job.json")
    assert (old.observables["total"].errors["algorithm"], warned(old, "no error bound")) == (None, True)


def test_the_command_prints_only_the_digits_that_hold(command, tmp_path):
    text = 'equation = "poisson"\n[grid]\ncells = [4]\n[data]\nsource = 2\n[[observe]]\nname = "q"\n'
    (file := tmp_path / "p.toml").write_text(text)
    row = next(line for line in command("solve", file)[1].splitlines() if line.split()[:1] == ["q"])
    assert row.split() == ["q", "0.16", "±", "0.016", "0.16"]
    found = json.loads(command("solve", file, "--json")[1])["observables"]["q"]
    assert list(found["errors"]) == list(found["labels"]) == ["algorithm", "discretization", "sampling"]


FIN = {
    "diffusion": 15,
    "reaction": 4e5,
    "source": 4e5 * 293,
    "boundary": {"left": {"dirichlet": 373}, "right": "neumann"},
}
PASTE = {"diffusion": "where(0.49 < x < 0.51, 0.005, 1)", "boundary": {"left": {"neumann": 1}}}


@pytest.mark.parametrize(
    ("keys", "cells", "at", "truth"),
    [
        (FIN, 4, 0.01, 293 + 80 * np.exp(-0.01 * np.sqrt(4e5 / 15))),
        (PASTE, 5, 0.52, 0.48),
        (PASTE, 5, 0.48, 4.5),
    ],
)
def test_a_point_beside_a_layer_inside_its_cell_is_within_its_bar(keys, cells, at, truth):
    problem = qpde.Poisson(
        qpde.Grid([cells]), observe=qpde.Observable("u", "point", at=at), tolerance=0.01, **keys
    )
    found = qpde.solve(problem).observables["u"]
    assert 1 < abs(found.value - truth) <= sum(found.errors.values())


def test_upwinding_that_flattens_both_grids_draws_a_warning():
    ring = qpde.Transport(
        qpde.Grid([8]), velocity=[1], boundary="periodic", initial="2 + sin(2*pi*x)", time=20
    )
    assert any("Upwinding adds" in warning for warning in qpde.solve(ring).warnings)
    for harmless in ({"time": 0.1}, {"scheme": "centered"}, {"boundary": "dirichlet"}):
        assert not any(
            "Upwinding adds" in note for note in qpde.compile(ring.replace(**harmless)).cost().notes
        )


def test_the_error_of_the_classical_solution_is_no_reason_to_warn():
    gel = qpde.Heat(qpde.Grid([16], 2e-3), time=7200, diffusion=1e-9, initial=5)
    assert not any("bound" in warning for warning in qpde.solve(gel).warnings)


def test_a_snapshot_is_found_by_its_time():
    observe = [qpde.Observable(name, field=f"u(t={name})") for name in ("1e-2", "0.10")]
    found = qpde.solve(
        qpde.Heat(qpde.Grid([4]), initial="sin(pi*x)", time=[0.01, 0.1], observe=observe)
    ).observables
    ratio = found["0.10"].value / found["1e-2"].value
    assert ratio == pytest.approx(np.exp(-0.09 * 64 * np.sin(np.pi / 8) ** 2), rel=3e-3)


def test_the_bar_of_a_point_on_an_outflow_covers_its_distance_from_the_last_node():
    outlet = Observable("outlet", "point", at=1)
    problem = qpde.PDE(Grid([8]), "u_x = -u", boundary={"left": {"dirichlet": 1}}, observe=outlet)
    found = qpde.solve(problem).observables["outlet"]
    miss = abs(found.value - np.exp(-1))
    assert 0.9 * miss < found.errors["discretization"] < 2 * miss


def test_a_pulse_on_a_wall_does_not_pass_for_the_offset():
    sides = {"left": {"dirichlet": "293 + 100*(t < 0.01)"}, "right": "neumann"}
    report = qpde.compile(qpde.Heat(Grid([4]), initial=293, boundary=sides, time=0.1)).cost()
    assert report.relative_to.endswith("less 293")


def test_a_sampled_field_warns_if_its_offset_drowns_its_variation():
    rod = qpde.compile(qpde.Poisson(Grid([4]), source=1, boundary={"default": {"dirichlet": 293}}))
    assert any("adds its own noise" in text for text in qpde.run(rod, shots=10_000, seed=1).warnings)
