"""Formatting numbers and tables for terminals and notebooks. Names from users are never read as markup."""

import io
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from qpde._html import as_html

Cell = str | float | None


def number(value: Cell) -> str:
    """The text of a table cell: a rounded number, or a string with its control characters escaped."""
    if value is None or isinstance(value, str):
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in value or "")
    if isinstance(value, int) or 1e3 <= abs(value) < 1e12:
        return f"{value:,.0f}" if abs(value) < 1e12 else f"{value:.3e}"
    return f"{value:.4g}"


def significant(value: float, error: float) -> str:
    """A value down to the first decimal place that its error reaches, and to ten digits at most."""
    if not (error := max(error, 1e-9 * abs(value))) or not math.isfinite(error + value):
        return number(value)
    place = math.floor(math.log10(error))
    if not (rounded := round(value, -place)):
        return f"{0:.{-place}f}" if -6 <= place < 0 else "0"
    exponent = math.floor(math.log10(abs(rounded)))
    plain = exponent >= -4 and place <= 2
    return f"{rounded:.{max(-place, 0)}f}" if plain else f"{rounded:.{exponent - place}e}"


def at_most(bound: float, digits: int = 4) -> str:
    return f"≤ {_outward(bound, digits, ROUND_CEILING)}"


def at_least(bound: float, digits: int = 3) -> str:
    return f"≥ {_outward(bound, digits, ROUND_FLOOR)}"


def _outward(bound: float, digits: int, rounding: str) -> str:
    """A bound rounded outward, so that it stays a bound. The last bits of a float are ignored."""
    if isinstance(bound, int) and bound < 10**12:
        return number(bound)
    return number(float(Context(digits, rounding).create_decimal(f"{bound:.12e}")))


def table(title: str, rows: Iterable[Sequence[Cell]], header: Sequence[str] = ()) -> Table:
    """A table of figures under `header`. Without a header, each row is (name, figure, remark)."""
    view = Table(
        title=Text(number(title), "bold") if title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_header=bool(header),
        show_edge=False,
        min_width=len(title),
    )
    for place, name in enumerate(header or ("", "", "")):
        remark = not header and place == 2
        view.add_column(
            Text(name),
            justify="left" if remark or not place else "right",
            style="dim" if remark else "",
            overflow="fold",
        )
    for row in rows:
        view.add_row(*(Text(number(cell)) for cell in row))
    return view


def spaced(parts: Iterable[RenderableType]) -> Group:
    """The parts with a blank line between them."""
    return Group(*[line for part in parts for line in (Text(), part)][1:])


def as_text(view: RenderableType, width: int) -> str:
    """The view as plain text, without spaces at the ends of its lines."""
    text = io.StringIO()
    Console(file=text, width=width, force_jupyter=False, color_system=None).print(view)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


class Displayed(ABC):
    """An object whose tables are shown as text by `print`, and as HTML by a notebook."""

    @abstractmethod
    def _view(self) -> Group: ...

    def __str__(self) -> str:
        return as_text(self._view(), 100)

    def _repr_html_(self) -> str:
        return as_html(self._view())
