"""Write the gallery's meshes beside this script, in Gmsh's format 2.2: python generate.py [REFINEMENTS]."""

import sys
from pathlib import Path

import meshio
import numpy as np
import skfem


def l_shape(refinements):
    """Three unit squares. `notch` is the two sides at the re-entrant corner."""
    mesh = skfem.MeshTri.init_lshaped().refined(refinements)
    return mesh.with_boundaries(
        {"notch": lambda x: abs(x).max(axis=0) < 1 - 1e-9, "outer": lambda x: abs(x).max(axis=0) > 1 - 1e-9}
    ).with_subdomains({"corner": lambda x: (x < 0).all(axis=0), "arms": lambda x: (x > 0).any(axis=0)})


def disk(refinements):
    """The unit disk, with the halves of its rim named."""
    mesh = skfem.MeshTri.init_circle(refinements, smoothed=True)
    return mesh.with_boundaries({"upper": lambda x: x[1] > 0, "lower": lambda x: x[1] < 0}).with_subdomains(
        {"core": lambda x: np.hypot(*x) < 0.5, "ring": lambda x: np.hypot(*x) >= 0.5}
    )


def write(mesh, path):
    groups = [(name, "line", mesh.facets[:, part].T) for name, part in mesh.boundaries.items()]
    groups += [(name, "triangle", mesh.t[:, part].T) for name, part in mesh.subdomains.items()]
    tags = [np.full(len(cells), tag) for tag, (_, _, cells) in enumerate(groups, 1)]
    meshio.Mesh(
        np.pad(mesh.p.T, ((0, 0), (0, 1))),
        [(kind, cells) for _, kind, cells in groups],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={name: [tag, cells.shape[1] - 1] for tag, (name, _, cells) in enumerate(groups, 1)},
    ).write(path, "gmsh22", binary=False)


if __name__ == "__main__":
    for make in (l_shape, disk):
        write(make(int(sys.argv[1]) if sys.argv[1:] else 2), Path(__file__).with_name(f"{make.__name__}.msh"))
