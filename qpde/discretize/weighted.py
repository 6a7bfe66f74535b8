"""A positive diagonal weight w beside a self-adjoint operator A: a capacity, a density or an eigenvalue's.

The operator w⁻¹A is not symmetric, but it is S·B·S⁻¹ with S = w^-½ and B = S·A·S. If A = G†G, then B has the
factor G·S. So a method for self-adjoint operators evolves z = S⁻¹y, and gates multiply by S at the end.

So fields, errors and integrals are the ordinary ones. The last step divides the amplitude of success by at
most √(max w/min w). The weight is nodal, so it needs a lumped mass matrix.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from qpde._errors import NotApplicableError
from qpde.discretize.grids.coefficients import sampling_notes
from qpde.discretize.operator import Elliptic, Operator
from qpde.problems.expression import Expression
from qpde.problems.terms import Unknown
from qpde.tensors.samples import Samples


class Similarity(NamedTuple):
    """A system's operator is S·B·S⁻¹, for the self-adjoint `operator` B and each field's `scaling` S.

    It is `optional` if the system's operator has an encoding of its own, which may be cheaper. Where the
    boundary data over S is that of B, the `reciprocal` 1/S is given as a formula too.
    """

    operator: Elliptic
    scaling: Samples
    optional: bool = False
    reciprocal: Expression | None = None


class Weighted(Elliptic):
    """B = S·A·S for the `plain` operator A, where the `scaling` S is the `weight` to the power −½."""

    def __init__(self, plain: Elliptic, weight: Samples) -> None:
        self.has_sides = plain.has_sides
        self.plain, self.weight, self.nodes = plain, weight, plain.nodes
        self.components, self.own_nodes = plain.components, plain.own_nodes
        self.scaling = weight.map(lambda values: values**-0.5)
        self.described = f"the weight {weight.key}"

    def _quotients(self, value: float) -> list[float]:
        return [value / end for end in self.weight.bounds()]

    @property
    def lowest(self) -> float:
        """A kernel of A is no longer one of constants, so its zero counts as an eigenvalue."""
        return min(self._quotients(self.plain.decay))

    @property
    def highest(self) -> float:
        return max(self._quotients(self.plain.highest))

    @property
    def least_reaction(self) -> float:
        return min(self._quotients(self.plain.least_reaction))

    @cached_property
    def _diagonal(self) -> sparse.csr_array:
        return sparse.diags_array(self.scaling.flat(), format="csr")

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array(self._diagonal @ self.plain.matrix() @ self._diagonal)

    def gradient(self) -> sparse.csr_array:
        return sparse.csr_array(self.plain.gradient() @ self._diagonal)

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        return self.plain.load(unknowns, time) * self.scaling

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        least, greatest = self.weight.bounds()
        return float(least**0.5) * self.plain.response(unknowns, time, rate * greatest)

    def solution_bound(self, load: Samples) -> float:
        """‖B⁻¹b‖ ≥ min √w·‖A⁻¹(√w·b)‖."""
        inner = load * self.weight.sqrt()
        gain = self.plain.solution_bound(inner) * inner.norm() / load.norm()
        return max(float(self.weight.bounds()[0] ** 0.5) * gain, 1 / self.highest)

    @property
    def notes(self) -> tuple[str, ...]:
        note = (
            f"With the weight, the problem's own eigenvalues lie in [{self.lowest:.6g}, {self.highest:.6g}]."
        )
        return (*self.plain.notes, note, *sampling_notes([self.weight]))


def unweighted(operator: Operator) -> tuple[Operator, Samples]:
    """The operator without its weight, and that weight."""
    if isinstance(operator, Weighted):
        return operator.plain, operator.weight
    return operator, Samples.full(1.0, operator.box)


class Divided(Operator):
    """L = w⁻¹A on the ordinary amplitudes, which is similar to the `symmetric` operator."""

    def __init__(self, symmetric: Weighted) -> None:
        self.symmetric, self.plain, self.nodes = symmetric, symmetric.plain, symmetric.nodes
        self.components, self.own_nodes = symmetric.components, symmetric.own_nodes
        self.reciprocal = symmetric.weight.map(np.reciprocal)

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(self.reciprocal.flat()) @ self.plain.matrix())

    def load(self, unknowns: Sequence[Unknown], time: float = 0.0) -> Samples:
        return self.plain.load(unknowns, time) * self.reciprocal

    def on_constants(self, levels: Sequence[complex]) -> Samples:
        return self.plain.on_constants(levels) * self.reciprocal

    def response(self, unknowns: Sequence[Unknown], time: float, rate: float) -> float:
        return self.plain.response(unknowns, time, rate * self.symmetric.weight.peak())

    def elliptic(self) -> NoReturn:
        raise NotApplicableError(f"{self.reciprocal.key} makes the operator nonsymmetric")

    @property
    def diffusion_part(self) -> Elliptic:
        return self.symmetric
