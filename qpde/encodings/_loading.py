"""Loading the data of a discrete problem, as a state (Li, §1.6) or as a diagonal matrix (Li, §1.12).

Each form in `_forms` that may still win is built, and the cheapest that meets the tolerance is taken.

A table of 2ⁿ values takes 2ⁿ gates, so the other forms compress the data. On n qubits they take about these
CX:

    uniform superposition  states      a constant              2n
    matrix-product state   states      piecewise smooth data   2n, 13n and 63n at the ranks 2, 4 and 8
    Fourier series         both        smooth data             2nm + 2ᵐ⁺¹ for 2ᵐ terms
    exponential            diagonals   c·exp(κx)               2n
    polynomial             diagonals   smooth data             10n times the degree
    comparators            diagonals   jumps along the axes    6n a jump, and the pieces
    arithmetic             both        jumps along curves      7n² to 12n² for a disk

Products and short sums combine these. The choice weighs the CX against alpha, which raises the queries or
lowers the success probability; see `Form.cost`. Data is rough if no form compresses it, as with noise or with
hundreds of oscillations on an axis. It is then a table, or is refused if that is too large.

An error is a bound where a form is compared with every value. On a larger grid it is measured at `Probes`,
and the report calls it sampled.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from qpde import _limits
from qpde._arrays import Array
from qpde._errors import InputError, LimitError
from qpde._memo import memoized
from qpde._notes import Sampled
from qpde.blocks.block import Block, Composite, on
from qpde.blocks.elementary import X
from qpde.discretize.meshes.mass import as_assembled
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._forms import (
    _curved,
    _exponential,
    _fourier,
    _matrix_product,
    _pieces,
    _polynomial,
    _products,
    _table,
    _uniform,
)
from qpde.encodings._forms._form import (
    ROUNDING,
    AxisProfile,
    Form,
    as_diagonal,
    is_huge,
    leak_cx,
    on_whole_grid,
)
from qpde.encodings._mass import normalized
from qpde.encodings._space import of_box
from qpde.tensors.extension import continued
from qpde.tensors.jumps import best_cut
from qpde.tensors.probes import Probes
from qpde.tensors.resolution import Resolution
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE, incompressible

_QUICK_TABLE = 1 << 12
"""A table up to this size is tried first. A larger one is tried last, if the others leave it a chance."""
_LOOSE = 1.1
"""On a fine grid, a form whose alpha is more than this times the peak does not end the search."""
_FOURIER_AXES = 6
_MOST_HALVINGS = 40
_REMEMBERED = 128


@memoized
def load(samples: Samples, tolerance: float) -> Encoding:
    """The samples as a column vector on their box, with an `error` of at most `tolerance` (absolute)."""
    if assembled := as_assembled(samples):
        return normalized(*assembled, tolerance, load)
    if samples.is_zero:
        raise InputError(f"{samples.key}: all values are zero, so no state holds them; give other data")
    form = _state(samples, min(tolerance, samples.norm() / 10))
    return _with_notes(form, samples, "is loaded", samples.norm())._in_stage("loading")


def multiplication(samples: Samples, tolerance: float) -> Encoding:
    """The samples as a diagonal matrix on their box, with an `error` of at most `tolerance` (absolute)."""
    if samples.is_zero:
        raise InputError(f"{samples.key}: all values are zero, and a zero matrix has no encoding")
    if samples.constant is not None:
        return identity(of_box(samples.box)) * samples.constant
    form = _DiagonalSearch().choose(samples, min(tolerance, samples.peak() / 10))
    return _with_notes(form, samples, "multiplies", samples.peak())


def multiplications(parts: Sequence[Samples], tolerances: Sequence[float]) -> list[Encoding]:
    """The `multiplication` of each part within its tolerance. The parts lie on boxes in the same registers.

    On a fine grid a coefficient differs by less than the tolerance between the edges of one axis and those
    of the next. Then all parts get one circuit, which their `block_diagonal` runs once and without a control.
    """
    if (found := _shared(parts, min(tolerances) / 2)) is None:
        return [multiplication(part, tolerance) for part, tolerance in zip(parts, tolerances, strict=True)]
    values, gap = found
    common = multiplication(values, min(tolerances) - gap)
    diagonals = (as_diagonal(part, common.block, common.alpha, common.error + gap) for part in parts)
    return [replace(diagonal, _notes=common._all_notes()) for diagonal in diagonals]


def _shared(parts: Sequence[Samples], allowed: float) -> tuple[Samples, float] | None:
    """The first part on the boxes of all, and its greatest distance from a part, if that is allowed."""
    first, *others = parts
    if not others or not first.axes:
        return None
    values = continued(first, first.box.hull(*(part.box for part in others)))
    differences = [values.on(part.box) - part for part in others]
    if any(abs(_at_random(difference)).max() > allowed for difference in differences):
        return None
    with suppress(LimitError):
        if (gap := max(difference.peak() for difference in differences)) <= allowed:
            return values, gap
    return None


class _Candidates:
    """The forms found so far that load some data within a tolerance."""

    def __init__(self, samples: Samples, entries: int, tolerance: float, spectators: int = 0) -> None:
        self._samples, self._entries, self._tolerance = samples, entries, tolerance
        self._spectators = spectators
        self._forms: list[Form] = []

    @property
    def best(self) -> Form | None:
        return min(self._forms, key=lambda form: form.cost(self._spectators), default=None)

    def add(self, forms: Iterable[Form]) -> None:
        with suppress(LimitError):  # a form that is past its limits just drops out
            self._forms += (form for form in forms if form.encoding.error <= self._tolerance * (1 + 1e-12))

    def cost_over(self, cx: float) -> bool:
        """Whether the best form so far, if any, takes more CX than this, so that another may still win."""
        return (best := self.best) is None or best.cx > cx

    def alpha_over(self, alpha: float) -> bool:
        """Whether there is a best form so far with a greater alpha, so that a dearer form may still win."""
        return (best := self.best) is not None and best.encoding.alpha > alpha

    def leak_may_win(self) -> bool:
        """Whether a state that reaches outside the box could make up for the test that it then needs."""
        best = self.best
        return best is None or bool(best.encoding.rows._leaks) or best.cx > leak_cx(self._samples.box)

    def wants_large_table(self) -> bool:
        return _QUICK_TABLE < self._entries <= _limits.TABLE_ENTRIES and self.cost_over(self._entries / 16)

    def cheapest(self) -> Form:
        if (best := self.best) is None:
            samples = self._samples
            raise incompressible(samples.key, samples.box, samples.axes, samples.resolution())
        return best


def _state(samples: Samples, tolerance: float) -> Form:
    if _jumps_along_curves(samples):  # a state is made once, so its alpha counts for more than its gates
        forms = _curved.states(samples, tolerance, _state, _DiagonalSearch().choose)
        return min(forms, key=lambda form: form.encoding.alpha)
    qubits = sum(samples.box.qubits)
    candidates = _Candidates(samples, samples.box.size, tolerance)
    candidates.add(_uniform.states(samples))
    candidates.add(_products.states(samples, tolerance, _factor if is_huge(samples.box) else _state))
    if candidates.best and samples.box.size > _QUICK_TABLE:
        return candidates.cheapest()
    if samples.box.size <= _QUICK_TABLE and candidates.cost_over(2 * qubits):
        candidates.add(_table.states(samples, tolerance))
    if candidates.cost_over(2 * qubits):
        candidates.add(_matrix_product.states(samples, tolerance, candidates.leak_may_win()))
    if tolerance and 0 < len(samples.axes) <= _FOURIER_AXES and candidates.cost_over(8 * qubits):
        candidates.add(_fourier.states(samples, tolerance))
    if candidates.cost_over(12 * qubits * len(samples.terms)):
        is_needed = not (candidates.best or samples.fits_table)
        candidates.add(_products.sums(samples, tolerance, _state, is_needed))
    if candidates.wants_large_table():
        candidates.add(_table.states(samples, tolerance))
    return candidates.cheapest()


def _factor(samples: Samples, tolerance: float) -> Form:
    if samples.box.dimension == 1:
        return _line_state(AxisProfile.of(samples, tolerance))
    return _state(samples, tolerance)


@lru_cache(maxsize=_REMEMBERED)
def _line_state(request: AxisProfile) -> Form:
    return _state(request.samples, request.tolerance)


@lru_cache(maxsize=_REMEMBERED)
def _line_diagonal(request: AxisProfile, spectators: int) -> Form:
    return _DiagonalSearch(spectators).choose(request.samples, request.tolerance)


class _DiagonalSearch:
    """The search for the cheapest form of one diagonal, whose parts share a limit on the number of pieces.

    `spectators` counts the qubits of the grid's other axes, if the samples have been cut down to one.
    """

    def __init__(self, spectators: int = 0) -> None:
        self._halvings, self._spectators = 0, spectators

    def choose(self, samples: Samples, tolerance: float) -> Form:
        if (constant := _constant(samples, tolerance)) is not None:
            return constant
        if _jumps_along_curves(samples):
            return _curved.diagonal(samples, tolerance, self.choose)
        if len(samples.axes) == 1 and is_huge(samples.box):
            (r,), qubits = samples.axes, samples.box.qubits
            request = AxisProfile.of(samples.within(range(r, r + 1)), tolerance)
            return on_whole_grid(_line_diagonal(request, sum(qubits) - qubits[r]), samples)
        if tolerance and not samples.fits_table and _polynomial.summands(samples) > _FOURIER_AXES:
            with suppress(LimitError):  # no other form takes a function of so long a sum, unless it is linear
                for form in _polynomial.compositions(samples, tolerance, self.choose):
                    return form
        return self._searched(samples, tolerance)

    def _searched(self, samples: Samples, tolerance: float) -> Form:
        entries, qubits = samples.box.count(samples.axes), sum(samples.box.qubits[r] for r in samples.axes)
        candidates, probes = _Candidates(samples, entries, tolerance, self._spectators), Probes(samples)
        if entries <= _QUICK_TABLE:
            candidates.add(_table.diagonals(samples, tolerance))
        if candidates.cost_over(6 * qubits):
            candidates.add(_pieces.constants(probes))
        if samples.box.size << self._spectators > _QUICK_TABLE and candidates.cost_over(12 * qubits):
            candidates.add(_exponential.diagonals(probes, tolerance))
            candidates.add(_polynomial.diagonals(probes, tolerance))
        if candidates.cost_over(8 * qubits):
            candidates.add(_products.diagonals(samples, tolerance, self.choose))
        if len(samples.axes) <= _FOURIER_AXES and candidates.cost_over(14 * qubits):
            candidates.add(_fourier.diagonals(probes, tolerance))
        loose = _LOOSE * abs(probes.values[probes.top]) if samples.is_sampled else math.inf
        if candidates.cost_over(20 * qubits) or candidates.alpha_over(loose):
            candidates.add(_products.sums(samples, tolerance, self.choose))
        is_large = len(samples.axes) > 2 or not samples.fits_table
        is_dear = is_large and candidates.cost_over(max(_QUICK_TABLE, 60 * qubits))
        composed: list[Form] = []
        if (
            tolerance
            and len(samples.axes) > 1
            and (is_dear or not candidates.best or candidates.alpha_over(loose))
        ):
            with suppress(LimitError):
                composed += _polynomial.compositions(samples, tolerance, self.choose)
            candidates.add(composed)
        if candidates.cost_over(max(60 * qubits, 8 ** len(samples.axes) * 40)):
            is_promising = len(samples.axes) <= 2 and (samples.fits_table or not composed)
            candidates.add(self._halved(probes, tolerance, candidates.best is None, is_promising))
        if candidates.wants_large_table():
            candidates.add(_table.diagonals(samples, tolerance))
        return candidates.cheapest()

    def _halved(self, probes: Probes, tolerance: float, needed: bool, is_promising: bool) -> Iterator[Form]:
        """The form that cuts the box in two. For smooth data it is slow, and often a last resort."""
        if self._halvings >= _MOST_HALVINGS or (cut := best_cut(probes, tolerance)) is None:
            return
        samples = probes.samples
        if not (cut.sharp or needed) and SMALL_TABLE < samples.box.count(samples.axes) <= 4 * SMALL_TABLE:
            return  # the fits of its smooth halves would read every value, which is slow and gains little
        promising = cut.sharp or is_promising
        if promising or needed:
            self._halvings += 1 if promising else _MOST_HALVINGS // 4
            yield from _pieces.halves(probes.samples, cut, tolerance, self.choose)


def _jumps_along_curves(samples: Samples) -> bool:
    """Whether the data needs arithmetic. If its curves are lost, no probes could vouch for another form."""
    if not samples.curves and samples.is_sampled and samples.resolution().curved:
        raise incompressible(samples.key, samples.box, samples.axes, Resolution(dict.fromkeys(samples.axes)))
    return bool(samples.curves)


def _constant(samples: Samples, tolerance: float) -> Form | None:
    """The midrange as a constant, if all values lie that near. A zero takes an ancilla that always fails."""
    value, error, width = samples.constant, 0.0, sum(samples.box.qubits)
    if value is None and samples.is_real and np.ptp(_at_random(samples)) <= 2 * tolerance:
        low, high = samples.bounds()
        value, error = (low + high) / 2, (high - low) / 2
    elif value is None and not samples.is_real and not _at_random(samples).any() and samples.is_zero:
        value = 0.0
    if value is None or error > tolerance:
        return None
    block: Block = Composite("zero", width + 1, [on(X, width)])
    alpha = 1e-300
    if value:
        scaled = identity(of_box(samples.box)) * value
        block, alpha = scaled.block, scaled.alpha
    return Form(as_diagonal(samples, block, alpha, error), "a constant", 0, samples.is_sampled)


def _at_random(samples: Samples) -> Array:
    """The values at a few seeded points."""
    rng = np.random.default_rng(0)
    return samples(*(rng.integers(r.start, r.stop, 16) for r in samples.box.ranges))


def _is_list(samples: Samples) -> bool:
    """Whether the values are given one by one in a single register, whose order need not be that of space."""
    factors = (factor for term in samples.terms for factor in term.factors)
    return samples.box.dimension == 1 and all(f.resolved and f.hints().cuts == {0: None} for f in factors)


def _with_notes(form: Form, samples: Samples, verb: str, size: float) -> Encoding:
    """The form's encoding, with notes on its kind and its error, unless it is a small exact one."""
    encoding, key, notes = form.encoding, samples.key, []
    if encoding.error > ROUNDING * size or form.sampled or samples.box.count(samples.axes) > _QUICK_TABLE:
        error = f"relative error {encoding.error / size:.2g}" if encoding.error else "no error"
        how = " (sampled, not bounded)" * form.sampled
        notes.append((Sampled if form.sampled else str)(f"{key} {verb} as {form.name}: {error}{how}."))
    if form.rough and form.encoding.columns.size == 1 and _is_list(samples):
        notes.append(
            f"{key} is a list of values, as all data on a mesh is. No compressed form of that list meets the "
            "tolerance, so its gates grow with the unknowns."
        )
    elif form.rough:
        notes.append(
            f"{key} is rough: no compressed form meets the tolerance, so its gates grow with the grid."
        )
    return replace(encoding, _notes=(*notes, *samples.notes), _coefficients=())
