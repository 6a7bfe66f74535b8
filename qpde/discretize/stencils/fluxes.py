"""Advection by fluxes through the edges of a grid, which may be conservative or exponentially fitted.

The edge from node j to node j + 1 carries β·(θ·u_j + (1 − θ)·u_{j+1}). Upwinding has θ = 1 where β > 0 and 0
elsewhere, and centring has θ = ½. Exponential fitting has θ = 1/(1 − e^{−P}) − 1/P for the Péclet number
P = βh/a, so that the total flux is exact where it is constant (Scharfetter and Gummel, IEEE Trans. Electron
Devices 16, 1969). It has second order, and no link has the sign that would cause wiggles.

The difference of the fluxes is ∇·(βu). It is kept as the two parts β·∇u and (∇·β)·u.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qpde._arrays import Array
from qpde._errors import LimitError, NotApplicableError
from qpde._notes import Notice
from qpde.discretize.grids.faces import faces_of, flux_wall
from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.grids.sampling import at_end
from qpde.discretize.grids.shaped import ThreePoint
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.operator import Operator
from qpde.discretize.stencils.advection import AdvectionScheme
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import exchange, positive_part
from qpde.discretize.values import real_valued
from qpde.problems.boundary import WALL
from qpde.problems.data import Data
from qpde.problems.terms import Advection, Conditions, Diffusion, Statement, TensorDiffusion
from qpde.tensors.samples import Samples
from qpde.tensors.sums import SMALL_TABLE


def edge_values(nodes: GridNodes, data: Data, r: int, harmonic: bool = False) -> Samples:
    """The means of the data on the edges of axis r, which may be `harmonic` along them."""
    return GridNodes(nodes.axes, r, nodes.averages).averaged(data, along=r if harmonic else None)


def edge_velocity(nodes: GridNodes, term: Advection) -> list[Samples]:
    """Each component of β on the edges of its own axis."""
    edges = [edge_values(nodes, beta, r) for r, beta in enumerate(term.velocity)]
    if isinstance(nodes, ShapedNodes):
        edges = [nodes.on_faces(edges[r], beta, r) for r, beta in enumerate(term.velocity)]
    return [real_valued(values) for values in edges]


def peclet_numbers(diffusion: ThreePoint, terms: Sequence[Advection]) -> list[Samples]:
    """P = βh/a on the edges of each axis, for the sum of the terms' velocities."""
    components = zip(*(edge_velocity(diffusion.nodes, term) for term in terms), strict=True)
    return [
        sum(beta[1:], beta[0]) * a.map(np.reciprocal) * axis.spacing
        for beta, a, axis in zip(components, diffusion.diffusion, diffusion.axes, strict=True)
    ]


def _fitted_share(peclet: Array) -> Array:
    """θ, by its series where the closed form cancels."""
    small = abs(peclet) < 1e-2
    large = np.where(small, 1.0, peclet)
    return np.where(small, 0.5 + peclet / 12 - peclet**3 / 720, (1 + 1 / np.tanh(large / 2)) / 2 - 1 / large)


class FluxScheme(AdvectionScheme):
    """The part β·∇u, with the velocity on the `edges`. It is fitted if the `peclet` numbers are given.

    At a Neumann or Robin side the diffusion takes the condition. If there is none, this scheme is `closing`:
    it takes the condition as one on the flux βu.

    The value on a wall differs from the node's by what the condition gives over the `diffusion`. For β·∇u,
    a flow through the wall carries that difference. For a `conservative` term the condition holds βu, which
    changes the difference, and with it the Robin term.
    """

    def __init__(
        self,
        nodes: GridNodes,
        boundary: Conditions,
        edges: Sequence[Samples],
        centered: bool,
        peclet: Sequence[Samples] = (),
        closing: bool = False,
        diffusion: ThreePoint | None = None,
        conservative: bool = False,
    ) -> None:
        self.nodes, self.edges, self.centered, self._closing = nodes, edges, centered, closing
        self._conservative = conservative
        self._faces = faces = faces_of(nodes)
        self.velocity = [faces.beside(beta, r, 1) * faces.free for r, beta in enumerate(edges)]
        self.rates = {}
        for r, side in faces.ways:
            sign = 1.0 - 2 * side
            if peclet:
                inward = edges[r] * (peclet[r] * sign).map(_fitted_share) * sign
            else:
                inward = edges[r] * (sign / 2) if centered else positive_part(edges[r] * sign)
            self.rates[r, side] = faces.beside(inward, r, side) * faces.area(r, side) * faces.free
        diagonal = Samples(nodes.box, key="data.velocity")
        for r, end, condition in nodes.sides(boundary):
            if closing and condition.robin:
                diagonal += nodes.delta(r, end) * real_valued(nodes.flux(condition.robin, r, end))
        self._wall = flux_wall(nodes, boundary, diffusion.diffusion) if diffusion else None
        if self._wall:
            diagonal += self._wall.peclet(self.velocity) * self._wall.sink * (1.0 if conservative else -1.0)
        self.reaction = diagonal
        self.stencil = exchange(faces, self.rates, diagonal)

    def gain(self, r: int, end: int) -> Samples:
        axis = self.nodes.axes[r]
        if (axis.low, axis.high)[end] == "dirichlet":
            return self.rates[r, end] * at_end(self.nodes.axes, r, end)
        return self.nodes.delta(r, end) * float(self._closing)

    def load(self, boundary: Conditions, time: float) -> Samples:
        total = self._faces.inflow(self.rates, boundary, time)
        if self._closing:
            total += self._faces.fluxes(boundary, time)
        if self._wall and not self._conservative:
            total -= self._wall.peclet(self.velocity) * self._wall.inflow(boundary, time)
        return total * self.nodes.root_mass

    def dissipation_bound(self, diffusion: ThreePoint, lowest: float) -> float:
        """The energy of the edges does not bound the term on a Robin wall."""
        if self._wall and self._wall.robin.any():
            return -math.inf
        return super().dissipation_bound(diffusion, lowest)

    def _squared_speed(self, r: int) -> float:
        """A node can have the whole share of both of its edges."""
        peaks = ((self._faces.beside(self.edges[r], r, side) * self._faces.free).peak() for side in (0, 1))
        return self._faces.reach(r) * max(peaks) ** 2


