"""Which method compiles a problem."""

from dataclasses import dataclass

from qpde._errors import InputError, LimitError, NotApplicableError
from qpde.methods._construction import Construction
from qpde.methods._table import METHODS, construct
from qpde.problems import Problem
from qpde.problems._names import suggestion


@dataclass(frozen=True)
class Choice:
    method: str
    construction: Construction
    reason: str


def choose(problem: Problem, max_qubits: int | None) -> Choice:
    """The problem's own method, or for "auto" the one whose good samples take the fewest CX."""
    method, known = problem.method, METHODS[problem.equation]
    if method == "auto":
        return _cheapest(problem, max_qubits)
    if method not in known:
        raise InputError(
            f"method: {problem.equation} has no method {method!r}. {suggestion(method, ['auto', *known])}"
        )
    try:
        return Choice(method, construct(problem, method), "as asked")
    except NotApplicableError as reason:
        others = candidates(problem.replace(method="auto"), max_qubits)
        usable = [name for name, found in others.items() if isinstance(found, Construction)]
        cure = f"These do: {', '.join(usable)}." if usable else "No other method does either."
        raise NotApplicableError(f"method: {method} does not apply, as {_clause(reason)}. {cure}") from None


def candidates(problem: Problem, max_qubits: int | None) -> dict[str, Construction | InputError]:
    """For each method of the equation, its construction or why there is none."""
    found: dict[str, Construction | InputError] = {}
    for method in METHODS[problem.equation]:
        try:
            construction = construct(problem, method)
            construction.state.counts(max_qubits)
            found[method] = construction
        except (NotApplicableError, LimitError) as reason:
            found[method] = reason
    return found


def expense(construction: Construction, max_qubits: int | None) -> float:
    """CX/√success times the norm of the first field, which is unknown but the same for every method."""
    first = next(iter(construction.fields.values()))
    return max(construction.state.counts(max_qubits).cx, 1) * construction.state.alpha * abs(first.scale)


def _cheapest(problem: Problem, max_qubits: int | None) -> Choice:
    found = candidates(problem, max_qubits)
    usable = {name: built for name, built in found.items() if isinstance(built, Construction)}
    if not usable:
        raise _refusal({name: reason for name, reason in found.items() if isinstance(reason, InputError)})
    costs = {name: expense(built, max_qubits) for name, built in usable.items()}
    best, *others = sorted(costs, key=costs.__getitem__)
    if not others:
        return Choice(best, usable[best], "the only method that applies")
    ratio = costs[others[0]] / costs[best]
    return Choice(best, usable[best], f"the cheapest; the next is {others[0]}, at {ratio:.3g} times the cost")


def _refusal(reasons: dict[str, InputError]) -> InputError:
    if limits := [reason for reason in reasons.values() if isinstance(reason, LimitError)]:
        return limits[0]
    grouped: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        grouped.setdefault(_clause(reason), []).append(name)
    listed = "; ".join(f"not {', '.join(names)}, as {reason}" for reason, names in grouped.items())
    return NotApplicableError(f"method: none applies: {listed}.")


def _clause(reason: Exception) -> str:
    return str(reason).rstrip(".")
