"""Numbers that stand for "missing" in files that do not declare them."""

import numpy as np

from magtools.physics.arrays import Bools, Floats

HUGE = 1e29
"""Every binary format's own dummy is beyond this."""

_NINES = [sign * (10.0**digits - 10.0**-places) for digits in range(3, 9) for places in range(4)
          for sign in (1, -1) if sign < 0 or digits > 4]  # fmt: skip
_USUAL = np.round([*_NINES, -999.25], 3)
_NEAR = 50.0
_LONGEST_REAL_RUN = 3


def looks_like_dummy(values: Floats) -> Bools:
    """-999, -9999.9, 99999 and their like."""
    return np.isin(values, _USUAL)


def are_dummies(values: Floats) -> Bools:
    """Those that look like one, unless the readings on both sides lead through them.

    A strong anomaly passes through -999 nT, and an easting through 99999 m.
    """
    found = looks_like_dummy(values)
    if not found.any():
        return found
    suspects, others = np.flatnonzero(found), np.flatnonzero(~found & np.isfinite(values))
    if not others.size:
        return found
    at = np.searchsorted(others, suspects)
    before, after = others[np.maximum(at - 1, 0)], others[np.minimum(at, len(others) - 1)]
    span = np.maximum(after, suspects) - np.minimum(before, suspects)
    suspect = values[suspects]
    rise, fall = suspect - values[before], suspect - values[after]
    reach = np.where(rise * fall < 0, 0.1 * np.abs(suspect), _NEAR)
    is_real = (np.maximum(np.abs(rise), np.abs(fall)) <= reach) & (span <= _LONGEST_REAL_RUN + 1)
    found[suspects[is_real]] = False
    return found
