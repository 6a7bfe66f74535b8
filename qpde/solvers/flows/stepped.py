"""The unitary evolution of a dilation whose generator depends on time, as one Hamiltonian simulation a step.

The generator is frozen at its mean over each of n equal steps, with the error that `frozen` derives. A
dilation's own error rests only on the range of K, so it holds for the time-ordered product too.

The mean of a drive is one rotation angle. So all steps have the same gates, and any number of them is counted
at once. They share their ancillas: a step that errs by δ leaks an amplitude of at most √(2δ), which a later
one may bring back, and so the product errs by at most n²δ.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import NoReturn

import numpy as np

from qpde._arrays import Array
from qpde._errors import LimitError
from qpde.blocks.block import Composite, Step, Target, on
from qpde.blocks.elementary import GENERIC_ANGLE, ry
from qpde.encodings._encoding import Encoding
from qpde.encodings._space import leaking
from qpde.polynomials._oscillations import Phasor, bessel_degree, propagator
from qpde.solvers.flows.flow import Flow, gain, total
from qpde.solvers.unitary.evolution import LEAST_TOLERANCE, complex_functions


class Steps:
    """A flow whose sources are impulses, frozen on `count` steps that keep u(T) within an `error`."""

    def __init__(self, flow: Flow, allowed: float) -> None:
        self._flow = flow
        variation = sum(1.01 * abs(np.diff(g.tabulated()[1])).sum() * part.alpha for g, part in flow.drives)
        size = gain(flow.spectrum[1], flow.time) * sum(g.weight * vector.alpha for g, vector in flow.terms)
        in_one = 2 * flow.rate(flow.centre) * size * variation * flow.time**2 / 8
        self.count = max(math.ceil(math.sqrt(in_one / allowed)), 1)
        self.error = float(in_one / self.count**2)

    @cached_property
    def typical(self) -> Flow:
        """A frozen flow with the gates and the alphas of every step, and with stand-in angles."""
        return self._frozen([math.cos(GENERIC_ANGLE / 2)] * len(self._flow.drives))

    def evolution(
        self, hamiltonian_of: Callable[[Flow], Encoding], tolerance: float, start: float, stop: float
    ) -> Encoding:
        """The product of e^{−ikH} over the steps between two times, for the H of each frozen flow."""
        typical, share = hamiltonian_of(self.typical), (stop - start) / self._flow.time
        count = math.ceil(self.count * share)
        phasor = _phasor(-typical.alpha * (stop - start) / count, tolerance / count**2)
        model = complex_functions(typical, [phasor])
        wires = range(model.block.width)

        def each() -> list[Encoding]:
            times = np.linspace(start, stop, count + 1)
            means = [np.diff(g.integral()(times)) / np.diff(times) / g.peak for g, _ in self._flow.drives]
            flows = map(self._frozen, np.clip(means, -1, 1).T)
            return [complex_functions(hamiltonian_of(flow), [phasor]) for flow in flows]

        def steps(target: Target) -> list[Step]:
            if target.outline:
                return [on(model.block, wires, times=count)]
            return [on(step.block, wires) for step in each()]

        def matrix() -> Array:
            return np.asarray(reduce(np.matmul, (step.matrix() for step in reversed(each()))))

        space, block = leaking(model.rows, model.rows._excluded), Composite("steps", len(wires), steps)
        return Encoding(block, 1.0, space, space, matrix, _children=(model,))

    def _frozen(self, shares: Sequence[float]) -> Flow:
        """The flow of a step on which the drives have these shares of their peaks, without an H `apart`."""
        flow = self._flow
        pairs = zip(flow.drives, shares, strict=True)
        drives = [_turned(flow.square(part), share) * g.peak for (g, part), share in pairs]
        generator = total([flow.apart[1], *drives])
        return replace(flow, generator=generator, hamiltonian=None, dissipation=None, drives=())


def _turned(matrix: Encoding, share: float) -> Encoding:
    """The matrix times a share between −1 and 1, with the same alpha."""
    width = matrix.block.width
    steps = [on(matrix.block, range(width)), on(ry(2 * math.acos(share)), width)]
    block = Composite("share", width + 1, steps)
    return matrix._derived(block=block, _matrix=lambda: share * matrix.matrix())


def _phasor(tau: float, tolerance: float) -> Phasor:
    """e^{iτx} with alpha 1. Past the reach of double precision it is counted, and cannot be built."""
    if tolerance >= LEAST_TOLERANCE:
        return propagator(tau, tolerance / 4)

    def refuse() -> NoReturn:
        raise LimitError(
            f"tolerance: each step of the generator may err by {tolerance:.2g}, and phases reach only "
            f'{LEAST_TOLERANCE:g}; loosen it, use fewer cells, or take the method "history"'
        )

    return Phasor(bessel_degree(tau, tolerance / 4), 1.0, tolerance / 4, refuse)
