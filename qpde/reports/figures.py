"""Creating and saving Matplotlib figures. Matplotlib is slow to import, so it is loaded on first use."""

import io
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from qpde._output import PathLike, check_destination, replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL.Image import Image

PICTURES = (".png", ".pdf", ".svg")
DOTS_PER_INCH = 130


def literal(text: str, width: int = 110) -> str:
    """A user's text in lines of that width, with its dollar signs escaped so that it is never typeset."""
    return "\n".join(textwrap.wrap(text, width, max_lines=3, placeholder=" …")).replace("$", r"\$")


def blank_figure() -> "Figure":
    """A figure that pyplot does not know, so that nothing shows it or keeps it alive."""
    from matplotlib.figure import Figure

    return Figure(layout="constrained")


def pixels(figure: "Figure", dots_per_inch: int = DOTS_PER_INCH) -> "Image":
    """The figure as an RGB image."""
    from PIL import Image

    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=dots_per_inch, pil_kwargs={"compress_level": 0})
    return Image.open(file).convert("RGB")


@contextmanager
def new_figure(path: PathLike | None) -> Iterator["Figure"]:
    """A figure that is saved to `path` once it is drawn. Without a path it belongs to pyplot."""
    if path is None:
        from matplotlib import pyplot

        yield pyplot.figure(layout="constrained")
        return
    file = check_destination(path, "plot", PICTURES)
    figure = blank_figure()
    yield figure
    with replacing(file) as scratch:
        figure.savefig(scratch, dpi=DOTS_PER_INCH)
