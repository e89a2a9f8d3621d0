"""Heights from the retrackers that have no likelihood: Maus's two, threshold and OCOG.

Each has a bias that changes with the sea state. Its sigma therefore joins its noise, from the
scatter between neighbours, to its running offset from the Brown fit of the same echoes.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from magtools.physics.altimetry import maus, shapes
from magtools.physics.altimetry.flags import Flag
from magtools.physics.altimetry.screening import Ocean, Pass, mark
from magtools.physics.altimetry.sea_surface import (
    URAD_PER_M_KM,
    Retracked,
    SeaFit,
    echo_heights,
    spread_out,
    without_strays,
)
from magtools.physics.arrays import Floats

_RUNNING_ECHOES = 101


def erf_heights(track: Pass, fit: SeaFit, settings: maus.Settings, *, alone: bool) -> Retracked:
    ocean, instrument = fit.ocean, track.instrument
    edges = maus.Edges.of(ocean, settings.weight_offset)
    km = track.km[ocean.rows]
    found = (
        maus.fit_alone(edges) if alone else maus.fit_sequences(edges, km, settings.window_echoes)
    )
    columns = {
        "ssh_m": track.height_m(ocean.rows, found[:, 0]),
        "swh_m": instrument.swh_m(maus.width_gates(found[:, 1])),
        "amplitude": np.exp(found[:, 2]) / maus.AMPLITUDE * ocean.amplitude,
        "edge_gate": found[:, 0] + instrument.first_gate,
    }
    return _with_sigma(
        track, fit, Retracked(ocean.flag, spread_out(columns, ocean.rows, len(track.km)))
    )


def shape_heights(
    track: Pass, fit: SeaFit, threshold: float | None, *, any_shape: bool
) -> Retracked:
    """OCOG's box, or where the echo first passes `threshold` times the box's amplitude.

    Neither measures wave height, which comes from the Brown fit.
    """
    power, peak, flag = track.usable()
    flag = flag if any_shape else fit.ocean.flag.copy()
    signal = power - shapes.noise_floor(power)[:, np.newaxis]
    edge, _, amplitude = shapes.ocog(signal)
    if threshold is not None:
        edge = shapes.crossing(signal, threshold * amplitude)
    mark(flag, np.isnan(edge), Flag.OFF_WINDOW)
    rows = np.flatnonzero(flag == Flag.GOOD)
    columns = {
        "ssh_m": track.height_m(rows, edge[rows]),
        "amplitude": (amplitude * peak)[rows],
        "edge_gate": edge[rows] + track.instrument.first_gate,
    }
    swh_m = np.where(flag == Flag.GOOD, echo_heights(track, fit).columns["swh_m"], np.nan)
    found = Retracked(flag, spread_out(columns, rows, len(flag)) | {"swh_m": swh_m})
    return _with_sigma(track, fit, found)


def spline_heights(track: Pass, fit: SeaFit, settings: maus.Settings) -> Retracked:
    ocean = without_strays(track, fit)
    edges = maus.Edges.of(ocean, settings.weight_offset)
    brown = echo_heights(track, fit).columns
    spline = maus.fit_spline(
        track, ocean, edges, _erf_noise_m(track, ocean, edges, settings), settings
    )
    offset_m = _running_mean(spline["ssh_m"] - np.where(ocean.flag, np.nan, brown["ssh_m"]))
    columns = {
        "ssh_m": spline["ssh_m"],
        "ssh_sigma_m": np.hypot(spline["ssh_sigma_m"], offset_m),
        "slope_urad": URAD_PER_M_KM * spline["slope_m_km"],
        "slope_sigma_urad": URAD_PER_M_KM * spline["slope_sigma_m_km"],
        "swh_m": track.instrument.swh_m(maus.width_gates(spline["log_steepness"])),
        "amplitude": np.where(ocean.flag, np.nan, brown["amplitude"]),
    }
    ashore = np.isin(ocean.flag, [Flag.LAND, Flag.ICE])
    return Retracked(ocean.flag, {name: np.where(ashore, np.nan, x) for name, x in columns.items()})


def _erf_noise_m(track: Pass, ocean: Ocean, edges: maus.Edges, settings: maus.Settings) -> Floats:
    found = maus.fit_sequences(edges, track.km[ocean.rows], settings.window_echoes)
    height_m = spread_out(
        {"ssh_m": track.height_m(ocean.rows, found[:, 0])}, ocean.rows, len(track.km)
    )
    return _scatter(height_m["ssh_m"], track.km)[ocean.rows]


def _with_sigma(track: Pass, fit: SeaFit, found: Retracked) -> Retracked:
    height_m, brown = found.columns["ssh_m"], echo_heights(track, fit).columns
    noise_m = np.fmax(_scatter(height_m, track.km), brown["ssh_sigma_m"])
    sigma_m = np.hypot(noise_m, _running_mean(height_m - brown["ssh_m"]))
    found.columns["ssh_sigma_m"] = np.where(np.isnan(height_m), np.nan, sigma_m)
    return found


def _scatter(height_m: Floats, km: Floats) -> Floats:
    """Noise from second differences, which a slope does not enter."""
    squares = np.full(len(height_m), np.nan)
    unbroken = km[2:] - km[:-2] < 1.0
    squares[1:-1] = np.where(unbroken, np.diff(height_m, 2) ** 2 / 6, np.nan)
    return np.sqrt(np.maximum(_running_mean(squares), 0))


def _running_mean(values: Floats) -> Floats:
    """Over the nearest values that are not NaN; zero if there is none at all."""
    known = np.flatnonzero(np.isfinite(values))
    if not len(known):
        return np.zeros(len(values))
    return np.interp(
        np.arange(len(values)), known, uniform_filter1d(values[known], _RUNNING_ECHOES)
    )
