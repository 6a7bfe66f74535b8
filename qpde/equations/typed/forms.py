"""The algebra of typed equations: every expression is a sum of pieces, or a vector or matrix of such sums.

Derivatives stay where they were written. So ∂(a·∂u) keeps its coefficient between the two derivatives, and
the product rule is used only where no other form is left.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from qpde._errors import InputError, LimitError
from qpde.equations.typed.coefficients import UNIT, Calculus, Product, Variable, total
from qpde.equations.typed.reading import EIGENVALUE, OPERATORS, Equation, split_suffix
from qpde.problems.expression import Call, Coordinate, Expression, Number, Time, call

MOST_PIECES = 400
"""The terms of one equation, once its brackets are multiplied out."""
HIGHEST_ORDER = 4
_HIGHEST_DEGREE = 8
_FLUXES = ("div", "dx", "dy", "dz")
"""The operators whose argument is a flux, unless it is a bare name."""
_PARTS = {"conj": (0.0, 1.0), "real": (0.5, 0.5), "imag": (-0.5j, 0.5j)}
"""The weights of f and of its conjugate in each of these functions of f."""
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


def _shape(value: Value) -> tuple[int, ...]:
    return () if isinstance(value, Form) else (len(value), *_shape(value[0]))


def _named(value: Value) -> str:
    shape = " × ".join(map(str, _shape(value)))
    return ("a scalar", f"a vector of {shape}", f"a {shape} matrix", "a tensor")[min(len(_shape(value)), 3)]


def _as_vector(*values: Value) -> str:
    """The hint to declare a vector, if the scalars among the values hold a single field."""
    pieces = (piece for value in values if isinstance(value, Form) for piece in value)
    names = {operand.field for piece in pieces for operand in piece.operands}
    if len(names) != 1:
        return ""
    (name,) = names
    return f' If {name} is a vector, give fields.{name} = "vector".'


def _each(value: Value, function: Callable[[Form], Value]) -> Value:
    return function(value) if isinstance(value, Form) else tuple(_each(part, function) for part in value)


def scalars(value: Value) -> list[Form]:
    return [value] if isinstance(value, Form) else [form for part in value for form in scalars(part)]


def _add(a: Value, b: Value) -> Value:
    if isinstance(a, Form) and isinstance(b, Form):
        return collected(a + b)
    if a == Form() or b == Form():  # zero has any rank
        return a or b
    if _shape(a) != _shape(b):
        raise InputError(f"the ranks do not match: {_named(a)} meets {_named(b)}.{_as_vector(a, b)}")
    return tuple(map(_add, a, b))  # type: ignore[arg-type]


def _times(a: Value, b: Value) -> Value:
    if isinstance(a, Form) and isinstance(b, Form):
        first, second = (form if (value := form.known) is None else known(value) for form in (a, b))
        return collected([_product(p, q) for p in first for q in second])
    if isinstance(a, Form) or isinstance(b, Form):
        scalar, tensor = (a, b) if isinstance(a, Form) else (b, a)
        return _each(tensor, lambda part: _times(scalar, part))
    if len(_shape(a)) == len(_shape(b)) == 1:
        raise InputError("the product of two vectors is ambiguous. Write dot(a, b).")
    return _dot(a, b)


def _product(p: Piece, q: Piece) -> Piece:
    if p.spectral and q.spectral:
        raise InputError("the eigenvalue may only be a single factor of a term.")
    operands = p.operands + q.operands
    if len(operands) > 1:
        operands = tuple(sorted((replace(operand, carried=False) for operand in operands), key=repr))
    if len(operands) > _HIGHEST_DEGREE:
        raise LimitError(f"this is past the limit of degree {_HIGHEST_DEGREE} in the fields.")
    return Piece(p.weight * q.weight, operands, p.spectral or q.spectral)


def _as_flux(form: Form) -> Form:
    def carried(piece: Piece) -> Piece:
        if len(piece.operands) != 1 or (operand := piece.operands[0]).order > 1 or operand.outer:
            return piece
        return replace(piece, operands=(replace(operand, carried=True),))

    return Form(map(carried, form))


def _outside_flux(form: Form) -> Form:
    return Form(replace(p, operands=tuple(replace(o, carried=False) for o in p.operands)) for p in form)


def _negated(value: Value) -> Value:
    return _times(known(Product(-1.0)), value)


def _dot(a: Value, b: Value) -> Value:
    """The sum over the last index of a and the first of b."""
    if isinstance(a, Form) or isinstance(b, Form) or _shape(a)[-1] != len(b):
        raise InputError(f"the ranks do not match: {_named(a)} times {_named(b)}.{_as_vector(a, b)}")
    if not isinstance(a[0], Form):
        return tuple(_dot(row, b) for row in a)
    return reduce(_add, map(_times, a, b))


class Algebra:
    """The values of trees, for declared `names` on so many axes.

    The volume element is x to the power `radial`, which is 1 in a cylinder and 2 in a sphere.
    """

    def __init__(self, names: Mapping[str, Value], calculus: Calculus, dimension: int, radial: int) -> None:
        self.names, self.calculus, self.dimension, self.radial = names, calculus, dimension, radial

    def value(self, equation: Equation, node: Expression) -> Value:
        with equation.at(node):
            if not isinstance(node, Call):
                if isinstance(node, Coordinate):
                    self._require_axis(node)
                return known(Product.of(node))
            if not node.arguments:
                return self._named(node.name)
            match node:
                case Call("^", (Call("abs", (inside,)), exponent)):
                    return self._modulus_power(self.value(equation, inside), self.value(equation, exponent))
            parts = [self.value(equation, part) for part in node.arguments]
            if node.name in _FLUXES and isinstance(inside := node.arguments[0], Call) and inside.arguments:
                parts = [_each(parts[0], _as_flux)]
            return (self._operator if node.name in OPERATORS else self._operation)(node.name, parts)

    def _modulus_power(self, base: Value, power: Value) -> Value:
        """abs(f)^p, which is (f·conj(f))^(p/2) if f holds a field."""
        if not isinstance(base, Form) or base.known is not None:
            return self._operation("^", [self._operation("abs", [base]), power])
        return self._operation("^", [_times(base, conjugated(base)), _times(known(Product(0.5)), power)])

    def _named(self, name: str) -> Value:
        if name in self.names:
            return self.names[name]
        if name == EIGENVALUE:
            return Form([Piece(Product(), spectral=True)])
        base, variables = split_suffix(name)
        return reduce(
            lambda value, letter: self._operator(f"d{letter}", [value]), variables, self.names[base]
        )

    def _operation(self, name: str, parts: list[Value]) -> Value:
        first, last = parts[0], parts[-1]
        values = [part.known if isinstance(part, Form) else None for part in parts]
        if name in ("+", "*"):
            return reduce(_add if name == "+" else _times, parts)
        if name in ("neg", "="):
            return _negated(first) if name == "neg" else _add(first, _negated(last))
        if name == "/" and values[1] is not None:
            return _times(first, known(values[1] ** -1))
        if all(value is not None for value in values):
            return known(Product.of(call(name, *(value.tree for value in values if value is not None))))
        if not all(isinstance(part, Form) for part in parts):
            raise InputError(f"{name} takes scalars, but got {' and '.join(map(_named, parts))}.")
        if name in _PARTS and isinstance(first, Form):
            own, mirrored = (known(Product(weight)) for weight in _PARTS[name])
            return _add(_times(own, first), _times(mirrored, conjugated(first)))
        if (
            name == "^"
            and values[1] is not None
            and values[1].tree in [Number(n + 1) for n in range(_HIGHEST_DEGREE)]
        ):
            return reduce(_times, [first] * int(values[1].number.real))
        raise InputError(
            "this term is nonlinear and no polynomial in the fields. Put a polynomial in its place, such as "
            "the first terms of its Taylor series. Of abs(u), only the even powers are polynomials."
        )

    def _operator(self, name: str, parts: list[Value]) -> Value:
        value, rank = parts[0], len(_shape(parts[0]))
        if name == "dot":
            return _dot(*parts)
        if name in ("dt", "dx", "dy", "dz"):
            return self._partial(value, Time() if name == "dt" else Coordinate("xyz".index(name[1])))
        if name in ("transpose", "trace"):
            if rank != 2 or len(set(_shape(value))) > 1:
                raise InputError(f"{name} takes a square matrix, but got {_named(value)}.")
            columns = tuple(zip(*value, strict=True))
            return columns if name == "transpose" else reduce(_add, (c[r] for r, c in enumerate(columns)))
        if self.radial and (name == "curl" or rank > (name == "div")):
            raise InputError(
                f"{name} of {_named(value)} is only known in Cartesian coordinates. Write out its components."
            )
        if name == "curl":
            return self._curl(value)
        if name == "div":
            return self._divergence(value)
        gradient = tuple(self._partial(value, Coordinate(r)) for r in range(self.dimension))
        return gradient if name == "grad" else self._divergence(gradient)

    def laplacian(self, form: Form) -> Form:
        (result,) = scalars(self._operator("laplace", [form]))
        return result

    def _divergence(self, value: Value) -> Value:
        """Σ_r ∂_r value[r]. Since grad(v)[r] is ∂_r v, this makes div(grad(v)) the Laplacian of a vector."""
        if isinstance(value, Form) and self.dimension == 1:
            value = (value,)
        if isinstance(value, Form) or len(value) != self.dimension:
            raise InputError(
                f"the ranks do not match: div takes a vector of {self.dimension}, but got {_named(value)}."
                + _as_vector(value)
            )
        parts = [self._partial(part, Coordinate(r)) for r, part in enumerate(value)]
        radial = _times(known(self.curvature), _each(value[0], _outside_flux)) if self.radial else Form()
        return reduce(_add, parts, radial)

    @property
    def curvature(self) -> Product:
        """What the divergence has more than ∂_x, as a factor of the radial component."""
        return Product(float(self.radial), ((Coordinate(0), -1),))

    def _curl(self, value: Value) -> Value:
        """In a plane, a scalar stands for a vector across it, and so does the curl of a vector in it."""
        shape = _shape(value)
        if shape != (3,) and (self.dimension != 2 or shape not in ((), (2,))):
            raise InputError(
                f"curl takes a vector in 3D, or a scalar or a vector in 2D, but got {_named(value)}."
            )
        v = [Form(), Form(), value] if isinstance(value, Form) else [*value, Form()]

        def part(r: int, s: int) -> Value:
            return self._partial(v[s % 3], Coordinate(r % 3)) if r % 3 < self.dimension else Form()

        whole = tuple(_add(part(r + 1, r + 2), _negated(part(r + 2, r + 1))) for r in range(3))
        return whole if shape == (3,) else whole[2] if shape else whole[:2]

    def _require_axis(self, variable: Variable) -> None:
        if isinstance(variable, Coordinate) and variable.axis >= self.dimension:
            raise InputError(
                f"the domain is {self.dimension}D and has no such axis. Remove it, or add an axis."
            )

    def _partial(self, value: Value, variable: Variable) -> Value:
        self._require_axis(variable)
        return _each(value, lambda form: collected([q for p in form for q in self.derivative(p, variable)]))

    def derivative(self, piece: Piece, variable: Variable) -> list[Piece]:
        weight, operands = piece.weight, tuple(map(_flattened, piece.operands))
        in_space = any(self.calculus.varies(weight, Coordinate(r)) for r in range(self.dimension))
        if isinstance(variable, Coordinate) and in_space and len(operands) == 1 and not operands[0].outer:
            inside = _differentiated(replace(operands[0], coefficient=weight.shape, carried=False), variable)
            return [replace(piece, weight=Product(weight.number), operands=(inside,))]
        pieces = [replace(piece, weight=self.calculus.derivative(weight, variable))]
        for k, operand in enumerate(operands):
            others = replace(piece, operands=operands[:k] + operands[k + 1 :])
            pieces.append(_product(others, Piece(Product(), (_differentiated(operand, variable),))))
        return pieces


def _flattened(operand: Operand) -> Operand:
    """The operand with all its derivatives inside, if no coefficient stands between them."""
    if operand.coefficient.powers:
        return operand
    return replace(operand, inner=tuple(sorted(operand.inner + operand.outer)), outer=())


def _differentiated(operand: Operand, variable: Variable) -> Operand:
    if isinstance(variable, Time):
        operand = replace(operand, rate=operand.rate + 1)
    elif operand.coefficient.powers or (operand.carried and operand.inner not in ((), (variable.axis,))):
        operand = replace(operand, outer=tuple(sorted((*operand.outer, variable.axis))))
    else:
        operand = replace(operand, inner=tuple(sorted((*operand.inner, variable.axis))))
    operand = replace(operand, carried=operand.carried and operand.order == 1 and not operand.rate)
    if operand.rate == 2 and operand.order:
        raise InputError("a second derivative in time cannot have derivatives in space.")
    if operand.rate > 2 or operand.order > HIGHEST_ORDER:
        raise LimitError(f"derivatives go up to order 2 in time and {HIGHEST_ORDER} in space.")
    return operand
