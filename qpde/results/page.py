"""A result as one HTML page that needs no other file and no network.

All text is escaped. The picture is a PNG, so that nothing a user wrote can become markup inside it, and the
page's policy forbids scripts and every request.
"""

import base64
import inspect
import io
import re
from html import escape

from qpde._html import as_html, preformatted
from qpde._output import PathLike, check_destination, replacing
from qpde._program import Program
from qpde._version import __version__
from qpde.problems.problem import Problem
from qpde.reports.figures import DOTS_PER_INCH, blank_figure
from qpde.results.outcome import Outcome
from qpde.results.plots import draw

PAGES = (".html", ".htm")

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; margin: 0 auto;
       max-width: 66rem; padding: 1.5rem 1rem 3rem }
h1 { font-size: 1.7rem; line-height: 1.2; overflow-wrap: anywhere }
h2 { font-size: 1.25rem; border-bottom: 1px solid #d0d7de; margin-top: 2.2rem }
p { max-width: 48rem; overflow-wrap: anywhere }
.equation { font: 1.2rem/1.5 Georgia, serif; background: #f3f5f8; padding: 0.7rem 1rem; max-width: none }
.wide { overflow-x: auto }
img { width: 100%; min-width: 44rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
caption { padding: 0.5rem 0 0.2rem; min-width: 18rem }
th, td { padding: 0.15rem 1rem 0.15rem 0; vertical-align: top }
th { border-bottom: 1px solid #d0d7de; font-weight: 600; vertical-align: bottom }
pre { font-size: 0.85rem }
footer { margin-top: 3rem; color: #59636e; font-size: 0.85rem }
@media (max-width: 40rem) { body { font-size: 14px } th, td { padding-right: 0.6rem } }
"""
_CIRCUIT = (
    "Time runs from left to right. Each line is a register, with its number of qubits in brackets. Under "
    "each stage stands its number of controlled-NOT (CX) gates, by which circuits are compared."
)
_NO_FIELDS = "This run measured only observables, so there is no field to draw."


def write_page(path: PathLike, title: str | None, program: Program, result: Outcome) -> None:
    file = check_destination(path, "report", PAGES)
    heading = escape(title or f"The solution of {program.problem.equation}")
    equations = "".join(f'<p class="equation">{escape(line)}</p>' for line in _equations(program.problem))
    sections = {
        "The problem": equations + _wide(program.problem._repr_html_()),
        "The solution": _wide(_picture(result)) if result.fields else as_html(_NO_FIELDS),
        "The answer and its errors": _wide(result._repr_html_()),
        "The circuit": as_html(_CIRCUIT) + preformatted(program.draw()),
        "The cost": _wide(program.cost()._repr_html_()),
    }
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{heading}</h1>",
        *(f"<h2>{name}</h2>\n{content}" for name, content in sections.items()),
        f"<footer>This page was written by qpde {__version__}.</footer>\n</body>\n</html>\n",
    ]
    with replacing(file) as scratch:  # a file's name may hold bytes that are no text
        scratch.write_text("\n".join(lines), encoding="utf-8", errors="replace")


def _equations(problem: Problem) -> list[str]:
    """A typed equation as it was typed, and a named one as the first paragraph of its class states it."""
    if "equation" in problem._values:
        return problem.equation.split("; ")
    summary = inspect.cleandoc(type(problem).__doc__ or problem.equation).partition("\n\n")[0]
    return [re.sub(r" \(Li, [^)]*\)|`", "", " ".join(summary.split()))]


def _wide(content: str) -> str:
    """A part that scrolls sideways where the window is too narrow for it."""
    return f'<div class="wide">{content}</div>'


def _picture(result: Outcome) -> str:
    figure, file = blank_figure(), io.BytesIO()
    draw(figure, result._scene(), result.points, result.fields, result._readings)
    figure.savefig(file, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    description = escape(f"Plots of {', '.join(result.fields)}")
    return (
        f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}">'
    )
