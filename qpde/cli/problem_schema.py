"""The JSON Schema of problem files, with which an editor completes, explains and checks their keys.

A key's type and default come from its declaration, and its description from the entry of that name in its
class's docstring. Only the keys that no class declares are described here. The schema checks the form of a
file, in lower case. Whether its formulas parse and its keys fit together is left to `qpde.load`.
"""

import inspect
import json
import re
from collections.abc import Iterable, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from qpde.compiler.summaries import SUMMARIES
from qpde.equations.files import EQUATIONS, FORMAT, TYPED
from qpde.equations.pde import PDE
from qpde.problems.boundary import KINDS, SUPPORTS, Condition, side_places
from qpde.problems.data import Data
from qpde.problems.grid import COORDINATES, Grid
from qpde.problems.keys import Accepts
from qpde.problems.mesh import Mesh
from qpde.problems.observable import Observable
from qpde.problems.parameters import Parameters
from qpde.problems.problem import Problem
from qpde.problems.vector_sides import FREE, HELD, ROLLERS

Schema = dict[str, Any]


def problem_schema() -> Schema:
    """The schema, in draft 7. Its `definitions` hold each equation by name, and the shared tables."""
    equations = {name: _equation(kind, {"const": name}) for name, kind in sorted(EQUATIONS.items())}
    typed = {"anyOf": [_TEXT | {"pattern": TYPED}, _list(_TEXT)]}
    equations["typed"] = _equation(PDE, typed)
    selectors = {name: {"const": name} for name in sorted(EQUATIONS)} | {"typed": typed}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "qpde problem file",
        "description": "A partial differential equation with its domain, boundary conditions and data.",
        "type": "object",
        "required": ["equation"],
        # Editors complete keys from the branches of `anyOf`, but only `if` tells them which key is wrong.
        "anyOf": [_reference(name) for name in equations],
        "allOf": [
            {"if": {"required": ["equation"], "properties": {"equation": selector}}, "then": _reference(name)}
            for name, selector in selectors.items()
        ],
        "definitions": equations | _domains() | _conditions() | _values() | {"observable": _observable()},
    }


def descriptions(kind: type) -> dict[str, str]:
    """The entries `name: text` in the docstrings of a class and of its bases. The class's own come first."""
    found = {}
    for base in reversed(kind.__mro__):
        docstring = inspect.cleandoc(base.__doc__ or "")
        for name, text in re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", docstring, re.MULTILINE):
            found[name] = " ".join(text.split())
    return found


_TEXT = {"type": "string"}
_NUMBER = {"type": ["number", "string"]}
"""A number, or a constant formula such as "2*pi"."""
_POSITIVE = _NUMBER | {"exclusiveMinimum": 0}
_FRACTION = _POSITIVE | {"exclusiveMaximum": 1}
_WHOLE = {"type": ["integer", "string"]}


