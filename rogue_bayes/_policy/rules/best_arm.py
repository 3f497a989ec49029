"""The chance that each arm has the highest value, when the values are a mixture of multivariate normals.

These are Thompson sampling's probabilities under a bank of Kalman filters, with one component for each
filter. They are computed, and not estimated from random draws, because a trial logs them for its analysis.

Arm a is best when all of its gaps to the others, value[a] − value[b], are positive. In one component that is
a normal orthant probability. It has a closed form for two or three arms, and is integrated for more.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from rogue_bayes._core.arrays import Floats, Ints

POINTS = 4096  # nodes of the integral for four arms or more
_MOST_VALUES = 4_000_000  # held in memory at once while integrating

# These keep every formula from 0/0, and are too small to move a probability otherwise.
_SCALE_FROM_MEANS = 1e-12  # sets the scale where the values are certain
_SMALLEST_SQUARED_SCALE = 1e-200  # and where they are equal too
_TIE_BREAK = 1e-14
_VARIANCE_JITTER = 1e-13
_SMALLEST_VARIANCE = 1e-14
_SMALLEST_GAP = 1e-100
_SMALLEST_PROBABILITY = 1e-300

_ORDER_DECIMALS = 6  # so that rounding, which differs between machines, cannot reorder equal gaps


def chance_of_best(mean: Floats, covariance: Floats, weights: Floats, points: int = POINTS) -> Floats:
    """Σ weights[k] · P(arm a is best in component k), as (..., arm).

    Args:
        mean: (..., component, arm).
        covariance: (..., component, arm, arm). It may be singular.
        weights: (..., component), adding up to 1.
        points: The number of integration nodes, a power of two.
    """
    arms = mean.shape[-1]
    mean, covariance = _standardised(mean, covariance)
    if arms > 3:
        chances = _many_arms(mean, covariance, weights, points)
    else:
        by_component = _two_arms(mean, covariance) if arms == 2 else _three_arms(mean, covariance)
        chances = np.maximum(np.einsum("...k,a...k->...a", weights, by_component), 0)
    return chances / chances.sum(axis=-1, keepdims=True)


def _standardised(mean: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The same problem shifted and on a unit scale, with a trace of noise and no exact ties."""
    arms = mean.shape[-1]
    shifted = mean - mean[..., :1]
    total_variance = np.einsum("...aa->...", covariance)
    squared_scale = total_variance + _SCALE_FROM_MEANS * np.vecdot(shifted, shifted) + _SMALLEST_SQUARED_SCALE
    unit_mean = shifted / np.sqrt(squared_scale)[..., None] + _TIE_BREAK * np.sqrt(np.arange(arms))
    unit_covariance = covariance / squared_scale[..., None, None] + _VARIANCE_JITTER * np.eye(arms)
    return unit_mean, unit_covariance


def _gap_variance(covariance: Floats, a: int, b: int) -> Floats:
    return covariance[..., a, a] + covariance[..., b, b] - 2 * covariance[..., a, b]


def _two_arms(mean: Floats, covariance: Floats) -> Floats:
    """Φ(h) and Φ(−h), where h is the gap's mean over its SD. The result is (arm, ..., component)."""
    h = (mean[..., 0] - mean[..., 1]) / np.sqrt(_gap_variance(covariance, 0, 1))
    return ndtr(np.stack([h, -h]))


def _three_arms(mean: Floats, covariance: Floats) -> Floats:
    """Owen's (1956) formula for a bivariate normal, with his function T. The result is (arm, ..., component).

    Put the arms in a circle, so that each has a next arm and a previous one. For arm a, let

        h[a] = the mean of its gap to the next arm, over that gap's SD
        c[a] = the same for its gap to the previous arm, given that it ties with the next
        b[a] = Φ(h[a])/2 − T(h[a], c[a]/h[a]).

    Then P(a is best) = b[a] − b[previous] + ½, without the ½ if a's mean lies between the other two. Each b
    serves two arms, so three evaluations of T do for six.
    """
    next_arm = [1, 2, 0]
    previous = [2, 0, 1]
    gap = np.stack([mean[..., a] - mean[..., b] for a, b in enumerate(next_arm)])
    variance = np.stack([_gap_variance(covariance, a, b) for a, b in enumerate(next_arm)])
    covariance_of_gaps = (variance + variance[previous] - variance[next_arm]) / 2

    # The gap to the previous arm is −gap[previous]. Condition it on the gap to the next being zero.
    mean_given_tie = -gap[previous] - covariance_of_gaps / variance * gap
    variance_given_tie = np.maximum(variance[previous] - covariance_of_gaps**2 / variance, _SMALLEST_VARIANCE)

    c = mean_given_tie / np.sqrt(variance_given_tie)
    h = np.where(gap == 0, _SMALLEST_GAP, gap) / np.sqrt(variance)
    b = ndtr(h) / 2 - owens_t(h, c / h)
    in_the_middle = (h > 0) == (h[previous] > 0)
    return b - b[previous] + np.where(in_the_middle, 0.0, 0.5)


