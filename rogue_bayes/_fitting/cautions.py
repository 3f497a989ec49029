"""The cautions that can be raised only once there is a posterior. Each guards against a wrong model.

1. An as-delivered effect, which is an arm's average effect in this trial, differs from the estimate of
   weighted and centred least squares (WCLS). That rests on the randomization, and not on our model.
2. WCLS finds something amiss in the randomization itself.
3. The model's account of *wear*, or loss of benefit with use, differs from that of the dose test, which also
   rests on the randomization.
4. All arms drift together over time, which a model with no term in time reads as habituation.

`Fit.cautions` works out the first three whenever a fit is made or opened. The last is stored with the fit.

The *log* is the trial's data. Its first arm is the *baseline*, and the others are *active*. Each participant
has a *state* for each arm, which use moves. A *term* is a column of the model's regression, η is the linear
predictor, and a *law* is the outcome's distribution.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from rogue_bayes._core.arrays import Floats, against_baseline
from rogue_bayes._core.estimate import Estimate, of_draws
from rogue_bayes._core.findings import Caution, Finding, distinct
from rogue_bayes._fitting.effects import outcome_totals
from rogue_bayes._fitting.implied_wear import implied_slopes
from rogue_bayes._fitting.posterior import Posterior
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.setup import Setup
from rogue_bayes._randomization.chance import comparable_rows, lack_of_chance
from rogue_bayes._randomization.dose import DoseTest
from rogue_bayes._randomization.marginal import MarginalEffect
from rogue_bayes._randomization.probabilities import probabilities_vary
from rogue_bayes._rogue.dynamics import walk
from rogue_bayes._rogue.population import People
from rogue_bayes._rogue.regressors import Term, applies, has_curves, kind_of, regressor_matrix
from rogue_bayes._wording import fit as words
from rogue_bayes._wording.units import Units

# The codes of these cautions, as docs/formats.md lists them.
DIFFERS_FROM_WCLS = "differs_from_wcls"
DOUBTFUL_RANDOMIZATION = "doubtful_randomization"
WEAR_DIFFERS_FROM_DOSE_TEST = "wear_differs_from_dose_test"
SHARED_DRIFT = "shared_drift"

HAUSMAN_LEVEL = 0.01  # the chance of a false alarm in one fit, over all its arms
WEAR_LEVEL = 0.01  # the same, over all the arms and half-lives of the dose test
# The check `shared_decline` has these by default too, so that it and the caution agree.
DRIFT_LEVEL = 0.05
DRIFT_DRAWS = 400
FEWEST_PARTICIPANTS = 5  # with fewer, the spread between them says too little about a drift's error


# The model against WCLS


def differs_from_wcls(effect: Estimate, wcls: MarginalEffect, active_arms: int) -> bool:
    """Hausman's (1978) test of whether the model's effect and WCLS's are further apart than chance allows.

    Both use the same rows. If the model is right then its estimate is the efficient one, and the variance of
    their gap is the difference of their variances. With the posterior's sd and WCLS's se:

        V = max(se² − sd², 0) + (max(se, sd) / 2)²
        they differ if |effect − WCLS| > t·√V

    The second term of V is ours: the first is estimated roughly, and may come out as nothing. The quantile t
    is Student's on WCLS's degrees of freedom, two-sided, with `HAUSMAN_LEVEL` shared among the active arms.
    """
    if wcls.reason:  # it gave no estimate
        return False
    variance = max(wcls.se**2 - effect.se**2, 0) + max(wcls.se, effect.se) ** 2 / 4
    t = stdtrit(wcls.df, 1 - HAUSMAN_LEVEL / active_arms / 2)
    return bool(abs(effect.value - wcls.estimate) > t * math.sqrt(variance))


def where_comparable(posterior: Posterior, as_delivered: Floats) -> Floats:
    """The model's effects over just the rows that WCLS can use. Both arrays are (draw, active arm).

    WCLS leaves out decisions at which the arm or the baseline was not possible, where the effect may differ.
    """
    log = posterior.setup.log
    effects = as_delivered.copy()
    for column in range(len(log.arms) - 1):
        comparable = comparable_rows(log, [column + 1], against=0)[log.used]
        if comparable.any() and not comparable.all():
            group = comparable.astype(np.int64)
            totals = outcome_totals(posterior.setup, posterior.people, np.arange(len(effects)), group)
            effects[:, column] = against_baseline(totals[:, 1])[:, column] / comparable.sum()
    return effects


def disagreements(setup: Setup, as_delivered: Floats, by_wcls: Mapping[str, MarginalEffect]) -> list[Caution]:
    """A caution for each arm on which the two differ. `as_delivered` is (draw, active arm)."""
    cautions = []
    for (arm, wcls), draws in zip(by_wcls.items(), as_delivered.T, strict=True):
        effect = of_draws(draws)
        if differs_from_wcls(effect, wcls, active_arms=len(by_wcls)):
            finding = words.effect_differs_from_wcls(
                arm=arm,
                effect=effect,
                wcls=wcls.as_estimate(),
                cause=_likely_cause(setup, wcls),
                wcls_is_safe=not wcls.warnings,
            )
            cautions.append(Caution(DIFFERS_FROM_WCLS, finding))
    return cautions


def _likely_cause(setup: Setup, wcls: MarginalEffect) -> Finding:
    """The first of the known causes of a gap that this log and model allow."""
    if wcls.warnings:
        return words.gap_from_doubtful_randomization(wcls.warnings[0])
    probabilities_varied = probabilities_vary(setup.log, setup.log.used)
    declared_random = setup.log.info.random_rates  # so that the fit was right to leave them out
    if probabilities_varied and not declared_random and not adjusts_for_probabilities(setup.terms):
        return words.gap_from_ignored_probabilities()
    if setup.family.discounts_outliers:
        return words.gap_from_outliers()
    if setup.family.two_part:
        return words.gap_from_shape_of_amounts()
    if probabilities_varied and declared_random:
        return words.gap_from_declared_rates()
    if probabilities_varied:
        return words.gap_from_missing_moderator()
    return words.gap_from_unequal_weights()


def adjusts_for_probabilities(terms: tuple[Term, ...]) -> bool:
    """Whether the logged probabilities are among the model's regressors. Only theirs have a projection."""
    return any(term.projection is not None for term in terms)


