"""The strains of a tensor diffusion or a solid as a matrix on the jet's differences.

Take the difference along axis r, and then along each other axis the difference or the mean. That gives
(2/h_r)·V_μ for each mode μ of a cell that varies along r; see `discretize.grids.gram`. Adding these over r
with weights in proportion to 1/h_r is an isometry, and leaves n_μ·V_μ, where n_μ² = Σ_r 4/h_r² over those
axes. The strains are then the operator's own local matrices, with each column divided by its n_μ.
"""

import math
from functools import reduce

import numpy as np

from qpde._arrays import Reals
from qpde.blocks.block import Block, Composite, around, on
from qpde.blocks.elementary import SWAP, flip, holds, when
from qpde.discretize.ellipticity import least_modulus
from qpde.discretize.grids.gram import GramOperator, cell_box
from qpde.discretize.solids.on_grids import GridSolid
from qpde.discretize.solids.solution_bound import mode_rates
from qpde.encodings._arrangement import vstack
from qpde.encodings._encoding import Encoding
from qpde.encodings._operators._differences import differences
from qpde.encodings._operators._gram import _strain
from qpde.encodings._space import interval, labelled, of_box, tensor
from qpde.primitives._multiplexor import multiplexed_rotation
from qpde.solvers.preconditioners.forms import Slopes
from qpde.solvers.preconditioners.jet import by_circuit
from qpde.tensors.box import qubits_for


def gram_slopes(operator: GramOperator, distortion: float) -> Slopes:
    """The operator's strains, to a relative error of `distortion`."""
    modulus, notes = least_modulus(operator)
    strains, spent = strains_of_modes(operator, distortion)
    matrix = strains @ _to_modes(operator, mode_rates(operator.axes))
    weights, least = (matrix.alpha,) * len(operator.axes), math.sqrt(modulus) / matrix.alpha
    return Slopes(weights, matrix / matrix.alpha, least, spent, notes, type(operator) is GridSolid)


def strains_of_modes(operator: GramOperator, distortion: float) -> tuple[Encoding, float]:
    """The matrix from the n_μ·V_μ to the strains, and the part of the `distortion` that it takes."""
    norms = np.linalg.norm(mode_rates(operator.axes), axis=1)
    scales = np.repeat(np.append(1 / norms[:-1], 0.0), operator.components)  # a mean has no strain
    space = tensor(interval(operator.components), interval(1 << len(operator.axes)))
    share = distortion / sum(map(len, operator.strains))
    strains = [
        _strain([part._replace(local=part.local * scales) for part in parts], space, share)
        for parts in operator.strains
    ]
    return vstack([strain for strain, _ in strains]), sum(error for _, error in strains)


def _to_modes(operator: GramOperator, rates: Reals) -> Encoding:
    """The matrix from the differences to n_μ·V_μ. The number of the axis ends as an ancilla."""
    axes, box, system = operator.axes, operator.box, sum(operator.box.qubits)
    lines, ends = [differences([axis], [1.0]) for axis in axes], np.cumsum([0, *box.qubits]).tolist()
    coins = range(system, system + len(axes))
    label = range(coins.stop, coins.stop + qubits_for(len(axes)))
    own = label.stop
    steps = [on(SWAP, system + place, qubit) for place, qubit in enumerate(label)]
    for r, line in enumerate(lines):
        walk = when([(own, 0)], line.block, range(ends[r], ends[r + 1]), coins[r])
        steps += around([flip(own, holds(label, r))], [walk])
    steps.append(on(_weights(rates, len(label)).inverse(), coins, label))

    fields = interval(operator.components)
    rows = tensor(of_box(cell_box(axes)), tensor(fields, interval(1 << len(axes))))
    blocks = [
        [interval(axes[r].edges, axes[r].qubits) if s == r else line.columns for s, line in enumerate(lines)]
        for r in range(len(axes))
    ]
    columns = labelled([reduce(tensor, [*spaces, fields]) for spaces in blocks])
    return by_circuit(Composite("modes", own + 1, steps), 1.0, rows, columns)


def _weights(rates: Reals, width: int) -> Block:
    """For each mode μ on the lowest qubits, the preparation of the state along `rates[μ]` above them."""
    coins = qubits_for(len(rates))
    squares = np.pad(rates**2, ((0, 0), (0, (1 << width) - rates.shape[1]))).T
    steps = []
    for bit in reversed(range(width)):
        halves = np.sqrt(squares.reshape(-1, 2, 1 << bit, len(rates)).sum(axis=2))
        turn = multiplexed_rotation("y", 2 * np.arctan2(halves[:, 1], halves[:, 0]).ravel())
        steps.append(on(turn, range(coins), range(coins + bit + 1, coins + width), coins + bit))
    return Composite("weights", coins + width, steps)
