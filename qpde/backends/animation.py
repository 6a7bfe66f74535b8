"""An evolution as an animated GIF, in which each frame comes from a circuit that was run."""

from typing import TYPE_CHECKING, Any

from qpde._compile import resolved
from qpde._errors import InputError, LimitError
from qpde._output import PathLike, check_destination, replacing
from qpde._program import checked_problem
from qpde._progress import activity, shown
from qpde.backends.solve import solve
from qpde.problems.checks import whole
from qpde.problems.problem import Problem
from qpde.reports.figures import pixels
from qpde.results.frames import frame_figures
from qpde.results.plots import sampling_remark
from qpde.results.result import Result
from qpde.results.scene import scene_of, series_of

if TYPE_CHECKING:
    from PIL.Image import Image

ANIMATIONS = (".gif",)
FRAMES = 16
_MOST_FRAMES = 500
_DOTS_PER_INCH = 100
_MILLISECONDS = 3200
"""An animation lasts this long, unless its frames would then pass too quickly for a browser."""
_SHORTEST_FRAME = 40
_PAUSE = 1000


def frame_times(problem: Problem, frames: int) -> list[float]:
    """The times of the frames, which are evenly spaced up to the problem's final time."""
    if not problem._times:
        raise InputError("animate: this problem does not evolve in time. Plot its result instead.")
    if (count := whole(frames, "frames", least=2)) > _MOST_FRAMES:
        raise LimitError(f"frames: {count:,} are past the limit of {_MOST_FRAMES}. Take fewer.")
    return [problem._times[-1] * ((k + 1) / count) for k in range(count)]


def animate(
    problem: Problem, path: PathLike, frames: int = FRAMES, *, progress: bool = False, **options: Any
) -> list[Result]:
    """Save an evolution as an animated GIF, and return the result of each frame.

    Measuring a quantum state destroys it, so each frame takes a circuit of its own, which evolves the initial
    data to that frame's time. No frame is interpolated, and none comes from the classical solver.

    Args:
        problem: A problem with a `time`. The frames are evenly spaced after time 0, up to the final time.
        path: The GIF file to write.
        frames: The number of frames.
        progress: Say on standard error how far the work has come.
        options: As for `solve`, such as `method`, `tolerance`, `shots` and `seed`.

    >>> frames = qpde.animate(qpde.Heat(qpde.Grid([4]), initial="x", time=0.1), "heat.gif", frames=2)
    >>> [frame.program.problem.final_time for frame in frames]
    [0.05, 0.1]
    """
    if progress:
        with shown("Animating"):
            return animate(problem, path, frames, **options)
    file = check_destination(path, "animate", ANIMATIONS)
    times = frame_times(checked_problem(problem), frames)
    stated = checked_problem(problem, method=options.get("method"), tolerance=options.get("tolerance"))
    problem = resolved(stated, options.get("precision"), options.get("max_qubits"))  # one grid for all frames
    options["fields"] = options.get("fields") or True
    results: list[Result] = []
    for time in reversed(times):  # the longest circuit is the one most likely to be refused
        with activity(f"Running the circuit of frame {len(results) + 1} of {len(times)}"):
            results.insert(0, solve(problem.replace(time=time), **options))
    images = _drawn(results)
    durations = [max(_MILLISECONDS // len(images), _SHORTEST_FRAME)] * (len(images) - 1) + [_PAUSE]
    with replacing(file) as scratch:
        images[0].save(scratch, "GIF", save_all=True, append_images=images[1:], duration=durations, loop=0)
    return results


def _drawn(results: list[Result]) -> list["Image"]:
    """The frames as images. Each palette covers all colours, so that the colour bars do not flicker."""
    from PIL.Image import Quantize

    titles = []
    frames = []
    for result in results:
        scene = scene_of(result.program, result._layout, None)
        frames.append(series_of(scene, result.points, result.fields, result._readings))
        titles.append(scene.title + sampling_remark(result._readings))
    images = []
    with activity("Drawing the frames", len(results)) as advance:
        for figure in frame_figures(titles, frames):
            image = pixels(figure, _DOTS_PER_INCH)
            images.append(image.quantize(method=Quantize.MAXCOVERAGE))
            advance(1)
    return images
