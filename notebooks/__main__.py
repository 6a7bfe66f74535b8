"""Execute the notebooks, and fail if one raises or is stored with outputs: python -m notebooks."""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from traitlets.config import Config

FOLDER = Path(__file__).resolve().parent


def failure(path: Path, keep: Path | None) -> str | None:
    """It runs in an empty directory, as it would for a user who has only the notebook."""
    notebook = nbformat.read(path, as_version=4)
    if any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells):
        return "It is stored with outputs. Clear them."
    with tempfile.TemporaryDirectory() as scratch:
        try:
            NotebookClient(notebook, timeout=300, config=_sockets_in(scratch)).execute(cwd=scratch)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            return str(error)
    if keep:
        keep.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, keep / path.name)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    # A display method that raises leaves an error among the outputs, and does not stop the cell.
    errors = [f"{output.ename}: {output.evalue}" for output in outputs if output.output_type == "error"]
    drawn = any("image/png" in output.get("data", ()) for output in outputs)
    return "\n".join(errors) or (None if drawn else "It shows no plot.")


def _sockets_in(folder: str) -> Config:
    """Where there are Unix sockets, the kernel opens no port."""
    local = {"transport": "ipc", "ip": f"{folder}/kernel"}
    return Config({"KernelManager": local if os.name == "posix" else {}})


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m notebooks", description="Execute the notebooks.")
    parser.add_argument("paths", nargs="*", type=Path, metavar="NOTEBOOK", help="by default, all")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="write the executed copies there")
    arguments = parser.parse_args()
    os.environ.pop("MPLBACKEND", None)  # the kernel then draws inline
    failed = False
    for path in arguments.paths or sorted(FOLDER.glob("*.ipynb")):
        start = time.monotonic()
        cause = failure(path, arguments.keep)
        print(
            f"{path.name}: " + (f"FAILED\n{cause}" if cause else f"{time.monotonic() - start:.0f} s"),
            flush=True,
        )
        failed |= bool(cause)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
