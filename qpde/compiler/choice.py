"""Which method compiles a problem."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from qpde._errors import InputError, NotApplicableError
from qpde._notes import Caution
from qpde.compiler.budget import budget_for
from qpde.compiler.construction import Construction
from qpde.compiler.narrowing import within
from qpde.compiler.prospects import has_a_chance, is_kept_narrow
from qpde.compiler.table import METHODS, construct, methods_for
from qpde.compiler.time_change import autonomous, in_own_time
from qpde.discretize.build import system_of
from qpde.discretize.lifting import lifts
from qpde.discretize.sides.wall_profiles import loaded_walls
from qpde.discretize.systems import System, Transient
from qpde.problems.names import suggestion
from qpde.problems.terms import Statement
from qpde.solvers.cheapest import attempts, cheapest, refusal

_PAST_ROUNDING = Caution(
    "The load is so large beside the solution, as that of boundary data is on a fine grid, that double "
    "precision cannot hold the tolerance. The counts are for the error shown."
)


class Choice(NamedTuple):
    """A method, its circuit, the reason why it was taken, and the problem's own discrete system."""

    method: str
    construction: Construction
    reason: str
    system: System


class Compilation:
    """One problem, discretized once for all the methods that are tried on it.

    A transient problem's tolerance is relative to its data, or to a `scale` that is smaller.
    """

    def __init__(self, statement: Statement, tolerance: float, max_qubits: int | None = None) -> None:
        self._statement, self._tolerance, self._max_qubits = statement, tolerance, max_qubits
        self.methods, self._scale = methods_for(statement.kind), math.inf

    @cached_property
    def system(self) -> System:
        return system_of(self._statement)

    @cached_property
    def _autonomous(self) -> System | None:
        statement = autonomous(self._statement)
        return system_of(statement) if statement else None

    def relative_to(self, scale: float) -> "Compilation":
        """The same discrete problem, with the tolerance relative to a norm of one's own."""
        other = Compilation(self._statement, self._tolerance, self._max_qubits)
        other.system, other._scale = self.system, scale
        return other

    def build(self, method: str) -> Construction:
        system = self._autonomous or self.system
        built = within(self._max_qubits, lambda: construct(method, system, self._tolerance, self._scale))
        if self._autonomous and isinstance(self.system, Transient):
            built = in_own_time(built, self.system, self._statement)
        built = built.noted(*self.system.remarks)
        return built.noted(_PAST_ROUNDING) if built.error > self._tolerance * (1 + 1e-9) else built

    def attempts(self, methods: Sequence[str]) -> tuple[dict[str, Construction], dict[str, InputError]]:
        """The constructions of the methods that apply and can be counted, and the others' reasons."""

        def counted(method: str) -> Construction:
            (built := self.build(method)).state.counts(self._max_qubits)
            return built

        # A refusal of the problem itself holds for all methods, and is found once.
        _, failed = attempts(lambda _: self._require_data(), ["budget"])
        return ({}, dict.fromkeys(methods, failed["budget"])) if failed else attempts(counted, methods)

    def _require_data(self) -> None:
        if loaded_walls(self.system.operator.nodes, self.system.unknowns):  # such a load has no norm
            lifts(self.system)
        else:
            budget_for(self.system, self._tolerance, self._scale)

    def choose(self) -> Choice:
        """The method that the problem names, or for "auto" the cheapest."""
        method = self._statement.options.method
        timed = [name for name in self.methods if METHODS[name].timed]
        if self._statement.options.flow_time and method not in timed:
            cure = f'Set method = "{timed[0]}", or remove it.' if timed else "Remove it."
            raise InputError(f"options.flow_time: it is for relaxation and imaginary_time. {cure}")
        if self._statement.options.resolution and self._statement.kind != "eigenvalue":
            raise InputError("options.resolution: it is for an eigenproblem. Remove it.")
        if method == "auto":
            return self._cheapest()
        if method not in self.methods:
            known = suggestion(method, ["auto", *self.methods])
            raise InputError(
                f"method: a problem of this kind ({self._statement.kind}) has no method {method!r}. {known}"
            )
        try:
            return Choice(method, self.build(method), "as asked", self.system)
        except NotApplicableError as reason:
            free = replace(self._statement, options=replace(self._statement.options, method="auto"))
            usable, _ = Compilation(free, self._tolerance, self._max_qubits).attempts(self.methods)
            cure = f"These do: {', '.join(usable)}." if usable else "`auto` finds no other."
            raise NotApplicableError(
                f"method: {method} does not apply, as {str(reason).rstrip('.')}. {cure}"
            ) from None

    def _cheapest(self) -> Choice:
        found: dict[str, Construction] = {}
        reasons: dict[str, InputError] = {}
        spared: list[str] = []

        def attempt(names: Iterable[str]) -> None:
            for name in names:
                best = min(found.values(), key=lambda built: built.expense(self._max_qubits), default=None)
                if best and not has_a_chance(METHODS[name], self.system, self._tolerance, best):
                    spared.append(name)
                    continue
                built, refused = self.attempts([name])
                found.update(built)
                reasons.update(refused)

        narrow = [name for name in self.methods if not (METHODS[name].wide or METHODS[name].timed)]
        plain = (name for name in narrow if not METHODS[name].dilates)
        attempt(sorted(plain, key=lambda name: METHODS[name].queries != "none"))
        # The Taylor series has so little overhead that it always competes. A drift's weight may be too dear.
        if found.keys() <= {"taylor"} or ((similarity := self.system.similarity) and similarity.optional):
            attempt(name for name in narrow if METHODS[name].dilates)
        attempt(name for name in self.methods if METHODS[name].wide)
        if not found:
            raise refusal({name: reasons[name] for name in self.methods if name in reasons}, "method")
        costs = {name: built.expense(self._max_qubits) for name, built in found.items()}
        best, reason = cheapest({name: built.state for name, built in found.items()}, costs)
        if len(found) == 1 and any(not METHODS[name].wide for name in spared):
            reason = "the cheapest; a model of the others' costs rules them out"
        if any(is_kept_narrow(METHODS[name], self.system, found[best]) for name in spared):
            reason += "; a preconditioned method was not tried, as it is slow to simulate, and may cost less"
        return Choice(best, found[best], reason, self.system)
