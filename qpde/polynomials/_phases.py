"""Phase factors of quantum signal processing: the angles with which a circuit applies p (Li, §1.12).

Both solvers find angles ψ with Im ⟨0| e^{iψ_0 Z} W ⋯ W e^{iψ_d Z} |0⟩ = p(x), where W = e^{iθX} and
x = cos θ. In the Hadamard basis this product is the nonlinear Fourier transform of i·tan ψ at
z = e^{2iθ}, so tan ψ is the inverse transform of b(z) = e^{idθ} p(cos θ).
"""

import contextlib
import io
from numbers import Integral

import numpy as np
from scipy import fft

from qpde._arrays import Reals
from qpde._errors import InputError, LimitError
from qpde.polynomials._nlft import complete, inverse_transform, transform
from qpde.polynomials._polynomial import Polynomial, check_degree

_RESPONSE_ERROR = 1e-10
_PYQSP_DEGREE = 2000


def phase_factors(polynomial: Polynomial, degree: int | None = None, solver: str = "nlft") -> Reals:
    """The angles φ_0 … φ_d of the rotations with which `qsvt` applies an even or odd polynomial p of degree d
    (Li, §1.12).

    They satisfy Re ⟨0| e^{iφ_d Z} R e^{iφ_{d−1} Z} ⋯ R e^{iφ_0 Z} |0⟩ = p(x), where p is without its scale
    and R = [[x, √(1−x²)], [√(1−x²), −x]]. `degree` pads d to a larger number of the same parity. `solver` is
    "nlft" (the nonlinear Fourier transform) or "pyqsp"; the result of either is checked.

    >>> len(qpde.polynomials.phase_factors(qpde.polynomials.Polynomial.from_chebyshev([0, 0, 0, 1])))
    4
    """
    if not isinstance(polynomial, Polynomial):
        raise InputError("polynomial: give a Polynomial, such as Polynomial.from_chebyshev(coefficients)")
    if polynomial.parity is None:
        raise InputError("polynomial: it is neither even nor odd; find phases for each of its parts()")
    if solver not in _SOLVERS:
        raise InputError(f"solver: got {solver!r}; choose {' or '.join(map(repr, _SOLVERS))}")
    degree = polynomial.degree if degree is None else degree
    if not isinstance(degree, Integral) or degree < polynomial.degree or (degree - polynomial.degree) % 2:
        raise InputError(f"degree: got {degree!r}; give {polynomial.degree}, or more by an even number")
    check_degree(degree)

    angles = _SOLVERS[solver](polynomial.coefficients)
    error = response_error(angles, polynomial.coefficients)
    if not error <= _RESPONSE_ERROR:
        raise InputError(
            f"solver: the phases from {solver!r} miss the polynomial by {error:.2g}; "
            "keep its modulus further below 1, or try the other solver"
        )
    # W = i·e^{−iπZ/4} R e^{−iπZ/4}; the first phase takes the d factors i, and −i for Im → Re.
    padding = np.zeros((degree - polynomial.degree) // 2)
    phases = np.concatenate([padding, angles, padding])
    phases[:-1] -= np.pi / 4
    phases[1:] -= np.pi / 4
    phases[0] += np.pi / 2 * ((degree - 1) % 4)
    return phases


def response_error(angles: Reals, series: Reals) -> float:
    """The largest gap between the response of the angles ψ and the series, at 4(d + 1) points or more."""
    sign = np.prod(np.sign(np.cos(angles)))
    difference = sign * transform(np.tan(angles))[1] - _on_circle(series)
    return float(np.abs(fft.fft(difference, fft.next_fast_len(4 * len(series)))).max())


def _on_circle(series: Reals) -> Reals:
    """The coefficients of b(z) = e^{idθ} p(cos θ), from the Chebyshev coefficients of p."""
    return np.concatenate([series[:0:-1], 2 * series[:1], series[1:]])[::2] / 2


def _by_nlft(series: Reals) -> Reals:
    b = _on_circle(series)
    angles: Reals = np.arctan(inverse_transform(complete(b), b).real)
    return angles


def _by_pyqsp(series: Reals) -> Reals:
    degree = len(series) - 1
    if degree > _PYQSP_DEGREE:
        raise LimitError(f"solver: 'pyqsp' is limited to degree {_PYQSP_DEGREE}, not {degree}; use 'nlft'")
    if degree == 0:  # pyqsp needs at least one query
        return np.arcsin(np.clip(series, -1, 1))
    from pyqsp.sym_qsp_opt import newton_solver  # late: it loads matplotlib

    with contextlib.redirect_stdout(io.StringIO()):
        protocol = newton_solver(series[degree % 2 :: 2], degree % 2, maxiter=40)[-1]
    return np.array(protocol.full_phases, dtype=float)


_SOLVERS = {"nlft": _by_nlft, "pyqsp": _by_pyqsp}
