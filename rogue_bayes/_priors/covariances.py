"""Linear algebra for covariances that may be singular, and whose entries may be in very different units.

A parameter that a model switches off has a variance of zero, and a level in steps may stand beside a logit.
So a covariance C is split as C = D·P·D, where the diagonal D holds the standard deviations and P is the
correlation matrix. What counts as zero is judged on P, which has no units.
"""

import numpy as np

from rogue_bayes._core.arrays import Floats

_NEGLIGIBLE = 1e-12  # an eigenvalue of a correlation matrix that is only rounding
_STORED_ROUNDING = 1e-6  # how far below zero one may be, in a file that was written with fewer digits


def _sd_and_correlation(covariance: Floats) -> tuple[Floats, Floats]:
    """The diagonal of D, and P. An entry with no variance gets 1 in D, which leaves its row of P at zero."""
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    sd = np.sqrt(np.where(variance > 0, variance, 1.0))
    return sd, covariance / sd[..., :, None] / sd[..., None, :]


def matrix_root(covariance: Floats) -> Floats:
    """R with R·R' = covariance, for matrices (..., entry, entry).

    R = D·V·√Λ·V', where P = V·Λ·V'. Unlike Cholesky's factor it exists for a singular covariance. Unlike
    V·√Λ it is the same whichever eigenvectors a machine picks, so a seed gives the same draws everywhere.
    """
    sd, correlation = _sd_and_correlation(covariance)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    roots = np.sqrt(np.where(eigenvalues > _NEGLIGIBLE, eigenvalues, 0.0))
    correlation_root = (eigenvectors * roots[..., None, :]) @ eigenvectors.mT
    varies = np.diagonal(covariance, axis1=-2, axis2=-1) > 0
    return (sd * varies)[..., :, None] * correlation_root


def pseudo_inverse(covariance: Floats) -> Floats:
    """D⁻¹·P⁺·D⁻¹ for one matrix, with P⁺ the Moore–Penrose inverse. It is the inverse if there is one."""
    sd, correlation = _sd_and_correlation(covariance)
    return np.linalg.pinv(correlation, rcond=_NEGLIGIBLE, hermitian=True) / np.outer(sd, sd)


def symmetric(matrix: Floats) -> Floats:
    """A computed covariance, without the rounding that leaves it lopsided or a variance just below zero."""
    varies = np.diag(matrix) > 0
    return (matrix + matrix.T) / 2 * np.outer(varies, varies)


def is_covariance(matrix: Floats) -> bool:
    """Whether every matrix of (..., entry, entry) is symmetric and positive semi-definite."""
    _, correlation = _sd_and_correlation(matrix)
    if not np.allclose(correlation, correlation.mT):
        return False
    return bool(np.linalg.eigvalsh(correlation).min() > -_STORED_ROUNDING)


def moments(draws: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of (draw, entry), dividing by the number of draws.

    The first draw is subtracted beforehand, so that a constant entry gets a variance of exactly zero.
    """
    shifted = draws - draws[0]
    centred = shifted - shifted.mean(axis=0)
    return draws[0] + shifted.mean(axis=0), centred.T @ centred / len(draws)
