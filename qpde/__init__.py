"""A compiler from partial differential equations to Qiskit circuits.

State a problem, `compile` it, and `run` or `export` the program. The layers beneath are public as
`qpde.primitives`, `qpde.encodings` and `qpde.polynomials`.
"""

from typing import TYPE_CHECKING

from qpde._errors import InputError, LimitError, NotApplicableError
from qpde._lazy import lazy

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
    "Burgers": "problems",
    "DeviceReport": "backends._assessment",
    "Eigen": "problems",
    "Estimate": "readout._estimate",
    "Grid": "problems",
    "Heat": "problems",
    "Job": "backends._submit",
    "JobError": "backends._job_error",
    "JobResult": "backends._fetch",
    "Liouville": "problems",
    "Matrices": "problems",
    "Mesh": "problems",
    "Observable": "problems",
    "Peak": "methods._clock",
    "Poisson": "problems",
    "Problem": "problems",
    "Program": "_program",
    "Ranking": "reports._ranking",
    "ReactionDiffusion": "problems",
    "Report": "reports._report",
    "Result": "backends._result",
    "Schrodinger": "problems",
    "Study": "_study._result",
    "Transport": "problems",
    "Wave": "problems",
    "assess": "backends._assessment",
    "compare": "_program",
    "compile": "_program",
    "draw": "_program",
    "encodings": "encodings",
    "estimate_probability": "backends._amplitude",
    "export": "backends._export",
    "fetch": "backends._fetch",
    "load": "problems",
    "polynomials": "polynomials",
    "primitives": "primitives",
    "run": "backends._run",
    "study": "_study._run",
    "submit": "backends._submit",
}

if not TYPE_CHECKING:
    __getattr__ = lazy(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
