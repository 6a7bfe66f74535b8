"""A compiler from partial differential equations to Qiskit circuits.

State a problem, `compile` it, and `run` or `export` the program. The layers beneath are public as
`qpde.primitives`, `qpde.encodings` and `qpde.polynomials`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qpde._errors import InputError, LimitError, NotApplicableError

if TYPE_CHECKING:
    from qpde import encodings, polynomials, primitives
    from qpde._program import Program, compare, compile, draw
    from qpde._study._result import Study
    from qpde._study._run import study
    from qpde.backends._amplitude import estimate_probability
    from qpde.backends._assessment import DeviceReport, assess
    from qpde.backends._export import export
    from qpde.backends._fetch import JobResult, fetch
    from qpde.backends._job_error import JobError
    from qpde.backends._result import Result
    from qpde.backends._run import run
    from qpde.backends._submit import Job, submit
    from qpde.methods._clock import Peak
    from qpde.problems import (
        Burgers,
        Eigen,
        Grid,
        Heat,
        Liouville,
        Matrices,
        Mesh,
        Observable,
        Poisson,
        Problem,
        ReactionDiffusion,
        Schrodinger,
        Transport,
        Wave,
        load,
    )
    from qpde.readout._estimate import Estimate
    from qpde.reports._ranking import Ranking
    from qpde.reports._report import Report

__version__ = "0.1.0"

__all__ = [
    "Burgers",
    "DeviceReport",
    "Eigen",
    "Estimate",
    "Grid",
    "Heat",
    "InputError",
    "Job",
    "JobError",
    "JobResult",
    "LimitError",
    "Liouville",
    "Matrices",
    "Mesh",
    "NotApplicableError",
    "Observable",
    "Peak",
    "Poisson",
    "Problem",
    "Program",
    "Ranking",
    "ReactionDiffusion",
    "Report",
    "Result",
    "Schrodinger",
    "Study",
    "Transport",
    "Wave",
    "assess",
    "compare",
    "compile",
    "draw",
    "encodings",
    "estimate_probability",
    "export",
    "fetch",
    "load",
    "polynomials",
    "primitives",
    "run",
    "study",
    "submit",
]

# Names load on first use, so that `qpde --help` and a refused file do not wait for Qiskit.
_HOMES = {
    "draw": "_program",
    "Study": "_study._result",
    "study": "_study._run",
    "Ranking": "reports._ranking",
    "compare": "_program",
    "JobError": "backends._job_error",
    "assess": "backends._assessment",
    "DeviceReport": "backends._assessment",
    "fetch": "backends._fetch",
    "JobResult": "backends._fetch",
    "submit": "backends._submit",
    "Job": "backends._submit",
    "Estimate": "readout._estimate",
    "Peak": "methods._clock",
    "Program": "_program",
    "Report": "reports._report",
    "Result": "backends._result",
    "compile": "_program",
    "estimate_probability": "backends._amplitude",
    "export": "backends._export",
    "run": "backends._run",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'qpde' has no attribute {name!r}")
        if name in ("encodings", "polynomials", "primitives"):
            return import_module(f"qpde.{name}")
        return getattr(import_module(f"qpde.{_HOMES.get(name, 'problems')}"), name)


def __dir__() -> list[str]:
    return __all__
