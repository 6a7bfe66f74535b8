"""Duhamel's sum as polynomials in one step S ≈ e^{hL} of the product formula, so that no clock is needed.

A term ∫g(T − τ)·e^{τL}f dτ becomes Σ w_k·S^k·f when e^{τL}f is interpolated between the times k·h, by
polynomials through the m nearest. The weights w_k hold g exactly, however rough it is. As e^{τL} and S are
contractions, the term errs by at most ‖f‖ times

    Σ |w_k|·‖S^k − e^{khL}‖ + (h‖L‖)^m/m!·∫|g(T − τ)·Π(τ/h − k)|dτ,

where the product is over those m times. The error of k steps is at most the sum of those of shorter runs.
Runs of a few steps show how errors cancel and decay, which that of one step does not. The initial data is the
one power S^n. A growth that the formula has taken out of L returns as a factor of g.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from qpde._arrays import Reals
from qpde._errors import NotApplicableError
from qpde._notes import Estimated
from qpde.discretize.time.profiles import Impulse, Profile
from qpde.encodings._encoding import Encoding
from qpde.encodings._qsvt import selected_sum
from qpde.encodings._space import leaking
from qpde.polynomials._polynomial import scale_for
from qpde.solvers.checkerboard.formula import ORDER, Formula
from qpde.solvers.flows.flow import Flow, Solved
from qpde.solvers.flows.powers import RESPONSE_ERROR, power_series

_POINTS = 8
"""The number m of times through which a polynomial passes."""
_GAUSS = legendre.leggauss(14)
_RUN = 8
"""The steps of a run whose error is estimated."""
_AIM = 0.25
"""The share of the allowance that is used, since a loss leaves the solution smaller than the data."""
_LONGEST = 3.0
"""The greatest h‖L‖."""
_MOST_STEPS = 50_000
_ESTIMATED = Estimated(
    "The error of the product formula is a sum over runs of a few steps, and the norm of the error of such "
    "a run is estimated by the power method."
)


class _Rule(NamedTuple):
    """The `weights` of the powers of S, and the `remainder` of interpolation for h‖L‖ = 1."""

    weights: Reals
    remainder: float

    @property
    def height(self) -> float:
        return float(abs(self.weights).sum())

    def error(self, of_run: float, of_step: float, length: float) -> float:
        """The term's error for a unit vector, given that of a run, that of one step, and h‖L‖."""
        runs, rest = np.divmod(np.arange(len(self.weights)), _RUN)
        splitting = float(abs(self.weights) @ (runs * of_run + rest * of_step))
        return splitting + self.remainder * length**_POINTS + RESPONSE_ERROR * self.height


def split(flow: Flow, formula: Formula) -> Solved:
    """Encode u(T) for the flow's data and the formula's generator, in about as few steps as will do."""
    steps, rules, error = _fewest_steps(flow, formula)
    length, space = flow.time / steps, leaking(flow.space)
    step = Encoding(formula.block(length), 1.0, space, space, partial(formula.matrix, length))
    powers = range(0 if flow.sources else steps, steps + 1)
    scales = [scale_for(rule.height, len(powers)) for rule in rules]
    series = [partial(np.divide, r.weights[powers.start :], s) for r, s in zip(rules, scales, strict=True)]
    weighted = [(scale, flow.column(vector)) for scale, (_, vector) in zip(scales, flow.terms, strict=True)]
    state = selected_sum(power_series(step, powers, series), weighted, space, space)
    details = {"steps": steps} | ({"source_vectors": len(flow.sources)} if flow.sources else {})
    noted = replace(state, _notes=(*state._notes, _ESTIMATED))
    return flow.solved(noted, formula.rate or 1.0, error, details, formula.growth)


def _fewest_steps(flow: Flow, formula: Formula) -> tuple[int, Sequence[_Rule], float]:
    """A number of steps that keeps within the allowance, each term's rule, and their absolute error."""
    span = flow.time * formula.rate
    allowed = _AIM * flow.allowance
    steps = math.ceil(span / _LONGEST)
    while steps <= _MOST_STEPS:
        steps = _RUN * max(math.ceil(steps / _RUN), 1)
        rules = [_rule(profile, steps, formula.growth) for profile, _ in flow.terms]
        of_run = formula.error(flow.time / steps, _RUN)
        of_step = formula.error(flow.time / steps, 1) if flow.sources else 0.0
        errors = [rule.error(of_run, of_step, span / steps) for rule in rules]
        error = sum(each * vector.alpha for each, (_, vector) in zip(errors, flow.terms, strict=True))
        if error <= allowed:
            return steps, rules, error
        order = ORDER + 2  # long steps err by more than the order says, and their count is not to overshoot
        steps = math.ceil(steps * (error / allowed) ** (1 / order))
    raise NotApplicableError(f"it would take more than {_MOST_STEPS:,} steps")


def _rule(profile: Profile, steps: int, growth: float) -> _Rule:
    weights = np.zeros(steps + 1)
    if isinstance(profile, Impulse):
        weights[-1] = profile.response_bound(-growth)
        return _Rule(weights, 0.0)
    length = profile.time / steps
    cuts = np.union1d(np.arange(steps + 1), steps - profile.edges / length)
    halves = np.diff(cuts)[:, None] / 2
    ages = (cuts[:-1, None] + halves * (_GAUSS[0] + 1)).ravel()  # τ/h
    masses = length * (halves * _GAUSS[1]).ravel() * profile(profile.time - ages * length)
    masses *= np.exp(growth * ages * length)
    first = np.clip(ages.astype(int) - _POINTS // 2 + 1, 0, steps + 1 - _POINTS)
    nodes = np.arange(_POINTS)
    distances = (ages - first)[:, None] - nodes
    for node in nodes:
        others = nodes != node
        lagrange = np.prod(distances[:, others] / (node - nodes[others]), axis=1)
        weights += np.bincount(first + node, masses * lagrange, steps + 1)
    return _Rule(weights, float(abs(masses) @ abs(distances.prod(axis=1))) / math.factorial(_POINTS))
