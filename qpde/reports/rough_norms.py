"""An estimate of the norm of each field, from rough classical solutions. No circuit may use it.

The norm is that of L², which settles as the grid is refined. So the problem is solved on coarse grids until
two in a row agree, and on each grid with more and more steps in time until two runs agree. A small grid or a
mesh is taken as it is. Only a digit or two is wanted, and so the work stays fixed however stiff the system.

A step of length τ is the singly diagonally implicit Runge–Kutta method of order 2 (Hairer and Wanner, Solving
Ordinary Differential Equations II, §IV.6), with the means of the load and of L over the step:

    y ← y + τ·(1 + (2γ − ½)·τL)·(1 + γτL)⁻²·(b − Ly).

With γ = 1 − 1/√2 it damps the stiff modes of a diffusion, and with γ = ¼ it keeps the norm of an oscillation.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from qpde._arrays import Array
from qpde._errors import InputError, LimitError
from qpde._memo import memoized
from qpde._notes import Caution
from qpde.discretize.build import system_of
from qpde.discretize.companion import Reduced
from qpde.discretize.sides.interpolants import drives_of
from qpde.discretize.stencils.bending import Bending
from qpde.discretize.strain import strains
from qpde.discretize.systems import SecondOrder, Steady, System, Transient
from qpde.discretize.time.compression import factor_profile
from qpde.problems.grid import Grid
from qpde.tensors.samples import Samples

Norms = dict[str, float]

_SIZES = (1 << 8, 1 << 10, 1 << 12, 1 << 14)
"""The unknowns of the coarse grids. In 3D the factors fill in, and the last is left out."""
_PATIENCE = 8
"""The factor on the work, and on the unknowns of a mesh, where the estimate is all that the user gets."""
_CLOSE, _FAIR = 0.05, 0.15
"""The refinement ends when two norms differ by the first share. At its limit, the second share suffices."""
_FEWEST_STEPS = 16
_MOST_WORK = 3e7
"""The limit on the steps of a run, times the entries of the factors. That takes about 0.15 s."""
_CALL, _FACTORING = 1e4, 10
"""A step also takes as long as the first many entries, and new factors take as long as so many steps."""
_ACCURACY = 1e-3
_KERNEL = 1e-13
"""A shift by this share of its norm makes a singular matrix regular. The load has no part in its kernel."""


@memoized
def rough_norms(system: Steady | Transient, patient: bool) -> Norms:
    """The L² norms at the last time, by name. It raises `LimitError` where the refinements disagree."""
    effort = _PATIENCE if patient else 1
    sizes = _SIZES[:-1] if system.operator.nodes.dimension > 2 else _SIZES
    unknowns = system.operator.box.size
    if system.options.consistent_mass and unknowns > sizes[1]:
        raise LimitError("a consistent mass makes the matrix dense")
    if unknowns > sizes[1]:
        with suppress(InputError):
            return _settled(_on_coarse_grids(system, [size for size in sizes if size < unknowns], effort))
    if unknowns > effort * sizes[-1]:
        raise LimitError("the coarse grids disagree, and the system itself is too large")
    return _solved(system, effort)


def _settled(refinements: Iterable[Norms]) -> Norms:
    """The first of the norms that is close to the one before it, or else the last if it is fairly close."""
    last: Norms = {}
    change = math.inf
    with suppress(LimitError):  # the work ends the refinement
        for norms in refinements:
            if last and (size := math.hypot(*norms.values())):
                change = abs(math.hypot(*last.values()) / size - 1)
            last = norms
            if change <= _CLOSE:
                break
    if not change <= _FAIR:
        raise LimitError("the norm does not settle")
    return last


def _on_coarse_grids(system: System, sizes: list[int], effort: int) -> Iterator[Norms]:
    """The norms on those grids that take the data without a caution of their own."""
    statement = system.statement
    if statement is None or not isinstance(grid := statement.domain, Grid):
        return
    times = (system.time,) if isinstance(system, Transient) else ()
    for size in sizes:
        most = round((size / system.operator.components) ** (1 / grid.dimension))
        domain = replace(grid, cells=tuple(min(cells, most) for cells in grid.cells))
        try:
            coarse = system_of(replace(statement, domain=domain, times=times))
        except InputError:  # as for data on the nodes of the fine grid
            continue
        if not any(isinstance(remark, Caution) and remark not in system.remarks for remark in coarse.remarks):
            yield _solved(coarse, effort)


def _solved(system: System, effort: int) -> Norms:
    if isinstance(system, Transient):
        return _settled(_norms(system, y) for y in _runs(system, effort))
    assert isinstance(system, Steady)
    matrix, load = system.operator.matrix(), system.vector.flat()
    if not isinstance(system.operator, Bending):  # the shift would rival a beam's least eigenvalue
        matrix = matrix + _KERNEL * abs(matrix).max() * sparse.eye_array(len(load))
    return _norms(system, _factors(matrix, load).solve(load))


def _factors(matrix: sparse.csr_array, vector: Array) -> SuperLU:
    try:
        return splu(sparse.csc_array(matrix, dtype=np.result_type(matrix.dtype, vector)))
    except RuntimeError:
        raise LimitError("the matrix is singular") from None


def _runs(system: Transient, effort: int) -> Iterator[Array]:
    """y at the last time, from twice the steps each time. A wave's y is followed by its velocity."""
    operator, time = system.operator, system.time
    matrix, start = operator.matrix(), system.initial.flat()
    spike = len(start) ** (1.5 / operator.nodes.dimension)  # the load of a side is so large beside a source
    sources = system.load.history(time, _ACCURACY / spike, operator.nodes).sources
    loads = system.load.unit * np.reshape([vector.flat() for _, vector in sources], (-1, len(start)))
    if isinstance(system, SecondOrder):
        rates = sparse.vstack([-sparse.eye_array(len(start)), sparse.diags_array(system.damping.flat())])
        matrix = sparse.csr_array(sparse.hstack([sparse.vstack([0 * matrix, matrix]), rates]))
        start = np.append(start, system.velocity.flat())
        loads = np.hstack([0 * loads, loads])
    drives = [drive.operator.matrix() for drive in drives_of(system)]
    profiles = [factor_profile(drive.factor, time, _ACCURACY)[0] for drive in drives_of(system)]
    profiles += [profile for profile, _ in sources]
    parts = [operator, *(drive.operator for drive in drives_of(system))]
    diffuses = operator.is_real and any(part.diffusion_part for part in parts)
    gamma = 1 - math.sqrt(0.5) if diffuses and not isinstance(system, SecondOrder | Reduced) else 0.25
    start = start.astype(np.result_type(start, loads, *(part.dtype for part in (matrix, *drives))))
    identity = sparse.eye_array(len(start), format="csr")
    shortest = min((np.diff(profile.edges)[-1] for profile in profiles), default=time)
    steps = max(_FEWEST_STEPS, math.ceil(_FEWEST_STEPS / 2 * time / shortest))  # these resolve the last piece
    while steps * _CALL <= effort * _MOST_WORK:
        knots, step, y = np.linspace(0, time, steps + 1), time / steps, start
        means = np.reshape([np.diff(profile.integral()(knots)) / step for profile in profiles], (-1, steps))
        for k, values in enumerate(means.T):
            if drives or not k:
                frozen = step * sum((g * drive for g, drive in zip(values, drives, strict=False)), matrix)
                factors = _factors(identity + gamma * frozen, y)
                work = steps * (factors.nnz + _CALL) * (_FACTORING if drives else 1)
                if work > effort * _MOST_WORK and steps > 2 * _FEWEST_STEPS:
                    return
            change = factors.solve(factors.solve(step * values[len(drives) :] @ loads - frozen @ y))
            y = y + change + (2 * gamma - 0.5) * (frozen @ change)
        yield y
        steps *= 2


def _norms(system: System, y: Array) -> Norms:
    """The norm of each field. For a wave's energy, the first field stands for all of them."""
    if isinstance(system, SecondOrder):
        y, velocity = np.split(y, 2)
        if system.energy:
            operator = system.operator.elliptic()
            shares = strains(operator, Samples(operator.box), system.unknowns[0].boundary, system.time)
            strain = operator.gradient() @ y + np.concatenate([share.amplitudes.flat() for share in shares])
            first, *others = system.energy_fields(lambda block: 0, True)
            return {first: float(np.linalg.norm(np.append(velocity, strain)))} | dict.fromkeys(others, 0.0)
    parts = zip(system.fields().items(), system.operator.split(y), strict=False)
    return {name: abs(field.scale) * float(np.linalg.norm(part)) for (name, field), part in parts}
