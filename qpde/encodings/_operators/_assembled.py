"""The factor G = F·D^-½·N of an assembled operator, whose K is FᵀF.

Three encodings compete. For n unknowns, a query takes about so many CX:

    shifted diagonals   only edges, on a lattice of nodes    n to 2n if uniform, 6n to 12n if graded
    half of a network   only edges, as on a Delaunay mesh    5n·log₂n on triangles
    sparse access       any F                                10n·log₂n on triangles, 30n·log₂n on tetrahedra
"""

import math
from dataclasses import replace

from scipy import sparse

from qpde._memo import memoized
from qpde.blocks.block import Composite, on
from qpde.blocks.elementary import ry
from qpde.discretize.meshes.assembled import AssembledOperator
from qpde.discretize.meshes.mass import ConsistentMass
from qpde.discretize.solids.assembled import AssembledSolid
from qpde.discretize.staircase import Staircase
from qpde.encodings._encoding import Encoding, narrow_product
from qpde.encodings._lattice import lattice_walks
from qpde.encodings._mass import inverse_root
from qpde.encodings._operators._factor import Gradient
from qpde.encodings._operators._gram import _local
from qpde.encodings._space import interval, leaking, of_box, tensor
from qpde.encodings._sparse import factor_access, sparse_access

_MORE_ENTRIES = 2
"""A factor with this many times the entries of another does not make up for them by its alpha."""
_FEW_ENTRIES = 32
"""Up to so many entries, the order of the rows may by chance spare more switches than pairing does."""
_SHORT_RUN = 10


def assembled_factor(operator: AssembledOperator, tolerance: float, rate: float, shift: float) -> Gradient:
    """The cheapest factor of A − shift."""
    return _with_mass(operator, _cheapest(operator, shift), tolerance, rate)


def encoded_rows(operator: AssembledOperator | Staircase, shift: float) -> sparse.csr_array:
    """The matrix of `assembled_factor` with lumped mass, in the order that its circuit gives the rows.

    A `Staircase` has one small matrix for all its cells.
    """
    if isinstance(operator, Staircase):
        space = tensor(interval(operator.components), interval(1 << operator.nodes.dimension))
        return sparse.csr_array(_local(operator.single_strain().local, space, alone=True).matrix())
    return sparse.csr_array(_cheapest(operator, shift)._matrix())


def physical_factor(operator: AssembledOperator, tolerance: float, rate: float) -> Gradient:
    """The factor of A whose rows are the strain."""
    return _with_mass(operator, sparse_access(operator.strain_rows()), tolerance, rate)


@memoized
def solid_factor(solid: AssembledSolid) -> Encoding:
    """The factor of an elastic body. Columns of zeros fill the gaps between the components' registers."""
    rows, states = sparse.coo_array(solid.gradient()), solid.box.indices()
    entries = rows.data, (rows.coords[0], states[rows.coords[1]])
    padded = sparse_access(sparse.csr_array(entries, shape=(rows.shape[0], states[-1] + 1)))
    columns = leaking(of_box(solid.box), padded.columns._leaks)
    return replace(padded, columns=columns, _matrix=rows.toarray)


def neighbour_mean(operator: AssembledOperator) -> tuple[Encoding, float] | None:
    """B with alpha 1 and the radius in A = `least_reaction` + radius·(I − B), if one query can give that.

    It is None too if a reflection between G and G† is cheaper. The queries grow as the root of the radius.
    """
    matrix = operator.semidefinite_part()
    radius = float(matrix.diagonal().max())
    mean = sparse.eye_array(matrix.shape[0]) * radius - matrix
    if operator.consistent or not mean.count_nonzero():
        return None
    if (plain := sparse_access(mean, hermitian=True)).alpha > radius:
        return None
    if operator.has_factor:
        root = _cheapest(operator, operator.least_reaction)
        if math.sqrt(2) * root.counts().cx * root.alpha < plain.counts().cx * math.sqrt(radius):
            return None
    width = plain.block.width
    steps = [on(plain.block, range(width)), on(ry(2 * math.acos(plain.alpha / radius)), width)]
    return replace(plain, block=Composite("mean", width + 1, steps), alpha=radius) / radius, radius


def unfactored(operator: AssembledOperator, tolerance: float, rate: float) -> tuple[Encoding, float]:
    """A − `least_reaction` from its own entries, and the distortion of the factor that it has in theory."""
    matrix = sparse_access(operator.semidefinite_part(), hermitian=True)
    if operator.consistent is None:
        return matrix, 0.0
    root, distortion = _root(operator.consistent, math.sqrt(matrix.alpha / rate), tolerance)
    return replace(narrow_product(root.H, narrow_product(matrix, root)), _hermitian=True), distortion


@memoized
def _cheapest(operator: AssembledOperator, shift: float) -> Encoding:
    """The factor with the least alpha × CX, since the queries grow as alpha."""
    fewest, *others = sorted(operator.factors(shift), key=lambda rows: rows.nnz)
    found = lattice_walks(fewest, operator.nodes.weights, operator.nodes.places)
    rivals = [rows for rows in others if rows.nnz < _MORE_ENTRIES * fewest.nnz]
    found += [factor_access(operator.weighted(rows)) for rows in (fewest, *rivals)]
    if fewest.nnz <= _FEW_ENTRIES:
        found += [sparse_access(operator.weighted(rows)) for rows in (fewest, *others)]
    return min(found, key=lambda e: e.alpha * _query_cx(e)) if len(found) > 1 else found[0]


def _query_cx(factor: Encoding) -> float:
    """The CX of a query in a short run of them, between which the block's opening cancels."""
    whole, block = max(factor.counts().cx, 1), factor.block
    if (opening := block._opening(block._target("cx"))) is None:
        return whole
    return Composite(block.name, block.width, opening.rest).counts().cx + whole / _SHORT_RUN


def _with_mass(operator: AssembledOperator, rows: Encoding, tolerance: float, rate: float) -> Gradient:
    if operator.consistent is None:
        return Gradient(rows, 0.0)
    root, distortion = _root(operator.consistent, rows.alpha / math.sqrt(rate), tolerance)
    return Gradient(narrow_product(rows, root), distortion)


def _root(mass: ConsistentMass, sensitivity: float, tolerance: float) -> tuple[Encoding, float]:
    """N and the distortion that it causes."""
    root = inverse_root(mass, min(tolerance / sensitivity, 0.01))
    return root, root.error * sensitivity
