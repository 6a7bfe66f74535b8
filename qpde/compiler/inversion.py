"""What the methods for a symmetric steady system Ay = b share: its bounds, and how its tolerance is spent.

The tolerance is relative to y itself, so each error is weighed by a bound on how far it moves y (Li, §2.1.4).
"""

import math
from functools import cached_property

from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde.compiler.budget import SHARE, Budget
from qpde.compiler.construction import Construction, Details
from qpde.discretize.norms import NormBounds, least_elliptic
from qpde.discretize.strain import fluxes, row_offset
from qpde.discretize.systems import Steady
from qpde.encodings._encoding import Encoding
from qpde.encodings._loading import load
from qpde.tensors.samples import Samples


class Inversion:
    """The `operator` A, the `load` b, and the gates that prepare b."""

    def __init__(self, system: Steady, budget: Budget) -> None:
        self.system, self.operator, self.load = system, system.operator.elliptic(), system.vector
        self._budget, self.tolerance = budget, budget.tolerance
        if (gap := self.operator.gap) is None:
            raise NotApplicableError(
                "data.reaction is so negative that the operator may be singular, and with variable "
                "coefficients no formula bounds its spectrum away from zero"
            )
        self.gap = gap
        """A lower bound on the moduli of the eigenvalues that are not zero."""

    @property
    def least_norm(self) -> float:
        """A lower bound on ‖y‖."""
        return least_elliptic(self.operator, self.load)

    @property
    def gain(self) -> float:
        """A lower bound on ‖y‖/‖b‖."""
        return self.least_norm / self.load.norm()

    @property
    def vector(self) -> Encoding:
        """b as gates."""
        return load(self.load, SHARE * self.tolerance / self._load_sensitivity)

    @property
    def allowed_distortion(self) -> float:
        """The distortion that the encoding of the operator may have; see `Gradient`."""
        return SHARE * self.tolerance / self._coefficient_sensitivity

    def remaining(self, distortion: float = 0.0) -> float:
        """The relative error that is left for inverting A."""
        after = self._budget.spend(
            self.vector.error * self._load_sensitivity + distortion * self._coefficient_sensitivity
        )
        return after.left / (1 + after.spent)

    def margin(self, distortion: float) -> float:
        """The factor by which approximate data and coefficients can lower `gap` and `gain`."""
        return 1 - self.tolerance + self.remaining(distortion)

    def solved(self, state: Encoding, alpha: float, details: Details, *notes: str) -> Construction:
        """The construction whose state is y."""
        fields = self.system.fields(self.load.is_real)
        norms = NormBounds(self.least_norm, self.load.norm() / self.gap)
        return Construction(
            self.system,
            state,
            fields,
            alpha,
            self.tolerance,
            None,
            norms,
            details,
            (*self.operator.notes, *notes),
        )

    @property
    def _load_sensitivity(self) -> float:
        """The relative error in y for an absolute error in b. In a kernel the polynomial may overshoot."""
        return (4 if self.operator.singular else 1) / (self.gap * self.least_norm)

    @property
    def _coefficient_sensitivity(self) -> float:
        """The relative error in y for a distortion, by the energy estimate ‖y‖_A² ≤ ‖b‖‖y‖."""
        indefinite = 1 + 2 * max(-self.operator.least_reaction, 0) / self.gap
        return 5 * indefinite / math.sqrt(self.gap * self.gain)

    @cached_property
    def split(self) -> "SplitLoad":
        return SplitLoad(self)


@memoized
def inversion(system: Steady, budget: Budget) -> Inversion:
    return Inversion(system, budget)


class SplitLoad:
    """The load as b = b₀ − G†g, where g is the Dirichlet data's part of the gradient (Li, §2.2.3).

    A first-order method can take g as it is. Its norm is about h·‖G†g‖, which the success probability gains.
    `source` is b₀, and `lifting` holds the blocks of g that are not zero, by their offset in G's rows.
    """

    def __init__(self, linear: Inversion) -> None:
        self._linear, system, operator = linear, linear.system, linear.operator
        self.fluxes = fluxes(operator, Samples(operator.box), system.unknowns[0].boundary)
        parts = (flux.strain for flux in self.fluxes if not flux.strain.amplitudes.is_zero)
        self.lifting = {row_offset(operator, part.block): part.amplitudes for part in parts}
        self.lifting_norm = math.hypot(*(part.norm() for part in self.lifting.values()))
        self.source = system.load.grounded()() if self.lifting else linear.load

    def loaded(self, share: float) -> tuple[Encoding | None, dict[int, Encoding], float]:
        """b₀ unless it is zero, the blocks of g, and the relative error that loading them causes in y.

        Each takes at most `share` of the tolerance. Without g, b₀ is the system's own vector, with its share.
        """
        linear = self._linear
        root, least = math.sqrt(linear.gap), linear.least_norm
        allowed = share * linear.tolerance * least * root
        blocks = {at: load(g, allowed / math.sqrt(len(self.lifting))) for at, g in self.lifting.items()}
        error = math.hypot(*(block.error for block in blocks.values())) / (root * least)
        if self.source.is_zero:
            return None, blocks, error
        source = load(self.source, allowed * root) if blocks else linear.vector
        return source, blocks, error + source.error / (linear.gap * least)
