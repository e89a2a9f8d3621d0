"""A made-up sea surface with known slope and gravity, and the echoes from it."""

import numpy as np

from magtools.physics.altimetry import brown
from magtools.physics.altimetry.instruments import Instrument
from magtools.physics.arrays import Floats

Surface = tuple[Floats, Floats, Floats]
"""Height in m, slope in m/km, and gravity over normal gravity in m/km."""


def random_geoid(
    km: Floats,
    rms_slope: float,
    exponent: float,
    corner_km: float,
    depth_km: float,
    random: np.random.Generator,
) -> Surface:
    """A self-similar profile at evenly spaced `km`, flat beyond the corner and seen from above."""
    size = 2 * len(km) + int(4 * corner_km / (km[1] - km[0]))  # so that it does not wrap round
    k = 2 * np.pi * np.fft.rfftfreq(size, km[1] - km[0])
    amplitude = (k**2 + (2 * np.pi / corner_km) ** 2) ** (-exponent / 4) * np.exp(-k * depth_km)
    amplitude *= rms_slope / np.sqrt(2 * np.sum((k * amplitude) ** 2) / size)
    spectrum = amplitude * np.fft.rfft(random.standard_normal(size))
    height, slope, gravity = (np.fft.irfft(spectrum * f, size)[: len(km)] for f in (1, 1j * k, k))
    return height, slope, gravity


def ridge(km: Floats, peak: float, depth_km: float) -> Surface:
    """A buried line mass at right angles to the track, under km = 0."""
    spread = 1 + (km / depth_km) ** 2
    return -peak * depth_km / 2 * np.log(spread), -peak * km / depth_km / spread, peak / spread


def undulation(km: Floats, length_km: float, random: np.random.Generator) -> Floats:
    """A smooth random profile of unit variance, alike over `length_km`."""
    k, phase = random.normal(0, 1 / length_km, 24), random.uniform(0, 2 * np.pi, 24)
    return np.sqrt(2 / len(k)) * np.cos(np.outer(km, k) + phase).sum(axis=1)


def ocean_echoes(
    instrument: Instrument,
    edge_gate: Floats,
    swh_m: Floats,
    amplitude: Floats,
    floor: float,
    decay_per_gate: Floats,
) -> Floats:
    """Without speckle."""
    log_width, log_floor = np.log(instrument.width_gates(swh_m)), np.full(len(swh_m), np.log(floor))
    parameters = np.column_stack(
        [edge_gate, log_width, decay_per_gate, np.log(amplitude), log_floor]
    )
    return brown.mean_power(parameters, instrument.gate_count)


def spoiled(power: Floats, floor: float, random: np.random.Generator) -> Floats:
    """In turn: a specular peak, noise alone, and an ocean echo with a bright target behind it."""
    gates, kind = np.arange(power.shape[1]), np.arange(len(power))[:, np.newaxis] % 3
    at = random.uniform(0.55, 0.8, (len(power), 1)) * len(gates)
    peak = 4 * power.max(axis=1, keepdims=True) * np.exp(-((gates - at) ** 2) / 2)
    return np.select([kind == 0, kind == 1], [floor + peak, floor], power + peak)


def speckled(power: Floats, looks: float, random: np.random.Generator) -> Floats:
    return power * random.gamma(looks, 1 / looks, power.shape)
