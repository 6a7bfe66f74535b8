"""Observables: quantities of interest, such as integrals and point values, to read from the solution."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, cast, get_args

from qpde._errors import InputError
from qpde._limits import FORMULA_LENGTH
from qpde.problems.checks import listed, real, whole
from qpde.problems.data import Data, DataLike
from qpde.problems.grid import PerAxis
from qpde.problems.names import brief, checked_call, choice, fold, folded, join

ObservableKind = Literal[
    "integral",
    "squared",
    "norm",
    "point",
    "overlap",
    "expectation",
    "mode",
    "kinetic_energy",
    "strain_energy",
    "energy",
]
_KINDS = get_args(ObservableKind)
_TAKEN_BY = {
    "of": ("integral", "squared", "norm", "expectation", "point"),
    "side": ("integral", "squared", "norm", "expectation"),
    "mode": ("mode",),
}
"""The kinds that take each of the keys that most observables lack."""


@dataclass(frozen=True, init=False)
class Observable:
    """A number to read from the solution u.

    Args:
        name: The name labels the number in results, and keeps its letter case.
        kind: The kind "integral" is ∫ weight·u, "squared" is ∫ weight·|u|², "norm" is the L² norm of u,
            "point" is u(at), and "overlap" is ∫ conj(weight)·u / (‖weight‖·‖u‖). "expectation" is ∫
            weight·conj(u)·`of`, and "mode" is |∫ conj(φ)·u|² for a Fourier mode φ of norm 1. For the energy
            output of a wave, "kinetic_energy" is ½∫ weight·|u_t|², "strain_energy" is the same summed over
            the strains, and "energy" is both. In a Liouville problem "integral" is the expectation ∫
            weight·ρ.
        weight: The weight multiplies the integrand. It is any data that does not depend on time.
        at: A "point" is read at these coordinates, one for each axis.
        field: This field is read, where an equation has several. By default it is the first.
        of: This linear expression, such as "-k*u_x", is read in place of u. It is written as a typed equation
            is, with the problem's parameters, a side's outward normal `n`, and a solid's `stress`.
        side: The integral runs over this side of a grid, over the "wall", over a mesh's group, or over "all"
            of the boundary. By default it runs over the domain.
        mode: A "mode" has these wavenumbers, one for each axis.

    >>> qpde.Observable("centre", "point", at=[0.5, 0.5]).at
    (0.5, 0.5)
    """

    name: str
    kind: ObservableKind
    weight: Data
    at: tuple[float, ...] | None
    field: str | None
    of: str | None = None
    side: str | None = None
    mode: tuple[int, ...] | None = None

    @checked_call("observe")
    def __init__(
        self,
        name: str,
        kind: str = "integral",
        weight: DataLike = 1,
        *,
        at: PerAxis | None = None,
        field: str | None = None,
        of: str | None = None,
        side: str | None = None,
        mode: int | Sequence[int] | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f'observe.name: expected a name such as "total", but got {brief(name)}.')
        key = join("observe", name)
        for label, text, example in (("field", field, "u"), ("of", of, "-k*u_x"), ("side", side, "left")):
            if text is not None and not (isinstance(text, str) and 0 < len(text) <= FORMULA_LENGTH):
                raise InputError(f'{key}.{label}: expected text such as "{example}", but got {brief(text)}.')
        point = None if at is None else tuple(real(entry, f"{key}.at") for entry in listed(at))
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "kind", cast(ObservableKind, choice(kind, f"{key}.kind", _KINDS)))
        object.__setattr__(self, "weight", Data.of(weight, f"{key}.weight").steady())
        object.__setattr__(self, "at", point)
        object.__setattr__(self, "field", None if field is None else fold(field))
        numbers = None if mode is None else tuple(whole(k, f"{key}.mode", -math.inf) for k in listed(mode))
        for label, value in {"of": of, "side": side and fold(side), "mode": numbers}.items():
            if value is not None:  # an attribute that is not set leaves a stored study's fingerprint alone
                object.__setattr__(self, label, value)
        self._check(key)

    def _check(self, key: str) -> None:
        """Refuse keys that do not fit the kind."""
        for label, kinds in _TAKEN_BY.items():
            if getattr(self, label) is not None and self.kind not in kinds:
                raise InputError(
                    f"{key}.{label}: the kind {self.kind} takes none. Remove it, or give one of the kinds: "
                    f"{', '.join(kinds)}."
                )
        if self.kind == "mode" and self.mode is None:
            raise InputError(f"{key}.mode: missing. Give one wavenumber an axis, as mode = [2].")
        if self.kind == "point" and self.at is None:
            raise InputError(f"{key}.at: missing. A point value needs one coordinate an axis.")
        if self.kind != "point" and self.at is not None:
            raise InputError(f'{key}.at: only kind = "point" has a place. Set that kind, or remove `at`.')
        if self.kind in ("point", "norm", "mode") and self.weight.constant != 1:
            raise InputError(f'{key}.weight: a {self.kind} has no weight. Use "integral" or "squared".')


def observables(given: object, key: str) -> tuple[Observable, ...]:
    """Observables with distinct names, from instances or from tables as in a problem file."""
    by_name: dict[str, Observable] = {}
    for entry in () if given is None else listed(given):
        if isinstance(entry, Mapping):
            entry = Observable(**folded(entry, key))
        if not isinstance(entry, Observable):
            raise InputError(f"{key}: expected an Observable or a table with a name, but got {brief(entry)}.")
        if entry.name in by_name:
            raise InputError(f"{join(key, entry.name)}: two observables have this name. Rename one.")
        by_name[entry.name] = entry
    return tuple(by_name.values())
