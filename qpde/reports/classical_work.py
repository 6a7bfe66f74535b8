"""Models of what textbook solvers spend on the same discrete problem, in floating-point operations.

They use the number of unknowns N, the cost of one product with the operator, and bounds on its spectrum.
Nothing is solved, and nothing as large as a grid is allocated. See Li, §2.2.5.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from qpde.discretize.grids.nodes import GridNodes
from qpde.discretize.meshes.assembled import AssembledOperator
from qpde.discretize.meshes.nodes import MeshNodes
from qpde.discretize.operator import Imaginary
from qpde.discretize.stencils.operator import crossing_rate
from qpde.discretize.systems import Eigenproblem, FirstOrder, SecondOrder, System, Transient

_RK4_REACH = 2.78
"""How far the stability region of the classical Runge–Kutta method reaches along either axis."""


@dataclass(frozen=True)
class Work:
    """A model of a classical solver: `steps` iterations, cycles or time steps, and their `flops` in all."""

    solver: str
    steps: int
    flops: float
    assumption: str


def classical_work(system: System, tolerance: float, modes: int | None = None) -> tuple[Work, ...]:
    """The solvers that apply, the cheapest first. `modes` is the number that a spectral filter keeps."""
    size = Size(system, tolerance)
    if not isinstance(system, Transient):
        found = list(_steady(size))
    elif isinstance(system, SecondOrder) or isinstance(system.operator, Imaginary):
        found = list(_oscillating(size))
    else:
        found = list(_diffusing(size)) if size.diffusion else [_runge_kutta(size, size.crossing)]
    if system.operator.has_modes and size.is_autonomous:
        flops = (
            size.unknowns
            * size.complexity
            * (5 * math.log2(max(size.nodes, 2)) + 2 * system.operator.components)
        )
        found.append(Work("FFT", 1, flops, "two transforms of 2.5·N·log₂N, and one product a mode"))
    if modes and modes < size.nodes:
        found.append(_mode_sum(size, modes))
    return tuple(sorted(found, key=lambda work: work.flops))


class Size:
    """What the models need to know of a system.

    Attributes:
        product: The flops of one product with the operator.
        crossing: The cells that advection crosses in unit time.
        is_autonomous: Whether the system is linear, and neither its operator nor its load depends on time.
    """

    def __init__(self, system: System, tolerance: float) -> None:
        self.system, self.tolerance, self.digits = system, tolerance, math.log(2 / tolerance)
        operator, nodes = system.operator, system.operator.nodes
        self.diffusion = operator.diffusion_part
        self.crossing = operator.crossing
        self.complexity = 2 - operator.is_real
        self.nodes = math.prod(float(len(line)) for line in nodes.box.ranges)
        self.dimension = nodes.dimension
        self.has_levels = isinstance(nodes, GridNodes | MeshNodes)
        if isinstance(nodes, GridNodes):
            entries = (2 * self.dimension + 1) * self.nodes
        else:  # a classical solver keeps K and M apart, where `matrix` would be dense
            assembled = self.diffusion
            entries = (
                assembled.lumped_matrix if isinstance(assembled, AssembledOperator) else operator.matrix()
            ).nnz
        self.unknowns = self.nodes * operator.components
        self.product = 2.0 * entries * operator.components**2 * self.complexity
        self.is_autonomous = not (isinstance(system, Transient) and system.load.time_dependent)
        if isinstance(system, FirstOrder):
            self.is_autonomous &= not (system.nonlinearity or system.drives)
            self.crossing += sum(drive.operator.stencil.size for drive in system.drives)
            if system.nonlinearity and system.nonlinearity.convects:
                self.crossing += crossing_rate(
                    [nodes.nodal(system.unknowns[0].initial)], system.nonlinearity.nodes.axes
                )

    @property
    def highest(self) -> float:
        """A bound on the eigenvalues of the operator's diffusion."""
        return self.diffusion.highest if self.diffusion else 0.0

    @property
    def cycle(self) -> float:
        """A V-cycle: three sweeps, a residual and the transfers on each level, at one product each."""
        return 5 * self.product / (1 - 0.5**self.dimension)

    @property
    def is_tridiagonal(self) -> bool:
        return self.has_levels and self.dimension == 1 and self.system.operator.components == 1


