import numpy as np
import pytest
from scipy.spatial.distance import pdist

from magtools.data import Grid
from magtools.errors import InputError
from magtools.variogram.grid import GridVariogramOptions, grid
from support import write_tif


def test_every_pair_counts_on_oblong_cells_with_holes(context):
    rng = np.random.default_rng(0)
    values = 50_000 + rng.normal(size=(14, 23)).cumsum(axis=1)
    values[rng.random(values.shape) < 0.2] = np.nan
    layer = Grid(values, 500_000, 0, 100, 170, "EPSG:32734", "nT")

    table = grid(layer, GridVariogramOptions(max_lag_km=0.95), context).variogram.frame

    known = np.isfinite(values)
    lag_m = pdist(np.stack(layer.nodes(), axis=-1)[known])
    squares = pdist(values[known][:, None]) ** 2
    assert table.row(0)[:3] == pytest.approx(
        (100, (lag_m == 100).sum(), squares[lag_m == 100].mean())
    )
    assert table["pairs"].sum() == (lag_m <= 950).sum()
    assert table["pairs"].dot(table["measured_nt2"]) == pytest.approx(squares[lag_m <= 950].sum())


def test_a_brownian_surface_grows_linearly_as_in_his_fig_6_2(shell):
    """Steps across random lines: two points differ by the lines that pass between them."""
    rng, (x, y) = np.random.default_rng(0), np.mgrid[-60:60, -60:60]
    lines = zip(rng.uniform(0, 2 * np.pi, 3000), rng.uniform(-90, 90, 3000), strict=True)
    values = sum(1.0 * (x * np.cos(a) + y * np.sin(a) > b) * rng.choice([-1, 1]) for a, b in lines)
    write_tif("a.tif", values, (50, 0, 500_000, 0, -50, 7e6), "EPSG:32734")

    metrics = shell.steps("variogram", "grid", "a.tif", "--max-lag-km", 0.5)["grid"]["metrics"]

    assert metrics["exponent"] == pytest.approx(3, abs=0.06)
    per_cell = 3000 * (2 / np.pi) / 180
    assert shell.table("grid", "variogram")["measured"][0] == pytest.approx(per_cell, rel=0.06)


def test_a_trend_and_a_wide_grid_in_degrees_are_noticed(context):
    ramp = Grid(np.add.outer(np.arange(60.0), np.arange(60.0)), 0, 60, 0.01, 0.01)
    result = grid(ramp, GridVariogramOptions(), context)
    assert result.variogram.frame["lag_m"][0] == pytest.approx(
        1112 * np.cos(np.radians(59.7)), 1e-3
    )
    assert "only bounds" in context.warnings[0]
    with pytest.raises(InputError, match="Project it"):
        grid(Grid(ramp.values, 0, 60, 1, 1), GridVariogramOptions(), context)
