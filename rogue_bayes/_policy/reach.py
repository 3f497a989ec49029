"""Whether a policy would go beyond the doses that its pilot met, and the budget that would keep it inside.

An arm's dose is its recent use, from 0 (never) to 1 (at every decision). Priors record the top of the range
of doses in their pilot, as `pilot_dose`. Past it they are a guess, so a policy that would often go there is
warned of: when `RogueTS` starts, in a design, and in a comparison of policies.

The warning advises a budget of prompts, which leaves the policy free to choose its moments. A cap on the
probabilities does not, so caps are advised only where every arm sends something. No advice lowers a floor.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.estimate import Estimate, of_replications
from rogue_bayes._core.findings import Finding
from rogue_bayes._core.seeds import stream
from rogue_bayes._logs.limits import MAX_DECISIONS
from rogue_bayes._policy.batch import History, run_loop
from rogue_bayes._policy.curves import with_faster_curves
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.rogue_world import Circumstances, RogueWorld
from rogue_bayes._policy.rules.budget import Budget
from rogue_bayes._policy.rules.clipping import Bound, checked_bounds
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.dynamics import doses
from rogue_bayes._rogue.regressors import draw_covariates
from rogue_bayes._wording import simulation as words

WELL_BEYOND = 0.1  # a dose this far past the top of the pilot's range counts as beyond it
OFTEN = 0.1  # a policy that is beyond it at this share of decisions is warned of
WINDOW = 14  # decision points, in an advised budget. That is about as long as the pilot's dose remembers.
# A forecast is small, because it must not hold up a backend that starts a policy.
_FORECAST_PEOPLE = 64
_FORECAST_DECISIONS = 100
_MOST_BUDGETS_TRIED = 8
_LEAST_CAP = 0.01  # a suggested cap never rules an arm out


class Limits(NamedTuple):
    """What the user has asked of a policy. `lower` and `upper` are its `p_min` and `p_max`, by arm."""

    lower: Floats
    upper: Floats
    budget: Budget | None = None


def share_beyond(priors: Priors, probabilities: Floats) -> float:
    """The share of decisions at doses well beyond the pilot's, or zero if those are unknown.

    `probabilities` are a policy's, (..., step, arm). The dose is the one that they lead to on average, since
    no bound prevents a run of luck.
    """
    pilot_dose = priors.pilot_dose
    if pilot_dose is None:
        return 0.0
    dose = doses(probabilities * priors.availability, pilot_dose.half_life)
    # A baseline that sends nothing has no top.
    tops = np.array([pilot_dose.arms.get(arm, np.inf) for arm in priors.arms])
    beyond = (dose > tops + WELL_BEYOND).any(axis=-1)
    if pilot_dose.any_prompt is not None:
        all_together = dose[..., 1:].sum(axis=-1) > pilot_dose.any_prompt + WELL_BEYOND
        beyond = all_together if priors.population.shared_dose else beyond | all_together
    return float(beyond.mean())


def bounds_inside(priors: Priors, decisions: int, limits: Limits) -> dict[str, dict[str, float]]:
    """The user's `p_min` and `p_max`, by arm, tightened so that the average dose stays in the pilot's range.

    An arm of probability p reaches, after T decisions, an average dose of

        p · availability · (1 − 2^(−T / half-life))

    Its cap is the p that makes this equal to its top. The top for all prompts together gives the baseline a
    floor in the same way. The user's own bounds come first: no cap goes under a floor, and the baseline's
    floor leaves room for the others. Bounds that would bind nothing are left out.
    """
    lower = limits.lower.copy()
    upper = limits.upper.copy()
    pilot_dose = priors.pilot_dose
    if pilot_dose is not None:
        dose_if_always_sent = priors.availability * (1 - np.exp2(-decisions / pilot_dose.half_life))
        tops = np.array([pilot_dose.arms.get(arm, np.inf) for arm in priors.arms])
        caps = np.maximum((tops / dose_if_always_sent).round(2), _LEAST_CAP)
        upper = _adding_up_to_one(np.clip(caps, lower, upper), at_most=upper)
        if pilot_dose.any_prompt is not None:
            floor = round(1 - pilot_dose.any_prompt / float(dose_if_always_sent), 2)
            room = min(upper[0], 1 - lower[1:].sum())
            lower[0] = max(lower[0], min(floor, room))
    return {
        "p_min": {arm: floor for arm, floor in zip(priors.arms, lower.tolist(), strict=True) if floor > 0},
        "p_max": {arm: cap for arm, cap in zip(priors.arms, upper.tolist(), strict=True) if cap < 1},
    }


def _adding_up_to_one(caps: Floats, at_most: Floats) -> Floats:
    """Caps that some probabilities can meet. Any shortfall is shared by the room that each cap has left."""
    shortfall = 1 - caps.sum()
    room = at_most - caps
    if shortfall <= 0 or not room.any():
        return caps
    raised = caps + shortfall * room / room.sum()
    return np.minimum(np.ceil(100 * raised) / 100, at_most)


class Forecast:
    """A small simulation of the start of one ROGUE-TS policy's trial, under any budget.

    `horizon` is the trial's length. With none, the policy foresees no end, and the trial is as long as the
    pilot. The seed is fixed, so the same settings always get the same answer, and budgets meet the same luck.
    """

    def __init__(self, priors: Priors, look_ahead: bool, horizon: int | None, limits: Limits) -> None:
        self._priors = priors
        self._policy = "rogue-ts-ahead" if look_ahead else "rogue-ts"
        self._horizon = horizon
        self._limits = limits
        self._histories: dict[Budget | None, History] = {}
        self.decisions = horizon or (priors.pilot.decisions if priors.pilot else _FORECAST_DECISIONS)

    def share_beyond(self, budget: Budget | None) -> float:
        return share_beyond(self._priors, self._history(budget).probabilities)

    def price(self, budget: Budget) -> Estimate:
        """What this budget does to the mean outcome, in place of the user's own."""
        change = self._mean_outcomes(budget) - self._mean_outcomes(self._limits.budget)
        return of_replications(change)

    def advised_budget(self) -> Budget | None:
        """The most generous budget that keeps the policy inside, or None if none does.

        The first to be tried allows the share of prompts at the top of the pilot's range. That is too many
        only if one of several prompts would take most of them, or if the floors add much to a spent budget.
        """
        pilot_dose = self._priors.pilot_dose
        if pilot_dose is None or not self._priors.info.baseline_is_idle:
            return None
        top = pilot_dose.any_prompt or max(pilot_dose.arms.values())
        users = self._limits.budget
        window = users.window if users else _window_of_whole_days(self._priors.info.decisions_per_day)
        too_many = users.prompts if users else window
        most = min(max(round(top * window), 1), too_many - 1)
        for prompts in range(most, 0, -max(math.ceil(most / _MOST_BUDGETS_TRIED), 1)):
            if self.share_beyond(Budget(prompts, window)) < OFTEN:
                return Budget(prompts, window)
        return None

    def _mean_outcomes(self, budget: Budget | None) -> Floats:
        """Each person's expected outcome, averaged over their decisions."""
        history = self._history(budget)
        return np.vecdot(history.probabilities, history.means).mean(axis=-1).ravel()

    def _history(self, budget: Budget | None) -> History:
        if budget not in self._histories:
            self._histories[budget] = self._simulate(budget)
        return self._histories[budget]

    def _simulate(self, budget: Budget | None) -> History:
        priors = self._priors
        batch = (_FORECAST_PEOPLE, 1)  # one person from each of many draws of the population
        policy = make_policy(
            self._policy,
            priors,
            batch,
            decisions=self._horizon or MAX_DECISIONS,
            seed=0,
            p_min=self._limits.lower,
            p_max=self._limits.upper,
            budget=budget,
            quick=True,
        )
        rng = stream(0, "forecast")
        draws = rng.integers(len(priors.population.theta), size=_FORECAST_PEOPLE)
        people = priors.population.select(draws).draw_people(1, rng)

        def circumstances(step: int) -> Circumstances:
            covariates = draw_covariates(priors.terms, batch, rng)
            available = rng.random(batch) < priors.availability
            return Circumstances(covariates, available, recorded=available)

        steps = min(self.decisions, _FORECAST_DECISIONS)
        # A prompt may become worth sending only late, so the whole trial's curves pass within these steps.
        people = replace(people, terms=with_faster_curves(people.terms, self.decisions / steps))
        # Some families use more random numbers for one arm than another, so the noise has its own stream.
        world = RogueWorld(people, steps, circumstances, stream(0, "noise"), priors.info.baseline_is_idle)
        return run_loop(world, policy, steps, assignment=rng)


