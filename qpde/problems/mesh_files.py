"""Mesh files, read by meshio, with every way in which they name groups of cells."""

import codecs
import io
import re
import struct
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from qpde._arrays import Indices, Reals
from qpde._errors import InputError, LimitError
from qpde.problems.abaqus import Deck
from qpde.problems.cells import FACETS, distinct, unsupported
from qpde.problems.toml import decoded_text

MOST_BYTES = 1 << 29
_FORMATS = {".msh": "gmsh", ".msh2": "gmsh", ".msh4": "gmsh", ".vtk": "vtk", ".vtu": "vtu"}
_FORMATS |= {".inp": "abaqus", ".mesh": "medit", ".meshb": "medit", ".vol": "netgen", ".su2": "su2"}
_FORMATS |= {".bdf": "nastran", ".nas": "nastran", ".fem": "nastran", ".avs": "avsucd", ".xml": "dolfin"}
_FORMATS |= {".xdmf": "xdmf", ".xmf": "xdmf", ".ele": "tetgen", ".node": "tetgen", ".mdpa": "mdpa"}
_FORMATS |= {".post": "permas", ".dato": "permas", ".dat": "tecplot", ".tec": "tecplot", ".f3grid": "flac3d"}
_FORMATS |= {".e": "exodus", ".exo": "exodus", ".ex2": "exodus"}
_FORMATS |= {f".{form}": form for form in ("med", "cgns", "h5m", "ugrid", "obj", "off", "ply", "stl")}
_OWN_PATH = ("dolfin", "xdmf", "tetgen", "ugrid", "med", "cgns", "h5m", "exodus")
"""The formats that are read in place, since they have companion files or a name that counts."""
_TAGS: tuple[str, ...] = (
    "gmsh:physical",
    "CellEntityIds",
    "MaterialID",
    "MaterialIDs",
    "medit:ref",
    "netgen:index",
    "su2:tag",
)
_TAGS += ("nastran:ref", "avsucd:material", "tetgen:ref", "ugrid:ref")
_MOST_TAGS = 64
"""Any other integer array with more values than this numbers the cells, and does not group them."""


class RawMesh(NamedTuple):
    """A mesh as it was given. A material lists cells, counted through the blocks; a group lists nodes."""

    points: Reals
    blocks: list[Indices]
    materials: dict[str, Indices]
    groups: dict[str, list[Indices]]
    dimension: int | None = None
    lower: tuple[Indices, ...] = ()  # the lines and surfaces of a lower dimension, named or not


