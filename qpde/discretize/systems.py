"""The four kinds of discrete system. Every method and every classical solver starts from one of them.

    Steady        Ly = b
    FirstOrder    y′ + Ly = b(t), with terms that depend on time or are polynomial if the equation has them
    SecondOrder   y″ + σy′ + Ly = b(t)
    Eigenproblem  Ly = λy

The vector y holds the amplitudes M^½u of all fields, L is an `Operator`, and b is a `Load`.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from qpde._arrays import Array
from qpde._errors import NotApplicableError
from qpde._memo import memoized
from qpde._notes import Estimated
from qpde.discretize.fields import Field
from qpde.discretize.nonlinear.ensemble import Ensemble
from qpde.discretize.nonlinear.polynomial import Nonlinearity
from qpde.discretize.operator import Elliptic, Operator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.strain import VELOCITY, Strain, strain_blocks, strains
from qpde.discretize.time.history import History
from qpde.discretize.time.load import Load
from qpde.discretize.time.profiles import Impulse, Profile
from qpde.discretize.values import ROUNDING, incompatible, zero_data
from qpde.discretize.weighted import Similarity
from qpde.problems.boundary import Boundary, grounded
from qpde.problems.data import Data
from qpde.problems.terms import Options, Statement, Unknown
from qpde.tensors.samples import Samples

_PROBES = 16
"""The times at which boundary data is sampled for its scale, which only has to be of the right size."""
_ROUNDED = Estimated(
    "On a grid this fine, rounding in the differences of data.initial exceeds the tolerance. The queries are "
    "counted exactly, but the normalization, the error bound and the loading of the strain are only a model."
)


@dataclass(frozen=True, eq=False)
class System:
    """What all kinds share: the operator, the unknowns with their boundary data, and the user's options."""

    operator: Operator
    unknowns: tuple[Unknown, ...]
    options: Options
    ensemble: Ensemble | None = field(default=None, kw_only=True)
    """The density that y or its observables describe, if they do."""
    remarks: tuple[str, ...] = field(default=(), kw_only=True)
    """What a report should say of the way in which the problem was discretized."""
    similarity: Similarity | None = field(default=None, kw_only=True)
    """A diagonal change of variables that makes L self-adjoint, if it needs one and one is known."""
    unscaled: "System | None" = field(default=None, kw_only=True)
    """The system before that change of variables, if this one is its result."""
    statement: Statement | None = field(default=None, kw_only=True)
    """The problem itself, for whatever needs its operator on another grid or with other terms."""

    @property
    def time(self) -> float:
        """The time at which the solution is wanted."""
        return 0.0

    def fields(self, real: bool = True) -> dict[str, Field]:
        """The fields of the solution, where y holds them."""
        return {
            u.name: replace(self.operator.field(k), real=real, boundary=u.boundary, time=self.time)
            for k, u in enumerate(self.unknowns)
        }

    def values(self, amplitudes: Array) -> dict[str, Array]:
        """The fields in physical units that a classical vector y stands for."""
        parts = zip(self.fields().items(), self.operator.split(amplitudes), strict=True)
        return {name: f.scale * f.nodes.values(part) for (name, f), part in parts}


@dataclass(frozen=True, eq=False)
class Steady(System):
    """Ly = b (Li, §2.1). If L is singular, y is the solution of zero mean.

    `defect` is then the mean of the continuous source and fluxes, if it is known. Where it is 0, the mean of
    the load is a remainder of quadrature, and is taken away.
    """

    load: Load
    defect: complex | None = field(default=None, kw_only=True)

    @cached_property
    def vector(self) -> Samples:
        """b, which is refused if it is zero or has no solution."""
        if (load := self.load()).is_zero:
            raise zero_data([load.key])
        if not (mean := self.operator.imbalance(load)):
            return load
        if self.defect != 0:
            raise incompatible(load.key, self.defect or mean)
        balanced = load - self.operator.nodes.root_mass * mean
        if balanced.peak() <= ROUNDING * load.peak():
            raise zero_data([load.key])
        return balanced


@dataclass(frozen=True, eq=False)
class Eigenproblem(System):
    """Ly = λy, with a `trial` vector whose spectrum is sampled (Li, §2.4)."""

    trial: Samples
    weight: Samples | None = field(default=None, kw_only=True)
    """The diagonal w ≥ 0 of Ly = λwy, unless it is 1."""
    damping: "Damping | None" = field(default=None, kw_only=True)
    """What gates do to the trial vector before its spectrum is sampled."""


class Damping(NamedTuple):
    """A `factor` for each eigenvalue's part of a vector, which is needed to an absolute `tolerance`."""

    factor: Callable[[Array], Array]
    tolerance: float


class Excitation(NamedTuple):
    """One term `factor`·g(t)·f of the data, in which initial data has the profile g(t) = δ(t).

    The vector f consists of `blocks`. It is block 0 alone, unless it holds a wave's velocity and strain. A
    displacement that is `released` at time 0 acts otherwise than a velocity or a force does. A vector that
    only gates hold has no blocks, and a bound on its norm as its `size`.
    """

    profile: Profile
    blocks: Mapping[int, Samples]
    factor: complex = 1.0
    released: bool = False
    size: float = 0.0

    @property
    def norm(self) -> float:
        return math.hypot(self.size, *(block.norm() for block in self.blocks.values()))


