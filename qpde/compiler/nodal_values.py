"""From the variables in which an operator is self-adjoint back to nodal values, by gates (Li, §3.5).

The last step is N = M̃^-½ for a consistent mass matrix, and the diagonal S for a system with a `Similarity`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from qpde._arrays import Array
from qpde._errors import NotApplicableError
from qpde.blocks.block import Composite, Staged, on
from qpde.blocks.elementary import holds, ry, when
from qpde.compiler.budget import Budget
from qpde.compiler.clock import Clock
from qpde.compiler.construction import Construction
from qpde.discretize.fields import Field
from qpde.discretize.meshes.assembled import PointSet
from qpde.discretize.norms import NormBounds
from qpde.discretize.symmetrized_norms import least_norm
from qpde.discretize.symmetrizing import symmetrized
from qpde.discretize.systems import Eigenproblem, FirstOrder, Steady, System, Transient
from qpde.discretize.weighted import Similarity
from qpde.encodings._encoding import Encoding, in_turn, narrow_product
from qpde.encodings._loading import multiplication
from qpde.encodings._mass import inverse_root
from qpde.encodings._space import Space, leaking
from qpde.problems.names import split_snapshot
from qpde.problems.problem import TIGHTEST_TOLERANCE

_SHARE = 0.1
"""The share of the tolerance for this last step."""
_SURE = 1e3
"""A factor in queries that no difference between two methods' gates for a query makes up."""
_MILD = 30
"""A weight that costs less than this factor costs less than the inverses of a nonsymmetric operator do."""
_STAGE = "nodal values"
_WEIGHTED = (
    "The method {} the field over a weight that varies by a factor of {:.3g}, which makes the operator "
    "self-adjoint. Gates undo that, so errors are those of the ordinary L² norm."
)
_TOO_WIDE = (
    "the weight that symmetrizes the advection varies by a factor of {:.3g}, so that rounding exceeds the "
    "tolerance"
)


def with_nodal_values(
    method: Callable[[Any, Budget], Construction], system: System, budget: Budget
) -> Construction:
    """Any method's construction, with D^½u in the fields on the nodes whatever the mass matrix."""
    nodes = system.operator.nodes
    if system.similarity:
        scaled = _steady_scaling if isinstance(system, Steady) else _with_scaling
        method = partial(scaled, method, system.similarity)
    if not isinstance(nodes, PointSet) or (mass := nodes.consistent) is None:
        return method(system, budget)
    gain = mass.lowest**-0.5  # N magnifies the method's error, but an eigenvalue does not pass through it
    built = method(system, budget if isinstance(system, Eigenproblem) else budget.part((1 - _SHARE) / gain))
    if built.clock:
        return beside_clock(built, inverse_root(mass, budget.tolerance))
    size = min(built.norms.greatest, built.state.alpha) / (built.scale or built.norms.least) + built.error
    root = inverse_root(mass, min(_SHARE * budget.tolerance / size, 0.01))
    way_back = _on_fields(
        root, built.state.rows, sorted({f.offset for f in built.fields.values() if f.nodes is nodes})
    )
    return replace(
        built,
        state=narrow_product(way_back._in_stage(_STAGE), built.state),
        error=gain * built.error + size * root.error,
        norms=NormBounds(built.norms.least, gain * built.norms.greatest),
    )


def _with_scaling(
    method: Callable[[Any, Budget], Construction], similarity: Similarity, system: Transient, budget: Budget
) -> Construction:
    """The method's construction of z = S⁻¹y, times S. An error in z counts with the greatest entry of S."""
    inner, (least, peak) = symmetrized(system), similarity.scaling.bounds()
    data_norm, scale = inner.data_norm(budget.history(inner)), (budget.scale or 1.0) / peak
    floor, tolerance = TIGHTEST_TOLERANCE * data_norm / scale, (1 - _SHARE) * budget.tolerance
    history = budget.history(system)  # the spike of boundary data in the load is not the weight's doing
    if similarity.optional and floor * system.data_scale(history) > tolerance * system.data_norm(history):
        raise NotApplicableError(_TOO_WIDE.format(peak / least))
    built = method(inner, Budget(max(tolerance, floor), scale, data_norm, asked=(1 - _SHARE) * budget.wanted))
    unit = built.scale or scale
    size = min(built.norms.greatest, built.state.alpha) + built.error * unit
    root = multiplication(similarity.scaling * (1 / peak), _SHARE * budget.wanted * unit / size)
    way_back = _on_fields(root, built.state.rows, sorted({field.offset for field in built.fields.values()}))
    lower = least * built.norms.least
    if isinstance(inner, FirstOrder):
        lower = max(lower, least_norm(inner, similarity.scaling, budget.history(inner)))
    return replace(
        built,
        system=system,
        fields=_with_sides_of(system, built),
        state=narrow_product(way_back._in_stage(_STAGE), built.state) * peak,
        error=built.error + size * root.error / unit,
        scale=unit * peak,
        norms=NormBounds(lower, peak * built.norms.greatest),
    ).noted(_WEIGHTED.format("evolves", peak / least))


