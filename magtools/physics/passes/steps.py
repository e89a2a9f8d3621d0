"""Find sudden lasting steps in the vector components of one pass."""

import numpy as np
from scipy.ndimage import median_filter

from magtools.physics.arrays import Floats, Ints

_SIDE = 6
_TERMS = 4


def find_steps(
    seconds: Floats, vectors: Floats, threshold: float, min_size: float
) -> tuple[Ints, Floats]:
    """The first record after each step, and the steps (steps, 3).

    A step is fitted together with a cubic through six records on each side, and must be
    `threshold` times its own standard error. Nothing is claimed across a gap.
    """
    if len(seconds) < 2 * _SIDE:
        return np.empty(0, int), np.empty((0, 3))
    changes, intervals = np.diff(vectors, axis=0), np.diff(seconds)
    sudden = np.linalg.norm(changes - median_filter(changes, (5, 1), mode="nearest"), axis=1)
    after = 1 + np.flatnonzero((sudden > min_size / 2) & (intervals < 3.5 * np.median(intervals)))
    after = after[(after >= _SIDE) & (after <= len(seconds) - _SIDE)]
    window = after[:, np.newaxis] + np.arange(-_SIDE, _SIDE)

    time = seconds[window] - seconds[after, np.newaxis]
    cubic = np.polynomial.legendre.legvander(
        time / np.abs(time).max(axis=1, keepdims=True), _TERMS - 1
    )
    basis = np.linalg.qr(cubic)[0]

    def rough(series: Floats) -> Floats:
        return series - basis @ (np.swapaxes(basis, 1, 2) @ series)

    shape, data = rough((time >= 0)[..., np.newaxis] * 1.0), rough(vectors[window])
    weight = (shape**2).sum(axis=1)
    sizes = (shape * data).sum(axis=1) / weight
    scatter = ((data - shape * sizes[:, np.newaxis]) ** 2).sum(axis=(1, 2)) / (
        3 * (2 * _SIDE - _TERMS - 1)
    )
    size = np.linalg.norm(sizes, axis=1)
    score = size * np.sqrt(weight[:, 0] / np.maximum(scatter, 1e-12))

    chosen: list[int] = []
    for at in np.argsort(-score):  # a step also shows, more weakly, in the records beside it
        if (
            score[at] > threshold
            and size[at] > min_size
            and all(abs(after[at] - after[c]) >= _SIDE for c in chosen)
        ):
            chosen.append(at)
    return after[sorted(chosen)], sizes[sorted(chosen)]
