import base64
import io
from html.parser import HTMLParser

import pytest
from PIL import Image

import qpde

MARKUP = '<img src=x onerror="alert(1)">$\\nonsense$'
TAGS = {"html", "head", "meta", "title", "style", "body", "h1", "h2", "p", "div", "img", "pre", "footer"}
TABLES = {"table", "caption", "thead", "tbody", "tr", "th", "td"}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_and_keeps_text_as_text(tmp_path):
    rod = qpde.PDE(qpde.Grid([4]), "-u_xx = where(x<2, 8, 0)", observe=[{"name": MARKUP}])
    result = qpde.solve(rod)
    result.write_report(tmp_path / "rod.html", f"</title>{MARKUP}")
    page = Page(tmp_path / "rod.html")
    assert {tag for tag, _ in page.tags} <= TAGS | TABLES
    (source,) = (keys[name] for _, keys in page.tags for name in keys.keys() & {"src", "href", "onerror"})
    assert Image.open(io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,")))).width > 500
    for text in (f"</title>{MARKUP}", "-u_xx = where(x<2, 8, 0)", "algorithm error", result.program.draw()):
        assert text in page.text
    assert "0.62" in page.text  # the trapezoid rule for 4x(1 − x)
    assert [path.name for path in tmp_path.iterdir()] == ["rod.html"]


def test_a_run_without_fields_gets_a_page_without_a_picture(tmp_path):
    result = qpde.solve(qpde.Poisson(qpde.Grid([4]), source=1, observe=[{"name": "mean"}]), shots=100, seed=1)
    result.write_report(tmp_path / "mean.html")
    assert "no field to draw" in (text := Page(tmp_path / "mean.html").text)
    assert "−∇·(a∇u) + β·∇u + cu = f." in text
    with pytest.raises(qpde.InputError, match=r"end the name in \.html"):
        result.write_report(tmp_path / "mean.txt")


def test_the_command_names_the_page_after_the_file(command, tmp_path):
    file = tmp_path / "a&amp;b.toml"
    file.write_text('equation = "-u_xx = 1"\n[grid]\ncells = [4]\n')
    assert command("solve", file, "--report", tmp_path / "u.html")[0] == 0
    assert "a&amp;b.toml" in Page(tmp_path / "u.html").text
