import numpy as np
import pytest

import qpde


def plotted(problem, path, **options):
    return qpde.run(qpde.compile(problem), **options).plot(path)


def test_snapshots_follow_the_initial_state_and_share_a_scale(tmp_path):
    heat = qpde.Heat(qpde.Grid([4, 4]), initial="x*y", time=[0.01, 0.05], method="spectral")
    initial, first, second = plotted(heat, tmp_path / "u.png").axes[:3]
    titles = [panel.get_title() for panel in (initial, first, second)]
    assert titles == ["initial: u at t = 0", "circuit: u at t = 0.01", "circuit: u at t = 0.05"]
    assert first.images[0].get_clim() == second.images[0].get_clim()
    assert initial.images[0].get_array().max() == pytest.approx(0.75**2)


def test_complex_snapshots_show_their_modulus(tmp_path):
    packet = qpde.Schrodinger(qpde.Grid([4]), initial="x", time=[0.01, 0.05], method="spectral")
    result = qpde.run(qpde.compile(packet))
    dots, labels = result.plot(tmp_path / "u.png").axes[0].get_legend_handles_labels()
    assert labels == ["|u| at t = 0", "t = 0.01", "t = 0.05"]
    assert dots[2].get_ydata() == pytest.approx(abs(result.fields["u"]))


def test_a_sampled_rod_shows_magnitudes_from_zero_and_its_ends(tmp_path):
    rod = qpde.Poisson(qpde.Grid([4]), boundary={"left": {"dirichlet": -1}})
    panel = plotted(rod, tmp_path / "u.svg", shots=1000, seed=1).axes[0]
    assert (panel.get_ylabel(), panel.get_ylim()[0]) == ("|u|", 0)
    assert panel.collections[0].get_offsets().tolist() == [[0, 1], [1, 0]]


def test_a_ring_is_closed_and_shows_the_exact_solution_between_its_nodes(tmp_path):
    exact = "exp(-4*pi^2*t)*cos(2*pi*x)"
    ring = qpde.Heat(qpde.Grid([4]), boundary="periodic", initial="cos(2*pi*x)", time=0.01, exact=exact)
    initial, dots, _, curve = plotted(ring, tmp_path / "u.png").axes[0].lines[:4]
    assert np.interp([0, 0.5, 1], *initial.get_data()) == pytest.approx([1, -1, 1])
    assert dots.get_xdata() == pytest.approx([0, 0.25, 0.5, 0.75, 1])
    assert dots.get_ydata() == pytest.approx(np.exp(-0.32) * np.array([1, 0, -1, 0, 1]), abs=2e-3)
    x, y = curve.get_data()
    assert np.asarray(y) == pytest.approx(np.exp(-0.04 * np.pi**2) * np.cos(2 * np.pi * np.asarray(x)))


def test_a_map_has_the_domains_proportions_its_hole_and_its_boundary_values(tmp_path):
    plate = qpde.Grid([8, 4], lengths=[2, 1], inside="(x - 1)^2 + (y - 0.5)^2 > 0.04")
    linear = qpde.Poisson(plate, boundary={"default": {"dirichlet": "293 + x - 2*y"}})
    panel = plotted(linear, tmp_path / "u.png").axes[0]
    image = panel.images[0].get_array()
    x, y = np.meshgrid(np.linspace(0, 2, image.shape[1]), np.linspace(0, 1, image.shape[0]))
    assert panel.get_aspect() == 1
    assert tuple(panel.images[0].get_extent()) == (0, 2, 0, 1)
    assert np.array_equal(image.mask, ~((x - 1) ** 2 + (y - 0.5) ** 2 > 0.04))
    away = (abs(x - 1) >= 0.5) | (y == 0) | (y == 1)
    assert abs(image - (293 + x - 2 * y))[away].max() < 0.02


def test_a_box_is_sliced_along_all_three_axes(tmp_path):
    box = qpde.Poisson(qpde.Grid([4, 2, 2], lengths=[4, 2, 1]), source=1)
    titles = {panel.get_title() for panel in plotted(box, tmp_path / "u.png").axes}
    assert {"circuit: u, z = 0.5", "circuit: u, y = 1", "circuit: u, x = 2"} <= titles


def test_the_velocity_of_a_string_vanishes_at_its_fixed_ends(tmp_path):
    string = qpde.Wave(qpde.Grid([4]), initial="x*(1 - x)", time=0.1, output="energy")
    velocity, _, strain, _ = plotted(string, tmp_path / "u.png").axes
    assert velocity.collections[0].get_offsets().tolist() == [[0, 0], [1, 0]]
    x, initial = strain.lines[0].get_data()
    assert np.asarray(initial) == pytest.approx(1 - 2 * np.asarray(x))


def test_a_name_is_never_typeset_and_never_becomes_markup(tmp_path):
    name = r"$\nonsense$<script>"
    keys = {"boundary": "periodic", "flow": [1], "initial": 1, "time": 0.1, "method": "koopman"}
    plotted(
        qpde.Liouville(qpde.Grid([4]), observe=[{"name": name, "weight": "x"}], **keys), tmp_path / "u.svg"
    )
    text = (tmp_path / "u.svg").read_text(encoding="utf-8")
    assert "<script" not in text
    assert r"$\nonsense$&lt;script&gt;" in text


def test_a_dirichlet_wall_that_nearly_touches_the_box_has_its_value():
    disk = qpde.Grid([8, 8], lengths=2, origin=-1, inside="x^2 + y^2 < 0.98")
    figure = qpde.solve(qpde.Poisson(disk, source=4, tolerance=0.01)).plot()
    image = figure.axes[0].images[0].get_array()
    middle = image[len(image) // 2].compressed()
    assert middle[0] < 0.08 * middle.max()  # u = 0.98 − r²
