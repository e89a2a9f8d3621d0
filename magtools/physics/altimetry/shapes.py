"""Measures of an echo that need no model: its centre of gravity and its threshold crossings."""

import numpy as np

from magtools.physics.arrays import Floats, kernel

_FLOOR_GATES = 6


def noise_floor(power: Floats) -> Floats:
    return power[:, :_FLOOR_GATES].mean(axis=1)


def ocog(signal: Floats) -> tuple[Floats, Floats, Floats]:
    """The leading edge, width and amplitude of the box with the echo's centre of gravity.

    This is the offset centre of gravity of Wingham, Rapley and Griffiths (1986), on squared power.
    """
    squared = signal**2
    second = np.maximum(squared.sum(axis=1), 1e-100)
    fourth = np.maximum(np.einsum("ng,ng->n", squared, squared), 1e-200)
    width = second**2 / fourth
    centre = squared @ np.arange(signal.shape[1], dtype=np.float64) / second
    return centre - width / 2, width, np.sqrt(fourth / second)


def crossing(signal: Floats, level: Floats) -> Floats:
    """Where each echo first rises through its `level`, between gates; NaN if it never does."""
    gates = np.full(len(signal), np.nan)
    _cross(np.ascontiguousarray(signal), np.ascontiguousarray(level), gates)
    return gates


@kernel
def _cross(signal: Floats, level: Floats, gates: Floats) -> None:
    for echo in range(len(signal)):
        for gate in range(signal.shape[1] - 1):
            before, after = signal[echo, gate], signal[echo, gate + 1]
            if before < level[echo] <= after:
                gates[echo] = gate + (level[echo] - before) / (after - before)
                break
