"""The likelihood of a self-similar slab, given one window of a total-field anomaly.

At each thickness the rings of short wavelengths fix the amplitude, the top, and any smoothing or
noise. The block means then say how well that slab explains the long wavelengths.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from magtools.physics.arrays import Floats
from magtools.physics.spectra import bands
from magtools.physics.spectra.bands import Blocks, Geometry, Rings
from magtools.physics.spectra.depths import Surface, thickness_nodes
from magtools.physics.spectra.slab import slab_spectrum

MIN_RINGS = 5
_MIN_BLOCKS = 16
_SMOOTHING_SPREAD = 0.25  # of the filter's variance, from window to window
_FIRM = 1e14  # a stiffness that holds a parameter in place
_LEAKAGE = 1e-3  # rings this far below the strongest hold its leakage, not their own power


@dataclass(frozen=True)
class SlabModel:
    """Lengths are in the unit of the window's spacing."""

    inclination_deg: float = 90.0
    declination_deg: float = 0.0
    """From the grid's north."""

    isotropic_share: float = 0.02
    aliased: bool = True
    noisy: bool = False
    smoothing: float = 0.0
    """The usual standard deviation of a Gaussian filter that the grid has passed."""

    min_wavelength: float = 0.0
    max_wavelength: float = np.inf
    top: float | None = None


@dataclass(frozen=True)
class _RingFit:
    """One row for each thickness.

    The parameters are log amplitude, top, the variance of a Gaussian filter, and log noise.
    """

    parameters: Floats
    covariance: Floats
    deviance: Floats
    freedom: int

    @property
    def misfit(self) -> float:
        return float(self.deviance.min() / self.freedom)


def slab_likelihood(
    values: Floats, spacing: tuple[float, float], model: SlabModel, betas: Floats
) -> Surface | None:
    """None if the window has too few data. `spacing` is of rows, then of columns."""
    values, geometry, cell = _prepared(values, spacing, model)
    if (rings := _rings(values, geometry, cell, model)) is None:
        return None
    blocks = bands.block_statistics(values, geometry)
    trends = _trends(blocks, geometry.side * cell / model.max_wavelength)
    if len(blocks.means) - trends.shape[1] < _MIN_BLOCKS:
        return None
    fits = [_fit_rings(rings, geometry, beta, cell, model) for beta in betas]
    best = min(fits, key=lambda fit: fit.misfit)
    # Where the model fits badly, the rings are trusted that much less.
    dispersion = max(best.misfit, 1.0)
    joined = [
        _join(fit, dispersion, blocks, trends, geometry, beta)
        for fit, beta in zip(fits, betas, strict=True)
    ]
    log_likelihood, top = np.stack(joined, axis=1)
    at_beta, at = np.unravel_index(np.argmax(log_likelihood), log_likelihood.shape)
    top_variance = dispersion * fits[at_beta].covariance[at, 1, 1]
    return Surface(
        betas,
        cell * thickness_nodes(geometry.side),
        log_likelihood - len(rings.power) / 2 * np.log(dispersion),
        cell * top,
        top_sigma=cell * float(np.sqrt(top_variance)),
        thinnest=cell * 2 / rings.wavenumber[-1],
        prior_slope=-1,
        misfit=best.misfit,
        smoothing=cell * float(np.sqrt(max(fits[at_beta].parameters[at, 2].round(6), 0))),
    )


def _prepared(
    values: Floats, spacing: tuple[float, float], model: SlabModel
) -> tuple[Floats, Geometry, float]:
    """Angles and aspect are rounded, by far less than the fit can notice, to share operators."""
    values, averaged = bands.coarsened(values)
    values = values - np.nanmean(values)
    row_step, column_step = np.multiply(spacing, averaged)
    inclination_deg = 3.0 * round(abs(model.inclination_deg) / 3)
    geometry = Geometry(
        (values.shape[0], values.shape[1]),
        float(np.exp(round(np.log(column_step / row_step) / 0.02) * 0.02)),
        averaged,
        inclination_deg,
        5.0 * round(model.declination_deg / 5) % 180 if inclination_deg < 85 else 0.0,
        model.isotropic_share,
        model.aliased,
    )
    scale = np.sqrt(np.nanmean(values**2)) or 1.0
    return values / scale, geometry, float(np.sqrt(row_step * column_step))


