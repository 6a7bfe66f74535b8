"""What is public has to keep working, so every name, attribute and argument is pinned in surface.txt.

A line may be added there, or gain an argument with a default. To remove or change one breaks users' code.
`python tests/test_surface.py` prints today's lines.
"""

import ast
import dataclasses
import inspect
import re
import subprocess
import sys
from pathlib import Path

import qpde

HERE = Path(__file__).parent
NAMESPACES = [qpde, qpde.primitives, qpde.encodings, qpde.polynomials]
RETURNED = {
    *("DeviceReport", "Estimate", "Job", "JobResult", "Peak", "Program", "Ranking", "Report", "Result"),
    *("Study", "Problem", "Block", "Counts", "Encoding", "SumQLS"),
}
"""Users do not construct these."""


def arguments(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name[0] != "_"]
    text = str(found.replace(parameters=bare, return_annotation=found.empty))
    return re.sub(r"(?<=\()self(, )?| at 0x\w+", "", text)


def attributes(kind):
    """Those of the class, its fields, and those that its constructors set."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("qpde")]
    names = {name for name in dir(kind) if not hasattr(ValueError, name)}
    names |= {name for base in own for name in inspect.get_annotations(base)}
    for base in own:
        if "__init__" in vars(base) and not dataclasses.is_dataclass(base):
            nodes = ast.walk(ast.parse(inspect.getsource(base)))
            stores = (n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store))
            names |= {n.attr for n in stores if ast.unparse(n.value) == "self"}
    return sorted(name for name in names if name[0] != "_")


def surface():
    for namespace in NAMESPACES:
        for name in namespace.__all__:
            value, path = getattr(namespace, name), f"{namespace.__name__}.{name}"
            if not isinstance(value, type):
                yield path + (arguments(value) if callable(value) else "")
                continue
            yield path + ("" if name in RETURNED or issubclass(value, Exception) else arguments(value))
            members = {member: getattr(value, member, None) for member in attributes(value)}
            methods = {m: f for m, f in members.items() if inspect.isfunction(f) or inspect.ismethod(f)}
            if plain := [member for member in members if member not in methods]:
                yield f"{path}: {' '.join(plain)}"
            yield from (f"{path}.{member}{arguments(method)}" for member, method in methods.items())


def test_the_public_names_and_signatures_are_those_pinned():
    assert list(surface()) == (HERE / "surface.txt").read_text(encoding="utf-8").splitlines()


def test_every_public_name_attribute_and_key_is_in_the_reference():
    pages = "".join(page.read_text(encoding="utf-8") for page in HERE.parent.glob("docs/reference/*.md"))
    known = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`]+`|^## .*", pages, re.M))))
    classes = [value for name in qpde.__all__ if isinstance(value := getattr(qpde, name), type)]
    assert {name for namespace in NAMESPACES for name in namespace.__all__} - known == set()
    assert {name for kind in classes for name in attributes(kind)} - known == set()


def test_a_refused_file_does_not_wait_for_qiskit(tmp_path):
    (tmp_path / "p.toml").write_text('equation = "poisson"\n[grid]\ncells = [1]\n')
    command = [sys.executable, "-X", "importtime", "-m", "qpde", "solve", tmp_path / "p.toml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "grid.cells" in done.stderr, "qiskit" in done.stderr) == (2, True, False)


if __name__ == "__main__":
    print(*surface(), sep="\n")
