"""What the phase estimations of Au = λwu share, and the one that walks on an inverse.

The matrix √w·(A + s·w)⁻¹·√w has the eigenvalues 1/(λ + s), of which the wanted ones are the greatest. So its
clock grows as 1/tolerance whatever h is, and holds the tolerance for the low eigenvalues.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NoReturn

from qpde._errors import InputError, NotApplicableError
from qpde._notes import Estimated
from qpde.blocks.block import Composite, Staged, Step, around, on
from qpde.blocks.elementary import X, flip, holds, when
from qpde.compiler.clock import Clock
from qpde.compiler.construction import Construction
from qpde.compiler.estimation import Estimation
from qpde.compiler.nodal_values import beside_clock
from qpde.compiler.preconditioning import preconditioned_inverse
from qpde.discretize.grids.coefficients import sampling_notes
from qpde.discretize.grids.differences import GridOperator, three_point
from qpde.discretize.meshes.assembled import AssembledOperator
from qpde.discretize.meshes.mass import as_assembled
from qpde.discretize.norms import NormBounds
from qpde.discretize.operator import Elliptic
from qpde.discretize.systems import Eigenproblem
from qpde.discretize.values import ROUNDING, zero_data
from qpde.encodings._encoding import Encoding, conformed, placement
from qpde.encodings._loading import load, multiplication
from qpde.encodings._projector import flag_outside
from qpde.encodings._qsvt import qsvt
from qpde.encodings._space import POINT, Space, leaking
from qpde.polynomials import Polynomial
from qpde.polynomials._flows import localized
from qpde.tensors.samples import Samples

SHARE = 0.1
"""The share of the tolerance for the coefficients. The trial function, as exact, moves no peak."""
_LEAST_BITS = 4

Inverter = Callable[[float, float], Encoding]
"""An inverse that meets either of two errors: an absolute one, or a relative one of its quadratic form."""


def by_preconditioned_inverse(system: Eigenproblem, tolerance: float) -> Construction:
    """The walk of the preconditioned inverse. A kernel or a negative reaction is first shifted away."""
    operator, weight, shift = system.operator.elliptic(), system.weight, 0.0
    if operator.decay <= 0 or operator.least_reaction < 0:
        if weight and weight.bounds()[0] <= ROUNDING * weight.peak():
            raise NotApplicableError(
                f"{weight.key} vanishes in places, so the operator must be positive definite with no "
                "negative reaction"
            )
        deficit = max(-operator.least_reaction, 0.0) / (weight.bounds()[0] if weight else 1.0)
        shift = least_scale(system) + deficit
        grid = three_point(operator).coefficients
        operator = GridOperator(replace(grid, volume=grid.volume + (weight * shift if weight else shift)))
    return by_inverse(
        system, operator, tolerance, lambda error, _: preconditioned_inverse(operator, error), shift
    )


def trial_vector(system: Eigenproblem) -> Samples:
    """The trial function in the variables √w·u, in which the problem is self-adjoint."""
    trial = system.trial * system.weight.sqrt() if system.weight else system.trial
    if trial.is_zero:
        raise zero_data([trial.key])
    return trial


def by_inverse(
    system: Eigenproblem, operator: Elliptic, tolerance: float, inverter: Inverter, shift: float = 0.0
) -> Construction:
    """The walk of H = √w·A⁻¹·√w, for an operator A that includes shift·w. A⁻¹·√w gives the eigenfunction.

    An error of λ + shift counts against |λ| or the least scale, whichever is larger.
    """
    trial = trial_vector(system)
    weight = system.weight or Samples.full(1.0, trial.box)
    lowest, peak = operator.lowest, weight.peak()
    scale = least_scale(system) if shift else lowest / peak
    relative = tolerance * scale / (scale + shift)
    share, reach = SHARE * relative, _reach(operator, weight, trial)
    if system.damping:  # the trial function may be poor, but little of its higher modes is left
        reach = min(reach, ground_bound(operator, weight))
    reach *= 1 + tolerance
    root = multiplication(weight.sqrt(), share * lowest / (3 * reach * math.sqrt(peak)))
    of_weight = reach * root.error * (2 * math.sqrt(peak) + root.error) / lowest

    def plan(of_inverse: float) -> tuple[int, Encoding]:
        """The bits of the clock, and the inverse with a relative error at the reach."""
        inverse = inverter(of_inverse / (reach * peak), of_inverse)
        sine = min(1 / (reach * inverse.alpha * root.alpha**2), 1.0)
        spent = (1 + of_inverse) * (1 + of_weight)
        return clock_bits(math.asin(sine) - math.asin(sine * spent / (1 + relative))), inverse

    bits, inverse = min(map(plan, (2 * share, 4 * share)), key=lambda pair: pair[1].counts().cx << pair[0])
    matrix = _sandwiched(root, inverse) if weight.axes else inverse * peak
    clock = Clock(0, bits, -shift or 0.0, matrix.alpha**2, reach=reach)
    note = (
        f"The clock reads the eigenvalues of an inverse. The tolerance is relative to λ up to "
        f"{reach - shift:.3g}, which bounds the least eigenvalue that is sought. Past that the error grows "
        "as λ²."
    )
    notes = (*system.operator.notes, *sampling_notes([weight]), note)
    if shift:
        notes += (near_zero(scale),)
    built = sampled(system, matrix, trial, clock, tolerance, scale, notes)
    return beside_clock(built, inverse @ root) if weight.axes else built


def _reach(operator: Elliptic, weight: Samples, trial: Samples) -> float:
    """A bound on the least eigenvalue that the trial function z holds.

    For b = √w·z, the mean of H in z is b†A⁻¹b ≥ λ₁(A)·‖A⁻¹b‖², and ‖Hz‖ is at least min √w·‖A⁻¹b‖.
    """
    source = trial * weight.sqrt()
    gain = operator.solution_bound(source) * source.norm() / trial.norm()
    return 1 / max(operator.lowest * gain**2, math.sqrt(weight.bounds()[0]) * gain)


def ground_bound(operator: Elliptic, weight: Samples | None) -> float:
    """An upper bound on the least eigenvalue of a positive definite operator, from a constant function."""
    weight = weight or Samples.full(1.0, operator.box)
    return _reach(operator, weight, operator.for_each(operator.nodes.root_mass) * weight.sqrt())


def _sandwiched(root: Encoding, inner: Encoding) -> Encoding:
    """R†·X·R for a diagonal R, whose ancillas serve twice. Where R has failed, an ancilla of X is flipped."""
    width, last = inner.block.width + root.ancillas, inner.block.width - 1
    passed = holds(range(inner.block.width, width), 0)
    middle = [when(passed, inner.block, range(inner.block.width)), on(X, last), flip(last, passed)]
    block = Composite("product", width, around([on(root.block, placement(root, inner.block.width))], middle))
    return replace(root.H @ inner @ root, block=block, rows=inner.rows, columns=inner.columns)


def sampled(
    system: Eigenproblem,
    matrix: Encoding,
    trial: Samples,
    clock: Clock,
    tolerance: float,
    scale: float,
    notes: tuple[str, ...],
) -> Construction:
    """Phase estimation on the walk of a matrix, from the trial function. This gives the clock its place."""
    if as_assembled(trial):  # the clock is read without postselection, so its loading must not fail
        trial = Samples.of(trial.flat(), trial.box, trial.key)
    vector = conformed(load(trial, SHARE * tolerance * trial.norm()), matrix.columns, POINT)
    if vector.rows._leaks:  # the reflections must also turn what the loader leaves outside the grid
        rows, columns = (leaking(space, space._excluded) for space in (matrix.rows, matrix.columns))
        matrix = replace(matrix, rows=rows, columns=columns)
    loading = on(vector.block, placement(vector, matrix.block.width))
    flags, alpha = vector.ancillas, vector.alpha
    if damping := system.damping:
        polynomial = localized(lambda x: damping.factor(clock.of_sine(x)), damping.tolerance)
        loading, scaling = _damped(loading, flags, matrix, polynomial)
        flags = loading.block.width - matrix.block.width
        alpha *= scaling
    clock = replace(clock, first=matrix.block.width + flags, flags=flags)
    if spared := _spared_bits(system, tolerance, clock.bits):
        clock = replace(clock, bits=clock.bits - spared, spared=spared)
        note = Estimated(
            f"The clock is {2**spared:,} times shorter than one reading needs for the tolerance. The mean "
            "of a peak still holds it, unless the peak is wide, and then so is its error bar."
        )
        notes += (note,)
    block = Estimation(matrix, loading, clock.first, clock.bits)
    rows = Space(block.width, 1 << block.width)
    if system.unknowns[0].initial.constant == 1:
        notes += ("The trial function data.initial is 1, which overlaps the lowest mode.",)
    details = {"clock_bits": clock.bits, "walk_steps": clock.ticks // 2, "shift": clock.shift}
    return Construction(
        system,
        Encoding(block, alpha, rows, POINT, _no_matrix, _children=(matrix, vector)),
        system.fields(trial.is_real),
        matrix.alpha,
        tolerance,
        None,
        NormBounds(0.0 if system.damping else trial.norm()),
        details=details | {"least_scale": scale},
        notes=notes,
        clock=clock,
    )


def _spared_bits(system: Eigenproblem, tolerance: float, bits: int) -> int:
    if (resolution := system.options.resolution or tolerance) < tolerance:
        raise InputError(
            f"options.resolution: {resolution:g} is finer than the tolerance. Lower that instead."
        )
    return min(math.floor(math.log2(resolution / tolerance) + 1e-9), bits - _LEAST_BITS)


def _damped(loading: Step, flags: int, matrix: Encoding, damping: Polynomial) -> tuple[Step, float]:
    """The loading followed by a polynomial of the walk's matrix, and the polynomial's subnormalization.

    The polynomial's own qubits lie above the loader's `flags`. One more records that an ancilla of the matrix
    has failed, so that the walk can use those again.
    """
    damped, width = qsvt(matrix, damping), matrix.block.width
    failed = flag_outside(width, damped.rows._leaks, range(damped.rows.qubits, width))
    own = range(width + flags, damped.block.width + flags)
    steps = [
        loading,
        on(Staged(damped.block, "imaginary time"), range(width), own),
        on(failed, range(width), own.stop),
    ]
    return on(Composite("damped trial", own.stop + 1, steps), range(own.stop + 1)), damped.alpha


def near_zero(scale: float) -> str:
    return f"The tolerance is relative to |λ|, or to the least scale, {scale:.3g}, for a λ nearer to zero."


def _no_matrix() -> NoReturn:
    raise InputError("encoding: a phase estimation has no classical matrix; `simulate` gives its state")


def least_scale(system: Eigenproblem) -> float:
    """The least |λ| that is resolved to the relative tolerance. A weight divides it by at most its peak."""
    return _scale(system.operator.elliptic()) / (system.weight.peak() if system.weight else 1.0)


def _scale(operator: Elliptic) -> float:
    if operator.lowest > 0:
        return operator.lowest
    if not isinstance(operator, AssembledOperator):  # whose gap would take the eigenvalue that is sought
        with suppress(InputError):  # a resonance: here it is only an eigenvalue 0
            if gap := operator.gap:
                return gap
    return abs(operator.least_reaction) or operator.highest


def clock_bits(angle: float) -> int:
    """The clock for which half a tick moves φ/2 by no more than an angle."""
    return max(math.ceil(math.log2(math.pi / (2 * angle))), _LEAST_BITS)
