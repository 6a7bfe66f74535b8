import meshio
import numpy as np
import pytest
from scipy import linalg

import qpde
from qpde.classical.reference import reference
from qpde.discretize.build import discretize
from qpde.encodings._operators._staggered import saddle_matrix
from qpde.problems.data import Data

LID = {"top": {"dirichlet": [1, 0]}}


@pytest.mark.parametrize("rest", [[], [2]])
def test_flow_through_the_sides_converges_with_second_order(rest):
    def errors(n):  # u = curl(sin(x)·e^{2y}) and p = xy, with ν = ½
        velocity = ["2*sin(x)*exp(2*y)", "-cos(x)*exp(2*y)", 0][: 2 + len(rest)]
        force = ["y - 3*sin(x)*exp(2*y)", "x + 1.5*cos(x)*exp(2*y)", 0][: 2 + len(rest)]
        sides = {"default": {"dirichlet": velocity}} | ({"z": "periodic"} if rest else {})
        system = discretize(qpde.Stokes(qpde.Grid([n, n, *rest]), viscosity=0.5, force=force, boundary=sides))
        found, fields = reference(system), system.fields()
        exact = {"ux": lambda x, y, *_: 2 * np.sin(x) * np.exp(2 * y), "p": lambda x, y, *_: x * y - 0.25}
        # The pressure loses a logarithm in the corners, which weigh little in the L¹ norm.
        return np.array([abs(found[k] - f(*fields[k].nodes.points().T)).mean() for k, f in exact.items()])

    assert errors(16) / errors(32) == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(
    ("cells", "lengths", "boundary"),
    [
        ([10, 10], 1, None),
        ([16, 4], [8, 1], None),
        ([8, 6], [6, 1], {"x": "periodic"}),
        ([4, 5], [1, 3], "periodic"),
        ([4, 4, 4], 1, None),
        ([16, 4], [4, 1], {"right": "outflow"}),
        ([6, 6], 1, {"top": "outflow", "left": "slip"}),
    ],
)
def test_the_stated_gap_bounds_the_singular_values(cells, lengths, boundary):
    operator = discretize(qpde.Stokes(qpde.Grid(cells, lengths), boundary=boundary)).operator
    matrix = (operator.embedding.T @ operator.matrix() @ operator.embedding).toarray()
    assert matrix == pytest.approx(matrix.T)
    least = np.sort(abs(linalg.eigvalsh(matrix)))[len(operator.kernel)]
    assert least / (3 if operator.floating else 30) < operator.gap <= least * (1 + 1e-9)


@pytest.mark.parametrize(
    ("cells", "keys"),
    [
        ([3, 2], {}),
        ([3, 2], {"boundary": {"x": "periodic"}}),
        ([2, 2], {"boundary": {"left": "outflow", "top": "slip"}}),
        ([3, 2], {"boundary": {"right": "outflow", "top": "outflow"}, "viscosity": "1 + x"}),
    ],
)
def test_the_walk_encodes_the_matrix(cells, keys):
    operator = discretize(qpde.Stokes(qpde.Grid(cells), **keys)).operator
    matrix = (operator.embedding.T @ operator.matrix() @ operator.embedding).toarray()
    assert qpde.encodings.simulate(saddle_matrix(operator, 1e-9)) == pytest.approx(matrix, abs=1e-7)