def _rings(values: Floats, geometry: Geometry, cell: float, model: SlabModel) -> Rings | None:
    rings = bands.ring_statistics(values, geometry)
    if rings is None or rings.power.max() < 1e-20:
        return None
    kept = np.logical_and.accumulate(rings.power > _LEAKAGE * np.maximum.accumulate(rings.power))
    kept &= rings.wavenumber * model.min_wavelength <= 2 * np.pi * cell
    return rings.select(kept) if kept.sum() >= MIN_RINGS else None


@lru_cache(256)
def _shapes(k: bytes, side: float, beta: float) -> Floats:
    """(thicknesses, wavenumbers)."""
    return slab_spectrum(np.frombuffer(k), thickness_nodes(side)[:, None], beta)


def _fit_rings(
    rings: Rings, geometry: Geometry, beta: float, cell: float, model: SlabModel
) -> _RingFit:
    """Fisher scoring of a gamma likelihood, for all thicknesses at once."""
    shapes = _shapes(rings.k.tobytes(), geometry.side, beta)
    decays = np.stack([-2 * rings.k, -(rings.k**2)])
    operators = np.hstack([(factor * rings.operator).T for factor in (1, *decays)])
    count = len(rings.power)

    # Start from a straight line through the logarithms.
    ratio = np.log(rings.power / ((shapes * np.exp(-rings.k)) @ rings.operator.T))
    slope, level = np.polyfit(-2 * rings.wavenumber, ratio.T, 1, w=np.sqrt(rings.shape))
    parameters = np.zeros((len(shapes), 4))
    parameters[:, 0] = level
    parameters[:, 1] = np.maximum(slope + 0.5, 0) if model.top is None else model.top / cell
    parameters[:, 3] = np.log(np.min(rings.power / rings.white)) - (1.5 if model.noisy else 50)
    parameters[:, 2] = (model.smoothing / cell) ** 2
    # The prior on the noise is wide, and only keeps its logarithm finite.
    stiffness = np.array(
        [
            1e-9,
            1e-9 if model.top is None else _FIRM,
            (_SMOOTHING_SPREAD * parameters[0, 2]) ** -2 if model.smoothing else _FIRM,
            1 / 9 if model.noisy else _FIRM,
        ]
    )
    anchor = parameters.copy()

    for _ in range(40):
        spectra = shapes * np.exp(parameters[:, :1] + parameters[:, 1:3] @ decays)
        noise = np.exp(parameters[:, 3:]) * rings.white
        parts = np.hstack([spectra @ operators, noise]).reshape(-1, 4, count)
        expected = parts[:, 0] + noise
        slopes, excess = parts / expected[:, None], rings.power / expected
        information = (slopes * rings.shape) @ slopes.transpose(0, 2, 1) + np.diag(stiffness)
        # Far from the fit, the logarithm is the safer residual.
        residual = np.where(excess > 3, 2 + np.log(excess / 3), excess - 1)
        score = (slopes @ (rings.shape * residual)[..., None])[..., 0]
        step = _bounded_step(information, score - stiffness * (parameters - anchor), parameters)
        if np.einsum("ti,tij,tj->t", step, information, step).max() < 2e-3:
            break
        parameters += step / np.maximum(np.abs(step[:, [0, 3]]).max(axis=1, keepdims=True) / 2, 1)
        parameters[:, 1:3] = np.maximum(parameters[:, 1:3], 0)
    deviance = 2 * (excess - 1 - np.log(excess)) @ rings.shape
    deviance += stiffness[2] * (parameters - anchor)[:, 2] ** 2
    freedom = max(count - 2 - (model.top is None) - model.noisy, 1)
    return _RingFit(parameters, np.linalg.inv(information), deviance, freedom)


