"""What the user states: equations, grids, meshes, formulas and problem files.

This package is private. `qpde` exports those of its names that are public.
"""

from qpde.problems._boundary import Condition as Condition
from qpde.problems._data import Data as Data
from qpde.problems._elliptic import Eigen as Eigen
from qpde.problems._elliptic import Poisson as Poisson
from qpde.problems._equations import Evolution as Evolution
from qpde.problems._equations import Problem as Problem
from qpde.problems._files import load as load
from qpde.problems._formula import Formula as Formula
from qpde.problems._grid import Grid as Grid
from qpde.problems._hyperbolic import Schrodinger as Schrodinger
from qpde.problems._hyperbolic import Transport as Transport
from qpde.problems._hyperbolic import Wave as Wave
from qpde.problems._matrices import Matrices as Matrices
from qpde.problems._mesh import Mesh as Mesh
from qpde.problems._nonlinear import Burgers as Burgers
from qpde.problems._nonlinear import Liouville as Liouville
from qpde.problems._nonlinear import ReactionDiffusion as ReactionDiffusion
from qpde.problems._observable import Observable as Observable
from qpde.problems._parabolic import Heat as Heat
