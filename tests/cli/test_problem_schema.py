"""The schema of problem files, checked by an independent validator."""

import json
import re
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

import qpde
from qpde.cli.problem_schema import problem_schema

ROOT = Path(__file__).parents[2]
SCHEMA = json.loads(json.dumps(problem_schema()))
VALIDATOR = Draft7Validator(SCHEMA)
ROD = 'equation = "poisson"\ngrid.cells = [8]\n'


def keys_in(schema):
    """Every key that a table of the schema declares, with its own schema."""
    if isinstance(schema, dict):
        yield from schema.get("properties", {}).items()
    for part in schema.values() if isinstance(schema, dict) else schema:
        if isinstance(part, dict | list):
            yield from keys_in(part)


def test_it_is_a_schema():
    Draft7Validator.check_schema(SCHEMA)


def test_every_gallery_and_starter_file_is_valid():
    files = [*(ROOT / "circuits").rglob("*.toml"), *(ROOT / "qpde/cli/starters").glob("*.toml")]
    assert len(files) > 50
    assert [str(f) for f in files if not VALIDATOR.is_valid(tomllib.loads(f.read_text("utf-8")))] == []


def test_every_key_is_described_in_sentences():
    for name, key in keys_in(SCHEMA["definitions"]):
        assert re.fullmatch(r"[A-Z].{15,}\.", key["description"]), name


def test_a_key_has_its_own_equations_description_and_default():
    heat, liouville = (SCHEMA["definitions"][name]["properties"] for name in ("heat", "liouville"))
    assert heat["data"]["properties"]["source"]["description"] == (
        "The source f may depend on the time t. The default is 0."
    )
    assert heat["options"]["properties"]["scheme"]["default"] == "upwind"
    assert liouville["options"]["properties"]["scheme"]["default"] == "centered"


@pytest.mark.parametrize(
    ("text", "place"),
    [
        ("grid.cells = [8]", ""),
        ('equation = "poison"\ngrid.cells = [8]', ""),
        ('equation = "poisson"', ""),
        ('equation = "heat"\ngrid.cells = [8]', ""),
        ('equation = "heat"\ngrid.cells = [8]\ntime = -1', "time"),
        ('equation = "poisson"\ngrid.cells = [1]', "grid.cells"),
        ('equation = "liouville"\ngrid.cells = [8]\ntime = 1', ""),
        ('equation = "u_xx = 1"\ngrid.cells = [8]\ndata.source = 1', "data"),
        ('equation = "u_xx = 1"\ngrid.cells = [8]\nfields.u = "tensor"', "fields.u"),
        (ROD + 'mesh.file = "part.msh"', ""),
        (ROD + "source = 1", ""),
        (ROD + "format = 2", "format"),
        (ROD + "tolerance = 2", "tolerance"),
        (ROD + "grid.size = 1", "grid"),
        (ROD + "data.initial = 1", "data"),
        (ROD + "data.source = true", "data.source"),
        (ROD + 'data.source = {file = "f.csv", colour = 1}', "data.source"),
        (ROD + 'options.scheme = "downwind"', "options.scheme"),
        (ROD + 'boundary.left = "open"', "boundary"),
        (ROD + "boundary.left = {dirichelt = 1}", "boundary"),
        (ROD + 'observe = [{kind = "norm"}]', "observe"),
        (ROD + 'observe = [{name = "a", kind = "mean"}]', "observe"),
    ],
)
def test_it_rejects_what_qpde_rejects_and_says_where(tmp_path, text, place):
    assert place in {".".join(map(str, error.path)) for error in VALIDATOR.iter_errors(tomllib.loads(text))}
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(qpde.InputError):
        qpde.load(tmp_path / "bad.toml")
