"""What every reader of altimeter echoes shares. A reader only turns a file into `EchoRecords`."""

from magtools.ingest.altimeter.assemble import AltimeterOptions, AltimeterResult, assemble
from magtools.ingest.altimeter.records import EchoRecords

__all__ = ["AltimeterOptions", "AltimeterResult", "EchoRecords", "assemble"]