def doubts_about_randomization(log: TrialLog, by_wcls: Mapping[str, MarginalEffect]) -> list[Caution]:
    """What WCLS found amiss. It bears on the model too, so the two agreeing cannot clear it."""
    doubts: list[str] = []
    too_little_chance = lack_of_chance(log)
    if too_little_chance:
        doubts.append(too_little_chance)
    # Missing probabilities, and doubts about how the log was read, have cautions of their own.
    if np.isfinite(log.probability[log.used]).all():
        warnings = [warning for wcls in by_wcls.values() for warning in wcls.warnings]
        doubts += [words.wcls_warns(warning) for warning in distinct(warnings, apart_from=log.info.warnings)]
    return [Caution(DOUBTFUL_RANDOMIZATION, doubt) for doubt in doubts]


# The model against the dose test


def wear_disagreements(posterior: Posterior, wear: DoseTest, units: Units) -> list[Caution]:
    """A caution for each arm whose slope in the dose test is not the one that the model implies.

    At each half-life tried, with the test's se and the posterior's sd of the implied slope:

        they differ if |slope − implied| > t·max(se, sd)

    Both come from the same outcomes, so if the model is right their gap has a variance near se² − sd², as in
    `differs_from_wcls`. Taking more leaves room for what is approximate in the implied slope. The quantile t
    is Student's on the participants less one, two-sided, with `WEAR_LEVEL` shared among all the arms and
    half-lives.
    """
    log = posterior.setup.log
    comparisons = sum(len(test.tried) for test in wear.values())
    participants = len(np.unique(log.person[log.used]))
    cautions = []
    for arm, implied in implied_slopes(posterior, wear).items():
        tried = wear[arm].tried
        slope, se = np.array([(each.slope, each.se) for each in tried]).T
        gap = np.abs(slope - implied.mean(axis=0)) / np.maximum(se, implied.std(axis=0))
        widest = int(gap.argmax())
        if gap[widest] > stdtrit(participants - 1, 1 - WEAR_LEVEL / comparisons / 2):
            finding = words.wear_differs_from_dose_test(
                arm=arm,
                by_model=of_draws(implied[:, widest]),
                by_test=tried[widest].as_estimate(),
                half_life=tried[widest].half_life,
                advice=_advice_on_wear(posterior.setup),
                units=units,
            )
            cautions.append(Caution(WEAR_DIFFERS_FROM_DOSE_TEST, finding))
    return cautions


def _advice_on_wear(setup: Setup) -> Finding:
    if not setup.spec.options["habituation"]:
        return words.allow_habituation()
    if allowance_for_time(setup.terms) != "curve":
        return words.allow_curves_in_time()
    return words.prefer_dose_test(random_rates=setup.log.info.random_rates)


def allowance_for_time(terms: tuple[Term, ...]) -> str | None:
    """How the model lets outcomes change with time alone: "curve", "fade", "trend", or None if steady."""
    return next((kind_of(term) for term in terms if term.covariate is None), None)


# A drift that all arms share


class DriftTest(NamedTuple):
    """All arms are taken to drift together if |shared_t| > limit."""

    change: Floats  # by arm: the linear change in its state from the log's first decision to its last
    se: Floats
    shared_t: float  # of change/se, the one nearest zero, or zero if the arms differ in sign
    limit: float


