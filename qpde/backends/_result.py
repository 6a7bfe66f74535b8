"""What a run returns."""

from functools import cached_property
from typing import TYPE_CHECKING

from qpde._arrays import Array, Reals
from qpde._output import PathLike, check_destination, replacing
from qpde._program import Program
from qpde.backends._comparison import distance, exact_solution, refined_solution
from qpde.backends._saving import WRITERS
from qpde.classical._reference import reference
from qpde.reports._plots import plot_fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".pdf", ".svg")


class Result:
    """The output of a program's circuit, in physical units.

    Attributes:
        program: What was run.
        fields: Each field's values at its unknowns, with one array axis for each axis of a grid.
        success: The probability that a sample belongs to a field.
    """

    def __init__(self, program: Program, fields: dict[str, Array], success: float) -> None:
        self.program, self.fields, self.success = program, fields, success

    @cached_property
    def points(self) -> dict[str, Reals]:
        """The coordinates of each field's values, along a last axis."""
        layout = self.program._construction.fields.items()
        return {name: f.nodes.points().reshape((*f.nodes.box.shape, -1), order="F") for name, f in layout}

    @cached_property
    def classical(self) -> dict[str, Array]:
        """The same fields from a classical solver of the same discrete problem, for comparison."""
        layout = self.program._construction.fields
        solution = reference(self.program.problem).items()
        return {
            name: v.reshape(layout[name].nodes.box.shape, order="F") for name, v in solution if name in layout
        }

    @cached_property
    def errors(self) -> dict[str, float]:
        """The errors that can be told, each relative in the way that the tolerance is.

        "algorithm" is from the circuit to `classical`. "discretization" is from there to the problem's
        `exact`. Without that, "refinement" is the change in `classical` when the spacing is halved.
        """
        problem, built = self.program.problem, self.program._construction
        errors = {"algorithm": distance(built, self.fields, self.classical)}
        if exact := exact_solution(problem, built):
            errors["discretization"] = distance(built, self.classical, exact)
        elif refined := refined_solution(problem, built):
            errors["refinement"] = distance(built, self.classical, refined)
        return errors

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the fields beside the classical solution: into a PNG, PDF or SVG file, or else with pyplot."""
        file = None if path is None else check_destination(path, "plot", PICTURES)
        if file is None:
            from matplotlib.pyplot import figure as new_figure
        else:
            from matplotlib.figure import Figure as new_figure  # type: ignore[assignment]
        figure = new_figure(layout="constrained")
        title = f"{self.program.problem.equation} by {self.program.method}"
        plot_fields(figure, title, self.points, self.fields, self.classical)
        if file is not None:
            with replacing(file) as scratch:
                figure.savefig(scratch, dpi=130)
        return figure

    def save(self, path: PathLike) -> None:
        """Write the fields with their points, in the format that the suffix names."""
        file = check_destination(path, "save", WRITERS)
        with replacing(file) as scratch:
            WRITERS[file.suffix.lower()](scratch, self)

    def __repr__(self) -> str:
        shapes = ", ".join(f"{name} {values.shape}" for name, values in self.fields.items())
        return f"<Result of {self.program.method}: {shapes}; success {self.success:.3g}>"
