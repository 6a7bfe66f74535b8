"""A list of typed equations as a system: its fields, the equation that belongs to each, and their terms."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qpde._errors import InputError, LimitError
from qpde.equations.typed.algebra import Algebra
from qpde.equations.typed.coefficients import Calculus, Product
from qpde.equations.typed.forms import CONJUGATE, Form, Operand, Piece, Value, conjugated, known, scalars
from qpde.equations.typed.reading import EIGENVALUE, OPERATORS, Equation, components, field_names
from qpde.equations.typed.recognition import Recognition, Row
from qpde.equations.typed.symbol import SamplePoints, require_well_posed
from qpde.equations.typed.viscous import with_rates
from qpde.problems import parameters as declared
from qpde.problems.data import Data
from qpde.problems.expression import Call
from qpde.problems.terms import Advection, Derivative, Domain, Rate, Term

MOST_FIELDS = 16


class Typed(NamedTuple):
    """The scalar `fields` in order, each with its row, and the components of each of the `vectors`.

    `rates` names the field that holds the time derivative of another, where a damping or a nonlinear
    term needs one. `mirrored` names for each field that is a complex conjugate the one whose it is.
    """

    fields: list[str]
    vectors: dict[str, list[str]]
    rows: list[Row]
    calculus: Calculus
    rates: dict[str, str]
    mirrored: dict[str, str]

    @property
    def terms(self) -> list[Term]:
        """All terms. Only a hyperbolic system has an upwind side for the advection between its fields."""
        terms = [term for row in self.rows for term in row.terms]
        if all(_is_constant_flux(term) for term in terms):
            return terms
        return [part for term in terms for part in _centred(term)]


def _is_constant_flux(term: Term) -> bool:
    if isinstance(term, Rate):
        return term.order == 1 and term.coefficient.constant == 1
    return (
        isinstance(term, Advection) and not term.factor and all(c.constant is not None for c in term.velocity)
    )


def _centred(term: Term) -> list[Term]:
    if not isinstance(term, Advection) or term.row == term.column:
        return [term]
    steps = [tuple(map(int, row)) for row in np.eye(len(term.velocity))]
    parts = [
        Derivative(c, (), step) if term.conservative else Derivative(c, step)
        for c, step in zip(term.velocity, steps, strict=True)
        if c.constant != 0
    ]
    return [replace(part, row=term.row, column=term.column, factor=term.factor) for part in parts]


def read(
    texts: Sequence[str],
    ranks: Mapping[str, str],
    parameters: declared.Parameters,
    domain: Domain,
    last: float,
) -> Typed:
    """The system that the `texts` state. `ranks` declares some fields a "scalar" or a "vector"."""
    dimension = domain.dimension
    names, calculus = parameter_values(parameters)
    vectors = {name: components(name, dimension) for name, rank in ranks.items() if rank == "vector"}
    fields = [part for name in ranks for part in vectors.get(name, [name])]
    fields += field_names(texts, [*names, *vectors, *fields], len(texts) - len(ranks))
    _check_names([*vectors, *fields], parameters)
    names |= {name: Form([Piece(Product(), (Operand(name),))]) for name in fields}
    names |= {name: tuple(names[part] for part in parts) for name, parts in vectors.items()}
    algebra = Algebra(names, calculus, dimension, domain._radial)
    equations = []
    for k, text in enumerate(texts):
        equation = Equation(text, f"equation[{k}]" if len(texts) > 1 else "equation", names)
        equations += [(equation.key, f) for f in scalars(algebra.value(equation, equation.difference))]
    conjugates = _conjugates(fields, equations)
    _check_names([*fields, *conjugates.values()], parameters)
    fields, probes = _matched(fields, equations), SamplePoints(domain, last)
    if conjugates:
        fields += [conjugates[name] for name in fields]
        equations += [(key, conjugated(form)) for key, form in equations]
    equations, rates = with_rates(equations)
    if rates:
        _check_names([*fields, *rates.values()], parameters)
        fields = _matched([*fields, *rates.values()], equations)
    mirrored = {name: name.replace(CONJUGATE, "") for name in fields if CONJUGATE in name}
    rows = [
        Recognition(algebra, probes, fields, k, key).read(form) for k, (key, form) in enumerate(equations)
    ]
    require_well_posed([term for row in rows for term in row.terms], len(fields), probes)
    return Typed(fields, vectors, rows, algebra.calculus, rates, mirrored)


def parameter_values(parameters: declared.Parameters) -> tuple[dict[str, Value], Calculus]:
    """The parameters and their vectors' components in the algebra, and the calculus that knows them."""
    given: dict[str, Data] = {}
    names = {name: _value(value, name, given) for name, value in parameters.resolved.items()}
    for name, value in list(names.items()):
        if isinstance(value, tuple) and isinstance(value[0], Form):
            names = dict(zip(components(name, len(value)), value, strict=True)) | names
    scalar = [value for value in parameters.resolved.values() if isinstance(value, Data)]
    return names, Calculus(given, scalar)


