# The public names, one line a module. Type checkers and `qpde._lazy` both read this file.
# ruff: noqa: E501, I001
# fmt: off
from qpde import encodings as encodings, polynomials as polynomials, primitives as primitives
from qpde._errors import InputError as InputError, JobError as JobError, LimitError as LimitError, NotApplicableError as NotApplicableError
from qpde._compile import compare as compare, compile as compile
from qpde._program import Program as Program, draw as draw
from qpde.backends.amplitude import estimate_probability as estimate_probability
from qpde.backends.animation import animate as animate
from qpde.backends.assessment import DeviceReport as DeviceReport, assess as assess
from qpde.backends.break_even import BreakEven as BreakEven, break_even as break_even
from qpde.backends.decode import decode as decode
from qpde.backends.export import export as export
from qpde.backends.fault_tolerance import FaultTolerantReport as FaultTolerantReport, fault_tolerant as fault_tolerant
from qpde.backends.fetch import fetch as fetch
from qpde.backends.job_result import JobResult as JobResult
from qpde.backends.run import run as run
from qpde.backends.solve import solve as solve
from qpde.backends.submit import Job as Job, submit as submit
from qpde.equations.burgers import Burgers as Burgers
from qpde.equations.eigen import Eigen as Eigen
from qpde.equations.elasticity import Elasticity as Elasticity
from qpde.equations.heat import Heat as Heat
from qpde.equations.liouville import Liouville as Liouville
from qpde.equations.maxwell import Maxwell as Maxwell
from qpde.equations.pde import PDE as PDE
from qpde.equations.poisson import Poisson as Poisson
from qpde.equations.reaction_diffusion import ReactionDiffusion as ReactionDiffusion
from qpde.equations.schrodinger import Schrodinger as Schrodinger
from qpde.equations.stokes import Stokes as Stokes
from qpde.equations.transport import Transport as Transport
from qpde.equations.wave import Wave as Wave
from qpde.equations.files import load as load
from qpde.compiler.clock import Peak as Peak
from qpde.problems.grid import Grid as Grid
from qpde.problems.matrices import Matrices as Matrices
from qpde.problems.mesh import Mesh as Mesh
from qpde.problems.observable import Observable as Observable
from qpde.problems.problem import Problem as Problem
from qpde.readout.estimate import Estimate as Estimate
from qpde.reports.ranking import Ranking as Ranking
from qpde.reports.report import Report as Report
from qpde.results.result import Result as Result
from qpde.studies.result import Study as Study
from qpde.studies.run import study as study

__version__: str
