"""Brown's (1977) ocean echo, and its fit under the gamma likelihood of speckle.

    P(t) = floor + amplitude exp(-c (t - edge - c w^2 / 2)) Phi((t - edge) / w - c w)

with t in gates, w the width of the leading edge, c the decay of the trailing edge and Phi the
normal distribution function. A row of parameters is indexed by the constants below.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from magtools import parallel
from magtools.physics.arrays import Floats, Ints, kernel

EDGE, LOG_WIDTH, DECAY, LOG_AMPLITUDE, LOG_FLOOR = ALL = tuple(range(5))

_MAX_STEP = np.array([2.0, 0.5, 0.02, 0.5, 1.0])
# A faint damping: it keeps a step finite where an edge falls between two gates.
_DAMPING = 1e-4 / _MAX_STEP**2
_SETTLED = 1e-5
_ECHOES_PER_TASK = 2048


def mean_power(parameters: Floats, gate_count: int) -> Floats:
    """(echoes, gates): the echo without speckle."""
    edge, log_width, decay, log_amplitude, log_floor = parameters.T[:, :, np.newaxis]
    delay, width = np.arange(gate_count) - edge, np.exp(log_width)
    trailing = np.exp(log_amplitude - decay * (delay - decay * width**2 / 2))
    return np.exp(log_floor) + trailing * ndtr(delay / width - decay * width)


@dataclass(frozen=True)
class Fit:
    """All per look: multiply `information`, `score` and deviances by the number of looks."""

    parameters: Floats
    information: Floats
    """(echoes, 5, 5): Fisher's, about every parameter, free or not."""

    score: Floats
    """(echoes, 5): the gradient of the log-likelihood."""

    mean_deviance: Floats
    worst_deviance: Floats


def fit(power: Floats, start: Floats, free: Sequence[int], iterations: int = 25) -> Fit:
    """Maximise each echo's likelihood over the `free` parameters. `power` must be positive."""
    count, gate_count = power.shape
    power = np.ascontiguousarray(power, dtype=np.float64)
    parameters, indices = np.array(start, order="C"), np.array(free, dtype=np.int64)
    limits = np.array(
        [[0, np.log(0.25), -0.05, -12, -12], [gate_count - 1, np.log(gate_count / 4), 0.3, 5, 5]]
    )
    information, score = np.empty((count, 5, 5)), np.empty((count, 5))
    deviance = np.empty((count, 2))

    def work(rows: slice) -> None:
        outputs = parameters[rows], information[rows], score[rows], deviance[rows]
        _fit(power[rows], indices, limits, iterations, *outputs)

    parallel.run_slices(work, count, _ECHOES_PER_TASK)
    return Fit(parameters, information, score, deviance[:, 0], deviance[:, 1])


@kernel
def _linearise(
    power: Floats, parameters: Floats, rows: Floats, information: Floats, score: Floats
) -> None:
    """`rows` gets the five derivatives of the log of the model, then the relative residual."""
    edge, width, decay = parameters[EDGE], math.exp(parameters[LOG_WIDTH]), parameters[DECAY]
    floor, skew, fall = math.exp(parameters[LOG_FLOOR]), decay * width, math.exp(-decay)
    trailing = math.exp(parameters[LOG_AMPLITUDE] + decay * edge + skew * skew / 2)
    gate_count = len(power)
    for gate in range(gate_count):
        u = (gate - edge) / width - skew
        if abs(u) < 6:
            rows[0, gate] = trailing * 0.5 * math.erfc(-u * math.sqrt(0.5))
            rows[1, gate] = trailing * math.exp(-u * u / 2) / math.sqrt(2 * math.pi)
        else:
            rows[0, gate] = trailing if u > 0 else 0.0
            rows[1, gate] = 0.0
        trailing *= fall
    for gate in range(gate_count):
        u = (gate - edge) / width - skew
        inverse = 1 / (floor + rows[0, gate])
        signal, bell = rows[0, gate] * inverse, rows[1, gate] * inverse
        rows[EDGE, gate] = decay * signal - bell / width
        rows[LOG_WIDTH, gate] = skew * skew * signal - (u + 2 * skew) * bell
        rows[DECAY, gate] = -width * (u * signal + bell)
        rows[LOG_AMPLITUDE, gate] = signal
        rows[LOG_FLOOR, gate] = floor * inverse
        rows[5, gate] = power[gate] * inverse - 1
    for i in range(5):
        for j in range(i, 6):
            total = 0.0
            for gate in range(gate_count):
                total += rows[i, gate] * rows[j, gate]
            if j == 5:
                score[i] = total
            else:
                information[i, j] = information[j, i] = total


@kernel
def _solve(system: Floats, size: int) -> None:
    """Gauss-Jordan on a positive definite system; column `size` becomes the solution."""
    for i in range(size):
        inverse = 1 / system[i, i]
        for k in range(i, size + 1):
            system[i, k] *= inverse
        for j in range(size):
            factor = system[j, i] if j != i else 0.0
            for k in range(i, size + 1):
                system[j, k] -= factor * system[i, k]


@kernel
def _fit(
    power: Floats,
    free: Ints,
    limits: Floats,
    iterations: int,
    parameters: Floats,
    information: Floats,
    score: Floats,
    deviance: Floats,
) -> None:
    """Fisher scoring. The stride halves whenever a step has overshot."""
    size, gate_count = len(free), power.shape[1]
    rows, system = np.empty((6, gate_count)), np.empty((6, 6))
    for echo in range(len(power)):
        now, stride, last_gain = parameters[echo], 1.0, 0.0
        for iteration in range(iterations + 1):
            _linearise(power[echo], now, rows, information[echo], score[echo])
            if iteration == iterations:
                break
            slope_along_last_step = 0.0
            for i in range(size):
                if iteration:
                    slope_along_last_step += score[echo, free[i]] * system[i, size]
                for j in range(size):
                    system[i, j] = information[echo, free[i], free[j]]
                system[i, i] += _DAMPING[free[i]]
                system[i, size] = score[echo, free[i]]
            if slope_along_last_step < -0.5 * last_gain:
                stride /= 2
            _solve(system, size)
            last_gain, shrink = 0.0, stride
            for i in range(size):
                last_gain += score[echo, free[i]] * system[i, size]
                shrink = min(shrink, _MAX_STEP[free[i]] / (abs(system[i, size]) + 1e-300))
            if not last_gain > _SETTLED:
                break
            for i in range(size):
                moved = now[free[i]] + shrink * system[i, size]
                now[free[i]] = min(max(moved, limits[0, free[i]]), limits[1, free[i]])
        total, worst = 0.0, 0.0
        for gate in range(gate_count):
            one = 2 * (rows[5, gate] - math.log(1 + rows[5, gate]))
            total, worst = total + one, max(worst, one)
        deviance[echo, 0], deviance[echo, 1] = total / (gate_count - size), worst
