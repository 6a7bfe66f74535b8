"""Block encodings: matrices as blocks of circuits, with an algebra that reads like NumPy's."""

from qpde.encodings._algebra import identity, lcu, unitary
from qpde.encodings._arrangement import block_diagonal, dilation, hstack, kron, vstack
from qpde.encodings._encoding import Encoding
from qpde.encodings._flows._linear_ode import linear_ode, propagator
from qpde.encodings._inverses._sum_qls import SumQLS, sum_qls
from qpde.encodings._matrices._encode import encode, toeplitz
from qpde.encodings._operators._elliptic import forward_difference, gradient, laplacian
from qpde.encodings._qsvt import inverse, matrix_function, qsvt
from qpde.encodings._quadratic._quadratic_ode import quadratic_ode
from qpde.encodings._tables import diagonal, pauli_expansion, vector
from qpde.encodings._unitary._evolution import evolve
from qpde.encodings._unitary._product_formulas import product_formula
from qpde.encodings._verification import simulate, verify

__all__ = [
    "Encoding",
    "SumQLS",
    "block_diagonal",
    "diagonal",
    "dilation",
    "encode",
    "evolve",
    "forward_difference",
    "gradient",
    "hstack",
    "identity",
    "inverse",
    "kron",
    "laplacian",
    "lcu",
    "linear_ode",
    "matrix_function",
    "pauli_expansion",
    "product_formula",
    "propagator",
    "qsvt",
    "quadratic_ode",
    "simulate",
    "sum_qls",
    "toeplitz",
    "unitary",
    "vector",
    "verify",
    "vstack",
]
