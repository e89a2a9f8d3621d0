"""Satellite tracks seen pass by pass."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from magtools.data.tracks import SatelliteTracks, mjd2000, positions, values
from magtools.errors import InputError
from magtools.physics.arrays import Floats, runs
from magtools.physics.passes.geometry import PassPath
from magtools.physics.passes.profiles import Profiles
from magtools.physics.time import local_time_h

MAX_GATHERED = 20_000_000


def each_pass(frame: pl.DataFrame) -> Iterator[tuple[slice, PassPath]]:
    lat, lon, _ = positions(frame)
    for rows in runs(frame["pass"].to_numpy()):
        yield rows, PassPath.of(lat[rows], lon[rows])


def along_passes(
    frame: pl.DataFrame, names: Sequence[str], function: Callable[[Floats, Floats], Floats]
) -> Floats:
    """(records, names): `function(distance_km, values)` of each pass's known values."""
    anomalies = values(frame, names)
    out = np.full_like(anomalies, np.nan)
    for rows, path in each_pass(frame):
        for column, into in zip(anomalies[rows].T, out[rows].T, strict=True):
            if (known := np.isfinite(column)).any():
                into[known] = function(path.distance_km[known], column[known])
    return out


def pass_time_h(frame: pl.DataFrame) -> Floats:
    """For each record, the local time at which its pass is nearest the equator."""
    hours = pl.Series("hour", local_time_h(mjd2000(frame["time"]), frame["lon"].to_numpy()))
    nearest = pl.col("hour").get(pl.col("lat").abs().arg_min()).over("pass")
    return frame.select("lat", "pass").with_columns(hours).select(nearest).to_series().to_numpy()


def profiles(frames: Iterable[pl.DataFrame], names: Sequence[str]) -> Profiles:
    """Every pass on one coarse along-track grid, small enough to compare passes in memory."""
    rows = []
    for frame in frames:
        numbers, columns = frame["pass"].to_numpy(), values(frame, [*names, "radius_km"])
        rows += [(int(numbers[part.start]), path, columns[part]) for part, path in each_pass(frame)]
    return Profiles.of(rows)


def gather(
    tracks: SatelliteTracks,
    prepare: Callable[[pl.DataFrame], pl.DataFrame],
    at_most: int | None = None,
) -> pl.DataFrame:
    """What `prepare` keeps of each partition, in one frame. `at_most` thins the records evenly."""
    every = tracks.record_count // at_most + 1 if at_most else 1
    parts, count = [], 0
    for frame in tracks.frames():
        parts.append(prepare(frame).gather_every(every))
        if (count := count + parts[-1].height) > MAX_GATHERED:
            raise InputError(
                f"more than {MAX_GATHERED:,} records are needed at once. Decimate them first."
            )
    return pl.concat(parts)
