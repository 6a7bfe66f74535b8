"""Beams and plates as G†G, where G is the second difference and so has the condition number 1/h².

With the three-point L_r = −∂²/∂x_r² and a rigidity D(x), the operator is

    A = Σ_rs C_rs·L_r·D·L_s + a tension + a reaction.

That is the hinged one. A clamped side adds 2·C_rr·D/h⁴ to the reaction of the nodes next to it. At a
free end of a beam the node is an unknown, and the curvature there is left out of the energy.
"""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, reduce
from operator import mul

import numpy as np
from scipy import sparse

from qpde._arrays import Reals
from qpde._errors import InputError
from qpde.discretize.grids.coefficients import reaction_values
from qpde.discretize.grids.differences import GridOperator
from qpde.discretize.grids.sampling import at_end, line
from qpde.discretize.grids.shaped_nodes import ShapedNodes
from qpde.discretize.operator import Operator
from qpde.discretize.stencils.beam_modes import beam_mode
from qpde.discretize.stencils.derivatives import EQUAL, rigidity_of
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.plates import FourthOrder, Plate, ShapedBending, is_bending
from qpde.problems.boundary import support
from qpde.problems.terms import Conditions, Derivative, Diffusion, Reaction, Statement, Term, Unknown
from qpde.tensors.samples import Samples


def bending(whole: StencilOperator, statement: Statement, terms: Sequence[Term]) -> Operator:
    """The operator with its factor, if the terms are those of a beam or a plate, and otherwise as it is."""
    boundary = statement.unknowns[0].boundary
    higher = [term for term in terms if isinstance(term, Derivative)]
    others = [type(term) for term in terms if not isinstance(term, Derivative)]
    if not higher or not Counter(others) <= Counter([Diffusion, Reaction]):
        return whole
    if whole.components > 1 or whole.inverse_capacity or not any(support(s) for s in boundary.values()):
        return whole
    reaction = next((term for term in terms if isinstance(term, Reaction)), Reaction())
    if isinstance(whole.nodes, ShapedNodes):
        if not all(map(is_bending, higher)):
            return whole
        plate = Plate(whole.nodes, boundary, higher)
        return ShapedBending(whole, plate, boundary, reaction_values(whole.nodes, reaction))
    found = None
    with suppress(InputError):  # as for a rigidity that has no value on a side
        found = rigidity_of(whole.nodes.unconstrained(), higher)
    if found is None:
        return whole
    operator = Bending(whole, boundary, *found, reaction_values(whole.nodes, reaction))
    if statement.kind == "steady" and operator.lowest == 0:
        raise InputError(
            "boundary: the beam can move rigidly, so it has no unique equilibrium. Clamp one end, hinge "
            "both, or lay it on a foundation k*w with k > 0 everywhere."
        )
    return operator


class Bending(FourthOrder):
    """A = Σ_k S_k·D·S_k + `tension` + `reaction`, with the `rigidity` D.

    The `curvatures` are S_k = Σ_r w_kr·L_r, where C = wᵀw, without their rows at the `free_nodes`.
    """

    def __init__(
        self, whole: StencilOperator, boundary: Conditions, rigidity: Samples, moduli: Reals, volume: Samples
    ) -> None:
        self.whole, self.nodes, self.axes = whole, whole.nodes, whole.nodes.axes
        self.rigidity, self._range, self._moduli = rigidity.on(self.box), rigidity.bounds(), moduli
        self._volume = self.reaction = volume
        self.free_nodes: list[int] = []
        supports: list[list[str | None]] = [[None, None] for _ in self.axes]
        for r, end, side in self.nodes.sides(boundary):
            axis, supports[r][end] = self.axes[r], support(side)
            if support(side) == "free":
                self.free_nodes.append(end * axis.cells)
            elif support(side) == "clamped":
                wall = rigidity.at(r, end * axis.cells).on(self.box) * at_end(self.axes, r, end)
                self.reaction += wall * float(2 * moduli[r, r] / axis.spacing**4)
        self._modes = list(map(beam_mode, self.axes, supports))
        self.tension = None
        if part := whole.diffusion.get(0):
            self.tension = GridOperator(replace(part.coefficients, volume=Samples(self.box)))

    @cached_property
    def curvatures(self) -> list[list[float]]:
        """The weights w_kr, with one row for each eigenvalue of C that is not zero."""
        values, vectors = np.linalg.eigh(self._moduli)
        kept = values > 10 * EQUAL * values[-1]
        return [row.tolist() for row in (vectors[:, kept] * np.sqrt(values[kept])).T]

    @cached_property
    def _rows(self) -> sparse.csr_array:
        root = self.rigidity.sqrt().flat()
        root[np.array(self.free_nodes, int) - self.axes[0].nodes.start] = 0.0
        lines = [axis.difference().T @ axis.difference() for axis in self.axes]
        sums = (reduce(sparse.kronsum, map(mul, weights, lines)) for weights in self.curvatures)
        blocks = [sparse.diags_array(root) @ curvature for curvature in sums]
        return sparse.csr_array(sparse.vstack([*blocks, self.tension.gradient()] if self.tension else blocks))

    @property
    def _coefficients(self) -> list[Samples]:
        return [self.rigidity, self._volume]

    @property
    def _reaction_size(self) -> float:
        return self._volume.peak()

    @cached_property
    def _lower(self) -> tuple[float, str]:
        """The L_r commute, so that L_r·L_s is at least the product of their least eigenvalues."""
        hinged = np.array([axis.eigenvalues(np.array(0)) for axis in self.axes])
        products = np.outer(hinged, hinged)
        np.fill_diagonal(products, [mode.lowest for mode in self._modes])
        bent = self._range[0] * float((self._moduli * products).sum())
        bound = bent + self.least_reaction + (self.tension.decay if self.tension else 0.0)
        return bound, "The bounds come from uniform beams of the least and the greatest rigidity."

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        return self.whole.response(unknowns, time, rate)

    @property
    def gap(self) -> float | None:
        """If the beam can move rigidly, as many hinges as it has motions give the bound, by interlacing."""
        if self.lowest or self.tension or not self._volume.is_zero:
            return super().gap
        hinged = beam_mode(replace(self.axes[0], low="dirichlet", high="dirichlet"), ["hinged", "hinged"])
        return self._range[0] * float(self._moduli[0, 0]) * hinged.lowest

    @cached_property
    def highest(self) -> float:
        norms = np.abs(self.curvatures) @ [4 / axis.spacing**2 for axis in self.axes]
        bent = self._range[1] * float(norms @ norms)
        return bent + self.reaction.bounds()[1] + (self.tension.highest if self.tension else 0.0)

    def solution_bound(self, load: Samples, rate: float = 0.0) -> float:
        """A > 0 gives ‖b‖‖A⁻¹b‖ ≥ |⟨w, b⟩|²/⟨w, Aw⟩, here for the product w of the axes' modes."""
        least = 1 / (max(self.highest, -self.lowest) + rate)
        if self.lowest + rate <= 0:
            return least
        lines = (line(self.axes, r, mode.function) for r, mode in enumerate(self._modes))
        trial = math.prod(lines, start=self.nodes.root_mass)
        roots = np.sqrt([mode.bending for mode in self._modes])
        energy = self._range[1] * float(roots @ self._moduli @ roots) + self._volume.bounds()[1] + rate
        if self.tension:
            pairs = zip(self._modes, self.tension.diffusion, strict=True)
            energy += sum(mode.stretching * a.peak() for mode, a in pairs)
        return max(least, abs(trial.inner(load) / (trial.norm() * load.norm())) ** 2 / energy)
