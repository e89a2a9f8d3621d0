"""Whole commands: help, the joint inversion of the shared Magsat case, and its rerun."""

import sys
import time
from functools import partial

import magtools
from benchmarks import timing


def measure(scratch):
    runners = (
        partial(timing.command, sys.executable, "-m", "magtools", "--help"),
        partial(timing.command, sys.executable, "-c", "import numpy"),
    )
    help_s, numpy_s = timing.side_by_side(*runners, rounds=10)
    ratio = help_s / numpy_s
    detail = f"{help_s:.2f} s against {numpy_s:.2f} s"
    yield timing.Row(
        "`--help`, beside `import numpy`", f"{ratio:.1f}x as long", "at most 4x", ratio <= 4, detail
    )

    recipe = timing.shared("cases/southern-africa/joint.toml")
    run = partial(timing.magtools, "run", recipe, "--out", scratch, "--quiet")
    # The first may have to compile.
    best = min((run("--force") for _ in range(3)), key=lambda usage: usage.seconds)
    check = magtools.open_step(scratch / "check").metrics
    timing.require(check["correlation"] > 0.99, f"a correlation of {check['correlation']}")
    yield timing.Row(
        "southern-africa/joint.toml",
        f"{best.seconds:.1f} s, {best.peak_gb:.2f} GB",
        "about 20 s, under 1.5 GB",
        best.seconds < 22 and best.peak_gb < 1.5,
        f"{best.cpu_seconds:.0f} CPU s; {check['rms_difference']:.2f} nT rms from the truth",
    )
    time.sleep(2)  # the hash of a file just written is not remembered
    cached_s = min(run().seconds for _ in range(5))
    yield timing.Row("The same, cached", f"{cached_s:.2f} s", "about 1 s", cached_s < 1.2)
