import numpy as np
import polars as pl
import pytest

from support import write_tif

SMALL = ("--width-km", 8, "--height-km", 6, "--depth-m", 200)


def test_lines_have_the_layout_asked_for_and_a_seed_repeats(shell):
    words = ("simulate", "survey", *SMALL, "--heading-deg", 120, "--step-m", 50, "--holes", 3)
    shell.steps(*words)
    first = shell.table("survey")
    shell.steps(*words, "--force")

    assert first.equals(shell.table("survey"))
    steps = first.select("tie", east=pl.col("x").diff().over("pass"), north=pl.col("y").diff())
    tie, east, north = steps.drop_nulls().to_numpy().T
    np.testing.assert_allclose(np.hypot(east, north), 50)
    np.testing.assert_allclose(np.degrees(np.arctan2(east, north)) % 180, 120 - 90 * tie)
    assert shell.table("survey", "holes")["depth_m"].is_between(200, 500).all()


@pytest.mark.parametrize("sources", ["half-space", "layer"])
def test_the_field_is_smoother_where_a_given_relief_is_deeper(shell, sources):
    relief = np.repeat([150.0, 450.0], 10)[:, None] * np.ones(16)
    write_tif("relief.tif", relief, (500, 0, 300e3, 0, -500, 6e6), "EPSG:32755")
    words = ("--sources", sources, "--beta", 2, "--heading-deg", 90, "--tie-spacing-m", 0)
    shell.steps("simulate", "survey", "relief.tif", *words, "--noise-nt", 0)

    slopes = shell.table("survey").select("y", change=pl.col("df_nt").diff().over("pass"))
    shallow = slopes.filter(pl.col("y") > 5997e3)["change"].std()
    deep = slopes.filter(pl.col("y") < 5993e3)["change"].std()
    # The variance of the slope goes as depth^(beta - 5).
    assert shallow / deep == pytest.approx((530 / 230) ** 1.5, rel=0.3)


def test_an_oversized_survey_is_refused_at_once(shell):
    assert "the limit is" in shell.error("simulate", "survey", "--width-km", 900)
