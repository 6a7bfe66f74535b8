"""`qpde estimate`."""

from qpde.cli._common import (
    Amplify,
    File,
    Json,
    MaxQubits,
    Method,
    Precision,
    Tolerance,
    compiled,
    loaded,
    show,
)


def estimate(
    file: File,
    method: Method = None,
    tolerance: Tolerance = None,
    precision: Precision = None,
    amplify: Amplify = False,
    max_qubits: MaxQubits = None,
    as_json: Json = False,
) -> None:
    """Count the gates of a problem's circuit, at any size, without building or simulating it."""
    from qpde.reports._tables import report_view

    report = compiled(loaded(file), method, tolerance, max_qubits=max_qubits, amplify=amplify).cost(precision)
    show(as_json, report.as_dict(), report_view(report))
