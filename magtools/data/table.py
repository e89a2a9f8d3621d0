"""Small tables, stored as CSV."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Self

import polars as pl
import polars.selectors as cs

from magtools.data.kind import Data


def write_csv(frame: pl.DataFrame, target: Path | IO[bytes], *, header: bool = True) -> None:
    """Times are ISO 8601 in UTC, and a missing value is an empty cell."""
    # A spreadsheet would run text that starts like a formula.
    inert = cs.string().str.replace(r"^([=+\-@\t\r].)", "'$1")
    frame.with_columns(inert, cs.float().fill_nan(None)).write_csv(
        target, include_header=header, datetime_format="%Y-%m-%dT%H:%M:%S%.6fZ"
    )


@dataclass(frozen=True)
class Table(Data):
    kind = "table"

    frame: pl.DataFrame
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def save(self, folder: Path, name: str, provenance: Mapping[str, str]) -> list[Path]:
        path = folder / f"{name}.csv"
        write_csv(self.frame, path)
        return [path]

    @classmethod
    def load(cls, files: Sequence[Path], attrs: Mapping[str, Any]) -> Self:
        frame = pl.read_csv(files[0].read_bytes(), infer_schema_length=None, try_parse_dates=True)
        return cls(frame, attrs)

    def describe(self) -> str:
        return f"{self.frame.height:,} rows"
