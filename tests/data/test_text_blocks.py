"""A file read in blocks gives what it gives when read whole."""

import gzip
from datetime import datetime, timedelta

import numpy as np
import pytest
from polars.testing import assert_frame_equal

from magtools.physics.orbit import Orbit


@pytest.fixture
def both_ways(shell, monkeypatch):
    def read(method, name, *flags):
        whole = shell.steps("ingest", method, name, *flags)[method], shell.table(method)
        with monkeypatch.context() as patch:
            patch.setattr("magtools.data.text_blocks.BLOCK_BYTES", 9001)
            patch.setattr("magtools.data.text_blocks._HEAD_LINES", 20)
            assert (shell.folder / name).stat().st_size > 2 * 9001
            summary = shell.steps("ingest", method, name, *flags, "--force")[method]
        assert_frame_equal(shell.table(method), whole[1])
        assert summary["metrics"] == whole[0]["metrics"]
        assert summary["warnings"] == whole[0]["warnings"]
        return summary, whole[1]

    return read


@pytest.mark.parametrize(
    ("encoding", "ending", "pack"),
    [
        ("utf-8", "\n", lambda raw: gzip.compress(raw, 0)),
        ("utf-16", "\r\n", bytes),
        ("cp1252", "\r\r\n", bytes),
        ("utf-8-sig", "\r", bytes),
    ],
)
def test_what_only_part_of_a_file_shows_holds_for_all_of_it(
    shell, both_ways, encoding, ending, pack
):
    """The first blocks cannot tell the day from the month, nor a decimal comma from thousands."""
    seconds = 300 * np.arange(1500)
    lat, lon, _ = Orbit(430, 470, 87.3, 2).position(seconds, 0)
    rows = ["Orbite numéro 1", "time;lat;lon;radius;df", "UTC;deg;deg;km;nT"]
    for at, second in enumerate(seconds.tolist()):
        time = datetime(2000, 1, 9) + timedelta(seconds=second)
        df = "1,250" if at < 700 else "1,25"
        rows.append(f"{time:%d/%m/%Y %H:%M:%S};{lat[at]:.0f};{lon[at]:.0f};6800;{df}")
    rows[1200] = rows[1200].replace("6800", "68OO")
    rows[900:900] = rows[1:3]  # as after cat
    (shell.folder / "orbit.txt").write_bytes(pack(ending.join(rows).encode(encoding)))

    summary, tracks = both_ways("satellite-table", "orbit.txt")

    assert (tracks.height, set(tracks["df_nt"])) == (1499, {1.25})
    assert tracks["time"][0].replace(tzinfo=None) == datetime(2000, 1, 9)
    assert "orbit.txt:1203: row skipped" in summary["warnings"][0]
