"""From daily Swarm files to a crustal map, on 3 and 30 million simulated 1 Hz records.

The files, 2 GB of them, take about as long to simulate as the runs take.
"""

import json
from datetime import datetime, timedelta

import numpy as np
import polars as pl
from cdflib.cdfwrite import CDF

import magtools
from benchmarks import timing

RECORDS = (3_000_000, 30_000_000)
START = datetime(2016, 1, 1)
REGION = "0/50/-50/0"
RECIPE = """
version = 1
title = "Southern Africa from 1 Hz Swarm files"
region = "{region}"

[steps.tracks]
ingest = "swarm"
files = {files}

[steps.residual]
reduce = "main-field"

[steps.clean]
reduce = "despike"

[steps.map]
invert = "joint"
altitude_km = 400

[steps.truth]
ingest = "grid"
files = "simulated/mission/true_df_nt.tif"

[steps.check]
report = "compare"
input = ["map.df_nt", "truth", "map.df_sigma_nt"]
"""


def write_day(path, day):
    """In the layout of Level 1b."""
    since_year_0_ms = 62_167_219_200_000
    variables = {
        "Timestamp": day["time"].dt.epoch("ms").to_numpy().astype(float) + since_year_0_ms,
        "Latitude": day["lat"].to_numpy(),
        "Longitude": day["lon"].to_numpy(),
        "Radius": 1000 * day["radius_km"].to_numpy(),
        "F": day["f_nt"].to_numpy(),
        "B_NEC": day.select("b_north_nt", "b_east_nt", "b_down_nt").to_numpy(order="c"),
        **dict.fromkeys(("Flags_F", "Flags_B", "Flags_q"), np.zeros(day.height, np.uint8)),
    }
    with CDF(path) as cdf:
        for name, values in variables.items():
            kind = CDF.CDF_DOUBLE if values.dtype == float else CDF.CDF_UINT1
            spec = {"Variable": name, "Num_Elements": 1, "Rec_Vary": True, "Compress": 0}
            spec["Data_Type"] = CDF.CDF_EPOCH if name == "Timestamp" else kind
            cdf.write_var({**spec, "Dim_Sizes": list(values.shape[1:])}, None, values)


def write_recipes(folder, sizes):
    """A recipe for each number of records, on the first days of one mission."""
    days = [round(records / 3 / 86_400) for records in sizes]
    options = ["--satellite", "swarm", "--interval-s", 1, "--start", f"{START:%F}"]
    options += ["--days", max(days), "--region", REGION, "--no-csv"]
    timing.magtools("simulate", "mission", *options, "--out", folder / "simulated")
    tracks = magtools.open_step(folder / "simulated/mission").scan()
    names = []
    for start in (START + timedelta(days=number) for number in range(max(days))):
        day = tracks.filter(pl.col("time").is_between(start, start + timedelta(1), "left"))
        for (letter,), own in day.collect().partition_by("satellite", as_dict=True).items():
            names.append(f"SW_SIM_MAG{letter}_LR_1B_{start:%Y%m%d}.cdf")
            write_day(folder / names[-1], own)
    recipes = [folder / f"{count}-days.toml" for count in days]
    for recipe, count in zip(recipes, days, strict=True):
        recipe.write_text(RECIPE.format(region=REGION, files=json.dumps(names[: 3 * count])))
    return recipes


def run(recipe, *flags):
    """The cost of a run, and its steps."""
    out = recipe.with_suffix("")
    usage = timing.magtools("run", recipe, "--out", out, "--force", *flags)
    names = ("tracks", "residual", "clean", "map", "check")
    return usage, {name: magtools.open_step(out / name) for name in names}


def measure(scratch):
    small, large = write_recipes(scratch, RECORDS)
    run(small)  # compiles
    usages = []
    for label, recipe, flags in [
        ("", small, []),
        ("", large, []),
        (", on two Dask workers", large, ["--workers", 2]),
    ]:
        usage, steps = run(recipe, *flags)
        check = steps.pop("check").metrics
        timing.require(check["correlation"] > 0.97, f"a correlation of {check['correlation']}")
        seconds = ", ".join(f"{name} {step.summary['seconds']:.0f}" for name, step in steps.items())
        usages.append(usage)
        yield timing.Row(
            f"{steps['tracks'].metrics['records']:,} records{label}",
            f"{usage.seconds:.0f} s, {usage.peak_gb:.2f} GB",
            "under 3 GB",
            usage.peak_gb < 3,
            f"seconds: {seconds}; {check['rms_difference']:.2f} nT rms from the truth, "
            f"{check['within_sigma']:.0%} within one sigma",
        )
    growth = usages[1].seconds / usages[0].seconds
    memory = usages[1].peak_gb / usages[0].peak_gb
    figure = f"{growth:.1f}x the time, {memory:.2f}x the memory"
    yield timing.Row("Ten times the records", figure, "linear, flat", growth < 11 and memory < 1.5)
