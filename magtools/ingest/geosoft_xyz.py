"""Flight lines exported from Oasis montaj."""

from functools import partial
from pathlib import Path

import polars as pl

from magtools.data import files
from magtools.data.text_layout import find_layout
from magtools.data.text_table import TextTable
from magtools.ingest.survey import LineOptions, LinesResult, Source, assemble_lines
from magtools.method import Context

# A name has a digit, which tells a separator from a header that begins with the column LINE.
_SEPARATOR = (
    r'(?i)^[\s"]*(line|tie|base|test|trend|special|random)[\s,;"]+([a-z]?[-+]?\d[^\s;"]*?)[\s,;"]*$'
)
_NO_HEADER = r"(?i)^\s*/+([\s=-]*$|/\s*(flight|date)\s+\d)"


def geosoft_xyz(options: LineOptions, context: Context) -> LinesResult:
    """Read flight lines from Geosoft XYZ text.

    Rows such as `Line 1010` and `Tie 90` name the lines, `*` is a dummy, and the last comment with
    a word for every column is the header. Ties are known by their heading, not by the separator.
    Otherwise as airborne-table.

        magtools ingest geosoft-xyz survey.xyz --crs 28355 --columns df_nt=MAG_LEV
    """
    return assemble_lines(partial(_open, options=options), options, context)


def _open(path: Path, options: LineOptions) -> Source:
    rows = pl.Series(files.read_text(path, options.encoding).split("\n"))
    kinds, names = rows.str.extract_groups(_SEPARATOR).struct.unnest()
    # Blanked, not removed, so that messages keep their line numbers.
    text = rows.set(names.is_not_null() | rows.str.contains(_NO_HEADER), "").str.join("\n").item()
    layout = find_layout(text, path, options.delimiter)
    table = TextTable(path, decimal=options.decimal, fill=options.fill, layout=layout)
    if names.null_count() == len(names):
        return Source(table)
    labels = kinds.str.to_titlecase() + " " + names
    return Source(table, labels.fill_null(strategy="forward").fill_null("")[table.lines - 1])