def advection_scheme(
    nodes: GridNodes, statement: Statement, term: Advection, diffusion: ThreePoint | None
) -> tuple[AdvectionScheme, Samples]:
    """The scheme for β·∇u that the options ask for, and the ∇·β that a conservative term has besides.

    Fitting needs a steady scalar `diffusion` of the same field. Beside any other diffusion, and between two
    fields, "fitted" is centred. Without diffusion it is upwind. It is also centred beside a diffusion that
    jumps along curves on a grid too fine for a table, if the cell Péclet numbers are below 1; see
    `centring`.
    """
    name, boundary = statement.options.scheme, statement.unknowns[term.column].boundary
    own = [t for t in statement.terms if t.row == t.column == term.row]
    diffuses, crosses = any(isinstance(t, Diffusion | TensorDiffusion) for t in own), term.row != term.column
    if crosses and name == "upwind":
        raise NotApplicableError(
            'advection between fields has no upwind side, so it needs options.scheme = "centered"'
        )
    peclet = []
    if name == "fitted" and diffusion and not crosses:
        peclet = peclet_numbers(diffusion, _own_winds(statement, term.row))
    if _is_out_of_reach(peclet):
        peclet = []
    centered = name == "centered" or (name == "fitted" and not peclet and (diffuses or crosses))
    faces = faces_of(nodes)
    is_cut = WALL in boundary or faces.free.constant != 1
    if term.conservative and isinstance(nodes, ShapedNodes) and nodes.robin is not None:
        raise LimitError(
            "grid.inside: past a table's size, a wall that gives a flux takes no conservative advection. If "
            "the flow runs along the wall, expand the term by the product rule, or use fewer grid.cells."
        )
    if is_cut and not diffuses:
        _require_transport(statement, term, centered)
    if peclet or term.conservative or is_cut or (faces.volume and diffuses):
        edges, closing = edge_velocity(nodes, term), not (diffuses or crosses)
        sides = (side for *_, side in nodes.sides(boundary) if side.gives_flux)
        alone = not term.factor and sum(isinstance(t, Advection) for t in own) == 1
        if closing and not (alone and term.conservative) and any(sides):
            raise NotApplicableError(
                "a side gives a flux, and with no diffusion that needs a single conservative advection that "
                "does not depend on time"
            )
        scheme = FluxScheme(
            nodes,
            boundary,
            edges,
            centered,
            peclet,
            closing and term.conservative,
            diffusion,
            term.conservative,
        )
        return scheme, faces.divergence(edges) if term.conservative else Samples(nodes.box)
    velocity = [  # without diffusion, what adds up along the flow is the time of travel
        real_valued(nodes.averaged(component, along=None if diffusion else r))
        for r, component in enumerate(term.velocity)
    ]
    return AdvectionScheme(nodes, boundary, velocity, centered, diffusion), Samples(nodes.box)


def _own_winds(statement: Statement, field: int) -> list[Advection]:
    """The steady advections of a field in its own equation."""
    own = (term for term in statement.terms if term.row == term.column == field)
    return [term for term in own if isinstance(term, Advection) and not term.factor]


def _is_out_of_reach(peclet: Sequence[Samples]) -> bool:
    """Whether fitting would need too large a table, where centring makes no wiggles either."""
    return any(p.curves and not p.fits_table for p in peclet) and max(p.peak() for p in peclet) < 1


def centring(statement: Statement, operator: Operator) -> Iterator[Notice]:
    """For the report: each field whose advection is centred beside its diffusion, though fitting is asked."""
    if statement.options.scheme != "fitted" or not isinstance(operator, StencilOperator):
        return
    if operator.box.size <= SMALL_TABLE:  # its edges fit a table
        return
    diffusions = operator.diffusion
    for k, unknown in enumerate(statement.unknowns):
        winds = _own_winds(statement, k)
        if k in diffusions and winds and _is_out_of_reach(peclet := peclet_numbers(diffusions[k], winds)):
            yield Notice(
                f"The advection of {unknown.name} is centred rather than fitted: a coefficient jumps along a "
                "curve, and fitting would need a table as large as the grid. The cell Péclet "
                f"numbers are at most {max(p.peak() for p in peclet):.2g}, so centring makes no wiggles."
            )


def _require_transport(statement: Statement, term: Advection, centered: bool) -> None:
    """Refuse the advection in an equation without diffusion, where a wall or a part of a side upsets it."""
    boundary = statement.unknowns[term.column].boundary
    if any(isinstance(t, Diffusion | TensorDiffusion) and t.row == term.column for t in statement.terms):
        return
    if term.row != term.column:
        raise NotApplicableError(
            "a system of first derivatives takes its conditions on the characteristics that enter, and these "
            "are known only on whole sides of the box"
        )
    if centered and WALL in boundary and boundary[WALL].kind == "dirichlet":
        raise NotApplicableError(
            "without diffusion, centred differences grow at a Dirichlet wall. Make the wall of an obstacle "
            '"neumann", or use options.scheme = "upwind"'
        )
