"""Flows whose symbol is a number λ = c + Σ_r λ_r(θ_r), as filters of one variable (Li, §3.4.1 and §3.6.4).

A function of one variable needs no table over all the modes, and arithmetic can evaluate it for rough data
on any grid. Without a source, e^{−Tλ} is a product over the axes. A hyperbolic system on one axis is one
such flow for each characteristic speed.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qpde._arrays import Array, Reals
from qpde.compiler.budget import Budget
from qpde.compiler.duhamel import Duhamel, superposition
from qpde.discretize.fourier_symbol import FourierSymbol, stencil_symbol
from qpde.discretize.grids.axis import Axis
from qpde.discretize.stencils.hyperbolic import HyperbolicSystem
from qpde.discretize.systems import FirstOrder
from qpde.discretize.time.profiles import Impulse, Profile
from qpde.encodings._arrangement import kron
from qpde.encodings._encoding import identity
from qpde.encodings._filters._filter import Filtered, spectral_product, spectral_sum
from qpde.encodings._filters._modes import Line, Spectrum, SymbolFunction
from qpde.encodings._filters._response import Response
from qpde.encodings._operators._stencils import orthogonal, unsymmetrized
from qpde.encodings._scattering import scattered
from qpde.encodings._space import of_box


def angle_line(axis: Axis) -> Line:
    """The line whose variable is θ itself, for a symbol that is no real number."""
    return Line(axis, np.asarray, rising=False)


def is_separable(symbol: FourierSymbol) -> bool:
    """Whether the symbol is such a sum, in which each Re λ_r starts from 0 and does not fall as |θ| grows."""
    if symbol.components > 1 or any(np.count_nonzero(orders) > 1 for orders in symbol.terms):
        return False
    terms = [(sum(orders), matrix.item()) for orders, matrix in symbol.terms.items() if any(orders)]
    return all(c.imag == 0 if order % 2 else c.real >= 0 for order, c in terms)


def has_one_variable(symbol: FourierSymbol) -> bool:
    """Whether any function of a separable symbol is one of θ or of Im λ, so that it may have a source."""
    return len(symbol.axes) == 1 or symbol.is_skew


def reaction(symbol: FourierSymbol) -> complex:
    """c, the rate of the constant mode."""
    return complex(symbol([np.zeros(())] * len(symbol.axes)).item())


def scalar_flow(symbol: FourierSymbol, terms: Duhamel, form: str) -> tuple[Filtered, Budget]:
    """The solution for a separable symbol, and the budget with all that it has spent."""
    made = _driven(symbol, terms, form) if terms.is_driven else _free(symbol, terms, form)
    return made, terms.budget.spend(made.error)


def _share(symbol: FourierSymbol, r: int) -> FourierSymbol:
    """λ_r, as a symbol on that axis alone."""
    return FourierSymbol((symbol.axes[r],), 1, {(n[r],): c for n, c in symbol.terms.items() if n[r]})


def _rate(symbol: FourierSymbol) -> SymbolFunction:
    return lambda angles: symbol([angles])[..., 0, 0]


def _propagator(symbol: FourierSymbol, time: float) -> Response:
    """e^{−Tλ} on one axis. It has only the factors that it needs."""
    rate = _rate(symbol)

    def decay(angles: Reals) -> Reals:
        return np.asarray(np.exp(-time * rate(angles).real))

    response = Response()
    if any(order % 2 or c.imag.any() for (order,), c in symbol.terms.items()) or not symbol.terms:
        response = Response(phase=lambda angles: -time * rate(angles).imag)
    if symbol.is_skew:
        return response
    return replace(
        response, amplitude=decay, envelope=lambda x: decay(0 * x), outer=lambda _, angles: decay(angles)
    )


def _free(symbol: FourierSymbol, terms: Duhamel, form: str) -> Filtered:
    (term,), time = terms.summands, terms.summands[0].profile.time
    factors = [_propagator(_share(symbol, r), time) for r in range(len(symbol.axes))]
    scale = cmath.exp(-time * reaction(symbol)) or 1e-200
    spectrum, size = Spectrum(tuple(map(angle_line, symbol.axes))), abs(scale)
    made = spectral_product(spectrum, factors, term.data, term.vector, terms.budget.left / max(size, 1), form)
    return replace(
        made, encoding=made.encoding * scale, error=made.error * size, peaks=(made.peaks[0] * size,)
    )


def _driven(symbol: FourierSymbol, terms: Duhamel, form: str) -> Filtered:
    """A source's response is no product, and acts by its real and its imaginary part, which are smooth."""
    rate: SymbolFunction
    time, level = terms.summands[0].profile.time, reaction(symbol)
    if symbol.is_skew:
        shares = [_rate(_share(symbol, r)) for r in range(len(symbol.axes))]
        frequencies = [_part(np.imag, share) for share in shares]
        lines = tuple(Line(a, f, rising=False) for a, f in zip(symbol.axes, frequencies, strict=True))
        spectrum, rate = Spectrum(lines, level.imag), lambda x: 1j * x
        free = Response(phase=lambda x: -time * x)
    else:
        spectrum, rate = Spectrum((angle_line(symbol.axes[0]),)), _rate(symbol)
        free = _propagator(symbol, time)

    def response(profile: Profile, part: Callable[[Array], Array]) -> Response:
        return Response(
            lambda x: part(profile.response(rate(x))),
            envelope=lambda x: np.full_like(x, profile.response_bound(level.real)),
        )

    parts = []
    for term in terms.summands:
        if isinstance(term.profile, Impulse):
            parts.append((free, term.data, term.vector))
        else:
            parts.append((response(term.profile, np.real), term.data, term.vector))
            parts.append((response(term.profile, np.imag), term.data, term.vector * 1j))
    return spectral_sum(spectrum, parts, terms.budget.left, form)


def _part(part: Callable[[Array], Array], function: SymbolFunction) -> SymbolFunction:
    return lambda x: part(function(x))


def by_characteristics(
    system: FirstOrder, operator: HyperbolicSystem, budget: Budget
) -> tuple[Filtered, Budget]:
    """The solution of a system on one axis. Its characteristic fields are orthogonal, as their errors are."""
    waves, grid = operator.characteristics, operator.nodes.box
    history = budget.history(system, waves.stretch)
    budget, whole = budget.spend(waves.stretch * history.error), system.excitations(history)
    split = [operator.mixed(term.blocks[0], waves.bases[0].T @ waves.root) for term in whole]
    own = [
        [t._replace(blocks={0: parts[k]}) for t, parts in zip(whole, split, strict=True)]
        for k in range(operator.components)
    ]
    sizes = [sum(term.profile.weight * term.norm for term in terms) for terms in own]
    made, errors = {}, []
    for k in np.flatnonzero(sizes).tolist():
        share = Budget(budget.left * sizes[k] / math.hypot(*sizes), 1.0, 1.0)
        symbol = stencil_symbol(operator.scalar(0, float(waves.speeds[0][k])).stencil, operator.cause)
        made[k << grid.qubits[0]], used = scalar_flow(
            symbol, superposition(own[k], share), system.options.filter
        )
        errors.append(used.spent)
    state = scattered({at: part.encoding for at, part in made.items()}, of_box(operator.box))
    result = kron(orthogonal(waves.bases[0]), identity(of_box(grid))) @ state
    result = replace(
        unsymmetrized(operator) @ result if waves.stretch > 1 + 1e-14 else result, error=state.error
    )
    widest = max(made.values(), key=lambda part: part.modes)
    return replace(widest, encoding=result), budget.spend(math.hypot(*errors))
