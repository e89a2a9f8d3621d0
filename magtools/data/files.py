"""The one way in for input files: decompression, text encodings and line endings."""

import codecs
import gzip
import lzma
import zlib
from pathlib import Path

from magtools.errors import InputError

MAX_DECOMPRESSED_BYTES = 4 << 30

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


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """The content, or its first `limit` bytes. Compression is known by content, not by name."""
    magic = _magic(path)
    if not magic.startswith((_GZIP, _XZ)):
        with path.open("rb") as plain:
            return plain.read(limit)
    chunks: list[bytes] = []
    size = 0
    try:
        with gzip.open(path) if magic.startswith(_GZIP) else lzma.open(path) as packed:
            while (limit is None or size < limit) and (chunk := packed.read(limit or 1 << 24)):
                chunks.append(chunk)
                size += len(chunk)
                if size > MAX_DECOMPRESSED_BYTES:
                    raise InputError(
                        f"unpacks to more than {MAX_DECOMPRESSED_BYTES >> 30} GiB. Split it.", path
                    )
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"is damaged or cut short: {error}.", path) from error
    return b"".join(chunks)


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text, with `\\n` line endings.

    Without a byte-order mark or `encoding`, what is not UTF-8 is read as Windows-1252. Numbers
    are the same in every code page, so only names and comments can come out garbled.
    """
    raw = read_bytes(path)
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(raw)
    try:
        text = raw.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        if known:
            line = raw[: error.start].decode(known, "replace").count("\n") + 1
            raise InputError(f"is not {known} text.", path, line) from error
        text = raw.decode("cp1252", "replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\x00")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError("holds binary data where text is expected.", path, line)
    if not text.strip():
        raise InputError("is empty.", path, 1)
    return text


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
