"""Any operator L as the generator of a flow y′ = −Ly. Each kind of operator picks its cheapest encoder here.

Where the Hermitian part of −L is not negative, a dilation must shift it, which costs amplitude (Li, §3.6).
Other variables often remove that: a system's symmetrizer, or a weight such as 1/|β|, in which β·∂ is skew.
Gates then undo the change.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, singledispatch
from typing import NamedTuple

import numpy as np

from qpde._errors import NotApplicableError
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.wide import narrowed
from qpde.discretize.nonlinear.phase_space import Koopman, PhaseSpace
from qpde.discretize.operator import Elliptic, Imaginary, Operator
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.stencils.hyperbolic import HyperbolicSystem
from qpde.discretize.stencils.operator import StencilOperator
from qpde.encodings._arrangement import kron
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import multiplication
from qpde.encodings._operators._elliptic import centred
from qpde.encodings._operators._fields import coupled_generator
from qpde.encodings._operators._phase_space import koopman_von_neumann, upwind_diffusion
from qpde.encodings._operators._staggered import root_mobility, wave_generator
from qpde.encodings._operators._stencils import (
    Generator,
    split_generator,
    system_generator,
    unsymmetrized,
    whole_generator,
)
from qpde.tensors.samples import Samples

DIFFUSION_SENSITIVITY = 6
"""The relative error in a diffusion's solution for a distortion of its factor, by the energy estimate."""
_WORTH_WEIGHT = 1.3
"""A weight takes gates, so it must raise the amplitude of success by this factor."""
_UPWIND = 'upwinding dissipates, and it needs options.scheme = "centered"'
_REFLECTING = (
    "Centred differences read the Dirichlet data on an outflow side too, which sends a sawtooth wave back. "
    'Make that side "neumann" to let the flow leave.'
)
_DISSIPATED = (
    "Upwinding dissipates: ∫psi² falls below 1 by a share of order h. Expectations and samples are those of "
    "the mass that remains."
)


class Encoded(NamedTuple):
    """A generator, the relative error that its coefficients cause, and a bound on its Hermitian part."""

    generator: Generator
    drift: float
    growth: float


@dataclass(frozen=True)
class Dynamics:
    """A flow in the variables z = `forward`(y), for which ‖y‖ ≤ ‖z‖ ≤ `stretch`·‖y‖.

    Attributes:
        encode: Encodes the generator so that the solution drifts by at most a given relative error.
        growth: An upper bound on the eigenvalues of its Hermitian part.
        back: Encodes the inverse of `forward` to a tolerance.
    """

    encode: Callable[[float], Encoded]
    growth: float
    forward: Callable[[Samples], Samples] = lambda y: y
    stretch: float = 1.0
    back: Callable[[float], Encoding] | None = None
    notes: tuple[str, ...] = ()


@singledispatch
def dynamics(operator: Operator, time: float, unitary: bool, weighted: bool) -> Dynamics:
    """The flow up to a time, in the cheapest variables or in some that make it `unitary`.

    Unless it may be `weighted`, the variables are y itself, over any `capacity_weight`.
    """
    raise TypeError(f"{type(operator).__name__} has no encoding as a generator")


@dynamics.register
def _diffusing(operator: Elliptic, time: float, unitary: bool, weighted: bool) -> Dynamics:
    """−A = −centre + radius·B has no Hamiltonian part."""
    if unitary:
        raise NotApplicableError("diffusion dissipates, so the flow is not unitary")
    least = operator.least_reaction

    def encode(drift: float) -> Encoded:
        form = centred(operator, drift / DIFFUSION_SENSITIVITY, 1 / time)
        growth = -least if form.distortion or operator.singular else -max(least, operator.lowest)
        generator = Generator(-form.centre, dissipation=form.signal * form.radius)
        return Encoded(generator, DIFFUSION_SENSITIVITY * form.distortion, growth)

    return Dynamics(encode, -least)


