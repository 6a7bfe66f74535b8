"""A uniform grid on a box, for finite differences (Li, §2.1)."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import wraps
from numbers import Integral
from typing import Any, ParamSpec

from qpde._arrays import Array
from qpde._errors import InputError, LimitError
from qpde.problems.checks import is_list, listed, positive, real, whole
from qpde.problems.data import Data, Function
from qpde.problems.names import brief, checked_call, choice, fold

MOST_AXES = 32
"""The most axes that NumPy broadcasts."""
MOST_CELLS = 1 << 62
"""The most cells along one axis, so that a node's number fits a machine integer."""

COORDINATES = ("cartesian", "cylindrical", "spherical")

PerAxis = float | str | Sequence[float | str] | Array
Arguments = ParamSpec("Arguments")


def _unambiguous(initialize: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Make `__init__` refuse Grid(8, 8), which reads as two axes but would be one axis of length 8."""

    @wraps(initialize)
    def checked(*given: Arguments.args, **keys: Arguments.kwargs) -> None:
        if len(numbers := given[1:]) > 1 and all(isinstance(number, Integral) for number in numbers):
            listing = ", ".join(map(brief, numbers))
            raise InputError(f"grid.cells: for several axes write Grid([{listing}]); else name `lengths`.")
        initialize(*given, **keys)

    return checked


@dataclass(frozen=True, init=False, repr=False)
class Grid:
    """A vertex-centred grid: along each axis the nodes are origin + j·length/cells.

    Args:
        cells: The cells are counted along each axis, from 2 up, as [32, 16]. A bare number means one axis.
            With "auto", qpde chooses them for the `accuracy`, and `lengths` gives the axes.
        lengths: The lengths are the sides of the box, 1 by default. A bare number holds for every axis.
        origin: The origin is the lowest corner of the box, 0 by default. A bare number holds for every axis.
        coordinates: The coordinates are "cartesian", or "cylindrical" with the radius x and the height y, or
            "spherical" with the radius x.
        inside: A condition such as "x^2 + y^2 < 1" cuts a shape out of the box, and the cut is the side
            `wall`. By default the domain is the whole box.
        accuracy: With cells = "auto", the accuracy is the relative error that the grid may have against the
            differential equation. It is the problem's tolerance by default.

    >>> qpde.Grid([32, 16], lengths=2)
    Grid(cells=(32, 16), lengths=(2.0, 2.0), origin=(0.0, 0.0))
    """

    cells: tuple[int, ...]
    lengths: tuple[float, ...]
    origin: tuple[float, ...]
    coordinates: str = "cartesian"
    inside: str | Function | Data | None = None
    accuracy: float | None = None

    @_unambiguous
    @checked_call("grid")
    def __init__(
        self,
        cells: int | str | Sequence[int] | Array,
        lengths: PerAxis | None = None,
        origin: PerAxis | None = None,
        *,
        coordinates: str = "cartesian",
        inside: str | Function | Data | None = None,
        accuracy: float | None = None,
    ) -> None:
        counts = () if _means_auto(cells) else _cells(cells)
        dimension = len(counts) or _axes(lengths)
        object.__setattr__(self, "cells", counts)
        object.__setattr__(self, "lengths", _per_axis(lengths, 1.0, "grid.lengths", dimension, positive))
        object.__setattr__(self, "origin", _per_axis(origin, 0.0, "grid.origin", dimension, real))
        for start, length in zip(self.origin, self.lengths, strict=True):
            if not start < start + length < math.inf:
                raise InputError(
                    f"grid.lengths: floating point cannot hold a side of {length:g} that starts at "
                    f"{start:g}. Move the origin, or change the unit of length."
                )
        # The defaults stay on the class, so that `vars` and the fingerprints of studies do not see them.
        if (system := choice(coordinates, "grid.coordinates", COORDINATES)) != "cartesian":
            object.__setattr__(self, "coordinates", system)
            self._check_radius()
        if inside is not None:
            if not (isinstance(inside, str | Data) or callable(inside)):
                raise InputError(
                    f'grid.inside: expected a condition such as "x^2 + y^2 < 1", but got {brief(inside)}.'
                )
            if isinstance(inside, str) and re.search("(?<![<>!=])=(?!=)", inside):
                raise InputError(
                    'grid.inside: an equation is only the wall. Give the shape\'s inside, as "x^2 + y^2 < 1".'
                )
            object.__setattr__(self, "inside", inside)
        if accuracy is not None:
            if counts:
                raise InputError('grid.accuracy: it chooses the cells. Remove it, or set cells = "auto".')
            object.__setattr__(self, "accuracy", _accuracy(accuracy))

    def _check_radius(self) -> None:
        if self.dimension > 3 - self._radial:
            axes = "the radius x and the height y" if self._radial == 1 else "the radius x"
            raise InputError(
                f"grid.coordinates: a {self.coordinates} grid has only {axes}, since nothing depends on an "
                f"angle, but this one has {self.dimension} axes. Give fewer numbers in grid.cells."
            )
        if self.origin[0] < 0:
            raise InputError(
                f"grid.origin: the radius x starts at {self.origin[0]:g}. Start it at 0 or more."
            )

    def __repr__(self) -> str:
        return f"Grid({', '.join(f'{name}={value!r}' for name, value in self._keys.items())})"

    @property
    def _is_auto(self) -> bool:
        """Whether the cells are still to be chosen. Until then there are none."""
        return not self.cells

    @property
    def _keys(self) -> dict[str, Any]:
        return vars(self) | {"cells": self.cells or "auto"}

    def _with(self, **changes: Any) -> "Grid":
        """A copy with some keys changed. Numbers of cells take the place of an accuracy."""
        kept = self._keys if _means_auto(changes.get("cells", "auto")) else self._keys | {"accuracy": None}
        return Grid(**kept | changes)

    @property
    def _radial(self) -> int:
        """The power of the radius x in the volume element."""
        return COORDINATES.index(self.coordinates)

    @property
    def _shape(self) -> Data | None:
        """The condition `inside` as data, which is not zero in the shape."""
        return None if self.inside is None else Data.of(self.inside, "grid.inside").steady()

    def _bound(self) -> "Grid":
        """The grid with its formula read, which a problem does while its parameters are declared."""
        if (shape := self._shape) is None:
            return self
        shape.check(self.dimension)
        return self._with(inside=shape)

    @property
    def dimension(self) -> int:
        return len(self.lengths)


def _means_auto(cells: object) -> bool:
    return isinstance(cells, str) and fold(cells) == "auto"


def _axes(lengths: object) -> int:
    """The number of axes of a grid whose cells do not tell it."""
    if lengths is None or not (count := len(listed(lengths))):
        raise InputError(
            'grid.lengths: with cells = "auto" it gives the axes. Give one side an axis, as [1, 2].'
        )
    if count > MOST_AXES:
        raise LimitError(f"grid.lengths: {count} axes are past the limit of {MOST_AXES} axes. Use fewer.")
    return count


def _accuracy(value: object) -> float:
    if not 0 < (accuracy := real(value, "grid.accuracy")) < 1:
        raise InputError(
            f"grid.accuracy: {accuracy:g} is not between 0 and 1. Give a relative error, as 1e-3."
        )
    return accuracy


def _cells(value: object) -> tuple[int, ...]:
    if isinstance(value, str) and re.fullmatch(r"[\d ]+([x×,][\d ]+)+", value.lower()):
        counts = ", ".join(re.findall(r"\d+", value))
        raise InputError(f"grid.cells: expected a list, with one number an axis. Write [{counts}].")
    given = listed(value)
    if any(map(_means_auto, given)):
        raise InputError(
            'grid.cells: "auto" chooses all axes. Write it without brackets, and give `lengths`.'
        )
    if len(given) == 0:
        raise InputError("grid.cells: empty. Give the number of cells along each axis, such as [32, 32].")
    if len(given) > MOST_AXES:
        raise LimitError(f"grid.cells: {len(given)} axes are past the limit of {MOST_AXES} axes. Use fewer.")
    cells = tuple(whole(count, "grid.cells", least=2) for count in given)
    if max(cells) > MOST_CELLS:
        raise LimitError("grid.cells: an axis has more than the limit of 2^62 cells. Use fewer.")
    return cells


def _per_axis(
    value: object, default: float, key: str, dimension: int, convert: Callable[[object, str], float]
) -> tuple[float, ...]:
    if not is_list(value):
        return (default if value is None else convert(value, key),) * dimension
    given = listed(value)
    if len(given) != dimension:
        raise InputError(f"{key}: expected one number an axis, {dimension} in all, but got {len(given)}.")
    return tuple(convert(entry, key) for entry in given)
