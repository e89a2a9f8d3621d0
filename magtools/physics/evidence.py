"""Linear least squares whose damping is chosen by marginal likelihood (MacKay, 1992)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from magtools.physics.arrays import Floats, Ints


@dataclass
class NormalEquations:
    """A'A and A'd of whitened data. Those of separate data add."""

    matrix: Floats
    right: Floats

    @classmethod
    def empty(cls, size: int) -> Self:
        return cls(np.zeros((size, size)), np.zeros(size))

    def add(self, other: "NormalEquations") -> None:
        self.matrix += other.matrix
        self.right += other.right


@dataclass(frozen=True)
class Posterior:
    mean: Floats
    root: Floats
    """Upper triangular; the covariance is root @ root.T."""

    variances: Floats
    """The prior variance of each group of unknowns."""

    resolved: Floats
    """How many unknowns of each group the data determine."""

    def draw(self, rng: np.random.Generator) -> Floats:
        return self.mean + self.root @ rng.standard_normal(len(self.mean))


def fit_variances(
    normal: NormalEquations,
    groups: Ints,
    start: Floats,
    confidence: Floats,
    *,
    max_steps: int = 12,
) -> Posterior:
    """The posterior, with the prior variance that each group of unknowns most likely has.

    The unknowns are scaled so that a variance of 1 is expected beforehand, and that expectation
    counts as `confidence` resolved unknowns. It holds a group that the data say nothing about.
    """
    variances = start
    for step in range(max_steps):
        posterior = _solve(normal, groups, variances)
        squares = np.bincount(groups, posterior.mean**2, len(variances))
        better = (squares + confidence) / (posterior.resolved + confidence)
        # In log likelihood. A group that fades toward zero would never settle in ratio.
        gain = (posterior.resolved + confidence) * np.log(better / variances) ** 2 / 4
        if gain.max() < 0.05 or step == max_steps - 1:
            break
        variances = better
    return posterior


def _solve(normal: NormalEquations, groups: Ints, variances: Floats) -> Posterior:
    precision = 1 / variances[groups]
    # The matrix may have been summed in single precision.
    rounding = 3e-7 * np.diagonal(normal.matrix)
    system = normal.matrix.copy().T
    system[np.diag_indices_from(system)] += precision + rounding
    factor, failed = lapack.dpotrf(system, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the normal equations are not positive definite")
    root, _ = lapack.dtrtri(factor, overwrite_c=True)
    shrunk = 1 - np.einsum("ij,ij->i", root, root) * precision
    resolved = np.maximum(np.bincount(groups, shrunk, len(variances)), 0)
    return Posterior(root @ (normal.right @ root), root, variances, resolved)
