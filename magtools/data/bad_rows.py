"""Rows of a file that cannot be used: counted, and reported with their line numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from magtools.errors import InputError, short_path
from magtools.physics.arrays import Bools, Ints

_QUOTED = 10
_LISTED = 50


@dataclass
class BadRows:
    path: Path
    lines: Ints
    """Each row's line in the file, or its record number in a binary one."""

    mask: Bools = field(init=False)
    causes: dict[int, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.mask = np.zeros(len(self.lines), dtype=bool)

    @property
    def count(self) -> int:
        return int(self.mask.sum())

    def add(self, rows: Bools, cause: Callable[[int], str]) -> None:
        """`cause` words the fault of one row; a row keeps the first fault found in it."""
        for row in np.flatnonzero(rows & ~self.mask)[:_QUOTED]:
            self.causes[int(row)] = cause(int(row))
        self.mask |= rows

    def settle(self, max_percent: float, option: str | None = None) -> list[str]:
        """Warnings about the bad rows; an error if there are too many, or no others."""
        if not self.count:
            return []
        first = min(self.causes)
        if self.count == len(self.mask) or 100 * self.count > max_percent * len(self.mask):
            cause = f"{self.causes[first]}. Bad rows: {self.count:,} of {len(self.mask):,}."
            if option and self.count < len(self.mask) / 2:
                cause += f" To skip them, raise the option '{option}'."
            raise InputError(cause, self.path, int(self.lines[first]))
        name = short_path(self.path)
        quoted = sorted(self.causes)[:_QUOTED]
        notes = [f"{name}:{self.lines[row]}: row skipped: {self.causes[row]}." for row in quoted]
        if others := np.setdiff1d(self.lines[self.mask], self.lines[quoted]).tolist():
            listed = ", ".join(map(str, others[:_LISTED])) + (", ..." if others[_LISTED:] else "")
            notes.append(f"{name}: {len(others):,} more rows skipped, on lines {listed}.")
        return notes
