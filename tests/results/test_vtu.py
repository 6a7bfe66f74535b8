"""The values that a VTU file and a plot give to the vertices which are no unknowns."""

import meshio
import numpy as np
import pytest

import qpde
from qpde import Grid
from qpde.classical.reference import reference
from qpde.readout.decoder import Readings
from qpde.results.scene import series_of


def classical_result(problem):
    """A result that holds SciPy's solution, so that nothing is simulated."""
    program = qpde.compile(problem)
    built = program._construction
    solution = reference(built.system)
    fields = {name: solution[name].reshape(f.nodes.box.shape, order="F") for name, f in built.fields.items()}
    return qpde.Result(program, Readings(fields), "scipy")


def saved(result, folder):
    result.save(folder / "fields.vtu")
    return meshio.read(folder / "fields.vtu")


def test_an_outflow_has_the_value_that_reaches_it(tmp_path):
    problem = qpde.PDE(Grid([8]), "u_t + u_x = 0", initial=1, boundary={"left": {"dirichlet": 1}}, time=0.1)
    assert saved(classical_result(problem), tmp_path).point_data["u"] == pytest.approx(np.ones(9))


def test_a_vertex_beside_a_wall_has_the_value_of_the_solution(tmp_path):
    disk = Grid([9, 9], 2, [-1.03, -1], inside="x^2 + y^2 < 0.81")
    problem = qpde.Poisson(disk, source=4, boundary={"wall": {"dirichlet": 0}})
    file = saved(classical_result(problem), tmp_path)
    exact = 0.81 - (file.points**2).sum(axis=1)
    assert file.point_data["u"] == pytest.approx(exact, abs=0.02)


def test_the_lid_of_a_cavity_has_its_velocity_in_the_file_and_in_the_plot(tmp_path):
    result = classical_result(qpde.Stokes(Grid([4, 4]), boundary={"top": {"dirichlet": [1, 0]}}))
    file = saved(result, tmp_path)
    x, y, _ = file.points.T
    assert file.point_data["ux"][(y == 1) & (x > 0) & (x < 1)] == pytest.approx(1)
    shown = series_of(result._scene(), result.points, result.fields, result._readings)["ux"].snapshots[0]
    assert shown.section([0, 1], [0, 0]).completed(shown.values)[1:-1, -1] == pytest.approx(1)
