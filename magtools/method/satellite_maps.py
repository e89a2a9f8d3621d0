"""Where a map made from satellite tracks lies: its options, and their defaults from the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from pydantic import Field

from magtools.data import Grid, SatelliteTracks
from magtools.data.passes import gather
from magtools.data.tracks import positions
from magtools.errors import InputError
from magtools.method.base import Options
from magtools.method.context import Context
from magtools.method.region import Region
from magtools.physics import geodesy
from magtools.physics.arrays import Floats
from magtools.physics.cap import Cap
from magtools.physics.time import iso_date


class MapOptions(Options):
    region: Region | None = None
    """The map's extent; data around it are used too. Default: the recipe's, or the data's."""

    altitude_km: float | None = Field(None, ge=0, le=2000)
    """Of the map, above the 6371.2 km sphere. Default: the data's median, to the nearest 50."""

    spacing_deg: float = Field(1.0, gt=0, le=30)
    """Between the map's nodes."""


@dataclass(frozen=True)
class MapLayout:
    region: Region
    grid: Grid
    cap: Cap
    altitude_km: float
    low_radius_km: float
    """A tenth of the data over the region lie lower; they set the detail that can be seen."""


def _overview(inputs: Sequence[SatelliteTracks]) -> tuple[Floats, Floats, Floats]:
    """Positions from all over the data, but not many."""
    every = sum(tracks.record_count for tracks in inputs) // 300_000 + 1
    parts = [
        partition.scan().select("lat", "lon", "radius_km").gather_every(every).collect()
        for tracks in inputs
        for partition in tracks.partitions
    ]
    return positions(pl.concat(parts))


def choose_region(
    inputs: Sequence[SatelliteTracks], given: Region | None, context: Context
) -> Region:
    return given or context.chose("region", Region.around(*_overview(inputs)[:2]))


def choose_layout(
    inputs: Sequence[SatelliteTracks], options: MapOptions, context: Context
) -> MapLayout:
    lat, lon, radii_km = _overview(inputs)
    region = choose_region(inputs, options.region, context)
    cap = region.cap()
    beyond_deg = cap.beyond_deg(geodesy.unit_vectors(lat, lon))
    near = beyond_deg <= max(0, np.sort(beyond_deg)[:50][-1])
    low_km, median_km = np.quantile(radii_km[near], [0.1, 0.5])
    altitude_km = options.altitude_km
    if altitude_km is None:
        typical_km = 50.0 * round((median_km - geodesy.REFERENCE_RADIUS_KM) / 50)
        altitude_km = context.chose("altitude_km", typical_km)
    return MapLayout(region, region.grid(options.spacing_deg, context), cap, altitude_km, low_km)


def records_near(
    tracks: SatelliteTracks, layout: MapLayout, names: Sequence[str], margin_deg: float
) -> pl.DataFrame:
    """The positions and named columns of the records in and around the map, in memory."""

    def near(frame: pl.DataFrame) -> pl.DataFrame:
        beyond_deg = layout.cap.beyond_deg(geodesy.unit_vectors(*positions(frame)[:2]))
        return frame.select("lat", "lon", "radius_km", *names).filter(beyond_deg <= margin_deg)

    frame = gather(tracks, near)
    if frame.is_empty():
        raise InputError("no record lies in the region.", option="region")
    return frame


def describe_layers(
    grid: Grid, layers: Mapping[str, Floats], altitude_km: float, tracks: SatelliteTracks
) -> dict[str, Grid]:
    """Anomaly maps that tell later steps their component, altitude and date."""
    if all(np.isnan(layer).all() for layer in layers.values()):
        raise InputError("no node of the map has enough records near it.", option="region")
    date = iso_date(float(np.mean(tracks.span_mjd2000)))
    attrs = {"altitude_km": altitude_km, "date": date, "latitude": "geocentric"}
    return {name: grid.like(layer, "nT", component=name, **attrs) for name, layer in layers.items()}