def _window_of_whole_days(decisions_per_day: float | None) -> int:
    """About `WINDOW`, since protocols count in days."""
    if decisions_per_day is None:
        return WINDOW
    days = max(round(WINDOW / decisions_per_day), 1)
    return max(round(days * decisions_per_day), 2)


def beyond_pilot(
    priors: Priors,
    decisions: int,
    limits: Limits,
    shares: Mapping[str, float],
    advised: Budget | None,
    price: Callable[[Budget], Estimate],
) -> Finding:
    """The warning about the policies in `shares`, which are "fixed", "greedy", "ahead", or "this" alone."""
    if not priors.info.baseline_is_idle:
        advice = words.stay_inside_by_caps(bounds_inside(priors, decisions, limits)["p_max"])
    elif advised is None:
        advice = words.no_budget_stays_inside()
    else:
        advice = words.stay_inside_by_budget(*advised, priors.info.outcome_label, price(advised))
    return words.beyond_pilot_doses(shares, advice)


def forecast(
    priors: Priors,
    look_ahead: bool,
    horizon: int | None,
    p_min: Bound | None,
    p_max: Bound | None,
    budget: Budget | None = None,
) -> Finding | None:
    """The warning for one ROGUE-TS policy, or None if it would seldom be beyond the pilot's doses."""
    if priors.pilot_dose is None or priors.pilot is None:
        return None
    bounds = checked_bounds(0.0 if p_min is None else p_min, 1.0 if p_max is None else p_max, priors.arms)
    limits = Limits(*bounds, budget)
    trial = Forecast(priors, look_ahead, horizon, limits)
    share = trial.share_beyond(budget)
    if share < OFTEN:
        return None
    return beyond_pilot(priors, trial.decisions, limits, {"this": share}, trial.advised_budget(), trial.price)
