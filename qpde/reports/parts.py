"""Cutting a circuit's tree of blocks into the few named parts of a diagram, without building the circuit."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

from qpde.blocks.block import Block, Staged, Target
from qpde.blocks.counts import Counts
from qpde.encodings._alternation import PROJECTORS, QUERIES

MOST_PARTS = 12
WORK = -1
"""The qubit number that stands for all work qubits."""
_FEW = 4
_GATES = {"mcx", "phase", "swap", "diagonal", "multiplexed ry", "multiplexed rz"}
_OTHER = "other"
_QUERY_STAGES = {QUERIES, PROJECTORS, "reflections"}
"""The stages that alternate in a run of queries."""


class Part(NamedTuple):
    """Consecutive gates under one name. `times` is their number of queries, or of blocks of one kind."""

    name: str
    qubits: frozenset[int]
    cx: int
    times: int = 1

    @property
    def label(self) -> str:
        return self.name if self.times == 1 else f"{self.name} × {self.times:,}"


class _Node(NamedTuple):
    """A block of the tree, with the qubits that it has in the root."""

    block: Block
    wires: tuple[int, ...]
    target: Target
    times: int = 1

    @property
    def counts(self) -> Counts:
        return self.block._count(self.target)

    def children(self) -> list["_Node"]:
        """The steps of the block that hold gates. A single gate has none."""
        if self.block._native(self.target):
            return []
        steps, held = self.block._lowered(self.target)
        wires, inner = (*self.wires, *[WORK] * held), self.target.after(held)
        nodes = (_Node(s.block, tuple(wires[q] for q in s.qubits), inner, s.times) for s in steps if s.times)
        return [node for node in nodes if node.counts.cx or node.counts.one_qubit]

    def part(self, name: str, each: int = 1) -> Part:
        borrowed = [WORK] if self.counts.qubits > self.block.width else []
        return Part(name, frozenset([*self.wires, *borrowed]), self.counts.cx * self.times, each * self.times)


def parts(block: Block, max_qubits: int | None = None) -> list[Part]:
    """The parts of a block in the order in which they run: its stages if it has any, else its steps."""
    root = _Node(block, tuple(range(block.width)), block._target("cx", max_qubits)._replace(outline=True))
    found = _merged(_stages(root)) if root.counts._stages else _steps(root)
    if len(found) <= MOST_PARTS:
        return found
    hidden = found[_FEW:-_FEW]
    return [*found[:_FEW], _joined(f"… {len(hidden):,} more …", hidden), *found[-_FEW:]]


def _stages(node: _Node) -> list[Part]:
    """Open the tree down to single stages, whole runs of queries, and repetitions."""
    counts = node.counts
    stages = {name for name, share in counts._stages.items() if share.cx or share.one_qubit}
    in_stages = sum(share.cx + share.one_qubit for share in counts._stages.values())
    whole = in_stages == counts.cx + counts.one_qubit
    if whole and counts.queries and stages <= _QUERY_STAGES:
        return [node.part(QUERIES, counts.queries)]
    if not stages or (whole and len(stages) == 1) or isinstance(node.block, Staged):
        return [node.part(min(stages, default=_OTHER))._replace(times=1)]
    if node.times > 1:
        return [node.part(QUERIES, counts.queries) if counts.queries else node.part(node.block.name)]
    return [part for child in node.children() for part in _stages(child)]


def _merged(found: Sequence[Part]) -> list[Part]:
    """Join neighbours of one stage, or of one run of queries. Leave out what has neither stage nor CX."""
    found = [part for part in found if part.cx or part.name != _OTHER]
    merged = []
    for _, group in groupby(found, lambda part: QUERIES if part.name in _QUERY_STAGES else part.name):
        run = list(group)
        queries = sum(part.times for part in run if part.name == QUERIES)
        repeats = sum(part.times for part in run if part.times > 1)
        merged.append(_joined(QUERIES if queries else run[0].name, run, queries or repeats or 1))
    return merged


def _steps(root: _Node) -> list[Part]:
    """Open the tree until a few blocks show. If they are too many, join neighbours of one name."""
    nodes = [root]
    while len(nodes) < _FEW:
        opened = [child for node in nodes for child in _opened(node)]
        if opened == nodes or (len(nodes) > 1 and len(opened) > MOST_PARTS):
            break
        nodes = opened
    found = [node.part(_name(node)) for node in nodes]
    if len(found) <= MOST_PARTS:
        return found
    runs = [list(run) for _, run in groupby(found, lambda part: part.name)]
    return [_joined(run[0].name, run, sum(part.times for part in run)) for run in runs]


def _opened(node: _Node) -> list[_Node]:
    """The children of a node. A repetition stays whole, and so does a gate such as a swap or a Toffoli."""
    gate = node.block.name in _GATES
    return [node] if gate or node.times > 1 else node.children() or [node]


def _name(node: _Node) -> str:
    return "cx" if node.block.name == "mcx" and node.block.width == 2 else node.block.name


def _joined(name: str, run: Iterable[Part], times: int = 1) -> Part:
    _, qubits, cx, _ = zip(*run, strict=True)
    return Part(name, frozenset().union(*qubits), sum(cx), times)
