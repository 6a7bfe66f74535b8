"""What each kind of observable means. A new kind is a function here and a line in `KINDS`.

Integrals use the quadrature rule of the field's nodes, with its Dirichlet data (Li, §1.5 and §4.5).
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

from qpde._errors import InputError
from qpde.compiler.construction import Construction
from qpde.discretize.fields import Field
from qpde.discretize.modes import fourier_mode
from qpde.discretize.nonlinear.ensemble import Ensemble
from qpde.discretize.nonlinear.phase_space import koopman_field
from qpde.discretize.rules.choice import regions_of
from qpde.discretize.rules.rule import Region
from qpde.discretize.stencils.stencil import conjugate
from qpde.problems.names import fold, join, naming, require_field, split_snapshot
from qpde.problems.observable import Observable
from qpde.readout.expression import Reader, Term, solid_of
from qpde.readout.integrals import Integral
from qpde.readout.quantity import Linear, Nodal, Power, Projection, Quantity, Square
from qpde.tensors.samples import Samples


def expectation(ensemble: Ensemble, built: Construction, observable: Observable) -> Quantity:
    """E[g] = ∫ gρ, which is what an integral of an ensemble's density means (Li, §5.4).

    Forward it is ∫ gψ², over ∫ ψ² if mass is lost. Backward it is ∫ a·ρ₀, with a the evolved g.
    """
    if observable.of or observable.side:
        raise InputError(
            f"{join('observe', observable.name)}: the integral of an ensemble is that of its density, and "
            "takes no `of` or `side`. Put the function into the weight."
        )
    space = ensemble.space
    name = _at_its_time(koopman_field(observable.name) if ensemble.backward else "psi", built, observable)
    weight = space.nodes.averaged(observable.weight)
    if ensemble.backward:
        return Quantity((Power((Linear(name, ensemble.root * ensemble.root),)),), weight.is_real)
    forms = [Power((Square(name, weight),))]
    if space.upwind:
        forms.append(Power((Square(name, Samples.full(1.0, space.box)),), power=-1.0))
    return Quantity(tuple(forms), weight.is_real)


def _at_its_time(field: str, built: Construction, observable: Observable) -> str:
    """An observable names a time by naming a snapshot of psi, whichever way the method runs."""
    names = {
        "psi" + name.removeprefix(field): name for name in built.fields if split_snapshot(name)[0] == field
    }
    given = observable.field or "psi"
    require_field(given, f"{join('observe', observable.name)}.field", names)
    return names[given]


@dataclass(frozen=True)
class Subject:
    """An observable, and the field that it reads."""

    built: Construction
    observable: Observable
    name: str

    @property
    def field(self) -> Field:
        return self.built.layout[self.name]

    @cached_property
    def weight(self) -> Samples:
        return self.field.nodes.averaged(self.observable.weight)

    def known(self, integrand: Callable[[Samples, Samples], Samples]) -> complex:
        """The share of the Dirichlet nodes in the quadrature of integrand(weight, data)."""
        pieces = self.field.dirichlet(self.observable.weight)
        return sum((mass.inner(integrand(weight, data)) for mass, weight, data in pieces), 0.0)

    def square_norm(self, power: float) -> Power:
        """(∫ |u|²)^power."""
        plain = replace(self, observable=Observable(self.observable.name))
        return replace(_squared(plain).forms[0], power=power)


def _integral(subject: Subject) -> Quantity:
    form = Power((Linear(subject.name, subject.weight),), subject.known(lambda w, g: w * g))
    return Quantity((form,), subject.field.real and subject.weight.is_real)


def _squared(subject: Subject) -> Quantity:
    known = subject.known(lambda w, g: w * _square(g))
    return Quantity((Power((Square(subject.name, subject.weight),), known),), subject.weight.is_real)


def _norm(subject: Subject) -> Quantity:
    return Quantity((subject.square_norm(0.5),), True)


def _point(subject: Subject) -> Quantity:
    stencil = subject.field.interpolation(subject.observable.at or ())
    return Quantity((Power((Nodal(subject.name, stencil),), stencil.known),), subject.field.real)


def _overlap(subject: Subject) -> Quantity:
    """∫ conj(weight)·u / (‖weight‖·‖u‖)."""
    weight = subject.weight
    nodes = subject.field.nodes
    modulus = nodes.averaged(subject.observable.weight, power=2)
    size = (modulus * nodes.root_mass).norm() ** 2 + subject.known(lambda w, _: _square(w)).real
    if size == 0:
        raise InputError(f"{weight.key}: it is zero at every node, so it has no direction. Give another.")
    inner = Power((Linear(subject.name, conjugate(weight)),), subject.known(lambda w, g: conjugate(w) * g))
    forms = (inner, subject.square_norm(-0.5), Power((), size, -0.5))
    return Quantity(forms, subject.field.real and weight.is_real)


def _energy(kinds: tuple[str, ...], subject: Subject) -> Quantity:
    """½ Σ ∫ weight·|f|² over the fields f with these kinds of energy, at the time of the subject's field."""
    observable, time = subject.observable, subject.field.time
    names = [
        name for name, field in subject.built.fields.items() if field.energy in kinds and field.time == time
    ]
    if not names:
        raise InputError(
            f"{join('observe', observable.name)}.kind: {observable.kind} needs a wave's velocity and strain. "
            'Give a wave with options.output = "energy", or use kind = "squared".'
        )
    each = (replace(subject, name=name) for name in names)
    squares = tuple(Square(part.name, part.weight * 0.5 * (part.field.density or 1.0)) for part in each)
    return Quantity((Power(squares),), all(square.weight.is_real for square in squares))


