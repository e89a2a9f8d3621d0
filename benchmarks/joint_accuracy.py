"""The joint inversion's accuracy and error bars, with default options.

    python benchmarks/joint_accuracy.py [CASE...]

The cases "magsat", "equator" and "swarm" need $MAGTOOLS_SHARED. "globe" takes minutes, and
runs only when named.
"""

import os
import sys
import tempfile
from pathlib import Path

from magtools.recipe.check import check_recipe
from magtools.recipe.load import load_recipe
from magtools.recipe.run import run_recipe

OURS = Path(__file__).parent.parent / "recipes/southern-africa.toml"
SIMULATED = {
    "pacific": ("magsat", 120, "-150/-100/-25/25"),
    "dateline": ("swarm", 45, "160/-150/-20/25"),
    "pole": ("champ", 130, "-180/180/65/90"),
    "globe": ("magsat", 120, "-180/180/-90/90"),
}


def source_of(case):
    if case in SIMULATED:
        satellite, days, region = SIMULATED[case]
        spacing = f"spacing_deg={2 if case == 'globe' else 1}"
        tracks = f"satellite={satellite}", f"days={days}", "seed=0", spacing
        settings = [f"steps.tracks.{setting}" for setting in tracks]
        return load_recipe(OURS, [f"region={region}", f"steps.map.{spacing}", *settings])
    cases = Path(os.environ["MAGTOOLS_SHARED"]) / "cases"
    if case == "swarm":
        inputs = '["map.dz_nt", "lcs1.dz_nt", "map.dz_sigma_nt"]'
        return load_recipe(cases / "swarm-africa/joint.toml", [f"steps.check.input={inputs}"])
    source = load_recipe(cases / "southern-africa/joint.toml")
    steps = source.tables["steps"]
    steps["check"]["input"].append("map.df_sigma_nt")
    if case == "equator":
        source.tables["region"] = "0/50/-15/35"
        model = {"model": "../../data/models/LCS-1.shc", "min_degree": 16, "max_degree": 100}
        steps["truth"] = {"simulate": "model", "date": "1980-01-01", **model}
    return source


if __name__ == "__main__":
    print("| Case | r | rms, nT | Within one sigma |\n|---|---|---|---|")
    for case in sys.argv[1:] or ("magsat", "equator", "swarm", "pacific", "dateline", "pole"):
        with tempfile.TemporaryDirectory() as out:
            steps = run_recipe(check_recipe(source_of(case)), Path(out)).steps
        row = "{correlation:.3f} | {rms_difference:.2f} | {within_sigma:.0%}"
        print(f"| {case} | {row.format(**steps['check'].summary['metrics'])} |", flush=True)
