"""From files in any order to partitions of whole passes, without holding a mission in memory."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import polars as pl
from pydantic import Field

from magtools.data import Partition, SatelliteTracks, tracks
from magtools.data.indices import Indices, read_indices
from magtools.errors import InputError
from magtools.ingest.satellite.records import Records
from magtools.method import Context, Files, Options, Result
from magtools.physics import orbit
from magtools.physics.arrays import Bools, Floats

_LEADING = (
    "time",
    "lat",
    "lon",
    "radius_km",
    "pass",
    "satellite",
    *tracks.FIELDS,
    *tracks.ANOMALIES,
)


class SatelliteOptions(Options):
    files: Files
    """The data files, in any order."""

    indices: Files = []  # noqa: RUF012
    """Files of Kp, ap, Dst or AE, joined as the columns kp, ap, dst_nt and ae_nt."""

    max_gap_s: float = Field(1200.0, gt=0, le=2400)
    """A longer gap ends a pass, as a turn in latitude does."""

    max_bad_percent: float = Field(0.0, ge=0, le=100)
    """Skip unreadable records, with a warning, up to this share of a file; more is an error."""


class SatelliteResult(Result):
    tracks: SatelliteTracks
    """The records by satellite and time, with `pass` counted from 1."""

    records: int
    """Records kept."""

    passes: int
    """Half orbits, or parts of them between gaps."""

    satellites: int
    """As named in the data. Unnamed files that overlap in time are told apart by orbit."""

    dropped: dict[str, int]
    """Records left out, by cause: fill, unreadable, impossible, flagged, repeated."""

    blanked: dict[str, int]
    """Records kept without their vector or their scalar, by cause."""


@dataclass(frozen=True)
class _Staged:
    """One satellite's records from one file, on disk."""

    satellite: str | None
    source: Path
    partition: Partition
    first: datetime
    last: datetime
    per_day: dict[date, int]

    def between(self, start: datetime, end: datetime) -> pl.DataFrame:
        return self.partition.scan().filter(pl.col("time").is_between(start, end)).collect()


def assemble(
    read: Callable[[Path], Records], options: SatelliteOptions, context: Context
) -> SatelliteResult:
    indices = read_indices(options.indices)
    scratch = context.scratch

    def stage(path: Path) -> tuple[list[_Staged], Records]:
        records = read(path)
        frame = records.finish(options.max_bad_percent)
        records.columns.clear()
        named = "satellite" in frame.columns
        parts = frame.partition_by("satellite") if named else [frame]
        return [_stage(part, path, scratch) for part in parts if part.height], records

    staged: list[_Staged] = []
    dropped: Counter[str] = Counter()
    blanked: Counter[str] = Counter()
    timed = True
    for parts, records in context.map(stage, options.files, "reading"):
        staged += parts
        dropped += records.dropped
        blanked += records.blanked
        timed &= records.timed
        for warning in records.warnings:
            context.warn(warning)
    if not staged:
        causes = ", ".join(f"{count:,} {cause}" for cause, count in dropped.items())
        raise InputError(f"no record is left. Dropped: {causes}.", option="files")

    by_satellite = _by_satellite(staged, timed)
    cutter = _Cutter(_schema(staged), options.max_gap_s, timed)
    partitions = [
        Partition.write(_joined(frame, indices), scratch)
        for name, parts in by_satellite.items()
        for frame in cutter.passes(name, parts, context)
    ]
    result = SatelliteTracks(partitions, {"timed": timed, "removed": []})
    dropped += Counter(repeated=cutter.repeated)
    if cutter.jumps > 0.05 * result.record_count:
        context.warn(
            f"{cutter.jumps:,} records lie too far from the one before for a single satellite. "
            "If a file mixes satellites, map its column 'satellite'; otherwise check the times."
        )
    _warn_of_gaps(result, indices, context)
    return SatelliteResult(
        tracks=result,
        records=result.record_count,
        passes=cutter.pass_count,
        satellites=len(by_satellite),
        dropped=dropped,
        blanked=blanked,
    )


def _stage(frame: pl.DataFrame, source: Path, scratch: Path) -> _Staged:
    satellite = frame["satellite"][0] if "satellite" in frame.columns else None
    first, last = frame.select(first=pl.col("time").min(), last=pl.col("time").max()).row(0)
    per_day = dict(frame["time"].dt.date().value_counts().iter_rows())
    partition = Partition.write(frame.drop("satellite", strict=False), scratch)
    return _Staged(satellite or None, source, partition, first, last, per_day)


def _schema(staged: Sequence[_Staged]) -> pl.DataFrame:
    """An empty frame with the columns of every file."""
    empties = [part.partition.scan().head(0).collect() for part in staged]
    return pl.concat(empties, how="diagonal_relaxed")


def _seconds(frame: pl.DataFrame) -> Floats:
    return frame["time"].dt.epoch("us").to_numpy() / 1e6


