"""Grids from files."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from magtools.data import Grid
from magtools.errors import InputError
from magtools.method import Context, Crs, File, Options, Result


class GridOptions(Options):
    files: File
    """The grid file."""

    band: int | None = Field(None, ge=1)
    """Which band, if the file has several."""

    crs: Crs | None = None
    """The coordinate system, if the file's own is missing or wrong."""

    unit: str | None = None
    """The unit of the values, if the file does not say."""


class GridResult(Result):
    grid: Grid
    """North up, whichever way the file stores it."""

    columns: int
    """Nodes from west to east."""

    rows: int
    """Nodes from north to south."""

    missing: int
    """Nodes without data."""

    minimum: float
    """The least value."""

    maximum: float
    """The greatest value."""

    mean: float
    """The mean over nodes."""

    std: float
    """The standard deviation over nodes."""


def grid(options: GridOptions, context: Context) -> GridResult:
    """Read a GeoTIFF.

    magtools ingest grid anomaly.tif --unit nT
    """
    from magtools.data.raster import read_raster

    layer = read_raster(options.files, options.band)
    layer = replace(layer, crs=options.crs or layer.crs, unit=options.unit or layer.unit)
    known = layer.values[np.isfinite(layer.values)]
    if not known.size:
        raise InputError("has no data: every cell is empty.", options.files)
    if layer.crs is None:
        context.warn(f"{options.files.name} has no coordinate system. Give the option 'crs'.")
    elif layer.is_geographic and np.abs(layer.y).max() > 90 + layer.y_spacing / 100:
        cause = f"its latitudes reach {np.abs(layer.y).max():g}, so its coordinate system is wrong."
        raise InputError(f"{cause} Give the option 'crs'.", options.files)
    return GridResult(
        grid=layer,
        columns=len(layer.x),
        rows=len(layer.y),
        missing=layer.values.size - known.size,
        minimum=known.min(),
        maximum=known.max(),
        mean=known.mean(),
        std=known.std(),
    )
