"""Linear elasticity of an isotropic body, static or dynamic, and its modes of vibration."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.problems.arithmetic import scaled
from qpde.problems.boundary import BoundaryLike, Condition, PartlyFixed
from qpde.problems.checks import is_list, listed
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.keys import OPTION, Accepts, Key, Steady, Vector, VectorLike, default, vector
from qpde.problems.materials import mesh_data
from qpde.problems.matrices import Matrices
from qpde.problems.problem import Problem, times_of
from qpde.problems.terms import ONE, Eigenvalue, Elastic, Rate, Term, Unknown
from qpde.problems.vector_sides import VectorSides, component_boundary


def _force(value: object, key: str) -> Vector:
    if not is_list(value):
        raise InputError(f"{key}: expected a list with one component an axis, such as [0, -9.81].")
    return Vector(Data.of(mesh_data(f, f"{key}[{k}]"), f"{key}[{k}]") for k, f in enumerate(listed(value)))


Components = Accepts[VectorLike | None, tuple[Data, ...] | None]


class Elasticity(Problem):
    """The displacement u of an elastic body: −∇·σ = f, or ρu_tt − ∇·σ = f if a `time` is given.

    The stress is σ = 2με + λ·tr(ε)·I, for the strain ε = (∇u + ∇uᵀ)/2. Its fields are ux, uy and uz, and a
    "point" or an "integral" also reads a component of the stress, such as "stress_xy". It takes the keys of
    every `Problem`.

    Args:
        boundary: The boundary conditions are given by side. `dirichlet` is the displacement and `neumann` the
            traction σn, each as a list. A "roller" or "symmetry" holds only the normal component, and "free"
            in a `dirichlet` list leaves that component free. By default all sides are held fixed.
        young: Young's modulus E is positive.
        poisson_ratio: Poisson's ratio ν lies between −1 and 0.5.
        density: The density ρ is the mass in a unit of volume.
        force: The force f on a unit of volume is a list with one component for each axis. By default it is
            zero.
        initial: The displacement at time 0 is a list with one component for each axis, and is zero by
            default. For the `modes` it is the trial displacement, with 1 in each component by default.
        initial_velocity: The velocity at time 0 is a list with one component for each axis. By default it is
            zero.
        time: The time is the final time, or a list of increasing times for snapshots. Without it the problem
            is static.
        plane: A 2D body is in plane "strain" if it is long, and in plane "stress" if it is a thin plate.
        modes: If this is true, the problem is to find the modes of vibration −∇·σ = ω²ρu. The eigenvalues are
            ω².

    >>> sides = {"left": "dirichlet", "right": {"neumann": [1, 0]}, "default": "neumann"}
    >>> bar = qpde.Elasticity(qpde.Grid([2, 2]), young=2, poisson_ratio=0, boundary=sides)
    >>> qpde.solve(bar).fields["ux"][:, 0].round(2)
    array([0.25, 0.5 ])
    """

    equation: ClassVar[str] = "elasticity"

    boundary: Annotated[Accepts[BoundaryLike, Mapping[str, Condition]], Key("", lambda v, _: v)] = default(
        None
    )
    young: Steady = default(1)
    poisson_ratio: Steady = default(0.3)
    density: Steady = default(1)
    force: Annotated[Components, Key("data", _force, optional=True)] = default(None)
    initial: Annotated[Components, Key("data", vector, optional=True)] = default(None)
    initial_velocity: Annotated[Components, Key("data", vector, optional=True)] = default(None)
    time: Annotated[
        Accepts[float | Sequence[float] | Array | None, float | tuple[float, ...] | None],
        Key("", times_of, optional=True),
    ] = default(None)
    plane: Annotated[Literal["strain", "stress"], OPTION] = "strain"
    modes: Annotated[bool, OPTION] = False

    @classmethod
    def _completed(cls, values: dict[str, Any]) -> dict[str, Any]:
        """The boundary holds each component's conditions, by names such as "ux.left"."""
        domain = values["domain"]
        if isinstance(domain, Matrices) or not (domain.dimension in (2, 3) or domain._radial):
            raise InputError(
                "domain: elasticity needs a grid or a mesh in 2D or 3D, or a radius. For a bar, use "
                "poisson or wave."
            )
        return values | {"boundary": VectorSides.of(values["boundary"], domain)}

    @property
    def _times(self) -> tuple[float, ...]:
        return tuple(listed(self.time)) if self.time else ()

    @property
    def _divisor(self) -> float:
        """A constant density is divided out of the equation."""
        return self.density.constant.real if (self.time or self.modes) and self.density.constant else 1.0

    def _terms(self) -> list[Term]:
        density = self.density if self.density.constant is None else ONE
        axes = range(self.domain.dimension)
        rates = [Rate(density, 2, row=k, column=k) for k in axes if self.time]
        weights = [Eigenvalue(density, row=k, column=k) for k in axes if self.modes]
        return [*rates, *weights, Elastic(self.young, self.poisson_ratio, self.plane, self._divisor)]

    def _unknowns(self) -> list[Unknown]:
        count, divided = self.domain.dimension, partial(scaled, factor=1 / self._divisor)
        defaults = {"force": 0, "initial": 1 if self.modes else 0, "initial_velocity": 0}
        force, initial, velocity = (
            self._values[name] or [Data.of(value, f"data.{name}")] * count for name, value in defaults.items()
        )
        sides = {name: side.with_flux(divided) for name, side in self.boundary.items()}
        return [
            Unknown(name, component_boundary(sides, name), divided(f), u, v, displacement=True)
            for name, f, u, v in zip(("ux", "uy", "uz")[:count], force, initial, velocity, strict=False)
        ]

    def _check(self) -> None:
        if (density := self.density.constant) is not None and (density.imag or density.real <= 0):
            raise InputError(f"data.density: it is {density:g}. Give a real value above zero.")
        super()._check()
        if self.modes:
            self._check_modes()
        for name in ("initial", "initial_velocity"):
            if self._values[name] and not self.time and not self.modes:
                raise InputError(f"data.{name}: a static problem has none. Remove it, or give a `time`.")
        if self.plane == "stress" and self.domain.dimension == 3:
            raise InputError("options.plane: plane stress is for a 2D body. Remove it.")
        for name, side in self.boundary.items():
            if side.robin and not (isinstance(side, PartlyFixed) and isinstance(self.domain, Grid)):
                raise InputError(
                    f"boundary.{name.partition('.')[2]}: elasticity takes no Robin side, and on a mesh none "
                    "that is held in part. Give the side a `dirichlet` displacement or a `neumann` traction."
                )

    def _check_modes(self) -> None:
        for key in ("time", "data.force", "data.initial_velocity"):
            if self._values[key.removeprefix("data.")]:
                raise InputError(f"{key}: the modes of vibration take none. Remove it, or options.modes.")
        for side in self.boundary.values():
            if side.value.constant != 0:
                raise InputError(f"{side.value.key}: the modes of vibration have no boundary data. Give 0.")
