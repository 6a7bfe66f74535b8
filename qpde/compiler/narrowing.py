"""Arithmetic in fewer qubits and more gates, for a budget of qubits that the cheapest filter exceeds."""

from collections.abc import Callable
from contextvars import copy_context

from qpde.compiler.construction import Construction
from qpde.polynomials._pieces import CX_A_QUBIT

_PRICES = (200.0, 400.0, 1600.0, 6400.0)
"""The prices of a qubit in CX that are tried in turn. Higher ones take lower degrees and more pieces."""


def within(max_qubits: int | None, build: Callable[[], Construction]) -> Construction:
    """The construction at the first price of qubits at which it fits, or else the narrowest."""
    best = build()
    if max_qubits is None or "arithmetic" not in str(best.details.get("filter")):
        return best
    for price in _PRICES:
        if best.state.block.width <= max_qubits:
            break
        context = copy_context()
        context.run(CX_A_QUBIT.set, price)
        best = min(best, context.run(build), key=lambda built: built.state.block.width)
    return best
