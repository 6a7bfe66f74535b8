"""The method `splitting` alternates between phases on the nodes and on the modes (Li, §1.16 and §3.4.2).

It takes Schrödinger's equation with any real potential, and a wave's energy output with any mass. The
diffusion or speed must be constant. `options.splitting_order` is 1, 2, 4 or "auto". For a smooth state the
steps follow from the tolerance and not from the grid, and on fine grids the error is an estimate. For
boundary data, or a jump that the state reaches, `hamiltonian` is usually cheaper.

For Schrödinger's equation the parts are the phases e^{−itV} on the nodes and e^{−itλ} on the modes. For a
wave, the mass turns the velocity into the strain m·u by the angle t·m(x) at each node, and the gradient turns
it into the other strains by the angle t√λ on each mode. V and m are Walsh series.

The steps are the fewest for which a bound of `solvers.splitting.error` meets the tolerance. Sources take a
clock register; see `solvers.splitting.sources`. The load of boundary data is not smooth, so its steps grow at
least as T/h for a wave, and as T/h² for Schrödinger's equation.

Without a source, Schrödinger's equation has a second form, whose error is estimated from the modes and places
that the state can reach; see `solvers.splitting.smooth`. It also takes a potential V(x) + Σ g(t)·D(x). The
estimate adds up worst cases, and so it often lies far above the true error. A potential that slopes at a wall
has a kink when it is mirrored there. If the state touches that wall, the steps grow as about 1/tolerance, and
not as its root.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from qpde._errors import NotApplicableError
from qpde.blocks.block import Block, Composite, around, on
from qpde.blocks.elementary import when
from qpde.compiler.budget import Budget
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.duhamel import BlockLayout, Duhamel, duhamel
from qpde.compiler.flow import factor_profile
from qpde.discretize.grids.wide import WideOperator
from qpde.discretize.norms import NormBounds
from qpde.discretize.operator import Imaginary
from qpde.discretize.strain import MASS, VELOCITY
from qpde.discretize.systems import FirstOrder, SecondOrder, Transient
from qpde.discretize.time.pulses import probes_for
from qpde.encodings._arrangement import kron
from qpde.encodings._filters._bandwidth import PowerSpectrum
from qpde.encodings._filters._filter import Filtered, diagonal_filter
from qpde.encodings._filters._modes import Spectrum
from qpde.encodings._filters._response import Response
from qpde.encodings._filters._staggered import Staggered
from qpde.encodings._space import of_box
from qpde.primitives._multiplexor import Diagonal, Multiplexor
from qpde.primitives._walsh import Walsh
from qpde.solvers.cheapest import attempts, refusal
from qpde.solvers.splitting.error import Smoothness, klein_gordon_constant, schrodinger_constant
from qpde.solvers.splitting.formula import Splitting
from qpde.solvers.splitting.reach import DrivenPotential
from qpde.solvers.splitting.smooth import SmoothFlow
from qpde.solvers.splitting.sources import RULE_GAIN, split_flow
from qpde.solvers.unitary.potential import Potential
from qpde.tensors.samples import Samples

_SMALL_AXIS = 64
"""On axes of up to this many cells the proved bounds cost little, and no estimate is tried."""
_FINE_AXIS = 1 << 12
"""Past this many cells the proved window and tables are too wide to be worth building beside an estimate."""
_WORTH_PROOF = 2.0
"""A circuit whose error is estimated must be this many times cheaper than one whose error is bounded."""
_PROFILES = 0.01
"""The share of the tolerance for the polynomial pieces of the factors in time."""


def construct(system: FirstOrder | SecondOrder, budget: Budget) -> Construction:
    if isinstance(system, SecondOrder):
        return _wave(system, budget)
    if not isinstance(flow := system.operator, Imaginary):
        raise NotApplicableError("it splits only Schrödinger's equation and a wave's energy")
    spectrum, values = Spectrum.kinetic(flow.hamiltonian)
    terms = duhamel(system, budget, _gain(system, budget))
    contents = [PowerSpectrum.of(term.data, spectrum) for term in terms.summands]
    potential = Potential(values, spectrum.lines)
    parts = SplitOperator(
        system.time, system.options, flow.hamiltonian, spectrum, potential, of_box(flow.box), contents
    )
    if system.drives:
        return _estimated(system, terms, parts)
    cells = max(line.axis.cells for line in spectrum.lines)
    if terms.is_driven or cells <= _SMALL_AXIS:
        return _bounded(system, terms, parts)
    return _cheaper(system, terms, parts, cells > _FINE_AXIS or potential.sampled)


def _gain(system: Transient, budget: Budget) -> float:
    """The factor by which the quadrature of a source may magnify an error in its vector."""
    return RULE_GAIN if budget.history(system).sources else 1.0


def _wave(system: SecondOrder, budget: Budget) -> Construction:
    spectrum, reaction = Spectrum.kinetic(operator := system.conservative("energy"))
    chain = (*range(len(spectrum.lines)), VELOCITY, *([] if reaction.is_zero else [MASS]))
    layout, mass = Staggered(operator, spectrum, chain), Potential(reaction.map(np.sqrt), spectrum.lines)
    terms = duhamel(system, budget, _gain(system, budget), BlockLayout(layout.space(), layout.offset))
    contents = [layout.power_spectrum(term.excitation.blocks) for term in terms.without_addend()[0].summands]
    parts = KleinGordon(
        system.time, system.options, operator, layout.spectrum, mass, layout.space(), contents, layout
    )
    return _bounded(system, terms, parts, layout.offset)


def _bounded(
    system: Transient, terms: Duhamel, parts: Splitting, offset: Callable[[int], int] | None = None
) -> Construction:
    """The formula whose steps follow from a bound on its commutators."""
    vectors = [(term.profile, term.vector) for term in terms.summands]
    state, error, details = split_flow(parts, vectors, terms.budget.allowed, terms.budget.left)
    budget = terms.budget.spend(error)
    return evolved(system, budget, replace(state, error=budget.spent), 1.0, details | terms.details, offset)


def _estimated(system: FirstOrder, terms: Duhamel, parts: Splitting) -> Construction:
    """The formula whose steps and modes follow from an estimate of what the initial state reaches."""
    if terms.is_driven:
        key = system.drives[0].factor.key
        raise NotApplicableError(f"it takes no source or boundary data where {key} depends on time")
    [term], norm = terms.summands, system.initial_norm
    drives, missed = _driven_potentials(system, _PROFILES * terms.budget.allowed / norm)
    budget = terms.budget.spend(missed * norm)
    flow, error, details = SmoothFlow(parts, term.data, drives, budget.left / norm).encoded()
    budget = budget.spend(error * norm)
    state = replace(flow @ term.vector, error=budget.spent)
    built = evolved(system, budget, state, 1.0, details, norms=NormBounds(norm, norm))
    return built.noted(*probes_for([drive.factor for drive in system.drives], system.time).notes)


def _cheaper(system: FirstOrder, terms: Duhamel, parts: Splitting, fine: bool) -> Construction:
    """The bounded formula, unless the estimated one is far cheaper.

    On a `fine` grid the bounded one is built only if it takes far fewer steps, as order 4 may.
    """
    builders: dict[str, Callable[..., Construction]] = {"estimated": _estimated, "bounded": _bounded}

    def build(name: str) -> Construction:
        return builders[name](system, terms, parts)

    found, reasons = attempts(build, ["estimated"])
    fewest = min(plan.cost for plan in parts.plans(terms.budget.left, [system.initial_norm]))
    if found and fewest * _WORTH_PROOF ** (1 if fine else -1) > float(found["estimated"].details["steps"]):
        return found["estimated"]
    bounded, refused = attempts(build, ["bounded"])
    if not (found := bounded | found):
        raise refusal(reasons | refused, "method")
    costs = {
        name: built.expense(None) / (_WORTH_PROOF if name in bounded else 1) for name, built in found.items()
    }
    return found[min(costs, key=costs.__getitem__)]


def _driven_potentials(system: FirstOrder, allowed: float) -> tuple[list[DrivenPotential], float]:
    """The parts g(t)·D of the potential, and the error ∫|g − its polynomial pieces|dt·|D| of them all."""
    found, missed = [], 0.0
    for factor, operator in system.drives:
        stencil = operator.stencil
        if stencil.links or stencil.diagonal.map(np.real).peak():
            raise NotApplicableError(f"{factor.key} depends on time in a term that is no real potential")
        real = [part.map(np.imag, smooth=True) for part in stencil.diagonal.summands()]
        values = sum(real, Samples(operator.box, key=factor.key))
        if size := factor_profile(factor, system.time, 1e-6)[0].weight * values.peak():
            profile, error = factor_profile(factor, system.time, allowed / (size * len(system.drives)))
            found.append(DrivenPotential(profile, values))
            missed += error * values.peak()
    return found, missed


class SplitOperator(Splitting):
    """Schrödinger's equation. Its kinetic phase is a product over the axes, each with a filter of its own."""

    def local(self, series: list[Walsh], duration: float) -> Block:
        grid = sum(self.operator.box.qubits)
        return Composite("potential", grid, [on(Diagonal(v * -duration, grid), range(grid)) for v in series])

    def kinetic(self, duration: float, content: PowerSpectrum, tolerance: float) -> Filtered:
        phase, lines = Response(phase=lambda values: -duration * values), self.spectrum.lines
        parts = [
            diagonal_filter(
                Spectrum((line,)), [(phase, content.along(r))], tolerance / len(lines), self.options.filter
            )
            for r, line in enumerate(lines)
        ]
        whole = kron(*(part.encoding for part in parts[::-1]))
        return replace(parts[0], encoding=whole, error=sum(part.error for part in parts))

    def generators(self) -> list[sparse.csr_array]:
        potential = sparse.diags_array(self.potential.values.flat(), format="csr")
        return [-1j * potential, -1j * (self.operator.matrix() - potential)]

    @property
    def frequency(self) -> float:
        low, high = self.potential.values.bounds()
        return max(-low, self.highest + high)

    def norms(self) -> list[float]:
        return [float(np.ptp(self.potential.values.bounds())) / 2, self.highest / 2]

    def smooth_constant(self, start: Smoothness, step: float) -> float:
        return schrodinger_constant(start, self.potential.slopes, 2 * self.norms()[0], self.time, step)


