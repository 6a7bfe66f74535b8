"""The method `preconditioned` solves a steady problem on a box in queries that do not grow with the grid.

It takes any coefficients, sides and number of cells, advection, Helmholtz's equation, solids, and systems.
Their fields may have different kinds of side, or no diffusion, if only values couple them. A query takes
O(log²(1/h)) gates. The queries grow with the contrast of the coefficients, the Péclet number and the
wavenumber. It doubles the qubits of the longest axis, so `auto` takes it on fine grids. It refuses meshes,
shapes, a radius, wide stencils and beams.

A weak form reads a function through its jet J, the stack of its differences and its values. So L = J†MJ,
where M holds the coefficients and has no power of h. A preconditioner P makes JP well conditioned, and the
circuit loads b and applies P†, a polynomial, and P; see `compiler.preconditioning`. P is the cheaper of the
running sum, on one axis, and the Fourier modes with dyadic weights. Their bounds are closed formulas. Those
on M follow from the extremes of the coefficients and from Gårding's inequality, except that Korn's
constant beside a free side is an estimate, and a least singular value may have to be assumed.

For L = G†G the degree grows as the root of the contrast max a/min a, and otherwise as the contrast itself. A
Robin side counts as a contrast of 1 + ρl/a on an axis of length l, so a very stiff one is better stated as a
Dirichlet side. The success probability falls with the contrast and with ‖b‖/‖y‖. Boundary data and point
sources enter in the weak form of `compiler.resolved_sides`.

The inverse holds an absolute error on every vector, so the tolerance is spent against a lower bound on ‖y‖.
"""

import math

from qpde._notes import Estimated
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.construction import Construction, Details
from qpde.compiler.inversion import inversion
from qpde.compiler.preconditioning import Preconditioned, has_factor, preconditioned
from qpde.compiler.residual import Register, Residual
from qpde.compiler.resolved_sides import resolved_solution
from qpde.compiler.singular_values import by_weak_form, norm_bound
from qpde.discretize.norms import NormBounds
from qpde.discretize.systems import Steady
from qpde.encodings._encoding import Encoding, narrow_product
from qpde.encodings._loading import load
from qpde.tensors.samples import Samples


def construct(system: Steady, budget: Budget) -> Construction:
    if not has_factor(system.operator):
        return _without_factor(system, budget)
    linear = inversion(system, budget)
    allowed = budget.tolerance * linear.least_norm
    if sides := resolved_solution(system, linear.gap):
        state, made, _ = sides.resolved(allowed / sides.normalization)
    else:
        # A factor's errors are relative in the energy norm, and ‖y‖_A² ≤ ‖b‖‖y‖.
        error = _left(budget.tolerance) * math.sqrt(linear.gain / linear.gap)
        made = preconditioned(system.operator, linear.gap, error)
        state = _applied(made, error, system, allowed)
    return linear.solved(state, made.core.alpha, _details(made, state), *_notes(made))


def _left(tolerance: float) -> float:
    """The inverse's share of the tolerance. It acts on a load that has an error of its own."""
    return (1 - SHARE) * tolerance / (1 + tolerance)


def _applied(made: Preconditioned, error: float, system: Steady, allowed: float) -> Encoding:
    """The inverse times the load, which takes its share of the `allowed` error.

    On a kernel, only the inverse's alpha bounds what it makes of the load's error.
    """
    inverse = made.inverse(error)
    gain = inverse.alpha if system.operator.singular else 1 / made.least
    return narrow_product(inverse, load(system.vector, SHARE * allowed / gain))._derived(error=allowed)


def _without_factor(system: Steady, budget: Budget) -> Construction:
    """An operator that is not symmetric, or has a negative reaction.

    If its least singular value is only assumed, a residual register tests that. It holds P†(b − Ly), which
    is within the polynomial's relative error but for what the loading leaves in a kernel.
    """
    operator, b = system.operator, system.vector
    least, note, norm = by_weak_form(system)
    allowed, tested = budget.tolerance * norm, isinstance(note, Estimated)
    if sides := resolved_solution(system, least):
        state, made, register = sides.resolved(allowed / sides.normalization, tested)
    else:
        error = _left(budget.tolerance) * norm / b.norm()
        made = preconditioned(operator, least, error)
        state, register = (
            _tested(made, error, b) if tested else (_applied(made, error, system, allowed), None)
        )
    residual = Residual(*register, "condition_number", norm_bound(operator) / least) if register else None
    fields, norms = system.fields(b.is_real and operator.is_real), NormBounds(norm, b.norm() / least)
    details, notes = _details(made, state), (note, *operator.notes, *_notes(made))
    built = Construction(
        system, state, fields, made.core.alpha, budget.tolerance, None, norms, details, notes
    )
    return built.tested_by(residual)


def _tested(made: Preconditioned, error: float, b: Samples) -> tuple[Encoding, tuple[Register, float]]:
    """The solution beside its residual register, and the residual that the error bound allows."""
    reduced, accuracy = made.reduced, made.accuracy(error)
    vector = load(b, SHARE * accuracy * b.norm())
    state, register = reduced.with_residual(made.polynomial(error), vector, reduced.frame_norm * b.norm())
    return state, (register, (1 + SHARE) * accuracy)


def _details(made: Preconditioned, state: Encoding) -> Details:
    return {"degree": state.counts().queries, "condition": 1 / made.gap}


def _notes(made: Preconditioned) -> tuple[str, ...]:
    which = "gradient" if made.form.factored else "operator"
    note = (
        f"Preconditioned by {made.preconditioner.name}, the {which} has a condition number of at most "
        f"{1 / made.gap:.4g}."
    )
    return note, *made.form.notes
