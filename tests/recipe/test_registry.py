"""Plugins, found through real package metadata by a fresh interpreter."""

import json
import os
import subprocess
import sys

PLUGIN = '''
import polars as pl

from magtools.data import Table
from magtools.method import Context, Options, Result


class CountOptions(Options):
    up_to: int = 3
    """The last number."""


class Counted(Result):
    numbers: Table
    total: int


def count(options: CountOptions, context: Context) -> Counted:
    """Count."""
    frame = pl.DataFrame({"n": range(1, options.up_to + 1)})
    return Counted(numbers=Table(frame), total=frame["n"].sum())


def untyped(options, context):
    pass
'''


def test_a_plugin_gets_flags_and_listing_and_a_broken_one_harms_nothing(shell):
    shell.write("site/counting.py", PLUGIN)
    shell.write("site/counting-1.0.dist-info/METADATA", "Name: counting\nVersion: 1.0\n")
    shell.write(
        "site/counting-1.0.dist-info/entry_points.txt",
        """
        [magtools.simulate]
        count = counting:count
        untyped = counting:untyped
        model = counting:count
        """,
    )

    def magtools(*words):
        environment = {**os.environ, "PYTHONPATH": str(shell.folder / "site")}
        command = [sys.executable, "-m", "magtools", *words]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)

    steps = json.loads(magtools("simulate", "count", "--up-to", "4", "--json").stdout)["steps"]
    assert steps["count"]["metrics"] == {"total": 10}
    listing = magtools("plugins", "--json")
    packages = {row["method"]: row["package"] for row in json.loads(listing.stdout)["methods"]}
    assert packages["count"] == "counting 1.0"
    assert packages["model"].startswith("magtools")
    assert "'untyped' cannot be loaded: its parameter 'options'" in listing.stderr
