"""What the user states: equations, grids, meshes, formulas and problem files."""

from qpde.problems._boundary import Condition
from qpde.problems._data import Data
from qpde.problems._elliptic import Eigen, Poisson
from qpde.problems._equations import Evolution, Problem
from qpde.problems._files import load
from qpde.problems._formula import Formula
from qpde.problems._grid import Grid
from qpde.problems._hyperbolic import Schrodinger, Transport, Wave
from qpde.problems._matrices import Matrices
from qpde.problems._mesh import Mesh
from qpde.problems._nonlinear import Burgers, Liouville, ReactionDiffusion
from qpde.problems._observable import Observable
from qpde.problems._parabolic import Heat

__all__ = [
    "Burgers",
    "Condition",
    "Data",
    "Eigen",
    "Evolution",
    "Formula",
    "Grid",
    "Heat",
    "Liouville",
    "Matrices",
    "Mesh",
    "Observable",
    "Poisson",
    "Problem",
    "ReactionDiffusion",
    "Schrodinger",
    "Transport",
    "Wave",
    "load",
]
