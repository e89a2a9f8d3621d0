"""The field of internal spherical harmonics.

The potential is V = a sum (a/r)^(n+1) (g cos m.lon + h sin m.lon) P_n^m(sin lat), with Schmidt
semi-normalised P and no Condon-Shortley phase, and the field is -grad V. Coefficients are one
vector in the order g10, g11, h11, g20, g21, h21, g22, ...
"""

from functools import lru_cache
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from magtools import parallel
from magtools.physics.arrays import Floats, Ints, flat_floats, kernel
from magtools.physics.geodesy import REFERENCE_RADIUS_KM

# Above this, sin(colatitude)^m underflows where P_n^m still matters.
MAX_DEGREE = 1400
_LANES = 128  # points summed side by side: their working arrays stay in L1 cache
_UNROLL = 4


def coefficient_count(max_degree: int) -> int:
    return max_degree * (max_degree + 2)


def degree_of(count: int) -> int:
    """The highest degree in a vector of `count` coefficients."""
    return isqrt(count + 1) - 1


def coefficient_index(degree: ArrayLike, order: ArrayLike) -> Ints:
    """Where g_n^m lies in the vector; a negative order means h."""
    n, m = np.asarray(degree), np.asarray(order)
    return n * n - 1 + 2 * np.abs(m) - (m > 0)


def degrees(max_degree: int) -> Ints:
    """The degree of each coefficient."""
    n = np.arange(1, max_degree + 1)
    return np.repeat(n, 2 * n + 1)


