"""m_i·∂u_i/∂t + Σ c_ij·∂u_j/∂x_r + σ_i·u_i = f_i on a staggered grid, for a symmetric c (Yee, 1966).

The differences are skew in the variables √m·u, so that without loss the flow conserves ½Σ∫m|u|².
"""

import math
from dataclasses import replace

import numpy as np

from qpde._errors import InputError, NotApplicableError
from qpde.discretize.damping import layers
from qpde.discretize.staggered.conductors import in_conductor
from qpde.discretize.staggered.nodes import FieldNodes, own_nodes
from qpde.discretize.staggered.operator import Component, Link, RadialForm, StaggeredOperator
from qpde.discretize.values import positive_valued, real_valued, without_rounding
from qpde.problems.boundary import WALL
from qpde.problems.grid import Grid
from qpde.problems.terms import Derivative, Rate, Reaction, Statement, Term


def wave_operator(statement: Statement) -> StaggeredOperator:
    """The operator on y = √(min m)·M^½u, whose fields have the same units whatever those of u."""
    rates = {t.row: t.coefficient for t in statement.terms if isinstance(t, Rate) and t.order == 1}
    losses = [t for t in statement.terms if isinstance(t, Reaction) and t.row == t.column and t.power == 1]
    plain = [_link(statement, t) for t in statement.terms if not isinstance(t, Rate) and t not in losses]
    hull, nodes = own_nodes(statement)
    if (
        statement.kind != "first order"
        or len(rates) < len(nodes)
        or any(term.factor for term in statement.terms)
        or set(plain) != {link._replace(row=link.column, column=link.row) for link in plain}
        or any(_lies_on_a_side(own) for own in nodes)
    ):
        raise NotApplicableError(
            "staggered fields need a symmetric system of first order in time, with no term that depends on "
            "time and with no unknowns on the sides"
        )
    divergences = {t.row for t in statement.terms if isinstance(t, Derivative) and any(t.outer)}
    parts, least = [], []
    for k, own in enumerate(nodes):  # along its own direction a field meets materials in series
        direction = statement.unknowns[k].direction
        m = positive_valued(
            own.averaged(rates[k], along=direction if direction in range(len(own.axes)) else None)
        )
        low = m.bounds()[0]
        mobility, loss = m.map(np.reciprocal) * low, m * 0.0
        for term in (term for term in losses if term.row == k):
            sigma = without_rounding(real_valued(own.averaged(term.coefficient)))
            if sigma.bounds()[0] < 0:
                raise InputError(f"{sigma.key}: it is negative, which would add energy. Give values ≥ 0.")
            loss += sigma * mobility * (1 / low)
        least.append(low)
        form: RadialForm = "divergence" if k in divergences else "slope"
        parts.append(Component(own, low**-0.5, loss, low**-0.5, mobility, m, form))
    links = [
        link._replace(coefficient=link.coefficient / math.sqrt(least[link.row] * least[link.column]))
        for link in plain
    ]
    if (width := statement.options.absorbing_layer) is not None:  # one rate for all keeps the impedance
        speed = max(abs(link.coefficient) for link in links)
        parts = [
            part._replace(diagonal=part.diagonal + layers(part.nodes, u.boundary, width, speed) * 0.5)
            for part, u in zip(parts, statement.unknowns, strict=True)
        ]
    operator = StaggeredOperator(hull, parts, links)
    if not isinstance(grid := statement.domain, Grid) or (shape := grid._shape) is None:
        return operator
    return in_conductor(operator, shape, [u.boundary[WALL].kind == "dirichlet" for u in statement.unknowns])


def _lies_on_a_side(nodes: FieldNodes) -> bool:
    """Whether a field has unknowns on a side of the box other than the axis of a cylinder."""
    axes = list(nodes.axes)
    if nodes.radial and axes[0].origin == 0:
        axes[0] = replace(axes[0], low="dirichlet")
    return any(axis.is_free and r not in nodes.staggered for r, axis in enumerate(axes))


def _link(statement: Statement, term: Term) -> Link:
    to, of = (set(statement.unknowns[k].staggered) for k in (term.row, term.column))
    if isinstance(term, Derivative) and sum(term.orders + term.outer) == 1:
        r = (term.orders if any(term.orders) else term.outer).index(1)
        constant = term.coefficient.constant
        if to ^ of == {r} and isinstance(constant, float):
            return Link(term.row, term.column, r, constant)
    raise NotApplicableError(
        "staggered fields are coupled only by first derivatives with constant real coefficients, along the "
        "one axis on which their nodes differ"
    )
