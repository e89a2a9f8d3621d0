"""Damped least squares for a layer's strengths, at every damping at once.

Both solvers give the eigenpairs of the normal matrix: all of them, or those of a Krylov space
when the matrix is too large to hold. A damping is a multiple of the matrix's mean diagonal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas

from magtools import parallel
from magtools.physics.arrays import Floats
from magtools.physics.sources import kernels
from magtools.physics.sources.layer import Layer, pack_sensors
from magtools.physics.sources.noise import Noise
from magtools.physics.sources.points import task_size

MAX_STEPS = 400
_BATCH_VALUES = 6_000_000
# Of the fitted field. Long wavelengths dominate gravity, so its detail needs a closer fit.
_MAGNETIC_TOLERANCE, _GRAVITY_TOLERANCE = 0.01, 0.002
_DAMPINGS = 10 ** np.arange(-7, 5.01, 0.05)

Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Problem:
    layer: Layer
    prior_root: sparse.csr_array
    position_km: Floats
    axes: Floats
    values: Floats
    noise: Noise
    floor: float
    """The least error assumed, as a share of the data's rms. It bounds the damping from below."""

    background: Floats
    """(values, terms): fields that are not the layer's. They are fitted undamped, and set aside."""

    @cached_property
    def _weighted_background(self) -> tuple[Floats, Floats]:
        """C^-1 X, and (X' C^-1 X)^-1."""
        weighted = self.noise.solve(self.background)
        return weighted, np.linalg.pinv(self.background.T @ weighted)

    def less_background(self, columns: Floats) -> Floats:
        if not self.background.size:
            return columns
        weighted, inverse = self._weighted_background
        return columns - self.background @ (inverse @ (weighted.T @ columns))


@dataclass(frozen=True)
class Modes:
    problem: Problem
    eigenvalues: Floats
    vectors: Floats
    """Columns, in the prior's white unknowns."""

    right: Floats
    """The data's projection on each."""

    density: tuple[Floats, Floats]
    """Eigenvalues, and how many of the whole matrix's each stands for."""

    data_square: float
    converged: bool = True

    @property
    def is_complete(self) -> bool:
        return self.vectors.shape[0] == self.vectors.shape[1]

    def added(self, damping: float) -> float:
        """What a damping adds to the diagonal."""
        return damping * float(np.average(self.density[0], weights=self.density[1]))

    def amplitudes(self, damping: float) -> Floats:
        return self.right / (self.eigenvalues + self.added(damping))

    def strengths(self, damping: float) -> Floats:
        return self.problem.prior_root @ (self.vectors @ self.amplitudes(damping))

    def resolved(self, damping: float) -> float:
        nodes, counts = self.density
        return float(counts @ (nodes / (nodes + self.added(damping))))

    def condition_number(self, damping: float) -> float:
        nodes = self.density[0] + self.added(damping)
        return float(nodes.max() / nodes.min())

    def noise_variance(self, damping: float) -> float:
        """As a multiple of the noise model's."""
        unexplained = max(self.data_square - float(self.right @ self.amplitudes(damping)), 0.0)
        least = self.problem.floor**2 * self.data_square
        return float(unexplained + least) / len(self.problem.values)

    def log_evidence(self, damping: float) -> float:
        """The marginal likelihood (MacKay, 1992), with the noise level at its best."""
        nodes, counts = self.density
        log_determinant = counts @ np.log1p(nodes / self.added(damping))
        misfit = len(self.problem.values) * np.log(self.noise_variance(damping))
        return float(-(misfit + log_determinant) / 2)

    def best_damping(self) -> float:
        return float(max(_DAMPINGS, key=self.log_evidence))

    def sigma(self, design: Floats, damping: float) -> Floats:
        """The posterior standard deviation of `design` times the strengths. Needs every mode."""
        modal = (design @ self.problem.prior_root.toarray()) @ self.vectors
        variances = self.noise_variance(damping) / (self.eigenvalues + self.added(damping))
        return np.sqrt(modal**2 @ variances)


