"""The arithmetic of the corrected pooled test, which estimates the dynamics itself and pays for doing so.

It tests the rested effect θ_a − θ_0: what arm a adds over the baseline, arm 0, before any habituation. A
series is participant i's outcomes under arm a, and follows

    y[t] = (θ_a + u_i + v_ia)  +  d_ia·A^t  +  (S_a + s_ia)·dose[t]  +  κ_a'r[t]  +  σ_ia·ε

    A        the share of the arm's state that lasts to the next decision; all participants have the same
    dose     a fading average of the arm's plays π: dose[t+1] = A·dose[t] + (1 − A)·π[t], from 0
    S_a      the mean change under constant use, which is negative for habituation
    u        the participant's level, with variance τ_u², which all their arms share
    v, d, s  the series' own level, start and slope, with mean 0 and variances Λ = diag(τ_v², τ_d², τ_S²)
    r        how much of each piece of the study has passed, from 0 to 1. With no curves there are no pieces.
    κ_a      the arm's *curve* in time, as its change over each piece. It is a part that all arms share, which
             is all but free, plus the arm's own, which is a random effect with a stated standard deviation.

The test of Li, Mintz, Carpenter and Buman counts only the noise σ. This one works as follows:

1. Given each arm's A, this is a linear mixed model with regressors φ = [1, A^t, dose]. The τs are found by
   maximum likelihood, and θ by generalised least squares. Without the shared u, adaptive assignment would
   bias θ, because the policy chose each arm from what it had seen of the others.
2. Take θ's variance from what leaving out each participant does to it. Participants, not rows, are then the
   units, and the model only supplies weights. Everyone has the same curves, so leaving people out cannot show
   the error from shrinking those, and its variance is added.
3. Average over each arm's A with weights proportional to the likelihood, and add the variance of θ across A.
   The best A alone would be overconfident whenever the log cannot settle it.

There is no sampling, and no prior but the curves', so it checks the posterior from outside, and can analyse
thousands of simulated trials at once. The axis "half-life" is a grid of values of A = ½^(1/half-life). A
series' 3 × 3 matrices have their two axes first, so that their algebra is elementwise over the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.special import softmax, stdtr

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._kernels.tables import sums_at
from rogue_bayes._rogue.regressors import Term, regressor_matrix

FEWEST_PARTICIPANTS = 5  # with outcomes under an arm, and under the baseline

# The grid of half-lives, in decisions, which ends at the log's length.
_SHORTEST_HALF_LIFE = 0.5
_LEAST_LONGEST_HALF_LIFE = 4  # where it ends for a shorter log
_GRID_RATIO = 1.7  # between neighbours, at most
_FEWEST_GRID_POINTS = 4  # which a cubic spline needs
_REFINEMENT = 16  # the steps into which that spline divides each gap

_ITERATIONS = 7  # of the fixed point for the τs
_NOISE_SHRINKAGE = 10  # outcomes' worth of the arm's noise variance that steady each series' own
_NOISE_RIDGE = 1e-4  # for each outcome; lets a series of fewer than three be fitted
_INFORMATION_RIDGE = 1e-13  # as a share of the trace
# The sd of the curve that all arms share, over that of an arm's own. Were it shrunk, novelty that is the same
# in every arm would pass for wear. It is finite only so that a piece with no outcomes has an answer.
_SHARED_CURVE_WIDTH = 100

_LEVEL, _START, _SLOPE = range(3)  # the positions of 1, A^t and dose in φ
_FIRST_PIECE = 2  # its position among the regression's columns, which are 1, dose and r
_IDENTITY = np.eye(3)[:, :, None, None, None, None]


@dataclass(frozen=True)
class Curves:
    """The curves in time that the test is to estimate."""

    passed: Floats  # r, as (step, piece)
    sd: Floats  # (trial,): of an arm's own change over one piece, in the outcome's units

    @classmethod
    def of(cls, terms: Sequence[Term], length: int, sd: Floats) -> "Curves":
        """Those among a model's `terms`, over `length` steps. Every arm's curve has the same pieces."""
        one_arms = {term.piece: term for term in terms if term.piece is not None}
        return cls(regressor_matrix(list(one_arms.values()), {}, np.arange(length)), sd)


@dataclass(frozen=True)
class SeriesSums:
    """What the test needs from each series. Every sum ends in (half-life, trial, arm, participant)."""

    gram: Floats  # (3, 3, ...): Σ φφ'
    cross: Floats  # (3, ...): Σ φ·y
    squares: Floats  # Σ y²
    phi_r: Floats  # (3, piece, ...): Σ φr'
    r_r: Floats  # (piece, piece, ...): Σ rr'. This and the next are free of A, so they have one half-life.
    r_y: Floats  # (piece, ...): Σ r·y
    curve_sd: Floats  # (trial,)

    @property
    def outcomes(self) -> Floats:
        """How many each series has, as (trial, arm, participant)."""
        return self.gram[_LEVEL, _LEVEL, 0]

    def first(self, participants: int) -> "SeriesSums":
        """The same trials, had they enrolled only their first `participants`."""
        kept = {name: sums[..., :participants] for name, sums in vars(self).items() if name != "curve_sd"}
        return replace(self, **kept)


@dataclass(frozen=True)
class CorrectedContrasts:
    """θ_a − θ_0 and its one-sided t test, as (trial, active arm). NaN where too few people got an arm."""

    estimate: Floats
    se: Floats
    freedom: Floats  # degrees of freedom

    @property
    def p_value(self) -> Floats:
        return stdtr(self.freedom, -self.estimate / self.se)

    def reject(self, alpha: float) -> Bools:
        """With alpha divided among the active arms."""
        return self.p_value < alpha / self.estimate.shape[-1]


def series_sums(
    played: NDArray[np.integer],
    outcome: Floats,
    arms: int,
    shared_dose: bool = False,
    curves: Curves | None = None,
) -> SeriesSums:
    """Reduce trials to their sums at every A of the grid. Each trial's outcomes are centred first.

    `played` and `outcome` are (trial, participant, step), with NaN where there is no outcome. With a
    `shared_dose`, each active arm's dose counts the plays of them all.
    """
    trials, participants, length = played.shape
    A = _grid_of_A(length)
    curves = curves or Curves.of((), length, sd=np.ones(trials))

    # The trials' participants are stacked, and the next four arrays have one entry for each outcome.
    played = played.reshape(-1, length)
    person, step = np.nonzero(np.isfinite(outcome).reshape(played.shape))
    trial = person // participants
    y = outcome.reshape(played.shape)[person, step]
    trial_mean = np.bincount(trial, y, trials) / np.maximum(np.bincount(trial, minlength=trials), 1)
    y = y - trial_mean[trial]
    r = curves.passed.T[:, step]  # (piece, outcome)

    # Sums that depend on A. Each is named for the product that it adds up, where decay = A^t.
    sums = sums_at(A, played, arms, person, step, np.column_stack([np.ones(len(y)), y, *r]), shared_dose)
    sums = sums.reshape(trials, participants, arms, len(A), -1).transpose(4, 3, 0, 2, 1)
    decay_decay, decay_dose, dose_dose = sums[:3]
    with_decay, with_dose = np.split(sums[3:], 2)  # each times 1, y and then r
    decay, decay_y = with_decay[:2]
    dose, dose_y = with_dose[:2]

    series = person * arms + played[person, step]

    def sum_by_series(values: Floats) -> Floats:
        totals = np.bincount(series, values, minlength=trials * participants * arms)
        return np.broadcast_to(totals.reshape(trials, participants, arms).mT, decay.shape)

    def sum_with_r(values: Floats) -> Floats:
        """Σ r·value, as (piece, 1, trial, arm, participant)."""
        totals = [sum_by_series(values * piece)[:1] for piece in r]
        return np.reshape(totals, (pieces, 1, trials, arms, participants))

    pieces = len(r)
    n = sum_by_series(np.ones(len(y)))
    r_alone = np.broadcast_to(sum_with_r(np.ones(len(y))), (pieces, *decay.shape))
    r_r = [sum_with_r(piece) for piece in r]
    return SeriesSums(
        gram=np.array([[n, decay, dose], [decay, decay_decay, decay_dose], [dose, decay_dose, dose_dose]]),
        cross=np.array([sum_by_series(y), decay_y, dose_y]),
        squares=sum_by_series(y**2),
        phi_r=np.array([r_alone, with_decay[2:], with_dose[2:]]),
        r_r=np.reshape(r_r, (pieces, pieces, 1, trials, arms, participants)),
        r_y=sum_with_r(y),
        curve_sd=curves.sd,
    )


def _grid_of_A(length: int) -> Floats:
    longest = max(length, _LEAST_LONGEST_HALF_LIFE)
    gaps = math.ceil(math.log(longest / _SHORTEST_HALF_LIFE, _GRID_RATIO))
    half_lives = np.geomspace(_SHORTEST_HALF_LIFE, longest, max(_FEWEST_GRID_POINTS, gaps + 1))
    return 0.5 ** (1 / half_lives)


def corrected_contrasts(sums: SeriesSums) -> CorrectedContrasts:
    """Each trial's contrasts, averaged over every arm's A.

    A grid over all the arms' As together would be too large. So each arm has an *anchor*, a central value of
    its A, and one arm k at a time leaves its anchor. Let c be a contrast and V its variance under the model.
    Let E_k and Var_k be over arm k's A, weighted by the likelihood, and let ° mean that all are at anchor:

        estimate = c° + Σ_k (E_k c − c°)
        se²      = (c°'s variance by leaving out participants, and from shrinking)·Π_k (E_k V / V°)
                   +  Σ_k Var_k c

    The degrees of freedom are 2 less than the participants under the arm or the baseline, whichever has
    fewer.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        varied, anchored, log_likelihood = _maximise_likelihood(sums)
        # A large trial's likelihood is narrower than the grid's gaps, so a spline fills them in.
        to_fine_grid = _spline_matrix(len(log_likelihood))
        weight = softmax(np.tensordot(to_fine_grid, log_likelihood, 1), axis=0)[..., None]
        # c and V are (half-life, trial, varied arm, active arm).
        c, V = (np.tensordot(to_fine_grid, values, 1) for values in varied.contrasts())
        c_at_anchor, V_at_anchor = anchored.contrasts()

        mean_c = (weight * c).sum(axis=0)
        estimate = c_at_anchor + (mean_c - c_at_anchor[:, None]).sum(axis=1)
        variance_ratio = ((weight * V).sum(axis=0) / V_at_anchor[:, None]).prod(axis=1)
        variance_across_A = (weight * (c - mean_c) ** 2).sum(axis=(0, 2))
        variance_at_anchor = anchored.jackknife_variance() + anchored.shrinkage_variance()
        se = np.sqrt(variance_at_anchor * variance_ratio + variance_across_A)

    participants = (sums.outcomes > 0).sum(axis=-1)  # (trial, arm)
    fewer = np.minimum(participants[:, 1:], participants[:, :1])
    enough = fewer >= FEWEST_PARTICIPANTS
    return CorrectedContrasts(
        estimate=np.where(enough, estimate, np.nan), se=np.where(enough, se, np.nan), freedom=fewer - 2.0
    )


def _spline_matrix(points: int) -> Floats:
    """The (fine point, point) matrix that takes values on the grid to a cubic spline's on a finer one."""
    fine_points = np.linspace(0, points - 1, _REFINEMENT * (points - 1) + 1)
    return CubicSpline(np.arange(points), np.eye(points))(fine_points)


class Statistics(NamedTuple):
    """How each series enters the regression on its columns X = [1, dose, r].

    Given u and the curves, a series has the covariance Ω = σ²I + ΦΛΦ', where Φ has the rows φ. The start has
    no column in X: that d averages zero is what defines θ. Each array ends in (..., arm, participant).
    """

    information: Floats  # (column, column, ...): X'Ω⁻¹X. Only the jackknife needs more than its total.
    with_level: Floats  # (column, ...): its first row
    moment: Floats  # (column, ...): X'Ω⁻¹y


class MixedRegression:
    """Generalised least squares for b = [the arms' θ, their S, their κ by piece], with u integrated out.

    For participant i, let J_i, k_i and h_i be their `Statistics`, in that order, set out along b. Their u
    shifts every θ alike. So with P the `penalty`, which is the curves' prior precision and zero elsewhere:

        w_i = Σ_a k_θ        g_i = Σ_a h_θ        q_i = τ_u² / (1 + τ_u²·w_i)
        M_i = J_i − q_i·k_i·k_i'                  m_i = h_i − q_i·k_i·g_i
        b   = M⁻¹·Σ m_i                           where M = Σ M_i + P

    Attributes:
        coefficients: b, as (..., columns·arms, 1).
        u_variance: q, u's variance given b and the data. This and the next two are (..., 1, participant).
        u_score: (g − b'k) / (1 + τ_u²·w). The mean of u given the data is τ_u² times this.
        u_information: w / (1 + τ_u²·w), the variance that the model expects of that score.
        log_likelihood: What b and u add to the log likelihood, ½·Σ_i (q·g² − log(1 + τ_u²·w) + b'm_i), less
            ½·log|M_κκ| for integrating out the curves.
    """

    def __init__(self, statistics: Statistics, tau_u_squared: Floats, penalty: Floats) -> None:
        self._information = statistics.information
        self._penalty = penalty
        self._arms = statistics.moment.shape[-2]
        w = statistics.with_level[0].sum(axis=-2, keepdims=True)
        g = statistics.moment[0].sum(axis=-2, keepdims=True)
        inflation = 1 + tau_u_squared * w
        self.u_variance = tau_u_squared / inflation
        self.u_information = w / inflation

        # k and m are (..., columns·arms, participant).
        self._k = np.concatenate(statistics.with_level, axis=-2)
        qk = self.u_variance * self._k
        self._m = np.concatenate(statistics.moment, axis=-2) - qk * g
        self._M = _set_out(self._information.sum(axis=-1)) - qk @ self._k.mT + penalty
        self._covariance = _inverse_with_ridge(self._M)
        self.coefficients = self._covariance @ self._m.sum(axis=-1, keepdims=True)

        self.u_score = (g - self.coefficients.mT @ self._k) / inflation
        by_participant = self.u_variance * g**2 - np.log(inflation) + self.coefficients.mT @ self._m
        of_curves = slice(_FIRST_PIECE * self._arms, None)
        log_determinant = np.linalg.slogdet(self._M[..., of_curves, of_curves]).logabsdet
        self.log_likelihood = 0.5 * (by_participant.sum(axis=(-2, -1)) - log_determinant)

    def contrasts(self) -> tuple[Floats, Floats]:
        """θ_a − θ_0, and its variance if the model were exactly right, as (..., active arm)."""
        b = self.coefficients[..., 0]
        C = self._covariance
        active = np.arange(1, self._arms)
        variance = C[..., active, active] - 2 * C[..., 0, active] + C[..., :1, 0]
        return b[..., active] - b[..., :1], variance

    def jackknife_variance(self) -> Floats:
        """For each contrast, the sum of squares of what leaving out each participant does to it.

        With the τs held as they are, b less its value without participant i is (M − M_i)⁻¹·(m_i − M_i·b).
        """
        k_i = self._k.mT[..., None]  # (..., participant, columns·arms, 1)
        M_i = _set_out(self._information.mT) - self.u_variance.mT[..., None] * k_i * k_i.mT
        score = self._m.mT[..., None] - M_i @ self.coefficients[..., None, :, :]
        change = (_inverse_with_ridge(self._M[..., None, :, :] - M_i) @ score)[..., 0]
        change_in_contrasts = change[..., 1 : self._arms] - change[..., :1]
        return (change_in_contrasts**2).sum(axis=-2)

    def shrinkage_variance(self) -> Floats:
        """For each contrast, the variance of the error that comes from shrinking the curves.

        The penalty moves b by −M⁻¹·P·b, which has the variance M⁻¹·P·M⁻¹ over the curves' distribution.
        """
        rows = self._covariance[..., 1 : self._arms, :] - self._covariance[..., :1, :]
        return ((rows @ self._penalty) * rows).sum(axis=-1)


def _set_out(information: Floats) -> Floats:
    """From (column, column, ..., arm) to J, a matrix along b in which no two arms meet."""
    columns, _, *batch, arms = information.shape
    by_arm = np.moveaxis(information, (0, 1), (-2, -1))  # (..., arm, column, column)
    J = np.zeros((*batch, columns * arms, columns * arms))
    for arm in range(arms):
        J[..., arm::arms, arm::arms] = by_arm[..., arm, :, :]
    return J


def _curve_penalty(sums: SeriesSums) -> Floats:
    """P, as (trial, columns·arms, columns·arms).

    Over one piece, the arms' changes have the covariance sd²·(I + width²·11'). Pieces are independent.
    """
    pieces, _, _, arms, _ = sums.r_y.shape
    one_piece = np.linalg.inv(np.eye(arms) + _SHARED_CURVE_WIDTH**2)
    is_piece = np.arange(_FIRST_PIECE + pieces) >= _FIRST_PIECE
    return np.kron(np.diag(is_piece), one_piece) / sums.curve_sd[:, None, None] ** 2


def _inverse_with_ridge(information: Floats) -> Floats:
    """An arm that nobody got must not stop the other trials of a batch; its own contrast is dropped later."""
    trace = np.trace(information, axis1=-2, axis2=-1)[..., None, None]
    ridge = _INFORMATION_RIDGE * trace + 1e-300  # above zero even for a trial with no outcome
    return np.linalg.inv(information + ridge * np.eye(information.shape[-1]))


def _maximise_likelihood(sums: SeriesSums) -> tuple[MixedRegression, MixedRegression, Floats]:
    """Fit the τs, with one arm's A at a time running over the grid and the others held at their anchors.

    With G = Σφφ'/σ² and c = Σφy/σ², a series' information and moment for φ are

        F = (I + GΛ)⁻¹·G        h = (I + GΛ)⁻¹·c

    and v, d and s add ½·(c'Λh − log|I + GΛ|) to the log likelihood. Each variance follows MacKay's fixed
    point, which converges much sooner than EM:

        τ² ← τ²·Σ score² / Σ information        over participants, for the deviation that has this τ

    Returns:
        The regressions as (half-life, trial, varied arm), the one at the anchors as (trial), and the profile
        log likelihood of the first.
    """
    grid_points, trials, arms, _ = sums.squares.shape
    noise_variance = _noise_variance(sums)
    G = sums.gram / noise_variance
    c = sums.cross / noise_variance
    G_r = sums.phi_r / noise_variance
    G_rr = sums.r_r / noise_variance
    c_r = sums.r_y / noise_variance
    penalty = _curve_penalty(sums)

    # Rough starting values: τ_u² from the spread of the series' means, kept above zero, and the rest smaller.
    series_means = sums.cross[_LEVEL, 0] / np.maximum(sums.outcomes, 1)
    tau_u_squared = series_means.var(axis=(1, 2)) + 0.01 * noise_variance.mean(axis=(0, 2, 3))
    tau_u_squared = tau_u_squared[:, None, None]
    Lambda = np.broadcast_to(tau_u_squared / 8, (3, grid_points, trials, arms, 1)).copy()  # its diagonal
    anchor = np.full((trials, arms), grid_points // 2)  # positions on the grid

    for _ in range(_ITERATIONS):
        inverse, determinant = _invert_3_by_3(_IDENTITY + G * Lambda)
        F = np.einsum("ij...,jk...->ik...", inverse, G)
        h = _times_vector(inverse, c)
        # The same for the pieces r, which have no deviations of their own.
        F_r = np.einsum("ij...,jk...->ik...", inverse, G_r)
        Lambda_G_r = Lambda[:, None] * G_r
        F_rr = G_rr - np.einsum("ij...,ik...->jk...", Lambda_G_r, F_r)
        h_r = c_r - np.einsum("ij...,i...->j...", Lambda_G_r, h)
        statistics = _statistics(F, F_r, F_rr, h, h_r)

        # Regress with all the arms at anchor, and then with each in turn at every point of the grid.
        at_anchor = Statistics(*(_at_anchor(values, anchor) for values in statistics))
        anchored = MixedRegression(at_anchor, tau_u_squared, penalty)
        totalled = statistics._replace(information=statistics.information.sum(axis=-1, keepdims=True))
        one_varied = Statistics(*(_with_one_arm_varied(values, anchor) for values in totalled))
        varied = MixedRegression(one_varied, tau_u_squared[:, None], penalty[:, None])

        # Move each anchor to the median of its arm's A under the likelihood.
        by_series = (Lambda * c * h).sum(axis=0) - np.log(determinant)
        log_likelihood = varied.log_likelihood + 0.5 * by_series.sum(axis=-1)
        anchor = (softmax(log_likelihood, axis=0).cumsum(axis=0) < 0.5).sum(axis=0)

        # The scores of v, d and s. An arm takes its θ, S, κ and u from the regression in which it was varied.
        by_column = varied.coefficients.reshape(grid_points, trials, arms, -1, arms, 1)
        b = np.einsum("htacap->chtap", by_column)  # (column, half-life, trial, arm, 1)
        theta, S = b[:_FIRST_PIECE]
        level = theta + tau_u_squared * varied.u_score[:, :, :, 0]
        score = h - F[:, _LEVEL] * level - F[:, _SLOPE] * S - _times_vector(F_r, b[_FIRST_PIECE:])
        information = np.einsum("ii...->i...", F) - varied.u_variance[:, :, :, 0] * F[:, _LEVEL] ** 2
        observed = (score**2).sum(axis=-1, keepdims=True)
        expected = information.sum(axis=-1, keepdims=True)

        # τ_d and τ_S belong to an arm and its A. The arms share τ_v, since only that tells it from τ_u.
        Lambda[_START:] *= np.nan_to_num(observed[_START:] / expected[_START:])
        observed_for_v = _at_anchor(observed, anchor)[_LEVEL].sum(axis=1)
        expected_for_v = _at_anchor(expected, anchor)[_LEVEL].sum(axis=1)
        Lambda[_LEVEL] *= (observed_for_v / expected_for_v)[:, None]
        tau_u_squared *= ((anchored.u_score**2).sum(axis=-1) / anchored.u_information.sum(axis=-1))[..., None]
    return varied, anchored, log_likelihood


def _statistics(F: Floats, F_r: Floats, F_rr: Floats, h: Floats, h_r: Floats) -> Statistics:
    """Gather the columns 1, dose and r from the information and moments of φ and of r."""
    columns = _FIRST_PIECE + len(h_r)
    pieces = slice(_FIRST_PIECE, None)
    information = np.empty((columns, columns, *h.shape[1:]))
    information[0, 0] = F[_LEVEL, _LEVEL]
    information[0, 1] = information[1, 0] = F[_LEVEL, _SLOPE]
    information[1, 1] = F[_SLOPE, _SLOPE]
    information[0, pieces] = information[pieces, 0] = F_r[_LEVEL]
    information[1, pieces] = information[pieces, 1] = F_r[_SLOPE]
    information[pieces, pieces] = F_rr
    return Statistics(information, with_level=information[0], moment=np.array([h[_LEVEL], h[_SLOPE], *h_r]))


def _at_anchor(values: Floats, anchor: Ints) -> Floats:
    """From (..., half-life, trial, arm, participant) to (..., trial, arm, participant), at the anchors."""
    trial, arm = np.indices(anchor.shape)
    return np.ascontiguousarray(values[..., anchor, trial, arm, :])


def _with_one_arm_varied(values: Floats, anchor: Ints) -> Floats:
    """A new axis after the trial's says which arm runs over the half-lives. The others stay at anchor."""
    is_varied_arm = np.eye(anchor.shape[1], dtype=bool)[:, :, None]  # (varied arm, arm, 1)
    at_anchor = _at_anchor(values, anchor)
    return np.where(is_varied_arm, values[..., None, :, :], at_anchor[..., None, :, None, :, :])


def _noise_variance(sums: SeriesSums) -> Floats:
    """Each series' σ², as (1, trial, arm, participant), from its own regression of y on φ.

        σ² = (RSS + 10·σ̄²) / (ν + 10)        where the arm's σ̄² is Σ RSS / Σ ν over participants

    RSS is the residual sum of squares and ν its degrees of freedom, at the A where σ̄² is least.
    """
    n = sums.gram[_LEVEL, _LEVEL]
    inverse, _ = _invert_3_by_3(sums.gram + _NOISE_RIDGE * (n + 1) * _IDENTITY)
    b = _times_vector(inverse, sums.cross)
    explained = (b * (2 * sums.cross - _times_vector(sums.gram, b))).sum(axis=0)
    rss = np.maximum(sums.squares - explained, 0)
    coefficients_fitted = np.einsum("ij...,ji...->...", inverse, sums.gram)  # the hat matrix's trace
    nu = np.maximum(n - coefficients_fitted, 0)

    arm_variance = rss.sum(axis=-1, keepdims=True) / nu.sum(axis=-1, keepdims=True)
    arm_variance = np.where(arm_variance > 0, arm_variance, 1.0)  # an arm with too few rows to tell
    variance = (rss + _NOISE_SHRINKAGE * arm_variance) / (nu + _NOISE_SHRINKAGE)
    best_A = arm_variance.argmin(axis=0)[None]
    return np.take_along_axis(variance, best_A, axis=0)


def _times_vector(matrix: Floats, vector: Floats) -> Floats:
    """(m, n, ...) times (n, ...)."""
    return np.einsum("ij...,j...->i...", matrix, vector)


def _invert_3_by_3(M: Floats) -> tuple[Floats, Floats]:
    """The inverses and determinants of (3, 3, ...), by cofactors, which is fast for many small matrices."""
    other_two = ((1, 2), (2, 0), (0, 1))  # in this cyclic order, a minor has its cofactor's sign
    adjugate = np.array([[M[a, c] * M[b, d] - M[a, d] * M[b, c] for a, b in other_two] for c, d in other_two])
    determinant = (M[0] * adjugate[:, 0]).sum(axis=0)
    return adjugate / determinant, determinant
