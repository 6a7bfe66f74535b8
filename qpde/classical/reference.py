"""The classical solution of a discrete system, against which a circuit's result is measured."""

from contextlib import suppress
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, lsmr, splu

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.classical.transient import first_order, second_order
from qpde.discretize.operator import Elliptic
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.strain import fluxes
from qpde.discretize.symmetrizing import symmetrized
from qpde.discretize.systems import FirstOrder, SecondOrder, Steady, System
from qpde.problems.names import snapshot_name, split_snapshot
from qpde.tensors.samples import Samples

_DIRECT_UNKNOWNS = 5000
"""Past this size in three or more dimensions, a factorization fills in too much."""
_UNREACHED = 1e-3
"""A matrix counts as singular if its factors leave this share of a random load."""


def steady(system: Steady) -> dict[str, Array]:
    """The fields of y = L⁺b, and the components of the flux where the operator has one."""
    operator, fields = system.operator, system.values(_amplitudes(system))
    first = Samples.of(next(iter(fields.values())), operator.nodes_of(0).box)
    for flux in fluxes(operator, first, system.unknowns[0].boundary):
        fields[flux.name] = -flux.strain.nodes.values((flux.root * flux.strain.amplitudes).flat())
    return fields


def _amplitudes(system: Steady) -> Array:
    """y, which has zero mean if L is singular."""
    operator, matrix, b = system.operator, system.operator.matrix(), system.vector.flat()
    definite = (
        isinstance(operator, Elliptic) and operator.gap and operator.lowest > 0
    )  # `gap` refuses a resonance
    iterate = definite and operator.box.size > _DIRECT_UNKNOWNS and operator.nodes.dimension > 2
    solve = _conjugate_gradients if iterate else _factorized
    if operator.kernel:  # one unknown of each vector is pinned
        basis = np.array([vector.flat() for vector in operator.kernel])
        y, kept = np.zeros_like(b), np.delete(np.arange(len(b)), basis.argmax(axis=1))
        y[kept] = splu(sparse.csc_array(matrix[kept][:, kept], dtype=b.dtype)).solve(b[kept])
        return np.asarray(y - basis.T @ (basis @ y))
    if isinstance(operator, StencilOperator) and operator.components > 1:
        return _of_least_norm(matrix, b)
    if not operator.singular:
        return solve(matrix, b)
    kernel = operator.nodes.root_mass.flat() / operator.nodes.root_mass.norm()
    rest = np.delete(np.arange(len(b)), held := kernel.argmax())
    pinned = np.insert(solve(matrix[rest][:, rest], (b - kernel * (kernel @ b))[rest]), held, 0.0)
    return np.asarray(pinned - kernel * (kernel @ pinned))


def _factorized(matrix: sparse.csr_array, b: Array) -> Array:
    """A zero on the diagonal, as a saddle point has, forces pivots that ruin a symmetric ordering."""
    ordering: Literal["MMD_AT_PLUS_A", "COLAMD"] = "MMD_AT_PLUS_A" if matrix.diagonal().all() else "COLAMD"
    try:
        factors = splu(sparse.csc_array(matrix, dtype=np.result_type(matrix.dtype, b)), permc_spec=ordering)
    except RuntimeError:
        raise InputError(
            "data.reaction: it is a resonance, so there is no unique solution. Change it or the cells."
        ) from None
    return np.asarray(factors.solve(b))


def _of_least_norm(matrix: sparse.csr_array, b: Array) -> Array:
    """A typed system may have a kernel that no formula names, as the constant pressure of Stokes flow is.

    Rounding hides it from the factors, but a random load then leaves a residual. Circuits leave it out too.
    """
    loads = np.column_stack([b, abs(matrix) @ np.random.default_rng(0).normal(size=len(b))])
    with suppress(InputError):
        found = _factorized(matrix, loads)
        if np.linalg.norm(matrix @ found[:, 1] - loads[:, 1]) <= _UNREACHED * np.linalg.norm(loads[:, 1]):
            return found[:, 0]
    least = lsmr(matrix, b, atol=1e-14, btol=1e-14, conlim=0, maxiter=100 * len(b))[0]
    if np.linalg.norm(matrix @ least - b) > _UNREACHED**2 * np.linalg.norm(b):
        raise InputError(
            "data: the discrete system is singular, as at a resonance, and has no solution for this data. "
            "Change the data, the sides or the cells."
        )
    return np.asarray(least)


def _conjugate_gradients(matrix: sparse.csr_array, b: Array) -> Array:
    solution, unfinished = cg(matrix, b, rtol=1e-14, M=sparse.diags_array(1 / matrix.diagonal()))
    return _factorized(matrix, b) if unfinished else np.asarray(solution)


def reference(system: System) -> dict[str, Array]:
    """Each field of the solution, exact in time and in physical units, by increasing register index.

    A transient system gives its final time under the plain names, and any earlier ones as snapshots.
    """
    if isinstance(system, Steady):
        return steady(system)
    if not isinstance(system, FirstOrder | SecondOrder):
        raise TypeError(f"{type(system).__name__} has no single solution")
    if system.similarity and not system.similarity.optional:  # the symmetric form has quicker solvers
        scaling = system.similarity.scaling
        scalings = {name: scaling.on(field.nodes.box).flat() for name, field in system.fields().items()}
        found = reference(symmetrized(system))
        return {name: scalings[split_snapshot(name)[0]] * values for name, values in found.items()}
    fields: dict[str, Array] = {}
    for time in system.times[::-1]:
        alone = system.until(time)
        found = first_order(alone) if isinstance(alone, FirstOrder) else second_order(alone)
        fields |= {name if time == system.time else snapshot_name(name, time): v for name, v in found.items()}
    return fields
