"""The figures of docs/performance.md.

python -m benchmarks                  # every race against a peer
python -m benchmarks scale            # every run at one and ten times the usual size
python -m benchmarks speed.dipoles    # one of them

Each module of `speed` and `scale` has `measure(scratch)`, which yields the rows of the report.
"""

import importlib
import pkgutil
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import Unavailable
from magtools import parallel


def available() -> list[str]:
    return [
        f"{group}.{module.name}"
        for group in ("speed", "scale")
        for module in pkgutil.iter_modules([str(Path(__file__).parent / group)])
        if not module.name.startswith("_")
    ]


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main(wanted: list[str]) -> None:
    names = available()
    if unknown := [one for one in wanted if one not in (*names, "speed", "scale")]:
        sys.exit(f"No benchmark {unknown[0]}. There are: speed, scale, {', '.join(names)}.")
    print(f"{processor()}, {parallel.thread_count()} threads, Python {platform.python_version()}\n")
    print("| Benchmark | Work | Figure | Target | Detail |\n|---|---|---|---|---|")
    for name in names:
        if not {name, name.partition(".")[0]} & set(wanted):
            continue
        try:
            with tempfile.TemporaryDirectory() as scratch:
                for row in importlib.import_module(f"benchmarks.{name}").measure(Path(scratch)):
                    target = row.target + (" MISSED" if row.met is False else "")
                    cells = (name, row.work, row.figure, target, row.detail)
                    print(f"| {' | '.join(cells)} |", flush=True)
        except Unavailable as reason:
            print(f"| {name} | Skipped: {reason} | | | |")
        except ModuleNotFoundError as error:
            print(f"| {name} | Skipped: no {error.name}; pip install '.[benchmarks]' | | | |")


if __name__ == "__main__":
    main(sys.argv[1:] or ["speed"])
