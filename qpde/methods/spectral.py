"""The method `spectral` multiplies each mode by its factor, between Fourier, sine or cosine transforms.

It needs constant coefficients on a box, with no Robin side. Derivatives other than a diffusion need periodic
axes, as a rule. It makes no queries, so its gates grow only with log(1/h) and hardly with T. `options.filter`
is a `table` of all modes, a `window` of the low ones, or `arithmetic`, which suits rough data but takes many
qubits. A power of two of cells is cheapest.

A mode with the eigenvalue λ gets 1/λ for a steady problem, e^{−Tλ} for a diffusion, e^{−iTλ} for
Schrödinger's equation, and a turn by T√λ for a wave (Li, §2.3, §3.4.1 and §4.6). So T enters only through the
digits of an angle, and a time at which floating point cannot hold those is refused. A source g(t)·f gets its
response from Duhamel's principle, between the same transforms. Without a source a first-order flow is a
product over the axes, each with a filter of its own. Systems and other operators get a small matrix on each
mode; see `compiler.symbol_filters`.

The data is offered a fifth of the tolerance, and the filter spends the rest; see
`encodings._filters._filter`. A window works because few modes matter. A classical sum over those modes then
gives the same answer, and the report says so.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from qpde._arrays import Reals
from qpde._errors import LimitError
from qpde._notes import Notice
from qpde.compiler.budget import SHARE, Budget, budget_for
from qpde.compiler.construction import Construction, evolved
from qpde.compiler.corners import SideLoads
from qpde.compiler.diffusion import Decay, until_settled
from qpde.compiler.duhamel import BlockLayout, Duhamel, Summand, duhamel
from qpde.compiler.inversion import Inversion, inversion
from qpde.compiler.lifted import TIMING
from qpde.compiler.responses import impulse_response, phasor
from qpde.compiler.symbol_filters import by_symbol, needs_symbol
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.lifting import norm_of_data, without_sides
from qpde.discretize.norms import NormBounds
from qpde.discretize.operator import Imaginary
from qpde.discretize.strain import MASS, VELOCITY
from qpde.discretize.systems import FirstOrder, SecondOrder, Steady, Transient
from qpde.discretize.time.profiles import Impulse, Piecewise
from qpde.encodings._filters._filter import spectral_product, spectral_sum
from qpde.encodings._filters._modes import Spectrum
from qpde.encodings._filters._response import Response, part
from qpde.encodings._filters._staggered import Staggered
from qpde.encodings._loading import load

Linear = Steady | FirstOrder | SecondOrder

_FEW_MODES = 1 << 24
"""A laptop sums so many modes in about a second."""
_LEAST_GAIN, _CERTAIN_GAIN = 2, 1e4
"""The factors in the normalization past which a filter for the boundary data may win, and does."""


def construct(system: Linear, budget: Budget) -> Construction:
    built = _cheapest(system, budget)
    modes, unknowns = int(built.details.get("modes", 0)), system.operator.nodes.box.size
    if not 0 < modes <= _FEW_MODES:
        return built
    kept = f"only {modes:,} of the {unknowns:,}" if modes < unknowns else f"all {modes:,}"
    tabulated = " Its table of factors was computed classically." * (
        "arithmetic" not in str(built.details["filter"])
    )
    return built.noted(
        Notice(
            f"The filter keeps {kept} modes, so a classical sum over them gives the same answer, and this "
            f"circuit shows no advantage.{tabulated}"
        )
    )


def _cheapest(system: Linear, budget: Budget) -> Construction:
    """Boundary data goes in as a load, or through a filter of its own where that is cheaper."""
    sides = _side_loads(system, budget)
    if not sides or not sides.normalization:
        return _filtered(system, budget)
    gain = norm_of_data(system) / sides.normalization
    if isinstance(system, Steady):
        gain /= inversion(system, budget).gap
    found = []
    if gain > _LEAST_GAIN:
        with suppress(LimitError):
            found.append(_by_sides(system, sides, budget))
    if not found:
        return _filtered(system, budget)
    if gain < _CERTAIN_GAIN:
        with suppress(LimitError):
            found.append(_filtered(system, budget))
    return min(found, key=lambda built: built.expense(None))


def _side_loads(system: Linear, budget: Budget) -> SideLoads | None:
    """The boundary data, if there is any and the solution is a function of three-point differences on it."""
    operator = system.operator.hamiltonian if isinstance(system.operator, Imaginary) else system.operator
    if not (system.load.boundary_data and operator.has_sides and isinstance(operator, GridOperator)):
        return None
    if needs_symbol(system):
        return None
    if isinstance(system, Steady):  # if it is singular, the data of one axis alone has no solution
        inverse = _reciprocal(inversion(system, budget))
        return None if operator.singular else SideLoads(system, operator, 0.0, lambda _: inverse)
    if isinstance(system, FirstOrder):
        response = _driven_phase if isinstance(system.autonomous(), Imaginary) else _accumulated
        return SideLoads(system, operator, 1 / system.time, response)
    if system.energy:
        return None
    time, frequency = system.time, partial(_frequency, system.conservative("displacement").decay)
    return SideLoads(system, operator, time**-2, lambda force: impulse_response(force * time, frequency))


def _driven_phase(profile: Piecewise) -> Response:
    """What Schrödinger's equation makes of a load with that profile in time, which has the factor i."""
    plain = phasor(profile, np.asarray, "phase", -1)
    return replace(plain, phase=lambda values: part(plain.phase, values) + math.pi / 2)


