"""Lifting: u = g + w, where g takes up a constant offset and the boundary data (Li, §3.3).

The lift g comes from the data and the geometry alone, never from a solve. Then w obeys the same equation with
the load b − Lg − g′, and its data has the size of the solution's variation. So a tolerance means as much at
293 K as at 0, and the spike that boundary data makes in the load does not lower the success probability.

Without a lift, that probability falls as h³ for a Dirichlet value, and as h for a flux.
"""

from qpde.discretize.lifting.constants import less_constants
from qpde.discretize.lifting.lift import COARSE, Lift, norm_of_data, scale_of_data, without_sides
from qpde.discretize.lifting.steps import lifts

__all__ = ["COARSE", "Lift", "less_constants", "lifts", "norm_of_data", "scale_of_data", "without_sides"]
