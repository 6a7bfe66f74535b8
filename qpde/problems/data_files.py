"""Data from files: { file = "k.csv" } with CSV, NPY or a grey image, and how its values lie on the domain.

A table becomes a `Tabulation`, which is a function on the domain's box, so the grid can be refined beneath
it. On a periodic axis a table of nodes leaves out the last one, unless it has one value more than the grid
has cells. A table for a named side has one axis less. Columns of coordinates may have any spacing, but must
reach to within one spacing of the sides. On a mesh a plain column stays a list of values by point or cell.
"""

import io
import math
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from qpde._arrays import Array, Reals
from qpde._errors import InputError, LimitError
from qpde._limits import TABLE_ENTRIES
from qpde.problems.boundary import side_places
from qpde.problems.checks import is_table, listed, real
from qpde.problems.grid import Grid
from qpde.problems.mesh import Mesh
from qpde.problems.mesh_files import file_bytes
from qpde.problems.names import brief, choice, fold, folded, naming, suggestion
from qpde.problems.spreadsheets import Sheet, read_sheet
from qpde.problems.tabulation import Extent, Tabulation
from qpde.problems.toml import decoded_text

MOST_BYTES = 1 << 26
_TEXT = (".csv", ".tsv", ".txt", ".dat")
_IMAGES = {".png": "PNG", ".pgm": "PPM", ".pbm": "PPM", ".bmp": "BMP"}
_IMAGES |= {".tif": "TIFF", ".tiff": "TIFF", ".jpg": "JPEG", ".jpeg": "JPEG"}
_KEYS = {".npy": (), **dict.fromkeys(_TEXT, ("column", "decimal"))}
_KEYS |= dict.fromkeys(_IMAGES, ("black", "white", "values"))

Keys = tuple[str, ...]


def _mapped(value: Any, path: Keys, change: Callable[[Any, Keys], object]) -> Any:
    """The value with each file and each `Tabulation` in it changed. It is the same object if it has none."""
    if isinstance(value, Tabulation):
        return change(value, path)
    if is_table(value):
        if any(fold(str(k)) == "file" and isinstance(v, str | os.PathLike) for k, v in value.items()):
            return change(folded(value, ".".join(path)), path)
        table = {name: _mapped(part, (*path, str(name)), change) for name, part in value.items()}
        return value if all(table[name] is part for name, part in value.items()) else table
    if isinstance(value, list | tuple) and len(value) <= 64:  # a longer list holds nodal values
        parts = [_mapped(part, path, change) for part in value]
        return value if all(new is old for new, old in zip(parts, value, strict=True)) else parts
    return value


def relative_to(folder: Path, keys: dict[str, Any]) -> dict[str, Any]:
    """The keys of a problem, with the paths of their data files counted from a folder."""

    def moved(given: dict[str, Any], _: Keys) -> object:
        return given | {"file": folder / str(given["file"]).strip().replace("\\", "/")}

    return {name: _mapped(value, (name,), moved) for name, value in keys.items()}


def read_files(keys: Mapping[str, Any], tables: Mapping[str, str]) -> dict[str, Any]:
    """Those keys of a problem that name files, with the files' values laid on its domain."""
    domain = keys.get("domain")

    def read(given: Any, path: Keys) -> object:
        on = Mesh(domain) if hasattr(domain, "doflocs") else domain
        if isinstance(given, Tabulation):
            return replace(given, extent=_extent(on)) if isinstance(on, Grid | Mesh) else given
        with naming(f"{'.'.join(filter(None, path))}: {given['file']}"):
            return _read(given, on, path, keys.get("boundary"))

    found = {name: _mapped(value, (tables.get(name, ""), name), read) for name, value in keys.items()}
    return {name: value for name, value in found.items() if value is not keys[name]}


