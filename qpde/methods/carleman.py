"""The method `carleman` solves a polynomial evolution as a linear system for the powers u, u⊗u, … (Li, §5.3).

It needs a grid and a weak nonlinearity or a short time. `options.level` is the highest power, and each level
takes another copy of the grid's qubits. With a level, the tolerance is against the truncated system. Without
one, half of it bounds the truncation and chooses the level. `options.pivot` is the constant about which the
system is expanded, and `options.solver` names the general method that evolves it.

The system y′ = b(t) − L(t)y + N(y) has the form y′ = f₀ + F₁y + Σ F_d·y^⊗d. The k-th power of y obeys a
linear equation in the powers from k − 1 up, so a term of degree d has no effect below the level d. A
coefficient that depends on time enters the lifted generator, and past level 1 so does such a source. The
field is the first register where the others are empty. So an integral or a point value is one overlap with
the lifted state, and no shot is postselected on the level.

The bound on the truncation is the lesser of those in L² and in the maximum norm; see
`discretize.convergence`. The second does not depend on the grid for reaction and diffusion. Both grow with
the cells for a product of derivatives, for Schrödinger's equation, and for a source that Dirichlet data
makes. They ignore signs, so they can lie far above the true error. The data and the coefficients get `_DATA`
of what the truncation leaves, and the solver gets the rest.

The lifted vector is (y, y⊗y/γ, …), for the `scale` γ of the report. In L², ‖F_d‖ grows as N^{(d − 1)/2} for N
unknowns. So on fine grids γ falls, and the amplitude of success falls as up to N^{−(level − 1)/2}. With a
source, no γ removes the generator's shift once ‖f₀‖‖F₂‖ is large against the squared rate of dissipation. The
price of that shift grows exponentially with the time and the level.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import cast

from qpde._errors import LimitError, NotApplicableError
from qpde.compiler.budget import Budget, budget_for
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.snapshots import with_snapshots
from qpde.discretize.convergence.majorant import MOST_LEVELS, Majorant
from qpde.discretize.convergence.pointwise import factor_range, pointwise_majorant
from qpde.discretize.convergence.smoothing import smoothing
from qpde.discretize.nonlinear.polynomial import Nonlinearity
from qpde.discretize.norms import NormBounds, diffusion_bounds
from qpde.discretize.operator import Elliptic, Operator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.systems import FirstOrder
from qpde.discretize.time.compression import factor_profile
from qpde.discretize.time.history import History
from qpde.discretize.time.pulses import probes_for
from qpde.encodings._encoding import Encoding
from qpde.encodings._loading import load
from qpde.encodings._operators._elliptic import centred
from qpde.encodings._operators._products import cyclic, encoded_product
from qpde.encodings._operators._stencils import banded, whole_generator
from qpde.methods import cole_hopf
from qpde.problems.data import Data
from qpde.solvers.carleman.lifting import TRUNCATION, Forcing, Lifting, VaryingPart
from qpde.solvers.flows.flow import Modulated

_DATA = 0.3
"""The share of the tolerance for the data and the coefficients, as the lifted system magnifies them."""
_FINEST = 1e-13
_TRY_A_PIVOT = 'If the solution stays near a constant, the lift may converge with options.pivot = "auto".'


def construct(system: FirstOrder, budget: Budget) -> Construction:
    level, tolerance, data_norm = system.options.level, budget.relative, budget.data_norm
    if level and level > MOST_LEVELS:
        raise LimitError(f"options.level: {level} is past the limit; give at most {MOST_LEVELS}")
    accuracy = _DATA * tolerance / 4
    while True:  # how much the lifted system magnifies an error is known only once it is built
        lifting = lifted(system, budget, accuracy)
        truncation = 0.0 if level else lifting.bounds.error(lifting.level) / data_norm
        excess = lifting.flow.spent / (_DATA * (tolerance - truncation) * data_norm)
        if excess <= 1 or accuracy <= _FINEST:
            break
        accuracy = max(accuracy / min(2 * excess, 1e3), _FINEST)
    solved = lifting.solved(tolerance - truncation, data_norm, "options.solver")
    nonlinearity = cast(Nonlinearity, system.nonlinearity)
    truncated = replace(system, nonlinearity=replace(nonlinearity, level=lifting.level))
    factors = [drive.factor for drive in system.drives]
    factors += [product.factor for product in nonlinearity.products if product.factor]
    budget, norms = budget.drifted(solved.error + truncation), _norms(system, lifting)
    built = evolved(system, budget, solved.state, solved.alpha, solved.details, norms=norms)
    built = built.noted(*probes_for(factors, system.time).notes) if factors else built
    if (
        "truncation_bound" not in solved.details
        and system.options.pivot is None
        and not nonlinearity.has_derivatives
    ):
        built = built.noted(_TRY_A_PIVOT)
    return replace(built, system=truncated, approximation="truncation")


def snapshots(system: FirstOrder, budget: Budget) -> Construction:
    """One level serves all the times: the highest that any of them needs."""
    if system.options.level:
        return with_snapshots(construct, system, budget)
    builds = (
        construct(alone, budget_for(alone, budget.tolerance, budget.scale))
        for alone in map(system.until, system.times)
    )
    options = replace(system.options, level=max(int(built.details["level"]) for built in builds))
    built = snapshots(replace(system, options=options), budget.part(1 - TRUNCATION))
    return replace(built, error=built.error + TRUNCATION * budget.tolerance)


def _history(system: FirstOrder, accuracy: float) -> History:
    """The load, with finer profiles where those need no further vectors.

    A long clock compresses a profile, which it cannot do to a tolerance below the seams of its pieces.
    """
    coarse = system.history(accuracy)
    if not coarse.steady:
        with suppress(LimitError):
            fine = system.history(max(accuracy / 1000, _FINEST))
            return fine if len(fine.sources) == len(coarse.sources) else coarse
    return coarse


def lifted(system: FirstOrder, budget: Budget, accuracy: float) -> Lifting:
    """The Carleman system, with its data and coefficients encoded to a relative accuracy."""
    time, size = system.time, system.initial.norm()
    nonlinearity = cast(Nonlinearity, system.nonlinearity)
    linear, centre, growth, floor = _linear_part(system.operator, time, accuracy)
    matrices = {1: linear} if linear else {}
    varying, norms = [], defaultdict[int, float](float)
    for factor, operator in system.drives:
        ends = [operator.stencil * end for end in factor_range(factor, time)]
        growth -= min(stencil.lowest for stencil in ends)
        floor += min((stencil * -1.0).lowest for stencil in ends)
        if matrix := banded(cyclic(operator.stencil) * -1.0, accuracy / time):
            varying.append(_varying(1, factor, matrix, time, accuracy))
    for product in nonlinearity.products:
        if not (matrix := encoded_product(product, accuracy)):
            continue
        degree, peak = product.degree, 1.0
        if product.factor:
            varying.append(_varying(degree, product.factor, matrix, time, accuracy))
            peak = varying[-1].profile.peak
        else:
            matrices[degree] = matrices[degree] + matrix if degree in matrices else matrix
        norms[degree] += peak * (matrix.alpha + matrix.error)
    of_sides = norms.pop(1, 0.0)  # Dirichlet data in a product leaves terms of degree 1
    history = _history(system, accuracy)
    sources = tuple(Modulated(g, load(f, accuracy * f.norm())) for g, f in history.sources)
    forcing = Forcing(sources, history.steady, history.error)
    bounds = Majorant(
        time,
        size,
        forcing.peak,
        growth + of_sides,
        floor - of_sides,
        dict(norms),
        None if system.drives else smoothing(nonlinearity, system.operator, history),
        pointwise_majorant(system, history),
    )
    level = system.options.level or _level(system, bounds, budget)
    initial = load(system.initial, accuracy * size) if size else None
    return Lifting(matrices, centre, initial, forcing, bounds, level, system.options.solver, tuple(varying))


def _varying(degree: int, factor: Data, matrix: Encoding, time: float, accuracy: float) -> VaryingPart:
    profile, error = factor_profile(factor, time, max(accuracy / 1000, _FINEST))
    return VaryingPart(degree, profile, matrix, error)


def _level(system: FirstOrder, bounds: Majorant, budget: Budget) -> int:
    """The level that the tolerance asks for. A refusal recommends Cole–Hopf only where that applies."""
    try:
        return bounds.level(TRUNCATION * budget.allowed, "options.level")
    except (LimitError, NotApplicableError) as error:
        if cole_hopf.applies(system):
            raise type(error)(f"{error}, or name the method cole_hopf, which truncates nothing") from None
        raise


def _linear_part(
    operator: Operator, time: float, accuracy: float
) -> tuple[Encoding | None, float, float, float]:
    """F₁ less its centre, that centre, and the top and the bottom of the spectrum of its Hermitian part."""
    if not isinstance(operator, StencilOperator):
        elliptic = operator.elliptic()
        form = centred(elliptic, accuracy / (1 + time * abs(elliptic.highest)), 1 / time)
        return form.signal * form.radius, -form.centre, -elliptic.decay, -elliptic.highest
    generator = whole_generator(cyclic(operator.stencil), accuracy / time)
    floor = (operator.stencil * -1.0).lowest
    return generator.whole, generator.centre, max(-operator.dissipation(), floor), floor


def _norms(system: FirstOrder, lifting: Lifting) -> NormBounds:
    """The upper bound is the majorant. The lower is free diffusion less all that the rest adds to it."""
    bounds, operator = lifting.bounds, system.operator
    greatest = bounds.truncated(lifting.level)
    linear = any(product.degree == 1 for product in cast(Nonlinearity, system.nonlinearity).products)
    if not isinstance(operator, Elliptic) or system.drives or linear:
        return NormBounds(0.0, greatest)
    free = diffusion_bounds(operator, system.initial, History(), system.time)
    added = min(part.added(lifting.level) for part in (bounds, bounds.pointwise) if part)
    return NormBounds(max(free.least - added, 0.0), greatest)
