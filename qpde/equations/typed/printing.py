"""The terms of a problem as an equation in text, which shows how a typed one was understood."""

from collections import Counter
from collections.abc import Iterator, Sequence

from qpde.problems.data import Data
from qpde.problems.expression import written
from qpde.problems.terms import (
    ONE,
    ZERO,
    Advection,
    Convection,
    Derivative,
    Diffusion,
    Eigenvalue,
    Monomial,
    Rate,
    Reaction,
    TensorDiffusion,
    Term,
    Unknown,
)


def equations(terms: Sequence[Term], unknowns: Sequence[Unknown]) -> Iterator[str]:
    for row, unknown in enumerate(unknowns):
        parts = [_with_factor(t, _operand(t, unknowns)) for t in terms if t.row == row]
        left = " + ".join(parts).replace("+ -", "- ").replace("- -", "+ ").removeprefix("--")
        yield f"{left or 0} = {_shown(unknown.source or ZERO, 0)}"


def _shown(data: Data, least: int = 6) -> str:
    return written(tree, least, digits=6) if (tree := data.tree) else repr(data)


def _times(data: Data, text: str) -> str:
    return text if data == ONE else f"-{text}" if data.constant == -1 else f"{_shown(data)}*{text}"


def _listed(data: Sequence[Data]) -> str:
    return f"[{', '.join(_shown(part, 0) for part in data)}]"


def _letters(orders: Sequence[int]) -> str:
    return "".join(letter * n for letter, n in zip("xyz", orders, strict=False))


def _operand(term: Term, unknowns: Sequence[Unknown]) -> str:
    """The name of the field on which a term acts, or the product of a monomial's factors."""
    if not isinstance(term, Monomial):
        return unknowns[term.column].name
    names = (f"{unknowns[k].name}_{_letters(orders)}".removesuffix("_") for k, orders in term.partials)
    return "*".join(name if n == 1 else f"{name}^{n}" for name, n in Counter(names).items())


def _with_factor(term: Term, u: str) -> str:
    return _times(term.factor, f"({_text(term, u)})") if term.factor else _text(term, u)


def _text(term: Term, u: str) -> str:
    match term:
        case Rate(coefficient, order):
            return _times(coefficient, f"{u}_{'t' * order}")
        case Eigenvalue(weight):
            return "-" + _times(weight, f"eigenvalue*{u}")
        case Diffusion(coefficient):
            return f"-div({_times(coefficient, f'grad({u})')})"
        case TensorDiffusion(matrix):
            return f"-div([{', '.join(map(_listed, matrix))}]*grad({u}))"
        case Advection((speed,), False):
            return _times(speed, f"{u}_x")
        case Advection(velocity, conservative):
            return f"div({_listed(velocity)}*{u})" if conservative else f"dot({_listed(velocity)}, grad({u}))"
        case Reaction(coefficient):
            return _times(coefficient, u)
        case Derivative(coefficient, orders, outer):
            inside = _times(coefficient, f"{u}_{_letters(orders)}" if orders else u)
            return "".join(f"d{letter}(" for letter in _letters(outer)) + inside + ")" * sum(outer)
        case Monomial(coefficient):
            return "-" + _times(coefficient, u)
        case Convection():
            return f"{u}*{u}_x"
    raise AssertionError(term)
