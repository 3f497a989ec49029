"""Whether prompts share a dose, decided from the log before any sampling.

An arm's dose is its recent use, from 0 to 1. Its own dose counts only its own plays, as in the paper, and a
shared dose counts every prompt. For each active arm, kind of dose and half-life, this fits the linear model

    y = level[participant] + γ'z + S·dose + noise,        S ~ N(0, 1)

to that arm's outcomes, where z has the covariates and the terms in time. The evidence for a kind of dose is
its marginal likelihood, averaged over the half-lives and multiplied over the arms. The outcome y is the
normal score of its rank, so one screen serves every family.

If prompts followed poor outcomes, the dose would predict the outcome with no wear at all. So where the log
has probabilities that may have adapted, only the part of the dose that chance decided is used, and each row
is weighted by the inverse of its probability.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri

from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.display import Tabulated
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._rogue.dynamics import next_dose

HALF_LIVES = np.array([2.0, 5.0, 12.0, 30.0])  # in decisions
CLEAR = 3.0  # a log Bayes factor, or odds of 20 to 1
OWN, SHARED = 0, 1
LEAST_PROBABILITY = 0.05  # so that no row outweighs the rest
TINY = 1e-9


@dataclass(frozen=True)
class DoseChoice(Tabulated):
    """How a fit chose between each prompt's own dose and one that all prompts share. See `Fit.dose_choice`.

    Attributes:
        log_bayes_factor: The log of the odds by which the data favour a shared dose. It is negative where
            they favour each prompt's own.
        shared: Whether the shared dose was chosen, which needs odds of 20 to 1.
    """

    log_bayes_factor: float
    shared: bool


def choose_dose(log: TrialLog, columns: Floats, prior_precision: Floats) -> DoseChoice:
    """`columns` is z at the rows used, (row, column), and `prior_precision` that of each coefficient."""
    y = _normal_scores(log.outcome[log.used])
    person = log.person[log.used]
    plays, weight = _plays_and_weights(log)
    doses = _doses(log, plays)
    log_bayes_factor = 0.0
    for arm in range(1, len(log.arms)):
        rows = log.arm[log.used] == arm
        if rows.any():
            y_and_doses = np.column_stack([y[rows], doses[rows].reshape(rows.sum(), -1)])
            adjusted = _adjusted(y_and_doses, columns[rows], prior_precision, person[rows], weight[rows])
            evidence = _evidence(adjusted[:, :1], adjusted[:, 1:], person[rows])
            log_bayes_factor += float(evidence[SHARED] - evidence[OWN])
    return DoseChoice(log_bayes_factor, shared=log_bayes_factor > CLEAR)


def _normal_scores(y: Floats) -> Floats:
    """Φ⁻¹ of each outcome's middle rank, scaled to a standard deviation of 1."""
    _, value, repeats = np.unique(y, return_inverse=True, return_counts=True)
    scores = ndtri((repeats.cumsum() - repeats / 2) / len(y))[value]
    return scores / max(scores.std(), TINY)


def _doses(log: TrialLog, plays: Floats) -> Floats:
    """The dose of the arm played at each row used: (row, kind, half-life)."""
    A = 0.5 ** (1 / HALF_LIVES)
    length, participants, arms = plays.shape
    everyone = np.arange(participants)
    own = np.zeros((participants, arms, len(A)))
    by_step = np.empty((length, participants, 2, len(A)))
    for step in range(length):
        by_step[step, :, OWN] = own[everyone, log.played[:, step]]
        by_step[step, :, SHARED] = own[:, 1:].sum(axis=1)
        own = next_dose(own, plays[step, :, :, None], A)
    return by_step[log.step[log.used], log.person[log.used]]


def _plays_and_weights(log: TrialLog) -> tuple[Floats, Floats]:
    """What each decision adds to each arm's dose, (step, participant, arm), and the weight of each row used.

    That is 1 for the arm played, less each arm's probability. Where the probabilities are unknown, or were
    themselves drawn at random, every play counts whole and every row alike.
    """
    plays = (log.played.T[..., None] == np.arange(len(log.arms))).astype(float)
    known = np.isfinite(log.arm_probabilities).all(axis=1)
    randomized = known[log.used]
    if log.info.random_rates or not randomized.any():
        return plays, np.ones(len(randomized))
    by_chance = np.zeros_like(plays)
    at = (log.step[known], log.person[known])
    by_chance[at] = plays[at] - log.arm_probabilities[known]
    probability = np.where(randomized, log.probability[log.used], 1.0)
    return by_chance, 1 / np.maximum(probability, LEAST_PROBABILITY)


def _adjusted(columns: Floats, z: Floats, prior_precision: Floats, person: Ints, weight: Floats) -> Floats:
    """The columns less their weighted regression on the participants' levels and z, times √weight."""
    weight = weight[:, None] / weight.mean()

    def within_person(values: Floats) -> Floats:
        totals = np.zeros((person.max() + 1, values.shape[1]))
        np.add.at(totals, person, weight * values)
        means = totals[person] / np.bincount(person, weight[:, 0])[person, None]
        return np.sqrt(weight) * (values - means)

    columns = within_person(columns)
    z = within_person(z)
    return columns - z @ np.linalg.lstsq(z.T @ z + np.diag(prior_precision), z.T @ columns)[0]


def _evidence(y: Floats, dose: Floats, person: Ints) -> Floats:
    """For one arm, the log Bayes factor of each kind of dose against no wear: (kind,).

    `y` is (row, 1) and `dose` is (row, kind × half-life). With Ŝ the least-squares slope and V its variance,
    the Bayes factor at one half-life is N(Ŝ; 0, 1 + V) / N(Ŝ; 0, V).
    """
    information = (dose**2).sum(axis=0) + TINY
    slope = (dose * y).sum(axis=0) / information
    residual = y - dose * slope
    freedom = max(len(y) - len(np.unique(person)) - 1, 1)
    noise = (residual**2).sum(axis=0) / freedom + TINY

    # Noise that lingers, unequal weights and people who differ in their wear all make a slope less certain.
    # The spread of participants' scores shows by how much. One factor, that of the best fit, serves for all,
    # so that its own error favours neither kind.
    best = noise.argmin()
    scores = np.bincount(person, dose[:, best] * residual[:, best])
    inflation = max(1.0, (scores**2).sum() / (noise[best] * information[best]))
    variance = inflation * noise[best] / information

    by_half_life = 0.5 * slope**2 / (variance * (1 + variance)) - 0.5 * np.log1p(1 / variance)
    return logsumexp(by_half_life.reshape(2, -1), axis=1) - np.log(len(HALF_LIVES))
