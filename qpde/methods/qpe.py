"""The method `qpe` finds eigenvalues of Au = λwu by quantum phase estimation (Li, §2.4.3).

It takes symmetric operators on grids, meshes and matrices. Each eigenvalue appears with its share of the
trial function, and the tolerance is its relative resolution. The queries grow as 1/(h·tolerance), or as
1/(h²·tolerance) for a matrix that is not diagonally dominant. On fine grids it takes the form of `resolvent`
by itself, which needs only 1/tolerance but reads high eigenvalues less well.

With A = shift + G†G, a singular value σ of the gradient G·w^-½ gives λ = shift + σ². The clock has the least
power of two of ticks for which half a tick moves no eigenvalue by more than tolerance·|λ|, and the circuit
makes one query a tick. For an eigenvalue nearer to zero than the report's `least_scale`, that scale stands
for |λ|.

The clock of an inverse does not grow with the grid; see `compiler.spectrum`. With a preconditioner all its
gates are polynomial in log(1/h). Where w vanishes, coarse grids take an inverse by Chebyshev iteration.
"""

import math
from functools import partial

from qpde import _limits
from qpde._errors import NotApplicableError
from qpde.compiler.budget import Budget
from qpde.compiler.clock import Clock
from qpde.compiler.construction import Construction
from qpde.compiler.nodal_values import beside_clock
from qpde.compiler.spectrum import (
    SHARE,
    by_inverse,
    by_preconditioned_inverse,
    clock_bits,
    least_scale,
    near_zero,
    sampled,
    trial_vector,
)
from qpde.discretize.meshes.assembled import AssembledOperator
from qpde.discretize.operator import Elliptic
from qpde.discretize.systems import Eigenproblem
from qpde.discretize.values import ROUNDING
from qpde.discretize.weighted import Weighted
from qpde.encodings._encoding import Encoding
from qpde.encodings._loading import multiplication
from qpde.encodings._operators._assembled import unfactored
from qpde.encodings._operators._elliptic import centred, factor
from qpde.encodings._qsvt import qsvt
from qpde.polynomials._resolvent import resolvent
from qpde.solvers.cheapest import attempts
from qpde.tensors.samples import Samples

_LEAST_WEIGHT = 1e-3
"""A weight that falls below this share of its peak makes the gradient's clock too long."""
_LEAST_SAVING = 2
"""The factor in gates that a preconditioned inverse must save, since it reads high eigenvalues less well."""


def construct(system: Eigenproblem, budget: Budget) -> Construction:
    ways = {"plain": _without_preconditioner, "preconditioned": by_preconditioned_inverse}

    def build(way: str) -> Construction:
        return ways[way](system, budget.tolerance)

    found, reasons = attempts(build, ["plain"])
    plain = found.get("plain")
    if plain and _can_be_simulated(plain):
        return plain
    found, _ = attempts(build, ["preconditioned"])
    if fast := found.get("preconditioned"):
        return plain if plain and plain.state.counts().cx < _LEAST_SAVING * fast.state.counts().cx else fast
    if not plain:
        raise reasons["plain"]
    return plain


def _can_be_simulated(built: Construction) -> bool:
    """On a grid this coarse a preconditioner saves little, and its qubits would rule a simulation out."""
    state, flags = built.state, built.clock.flags if built.clock else 0
    return (
        state.block.width - flags <= _limits.SIMULATED_QUBITS and state.counts().cx <= _limits.CIRCUIT_GATES
    )


def _without_preconditioner(system: Eigenproblem, tolerance: float) -> Construction:
    operator, trial = system.operator.elliptic(), trial_vector(system)
    if (weight := system.weight) is None:
        return _of_gradient(system, operator, trial, tolerance)
    least, greatest = weight.bounds()
    if least < _LEAST_WEIGHT * greatest and operator.decay > 0:
        return by_inverse(system, operator, tolerance, partial(_iterated_inverse, operator))
    if least <= ROUNDING * greatest:
        raise NotApplicableError(
            f"{weight.key} vanishes in places, so the operator must be positive definite, and no formula "
            "shows that it is (a Dirichlet side or a positive reaction would)"
        )
    weighted = Weighted(operator, weight)
    built = _of_gradient(system, weighted, trial, tolerance)
    way_back = multiplication(weighted.scaling, SHARE * tolerance / math.sqrt(greatest))
    return beside_clock(built, way_back) if weight.axes else built


def _of_gradient(system: Eigenproblem, operator: Elliptic, trial: Samples, tolerance: float) -> Construction:
    """The walk of the gradient, or of a user's matrix itself if it has none. That clock grows as 1/h²."""
    shift = operator.least_reaction
    scale = least_scale(system)
    sensitivity = 5 * (1 + max(-shift, 0) / scale)
    allowed = SHARE * tolerance / sensitivity
    if isinstance(operator, AssembledOperator) and not operator.has_factor:
        matrix, distortion = unfactored(operator, allowed, scale)
        bits = clock_bits((tolerance - sensitivity * distortion) * scale / matrix.alpha)
        clock = Clock(0, bits, shift, matrix.alpha**2, linear=True)
    else:
        matrix, distortion = factor(operator, allowed, scale, shift)
        bits = _bits(matrix.alpha, shift, scale, tolerance - sensitivity * distortion)
        clock = Clock(0, bits, shift, matrix.alpha**2)
    return sampled(system, matrix, trial, clock, tolerance, scale, (*operator.notes, near_zero(scale)))


def _bits(alpha: float, shift: float, scale: float, tolerance: float) -> int:
    """The clock for which half a tick, which moves σ by up to πα/2M, moves no λ by more than tolerance·λ."""

    def allowed(value: float) -> float:
        square = max(value - shift, 0.0)
        return tolerance * value / (math.sqrt(square + tolerance * value) + math.sqrt(square))

    return clock_bits(min(allowed(scale), allowed(max(scale, 2 * shift))) / alpha)


def _iterated_inverse(operator: Elliptic, _: float, tolerance: float) -> Encoding:
    """A⁻¹ by Chebyshev iteration, with a relative `tolerance` for its quadratic form."""
    sensitivity = 5 * (1 + max(-operator.least_reaction, 0) / operator.lowest)
    form = centred(operator, tolerance / (4 * sensitivity), operator.lowest)
    spent = sensitivity * form.distortion
    low = (1 - spent) * operator.lowest
    polynomial = resolvent(form.centre / low, form.radius / low, tolerance - spent)
    return qsvt(form.signal, polynomial) / low