def test_the_circuit_gives_couette_flow_and_a_hydrostatic_pressure(tmp_path):
    near = qpde.Observable("near", "point", at=[0.3, 0.95])
    data = {"viscosity": 2, "force": [0, -8], "tolerance": 0.01, "observe": [near]}
    result = qpde.solve(qpde.Stokes(qpde.Grid([2, 3]), boundary={"x": "periodic"} | LID, **data))
    assert result.fields["ux"] == pytest.approx(result.points["ux"][..., 1], abs=0.01)
    assert result.fields["p"] == pytest.approx(4 - 8 * result.points["p"][..., 1], abs=0.1)
    assert result.fields["vorticity"] == pytest.approx(-1, abs=0.05)
    assert result.observables["near"].value == pytest.approx(0.95, abs=0.01)
    assert result.errors["refinement"] < 1e-10
    result.save(tmp_path / "flow.vtu")
    saved = meshio.read(tmp_path / "flow.vtu")
    assert saved.point_data["u"] == pytest.approx(saved.points[:, [1]] * [1, 0, 0], abs=0.01)
    titles = [panel.get_title() for panel in result.plot(tmp_path / "flow.svg").axes]
    assert "circuit: u in the plane" in titles


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"boundary": "neumann"}, "rigid motion"),
        ({"boundary": {"left": {"robin": 1}}}, "has a velocity"),
        ({"boundary": {"top": {"dirichlet": 1}}}, "one component an axis"),
        ({"boundary": {"right": {"dirichlet": ["free", 0]}}}, "cannot hold another"),
        ({"viscosity": "x - 0.5"}, "above zero"),
        ({"boundary": {"top": [{"where": "x < 0.5", "dirichlet": 1}, "dirichlet"]}}, "one component an axis"),
        ({"boundary": {"top": [{"where": "x < 0.01", "neumann": 0}, "dirichlet"]}}, "narrower than a cell"),
        ({"force": [1]}, "one component an axis"),
        ({"boundary": {"left": {"dirichlet": [1, 0]}}}, "net volume of 1 flow in"),
        ({"boundary": "periodic", "force": [1, 0]}, "mean is not zero"),
    ],
)
def test_bad_input_is_refused(data, message):
    with pytest.raises(qpde.InputError, match=message):
        qpde.compile(qpde.Stokes(qpde.Grid([4, 4]), **data))


def test_a_sheet_of_force_drives_a_triangular_profile():
    problem = qpde.Stokes(
        qpde.Grid([4, 8]), force=["delta(y - 0.5)", 0], boundary={"x": "periodic"}, tolerance=0.01
    )
    result = qpde.solve(problem)
    np.testing.assert_allclose(
        result.fields["ux"], (0.25 - abs(result.points["ux"][..., 1] - 0.5) / 2), atol=5e-3
    )


@pytest.mark.parametrize("rest", [[], [2]])
@pytest.mark.parametrize("open_sides", [[], ["right"], ["left", "top"]], ids=str)
def test_a_varying_viscosity_and_tractions_converge_with_second_order(open_sides, rest):
    """u = (1, −1)·e^{x+y} has τ_xx = −τ_yy = 2ν·e^{x+y} and τ_xy = 0. A shear (y², 0) is added."""
    normal, shear, p = "2*exp(2*x + y)", "2*y*exp(x)", "(x*y - 0.25)"
    tractions = {"right": [f"{normal} - {p}", shear], "top": [shear, f"-{normal} - {p}"]}
    tractions["left"] = [f"-({entry})" for entry in tractions["right"]]
    velocity, zeros = ["exp(x + y) + y^2", "-exp(x + y)"], [0] * len(rest)
    sides = {"default": {"dirichlet": velocity + zeros}} | ({"z": "periodic"} if rest else {})
    sides |= {name: {"neumann": tractions[name] + zeros} for name in open_sides}
    force = [f"y - 2*{normal} - 2*exp(x)", f"x + {normal} - {shear}", *zeros]

    def errors(n):
        system = discretize(
            qpde.Stokes(qpde.Grid([n, n, *rest]), viscosity="exp(x)", force=force, boundary=sides)
        )
        found, fields = reference(system), system.fields()
        exact = {"ux": velocity[0], "p": p, "tau_xy": shear}
        given = {name: fields[name].nodes.nodal(Data.of(text, name)).flat() for name, text in exact.items()}
        return np.array([abs(found[name] - values).mean() for name, values in given.items()])

    assert (errors(8) / errors(16) > 3).all()


def test_a_film_of_two_fluids_under_a_wind():
    """The shear stress is 1 throughout, so u = ∫ dy/ν, and the pressure is that of the air."""
    sides = {"x": "periodic", "top": {"neumann": [1, -2]}}
    found = reference(
        discretize(qpde.Stokes(qpde.Grid([2, 2]), viscosity="where(y < 0.6, 1, 2)", boundary=sides))
    )
    assert found["ux"] == pytest.approx([0.25, 0.25, 0.675, 0.675])
    assert found["p"] == pytest.approx(2)


