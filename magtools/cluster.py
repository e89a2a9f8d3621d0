"""Run a step's maps on Dask workers, in place of local threads.

Workers read and write the same folders as the command does, so only functions, paths and small
results travel. Every task can be run again: it returns what it finds, and a file that it writes
has a fresh name. That is why a lost worker costs time and changes nothing.
"""

import logging
import os
import pickle
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from magtools import parallel
from magtools.errors import InputError, MagtoolsError
from magtools.parallel import Item, Out, Workers
from magtools.version import source_hash

# Enough to hide the scheduler's delay, and few enough that waiting results take little memory.
_TASKS_PER_THREAD = 3
_LOOK_AGAIN_S = 2.0


@contextmanager
def open_workers(scheduler: str | None, count: int | None) -> Iterator[Workers]:
    """Those of a running scheduler, or `count` new processes, or else this process's threads."""
    if scheduler is None and count is None:
        yield Workers()
        return
    if scheduler is not None and count is not None:
        raise InputError("give --scheduler or --workers, not both.")
    if count is not None and count < 1:
        raise InputError("--workers should be 1 or more.")
    try:
        import dask
        import distributed
    except ImportError as error:
        raise InputError(
            "--scheduler and --workers need Dask. Install magtools with its extra, as in "
            "pip install '.[dask]'."
        ) from error

    with ExitStack() as stack:
        # A function carries its grid or its model, once for each map.
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})
        )
        address = scheduler
        if count is not None:
            address = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=count,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    security=True,  # or other users of this machine could run code as us
                    dashboard_address=None,
                    memory_limit=None,
                    local_directory=stack.enter_context(tempfile.TemporaryDirectory()),
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            client = stack.enter_context(distributed.Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from error
        patience = dask.config.get("distributed.comm.timeouts.connect")
        yield DaskWorkers(client, dask.utils.parse_timedelta(patience))


class _Parcel:
    """A value that Dask carries unopened. It would search lists and strings for its own keys, and
    rebuild arrays on its buffers, unaligned or read-only, which compiled code refuses."""

    def __init__(self, packed: bytes) -> None:
        self.packed = packed

    @classmethod
    def of(cls, value: object) -> "_Parcel":
        import cloudpickle

        return cls(cloudpickle.dumps(value))

    @cached_property
    def content(self) -> Any:
        return pickle.loads(self.packed)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self.packed,)


class DaskWorkers(Workers):
    def __init__(self, client: Any, patience_s: float) -> None:
        self.client, self.patience_s = client, patience_s

    def require_access(self, paths: Sequence[Path]) -> None:
        one_per_folder = list({path.parent: path for path in paths}.values())
        with self._failing_clearly():
            self._threads()
            answers = self.client.run(_fault, source_hash(), one_per_folder, on_error="return")
        for worker, fault in answers.items():
            if isinstance(fault, ImportError):
                fault = "lacks magtools. Install the same release on every machine."
            if isinstance(fault, str):  # any other error is that of a worker just lost
                raise MagtoolsError(f"the Dask worker {worker} {fault}")

    def imap(self, function: Callable[[Item], Out], items: Iterable[Item]) -> Iterator[Out]:
        pending: deque[Any] = deque()
        with self._failing_clearly():
            # As a task, not scattered: the scheduler can then remake it when its holder dies.
            shared = self.client.submit(_keep, _Parcel.of(function), pure=False)
            threads, counted = self._threads(), time.monotonic()
            for item in items:
                task = (_call, shared, _Parcel.of(item), source_hash())
                pending.append(self.client.submit(*task, pure=False))
                if time.monotonic() - counted > _LOOK_AGAIN_S:  # workers come and go
                    threads, counted = self._threads(), time.monotonic()
                while len(pending) > _TASKS_PER_THREAD * threads:
                    yield self._result(pending.popleft())
            while pending:
                yield self._result(pending.popleft())

    def _result(self, future: Any) -> Any:
        while not future.done():
            with suppress(TimeoutError):
                future.exception(timeout=_LOOK_AGAIN_S)
            if not future.done():
                self._threads()
        return future.result().content

    def _threads(self) -> int:
        """Of all workers. If there is none, waits a while for one."""
        deadline = time.monotonic() + self.patience_s
        while not (threads := sum(self.client.nthreads().values())):
            if time.monotonic() > deadline:
                raise MagtoolsError(
                    f"the Dask scheduler has had no worker for {self.patience_s:g} s. Start one, "
                    "or wait longer with DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT=1h."
                )
            time.sleep(0.2)
        return threads

    @contextmanager
    def _failing_clearly(self) -> Iterator[None]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            yield
        except KilledWorker as error:
            raise MagtoolsError(
                "every Dask worker that tried one of its tasks died, most likely for lack of "
                "memory. Allow 2 GB for each worker thread."
            ) from error
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise MagtoolsError("the Dask scheduler was lost. Finished steps are kept.") from error


def _fault(version: str, paths: Sequence[Path]) -> str | None:
    """Why this worker cannot take part, if it cannot."""
    if version != source_hash():
        return "runs other magtools code than this command. Install the same release on both."
    for path in paths:
        if not os.access(path, os.R_OK | (os.W_OK if path.is_dir() else 0)):
            return f"cannot use {path}. Workers need the inputs and --out, at the same paths."
    return None


def _keep(function: _Parcel) -> _Parcel:
    return function


def _call(function: _Parcel, item: _Parcel, version: str) -> _Parcel:
    if fault := _fault(version, []):  # it may have joined since the step began
        raise MagtoolsError(f"a Dask worker {fault}")
    parallel.become_worker()
    return _Parcel.of(function.content(item.content))