def degrees_and_orders(max_degree: int) -> list[tuple[int, int]]:
    """Of each coefficient; a negative order means h."""
    return [
        (n, (k + 1) // 2 * (1 if k % 2 else -1))
        for n in range(1, max_degree + 1)
        for k in range(2 * n + 1)
    ]


def lowes_spectrum(coefficients: Floats) -> Floats:
    """Mean square field on the reference sphere, indexed by degree."""
    n = degrees(degree_of(len(coefficients)))
    return np.bincount(n, (n + 1) * coefficients**2).astype(np.float64)


@lru_cache(maxsize=8)
def _layout(max_degree: int) -> tuple[Ints, Ints, Ints]:
    """Degree and order of each table row, order by order, and where each order starts."""
    orders = np.arange(max_degree + 1)
    lengths = -((orders - max_degree - 1) // _UNROLL) * _UNROLL
    starts = np.concatenate([[0], np.cumsum(lengths)])
    m = np.repeat(orders, lengths)
    return np.arange(starts[-1]) - starts[m] + m, m, starts


def _table(coefficients: Floats) -> tuple[Floats, Ints]:
    """Per (n, m): two recurrence factors, then the weights of T_n in the kernel's six sums."""
    max_degree = degree_of(len(coefficients))
    n, m, starts = _layout(max_degree)
    padded = np.append(coefficients, 0.0)

    def gauss(degree: Ints, order: Ints) -> Floats:
        exists = (degree >= 1) & (degree <= max_degree)
        return padded[np.where(exists, coefficient_index(degree, order), -1)]

    root_next = np.sqrt((n + 1.0) ** 2 - m**2)
    g, h = gauss(n, m), gauss(n, -m) * (m > 0)
    g_next, h_next = gauss(n + 1, m) * root_next, gauss(n + 1, -m) * root_next
    recurrence = [(2 * n + 1) / root_next, np.sqrt(n**2 - m**2) / root_next]
    return np.column_stack([*recurrence, g, h, n * g, n * h, g_next, h_next]), starts


@kernel
def _sum_field(
    table: Floats, starts: Ints, lat: Floats, lon: Floats, ratio: Floats, out: Floats
) -> None:
    """Sum over degree, order by order, for `_LANES` points at a time.

    The recurrence runs on T_n = (a/r)^(n+2) P_n^m / sin(colatitude), which is finite at the poles
    for m > 0. The derivative needs no recurrence of its own, because
    sin(t) dP_n/dt = n cos(t) P_n - sqrt(n^2 - m^2) P_(n-1).
    """
    cos_t, sin_t, rho = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    cos_l, sin_l = np.empty(_LANES), np.empty(_LANES)
    cos_m, sin_m, seed = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    rho_cos, rho_sq = np.empty(_LANES), np.empty(_LANES)
    now, before = np.empty(_LANES), np.empty(_LANES)
    sum_g, sum_h, sum_ng = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    sum_nh, next_g, next_h = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    north, east, down = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)

    for first in range(0, len(lat), _LANES):
        count = min(_LANES, len(lat) - first)
        for i in range(count):
            phi, lam = np.radians(lat[first + i]), np.radians(lon[first + i])
            cos_t[i], sin_t[i], rho[i] = np.sin(phi), np.cos(phi), ratio[first + i]
            cos_l[i], sin_l[i] = np.cos(lam), np.sin(lam)
        for i in range(count):
            rho_cos[i], rho_sq[i] = rho[i] * cos_t[i], rho[i] * rho[i]
            cos_m[i], sin_m[i], seed[i] = 1.0, 0.0, rho_sq[i] * rho[i]
            north[i], east[i], down[i] = 0.0, 0.0, 0.0
            now[i], before[i], sum_g[i], sum_h[i] = rho_sq[i], 0.0, 0.0, 0.0

        # Order zero: P_n itself, with its derivative by cos(t) in sum_g and sum_h.
        for row in range(starts[1]):
            a, b, g, ng = table[row, 0], table[row, 1], table[row, 2], table[row, 4]
            for i in range(count):
                t, slope = now[i], sum_g[i]
                north[i] -= g * slope * sin_t[i]
                down[i] -= (g + ng) * t
                sum_g[i] = a * (rho_cos[i] * slope + rho[i] * t) - b * rho_sq[i] * sum_h[i]
                now[i] = a * rho_cos[i] * t - b * rho_sq[i] * before[i]
                before[i], sum_h[i] = t, slope

        for m in range(1, len(starts) - 1):
            for i in range(count):
                now[i], before[i], sum_g[i], sum_h[i] = seed[i], 0.0, 0.0, 0.0
                sum_ng[i], sum_nh[i], next_g[i], next_h[i] = 0.0, 0.0, 0.0, 0.0
            for row in range(starts[m], starts[m + 1], _UNROLL):
                rows = table[row : row + _UNROLL]
                for i in range(count):
                    t, t_before = now[i], before[i]
                    s_g, s_h, s_ng, s_nh = sum_g[i], sum_h[i], sum_ng[i], sum_nh[i]
                    d_g, d_h = next_g[i], next_h[i]
                    for k in range(_UNROLL):
                        s_g += rows[k, 2] * t
                        s_h += rows[k, 3] * t
                        s_ng += rows[k, 4] * t
                        s_nh += rows[k, 5] * t
                        d_g += rows[k, 6] * t
                        d_h += rows[k, 7] * t
                        t_next = rows[k, 0] * rho_cos[i] * t - rows[k, 1] * rho_sq[i] * t_before
                        t_before, t = t, t_next
                    now[i], before[i] = t, t_before
                    sum_g[i], sum_h[i], sum_ng[i], sum_nh[i] = s_g, s_h, s_ng, s_nh
                    next_g[i], next_h[i] = d_g, d_h
            sectoral = np.sqrt((2 * m + 1) / (2 * m + 2))
            for i in range(count):
                c = cos_m[i] * cos_l[i] - sin_m[i] * sin_l[i]
                s = sin_m[i] * cos_l[i] + cos_m[i] * sin_l[i]
                cos_m[i], sin_m[i] = c, s
                weighted = sum_ng[i] * c + sum_nh[i] * s
                north[i] += cos_t[i] * weighted - rho[i] * (next_g[i] * c + next_h[i] * s)
                east[i] += m * (sum_g[i] * s - sum_h[i] * c)
                down[i] -= sin_t[i] * (weighted + sum_g[i] * c + sum_h[i] * s)
                following = seed[i] * sectoral * rho[i] * sin_t[i]
                seed[i] = 0.0 if abs(following) < 1e-280 else following  # denormals are slow

        for i in range(count):
            out[first + i, 0], out[first + i, 1], out[first + i, 2] = north[i], east[i], down[i]


def internal_field(
    coefficients: Floats,
    lat: ArrayLike,
    lon: ArrayLike,
    radius_km: ArrayLike,
    reference_radius_km: float = REFERENCE_RADIUS_KM,
) -> Floats:
    """(..., 3): north, east and down at geocentric points, in the coefficients' unit.

    Memory is linear in points plus coefficients. Not valid inside the sources.
    """
    max_degree = degree_of(len(coefficients))
    if coefficient_count(max_degree) != len(coefficients) or not 1 <= max_degree <= MAX_DEGREE:
        raise ValueError(
            f"{len(coefficients)} coefficients do not fill the degrees from 1 up to a "
            f"degree of at most {MAX_DEGREE}"
        )
    shape, (lats, lons, radii_km) = flat_floats(lat, lon, radius_km)
    ratio = reference_radius_km / radii_km
    table, starts = _table(np.asarray(coefficients, dtype=np.float64))
    out = np.empty((len(lats), 3))
    points_per_task = _LANES * max(1, 200_000 // (len(table) + 200))
    parallel.run_slices(
        lambda part: _sum_field(table, starts, lats[part], lons[part], ratio[part], out[part]),
        len(lats),
        points_per_task,
    )
    return out.reshape(*shape, 3)