def _by_satellite(staged: Sequence[_Staged], timed: bool) -> dict[str, list[_Staged]]:
    """A file with no name for its satellite joins the first orbit that it does not contradict."""
    named: dict[str, list[_Staged]] = {}
    unnamed: list[list[_Staged]] = []
    for part in staged:
        if part.satellite is not None:
            named.setdefault(part.satellite, []).append(part)
            continue
        fits = (group for group in unnamed if not (timed and any(_clash(part, p) for p in group)))
        if group := next(fits, None):
            group.append(part)
        else:
            unnamed.append([part])
    free_names = (str(n) for n in range(1, len(staged) + 2) if str(n) not in named)
    return dict(sorted(named.items())) | dict(zip(free_names, unnamed, strict=False))


def _clash(one: _Staged, other: _Staged) -> bool:
    start, end = max(one.first, other.first), min(one.last, other.last)
    if start > end:
        return False
    margin = timedelta(minutes=10)
    parts = [
        part.between(start - margin, end + margin).select(_LEADING[:4]).with_columns(file=number)
        for number, part in enumerate((one, other))
    ]
    both = pl.concat(parts).sort("time")
    seconds = _seconds(both)
    testable = (np.diff(both["file"].to_numpy()) != 0) & (np.diff(seconds) < margin.total_seconds())
    return bool(
        orbit.too_fast(seconds, *tracks.positions(both))[testable].sum() > 0.1 * testable.sum()
    )


@dataclass
class _Cutter:
    schema: pl.DataFrame
    max_gap_s: float
    timed: bool
    pass_count: int = 0
    repeated: int = 0
    jumps: int = 0

    def passes(self, name: str, parts: list[_Staged], context: Context) -> Iterator[pl.DataFrame]:
        """Frames of whole passes. Those near a window's end wait for the next window."""
        windows = _windows(parts)
        waiting = self.schema
        for number, (start, end) in enumerate(windows, start=1):
            context.on_progress("cutting passes", number, len(windows))
            inside = [p.between(start, end) for p in parts if p.first <= end and p.last >= start]
            frame = self._ordered(pl.concat([waiting, *inside], how="diagonal_relaxed"))
            seconds, starts = _seconds(frame), self._starts(frame)
            done = frame.height
            if number < len(windows):
                settled = np.flatnonzero(starts & (seconds < seconds[-1] - self.max_gap_s))
                done = int(settled.max(initial=0))
            frame, waiting = frame[:done], frame[done:]
            if done:
                if self.timed:
                    self.jumps += int(
                        orbit.too_fast(seconds[:done], *tracks.positions(frame)).sum()
                    )
                numbers = self.pass_count + np.cumsum(starts[:done])
                self.pass_count = int(numbers[-1])
                yield frame.with_columns(pl.Series("pass", numbers), satellite=pl.lit(name))

    def _ordered(self, frame: pl.DataFrame) -> pl.DataFrame:
        if not self.timed:  # the same place may well be measured twice
            return frame
        key = ["time", "lat", "lon"]
        # Sorting on the values too makes the record kept independent of the order read.
        values = [name for name in _LEADING[6:] if name in frame.columns]
        unique = frame.sort(key + values, nulls_last=True).unique(
            key, keep="first", maintain_order=True
        )
        self.repeated += frame.height - unique.height
        return unique

    def _starts(self, frame: pl.DataFrame) -> Bools:
        if self.timed:
            return orbit.pass_starts(_seconds(frame), *tracks.positions(frame), self.max_gap_s)
        return np.ones(frame.height, dtype=bool)


def _windows(parts: Sequence[_Staged]) -> list[tuple[datetime, datetime]]:
    """Runs of whole days, each with about a partition's records."""
    per_day: Counter[date] = Counter()
    for part in parts:
        per_day.update(part.per_day)
    windows: list[tuple[datetime, datetime]] = []
    held = tracks.PARTITION_RECORDS
    for day, count in sorted(per_day.items()):
        start = datetime.combine(day, time.min)
        if held + count > tracks.PARTITION_RECORDS:
            held = 0
        else:
            start = windows.pop()[0]
        windows.append((start, datetime.combine(day, time.max)))
        held += count
    return windows


def _joined(frame: pl.DataFrame, indices: Indices) -> pl.DataFrame:
    days = tracks.mjd2000(frame["time"])
    for name in indices.hourly:
        found = pl.Series(name, indices.at(name, days), nan_to_null=True)
        frame = frame.with_columns(found.fill_null(frame[name]) if name in frame.columns else found)
    leading = [name for name in _LEADING if name in frame.columns]
    return frame.select(*leading, pl.exclude(leading))


def _warn_of_gaps(result: SatelliteTracks, indices: Indices, context: Context) -> None:
    for name in indices.hourly:
        lacking = result.scan().filter(pl.col(name).is_null())
        count, first = lacking.select(pl.len(), pl.col("time").min()).collect().row(0)
        if count:
            context.warn(
                f"the index files give no {name} for {count:,} of {result.record_count:,} records, "
                f"the first on {first:%Y-%m-%d}."
            )