def _steady_scaling(
    method: Callable[[Any, Budget], Construction], similarity: Similarity, system: Steady, budget: Budget
) -> Construction:
    """The like for a steady system. A relative error in z may grow by the whole range of S."""
    least, peak = similarity.scaling.bounds()
    if (tolerance := budget.tolerance * least / peak) < 2 * TIGHTEST_TOLERANCE:
        raise NotApplicableError(_TOO_WIDE.format(peak / least))
    built = method(symmetrized(system), Budget((1 - _SHARE) * tolerance))
    root = multiplication(similarity.scaling * (1 / peak), _SHARE * tolerance / 2)
    return replace(
        built,
        system=system,
        fields=_with_sides_of(system, built),
        state=narrow_product(root._in_stage(_STAGE), built.state) * peak,
        error=(built.error + root.error * (1 + built.error)) * peak / least,
        norms=NormBounds(least * built.norms.least, peak * built.norms.greatest),
    ).noted(_WEIGHTED.format("solves for", peak / least))


def _with_sides_of(system: System, built: Construction) -> dict[str, Field]:
    """The fields with the system's boundary data, where the method had that data over S."""
    sides = {unknown.name: unknown.boundary for unknown in system.unknowns}
    return {
        name: replace(f, boundary=sides.get(split_snapshot(name)[0], f.boundary))
        for name, f in built.fields.items()
    }


def require_costly_weight(system: System, budget: Budget, preconditioned: bool) -> None:
    """Spare `auto` a general method where a drift is sure to be cheaper in its symmetric form.

    With τ = T·λ_max, that form takes about √τ queries against τ, and its weight costs a known factor.
    A `preconditioned` method can only win by that factor.
    """
    if system.options.method != "auto" or not isinstance(system, Transient) or not system.similarity:
        return
    inner = symmetrized(system)
    loss = system.similarity.scaling.peak() * inner.data_norm(budget.history(inner)) / budget.data_norm
    if preconditioned and loss < _MILD:
        raise NotApplicableError("the symmetrized advection takes far fewer queries")
    if not preconditioned and math.sqrt(system.time * system.similarity.operator.highest) > _SURE * loss:
        raise NotApplicableError("on a grid this fine, the symmetrized advection takes far fewer queries")


def _on_fields(root: Encoding, space: Space, offsets: list[int]) -> Encoding:
    """N on the rows from each offset on, and the identity on the other rows of the space."""
    if space == root.rows:
        return root
    low, width = root.rows.qubits, space.qubits + max(root.ancillas, 1)
    ancillas = range(space.qubits, space.qubits + root.ancillas)
    damping = ry(2 * math.acos(min(1 / root.alpha, 1.0)))
    labels = [holds(range(low, space.qubits), offset >> low) for offset in offsets]
    steps = [on(damping, space.qubits)]
    for label in labels:
        steps += [when(label, damping.inverse(), space.qubits), when(label, root.block, range(low), ancillas)]

    def matrix() -> Array:
        whole = np.eye(space.size)
        for start in np.searchsorted(space.indices(), offsets):
            whole[start : start + root.rows.size, start : start + root.rows.size] = root.matrix()
        return whole

    rows = leaking(space, [cube.union(label) for cube in root.rows._leaks for label in labels])
    block = Composite(_STAGE, width, steps)
    return Encoding(block, root.alpha, rows, rows, matrix, root.error, True, (root,))


def beside_clock(built: Construction, root: Encoding) -> Construction:
    """A matrix on the eigenfunction. The clock stays on the highest qubits, with the same readings."""
    clock = cast(Clock, built.clock)
    low = clock.first - clock.flags
    between = leaking(root.rows, root.rows._excluded)
    last = Staged(in_turn(Composite("identity", low, []), between, root.block), _STAGE)
    width = last.width + clock.flags + clock.bits
    steps = [on(built.state.block, range(low), range(last.width, width)), on(last, range(last.width))]
    block, rows = Composite(built.state.block.name, width, steps), Space(width, 1 << width)
    state = replace(built.state, block=block, rows=rows, _children=(built.state, root))
    return replace(built, state=state, clock=replace(clock, first=last.width + clock.flags))