def fem_module(name: str) -> Any:
    """A module of the extra `fem`."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            "meshes and VTU files need scikit-fem and meshio. Install them with: pip install 'qpde[fem]'"
        ) from None


def read_mesh(path: Path) -> RawMesh:
    read = _parsed(path)
    if unknown := [b.type for b in read.cells if len(b) and b.type not in (*FACETS, "vertex")]:
        raise unsupported(" and ".join(dict.fromkeys(reversed(unknown))))
    dimension = max((block.dim for block in read.cells if len(block)), default=0)
    if not dimension:
        raise InputError("it holds no cells. Mesh the geometry before you save it.")
    cells = [np.asarray(block.data, dtype=np.int64) for block in read.cells]
    full = [index for index, block in enumerate(read.cells) if block.dim == dimension and len(block)]
    starts = dict(zip(full, np.cumsum([0, *(len(cells[index]) for index in full)]), strict=False))
    materials, groups = defaultdict(list), defaultdict(list)
    for name, index, members in _members(read):
        if len(members) and index in starts:
            materials[name].append(starts[index] + members)
        elif len(members):
            groups[name].append(cells[index][members])
    for key, arrays in read.cell_data.items():
        for index in full if key.startswith("skfem:b:") else ():  # one bit for each facet of a cell
            bits = np.ravel(arrays[index]).astype(np.int64)
            for bit, facet in enumerate(FACETS[read.cells[index].type]):
                groups[key.removeprefix("skfem:b:")].append(cells[index][bits >> bit & 1 == 1][:, facet])
    for name, nodes in read.point_sets.items():
        if len(nodes) and name not in groups:
            groups[name] = _node_group(
                np.asarray(nodes, dtype=np.int64), [read.cells[index] for index in full]
            )
    return RawMesh(
        np.asarray(read.points, dtype=float),
        [cells[index] for index in full],
        {name: np.concatenate(parts) for name, parts in materials.items()},
        dict(groups),
        dimension,
        tuple(nodes for nodes, block in zip(cells, read.cells, strict=True) if 0 < block.dim < dimension),
    )


def _node_group(nodes: Indices, blocks: list[Any]) -> list[Indices]:
    """A set of nodes as a group: its points, and the boundary facets that have no other nodes."""
    facets = np.vstack([block.data[:, facet] for block in blocks for facet in FACETS[block.type]])
    facets = facets[np.isin(facets, nodes).all(axis=1)].astype(np.int64)
    first, which = distinct(facets) if len(facets) else (nodes[:0], nodes[:0])
    return [nodes[:, None], facets[first[np.bincount(which) == 1]]]


def _members(read: Any) -> Iterator[tuple[str, int, Indices]]:
    """Triples of a group's name, a block and the block's cells in the group. An unnamed tag is its number."""
    names = {
        (int(tag[0]), int(tag[1])): name
        for name, tag in read.field_data.items()
        if np.shape(tag) == (2,) and np.isfinite(tag).all()
    }
    for name, sets in read.cell_sets.items():
        if not name.startswith("gmsh:"):
            yield from ((name, index, np.asarray(part, dtype=np.int64)) for index, part in enumerate(sets))
    for key, arrays in read.cell_data.items():
        for index, (block, values) in enumerate(zip(read.cells, map(np.ravel, arrays), strict=True)):
            if len(values) != len(block) or key.startswith(("skfem:b:", "gmsh:geometrical")):
                continue
            tags = np.unique(values).tolist()
            if key.startswith("skfem:s:"):
                yield key.removeprefix("skfem:s:"), index, np.flatnonzero(values)
            elif key in _TAGS:
                for tag in (int(t) for t in tags if t > 0 or (t == 0 and key.startswith("Material"))):
                    yield names.get((tag, block.dim), str(tag)), index, np.flatnonzero(values == tag)
            elif values.dtype.kind in "iu" and len(tags) <= _MOST_TAGS:
                yield from ((f"{key}_{tag}", index, np.flatnonzero(values == tag)) for tag in tags)


def _parsed(path: Path) -> Any:
    """The file as a checked meshio mesh. meshio prints, and may read part of a damaged file or fail oddly."""
    if (form := _FORMATS.get(path.suffix.lower())) is None:
        raise InputError(
            f"this is no Gmsh, VTK or other known mesh file. Convert it to one of: {' '.join(_FORMATS)}"
        )
    content = _plain(file_bytes(path, MOST_BYTES, "Use a coarser mesh."), form)
    form = "ansys" if form == "gmsh" and content.lstrip().startswith(b"(") else form
    _check_complete(content, form)
    if form == "abaqus":
        return fem_module("meshio").Mesh(**Deck(decoded_text(content)).as_meshio())
    reader = fem_module(f"meshio.{form}")
    if re.match(rb"\$MeshFormat\s+4\s", content) and re.search(rb"\$Nodes\n\d+ \d+\n", content):
        raise InputError("Gmsh's short-lived format 4.0 cannot be read. Save the mesh as version 4.1 or 2.2.")
    printed = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(printed), redirect_stderr(printed):
        copy = Path(folder, f"mesh{path.suffix}")
        copy.write_bytes(content)
        try:
            with warnings.catch_warnings(action="ignore"), _stopping_at_the_end(form):
                read = (
                    _gmsh(copy) if form == "gmsh" else reader.read(str(path if form in _OWN_PATH else copy))
                )
        except ModuleNotFoundError as error:
            raise InputError(f"this format needs a further package. Run: pip install {error.name}") from None
        except Exception as error:
            raise _damaged(str(error)[:120] or "its reader gives no reason") from None
    report = " ".join(printed.getvalue().split())
    if skipped := re.search(r"cannot handle \((type \d+)\)", report):
        raise unsupported(skipped[1].replace("type", "number"))
    if re.search("not closed|corrupt", report):
        raise _damaged(report[:120])
    declared = re.findall(rb'^CELL_TYPES\s+(\d+)|<Piece[^>]*NumberOfCells="(\d+)', content, re.MULTILINE)
    count, found = sum(int(b"".join(pair)) for pair in declared), sum(map(len, read.cells))
    if form != "gmsh" and declared and count != found:
        raise _damaged(f"it declares {count:,} cells, and {found:,} can be read")
    if form == "su2":  # meshio numbers the markers that have names
        tag = 0
        for name in re.findall(r"MARKER_TAG\s*=\s*(\S+)", decoded_text(content)):
            tag = int(name) if name.isdecimal() else tag + 1
            read.field_data[name] = np.array([tag, read.points.shape[1] - 1])
    return read


@contextmanager
def _stopping_at_the_end(form: str) -> Iterator[None]:
    """Let a reader's files raise when they are read past their end. Several wait there for ever."""

    class File(io.FileIO):
        ends = 0

        def readinto(self, buffer: Any) -> int:
            count = super().readinto(buffer) or 0
            self.ends += not count
            if self.ends > 1000:
                raise EOFError("it ends too early")
            return count

    def opened(path: str, mode: str = "r") -> IO[Any]:
        file = io.BufferedReader(File(path))
        return file if "b" in mode else io.TextIOWrapper(file, "utf-8", "replace")

    names = ["meshio._files", f"meshio.{form}._{form}"] if form not in ("gmsh", "vtk", "vtu", "xdmf") else []
    with ExitStack() as stack:
        for scope in (vars(fem_module(name)) for name in names):
            scope["open"] = opened
            stack.callback(scope.pop, "open")
        yield