@dataclass(frozen=True)
class KleinGordon(Splitting):
    """A wave's velocity and strain, with a mass that varies in space."""

    layout: Staggered

    def local(self, series: list[Walsh], duration: float) -> Block:
        flips, qubit, where = self.layout.plane(VELOCITY, MASS)
        grid = sum(self.operator.box.qubits)
        turns = [Multiplexor("ry", angles * (2 * duration), grid + 1) for angles in series]
        steps = around(flips, [when(where, turn, range(grid), qubit) for turn in turns])
        return Composite("mass", self.layout.space().qubits, steps)

    def kinetic(self, duration: float, content: PowerSpectrum, tolerance: float) -> Filtered:
        terms = [(Response(turn=lambda values: duration * np.sqrt(values)), content)]
        return diagonal_filter(self.spectrum, terms, tolerance, self.options.filter, self.layout)

    def generators(self) -> list[sparse.csr_array]:
        return [self.layout.generator([MASS]), self.layout.generator(range(len(self.spectrum.lines)))]

    @property
    def frequency(self) -> float:
        return math.hypot(*self.norms())

    def acceleration(self, start: Smoothness) -> float:
        """On a velocity, H² is −∇·a∇ + m²."""
        if isinstance(self.operator, WideOperator):
            return super().acceleration(start)
        return min(float(start.second[0]), self.highest) + self.potential.values.peak() ** 2

    def norms(self) -> list[float]:
        return [self.potential.values.peak(), self.highest**0.5]

    def smooth_constant(self, start: Smoothness, step: float) -> float:
        mass = self.potential
        return klein_gordon_constant(start, mass.slopes, mass.values.peak(), self.time, step)
