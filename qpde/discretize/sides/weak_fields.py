"""The weak form b = Lg − G†ℓ + b₀ beside a geometry, for a wind, a tensor or several fields.

G stacks the factors of the fields' diffusions, as `weak_sides` has them. The terms of lower order take ĝ to a
bounded vector, which joins b₀. The fluxes of a tensor join ℓ.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import sparse

from qpde._arrays import Array
from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.shaped import ShapedOperator
from qpde.discretize.lower_order import by_parts
from qpde.discretize.sides.carrying import Carrier
from qpde.discretize.sides.field_load import nonzero
from qpde.discretize.sides.first_order import fitted_split
from qpde.discretize.sides.interpolants import homogeneous
from qpde.discretize.sides.profiles import step_toward
from qpde.discretize.sides.weak_sides import (
    Part,
    WeakSides,
    diffusion_with_geometry,
    floor,
    in_blocks,
    on_box,
    sparse_factor,
    strain_of,
)
from qpde.discretize.stencils.fluxes import FluxScheme, edge_values
from qpde.discretize.stencils.operator import Interaction, StencilOperator
from qpde.discretize.stencils.stencil import exchange
from qpde.discretize.stencils.volumes import gradient_rates
from qpde.discretize.strain import MASS, VELOCITY
from qpde.discretize.systems import System
from qpde.problems.terms import TensorDiffusion, Unknown
from qpde.tensors.samples import Samples


def diffusions_of(operator: StencilOperator) -> dict[int, ShapedOperator]:
    """The diffusion of each field that has one, if the boundary data has a weak form here."""
    if not operator.diffusion:
        raise NotApplicableError("it needs a field that diffuses")
    parts = {k: diffusion_with_geometry(A) for k, A in sorted(operator.diffusion.items())}
    return {k: A for k, A in parts.items() if isinstance(A, ShapedOperator)}


@memoized
def weak_fields(system: System, operator: StencilOperator, time: float) -> list[WeakSides]:
    """For each field, the weak form of the data at a time. The `operator` has no capacity."""
    unknowns, diffusions = [replace(u, source=None) for u in system.unknowns], diffusions_of(operator)
    rate = 1 / system.time if system.time else 0.0
    rate *= system.operator.capacity.bounds()[0] if isinstance(system.operator, StencilOperator) else 1.0
    is_cut = operator.own_nodes or any(A.nodes.cut for A in diffusions.values())
    if (
        is_cut
        or len(diffusions) < len(unknowns)
        or not all(_is_lazy(operator, p) for p in operator.interactions)
    ):
        terms = system.statement.terms if system.statement else ()
        tensors = [term for term in terms if isinstance(term, TensorDiffusion)]
        return _tabulated(operator, tensors, unknowns, rate, time)
    loads = [on_box(A, unknowns[k], rate, time, crosses=False) for k, A in diffusions.items()]
    for row, column, stencil, _ in operator.interactions:
        if isinstance(scheme := operator.schemes.get(stencil), FluxScheme):
            loads[row].sources += nonzero([_advected(scheme, g) for g in loads[column].terms])
        else:
            loads[row].sources += nonzero([g * stencil.diagonal * -1.0 for g in loads[column].lift])
    return [
        WeakSides([Part(VELOCITY, b.lift, b.mask)], strain_of(b, A), [Part(VELOCITY, b.sources, b.mask)])
        for b, A in zip(loads, diffusions.values(), strict=True)
    ]


def _is_lazy(operator: StencilOperator, part: Interaction) -> bool:
    """Whether a term is an advection, or a reaction without a spike on a side."""
    if isinstance(operator.schemes.get(part.stencil), FluxScheme):
        return True
    return not (part.stencil.links or part.inflow or by_parts(part.stencil, part.stencil.axes).traces)


def _advected(scheme: FluxScheme, g: Samples) -> Samples:
    """The share of an advection in b₀, for a term of ĝ."""
    steps = (rate * step_toward(scheme.nodes, r, 2 * side - 1, g) for (r, side), rate in scheme.rates.items())
    return sum(steps, Samples(scheme.nodes.box)) * scheme.nodes.mass_power(0.5)


def _tabulated(
    operator: StencilOperator,
    tensors: Sequence[TensorDiffusion],
    unknowns: Sequence[Unknown],
    rate: float,
    time: float,
) -> list[WeakSides]:
    """One `Carrier` takes all the fields. One that does not diffuse has no rows, and a lift of its own."""
    operator.box.require_table("grid.cells")
    diffusions, box = diffusions_of(operator), operator.nodes.box
    empty = sparse.csr_array((0, box.size))
    factors = [sparse_factor(diffusions[k]) if k in diffusions else (empty, {}) for k in range(len(unknowns))]
    rate += min(A.lowest - floor(A) for A in diffusions.values())
    carrier = Carrier(operator, sparse.csr_array(sparse.block_diag([rows for rows, _ in factors])), rate)
    load = operator.load(unknowns, time).flat()
    lift, strain = carrier.lifted(load)
    if undiffused := set(range(len(unknowns))) - set(diffusions):
        fitted = fitted_split(operator, homogeneous(unknowns, kept=undiffused), time)[0].flat()
        lift = lift + fitted * np.repeat([k in undiffused for k in range(len(unknowns))], box.size)
    lifts = np.split(lift, len(unknowns))
    fluxes = [
        _fluxes(A, r, [term for term in tensors if term.row == k], lifts, unknowns, time)
        for k, A in diffusions.items()
        for r in factors[k][1]
    ]
    strain, source = carrier.carried(strain + np.concatenate(fluxes), load - operator.matrix() @ lift)
    strains = np.split(strain, np.cumsum([rows.shape[0] for rows, _ in factors]))
    return [
        WeakSides(
            in_blocks(lifts[k], {VELOCITY: box}),
            in_blocks(strains[k], factors[k][1]),
            in_blocks(rest, {VELOCITY: box}),
        )
        for k, rest in enumerate(np.split(source, len(unknowns)))
    ]


def _fluxes(
    operator: ShapedOperator,
    r: int,
    tensors: Sequence[TensorDiffusion],
    lifts: Sequence[Array],
    unknowns: Sequence[Unknown],
    time: float,
) -> Array:
    """The fluxes K_rs·∂ĝ/∂x_s that a field's diffusion does not hold, as a strain in its block r."""
    nodes, faces = operator.nodes, faces_of(operator.nodes)
    if r == MASS:
        return np.zeros(nodes.box.size)
    total = np.zeros(operator.diffusion[r].box.size)
    for term, s in product(tensors, range(len(nodes.axes))):
        if (s, term.column) != (r, term.row):
            rates, values = gradient_rates(faces, s), lifts[term.column] / nodes.divisors()
            slope = exchange(faces, rates)(Samples.of(values, nodes.box))
            slope -= faces.inflow(rates, unknowns[term.column].boundary, time)
            mean = (operator.on_edges(slope, r, 0) + operator.on_edges(slope, r, 1)).flat() / 2
            total = total + edge_values(nodes, term.matrix[r][s], r).flat() * mean
    return np.asarray(total * operator.edges(r).root_mass.flat() / operator.diffusion[r].sqrt().flat())
