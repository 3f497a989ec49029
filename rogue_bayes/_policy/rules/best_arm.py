"""Thompson sampling's action probabilities: the chance that each arm is best under a mixture of normals."""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from rogue_bayes._core.arrays import Floats

POINTS = 4096
_MOST_VALUES = 4_000_000  # held at once while integrating


def chance_of_best(mean: Floats, covariance: Floats, weights: Floats, points: int = POINTS) -> Floats:
    """(..., arm), from `mean` (..., part, arm), `covariance` (..., part, arm, arm) and `weights` (..., part).

    Two and three arms have a closed form. More are integrated over `points` fixed nodes, a power of two.
    """
    arms = mean.shape[-1]
    mean, covariance = _regular(mean, covariance)
    if arms > 3:
        chances = _integrate_in_pieces(mean, covariance, weights, points)
    else:
        by_part = _two_arms(mean, covariance) if arms == 2 else _three_arms(mean, covariance)
        chances = np.maximum(np.einsum("...p,a...p->...a", weights, by_part), 0)
    return chances / chances.sum(axis=-1, keepdims=True)


def _regular(mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The problem on a unit scale, with a trace of noise and no exact ties, so that no formula meets 0/0."""
    arms = mean.shape[-1]
    centred = mean - mean[..., :1]
    squared_scale = np.einsum("...aa->...", covariance) + 1e-12 * np.vecdot(centred, centred) + 1e-200
    centred = centred / np.sqrt(squared_scale)[..., None] + 1e-14 * np.sqrt(np.arange(arms))
    return centred, covariance / squared_scale[..., None, None] + 1e-13 * np.eye(arms)


def _gap_variance(covariance: Floats, a: int, b: int) -> Floats:
    return covariance[..., a, a] + covariance[..., b, b] - 2 * covariance[..., a, b]


def _two_arms(mean: Floats, covariance: Floats) -> Floats:
    lead = (mean[..., 0] - mean[..., 1]) / np.sqrt(_gap_variance(covariance, 0, 1))
    return ndtr(np.stack([lead, -lead]))


def _three_arms(mean: Floats, covariance: Floats) -> Floats:
    """Owen's (1956) formula for a bivariate normal. Neighbouring arms share a boundary, and so a term."""
    following, before = [1, 2, 0], [2, 0, 1]
    # Entry a compares arm a with the arm that follows it, in a circle.
    gap = np.stack([mean[..., a] - mean[..., b] for a, b in enumerate(following)])
    variance = np.stack([_gap_variance(covariance, a, b) for a, b in enumerate(following)])
    shared = (variance + variance[before] - variance[following]) / 2  # cov(a − following, a − before)
    left_over = np.maximum(variance[before] - shared**2 / variance, 1e-14)
    lead_at_tie = (-gap[before] - shared / variance * gap) / np.sqrt(left_over)
    lead = np.where(gap == 0, 1e-100, gap) / np.sqrt(variance)
    boundary = ndtr(lead) / 2 - owens_t(lead, lead_at_tie / lead)
    in_the_middle = (lead > 0) == (lead[before] > 0)
    return boundary - boundary[before] + np.where(in_the_middle, 0.0, 0.5)


def _integrate_in_pieces(mean: Floats, covariance: Floats, weights: Floats, points: int) -> Floats:
    *batch, parts, arms = mean.shape
    mean, covariance = mean.reshape(-1, parts, arms), covariance.reshape(-1, parts, arms, arms)
    weights, nodes = weights.reshape(-1, parts), _nodes(points, arms - 1)
    chances = np.empty((len(mean), arms))
    size = max(1, _MOST_VALUES // (points * max(parts, arms**2)))
    for start in range(0, len(mean), size):
        piece = slice(start, start + size)
        # The nodes' first coordinate shares them out among the parts, so more parts cost no more.
        part = np.sum(np.cumsum(weights[piece], axis=-1)[:, :-1, None] < nodes[0], axis=1)
        for arm in range(arms):
            gaps = np.eye(arms)[arm] - np.delete(np.eye(arms), arm, axis=0)
            lead, variance = mean[piece] @ gaps.T, gaps @ covariance[piece] @ gaps.T
            chances[piece, arm] = _all_positive(lead, variance, part, nodes[1:])
    return chances.reshape(*batch, arms)


def _all_positive(mean: Floats, covariance: Floats, part: np.ndarray, nodes: Floats) -> Floats:
    """Genz's (1992) separation of variables, with the least likely condition taken first."""
    scores = mean / np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    order = np.argsort(scores.round(6), axis=-1, kind="stable")
    mean = np.take_along_axis(mean, order, axis=-1)
    covariance = np.take_along_axis(covariance, order[..., :, None], axis=-2)
    root = np.linalg.cholesky(np.take_along_axis(covariance, order[..., None, :], axis=-1))
    place = part + mean.shape[1] * np.arange(len(mean))[:, None]
    product = np.ones(part.shape)
    normals: list[Floats] = []
    for row in range(mean.shape[-1]):
        explained = sum(root[..., row, column].take(place) * normal for column, normal in enumerate(normals))
        chance = ndtr((mean[..., row].take(place) - explained) / root[..., row, row].take(place))
        product *= chance
        if row < len(nodes):
            normals.append(ndtri(np.maximum(nodes[row] * chance, 1e-300)))
    return product.mean(axis=-1)


@cache
def _nodes(points: int, dimensions: int) -> Floats:
    from scipy.stats import qmc

    return np.ascontiguousarray(qmc.Sobol(dimensions, scramble=False).random(points).T) + 0.5 / points
