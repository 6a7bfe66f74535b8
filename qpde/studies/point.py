"""The points of a study, and the least-squares fit of a power law to each of their figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import linear_regression
from typing import Annotated, Literal

from pydantic import ConfigDict, NonNegativeFloat, NonNegativeInt, StringConstraints

Word = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][\w ]{0,60}$")]

CIRCUIT_ERRORS = ("algorithm", "derived")
"""The errors that need a simulation. All other kinds of error are between classical solutions."""
COSTS = ("queries", "cx", "cost", "cost_bound")
ROUNDING = 1e-13
"""An error below this follows no law, and is left out of fits."""


@dataclass(frozen=True, kw_only=True)
class Point:
    """One method at one value of the parameter. What was not found is None, and `reason` says why.

    Attributes:
        method: The method that was asked for; `chosen` is the one that "auto" took.
        label: The parameter's value as text.
        value: The same as a number, if it is one. Under refinement it is h, the longest edge of a cell.
        status: "done"; "refused" past a limit or where the method does not apply; "failed" if a worker
            died or an error was not foreseen. Only failed points are tried again.
        unknowns, qubits, queries, cx, t, cost_bound: As in the `Report`.
        success, cost: The probability of a successful run, and CX/√success, from a simulation.
        errors: As in the `Result`. "algorithm" is the circuit's own. "discretization" is against the
            problem's `exact`, and "refinement" against the classical solution with half the spacing.
        readings: The simulated observables by name, or the strongest eigenvalue.
        seconds: The wall time that the point took.
        fingerprint: A digest of the problem at this point.
    """

    __pydantic_config__ = ConfigDict(extra="forbid", allow_inf_nan=False)

    method: Word
    label: str
    value: float | None
    status: Literal["done", "refused", "failed"]
    chosen: Word | None = None
    unknowns: NonNegativeInt | None = None
    qubits: NonNegativeInt | None = None
    queries: NonNegativeInt | None = None
    cx: NonNegativeInt | None = None
    t: NonNegativeInt | None = None
    cost_bound: NonNegativeFloat | None = None
    success: NonNegativeFloat | None = None
    cost: NonNegativeFloat | None = None
    errors: dict[Word, NonNegativeFloat] = field(default_factory=dict)
    readings: dict[str, float] = field(default_factory=dict)
    reason: str = ""
    seconds: NonNegativeFloat = 0.0
    fingerprint: str

    @property
    def _place(self) -> tuple[str, str]:
        return self.method, self.label

    def _figure(self, name: str) -> float | None:
        """A count, a cost or a kind of error."""
        figure: float | None = vars(self).get(name, self.errors.get(name))
        return figure


@dataclass(frozen=True)
class Fit:
    """The power law y ≈ `factor`·x^`exponent`, fitted to `points` values by least squares on logarithms.

    `last` is the slope between the two finest grids, or between the two greatest values of a sweep.
    """

    exponent: float
    factor: float
    last: float
    points: int


class Curves:
    """The points of a study as one curve for each method and figure, with the power laws that fit them."""

    def __init__(self, equation: str, parameter: str, points: Sequence[Point]) -> None:
        self.equation, self.parameter = equation, parameter
        self.variable = "h" if parameter in ("cells", "mesh") else parameter
        self._methods = list(dict.fromkeys(point.method for point in points))
        self._numeric = all(point.value is not None for point in points)
        sign = self._numeric * (-1 if self.variable == "h" else 1)
        self.points = tuple(
            sorted(points, key=lambda p: (self._methods.index(p.method), sign * (p.value or 0)))
        )

    @cached_property
    def fits(self) -> dict[str, dict[str, Fit]]:
        """The power laws by method, and then by "queries", "cx", "cost", "cost_bound" or a kind of error.
        Each has its `exponent` and `factor`, the `last` slope, and its number of `points`.

        A fit needs two positive values. The circuit's own error is fitted only against the tolerance.
        """
        errors = [
            kind for kind in self._errors if kind not in CIRCUIT_ERRORS or self.parameter == "tolerance"
        ]
        return {
            method: {name: fit for name in (*COSTS, *errors) if (fit := _fit(self._series(method, name)))}
            for method in self._methods
        }

    @property
    def _errors(self) -> list[str]:
        kinds = {kind for point in self.points for kind in point.errors}
        return sorted(kinds, key=lambda kind: (kind in CIRCUIT_ERRORS, kind))

    @property
    def _readings(self) -> list[str]:
        return list(dict.fromkeys(name for point in self.points for name in point.readings))

    def _series(self, method: str, name: str) -> list[tuple[Point, float]]:
        """The points of a method that have a figure, and that figure."""
        found = ((point, point._figure(name)) for point in self.points if point.method == method)
        return [(point, figure) for point, figure in found if figure is not None]


def _fit(series: Sequence[tuple[Point, float]]) -> Fit | None:
    logs = {math.log(p.value): math.log(y) for p, y in series if p.value and p.value > 0 and y > ROUNDING}
    if len(logs) < 2:
        return None
    x, y = list(logs), list(logs.values())
    slope, intercept = linear_regression(x, y)
    return Fit(slope, math.exp(min(intercept, 700)), (y[-1] - y[-2]) / (x[-1] - x[-2]), len(x))