def _mode_sum(size: Size, modes: int) -> Work:
    each = size.complexity * size.system.operator.components * (2.5 * math.log2(max(modes, 2)) + 10)
    return Work(
        "sum over the kept modes",
        1,
        modes * each,
        f"the W = {modes:,} modes of the spectral window: 2.5·W·log₂W for the coefficients of smooth data, "
        "and 10·W for their factors and the sum. It gives a point value or an integral, not the whole field",
    )


def _repeated(solver: str, steps: float, each: float, assumption: str) -> Work:
    count = max(math.ceil(steps), 1)
    return Work(solver, count, count * each, assumption)


def _steady(size: Size) -> Iterator[Work]:
    n, eigen = size.unknowns, isinstance(size.system, Eigenproblem)
    lowest = size.diffusion.lowest if size.diffusion else 0.0
    definite, gap = lowest > 0, size.diffusion.gap if size.diffusion and not eigen else None
    top = max(size.highest, -lowest) + 2 * size.crossing
    kappa = top / scale if (scale := gap or max(lowest, 0.0)) else math.inf
    each, condition = size.product + 10 * n, f"κ ≤ {kappa:.3g}" if scale else "no bound on κ"
    if (definite and not size.crossing) or eigen:
        steps, rule = math.sqrt(kappa) * size.digits / 2, f"½·√κ·ln(2/ε) steps, at most N; {condition}"
        yield _repeated("Lanczos" if eigen else "conjugate gradients", min(steps, n), each, rule)
    else:
        rule = f"on the normal equations: ½·κ·ln(2/ε) steps, at most N; {condition}"
        yield _repeated("conjugate gradients", min(kappa * size.digits / 2, n), each + size.product, rule)
    if size.has_levels and (definite or eigen):
        rule = "V-cycles that gain one digit each" + (", within inverse iteration" if eigen else "")
        yield _repeated("multigrid", -math.log10(size.tolerance) * (1 + eigen), size.cycle, rule)
    if size.is_tridiagonal and not eigen:
        yield Work("tridiagonal elimination", 1, 8 * n, "8·N")
    elif size.has_levels and size.dimension == 1 and not eigen:
        yield Work("banded elimination", 1, 8 * n * size.system.operator.components**2, "8·N·m² for m fields")


def _diffusing(size: Size) -> Iterator[Work]:
    rate = size.highest + 2 * size.crossing
    yield _runge_kutta(size, rate)
    tolerance = size.tolerance
    if size.has_levels:
        solve, how = (
            (8 * size.unknowns, "by elimination")
            if size.is_tridiagonal
            else (2 * size.cycle, "by two V-cycles")
        )
        steps = max(tolerance**-0.5, size.system.time * size.crossing)
        yield _repeated(
            "implicit time stepping", steps, size.product + solve, f"second order: ε^−½ steps, {how}"
        )
    if size.is_autonomous and not size.crossing:
        yield _chebyshev(size, math.sqrt(size.system.time * max(rate, 0.0) * size.digits), "√(T·λ·ln(2/ε))")


def _oscillating(size: Size) -> Iterator[Work]:
    if isinstance(size.system, SecondOrder):
        turns = size.system.time * math.sqrt(size.highest) / 2
        yield _repeated(
            "time stepping", turns, size.product + 3 * size.unknowns, "leapfrog at its stability limit"
        )
        if size.is_autonomous:
            yield _chebyshev(size, turns + size.digits, "½·T·√λ + ln(2/ε)")
    else:
        width = size.highest - min(size.diffusion.lowest if size.diffusion else 0.0, 0.0)
        yield _runge_kutta(size, width)
        yield _chebyshev(size, size.system.time * width / 2 + size.digits, "½·T·λ + ln(2/ε)")


def _runge_kutta(size: Size, rate: float) -> Work:
    each = 4 * size.product + 14 * size.unknowns * size.complexity
    return _repeated(
        "time stepping", size.system.time * rate / _RK4_REACH, each, "RK4 at its stability limit"
    )


def _chebyshev(size: Size, degree: float, rule: str) -> Work:
    each = size.product + 4 * size.unknowns * size.complexity
    return _repeated("Chebyshev expansion", degree, each, f"{rule} terms, for the greatest eigenvalue λ")
