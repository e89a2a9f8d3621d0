"""From survey files to records with positions in metres and consistent heights."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from magtools.data import Partition
from magtools.data.text_blocks import Block
from magtools.data.text_table import TextTable
from magtools.data.tracks import PARTITION_RECORDS
from magtools.errors import InputError
from magtools.ingest.survey.columns import DATA, SurveyOptions, read_columns
from magtools.method import Context
from magtools.method.reading import read_files, text_splitter

_ORDER = ("line", "time", "x", "y", "lat", "lon", "height_m", "terrain_m", "clearance_m", *DATA)


@dataclass(frozen=True)
class Source:
    """A file as a table, with each row's line name if the format keeps that outside the rows."""

    table: TextTable
    names: pl.Series | None = None
    last_name: str = ""
    """In force at the end of a block, where it may have no row yet."""


Opener = Callable[[Path | Block], Source]


@dataclass(frozen=True)
class _Read:
    partition: Partition
    dropped: Counter[str]
    warnings: list[str]
    last_name: str


@dataclass(frozen=True)
class Records:
    crs: str | None
    frames: Iterator[pl.DataFrame]
    """All with the same columns. A long file comes in several if its lines are named and apart."""

    dropped: Counter[str]


def read_records(open_file: Opener, options: SurveyOptions, context: Context) -> Records:
    from magtools.ingest.survey.projection import choose_projection

    read = partial(_read, open_file=open_file, options=options, scratch=context.scratch)
    by_file: dict[Path, list[pl.LazyFrame]] = {}
    dropped: Counter[str] = Counter()
    schema: list[str] = []
    last_name = ""
    for path, part in read_files(read, options.files, context, text_splitter(options.encoding)):
        records = part.partition.scan()
        names = sorted(records.collect_schema().names())
        if names != (schema := schema or names):
            odd = ", ".join(sorted({*names} ^ {*schema}))
            raise InputError(f"differs from the first file in its columns for {odd}.", path, 1)
        last_name = last_name if path in by_file else ""
        if last_name and "line" in names:  # a line's name holds until the next is given
            records = records.with_columns(pl.col("line").replace("", last_name))
        last_name = part.last_name or last_name
        by_file.setdefault(path, []).append(records.select(names))
        dropped += part.dropped
        for warning in part.warnings:
            context.warn(warning)
    raw = {path: pl.concat(blocks) for path, blocks in by_file.items()}
    for path, records in raw.items():
        if not records.select(pl.len()).collect().item():
            raise InputError("has no row with both a position and data.", path, 1)
    projection = choose_projection(pl.concat(raw.values()), options, context)

    def frames() -> Iterator[pl.DataFrame]:
        for records in raw.values():
            for frame in map(projection.apply, _slices(records)):
                yield frame.select(name for name in _ORDER if name in frame.columns)

    return Records(projection.crs, frames(), dropped)


def are_mixed(records: pl.LazyFrame) -> bool:
    """Whether the lines take turns every record or two."""
    line = pl.col("line")
    counts = records.select((line != line.shift()).sum(), records=pl.len(), names=line.n_unique())
    changes, count, names = counts.collect(engine="streaming").row(0)
    return bool(3 * changes > count > 3 * names)


def _slices(records: pl.LazyFrame) -> Iterator[pl.DataFrame]:
    if "line" not in records.collect_schema() or are_mixed(records):
        yield records.collect()
        return
    for first in range(0, records.select(pl.len()).collect().item(), PARTITION_RECORDS):
        yield records.slice(first, PARTITION_RECORDS).collect()


def _read(given: Path | Block, open_file: Opener, options: SurveyOptions, scratch: Path) -> _Read:
    from magtools.ingest.survey.projection import position_columns

    source = open_file(given)
    table = source.table
    frame, warnings = read_columns(table, options)
    last_name = frame["line"][-1] if "line" in frame.columns and frame.height else ""
    if source.names is not None and "line" not in options.columns:
        frame, last_name = frame.with_columns(line=source.names), source.last_name
    frame = position_columns(frame, options)
    first, second = ("x", "y") if "x" in frame.columns else ("lon", "lat")
    if first == "lon":
        lon, lat = frame["lon"].to_numpy(), frame["lat"].to_numpy()
        table.bad.add(
            (np.abs(lat) > 90) | (np.abs(lon) > 360),
            lambda row: f"lat {lat[row]:g}, lon {lon[row]:g} is no place. Are they swapped?",
        )
    warnings += table.bad.settle(options.max_bad_percent, "max_bad_percent")
    good = frame.filter(~table.bad.mask)
    # A receiver with no fix writes zeros. On a local grid, they are a place like any other.
    no_fix = (pl.col(first) == 0) & (pl.col(second) == 0) & (first == "lon" or bool(options.crs))
    placed = good.drop_nulls([first, second]).filter(~no_fix)
    kept = placed.filter(pl.any_horizontal(pl.col({*DATA} & {*frame.columns}).is_not_null()))
    dropped = Counter(
        bad_row=table.bad.count,
        no_position=good.height - placed.height,
        no_data=placed.height - kept.height,
    )
    partition = Partition.write(_with_heights(kept, table, options), scratch)
    return _Read(partition, dropped, warnings, last_name)


def _with_heights(frame: pl.DataFrame, table: TextTable, options: SurveyOptions) -> pl.DataFrame:
    """Any two of height, terrain and clearance give the third."""
    height, terrain, clearance = pl.col("height_m"), pl.col("terrain_m"), pl.col("clearance_m")
    if options.clearance_m is not None:
        frame = frame.with_columns(clearance_m=pl.lit(options.clearance_m, dtype=pl.Float64))
    third = {
        "clearance_m": height - terrain,
        "terrain_m": height - clearance,
        "height_m": terrain + clearance,
    }
    if len(lacking := third.keys() - {*frame.columns}) == 1:
        frame = frame.with_columns(third[name].alias(name) for name in lacking)
    if "clearance_m" in frame.columns:
        typical_m = frame.select(clearance.median()).item()
        if typical_m is not None and typical_m < -1:
            raise table.header_error(
                f"puts the sensor {-typical_m:,.0f} m under the ground. Map the right columns to "
                "clearance_m, height_m and terrain_m in the option 'columns'."
            )
    return frame