@dynamics.register
def _oscillating(operator: Imaginary, time: float, unitary: bool, weighted: bool) -> Dynamics:
    """H = centre − radius·B, which halves the queries.

    On inexact rows ‖G′†G′ − G†G‖ ≤ 3‖G‖‖G′ − G‖, and the last factor is below distortion·√(‖G‖² + 1/T). If
    the diffusion is constant, only the rows of the potential are inexact.
    """
    energy, grid = operator.hamiltonian, narrowed(operator.hamiltonian)[0]
    top = energy.highest
    if isinstance(grid, GridOperator) and not any(a.axes for a in grid.diffusion):
        top = grid.reaction.bounds()[1]
    sensitivity = 3 * (time * (top - energy.least_reaction) + 1)

    def encode(drift: float) -> Encoded:
        form = centred(energy, drift / sensitivity, 1 / time)
        generator = Generator(hamiltonian=form.signal * -form.radius, frequency=form.centre)
        return Encoded(generator, sensitivity * form.distortion, 0.0)

    return Dynamics(encode, 0.0)


def perturbed(encoder: Callable[[float], Generator], growth: float, time: float) -> Dynamics:
    """An error δ in the generator moves the solution by at most e^{δT} − 1 times its greatest norm."""

    def encode(drift: float) -> Encoded:
        parts = encoder(math.log1p(drift) / time)
        return Encoded(parts, math.expm1(parts.error * time), growth + parts.error * (not parts.is_unitary))

    return Dynamics(encode, growth)


@dynamics.register
def _general(operator: StencilOperator, time: float, unitary: bool, weighted: bool) -> Dynamics:
    scheme = None if operator.diffusion else operator.advection
    centered = bool(scheme and scheme.centered)
    if unitary and scheme and not centered:
        raise NotApplicableError(_UPWIND)

    def priced(weight: Samples | None) -> tuple[float, Dynamics]:
        stencil = operator.stencil.similar(weight) if weight else operator.stencil
        skew = not (operator.advection and operator.diffusion) and stencil.is_skew
        growth = 0.0 if skew else -stencil.lowest if weight else -operator.dissipation()
        if weight and operator.components > 1:  # a weight between fields follows no constant function
            growth = min(growth, -replace(stencil, level=None).lowest)
        found = perturbed(
            partial(split_generator if skew or centered else whole_generator, stencil), growth, time
        )
        if (
            operator.components > 1
            and operator.diffusion
            and not (operator.inverse_capacity or operator.own_nodes)
        ):
            found = perturbed(partial(coupled_generator, operator, time), growth, time)
        if weight:
            stretch = 1 / weight.bounds()[0]
            note = (
                "The flow runs on u over a weight, such as √|β|, in which nothing compresses it. The way "
                f"back divides the amplitude of success by up to {stretch:.4g}."
            )
            forward = weight.map(np.reciprocal).__rmul__
            back = partial(multiplication, weight.named("The weight"))
            found = replace(found, forward=forward, stretch=stretch, back=back, notes=(note,))
        price = max(growth, 0.0) * time + math.log(found.stretch * (_WORTH_WEIGHT if weight else 1.0))
        return price if skew or not unitary else math.inf, found

    weights = [None, *operator.weights()] if weighted else [capacity_weight(operator)]
    price, best = min(map(priced, weights), key=lambda pair: pair[0])
    if price == math.inf:
        raise NotApplicableError(
            f"the flow is not unitary: it diffuses, a side lets it in or out, or {operator.cause} varies "
            "along its own direction in a way that no weight makes up for"
        )
    return replace(best, notes=best.notes + _reflection_note(operator, centered))


def capacity_weight(operator: Operator) -> Samples | None:
    """1/√m for a capacity m that varies in space, with the peak 1. It keeps any diffusion symmetric."""
    if not (isinstance(operator, StencilOperator) and (inverse := operator.inverse_capacity)):
        return None
    return next(iter(operator.weights()), None) if set(inverse.axes) - {operator.nodes.dimension} else None


def _reflection_note(operator: StencilOperator, centered: bool) -> tuple[str, ...]:
    is_held = any("dirichlet" in (axis.low, axis.high) for axis in operator.axes)
    return (_REFLECTING,) if centered and is_held else ()


