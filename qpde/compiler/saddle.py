"""A symmetric system of first derivatives on a staggered grid, inverted by the odd polynomial 1/x."""

import math

from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.construction import Construction
from qpde.discretize.norms import NormBounds, solution_bounds
from qpde.discretize.staggered.flow import SaddleOperator
from qpde.discretize.systems import Steady
from qpde.encodings._loading import load
from qpde.encodings._operators._staggered import saddle_matrix
from qpde.encodings._qsvt import qsvt
from qpde.encodings._scattering import scattered
from qpde.polynomials import inverse


def saddle_inverse(system: Steady, operator: SaddleOperator, budget: Budget) -> Construction:
    """The polynomial vanishes on the kernel, so the solution has zero mean there.

    An error δb moves y by at most ‖δb‖/gap. A varying viscosity gives the matrix an error δ, which lowers the
    gap by δ, moves y by the share δ/gap, and leaves the kernel as it is.
    """
    fields = system.fields(system.vector.is_real)
    matrix = saddle_matrix(operator, SHARE * budget.tolerance * operator.gap)
    gap = operator.gap - matrix.error
    pairs = zip(fields.values(), operator.own_parts(system.vector), strict=True)
    parts = {field.offset: b for field, b in pairs if not b.is_zero}
    size = system.vector.norm()
    norms = NormBounds(max(size / matrix.alpha, solution_bounds(system).least), size / gap)
    allowed = SHARE * budget.tolerance * gap * norms.least / math.sqrt(len(parts))
    vector = scattered({at: load(b, allowed) for at, b in parts.items()}, matrix.columns)
    budget = budget.spend(vector.error / (gap * norms.least) + matrix.error / gap)
    floor = norms.least / size * matrix.alpha * (1 - budget.spent) / (1 + budget.spent)
    polynomial = inverse(gap / matrix.alpha, budget.left / (1 + budget.spent), floor=floor)
    state = qsvt(matrix, polynomial) @ vector._in_stage("loading") / matrix.alpha
    details = {"degree": polynomial.degree, "condition": matrix.alpha / gap, **operator.details}
    return Construction(
        system, state, fields, matrix.alpha, budget.tolerance, None, norms, details, operator.notes
    )
