"""How far a result is from the classical solution, and that from the differential equation's."""

import math
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from qpde._arrays import Array
from qpde._errors import InputError
from qpde._program import Program
from qpde.classical.eigen import Eigenpairs, Mode
from qpde.classical.reference import reference
from qpde.compiler.clock import Peak, strongest
from qpde.compiler.construction import Construction
from qpde.discretize.fields import Field, shaped
from qpde.discretize.smearing import is_smeared
from qpde.discretize.systems import Eigenproblem
from qpde.problems.observable import Observable
from qpde.readout.decoder import Readings
from qpde.results.affordable import COMPARED, REFINED, finer_system, require_affordable
from qpde.results.finer import Finer

RICHARDSON = 2
"""An error C·hᵖ is 1/(1 − 2⁻ᵖ) times its change on halving h, which is at most this for an order p ≥ 1."""
_HALF_ORDER = 3.5
"""The same for p ≥ ½."""
_OF_THE_SOLUTION = ("discretization", "refinement", "transform", "derived")
_VANISHING = 1e-12
"""A classical solution below this share of its data or of its offset is rounding."""


class Comparison:
    """The classical counterparts of a program's readings, each found on first use.

    `refining` is the flops to spend on the solution with half the spacing.
    """

    def __init__(self, program: Program, readings: Readings, refining: float = REFINED) -> None:
        self._program, self._readings, self._refining = program, readings, refining
        self._built = program._construction
        self._omitted: dict[str, str] = {}

    @contextmanager
    def _attempt(self, part: str) -> Iterator[None]:
        """A failure of the classical side is noted, and must not cost the circuit's result."""
        try:
            yield
        except (InputError, MemoryError) as cause:
            self._omitted[part] = str(cause).rstrip(".") or "the classical solution does not fit in memory"

    @cached_property
    def is_available(self) -> bool:
        """Whether the classical solution exists and is quick to find."""
        with self._attempt("comparison"):
            require_affordable(self._built.system, COMPARED)
            return bool(self.fields)
        return False

    @property
    def omitted(self) -> dict[str, str]:
        """Why there is no "comparison" at all, or why a kind of error is missing."""
        _ = self.errors
        return self._omitted

    @cached_property
    def _modes(self) -> dict[Peak, Mode]:
        if not isinstance(self._built.system, Eigenproblem):
            return {}
        spectrum = Eigenpairs(self._built.system)
        return {peak: spectrum.mode(peak.value, peak.window) for peak in self._readings.eigenvalues}

    @property
    def eigenvalues(self) -> list[float]:
        """One for each peak, or none."""
        return [mode.value for mode in self._modes.values()] if self.is_available else []

    @cached_property
    def fields(self) -> dict[str, Array]:
        modes, layout = self._modes, self._built.layout
        solution = dict(modes[strongest(modes)].fields) if modes else reference(self._built.system)
        solution |= self._built.derive(solution)
        return shaped(solution, layout)

    @cached_property
    def observables(self) -> dict[str, complex]:
        return {
            name: quantity.of(self._built.layout, self.fields)
            for name, quantity in self._program._quantities.items()
            if self.is_available and quantity.fields <= self.fields.keys()
        }

    @cached_property
    def errors(self) -> dict[str, float]:
        """The errors by kind. The circuit's are relative as the tolerance is, the others to the solution."""
        errors = {
            kind: self.relative_errors[kind] if kind in _OF_THE_SOLUTION else distance(self._built, *pair)
            for kind, pair in self._pairs.items()
        }
        if not (self._built.clock and self.is_available):
            return errors
        truth = self._modes[peak := strongest(self._modes)].value
        least = float(self._built.details["least_scale"])
        errors[self._kind] = abs(peak.value - truth) / max(abs(truth), least)
        if finer := self._finer_modes.get(peak):
            errors["refinement"] = abs(truth - finer.value) / max(abs(finer.value), least)
        return errors

    @cached_property
    def relative_errors(self) -> dict[str, float]:
        """The errors of the fields relative to the solution, each at the time at which it is greatest.

        If that would be relative to zero, it is relative to the fields that have the error.
        """
        built, errors = self._built, {}
        for kind, (found, truth) in self._pairs.items():
            errors[kind] = 0.0
            for names in built.by_time(found.keys() & truth.keys()):
                time, part = built.layout[names[0]].time, {name: truth[name] for name in names}
                # A wave's velocity passes through zero, so it is measured against all of the energy.
                energy = {n: self.fields[n] for n, f in built.fields.items() if f.energy and f.time == time}
                size = part if any(v.any() for v in part.values()) else {n: found[n] for n in names}
                error = _difference(built, found, part) / least_norm(built, energy | size)
                errors[kind] = max(errors[kind], error)
        return errors

    @property
    def solution_share(self) -> float | None:
        """The classical solution's norm over the data's, if the tolerance is relative to the data."""
        built = self._built
        if not (built.scale and self.errors) or built.measured:
            return None
        return built.solution_norm({name: self.fields[name] for name in built.fields}) / built.scale

    def pointwise_errors(self, name: str) -> dict[str, float | None]:
        """Estimates of a field's greatest error at a node, by the causes that an observable's errors have."""
        if name not in self._built.layout:  # a stress is compared in no norm
            return {}
        shown = self._built.layout[name].nodes.shown()
        errors: dict[str, float | None] = {}
        for kind, (a, b) in self._pairs.items():
            if name in a and name in b:
                factor = self._richardson if kind == "refinement" else 1
                cause = {"refinement": "discretization", "derived": self._kind}.get(kind, kind)
                errors[cause] = factor * float(abs(_flat(a[name]) - _flat(b[name]))[shown].max())
        if errors:
            errors.setdefault("discretization", None)
        return errors

    def eigenvalue_errors(self, peak: Peak) -> dict[str, float]:
        """The discretization error of an eigenvalue, if it can be estimated."""
        finer = self._finer_modes.get(peak)
        return {"discretization": RICHARDSON * abs(self._modes[peak].value - finer.value)} if finer else {}

    def observable_errors(self, observable: Observable) -> dict[str, float]:
        """The errors of an observable that only classical solutions tell, in its own units."""
        built, name, errors = self._built, observable.name, {}
        if name not in self.observables or not self._discrete:
            return {}
        read = self._program._quantities[name].fields
        if not read <= self._discrete.keys():  # the problem's own system has no φ
            return {}
        value = self._observed(name, self._discrete)
        if built.approximation:
            errors[built.approximation] = abs(self.observables[name] - value)
        if built.clock and not (found := self._readings.observables[name]).shots:
            errors["algorithm"] = abs(found.value - value)  # the circuit's bound is on the eigenvalue alone
        if read & built.derived.keys() and not (found := self._readings.observables[name]).shots:
            errors["algorithm"] = abs(found.value - self.observables[name])
        with self._attempt(f"discretization error of {name}"):
            if (error := self._discretization(observable, value)) is not None:
                errors["discretization"] = error
        return errors

    def _discretization(self, observable: Observable, value: complex) -> float | None:
        """The estimate for an observable with this discrete value. It includes the quadrature's error."""
        if not self._program._quantities[observable.name].fields <= self._exact.keys():
            if not (self._finer and self._finer_fields):
                return None
            if observable.weight.array is not None:
                raise InputError("its weight is an array, which has no values at half the spacing")
            change = abs(value - self._finer.observed(observable, self._finer_fields))
            return self._richardson * change + self._finer.bending(observable, self._finer_fields)
        coarse = fine = self._observed(observable.name, self._exact)
        if self._finer:
            with suppress(InputError):  # an array has no values on the finer nodes
                fine = self._finer.observed(observable, self._exact_on(self._finer.layout))
        return abs(value - fine) + (self._richardson - 1) * abs(fine - coarse)

    def _observed(self, name: str, fields: Mapping[str, Array]) -> complex:
        return self._program._quantities[name].of(self._built.layout, fields)

    @cached_property
    def _richardson(self) -> float:
        return _HALF_ORDER if is_smeared(self._built.system) else RICHARDSON

    @property
    def _kind(self) -> str:
        return "sampling" if self._readings.shots else "algorithm"

    @cached_property
    def _pairs(self) -> dict[str, tuple[Mapping[str, Array], Mapping[str, Array]]]:
        """For each kind of error in the fields, the fields that have it and those that they should equal."""
        if not self.is_available:
            return {}
        built, readings = self._built, self._readings
        pairs: dict[str, tuple[Mapping[str, Array], Mapping[str, Array]]] = {}
        if readings.fields and not built.clock:
            shown = {name: abs(v) if readings.magnitudes else v for name, v in self.fields.items()}
            pairs[self._kind] = readings.fields, shown
        if (derived := built.derive(readings.fields)) and all(np.isfinite(v).all() for v in derived.values()):
            pairs["derived"] = derived, self.fields
        if not self._discrete:
            return pairs
        if built.approximation:
            pairs[built.approximation] = self.fields, self._discrete
        if self._exact:
            pairs["discretization"] = self._discrete, self._exact
        elif self._program.problem.exact is None and not built.clock and self._finer:
            with self._attempt("refinement"):
                if finer := self._finer.restricted(self._finer_fields):
                    pairs["refinement"] = self._discrete, finer
        return pairs

    @cached_property
    def _discrete(self) -> dict[str, Array]:
        """The solution of the problem's own discrete system, which the circuit's may only approximate."""
        if not self._built.approximation:
            return self.fields
        with self._attempt(self._built.approximation):  # the equation's own solution may blow up
            require_affordable(self._program._choice.system, COMPARED)
            return reference(self._program._choice.system)
        return {}

    @cached_property
    def _exact(self) -> dict[str, Array]:
        with self._attempt("discretization"):
            return self._exact_on(self._built.layout)
        return {}

    def _exact_on(self, layout: Mapping[str, Field]) -> dict[str, Array]:
        """The fields that `exact` gives. An eigenfunction gets the discrete one's norm and sign."""
        exact = self._program.problem._exact_fields(list(layout))
        factor = 1.0
        if self._built.clock and exact:
            nodes = {name: self._built.layout[name].nodes for name in exact}
            given = np.concatenate([nodes[name].amplitudes(data).flat() for name, data in exact.items()])
            found = np.concatenate(
                [nodes[name].root_mass.flat() * _flat(self.fields[name]) for name in exact]
            )
            phase = np.exp(1j * np.angle(np.vdot(given, found)))
            factor = np.real_if_close(phase).item() * linalg.norm(found) / (linalg.norm(given) or 1)
        return {n: factor * layout[n].nodes.nodal(data, layout[n].time).flat() for n, data in exact.items()}

    def _refinement(self) -> AbstractContextManager[None]:
        """An attempt at half the spacing. Its failure goes unmentioned if `exact` stands in for it."""
        if self._program.problem.exact is None or self._built.clock:
            return self._attempt("refinement")
        return suppress(InputError, MemoryError)

    @cached_property
    def _finer(self) -> Finer | None:
        with self._refinement():
            return Finer(self._built, finer_system(self._program.problem, self._refining))
        return None

    @cached_property
    def _finer_modes(self) -> dict[Peak, Mode]:
        if self.is_available and self._finer:
            with self._refinement():
                return {peak: self._finer.counterpart(mode) for peak, mode in self._modes.items()}
        return {}

    @cached_property
    def _finer_fields(self) -> dict[str, Array]:
        if self._built.clock:
            modes = self._finer_modes
            return modes[strongest(modes)].fields if modes else {}
        with self._refinement():
            return reference(self._finer.system) if self._finer else {}
        return {}


def distance(built: Construction, fields: Mapping[str, Array], classical: Mapping[str, Array]) -> float:
    """The mass-weighted L² distance over the fields that both have, relative as the tolerance is."""
    shared = {name: values for name, values in classical.items() if name in fields}
    return _difference(built, fields, shared) / (built.scale or least_norm(built, shared))


def least_norm(built: Construction, fields: Mapping[str, Array]) -> float:
    """The `solution_norm` of these fields at the time at which it is least, but no less than rounding."""
    norms = (built.solution_norm({n: fields[n] for n in names}) for names in built.by_time(fields.keys()))
    whole = replace(built, offsets={}).solution_norm(fields)
    return max(min(norms), _VANISHING * (max(built.scale or 0.0, whole) or built.state.alpha))


def _difference(built: Construction, fields: Mapping[str, Array], classical: Mapping[str, Array]) -> float:
    """The norm that the error in the `classical` fields has in the state."""
    parts = ((_flat(fields[name]) - _flat(v)) / built.layout[name].factors() for name, v in classical.items())
    return math.hypot(*(linalg.norm(part, check_finite=False) for part in parts))


def _flat(values: Array) -> Array:
    return np.ravel(values, order="F")
