"""Tracks of lines."""

from magtools.data.tracks import Tracks


class Lines(Tracks):
    kind = "flight lines"


class Stations(Tracks):
    kind = "stations"
