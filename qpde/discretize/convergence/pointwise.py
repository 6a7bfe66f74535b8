"""The majorant of a nonlinear system in the greatest nodal value (compare Liu et al., arXiv 2205.01141).

In L² the norm of an entrywise product grows without limit as the grid is refined. In the maximum norm it is
that of its coefficient, and a diffusion does not raise the maximum. So for reaction and diffusion this bound
does not depend on the grid. The root of the volume turns it into one on the L² norm.
"""

import math
from collections import defaultdict
from contextlib import suppress

import numpy as np

from qpde._errors import LimitError
from qpde.discretize.convergence.majorant import Majorant
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.nonlinear.polynomial import inverse_root_mass
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import Stencil
from qpde.discretize.systems import FirstOrder
from qpde.discretize.time.history import History
from qpde.discretize.time.pulses import probes_for
from qpde.problems.data import Data


def pointwise_majorant(system: FirstOrder, history: History) -> Majorant | None:
    """The majorant of √volume·max|u|, if the sums of the operator's rows are known."""
    operator, nonlinearity, time = system.operator, system.nonlinearity, system.time
    if not nonlinearity or not isinstance(operator, GridOperator | ShapedOperator | StencilOperator):
        return None
    with suppress(LimitError):
        growth = (
            _growth(operator.stencil) if isinstance(operator, StencilOperator) else -operator.least_reaction
        )
        for factor, part in system.drives:
            growth += max(_growth(part.stencil * end) for end in factor_range(factor, time))
        root = math.sqrt(operator.components * nonlinearity.nodes.mass.sum().real)
        norms = defaultdict[int, float](float)
        for product in nonlinearity.products:
            peak = max(map(abs, factor_range(product.factor, time))) if product.factor else 1.0
            norms[product.degree] += peak * product.peak / root ** (product.degree - 1)
        growth += norms.pop(1, 0.0)
        nodal = inverse_root_mass(nonlinearity.nodes).on(operator.box) * root
        forcing = sum(g.peak * (f * nodal).peak() for g, f in history.sources)
        return Majorant(time, (system.initial * nodal).peak(), forcing, growth, growth, dict(norms))
    return None


def factor_range(factor: Data, time: float) -> tuple[float, float]:
    """The least and the greatest value of a factor in time, widened by its change between two probes."""
    times = probes_for([factor], time).with_steps(512).times
    values = np.array([factor.evaluate([np.zeros(())], at).real for at in times.tolist()])
    slack = float(np.median(abs(np.diff(values))))
    low, high = float(values.min()), float(values.max())
    return low - slack * (low < 0), high + slack * (high > 0)


def _growth(stencil: Stencil) -> float:
    """Gershgorin's bound on the rate at which u′ = −Lu raises max|u|, with an allowance for rounding."""
    diagonal = stencil.diagonal
    total = (diagonal if diagonal.is_real else diagonal.map(np.real, smooth=True)) * -1.0
    for values in stencil.links.values():
        is_negative = values.is_real and values.bounds()[1] <= 0
        total += -values if is_negative else values.map(np.abs, smooth=True)
    return total.bounds()[1] + math.ulp(stencil.size)
