"""What the forms of loading share: their record, their cost model, and the reuse of one axis's form."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from hashlib import blake2b

import numpy as np

from qpde import _limits
from qpde.blocks.block import Block, Composite, Staged, on
from qpde.encodings._encoding import Encoding
from qpde.encodings._space import POINT, leaking, of_box
from qpde.tensors.box import Box
from qpde.tensors.probes import Probes
from qpde.tensors.samples import Samples

ROUNDING = 1e-13
"""An error this small against the peak is rounding, and meets any tolerance."""
_OTHER_CX = 30
"""The CX per register qubit in the rest of a circuit, which a greater alpha makes run more often too."""
_LEAK_CX = 8
"""The CX per register qubit in the test that tells the box from the states around it."""
_ANCILLA = 1.1
"""Each ancilla doubles the time of a simulation, so it has to save this factor where one is possible."""
_STEPS_AN_OCTAVE = 4


@dataclass(frozen=True)
class Form:
    """One way to load some data: its encoding, its name in the report, and its CX count.

    `cx` serves only to choose among forms, and may be a model: reported counts come from the block.
    """

    encoding: Encoding
    name: str
    cx: float
    sampled: bool = False  # the error was measured at some points only
    rough: bool = False  # it holds a large table that nothing compresses

    def cost(self, spectators: int) -> float:
        """The modelled cost in a circuit whose register has `spectators` more qubits than the form's own."""
        rows, ancillas, cx = self.encoding.rows, self.encoding.ancillas, self.cx
        if rows._leaks:
            cx, ancillas = cx + _LEAK_CX * rows.qubits, ancillas + 1
        qubits = rows.qubits + spectators
        width = _ANCILLA**ancillas if qubits < _limits.SIMULATED_QUBITS else 1
        return (cx + _OTHER_CX * qubits + 6 * ancillas) * self.encoding.alpha * width


Chooser = Callable[[Samples, float], Form]
"""The cheapest form of some data within a tolerance. It raises `LimitError` if there is none."""


def composite(encoding: Encoding, name: str, cx: float, parts: list[Form]) -> Form:
    """A form that is made of other forms, and is named after them."""
    names = list(dict.fromkeys(part.name for part in parts))
    listed = "; ".join(names[:3] + ["…"] * (len(names) > 3))
    sampled, rough = any(part.sampled for part in parts), any(part.rough for part in parts)
    return Form(encoding, f"{name} ({listed})", cx, sampled, rough)


def leak_cx(box: Box) -> int:
    """What `Form.cost` adds for a state that reaches outside the box. A rival with no more CX beats it."""
    qubits = sum(box.qubits)
    return _LEAK_CX * qubits if box.size < 1 << qubits else 0


def as_vector(samples: Samples, block: Block, alpha: float, error: float, leaks: bool) -> Encoding:
    space = of_box(samples.box)
    rows = leaking(space, space._excluded) if leaks else space
    return Encoding(block, alpha, rows, POINT, samples.flat, error)


def as_diagonal(samples: Samples, block: Block, alpha: float, error: float) -> Encoding:
    space = of_box(samples.box)
    return Encoding(block, alpha, space, space, lambda: np.diag(samples.flat()), error, samples.is_real)


def without_queries(block: Block) -> Block:
    """The same block, whose inner queries go uncounted: they are to data, not to the problem's matrix."""
    return Staged(block, "coefficients", query=None)


def register(box: Box, axis: int) -> range:
    return range(sum(box.qubits[:axis]), sum(box.qubits[: axis + 1]))


@dataclass(frozen=True)
class AxisProfile:
    """A cache key for samples on one axis and a tolerance. Keys are equal if they agree at all probes.

    On a huge grid one profile recurs on many axes, in each component of a gradient, and in every method that
    `auto` tries. Its form is found once, and the shared block is counted once as well.
    """

    samples: Samples = field(compare=False)
    tolerance: float
    fingerprint: tuple[object, ...]

    @staticmethod
    def of(samples: Samples, tolerance: float) -> "AxisProfile":
        """The key, with the tolerance rounded down so that requests which differ by rounding are equal."""
        probes = Probes(samples)
        digest = blake2b(probes.values.tobytes()).digest()
        if tolerance:
            tolerance = 2.0 ** (math.floor(_STEPS_AN_OCTAVE * math.log2(tolerance)) / _STEPS_AN_OCTAVE)
        return AxisProfile(samples, tolerance, (samples.box, *probes.rule.values(), digest))


def is_huge(box: Box) -> bool:
    """Whether the grid has several axes, and too many nodes to simulate."""
    return box.dimension > 1 and box.size > _limits.TABLE_ENTRIES


def on_whole_grid(line: Form, samples: Samples) -> Form:
    """The diagonal of samples that depend on one axis, from its form on that axis alone."""
    (r,), narrow, system = samples.axes, line.encoding, sum(samples.box.qubits)
    ancillas = range(system, system + narrow.block.width - samples.box.qubits[r])
    step = on(narrow.block, register(samples.box, r), ancillas)
    block = Composite(narrow.block.name, ancillas.stop, [step])
    return replace(line, encoding=as_diagonal(samples, block, narrow.alpha, narrow.error))
