"""Tracks of echoes."""

from magtools.data.tracks import Tracks


class Echoes(Tracks):
    kind = "echoes"


class Heights(Tracks):
    kind = "sea-surface heights"