def _value(value: declared.Value, name: str, given: dict[str, Data]) -> Value:
    """A parameter in the algebra. If it has no formula, it joins the `given` ones."""
    if isinstance(value, tuple):
        return tuple(_value(part, f"{name}[{k}]", given) for k, part in enumerate(value))
    if (tree := value.tree) is None:
        given[name], tree = value, Call(name, ())
    return known(Product.of(tree))


def _conjugates(fields: Sequence[str], equations: Sequence[tuple[str, Form]]) -> dict[str, str]:
    """The conjugate is no linear function of a field, so all conjugates become fields if one is read."""
    if taken := [name for name in fields if CONJUGATE in name]:
        raise InputError(
            f"equation: {CONJUGATE} in a name marks a complex conjugate. Rename the field {taken[0]}."
        )
    read = {operand.field for _, form in equations for piece in form for operand in piece.operands}
    return {} if read <= {*fields} else {name: name + CONJUGATE for name in fields}


def _check_names(fields: Sequence[str], parameters: declared.Parameters) -> None:
    if len(fields) > MOST_FIELDS:
        raise LimitError(f"equation: {len(fields)} fields are past the limit of {MOST_FIELDS}. Use fewer.")
    for k, name in enumerate(fields):
        if name in parameters:
            raise InputError(f"fields.{name}: a parameter has this name too. Rename one.")
        if alike := [other for other in fields[:k] if other.lower() == name.lower()]:
            raise InputError(
                f"equation: the fields {alike[0]} and {name} differ at most in letter case. Rename one."
            )
    if taken := [name for name in (*fields, *parameters) if name in (*OPERATORS, EIGENVALUE)]:
        raise InputError(
            f"equation: it needs the name {taken[0]} for itself. Rename that parameter or field."
        )


def _matched(fields: Sequence[str], equations: Sequence[tuple[str, Form]]) -> list[str]:
    """The field of each equation: that of its time derivative, or else of its highest derivative in space."""
    if len(fields) != len(equations):
        listed = (
            f"{len(fields)} fields ({', '.join(fields)})" if len(fields) != 1 else f"1 field ({fields[0]})"
        )
        raise InputError(
            "equation: there "
            f"{'is 1 equation' if len(equations) == 1 else f'are {len(equations)} equations'} for "
            f"{listed if fields else 'no fields'}. A field is a name that is differentiated or stands under "
            "[fields]. Give one equation for each, and all other names under [parameters]."
        )
    claims = np.zeros((len(fields), len(fields)))
    for row, (key, form) in enumerate(equations):
        for operand in (operand for piece in form for operand in piece.operands):
            column = fields.index(
                operand.field if operand.field in fields else operand.field.removesuffix(CONJUGATE)
            )
            claims[row, column] = max(claims[row, column], 1 + operand.order + 100 * operand.rate)
        if not claims[row].any():
            raise InputError(f"{key}: no field is left in it. Check its terms and the parameters' values.")
    if len(fields) == 1:
        return list(fields)
    from scipy.optimize import linear_sum_assignment  # most refusals need not wait for SciPy

    return [fields[column] for column in linear_sum_assignment(claims, maximize=True)[1].tolist()]