def _by_sides(system: Linear, sides: SideLoads, budget: Budget) -> Construction:
    """The filter of the boundary data, plus that of any other data. They share the tolerance equally."""
    rest = without_sides(system)
    size = norm_of_data(rest)
    share = 0.5 if size else 1.0
    if isinstance(system, Steady):
        linear = inversion(system, budget)
        allowed = share * budget.tolerance * linear.least_norm
        state, _, peak, details = sides.filtered(allowed)
        if size:
            vector = load(source := rest.load(), SHARE * allowed * linear.gap)
            terms, left = [(_reciprocal(linear), source, vector)], allowed - vector.error / linear.gap
            state += spectral_sum(Spectrum.of(linear.operator), terms, left, system.options.filter).encoding
        return linear.solved(state, peak, details)
    whole = Budget(budget.wanted, budget.scale, size + sides.normalization)
    state, error, peak, details = sides.filtered(share * whole.allowed)
    if size:
        other = _filtered(rest, budget_for(rest, share * whole.tolerance, budget.scale))
        state += other.state
        error += other.error * (other.scale or 0.0)
    bounds = NormBounds(greatest=state.alpha + error)
    built = evolved(system, whole.spend(error), state, peak, details, norms=bounds)
    return built.noted(TIMING) if any(data.time_dependent for data in system.load.boundary_data) else built


def _filtered(system: Linear, budget: Budget) -> Construction:
    if needs_symbol(system):
        return by_symbol(system, budget)
    if isinstance(system, Steady):
        return _inverse(inversion(system, budget))
    if isinstance(system, SecondOrder):
        return (_energy if system.energy else _displacement)(system, budget)
    if isinstance(operator := system.autonomous(), Imaginary):
        return _phase(system, Spectrum.of(operator.hamiltonian), budget)
    return until_settled(_decay, system, budget)


def _reciprocal(linear: Inversion) -> Response:
    """1/λ is held level inside the gap, where no eigenvalue lies but the zero that the load leaves empty."""
    gap = linear.gap

    def envelope(values: Reals) -> Reals:
        return np.asarray(1 / np.maximum(values, gap))

    if linear.operator.lowest < 0:
        return Response(lambda x: np.copysign(envelope(abs(x)), x), envelope=envelope, sharpest=(-gap, gap))
    return Response(envelope)


def _accumulated(profile: Piecewise) -> Response:
    """What a diffusion makes of a source with that profile in time."""
    return Response(profile.response, envelope=np.vectorize(profile.response_bound))


