import pytest

from qpde import Heat, _limits
from qpde._errors import InputError, LimitError
from qpde.equations.files import load
from qpde.problems.grid import Grid
from qpde.problems.observable import Observable

CLEAN = """\
equation = "heat"
time = 0.02
[grid]
cells = [32, 16]
[boundary]
y = "periodic"
right = { robin = 2.0, flux = -1 }
[data]
initial = "sin(2*pi*y) - x"
[options]
scheme = "centered"
[[observe]]
name = "Côté"
weight = "x < 1"
"""
IN_PYTHON = Heat(
    Grid([32, 16]),
    time=0.02,
    boundary={"y": "periodic", "right": {"robin": 2, "flux": -1}},
    initial="sin(2*pi*y) - x",
    scheme="centered",
    observe=[Observable("Côté", weight="x < 1")],
)
WIDE = ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
SPELLINGS = {
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8", "cp1252", *WIDE)},
    **{f"{encoding} marked": f"\ufeff{CLEAN}".encode(encoding) for encoding in ("utf-8", *WIDE)},
    "two encodings": "# température\n".encode("cp1252") + CLEAN.encode(),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "capitals": CLEAN.upper().replace("CÔTÉ", "Côté").encode(),
    "quoted numbers": CLEAN.replace("0.02", '"0.02"').replace("32", '"32"').replace("-1", '"−1"').encode(),
    "typography": CLEAN.replace("2*pi*y) -", "2×π×y) −").encode(),
    "no-break spaces": CLEAN.replace(" = ", "\u00a0=\u00a0").encode(),
    "versioned": f"format = 1\n{CLEAN}".encode(),
}


@pytest.fixture
def loads(tmp_path):
    def load_bytes(content):
        (tmp_path / "problem.toml").write_bytes(content)
        return load(tmp_path / "problem.toml")

    return load_bytes


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_file_gives_the_same_problem_as_python(loads, spelling):
    assert loads(SPELLINGS[spelling]) == IN_PYTHON


@pytest.mark.parametrize(
    ("name", "equation"), [("Schrödinger", "schrodinger"), ("Reaction-Diffusion", "reaction_diffusion")]
)
def test_equations_by_their_usual_spelling(loads, name, equation):
    assert loads(f'equation = "{name}"\ntime = 1\ngrid.cells = 4'.encode()).equation == equation


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("initial", "inital", "data.inital: unknown key. Did you mean 'initial'"),
        ("[grid]", "[gird]", "gird: unknown key. Did you mean 'grid'"),
        ("equation", "equaton", "Did you mean 'equation'"),
        ('equation = "heat"', "", "equation: missing"),
        ('"heat"', '"haet"', "Did you mean 'heat'"),
        ('"heat"', "1", "equation: 1 is not known"),
        ("[data]", "[data]\nspeed = 1", "data.speed: this equation has no such key.*wave"),
        ("[data]", "[data]\ntolerance = 0.1", "data.tolerance: .*top of the file"),
        ("[grid]", "source = 1\n[grid]", r"source: .*under \[data\]"),
        ("[grid]", "domain = 1\n[grid]", "domain: unknown key"),
        ("[data]", "[data]\nInitial = 1", "data.initial: given twice"),
        ("[data]", "[data]\ninitial = 1", "once"),
        ("[grid]\ncells", "grid", "grid: expected a table"),
        ("cells = [32, 16]", "", "grid.cells: missing"),
        ("[grid]", "format = 2\nnovelty = 1\n[grid]", "format 2.*Upgrade"),
        ("0.02", "0,02", "line 2.*decimals with a point"),
        ("0.02", "nan", "time: .*not finite"),
        ("0.02", "2026-01-01", "time: expected a number"),
        ('"heat"', "“heat”", "straight quotes"),
        ('"x < 1"', "x < 1", "line 14.*in quotes"),
        ('name = "Côté"', "", "observe: missing.*name"),
    ],
)
def test_mistakes_are_named_as_in_the_file(loads, old, new, words):
    with pytest.raises(InputError, match=words):
        loads(CLEAN.replace(old, new).encode())


def test_files_that_hold_no_problem(loads, tmp_path):
    for path, words in [(tmp_path / "absent.toml", "absent.toml: no such file"), (tmp_path, "folder")]:
        with pytest.raises(InputError, match=words):
            load(path)
    for content, words in [
        (b"# nothing\n", "empty"),
        (b"PK\3\4\0\0", "not text"),
        (b"\xff\xfea", "not text"),
    ]:
        with pytest.raises(InputError, match=words):
            loads(content)
    for content in (b"#" * (_limits.FILE_BYTES + 1), b"a = " + b"[" * 5000):
        with pytest.raises(LimitError):
            loads(content)
