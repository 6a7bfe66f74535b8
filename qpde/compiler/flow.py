"""A transient system as a linear flow u′ = (−iH + K)u + f(t), and the way back to its fields (Li, §3.6)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse

from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.construction import Construction, Details, evolved
from qpde.compiler.driven_sides import added_growth, driven_lifts, encoded_drives, less_lifts, takes_lifts
from qpde.compiler.driven_waves import WaveForm, wave_form
from qpde.compiler.duhamel import Duhamel, superposition
from qpde.compiler.side_splits import side_terms
from qpde.compiler.side_terms import SideTerms
from qpde.compiler.waves import damped_wave, wave_entries
from qpde.discretize.companion import Reduced
from qpde.discretize.norms import NormBounds
from qpde.discretize.operator import Operator
from qpde.discretize.stencils.hyperbolic import HyperbolicSystem
from qpde.discretize.systems import FirstOrder, SecondOrder, Transient
from qpde.discretize.time.profiles import Impulse, Piecewise
from qpde.discretize.time.pulses import probes_for
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._operators._dynamics import Dynamics, capacity_weight, dynamics
from qpde.encodings._operators._stencils import Generator
from qpde.solvers.flows.flow import Flow, Modulated, Solved, gain
from qpde.tensors.samples import Samples

_FINISH = 0.05
"""The share of the tolerance for undoing a change of variables."""


@dataclass(frozen=True)
class Reduction:
    """A system as a `flow`, whose `spent` holds all of the `budget` that its encodings use.

    Attributes:
        finish: The last step, if the flow has other variables than the fields. It magnifies no error.
        frequency: A multiple of the identity that belongs to the flow's Hamiltonian, for a unitary flow.
        offset, norms: See `evolved`.
    """

    system: Transient
    budget: Budget
    flow: Flow
    finish: Callable[[Encoding], Encoding] | None = None
    frequency: float = 0.0
    offset: Callable[[int], int] | None = None
    norms: NormBounds | None = None
    details: Details = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def construction(self, solved: Solved) -> Construction:
        state = replace(self.finish(solved.state), error=solved.state.error) if self.finish else solved.state
        budget = self.budget.spend(solved.error * self.flow.data_norm)
        details = {**self.details, **solved.details}
        return evolved(self.system, budget, state, solved.alpha, details, self.offset, self.norms).noted(
            *self.notes
        )


def flow_of(
    time: float, generator: Generator, growth: float, terms: Duhamel, drives: Sequence[Modulated] = ()
) -> Flow:
    """The flow of a generator from the loaded terms of Duhamel's sum."""
    size = sum(term.profile.weight * term.excitation.norm for term in terms.summands)
    return Flow(
        time,
        terms.budget.allowed / size,
        size,
        growth,
        next((term.vector for term in terms.summands if isinstance(term.profile, Impulse)), None),
        tuple(
            Modulated(g, term.vector) for term in terms.summands if isinstance(g := term.profile, Piecewise)
        ),
        generator.hamiltonian,
        generator.dissipation,
        generator.whole,
        generator.centre,
        tuple(drives),
        spent=terms.budget.spent / size,
    )


@memoized
def reduction(system: FirstOrder | SecondOrder, budget: Budget, unitary: bool = False) -> Reduction:
    """The system as a flow for the general solvers, or as a `unitary` one for Hamiltonian simulation."""
    wave = wave_form(system) if isinstance(system, Reduced) and not unitary else None
    sides = None if takes_lifts(system) else side_terms(system, wave.side_terms if wave else None)
    budget = sides.budget(budget) if sides else budget
    if isinstance(system, FirstOrder):
        return _first_order(system, budget, unitary, sides, wave)
    if not system.energy:
        raise NotApplicableError(
            'it gives options.output = "energy"; a displacement takes the method augmented, with this one as '
            "options.solver"
        )
    generator, whole, layout = damped_wave(system, budget, sides)
    terms, addend = whole.without_addend()
    flow = flow_of(system.time, generator, generator.error, terms)
    flow = replace(flow, entries=partial(wave_entries, system))
    finish = (lambda state: state + addend) if addend else None
    return Reduction(system, budget, flow, finish, offset=layout.offset, norms=sides.norms if sides else None)


def _finished(addend: Encoding | None, back: Encoding | None, state: Encoding) -> Encoding:
    """The state with what is added at the end, and then in the system's variables."""
    whole = state + addend if addend else state
    return back._in_stage("variables") @ whole if back else whole


