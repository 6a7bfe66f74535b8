"""A⁻¹ as the even polynomial 1/x² of the gradient G, where A = G†G.

The singular values of G span the square root of A's condition number, so the queries grow as 1/h.
"""

import math

from qpde.encodings._operators._elliptic import factor
from qpde.encodings._qsvt import qsvt
from qpde.methods._construction import Construction, require_symmetric
from qpde.methods.elliptic._system import system
from qpde.polynomials import inverse_square
from qpde.problems import Poisson


def construct(problem: Poisson) -> Construction:
    require_symmetric(problem)
    linear = system(problem)
    gradient, distortion = factor(linear.operator, linear.allowed_distortion, linear.gap)
    alpha, margin = gradient.alpha, linear.margin(distortion)
    gap = min(math.sqrt(margin * linear.gap) / alpha, 1.0)
    polynomial = inverse_square(gap, linear.remaining(distortion), floor=margin * linear.floor * alpha**2)
    state = qsvt(gradient, polynomial) @ linear.vector / alpha**2
    return linear.solved(state, alpha, {"degree": polynomial.degree, "condition": 1 / gap})