@dataclass(frozen=True, eq=False)
class Transient(System):
    """A system that runs from `initial` at time 0 to each of its `times`."""

    load: Load
    times: tuple[float, ...]
    initial: Samples
    by_parts: float = field(default=0.0, kw_only=True)
    """If a method is to integrate the boundary data by parts in time, the relative error of its profiles."""

    @property
    def time(self) -> float:
        return self.times[-1]

    @memoized
    def until(self, time: float) -> Self:
        """The same system with that one time."""
        return self if self.times == (time,) else replace(self, times=(time,))

    @property
    def forcing(self) -> Load:
        """The part of the load that a circuit treats as a source."""
        return self.load

    @property
    def leverage(self) -> float:
        """How far an impulse of size 1 can move the solution, if the flow itself does not grow."""
        return 1.0

    @memoized
    def history(self, tolerance: float) -> History:
        """The forcing as a short sum of products, to `tolerance` times its norm."""
        return self.forcing.history(self.time, tolerance, self.operator.nodes)

    @abstractmethod
    def excitations(self, history: History) -> list[Excitation]:
        """The terms of Duhamel's sum. Their blocks may be zero."""

    @property
    @abstractmethod
    def initial_norm(self) -> float:
        """A bound on the solution without any load, if the flow does not grow."""

    def data_norm(self, history: History) -> float:
        """The same bound with the load: ‖y(0)‖ + ∫‖b‖dt for a system of first order."""
        return self.initial_norm + self.leverage * history.norm

    def data_scale(self, history: History) -> float:
        """The size of the data as the solution feels it, which is at most `data_norm`.

        The load of boundary data is a spike whose norm grows without limit as the grid is refined: as h^-3/2
        for a Dirichlet value. So it counts here by the response that it causes.
        """
        forcing = self.forcing
        if not forcing.boundary_data:
            return self.data_norm(history)
        times, weights = history.quadrature(_PROBES)
        nodes = self.operator.nodes
        sources = (
            [(nodes.averaged(f, at) * nodes.root_mass).norm() for at in times] for f in forcing.sources
        )
        driven = self.leverage * math.hypot(*(weights @ norms for norms in sources))
        sides = [replace(unknown, source=None) for unknown in forcing.unknowns]
        if len(history.sources) == 1 and len(times) > 1:  # the data keeps its shape, so one response serves
            sizes = abs(history.sources[0].profile(np.array(times)))
            responses = (sizes * self._response(sides, times[sizes.argmax()]) / sizes.max()).tolist()
        else:
            responses = [self._response(sides, at) for at in times]
        lasting = 4 * float(weights @ responses) / self.time  # a short pulse builds up less than its peak
        scale = self.initial_norm + driven + min(max(responses, default=0.0), lasting)
        return min(scale or math.inf, self.data_norm(history))

    def _response(self, sides: Sequence[Unknown], at: float) -> float:
        return self.operator.response(sides, at, 1 / self.time)

    def notes(self, allowed: float) -> tuple[str, ...]:
        """What a report should say of the system, if the solution may err by so much."""
        return self.operator.notes


class Drive(NamedTuple):
    """A part g(t)·D of the operator."""

    factor: Data
    operator: StencilOperator


@dataclass(frozen=True, eq=False)
class FirstOrder(Transient):
    """y′ + (L + Σ `drives`)y = b(t) + N(y), where N is the `nonlinearity` (Li, §3.6, §4.1 and §5.2).

    If there are `scales`, y holds each field divided by its own.
    """

    drives: tuple[Drive, ...] = ()
    nonlinearity: Nonlinearity | None = None
    scales: tuple[float, ...] = ()

    def fields(self, real: bool = True) -> dict[str, Field]:
        parts = [self.operator, self.nonlinearity, *(drive.operator for drive in self.drives)]
        plain = super().fields(real and all(part.is_real for part in parts if part))
        return plain | {
            name: replace(plain[name], scale=s) for name, s in zip(plain, self.scales, strict=False)
        }

    def excitations(self, history: History) -> list[Excitation]:
        sources = (Excitation(g, {0: f}, self.load.unit) for g, f in history.sources)
        return [Excitation(Impulse(self.time), {0: self.initial}), *sources]

    @property
    def initial_norm(self) -> float:
        return self.initial.norm()

    def data_scale(self, history: History) -> float:
        """A pivot's load counts in full. It is what remains without sources and boundary data."""
        scale = super().data_scale(history)
        if not (self.nonlinearity and self.load.factors and self.load.boundary_data):
            return scale
        sides = [
            Boundary({n: s.grounded().insulated() for n, s in u.boundary.items()}) for u in self.unknowns
        ]
        bare = [Unknown(u.name, boundary) for u, boundary in zip(self.unknowns, sides, strict=True)]
        times, weights = history.quadrature(_PROBES)
        added = float(weights @ [self.load.assemble(bare, at).norm() for at in times])
        return min(scale + added, self.data_norm(history))

    def _response(self, sides: Sequence[Unknown], at: float) -> float:
        """If only a drive g·A diffuses, Dirichlet data has its factor g, and a flux does not."""
        drive = next((drive for drive in self.drives if drive.operator.diffusion), None)
        if drive is None or self.operator.diffusion_part:
            return super()._response(sides, at)
        times = np.linspace(0, self.time, _PROBES).tolist()
        g = max(abs(drive.factor.evaluate([np.zeros(())], time).item()) for time in times) or 1.0
        fluxes = [replace(unknown, boundary=grounded(unknown.boundary)) for unknown in sides]
        whole, of_fluxes = (drive.operator.response(u, at, 1 / (g * self.time)) for u in (sides, fluxes))
        return abs(whole - of_fluxes) + of_fluxes / g

    def autonomous(self) -> Operator:
        """L, for a method that needs all of the operator to be constant in time."""
        if self.drives:
            raise NotApplicableError(f"{self.drives[0].factor.key} makes the operator depend on time")
        return self.operator


