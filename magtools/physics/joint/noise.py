"""What is peculiar to each pass, as the covariance of its samples.

In each channel: white noise, and noise correlated along track at four scales. Across the field,
attitude also wanders and jumps. The logarithm of each amplitude is linear in activity, daylight
and a profile in magnetic latitude. Over the whole pass: the ring current with its induced part,
and a steady attitude error. Giving these a covariance is the same as fitting them, damped, in
every pass.

The parameters are found by maximum likelihood with average-information steps (Gilmour, Thompson
and Cullis, 1995). Two things make the fit robust: each pass scales its terms by factors of its
own, as under a Student distribution, and a sample that its neighbours contradict gets more noise.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import block_diag, lapack

from magtools.physics.arrays import Floats
from magtools.physics.joint.magnetosphere import attitude_shapes, ring_current_shapes
from magtools.physics.joint.samples import Samples
from magtools.physics.time import DAY_S

_SCALES_S = (15.0, 45.0, 135.0, 400.0)
_WANDER_S, _WANDER_ARCSEC = 600.0, 7.0
_WHITE, _WANDER = 0, 1 + len(_SCALES_S)
_TERMS = _WANDER + 1
_KNOTS_DEG = np.array([0.0, 15, 35, 50, 58, 66, 76, 90])
_FEATURES = 2 + len(_KNOTS_DEG)  # activity, daylight, then the profile
_LOCAL = 3 * _TERMS * _FEATURES

# The pass-wide shapes: ring current (axial, two transverse, induced, drift), then three turns.
_SHAPE_GROUP = np.array([0, 1, 1, 2, 3, 4, 4, 4])
_SHAPE_START = np.array([8.0, 3.0, 1.5, 2.0, 10.0])
_GROUPS = len(_SHAPE_START)

_STUDENT_DEGREES = 4.0
_OUTLIER_SIGMAS = 3.0
_FLOOR_NT = 0.05  # keeps noise-free simulations positive definite
# A pass's own factors: one for each channel's correlated noise, then the wander, then the shapes.
_FACTORS = 5


@cache
def prior() -> tuple[Floats, Floats]:
    """The parameters' mean and precision: wide, but tying like terms where data are few."""
    mean = np.zeros((3, _TERMS, _FEATURES))
    mean[:, :, 2:] = np.log([0.7, 0.3, 0.5, 1.0, 1.5, 1.0])[:, np.newaxis]
    mean[:, 1:_WANDER, 0] = 0.4
    mean[0, 1:_WANDER, 2:] += [0, 0, 0, 0, 0.5, 1.5, 1.7, 1.5]
    mean[1:, 1:_WANDER, 2:] += [0.3, 0.3, 0.3, 0.5, 1.3, 2.8, 3.3, 3.0]

    def shared(count: int) -> Floats:
        return 0.5 + 0.5 * np.eye(count)

    profile = 1.5**2 + 0.8**2 * np.exp(-np.abs(_KNOTS_DEG[:, np.newaxis] - _KNOTS_DEG) / 25)
    features = block_diag(0.3**2, 0.6**2, profile)
    local = np.kron(np.kron(shared(3), shared(_TERMS)), features)
    wide = np.diag([1.5**2] * _GROUPS + [0.3**2] * _GROUPS)
    shapes = [*np.log(_SHAPE_START), 0.3, 0.3, 0.3, 0.3, 0.0]
    return np.concatenate([mean.ravel(), shapes]), np.linalg.inv(block_diag(local, wide))


def improved(parameters: Floats, gradient: Floats, information: Floats) -> tuple[Floats, float]:
    """One Newton step on the posterior, and the gain in its logarithm that the step foresees."""
    mean, precision = prior()
    uphill = gradient - precision @ (parameters - mean)
    damping = 0.0
    while True:  # a term that is fading out would overshoot
        step = np.linalg.solve(information + precision + damping * np.eye(len(mean)), uphill)
        if np.abs(step).max() < 1:
            return parameters + step, float(step @ uphill / 2)
        damping = max(2 * damping, 0.5)


@dataclass(frozen=True)
class Solved:
    """The covariance of each pass, factored, and applied to its residuals."""

    whitener: Floats
    """(passes, rows, rows), with whitener.T @ whitener the inverse covariance."""

    inverse: Floats
    weighted: Floats
    """(passes, rows): the inverse covariance times the residuals."""

    amplitudes: Floats
    correlations: Floats
    shapes: Floats


