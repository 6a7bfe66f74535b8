"""The error of an observable against what is spent on it, by sampling and by amplitude estimation."""

import numpy as np

import qpde
from benchmarks._shared import exponent, show, timed

SEEDS = range(12)


def sweep(program, truth, title, settings, expected):
    rows = []
    for options in settings:
        found, seconds = timed(
            lambda options=options: [qpde.run(program, seed=s, **options).observables["total"] for s in SEEDS]
        )
        error = float(np.sqrt(np.mean([(estimate.value - truth) ** 2 for estimate in found])))
        reach = float(np.mean([np.ptp(estimate.interval) / 2 for estimate in found]))
        covered = sum(estimate.interval[0] <= truth <= estimate.interval[1] for estimate in found)
        shots, queries = (round(np.mean([getattr(e, key) for e in found])) for key in ("shots", "queries"))
        model = getattr(program.cost(options.get("precision", reach)).readout["total"], title).queries
        rows.append((shots, queries, model, error, reach, f"{covered}/{len(found)}", seconds / len(found)))
    _, queries, _, errors, reaches, *_ = zip(*rows, strict=True)
    slopes = f"error ~ queries^{exponent(queries, errors):.2f}, interval ^{exponent(queries, reaches):.2f}"
    header = ("shots", "queries", "modelled queries", "RMS error", "half interval", "covered", "CPU s")
    show(f"{title}: {slopes} (theory: {expected})", header, rows)


def main():
    problem = qpde.Heat(
        qpde.Grid([4]), time=0.02, initial="exp(-40*(x-0.4)^2)", observe=qpde.Observable("total")
    )
    program = qpde.compile(problem, "factored")
    truth = qpde.run(program).observables["total"].value
    sweep(program, truth, "sampling", [{"shots": 100 * 4**k} for k in range(6)], -0.5)
    settings = [{"estimator": "amplitude", "precision": 0.02 / 2**k} for k in range(5)]
    sweep(program, truth, "amplitude", settings, -1)


if __name__ == "__main__":
    main()
