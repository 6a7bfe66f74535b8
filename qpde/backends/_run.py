"""Running a program."""

import numpy as np

from qpde._errors import InputError
from qpde._limits import require_simulable
from qpde._program import Program
from qpde.backends._result import Result
from qpde.primitives._simulation import statevector


def run(program: Program) -> Result:
    """Simulate the program's gates on Aer, and read its fields from the statevector."""
    if not isinstance(program, Program):
        raise InputError(f"program: expected what `qpde.compile` returns, got {type(program).__name__}")
    require_simulable(program.encoding.block.width)
    state = statevector(program.encoding.circuit("aer"))
    fields, kept = {}, []
    for name, field in program._construction.fields.items():
        kept.append(field.indices())
        values = program.encoding.alpha * field.factors() * state[kept[-1]]
        fields[name] = (values.real if field.real else values).reshape(field.nodes.box.shape, order="F")
    success = float(np.sum(abs(state[np.unique(np.concatenate(kept))]) ** 2))
    return Result(program, fields, success)
