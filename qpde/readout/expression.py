"""The expression `of` of an observable, which the parser of typed equations turns into a sum of terms.

Besides the fields and the parameters it knows the outward normal `n` of a side, and the `stress` of a solid.
The algebra treats these two as fields, so that each term shows which of their components it holds.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

from qpde._errors import InputError
from qpde.compiler.construction import Construction
from qpde.discretize.definite import bare
from qpde.discretize.rules.rule import Rule
from qpde.discretize.solids.assembled import AssembledSolid
from qpde.discretize.solids.material import Hooke
from qpde.discretize.solids.on_grids import GridSolid
from qpde.discretize.solids.on_shapes import ShapedSolid
from qpde.equations.typed.algebra import Algebra
from qpde.equations.typed.coefficients import NotSmoothError, Product
from qpde.equations.typed.forms import Form, Operand, Piece, Value, scalars
from qpde.equations.typed.reading import Equation, components
from qpde.equations.typed.system import parameter_values
from qpde.problems.data import Data
from qpde.problems.expression import Coordinate, Expression
from qpde.problems.names import naming
from qpde.problems.parameters import Parameters
from qpde.problems.parser import Parser
from qpde.problems.terms import ONE
from qpde.tensors.samples import Samples

Solid = GridSolid | AssembledSolid


@dataclass(frozen=True)
class Term:
    """number·coefficient·∂^orders(field), times the `normals` along some axes and a solid's `modulus`.

    A term without a field is a known function.
    """

    field: str | None
    orders: tuple[int, ...]
    number: complex = 1.0
    coefficient: Data = ONE
    normals: tuple[int, ...] = ()
    modulus: Callable[[Rule], Samples] | None = None


def solid_of(built: Construction) -> Solid | None:
    operator = bare(built.system.operator)
    return operator if isinstance(operator, Solid) else None


class _Text(Equation):
    def formula(self) -> Expression:
        return Parser.formula(self)


class Reader:
    """The reader of expressions in some `fields` of a construction, which maps plain names to its own."""

    def __init__(self, built: Construction, fields: Mapping[str, str], key: str) -> None:
        self._built, self._fields, self._key = built, fields, key
        self._solid, self._dimension = solid_of(built), built.system.operator.nodes.dimension
        parameters, self._calculus = parameter_values(Parameters(built.system.options.parameters))
        axes = "xyz"[: self._dimension]
        self._normals = {f"n{axis}": r for r, axis in enumerate(axes)}
        self._stresses = {
            f"stress_{a}{b}": (r, s) for r, a in enumerate(axes) for s, b in enumerate(axes) if self._solid
        }
        names: dict[str, Value] = {name: _named(name) for name in (*self._normals, *self._stresses)}
        names["n"] = names["normal"] = tuple(names[name] for name in self._normals)
        if self._solid:
            names["stress"] = tuple(tuple(names[f"stress_{a}{b}"] for b in axes) for a in axes)
        for stem in {name[:-1] for name in fields}:
            parts = [part for part in components(stem, 3) if part in fields]
            if stem and parts[: len(axes)] == components(stem, len(axes)):
                names[stem.rstrip("_")] = tuple(map(_named, parts))
        self._names = names | parameters | {name: _named(name) for name in fields}

    def read(self, text: str) -> list[list[Term]]:
        """The terms of each component of an expression."""
        radial = getattr(self._built.system.operator.nodes, "radial", 0)
        if isinstance(self._solid, ShapedSolid):
            radial = self._solid.cells.radial
        parsed = _Text(text, self._key, self._names)
        value = Algebra(self._names, self._calculus, self._dimension, radial).value(parsed, parsed.difference)
        with naming(self._key):
            return [[term for piece in form for term in self._terms(piece)] for form in scalars(value)]

    def _terms(self, piece: Piece) -> Iterator[Term]:
        is_normal = [o.field in self._normals and o.field not in self._fields for o in piece.operands]
        normals = [o for o, chosen in zip(piece.operands, is_normal, strict=True) if chosen]
        others = [o for o, chosen in zip(piece.operands, is_normal, strict=True) if not chosen]
        if len(others) > 1 or piece.spectral:
            raise InputError(
                'it is not linear in the fields. For a square give kind = "squared", and for a product '
                'kind = "expectation" with the other factor as `field`.'
            )
        if any(o.field not in self._names for o in piece.operands):
            raise InputError(
                "the conjugate of a field is not linear in it. Observe the field, and take the part that you "
                "need of the result."
            )
        if any(o.order or o.rate for o in piece.operands if o.field not in self._fields):
            raise InputError(
                "a derivative of the normal or of the stress is not read. Write it in the fields."
            )
        plain = Term(None, (0,) * self._dimension, normals=tuple(self._normals[o.field] for o in normals))
        if not others:
            yield self._weighted(plain, piece.weight)
        elif others[0].field in self._fields:
            for factor, axes in self._by_product_rule(others[0]):
                orders = tuple(axes.count(r) for r in range(self._dimension))
                term = replace(plain, field=self._field(others[0]), orders=orders)
                yield self._weighted(term, piece.weight * factor)
        else:
            yield from self._stress(
                plain, piece.weight * others[0].coefficient, *self._stresses[others[0].field]
            )

    def _weighted(self, term: Term, weight: Product) -> Term:
        return replace(term, number=weight.number, coefficient=self._calculus.data(weight.shape, self._key))

    def _field(self, operand: Operand) -> str:
        name = f"{operand.field}_{'t' * operand.rate}" if operand.rate else operand.field
        if name not in self._fields:
            raise InputError(
                f"the state holds no {name}. Write it by the equation as derivatives in space, or for a wave "
                'give options.output = "energy".'
            )
        return self._fields[name]

    def _by_product_rule(self, operand: Operand) -> list[tuple[Product, tuple[int, ...]]]:
        """∂^outer(a·∂^inner u) as coefficients, each with the axes of its derivative of u."""
        pairs = [(operand.coefficient, operand.inner)]
        for r in operand.outer:
            try:
                slopes = [(self._calculus.derivative(a, Coordinate(r)), axes) for a, axes in pairs]
            except NotSmoothError:
                raise InputError(
                    "it takes the derivative of a coefficient that may jump or has no formula. Integrate by "
                    "parts, so that the coefficient stands outside, as in k*u_x."
                ) from None
            pairs = [(a, (*axes, r)) for a, axes in pairs] + [pair for pair in slopes if pair[0].number]
        return pairs

    def _stress(self, plain: Term, weight: Product, r: int, s: int) -> Iterator[Term]:
        """Hooke's law. In a body of revolution the hoop strain u_x/x adds to the normal stresses."""
        solid, unknowns = self._solid, self._built.system.unknowns
        assert solid is not None
        if missing := [u.name for u in unknowns if u.name not in self._fields]:
            raise InputError(f"the stress needs the displacement {missing[0]}, which this output lacks.")
        for place, (k, t, _) in enumerate(solid.hooke.terms(r, s)):
            orders = tuple(int(axis == t) for axis in range(self._dimension))
            modulus = partial(_modulus, solid, r, s, place)
            term = replace(plain, field=self._fields[unknowns[k].name], orders=orders, modulus=modulus)
            yield self._weighted(term, weight)
        if r == s and isinstance(solid, ShapedSolid) and solid.cells.radial:
            lame = partial(_hoop_modulus, solid)
            term = replace(plain, field=self._fields[unknowns[0].name], modulus=lame)
            yield self._weighted(term, weight / Product.of(Coordinate(0)))


def _named(name: str) -> Form:
    return Form([Piece(Product(), (Operand(name),))])


def _hoop_modulus(solid: ShapedSolid, rule: Rule) -> Samples:
    """Lamé's λ for each hoop strain, of which a sphere has two."""
    shear, bulk, _ = solid.material.moduli(partial(rule.coefficient, time=0.0))
    lame = bulk - shear * (2 / solid.components)
    return lame.on(rule.weights.box) * (solid.material.divisor * solid.cells.radial)


def _modulus(solid: Solid, r: int, s: int, place: int, rule: Rule) -> Samples:
    """One modulus of σ_rs at a rule's points. On a grid's box those are the cells, which may be laminates."""
    hooke = solid.hooke
    if not isinstance(solid, GridSolid):
        hooke = Hooke.of(solid.material.moduli(partial(rule.coefficient, time=0.0)), solid.components)
    return hooke.terms(r, s)[place][2].on(rule.weights.box) * solid.material.divisor
