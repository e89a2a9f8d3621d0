"""Two maps of one anomaly, on the first's nodes."""

import numpy as np

from magtools.data import Grid
from magtools.data.tracks import ANOMALIES
from magtools.errors import InputError
from magtools.method import Context
from magtools.physics.arrays import Floats


def paired(first: Grid, second: Grid, context: Context) -> tuple[str, Floats]:
    """The component that both show, and the second's values on the first's nodes."""
    names = {grid.attrs["component"] for grid in (first, second) if "component" in grid.attrs}
    if len(names) > 1:
        raise InputError(
            f"the maps show different things: {' and '.join(sorted(names))}.", option="input"
        )
    heights_km = [grid.attrs.get("altitude_km", np.nan) for grid in (first, second)]
    if np.ptp(heights_km) > 10:
        context.warn("the maps are at different altitudes: {:g} and {:g} km.".format(*heights_km))
    other = second.sample(*first.nodes(), first.crs)
    if np.isnan(first.values + other).all():
        raise InputError("the maps have no node in common.", option="input")
    return names.pop() if names else ANOMALIES[-1], other