@dynamics.register
def _hyperbolic(operator: HyperbolicSystem, time: float, unitary: bool, weighted: bool) -> Dynamics:
    waves = operator.characteristics
    if not weighted and waves.stretch > 1 + 1e-14:
        return _general(operator, time, unitary, weighted)
    if unitary and not operator.centered:
        raise NotApplicableError(_UPWIND)
    growth = sum(
        max(-operator.scalar(r, speed).stencil.lowest for speed in speeds.tolist())
        for r, speeds in enumerate(waves.speeds)
    )
    found = perturbed(partial(system_generator, operator), growth, time)
    found = replace(found, notes=_reflection_note(operator, operator.centered))
    if waves.stretch <= 1 + 1e-14:
        return found
    note = (
        "The system runs in symmetric variables. The way back divides the amplitude of success by up to "
        f"{waves.stretch:.4g}."
    )
    return replace(
        found,
        forward=lambda y: operator.stack(operator.mixed(y, waves.root), y.key),
        stretch=waves.stretch,
        back=lambda _: unsymmetrized(operator),
        notes=(note, *found.notes),
    )


@dynamics.register
def _staggered(operator: StaggeredOperator, time: float, unitary: bool, weighted: bool) -> Dynamics:
    """The flow runs on √m·u, whose squared norm is twice the energy."""
    if unitary and not all(part.diagonal.is_zero for part in operator.parts):
        raise NotApplicableError("a loss or an absorbing layer removes energy, so the flow is not unitary")
    found = perturbed(partial(wave_generator, operator), 0.0, time)
    if (root := root_mobility(operator)) is None:
        return found
    roots = [part.mobility.map(lambda v: np.where(v > 0, v, 1.0) ** -0.5) for part in operator.parts]
    inverse, stretch = operator.by_field(roots, root.key), max(values.peak() for values in roots)
    note = (
        "The flow runs on the fields times the roots of their materials, whose squares are the energy. The "
        f"way back divides the amplitude of success by up to {stretch:.4g}."
    )
    back = partial(multiplication, root)
    return replace(found, forward=inverse.__rmul__, stretch=stretch, back=back, notes=(note,))


@dynamics.register
def _forward(space: PhaseSpace, time: float, unitary: bool, weighted: bool) -> Dynamics:
    if unitary and space.upwind:
        raise NotApplicableError('options.scheme = "upwind" dissipates, so the flow is not unitary')

    def encoder(tolerance: float) -> Generator:
        if not space.is_box:
            return (whole_generator if space.upwind else split_generator)(space.stencil, tolerance)
        if not space.upwind:
            return Generator(hamiltonian=koopman_von_neumann(space, tolerance))
        if any(axis.is_free for axis in space.axes):
            return whole_generator(space.stencil, tolerance)
        centre, diffusion = upwind_diffusion(space, tolerance / 2)
        return Generator(centre, None, koopman_von_neumann(space, tolerance / 2), diffusion)

    return replace(perturbed(encoder, 0.0, time), notes=(_DISSIPATED,) if space.upwind else ())


@dynamics.register
def _backward(operator: Koopman, time: float, unitary: bool, weighted: bool) -> Dynamics:
    """One encoding serves all the observables. Where every b_r commutes with D_r, b·∇ is iH."""
    space, single = operator.space, operator.single

    def encoder(tolerance: float) -> Generator:
        if operator.diffuses:
            parts = whole_generator(single, tolerance)
        elif not space.upwind and all(map(space.shears, range(len(space.axes)))):
            forward = koopman_von_neumann(space, tolerance)
            parts = Generator(hamiltonian=forward and -forward)
        else:
            parts = (whole_generator if space.upwind else split_generator)(single, tolerance)
        if operator.components == 1:
            return parts
        whole, hamiltonian, dissipation = (p and kron(identity(operator.components), p) for p in parts[1:4])
        return Generator(parts.centre, whole, hamiltonian, dissipation)

    return perturbed(encoder, 0.0 if single.is_skew else -single.lowest, time)
