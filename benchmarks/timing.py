"""Clocks and gauges for the benchmarks, and the rows that they report."""

import multiprocessing
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import psutil
from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Row:
    """One line of the report."""

    work: str
    figure: str
    target: str = ""
    met: bool | None = None
    detail: str = ""
    """The raw times, and how the results compare."""


def race(work: str, peer: str, own_s: float, peer_s: float, target: float, check: str) -> Row:
    ratio = peer_s / own_s
    detail = f"{own_s:.3g} s against {peer_s:.3g} s; {check}"
    return Row(f"{work}, beside {peer}", f"{ratio:.1f}x", f"{target:g}x", ratio >= target, detail)


def require(holds: bool, what: str) -> None:
    """A speed counts only if the answer is right."""
    if not holds:
        sys.exit(f"Wrong result: {what}")


def side_by_side(
    *runners: Callable[[], object], rounds: int = 3, clock=time.perf_counter
) -> list[float]:
    """Each runner's least wall time. They take turns, so that a busy moment hits all alike.

    Call each once beforehand, to compile it and to check its answer.
    """
    seconds = [[] for _ in runners]
    for _ in range(rounds):
        for runner, own in zip(runners, seconds, strict=True):
            start = clock()
            runner()
            own.append(clock() - start)
    return [min(own) for own in seconds]


def on_one_core(*runners: Callable[[], object], rounds: int = 3) -> list[float]:
    """By CPU time, so that a peer without threads is not beaten by the count of cores."""
    with mock.patch.dict(os.environ, MAGTOOLS_THREADS="1"), threadpool_limits(1):
        return side_by_side(*runners, rounds=rounds, clock=time.process_time)


def added_mb(prepare: Callable[..., Callable[[], object]], *arguments: object) -> float:
    """How far the job that `prepare(*arguments)` returns raises a fresh process's memory.

    `prepare` is a module-level function, and does the imports and the compiling.
    """
    return apart(_added_mb, prepare, arguments)


def apart(function: Callable[..., object], *arguments: object) -> object:
    """In a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _added_mb(prepare, arguments) -> float:
    job, process, done = prepare(*arguments), psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch():
        while not done.wait(0.002):
            samples.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        job()
    finally:
        done.set()
        watcher.join()
    return (max(samples) - samples[0]) / 1e6


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    peak_gb: float


def command(*words: object) -> Usage:
    """Run a program to its end. It must succeed."""
    start = time.perf_counter()
    process = subprocess.Popen([str(word) for word in words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"Failed: {' '.join(map(str, words))}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Usage(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_bytes / 1e9)


def magtools(*words: object) -> Usage:
    """Started by a small process: on Linux, a command's peak memory begins at its parent's."""
    return apart(command, sys.executable, "-m", "magtools", *words)


class Unavailable(Exception):
    """A benchmark lacks its data, and is skipped."""


def shared(path: str) -> Path:
    if "MAGTOOLS_SHARED" not in os.environ:
        raise Unavailable(f"it needs $MAGTOOLS_SHARED/{path}")
    return Path(os.environ["MAGTOOLS_SHARED"]) / path