def _gmsh(path: Path) -> Any:
    """A Gmsh file as meshio's mesh. Version 4.1 is read section by section: it keeps physical tags by
    entity, and meshio's `read` needs one for all entities or none, and keeps only the first.
    """
    main, sections, common = (fem_module(f"meshio.gmsh.{name}") for name in ("main", "_gmsh41", "common"))
    if not re.search(rb"\$MeshFormat\s+4(\.1)?\s", content := path.read_bytes()):
        path.write_bytes(_without_parameters(content))
        return main.read(path)

    def at(name: str) -> Any:
        if not (start := re.search(rb"^\$%b\s*?\n" % name.encode(), content, re.MULTILINE)):
            raise ValueError(f"there is no section ${name}")
        file.seek(start.end())
        return file

    with path.open("rb") as file:
        _, size, text = main._read_header(at("MeshFormat"))
        names: dict[str, Indices] = {}
        if b"$PhysicalNames" in content:
            common._read_physical_names(at("PhysicalNames"), names)
        tags = sections._read_entities(at("Entities"), text, size)[0] if b"$Entities" in content else None
        points, numbers = _gmsh_nodes(at("Nodes"), text, size)
        cells, data, _ = sections._read_elements(at("Elements"), numbers, None, None, text, size, {})
        arrays: dict[str, Reals] = {}
        for start in re.finditer(rb'^\$ElementData\s*?\n(?=\s*\d+\s+"skfem:)', content, re.MULTILINE):
            file.seek(start.end())
            common._read_data(file, "ElementData", arrays, size, text)
    named = {(int(tag), int(dimension)): name for name, (tag, dimension) in names.items()}
    sets: dict[str, list[Indices]] = defaultdict(lambda: [np.arange(0)] * len(cells))
    for index, (block, entity) in enumerate(zip(cells, data["gmsh:geometrical"], strict=True)):
        for tag in tags[block.dim].get(entity[0], ()) if tags and len(block) else ():
            sets[named.get((abs(tag), block.dim), str(abs(tag)))][index] = np.arange(len(block))
    return fem_module("meshio").Mesh(
        points, cells, cell_data=sections.cell_data_from_raw(cells, arrays), cell_sets=dict(sets)
    )


