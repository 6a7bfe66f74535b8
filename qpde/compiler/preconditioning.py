"""The inverse of an elliptic operator on a grid, in gates that are polynomial in log(1/h).

For a preconditioner P that is onto, L⁻¹ = P·(P†LP)⁺·P†, and the condition number of P†LP is about the
contrast of the coefficients, whatever h. If L = G†G, then (P†LP)⁺ is the even polynomial 1/x² of GP, whose
condition number is the root of that. Otherwise it is the odd polynomial 1/x of P†LP.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat
from typing import TypeGuard

import numpy as np
from scipy import linalg

from qpde._arrays import Array
from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.compiler.residual import Reduced
from qpde.discretize.field_forms import are_apart, weak_form
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.gram import GramOperator
from qpde.discretize.numerical_range import Shifted
from qpde.discretize.operator import Elliptic, Operator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.values import ROUNDING
from qpde.discretize.weighted import Weighted
from qpde.encodings._encoding import Encoding, narrow_product
from qpde.encodings._loading import multiplication
from qpde.encodings._qsvt import qsvt
from qpde.encodings._space import leaking
from qpde.polynomials import Polynomial, inverse, inverse_square
from qpde.polynomials._chebyshev import LEAST_TOLERANCE
from qpde.solvers.cheapest import expense
from qpde.solvers.preconditioners.fields import joined, without_diffusion
from qpde.solvers.preconditioners.forms import SENSITIVITY, Form, diffusion_slopes, factored_form
from qpde.solvers.preconditioners.fourier import fourier_preconditioners
from qpde.solvers.preconditioners.general_form import for_each, general_form
from qpde.solvers.preconditioners.jet import Jet, Preconditioner
from qpde.solvers.preconditioners.running_sum import running_sum
from qpde.solvers.preconditioners.strains import gram_slopes
from qpde.tensors.samples import Samples

_SHARE = 0.3
"""The share of the error that is offered to the coefficients."""
_UNWEIGHTED = 0.7
"""The share of the error that is left beside the two roots of a weight."""
_COARSEST = 0.1
"""The greatest error relative to the inverse, below which second-order terms of the bounds are covered."""


@dataclass(frozen=True)
class Preconditioned:
    """An operator whose singular values are at least `least`, with its preconditioner."""

    form: Form
    preconditioner: Preconditioner
    least: float

    @cached_property
    def core(self) -> Encoding:
        """GP or P†LP. A state that the form moves off the jet's rows is flagged before it is transformed."""
        matrix, jet = self.form.matrix, for_each(self.preconditioner.jet, self.form.copies)
        leaks = matrix.columns._leaks if self.form.factored else matrix.columns._leaks | matrix.rows._leaks
        jet = jet._derived(rows=leaking(jet.rows, jet.rows._leaks, leaks))
        return matrix @ jet if self.form.factored else narrow_product(jet.H, narrow_product(matrix, jet))

    @property
    def _frame(self) -> Encoding:
        return for_each(self.preconditioner.frame, self.form.copies)._in_stage("preconditioner")

    @property
    def reduced(self) -> Reduced:
        return Reduced(self.core, self.form.factored, self._frame)

    @property
    def gap(self) -> float:
        """A lower bound on the singular values of the `core` that are not zero, over its alpha."""
        form, made, power = self.form, self.preconditioner, 1 if self.form.factored else 2
        least = max(form.least * made.least**power, form.least_slopes * made.least_slopes**power)
        return min(least / self.core.alpha, 1.0)

    def accuracy(self, error: float) -> float:
        """The relative error η that the polynomial may have, for an absolute error in L⁻¹.

        It costs η/`least` for a factor, since it holds in the order of Hermitian matrices. Otherwise it costs
        η·‖P‖² over the least singular value of P†LP.
        """
        left = error - self.form.error
        if self.form.factored:
            return self._relative(left * self.least)
        size = self._frame.alpha**2 / (self.gap * self.core.alpha)
        return self._relative(left / size)

    def polynomial(self, error: float) -> Polynomial:
        """The polynomial that inverts the `core`, for an absolute error in L⁻¹."""
        return (inverse_square if self.form.factored else inverse)(self.gap, self.accuracy(error))

    def inverse(self, error: float) -> Encoding:
        """L⁻¹, to an absolute error."""
        return self.solved(self._frame.H, error)._derived(error=error)

    def solved(self, restricted: Encoding, error: float) -> Encoding:
        """L⁻¹b from P†b, for an absolute error in L⁻¹."""
        middle = qsvt(self.core if self.form.factored else self.core.H, self.polynomial(error))
        middle /= self.core.alpha**self.reduced.power
        whole = narrow_product(self._frame, narrow_product(middle, restricted))
        return whole._derived(_notes=self.form.notes)

    @property
    def jet_gain(self) -> float:
        """A load J†f suffers as much from the errors of `solved` as one with the norm `jet_gain`·‖f‖.

        The errors of a factor are relative in the energy norm, in which the solution is at most ‖(GP)⁺‖·‖JP‖
        times ‖f‖. Otherwise the polynomial's error meets ‖JP‖ in place of ‖P‖, and that of the coefficients
        meets a solution whose jet is at most ‖f‖ over the form's least singular value.
        """
        size, root = self.preconditioner.jet.alpha, math.sqrt(self.least)
        if self.form.factored:
            return root * size / (self.gap * self.core.alpha)
        return max(size / self._frame.alpha, root / self.form.least)

    def half(self, error: float) -> Encoding:
        """GA⁻¹ = ((GP)⁺)†·P†, to an absolute error. Its norm is at most 1/√`least`."""
        left = error * math.sqrt(self.least) - self.form.error * self.least
        polynomial = inverse(self.gap, self._relative(left))
        whole = narrow_product(qsvt(self.core, polynomial), self._frame.H) / self.core.alpha
        return whole._derived(error=error, _notes=self.form.notes)

    def _relative(self, error: float) -> float:
        """The polynomial's tolerance. It acts on an operator that the coefficients' error has moved."""
        if error < 2 * LEAST_TOLERANCE:
            raise NotApplicableError("the inverse would need more digits than double precision has")
        return min(error / (1 + self.form.error * self.least), _COARSEST)


