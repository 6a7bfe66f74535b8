"""A lower bound on the energy ⟨b, A⁺b⟩ of a solution for A ≥ 0, by Bessel's inequality.

It is at least Σ|⟨φ, b⟩|² for any functions that are orthonormal in the inner product ⟨φ, Aψ⟩.
"""

from contextlib import suppress
from itertools import chain

import numpy as np
from scipy import linalg

from qpde._arrays import Reals
from qpde._errors import LimitError, NotApplicableError
from qpde._memo import memoized
from qpde.discretize.ellipticity import by_energy
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.gram import GramOperator
from qpde.discretize.operator import Elliptic
from qpde.reports.trials.images import MARGIN, orthonormalized
from qpde.reports.trials.operator_forms import OperatorForms
from qpde.reports.trials.space import TrialSpace, trial_spaces
from qpde.reports.trials.terms import Terms
from qpde.tensors.samples import Samples
from qpde.tensors.sums import size
from qpde.tensors.train import grid

_MOST_VALUES = 1 << 21
"""The limit on the nodes of the rule, times the fields."""
_ROUNDING = 1e-12


def through_energy(operator: GridOperator | GramOperator, load: Samples) -> float:
    """The lower bound on ‖A⁻¹b‖ that `Planes` makes of the energy, or 0 if there is none."""
    grid = operator.coefficients if isinstance(operator, GridOperator) else operator.upper.coefficients
    if operator.lowest > 0 and grid.volume.bounds()[0] >= 0:
        with suppress(NotApplicableError, LimitError):
            return by_energy(operator, load, least_energy(operator, load))
    return 0.0


def least_energy(operator: Elliptic, load: Samples) -> float:
    """The bound. It raises `LimitError` for an operator that has no trial functions."""
    space, orthonormal = _of_unit_energy(operator)
    return MARGIN * float(np.linalg.norm(space.overlaps(load) @ orthonormal)) ** 2


@memoized
def _of_unit_energy(operator: Elliptic) -> tuple[TrialSpace, Reals]:
    """A space and its orthonormal combinations. Functions without kinks serve where those are too many."""
    forms = OperatorForms(Terms(operator))
    for space in chain(trial_spaces(forms), trial_spaces(forms, smooth=True)):
        if operator.components * size(space.rule) <= _MOST_VALUES:
            matrix = space.admissible.T @ _energies(space) @ space.admissible
            factor = linalg.cholesky(matrix + _ROUNDING * np.diag(np.diag(matrix)))
            return space, orthonormalized(space.admissible, factor)
    raise LimitError("the coefficients have too many pieces for a few trial functions")


def _energies(space: TrialSpace) -> Reals:
    """⟨φ, Aψ⟩ between all functions. Each term is summed over one axis after another."""
    fields, dimension = space.forms.operator.components, len(space.lines)
    each = space.count // fields
    order = [*range(0, 2 * dimension, 2), *range(1, 2 * dimension, 2)]
    matrix = np.zeros((fields, each, fields, each))
    for left, row, right, column, values in space.forms.energy(list(grid(space.rule).values())):
        for table, masses, s, t in zip(space.differences, space.masses, left, right, strict=True):
            values = np.tensordot(values, np.einsum("j,ja,jb->jab", masses, table[:, s], table[:, t]), (0, 0))
        matrix[row, :, column] += values.transpose(order).reshape(each, each)
    return matrix.reshape(space.count, space.count)