def dense_modes(problem: Problem, progress: Progress) -> Modes:
    """Memory is a few matrices of sources by sources, whatever the number of data."""
    size = len(problem.layer)
    others = np.column_stack([problem.values, problem.background])
    normal = np.zeros((size, size), order="F")
    cross, corner = np.zeros((size, others.shape[1])), np.zeros((others.shape[1],) * 2)
    batches = parallel.slices(len(problem.values), _BATCH_VALUES // size + 500)
    for done, rows in enumerate(batches):
        progress(done, len(batches))
        noise = problem.noise[rows]
        design = noise.whiten(problem.layer.design(problem.position_km[rows], problem.axes[rows]))
        whitened = noise.whiten(others[rows])
        normal = blas.dsyrk(1.0, design.T, 1.0, normal, overwrite_c=True)
        cross += design.T @ whitened
        corner += whitened.T @ whitened
    normal += np.triu(normal, 1).T
    inverse = np.linalg.pinv(corner[1:, 1:])
    normal -= cross[:, 1:] @ inverse @ cross[:, 1:].T
    right = cross[:, 0] - cross[:, 1:] @ inverse @ corner[1:, 0]
    data_square = float(corner[0, 0] - corner[0, 1:] @ inverse @ corner[1:, 0])
    root = problem.prior_root.toarray()
    normal = root.T @ normal @ root
    eigenvalues, vectors = linalg.eigh(normal.T, overwrite_a=True, check_finite=False, driver="evd")
    progress(len(batches), len(batches))
    eigenvalues = np.maximum(eigenvalues, 0)
    density = eigenvalues, np.ones(size)
    return Modes(problem, eigenvalues, vectors, (right @ root) @ vectors, density, data_square)


def krylov_modes(
    problem: Problem, damping: float | None, progress: Progress, max_steps: int
) -> Modes:
    """Lanczos steps on the whole problem, so there are no seams; no matrix is stored.

    A second sequence, from a random vector, samples the eigenvalues for the marginal likelihood
    (stochastic Lanczos quadrature).
    """
    layer, root, noise = problem.layer, problem.prior_root, problem.noise
    sensors = pack_sensors(problem.position_km, problem.axes)
    forward = _operator(sensors, layer.packed.T, layer.is_magnetic)
    transpose = _operator(layer.packed.T, sensors, layer.is_magnetic)
    weighted = noise.solve(problem.less_background(problem.values[:, np.newaxis]))
    data_square = float(problem.values @ weighted[:, 0])
    start = root.T @ transpose(np.repeat(weighted, 2, axis=1))
    start[:, 1] = np.random.default_rng(0).choice([-1.0, 1.0], len(layer))
    norms = np.linalg.norm(start, axis=0)

    tolerance = _MAGNETIC_TOLERANCE if layer.is_magnetic else _GRAVITY_TOLERANCE
    limit = min(max_steps, len(layer) - 1)
    basis = np.empty((2, limit + 1, len(layer)))
    basis[:, 0] = (start / norms).T
    diagonal, beside = np.zeros((2, limit)), np.zeros((2, limit))
    for step in range(limit):
        progress(step, limit)
        fields = problem.less_background(forward(root @ basis[:, step].T))
        images = root.T @ transpose(noise.solve(fields))
        for k, image in enumerate(images.T):
            known = basis[k, : step + 1]
            diagonal[k, step] = known[-1] @ image
            for _ in range(2):
                image = image - (known @ image) @ known
            beside[k, step] = np.linalg.norm(image)
            basis[k, step + 1] = image / max(beside[k, step], 1e-300)
        if (step + 1) % 5 and step + 1 < limit:
            continue
        (eigenvalues, ritz), (nodes, probe) = (
            linalg.eigh_tridiagonal(diagonal[k, : step + 1], beside[k, :step]) for k in range(2)
        )
        density = np.maximum(nodes, 0), len(layer) * probe[0] ** 2
        spectrum = np.maximum(eigenvalues, 0), ritz, norms[0] * ritz[0], density, data_square
        small = Modes(problem, *spectrum)
        trial = damping or small.best_damping()
        amplitudes = small.amplitudes(trial)
        # The residual of the normal equations bounds the error of the fitted field.
        error = beside[0, step] * abs(ritz[-1] @ amplitudes) / (2 * np.sqrt(small.added(trial)))
        if converged := bool(error < tolerance * np.sqrt(small.right @ amplitudes)):
            break
    progress(limit, limit)
    vectors = basis[0, : step + 1].T @ ritz
    return Modes(problem, small.eigenvalues, vectors, small.right, density, data_square, converged)


def _operator(targets: Floats, sources: Floats, magnetic: bool) -> Callable[[Floats], Floats]:
    rows = np.ascontiguousarray(targets, dtype=np.float32)
    columns = np.ascontiguousarray(sources.T, dtype=np.float32)

    def apply(pair: Floats) -> Floats:
        strengths = np.ascontiguousarray(pair.T, dtype=np.float32)
        out = np.empty((len(rows), 2))
        parallel.run_slices(
            lambda part: kernels.apply_design(rows[part], columns, magnetic, strengths, out[part]),
            len(rows),
            4 * task_size(len(sources)),
        )
        return out

    return apply
