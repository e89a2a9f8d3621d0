"""The time of each row of a table, from whichever columns say it."""

from collections.abc import Collection, Mapping
from datetime import datetime

import numpy as np

from magtools.data.text_table import TextTable
from magtools.data.text_times import Times, after, from_calendar, is_clock, read_clock_s, read_times
from magtools.physics.arrays import Floats
from magtools.physics.time import DAY_S, from_decimal_year

TIME_SPELLINGS = {
    "time": ("timestamp", "datetime", "date_time", "utc", "ut"),
    "date": (),
    "mjd2000": ("md2000", "t_md2000", "t_mjd2000"),
    "mjd": (),
    "unix_s": ("unix", "unix_time"),
    "decimal_year": ("dec_year", "decyear"),
    "year": ("yyyy",),
    "month": (),
    "day": (),
    "day_of_year": ("doy",),
    "hour": (),
    "minute": (),
    "second": ("seconds", "sec"),
}
# The start of each count, and its unit in seconds.
_COUNTS = {
    "mjd2000": ("2000-01-01", DAY_S),
    "mjd": ("1858-11-17", DAY_S),
    "unix_s": ("1970-01-01", 1),
}
_WHOLE = (*_COUNTS, "decimal_year")


def table_times(
    table: TextTable,
    found: Mapping[str, int],
    mapped: Collection[str],
    date: datetime | None,
    day_first: bool | None,
) -> tuple[Times, bool]:
    """The times, and whether they are real, rather than `date` on every row.

    `found` has every recognised column; those that the user `mapped` come first.
    """
    named = [name for name in TIME_SPELLINGS if name in mapped]
    has_stamp = "time" in found and not table.is_numeric(found["time"])
    has_clock = has_stamp and is_clock(table, found["time"])
    whole = next((name for name in named if name in _WHOLE), None)
    if whole is None and has_stamp and not has_clock and (not named or "time" in named):
        return read_times(table, found["time"], day_first), True
    if whole is None and not named:
        whole = next((name for name in _WHOLE if name in found), None)
    if whole:
        return _from_count(whole, table.numbers(found[whole], dummies=False)), True

    if has_clock:
        seconds = read_clock_s(table, found["time"])
    else:
        parts = (("hour", 3600), ("minute", 60), ("second", 1))
        counted = [unit_s * _part(table, found, name) for name, unit_s in parts if name in found]
        if not counted and "time" in found:
            raise table.header_error(
                f"{table.label(found['time'])} holds plain numbers. Say what they count, by "
                "mapping mjd2000, mjd, unix_s, decimal_year or second to it in 'columns'."
            )
        seconds = np.sum([np.zeros(len(table)), *counted], axis=0)
    times = after(_days(table, found, date, day_first), seconds)
    return times, bool((times != times.astype("datetime64[D]")).any() and (times != times[0]).any())


def _from_count(name: str, values: Floats) -> Times:
    if name == "decimal_year":
        sane = np.abs(values) < 3000
        name, values = (
            "mjd2000",
            np.where(sane, from_decimal_year(np.where(sane, values, 0)), np.nan),
        )
    start, unit_s = _COUNTS[name]
    return after(start, values * unit_s)


def _part(table: TextTable, found: Mapping[str, int], name: str) -> Floats:
    """The largest unit given may run on, as seconds of the day do."""
    values = table.numbers(found[name], dummies=False)
    larger = {"hour": (), "minute": ("hour",), "second": ("hour", "minute")}[name]
    limit = 61 if any(unit in found for unit in larger) else 25 if name == "hour" else np.inf
    table.bad.add(
        (values < 0) | (values >= limit), lambda row: f"there is no {name} {values[row]:g}"
    )
    return values


def _days(
    table: TextTable, found: Mapping[str, int], date: datetime | None, day_first: bool | None
) -> Times:
    if "date" in found:
        return read_times(table, found["date"], day_first)
    ones = np.ones(len(table))
    if {"year", "month", "day"} <= found.keys():
        year, month, day = (table.numbers(found[name]) for name in ("year", "month", "day"))
        days = from_calendar(year, month, day)
        table.bad.add(
            np.isnat(days) & np.isfinite(year + month + day),
            lambda row: f"there is no date {year[row]:g}-{month[row]:g}-{day[row]:g}",
        )
        return days
    if {"year", "day_of_year"} <= found.keys():
        new_year = from_calendar(table.numbers(found["year"]), ones, ones)
        return after(new_year, (table.numbers(found["day_of_year"]) - 1) * DAY_S)
    if date is None:
        raise table.header_error(
            "has no column for the date. Map one in 'columns', or give the option 'date'."
        )
    return after(date, 0 * ones)
