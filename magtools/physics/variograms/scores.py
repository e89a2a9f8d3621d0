"""The likelihood of each sample given its neighbours, with its slope and its information.

The parameters are the logs of depth, intensity and noise variance, and then beta.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from magtools.physics.arrays import Floats, Ints, kernel
from magtools.physics.variograms.model import LOG_FIRST, LOG_STEP, HalfSpace
from magtools.physics.variograms.neighbours import Neighbourhoods

DEPTH, INTENSITY, NOISE, BETA = range(4)

# In units of a neighbourhood's largest variogram: the variance of its unknown plane, and the least
# noise, which keeps the table's rounding from making a matrix indefinite.
_PLANE, _LEAST_NOISE = 1e4, 1e-9
# A neighbourhood is a line if it is this much narrower than it is long.
_STRAIGHT = 0.05
# Residuals are scaled down to this mean square, which chance exceeds once in a thousand times.
_CAP = 3.0


@dataclass(frozen=True)
class Scores:
    """Sums over the targets in each group."""

    sums: Floats

    @classmethod
    def zeros(cls, groups: int) -> Self:
        return cls(np.zeros((groups, 24)))

    @property
    def score(self) -> Floats:
        return self.sums[:, :4]

    @property
    def information(self) -> Floats:
        return self.sums[:, 4:20].reshape(-1, 4, 4)

    @property
    def count(self) -> Floats:
        return self.sums[:, 20]

    @property
    def squares(self) -> Floats:
        """Of prediction errors, each over its predicted variance."""
        return self.sums[:, 21]

    @property
    def log_variances(self) -> Floats:
        return self.sums[:, 22]

    @property
    def clipped_squares(self) -> Floats:
        """As `squares`, with no error counting for more than five standard deviations."""
        return self.sums[:, 23]


def score_groups(
    sets: Neighbourhoods,
    groups: Ints,
    count: int,
    parameters: Floats,
    model: HalfSpace,
    *,
    beta: bool = False,
) -> Scores:
    """`groups` gives each target's place among `count` sums, or -1 to skip it.

    `parameters` are for each target, or for all.
    """
    scores = Scores.zeros(count)
    azimuth = np.radians(model.declination_deg)
    _accumulate(
        np.ascontiguousarray(sets.points),
        np.ascontiguousarray(sets.members),
        groups.astype(np.int64),
        np.array(np.broadcast_to(parameters, (len(groups), 3)), order="C"),
        model.table,
        2 * model.constant * model.anisotropy,
        np.array([np.sin(azimuth), np.cos(azimuth), model.power]),
        4 if beta else 3,
        scores.sums,
    )
    return scores


@kernel
def _accumulate(
    points: Floats,
    members: Ints,
    groups: Ints,
    parameters: Floats,
    table: Floats,
    anisotropy: Floats,
    field: Floats,
    wanted: int,
    sums: Floats,
) -> None:
    size = members.shape[1]
    local = np.zeros((5, size))
    matrices = np.zeros((3, size, size))
    weights = np.zeros(size)
    vectors = np.zeros((5, size))
    east, north, power = field[0], field[1], field[2]
    for target in range(len(members)):
        group = groups[target]
        if group < 0:
            continue
        across_m = 2 * np.exp(parameters[target, DEPTH])
        own = members[target, size - 1]
        n = 0
        for place in range(size):
            row = members[target, place]
            if row >= 0:
                x, y = points[row, 0] - points[own, 0], points[row, 1] - points[own, 1]
                local[0, n] = (x * east + y * north) / across_m
                local[1, n] = (x * north - y * east) / across_m
                local[2, n] = points[row, 2] - points[members[target, 0], 2]
                n += 1
        _add_axes(local, n)
        amplitude = np.exp(parameters[target, INTENSITY]) * across_m**-power
        noise = np.exp(parameters[target, NOISE])
        _covariances(local, n, table, anisotropy, amplitude, power, noise, wanted, matrices)
        if _whiten(local, n, noise, wanted, matrices, weights, vectors):
            _add(vectors, n, matrices[0, n - 1, n - 1], wanted, sums, group)


@kernel
def _covariances(
    local: Floats,
    n: int,
    table: Floats,
    anisotropy: Floats,
    amplitude: float,
    power: float,
    noise: float,
    wanted: int,
    matrices: Floats,
) -> None:
    """Lower triangles of the covariance, and of its derivatives by log depth and by beta."""
    largest = 0.0
    for i in range(n):
        for j in range(i):
            along, aside = local[0, i] - local[0, j], local[1, i] - local[1, j]
            ratio_sq = along * along + aside * aside + 1e-300
            cos2 = (along * along - aside * aside) / ratio_sq
            terms = (anisotropy[0], anisotropy[1] * cos2, anisotropy[2] * (2 * cos2 * cos2 - 1))
            place = (0.5 * np.log(ratio_sq) - LOG_FIRST) / LOG_STEP
            place = min(max(place, 0.0), table.shape[1] - 1e-6)
            at = int(place)
            t = (place - at) * LOG_STEP
            a = b = c = d = by_beta = 0.0
            for m in range(3):
                a += terms[m] * table[0, at, m, 0]
                b += terms[m] * table[0, at, m, 1]
                c += terms[m] * table[0, at, m, 2]
                d += terms[m] * table[0, at, m, 3]
                if wanted > BETA:
                    cubic = (table[1, at, m, 0] * t + table[1, at, m, 1]) * t + table[1, at, m, 2]
                    by_beta += terms[m] * (cubic * t + table[1, at, m, 3])
            shape, slope = ((a * t + b) * t + c) * t + d, (3 * a * t + 2 * b) * t + c
            half = -0.5 * amplitude * ratio_sq
            matrices[0, i, j] = half * shape
            matrices[1, i, j] = -half * ((power + 2) * shape + slope)
            matrices[2, i, j] = half * by_beta
            largest = max(largest, abs(half * shape))
    plane = _PLANE * (largest + noise)
    for i in range(n):
        matrices[0, i, i] = noise + _LEAST_NOISE * largest
        for j in range(i + 1):
            matrices[0, i, j] += plane * (1 + local[3, i] * local[3, j] + local[4, i] * local[4, j])


@kernel
def _add_axes(local: Floats, n: int) -> None:
    """Rows 3 and 4 get positions along and across the neighbourhood, each at most 1.

    A nearly straight one is made straight: the jitter of rounded or noisy positions would
    otherwise pass for proof that the field has no slope across the line.
    """
    length, first, second = 1e-300, 0.0, 0.0
    for i in range(n):
        far = local[0, i] * local[0, i] + local[1, i] * local[1, i]
        if far > length:
            length, first, second = far, local[0, i], local[1, i]
    width = 0.0
    for i in range(n):
        local[3, i] = (local[0, i] * first + local[1, i] * second) / length
        local[4, i] = (local[0, i] * second - local[1, i] * first) / length
        width = max(width, abs(local[4, i]))
    for i in range(n):
        if width > _STRAIGHT:
            local[4, i] /= width
        else:
            local[0, i], local[1, i], local[4, i] = local[3, i] * first, local[3, i] * second, 0.0


@kernel
def _whiten(
    local: Floats,
    n: int,
    noise: float,
    wanted: int,
    matrices: Floats,
    weights: Floats,
    vectors: Floats,
) -> bool:
    """Factor the covariance in place as L L'.

    Then `vectors` gets L^-1 dK w for each parameter, where w turns the data into the target's
    prediction error, and last L^-1 of the data.
    """
    for i in range(n):
        for j in range(i + 1):
            rest = matrices[0, i, j]
            for k in range(j):
                rest -= matrices[0, i, k] * matrices[0, j, k]
            if j < i:
                matrices[0, i, j] = rest * weights[j]
            elif rest > 0:
                matrices[0, i, i] = np.sqrt(rest)
                weights[i] = 1 / matrices[0, i, i]
            else:
                return False
    if matrices[0, n - 1, n - 1] > 0.03 * matrices[0, 0, 0]:
        return False  # the neighbours lie in a row, and cannot fix the plane at the target
    weights[n - 1] = 1.0
    for i in range(n - 2, -1, -1):
        rest = 0.0
        for k in range(i + 1, n):
            rest -= matrices[0, k, i] * weights[k]
        weights[i] *= rest
    for i in range(n):
        by_depth = by_beta = 0.0
        for j in range(i):
            by_depth += matrices[1, i, j] * weights[j]
            by_beta += matrices[2, i, j] * weights[j]
        for j in range(i + 1, n):
            by_depth += matrices[1, j, i] * weights[j]
            by_beta += matrices[2, j, i] * weights[j]
        by_noise, data = noise * weights[i], local[2, i]
        for k in range(i):
            factor = matrices[0, i, k]
            by_depth -= factor * vectors[DEPTH, k]
            by_noise -= factor * vectors[NOISE, k]
            by_beta -= factor * vectors[BETA, k]
            data -= factor * vectors[4, k]
        inverse = 1 / matrices[0, i, i]
        vectors[DEPTH, i], vectors[NOISE, i] = by_depth * inverse, by_noise * inverse
        vectors[BETA, i], vectors[4, i] = by_beta * inverse, data * inverse
        vectors[INTENSITY, i] = -vectors[NOISE, i]
    vectors[INTENSITY, n - 1] += matrices[0, n - 1, n - 1]
    return True


@kernel
def _add(vectors: Floats, n: int, sigma: float, wanted: int, sums: Floats, group: int) -> None:
    total = 1e-300
    for i in range(n):
        total += vectors[4, i] ** 2
    shrink = min(1.0, _CAP * (n - 2) / total)
    error = vectors[4, n - 1]
    for p in range(wanted):
        shift = 0.0
        for i in range(n - 1):
            shift += vectors[p, i] * vectors[4, i]
        spread = vectors[p, n - 1] * (shrink * error * error - 1) / 2
        sums[group, p] += (spread + shrink * error * shift) / sigma
        for q in range(wanted):
            product = vectors[p, n - 1] * vectors[q, n - 1] / 2
            for i in range(n - 1):
                product += vectors[p, i] * vectors[q, i]
            sums[group, 4 + 4 * p + q] += product / sigma**2
    sums[group, 20] += 1
    sums[group, 21] += error * error
    sums[group, 22] += 2 * np.log(sigma)
    sums[group, 23] += min(error * error, 25.0)
