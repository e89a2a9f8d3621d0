"""Refuse work that is too large at once, with its size and what to change. See docs/limits.md."""

import os
from contextlib import suppress
from pathlib import Path

from magtools.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_within(
    what: str,
    count: float,
    limit: float,
    advice: str,
    *,
    memory_bytes: float = 0,
    option: str | None = None,
    file: Path | None = None,
) -> None:
    """`what` has {} for the count, as in "the map would have {} nodes", and `advice` is a sentence
    that names the option to change. `memory_bytes` is the estimate for the whole job."""
    size = what.replace("{}", _rounded(count))
    needs = f", and need about {_gb(memory_bytes)}" if memory_bytes else ""
    if not count <= limit:
        cause = f"{size}{needs}; the limit is {_rounded(limit)}. {advice}"
    elif memory_bytes > (allowed := allowed_bytes()):
        cause = f"{size}{needs}; this process may use {_gb(allowed)}. {advice}"
    else:
        return
    raise InputError(cause, file, option=option)


def allowed_bytes() -> float:
    """The machine's memory, or less under `ulimit` or in a container."""
    caps = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        caps.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        caps += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            caps.append(int(Path(path).read_text()))
    return min(cap for cap in caps if cap > 0)


def _rounded(count: float) -> str:
    return f"{count:,.0f}" if count < 1e15 else f"{count:.2g}"


def _gb(size_bytes: float) -> str:
    gb = size_bytes / 1e9
    return f"{gb:.2g} GB" if gb < 10 else f"{_rounded(gb)} GB"