def _read(given: dict[str, Any], domain: object, path: Keys, boundary: object) -> Tabulation | Array:
    file = Path(given["file"])
    if (suffix := file.suffix.lower()) not in _KEYS:
        raise InputError(f"this kind of file cannot be read. Save it as one of: {', '.join(_KEYS)}.")
    folded(given, "", ("file", "at", *_KEYS[suffix]))
    at = choice(given["at"], "at", ("nodes", "cells")) if "at" in given else None
    content = file_bytes(file, MOST_BYTES, "Use a coarser table.")
    dimension = getattr(domain, "dimension", 1)
    sides = [side_places(dimension).get(fold(name)) for name in path[2:-1] if path[1] == "boundary"]
    across = next((side[0] for side in reversed(sides) if side and isinstance(domain, Grid)), None)
    along = tuple(r for r in range(dimension) if r != across)
    lines: dict[int, Reals] = {}
    if suffix in _IMAGES:
        values, at = _image(content, _IMAGES[suffix], given), at or "cells"
    elif suffix in _TEXT:
        decimal = choice(given["decimal"], "decimal", (".", ",")) if "decimal" in given else None
        single = len(along) < 2 or not (isinstance(domain, Grid) or at)
        values, lines = _columns(read_sheet(decoded_text(content), decimal, single), given.get("column"))
    else:
        values = _npy(content)
    _require_few(values.size)
    if not isinstance(domain, Grid | Mesh) or (isinstance(domain, Mesh) and not (at or lines)):
        if values.size not in values.shape:
            raise InputError(
                'give one column, with a value for each point or cell of the mesh. Or add at = "nodes" or '
                'at = "cells" for a table that fills the box around it.'
            )
        return values.ravel()
    extent = _extent(domain)
    if lines:
        _require_covered(lines, extent, at)
        return Tabulation(file.name, values, tuple(lines), extent, lines=tuple(lines.values()))
    values = values if values.ndim == dimension and across is None else values.squeeze()
    if not values.ndim and not along:
        return values
    if values.ndim not in (dimension, len(along)):
        raise InputError(
            f"it holds {_shape(values.shape)} values, and {len(along)} axes need a table of as many "
            "dimensions. For other shapes use NPY, or head the columns with x, y, z and a name."
        )
    axes = along if values.ndim < dimension else tuple(range(dimension))
    periodic = _periodic(boundary, dimension)
    if isinstance(domain, Grid) and domain._is_auto:
        if not at:
            raise InputError('no cells tell where its values lie. Add at = "nodes" or at = "cells".')
    elif isinstance(domain, Grid):
        at = at or _placement(values.shape, [domain.cells[r] for r in axes], [r in periodic for r in axes])
        if at == "nodes":  # a table may repeat the first node of a periodic axis at its end
            periodic -= {r for r, n in zip(axes, values.shape, strict=True) if n == domain.cells[r] + 1}
    return Tabulation(file.name, values, axes, extent, at == "cells", periodic=periodic)


def _extent(domain: Grid | Mesh) -> Extent:
    if isinstance(domain, Grid):
        return tuple((a, a + length) for a, length in zip(domain.origin, domain.lengths, strict=True))
    return tuple((float(x.min()), float(x.max())) for x in domain.points[domain._used].T)


def _periodic(boundary: object, dimension: int) -> frozenset[int]:
    """The periodic axes, from conditions that have not been checked yet."""
    given = boundary if is_table(boundary) else {"default": boundary}
    kinds = {fold(str(name)): fold(str(getattr(side, "kind", side))) for name, side in given.items()}
    named = {axis: kinds[name] for name, (axis, _) in side_places(dimension).items() if name in kinds}
    return frozenset(r for r in range(dimension) if named.get(r, kinds.get("default")) == "periodic")


def _placement(shape: tuple[int, ...], cells: list[int], periodic: list[bool]) -> str:
    nodes = [n + (not wraps) for n, wraps in zip(cells, periodic, strict=True)]
    if list(shape) in (nodes, [n + 1 for n in cells]):
        return "nodes"
    if list(shape) == cells:
        return "cells"
    raise InputError(
        f"it holds {_shape(shape)} values, but the grid has {_shape(nodes)} nodes and {_shape(cells)} cells, "
        'with one row for each x. Give as many, or add at = "nodes" or at = "cells" to stretch the table '
        "over the grid."
    )


def _shape(sizes: tuple[int, ...] | list[int]) -> str:
    return " × ".join(map(str, sizes)) or "1"


def _require_few(count: int) -> None:
    if count > TABLE_ENTRIES:
        raise LimitError(
            f"its {count:,} values are past the limit of {TABLE_ENTRIES:,}. Use a coarser table."
        )


