"""The examples in the README and the manual print what they show, and the reference is current."""

import re

import pytest

from docs._examples import PAGES, ROOT, outputs
from docs._reference import reference_pages

CURE = "Run `python -m docs`, and read what it changes."


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text("utf-8")], ids=name)
def test_examples_print_what_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for output in outputs(page):
        assert output.matches, f"{output.example}\nprinted\n{output.printed}\n{CURE}"


def test_a_wrong_output_is_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "```pycon\n>>> 1 + 1\n3\n>>> 'abc'\n'a...'\n```\n```console\n$ qpde --version\nqpde\n```\n"
    )
    assert [output.matches for output in outputs(page)] == [False, True, False]


def test_the_reference_is_current():
    assert [
        name(page) for page, text in reference_pages().items() if page.read_text("utf-8") != text
    ] == [], CURE


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
