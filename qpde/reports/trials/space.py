"""The trial functions of an operator on a box, and the rule by which sums over them are taken.

They are products of one piecewise polynomial an axis, a few hundred at most on any grid. Beside a diffusion
they vanish on the Dirichlet sides, but they need not meet any other condition. In a shape they vanish on
every product of pieces that the wall may reach, so that their images are those of the whole box.

The sums come from Gauss's rule on the coefficients' panels, which keeps every node next to a side or a jump.
Along a curve they are estimates, as all such sums are.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from scipy import linalg

from qpde._arrays import Array, Reals
from qpde._memo import memoized
from qpde.discretize.grids.axis import FREE
from qpde.discretize.grids.polynomial_shape import PolynomialShape
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.grids.solution_bound import overlaps
from qpde.discretize.staggered.flow import SaddleOperator
from qpde.reports.trials.lines import PiecewiseTrials
from qpde.reports.trials.operator_forms import OperatorForms
from qpde.tensors.differences import jumps
from qpde.tensors.layout import kronecker
from qpde.tensors.panels import Panels
from qpde.tensors.samples import Samples
from qpde.tensors.train import ProductRule

FEWEST_UNKNOWNS = 1 << 9
"""On a smaller grid a load has no tall spikes, and cheaper bounds mostly serve."""

_DEGREE = 6
"""The rule is exact for the square of such a polynomial times a linear coefficient."""
_HIGH_DEGREE = 12
"""A polynomial spends four degrees on having no slope along a circle, and more on being close to a mode."""
_PIECES = 4
"""A line has room for so many pieces, which follow a narrow pulse."""
_PANELS = 3
"""The panels of the rule on a piece of a high degree."""
_LEAST_DEGREE = 3
_MOST_FUNCTIONS = 400
_UNKNOWNS_A_FUNCTION = 8
"""On any grid the trial functions stay far fewer than the unknowns."""
_CLEARANCE = 4
"""So many nodes from a wall, no stencil reaches it or a cell that it cuts."""
_DEPTHS = 5
"""The width of the piece that holds a boundary layer, in units of the length √(a/c) or a/|β|."""


class TrialSpace:
    """The products of the `lines`, for each field of the operator of the `forms`."""

    def __init__(self, forms: OperatorForms, lines: list[PiecewiseTrials]) -> None:
        self.forms = forms
        self.lines = lines
        self.count = forms.operator.components * math.prod(line.count for line in lines)

    @cached_property
    def rule(self) -> ProductRule:
        """Gauss's rule on all nodes, those of the Dirichlet sides included."""
        known, rule = self.forms.resolution, {}
        for r, line in enumerate(self.lines):
            cuts = known.cuts.get(r, ())
            if cuts is not None:
                parts = _PANELS if line.degree > _DEGREE else 1
                even = np.linspace(line.ends[:-1], line.ends[1:], parts + 1).ravel()
                rough = [*line.ends, *(() if known.curved else cuts)]
                cuts = frozenset([*cuts, *even, *np.add.outer(rough, range(-1, 3)).ravel()])
            rule[r] = Panels.of(line.axis.all_nodes, cuts)
        return rule

    @cached_property
    def masses(self) -> list[Reals]:
        """For each axis, the weights of the rule times the masses of its nodes."""
        masses = [p.weights * self.lines[r].axis.mass(p.nodes) for r, p in self.rule.items()]
        if isinstance(nodes := self.forms.operator.nodes, ShapedNodes):
            masses[0] *= nodes.cell_element(self.rule[0].nodes)
        return masses

    @cached_property
    def differences(self) -> list[Reals]:
        """For each axis, the `differences` of its functions at the nodes of the rule."""
        return [self.lines[r].differences(panels.nodes) for r, panels in self.rule.items()]

    def overlaps(self, vector: Samples) -> Array:
        """⟨wφ, vector⟩ for each function. The field changes slowest, and then the first axis."""
        operator, lines = self.forms.operator, [line.factors(r) for r, line in enumerate(self.lines)]
        parts = enumerate(operator.own_parts(vector * self.forms.weight))
        return np.ravel([overlaps(part * operator.nodes_of(k).root_mass, lines) for k, part in parts])

    @cached_property
    def admissible(self) -> Reals:
        """The combinations that vanish where their field is held, without the constants of a kernel."""
        operator, blocks = self.forms.operator, []
        for k in range(operator.components):
            boxes = zip(self.lines, operator.nodes_of(k).box.ranges, strict=True)
            kept = [line.within(nodes if self.forms.diffuses else line.axis.nodes) for line, nodes in boxes]
            block = kronecker(kept[::-1]).toarray()
            if shape := self.forms.shape:
                blocks.append(block @ linalg.null_space(self._near_wall(shape) @ block))
            else:
                blocks.append(block[:, 1:] if k in self.forms.floating else block)
        return np.asarray(linalg.block_diag(*blocks))

    def _near_wall(self, shape: PolynomialShape) -> Reals:
        """As rows, the values that fix a function on each product of pieces which the wall may reach."""
        rows = [np.zeros((1, math.prod(line.count for line in self.lines)))]
        for patch in product(*(pairwise(line.ends.tolist()) for line in self.lines)):
            if not shape.contains([range(low - _CLEARANCE, high + _CLEARANCE + 1) for low, high in patch]):
                points = (np.linspace(*ends, self.lines[0].degree + 1) for ends in patch)
                tables = list(map(PiecewiseTrials.values, self.lines, points))
                rows.append(kronecker(tables[::-1]).toarray())
        return np.vstack(rows)


