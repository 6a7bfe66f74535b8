"""The cost CX/√success of problems off the model ones, beside the first release's.

`python -m benchmarks.cliffs PICTURE` also draws them. The gates are counted. The success probability is an
estimate, since it takes the solution's norm from the classical solution on a grid that fits in memory.
"""

import math
import sys

import numpy as np
from matplotlib.figure import Figure

import qpde
from benchmarks._cliff_cases import CASES, POWERS, counts
from benchmarks._release import at_release
from benchmarks._shared import show
from qpde.classical.reference import reference
from qpde.discretize.build import discretize

_STORED_POWERS = {1: 10, 2: 8, 3: 5}
"""The finest grid on which the norm is found, by dimension."""


def norms(make):
    """The solution's norm on each grid, or None for an eigenproblem, whose cost is its CX."""
    if isinstance(smallest := make(4), qpde.Eigen):
        return [None] * len(POWERS)
    finest = _STORED_POWERS[smallest.domain.dimension]
    found = {}
    for n in {min(n, finest) for n in POWERS}:
        system = discretize(make(1 << n))
        found[n] = np.linalg.norm(reference(system)["u"] * system.operator.nodes.root_mass.flat())
    return [found[min(n, finest)] for n in POWERS]


def cost(count, norm):
    if count is None:
        return math.nan
    return count["cx"] * (count["normalization"] / norm if norm else 1)


def sharpness(count, norm):
    """The reported bound on the success probability, over its estimate."""
    return f"{count['success_bound'] * (count['normalization'] / norm) ** 2:.2f}" if count and norm else ""


def draw(costs, path):
    figure = Figure(figsize=(13, 7), layout="constrained")
    panels = figure.subplots(3, 5, sharex=True, sharey=True)
    for panel, (name, (today, released)) in zip(panels.flat, list(costs.items())[1:], strict=True):
        panel.semilogy(POWERS, released, "o--", color="0.55", label="first release")
        panel.semilogy(POWERS, today, "o-", color="C0", label="today")
        panel.set_title(name, fontsize=9)
        panel.set_xticks(POWERS, [f"$2^{{{n}}}$" for n in POWERS])
        panel.grid(alpha=0.3)
    panels.flat[0].legend()
    figure.supxlabel("cells an axis")
    figure.supylabel("CX / √success")
    figure.savefig(path, dpi=90)


def main():
    today, released = counts(), at_release("benchmarks._cliff_cases", "counts")
    costs, rows = {}, []
    for name, make in CASES.items():
        sizes = norms(make)
        costs[name] = [list(map(cost, found[name], sizes)) for found in (today, released)]
        shown = [["refused" if math.isnan(c) else f"{c:.1e}" for c in line] for line in costs[name]]
        last = today[name][-1]
        rows.append((name, last["method"] if last else "", *shown[0], sharpness(last, sizes[-1])))
        rows.append(("", "(release)", *shown[1], ""))
    header = ("problem", "method", *(f"2^{n}" for n in POWERS), "bound/success")
    show("CX/√success at tolerance 1e-3, by cells an axis", header, rows)
    for path in sys.argv[1:]:
        draw(costs, path)


if __name__ == "__main__":
    main()
