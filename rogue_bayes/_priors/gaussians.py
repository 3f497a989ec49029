"""Linear algebra for covariances that may be singular, and whose entries may be in very different units."""

import numpy as np

from rogue_bayes._core.arrays import Floats

_NEGLIGIBLE = 1e-12  # an eigenvalue of a correlation matrix that is only rounding


def _scale_and_correlation(covariance: Floats) -> tuple[Floats, Floats]:
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    scale = np.sqrt(np.where(variance > 0, variance, 1.0))
    return scale, covariance / scale[..., :, None] / scale[..., None, :]


def matrix_root(covariance: Floats) -> Floats:
    """R with R·R' = covariance. It rests on the symmetric root, which no choice of eigenvectors changes."""
    scale, correlation = _scale_and_correlation(covariance)
    values, vectors = np.linalg.eigh(correlation)
    roots = np.sqrt(np.where(values > _NEGLIGIBLE, values, 0.0))
    varies = np.diagonal(covariance, axis1=-2, axis2=-1) > 0
    return (scale * varies)[..., :, None] * ((vectors * roots[..., None, :]) @ vectors.mT)


def pseudo_inverse(covariance: Floats) -> Floats:
    scale, correlation = _scale_and_correlation(covariance)
    return np.linalg.pinv(correlation, rcond=_NEGLIGIBLE, hermitian=True) / np.outer(scale, scale)


def symmetric(matrix: Floats) -> Floats:
    """Without the rounding that leaves a covariance lopsided, or a variance of zero just below it."""
    varies = np.diag(matrix) > 0
    return (matrix + matrix.T) / 2 * np.outer(varies, varies)


def is_covariance(matrix: Floats) -> bool:
    _, correlation = _scale_and_correlation(matrix)
    return bool(np.allclose(correlation, correlation.mT) and np.linalg.eigvalsh(correlation).min() > -1e-6)


def moments(draws: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of (draw, entry). A constant entry gets a variance of exactly zero."""
    shifted = draws - draws[0]
    centred = shifted - shifted.mean(axis=0)
    return draws[0] + shifted.mean(axis=0), centred.T @ centred / len(draws)
