import numpy as np
import pytest
from scipy.special import lpmv

from magtools.data import Grid
from magtools.errors import InputError
from magtools.method import Region
from magtools.separate.adaptive import AdaptiveOptions, adaptive
from magtools.separate.harmonic_correlation import HarmonicCorrelationOptions, harmonic_correlation
from support import rms

NODES = Grid(np.empty((70, 90)), 0, 0, 0.5, 0.5)
X, Y = NODES.nodes()
ZONAL = 4 * np.sin(Y / 2)
DIPOLE = 12 * (Y + 17) / 3 * np.exp(-((X - 20) ** 2 + (Y + 17) ** 2) / 18)


def test_the_adaptive_filter_cancels_a_zonal_field_as_in_his_fig_5_4(context):
    reference = ZONAL + np.random.default_rng(0).normal(0, 0.1, X.shape)
    result = adaptive(NODES.like(ZONAL + DIPOLE), NODES.like(reference), AdaptiveOptions(), context)
    assert rms(result.df_nt.values - DIPOLE) < 0.25 * rms(ZONAL)
    assert rms(result.removed_nt.values - ZONAL) < 0.25 * rms(ZONAL)


def test_a_faint_reference_neither_harms_the_map_nor_makes_the_filter_diverge(context):
    holed = DIPOLE + 1
    holed[30:35, 10:15] = np.nan
    result = adaptive(NODES.like(holed), NODES.like(1e-3 * ZONAL), AdaptiveOptions(), context)
    assert rms(result.df_nt.values - holed) < 0.1
    assert (np.isnan(result.df_nt.values) == np.isnan(holed)).all()


def test_converging_keeps_a_shared_map_and_lessens_noise(context):
    options, signal = AdaptiveOptions(operation="converge"), ZONAL + DIPOLE
    assert adaptive(NODES.like(signal), NODES.like(signal), options, context).rms_removed_nt < 0.02
    noisy = [
        NODES.like(signal + noise) for noise in np.random.default_rng(0).normal(size=(2, *X.shape))
    ]
    assert rms(adaptive(*noisy, options, context).df_nt.values - signal) < 0.65
    with pytest.raises(InputError, match="different things"):
        adaptive(
            NODES.like(signal, component="dx_nt"),
            NODES.like(signal, component="dz_nt"),
            options,
            context,
        )


def test_one_map_is_denoised_and_keeps_its_signal(context):
    options, signal = AdaptiveOptions(operation="denoise"), ZONAL + DIPOLE
    noisy = NODES.like(signal + np.random.default_rng(0).normal(0, 0.5, X.shape))
    assert rms(adaptive(noisy, None, options, context).df_nt.values - signal) < 0.35
    assert adaptive(NODES.like(signal), None, options, context).rms_removed_nt < 0.04 * rms(signal)
    with pytest.raises(InputError, match="takes two maps"):
        adaptive(noisy, None, AdaptiveOptions(), context)


def test_only_harmonics_that_agree_in_phase_and_size_are_kept(context):
    globe = Region.globe().grid(1)
    lon, lat = np.radians(globe.nodes())

    def harmonic(n, m, phase_deg=0):
        shape = lpmv(m, n, np.sin(lat))
        return shape / np.abs(shape).max() * np.cos(m * lon + np.radians(phase_deg))

    shared = harmonic(9, 0) + harmonic(12, 5)
    dawn = (
        shared
        + harmonic(7, 3)
        + harmonic(10, 2)
        + harmonic(11, 4)
        + harmonic(6, 6)
        + harmonic(4, 0)
    )
    dusk = (
        shared
        + harmonic(7, 3, 40)
        + harmonic(10, 2, 50)
        + 2.2 * harmonic(11, 4)
        + 1.8 * harmonic(6, 6)
    )
    options = HarmonicCorrelationOptions(max_degree=20)

    result = harmonic_correlation(
        globe.like(dawn), globe.like(dusk - harmonic(4, 0)), options, context
    )

    expected = shared + (harmonic(7, 3) + harmonic(7, 3, 40)) / 2 + 1.4 * harmonic(6, 6)
    np.testing.assert_allclose(result.df_nt.values, expected, atol=0.02)
    assert result.degrees.frame["correlation"][9] == pytest.approx(np.cos(np.radians(50)), abs=0.01)


def test_identical_regional_maps_come_back(context):
    same = NODES.like(DIPOLE + 0.2 * ZONAL)
    result = harmonic_correlation(same, same, HarmonicCorrelationOptions(), context)
    assert rms(result.removed_nt.values) < 0.05 * rms(same.values)
