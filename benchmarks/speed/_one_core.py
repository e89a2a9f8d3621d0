"""Races by CPU time, so that a peer without threads is not beaten by the count of cores."""

import os
import time
from collections.abc import Callable
from unittest import mock

from threadpoolctl import threadpool_limits


def on_one_core(*runners: Callable[[], object], rounds: int = 3) -> list[float]:
    """As `timing.side_by_side`. Threads that a library starts regardless are charged too."""
    seconds = [[] for _ in runners]
    with mock.patch.dict(os.environ, MAGTOOLS_THREADS="1"), threadpool_limits(1):
        for _ in range(rounds):
            for runner, own in zip(runners, seconds, strict=True):
                start = time.process_time()
                runner()
                own.append(time.process_time() - start)
    return [min(own) for own in seconds]
