import numpy as np
import pytest

from support import correlation, rms, write_tif

DEGREES = (2, 0, 169, 0, -1, 10.5)  # nodes from 170 E across 180, and from 10 N down


@pytest.fixture
def field():
    return np.random.default_rng(0).normal(size=(8, 13))


def test_metrics_and_difference_match_numpy(shell, field):
    other = field + np.random.default_rng(1).normal(0.2, 0.5, field.shape)
    write_tif("a.tif", field, DEGREES)
    write_tif("b.tif", other, DEGREES)
    write_tif("sigma.tif", np.full(field.shape, 0.4), DEGREES)

    metrics = shell.steps("report", "compare", "a.tif", "b.tif", "sigma.tif")["compare"]["metrics"]

    assert metrics["correlation"] == pytest.approx(correlation(field, other))
    assert metrics["rms_difference"] == pytest.approx(rms(field - other))
    assert metrics["within_sigma"] == pytest.approx(np.mean(np.abs(field - other) <= 0.4))
    np.testing.assert_allclose(shell.grid("compare", "difference"), field - other)
    histogram = shell.table("compare", "histogram")
    below = [100 * np.mean(field - other < high) for high in histogram["high"][:-1]]
    np.testing.assert_allclose(histogram["percent"].cum_sum(), [*below, 100])


def test_longitude_convention_orientation_and_holes_do_not_matter(shell, field):
    write_tif("a.tif", field, DEGREES)
    holed = field.copy()
    holed[2, 3] = -9999
    write_tif("b.tif", holed[::-1, ::-1], (-2, 0, -165, 0, 1, 2.5), nodata=-9999)

    metrics = shell.steps("report", "compare", "a.tif", "b.tif")["compare"]["metrics"]

    assert (metrics["max_difference"], metrics["nodes"]) == (0, field.size - 1)


def test_a_projected_grid_is_interpolated(shell):
    import pyproj

    x, y = np.meshgrid(3e5 + 1e4 * np.arange(30), 7.6e6 - 2e4 * np.arange(20))
    lon, lat = pyproj.Transformer.from_crs(32734, 4326, always_xy=True).transform(x, y)
    write_tif("utm.tif", lon + 2 * lat, (1e4, 0, 2.95e5, 0, -2e4, 7.61e6), crs="EPSG:32734")
    lon, lat = np.meshgrid(np.arange(15, 26), np.arange(-18, -30, -1.0))
    write_tif("degrees.tif", lon + 2 * lat, (1, 0, 14.5, 0, -1, -17.5))

    metrics = shell.steps("report", "compare", "utm.tif", "degrees.tif")["compare"]["metrics"]

    assert metrics["nodes"] == 600
    assert metrics["max_difference"] < 1e-9


def test_metres_are_converted_to_km_and_other_units_refused(shell, field):
    write_tif("km.tif", field, DEGREES)
    write_tif("m.tif", 1000 * field, DEGREES)
    recipe = shell.write(
        "units.toml",
        """
        version = 1
        steps.a = { ingest = "grid", files = "km.tif", unit = "km" }
        steps.b = { ingest = "grid", files = "m.tif", unit = "m" }
        steps.check = { report = "compare", input = ["a", "b"] }
        """,
    )
    assert shell.steps("run", recipe)["check"]["metrics"]["max_difference"] < 1e-12
    message = shell.error("run", recipe, "--set", "steps.b.unit=nT")
    assert "units.toml:4: step 'check': cannot compare km with nT" in message


def test_grids_that_do_not_overlap_are_an_error(shell, field):
    write_tif("a.tif", field, DEGREES)
    write_tif("b.tif", field, (2, 0, 0, 0, -1, 10.5))
    assert "no node in common" in shell.error("report", "compare", "a.tif", "b.tif")
