"""Transport of one field by a velocity, and of several by constant flux matrices."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.problems.checks import is_list, listed, real
from qpde.problems.data import Data, DataLike
from qpde.problems.keys import Accepts, Filter, Key, Scheme, Velocity, default
from qpde.problems.problem import Evolution
from qpde.problems.terms import Advection, Rate, Term, Unknown

Fluxes = tuple[tuple[tuple[float, ...], ...], ...]


def _matrices(value: object, key: str) -> Fluxes:
    """The flux matrices, which are square and of one size. A bare matrix serves for one axis."""
    given = listed(value)
    if len(given) and not any(is_list(entry) for entry in listed(given[0])):
        given = [given]
    matrices = tuple(
        tuple(tuple(real(entry, key) for entry in listed(row)) for row in listed(matrix)) for matrix in given
    )
    sizes = {len(part) for matrix in matrices for part in (matrix, *matrix)}
    if len(sizes) != 1 or 0 in sizes:
        raise InputError(f"{key}: expected square matrices of one size, such as [[[0, 1], [1, 0]]].")
    return matrices


def _components(value: object, key: str, flux: Fluxes | None) -> Data | tuple[Data, ...]:
    """A list means components in a system, and nodal values otherwise."""
    if flux is None:
        return Data.of(value, key)
    size = len(flux[0])
    parts = [0] * size if not is_list(value) and Data.of(value, key).constant == 0 else listed(value)
    if len(parts) != size:
        raise InputError(f"{key}: expected one entry a row of flux, {size} in all, but got {len(parts)}.")
    return tuple(Data.of(part, f"{key}[{index}]") for index, part in enumerate(parts))


Components = Annotated[Accepts[DataLike, Data | tuple[Data, ...]], Key("data", lambda value, key: value)]


class Transport(Evolution):
    """The equation u_t + β·∇u = f, or the hyperbolic system u_t + Σ_r A_r·∂u/∂x_r = f (Li, §3.6).

    It takes the keys of every `Problem`, which also describes the options that several equations share.

    Args:
        velocity: The velocity β of a single field is a list with one component for each axis. Give either
            this or `flux`.
        flux: The flux of a system is a list of constant square matrices A_r, one for each axis. The fields
            are then u0, u1, and so on.
        source: The source f may depend on the time t. For a system it is a list with one entry for each
            field.
        initial: The initial data is u at time 0. For a system it is a list with one entry for each field.

    >>> ring = qpde.Grid([4])
    >>> problem = qpde.Transport(ring, boundary="periodic", velocity=[1], initial=[1, 0, 0, 0], time=0.25)
    >>> qpde.run(qpde.compile(problem)).fields["u"].round(1)
    array([0.4, 0.4, 0.2, 0.1])
    """

    equation: ClassVar[str] = "transport"

    velocity: Velocity = default(None)
    flux: Annotated[
        Accepts[Sequence[Any] | Array | None, Fluxes | None], Key("data", _matrices, optional=True)
    ] = default(None)
    source: Components = default(0)
    initial: Components = default(0)
    scheme: Scheme = "upwind"
    filter: Filter = "auto"

    @classmethod
    def _completed(cls, values: dict[str, Any]) -> dict[str, Any]:
        flux = values["flux"]
        return values | {key: _components(values[key], f"data.{key}", flux) for key in ("source", "initial")}

    def _terms(self) -> list[Term]:
        if self.flux is None:
            return [Rate(), Advection(self.velocity or ())]
        fields = range(len(self.flux[0]))
        return [Rate(row=i, column=i) for i in fields] + [
            Advection(tuple(Data.of(matrix[i][j], "data.flux") for matrix in self.flux), row=i, column=j)
            for i in fields
            for j in fields
        ]

    def _unknowns(self) -> list[Unknown]:
        data = enumerate(zip(listed(self.source), listed(self.initial), strict=True))
        return [Unknown("u" if self.flux is None else f"u{k}", self.boundary, *pair) for k, pair in data]

    def _check(self) -> None:
        super()._check()
        if (self.velocity is None) == (self.flux is None):
            raise InputError("data.velocity: give either velocity, for one unknown, or flux, for a system.")
        if self.flux is not None and len(self.flux) != self.domain.dimension:
            raise InputError(
                f"data.flux: expected one matrix an axis, {self.domain.dimension} in all, "
                f"but got {len(self.flux)}."
            )
        for component in listed(self.initial):
            component.steady()
