"""What steps hand on, how it is stored, and the file formats that several verbs read."""

from magtools.data.echoes import Echoes, Heights
from magtools.data.figure import Figure
from magtools.data.grid import Grid
from magtools.data.harmonics import Harmonics
from magtools.data.kind import KINDS, Data
from magtools.data.lines import Lines, Stations
from magtools.data.table import Table
from magtools.data.tracks import Partition, SatelliteTracks, Tracks

__all__ = [
    "KINDS",
    "Data",
    "Echoes",
    "Figure",
    "Grid",
    "Harmonics",
    "Heights",
    "Lines",
    "Partition",
    "SatelliteTracks",
    "Stations",
    "Table",
    "Tracks",
]
