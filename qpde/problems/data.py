"""Coefficients, sources and other data, each given as a number, a formula, a callable or nodal values."""

import inspect
import re
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from qpde._arrays import Array
from qpde._errors import InputError
from qpde.problems.checks import is_list, number
from qpde.problems.deltas import expanded, holds_delta
from qpde.problems.expression import Expression, Number
from qpde.problems.formula import Formula
from qpde.problems.names import axis_name, brief, coordinate_names, naming
from qpde.problems.tabulation import Tabulation

Function = Callable[..., Any]


@dataclass(frozen=True, eq=False, repr=False)
class Data:
    """One function in a problem's data. Exactly one of `constant`, `formula`, `function` and `array` is set.

    A formula that names no variable becomes a constant. `key` is its path in a problem file, for messages.
    """

    key: str
    constant: float | complex | None = None
    formula: Formula | None = None
    function: Function | None = None
    array: Array | None = None

    @classmethod
    def of(cls, value: object, key: str) -> "Data":
        """The `Data` for whatever a user gave under this key."""
        if isinstance(value, Data):
            return replace(value, key=key)
        if isinstance(value, str):
            with naming(key):
                value = Formula(value)
        if isinstance(value, Formula):
            if value.constant is None:
                with naming(key):
                    if holds_delta(value.tree):
                        expanded(value.tree)  # refuses a delta that has no meaning
                return cls(key, formula=value)
            value = value.constant
        if callable(value):
            return cls(key, function=value)
        if is_list(value) or (hasattr(value, "__array__") and np.asarray(value).ndim):
            return cls(key, array=_nodal_values(value, key))
        if not isinstance(value, int | float | complex | np.number | np.ndarray) and not np.isscalar(value):
            raise InputError(f"{key}: expected a number, a formula or nodal values, but got {brief(value)}.")
        return cls(key, constant=number(value, key))

    @classmethod
    def computed(cls, key: str, function: Function, moves: bool) -> "Data":
        """The data of a `function(*point, t=0.0)`, which counts as depending on time only if it `moves`."""
        return cls(key, function=function if moves else lambda *point: function(*point))

    @property
    def tree(self) -> Expression | None:
        """The tree of a number or a formula. Other data has none."""
        return self.formula.tree if self.formula else None if self.constant is None else Number(self.constant)

    @property
    def time_dependent(self) -> bool:
        if self.formula is not None:
            return self.formula.time_dependent
        return self.function is not None and _takes_time(self.function)

    @cached_property
    def has_delta(self) -> bool:
        return self.formula is not None and holds_delta(self.formula.tree)

    @property
    def table(self) -> Tabulation | None:
        """The `function`, if it comes from a file."""
        return self.function if isinstance(self.function, Tabulation) else None

    def with_tree(self, tree: Expression) -> "Data":
        """Another formula under the same key."""
        return Data.of(Formula.of(tree), self.key)

    def without_deltas(self) -> "Data":
        return self.with_tree(expanded(self.formula.tree)[0]) if self.formula and self.has_delta else self

    def axes(self, dimension: int) -> frozenset[int]:
        """The axes whose coordinates the data may depend on, counted from 0."""
        if self.table:
            return frozenset(self.table.axes)
        if self.formula is not None:
            return self.formula.axes
        return frozenset(range(dimension) if self.constant is None else ())

    def evaluate(self, coordinates: Sequence[Array], time: float = 0.0) -> Array:
        """A new array of the data's finite values, in the shape to which the coordinates broadcast."""
        if self.array is not None:
            raise InputError(f"{self.key}: nodal values have no value between nodes. Give a formula.")
        with naming(self.key):
            if self.formula is not None:
                values = self.formula.evaluate(coordinates, time)
            elif self.function is not None:
                values = _sample(self.function, coordinates, time)
            else:
                values = np.asarray(self.constant)
        shape = np.broadcast_shapes(*(np.shape(axis) for axis in coordinates))
        values = _floating(np.broadcast_to(values, shape))
        finite = np.isfinite(values)
        if not finite.all():
            index = np.unravel_index(np.argmin(finite), shape)
            point = [
                f"{axis_name(axis, len(coordinates))} = {np.broadcast_to(along, shape)[index]:g}"
                for axis, along in enumerate(coordinates)
            ]
            if self.time_dependent:
                point.append(f"t = {time:g}")
            raise InputError(
                f"{self.key}: the value is not finite at {', '.join(point)}. "
                "Give that point a value of its own with where(condition, a, b)."
            )
        return values

    def check(self, dimension: int) -> None:
        """Refuse data that does not fit a domain with this many axes."""
        if self.function is not None:
            with naming(self.key):
                _check_arguments(self.function, dimension)
        last = max(self.axes(dimension), default=0)
        if last >= dimension:
            names = ", ".join(coordinate_names(dimension))
            raise InputError(
                f"{self.key}: the formula uses {axis_name(last, last + 1)}, but the domain is {dimension}D. "
                f"Use only {names}, or add an axis."
            )

    def steady(self) -> "Data":
        """The same data, which is refused if it depends on time."""
        if self.time_dependent:
            raise InputError(f"{self.key}: this cannot depend on time. Remove t from it.")
        return self

    def _identity(self) -> Hashable:
        array = None if self.array is None else (self.array.shape, self.array.tobytes())
        return self.constant, self.formula, self.table.identity if self.table else id(self.function), array

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Data) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        if self.array is not None:
            return f"<array of shape {self.array.shape}>"
        if self.table:
            return repr(self.table)
        if self.function is not None:
            return f"<function {getattr(self.function, '__name__', type(self.function).__name__)}>"
        return repr(self.constant if self.formula is None else self.formula.text)


