"""The factor G of a `Gram` operator: its strains, one above the other, and then the root of its reaction.

A strain in the cells is Σ c·B·V: a step of a walk on each axis, and then a small matrix. That of a beam or a
plate is a second difference times the root of the rigidity.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from operator import add

import numpy as np
from scipy import linalg

from qpde._arrays import Reals
from qpde.blocks.block import Composite, on
from qpde.blocks.elementary import holds
from qpde.discretize.grids.gram import Gram, GramOperator, Part, cell_box
from qpde.discretize.solids.rollers import OnRollers
from qpde.discretize.stencils.bending import Bending
from qpde.discretize.stencils.plates import Plate, ShapedBending
from qpde.discretize.values import ROUNDING
from qpde.encodings._arrangement import kron, vstack
from qpde.encodings._encoding import Encoding, identity
from qpde.encodings._loading import multiplication
from qpde.encodings._matrices._stencil import stencil
from qpde.encodings._operators._differences import differences, hopping
from qpde.encodings._operators._factor import Factorization, Gradient
from qpde.encodings._operators._masks import zero_on
from qpde.encodings._space import Cube, Space, interval, of_box, tensor
from qpde.primitives._multiplexor import multiplexed_rotation
from qpde.primitives._synthesis import small_unitary
from qpde.tensors.box import Box
from qpde.tensors.extension import within
from qpde.tensors.layout import registers
from qpde.tensors.samples import Samples
from qpde.tensors.terms import Factor


def gram_factor(
    factor: Factorization, operator: Gram | OnRollers, tolerance: float, rate: float, shift: float
) -> Gradient:
    """A factor of A − shift. `factor` gives those of its parts that are operators themselves."""
    if isinstance(operator, OnRollers):
        whole, distortion = gram_factor(factor, operator.plain, tolerance, rate, shift)
        return Gradient(whole @ zero_on(of_box(operator.box), _held(operator)), distortion)
    reaction = operator.excess(shift)
    if isinstance(operator, Bending | ShapedBending):
        share = tolerance / 2
        parts = [_bent(operator, share) if isinstance(operator, Bending) else _curved(operator.plate)]
        if operator.tension:
            parts.append(factor(operator.tension, share, rate, 0.0))
    else:
        assert isinstance(operator, GramOperator)
        share = tolerance / (1 + sum(map(len, operator.strains)))
        parts = [_strained(operator, share)]
    if not reaction.is_zero:
        root = multiplication(reaction.sqrt(), share * math.sqrt(rate))
        parts.append(Gradient(root, root.error / math.sqrt(rate)))
    blocks, distortions = zip(*parts, strict=True)
    return Gradient(vstack(blocks), math.hypot(*distortions))


def _held(operator: OnRollers) -> Iterator[Cube]:
    """The states in which a component is held at a node that is an unknown of another."""
    *wires, label = registers(operator.box.qubits)
    for k, own in enumerate(operator.own_nodes):
        for r, line in enumerate(operator.nodes.box.ranges):
            for node in {line[0], line[-1]}:
                if node not in own.box.ranges[r]:
                    yield frozenset([*holds(label, k), *holds(wires[r], node)])


def _bent(operator: Bending, tolerance: float) -> Gradient:
    """√D·S_k for each curvature. Along an axis, L = (2/h²)·(1 − the mean over a node's neighbours)."""
    axes, least = operator.axes, math.sqrt(operator.rigidity.bounds()[0])
    root = multiplication(operator.rigidity.sqrt(), tolerance * least)
    distortion = root.error / least
    if ends := [frozenset(holds(range(axes[0].qubits), node)) for node in operator.free_nodes]:
        root = root @ zero_on(root.columns, ends)
    parts = []
    for weights in operator.curvatures:
        scaled = [2 * weight / axis.spacing**2 for weight, axis in zip(weights, axes, strict=True)]
        hops = hopping(axes, scaled)
        parts.append(root @ (identity(hops.columns) * sum(scaled) - hops if sum(scaled) else -hops))
    return Gradient(vstack(parts), distortion)


def _curved(plate: Plate) -> Gradient:
    """√D·L for the Laplacian L of a grid with a geometry. Its entries of order 1/h² must be exact tables."""
    terms = (plate.curvature * plate.rigidity.sqrt()).terms()
    tables = {offset: Samples.of(values.table(), values.box) for offset, values in terms.items()}
    periodic = [axis.periodic for axis in plate.nodes.axes]
    return Gradient(stencil(plate.nodes.box, tables, periodic), 0.0)


def _strained(operator: GramOperator, share: float) -> Gradient:
    """The strains in the cells, of which each part may distort by the `share`."""
    fields = interval(operator.components)
    space = tensor(fields, interval(1 << len(operator.axes)))
    joint = _jointly(operator.strains, space, share) if len(operator.strains) > 1 else None
    strains = [joint] if joint else [_strain(parts, space, share) for parts in operator.strains]
    stack = vstack([strain for strain, _ in strains]) @ _modes(operator, fields, space)
    return Gradient(stack, sum(distortion for _, distortion in strains))


def _jointly(strains: Sequence[Sequence[Part]], space: Space, share: float) -> Gradient | None:
    """S·diag(c)·B with no controlled gate, for the rows B of all parts.

    The diagonal gives each row the coefficient of its part, and the orthonormal rows of S add up the parts of
    each strain. It is None if the rows exceed the modes' register, or c varies on two axes of a huge grid.
    """
    size, cells = 1 << space.qubits, strains[0][0].coefficient.box
    box = Box((*cells.ranges, range(size)), (*cells.qubits, space.qubits))
    rows: list[Reals] = []
    sums, values, sensitivity = [], Samples(box, key=strains[0][0].coefficient.key), 0.0
    for parts in strains:
        norms = np.array([part.coefficient.peak() * np.linalg.norm(part.local, 2) for part in parts])
        weights = np.sqrt(norms / norms.sum())
        for part, weight in zip(parts, weights.tolist(), strict=True):
            local, peak = part.local if len(parts) > 1 else _fewest_rows(part.local), part.coefficient.peak()
            own = Factor((cells.dimension,), partial(within, range(len(rows), len(rows) + len(local))))
            values += part.coefficient.on(box) * Samples.product([own], box) * (1 / peak)
            rows += list(local * (peak / weight))
            sensitivity = math.hypot(sensitivity, peak / (weight * part.floor))
        sums.append(np.kron(weights, np.eye(len(local))))
    if len(rows) > size or (len(values.axes) > 2 and not values.fits_table):
        return None
    diagonal, one = multiplication(values, share / sensitivity), identity(of_box(cells))
    whole = diagonal @ kron(_local(np.array(rows), space, alone=False), one)
    if any(len(parts) > 1 for parts in strains):
        adding = np.pad(linalg.block_diag(*sums), ((0, 0), (0, size - len(rows))))
        whole = kron(_local(adding, interval(size), alone=True), one) @ whole
    return Gradient(whole, diagonal.error * sensitivity)


def _fewest_rows(matrix: Reals) -> Reals:
    """A matrix with the same BᵀB, and as many rows as its rank."""
    _, values, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray((values[:, None] * right)[values > ROUNDING * values[0]])


def _strain(parts: Sequence[Part], space: Space, share: float) -> Gradient:
    """Σ c·B on the modes, and the distortion that its coefficients cause."""
    loaded = [(multiplication(part.coefficient, share * part.floor), part) for part in parts]
    terms = [kron(_local(part.local, space, len(parts) == 1), c) for c, part in loaded]
    return Gradient(reduce(add, terms), sum(c.error / part.floor for c, part in loaded))


def _modes(operator: GramOperator, fields: Space, space: Space) -> Encoding:
    """V. A difference leaves the mean in the other state of its coin, so the coins number the modes."""
    lines, box = [differences([axis], [1.0]) for axis in operator.axes], operator.nodes.box
    *wires, _, coins = registers([*box.qubits, fields.qubits, len(lines)])
    steps = [on(line.block, wires[r], coins[r]) for r, line in enumerate(lines)]
    rows = tensor(of_box(cell_box(operator.axes)), space)
    columns = reduce(tensor, [*(line.columns for line in lines), fields])
    return Encoding(
        Composite("modes", coins.stop, steps), 1.0, rows, columns, lambda: operator.modes.toarray()
    )


def _local(matrix: Reals, space: Space, alone: bool) -> Encoding:
    """The small matrix UΣWᵀ, with alpha its norm. One that stands `alone` needs no U, which G†G cancels."""
    width, states = space.qubits, space.indices()
    size = 1 << width
    padded = np.zeros((max(size, len(matrix)), size))
    padded[: len(matrix), states] = matrix
    left, values, right = np.linalg.svd(padded)
    steps = [
        on(small_unitary(right), range(width)),
        on(multiplexed_rotation("y", 2 * np.arccos(values / values[0])), range(width), width),
    ]
    if not alone:
        steps.append(on(small_unitary(left), range(width)))
    entries = (values[:, None] * right if alone else padded)[:, states]
    return Encoding(
        Composite("element", width + 1, steps), float(values[0]), interval(size), space, lambda: entries
    )
