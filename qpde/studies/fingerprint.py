"""A hash of a problem that is the same in every process, so that a study resumes only its own file."""

import hashlib
import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from types import CodeType
from typing import Any

import numpy as np

from qpde._errors import InputError
from qpde.discretize.unresolved import is_averaged
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.materials import Compound
from qpde.problems.matrices import Matrices
from qpde.problems.mesh import Mesh
from qpde.problems.parameters import Parameters
from qpde.problems.problem import Problem

_PROBES = 2048
_NEWER = (
    "capacity",
    "condition_number",
    "density",
    "flow_time",
    "lowest_eigenvalue",
    "modes",
    "noise",
    "parameters",
    "pivot",
    "resolution",
)
"""Keys that count only where they are given, so that stored studies keep their fingerprints."""


def digest(plain: object) -> str:
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:32]


def fingerprint(problem: Problem, without: Collection[str] = ()) -> str:
    """A hash of all keys but the method and those in `without`. Spaces and the keys' order do not count.

    The sampling counts only in the hash of a whole problem, and only where it changes the discrete system.
    """
    ignored = ("method", "sampling", *without, *(name for name in _NEWER if name not in problem._given))
    keys = {name: value for name, value in problem._values.items() if name not in ignored}
    with suppress(InputError):  # the study reports such a problem at its point
        if not without and is_averaged(problem._statement()):
            keys["sampling"] = problem.sampling
    return digest([problem.equation, problem._consistent_mass, _plain(keys, problem)])


def _plain(value: Any, problem: Problem) -> object:
    if value is None or isinstance(value, str | int | float | complex | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray):
        return [value.shape, hashlib.sha256(value.astype(complex).tobytes()).hexdigest()]
    if isinstance(value, Parameters):
        return _plain(value.resolved, problem)
    if isinstance(value, Mapping):
        return {str(name): _plain(part, problem) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part, problem) for part in value]
    return _plain(_parts(value, problem), problem)


def _parts(value: object, problem: Problem) -> object:
    if isinstance(value, Mesh):
        return value.points, value._blocks, value._groups, value._materials, value._given
    if isinstance(value, Matrices):
        return value.points, [(m.indptr, m.indices, m.data) for m in (value._stiffness, value._mass)]
    if isinstance(value, Data) and not isinstance(value, Compound):
        if value.table:
            return value.table.identity
        if value.function is not None:
            return _definition(value.function), _probed(value, problem)
        return value.constant, value.array, value.formula and "".join(value.formula.text.lower().split())
    return vars(value)


def _definition(function: object) -> object:
    """A function's code, and the numbers and arrays that it names."""
    code = getattr(function, "__code__", None)
    if code is None:
        return type(function).__qualname__
    scope = getattr(function, "__globals__", {})
    named = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    named += [*(getattr(function, "__defaults__", None) or ()), *map(scope.get, code.co_names)]
    return _code(code), [value for value in named if _is_numeric(value)]


def _code(code: CodeType) -> object:
    constants = [
        _code(c) if isinstance(c, CodeType) else c if _is_numeric(c) else None for c in code.co_consts
    ]
    return code.co_code.hex(), code.co_names, constants


def _is_numeric(value: object) -> bool:
    return isinstance(value, int | float | complex) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "biufc"
    )


def _probed(data: Data, problem: Problem) -> object:
    """A function's values at fixed points, which show what its code does not, such as an object's state."""
    domain, draws = problem.domain, np.random.RandomState(0)  # this stream never changes
    if isinstance(domain, Grid):
        points = np.add(domain.origin, draws.random_sample((_PROBES, domain.dimension)) * domain.lengths)
    else:
        places = domain._centres if isinstance(domain, Mesh) else domain.points
        points = places[draws.randint(len(places), size=_PROBES)]
    times = max(problem._times, default=0.0) * draws.random_sample(5 if data.time_dependent else 1)
    try:
        return [data.evaluate(list(points.T), time) for time in times]
    except InputError:  # boundary data need not be defined inside
        return None