def _columns(sheet: Sheet, column: object) -> tuple[Array, dict[int, Reals]]:
    """The values, and by axis the coordinates that the columns x, y and z give them."""
    names = [name.partition("(")[0].partition("[")[0].strip() for name in sheet.names]  # without units
    used = {r: names.index(name) for r, name in enumerate("xyz") if name in names}
    others = [name for name in names if name not in ("x", "y", "z")]
    if column is None and not used:
        return sheet.values, {}
    if not others:
        raise InputError("it holds coordinates alone. Add a column of values, under another name.")
    if column is None and len(others) > 1:
        raise InputError(f'it has several columns of values. Choose one, as column = "{others[-1]}".')
    name = others[0] if column is None else fold(str(column))
    if (found := names if name in names else sheet.names).count(name) != 1:
        hint = suggestion(name, names, "" if names else "Give the file a header.")
        raise InputError(f"column: no single column is headed {brief(column)}. {hint}")
    values = sheet.values[:, found.index(name)]
    if not used:
        return values, {}
    lines, places = zip(
        *(np.unique(sheet.values[:, k], return_inverse=True) for k in used.values()), strict=True
    )
    shape = tuple(map(len, lines))
    if math.prod(shape) != len(values) or len(set(zip(*places, strict=True))) != len(values):
        raise InputError(
            f"its coordinates span {_shape(shape)} points, and its {len(values):,} rows do not give each "
            "once. Give a value for every combination, or remove the coordinates."
        )
    table = np.empty(shape)
    table[places] = values
    return table, dict(zip(used, lines, strict=True))


def _require_covered(lines: Mapping[int, Reals], extent: Extent, at: str | None) -> None:
    if at == "cells":
        raise InputError("at: values with coordinates are interpolated between them. Remove `at`.")
    for r, line in lines.items():
        if r >= len(extent):
            raise InputError(f"it has a column {'xyz'[r]}, but the domain is {len(extent)}D. Remove it.")
        reach, (start, stop) = 1.001 * np.diff(line).max(initial=0), extent[r]
        if line[0] - reach > start or line[-1] + reach < stop:
            raise InputError(
                f"its {'xyz'[r]} runs from {line[0]:g} to {line[-1]:g}, but the domain's from {start:g} to "
                f"{stop:g}. Cover the domain, in its unit of length."
            )


def _npy(content: bytes) -> Array:
    """The header is read first, so that nothing is unpickled and nothing large is allocated."""
    file, form = io.BytesIO(content), np.lib.format
    try:
        header = form.read_array_header_1_0 if form.read_magic(file) == (1, 0) else form.read_array_header_2_0
        shape, _, kind = header(file)
        if kind.kind in "biufc" and math.prod(shape) <= TABLE_ENTRIES:
            values = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception:  # a damaged header fails in many ways
        raise InputError("it is no NPY file, or is truncated. Save it again with numpy.save.") from None
    _require_few(math.prod(shape))
    if kind.kind not in "biufc" or not values.size:
        raise InputError("it holds objects, text, records or nothing. Save an array of numbers.")
    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0].tolist()
        raise InputError(f"the value at index {index} is not finite. Give a finite number.")
    return np.asarray(values, dtype=complex if kind.kind == "c" else float)


def _image(content: bytes, form: str, given: Mapping[str, Any]) -> Array:
    """The values of the pixels, with x to the right and y upward."""
    from PIL import Image, ImageOps

    pixels = None
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # a damaged one fails in many ways
        image = Image.open(io.BytesIO(content), formats=[form])
        if (count := math.prod(image.size)) <= TABLE_ENTRIES:
            upright = ImageOps.exif_transpose(image) or image
            deep = upright.mode.startswith(("I", "F"))
            white = 1 if upright.mode == "F" else 65535 if deep else 255
            pixels = np.atleast_3d(np.asarray(upright if deep else upright.convert("RGBA"))) / white
        else:
            pixels = np.empty(0)
    if pixels is None:
        raise InputError(f"it is no {form} image, or is damaged or far too large. Save it again.")
    _require_few(count)
    faults = (np.ptp(pixels[..., :3], axis=2) > 0) | (pixels[..., 3:] < 1).any(axis=2)
    if (faults := faults | ~np.isfinite(pixels[..., 0])).any():
        row, column = np.argwhere(faults)[0].tolist()
        raise InputError(
            f"the pixel in row {row + 1}, column {column + 1} is coloured or transparent. Save the image in "
            "opaque greys."
        )
    grey = pixels[::-1, :, 0].T
    if "values" not in given:
        dark, light = (real(given.get(name, level), name) for level, name in enumerate(("black", "white")))
        return np.asarray(dark * (1 - grey) + light * grey)
    levels, which = np.unique(grey, return_inverse=True)
    values = np.array([real(value, "values") for value in listed(given["values"])])
    if len(values) != len(levels) or given.keys() & {"black", "white"}:
        raise InputError(
            f"values: the image has {len(levels)} grey levels. Give one value for each, darkest first, or "
            "give `black` and `white` in place of `values`."
        )
    return np.asarray(values[which].reshape(grey.shape))
