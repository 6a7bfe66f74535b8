import pickle

import numpy as np
import pytest
import skfem
from discrete import solution_of
from PIL import Image

import qpde
from qpde import Grid, InputError
from qpde.problems.spreadsheets import read_sheet
from qpde.problems.toml import decoded_text
from qpde.studies.fingerprint import fingerprint


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(values, name="k.csv", **keys):
    np.save(name, values) if name.endswith("npy") else np.savetxt(name, values, delimiter=",")
    return {"file": name, **keys}


@pytest.mark.parametrize(
    "content",
    [
        b"1.5,-2\n1234.5,4e-1\n",
        b"\xef\xbb\xbfa;b\r\n1,5;-2;\r\n1.234,5;0,4;\r\n;;\r\n",
        "Title\n\nk1\tk2\n1,5\t−2\n1234,5\t0,4\n".encode("utf-16"),
        b'sep=,\n"1,5","-2"\n"1234,5","0,4"',
        b'# comment\r1.5, -2\r"1,234.5", .4\r',
        b"  1.5  -2\n1234.5  0.4\n",
        b",a,b\n0,1.5,-2\n1,1234.5,0.4\n",
        b"a,note,b\nm,,s\n1.5,fine,-2\n1234.5,,0.4\n",
    ],
)
def test_spreadsheets_give_the_same_numbers(content):
    assert read_sheet(decoded_text(content)).values.tolist() == [[1.5, -2], [1234.5, 0.4]]


def test_a_comma_between_quoted_cells_separates_them():
    assert read_sheet('"x","k"\n"0","1.5"\n"1","2"\n', single=True).values.tolist() == [[0, 1.5], [1, 2]]


def test_a_column_with_decimal_commas():
    assert read_sheet("k\n1,5\n2\n3,25\n", single=True).values.tolist() == [[1.5], [2], [3.25]]
    assert read_sheet("x,k\n0,5\n1,7\n", single=True).values.tolist() == [[0, 5], [1, 7]]
    assert read_sheet("1,234;2\n", decimal=",").values.tolist() == [[1.234, 2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\n3\n", "line 2 has 1 values"),
        ("1,abc\n3,4\n", "line 1, column 2"),
        ("1,2,3\n3,,4\n", "line 2, column 2: an empty cell"),
        ("#N/A\n1\n", "line 1"),
        ("nan\n1\n", "line 1"),
        ("1\n2\n\n3\n", "line 3 is empty"),
        ("1;2\n1,234;5\n", "line 2.*thousands"),
        ("1,5;2\n1.5;5\n", "line 2, column 1"),
        ("a,b\n", "no numbers"),
    ],
)
def test_damage_is_placed(text, cause):
    with pytest.raises(InputError, match=cause):
        read_sheet(text)


@pytest.mark.parametrize("name", ["k.csv", "k.npy"])
@pytest.mark.parametrize(("boundary", "shape"), [("dirichlet", (5, 7)), ({"x": "periodic"}, (4, 7))])
def test_nodal_values_act_as_an_array(name, boundary, shape):
    values = np.random.default_rng(0).uniform(1, 2, shape)
    file, array = (
        solution_of(qpde.Poisson(Grid([4, 6], [2, 3], -1), diffusion=k, source=k, boundary=boundary))["u"]
        for k in (saved(values, name), values)
    )
    assert file == pytest.approx(array, rel=1e-12)


def test_a_table_of_another_size_converges():
    table = saved(np.pi**2 * np.sin(np.pi * np.linspace(0, 1, 1001)))
    with pytest.raises(InputError, match=r"data.source: k.csv: .*9 nodes and 8 cells"):
        qpde.Poisson(Grid([8]), source=table)
    problem = qpde.Poisson(Grid([8]), source=table | {"at": "nodes"})
    errors = [solution_of(problem.replace(domain=Grid([n])))["u"][n // 2 - 1] - 1 for n in (8, 16)]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)
    assert problem.replace(domain=Grid([8], lengths=2)).source.evaluate([np.array(1.0)]) == np.pi**2


@pytest.mark.parametrize("cells", [3, 4, 7])
def test_layers_have_their_exact_resistance(cells):
    k = saved([1, 100, 0.1], at="cells")
    sides = {"right": {"neumann": 1}}
    problem = qpde.PDE(Grid([cells]), "-div(2*k*grad(u)) = 0", parameters={"k": k}, boundary=sides)
    assert solution_of(pickle.loads(pickle.dumps(problem)))["u"][-1] == pytest.approx(11.01 / 6)


def test_an_image_is_upright_on_grids_and_meshes():
    Image.fromarray(np.array([[0, 255, 255], [51, 255, 255]], np.uint8)).save("map.png")
    x, y = np.array([0.1, 0.1, 0.9]), np.array([0.9, 0.1, 0.1])
    for domain in (Grid([6, 4]), skfem.MeshTri().refined(1)):
        for keys, expected in (
            ({"black": 10, "white": 20}, [10, 12, 20]),
            ({"values": [7, 1, 3]}, [7, 1, 3]),
        ):
            problem = qpde.Poisson(domain, source=1, diffusion={"file": "map.png", **keys})
            assert problem.diffusion.evaluate([x, y]) == pytest.approx(expected)
    Image.new("RGB", (2, 2), "red").save("map.png")
    with pytest.raises(InputError, match="coloured"):
        qpde.Poisson(Grid([4, 4]), source={"file": "map.png"})


def test_a_problem_file_finds_its_data(tmp_path):
    (folder := tmp_path / "case").mkdir()
    (folder / "side.csv").write_text("y (m);T\n0;293\n0,5;300,5\n1;293\n")
    (folder / "flux.csv").write_text("1\n2\n")
    np.save(folder / "start.npy", np.full((5, 3), 293))
    (folder / "p.toml").write_text(
        'equation = "T_t = laplace(T)"\ntime = 0.01\ngrid.cells = [4, 2]\ninitial.T = {file = "start.npy"}\n'
        '[boundary]\ndefault = {dirichlet = 293}\nleft.dirichlet.file = "side.csv"\n'
        'right.neumann.file = "flux.csv"\n'
    )
    problem = qpde.load("case/p.toml")
    sides = {"default": {"dirichlet": 293}, "left": {"dirichlet": 300.5}, "right": {"neumann": 1.5}}
    named = qpde.Heat(Grid([4, 2]), time=0.01, initial=293, boundary=sides)
    assert solution_of(problem)["T"] == pytest.approx(solution_of(named)["u"], abs=1e-9)
    assert fingerprint(problem) == fingerprint(qpde.load(folder / "p.toml"))
    (folder / "flux.csv").write_text("1\n3\n")
    assert fingerprint(problem) != fingerprint(qpde.load(folder / "p.toml"))


def test_the_circuit_and_the_refinement_error():
    result = qpde.solve(qpde.Poisson(Grid([4]), source=saved([8, 8, 8, 8])))
    assert result.fields["u"] == pytest.approx([0.75, 1, 0.75], abs=2e-3)
    assert result.errors["refinement"] < 1e-9


def test_bad_npy_files(tmp_path):
    np.save("k.npy", np.array([{}, 1], dtype=object))
    with pytest.raises(InputError, match="objects"):
        qpde.Poisson(Grid([2]), source={"file": "k.npy"})
    saved(np.ones(3), "k.npy")
    (tmp_path / "k.npy").write_bytes((tmp_path / "k.npy").read_bytes()[:-3])
    with pytest.raises(InputError, match="truncated"):
        qpde.Poisson(Grid([2]), source={"file": "k.npy"})
