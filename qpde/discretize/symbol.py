"""Systems whose terms are all multiples of one elliptic operator A or of the identity.

Then L(t) = D(t)⊗A + C(t)⊗I for small matrices D and C between the fields. On an eigenvector of A with the
eigenvalue λ, the flow is that of the symbol λD + C, so each entry of the propagator is a function of A alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
from scipy import linalg

from qpde._arrays import Reals
from qpde._errors import LimitError
from qpde._memo import memoized
from qpde.discretize.grids.faces import faces_of
from qpde.discretize.grids.shaped import ThreePoint
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.operator import Operator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.stencil import Stencil, diffusion_stencil
from qpde.discretize.systems import FirstOrder
from qpde.discretize.time.profiles import Measure, Piecewise
from qpde.tensors.samples import Samples

_EQUAL = 1e-14
"""Coefficients that differ by this share of the stencil are equal up to rounding."""
_UNFELT = 1e-9
"""On a fine grid that rounding could hide a reaction, so it may move the solution by this share at most."""
_ACCURACY, _MOST_STEPS = 1e-12, 10**7


@dataclass(frozen=True, eq=False)
class Symbol:
    """The `operator` A, and the pairs (D, C) as `matrices`: first the steady one, then one for each drive."""

    operator: ThreePoint
    matrices: Reals

    def responses(
        self, values: Reals, rows: int, factors: Sequence[Piecewise], sources: Sequence[Piecewise]
    ) -> Reals:
        """The first rows of Φ(T, 0), and of ∫Φ(T, s)·g(s)ds/∫|g| for each source, at the eigenvalues.

        Φ is the propagator of the symbol, whose pairs have the `factors` in time. The axes of the result are
        the eigenvalue, the row, the term and the column. All follow from ∂Φ(T, s)/∂s = Φ(T, s)·L(s).
        """
        from scipy.integrate import odeint  # slow to load, and most problems never need it

        impulsive = {k: g for k, g in enumerate(sources) if isinstance(g, Measure)}
        if len(factors) == 1 and not impulsive and all([len(p) for p in g.series] == [1] for g in sources):
            return self._steady_responses(values, factors[0].time, sources)[:, :rows]
        size = self.matrices.shape[-1]
        state = np.zeros((len(values), rows, 1 + len(sources), size))
        state[:, :, 0] = np.eye(size)[:rows]
        profiles, weights = [*factors, *sources], np.array([g.weight or 1.0 for g in sources])

        def slope(flat: Reals, time: float, start: float, stop: float) -> Reals:
            at = np.array([min(max(time, start), stop)])
            found = np.array([g(at)[0] for g in profiles])
            stiff, bounded = np.tensordot(found[: len(factors)], self.matrices, 1)
            flow, rates = flat.reshape(state.shape)[:, :, 0], np.empty(state.shape)
            rates[:, :, 0] = values[:, None, None] * (flow @ stiff) + flow @ bounded
            rates[:, :, 1:] = -flow[:, :, None] * (found[len(factors) :] / weights)[:, None]
            return rates.ravel()

        def add_impulses(time: float) -> None:
            for k, g in impulsive.items():
                state[:, :, 1 + k] += state[:, :, 0] * (g.masses[g.edges == time].sum() / weights[k])

        band = state[0, 0].size - 1
        options = {"ml": band, "mu": band, "rtol": _ACCURACY, "atol": _ACCURACY, "mxstep": _MOST_STEPS}
        for stop, start in pairwise(np.unique(np.concatenate([g.edges for g in profiles]))[::-1].tolist()):
            add_impulses(stop)
            inside = (start, stop - 1e-13 * (stop - start))
            path, report = odeint(slope, state.ravel(), [stop, start], inside, full_output=True, **options)
            if "successful" not in report["message"] or not np.isfinite(path).all():
                raise LimitError("time: the solution grows or oscillates too fast to follow; shorten it")
            state = path[-1].reshape(state.shape)
        add_impulses(0.0)
        return state

    def _steady_responses(self, values: Reals, time: float, sources: Sequence[Piecewise]) -> Reals:
        """The exponential of [[−TL, I], [0, 0]] holds e^{−TL} beside its mean over the run."""
        (stiff, bounded), size = self.matrices[0], self.matrices.shape[-1]
        blocks = np.tile(np.eye(2 * size, k=size), (len(values), 1, 1))
        blocks[:, :size, :size] = -time * (values[:, None, None] * stiff + bounded)
        free, mean = np.split(linalg.expm(blocks)[:, :size], 2, axis=2)
        return np.stack([free, *(mean * np.sign(g.series[0][0]) for g in sources)], axis=2)


@memoized
def symbol_of(system: FirstOrder) -> Symbol | None:
    """The symbol of a real system with several fields or with drives, if it has one."""
    parts: list[Operator] = [system.operator, *(drive.operator for drive in system.drives)]
    if (
        system.nonlinearity
        or system.operator.own_nodes
        or not (system.drives or system.operator.components > 1)
    ):
        return None
    shared = next((part.diffusion_part for part in parts if part.diffusion_part), None)
    if not isinstance(shared, ThreePoint) or not all(part.is_real for part in parts):
        return None
    if isinstance(shared.nodes, ShapedNodes) and shared.nodes.robin:  # a staircase's term is no multiple
        return None
    count, reference = system.operator.components, diffusion_stencil(shared)
    matrices = np.zeros((len(parts), 2, count, count))
    for (index, part), row, column in product(enumerate(parts), range(count), range(count)):
        if (block := _block(part, row, column)) is None or (
            pair := _multiples(block, reference, faces_of(shared.nodes).free, system.time)
        ) is None:
            return None
        matrices[index, :, row, column] = pair
    return Symbol(shared, matrices)


def _block(operator: Operator, row: int, column: int) -> Stencil | None:
    """The stencil by which one field acts in the equation of another."""
    if isinstance(operator, ThreePoint):
        return diffusion_stencil(operator)
    if not isinstance(operator, StencilOperator):
        return None
    whole, axes = operator.stencil, operator.nodes.axes
    terms = {
        offset[: len(axes)]: operator.part_of(values, row)
        for offset, values in [((0,) * len(whole.axes), whole.diagonal), *whole.links.items()]
        if sum(offset[len(axes) :]) == column - row
    }
    return Stencil(axes, terms.pop((0,) * len(axes), Samples(operator.nodes.box)), terms)


def _multiples(block: Stencil, reference: Stencil, free: Samples, time: float) -> tuple[float, float] | None:
    """The numbers d and c with block = d·reference + c on the `free` nodes, if there are any."""
    offset, link = next(iter(reference.links.items()))
    ratio = float(block.links[offset].sum().real / link.sum().real) if offset in block.links else 0.0
    rest, noise = block + reference * -ratio, _EQUAL * block.size
    diagonal = rest.diagonal
    if free.constant != 1:  # the pinned nodes hold no amplitude, so they may take the mean of the others
        mean = free.inner(diagonal).real / free.sum().real
        diagonal = (diagonal - mean) * free + mean
    low, high = diagonal.bounds()
    if high - low > min(noise, _UNFELT / time) or any(
        values.peak() > noise for values in rest.links.values()
    ):
        return None
    return ratio, (low + high) / 2
