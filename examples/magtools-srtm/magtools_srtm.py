"""SRTM height tiles as a magtools data source."""

import math
import re

import numpy as np

from magtools.data import Grid, files
from magtools.errors import InputError
from magtools.method import Context, File, Options, Result

VOID = -32768


class SrtmOptions(Options):
    files: File
    """One tile, named after its south-west corner, as S23E140.hgt is."""

    void_m: float | None = None
    """The height to put in voids. Default: they stay empty."""


class Tile(Result):
    terrain_m: Grid
    """The ground's height above sea level."""

    voids: int
    """Nodes that the radar missed."""


def srtm(options: SrtmOptions, context: Context) -> Tile:
    """Read a tile of the Shuttle Radar Topography Mission (Farr et al., 2007).

    A tile is one degree square: big-endian 16-bit metres, from north to south, with no header.

        magtools ingest srtm S23E140.hgt --void-m 0
    """
    path = options.files
    corner = re.match(r"([NS])(\d\d)([EW])(\d\d\d)", path.name.upper())
    if not corner:
        raise InputError("should be named after its corner, as S23E140.hgt is.", path)
    content = files.read_bytes(path)  # which also opens .gz and .xz
    side = math.isqrt(len(content) // 2)
    if side < 2 or 2 * side**2 != len(content):
        raise InputError(f"has {len(content):,} bytes, which is not a square of heights.", path)

    heights = np.frombuffer(content, ">i2").reshape(side, side)
    void = heights == VOID
    if void.mean() > 0.1:
        context.warn(f"{void.mean():.0%} of {path.name} is void.")
    south = int(corner[2]) * (1 if corner[1] == "N" else -1)
    west = int(corner[4]) * (1 if corner[3] == "E" else -1)
    values = np.where(void, np.nan if options.void_m is None else options.void_m, heights)
    step = 1 / (side - 1)
    return Tile(terrain_m=Grid(values.astype(float), west, south + 1, step, step), voids=void.sum())