def _many_arms(mean: Floats, covariance: Floats, weights: Floats, points: int) -> Floats:
    """Quasi-Monte Carlo integration over the whole mixture, as (..., arm).

    A node's first coordinate picks its component, in proportion to the weights, so more components cost no
    more. Its other coordinates integrate over the gaps. A large batch is taken a piece at a time.
    """
    *batch, components, arms = mean.shape
    mean = mean.reshape(-1, components, arms)
    covariance = covariance.reshape(-1, components, arms, arms)
    weights = weights.reshape(-1, components)
    nodes = _sobol_nodes(points, dimensions=arms - 1)

    chances = np.empty((len(mean), arms))
    piece_size = max(1, _MOST_VALUES // (points * max(components, arms**2)))
    for start in range(0, len(mean), piece_size):
        piece = slice(start, start + piece_size)
        boundaries = np.cumsum(weights[piece], axis=-1)[:, :-1, None]
        component_of_node = np.sum(boundaries < nodes[0], axis=1)
        for arm in range(arms):
            contrasts = np.eye(arms)[arm] - np.delete(np.eye(arms), arm, axis=0)  # (gap, arm)
            gap_mean = mean[piece] @ contrasts.T
            gap_covariance = contrasts @ covariance[piece] @ contrasts.T
            chances[piece, arm] = _chance_all_positive(gap_mean, gap_covariance, component_of_node, nodes[1:])
    return chances.reshape(*batch, arms)


def _chance_all_positive(mean: Floats, covariance: Floats, component_of_node: Ints, nodes: Floats) -> Floats:
    """The chance that every gap is positive, by Genz's (1992) separation of variables.

    Write the gaps as μ − Lε, with L lower triangular and ε standard normal. Given the earlier ε, gap i is
    positive with probability p[i], and a node's coordinate u[i] then picks an ε[i] for which it is:

        p[i] = Φ((μ[i] − Σ L[i, j]·ε[j]) / L[i, i]), over j < i        ε[i] = Φ⁻¹(u[i]·p[i])

    The answer is the mean over nodes of Π p[i]. Its error is least if the least likely gap comes first.

    Args:
        mean: (problem, component, gap).
        covariance: (problem, component, gap, gap).
        component_of_node: (problem, node).
        nodes: (coordinate, node), with one coordinate fewer than there are gaps.
    """
    problems, components, gaps = mean.shape
    z_scores = mean / np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    order = np.argsort(z_scores.round(_ORDER_DECIMALS), axis=-1, kind="stable")
    mu = np.take_along_axis(mean, order, axis=-1)
    covariance = np.take_along_axis(covariance, order[..., :, None], axis=-2)
    covariance = np.take_along_axis(covariance, order[..., None, :], axis=-1)
    L = np.linalg.cholesky(covariance)

    # `take` with this turns (problem, component) into (problem, node).
    at_nodes = component_of_node + components * np.arange(problems)[:, None]
    product = np.ones(component_of_node.shape)
    epsilon: list[Floats] = []
    for i in range(gaps):
        explained = sum(L[..., i, j].take(at_nodes) * epsilon[j] for j in range(i))
        p = ndtr((mu[..., i].take(at_nodes) - explained) / L[..., i, i].take(at_nodes))
        product *= p
        if i < gaps - 1:
            epsilon.append(ndtri(np.maximum(nodes[i] * p, _SMALLEST_PROBABILITY)))
    return product.mean(axis=-1)


@cache
def _sobol_nodes(points: int, dimensions: int) -> Floats:
    """(coordinate, node): unscrambled, so always the same, and moved half a cell so that none is zero."""
    from scipy.stats import qmc  # slow to import, and most trials have too few arms to need it

    return np.ascontiguousarray(qmc.Sobol(dimensions, scramble=False).random(points).T) + 0.5 / points
