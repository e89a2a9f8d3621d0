"""The published chains and the joint fit, ranked on the same tracks.

    python benchmarks/chains.py [CHAIN...]

The tracks are the Magsat mission in $MAGTOOLS_SHARED/cases/southern-africa, simulated by other
code than ours. They also cross the magnetic equator, at about 10 degrees north.
"""

import os
import sys
import tempfile
from pathlib import Path

from magtools.recipe.check import check_recipe
from magtools.recipe.load import load_recipe
from magtools.recipe.run import run_recipe

RECIPES = Path(__file__).parent.parent / "recipes"
CHAINS = {"antoine": "antoine", "hinze": "hinze", "ravat": "ravat", "tasc": "tasc"}
CHAINS["joint"] = "southern-africa"
REGIONS = {"southern Africa": "0/50/-50/0", "across the magnetic equator": "0/50/-15/35"}


def on_shared_tracks(chain, region, shared):
    """The chain's recipe with only `tracks`, `region` and the truth replaced."""
    source = load_recipe(RECIPES / f"{CHAINS[chain]}.toml", [f"region={region}"])
    steps = source.tables["steps"]
    steps["tracks"] = {
        "ingest": "magsat",
        "files": f"{shared}/cases/southern-africa/tracks/*.dat.gz",
        "indices": [f"{shared}/data/indices/{name}" for name in ("ngdc_kpap_*", "Dst_all.wdc")],
    }
    del steps["check"]
    model = {"model": f"{shared}/data/models/LCS-1.shc", "min_degree": 16, "max_degree": 100}
    steps["truth"] = {"simulate": "model", "date": "1980-01-01", **model}
    steps["check"] = {"report": "compare", "input": ["truth.df_nt", "map.df_nt"]}
    return check_recipe(source)


if __name__ == "__main__":
    shared = Path(os.environ["MAGTOOLS_SHARED"]).resolve()
    print("| Chain | Region | r | rms, nT | Nodes | Seconds |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as temporary:
        for chain in sys.argv[1:] or CHAINS:
            for number, (name, region) in enumerate(REGIONS.items()):
                out = Path(os.environ.get("KEEP_IN", temporary)) / f"{chain}-{number}"
                steps = run_recipe(on_shared_tracks(chain, region, shared), out).steps
                score = steps["check"].summary["metrics"]
                seconds = sum(step.summary["seconds"] for step in steps.values())
                figures = "{correlation:.3f} | {rms_difference:.2f} | {nodes}".format(**score)
                print(f"| {chain} | {name} | {figures} | {seconds:.0f} |", flush=True)
                if chain == "antoine":
                    apart_nt = steps["map"].summary["metrics"]["rms_difference_nt"]
                    print(f"| its two seasons | {name} | | {apart_nt:.2f} | | |")