def _reference(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _list(entry: Schema) -> Schema:
    return {"type": "array", "items": entry}


def _one_or_list(entry: Schema) -> Schema:
    return {"anyOf": [entry, _list(entry)]}


def _table(keys: Mapping[str, Schema], required: Iterable[str] = (), others: Schema | bool = False) -> Schema:
    table = {"type": "object", "properties": dict(keys), "additionalProperties": others}
    return table | {"required": needed} if (needed := list(required)) else table


def _described(shape: Schema, text: str) -> Schema:
    """The shape with a description. Draft 7 ignores all that stands beside a reference, so it is wrapped."""
    return {"description": text} | ({"allOf": [shape]} if "$ref" in shape else shape)


def _shape(hint: Any) -> Schema:
    """The form that a file gives to a value of this type."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return _shape(parts[0])
    if origin is Accepts:
        return _shape(parts[1])
    if origin is Literal:
        return {"enum": list(parts)}
    if origin in (Union, UnionType):
        shapes = [_shape(part) for part in parts if part is not NoneType]
        return shapes[0] if len(shapes) == 1 else {"anyOf": shapes}
    if origin is tuple:
        return _reference("data") if parts[0] is Data else _one_or_list(_shape(parts[0]))
    if origin is Mapping:
        return _reference("boundary") if parts[1] is Condition else _table({}, others=_shape(parts[1]))
    plain: dict[type, Schema] = {
        bool: {"type": "boolean"},
        int: _WHOLE,
        float: _NUMBER,
        complex: _NUMBER,
        str: _TEXT,
        Data: _reference("data"),
        Observable: _reference("observable"),
        Parameters: _table({}, others=_reference("data")),
    }
    return plain[hint]


def _keys(kind: type, shapes: Mapping[str, Schema]) -> tuple[dict[str, Schema], list[str]]:
    """The keys that a class takes, with their descriptions and defaults, and the names of the required ones.

    `shapes` holds the forms of those whose types say too little.
    """
    texts = descriptions(kind)
    hints = get_type_hints(kind)
    keys, required = {}, []
    for name, parameter in inspect.signature(kind).parameters.items():
        if name == "domain":
            continue
        keys[name] = _described(shapes.get(name) or _shape(hints[name]), texts.get(name, ""))
        if parameter.default is parameter.empty:
            required.append(name)
        elif parameter.default not in (None, ()):
            keys[name]["default"] = parameter.default
            keys[name]["description"] += f" The default is {json.dumps(parameter.default)}."
    return keys, required


def _equation(kind: type[Problem], selector: Schema) -> Schema:
    """The form of a whole file that states this equation."""
    shapes = {
        "equation": selector,
        "method": {"enum": ["auto", *SUMMARIES]},
        "tolerance": _FRACTION,
        "time": _one_or_list(_POSITIVE),
    }
    if kind is PDE:
        shapes["initial"] = _reference("data")
        shapes["fields"] = _table({}, others={"enum": ["scalar", "vector"]})
        shapes["boundary"] = _reference("boundary_by_field")
    keys, required = _keys(kind, shapes)
    summary = (kind.__doc__ or "").partition("\n")[0]
    top = {
        "equation": _described(selector, summary),
        "format": _described(
            {"enum": list(range(1, FORMAT + 1)), "default": FORMAT},
            f"The format is the version of this kind of file. The default is {FORMAT}.",
        ),
        "grid": _described(_reference("grid"), "The domain is a uniform grid on a box. Give this or `mesh`."),
        "mesh": _described(_reference("mesh"), "The domain is a mesh from a file. Give this or `grid`."),
    }
    top |= {name: key for name, key in keys.items() if not kind._tables[name]}
    tables = {
        "data": "This table holds the coefficients, sources and initial values of a named equation, and the "
        "exact solution of any.",
        "options": "This table holds the choices of discretization and of algorithm.",
    }
    for table, text in tables.items():
        own = {name: key for name, key in keys.items() if kind._tables[name] == table}
        top[table] = _described(_table(own, [name for name in required if name in own]), text)
    needed = dict.fromkeys(["equation", *(kind._tables[name] or name for name in required)])
    one_domain = {"oneOf": [{"required": ["grid"]}, {"required": ["mesh"]}]}
    return _described(_table(top, needed) | one_domain, summary)


def _domains() -> dict[str, Schema]:
    grid = {
        "cells": _one_or_list(_WHOLE | {"minimum": 2}),
        "lengths": _one_or_list(_POSITIVE),
        "coordinates": {"enum": list(COORDINATES)},
        "inside": _TEXT,
        "accuracy": _FRACTION,
    }
    groups = _table({}, others={"type": ["string", "array"]})
    mesh = {
        name: _described(groups, descriptions(Mesh).get(name, "")) for name in ("boundaries", "materials")
    }
    path = "The path of the mesh file (Gmsh, VTK, Abaqus, Medit and others) is relative to the problem file."
    return {
        "grid": _table(*_keys(Grid, grid)),
        "mesh": _table({"file": _described(_TEXT, path)} | mesh, ["file"]),
    }


def _observable() -> Schema:
    return _table(*_keys(Observable, {}))


def _conditions() -> dict[str, Schema]:
    texts = {
        "dirichlet": "The solution has this value on the side: u = g.",
        "neumann": "The flux has this value on the side: a·∂u/∂n = g, with the outward normal n.",
        "robin": "This is the coefficient r in the condition a·∂u/∂n + r·u = g.",
        "flux": "This is the right-hand side g of a Robin condition. The default is 0.",
        "clamped": "A beam or a plate has this displacement on the side, and no slope.",
        "hinged": "A beam or a plate has this displacement on the side, and no bending moment.",
        "free": "The free end of a beam takes this force, and has no bending moment.",
        "where": 'In a list of conditions, this one holds where a formula such as "x < 0.5" is true. The '
        "first that matches holds, and the last has no `where`.",
    }
    words = [word for word in (*KINDS, *SUPPORTS, *ROLLERS, *FREE, *HELD, "conductor") if word != "robin"]
    word = {"enum": list(dict.fromkeys(words))}
    table = _table({name: _described(_reference("data"), text) for name, text in texts.items()})
    places = {
        "default": "This condition holds on every side that has no other.",
        "wall": "This condition holds on the cut that `grid.inside` makes.",
    }
    for name, (axis, end) in side_places(3).items():
        part = "both sides" if end is None else f"the {('low', 'high')[end]} side"
        places[name] = f"This condition holds on {part} of the axis {'xyz'[axis]}."
    condition = _reference("condition")
    sides = {name: _described(condition, text) for name, text in places.items()}
    return {
        "condition": _described(
            _one_or_list({"anyOf": [word, table]}),
            'A condition is a word such as "neumann", whose data is zero, or a table such as {dirichlet = 1},'
            " or a list of conditions for the parts of a side.",
        ),
        "boundary": {"anyOf": [word, _table(sides, others=condition)]},
        "boundary_by_field": {
            "anyOf": [word, _table(sides, others={"anyOf": [condition, _reference("boundary")]})]
        },
    }


def _values() -> dict[str, Schema]:
    file = {
        "file": _described(_TEXT, "The path of a CSV, NPY or image file is relative to the problem file."),
        "at": _described(
            {"enum": ["nodes", "cells"]},
            'The values lie at evenly spaced "nodes" and are interpolated, or are constant on "cells". By '
            "default their number decides.",
        ),
        "column": _described(_WHOLE, "This column of a CSV file is read, where the file has several."),
        "decimal": _described(
            {"enum": [".", ","]}, "This is the decimal sign of a CSV file. By default it is detected."
        ),
        "black": _described(_NUMBER, "Black in an image stands for this value. The default is 0."),
        "white": _described(_NUMBER, "White in an image stands for this value. The default is 1."),
        "values": _described(
            _list(_NUMBER),
            "The grey levels in an image stand for these values, darkest first. By default the values run "
            "linearly from `black` to `white`.",
        ),
    }
    by_name = _table({}, others=_reference("data")) | {"not": {"required": ["file"]}}
    return {
        "data": _described(
            {"anyOf": [_NUMBER, _list(_reference("data")), _reference("data_file"), by_name]},
            'Data is a number, a formula such as "sin(pi*x)", a list of components or of nodal values, a '
            'table such as {file = "k.csv"}, or on a mesh a table by material.',
        ),
        "data_file": _table(file, ["file"]),
    }
