"""Regenerate the manual's reference, printed output and pictures, or with --site build its web site."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image

from docs._examples import PAGES, ROOT, refreshed, shown_pictures
from docs._reference import reference_pages

SITE = ROOT / "build" / "site"
_PUBLISHED = ("README.md", "LICENSE", "docs", "circuits", "notebooks")


def refresh(pages: list[Path]) -> None:
    """Run each page's examples. Output that no longer matches is replaced, and so are their pictures."""
    for path, text in reference_pages().items():
        _write(path, text)
    for page in pages:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            _write(page, refreshed(page))
            for picture in shown_pictures(page):
                if Path(picture.name).exists():
                    _with_palette(Path(picture.name)).save(picture, optimize=True)


def build_site() -> None:
    """Build from a copy with the repository's layout, so that the same links work in both places."""
    source = ROOT / "build" / "pages"
    shutil.rmtree(source, ignore_errors=True)
    source.mkdir(parents=True)
    for name in _PUBLISHED:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
        else:
            shutil.copy(ROOT / name, source / name)
    subprocess.run([sys.executable, "-m", "zensical", "build", "--strict", "--clean"], cwd=ROOT, check=True)
    print(f"Open {SITE.relative_to(ROOT) / 'index.html'}.")


def _with_palette(path: Path) -> Image.Image:
    """A picture in 256 colours, which takes a fraction of the bytes."""
    with Image.open(path) as image:
        return image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)


def _write(path: Path, text: str) -> None:
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        print("wrote", path.relative_to(ROOT))
        path.write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m docs", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="run the examples of these pages only")
    parser.add_argument("--site", action="store_true", help="build the site, and regenerate nothing")
    arguments = parser.parse_args()
    if arguments.site:
        build_site()
    else:
        refresh([page.resolve() for page in arguments.pages] or PAGES)
