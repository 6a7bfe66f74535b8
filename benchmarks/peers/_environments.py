"""The peers' virtual environments: pinned, made on first use, and made again when their pins change."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parents[1] / ".environments"
VARIABLE = "QPDE_PEERS_PYTHON"
QISKIT, AER = "qiskit==2.6.3", "qiskit-aer==0.18.4"


class Peer(NamedTuple):
    title: str
    pins: tuple[str, ...]
    minors: tuple[int, ...] = (11, 12, 13, 14)
    """The versions of Python 3 that it runs on."""


PEERS = {
    "qrisp": Peer("Qrisp", ("qrisp==0.9.10", "qiskit==2.5.2", AER), (11, 12, 13)),  # it refuses Qiskit 2.6
    "pennylane": Peer("PennyLane", ("pennylane==0.45.1", QISKIT, AER, "pyqsp==0.2.0")),
    "unitaria": Peer("Unitaria", ("unitaria==0.3.0", QISKIT, AER), (12, 13, 14)),
    "pyqsp": Peer("pyqsp", ("pyqsp==0.2.0",)),
    "qsppack": Peer("qsppack", ("qsppack==0.4.0",)),
    "nlft-qsp": Peer("nlft-qsp", ("nlft-qsp==2.1.0",)),
}


class UnavailableError(Exception):
    """A peer's environment cannot be made here."""


def _succeeds(python, code):
    try:
        return not subprocess.run([python, "-c", code], capture_output=True, timeout=60).returncode
    except (OSError, subprocess.TimeoutExpired):
        return False


def _base_python(minors):
    """Each candidate is started, since a version manager leaves names on PATH that run nothing."""
    for python in filter(None, [sys.executable, os.environ.get(VARIABLE), *(f"python3.{m}" for m in minors)]):
        if _succeeds(python, f"import sys, venv; sys.exit(sys.version_info.minor not in {minors})"):
            return python
    raise UnavailableError(
        f"it needs Python 3.{minors[0]} to 3.{minors[-1]}; put one on PATH, or name one in {VARIABLE}"
    )


def interpreter(name):
    """The Python of a peer's environment."""
    peer, folder = PEERS[name], FOLDER / name
    python, stamp, pins = folder / "bin" / "python", folder / "pins.txt", "\n".join(peer.pins)
    if stamp.exists() and stamp.read_text() == pins and _succeeds(python, ""):
        return python
    base = _base_python(peer.minors)
    print(f"Installing {' '.join(peer.pins)} into {folder}", file=sys.stderr)
    shutil.rmtree(folder, ignore_errors=True)
    for line in [base, "-m", "venv", folder], [python, "-m", "pip", "install", "--quiet", *peer.pins]:
        done = subprocess.run(line, capture_output=True, text=True)
        if done.returncode:
            print(done.stdout, done.stderr, file=sys.stderr)
            raise UnavailableError(f"`python -m {line[2]}` failed")
    stamp.write_text(pins)
    return python
