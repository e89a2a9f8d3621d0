"""The one way in for input files: decompression, text encodings and line endings."""

import codecs
import gzip
import lzma
import os
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path

from magtools.errors import InputError

MAX_DECOMPRESSED_BYTES = 4 << 30
MAX_LINE_BYTES = 16 << 20

_GZIP, _XZ = b"\x1f\x8b", b"\xfd7zXZ\x00"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _magic(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(6)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", path) from error


def is_compressed(path: Path) -> bool:
    return _magic(path).startswith((_GZIP, _XZ))


def plain_name(path: Path) -> str:
    """The file's name without `.gz` or `.xz`."""
    return path.stem if path.suffix.lower() in {".gz", ".xz"} else path.name


def read_in_pieces(path: Path, size: int, encoding: str | None = None) -> Iterator[bytes]:
    """The content, about `size` bytes at a time; turned into UTF-8 if `encoding` is given.

    Compression is known by content, not by name.
    """
    magic = _magic(path)
    opener = gzip.open if magic.startswith(_GZIP) else lzma.open if magic == _XZ else open
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    line = 1
    try:
        with opener(path, "rb") as file:
            while piece := file.read(size):
                if decoder:
                    piece = decoder.decode(piece).encode()
                    line += piece.count(b"\n")
                yield piece
            if decoder:
                decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        raise _not_text(error, encoding or "", path, line) from error
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"is damaged or cut short: {error}.", path) from error


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """The content, or its first `limit` bytes."""
    if limit is not None:
        return next(read_in_pieces(path, limit), b"")
    pieces: list[bytes] = []
    size, most = 0, MAX_DECOMPRESSED_BYTES if is_compressed(path) else float("inf")
    for piece in read_in_pieces(path, 1 << 24):
        pieces.append(piece)
        if (size := size + len(piece)) > most:
            raise InputError(
                f"unpacks to more than {MAX_DECOMPRESSED_BYTES >> 30} GiB. Split it.", path
            )
    return b"".join(pieces)


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text, with `\\n` line endings.

    Without a byte-order mark or `encoding`, what is not UTF-8 is read as Windows-1252. Numbers
    are the same in every code page, so only names and comments can come out garbled.
    """
    raw = read_bytes(path)
    text = decode(raw, known_encoding(raw, encoding), path)
    if not text or text.isspace():
        raise InputError("is empty.", path, 1)
    return text


def known_encoding(start: bytes, given: str | None) -> str | None:
    """From a file's first bytes. A byte-order mark outranks the option."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
    return marked or given or _unmarked_utf16(start)


def decode(raw: bytes, encoding: str | None, path: Path, first_line: int = 1) -> str:
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise _not_text(error, encoding, path, first_line) from error
        text = raw.decode("cp1252", "replace")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a\x00")
    if "\x00" in text:
        line = first_line + text.count("\n", 0, text.index("\x00"))
        raise InputError("holds binary data where text is expected.", path, line)
    return text


def require_short(length: int, path: Path, line: int) -> None:
    if length > MAX_LINE_BYTES:
        cause = f"has a line of more than {MAX_LINE_BYTES >> 20} MiB, so it is not a text table."
        raise InputError(cause, path, line)


def _not_text(error: UnicodeDecodeError, encoding: str, path: Path, first_line: int) -> InputError:
    before = error.object[: error.start].decode(encoding, "replace")
    return InputError(f"is not {encoding} text.", path, first_line + before.count("\n"))


def link_or_copy(path: Path, target: Path) -> None:
    """A hard link costs nothing, but some file systems have none. A symbolic link stays one."""
    try:
        os.link(path, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(path, target, follow_symlinks=False)


def content_lines(text: str, comment: str | tuple[str, ...] = "#") -> list[tuple[int, str]]:
    """The lines that are neither blank nor comments, each with its number."""
    return [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip() and not line.lstrip().startswith(comment)
    ]


def _unmarked_utf16(raw: bytes) -> str | None:
    head = raw[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if len(raw) % 2 or max(even, odd) < 0.4 * len(head) or min(even, odd) > 0.01 * len(head):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
