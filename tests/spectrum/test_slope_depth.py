import numpy as np
import pytest

from magtools.data import Grid
from magtools.errors import InputError
from magtools.physics.spectra.slab import synthesise
from magtools.spectrum.slope_depth import SlopeDepthOptions, slope_depth


def half_space(top_km):
    rng, deep = np.random.default_rng(0), np.full(384, np.inf)
    values = synthesise(
        (128, 384), (0.15, 0.1), deep, top=top_km, beta=3.5, direction_deg=(40, 10), rng=rng
    )
    return Grid(values, 0, 0, 100, 150, crs=None)


def test_random_poles_at_one_depth(context):
    """Their field is white at the source, as Spector and Grant assume."""
    from scipy.signal import fftconvolve

    offsets_km = np.arange(-100, 101)
    pole = 3 / (offsets_km[:, None] ** 2 + offsets_km**2 + 3**2) ** 1.5
    values = fftconvolve(np.random.default_rng(0).normal(size=(400, 400)), pole, "valid")

    result = slope_depth(Grid(values, 0, 0, 1000, 1000, None), SlopeDepthOptions(beta=1), context)

    assert result.median_depth_km == result.median_white_depth_km == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize(("top_km", "noise"), [(0.2, 0), (0.8, 0), (0.4, 0.01)])
def test_the_correction_finds_a_top_that_the_white_depth_overshoots(context, top_km, noise):
    grid = half_space(top_km)
    grid.values[:] += np.random.default_rng(1).normal(0, noise * grid.values.std(), (128, 384))

    result = slope_depth(grid, SlopeDepthOptions(beta=3.5, window_km=19.2), context)

    assert result.depth_km.values.shape == (1, 3)
    assert result.median_depth_km == pytest.approx(top_km, rel=0.15)
    assert result.median_white_depth_km > 1.25 * top_km


def test_a_band_without_rings_is_refused(context):
    options = SlopeDepthOptions(min_wavelength_km=8, max_wavelength_km=9)
    with pytest.raises(InputError, match="Widen it"):
        slope_depth(half_space(0.2), options, context)
