"""Find the delimiter, the header and the rows of a table as people and spreadsheets write them."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl

from magtools.errors import InputError
from magtools.physics.arrays import Ints

BLANKS = " "
_MARKS = ("\t", ";", "|", ",")
_COMMENT = r"^\s*\"?(#|%|!|/)"
_FAILED_FORMULA = r"^#(N/A|NAME\?|[A-Z/0]+!)"
_FILLER = r'^[#%/!]*[\s,;|"=+_-]*$'  # empty rows and rules
_NUMBER = re.compile(r"[-+\u2212]?(\d+([.,' \xa0\u202f]\d{3})*([.,]\d*)?|[.,]\d+)([eEdD][-+]?\d+)?")
_UNIT = re.compile(
    r"[(\[].*[)\]]|nt|gamma|k?m|ft|deg\w*|°\w?|s|ms|sec\w*|utc?|mgal|days?|unit\w*|-?"
)
_WORD = r'"[^"]*"|\S+(?:(?<=[^\d\s]) [(\[][^\s]*[)\]])?'  # a header keeps its (unit)
_PREAMBLE_LINES = 500


@dataclass(frozen=True)
class Layout:
    headers: list[str]
    """Empty if the table has none."""

    units: list[str]
    header_line: int
    width: int
    lines: Ints
    cells: pl.Series
    """A list of strings for each row, of whatever length the row has."""


def find_layout(text: str, path: Path, delimiter: str | None = None) -> Layout:
    rows = pl.DataFrame({"text": text.split("\n")}).with_row_index("line", offset=1)
    if declared := re.match(r'"?sep=(.)"?\n', text):  # as Excel writes it
        delimiter, rows = delimiter or declared[1], rows[1:]
    rows = rows.with_columns(pl.col("text").str.strip_chars_start("\ufeff"))
    rows = rows.filter(~pl.col("text").str.contains(_FILLER))
    is_comment = rows["text"].str.contains(_COMMENT) & ~rows["text"].str.contains(_FAILED_FORMULA)
    comments, rows = rows.filter(is_comment), rows.filter(~is_comment)
    if rows.is_empty():
        raise InputError("has no rows of data.", path, 1)

    sample = rows["text"][rows.height // 2 :].gather_every(rows.height // 200 + 1).to_list()
    chosen = delimiter or _find_delimiter(sample)
    typical = [_split(line, chosen) for line in sample]
    width = Counter(map(len, typical)).most_common(1)[0][0]
    numbers = median(map(_number_count, typical))
    top = [(line, _split(words, chosen)) for line, words in rows.head(_PREAMBLE_LINES).iter_rows()]
    first = next((at for at, (_, row) in enumerate(top) if 2 * _number_count(row) > numbers), None)
    if first is None:
        raise InputError("has no rows of numbers.", path, top[0][0])

    named = [at for at in range(first) if 2 * sum(map(bool, top[at][1])) > _filled(typical)]
    headers: list[str] = []
    units: list[str] = []
    header_line = top[first][0]
    if named:
        at = named[-2] if len(named) > 1 and _are_units(top[named[-1]][1]) else named[-1]
        header_line, headers = top[at]
        if has_units := at + 1 < first and _are_units(top[at + 1][1]):
            units = top[at + 1][1]
        first = at + 1 + has_units
        repeated = rows["text"][at]  # files joined with cat
        rows = rows[first:].filter(pl.col("text") != repeated)
    else:
        rows = rows[first:]
        for line, words in comments.filter(pl.col("line") < header_line).reverse().iter_rows():
            names = _split(words.lstrip("#%!/ \t"), chosen)
            if len(names) == width and not _number_count(names) and not _are_units(names):
                header_line, headers = line, names
                break

    texts = rows["text"]
    if chosen == BLANKS and len(headers) == width - 1:  # one header over "date time"
        joined = texts.str.replace(r"(\d[-/.]\d+) +(\d\d?:\d\d)", "${1}T${2}")
        texts, width = joined, width - int((joined != texts).any())
    filled = min(_filled(typical), width)
    if len(headers) < filled or (chosen == BLANKS and len(headers) != width):
        headers, units = [], []  # which name is whose would be a guess
    width = min(width, max(filled, len(headers))) if headers else width
    return Layout(
        headers, units, header_line, width, rows["line"].to_numpy(), _split_all(texts, chosen)
    )


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        return [word.strip('"') for word in re.findall(_WORD, line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _split_all(texts: pl.Series, delimiter: str) -> pl.Series:
    if texts.str.contains('"', literal=True).any():
        return pl.Series(["\x1f".join(_split(line, delimiter)) for line in texts]).str.split("\x1f")
    return texts.str.extract_all(r"\S+") if delimiter == BLANKS else texts.str.split(delimiter)


def _number_count(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _filled(rows: list[list[str]]) -> int:
    """The usual width without the empty cells that trail a row."""
    return int(median(np.flatnonzero([True, *map(bool, row)])[-1] for row in rows))


def _find_delimiter(sample: list[str]) -> str:
    """The one that leaves the most numbers. Blanks occur inside cells, so they must do better."""

    def score(delimiter: str) -> tuple[float, float]:
        rows = [_split(line, delimiter) for line in sample]
        share = median(_number_count(row) / max(sum(map(bool, row)), 1) for row in rows)
        return share * median(map(_number_count, rows)) * (median(map(len, rows)) > 1), share

    marked = max(_MARKS, key=score)
    return marked if score(marked)[0] and score(marked)[1] >= score(BLANKS)[1] else BLANKS


def _are_units(cells: list[str]) -> bool:
    return 2 * sum(bool(_UNIT.fullmatch(cell.lower())) for cell in cells) > len(cells)
