"""The method `cole_hopf` solves Burgers' equation through the heat equation for φ = exp(−∫u/2a).

It needs a constant viscosity a and steady data, which must have zero mean on a periodic axis. The convection
may be strong. `options.solver` names any method for heat. The steps from u to φ and back are classical and
visit every node, so `auto` never takes it. The tolerance bounds the error of φ, and submitted jobs and
amplitude estimation read only that field, `phi`.

With u = −2a·φ_x/φ, the equation u_t + u·u_x = a·u_xx + f becomes φ_t = a·φ_xx − Fφ/2a, where F is an
antiderivative of f. A Dirichlet value g of u becomes the Robin condition a·φ_x = −gφ/2.

A result has three errors. "algorithm" is that of φ, relative to φ at time 0. "derived" is what this makes of
u, which is larger by about 2a/(hφ). "transform" is the distance from the u of the exact discrete φ to the
solution of the difference scheme for Burgers' equation, which is O(h²).
"""

import math
from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid

from qpde._arrays import Array, Reals
from qpde._errors import InputError, LimitError, NotApplicableError
from qpde.compiler.budget import Budget
from qpde.compiler.choice import Compilation
from qpde.compiler.construction import Construction, Derived
from qpde.compiler.table import methods_for
from qpde.discretize.grids.axis import Axis
from qpde.discretize.grids.differences import three_point
from qpde.discretize.grids.sampling import on_side
from qpde.discretize.systems import FirstOrder
from qpde.problems.boundary import Boundary
from qpde.problems.data import Data
from qpde.problems.grid import Grid
from qpde.problems.names import choice
from qpde.problems.terms import ZERO, Diffusion, Options, Rate, Reaction, Statement, Unknown
from qpde.tensors.samples import Samples

_MOST_CONTRAST = 25.0
"""Past a ratio of e to this power between the values of φ, the least are lost in rounding."""


def construct(system: FirstOrder, budget: Budget) -> Construction:
    operator = three_point(system.operator.elliptic())
    heat, contrast = _transformed(system)
    (axis,), viscosity = operator.axes, operator.diffusion[0].peak()
    chosen = Compilation(heat, budget.tolerance).choose()

    def velocity(phi: Array) -> Array:
        """u at the unknowns by a centred difference. It is not a number where φ is zero."""
        padded = np.pad(phi, 1, mode="wrap") if axis.periodic else phi
        slope = (padded[2:] - padded[:-2]) / (2 * axis.spacing)
        return np.asarray(-2 * viscosity * slope / np.where(padded[1:-1] == 0, np.nan, padded[1:-1]))

    notes: tuple[str, ...] = (
        f"The circuit solves the heat equation for φ by {chosen.method}. Two steps are classical, and each "
        "visits every node: φ = exp(−∫u/2a) at time 0, and u = −2a·φ_x/φ from the whole field φ.",
        f"The tolerance bounds the error of φ, relative to φ at time 0, where its values span a factor of "
        f"{contrast:.3g}. In u, an error of φ is magnified by about 2a/(h·φ).",
    )
    if system.options.level:
        notes += ("options.level is not used, since the transform truncates nothing.",)
    built, ((name, field),) = chosen.construction, system.fields().items()
    derived = {
        name + source.removeprefix("phi"): Derived(replace(field, time=held.time), source, velocity)
        for source, held in built.fields.items()
    }
    details = {**built.details, "solver": chosen.method, "contrast": contrast}
    return replace(
        built, derived=derived, approximation="transform", details=details, notes=(*notes, *built.notes)
    )


snapshots = construct


def applies(system: FirstOrder) -> bool:
    """Whether the transform takes the problem, so that another method's refusal may recommend it."""
    try:
        _transformed(system)
    except InputError:
        return False
    return True


def _transformed(system: FirstOrder) -> tuple[Statement, float]:
    """The heat problem, and the contrast max φ/min φ at time 0. φ has the norm of u, or from rest is 1."""
    operator = three_point(system.autonomous().elliptic())
    if not (system.nonlinearity and system.nonlinearity.convects and operator.reaction.is_zero):
        raise NotApplicableError("the transform takes convection and diffusion alone")
    if operator.diffusion[0].axes:
        raise NotApplicableError(f"{operator.diffusion[0].key} varies, and the transform needs a constant")
    if system.load.time_dependent:
        raise NotApplicableError("the source or the boundary data depends on time")
    if isinstance(system.options.pivot, tuple):
        raise NotApplicableError("options.pivot is for a Carleman system")
    nodes, viscosity = operator.nodes, operator.diffusion[0].peak()
    (axis,), (unknown,) = nodes.axes, system.unknowns
    ends = [
        _real(on_side(side.value, nodes.axes, r, end))[0] for r, end, side in nodes.sides(unknown.boundary)
    ]
    exponent = _antiderivative(axis, nodes.nodal(unknown.initial), ends) / (2 * viscosity)
    if np.ptp(exponent) > _MOST_CONTRAST:
        raise LimitError(
            f"data.diffusion: φ spans a factor of e^{np.ptp(exponent):.3g}, so that its small values are "
            "lost in rounding; raise the diffusion or lower the data. For a short time only, carleman with "
            "an options.level may do; its truncation error grows with the time"
        )
    phi = np.exp(exponent.min() - exponent)
    if size := system.initial.norm():
        phi *= size / math.sqrt(axis.mass(np.arange(len(phi))) @ phi**2)
    potential = _antiderivative(axis, nodes.averaged(unknown.source or ZERO), []) / (2 * viscosity)
    reaction, conditions = potential - potential.min(), {}
    for end, value in enumerate(ends):
        robin = (end - 0.5) * value  # negative at an inflow, where it joins the half cell's reaction
        conditions["right" if end else "left"] = {"robin": robin} if robin > 0 else "neumann"
        reaction[-end] += min(robin, 0.0) * 2 / axis.spacing
    terms = (
        Rate(),
        Diffusion(Data.of(viscosity, "data.diffusion")),
        Reaction(Data.of(reaction if reaction.any() else 0, "data.source")),
    )
    field = Unknown("phi", Boundary(conditions or "periodic"), initial=Data.of(phi, "data.initial"))
    options = Options(
        method=choice(system.options.solver, "options.solver", ("auto", *methods_for("first order")))
    )
    grid = Grid([axis.cells], [axis.length], [axis.origin])
    return Statement(grid, terms, (field,), system.times, options), float(phi.max() / phi.min())


def _antiderivative(axis: Axis, samples: Samples, ends: list[float]) -> Reals:
    """The integral up to each node by the trapezoid rule. The nearest unknowns stand for absent `ends`."""
    values = _real(samples)
    if not axis.periodic:
        first, last = ends or values[[0, -1]]
        return np.asarray(cumulative_trapezoid([first, *values, last], dx=axis.spacing, initial=0))
    if abs(values.mean()) > 1e-10 * abs(values).max():
        raise NotApplicableError(f"{samples.key} has the mean {values.mean():.3g}, so φ is not periodic")
    return np.asarray(cumulative_trapezoid(values, dx=axis.spacing, initial=0))


def _real(samples: Samples) -> Reals:
    if not samples.is_real:
        raise NotApplicableError(f"{samples.key} is complex")
    return np.asarray(samples.flat(), dtype=float)