def _first_order(
    system: FirstOrder, budget: Budget, unitary: bool, sides: SideTerms | None, wave: WaveForm | None
) -> Reduction:
    time = system.time
    operator = system.autonomous() if unitary else system.operator
    motion = wave.dynamics if wave else dynamics(operator, time, unitary, not system.drives)
    rise, weakening = (0.0, 1.0) if wave else added_growth(system, motion.growth)
    most = gain(motion.growth + rise, time)
    ceiling = most * motion.stretch * budget.data_norm
    allowed = SHARE * budget.allowed / ceiling / (1 + len(system.drives))
    generator, drift, growth = motion.encode(allowed / weakening)
    if weakening > 1:  # the drives may take away the steady part's decay
        drift *= weakening
        growth = max(growth, motion.growth)
    if unitary and not generator.is_unitary:
        raise NotApplicableError("a Neumann or Robin side lets the flow in or out, so it is not unitary")
    if generator.frequency and generator.hamiltonian and not unitary:
        whole = (
            generator.hamiltonian._derived() + identity(generator.hamiltonian.columns) * generator.frequency
        )
        generator = Generator(hamiltonian=whole)
    lifts = driven_lifts(system) if system.by_parts and takes_lifts(system) else None
    share = min(lifts.greatest_norm / ceiling, 1.0) if lifts else 1.0  # their errors act on y alone
    each = math.log1p(allowed / share)
    weight = capacity_weight(system.operator) if system.drives else None
    drives, missed = wave.drives(each) if wave else encoded_drives(system.drives, weight, time, each)
    drift = (1 + drift) * (1 + share * math.expm1(missed)) - 1
    rest = sides.rest if sides else system
    history = budget.history(rest, most * motion.stretch)
    back = motion.back(_FINISH * budget.allowed / (ceiling + budget.allowed)) if motion.back else None
    spent = (
        ceiling * drift
        + most * motion.stretch * history.error
        + (back.error if back else 0.0) * (ceiling + budget.allowed)
    )
    excitations = (
        e._replace(blocks={0: motion.forward(e.blocks[0]).named(e.blocks[0].key)})
        for e in rest.excitations(history)
    )
    layout = wave.layout if wave else None
    terms = superposition(excitations, budget.spend(spent), most * (1 + drift), layout)
    if sides:
        sides = sides.forwarded(motion.forward) if motion.back and not wave else sides
        terms = sides.added_to(terms, most * (1 + drift), layout)
    flow = flow_of(time, generator, growth + rise + missed / time, terms, drives)
    if wave:
        flow = replace(flow, floor=-flow.growth - 2 * wave.damping)
    if not (drives or (isinstance(system.operator, HyperbolicSystem) and motion.back)):
        flow = replace(flow, entries=partial(_entries, system.operator, motion))
    start = sum(term.excitation.norm for term in terms.summands if isinstance(term.profile, Impulse))
    free = start * math.exp(time * (min(flow.spectrum[0], 0.0) - generator.error))
    least = (free - most * (flow.data_norm - start) - terms.budget.spent) / motion.stretch
    least *= len(system.fields()) == len(system.unknowns)  # velocities that are not shown may hold it all
    norms = NormBounds(max(least, 0.0), most * flow.data_norm + terms.budget.spent)
    flow, addend = (less_lifts(flow, lifts) if lifts and drives else flow).with_ends_apart()
    finish = partial(_finished, addend, back) if addend or back else None
    details, notes = terms.details if unitary else {}, motion.notes
    notes += probes_for([drive.factor for drive in system.drives], time).notes
    if ensemble := system.ensemble:
        details = {"edge_mass_bound": ensemble.bound(time)}
        notes = ensemble.warnings(time, budget.tolerance, {}) + notes
    return Reduction(system, budget, flow, finish, generator.frequency, None, norms, details, notes)


def _entries(operator: Operator, motion: Dynamics) -> sparse.csr_array:
    """−L in the variables of the flow, if those differ from the system's by a diagonal."""
    scaling = motion.forward(Samples(operator.box) + 1.0).flat()
    inverse = 1 / np.where(scaling == 0, 1.0, scaling)
    return sparse.csr_array(-sparse.diags_array(scaling) @ operator.matrix() @ sparse.diags_array(inverse))