def _mode(subject: Subject) -> Quantity:
    with naming(f"{join('observe', subject.observable.name)}.mode"):
        mode = fourier_mode(subject.field.nodes, subject.observable.mode or ())
    return Quantity((Power((Projection(subject.name, mode),)),), True)


def _of_expression(subject: Subject) -> Quantity:
    """An observable with `of`, a `side` or both. A square sums over the components of a vector."""
    built, observable, kind = subject.built, subject.observable, subject.observable.kind
    key, regions = join("observe", observable.name), [Region(observable.at)]
    if observable.side:
        with naming(f"{key}.side"):
            regions = regions_of(subject.field.nodes, observable.side)
    own = [Term(subject.name, (0,) * built.system.operator.nodes.dimension)]
    parts = _expression(subject, observable.of) if observable.of else [own]
    if len(parts) > 1 and kind not in ("squared", "norm"):
        raise InputError(
            f"{key}.of: it has {len(parts)} components, and the kind {kind} takes a scalar. Give one of "
            "them, as u_x, or dot(grad(u), n) on a side."
        )
    total = Integral(built, subject.name, regions, observable.weight)
    with naming(key):
        for terms in parts:
            if kind in ("integral", "point"):
                total.add(terms)
            else:
                total.add_product(own if kind == "expectation" else terms, terms)
    real = total.is_real
    if kind in ("squared", "norm"):
        real = real or subject.weight.is_real
    elif kind == "expectation":
        real = real or total.is_hermitian()
    return Quantity((total.form(0.5 if kind == "norm" else 1.0),), real)


def _expression(subject: Subject, text: str) -> list[list[Term]]:
    """The terms of each component of `of`, in the fields at the time of the subject's."""
    built, observable, key = subject.built, subject.observable, join("observe", subject.observable.name)
    fields = {
        split_snapshot(n)[0]: n for n, field in built.layout.items() if field.time == subject.field.time
    }
    parts = Reader(built, fields, f"{key}.of").read(text)
    used = {term.field for terms in parts for term in terms}
    if observable.field and observable.kind != "expectation" and subject.name not in used:
        raise InputError(
            f"{key}.field: `of` does not hold {subject.name}. Remove it, or name one of its fields."
        )
    if built.clock and None in used:
        raise InputError(f"{key}.of: an eigenfunction has no scale. Remove the terms without a field.")
    return parts


def _with_stress_as_expression(built: Construction, observable: Observable) -> Observable:
    """A solid's `field` may name a component of the stress, which stands for that expression."""
    plain, mark, time = (observable.field or "").partition("(")
    if not solid_of(built) or not plain.startswith(("stress", "von")):
        return observable
    key = f"{join('observe', observable.name)}.field"
    if "mises" in plain:
        raise InputError(
            f"{key}: the von Mises stress is not linear in u, so no circuit measures it. Observe the "
            'components, as "stress_xx", or read the field "von_mises" of the result.'
        )
    if observable.of or observable.kind not in ("point", "integral", "squared", "norm"):
        raise InputError(f"{key}: the stress is no field of the state. Write it in `of`, as {plain!r}.")
    field = built.system.unknowns[0].name + mark + time
    name, kind, weight = observable.name, observable.kind, observable.weight
    return Observable(name, kind, weight, at=observable.at, field=field, of=plain, side=observable.side)


def _square(values: Samples) -> Samples:
    return values * values if values.is_real else values.map(lambda v: abs(v) ** 2)


KINDS: dict[str, Callable[[Subject], Quantity]] = {
    "integral": _integral,
    "squared": _squared,
    "norm": _norm,
    "point": _point,
    "overlap": _overlap,
    "expectation": _squared,  # without `of`
    "mode": _mode,
    "kinetic_energy": partial(_energy, ("kinetic",)),
    "strain_energy": partial(_energy, ("strain",)),
    "energy": partial(_energy, ("kinetic", "strain", "field")),
}


def quantities(built: Construction, observables: Iterable[Observable]) -> dict[str, Quantity]:
    """The observables, by name. Those of an eigenproblem read the normalized eigenfunction."""
    found, ensemble = {}, built.system.ensemble
    for observable in observables:
        if ensemble and (
            observable.kind == "integral" or ensemble.backward
        ):  # a "squared" is ∫ gψ² as it stands
            found[observable.name] = expectation(ensemble, built, observable)
            continue
        stated = _with_stress_as_expression(built, observable)
        subject = Subject(built, stated, _field_name(stated, built))
        quantity = _of_expression(subject) if stated.of or stated.side else KINDS[stated.kind](subject)
        if built.clock:
            degree = sum(form.power * _degree(form) for form in quantity.forms)
            quantity = replace(quantity, forms=(*quantity.forms, joint_norm(built, -degree)))
        found[observable.name] = quantity
    return found


def joint_norm(built: Construction, power: float) -> Power:
    """A power of the norm that all the fields of an eigenfunction have together."""
    squares = tuple(Square(name, Samples.full(1.0, field.nodes.box)) for name, field in built.fields.items())
    return Power(squares, power=power / 2)


def _degree(form: Power) -> int:
    return max((1 if isinstance(part, Linear | Nodal) else 2 for part in form.parts), default=0)


def _field_name(observable: Observable, built: Construction) -> str:
    if observable.field is None:
        return next(iter(built.layout))
    names = {fold(name): name for name in built.layout}
    with suppress(ValueError):  # a time may be written in any way, and the final one too
        plain, time = split_snapshot(observable.field)
        for name, field in built.layout.items():
            if fold(split_snapshot(name)[0]) == plain and field.time == time:
                return name
    name = names.get(observable.field, observable.field)
    require_field(name, f"{join('observe', observable.name)}.field", built.layout)
    return name
