"""The arithmetic of weighted and centred least squares, WCLS (Boruvka et al. 2018), on plain arrays.

At decision t, participant i receives arm a with probability p, and has the outcome y. Arm 0 is the baseline.
With a fixed *reference* probability p̃_a for each arm, the estimates solve

    Σ_i Σ_t  W·x·(y − x'b) = 0        W = p̃/p, both for the arm received
                                      x = [1[arm = a] − p̃_a for each active arm a;  1;  controls]

The weights make the trial look like one that was randomized with p̃ throughout. In that trial the centred
indicators are unrelated to anything known before the decision. So their coefficients are the arms' average
effects as delivered, however poorly the controls describe the outcome.

`wcls.py` calls these functions on one log. Planning calls them on many simulated trials at once, which is
what the leading axes "..." are for.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from rogue_bayes._core.arrays import Bools, Floats, Ints

_SINGULAR = 1e-10  # an eigenvalue this small, of a matrix whose scale is 1, is zero
_NO_LOADING = 1e-6  # a direction that moves a standardised coefficient by less than this does not involve it


@dataclass(frozen=True)
class ClusteredFit:
    """A regression whose errors are clustered by participant."""

    coefficients: Floats  # (..., column)
    influence: Floats  # (..., participant, column): how far each participant moves the coefficients
    freedom: Ints  # (...): degrees of freedom, which are participants less columns

    @property
    def covariance(self) -> Floats:
        return self.influence.mT @ self.influence


@dataclass(frozen=True)
class WclsContrasts:
    """Each active arm's as-delivered effect: (..., active arm). NaN, and no rejection, if there is none."""

    estimate: Floats
    se: Floats
    p_value: Floats  # one-sided, for an effect above zero
    reject: Bools  # at alpha / (arms − 1)
    freedom: Ints  # (...): the t test's degrees of freedom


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

    The arrays are (..., participant, time). `played` is the arm received, or negative for none, and
    `probability` is that arm's. `controls` has a further axis of columns, and needs no intercept. Decisions
    with probability 1 were not randomized, and are left out. A trial in which some arm was never observed
    gives NaN for every arm.
    """
    active_arms = arms - 1
    used = observed & (played >= 0) & (probability < 1)
    reference, weight = reference_and_weights(played, probability, used, arms)

    centred_arms = (played[..., None] == np.arange(1, arms)) - reference[..., None, None, 1:]
    intercept = np.ones((*played.shape, 1))
    columns = [centred_arms, intercept]
    if controls is not None:
        columns.append(np.where(used[..., None], controls, 0.0))
    fit = clustered_least_squares(np.concatenate(columns, axis=-1), np.where(used, outcome, 0.0), weight)

    estimate = fit.coefficients[..., :active_arms]
    se = np.sqrt(np.diagonal(fit.covariance, axis1=-2, axis2=-1)[..., :active_arms])
    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = stdtr(fit.freedom[..., None], -estimate / se)
    return WclsContrasts(estimate, se, p_value, reject=p_value < alpha / active_arms, freedom=fit.freedom)


def reference_and_weights(
    played: NDArray[np.integer], probability: Floats, used: Bools, arms: int
) -> tuple[Floats, Floats]:
    """The reference probabilities p̃, as (..., arm), and the weights W = p̃/p, as (..., participant, time).

        p̃_a ∝ n_a / Σ 1/p        over the n_a used decisions that received arm a

    This harmonic mean estimates the arm's average probability, and makes all the weights equal in a trial
    with fixed probabilities. An arm that was never received has p̃ = 0, and an unused decision has W = 0.
    """
    trial_axes = (-2, -1)
    inverse_p = np.divide(1.0, probability, out=np.zeros(played.shape), where=used)
    harmonic_means = []
    for arm in range(arms):
        received = used & (played == arm)
        total_inverse_p = (inverse_p * received).sum(axis=trial_axes)
        harmonic_means.append(received.sum(axis=trial_axes) / np.maximum(total_inverse_p, 1.0))
    reference = np.stack(harmonic_means, axis=-1)
    reference /= np.maximum(reference.sum(axis=-1, keepdims=True), np.finfo(float).tiny)

    reference_received = np.take_along_axis(reference[..., None, :], np.maximum(played, 0), axis=-1)
    return reference, inverse_p * reference_received


def clustered_least_squares(design: Floats, outcome: Floats, weight: Floats) -> ClusteredFit:
    """Weighted least squares, with the small-sample sandwich covariance clustered by participant.

    `design` is (..., participant, time, column), and the other two lack its last axis. For participant i:

        M_i = X_i'W_i·X_i        m_i = X_i'W_i·y_i        M = Σ M_i
        b   = M⁻¹·Σ m_i                                   the coefficients
        U_i = m_i − M_i·b                                 the score
        d_i = (M − M_i)⁻¹·U_i                             b less its value without participant i
        Cov b = Σ d_i·d_i'

    The plain sandwich has M⁻¹ in d_i, and is too small with few participants. Using M − M_i is the same as
    inflating each participant's residuals by (I − H_i)⁻¹, where H_i is their block of the hat matrix.

    A coefficient that cannot be estimated without some one participant has NaN for its covariance, and
    collinear columns make everything NaN.
    """
    columns = design.shape[-1]
    XtW = (design * weight[..., None]).mT
    M_i = XtW @ design
    m_i = XtW @ outcome[..., None]
    R, column_length, singular = _inverse_root(M_i.sum(axis=-3))
    b = R @ R.mT @ m_i.sum(axis=-3)
    U_i = m_i - M_i @ b[..., None, :, :]

    # With I − R'M_i·R = QΛQ' and V = RQ, (M − M_i)⁻¹ = VΛ⁻¹V'. Each eigenvalue in Λ is the share of the
    # information in its direction that the other participants supply.
    R = R[..., None, :, :]
    others_share, Q = np.linalg.eigh(np.eye(columns) - R.mT @ M_i @ R)
    V = R @ Q
    informed_alone = (others_share < _SINGULAR)[..., None, :]  # such directions are left out of the inverse
    divisor = np.where(informed_alone, np.inf, others_share[..., None, :])
    d_i = ((V / divisor) @ (V.mT @ U_i))[..., 0]

    loading = np.abs(V) * column_length[..., None, :, None]  # (..., participant, column, direction)
    rests_on_one_participant = (informed_alone & (loading > _NO_LOADING)).any(axis=(-3, -1))
    no_variance = rests_on_one_participant | singular[..., None]
    d_i = np.where(no_variance[..., None, :], np.nan, d_i)

    participants = (weight > 0).any(axis=-1).sum(axis=-1)
    return ClusteredFit(
        coefficients=np.where(singular[..., None], np.nan, b[..., 0]),
        influence=d_i,
        freedom=np.asarray(participants - columns),
    )


def _inverse_root(M: Floats) -> tuple[Floats, Floats, Bools]:
    """R with RR' = M⁻¹, the design's column lengths √diag M, and whether M is singular.

    M is scaled to a unit diagonal first, so that the columns' units have no say in what counts as singular.
    """
    length = np.sqrt(np.diagonal(M, axis1=-2, axis2=-1))
    length = np.where(length > 0, length, 1.0)
    eigenvalues, eigenvectors = np.linalg.eigh(M / length[..., :, None] / length[..., None, :])
    R = eigenvectors / length[..., :, None] / np.sqrt(np.maximum(eigenvalues, _SINGULAR))[..., None, :]
    return R, length, np.asarray(eigenvalues[..., 0] < _SINGULAR)