@dataclass(frozen=True, eq=False)
class SecondOrder(Transient):
    """y″ + σy′ + Ly = b(t) with the nodal `damping` σ, from y = `initial` and y′ = `velocity` (Li, §3.1).

    The solution is y, or for the `energy` output y′ with the strain Gy + ℓ, where L = G†G (Li, §3.2). There
    steady Dirichlet data is part of the initial strain and no load at all. Moving data stays in the load, and
    its share ℓ(T) of the strain is added at the end. A lift has `lowered` the unknown's initial data by these
    nodal values.
    """

    velocity: Samples
    damping: Samples
    lowered: Samples | None = field(default=None, kw_only=True)

    @property
    def energy(self) -> bool:
        return self.options.output == "energy"

    @cached_property
    def forcing(self) -> Load:
        return self.load.grounded(moving=False) if self.energy else self.load

    @property
    def leverage(self) -> float:
        return 1.0 if self.energy else self.time

    @cached_property
    def strains(self) -> list[Strain]:
        """The strain at time 0, without the share of any Dirichlet data that is in the forcing."""
        operator, unknown = self.operator.elliptic(), self.unknowns[0]
        displacement = operator.nodes.nodal(unknown.initial)
        if self.lowered:
            displacement = displacement - self.lowered
        if not self.forcing.boundary_data:
            return strains(operator, displacement, unknown.boundary)
        return strains(operator, displacement, grounded(unknown.boundary, moving=True))

    @cached_property
    def final_strain(self) -> dict[int, Samples]:
        """The blocks of ℓ(T) for the moving Dirichlet data."""
        operator, boundary = self.operator.elliptic(), self.forcing.unknowns[0].boundary
        return strain_blocks(strains(operator, Samples(operator.box), boundary, self.time))

    @cached_property
    def initial_norm(self) -> float:
        if self.energy:
            return math.hypot(self.velocity.norm(), *(strain.amplitudes.norm() for strain in self.strains))
        return self.initial.norm() + self.time * self.velocity.norm()

    def excitations(self, history: History) -> list[Excitation]:
        """For the displacement, velocities and forces come times T, so that no response exceeds 1."""
        start = Impulse(self.time)
        if self.energy:
            return [
                Excitation(start, {VELOCITY: self.velocity, **strain_blocks(self.strains)}, released=True),
                *(Excitation(g, {VELOCITY: f}) for g, f in history.sources),
                Excitation(Impulse(0.0), self.final_strain),
            ]
        pushes: list[tuple[Profile, Samples]] = [(start, self.velocity), *history.sources]
        return [
            Excitation(start, {0: self.initial}, released=True),
            *(Excitation(g, {0: f * self.time}) for g, f in pushes),
        ]

    def _response(self, sides: Sequence[Unknown], at: float) -> float:
        return self.operator.response(sides, at, self.time**-2) * self.leverage / self.time

    def notes(self, allowed: float) -> tuple[str, ...]:
        rounding = math.ulp(1) * math.sqrt(self.operator.elliptic().highest) * self.initial.norm()
        return (*self.operator.notes, *[_ROUNDED] * (self.energy and rounding > allowed))

    def energy_fields(self, offset: Callable[[int], int], real: bool) -> dict[str, Field]:
        """The velocity and the strains, in a state that holds each block from its `offset` on."""
        velocity = Field(self.operator.nodes, offset(VELOCITY), real=real, time=self.time, energy="kinetic")
        return {f"{self.unknowns[0].name}_t": velocity} | {
            s.name: replace(velocity, nodes=s.nodes, offset=offset(s.block), energy="strain")
            for s in self.strains
        }

    def conservative(self, output: str) -> Elliptic:
        """L, for a method that gives this output of a wave without damping."""
        if self.options.output != output:
            raise NotApplicableError(f'it gives options.output = "{output}", not "{self.options.output}"')
        if not self.damping.is_zero:
            key = self.damping.key if self.options.absorbing_layer is None else "options.absorbing_layer"
            raise NotApplicableError(f"it conserves energy, which {key} removes")
        return self.operator.elliptic()