@memoized
def preconditioned(
    operator: Operator, least: float, error: float, shift: float | Samples = 0.0
) -> Preconditioned:
    """The operator plus a shift, with the preconditioner whose inverse to an absolute error is cheapest.

    `least` is a lower bound on the singular values that are not zero.
    """
    return _cheapest(operator, _form(operator, least, _offered(least, error), shift), least, error)


def with_shifts(forms: Shifted, error: float) -> Preconditioned:
    """The like for an operator with each of several shifts, all in one matrix."""
    form = general_form(forms, forms.least, _offered(forms.least, error))
    return _cheapest(forms.weak.operator, form, forms.least, error)


def for_load(
    make: Callable[[float], Preconditioned], size: Callable[[Preconditioned | None], float], allowed: float
) -> tuple[Preconditioned, float]:
    """The operator whose solution for a load errs by at most `allowed`, and the error of its inverse.

    The `size` is the norm of a smooth load that suffers as much from that error. It depends on the operator
    that `make` gives for an error, and is least without one.
    """
    error = allowed / size(None)
    while True:
        made = make(error)
        error = min(error, allowed / size(made))
        if made.form.error <= error / 2:
            return made, error


def _offered(least: float, error: float) -> float:
    """The error in the inverse that the coefficients may cause."""
    return min(_SHARE * error, _COARSEST / 5 / least)


def _cheapest(operator: Operator, form: Form, least: float, error: float) -> Preconditioned:
    found = _by_fields(operator, form.jet) if are_apart(operator) else _preconditioners(form.jet)
    return min((Preconditioned(form, made, least) for made in found), key=lambda p: expense(p.inverse(error)))


def _preconditioners(jet: Jet) -> list[Preconditioner]:
    found = [running_sum(jet)] if jet.box.dimension == 1 else []
    try:
        found += fourier_preconditioners(jet)
    except NotApplicableError:
        if not found:
            raise
    return found


