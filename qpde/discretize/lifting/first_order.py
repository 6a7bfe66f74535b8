"""The lift of a steady system with first derivatives alone: Stokes flow, or transport without diffusion."""

from contextlib import suppress
from dataclasses import replace

from qpde._errors import InputError
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.lifting.lift import WORTHWHILE, Affine, Lift, norm_of_data, with_data, with_load
from qpde.discretize.sides.first_order import diffusing, flow_split, transport_split
from qpde.discretize.sides.interpolants import homogeneous
from qpde.discretize.staggered.flow import SaddleOperator
from qpde.discretize.systems import Steady, System
from qpde.tensors.samples import Samples

_FEWEST_CELLS = 64
"""On a coarser grid the spike is low, and the gates of this lift would slow a simulation down."""


def without_transported(system: Affine) -> Affine:
    """The system with zero data on the sides of the fields that do not diffuse."""
    return with_data(system, homogeneous(system.unknowns, kept=diffusing(system.operator)))


def first_order_lift(system: System, rival: Lift | None = None) -> Lift | None:
    """The graded lift, if it halves the load that a `rival` leaves, and gains even when loaded by terms."""
    operator, nodes = system.operator, system.operator.nodes
    if not (isinstance(system, Steady) and isinstance(nodes, GridNodes) and system.load.boundary_data):
        return None
    if operator.singular or max(a.cells for a in nodes.axes) < _FEWEST_CELLS:
        return None
    with suppress(InputError):  # as where the data has no value at a corner
        if isinstance(operator, SaddleOperator):
            g, load = flow_split(operator, system.unknowns)
        else:
            terms, remainder = transport_split(system, 0.0)
            g = sum(terms, Samples(operator.box, key="The lift"))
            load = sum((part * c for parts, c in remainder for part in parts), Samples(operator.box))
        rest = with_load(without_transported(system), lambda _: load)
        before = norm_of_data(rival.system if rival else system)
        by_terms = sum(replace(load, terms=(term,)).norm() for term in load.terms)
        if norm_of_data(rest) and max(norm_of_data(rest), by_terms / 2) <= WORTHWHILE * before:
            amplitudes = dict(zip(system.fields(), operator.own_parts(g), strict=True))
            return Lift(rest, lambda _: amplitudes, complete=False)
    return None
