"""The command line of the comparison."""

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.peers._cases import PROBLEMS, cases
from benchmarks.peers._environments import PEERS, VARIABLE, UnavailableError, interpreter
from benchmarks.peers._tables import display, markdown, sections, setting


def _positive(text):
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, got {text!r}")
    return int(text)


def _options():
    parser = argparse.ArgumentParser(
        "python -m benchmarks peers",
        description="Run qpde beside its peers, installing them into benchmarks/.environments on first use.",
        epilog=f"Unitaria needs Python 3.12 or later: on PATH, or named in the variable {VARIABLE}.",
    )
    add = parser.add_argument
    add("--peers", nargs="*", choices=PEERS, default=list(PEERS), help="default: all")
    add("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS, help="default: all")
    add("--limit", type=_positive, default=120, metavar="S", help="processor seconds a case (default: 120)")
    add("--jobs", type=_positive, default=2, metavar="N", help="cases at a time (default: 2)")
    add("--markdown", type=Path, metavar="FILE", help="also write the tables there")
    options = parser.parse_args()
    if options.markdown and (options.markdown.is_dir() or not options.markdown.parent.is_dir()):
        parser.error(f"--markdown: {options.markdown} must name a file in a folder that exists")
    return options


def run():
    options = _options()
    chosen = [c for c in cases() if c.problem in options.problems and c.tool in ("qpde", *options.peers)]
    pythons, absent = {"qpde": sys.executable}, []
    for name in [name for name in PEERS if any(case.tool == name for case in chosen)]:
        try:
            pythons[name] = interpreter(name)
        except UnavailableError as error:
            absent.append(f"{PEERS[name].title} is left out: {error}.")
            print(absent[-1], file=sys.stderr)
    chosen = [case for case in chosen if case.tool in pythons]

    def measure(case):
        case.run(pythons[case.tool], options.limit)
        status = case.figures.get("status", f"run {len(case.runs)} done")
        print(f"{case.tool}, {case.problem}, {case.label}: {status}", file=sys.stderr)

    with ThreadPoolExecutor(options.jobs) as pool:
        # The tools take turns, so that a drift in the machine's speed affects all alike.
        while waiting := [case for case in chosen if case.needs_run(options.limit)]:
            list(pool.map(measure, waiting))
    found, preface = sections(chosen), [setting(pythons, options.limit, options.jobs), *absent]
    display(preface, found)
    if options.markdown:
        options.markdown.write_text(markdown(preface, found), encoding="utf-8")
