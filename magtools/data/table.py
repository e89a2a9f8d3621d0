"""Small tables, stored as CSV."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, Self

import polars as pl
import polars.selectors as cs

from magtools.data.kind import Data

# A spreadsheet runs a cell that starts so. In many countries it also starts one at a semicolon.
_FORMULA = r"(^|[;\t\r\n])(\s*[=+\-@])"
_HARMLESS = r"^[-+]?[\d.]*$"


def _inert(text: pl.Expr) -> pl.Expr:
    marked = text.str.replace_all(_FORMULA, "${1}'${2}")
    return pl.when(text.str.contains(_HARMLESS)).then(text).otherwise(marked)


def write_csv(frame: pl.DataFrame, target: Path | IO[bytes], *, header: bool = True) -> None:
    """Times are ISO 8601 in UTC, a missing value is an empty cell, and text is never a formula."""
    texts = (cs.string() | cs.categorical() | cs.enum()).cast(pl.String)
    frame = frame.with_columns(_inert(texts), cs.float().fill_nan(None))
    names = pl.Series(frame.columns, dtype=pl.String).to_frame().select(_inert(pl.first()))
    frame.columns = names.to_series().to_list()
    frame.write_csv(target, include_header=header, datetime_format="%Y-%m-%dT%H:%M:%S%.6fZ")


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
