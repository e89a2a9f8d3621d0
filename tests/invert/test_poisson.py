import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from magtools.data import Grid
from magtools.errors import InputError
from magtools.invert.poisson import PoissonOptions, poisson
from magtools.physics import geodesy

PER_SLOPE = 6.6743e-4


def test_two_rocks_give_their_own_ratios(shell):
    header = "west,east,south,north,susceptibility_si,density_kg_m3"
    shell.write("b.csv", f"{header}\n160,164,-32,-28,0.03,100\n-170,-166,-32,-28,0.02,-200\n")
    words = "--top-km", 0, "--base-km", 30, "--date", 2000, "--region", "152/-158/-40/-20"
    shell.steps("simulate", "bodies", "b.csv", *words)
    shell.steps("invert", "poisson", "out/bodies/rtp_nt.tif", "out/bodies/gzz_eotvos.tif")
    a_m_per_si = 60_000e-9 / (4e-7 * np.pi)
    expected = [0.03 * a_m_per_si / 100, 0.02 * a_m_per_si / -200]
    for name in ("ratio_a_m2_kg", "point_ratio_a_m2_kg"):
        assert shell.grid("poisson", name)[10, [10, 40]] == pytest.approx(expected, rel=0.03)
    assert shell.grid("poisson", "correlation")[10, [10, 40]] == pytest.approx([1, -1], abs=1e-3)
    swapped = "out/bodies/gzz_eotvos.tif", "out/bodies/rtp_nt.tif"
    assert "first grid holds gzz_eotvos" in shell.error("invert", "poisson", *swapped)


@pytest.mark.parametrize("columns", [72, 73])
def test_windows_are_round_across_the_seam_and_over_the_pole(context, columns):
    x, y = np.random.default_rng(0).normal(size=(2, 37, 72))[:, :, np.arange(columns) % 72]
    grids = [Grid(values, -180, 90, 5, 5) for values in (y, x)]
    found = poisson(*grids, PoissonOptions(window_km=3000), context).ratio_a_m2_kg.values
    lon, lat = (nodes[:, :72] for nodes in grids[0].nodes())
    areas = np.sin(np.radians(np.minimum(lat + 2.5, 90))) - np.sin(np.radians(lat - 2.5))
    directions = geodesy.unit_vectors(lat, lon)
    for node in [(18, 0), (10, 71), (1, 30), (0, 0)]:
        near = geodesy.arc_deg(directions, directions[node]) <= np.degrees(1500 / 6371.2)
        slope = np.polyfit(x[:, :72][near], y[:, :72][near], 1, w=np.sqrt(areas[near]))[0]
        assert found[node] == pytest.approx(PER_SLOPE * slope)


def test_error_bars_hold_for_smooth_noise_on_oblong_cells(context):
    white = np.random.default_rng(1).normal(size=(2, 200, 400))
    x, noise = gaussian_filter(white, (0, 2, 4))
    grids = [Grid(values, 0, 0, 1000, 2000, "EPSG:32734") for values in (3 * x + noise, x)]
    found = poisson(*grids, PoissonOptions(window_km=60), context)
    error = np.abs(found.ratio_a_m2_kg.values - 3 * PER_SLOPE)
    assert 0.58 < np.mean(error < found.ratio_sigma_a_m2_kg.values) < 0.78


def test_other_altitudes_and_too_wide_a_window_are_refused(context):
    low, high = (Grid(np.eye(9), 0, 8, 1, 1, attrs={"altitude_km": km}) for km in (350, 400))
    with pytest.raises(InputError, match="at 350 and 400 km"):
        poisson(low, high, PoissonOptions(), context)
    with pytest.raises(InputError, match="wider than the map"):
        poisson(low, low, PoissonOptions(window_km=5000), context)


def test_broken_ridge_stands_out_in_real_models(shell, shared):
    band = "--min-degree", 16, "--max-degree", 120, "--altitude-km", 350
    model = "simulate", "model", *band, "--region", "80/112/-44/-16"
    shell.steps(*model, shared / "data/models/LCS-1.shc")
    shell.steps("invert", "equivalent-sources", "out/model")
    shell.steps(*model, shared / "data/models/GGM05S.gfc")
    layers = "out/equivalent-sources/rtp_nt.tif", "out/model/gradient_eotvos.tif"
    shell.steps("invert", "poisson", *layers)
    for step, name in (("equivalent-sources", "susceptibility_si"), ("poisson", "ratio_a_m2_kg")):
        values = shell.grid(step, name)
        row, column = np.unravel_index(np.nanargmax(values), values.shape)
        assert (80 + column, -16 - row) == pytest.approx((96, -31), abs=4)
