"""What a running method may ask of the engine."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import polars as pl

from magtools.data import Partition, Tracks
from magtools.parallel import Workers

Item = TypeVar("Item")
Out = TypeVar("Out")
Value = TypeVar("Value")


@dataclass
class Context:
    scratch: Path
    """An empty folder beside the products, removed when the step ends."""

    on_progress: Callable[[str, int, int], None] = lambda label, done, total: None
    warnings: list[str] = field(default_factory=list)
    chosen: dict[str, Any] = field(default_factory=dict)
    workers: Workers = field(default_factory=Workers)

    def warn(self, message: str) -> None:
        """Printed, and kept in the summary."""
        if message not in self.warnings:
            self.warnings.append(message)

    def chose(self, option: str, value: Value) -> Value:
        """Record the value found for an option that the user left open, and return it."""
        self.chosen[option] = value
        return value

    def map(
        self, function: Callable[[Item], Out], items: Sequence[Item], label: str
    ) -> Iterator[Out]:
        """`function` of each item, in order, in parallel, under a progress bar.

        The function may run on another machine, and more than once: it returns what it finds,
        and does not use the context.
        """
        self.on_progress(label, 0, len(items))
        for done, result in enumerate(self.workers.imap(function, list(items)), start=1):
            self.on_progress(label, done, len(items))
            yield result

    def map_partitions(
        self,
        function: Callable[[pl.DataFrame], tuple[pl.DataFrame, Out]],
        tracks: Tracks,
        label: str,
    ) -> tuple[list[Partition], list[Out]]:
        """New partitions from old, and whatever else `function` returns for each."""
        scratch = self.scratch

        def rewrite(partition: Partition) -> tuple[Partition, Out]:
            frame, found = function(partition.read())
            return Partition.write(frame, scratch), found

        results = list(self.map(rewrite, tracks.partitions, label))
        return [partition for partition, _ in results], [found for _, found in results]
