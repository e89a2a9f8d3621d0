"""The figures of docs/retracking.md: each retracker's errors and resolution.

python benchmarks/retracking.py simulated   # 8 passes from our simulator
python benchmarks/retracking.py case        # $MAGTOOLS_SHARED/cases/ers1-repeats
python benchmarks/retracking.py barents     # real CryoSat-2 echoes, from the same folder
"""

import os
import sys
import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
from pyproj import Geod
from scipy import signal

from magtools.method import Context
from magtools.recipe.registry import load_method

RETRACKERS = {
    "OCOG": ("echo", {"model": "ocog"}),
    "threshold": ("echo", {"model": "threshold"}),
    "erf, alone": ("echo", {"model": "erf", "sea_state": "alone"}),
    "erf": ("echo", {"model": "erf"}),
    "Brown, alone": ("echo", {"sea_state": "alone"}),
    "alone, nadir": ("echo", {"sea_state": "alone", "mispointing_deg": 0}),
    "Brown": ("echo", {}),
    "spline": ("spline", {}),
    "joint": ("joint", {}),
}
WINDOW_KM = 285  # as Maus (2001) has it


def step(context, verb, name, *inputs, **options):
    method = load_method(verb, name)
    return method.function(*inputs, method.options(**options), context).tracks


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def resolution_km(passes):
    """The wavelength at which the squared coherence of repeat passes first falls to a half."""
    km = passes[0]["distance_km"].to_numpy()
    slopes = []
    for one in passes:
        good = one.filter(flag=0)
        slopes.append(np.diff(np.interp(km, good["distance_km"], good["ssh_m"])))
    step_km = np.mean(np.diff(km))
    pairs = [
        signal.coherence(first, second, 1 / step_km, nperseg=round(WINDOW_KM / step_km))
        for first, second in combinations(slopes, 2)
    ]
    per_km, coherence = pairs[0][0], np.mean([pair[1] for pair in pairs], axis=0)
    at = 2 + np.argmax(coherence[2:] < 0.5)
    return 1 / np.interp(0.5, coherence[[at, at - 1]], per_km[[at, at - 1]])


def describe(passes):
    good = pl.concat(passes).filter(flag=0)
    error_cm = 100 * (good["ssh_m"] - good["true_ssh_m"]).to_numpy()
    text = f"{rms(error_cm):5.1f} {error_cm.mean():+6.1f} {100 * rms(good['ssh_sigma_m']):5.1f}"
    if "slope_urad" in good.columns:
        error = rms(good["slope_urad"] - good["true_slope_urad"])
        text += f" {error:5.2f} {rms(good['slope_sigma_urad']):5.2f}"
    return f"{text:30} {resolution_km(passes):5.1f}"


def compare(context, echoes, calm, truth=None):
    print("Calm | rough: height error, bias and sigma in cm; slope error and sigma; resolution, km")
    for label, (name, options) in RETRACKERS.items():
        found = step(context, "retrack", name, echoes, **options).scan().collect()
        found = found if truth is None else found.hstack(truth)
        passes = found.partition_by("pass")
        seas = [[one for one in passes if (one["pass"][0] in calm) == x] for x in (True, False)]
        print(f"{label:13}", " | ".join(map(describe, seas)))
    is_bad, is_flagged = found["true_bad"] > 0, found["flag"] > 0
    print(f"Bad flagged: {is_flagged.filter(is_bad).mean():.2%}.", end=" ")
    print(f"Good kept: {1 - is_flagged.filter(~is_bad).mean():.2%}.")


def simulated(context):
    echoes = step(context, "simulate", "echoes", passes=8, length_km=5000, swh_m=[2, 6])
    compare(context, echoes, calm=(1, 3, 5, 7))


def case(context):
    folder = Path(os.environ["MAGTOOLS_SHARED"]) / "cases" / "ers1-repeats"
    options = {"files": folder / "waveforms.csv.gz", "instrument": "ers1", "reference_gate": 31.5}
    echoes = step(context, "ingest", "altimeter-table", **options)
    slopes = []
    truth = pl.read_csv(folder / "truth.csv.gz")
    for one in truth.partition_by("pass"):
        steps_m = Geod(ellps="WGS84").line_lengths(np.zeros(one.height), one["lat"].to_numpy())
        slopes.append(1e6 * np.gradient(one["ssh"].to_numpy(), np.append(0, np.cumsum(steps_m))))
    truth = truth.select(true_ssh_m="ssh", true_bad="bad", true_slope_urad=np.concatenate(slopes))
    compare(context, echoes, calm=(1, 2), truth=truth)


def barents(context):
    files = Path(os.environ["MAGTOOLS_SHARED"]) / "data/altimeter/CS_OFFL_SIR_LRM_1B_20221214*.nc"
    echoes = step(context, "ingest", "cryosat2", files=files, corrections=False)
    print("Echoes 0-499: noise and sigma in cm, median height in m; land flagged")
    for label, (name, options) in RETRACKERS.items():
        found = step(context, "retrack", name, echoes, **options).scan().collect()
        sea = found[:500].filter(flag=0)
        noise_cm, sigma_cm = 100 * sea["ssh_m"].diff().std() / 2**0.5, 100 * rms(sea["ssh_sigma_m"])
        land = (found["flag"][2260:] > 0).mean()
        print(f"{label:13} {noise_cm:5.2f} {sigma_cm:6.2f} {sea['ssh_m'].median():6.3f} {land:.0%}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (simulated, case, barents)}
    if len(sys.argv) != 2 or sys.argv[1] not in studies:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        studies[sys.argv[1]](Context(Path(scratch)))