def _by_fields(operator: StencilOperator, jet: Jet) -> list[Preconditioner]:
    """All the fields that diffuse take the same kind."""
    jets = [replace(jet, axes=own.nodes.axes, box=own.box) for own in operator.alone]
    pairs = zip(operator.alone, jets, strict=True)
    each = [
        _preconditioners(part) if own.diffusion else repeat(without_diffusion(part)) for own, part in pairs
    ]
    return [joined(jet, [part.box for part in jets], parts) for parts in zip(*each, strict=False)]


def has_factor(operator: Operator, shift: float | Samples = 0.0) -> TypeGuard[GridOperator | GramOperator]:
    """Whether the operator plus the shift is preconditioned as G†G."""
    if not isinstance(operator, GridOperator):
        return isinstance(operator, GramOperator)
    reaction = operator.coefficients.volume + shift
    return reaction.bounds()[0] >= -ROUNDING * reaction.peak()


def _form(operator: Operator, least: float, error: float, shift: float | Samples) -> Form:
    """The slopes, the reaction and the Robin sides of a factor each take an equal share of the error."""
    if not has_factor(operator, shift):
        return general_form(weak_form(operator, shift), least, error)
    grid = operator.upper.coefficients if isinstance(operator, GramOperator) else operator.coefficients
    reaction = operator.for_each(grid.volume) + shift
    distortion = error * least / SENSITIVITY / (1 + (not reaction.is_zero) + bool(grid.faces))
    if isinstance(operator, GramOperator):
        slopes = gram_slopes(operator, distortion)
    else:
        slopes = diffusion_slopes(grid.diffusion, distortion)
    return factored_form(grid, operator.box, slopes, reaction, least, distortion)


def preconditioned_inverse(operator: Operator, error: float, shift: float | Samples = 0.0) -> Encoding:
    """(A + shift)⁻¹ on the operator's box, for every vector, to an absolute error in the operator norm.

    An operator with the weight w has the inverse √w·(A + shift·w)⁻¹·√w.
    """
    if isinstance(operator, Weighted):
        inner = preconditioned_inverse(
            operator.plain, _UNWEIGHTED * error / operator.weight.peak(), operator.weight * shift
        )
        root = _root_of_weight(operator, inner)
        whole = narrow_product(root, narrow_product(inner, root))
    else:
        whole = preconditioned(operator, lowest_of(operator, shift), error, shift).inverse(error)

    def matrix() -> Array:
        diagonal = (Samples(operator.box) + shift).flat()
        return np.asarray(linalg.inv(operator.matrix().toarray() + np.diag(diagonal)))

    return whole._derived(_matrix=matrix, error=error, _hermitian=isinstance(operator, Elliptic))


def half_inverse(operator: Operator, error: float, shift: float | Samples = 0.0) -> Encoding:
    """H = G·(A + shift)⁻¹ for a factor G of A + shift, so that H†H is the inverse, to an absolute error."""
    if isinstance(operator, Weighted):
        own = _UNWEIGHTED * error / math.sqrt(operator.weight.peak())
        inner = half_inverse(operator.plain, own, operator.weight * shift)
        return narrow_product(inner, _root_of_weight(operator, inner))._derived(error=error)
    if not has_factor(operator, shift):
        raise NotApplicableError("it needs an operator on a grid that has a factor G with A = G†G")
    least = lowest_of(operator, shift)
    return preconditioned(operator, least, error / math.sqrt(least), shift).half(error)


def _root_of_weight(operator: Weighted, inner: Encoding) -> Encoding:
    """√w, with an eighth of the relative error of the encoding that it multiplies."""
    root = operator.weight.sqrt()
    return multiplication(root, root.peak() * min(inner.error / inner.alpha, _COARSEST) / 8)


def lowest_of(operator: Operator, shift: float | Samples) -> float:
    """A positive lower bound on the symmetric part of the operator plus the shift."""
    lowest = operator.dissipation() if isinstance(operator, StencilOperator) else operator.elliptic().decay
    lowest += shift.bounds()[0] if isinstance(shift, Samples) else shift
    if lowest <= 0:
        raise NotApplicableError("no formula shows the operator to be positive definite")
    return lowest
