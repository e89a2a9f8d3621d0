"""Runs that are killed, interrupted, out of disk or in each other's way."""

import errno
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import pytest

from support import SAMPLES

pytestmark = pytest.mark.slow

RECIPE = """
version = 1

[steps.tracks]
ingest = "magsat"
files = "80_01_01.dat"

[steps.residual]
reduce = "main-field"
date = 2000-01-01

[steps.crust]
simulate = "self-similar"
width_km = 40
"""
OLD = ("--set", "steps.residual.max_degree=5", "--set", "steps.crust.seed=1")
_CHANGES = {"os.rename", "os.mkdir", "os.link", "os.remove", "os.rmdir"}
_listeners = []


def _hear(event, arguments):
    writes = event == "open" and isinstance(arguments[2], int) and arguments[2] & os.O_WRONLY
    if _listeners and (writes or event in _CHANGES):
        listener = _listeners.pop()  # it must not hear itself
        try:
            listener()
        finally:
            _listeners.append(listener)


sys.addaudithook(_hear)  # for good: a hook cannot be removed


@contextmanager
def before_each_change_on_disk(listener):
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.clear()


def contents(step):
    files = (path for path in step.rglob("*") if path.is_file() and path.name != "summary.json")
    return {path.relative_to(step): path.read_bytes() for path in files}


class Study:
    """A folder of old products and a user's note, which a changed recipe is about to replace."""

    def __init__(self, shell):
        self.shell, self.out = shell, shell.folder / "out"
        shutil.copy(SAMPLES / "magsat_80_01_01.dat", shell.folder / "80_01_01.dat")
        shell.write("study.toml", RECIPE)
        shell.steps("run", "study.toml", *OLD)
        shell.write("out/residual/notes/mine.txt", "the only copy")
        self.start = shutil.copytree(self.out, shell.folder / "start")
        self.old = self.steps(self.out)
        shell.steps("run", "study.toml")
        self.new = self.steps(self.out)
        assert self.new["residual"][Path("notes/mine.txt")] == b"the only copy"
        assert self.old["residual"] != self.new["residual"]
        self.reset()

    def reset(self):
        shutil.rmtree(self.out)
        shutil.copytree(self.start, self.out)

    def steps(self, out):
        return {step.name: contents(step) for step in out.glob("[!.]*")}

    def assert_whole_then_rerun(self, out):
        for name, found in self.steps(out).items():
            assert found in (self.old[name], self.new[name])
            assert json.loads((out / name / "summary.json").read_text())["products"]
        result = self.shell("run", "study.toml", "--out", out)
        assert result.exit_code == 0, result.stderr
        assert self.steps(out) == self.new
        assert not list((out / ".magtools").glob("*/*"))

    def start_process(self, *flags, **settings):
        command = [sys.executable, "-m", "magtools", "run", "study.toml", "--out", "out", *flags]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, **pipes, **settings)


@pytest.fixture
def study(shell, monkeypatch):
    monkeypatch.setenv("MAGTOOLS_THREADS", "1")
    return Study(shell)


def test_every_state_that_a_kill_could_leave_is_whole_and_reruns(study):
    states = []

    def keep_a_copy():
        states.append(shutil.copytree(study.out, study.shell.folder / f"state-{len(states)}"))

    with before_each_change_on_disk(keep_a_copy):
        study.shell.steps("run", "study.toml")

    assert any(not (state / "residual").exists() for state in states)  # caught in mid-swap
    for state in states:
        study.assert_whole_then_rerun(state)


@pytest.mark.parametrize("is_disk", [False, True], ids=["ctrl-c", "full disk"])
def test_a_failure_at_any_change_on_disk_is_reported_and_loses_nothing(study, is_disk):
    statuses = []
    for moment in count():
        changes = count()

        def fail(moment=moment, changes=changes):
            now = next(changes)
            if is_disk and now >= moment:
                raise OSError(errno.ENOSPC, "No space left on device")
            if now == moment:
                raise KeyboardInterrupt

        study.reset()
        with before_each_change_on_disk(fail):
            result = study.shell("run", "study.toml", "--out", "out")
        if next(changes) <= moment:
            break
        statuses.append(result.exit_code)
        if result.exit_code:
            assert ("No space left" if is_disk else "interrupted") in result.stderr
            assert "unexpected" not in result.stderr
        study.assert_whole_then_rerun(study.out)
    assert statuses.count(1 if is_disk else 130) > 20


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_real_signal_in_the_middle_of_a_step(study, sent, status):
    process = study.start_process(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    while not list(study.out.glob(".magtools/work/*/")):
        assert process.poll() is None
        time.sleep(0.002)
    process.send_signal(sent)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == status
    study.assert_whole_then_rerun(study.out)


def test_a_write_that_the_system_cuts_short_is_a_clear_failure(study):
    """Polars and GDAL write without Python. A limit on file size stops them as a full disk does."""
    limit = (20_000, 20_000)
    process = study.start_process(
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    )
    message = process.communicate()[1]
    assert process.returncode == 1
    assert "step 'residual' failed: " in message
    assert "too large" in message
    study.assert_whole_then_rerun(study.out)


def test_two_runs_into_one_folder_take_turns(study):
    from magtools.recipe.store import Store

    with Store.locked(study.out, lambda: None):
        both = [study.start_process("--force", "--json"), study.start_process("--force", *OLD)]
        assert all("another run is writing" in process.stderr.readline() for process in both)
        assert study.steps(study.out) == study.old
    assert [process.communicate() and process.returncode for process in both] == [0, 0]
    assert study.steps(study.out) in (study.old, study.new)
    study.assert_whole_then_rerun(study.out)
