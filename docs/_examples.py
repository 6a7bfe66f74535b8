"""The examples of a page of the manual, which run in order in the working directory.

| A block in | Is |
| any language, with `# NAME.EXT` as its first line | A file, which later examples may read |
| `console` | `qpde` commands, each after a `$` and followed by what it prints |
| `pycon` | A Python session, as for doctest |
| `python` | Code that must run |

In printed output, `...` stands for any text, and the amount of white space does not count. Nor do
the figures of a fake device, which change with its calibration and with the transpiler.
"""

import doctest
import io
import re
import shlex
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple

import qpde
from qpde.cli.app import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

_BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.S | re.M)
_FILE = re.compile(r"# (\w+\.\w+)\n")
_COMMAND = re.compile(r"^\$ qpde (.*)\n((?:(?!\$ ).*\n)*)", re.M)
_PROGRESS = re.compile(r"^qpde: .*\d s\b.*\n", re.M)
_ON_DEVICE = re.compile(r"^fetch |--backend fake_")
_FIGURE = re.compile(r"\d+([.,]\d+)*|─+")
_FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


class Output(NamedTuple):
    """What an example printed, and what the page shows for it from the position `start` on."""

    example: str
    printed: str
    shown: str
    start: int

    @property
    def matches(self) -> bool:
        texts = [self.shown, self.printed]
        if _ON_DEVICE.search(self.example):
            texts = [_FIGURE.sub("#", text) for text in texts]
        return doctest.OutputChecker().check_output(*texts, _FLAGS)


def outputs(page: Path) -> Iterator[Output]:
    """Run the page's examples."""
    names: dict[str, object] = {}
    for block in _BLOCK.finditer(page.read_text(encoding="utf-8")):
        language, code = block.groups()
        if file := _FILE.match(code):
            Path(file[1]).write_text(code[file.end() :], encoding="utf-8")
            if language == "toml":
                qpde.load(file[1])
        elif language == "python":
            exec(compile(code, str(page), "exec"), names)
        elif language == "pycon":
            yield from _session(code, block.start(2), names)
        elif language == "console":
            for command in _COMMAND.finditer(code):
                yield Output(command[1], _run(command[1]), command[2], block.start(2) + command.start(2))


def refreshed(page: Path) -> str:
    """The page's text, with what was printed in place of any output that does not match."""
    text = page.read_text(encoding="utf-8")
    for output in reversed([output for output in outputs(page) if not output.matches]):
        lines = "".join(f"{line.rstrip()}\n" for line in output.printed.splitlines())
        text = text[: output.start] + lines + text[output.start + len(output.shown) :]
    return text


def shown_pictures(page: Path) -> list[Path]:
    targets = re.findall(r"!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8"))
    return [(page.parent / target).resolve() for target in targets]


def _run(command: str) -> str:
    """All that a command prints, but for the lines of progress, which depend on the machine's speed."""
    stream = io.StringIO()
    with redirect_stdout(stream), redirect_stderr(stream), suppress(SystemExit):
        main(shlex.split(command))
    return _PROGRESS.sub("", stream.getvalue())


def _session(code: str, start: int, names: dict[str, object]) -> Iterator[Output]:
    lines = code.splitlines(keepends=True)
    for example in doctest.DocTestParser().get_examples(code):
        with redirect_stdout(io.StringIO()) as stream:
            exec(compile(example.source, "<example>", "single"), names)
        before = lines[: example.lineno + example.source.count("\n")]
        yield Output(example.source, stream.getvalue(), example.want, start + len("".join(before)))
