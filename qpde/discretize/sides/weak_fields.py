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
from qpde.discretize.grids.shaped import ShapedOperator, ThreePoint
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.lower_order import by_parts
from qpde.discretize.sides.carrying import Carrier
from qpde.discretize.sides.field_load import nonzero
from qpde.discretize.sides.first_order import fitted_split, inflow_lift, remainders
from qpde.discretize.sides.interpolants import homogeneous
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
from qpde.discretize.stencils.fluxes import edge_values
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import exchange
from qpde.discretize.stencils.volumes import gradient_rates
from qpde.discretize.strain import MASS, VELOCITY
from qpde.discretize.systems import System
from qpde.problems.terms import TensorDiffusion, Unknown
from qpde.tensors.extension import extended
from qpde.tensors.samples import Samples


def diffusions_of(operator: StencilOperator) -> dict[int, ThreePoint]:
    """The diffusion of each field that has one, if the boundary data has a weak form here.

    A box has a preconditioner that takes the data, unless a field is transported without diffusion.
    """
    if not operator.diffusion:
        raise NotApplicableError("it needs a field that diffuses")
    if not operator.is_partly_diffused:
        for diffusion in operator.diffusion.values():
            diffusion_with_geometry(diffusion)
    return dict(sorted(operator.diffusion.items()))


@memoized
def weak_fields(system: System, operator: StencilOperator, time: float) -> list[WeakSides]:
    """For each field, the weak form of the data at a time. The `operator` has no capacity."""
    unknowns, diffusions = [replace(u, source=None) for u in system.unknowns], diffusions_of(operator)
    rate = 1 / system.time if system.time else 0.0
    rate *= system.operator.capacity.bounds()[0] if isinstance(system.operator, StencilOperator) else 1.0
    if not _is_lazy(operator):
        terms = system.statement.terms if system.statement else ()
        tensors = [term for term in terms if isinstance(term, TensorDiffusion)]
        return _tabulated(operator, tensors, unknowns, rate, time)
    loads = {k: on_box(A, unknowns[k], rate, time, crosses=False) for k, A in diffusions.items()}
    lifts = [
        (loads[k].terms, loads[k].lift) if k in loads else inflow_lift(operator, k, unknown, time)
        for k, unknown in enumerate(unknowns)
    ]
    sources = [loads[k].sources if k in loads else [] for k in range(len(unknowns))]
    for row, (parts, coefficient) in remainders(operator, unknowns, [values for values, _ in lifts], time):
        sources[row] += nonzero([part * coefficient for part in parts])

    def on_nodes(terms: list[Samples], k: int) -> list[Part]:
        own, box = operator.nodes_of(k).box, operator.nodes.box
        mask = loads[k].mask.on(box) if k in loads else Samples.full(1.0, box)
        return [Part(VELOCITY, [extended(term.on(own), box) for term in terms], mask)]

    strains = {k: strain_of(load, diffusions[k]) for k, load in loads.items()}
    return [
        WeakSides(on_nodes(lift, k), strains.get(k, []), on_nodes(sources[k], k))
        for k, (_, lift) in enumerate(lifts)
    ]


def _is_lazy(operator: StencilOperator) -> bool:
    """Whether no wall is tabulated, and each term is an advection or a reaction without a spike on a side."""
    fields = operator.alone if operator.own_nodes else [operator]
    if any(isinstance(field.nodes, ShapedNodes) and field.nodes.cut for field in fields):
        return False
    others = (term for field in fields for term in field.interactions if term.stencil not in field.schemes)
    return not any(t.stencil.links or t.inflow or by_parts(t.stencil, t.stencil.axes).traces for t in others)


def _tabulated(
    operator: StencilOperator,
    tensors: Sequence[TensorDiffusion],
    unknowns: Sequence[Unknown],
    rate: float,
    time: float,
) -> list[WeakSides]:
    """One `Carrier` takes all the fields. One that does not diffuse has no rows, and a lift of its own."""
    operator.box.require_table("grid.cells")
    diffusions = {k: A for k, A in diffusions_of(operator).items() if isinstance(A, ShapedOperator)}
    if not diffusions:
        raise NotApplicableError("on a box it takes only advections and reactions beside the diffusions")
    box = operator.nodes.box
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
