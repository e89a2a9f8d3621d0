"""Low orbits: where a satellite is, and where its passes begin."""

from dataclasses import dataclass

import numpy as np

from magtools.physics import geodesy
from magtools.physics.arrays import Bools, Floats
from magtools.physics.geodesy import WGS84_EQUATOR_KM
from magtools.physics.time import DAY_S

GM_KM3_S2 = 398_600.4418
J2 = 1.08263e-3
EARTH_RATE_DEG_S = 360.98565 / DAY_S

# Heading is judged over this long, so that rounded positions do not make it flicker.
_HEADING_BASE_S = 30.0


def angular_rate_deg_s(radius_km: Floats | float) -> Floats:
    """Of a circular orbit."""
    return np.degrees(np.sqrt(GM_KM3_S2 / np.asarray(radius_km) ** 3))


@dataclass(frozen=True)
class Orbit:
    """A Keplerian ellipse whose node and perigee drift with the Earth's flattening. No drag."""

    perigee_km: float
    apogee_km: float
    inclination_deg: float
    node_local_time_h: float
    phase_deg: float = 0.0

    def position(self, mjd2000: Floats, start_mjd2000: float) -> tuple[Floats, Floats, Floats]:
        """Geocentric latitude, longitude and radius in km."""
        axis_km = WGS84_EQUATOR_KM + (self.perigee_km + self.apogee_km) / 2
        eccentricity = (self.apogee_km - self.perigee_km) / (2 * axis_km)
        tilt = np.radians(self.inclination_deg)
        turned = np.radians(angular_rate_deg_s(axis_km)) * (mjd2000 - start_mjd2000) * DAY_S
        drift = 1.5 * J2 * (WGS84_EQUATOR_KM / axis_km) ** 2 * turned

        mean_anomaly = turned + np.radians(self.phase_deg)
        true_anomaly = (
            mean_anomaly
            + 2 * eccentricity * np.sin(mean_anomaly)
            + 1.25 * eccentricity**2 * np.sin(2 * mean_anomaly)
        )
        from_node = true_anomaly + drift * (2 - 2.5 * np.sin(tilt) ** 2)
        node_lon = (
            15 * self.node_local_time_h
            - 360 * (start_mjd2000 % 1)
            - np.degrees(drift * np.cos(tilt))
            - EARTH_RATE_DEG_S * (mjd2000 - start_mjd2000) * DAY_S
        )
        lat = np.degrees(np.arcsin(np.sin(tilt) * np.sin(from_node)))
        lon = node_lon + np.degrees(np.arctan2(np.cos(tilt) * np.sin(from_node), np.cos(from_node)))
        radius_km = axis_km * (1 - eccentricity**2) / (1 + eccentricity * np.cos(true_anomaly))
        return lat, geodesy.wrap_lon(lon), radius_km


def too_fast(seconds: Floats, lat: Floats, lon: Floats, radius_km: Floats) -> Bools:
    """For each step between records in time order: could no one satellite have made it?"""
    where = geodesy.unit_vectors(lat, lon)
    reach_deg = 1.25 * angular_rate_deg_s(radius_km[1:]) * np.diff(seconds) + 0.3
    return geodesy.arc_deg(where[:-1], where[1:]) > reach_deg


def pass_starts(
    seconds: Floats, lat: Floats, lon: Floats, radius_km: Floats, max_gap_s: float
) -> Bools:
    """Which of one satellite's records, in time order, begin a pass.

    A pass is half an orbit, northbound or southbound; a long gap or a jump also ends it. Heading
    comes from the great circle to a neighbour, so a turn hidden in a gap is still found.
    """
    count = len(seconds)
    starts = np.ones(count, dtype=bool)
    if count < 2:
        return starts
    starts[1:] = (np.diff(seconds) > max_gap_s) | too_fast(seconds, lat, lon, radius_km)
    run = np.cumsum(starts) - 1
    run_first = np.flatnonzero(starts)
    run_last = np.append(run_first[1:], count) - 1

    here = np.arange(count)
    ahead = np.minimum(np.searchsorted(seconds, seconds + _HEADING_BASE_S), run_last[run])
    behind = np.searchsorted(seconds, seconds - _HEADING_BASE_S, side="right") - 1
    behind = np.maximum(behind, run_first[run])
    inertial = geodesy.unit_vectors(lat, lon + EARTH_RATE_DEG_S * (seconds - seconds[0]))
    looks_ahead = seconds[ahead] - seconds >= _HEADING_BASE_S
    normal = np.cross(inertial[np.where(looks_ahead, here, behind)], inertial[ahead])
    northbound = np.cross(normal, inertial)[:, 2] > 0

    turns = np.flatnonzero((northbound[1:] != northbound[:-1]) & ~starts[1:]) + 1
    starts[turns[np.diff(seconds[turns], append=np.inf) > 2 * _HEADING_BASE_S]] = True
    return starts
