"""The slopes that the dose test should find if the model is right, so that the two can be compared.

The test regresses an arm's *benefit*, its outcome less the baseline's, on the *surprise* s: the part of its
recent use that came by chance, averaged with one stated half-life (`_randomization/dose_slopes.py`). That
slope is not the model's S. The model's half-life is another, and using an arm also rests the baseline.

In the model, a participant's state for arm j has the part S·dose, where π_j is 1 if a decision feeds j:

    dose_j[t] = (1 − A)·Σ_k A^k·π_j[t − 1 − k]

Nothing else in a state depends on chance. So, with sums over the decisions of the *log* (the trial's data):

    g_j(k) = Σ s[t]·π_j[t − 1 − k] / Σ s[t]²        the slope on s of the use k decisions before the last
    G_j(A) = (1 − A)·Σ_k A^k·g_j(k)                 that of the dose
    slope  = goal·(m_a·S_a·G_a(A_a) − m_0·S_0·G_0(A_0))        for arm a, averaged over participants

Here m_j is the mean's average derivative by the state, which is 1 with no link, and `goal` is −1 if a lower
outcome is better. For independent draws in a long log, G_a(A) = (1 − A)(1 + H)/(1 − A·H), where H is the
test's own A. Taking g from the log also serves weekly rates, bandits, and pauses after a prompt.
"""

import numpy as np
from scipy.special import expit

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._fitting.posterior import Posterior
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._randomization.contrast import Remarks
from rogue_bayes._randomization.dose import DoseTest, chance_in_dose, feeding_of_dose
from rogue_bayes._randomization.dose_forecast import on_grid
from rogue_bayes._randomization.dose_slopes import discounted, pause_after_prompts
from rogue_bayes._randomization.probabilities import every_arms_probability

DRAWS = 200  # enough for a mean and a variance
DRAWS_FOR_LINK = 16  # each needs a pass over the log
GRID_OF_A = expit(np.linspace(-6, 12, 73))  # G is smooth, so it is worked out here and interpolated


def implied_slopes(posterior: Posterior, wear: DoseTest) -> dict[str, Floats]:
    """For each arm that `wear` could test, draws of its slope at each half-life tried: (draw, half-life)."""
    log = posterior.setup.log
    tested = {name: test for name, test in wear.items() if test.tried}
    if not tested:
        return {}
    people = posterior.people(posterior.thinned(DRAWS))
    change = log.info.goal * _mean_derivative(posterior) * people.S  # (draw, participant, arm)
    pi = posterior.setup.feeds[log.played]  # (participant, step, arm)

    slopes = {}
    for name, test in tested.items():
        arm = log.arms.index(name)
        chance, used, pause = _as_tested(log, arm, wear.shared_dose)
        by_half_life = []
        for tried in test.tried:
            s = _centred_at_each_step(discounted(chance, tried.half_life, pause), used)
            weight = (s**2).sum(axis=1) / (s**2).sum()  # each participant's share in the test's slope
            of_arm, of_baseline = (
                change[..., j] * _slope_of_dose(s, pi[..., j], people.A[..., j]) for j in (arm, 0)
            )
            by_half_life.append((of_arm - of_baseline) @ weight)
        slopes[name] = np.column_stack(by_half_life)
    return slopes


def _mean_derivative(posterior: Posterior) -> Floats:
    """m, by arm, from the rows at which each was played."""
    setup = posterior.setup
    arms = len(setup.log.arms)
    if setup.family.linear():
        return np.ones(arms)
    blocks = setup.in_blocks(posterior.thinned(DRAWS_FOR_LINK))
    by_row = np.concatenate([setup.law(posterior.people(draws)).slope() for draws in blocks]).mean(axis=0)
    arm = setup.log.arm[setup.log.used]
    return np.bincount(arm, by_row, arms) / np.maximum(np.bincount(arm, minlength=arms), 1)


def _as_tested(log: TrialLog, arm: int, shared_dose: bool) -> tuple[Floats, Bools, int]:
    """The test's `chance` and the decisions that it `used`, each (participant, step), and its `pause`."""
    randomized = log.available & (log.arm != NO_ARM) & ~(log.probability >= 1)
    probabilities = every_arms_probability(log, randomized, Remarks(log))
    comparable = np.isfinite(log.outcome) & (probabilities[:, 0] > 0) & (probabilities[:, arm] > 0)
    used = on_grid(log, comparable, 1.0) > 0

    fed, p = feeding_of_dose(log, probabilities, arm, shared_dose)
    chance_of_draw, all_chance = chance_in_dose(log, fed, p, log.info.random_rates)
    return all_chance, used, pause_after_prompts(chance_of_draw, used, log.lengths)


def _centred_at_each_step(values: Floats, used: Bools) -> Floats:
    """Less their mean over the participants used, so that nothing which follows time alone has a slope."""
    mean = (values * used).sum(axis=0) / np.maximum(used.sum(axis=0), 1)
    centred = (values - mean) * used
    return centred if centred.any() else values * used  # no two participants have a step in common


def _slope_of_dose(s: Floats, pi: Floats, A: Floats) -> Floats:
    """G(A), in the shape of `A`. `s` and `pi` are (participant, step)."""
    steps = s.shape[1]
    padded = 2 * steps  # so that the transform's sums do not wrap round
    spectrum = (np.fft.rfft(s, padded) * np.fft.rfft(pi, padded).conj()).sum(axis=0)
    g = np.fft.irfft(spectrum, padded)[1:steps] / (s**2).sum()
    G = (1 - GRID_OF_A) * (GRID_OF_A[:, None] ** np.arange(steps - 1) @ g)
    return np.interp(A, GRID_OF_A, G)
