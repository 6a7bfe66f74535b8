"""Run the notebooks, and fail if one raises or is stored without results: python -m notebooks [--store]."""

import argparse
import base64
import io
import json
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from PIL import Image
from traitlets.config import Config

from qpde._output import replacing

FOLDER = Path(__file__).resolve().parent
_COLOURS = 128


def failure(path: Path, store: bool, keep: Path | None) -> str | None:
    """Run a notebook in an empty directory, as a user who has only that file would, and say what is wrong."""
    notebook = nbformat.read(path, as_version=4)
    if not store and not _has_plot(notebook):
        return "It is stored without its results. Run `python -m notebooks --store`."
    with tempfile.TemporaryDirectory() as scratch:
        client = NotebookClient(
            notebook, timeout=300, record_timing=False, coalesce_streams=True, config=_sockets_in(scratch)
        )
        try:
            client.execute(cwd=scratch)
        except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
            return str(error)
    # A display method that raises leaves an error among the outputs, and does not stop the cell.
    if errors := [f"{out.ename}: {out.evalue}" for out in _outputs(notebook) if out.output_type == "error"]:
        return "\n".join(errors)
    if not _has_plot(notebook):
        return "It shows no plot."
    _tidy(notebook)
    shown = json.dumps(_outputs(notebook))
    for folder in (FOLDER.parent, Path(scratch).parent, Path(sys.prefix)):
        if re.search(rf"(?<![\w+/]){re.escape(folder.as_posix())}/", shown):
            return f"Its results name a path in {folder}."
    if keep:
        keep.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, keep / path.name)
    if store:
        with replacing(path) as file:
            nbformat.write(notebook, file)
    return None


def _outputs(notebook: NotebookNode) -> list[NotebookNode]:
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def _has_plot(notebook: NotebookNode) -> bool:
    return any("image/png" in output.get("data", ()) for output in _outputs(notebook))


def _tidy(notebook: NotebookNode) -> None:
    """Drop what belongs to one run or one machine, and give each plot a palette, which keeps it small."""
    notebook.metadata.language_info = {"name": "python"}
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    for output in _outputs(notebook):
        data = output.get("data", {})
        if "text/html" in data:  # the plain form of a table is a long listing of its attributes
            data.pop("text/plain", None)
        if "image/png" in data:
            image = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))).convert("RGB")
            file = io.BytesIO()
            image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(file, "PNG", optimize=True)
            data["image/png"] = base64.b64encode(file.getvalue()).decode()


def _sockets_in(folder: str) -> Config:
    """Where there are Unix sockets, the kernel opens no port."""
    local = {"transport": "ipc", "ip": f"{folder}/kernel"}
    return Config({"KernelManager": local if os.name == "posix" else {}})


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m notebooks", description="Execute the notebooks.")
    parser.add_argument("paths", nargs="*", type=Path, metavar="NOTEBOOK", help="by default, all")
    parser.add_argument("--store", action="store_true", help="store the results in the notebooks themselves")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="write the executed copies there")
    arguments = parser.parse_args()
    os.environ.pop("MPLBACKEND", None)  # the kernel then draws inline
    failed = False
    for path in arguments.paths or sorted(FOLDER.glob("*.ipynb")):
        start = time.monotonic()
        cause = failure(path, arguments.store, arguments.keep)
        print(
            f"{path.name}: " + (f"FAILED\n{cause}" if cause else f"{time.monotonic() - start:.0f} s"),
            flush=True,
        )
        failed |= bool(cause)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
