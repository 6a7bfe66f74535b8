"""Block encodings: matrices as blocks of circuits, with an algebra that reads like NumPy's."""

from typing import TYPE_CHECKING

from qpde._lazy import lazy

if TYPE_CHECKING:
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

# Names load on first use, so that one method does not wait for what the others import.
_HOMES = {
    "Encoding": "_encoding",
    "SumQLS": "_inverses._sum_qls",
    "block_diagonal": "_arrangement",
    "diagonal": "_tables",
    "dilation": "_arrangement",
    "encode": "_matrices._encode",
    "evolve": "_unitary._evolution",
    "forward_difference": "_operators._elliptic",
    "gradient": "_operators._elliptic",
    "hstack": "_arrangement",
    "identity": "_algebra",
    "inverse": "_qsvt",
    "kron": "_arrangement",
    "laplacian": "_operators._elliptic",
    "lcu": "_algebra",
    "linear_ode": "_flows._linear_ode",
    "matrix_function": "_qsvt",
    "pauli_expansion": "_tables",
    "product_formula": "_unitary._product_formulas",
    "propagator": "_flows._linear_ode",
    "qsvt": "_qsvt",
    "quadratic_ode": "_quadratic._quadratic_ode",
    "simulate": "_verification",
    "sum_qls": "_inverses._sum_qls",
    "toeplitz": "_matrices._encode",
    "unitary": "_algebra",
    "vector": "_tables",
    "verify": "_verification",
    "vstack": "_arrangement",
}

if not TYPE_CHECKING:
    __getattr__ = lazy(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
