"""The terms of an equation, on which its trial functions depend."""

from typing import NamedTuple

import numpy as np

from qpde.discretize.operator import Imaginary, Operator
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.weighted import Divided
from qpde.tensors.samples import Samples


class Terms(NamedTuple):
    """An `operator` L = w⁻¹K, whose images are those under K + `shift`·w. Only an evolution has a shift.

    Attributes:
        drives: The terms that have a factor in time.
        damping: The damping of a wave, if it varies.
    """

    operator: Operator
    shift: float = 0.0
    drives: tuple[Operator, ...] = ()
    damping: Samples | None = None


def capacity_of(operator: Operator) -> Samples:
    """The w of L = w⁻¹K, which is −i for Schrödinger's equation."""
    if isinstance(operator, Divided):
        return operator.symmetric.weight
    if isinstance(operator, StencilOperator):
        return operator.capacity
    if isinstance(operator, StaggeredOperator):
        return operator.by_field([part.mobility.map(np.reciprocal) for part in operator.parts], "data")
    return Samples.full(-1j if isinstance(operator, Imaginary) else 1.0, operator.box)
