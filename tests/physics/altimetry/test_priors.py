import numpy as np
import pytest

from magtools.physics.altimetry import priors


def test_the_smoother_equals_dense_kriging_across_gaps_and_repeated_points():
    random = np.random.default_rng(0)
    km = np.sort(np.r_[0, 7, 7, random.uniform(0, 60, 30), random.uniform(200, 230, 15)]).round(3)
    corners_km, slopes = (80.0, 300.0), (0.02, 0.005)
    observed = random.normal(0, 0.1, (len(km), 2))
    roots = random.normal(0, 10, (len(km), 2, 2))
    information = roots @ roots.transpose(0, 2, 1) + np.eye(2)
    information[10:14] = 0
    every = [
        priors.Prior((c,), np.full(len(km), s)) for c, s in zip(corners_km, slopes, strict=True)
    ]

    found = priors.smooth(km, every, observed, information)

    # The integral of a slope with exponential covariance has a variogram in closed form.
    count, lag = len(km), np.abs(km[:, None] - km)
    prior, seen = np.zeros((2, 2 * count, 2 * count))
    for i, (corner_km, slope) in enumerate(zip(corners_km, slopes, strict=True)):
        length = corner_km / (2 * np.pi)
        half = slope**2 * length**2 * (lag / length + np.expm1(-lag / length))
        prior[i::2, i::2] = 1e4 + half[0][:, None] + half[0] - half
    for at in range(count):
        seen[2 * at : 2 * at + 2, 2 * at : 2 * at + 2] = information[at]
    posterior = np.linalg.solve(np.eye(2 * count) + prior @ seen, prior)
    expected = posterior @ seen @ observed.ravel()
    np.testing.assert_allclose(found.value.ravel(), expected, atol=1e-4)
    variance = found.covariance.diagonal(0, 1, 2).ravel()
    np.testing.assert_allclose(variance, posterior.diagonal(), rtol=1e-3)


def test_a_wave_at_the_cutoff_is_halved():
    km = np.arange(0, 2000, 0.5)
    wave, weight = np.sin(2 * np.pi * km / 80), np.full(len(km), 25.0)
    level = np.full(len(km), priors.rms_slope_for_cutoff(80, 2000, 0.5 / 25))
    found = priors.smooth_one(km, priors.Prior((2000.0,), level), wave, weight)
    np.testing.assert_allclose(found.value[1000:3000, 0], wave[1000:3000] / 2, atol=2e-3)


def test_the_level_follows_a_profile_that_is_rough_in_one_half():
    random, km = np.random.default_rng(2), np.arange(16384) * 0.5
    k, corners_km = 2 * np.pi * np.fft.rfftfreq(len(km), 0.5), (100.0, 30.0, 30.0)
    amplitude = np.prod([(k**2 + (2 * np.pi / c) ** 2) ** -0.5 for c in corners_km], axis=0)
    slope = np.fft.irfft(amplitude * np.fft.rfft(random.normal(size=len(km))))
    slope *= np.where(km < 4096, 0.005, 0.04) / slope.std()
    height = np.cumsum(slope) * 0.5 + random.normal(0, 0.04, len(km))

    levels, weight = np.geomspace(5e-4, 1, 17), np.full(len(km), 0.04**-2)
    shapes = [(100.0, short, short) for short in (10.0, 30.0, 90.0)]
    found = priors.estimate(km, height, weight, shapes[1:2], levels, 600)

    assert np.median(found.rms_slope[:7000]) == pytest.approx(0.005, rel=0.25)
    assert np.median(found.rms_slope[9000:]) == pytest.approx(0.04, rel=0.15)
    rough = priors.estimate(km[9000:], height[9000:], weight[9000:], shapes, levels, 600)
    assert rough.corners_km == pytest.approx(corners_km, rel=0.05)
