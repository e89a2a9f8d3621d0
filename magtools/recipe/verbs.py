"""The verbs, and the names of the installed methods. Imports nothing heavy: `--help` uses it."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

DEFAULT_OUT = Path("magtools-out")
VERBS = {
    "ingest": "Read data files.",
    "reduce": "Correct and clean data.",
    "separate": "Split a field into its sources.",
    "invert": "Fit a field or its sources to data.",
    "spectrum": "Estimate power spectra, and depths from them.",
    "variogram": "Estimate variograms, and depths from them.",
    "retrack": "Turn altimeter echoes into heights.",
    "report": "Compare and draw results, and write report.html.",
    "simulate": "Compute forward models and simulated data.",
}


@cache
def installed(verb: str) -> dict[str, EntryPoint]:
    """A verb's methods by name, from the entry-point group `magtools.VERB`, not yet imported."""
    # A plugin cannot change what an existing recipe means: built-in names come last, and win.
    points = sorted(entry_points(group=f"magtools.{verb}"), key=lambda p: (p.name, is_built_in(p)))
    return {point.name: point for point in points}


def is_built_in(point: EntryPoint) -> bool:
    return point.module.startswith("magtools.")
