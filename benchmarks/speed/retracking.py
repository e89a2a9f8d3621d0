"""Retracking simulated ERS-1 echoes, beside SciPy's least squares on one echo at a time.

Ours is the whole method, from Parquet to Parquet. SciPy gets arrays, and a sample of the echoes.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import optimize, special

from benchmarks.retracking import rms, step
from benchmarks.timing import Row, on_one_core, race, require
from magtools.data.echoes import gate_columns
from magtools.method import Context

SAMPLE = 1000
TARGET = 100


def scipy_edge(power, decay, method):
    """Brown's model with four parameters, as a user's script would fit it."""
    gates = np.arange(len(power))

    def residuals(parameters):
        edge, width, amplitude, floor = parameters
        trailing = amplitude * np.exp(-decay * (gates - edge - decay * width**2 / 2))
        return floor + trailing * special.ndtr((gates - edge) / width - decay * width) - power

    top = power[40:].mean()
    start = [np.argmax(power > top / 2), 1.5, top, power[0]]
    return optimize.least_squares(residuals, start, method=method).x[0]


def measure(scratch: Path) -> Iterator[Row]:
    context = Context(scratch)
    echoes = step(context, "simulate", "echoes", passes=4, length_km=10_000)
    count, instrument = echoes.record_count, echoes.instrument
    sample = echoes.scan().filter(true_bad=0).gather_every(count // SAMPLE).collect()
    power = sample.select(gate_columns(instrument.gate_count)).to_numpy().astype(float)
    decay = float(instrument.decay_per_gate(1000 * instrument.altitude_km))

    def own(name):
        return step(context, "retrack", name, echoes)

    def peer(method):
        edges = np.array([scipy_edge(one, decay, method) for one in power])
        late_m = (edges - instrument.reference_gate) * instrument.gate_m
        return (sample["altitude_m"] - sample["tracker_range_m"]).to_numpy() - late_m

    names, methods = ("echo", "joint"), ("trf", "lm")
    error_cm = {}
    for name in names:
        good = own(name).scan().filter(flag=0).collect()
        require(good.height > 0.99 * count, f"{name} flags too many echoes")
        error_cm[name] = 100 * rms(good["ssh_m"] - good["true_ssh_m"])
    error_cm |= {m: 100 * rms(peer(m) - sample["true_ssh_m"].to_numpy()) for m in methods}
    require(max(map(error_cm.get, names)) <= min(map(error_cm.get, methods)), "the heights")

    times = on_one_core(*(partial(own, n) for n in names), *(partial(peer, m) for m in methods))
    scaled = np.multiply(times, [1, 1, count / len(power), count / len(power)])
    seconds = dict(zip(names + methods, scaled.tolist(), strict=True))

    def row(name, method, peer_name):
        check = (
            f"{1e6 * seconds[name] / count:.1f} against {1e6 * seconds[method] / count:.0f} CPU "
            f"microseconds an echo, SciPy's from {len(power):,} of them; "
            f"height error {error_cm[name]:.1f} against {error_cm[method]:.1f} cm"
        )
        work = f"Retracking {count:,} echoes by `{name}`, one core"
        return race(work, peer_name, seconds[name], seconds[method], TARGET, check)

    yield row("echo", "trf", "SciPy's `least_squares`")
    for other in (row("echo", "lm", 'its `method="lm"`'), row("joint", "trf", "`least_squares`")):
        yield Row(other.work, other.figure, detail=other.detail)
