"""Cell means."""

from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from magtools.data import Grid, Partition, SatelliteTracks
from magtools.data.tracks import positions, values
from magtools.errors import InputError
from magtools.method import Context, Region
from magtools.method.corrections import AnomalyMaps, ComponentOptions
from magtools.method.satellite_maps import choose_region, describe_layers
from magtools.physics.arrays import Floats
from magtools.physics.geodesy import REFERENCE_RADIUS_KM


class BinOptions(ComponentOptions):
    region: Region | None = None
    """The map's extent. Default: the recipe's, or the data's."""

    spacing_deg: float = Field(2.0, gt=0, le=30)
    """The side of a cell; each is centred on a node."""

    reject_sigmas: float = Field(2.0, ge=1)
    """Values farther than this from the cell's first mean are left out of the second."""

    min_records: int = Field(3, ge=1)
    """A cell with fewer is empty."""


class Binned(AnomalyMaps):
    df_std_nt: Grid | None = None
    """The standard deviation of the values kept in each cell."""

    dx_std_nt: Grid | None = None
    """The same for dx_nt."""

    dy_std_nt: Grid | None = None
    """The same for dy_nt."""

    dz_std_nt: Grid | None = None
    """The same for dz_nt."""

    count: Grid
    """Values kept in each cell, of df_nt if there is one."""

    altitude_km: Grid
    """Their mean altitude."""

    empty_cells: int
    """Cells without a mean."""

    dropped_outlier: int
    """Values rejected."""


def bin(tracks: SatelliteTracks, options: BinOptions, context: Context) -> Binned:
    """Average the anomalies in cells, twice, leaving out those beyond two sigma (Hinze, 1987).

    Nothing is corrected for altitude: a mean belongs to its cell's mean altitude.

        magtools reduce bin out/filter --spacing-deg 2 --region 0/50/-50/0
    """
    names = options.chosen(tracks)
    grid = choose_region([tracks], options.region, context).grid(options.spacing_deg, context)

    def moments(low: Floats, high: Floats, label: str) -> tuple[Any, ...]:
        each = partial(_sums, grid=grid, names=names, low=low, high=high)
        count, total, squares, heights = sum(
            context.map(each, tracks.partitions, label), np.zeros(1)
        )
        divisor = np.where(count > 0, count, np.nan)
        mean = total / divisor
        return count, mean, np.sqrt(np.maximum(squares / divisor - mean**2, 0)), heights / divisor

    everything = np.full((len(names), grid.values.size), np.inf)
    first_count, mean, std, _ = moments(-everything, everything, "first means")
    limit = options.reject_sigmas * std + 1e-6
    count, mean, std, altitude_km = moments(mean - limit, mean + limit, "second means")
    if not (count >= options.min_records).any():
        raise InputError(
            f"no cell of the region has {options.min_records} records.", option="region"
        )
    dropped = int((first_count - count).sum())

    twins = grid.cell_of(*grid.nodes()).ravel()  # a global map has one meridian twice
    count = count[:, twins]
    mean, std, altitude_km = (
        np.where(count >= options.min_records, x[:, twins], np.nan)
        for x in (mean, std, altitude_km)
    )
    typical_km = round(float(np.nanmean(altitude_km)), 1)
    return Binned(
        **describe_layers(grid, dict(zip(names, mean, strict=True)), typical_km, tracks),
        **{n.replace("_nt", "_std_nt"): grid.like(s) for n, s in zip(names, std, strict=True)},
        count=grid.like(count[-1]),
        altitude_km=grid.like(altitude_km[-1]),
        empty_cells=np.isnan(mean[-1]).sum(),
        dropped_outlier=dropped,
    )


def _sums(partition: Partition, grid: Grid, names: list[str], low: Floats, high: Floats) -> Floats:
    """(4, names, cells): count, sum, sum of squares and summed altitude, within bounds."""
    frame = partition.read()
    lat, lon, radius_km = positions(frame)
    cell = grid.cell_of(lon, lat)
    sums = np.zeros((4, *low.shape))
    for row, value in enumerate(values(frame, names).T):
        used = (cell >= 0) & (value >= low[row, cell]) & (value <= high[row, cell])
        for into, weights in zip(
            sums, (value * 0 + 1, value, value**2, radius_km - REFERENCE_RADIUS_KM), strict=True
        ):
            into[row] = np.bincount(cell[used], weights[used], grid.values.size)
    return sums