class Drift:
    """Each arm's slope in time. `add` blocks of posterior draws, and then `conclude`.

    Under adaptive assignment the slope of an arm's raw outcomes is biased. So an arm's slope is taken to be
    that of its fitted states, plus that of its residuals. For participant i and arm a, over i's rows r:

        t_r     the row's time, less the mean time of i's rows
        x_ra    the arm's state at that row, whichever arm was played
        u_r     the score, or derivative of the outcome's log density by the state: (y − η)/σ² for a Gaussian
        I_r     the information, or variance of the score: 1/σ² for a Gaussian

        w_ia = (arm a's share of all the information) × (the mean of I_r)
        e_ia = w_ia·Σ t_r·x_ra + Σ t_r·u_r        the second sum is over the rows at which a was played
        h_ia = w_ia·Σ t_r²

        slope_a = Σ_i e_ia / Σ_i h_ia
        se_a²   = n/(n − 1) · Σ_i (e_ia − slope_a·h_ia)² / (Σ_i h_ia)²

    x, u and I are posterior means. This is weighted least squares within participants, whose n series are the
    independent units of a sandwich standard error. Below, e is `evidence` and h is `leverage`.

    Where arms have curves in time, the states may fall only to offset a curve that rises. So an arm's slope
    then counts only as far as it is also there once its curve is added.
    """

    def __init__(self, log: TrialLog) -> None:
        self._log = log
        self._person = log.person[log.used]
        self._rows_of_person = np.bincount(self._person, minlength=len(log.participants))
        self.participants = np.count_nonzero(self._rows_of_person > 1)  # one row says nothing of a slope

        step = log.step[log.used]
        mean_step = self._sum_by_person(step) / np.maximum(self._rows_of_person, 1)
        self._time = step - mean_step[self._person]
        self._time_on_grid = np.zeros(log.played.shape)  # (participant, decision), zero where no row is used
        self._time_on_grid[self._person, step] = self._time

        # Sums over the draws that have been added.
        self._draws = 0
        self._score = np.zeros(len(step))
        self._information = np.zeros(len(step))
        self._time_by_state = np.zeros((len(log.participants), len(log.arms)))  # Σ t_r·x_ra
        self._time_by_curve = np.zeros_like(self._time_by_state)  # the same for any curves

    def add(self, people: People, score: Floats, information: Floats) -> None:
        """Take in a block of draws. `score` and `information` are (draw, row used)."""
        self._draws += len(score)
        self._score += score.sum(axis=0)
        self._information += information.sum(axis=0)
        for state, time in zip(walk(people, self._log.played), self._time_on_grid.T, strict=True):
            self._time_by_state += state.sum(axis=0) * time[:, None]
        if has_curves(people.terms):
            is_piece = [term.piece is not None for term in people.terms]
            pieces = tuple(term for term in people.terms if term.piece is not None)
            coefficients = people.gamma[:, is_piece].sum(axis=0) * applies(pieces, people.arms)  # (arm, term)
            columns = regressor_matrix(pieces, {}, np.arange(self._time_on_grid.shape[1]))  # (decision, term)
            self._time_by_curve += self._time_on_grid @ columns @ coefficients.T

    def conclude(self, rate: float) -> DriftTest:
        """Every arm must pass a one-sided t test at the level `rate`, and all in the same direction."""
        change, se = np.array([self._change(arm) for arm in range(len(self._log.arms))]).T
        t = change / se
        nearest_zero = t[np.abs(t).argmin()]
        have_one_sign = (t < 0).all() or (t > 0).all()
        limit = stdtrit(self.participants - 1, 1 - rate)
        return DriftTest(change, se, shared_t=nearest_zero * float(have_one_sign), limit=limit)

    def _change(self, arm: int) -> tuple[float, float]:
        """An arm's slope and its standard error, each times the log's length."""
        played = self._log.arm[self._log.used] == arm
        information = self._information / self._draws
        arm_share = information[played].sum() / information.sum()
        weight = arm_share * self._sum_by_person(information) / np.maximum(self._rows_of_person, 1)

        from_states = weight * self._time_by_state[:, arm]
        from_residuals = self._sum_by_person(played * self._time * self._score)
        evidence = (from_states + from_residuals) / self._draws
        leverage = weight * self._sum_by_person(self._time**2)

        slope = evidence.sum() / leverage.sum()
        n = np.count_nonzero(leverage)
        se = np.sqrt(np.sum((evidence - slope * leverage) ** 2) * n / (n - 1)) / leverage.sum()
        with_curve = slope + (weight * self._time_by_curve[:, arm]).sum() / self._draws / leverage.sum()
        slope = np.clip(slope, min(with_curve, 0.0), max(with_curve, 0.0))
        span = self._log.lengths.max() - 1
        return slope * span, se * span

    def _sum_by_person(self, by_row: np.ndarray) -> Floats:
        return np.bincount(self._person, by_row, minlength=len(self._log.participants)).astype(float)


def drift_cautions(posterior: Posterior) -> list[Caution]:
    """For a fit with no terms in time: one caution if the check `shared_decline` would flag it."""
    setup = posterior.setup
    drift = Drift(setup.log)
    if allowance_for_time(setup.terms) or drift.participants < FEWEST_PARTICIPANTS:
        return []
    outcome = setup.log.outcome[setup.log.used]
    for draws in setup.in_blocks(posterior.thinned(DRIFT_DRAWS)):
        people = posterior.people(draws)
        law = setup.law(people)
        drift.add(people, law.score(outcome), law.information())
    test = drift.conclude(DRIFT_LEVEL)
    if abs(test.shared_t) > test.limit:
        return [Caution(SHARED_DRIFT, words.every_arm_drifts(declines=bool(test.shared_t < 0)))]
    return []
