"""Why an echo gives no height."""

from enum import IntEnum


class Flag(IntEnum):
    """The values of the column `flag`. Stored products depend on them."""

    GOOD = 0
    LAND = 1
    ICE = 2
    EMPTY = 3
    """Missing gates, or noise with no leading edge."""

    SPECULAR = 4
    """A narrow peak, as from a lead, a slick or a spike."""

    MISFIT = 5
    """Farther from any ocean echo than speckle allows."""

    OFF_WINDOW = 6
    """The leading edge is not wholly inside the usable gates."""

    NO_RANGE = 7
    """The altitude, the tracker range or a correction is missing."""

    OUTLIER = 8
    """An ocean-like echo whose shape or height disagrees with its neighbours'."""


REASONS = [flag.name.lower() for flag in Flag]
