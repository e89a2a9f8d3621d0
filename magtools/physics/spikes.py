"""Find samples that stand out from both of their sides."""

import numpy as np

from magtools.physics.arrays import Floats, Ints, kernel

_SIDE = 5  # neighbours on a side; their median bears two bad ones
_SCALE_REACH = 30


@kernel
def _median(work: Floats, count: int) -> float:
    """Of the first `count` values, which are sorted in place."""
    for i in range(1, count):
        value, j = work[i], i
        while j > 0 and work[j - 1] > value:
            work[j] = work[j - 1]
            j -= 1
        work[j] = value
    return 0.5 * (work[(count - 1) // 2] + work[count // 2])


@kernel
def _run_excursions(seconds: Floats, values: Floats, excursion: Floats, scale: Floats) -> None:
    count = len(values)
    if count < 5:
        return
    work = np.empty(2 * _SCALE_REACH + 1)
    slopes = np.diff(values) / np.maximum(np.diff(seconds), 1e-6)
    misfit = np.empty(count)
    for i in range(count):
        first, last = max(i - _SIDE, 0), min(i + _SIDE, count - 1)
        work[: last - first] = slopes[first:last]
        slope = _median(work, last - first)
        left, right = np.nan, np.nan
        for start, stop in ((first, i), (i + 1, last + 1)):
            for j in range(start, stop):
                work[j - start] = values[i] - values[j] - slope * (seconds[i] - seconds[j])
            # Near an end, one or two neighbours could be the spike themselves.
            if stop - start >= 2:
                if start < i:
                    left = _median(work, stop - start)
                else:
                    right = _median(work, stop - start)
        left, right = (right if np.isnan(left) else left), (left if np.isnan(right) else right)
        excursion[i] = 0.0 if left * right <= 0 else left if abs(left) < abs(right) else right
        misfit[i] = 0.5 * (abs(left) + abs(right))
    for start in range(0, count, _SIDE):
        first = max(min(start - _SCALE_REACH, count - len(work)), 0)
        last = min(first + len(work), count)
        work[: last - first] = misfit[first:last]
        scale[start : start + _SIDE] = 1.4826 * _median(work, last - first)


@kernel
def _excursions(
    edges: Ints, seconds: Floats, values: Floats, excursion: Floats, scale: Floats
) -> None:
    for run in range(len(edges) - 1):
        part = slice(edges[run], edges[run + 1])
        _run_excursions(seconds[part], values[part], excursion[part], scale[part])


def excursions(passes: Ints, seconds: Floats, values: Floats) -> tuple[Floats, Floats]:
    """How far each sample stands out within its pass, and how far its neighbours usually do.

    Each side predicts the sample along the local median slope. The excursion is the smaller of
    the two misses, and zero if they differ in sign: so a step or a slope is no spike. NaN samples
    are passed over, and a pass of fewer than five has no excursions.
    """
    known = np.flatnonzero(np.isfinite(values))
    edges = np.concatenate([[0], np.flatnonzero(np.diff(passes[known])) + 1, [len(known)]])
    found = np.zeros((2, len(known)))
    _excursions(edges, seconds[known], values[known], found[0], found[1])
    spread = np.zeros((2, len(values)))
    spread[:, known] = found
    return spread[0], spread[1]
