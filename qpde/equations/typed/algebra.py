"""The value of a typed expression: its operations, its derivatives and the operators of vector calculus.

Derivatives stay where they were written. So ∂(a·∂u) keeps its coefficient between the two derivatives, and
the product rule is used only where no other form is left.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

from qpde._errors import InputError, LimitError
from qpde.equations.typed.coefficients import Calculus, Product, Variable
from qpde.equations.typed.forms import (
    HIGHEST_DEGREE,
    HIGHEST_ORDER,
    Form,
    Operand,
    Piece,
    Value,
    added,
    collected,
    conjugated,
    described,
    dot,
    known,
    mapped,
    multiplied,
    negated,
    product_of,
    scalars,
    shape_of,
    vector_hint,
)
from qpde.equations.typed.reading import EIGENVALUE, OPERATORS, Equation, split_suffix
from qpde.problems.expression import Call, Coordinate, Expression, Number, Time, call

_FLUXES = ("div", "dx", "dy", "dz")
"""The operators whose argument is a flux, unless it is a bare name."""
_PARTS = {"conj": (0.0, 1.0), "real": (0.5, 0.5), "imag": (-0.5j, 0.5j)}
"""The weights of f and of its conjugate in each of these functions of f."""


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
                return self._declared(node.name)
            match node:
                case Call("^", (Call("abs", (inside,)), exponent)):
                    return self._modulus_power(self.value(equation, inside), self.value(equation, exponent))
            parts = [self.value(equation, part) for part in node.arguments]
            if node.name in _FLUXES and isinstance(inside := node.arguments[0], Call) and inside.arguments:
                parts = [mapped(parts[0], _as_flux)]
            return (self._operator if node.name in OPERATORS else self._operation)(node.name, parts)

    def _modulus_power(self, base: Value, power: Value) -> Value:
        """abs(f)^p, which is (f·conj(f))^(p/2) if f holds a field."""
        if not isinstance(base, Form) or base.known is not None:
            return self._operation("^", [self._operation("abs", [base]), power])
        return self._operation(
            "^", [multiplied(base, conjugated(base)), multiplied(known(Product(0.5)), power)]
        )

    def _declared(self, name: str) -> Value:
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
            return reduce(added if name == "+" else multiplied, parts)
        if name in ("neg", "="):
            return negated(first) if name == "neg" else added(first, negated(last))
        if name == "/" and values[1] is not None:
            return multiplied(first, known(values[1] ** -1))
        if all(value is not None for value in values):
            return known(Product.of(call(name, *(value.tree for value in values if value is not None))))
        if not all(isinstance(part, Form) for part in parts):
            raise InputError(f"{name} takes scalars, but got {' and '.join(map(described, parts))}.")
        if name in _PARTS and isinstance(first, Form):
            own, mirrored = (known(Product(weight)) for weight in _PARTS[name])
            return added(multiplied(own, first), multiplied(mirrored, conjugated(first)))
        if (
            name == "^"
            and values[1] is not None
            and values[1].tree in [Number(n + 1) for n in range(HIGHEST_DEGREE)]
        ):
            return reduce(multiplied, [first] * int(values[1].number.real))
        raise InputError(
            "this term is nonlinear and no polynomial in the fields. Put a polynomial in its place, such as "
            "the first terms of its Taylor series. Of abs(u), only the even powers are polynomials."
        )

    def _operator(self, name: str, parts: list[Value]) -> Value:
        value, rank = parts[0], len(shape_of(parts[0]))
        if name == "dot":
            return dot(*parts)
        if name in ("dt", "dx", "dy", "dz"):
            return self._partial(value, Time() if name == "dt" else Coordinate("xyz".index(name[1])))
        if name in ("transpose", "trace"):
            if rank != 2 or len(set(shape_of(value))) > 1:
                raise InputError(f"{name} takes a square matrix, but got {described(value)}.")
            columns = tuple(zip(*value, strict=True))
            return columns if name == "transpose" else reduce(added, (c[r] for r, c in enumerate(columns)))
        if self.radial and (name == "curl" or rank > (name == "div")):
            raise InputError(
                f"{name} of {described(value)} is only known in Cartesian coordinates. Write out its "
                "components."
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
                f"the ranks do not match: div takes a vector of {self.dimension}, but got {described(value)}."
                + vector_hint(value)
            )
        parts = [self._partial(part, Coordinate(r)) for r, part in enumerate(value)]
        radial = multiplied(known(self.curvature), mapped(value[0], _outside_flux)) if self.radial else Form()
        return reduce(added, parts, radial)

    @property
    def curvature(self) -> Product:
        """What the divergence has more than ∂_x, as a factor of the radial component."""
        return Product(float(self.radial), ((Coordinate(0), -1),))

    def _curl(self, value: Value) -> Value:
        """In a plane, a scalar stands for a vector across it, and so does the curl of a vector in it."""
        shape = shape_of(value)
        if shape != (3,) and (self.dimension != 2 or shape not in ((), (2,))):
            raise InputError(
                f"curl takes a vector in 3D, or a scalar or a vector in 2D, but got {described(value)}."
            )
        v = [Form(), Form(), value] if isinstance(value, Form) else [*value, Form()]

        def part(r: int, s: int) -> Value:
            return self._partial(v[s % 3], Coordinate(r % 3)) if r % 3 < self.dimension else Form()

        whole = tuple(added(part(r + 1, r + 2), negated(part(r + 2, r + 1))) for r in range(3))
        return whole if shape == (3,) else whole[2] if shape else whole[:2]

    def _require_axis(self, variable: Variable) -> None:
        if isinstance(variable, Coordinate) and variable.axis >= self.dimension:
            raise InputError(
                f"the domain is {self.dimension}D and has no such axis. Remove it, or add an axis."
            )

    def _partial(self, value: Value, variable: Variable) -> Value:
        self._require_axis(variable)
        return mapped(value, lambda form: collected([q for p in form for q in self.derivative(p, variable)]))

    def derivative(self, piece: Piece, variable: Variable) -> list[Piece]:
        weight, operands = piece.weight, tuple(map(_flattened, piece.operands))
        in_space = any(self.calculus.varies(weight, Coordinate(r)) for r in range(self.dimension))
        if isinstance(variable, Coordinate) and in_space and len(operands) == 1 and not operands[0].outer:
            inside = _differentiated(replace(operands[0], coefficient=weight.shape, carried=False), variable)
            return [replace(piece, weight=Product(weight.number), operands=(inside,))]
        pieces = [replace(piece, weight=self.calculus.derivative(weight, variable))]
        for k, operand in enumerate(operands):
            others = replace(piece, operands=operands[:k] + operands[k + 1 :])
            pieces.append(product_of(others, Piece(Product(), (_differentiated(operand, variable),))))
        return pieces


def _as_flux(form: Form) -> Form:
    def carried(piece: Piece) -> Piece:
        if len(piece.operands) != 1 or (operand := piece.operands[0]).order > 1 or operand.outer:
            return piece
        return replace(piece, operands=(replace(operand, carried=True),))

    return Form(map(carried, form))


def _outside_flux(form: Form) -> Form:
    return Form(replace(p, operands=tuple(replace(o, carried=False) for o in p.operands)) for p in form)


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
