"""Known functions in a typed equation: their products, their derivatives, and the `Data` that they become.

A parameter that is an array, a callable or a table by material stands in a tree as a call without arguments.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from qpde._errors import InputError
from qpde.problems.arithmetic import combined, operand
from qpde.problems.data import Data
from qpde.problems.expression import (
    Call,
    Coordinate,
    Expression,
    Number,
    Time,
    call,
    joined,
    substituted,
    subtrees,
    written,
)
from qpde.problems.parser import Parser

Variable = Coordinate | Time
Given = Mapping[str, Data]
"""The parameters that have no formula."""


@dataclass(frozen=True)
class Product:
    """A `number` times integer powers of trees, in a standard order, so that equal factors cancel."""

    number: complex = 1.0
    powers: tuple[tuple[Expression, int], ...] = ()

    @classmethod
    def of(cls, tree: Expression) -> "Product":
        match tree:
            case Number(value):
                return cls(value)
            case Call("neg", (part,)):
                return -cls.of(part)
            case Call("*", parts):
                return math.prod(map(cls.of, parts), start=cls())
            case Call("/", (above, below)):
                return cls.of(above) / cls.of(below)
            case Call("^", (base, Number(float(power)))) if power in range(-8, 9):
                return cls.of(base) ** int(power)
        return cls(1.0, ((tree, 1),))

    def __mul__(self, other: "Product") -> "Product":
        powers = Counter(dict(self.powers))
        powers.update(dict(other.powers))
        kept = sorted(((tree, n) for tree, n in powers.items() if n), key=lambda pair: written(pair[0]))
        return Product(self.number * other.number, tuple(kept))

    def __pow__(self, power: int) -> "Product":
        if not self.number and power < 0:
            raise InputError("this divides by zero.")
        number = call("^", Number(self.number), Number(float(power)))
        assert isinstance(number, Number)
        return Product(number.value, tuple((tree, n * power) for tree, n in self.powers if power))

    def __truediv__(self, other: "Product") -> "Product":
        return replace(self * other**-1, number=self.number / other.number)

    def __neg__(self) -> "Product":
        return replace(self, number=-self.number)

    def conjugate(self) -> "Product":
        """The complex conjugate. A tree that is surely real stays, so that its derivatives are known."""
        trees = (
            Product(1.0, ((tree if _is_real(tree) else _conjugate(tree), n),)) for tree, n in self.powers
        )
        return math.prod(trees, start=Product(self.number.conjugate()))

    @property
    def shape(self) -> "Product":
        """The product without its number."""
        return Product(1.0, self.powers)

    @property
    def tree(self) -> Expression:
        above, below = (
            [
                tree if n == sign else call("^", tree, Number(float(sign * n)))
                for tree, n in self.powers
                if sign * n > 0
            ]
            for sign in (1, -1)
        )
        number = self.number if self.number.imag else self.number.real + 0.0
        if not number:
            return Number(0.0)
        top = joined("*", ([Number(number)] if number != 1 or not above else []) + above)
        return call("/", top, joined("*", below)) if below else top


UNIT = Product()


def _is_real(tree: Expression) -> bool:
    """Whether the tree holds no complex number, and no parameter without a formula."""
    return not any(
        (isinstance(node, Number) and node.value.imag) or (isinstance(node, Call) and not node.arguments)
        for node in subtrees(tree)
    )


def _conjugate(tree: Expression) -> Expression:
    return tree.arguments[0] if isinstance(tree, Call) and tree.name == "conj" else call("conj", tree)


def total(products: Iterable[Product]) -> Product:
    """The sum. Like terms are collected, and those that cancel to rounding are dropped."""
    numbers: dict[Product, list[complex]] = {}
    for product in products:
        numbers.setdefault(product.shape, []).append(product.number)
    kept = [
        replace(shape, number=sum(found))
        for shape, found in numbers.items()
        if not abs(sum(found)) <= 1e-15 * sum(map(abs, found)) < math.inf
    ]
    if len(kept) < 2:
        return kept[0] if kept else Product(0.0)
    sign = Product(math.copysign(1.0, kept[0].number.real))
    return sign * Product.of(call("+", *((sign * product).tree for product in kept)))


def _rules(**formulas: str) -> dict[str, Expression]:
    return {name: Parser(text, {}).tree() for name, text in formulas.items()}


_SLOPES = _rules(
    sin="cos(x)",
    cos="-sin(x)",
    tan="1/cos(x)^2",
    exp="exp(x)",
    expm1="exp(x)",
    sinh="cosh(x)",
    cosh="sinh(x)",
    tanh="1 - tanh(x)^2",
    sqrt="0.5/sqrt(x)",
    log="1/x",
    log2="1/(x*log(2))",
    log10="1/(x*log(10))",
    log1p="1/(1 + x)",
    asin="1/sqrt(1 - x^2)",
    acos="-1/sqrt(1 - x^2)",
    atan="1/(1 + x^2)",
    asinh="1/sqrt(1 + x^2)",
    acosh="1/sqrt(x^2 - 1)",
    atanh="1/(1 - x^2)",
    erf="2/sqrt(pi)*exp(-x^2)",
    erfc="-2/sqrt(pi)*exp(-x^2)",
    cbrt="1/(3*cbrt(x)^2)",
)
_ADDITION = _rules(
    exp="exp(x)*exp(t)", sin="sin(x)*cos(t) + cos(x)*sin(t)", cos="cos(x)*cos(t) - sin(x)*sin(t)"
)
"""Each function of x + t."""


class NotSmoothError(InputError):
    """A derivative of a known function is needed, and no formula gives it."""


class Calculus:
    """What can be done with known functions, among which are the `given` parameters."""

    def __init__(self, given: Given, parameters: Iterable[Data] = ()) -> None:
        self.given = given
        self._keys = {Product.of(data.formula.tree): data.key for data in parameters if data.formula}

    def varies(self, product: Product, variable: Variable) -> bool:
        return any(self._varies(tree, variable) for tree, _ in product.powers)

    def _varies(self, tree: Expression, variable: Variable) -> bool:
        given = self._given_in(tree).values()
        return variable in subtrees(tree) or any(variable != Time() or data.time_dependent for data in given)

    def _given_in(self, tree: Expression) -> dict[str, Data]:
        return {n.name: self.given[n.name] for n in subtrees(tree) if isinstance(n, Call) and not n.arguments}

    def derivative(self, product: Product, variable: Variable) -> Product:
        return total(
            product * Product(n, ((tree, -1),)) * self._derivative(tree, variable)
            for tree, n in product.powers
            if self._varies(tree, variable)
        )

    def _derivative(self, tree: Expression, variable: Variable) -> Product:
        def of(part: Expression) -> Product:
            return self.derivative(Product.of(part), variable)

        match tree:
            case Call("+", parts):
                return total(map(of, parts))
            case Call("^", (base, Number(power))):
                return Product(power) * Product.of(call("^", base, Number(power - 1))) * of(base)
            case Call("^", (base, power)):
                return Product.of(tree) * of(call("*", power, call("log", base)))
            case Call("conj", (inner,)):
                return of(inner).conjugate()
            case Call(name, (inner,)) if name in _SLOPES:
                return Product.of(substituted(_SLOPES[name], {Coordinate(0): inner})) * of(inner)
            case Call():
                raise NotSmoothError(
                    f"this takes a derivative of {written(tree, digits=6)}, which may jump or has no "
                    "formula. Keep such a coefficient inside the derivative, as in div(k*grad(u)) or dx(b*u)."
                )
        return Product()

    def separated(self, product: Product) -> list[tuple[Product, Product]]:
        """The product as a sum of functions of time, each times a function of space."""
        pairs = [(Product(), Product(product.number))]
        for tree, n in product.powers:
            parts = self._separated(tree, n)
            pairs = [(f * g, a * b) for f, a in pairs for g, b in parts]
        return pairs

    def _separated(self, tree: Expression, n: int) -> list[tuple[Product, Product]]:
        factor = Product(1.0, ((tree, n),))
        if not self._varies(tree, Time()):
            return [(Product(), factor)]
        if not (self._given_in(tree) or any(isinstance(node, Coordinate) for node in subtrees(tree))):
            return [(factor, Product())]
        match tree:
            case Call("+", parts) if n == 1:
                return [pair for part in parts for pair in self.separated(Product.of(part))]
            case Call("+", parts) if n > 1:
                rest = Product(1.0, ((tree, n - 1),))
                return [pair for part in parts for pair in self.separated(Product.of(part) * rest)]
            case Call("conj", (inner,)):
                return [(f.conjugate(), g.conjugate()) for f, g in self.separated(Product.of(inner) ** n)]
            case Call("exp" | "sin" | "cos" as name, (Call("+", parts),)):
                times = [part for part in parts if self._varies(part, Time())]
                if places := [part for part in parts if part not in times]:
                    sum_ = substituted(
                        _ADDITION[name], {Time(): joined("+", times), Coordinate(0): joined("+", places)}
                    )
                    return self.separated(Product.of(sum_) ** n)
        raise InputError(
            f"the coefficient {written(factor.tree, digits=6)} does not separate in space and time. Write it "
            "as a sum of products f(t)*g(x)."
        )

    def data(self, product: Product, key: str) -> Data:
        """The product as data. Messages give it this key, unless it is one of the parameters."""
        return combined(product.tree, self._given_in(product.tree), self._keys.get(product, key))

    def times(self, product: Product, data: Data) -> Data:
        if product == Product() or data.constant == 0:
            return data
        whole = (product * Product.of(data.tree or operand("data"))).tree
        return combined(whole, self._given_in(product.tree) | {"data": data}, data.key)
