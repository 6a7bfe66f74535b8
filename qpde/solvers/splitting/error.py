"""Bounds on the error of splitting a unitary flow into a part P in position space and a kinetic part K.

For every order there is a bound by the norms of nested commutators. For Strang's formula there is also one
by the state's smoothness, which does not grow as the grid is refined: a step τ errs by at most
τ³·(‖[K, [K, P]]φ‖/12 + ‖[P, [P, K]]φ′‖/24), where φ and φ′ are the solution moved by P for up to τ/2, and φ
by K as well. The product rule for differences bounds both by the `Smoothness` of the state and `Slopes`.

The second bound needs three-point stencils, and a P and a state that are smooth when mirrored at the ends.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qpde._arrays import Reals
from qpde.encodings._filters._bandwidth import PowerSpectrum, shells
from qpde.encodings._filters._modes import Line, Spectrum
from qpde.solvers.unitary.potential import Slopes
from qpde.solvers.unitary.product_formulas import error_constant

_TIMES = np.arange(1, 33) / 32
"""A bound that grows with time is averaged over the ends of these intervals."""


def shell_tops(line: Line) -> Reals:
    """The highest eigenvalue in each shell of a line's wavenumbers."""
    angles = line.angles(np.append(shells(line)[1:] - 1, 2.0**line.ring))
    return line.symbol(np.minimum(angles, math.pi))


class Smoothness(NamedTuple):
    """Bounds on ‖(−∇·a∇)^½ψ‖ and ‖∇·a∇ψ‖ for a state of norm 1. The kinetic flow changes neither."""

    first: Reals
    second: Reals

    @staticmethod
    def of(content: PowerSpectrum, spectrum: Spectrum) -> "Smoothness":
        """From the power on each axis, with every shell at its highest eigenvalue."""
        moments = np.zeros(2)
        for line, power in zip(spectrum.lines, content.power, strict=True):
            values = shell_tops(line)
            shares = np.eye(len(values))[-1] if power is None else power / content.norm**2
            moments += np.array([shares @ values, math.sqrt(shares @ values**2)])
        return Smoothness(np.sqrt(moments[:1]), moments[1:])

    def content(self, spectrum: Spectrum) -> PowerSpectrum:
        """The worst power of such a state: at most `second`/λ of it lies at the eigenvalues from λ up."""
        values = (line.symbol(line.angles(shells(line))) for line in spectrum.lines)
        second = max(float(self.second.max()), 1e-300)
        tails = (np.append(1.0, second / np.maximum(symbol[1:], second)) for symbol in values)
        return PowerSpectrum(1.0, tuple(-np.diff(tail**2, append=0.0) for tail in tails))

    def after(self, time: Reals | float, f: Slopes) -> "Smoothness":
        """Once the part in position space has acted for a time, since ‖[∇·a∇, f]ψ‖ ≤ |∇·a∇f| + 2|∂f|·‖∂ψ‖."""
        gained = f.first * time
        return Smoothness(
            self.first + gained, self.second + time * f.second + gained * (2 * self.first + gained)
        )


def schrodinger_constant(start: Smoothness, f: Slopes, spread: float, time: float, step: float) -> float:
    """c such that n steps err by at most n·c·step³, for a potential whose values span `spread`.

    The moments of the energy are conserved, so the smoothness is bounded for all times.
    """
    first, second = start.after(time * _TIMES, f)
    capped = np.minimum(first, np.sqrt(start.first**2 + spread)), np.minimum(second, start.second + spread)
    first, second = Smoothness(*capped).after(step / 2, f)
    return float(np.mean(f.fourth + 4 * f.third * first + 4 * f.mixed * second) / 12 + 2 * f.first**2 / 24)


def klein_gordon_constant(start: Smoothness, f: Slopes, mass: float, time: float, step: float) -> float:
    """The same for a mass of at most `mass`. KPK = PKP = 0, as the two parts share only the velocity."""
    first, second = start.after(time * _TIMES + step / 2, f)
    kinetic, local = mass * second + 2 * f.first * first + f.second, mass * (mass * first + 2 * f.first)
    return float(np.mean(kinetic / 12 + local / 24))


def commutator_constants(
    norms: Sequence[float], matrices: Sequence[sparse.csr_array] | None
) -> Callable[[int], float]:
    """`error_constant` by order. Given the parts as matrices, it uses the row sums of their commutators."""
    if matrices is None:
        return lambda order: error_constant(norms, order)
    known, sizes = list(matrices), list(norms)
    names: dict[tuple[int, int], int] = {}

    def bracket(term: int, name: int) -> tuple[int, float]:
        if term == name or not sizes[name]:
            return name, 0.0
        if (term, name) not in names:
            names[term, name] = len(known)
            known.append(matrices[term] @ known[name] - known[name] @ matrices[term])
            sizes.append(min(float(abs(known[-1]).sum(axis=1).max()), 2 * norms[term] * sizes[name]))
        return names[term, name], sizes[names[term, name]] / sizes[name]

    return lambda order: error_constant(norms, order, [0, 1], bracket)
