"""GXF, Surfer and Esri text grids: read by GDAL, after the checks that it does not make.

GDAL takes a mistyped value for zero, and in GXF ignores the rotation, ignores the scaling of plain
numbers, and moves the origin with the order of storage.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from magtools.data import Grid, files
from magtools.data.raster import read_raster
from magtools.errors import InputError

_FLAGS = re.MULTILINE | re.IGNORECASE
_HEADER_END = re.compile(r"^#GRID\b|\A\s*DSAA|\A\s*(?:(?:[xycd]|n[cro])\w+[ \t].*\n)+", _FLAGS)
_NOT_A_NUMBER = re.compile(
    r"(?<!\S)(?![-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?(?!\S)|nan(?!\S))\S+", re.IGNORECASE
)
# By #SENSE: whether stored rows are columns, then whether they start in the north and in the east.
_SENSES = {
    1: (False, False, False),
    -1: (True, False, False),
    2: (True, True, False),
    -2: (False, True, False),
    3: (False, True, True),
    -3: (True, True, True),
    4: (True, False, True),
    -4: (False, False, True),
}


def read_text_raster(path: Path, band: int | None, beside: Sequence[Path]) -> Grid:
    text = "\n".join(line.rstrip() for line in files.read_text(path).split("\n"))
    if not (end := _HEADER_END.search(text)):
        raise InputError("has a header and no #GRID. Is it cut short?", path)
    header, body = text[: end.end()], text[end.end() :]

    def setting(key: str, default: list[float]) -> list[float]:
        if not (found := re.search(rf"^#{key}\n(.*)", header, _FLAGS)):
            return default
        try:
            words = found[1].replace(",", " ").split()
            return [float(words[at]) for at in range(len(default))]
        except (ValueError, IndexError) as error:
            line = header.count("\n", 0, found.end()) + 1
            raise InputError(f"'{found[1].strip()}' is not a #{key}.", path, line) from error

    (sense,), (rotation_deg,) = setting("SENSE", [1]), setting("ROTATION", [0])
    if rotation_deg:
        raise InputError(f"is rotated by {rotation_deg:g} degrees. Regrid it north up.", path)
    if sense not in _SENSES:
        raise InputError(f"has #SENSE {sense:g}, which GXF does not define.", path)
    scale, offset = setting("TRANSFORM", [1, 0])
    is_packed = setting("GTYPE", [0]) != [0]
    if not is_packed and (wrong := _NOT_A_NUMBER.search(text, end.end())):
        line = text.count("\n", 0, wrong.start()) + 1
        raise InputError(f"'{wrong[0][:40]}' is not a number.", path, line)

    handled = "SENSE" if is_packed else "SENSE|TRANSFORM"
    header = re.sub(rf"^#({handled})\n.*\n", "", header, flags=_FLAGS)
    grid = read_raster(path, band, beside=beside, content=f"{header.lstrip()}{body}\n".encode())
    return _turned(grid if is_packed else grid.like(scale * grid.values + offset), int(sense))


def _turned(grid: Grid, sense: int) -> Grid:
    """From a grid read as if its sense were 1. The origin is the south-west node in any sense."""
    is_transposed, from_north, from_east = _SENSES[sense]
    stored, south = grid.values[::-1], float(grid.y[-1])
    x_spacing, y_spacing = grid.x_spacing, grid.y_spacing
    if is_transposed:
        stored, x_spacing, y_spacing = stored.T, y_spacing, x_spacing
    values = np.ascontiguousarray(stored[:: 1 if from_north else -1, :: -1 if from_east else 1])
    north = south + y_spacing * (len(values) - 1)
    return replace(grid, values=values, north=north, x_spacing=x_spacing, y_spacing=y_spacing)
