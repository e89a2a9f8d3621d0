import gzip
import lzma
from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from support import SAMPLES

SAMPLE = SAMPLES / "magsat_80_01_01.dat"
TOUCHING = """\
   14000  68.296-111.378 6881.902  3572.7 -2101.3-47224.9 1022
   34000  69.400-112.500 6882.000 99999.0 99999.0 99999.0    0
   54000  70.500-113.700 6882.100  3400.0********-47000.0    0
   74000  71.600-114.900 6882.200 13300.0-12000.0-46900.0 7068
"""


def test_fields_that_touch_fill_values_and_the_flag(shell):
    (shell.folder / "79_12_31.dat").write_text(TOUCHING)
    summary = shell.steps("ingest", "magsat", "79_12_31.dat")["magsat"]
    first, last = shell.table("magsat").rows(named=True)

    assert summary["metrics"]["dropped_fill"] == 2
    assert first["time"] == datetime(1979, 12, 31, 0, 0, 14, tzinfo=UTC)
    assert [first[name] for name in ("lat", "lon", "radius_km", "flag")] == [
        68.296,
        -111.378,
        6881.902,
        1022,
    ]
    assert [last[name] for name in ("b_north_nt", "b_east_nt", "b_down_nt")] == [
        13300,
        -12000,
        -46900,
    ]
    assert last["f_nt"] == pytest.approx((13300**2 + 12000**2 + 46900**2) ** 0.5)


def test_a_bad_attitude_removes_the_vector_and_keeps_the_scalar(shell):
    (shell.folder / "a.dat").write_text(TOUCHING)
    steps = shell.steps(
        "ingest", "magsat", "a.dat", "--date", "1980-02-29", "--max-attitude-flag", "3999"
    )
    tracks = shell.table("magsat")
    assert steps["magsat"]["metrics"]["blanked_vector_flagged"] == 1
    assert tracks["b_north_nt"].to_list() == [3572.7, None]
    assert tracks["f_nt"].null_count() == 0
    assert tracks["time"][0].day == 29


def test_order_split_repeats_and_compression_change_nothing(shell, monkeypatch):
    shell.steps("ingest", "magsat", SAMPLE)
    expected = shell.table("magsat")
    lines = SAMPLE.read_bytes().splitlines(keepends=True)
    np.random.default_rng(0).shuffle(lines)
    (shell.folder / "a_19800101.dat.gz").write_bytes(gzip.compress(b"".join(lines[:300])))
    (shell.folder / "b_1980-01-01.xz").write_bytes(lzma.compress(b"".join(lines[280:])))

    steps = shell.steps("ingest", "magsat", "b_1980-01-01.xz", "a_19800101.dat.gz")

    assert steps["magsat"]["metrics"]["dropped_repeated"] == 20
    assert_frame_equal(shell.table("magsat"), expected)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("day.dat", TOUCHING, "day.dat: has no date in its name"),
        (
            "80_01_01.dat",
            TOUCHING.replace("70.500", "7O.500"),
            "80_01_01.dat:3: lat: '7O.500' is not",
        ),
        ("80_01_01.dat", TOUCHING.replace("70.500", "99.500"), "80_01_01.dat:3: latitude 99.5"),
        (
            "80_01_01.dat",
            TOUCHING.replace("6882.200", " 511.000"),
            "80_01_01.dat:4: a radius of 511",
        ),
        ("80_01_01.dat", TOUCHING[:-12], "80_01_01.dat:4: has 7 fields"),
        ("80_01_01.dat", "", "80_01_01.dat:1: is empty"),
        (
            "80_01_01.gz",
            gzip.compress(TOUCHING.encode())[:-20],
            "80_01_01.gz: is damaged or cut short",
        ),
    ],
)
def test_a_bad_file_is_named_with_its_line(shell, name, content, message):
    (shell.folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    assert message in shell.error("ingest", "magsat", name)


def test_bad_rows_may_be_skipped_and_are_then_reported(shell):
    (shell.folder / "80_01_01.dat").write_text(TOUCHING.replace("68.296", "68.2x6"))
    summary = shell.steps("ingest", "magsat", "80_01_01.dat", "--max-bad-percent", "30")["magsat"]
    assert summary["metrics"]["dropped_unreadable"] == 1
    assert summary["warnings"] == ["80_01_01.dat:1: row skipped: lat: '68.2x6' is not a number."]


@pytest.mark.parametrize(
    ("name", "layout"),
    [("every600th", {"delimiter": (8, 8, 8, 9, 8, 8, 8, 5)}), ("one_orbit", {})],
)
def test_real_files_match_numpy(shell, shared, name, layout):
    path = shared / f"data/satellite/magsat_19800101_{name}.txt"
    shell.steps("ingest", "magsat", path)
    tracks = shell.table("magsat")
    ms = (pl.col("time") - datetime(1980, 1, 1, tzinfo=UTC)).dt.total_milliseconds()
    ours = tracks.select(ms, "lat", "lon", "radius_km", "^b_.*$", "flag").to_numpy()
    np.testing.assert_array_equal(ours, np.genfromtxt(path, **layout))
    for _, one in tracks.group_by("pass"):
        steps = np.diff(one["lat"])
        assert min(steps[steps > 0].sum(), -steps[steps < 0].sum()) < 0.01
    assert tracks["pass"].max() == (3 + 1 if name == "one_orbit" else 32)