def _gmsh_nodes(file: Any, text: bool, size: int) -> tuple[Reals, Indices]:
    """The points of a Gmsh 4.1 file, and their numbers from 0.

    A parametric node has one more coordinate for each dimension of its curve or surface, which is dropped.
    """
    read, whole = partial(np.fromfile, file, sep=" " if text else ""), f"u{size}"
    points, numbers = [], []
    for _ in range(read(whole, 4)[0]):
        dimension, _, parametric = read("i4", 3).tolist()
        count, width = int(read(whole, 1)[0]), 3 + dimension * bool(parametric)
        numbers.append(read(whole, count).astype(np.int64) - 1)
        points.append(read("f8", count * width).reshape(count, width)[:, :3])
    return np.concatenate(points), np.concatenate(numbers)


def _without_parameters(content: bytes) -> bytes:
    """A Gmsh 2 file with $Nodes in place of $ParametricNodes, which meshio does not read.

    After its number and its point, a parametric node has its entity's dimension and tag, and on a curve or a
    surface one coordinate for each dimension.
    """
    head, found, rest = content.partition(b"$ParametricNodes\n")
    if not found:
        if not re.search(rb"^\$Nodes\s", content, re.MULTILINE):
            raise ValueError("there is no section $Nodes")
        return content
    section, _, tail = rest.partition(b"$EndParametricNodes")
    count, _, records = section.partition(b"\n")
    if re.search(rb"\$MeshFormat\s+\S+\s+0\s", head):
        nodes = b"\n".join(b" ".join(line.split()[:4]) for line in records.splitlines())
    else:
        kept, start, node = [], 0, struct.Struct("=28sii")
        for _ in range(int(count)):
            number_and_point, dimension, _ = node.unpack_from(records, start)
            kept.append(number_and_point)
            start += node.size + (8 * dimension if dimension in (1, 2) else 0)
        nodes = b"".join(kept)
    return b"%b$Nodes\n%b\n%b\n$EndNodes%b" % (head, count, nodes, tail)


def file_bytes(path: Path, most: int, cure: str) -> bytes:
    """The content of a regular file of at most so many bytes."""
    try:
        if not path.is_file():
            raise InputError("there is no such file. In a problem file, the path is relative to that file.")
        if path.stat().st_size > most:
            raise LimitError(f"the file is past the limit of {most >> 20} MiB. {cure}")
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"cannot read it: {error.strerror or error}. Check the path and its rights."
        ) from None


def _plain(content: bytes, form: str) -> bytes:
    """An ASCII Gmsh or VTK file without what editors add: marks, other encodings, blanks and line ends."""
    if form == "medit" and b"MeshVersionFormatted" in content.replace(b"\0", b"")[:4096]:
        # meshio needs the header's values beside their keywords, and a section's count below its keyword.
        text = re.sub(r"(?m)#.*$", "", decoded_text(content).replace("\r", "\n"))
        text = re.sub(r"(?m)^\s*([A-Z]\w+)\s+(\d+)[ \t]*$", r"\1\n\2", text)
        return re.sub(r"(MeshVersionFormatted|Dimension)\n", r"\1 ", text).encode()
    if form not in ("gmsh", "vtk"):
        return content if form == "vtu" else content.removeprefix(codecs.BOM_UTF8)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    content = content.removeprefix(codecs.BOM_UTF8)
    if not re.search(rb"\$MeshFormat\s+\S+\s+0\s|[\r\n]ASCII\s", content[:4096]):
        return content
    lines = [line.strip() for line in content.removesuffix(b"\x1a").splitlines()]
    kept = b"\n".join(filter(None, lines) if form == "gmsh" else lines)
    return kept + (b"\n" if content[-1:].isspace() else b"")


def _check_complete(content: bytes, form: str) -> None:
    if not content.strip():
        raise InputError("the file is empty. Export the mesh again.")
    if form not in ("gmsh", "vtk", "vtu"):
        return
    if form == "gmsh":
        end = re.search(rb"\$End(\w+)\s*$", content[-4096:])
        complete = end is not None and re.search(rb"\$%b\s" % end[1], content) is not None
    else:
        complete = b"</VTKFile>" in content[-4096:] if form == "vtu" else content.endswith(b"\n")
    if not complete:
        ending = {"gmsh": "a line such as $EndElements", "vtu": "</VTKFile>", "vtk": "a line break"}[form]
        raise _damaged(f"it does not end with {ending}")


def _damaged(cause: str) -> InputError:
    return InputError(f"the file is truncated or damaged ({cause}). Copy or export it again.")
