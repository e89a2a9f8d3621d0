"""The one way into the netCDF library, for grids and for altimeter products."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from magtools.physics.arrays import Floats

NETCDF_ERRORS = (
    OSError,
    RuntimeError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    UserWarning,
)
"""The library has no error of its own for a damaged file."""

# The netCDF and HDF5 libraries crash if two threads enter them.
_LIBRARY = threading.Lock()


def is_netcdf(head: bytes) -> bool:
    return head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


@contextmanager
def open_netcdf(content: bytes) -> Iterator[Any]:
    """From memory, where the library notices a file cut short; from disk it would read zeros."""
    import netCDF4

    with _LIBRARY, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "WARNING: ")  # of a valid range that it cannot use
        warnings.filterwarnings("error", "invalid scale_factor")
        with netCDF4.Dataset("file", memory=content) as dataset:
            yield dataset


def as_floats(stored: Any) -> Floats:
    """With NaN for fill."""
    return np.ma.filled(np.ma.asarray(stored, dtype=np.float64), np.nan)