def trial_spaces(forms: OperatorForms, smooth: bool = False) -> Iterator[TrialSpace]:
    """The spaces that are small enough, by descending degree. Those that are `smooth` have no kinks."""
    operator = forms.operator
    most = min(_MOST_FUNCTIONS, operator.box.size // _UNKNOWNS_A_FUNCTION)
    axes = forms.axes if forms.diffuses else [axis.unconstrained() for axis in forms.axes]
    is_hard = forms.is_rough or forms.shift or isinstance(operator, SaddleOperator)
    for degree in range(_HIGH_DEGREE if is_hard else _DEGREE, _LEAST_DEGREE - 1, -1):
        lines = [PiecewiseTrials(a, () if smooth else _kinks(forms, r), degree) for r, a in enumerate(axes)]
        space = TrialSpace(forms, lines)
        if operator.components < space.count <= most:
            yield space


@memoized
def _kinks(forms: OperatorForms, r: int) -> set[int]:
    """The nodes of an axis at which a coefficient jumps, or a boundary layer ends."""
    axis = forms.axes[r]
    kinks = {node for a in _distinct([*forms.stiffness[r], forms.weight], r) for node in jumps(a, r).tolist()}
    for curve in forms.shape.curves if forms.shape else ():
        if cuts := curve.cuts.get(r):
            kinks.update((min(cuts) - 2 * _CLEARANCE, max(cuts) + 2 * _CLEARANCE))
    if forms.shift and len(forms.axes) == 1:
        kinks.update(axis.cells * k // _PIECES for k in range(1, _PIECES) if axis.cells >= FEWEST_UNKNOWNS)
    for s, end in product(set(forms.fixed.axes) - {r}, (0, -1)):
        kinks.update(jumps(forms.fixed.at(s, forms.axes[s].nodes[end]), r).tolist())
    if not (weakest := forms.diffusion_range(r)[0]):
        return kinks
    rate = math.sqrt(max(forms.reaction, 0.0) / weakest)
    if links := forms.links_along(r):
        rate = max(rate, max(link.peak() for link in links) * axis.spacing / weakest)
        inner = [node for link in _distinct(links, r) for node in jumps(link, r).tolist()]
        kinks.update(node + step for node in inner if 2 < node < axis.cells - 1 for step in (-1, 0))
        sides = ((1, axis.low), (axis.cells - 1, axis.high))  # L† has a spike on the next node too
        kinks.update(node for node, kind in sides if kind in FREE)
    if rate * axis.length > 4 * _DEPTHS and not axis.periodic:
        depth = math.ceil(_DEPTHS / (rate * axis.spacing))
        kinks.update((depth, axis.cells - depth))
    return kinks


def _distinct(coefficients: list[Samples], r: int) -> list[Samples]:
    """One of the coefficients for each set of cuts inside an axis. Only those can have a straight jump."""
    found = {}
    for values in coefficients:
        cuts, inner = values.resolution().cuts.get(r, ()), values.box.ranges[r][3:-3]
        places = None if cuts is None else frozenset(cut for cut in cuts if cut in inner)
        if places != frozenset() and not values.curves:
            found[places] = values
    return list(found.values())
