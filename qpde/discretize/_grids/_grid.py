"""The finite-difference operator on a vertex-centred grid."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from qpde._arrays import Reals
from qpde._errors import NotApplicableError
from qpde.discretize._data._samples import Box, Samples
from qpde.discretize._grids import _floor, _spectrum
from qpde.discretize._grids._axis import Axis
from qpde.discretize._grids._sampling import on_nodes, on_side
from qpde.discretize._grids._stencil import Stencil
from qpde.discretize._operator import Operator
from qpde.problems._boundary import Condition
from qpde.problems._data import Data

__all__ = ["Axis", "GridOperator"]


class GridOperator(Operator):
    """A = Σ_r D_r† diag(a_r) D_r + diag(reaction), with D_r = `axes[r].difference()` on axis r."""

    def __init__(self, stencil: Stencil, sides: Sequence[tuple[Condition, Condition]]) -> None:
        self._stencil = stencil
        self._sides = [
            (r, end, condition)
            for r, pair in enumerate(sides)
            for end, condition in enumerate(pair)
            if condition.kind != "periodic"
        ]

    @property
    def axes(self) -> tuple[Axis, ...]:
        return self._stencil.axes

    @property
    def diffusion(self) -> tuple[Samples, ...]:
        """a_r: the diffusion at the edge midpoints of axis r, whose range in the box is `edges`."""
        return self._stencil.diffusion

    @property
    def reaction(self) -> Samples:
        """The nodal reaction, plus the Robin coefficient times face weight over mass."""
        return self._stencil.reaction

    @property
    def box(self) -> Box:
        return self._stencil.box

    def points(self) -> Reals:
        self.box.require_table("grid.cells")
        lines = np.broadcast_arrays(
            *(axis.coordinates(self.box.along(r)) for r, axis in enumerate(self.axes))
        )
        return np.stack([line.ravel(order="F") for line in lines], axis=1)

    @property
    def mass(self) -> Samples:
        return self._stencil.mass

    @cached_property
    def root_mass(self) -> Samples:
        return self._stencil.root_mass

    def nodal(self, data: Data, time: float = 0.0) -> Samples:
        return on_nodes(data, self.axes, time)

    def load(self, source: Data, time: float = 0.0) -> Samples:
        values = self.nodal(source, time)
        for r, end, condition in self._sides:
            flux = on_side(condition.value, self.axes, r, end, time)
            if not flux.terms:
                continue
            if condition.kind == "dirichlet":  # the value g drives the flux a·g/h through the last edge
                axis = self.axes[r]
                flux *= self.diffusion[r].at(r, axis.edges[-end]).on(self.box) * (1 / axis.spacing)
            values += flux * self._stencil.delta(r, end)
        return values * self.root_mass

    def load_depends_on_time(self, source: Data) -> bool:
        return source.time_dependent or any(condition.value.time_dependent for *_, condition in self._sides)

    def _fluxes(self) -> list[sparse.csr_array]:
        """√a_r·D_r for each axis."""
        self.box.require_table("grid.cells")
        blocks = []
        for r, (axis, a) in enumerate(zip(self.axes, self.diffusion, strict=True)):
            below, above = (
                sparse.eye_array(math.prod(s)) for s in (self.box.shape[:r], self.box.shape[r + 1 :])
            )
            difference = sparse.kron(above, sparse.kron(axis.difference(), below, "csr"), "csr")
            blocks.append(sparse.csr_array(sparse.diags_array(np.sqrt(a.flat())) @ difference))
        return blocks

    def matrix(self) -> sparse.csr_array:
        fluxes = sparse.vstack(self._fluxes())
        return sparse.csr_array(fluxes.T @ fluxes + sparse.diags_array(self.reaction.flat()))

    def gradient(self) -> sparse.csr_array:
        """√a_r·D_r stacked by axis, and below them diag(√reaction) unless it is zero."""
        if (least := self.reaction.bounds()[0]) < 0:
            raise NotApplicableError(
                f"{self.reaction.key}: it falls to {least:.6g}, and the operator factors as G†G only where "
                "it is not negative. Choose a method that works on the operator itself."
            )
        blocks = self._fluxes()
        if not self.reaction.is_zero:
            blocks.append(sparse.csr_array(sparse.diags_array(np.sqrt(self.reaction.flat()))))
        return sparse.csr_array(sparse.vstack(blocks))

    @property
    def singular(self) -> bool:
        return self._stencil.singular

    @cached_property
    def _lowest(self) -> _spectrum.Bound:
        return _spectrum.lowest(self._stencil)

    @property
    def lowest(self) -> float:
        return self._lowest[0]

    @cached_property
    def highest(self) -> float:
        return _spectrum.highest(self._stencil)

    @cached_property
    def gap(self) -> float | None:
        if self._stencil.separable and self._stencil.volume.bounds()[0] < 0:
            return _spectrum.indefinite_gap(self._stencil)
        if self.highest < 0:
            return -self.highest
        return super().gap

    def solution_floor(self, load: Samples) -> float:
        return _floor.solution_floor(self._stencil, load, self.lowest, self.highest)

    @property
    def notes(self) -> tuple[str, ...]:
        which = "non-zero eigenvalues" if self.singular else "eigenvalues"
        return (
            f"The operator's {which} lie in [{self.lowest:.6g}, {self.highest:.6g}]. The lower bound comes "
            f"from {self._lowest[1]}, the upper from the greatest coefficients.",
        )
