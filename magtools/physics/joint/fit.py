"""Generalised least squares for the shared sources, with noise and damping from the data."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from magtools.physics.arrays import Floats
from magtools.physics.evidence import NormalEquations, Posterior, fit_variances
from magtools.physics.joint import noise
from magtools.physics.joint.noise import PassNoise
from magtools.physics.joint.samples import Samples
from magtools.physics.joint.sources import Sources

Map = Callable[[Callable[[Any], Any], Sequence[Any], str], Iterator[Any]]

BATCH_SAMPLES = 1500
_ROUNDS = 2
_NOISE_STEPS = 6
# The crust's expected strength counts as this many unknowns; a nuisance's hardly at all.
_CRUST_CONFIDENCE, _NUISANCE_CONFIDENCE = 2.0, 1e-3


@dataclass(frozen=True)
class Estimate:
    parameters: Floats
    """Of the noise."""

    posterior: Posterior


def calibrate(pilot: Samples, sources: Sources, map: Map) -> Estimate:
    """Alternate between the noise and the sources, on passes few enough to hold in memory."""
    batches = [
        (batch, PassNoise(batch, sources.pole, sources.unmodelled_nt2(batch)))
        for batch in pilot.packed(BATCH_SAMPLES)
    ]
    parameters = noise.prior()[0]
    residuals = [passes.data_nt for _, passes in batches]
    posterior = None
    rng = np.random.default_rng(0)
    for number in range(1, _ROUNDS + 1):
        label = f"round {number} of {_ROUNDS}"
        if posterior:
            # The residuals of a draw, unlike the mean's, are not shrunk by what was fitted.
            draw = partial(_residual_nt, sources=sources, unknowns=posterior.draw(rng))
            residuals = list(map(draw, batches, f"{label}: residuals"))
        for _ in range(_NOISE_STEPS):
            work = [(passes, r) for (_, passes), r in zip(batches, residuals, strict=True)]
            scores = list(map(partial(_score, parameters=parameters), work, f"{label}: noise"))
            batches = [
                (batch, passes) for (batch, _), (passes, *_) in zip(batches, scores, strict=True)
            ]
            gradient, information = (np.sum([s[k] for s in scores], axis=0) for k in (1, 2))
            parameters, gain = noise.improved(parameters, gradient, information)
            if gain < 1e-3 * pilot.present.sum():
                break
        normal = NormalEquations.empty(len(sources.groups))
        for part in map(
            partial(_pilot_normal, sources=sources, parameters=parameters), batches, label
        ):
            normal.add(part)
        posterior = solve(normal, sources, posterior)
    assert posterior is not None
    return Estimate(parameters, posterior)


def solve(
    normal: NormalEquations, sources: Sources, earlier: Posterior | None, steps: int = 5
) -> Posterior:
    confidence = np.full(sources.groups[-1] + 1, _NUISANCE_CONFIDENCE)
    confidence[0] = _CRUST_CONFIDENCE
    start = earlier.variances if earlier else np.ones_like(confidence)
    return fit_variances(normal, sources.groups, start, confidence, max_steps=steps)


def weigh(
    batch: Samples, sources: Sources, parameters: Floats, unknowns: Floats
) -> tuple[NormalEquations, dict[str, Any]]:
    """A batch's normal equations, with robust weights from its residuals; and a row for each pass."""
    passes = PassNoise(batch, sources.pole, sources.unmodelled_nt2(batch))
    design = _design(batch, passes, sources)
    residual_nt = passes.data_nt - unknowns.astype(np.float32) @ design
    correlations = passes.correlations()
    solved = passes.solve(parameters, residual_nt, correlations)
    for step in range(3):
        passes.mark_outliers(solved)
        if step:  # until spikes are marked, they would pass for a noisy pass
            passes.rescale_passes(solved, correlations)
        solved = passes.solve(parameters, residual_nt, correlations)
    rows = passes.present.sum(axis=(1, 2))
    report = {
        "pass_id": batch.pass_id[:, 0],
        "mjd2000": batch.mjd2000[:, 0],
        "records": batch.count.sum(axis=1).astype(np.int64),
        "rms_nt": np.sqrt((residual_nt**2).sum(axis=1) / rows),
        "noise_factor": np.sqrt(passes.factors[:, passes.channels].mean(axis=1)),
        "outliers": (passes.outlier_nt2 > 0).sum(axis=1),
    }
    return _normal(design, passes, solved.whitener), report


def _design(batch: Samples, passes: PassNoise, sources: Sources) -> Floats:
    """(passes, unknowns, rows)"""
    design = sources.design(batch, passes.channels)
    by_pass = design.reshape(len(design), -1, passes.passes, passes.length).transpose(2, 0, 1, 3)
    masked = np.multiply(by_pass, passes.present[:, np.newaxis], order="C")
    return masked.reshape(passes.passes, len(design), -1)


def _normal(design: Floats, passes: PassNoise, whitener: Floats) -> NormalEquations:
    data = (whitener @ passes.data_nt[..., np.newaxis]).ravel()
    narrow = np.where(np.abs(whitener) < 1e-12, 0, whitener).astype(np.float32)  # no denormals
    whitened = (narrow @ np.swapaxes(design, 1, 2)).reshape(len(data), -1)
    right = np.einsum("r,ru->u", data, whitened, dtype=np.float64)
    return NormalEquations(
        whitened.T @ whitened, right, float(data @ data), int(passes.present.sum())
    )


def _residual_nt(work: tuple[Samples, PassNoise], sources: Sources, unknowns: Floats) -> Floats:
    batch, passes = work
    return passes.data_nt - unknowns.astype(np.float32) @ _design(batch, passes, sources)


def _score(work: tuple[PassNoise, Floats], parameters: Floats) -> tuple[PassNoise, Floats, Floats]:
    passes, residual_nt = work
    correlations = passes.correlations()
    solved = passes.solve(parameters, residual_nt, correlations)
    gradient, information = passes.score(solved, correlations)
    passes.mark_outliers(solved)
    passes.rescale_passes(solved, correlations)
    return passes, gradient, information


def _pilot_normal(
    work: tuple[Samples, PassNoise], sources: Sources, parameters: Floats
) -> NormalEquations:
    batch, passes = work
    solved = passes.solve(parameters, passes.data_nt, passes.correlations())
    return _normal(_design(batch, passes, sources), passes, solved.whitener)