def _inverse(linear: Inversion) -> Construction:
    spectrum, response = Spectrum.of(linear.operator), _reciprocal(linear)
    tolerance, form = linear.remaining() * linear.least_norm, linear.system.options.filter
    made = spectral_sum(spectrum, [(response, linear.load, linear.vector)], tolerance, form)
    return linear.solved(made.encoding, made.peaks[0], made.details)


def _sum(
    system: Transient, spectrum: Spectrum, terms: Duhamel, response: Callable[[Summand], Response]
) -> Construction:
    """Duhamel's sum, with each term under a label and all between the same transforms."""
    parts = [(response(term), term.data, term.vector) for term in terms.summands]
    made = spectral_sum(spectrum, parts, terms.budget.left, system.options.filter)
    return evolved(
        system, terms.budget.spend(made.error), made.encoding, max(made.peaks), made.details | terms.details
    )


def _product(
    system: Transient, spectrum: Spectrum, terms: Duhamel, factors: Sequence[Response], scale: complex
) -> Construction:
    """The initial data times a `scale` and one factor an axis."""
    (term,), size = terms.summands, abs(scale)
    made = spectral_product(
        spectrum, factors, term.data, term.vector, terms.budget.left / max(size, 1), system.options.filter
    )
    return evolved(
        system,
        terms.budget.spend(made.error * size),
        made.encoding * scale,
        made.peaks[0] * size,
        made.details,
    )


def _decay(system: FirstOrder, budget: Budget) -> Construction:
    spectrum = Spectrum.of(system.operator.elliptic())
    flow = Decay(system, budget, spectrum.lowest)

    def decay(origin: float) -> Response:
        return Response(lambda values: np.exp(-system.time * (values - origin)))

    def response(term: Summand) -> Response:
        return decay(0.0) if isinstance(term.profile, Impulse) else _accumulated(term.profile)

    if (terms := flow.terms()).is_driven:
        return _sum(system, spectrum, terms, response)
    return _product(
        system, spectrum, terms, [decay(line.extremes[0]) for line in spectrum.lines], flow.factor
    )


def _phase(system: FirstOrder, spectrum: Spectrum, budget: Budget) -> Construction:
    def response(term: Summand) -> Response:
        return phasor(term.profile, np.asarray, "phase", -1)

    if (terms := duhamel(system, budget)).is_driven:
        return _sum(system, spectrum, terms, response)
    turn = cmath.exp(-1j * math.fmod(system.time * spectrum.shift, math.tau))
    return _product(system, spectrum, terms, [response(terms.summands[0])] * len(spectrum.lines), turn)


def _frequency(lowest: float, eigenvalues: Reals) -> Reals:
    return np.asarray(np.sqrt(np.maximum(eigenvalues, max(lowest, 0.0))))


def _displacement(system: SecondOrder, budget: Budget) -> Construction:
    spectrum = Spectrum.of(system.conservative("displacement"))
    frequency = partial(_frequency, spectrum.lowest)
    cosine = Response(cosine=lambda values: system.time * frequency(values))

    def response(term: Summand) -> Response:
        return cosine if term.excitation.released else impulse_response(term.profile, frequency)

    return _sum(system, spectrum, duhamel(system, budget), response)


def _energy(system: SecondOrder, budget: Budget) -> Construction:
    """On each mode the filter turns the velocity into the strain."""
    spectrum = Spectrum.of(operator := system.conservative("energy"))
    layout = Staggered(
        operator, spectrum, (*[MASS] * bool(spectrum.shift), *range(len(spectrum.lines)), VELOCITY)
    )
    terms, addend = duhamel(
        system, budget, layout=BlockLayout(layout.space(), layout.offset)
    ).without_addend()
    parts = [
        (
            phasor(e.profile, partial(_frequency, 0.0 if e.released else spectrum.lowest), "turn"),
            layout.power_spectrum(e.blocks),
            vector,
        )
        for e, vector in terms.summands
    ]
    made = spectral_sum(layout.spectrum, parts, terms.budget.left, system.options.filter, layout)
    state, details = made.encoding + addend if addend else made.encoding, made.details | terms.details
    return evolved(system, terms.budget.spend(made.error), state, max(made.peaks), details, layout.offset)
