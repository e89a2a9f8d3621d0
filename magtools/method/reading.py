"""Map a reader over files, block by block where they are large."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from magtools.data import text_blocks
from magtools.data.text_blocks import Block
from magtools.method.context import Context

Out = TypeVar("Out")
Splitter = Callable[..., list[Block]]
"""Takes a large file and `folder=`, and returns its blocks; none if it must be read whole."""


def text_splitter(encoding: str | None = None) -> Splitter:
    return partial(text_blocks.split, encoding=encoding)


def read_files(
    read: Callable[[Any], Out], paths: Sequence[Path], context: Context, split: Splitter | None
) -> Iterator[tuple[Path, Out]]:
    """Each file, or each block of one, in order: its path, and what `read` makes of it.

    `read` takes a `Path`; and with `split`, a `Block` as well.
    """
    parts: dict[Path, list[Block]] = {}
    if split and (large := [path for path in paths if text_blocks.is_large(path)]):
        each = partial(split, folder=context.scratch)
        parts = dict(zip(large, context.map(each, large, "splitting"), strict=True))
    sources: list[Path | Block] = []
    for path in paths:
        sources += parts.pop(path, []) or [path]
    for source, found in zip(sources, context.map(read, sources, "reading"), strict=True):
        block = Block.of(source)
        if block.copy:
            block.copy.unlink()
        yield block.path, found
