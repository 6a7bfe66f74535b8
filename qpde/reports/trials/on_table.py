"""Trial functions for any operator that has a sparse matrix of moderate size, as on a mesh or in a shape.

They are polynomials, which a fixed number of Jacobi sweeps adapt to the walls and the materials. They do not
depend on the data, and the sweeps solve nothing: they leave over half of the error in the lowest mode of a
square. The images come from the matrix itself, so no quadrature enters the bound.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, sparse

from qpde._arrays import Array, Reals
from qpde._errors import LimitError
from qpde.discretize.operator import Operator
from qpde.discretize.sides.interpolants import plain_operator
from qpde.discretize.staggered.operator import StaggeredOperator
from qpde.discretize.stencils.operator import StencilOperator
from qpde.discretize.stencils.plates import FourthOrder
from qpde.reports.trials.images import Images, gram
from qpde.reports.trials.terms import Terms, capacity_of
from qpde.tensors.samples import Samples

_MOST_UNKNOWNS = 300_000
_MOST_ENTRIES = 10 * _MOST_UNKNOWNS
"""The limit on the values of all functions. Their sweeps then take about two seconds."""
_MOST_FUNCTIONS, _UNKNOWNS_A_FUNCTION = 200, 4
_HIGHEST_DEGREE = 30
_MOST_SWEEPS, _CELLS_A_SWEEP = 40, 3
_PASSES = 2
"""One pass leaves a spike too tall, since its polynomial falls only as the root of the eigenvalue."""
_ROUNDING = 8 * math.ulp(1)
_DEPENDENT = 1e-13
"""A combination with less than this share of the greatest squared norm is left out."""


class TableImages(Images):
    """The images of polynomials under the operator's matrix."""

    def __init__(self, terms: Terms) -> None:
        operator, size = terms.operator, terms.operator.box.size
        most = _MOST_FUNCTIONS * max(operator.components // 2, 1)
        most = min(most, size // _UNKNOWNS_A_FUNCTION, _MOST_ENTRIES // size)
        if size > _MOST_UNKNOWNS or most < operator.components:
            raise LimitError("trial functions need a table of a moderate size")
        self._terms = terms
        self._weight = capacity_of(operator).flat()
        rows = sparse.diags_array(self._weight)
        matrices = [rows @ part.matrix() for part in (operator, *terms.drives)]
        matrices[0] = matrices[0] + terms.shift * rows
        self._adjoints = [sparse.csr_array(matrix.conj().T) for matrix in matrices]
        functions = self._adapted(most // operator.components)
        kernel = [operator.nodes.root_mass] if operator.singular else operator.kernel
        for vector in () if terms.shift else map(Samples.flat, kernel):
            functions = functions - np.outer(vector, vector @ functions) / (vector @ vector)
        self._functions = _orthonormal(functions)
        sizes = (linalg.norm(abs(adjoint) @ abs(self._functions), axis=0) for adjoint in self._adjoints)
        self.unsampled = [_ROUNDING * np.diag(each) for each in sizes]
        self.admissible = np.eye(self._functions.shape[1])

    def plain_overlaps(self, vector: Samples) -> Array:
        return np.asarray((self._weight * vector.flat()) @ self._functions)

    def parts(self) -> Iterator[list[Array]]:
        weighted = self._weight.conj()[:, None] * self._functions
        damped = [self._terms.damping.flat()[:, None] * weighted] if self._terms.damping else []
        yield [weighted, *(adjoint @ self._functions for adjoint in self._adjoints), *damped]

    def _adapted(self, most: int) -> Reals:
        """At most so many functions for each field.

        Sweeps on K†φ = 0 from each polynomial p take away its spikes at walls and jumps. Sweeps on K†φ = p
        from zero restore the smooth part of the image there. A system of first order takes K·K† instead.
        """
        operator, adjoint = self._terms.operator, self._adjoints[0]
        has_wall = not all(operator.nodes_of(k).shown().all() for k in range(operator.components))
        if operator.diffusion_part and (has_wall or not isinstance(plain_operator(operator), FourthOrder)):
            matrix = sparse.csr_array(adjoint.real)
        elif has_wall and isinstance(operator, StaggeredOperator):
            matrix = sparse.csr_array((adjoint.conj().T @ adjoint).real)
        else:
            return np.column_stack(list(_polynomials(operator, most)))
        polynomials = np.column_stack(list(_polynomials(operator, most // 2)))
        functions = np.hstack([polynomials, np.zeros_like(polynomials)])
        loads = np.hstack([np.zeros_like(polynomials), abs(self._weight)[:, None] * polynomials])
        box = operator.nodes.box
        across = min(*box.shape, round(box.size ** (1 / operator.nodes.dimension)))
        for _ in range(_PASSES):
            functions = _swept(matrix, functions, loads, min(across // _CELLS_A_SWEEP, _MOST_SWEEPS))
        return functions


def has_sawtooth(operator: Operator) -> bool:
    """Whether it has centred differences alone on a line, whose ends reflect a wave as a sawtooth."""
    if not isinstance(operator, StencilOperator) or operator.diffusion or operator.nodes.dimension > 1:
        return False
    return not operator.axes[0].periodic and any(scheme.centered for scheme in operator.schemes.values())


def _polynomials(operator: Operator, most: int) -> Iterator[Reals]:
    """For each field, the amplitudes of at most so many Legendre polynomials of the least total degrees."""
    signs = (1, -1) if has_sawtooth(operator) else (1,)
    for (k, places), sign in product(enumerate(operator.split(np.arange(operator.box.size))), signs):
        nodes = operator.nodes_of(k)
        shown = np.flatnonzero(nodes.shown())
        points = nodes.points()[shown]
        roots = nodes.root_mass.flat()[shown] * sign**shown
        axes = range(points.shape[1])
        counts = (len(signs) * math.comb(n + len(axes), n) for n in range(1, _HIGHEST_DEGREE + 1))
        degree = sum(count <= most for count in counts)
        widths = np.ptp(points, axis=0)
        scaled = 2 * (points - points.min(axis=0)) / np.where(widths, widths, 1) - 1
        lines = legendre.legvander(scaled, degree)
        for powers in product(range(degree + 1), repeat=len(axes)):
            if sum(powers) <= degree:
                column = np.zeros(operator.box.size)
                column[places[shown]] = roots * lines[:, axes, powers].prod(axis=1)
                yield column


def _orthonormal(columns: Reals) -> Reals:
    """An orthonormal basis of their span, whatever units each column has."""
    sizes = linalg.norm(columns, axis=0)
    columns = columns / np.where(sizes, sizes, 1)
    squares, vectors = np.linalg.eigh(gram(columns))
    kept = squares > _DEPENDENT * squares[-1]
    return np.asarray(columns @ (vectors[:, kept] / np.sqrt(squares[kept])))


def _swept(matrix: sparse.csr_array, start: Reals, loads: Reals, count: int) -> Reals:
    """Jacobi sweeps, accelerated by Chebyshev polynomials of the fourth kind (Lottes, arXiv:2202.08830).

    The recurrence is that of (2k + 1)·x_k for the iterates x_k.
    """
    sums = abs(matrix).sum(axis=1)
    scaling = 4 / np.where(sums, sums, np.inf)
    step = sparse.csr_array(2 * sparse.eye_array(len(start)) - sparse.diags_array(scaling) @ matrix)
    push = scaling[:, None] * loads
    before, current = -start, start
    for k in range(count):
        following = step @ current
        following -= before
        following += (2 * k + 1) * push
        before, current = current, following
    return current / (2 * count + 1)
