import numpy as np
import pytest
from scipy import integrate, signal

from magtools.physics.spectra.along_track import AttenuatedNoise, welch
from magtools.physics.spectra.autoregressive import Burg, TwoChannel

POLYNOMIAL = [1, -1.6, 0.8]
FREQUENCY = np.array([0.02, 0.07, 0.2, 0.4])


def resonance(rng, count):
    return signal.lfilter([1], POLYNOMIAL, rng.normal(size=count + 200))[200:]


def true_density():
    return 2 * np.abs(signal.freqz([1], POLYNOMIAL, FREQUENCY, fs=1)[1]) ** 2


def test_burg_finds_the_order_and_its_bounds_hold_95_percent():
    rng = np.random.default_rng(0)
    series = [resonance(rng, 400) for _ in range(300)]
    assert np.median([Burg.fit(one, 20).order for one in series]) == 2

    density, variance = np.array(
        [Burg.fit(one, 20, 3).spectrum(FREQUENCY) for one in series]
    ).swapaxes(0, 1)
    scores = np.log(density / true_density()) / np.sqrt(variance)
    np.testing.assert_allclose(scores.std(axis=0), 1, atol=0.12)
    assert np.mean(np.abs(scores) < 1.96) == pytest.approx(0.95, abs=0.02)


def test_two_channel_coherence_and_its_looks_match_theory():
    rng = np.random.default_rng(1)
    truth = true_density() / (true_density() + 2 * 4)
    scores = []
    for _ in range(60):
        first = resonance(rng, 1000)
        model = TwoChannel.fit(np.column_stack([first, first + rng.normal(0, 2, 1000)]), 8, 8)
        s = model.spectrum(FREQUENCY)
        root = np.abs(s[:, 0, 1]) / np.sqrt(s[:, 0, 0] * s[:, 1, 1]).real
        scores.append(
            (np.arctanh(root) - np.arctanh(np.sqrt(truth))) * np.sqrt(2 * model.looks(FREQUENCY))
        )
    scores = np.array(scores)[:, :3]
    assert abs(scores.mean()) < 0.25
    assert 0.6 < scores.std() < 1.15


def test_welch_agrees_with_scipy():
    series = resonance(np.random.default_rng(2), 8192)
    frequency, theirs = signal.welch(series, nperseg=32, detrend="linear")
    ours = welch(series[None], 32, frequency[3:12])[:, 0, 0].real
    np.testing.assert_allclose(ours, theirs[3:12], rtol=0.05)


def test_attenuated_noise_is_the_abel_transform_of_an_exponential():
    model, k = AttenuatedNoise(variance=5.0, depth_km=300.0, noise_density=1.0), 0.004
    plane_level = 5.0 * 600**2 / (2 * np.pi)
    across = integrate.quad(lambda v: plane_level * np.exp(-600 * np.hypot(k, v)), -0.1, 0.1)[0]
    assert model.signal(np.array(k / (2 * np.pi))) == pytest.approx(4 * np.pi * across)
