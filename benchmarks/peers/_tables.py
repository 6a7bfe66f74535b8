"""The comparison's figures as tables, for the terminal and as Markdown."""

import math
import os
import platform
import textwrap
from itertools import groupby
from typing import NamedTuple

import qiskit
from rich.console import Console

import qpde
from benchmarks.peers._answers import HEAT_TIME, TOLERANCE
from benchmarks.peers._cases import total_seconds
from benchmarks.peers._environments import PEERS
from qpde.reports.tables import number, table

COLUMNS = {
    "cx": "CX",
    "qubits": "qubits",
    "alpha": "α",
    "queries": "queries",
    "success": "success",
    "cost": "CX/√success",
    "error": "error",
    "build": "build s",
    "simulation": "Aer s",
    "memory": "MiB",
}
LAYOUTS = {
    ("laplacian",): (
        "Block encodings of tridiag(−1, 2, −1) on n qubits",
        "Each tool's cheapest way. The error is the worst of its ways on a random vector, at n = 4. "
        "Unitaria's Dirichlet matrix has 2ⁿ − 1 rows and the others 2ⁿ; its projector is not counted.",
    ),
    ("bpx",): (
        "One query of the BPX gradient in 1D",
        "Counted, not run. Unitaria's follows its BPX example, less the linear parts that 1D does not need.",
    ),
    ("poisson", "heat"): (
        f"−u″ = 1, and u_t = u″ from u = 1 to T = {HEAT_TIME}, with zero ends, at tolerance {TOLERANCE:g}",
        "* is extrapolated: CX a query × degree, for Qrisp without the projectors. "
        "Errors are against closed forms, up to a global phase. "
        "Qrisp and PennyLane have one cell more, since their registers hold 2ⁿ unknowns. "
        "No peer takes a PDE: each is handed its matrix, the condition number and, for heat, the polynomial. "
        "Build includes the lowering. Aer runs the peers' `cx` and `u` gates, and qpde's `aer` lowering; "
        "qpde's time is that of all of `qpde.run`.",
    ),
    ("phases",): (
        "Phase factors of qpde's polynomial for 1/x²",
        "The least time of up to five runs. The error is from multiplying out the phases at 101 points.",
    ),
}


class Section(NamedTuple):
    title: str
    header: list
    rows: list
    note: str


def _title(tool):
    return PEERS[tool].title if tool in PEERS else tool


def _cost(figures):
    return round(figures["cx"] / math.sqrt(figures["success"])) if figures.get("success") else None


def _cell(figures, key):
    value = _cost(figures) if key == "cost" else figures.get(key)
    if value is None:
        return ""
    if key == "error":
        return f"{value:.1e}"
    if key == "cx" and figures.get("extrapolated"):
        return f"{value:,}*"
    return number(round(value) if key in ("memory", "cx", "queries", "cost") else float(f"{value:.3g}"))


def _section(title, note, cases):
    keys = [key for key in COLUMNS if any(_cell(case.figures, key) for case in cases)]
    rows, remarks = [], []
    for label, group in groupby(cases, lambda case: case.label):
        for place, case in enumerate(group):
            name = ": ".join(filter(None, [_title(case.tool), case.figures.get("way")]))
            status = case.figures.get("status", "")
            rows.append(["" if place else label, name, *(_cell(case.figures, key) for key in keys)])
            if status:
                rows[-1][1] += f" ({status.partition(':')[0]})"
                remarks += [f"{label}, {name}, {status}."] if ":" in status else []
    return Section(title, ["", "tool: way", *map(COLUMNS.get, keys)], rows, "\n".join([note, *remarks]))


def _lead(cases, label, measure, target, tool=None, way=None):
    """The best peer's figure over qpde's. Only what was measured to the end counts."""
    done = [case for case in cases if case.label == label and "status" not in case.figures]
    ours = [case for case in done if case.tool == "qpde" and way in (None, case.figures["way"])]
    theirs = [case for case in done if case.tool != "qpde" and tool in (None, case.tool)]
    if not ours or not theirs:
        return
    what, figure = measure
    best = min(theirs, key=lambda case: figure(case.figures))
    figures = figure(ours[0].figures), figure(best.figures)
    lead = figures[1] / figures[0]
    shown = [number(f if isinstance(f, int) else float(f"{f:.3g}")) for f in figures]
    verdict = (
        [f"{target:.3g}", f"{lead / target:.2f}", "met" if lead >= target else "missed"] if target else []
    )
    name = ", ".join(filter(None, [label, what, way]))
    yield [name, shown[0], _title(best.tool), shown[1], f"{lead:,.1f}", *(verdict or [""] * 3)]


def _leads(cases):
    gates, cost, seconds = (
        ("CX", lambda figures: figures["cx"]),
        ("CX/√success", _cost),
        ("seconds", total_seconds),
    )
    rows = []
    for label, problem in dict.fromkeys((case.label, case.problem) for case in cases):
        if problem == "phases":
            rows += _lead(cases, label, seconds, *((10, "nlft-qsp") if label == "degree 10,156" else [None]))
        elif problem in ("poisson", "heat"):
            for way in ("auto", "factored"):
                rows += _lead(cases, label, cost, None, way=way)
                rows += _lead(cases, label, seconds, None if label == "Poisson, 32 cells" else 200, way=way)
        else:
            rows += _lead(cases, label, gates, *((1 / 0.6, "qrisp") if "Dirichlet" in label else [None]))
    header = ["", "qpde", "peer", "its figure", "peer ÷ qpde", "target", "÷ target", ""]
    note = "Seconds are build and simulation together. Only peers that finished a problem are compared."
    return Section("qpde against the best peer, or the one that the target names", header, rows, note)


def sections(cases):
    found = [
        _section(title, note, [case for case in cases if case.problem in problems])
        for problems, (title, note) in LAYOUTS.items()
    ]
    return [section for section in (*found, _leads(cases)) if section.rows]


def setting(tools, limit, jobs):
    versions = [f"qpde {qpde.__version__} (qiskit {qiskit.__version__})"]
    for first, *rest in (PEERS[tool].pins for tool in tools if tool in PEERS):
        versions.append((f"{first} ({rest[0]})" if rest else first).replace("==", " "))
    return (
        f"{', '.join(versions)}. {platform.system()} on {platform.machine()}, {os.cpu_count()} cores, "
        f"{jobs} at a time in use. Each case is a process with one thread and {limit} processor seconds. "
        "Times are processor seconds without imports, and for a solution the median of up to nine runs. "
        "Peak memory includes the imports. "
        "Peers are lowered to `cx` and `u` at Qiskit's level 2."
    )


def _paragraphs(text):
    return "\n\n".join(textwrap.fill(line, 110) for line in text.splitlines())


def display(preface, sections):
    print(_paragraphs("\n".join(preface)), end="\n\n")
    for title, header, rows, note in sections:
        Console(width=170).print(table(title, rows, header))
        print(_paragraphs(note), end="\n\n")


def markdown(preface, sections):
    parts = [_paragraphs("\n".join(preface))]
    for title, header, rows, note in sections:
        rule = ["---", "---", *["--:"] * (len(header) - 2)]
        lines = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
        parts += [f"### {title}", lines.replace("*", r"\*"), _paragraphs(note).replace("*", r"\*")]
    return "\n\n".join(parts) + "\n"
