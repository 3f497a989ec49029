"""Weighted and centred least squares (Boruvka et al. 2018) on arrays, for any leading replication axes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from rogue_bayes._core.arrays import Bools, Floats, Ints

_SINGULAR = 1e-10  # an eigenvalue this small, of a matrix whose scale is 1, is zero


@dataclass(frozen=True)
class ClusteredFit:
    """A regression's coefficients (..., column), their covariance, and the degrees of freedom (...)."""

    coefficients: Floats
    covariance: Floats
    freedom: Ints


@dataclass(frozen=True)
class WclsContrasts:
    """Each active arm's as-delivered effect: (..., active arm). NaN, and no rejection, if there is none."""

    estimate: Floats
    se: Floats
    p_value: Floats  # one-sided
    reject: Bools  # at alpha / (arms − 1)
    freedom: Ints  # (...)


def wcls_contrasts(
    played: NDArray[np.integer],
    outcome: Floats,
    probability: Floats,
    observed: Bools,
    *,
    arms: int,
    controls: Floats | None = None,
    alpha: float = 0.05,
) -> WclsContrasts:
    """WCLS with no moderators, for simulated trials. It checks nothing, and explains nothing.

    The arrays are (..., participant, time), with `probability` that of the arm played. `controls` has a
    further axis of columns, and needs no intercept. Decisions with probability 1 were not randomised, and are
    left out. A trial in which some arm was never observed gives NaN for every arm.
    """
    used = observed & (played >= 0) & (probability < 1)
    reference, weight = reference_and_weights(played, probability, used, arms)
    columns = [(played[..., None] == np.arange(1, arms)) - reference[..., None, None, 1:]]
    columns.append(np.ones((*played.shape, 1)))
    if controls is not None:
        columns.append(np.where(used[..., None], controls, 0.0))
    fit = clustered_least_squares(np.concatenate(columns, axis=-1), np.where(used, outcome, 0.0), weight)
    estimate = fit.coefficients[..., : arms - 1]
    se = np.sqrt(np.diagonal(fit.covariance, axis1=-2, axis2=-1)[..., : arms - 1])
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = stdtr(fit.freedom[..., None], -estimate / se)
    return WclsContrasts(estimate, se, p_value, p_value < alpha / (arms - 1), fit.freedom)


def reference_and_weights(
    played: NDArray[np.integer], probability: Floats, used: Bools, arms: int
) -> tuple[Floats, Floats]:
    """The reference probabilities p̃ (..., arm), and each decision's weight p̃/p, which is 0 where unused.

    An arm's p̃ is the harmonic mean of p over the decisions that got it. That estimates its average
    probability, and makes all weights equal in a trial with fixed probabilities.
    """
    inverse = np.divide(1.0, probability, out=np.zeros(played.shape), where=used)
    means = []
    for arm in range(arms):
        got = used & (played == arm)
        means.append(got.sum(axis=(-2, -1)) / np.maximum((inverse * got).sum(axis=(-2, -1)), 1.0))
    reference = np.stack(means, axis=-1)
    reference /= np.maximum(reference.sum(axis=-1, keepdims=True), np.finfo(float).tiny)
    return reference, inverse * np.take_along_axis(reference[..., None, :], np.maximum(played, 0), axis=-1)


def clustered_least_squares(design: Floats, outcome: Floats, weight: Floats) -> ClusteredFit:
    """Weighted least squares, with the small-sample sandwich covariance clustered by participant.

    `design` is (..., participant, time, column). With M_i = X_i'W_iX_i and M their sum, the covariance is
    Σ d_i·d_i', where d_i = (M − M_i)⁻¹·X_i'W_i·r_i is what leaving participant i out does to the estimate.
    A coefficient that cannot be estimated without some one participant has NaN for its covariance, and
    collinear columns make everything NaN.
    """
    weighted = (design * weight[..., None]).mT
    own = weighted @ design
    own_moment = weighted @ outcome[..., None]
    whiten, scale, singular = _whitening(own.sum(axis=-3))
    coefficients = whiten @ whiten.mT @ own_moment.sum(axis=-3)
    score = own_moment - own @ coefficients[..., None, :, :]

    whiten = whiten[..., None, :, :]
    left, directions = np.linalg.eigh(np.eye(design.shape[-1]) - whiten.mT @ own @ whiten)
    directions = whiten @ directions
    lone = (left < _SINGULAR)[..., None, :]  # directions that this participant alone informs
    change = ((directions / np.where(lone, np.inf, left[..., None, :])) @ (directions.mT @ score))[..., 0]
    loading = np.abs(directions) * scale[..., None, :, None]
    unsupported = (lone & (loading > 1e-6)).any(axis=(-3, -1)) | singular[..., None]
    change = np.where(unsupported[..., None, :], np.nan, change)
    return ClusteredFit(
        coefficients=np.where(singular[..., None], np.nan, coefficients[..., 0]),
        covariance=change.mT @ change,
        freedom=np.asarray((weight > 0).any(axis=-1).sum(axis=-1) - design.shape[-1]),
    )


def _whitening(gram: Floats) -> tuple[Floats, Floats, Bools]:
    """R with R'·gram·R = I, the columns' lengths, and whether gram is singular."""
    scale = np.sqrt(np.diagonal(gram, axis1=-2, axis2=-1))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(gram / scale[..., :, None] / scale[..., None, :])
    whiten = vectors / scale[..., :, None] / np.sqrt(np.maximum(values, _SINGULAR))[..., None, :]
    return whiten, scale, np.asarray(values[..., 0] < _SINGULAR)
