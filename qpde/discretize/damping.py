"""The damping σ of u_tt + σu_t, with its absorbing layers.

A layer lies inside the domain. It is a sponge and no perfectly matched layer, so a wave that is longer than
its width reflects from it.
"""

import math

from qpde._errors import InputError, NotApplicableError
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.shaped import ThreePoint
from qpde.discretize.operator import Operator
from qpde.discretize.values import real_valued, without_rounding
from qpde.problems.data import Data
from qpde.problems.terms import Conditions, Statement
from qpde.tensors.samples import Samples

_ECHO = 0.01
"""The amplitude of a short wave that has crossed a layer twice, at normal incidence and the top speed."""


def damping(statement: Statement, operator: Operator, coefficient: Data) -> Samples:
    """σ at the unknowns."""
    values = without_rounding(real_valued(operator.nodes.averaged(coefficient)))
    if (least := values.bounds()[0]) < 0:
        raise InputError(f"{values.key}: it falls to {least:.6g}, which would add energy. Give values ≥ 0.")
    if statement.options.consistent_mass and not values.is_zero:
        raise NotApplicableError(f'{values.key} is nodal, which needs options.mass_matrix = "lumped"')
    if (width := statement.options.absorbing_layer) is None:
        return values
    if not isinstance(operator, ThreePoint):
        raise InputError(
            "options.absorbing_layer: it needs the three-point stencil on a grid. Give data.damping instead."
        )
    speed = math.sqrt(max(squared.peak() for squared in operator.diffusion))
    return values + layers(operator.nodes, statement.unknowns[0].boundary, width, speed)


def layers(nodes: GridNodes, boundary: Conditions, width: float, speed: float) -> Samples:
    """σ₀·(depth/width)² inside each side of the box that is not periodic, has no data and is not at radius 0.

    A wave decays as exp(−∫σ/2c), so the echo is exp(−σ₀·width/3c).
    """
    quiet = [(r, end) for r, end, side in nodes.sides(boundary) if side.value.constant == 0]
    if nodes.radial and nodes.axes[0].origin == 0:
        quiet.remove((0, 0))
    if not quiet:
        raise InputError(
            "options.absorbing_layer: every side is periodic or has data, so none gets a layer. "
            "Give data.damping as a formula instead."
        )
    ramps = []
    for r, end in quiet:
        axis = nodes.axes[r]
        if not axis.spacing < width <= (room := axis.length / (1 + ((r, 1 - end) in quiet))):
            raise InputError(
                f"options.absorbing_layer: a width of {width:g} does not fit. Give more than one cell, "
                f"{axis.spacing:g}, and at most {room:g}."
            )
        depth = (
            f"(x{r + 1} - {axis.origin + axis.length - width!r})"
            if end
            else f"({axis.origin + width!r} - x{r + 1})"
        )
        ramps.append(f"where({depth} > 0, {depth}^2, 0)")
    profile = nodes.nodal(Data.of(" + ".join(ramps), "options.absorbing_layer"))
    return profile * (-3 * speed * math.log(_ECHO) / width**3)
