"""The tables that the results of `run` and of `fetch` share: the answer first, and then its errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from rich.console import Group, RenderableType
from rich.text import Text

from qpde._arrays import Array
from qpde.reports.tables import Cell, at_most, number, significant, table
from qpde.results.error_bars import Errors, error_bar
from qpde.results.outcome import Outcome

Row = tuple[Cell, Cell, Cell]
_LISTED_PEAKS, _NOTABLE = 8, 0.02
"""The table lists so many of the lowest eigenvalues, and any other with this share of the trial function."""
_CAUSES = {
    "algorithm": "the circuit",
    "discretization": "the grid",
    "sampling": "the randomness of shots, and for an observable is a 95% confidence interval",
    "truncation": "cutting off the Carleman linearization",
    "transform": "the Cole–Hopf transform",
    "noise": "the device",
}


class Classical(NamedTuple):
    """What a classical solver finds for the same discrete problem. There is one eigenvalue for each peak."""

    fields: Mapping[str, Array] = {}
    observables: Mapping[str, complex] = {}
    eigenvalues: Sequence[float] = ()


class _Answer(NamedTuple):
    """One real number of a result. An eigenvalue has a `probability`."""

    name: str
    value: float
    errors: Errors
    labels: Mapping[str, str]
    classical: float | None
    probability: float | None = None


def readings_data(result: Outcome, classical: Classical) -> dict[str, Any]:
    """The observables and any eigenvalues as JSON data."""
    truths = classical.observables
    data: dict[str, Any] = {
        "observables": {
            name: found.as_dict() | {"classical": truths[name].real if name in truths else None}
            for name, found in result.observables.items()
        }
    }
    if result.eigenvalues:
        pairs = zip(result.eigenvalues, _classical_eigenvalues(result, classical), strict=True)
        data["eigenvalues"] = [asdict(peak) | {"classical": value} for peak, value in pairs]
    return data


def answer_views(title: str, result: Outcome, classical: Classical) -> list[RenderableType]:
    """The result's numbers with their error bars, its warnings, and the parts of those error bars."""
    answers = list(_answers(result, classical))
    columns: dict[str, list[Cell]] = {
        "quantity": [answer.name for answer in answers],
        "value": [_digits(answer.value, answer.errors) for answer in answers],
        "error bar": [_bar(answer.errors) for answer in answers],
        "classical solver": [_digits(answer.classical, answer.errors) for answer in answers],
        "share of the trial function": [_share(answer.probability) for answer in answers],
    }
    filled = {name: cells for name, cells in columns.items() if any(cells)}
    views: list[RenderableType] = [table(title, zip(*filled.values(), strict=True), list(filled))]
    if hidden := sum(peak.probability < _NOTABLE for peak in result.eigenvalues[_LISTED_PEAKS:]):
        views.append(
            Text(f"The result has {hidden} more eigenvalues, each with under {_NOTABLE:.0%}.", "dim")
        )
    views += [Text(f"Warning: {number(text.removeprefix('Warning: '))}") for text in result.warnings]
    if with_errors := [answer for answer in answers if answer.errors]:
        views.append(_parts(with_errors))
    return views


def shot_rows(result: Outcome) -> list[Row]:
    """How often the circuits ran, if they were sampled."""
    rows: list[Row] = []
    if signed := result._readings.signed:
        rows.append(("shots", result.shots, "runs of each circuit for the fields, with signs and phases"))
        note = "the widest 95% confidence interval of its values"
        rows += [(f"noise in {n}", f"± {abs(each.reach).max():.2g}", note) for n, each in signed.items()]
    elif result.shots:
        rows.append(("shots", result.shots, "runs of the circuit, each ending in one random measurement"))
        rows.append(("successful runs", result._successful_shots, "they give a field without sign or phase"))
    for name, found in result.observables.items():
        if found.shots:
            uses = (
                f"; they use the solution's circuit {found.runs:,} times" if found.runs > found.shots else ""
            )
            rows.append((f"shots for {name}", found.shots, f"runs of this observable's own circuits{uses}"))
    return rows


def _classical_eigenvalues(result: Outcome, classical: Classical) -> Sequence[float | None]:
    return classical.eigenvalues or [None] * len(result.eigenvalues)


def _answers(result: Outcome, classical: Classical) -> Iterator[_Answer]:
    pairs = zip(result.eigenvalues, _classical_eigenvalues(result, classical), strict=True)
    for place, (peak, known) in enumerate(pairs, 1):
        if place <= _LISTED_PEAKS or peak.probability >= _NOTABLE:
            yield _Answer(
                f"eigenvalue {place}", peak.value, peak.errors, peak.labels, known, peak.probability
            )
    for name, found in result.observables.items():
        truth = classical.observables.get(name)
        real, imaginary = (None, None) if truth is None else (truth.real, truth.imag)
        label = f"Re {name}" if found.imaginary_interval else name
        yield _Answer(label, found.value.real, found.errors, found.labels, real)
        if found.imaginary_interval:
            yield _Answer(f"Im {name}", found.value.imag, found.errors, found.labels, imaginary)
    for name, values in result.fields.items():
        known = float(abs(classical.fields[name]).max()) if name in classical.fields else None
        yield _Answer(f"max |{name}|", float(abs(values).max()), result._field_errors(name), {}, known)


def _parts(answers: Sequence[_Answer]) -> Group:
    """The table of each number's errors by cause. A cause that is zero for all of them is left out."""
    named = dict.fromkeys(kind for answer in answers for kind in answer.errors)
    kinds = [k for k in named if k != "sampling" or any(answer.errors.get(k) for answer in answers)]
    rows = [(answer.name, *(_part(answer, kind) for kind in kinds)) for answer in answers]
    causes = [f"The {kind} error comes from {_CAUSES[kind]}." for kind in kinds if kind in _CAUSES]
    legend = " ".join(["≤ marks a bound, and ≈ an estimate.", *causes])
    if any(answer.name.startswith("max |") for answer in answers):
        legend += " A maximum is over the unknowns, without the given boundary values."
    if any(None in answer.errors.values() for answer in answers):
        legend += " An error bar leaves out what is unknown."
    return Group(table("Parts of the error bars", rows, ("quantity", *kinds)), Text(legend, "dim"))


def _share(probability: float | None) -> str | None:
    if probability is None:
        return None
    return f"{probability:.1%}" if probability >= 0.001 else "< 0.1%"


def _part(answer: _Answer, kind: str) -> str:
    if kind not in answer.errors:
        return ""
    if (error := answer.errors[kind]) is None:
        return "unknown"
    return at_most(error, 2) if answer.labels.get(kind) == "bound" else f"≈ {_two_digits(error)}"


def _bar(errors: Errors) -> str:
    return f"± {_two_digits(error_bar(errors))}" if errors else ""


def _two_digits(error: float) -> str:
    return significant(error, error / 10)


def _digits(value: float | None, errors: Errors) -> str:
    """A value with only the digits that hold, but with two unless its error bar dwarfs it."""
    if value is None:
        return ""
    if not errors:
        return f"{value:.4g}"
    bar = error_bar(errors)
    return significant(value, min(bar, abs(value) / 10) if abs(value) > bar / 4 else bar)
