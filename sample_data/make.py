"""Remake the simulated satellite samples: python sample_data/make.py"""

import tempfile
from datetime import datetime
from pathlib import Path

import polars as pl

from magtools.data.tracks import VECTOR
from magtools.method import Context
from magtools.simulate.mission import MissionOptions, mission


def magsat_lines(records):
    """Magsat's native layout, with attitude flag 0."""
    ms = pl.col("time").dt.time().cast(pl.Int64) // 1_000_000
    rows = records.select(ms, "lat", "lon", "radius_km", *VECTOR).iter_rows()
    return ["{:8d}{:8.3f}{:8.3f}{:9.3f}{:8.1f}{:8.1f}{:8.1f}    0\n".format(*row) for row in rows]


if __name__ == "__main__":
    options = MissionOptions(start=datetime(1980, 1, 1), days=0.125, spacing_deg=90)
    with tempfile.TemporaryDirectory() as scratch:
        records = mission(options, Context(Path(scratch))).tracks.scan().collect()
    (Path(__file__).parent / "magsat_80_01_01.dat").write_text("".join(magsat_lines(records)))
