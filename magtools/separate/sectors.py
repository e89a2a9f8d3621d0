"""Dawn and dusk, season by season, and a guide field's scale in each pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from magtools.data import Grid, SatelliteTracks
from magtools.data.grid import LON_LAT
from magtools.data.model_files import igrf_nt
from magtools.data.passes import gather, pass_time_h
from magtools.data.tracks import ANOMALIES, mjd2000, positions
from magtools.physics.arrays import Floats, Ints
from magtools.physics.magnetic_coordinates import dip_latitude
from magtools.physics.time import iso_date

SIDES = ("dawn", "dusk")
_MAX_RECORDS = 2_000_000  # plenty for a mean


@dataclass(frozen=True)
class Sectors:
    """A sector is one side in one season. Seasons part the mission evenly."""

    first_mjd2000: float
    season_days: float
    seasons: int

    @classmethod
    def of(cls, tracks: SatelliteTracks, about_days: float) -> Self:
        first, last = tracks.span_mjd2000
        seasons = max(round((last - first) / about_days), 1)
        return cls(first, (last - first) / seasons + 1e-6, seasons)

    def label(self, frame: pl.DataFrame) -> pl.DataFrame:
        """With the columns `sector` (twice the season, plus 1 at dusk) and `dip_lat`."""
        begun = mjd2000(frame.select(pl.col("time").min().over("pass")).to_series())
        season = ((begun - self.first_mjd2000) // self.season_days).astype(int)
        field = igrf_nt(*positions(frame), begun)
        return frame.with_columns(
            sector=2 * season + (pass_time_h(frame) >= 12), dip_lat=dip_latitude(field)
        )

    def gather(self, tracks: SatelliteTracks, names: Sequence[str]) -> pl.DataFrame:
        kept = "time", "lat", "lon", "radius_km", "pass", *names
        return gather(tracks, lambda frame: self.label(frame.select(kept)), _MAX_RECORDS)

    def describe(self, sector: int) -> dict[str, str]:
        start = self.first_mjd2000 + sector // 2 * self.season_days
        return {"side": SIDES[sector % 2], "season_start": iso_date(start)}


def crust_at(frame: pl.DataFrame, crust: Sequence[Grid], names: Sequence[str]) -> Floats:
    """(records, names): a first estimate from maps, 0 where they have none."""
    out = np.zeros((frame.height, len(names)))
    for grid in crust:
        name = grid.attrs.get("component", ANOMALIES[-1])
        if name in names:
            found = grid.sample(frame["lon"].to_numpy(), frame["lat"].to_numpy(), LON_LAT)
            out[:, list(names).index(name)] = np.nan_to_num(found)
    return out


def pass_scales(passes: Ints, guide: Floats, data: Floats) -> Floats:
    """For each record, the factor by which `guide` (records, columns) best fits its pass.

    The factor is held at 1 by one more datum of 1 nT, so that a faint guide is not blown up.
    """
    _, index = np.unique(passes, return_inverse=True)
    both = np.isfinite(guide + data)
    guide, data = np.where(both, guide, 0), np.where(both, data, 0)
    cross, power = (np.bincount(index, (guide * other).sum(axis=1)) for other in (data, guide))
    return ((cross + 1) / (power + 1))[index]
