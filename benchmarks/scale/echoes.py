"""Simulated ERS-1 echoes in CSV to heights and gravity.

The usual input is four repeats of a 2,700 km track. The large one is ten such tracks, read both
from ten files and from one.
"""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.scale._tenfold import rows
from benchmarks.timing import Row, Usage, apart, magtools

REPEATS = 4


def write_echoes(scratch: Path) -> int:
    import polars as pl
    import polars.selectors as cs

    from magtools.method import Context
    from magtools.simulate.echoes import EchoSimulationOptions, echoes

    with (scratch / "all.csv").open("wb") as whole:
        for track in range(10):
            plan = EchoSimulationOptions(
                passes=REPEATS, length_km=2700, swh_m=[2, 6], start_lon=2 * track, seed=track
            )
            flown = echoes(plan, Context(scratch)).tracks.scan().collect()
            flown = flown.drop(cs.starts_with("true_")).with_columns(
                pl.col("pass") + REPEATS * track,
                pl.col("time") + pl.duration(days=track),
                cs.starts_with("gate_").round().cast(pl.Int32),
            )
            flown.write_csv(scratch / f"track-{track}.csv", float_precision=6)
            flown.write_csv(whole, float_precision=6, include_header=track == 0)
    return flown.height


def ingest(files: list[Path], out: Path) -> dict[str, Usage]:
    words = *files, "--instrument", "ers1", "--out", out, "--quiet"
    return {"ingest altimeter-table": magtools("ingest", "altimeter-table", *words)}


def retrack(out: Path) -> dict[str, Usage]:
    inputs = {"echo": "altimeter-table", "joint": "altimeter-table", "gravity": "joint"}
    return {
        f"retrack {method}": magtools("retrack", method, out / source, "--out", out, "--quiet")
        for method, source in inputs.items()
    }


def measure(scratch: Path) -> Iterator[Row]:
    count, tracks = apart(write_echoes, scratch), sorted(scratch.glob("track-*.csv"))
    ingest(tracks[:1], scratch / "compiling")
    retrack(scratch / "compiling")
    sizes = f"{count:,} and {10 * count:,} echoes"
    usual = ingest(tracks[:1], scratch / "usual") | retrack(scratch / "usual")
    yield from rows(f"{sizes} in one file", usual, ingest([scratch / "all.csv"], scratch / "one"))
    yield from rows(f"{sizes} in ten files", usual, ingest(tracks, scratch / "ten"))
    yield from rows(sizes, usual, retrack(scratch / "ten"))
