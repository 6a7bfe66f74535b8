"""Systems of first and second order in time, without any error of time stepping that matters."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse

from qpde._arrays import Array
from qpde.classical.linear_ode import RightHandSide, integrate
from qpde.classical.nonlinear import trajectory
from qpde.discretize.companion import Companion
from qpde.discretize.operator import Elliptic, Imaginary
from qpde.discretize.strain import strains
from qpde.discretize.systems import FirstOrder, SecondOrder, Transient
from qpde.discretize.time.load import Load
from qpde.tensors.samples import Samples

_MODAL_UNKNOWNS = 1500
"""Up to this size a steady problem is diagonalized, which takes the same work for any time."""


def is_diagonalized(system: Transient) -> bool:
    """Whether it is an undamped oscillation with a steady load, and small enough for a dense eigensolver."""
    if isinstance(system, SecondOrder):
        oscillates = isinstance(system.operator, Elliptic) and system.damping.is_zero
    else:
        oscillates = (
            isinstance(system, FirstOrder) and isinstance(system.operator, Imaginary) and not system.drives
        )
    return oscillates and system.operator.box.size <= _MODAL_UNKNOWNS and not system.load.time_dependent


def first_order(system: FirstOrder) -> dict[str, Array]:
    """The fields at the final time, where y′ = −Ly + b(t)."""
    operator, time, y = system.operator, system.time, system.initial.flat()
    if system.nonlinearity or system.drives:
        return system.values(trajectory(system, np.array([time]))[0])
    if is_diagonalized(system):
        values, modes = linalg.eigh(operator.matrix().toarray().imag)
        half, b = np.exp(-0.5j * time * values), system.load.unit * system.load().flat()
        driven = time * half * np.sinc(time * values / (2 * np.pi)) * (modes.T @ b)
        return system.values(modes @ (half**2 * (modes.T @ y) + driven))
    growth = max(-operator.lowest, 0.0) if isinstance(operator, Elliptic) else None
    probes = system.load.probes(time, operator.nodes)
    if isinstance(operator, Companion):  # in these variables the generator has the norm √‖L‖, not ‖L‖
        weight = operator.weights()[0].flat()
        balanced = sparse.diags_array(-1 / weight) @ operator.matrix() @ sparse.diags_array(weight)
        forcing = _forcing(system.load, lambda b: b / weight)
        final = integrate(sparse.csr_array(balanced), y / weight, time, forcing, None, probes)
        return system.values(weight * final)
    return system.values(integrate(-operator.matrix(), y, time, _forcing(system.load), growth, probes))


def second_order(system: SecondOrder) -> dict[str, Array]:
    """The displacement at the final time, or the velocity and the strain, where y″ + σy′ = −Ly + b(t)."""
    y, v = _by_modes(system) if is_diagonalized(system) else _by_steps(system)
    return _wave_fields(system, y, v)


def initial_fields(system: Transient) -> dict[str, Array]:
    """The fields at time 0, from the initial data. Nothing is solved."""
    if isinstance(system, SecondOrder):
        return _wave_fields(system.until(0.0), system.initial.flat(), system.velocity.flat())
    return system.values(system.initial.flat())


def _wave_fields(system: SecondOrder, y: Array, v: Array) -> dict[str, Array]:
    """The fields that a wave puts out, from the amplitudes of its displacement and of its velocity."""
    if not system.energy:
        return system.values(y)
    operator, (unknown,) = system.operator.elliptic(), system.unknowns
    shares = strains(operator, Samples(operator.box), unknown.boundary, system.time)  # of the Dirichlet data
    strain = operator.gradient() @ y + np.concatenate([share.amplitudes.flat() for share in shares])
    parts = [v, *np.split(strain, np.cumsum([share.nodes.box.size for share in shares[:-1]], dtype=int))]
    fields = system.energy_fields(lambda block: 0, True).items()
    return {name: field.nodes.values(part) for (name, field), part in zip(fields, parts, strict=True)}


def _by_modes(system: SecondOrder) -> tuple[Array, Array]:
    (values, modes), time = linalg.eigh(system.operator.matrix().toarray()), system.time
    turns = time * np.sqrt(np.maximum(values, 0)) / np.pi
    cosine, sine = np.cos(np.pi * turns), time * np.sinc(turns)
    y, v, b = (modes.T @ part.flat() for part in (system.initial, system.velocity, system.load()))
    driven = (time * np.sinc(turns / 2)) ** 2 / 2 * b
    return modes @ (cosine * y + sine * v + driven), modes @ (cosine * v + sine * (b - values * y))


def _by_steps(system: SecondOrder) -> tuple[Array, Array]:
    matrix, size = system.operator.matrix(), system.operator.box.size
    rate = math.sqrt(abs(matrix).sum(axis=1).max()) or 1.0  # (y, v/rate) has a balanced generator
    blocks: list[list[Any]] = [
        [None, sparse.eye_array(size) * rate],
        [matrix / -rate, sparse.diags_array(-system.damping.flat())],
    ]
    start = np.append(system.initial.flat(), system.velocity.flat() / rate)
    forcing = _forcing(system.load, lambda b: np.append(np.zeros(size), b / rate))
    probes = system.load.probes(system.time, system.operator.nodes)
    final = integrate(sparse.csr_array(sparse.block_array(blocks)), start, system.time, forcing, None, probes)
    return final[:size], rate * final[size:]


def _forcing(load: Load, placed: Callable[[Array], Array] = np.asarray) -> RightHandSide:
    """The load, as a function of time only if it depends on time."""

    def at(time: float) -> Array:
        return placed(load.unit * load(time).flat())

    return at if load.time_dependent else at(0.0)