class PassNoise:
    """A batch of packed passes. A pass's rows are its channels, one after the other."""

    def __init__(self, batch: Samples, pole: Floats, unmodelled_nt2: Floats) -> None:
        self.channels = np.flatnonzero(batch.present.any(axis=(0, 1)))
        self.present = np.swapaxes(batch.present[..., self.channels], 1, 2)
        self.count, _, self.length = self.present.shape
        self.data_nt = self.rows(np.nan_to_num(batch.data_nt)[..., np.newaxis])[..., 0]
        self.factors = np.ones((self.count, _FACTORS))
        self.outlier_nt2 = np.zeros_like(self.data_nt)
        floor_nt2 = _FLOOR_NT**2 + unmodelled_nt2[:, np.newaxis]
        self.floor_nt2 = np.where(self.present, floor_nt2, 1.0).reshape(self.count, -1)

        self.seconds = (batch.mjd2000 - batch.mjd2000.mean(axis=1, keepdims=True)) * DAY_S
        daylight = np.maximum(np.cos(np.radians(15 * (batch.magnetic_time_h - 12))) + 0.3, 0) - 0.3
        hats = [
            np.interp(np.abs(batch.magnetic_lat), _KNOTS_DEG, h) for h in np.eye(len(_KNOTS_DEG))
        ]
        self.features = np.stack([batch.activity, daylight, *hats], axis=-1)
        self.activity = batch.activity.mean(axis=1)

        ring, turns = ring_current_shapes(batch, pole), attitude_shapes(batch)
        drift = ring[..., :1] * (self.seconds / 1000)[..., np.newaxis, np.newaxis]
        self.unit_shapes = self.rows(np.concatenate([ring, drift, turns], axis=-1))
        # (passes, channels, terms, samples): what multiplies each term's amplitude.
        self.gains = np.repeat(self.present[:, :, np.newaxis].astype(np.float64), _TERMS, axis=2)
        self.gains[:, :, _WHITE] /= np.sqrt(np.maximum(batch.count, 1))[:, np.newaxis]
        per_arcsec_nt = np.linalg.norm(turns[:, :, self.channels], axis=-1)
        self.gains[:, :, _WANDER] *= _WANDER_ARCSEC * np.swapaxes(per_arcsec_nt, 1, 2)

    def rows(self, values: Floats) -> Floats:
        """(passes, rows, k) from (passes, samples, channels, k), zero where there is no datum."""
        by_channel = np.swapaxes(values[:, :, self.channels], 1, 2) * self.present[..., np.newaxis]
        return by_channel.reshape(self.count, -1, values.shape[-1])

    def correlations(self) -> Floats:
        """(passes, terms, samples, samples)"""
        lag_s = np.abs(self.seconds[:, :, np.newaxis] - self.seconds[:, np.newaxis])
        smooth = [np.exp(-0.5 * np.minimum((lag_s / scale_s) ** 2, 100)) for scale_s in _SCALES_S]
        white = np.broadcast_to(np.eye(self.length), lag_s.shape)
        return np.stack([white, *smooth, np.exp(-lag_s / _WANDER_S)], axis=1)

    def solve(self, parameters: Floats, residual_nt: Floats, correlations: Floats) -> Solved:
        local = parameters[:_LOCAL].reshape(3, _TERMS, _FEATURES)[self.channels]
        amplitudes = self.gains * np.exp(np.einsum("psf,ctf->pcts", self.features, local))
        root = np.sqrt(self.factors)
        amplitudes[:, :, 1:_WANDER] *= root[:, self.channels, np.newaxis, np.newaxis]
        amplitudes[:, :, _WANDER] *= root[:, 3, np.newaxis, np.newaxis]
        level, growth = parameters[_LOCAL:].reshape(2, _GROUPS)[:, _SHAPE_GROUP]
        sizes = np.exp(level + growth * self.activity[:, np.newaxis]) * root[:, 4:]
        shapes = self.unit_shapes * sizes[:, np.newaxis]

        covariance = shapes @ np.swapaxes(shapes, 1, 2)
        blocks = self._blocks(covariance)
        blocks += np.einsum("pcti,pctj,ptij->pcij", amplitudes, amplitudes, correlations)
        np.einsum("pii->pi", covariance)[:] += self.floor_nt2 + self.outlier_nt2
        whitener = _inverse_lower(np.linalg.cholesky(covariance))
        inverse = np.swapaxes(whitener, 1, 2) @ whitener
        weighted = (inverse @ residual_nt[..., np.newaxis])[..., 0]
        return Solved(whitener, inverse, weighted, amplitudes, correlations, shapes)

    def mark_outliers(self, solved: Solved) -> None:
        """From each sample's miss when it is predicted by the rest of its pass."""
        precision = np.einsum("pii->pi", solved.inverse)
        expected_nt2 = np.maximum(1 / precision - self.outlier_nt2, _FLOOR_NT**2)
        excess = (solved.weighted / precision) ** 2 / (_OUTLIER_SIGMAS**2 * expected_nt2)
        self.outlier_nt2 = expected_nt2 * np.clip(excess**2 - 1, 0, 1e8)

    def rescale_passes(self, solved: Solved) -> None:
        """MacKay's update of each pass's factors, which a prior holds near one."""
        spread, trace, loads, shape_trace = self._moments(solved)
        found = (spread * self._by_channel(solved.weighted)[:, :, np.newaxis]).sum(axis=-1)
        totals = np.zeros((2, self.count, _FACTORS))
        for total, local, wide in zip(
            totals, (found, trace.sum(axis=-1)), (loads**2, shape_trace), strict=True
        ):
            total[:, self.channels] = local[:, :, 1:_WANDER].sum(axis=2)
            total[:, 3], total[:, 4] = local[:, :, _WANDER].sum(axis=1), wide.sum(axis=1)
        self.factors = (_STUDENT_DEGREES + self.factors * totals[0]) / (
            _STUDENT_DEGREES + totals[1]
        )

    def score(self, solved: Solved) -> tuple[Floats, Floats]:
        """The gradient of the log likelihood in the parameters, and its average information."""
        spread, trace, loads, shape_trace = self._moments(solved)
        features = self.features[:, np.newaxis, np.newaxis]
        amplitudes = solved.amplitudes[..., np.newaxis]
        loaded = amplitudes * self._by_channel(solved.weighted)[:, :, np.newaxis, :, np.newaxis]
        local = features * spread[..., np.newaxis]
        local += amplitudes * (solved.correlations[:, np.newaxis] @ (features * loaded))

        # Each column is the covariance's derivative by one parameter, times `weighted`.
        columns = np.zeros((*self.present.shape, _LOCAL + 2 * _GROUPS))
        traces = np.zeros(_LOCAL + 2 * _GROUPS)
        for row, channel in enumerate(self.channels):
            own = slice(channel * _TERMS * _FEATURES, (channel + 1) * _TERMS * _FEATURES)
            columns[:, row, :, own] = np.swapaxes(local[:, row], 1, 2).reshape(
                self.count, self.length, -1
            )
            traces[own] = np.einsum("pts,psf->tf", trace[:, row], self.features).ravel()
        columns = columns.reshape(self.count, -1, len(traces))
        member = np.eye(_GROUPS)[_SHAPE_GROUP]
        grown = self.activity[:, np.newaxis, np.newaxis] * member
        effect = np.concatenate([np.broadcast_to(member, grown.shape), grown], axis=2)
        columns[..., _LOCAL:] = 2 * (solved.shapes * loads[:, np.newaxis]) @ effect
        traces[_LOCAL:] = np.einsum("pj,pjg->g", shape_trace, effect)

        gradient = solved.weighted.ravel() @ columns.reshape(-1, len(traces)) / 2 - traces
        whitened = (solved.whitener @ columns).reshape(-1, len(traces))
        return gradient, whitened.T @ whitened / 2

    def _moments(self, solved: Solved) -> tuple[Floats, Floats, Floats, Floats]:
        """For each term K: K @ weighted, and the diagonal of inverse @ K. For each pass-wide
        shape u: u @ weighted, and u @ inverse @ u."""
        amplitudes, correlations = solved.amplitudes, solved.correlations
        loaded = amplitudes * self._by_channel(solved.weighted)[:, :, np.newaxis]
        spread = amplitudes * np.einsum("ptij,pctj->pcti", correlations, loaded)
        blocks = self._blocks(solved.inverse)
        trace = amplitudes * np.einsum("pcij,ptij,pctj->pcti", blocks, correlations, amplitudes)
        loads = np.einsum("pr,prj->pj", solved.weighted, solved.shapes)
        return spread, trace, loads, (solved.shapes * (solved.inverse @ solved.shapes)).sum(axis=1)

    def _by_channel(self, rows: Floats) -> Floats:
        return rows.reshape(self.present.shape)

    def _blocks(self, matrices: Floats) -> Floats:
        """A view of each channel's own block: (passes, channels, samples, samples)."""
        return np.einsum(
            "pcicj->pcij", matrices.reshape(*self.present.shape, *self.present.shape[1:])
        )


def _inverse_lower(factors: Floats) -> Floats:
    if factors.shape[-1] < 24:  # too small to pay for a Python loop
        return np.linalg.inv(factors)
    for factor in factors:
        factor[:] = lapack.dtrtri(factor.T, overwrite_c=True)[0].T
    return factors
