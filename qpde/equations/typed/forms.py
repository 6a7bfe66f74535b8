"""The values in a typed equation: each is a sum of pieces, or a vector or matrix of such sums."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from qpde._errors import InputError, LimitError
from qpde.equations.typed.coefficients import UNIT, Product, total

MOST_PIECES = 400
"""The terms of one equation, once its brackets are multiplied out."""
HIGHEST_ORDER = 4
HIGHEST_DEGREE = 8
CONJUGATE = "_conj"
"""The ending of the name of the field that holds the complex conjugate of another."""


@dataclass(frozen=True)
class Operand:
    """∂^outer(coefficient·∂^inner u) of the field u, after so many derivatives in time.

    `inner` and `outer` list the axis of each derivative, in order of the axes.
    """

    field: str
    inner: tuple[int, ...] = ()
    coefficient: Product = UNIT
    outer: tuple[int, ...] = ()
    rate: int = 0
    carried: bool = False
    """Whether it stands in a flux, so that the next derivative stays outside, as the sides need to know."""

    @property
    def order(self) -> int:
        return len(self.inner) + len(self.outer)


@dataclass(frozen=True)
class Piece:
    """A known `weight` times the product of its `operands`, and times the eigenvalue if it is `spectral`."""

    weight: Product
    operands: tuple[Operand, ...] = ()
    spectral: bool = False


class Form(list[Piece]):
    """A scalar: the sum of its pieces."""

    @property
    def known(self) -> Product | None:
        """Its value, if it holds no field."""
        free = not any(piece.operands or piece.spectral for piece in self)
        return total(piece.weight for piece in self) if free else None


Value = Form | tuple["Value", ...]


def collected(pieces: Sequence[Piece]) -> Form:
    """The sum with like pieces joined, and without those that cancel."""
    alike: dict[Piece, list[Product]] = {}
    for piece in pieces:
        alike.setdefault(replace(piece, weight=piece.weight.shape), []).append(piece.weight)
    form = Form(
        replace(p, weight=weight) for p, weights in alike.items() if (weight := total(weights)).number
    )
    if len(form) > MOST_PIECES:
        raise LimitError(f"this has more than the limit of {MOST_PIECES} terms. Simplify it.")
    return form


def known(weight: Product) -> Form:
    return collected([Piece(weight)])


def conjugated(form: Form) -> Form:
    """The complex conjugate, in which each field and its conjugate change places."""

    def mirrored(operand: Operand) -> Operand:
        name = operand.field
        other = name.removesuffix(CONJUGATE) if name.endswith(CONJUGATE) else name + CONJUGATE
        return replace(operand, field=other, coefficient=operand.coefficient.conjugate())

    return Form(
        replace(p, weight=p.weight.conjugate(), operands=tuple(sorted(map(mirrored, p.operands), key=repr)))
        for p in form
    )


def shape_of(value: Value) -> tuple[int, ...]:
    return () if isinstance(value, Form) else (len(value), *shape_of(value[0]))


def described(value: Value) -> str:
    shape = " × ".join(map(str, shape_of(value)))
    return ("a scalar", f"a vector of {shape}", f"a {shape} matrix", "a tensor")[min(len(shape_of(value)), 3)]


def vector_hint(*values: Value) -> str:
    """The hint to declare a vector, if the scalars among the values hold a single field."""
    pieces = (piece for value in values if isinstance(value, Form) for piece in value)
    names = {operand.field for piece in pieces for operand in piece.operands}
    if len(names) != 1:
        return ""
    (name,) = names
    return f' If {name} is a vector, give fields.{name} = "vector".'


def mapped(value: Value, function: Callable[[Form], Value]) -> Value:
    return function(value) if isinstance(value, Form) else tuple(mapped(part, function) for part in value)


def scalars(value: Value) -> list[Form]:
    return [value] if isinstance(value, Form) else [form for part in value for form in scalars(part)]


def added(a: Value, b: Value) -> Value:
    if isinstance(a, Form) and isinstance(b, Form):
        return collected(a + b)
    if a == Form() or b == Form():  # zero has any rank
        return a or b
    if shape_of(a) != shape_of(b):
        raise InputError(f"the ranks do not match: {described(a)} meets {described(b)}.{vector_hint(a, b)}")
    return tuple(map(added, a, b))  # type: ignore[arg-type]


def multiplied(a: Value, b: Value) -> Value:
    if isinstance(a, Form) and isinstance(b, Form):
        first, second = (form if (value := form.known) is None else known(value) for form in (a, b))
        return collected([product_of(p, q) for p in first for q in second])
    if isinstance(a, Form) or isinstance(b, Form):
        scalar, tensor = (a, b) if isinstance(a, Form) else (b, a)
        return mapped(tensor, lambda part: multiplied(scalar, part))
    if len(shape_of(a)) == len(shape_of(b)) == 1:
        raise InputError("the product of two vectors is ambiguous. Write dot(a, b).")
    return dot(a, b)


def product_of(p: Piece, q: Piece) -> Piece:
    if p.spectral and q.spectral:
        raise InputError("the eigenvalue may only be a single factor of a term.")
    operands = p.operands + q.operands
    if len(operands) > 1:
        operands = tuple(sorted((replace(operand, carried=False) for operand in operands), key=repr))
    if len(operands) > HIGHEST_DEGREE:
        raise LimitError(f"this is past the limit of degree {HIGHEST_DEGREE} in the fields.")
    return Piece(p.weight * q.weight, operands, p.spectral or q.spectral)


def negated(value: Value) -> Value:
    return multiplied(known(Product(-1.0)), value)


def dot(a: Value, b: Value) -> Value:
    """The sum over the last index of a and the first of b."""
    if isinstance(a, Form) or isinstance(b, Form) or shape_of(a)[-1] != len(b):
        raise InputError(f"the ranks do not match: {described(a)} times {described(b)}.{vector_hint(a, b)}")
    if not isinstance(a[0], Form):
        return tuple(dot(row, b) for row in a)
    return reduce(added, map(multiplied, a, b))
