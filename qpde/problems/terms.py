"""A differential equation as a sum of terms. This is all that the compiler learns of an equation.

Equation number `row` of a system reads

    Σ factor(t)·term[u_column] = source_row,

where the sum runs over the terms of that row. The highest `Rate` decides whether the problem is steady, or of
first or second order in time.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

from qpde.problems.boundary import Condition
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.matrices import Matrices
from qpde.problems.mesh import Mesh
from qpde.problems.observable import Observable

Domain = Grid | Mesh | Matrices
Conditions = Mapping[str, Condition]
"""The boundary conditions of one field, by the name of a side or of a mesh's group."""
ProblemKind = Literal["steady", "eigenvalue", "first order", "second order", "nonlinear", "ensemble"]

ZERO, ONE = Data.of(0, "data"), Data.of(1, "data")


@dataclass(frozen=True)
class Term:
    """A term of the equation for field `row` that acts on field `column`, times a `factor` in time alone."""

    _: KW_ONLY
    row: int = 0
    column: int = 0
    factor: Data | None = None


@dataclass(frozen=True)
class Rate(Term):
    """m·u_t, or m·u_tt if the `order` is 2. The `coefficient` m may be complex."""

    coefficient: Data = ONE
    order: Literal[1, 2] = 1


@dataclass(frozen=True)
class Eigenvalue(Term):
    """−λ·w·u, for an eigenvalue λ that is to be found. The `weight` w ≥ 0 may vanish in places."""

    weight: Data = ONE


@dataclass(frozen=True)
class Diffusion(Term):
    """−∇·(a∇u), where a > 0 is the `coefficient` to the `power`, as a wave's c²."""

    coefficient: Data = ONE
    power: Literal[1, 2] = 1


@dataclass(frozen=True)
class TensorDiffusion(Term):
    """−∇·(K∇u) = −Σ ∂_r(K[r][s]·∂_s u), for any `matrix` K, which may be complex. Its flux is n·(K∇u)."""

    matrix: tuple[tuple[Data, ...], ...]


@dataclass(frozen=True)
class Elastic(Term):
    """−∇·σ/`divisor` in the equations of all fields, which are the components of a displacement.

    σ is the stress of an isotropic material. In 2D, `plane` says which of strain and stress is plane.
    """

    young: Data
    poisson_ratio: Data
    plane: Literal["strain", "stress"] = "strain"
    divisor: float = 1.0


@dataclass(frozen=True)
class Reaction(Term):
    """c·u, where the real c is the `coefficient` to the `power`."""

    coefficient: Data = ZERO
    power: Literal[1, 2] = 1


@dataclass(frozen=True)
class Advection(Term):
    """β·∇u, or ∇·(βu) if it is `conservative`, with one real component of the `velocity` β for each axis."""

    velocity: tuple[Data, ...]
    conservative: bool = False


@dataclass(frozen=True)
class Derivative(Term):
    """∂^γ(c·∂^α u), for any complex c. Along each axis, α has the `orders` and γ the `outer` ones."""

    coefficient: Data
    orders: tuple[int, ...] = ()
    outer: tuple[int, ...] = ()


@dataclass(frozen=True)
class Incompressible(Term):
    """−∇·τ + ∇p with div u = 0 and τ = ν·(∇u + ∇uᵀ), in the equations of all fields.

    They are those of u and p, and then those of τ or, `by_vorticity`, those of ω = curl u.
    """

    viscosity: Data
    by_vorticity: bool = True


class FieldDerivative(NamedTuple):
    """The derivative of a `field` that has these `orders` along the axes. Without them it is the field."""

    field: int = 0
    orders: tuple[int, ...] = ()


@dataclass(frozen=True)
class Monomial(Term):
    """−q times the product of two or more `partials`, with the `coefficient` q. It has no `column`."""

    coefficient: Data
    partials: tuple[FieldDerivative, ...] = (FieldDerivative(), FieldDerivative())


@dataclass(frozen=True)
class Convection(Term):
    """u·u_x on one axis, which is differenced as (u²/2)_x if all nodes have the same mass."""

    @property
    def monomial(self) -> Monomial:
        return Monomial(Data.of(-1, "data"), (FieldDerivative(), FieldDerivative(0, (1,))))


@dataclass(frozen=True)
class Unknown:
    """A field to be solved for, with the data that belongs to it.

    Attributes:
        initial: The field at time 0, or the trial function of an eigenproblem.
        velocity: Its time derivative at time 0.
        source: The right-hand side of its equation, if the equation has one.
        staggered: The axes of a grid on which its values lie midway between the vertices.
        direction: The axis along which it points, for a component of a vector.
        displacement: Whether it is a component of a displacement, which a plot shows as a deformed shape.
    """

    name: str
    boundary: Conditions
    source: Data | None = None
    initial: Data = ZERO
    velocity: Data = ZERO
    staggered: tuple[int, ...] = ()
    direction: int | None = None
    displacement: bool = False


@dataclass(frozen=True)
class Options:
    """The choices of discretization and of method. The equations' classes say what each one means."""

    method: str = "auto"
    observe: tuple[Observable, ...] = ()
    parameters: Mapping[str, object] | None = None
    consistent_mass: bool = False
    lowest_eigenvalue: float | None = None
    condition_number: float | None = None
    flow_time: float | None = None
    resolution: float | None = None
    elements: str = "differences"
    stencil: tuple[float, ...] | None = None
    order: int = 2
    scheme: str = "upwind"
    absorbing_layer: float | None = None
    output: str = "displacement"
    filter: str = "auto"
    splitting_order: int | str = "auto"
    solver: str = "auto"
    level: int | None = None
    pivot: Literal["auto"] | tuple[complex, ...] | None = None
    sampling: str = "averaged"

    @property
    def averages(self) -> bool:
        """Whether data with a jump or a pulse inside a cell is averaged over that cell."""
        return self.sampling == "averaged"


@dataclass(frozen=True)
class Statement:
    """Terms and unknowns on a domain, with the `times` at which the solution is wanted.

    An `ensemble` is a probability density that the velocity of its one `Advection` carries along. The
    `text` of a typed equation shows how it was understood.
    """

    domain: Domain
    terms: tuple[Term, ...]
    unknowns: tuple[Unknown, ...]
    times: tuple[float, ...] = ()
    options: Options = Options()
    ensemble: bool = False
    text: str | None = None

    @property
    def order(self) -> int:
        """The order of the highest derivative in time."""
        return max((term.order for term in self.terms if isinstance(term, Rate)), default=0)

    @property
    def kind(self) -> ProblemKind:
        """The kind of problem, which decides the methods that are tried."""
        if self.ensemble:
            return "ensemble"
        if any(isinstance(term, Monomial | Convection) for term in self.terms):
            return "nonlinear"
        if any(isinstance(term, Eigenvalue) for term in self.terms):
            return "eigenvalue"
        return "second order" if self.order == 2 else "first order" if self.order else "steady"