DataLike = complex | str | Function | Array | Sequence[Any] | Data


def _floating(values: Array) -> Array:
    return values.astype(complex if np.iscomplexobj(values) else float)


def _nodal_values(given: object, key: str) -> Array:
    """A read-only copy, so that later changes to the user's array do not change the problem."""
    if np.ma.is_masked(given):
        raise InputError(f"{key}: some nodal values are masked. Fill them in.")
    try:
        values = np.asarray(given)
    except ValueError:
        raise InputError(f"{key}: the rows of nodal values differ in length. Make them equal.") from None
    if values.size == 0:
        raise InputError(f"{key}: the list is empty. Give a number, a formula or one value a node.")
    if values.dtype.kind not in "biufc":
        values = np.reshape([number(entry, key) for entry in values.ravel().tolist()], values.shape)
    values = _floating(values)
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0].tolist()
        raise InputError(f"{key}: the nodal value at index {index} is not finite. Give a finite number.")
    values.setflags(write=False)
    return values


def _takes_time(function: Function) -> bool:
    signature = _signature(function)
    return signature is not None and "t" in signature.parameters


def _check_arguments(function: Function, dimension: int) -> None:
    """Refuse a function that cannot take one argument an axis."""
    fits = not isinstance(function, np.ufunc) or function.nin == dimension
    if signature := _signature(function):
        positional, named = _arguments(signature, [0.0] * dimension, 0.0)
        try:
            signature.bind(*positional, **named)
        except TypeError:
            fits = False
    if not fits:
        names = ", ".join(coordinate_names(dimension))
        raise InputError(f"the function must take one argument an axis, as f({names}) or f({names}, t).")


def _sample(function: Function, coordinates: Sequence[Array], time: float) -> Array:
    """A callable's values, from one call on whole arrays if that gives a value a point, else one by one."""
    signature = _signature(function)

    def at(*point: Any) -> Any:
        positional, named = _arguments(signature, point, time)
        return function(*positional, **named)

    points = [np.array(axis, dtype=float) for axis in np.broadcast_arrays(*coordinates)]
    shape = points[0].shape
    with np.errstate(all="ignore"):
        if points[0].size > 1:
            with suppress(Exception):  # a real fault shows again below
                values = np.asarray(at(*(axis.copy() for axis in points)))
                if values.shape == shape and values.dtype.kind in "biufc":
                    return values
        rows = zip(*(axis.ravel().tolist() for axis in points), strict=True)
        return np.array([_value(at, row) for row in rows]).reshape(shape)


def _value(function: Function, point: tuple[float, ...]) -> Array:
    try:
        result = function(*point)
        value = np.asarray(result)
    except Exception as error:
        hint = " In Python a power is **, not ^." if re.search(r"for \^|bitwise_xor", str(error)) else ""
        raise InputError(f"the function fails at the point {list(point)}: {error!r}.{hint}") from error
    if value.size != 1 or value.dtype.kind not in "biufc":
        raise InputError(f"the function must return one number a point, but returned {brief(result)}.")
    return value.reshape(())


def _signature(function: Function) -> inspect.Signature | None:
    try:
        return inspect.signature(function.pyfunc if isinstance(function, np.vectorize) else function)
    except (TypeError, ValueError):  # some compiled functions have none
        return None


def _arguments(
    signature: inspect.Signature | None, point: Sequence[Any], time: float
) -> tuple[list[Any], dict[str, float]]:
    """A callable's arguments: the coordinates in order, and the time where it has a parameter named `t`."""
    if signature is None or "t" not in signature.parameters:
        return list(point), {}
    place = list(signature.parameters).index("t")
    if signature.parameters["t"].kind is inspect.Parameter.KEYWORD_ONLY or place > len(point):
        return list(point), {"t": time}
    return [*point[:place], time, *point[place:]], {}
