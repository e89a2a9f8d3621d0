import numpy as np
import polars as pl
import pytest

from support import SAMPLES, rms

A_KM = 6371.2
DIPOLE = "1 1 1 1 1\n2000.0\n1 0 -30000\n1 1 0\n1 -1 0\n"


def simulate(shell, *flags):
    quiet = "--external-scale", "0", "--noise-scale", "0"
    shell.steps("simulate", "mission", "--days", "0.1", "--spacing-deg", "90", *quiet, *flags)


def test_anomalies_are_measurement_less_model(shell):
    shell.write("dipole.shc", DIPOLE)
    shell.write(
        "t.csv",
        f"""
        time,lat,lon,radius_km,b_north_nt,b_east_nt,b_down_nt,f_nt
        2000-01-01T01:00,0,10,{2 * A_KM},3753,4,0,3760
        2000-01-01T02:00,90,10,{2 * A_KM},0,0,7490,
        2000-01-01T03:00,-90,10,{2 * A_KM},,,,7507
        """,
    )
    shell.steps("reduce", "main-field", "t.csv", "--model", "dipole.shc")
    found = shell.table("main-field").select("dx_nt", "dy_nt", "dz_nt", "df_nt").to_numpy()
    expected = [[3, 4, 0, 10], [0, 0, -10, -10], [np.nan, np.nan, np.nan, 7]]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_crustal_model_chains_after_the_core(shell):
    simulate(shell, "--satellite", "champ")
    shell.write(
        "chain.toml",
        """
        version = 1
        steps.tracks = { ingest = "satellite-table", files = "out/mission/tracks.csv" }
        steps.core = { reduce = "main-field", csv = true }
        steps.crust = { reduce = "main-field", model = "wmmhr", min_degree = 16 }
        steps.a = { reduce = "main-field", model = "wmmhr", min_degree = 16, input = "tracks" }
        steps.core_last = { reduce = "main-field" }
        """,
    )
    steps = shell.steps("run", "chain.toml")
    truth, core = shell.table("mission"), shell.table("core")
    assert rms(truth["true_dz_nt"]) > 1
    for name in ("dx_nt", "dy_nt", "dz_nt", "df_nt"):
        np.testing.assert_allclose(core[name], truth[f"true_{name}"], atol=0.02)
        assert max(steps[step]["metrics"][f"rms_{name}"] for step in ("crust", "core_last")) < 0.005
    assert "still holds it" in steps["a"]["warnings"][0]
    assert steps["crust"]["warnings"] == []


def test_igrf_before_2000_warns_and_its_remedy_works(shell):
    steps = shell.steps("reduce", "main-field", SAMPLES / "magsat_80_01_01.dat")
    assert "core degrees 11-13" in steps["main-field"]["warnings"][0]
    before = shell.table("main-field")
    flags = "--min-degree", "11", "--date", "2000-01-01", "--out", "second"
    assert shell("reduce", "main-field", "out/main-field", *flags).exit_code == 0
    after = pl.read_csv("second/main-field/tracks.csv")
    assert 5 < rms(after["dz_nt"] - before["dz_nt"]) < 20


@pytest.mark.parametrize(
    ("column", "time", "flags", "message"),
    [
        (
            "f_nt",
            "2030-01-02",
            [],
            "IGRF-14 holds from 1900-01-01 to 2030-01-01, but is needed on 2030-01-02",
        ),
        ("f_nt", "2020-01-01", ["--min-degree", "14"], "IGRF-14 has degrees 1-13, and none"),
        ("f_nt", "1980-01-01", ["--min-degree", "11"], "is zero in these degrees at this date"),
        ("df_nt", "2020-01-01", [], "anomalies already"),
    ],
)
def test_what_cannot_be_done_is_refused(shell, column, time, flags, message):
    shell.write("t.csv", f"time,lat,lon,radius_km,{column}\n{time},0,0,6800,5000\n")
    assert message in shell.error("reduce", "main-field", "t.csv", *flags)


def test_swapped_positions_are_noticed(shell):
    simulate(shell)
    tracks = shell.table("mission")
    tracks = tracks.filter(tracks["lon"].abs() < 90).rename({"lat": "lon", "lon": "lat"})
    tracks.drop("kp").write_csv("swapped.csv")
    warnings = shell.steps("reduce", "main-field", "swapped.csv")["main-field"]["warnings"]
    assert any("order of latitude and longitude" in warning for warning in warnings)