def test_the_circuit_finds_the_pressure_of_an_open_side():
    sides = {"x": "periodic", "top": {"neumann": [0, -2]}}
    result = qpde.solve(qpde.Stokes(qpde.Grid([2, 2]), viscosity=3, boundary=sides, tolerance=0.1))
    assert result.fields["p"] == pytest.approx(2, rel=0.1)


def cylinder(cells, lengths=1, inner=0):
    return qpde.Grid(cells, lengths, [inner, 0], coordinates="cylindrical")


@pytest.mark.parametrize(
    ("inner", "sides"),
    [
        (0, {}),
        (0, {"top": {"neumann": ["(8*x - x^3)*exp(y)", "8*x^2*exp(y) - x^2*y"]}}),
        (0.5, {"right": {"neumann": ["-6*x^2*exp(y) - x^2*y", "(8*x - x^3)*exp(y)"]}}),
    ],
)
def test_flow_in_a_cylinder_converges_with_second_order(inner, sides):
    def errors(n):  # p = x²y
        force = ["(8*x + x^3)*exp(y) + 2*x*y", "x^2 - (16 + 4*x^2)*exp(y)"]
        boundary = {"default": {"dirichlet": ["-x^3*exp(y)", "4*x^2*exp(y)"]}} | sides
        system = discretize(qpde.Stokes(cylinder([n, n], inner=inner), force=force, boundary=boundary))
        found, fields = reference(system), system.fields()
        exact = {"ux": lambda x, y: -(x**3) * np.exp(y), "uy": lambda x, y: 4 * x**2 * np.exp(y)}
        return np.array([abs(found[k] - f(*fields[k].nodes.points().T)).mean() for k, f in exact.items()])

    assert errors(16) / errors(32) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(
    ("grid", "boundary"),
    [
        (cylinder([4, 16], [1, 8]), None),
        (cylinder([16, 4], [8, 1]), None),
        (cylinder([8, 4], [1, 6]), {"y": "periodic"}),
        (cylinder([4, 16], [1, 8]), {"top": "outflow"}),
        (cylinder([12, 4], [6, 1], 0.05), {"left": "outflow"}),
        (cylinder([12, 4], [6, 1], 0.05), {"right": "outflow", "y": "periodic"}),
    ],
)
def test_the_stated_gap_holds_in_a_cylinder(grid, boundary):
    operator = discretize(qpde.Stokes(grid, boundary=boundary)).operator
    matrix = (operator.embedding.T @ operator.matrix() @ operator.embedding).toarray()
    least = np.sort(abs(linalg.eigvalsh(matrix)))[len(operator.kernel)]
    assert least / 10 < operator.gap <= least


def test_the_circuit_gives_poiseuille_flow_in_a_pipe():
    problem = qpde.Stokes(cylinder([2, 2]), force=[0, 4], boundary={"y": "periodic"}, tolerance=0.01)
    result = qpde.solve(problem)
    x = result.points["uy"][..., 0]
    assert result.fields["uy"] == pytest.approx(1 - x**2 + 1 / 16, abs=0.02)  # the scheme adds h²/4


def test_a_pipe_of_a_million_cells_across_needs_no_table():
    operator = discretize(
        qpde.Stokes(cylinder([2**20, 2]), force=[0, 1], boundary={"y": "periodic"})
    ).operator
    matrix = saddle_matrix(operator, 1e-3)
    assert matrix.alpha < 2 * operator.crossing
    assert matrix.counts().cx < 3e5


@pytest.mark.parametrize("k", [0, 1])
def test_a_point_force_on_a_side_is_the_limit_of_a_narrow_traction(k):
    def flow(traction):
        top = {"neumann": [traction if r == k else 0 for r in (0, 1)]}
        return reference(discretize(qpde.Stokes(qpde.Grid([8, 8]), boundary={"top": top})))["uy"]

    assert flow("delta(x - 0.5)") == pytest.approx(flow("2^14*(abs(x - 0.5) < 2^-15)"), abs=1e-4)


def test_spherical_symmetry_is_refused_with_the_reason():
    with pytest.raises(qpde.InputError, match="nothing is left to solve"):
        qpde.Stokes(qpde.Grid([4], coordinates="spherical"))
