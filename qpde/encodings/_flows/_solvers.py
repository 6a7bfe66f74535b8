"""The general methods by name."""

from collections.abc import Callable

from qpde._errors import InputError, LimitError, NotApplicableError
from qpde.encodings._flows._flow import Flow, Solved
from qpde.encodings._flows._history import history
from qpde.encodings._flows._lchs import lchs
from qpde.encodings._flows._moments import moment
from qpde.encodings._flows._schrodingerization import schrodingerization
from qpde.problems._names import suggestion

SOLVERS: dict[str, Callable[[Flow], Solved]] = {
    "lchs": lchs,
    "schrodingerization": schrodingerization,
    "moment": moment,
    "history": history,
}


def solve(flow: Flow, method: str = "auto", key: str = "method") -> tuple[str, Solved]:
    """The named solver's result, or for "auto" the one with the least CX × alpha, and its name."""
    if not isinstance(method, str) or method not in ("auto", *SOLVERS):
        raise InputError(
            f"{key}: there is no method {method!r}. {suggestion(str(method), ['auto', *SOLVERS])}"
        )
    if method != "auto":
        try:
            return method, SOLVERS[method](flow)
        except NotApplicableError as reason:
            raise InputError(f"{key}: {method} does not apply, as {reason}.") from None
    found, limits = {}, []
    for name, solver in SOLVERS.items():
        try:
            found[name] = solver(flow)
        except LimitError as limit:
            limits.append(limit)
        except NotApplicableError:
            continue
    if not found:
        raise limits[0]
    return min(found.items(), key=lambda item: max(item[1].state.counts().cx, 1) * item[1].state.alpha)