def _bounded_step(information: Floats, score: Floats, parameters: Floats) -> Floats:
    """Newton's step, except that the top and the smoothing stop at zero."""
    step = np.linalg.solve(information, score[..., None])[..., 0]
    held = np.zeros(step.shape, dtype=bool)
    for column in (2, 1, 2):
        if (crosses := parameters[:, column] + step[:, column] < -1e-6).any():
            held[:, column] |= crosses
            firm = information + _FIRM * held[..., None] * np.eye(4)
            step = np.linalg.solve(firm, (score - _FIRM * held * parameters)[..., None])[..., 0]
    return step


def _trends(blocks: Blocks, cycles: float) -> Floats:
    """An orthonormal basis of what is ignored: a plane, and waves of under `cycles` a window."""
    row, column = blocks.position.T
    terms = [np.ones_like(row), row, column]
    halves = range(int(2 * cycles) + 1)
    terms += [
        np.cos(np.pi * i * row) * np.cos(np.pi * j * column)
        for i in halves
        for j in halves
        if 1 < np.hypot(i, j) < 2 * cycles
    ]
    return np.linalg.qr(np.column_stack(terms))[0]


def _join(
    fit: _RingFit,
    dispersion: float,
    blocks: Blocks,
    trends: Floats,
    geometry: Geometry,
    beta: float,
) -> Floats:
    """(2, thicknesses): the log likelihood of rings and blocks together, and the top."""
    amplitude, top, smoothing, noise = fit.parameters.T
    exponent = amplitude[:, None] - np.outer(top, 2 * blocks.k) - np.outer(smoothing, blocks.k**2)
    spectra = _shapes(blocks.k.tobytes(), geometry.side, beta) * np.exp(exponent)
    by_lag = spectra @ blocks.operator
    zero = blocks.lag[0, 0]
    by_lag[:, zero] += np.exp(noise) / blocks.cells + 1e-9 * by_lag[:, zero]
    log_det, square = _restricted(by_lag, blocks, trends)

    # The rings leave the level of the long wavelengths uncertain: integrate over its logarithm.
    pivot = 0.75 * np.pi * geometry.block_count / geometry.side
    to_level = np.array([1, -2 * pivot, -(pivot**2), 0])
    with_level = dispersion * fit.covariance @ to_level
    variance = with_level @ to_level
    count = len(blocks.means) - trends.shape[1]
    level = np.log(square / count) * variance / (variance + 2 / count)
    for _ in range(8):
        scaled = square * np.exp(-level)
        curvature = scaled / 2 + 1 / variance
        level += ((scaled - count) / 2 - level / variance) / curvature
    cost = log_det + count * level + square * np.exp(-level) + level**2 / variance
    cost += np.log(curvature * variance) + fit.deviance / dispersion
    return np.stack([-cost / 2, top + with_level[:, 1] / variance * level])


def _restricted(by_lag: Floats, blocks: Blocks, trends: Floats) -> tuple[Floats, Floats]:
    """The log determinant and the weighted square of the block means, trends integrated out."""
    count, extra = len(blocks.means), trends.shape[1] + 1
    columns = np.column_stack([trends, blocks.means])
    # Bordering the matrix makes one factorisation do the triangular solves too.
    bordered = np.zeros((count + extra, count + extra))
    bordered[count:, :count], bordered[:count, count:] = columns.T, columns
    bordered[count:, count:] = 1e30 * np.eye(extra)
    log_det, whitened = np.empty(len(by_lag)), np.empty((len(by_lag), count, extra))
    for at, covariance in enumerate(by_lag):
        bordered[:count, :count] = covariance.take(blocks.lag)
        factor = np.linalg.cholesky(bordered)
        log_det[at], whitened[at] = (
            2 * np.log(factor.diagonal()[:count]).sum(),
            factor[count:, :count].T,
        )
    pivots = np.diagonal(np.linalg.qr(whitened, mode="r"), axis1=1, axis2=2) ** 2
    return log_det + np.log(pivots[:, :-1]).sum(axis=1), pivots[:, -1]
