import sys

import meshio
import numpy as np
import pytest
import skfem

import qpde
from qpde import InputError, Mesh

POINTS = np.array([[9, 9, 0], [0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [2, 0, 0], [2, 1, 0]], dtype=float)
CELLS = [("line", [[1, 4]]), ("triangle", [[1, 2, 3], [1, 4, 3]]), ("quad", [[2, 5, 6, 3]])]
FORMS = [
    ("a.msh", "gmsh22", False),
    ("a.msh", "gmsh22", True),
    ("a.vtk", "vtk42", False),
    ("a.vtk", "vtk", True),
    ("a.vtu", "vtu", False),
    ("a.vtu", "vtu", True),
]
# One surface is in two groups, one curve in none, and the node tags have gaps.
GMSH_4 = """$MeshFormat\n4.1 0 8\n$EndMeshFormat
$PhysicalNames\n3\n1 1 "Inlet side"\n2 1 "steel"\n2 2 "all"\n$EndPhysicalNames
$Entities\n0 2 1 0\n1 0 0 0 0 1 0 1 1 0\n2 0 0 0 1 0 0 0 0\n1 0 0 0 1 1 0 2 1 2 0\n$EndEntities
$Nodes\n1 4 1 40\n2 1 0 4\n1\n2\n3\n40\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n$EndNodes
$Elements\n3 4 1 4\n1 1 1 1\n1 1 40\n1 2 1 1\n2 1 2\n2 1 2 2\n3 1 2 3\n4 1 3 40\n$EndElements
"""


def written(folder, name, form, binary):
    tags = [np.full(len(cells), tag) for tag, (_, cells) in enumerate(CELLS, 1)]
    names = {"inlet": [1, 1], "steel": [2, 2]}
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    mesh = meshio.Mesh(POINTS, CELLS, cell_data=data, field_data=names if "gmsh" in form else {})
    mesh.write(folder / name, form, binary=binary)
    return folder / name


@pytest.mark.parametrize("form", FORMS)
def test_every_format_keeps_all_cells_and_groups(tmp_path, form):
    mesh, named = Mesh(written(tmp_path, *form)), "gmsh" in form[1]
    assert repr(mesh) == "<Mesh of 6 nodes: 2 triangle, 1 quad>"
    assert np.array_equal(mesh.points, POINTS[:, :2])
    assert mesh.boundaries == (("inlet",) if named else ("1",))
    assert mesh.materials == (("steel", "3") if named else ("2", "3"))


@pytest.mark.parametrize("form", FORMS)
def test_a_truncated_file_is_refused_or_has_all_cells(tmp_path, form):
    path = written(tmp_path, *form)
    content, refused = path.read_bytes(), 0
    for length in (lengths := range(0, len(content), 7)):
        path.write_bytes(content[:length])
        try:
            assert repr(Mesh(path)) == "<Mesh of 6 nodes: 2 triangle, 1 quad>"
        except InputError:
            refused += 1
    assert refused > 0.9 * len(lengths)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", " \r")])
def test_gmsh_4_with_shared_and_missing_groups(tmp_path, encoding, newline):
    (tmp_path / "a.msh").write_bytes(GMSH_4.replace("\n", newline).encode(encoding))
    file = tmp_path / "p.toml"
    file.write_text(
        'equation = "poisson"\n[mesh]\nfile = "a.msh"\nboundaries = {top = "y > 0.99"}\n'
        '[boundary]\n"inlet side" = "neumann"\n[data.diffusion]\nSteel = [[2, 1], [1, "2 + x"]]\n'
    )
    mesh = qpde.load(file).domain
    assert (mesh.boundaries, mesh.materials) == (("inlet side", "top"), ("steel", "all"))


@pytest.mark.parametrize(("name", "options"), [("a.vtu", {}), ("a.msh", {"file_format": "gmsh"})])
def test_the_groups_that_scikit_fem_saves(tmp_path, name, options):
    source = skfem.MeshTet().refined().with_boundaries({"floor": lambda x: x[2] == 0})
    source.with_subdomains({"low": lambda x: x[2] < 0.5}).save(tmp_path / name, **options)
    mesh = Mesh(tmp_path / name)
    assert mesh.points[mesh._groups["floor"][3], 2].tolist() == [[0, 0, 0]] * 8
    assert np.array_equal(mesh._materials["low"], np.flatnonzero(mesh._centres[:, 2] < 0.5))


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        ([[0, 0], [1, 1], [2, 2]], [[0, 1, 2]], "degenerate"),
        ([[0, 0], [1, 0], [0, 1], [1, 1]], [[0, 1, 2, 3]], "twisted"),
        ([0, 1, 1], [[0, 1], [1, 2]], "degenerate"),
        ([[0, 0], [1, 0], [0, 1]], [[0, 1, 3]], "does not exist"),
        ([[0, 0], [1, 0], [0, np.nan]], [[0, 1, 2]], "not finite"),
        ([[0, 0, 0], [1, 0, 0], [0, 1, 1]], [[0, 1, 2]], "triangle cells are 2D"),
        ([0, 1, 2, 3], [[0, 1], [1, 2], [1, 3]], "more than two"),
        ([0, 1], [[0.5, 1]], "whole numbers"),
    ],
)
def test_bad_cells(points, cells, cause):
    with pytest.raises(InputError, match=cause):
        Mesh(points, cells)


def test_other_cell_types_are_named(tmp_path):
    skfem.MeshHex().save(tmp_path / "a.vtu")
    with pytest.raises(InputError, match="hexahedron"):
        Mesh(tmp_path / "a.vtu")
    with pytest.raises(InputError, match="MeshTri2"):
        Mesh(skfem.MeshTri2.init_circle(1))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"boundary": {"outlet": "neumann"}}, "no such boundary group. It has: inlet"),
        ({"boundary": "periodic"}, "cannot be periodic"),
        ({"diffusion": {"iron": 2}}, "no such material. It has: steel, 3"),
        ({"diffusion": [[1]]}, "2 × 2"),
        ({"observe": {"name": "p", "kind": "point", "at": [2.1, 0.5]}}, "outside the mesh"),
    ],
)
def test_keys_that_do_not_fit_the_mesh(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        qpde.Poisson(Mesh(written(tmp_path, *FORMS[0])), **keys)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    path = written(tmp_path, *FORMS[0])
    monkeypatch.setitem(sys.modules, "meshio.gmsh", None)
    with pytest.raises(InputError, match=r"qpde\[fem\]"):
        Mesh(path)
