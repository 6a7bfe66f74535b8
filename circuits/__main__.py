"""Regenerate the gallery, or name the files that are stale: python -m circuits [--check | --redraw]."""

import argparse
import sys
from pathlib import Path

from circuits._files import GALLERY, changes
from circuits._pictures import draw_picture
from circuits._primitives import primitive_files
from circuits._problems import entries, index, missing_methods, problem_files, starter_files


def main(check: bool, redraw: bool) -> int:
    starters = starter_files()
    if stale := changes(starters, prune=False):  # the entries are read from these copies
        if check:
            return _complain(stale)
        _apply(stale)
    found = entries()
    wanted = starters | primitive_files() | {GALLERY / "README.md": index(found)}
    for entry in found:
        wanted |= problem_files(entry)
    stale = changes(wanted, prune=True)
    pictures = {entry.picture: entry.program for entry in found}
    stale |= {path: None for path in sorted(GALLERY.rglob("*.png")) if path not in pictures}
    if check:  # fonts differ between machines, so a picture only has to exist
        stale |= {path: "" for path in pictures if not path.exists()}
    else:
        _apply(stale)
        for path, program in pictures.items():
            if redraw or not path.exists():
                draw_picture(program, path)
                print("drew", path.relative_to(GALLERY.parent), flush=True)
    missing = missing_methods(found)
    for kind, method in missing:
        print(
            f"no {kind} problem uses {method}: write circuits/EQUATION/{method}.toml.",
            file=sys.stderr,
        )
    if check and stale:
        return _complain(stale)
    if not missing:
        print(f"The {len(wanted) + len(pictures)} generated files for {len(found)} problems are up to date.")
    return int(bool(missing))


def _apply(stale: dict[Path, str | None]) -> None:
    for path, text in stale.items():
        print("removed" if text is None else "wrote", path.relative_to(GALLERY.parent))
        if text is None:
            path.unlink()
        else:
            path.parent.mkdir(exist_ok=True)
            path.write_text(text, encoding="utf-8", newline="\n")


def _complain(stale: dict[Path, str | None]) -> int:
    for path, text in stale.items():
        state = "left over" if text is None else "stale" if path.exists() else "missing"
        print(f"{state}: {path.relative_to(GALLERY.parent)}", file=sys.stderr)
    print("Run `make circuits`, and commit what it changes.", file=sys.stderr)
    return 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m circuits", description="Regenerate the gallery.")
    modes = parser.add_mutually_exclusive_group()
    modes.add_argument("--check", action="store_true", help="write nothing, and fail if a file is stale")
    modes.add_argument("--redraw", action="store_true", help="draw all pictures, not only the missing ones")
    sys.exit(main(**vars(parser.parse_args())))
