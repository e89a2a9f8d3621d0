"""One file's echoes under our column names, and the checks that every source gets."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from magtools.data.bad_rows import BadRows
from magtools.data.echoes import SURFACES, gate_columns
from magtools.data.text_times import Times
from magtools.errors import InputError
from magtools.physics.arrays import Bools, Floats
from magtools.physics.geodesy import wrap_lon

_ORBIT_M = (200e3, 3000e3)
_MAX_HEIGHT_M = 12e3
_MAX_CORRECTION_M = 30.0


@dataclass
class EchoRecords:
    """NaN is missing. An echo without a time or a place is dropped; any other keeps its row."""

    bad: BadRows
    time: Times | None
    lat: Floats
    lon: Floats
    altitude_m: Floats
    tracker_range_m: Floats
    correction_m: Floats
    power: Floats
    surface: Floats
    """An index into `SURFACES`."""

    label: pl.Series | None = None
    """The file's own name for each echo's pass."""

    warnings: list[str] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)

    def finish(self, max_bad_percent: float) -> pl.DataFrame:
        """The usable echoes, in the file's order."""
        self._check()
        self.warnings += self.bad.settle(max_bad_percent, "max_bad_percent")
        unplaced = np.isnan(self.lat + self.lon)
        if self.time is not None:
            unplaced |= np.isnat(self.time)
        if self.label is not None:
            unplaced |= self.label.is_null().to_numpy()
        self.dropped += Counter(
            unreadable=self.bad.count, fill=int((unplaced & ~self.bad.mask).sum())
        )
        codes = pl.Series(self.surface, nan_to_null=True).cast(pl.Int64)
        columns = {
            "label": pl.Series([""] * len(self.lat)) if self.label is None else self.label,
            "time": np.full(len(self.lat), "NaT", "M8[us]") if self.time is None else self.time,
            "lat": self.lat,
            "lon": wrap_lon(self.lon),
            "altitude_m": self.altitude_m,
            "tracker_range_m": self.tracker_range_m,
            "correction_m": self.correction_m,
            "surface": pl.Series(SURFACES).gather(codes),
        }
        columns |= zip(gate_columns(self.power.shape[1]), self.power.T.astype("f4"), strict=True)
        return pl.DataFrame(columns).filter(~unplaced & ~self.bad.mask)

    def _check(self) -> None:
        lat, lon, altitude_m = self.lat, self.lon, self.altitude_m
        self.bad.add(
            np.abs(lat) > 90,
            lambda row: f"latitude {lat[row]:g} is beyond a pole. Are lat and lon swapped?",
        )
        self.bad.add(np.abs(lon) > 360, lambda row: f"longitude {lon[row]:g} is beyond 360 degrees")
        height_m = altitude_m - self.tracker_range_m
        self.altitude_m = self._possible(
            altitude_m, (altitude_m < _ORBIT_M[0]) | (altitude_m > _ORBIT_M[1]), "an altitude"
        )
        self.tracker_range_m = self._possible(
            self.tracker_range_m,
            (np.abs(height_m) > _MAX_HEIGHT_M) & np.isfinite(self.altitude_m),
            "a tracker range",
        )
        self.correction_m = self._possible(
            self.correction_m, np.abs(self.correction_m) > _MAX_CORRECTION_M, "a correction"
        )
        if np.mean(self.power < 0) > 0.4:
            cause = "has negative power in most gates. It must be linear, not in decibels."
            raise InputError(cause, self.bad.path, int(self.bad.lines[0]))

    def _possible(self, values_m: Floats, wrong: Bools, what: str) -> Floats:
        """Impossible values become missing. If most are impossible, the unit is wrong."""
        wrong = wrong & ~self.bad.mask
        if not wrong.any():
            return values_m
        row = int(np.argmax(wrong))
        cause = f"{what} of {values_m[row]:g} m is impossible."
        place = self.bad.path, int(self.bad.lines[row])
        if 2 * wrong.sum() > np.isfinite(values_m).sum():
            raise InputError(f"{cause} Is it in metres, and the right column?", *place)
        self.warnings.append(
            f"{InputError(cause, *place)} Echoes left without one: {wrong.sum():,}."
        )
        return np.where(wrong, np.nan, values_m)
