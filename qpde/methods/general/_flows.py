"""Each equation as a linear flow, with the fields that its solution holds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from qpde.discretize._profiles import Piecewise
from qpde.encodings._flow import Flow, Solved, Varying
from qpde.encodings._operators import centred, least_reaction
from qpde.methods._construction import Construction, Field, once_a_problem
from qpde.methods.parabolic._diffusion import diffusion
from qpde.problems import Heat, Problem


@dataclass(frozen=True)
class Model:
    """A problem as a flow. The other attributes are those of its `Construction`."""

    flow: Flow
    fields: Mapping[str, Field]
    norm_floor: float = 0.0
    norm_ceiling: float | None = None
    details: Mapping[str, float | int | str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def construction(self, solved: Solved) -> Construction:
        return Construction(
            solved.state,
            self.fields,
            solved.alpha,
            solved.error,
            self.norm_floor,
            self.flow.data_norm,
            {**self.details, **solved.details},
            self.notes,
            norm_ceiling=self.norm_ceiling,
        )


def symmetric_heat(problem: Heat) -> Model:
    """L = −A = −centre + radius·B, which has no Hamiltonian part."""
    heat = diffusion(problem)
    operator, least = heat.operator, least_reaction(heat.operator)
    form = centred(operator, heat.allowed_distortion(least), 1 / heat.time)
    budget = heat.budget(least, form.distortion)
    exact = not (form.distortion or operator.singular)
    flow = Flow(
        heat.time,
        heat.tolerance,
        heat.data_norm,
        growth=-max(least, operator.lowest) if exact else -least,
        initial=next((v for g, v in budget.terms if not isinstance(g, Piecewise)), None),
        sources=tuple(Varying(g, v) for g, v in budget.terms if isinstance(g, Piecewise)),
        dissipation=form.signal * form.radius,
        centre=-form.centre,
        spent=budget.error([0.0] * len(budget.terms)),
    )
    fields = {"u": Field(operator, real=heat.initial.is_real and heat.history.is_real)}
    return Model(flow, fields, heat.norm_floor(), heat.norm_ceiling(), notes=operator.notes)


FLOWS: dict[str, Callable[[Any], Model]] = {
    "heat": symmetric_heat,
}


@once_a_problem
def model(problem: Problem) -> Model:
    return FLOWS[problem.equation](problem)


def constructed(problem: Problem, solver: Callable[[Flow], Solved]) -> Construction:
    found = model(problem)
    return found.construction(solver(found.flow))
