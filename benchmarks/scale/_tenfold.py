"""A chain of commands on inputs of the usual size, and of ten times that."""

from collections.abc import Iterator

from benchmarks.timing import Row, Usage

MAX_GB = 3.0
# What passes for linear and for flat, given the noise of a single run.
MAX_TIME_RATIO, MAX_MEMORY_RATIO = 11.0, 1.5


def rows(sizes: str, usual: dict[str, Usage], tenfold: dict[str, Usage]) -> Iterator[Row]:
    for step, large in tenfold.items():
        small = usual[step]
        time_ratio, memory_ratio = large.seconds / small.seconds, large.peak_gb / small.peak_gb
        yield Row(
            f"`{step}`, {sizes}",
            f"{time_ratio:.1f}x the time, {memory_ratio:.1f}x the memory",
            f"linear, flat, under {MAX_GB:g} GB",
            time_ratio <= MAX_TIME_RATIO
            and memory_ratio <= MAX_MEMORY_RATIO
            and large.peak_gb < MAX_GB,
            f"{small.seconds:.1f} and {large.seconds:.1f} s; "
            f"{small.cpu_seconds:.1f} and {large.cpu_seconds:.1f} CPU s; "
            f"{small.peak_gb:.2f} and {large.peak_gb:.2f} GB",
        )
