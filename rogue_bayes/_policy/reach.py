"""Whether a policy would go beyond the doses that its pilot met, and the bounds that would keep it inside.

An arm's dose is its recent use, from 0 (never) to 1 (at every decision). Priors record the top of the range
of doses in their pilot, as `pilot_dose`. Past it they are a guess, so a policy that would often go there is
warned of: when `RogueTS` starts, in a design, and in a comparison of policies.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.findings import Finding
from rogue_bayes._core.seeds import stream
from rogue_bayes._logs.limits import MAX_DECISIONS
from rogue_bayes._policy.batch import run_loop
from rogue_bayes._policy.curves import with_faster_curves
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.rogue_world import Circumstances, RogueWorld
from rogue_bayes._policy.rules.budget import Budget
from rogue_bayes._policy.rules.clipping import Bound
from rogue_bayes._priors.pilot import doses
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.regressors import draw_covariates
from rogue_bayes._wording import simulation as words

WELL_BEYOND = 0.1  # a dose this far past the top of the pilot's range counts as beyond it
OFTEN = 0.1  # a policy that is beyond it at this share of decisions is warned of
# A forecast is small, because it must not hold up a backend that starts a policy.
_FORECAST_PEOPLE = 64
_FORECAST_DECISIONS = 100
_LEAST_CAP = 0.01  # a suggested cap never rules an arm out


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
        beyond |= dose[..., 1:].sum(axis=-1) > pilot_dose.any_prompt + WELL_BEYOND
    return float(beyond.mean())


def bounds_inside(priors: Priors, decisions: int) -> dict[str, dict[str, float]]:
    """The `p_min` and `p_max`, by arm, under which the average dose cannot pass the top of the pilot's range.

    An arm of probability p reaches, after T decisions, an average dose of

        p · availability · (1 − 2^(−T / half-life))

    Its cap is the p that makes this equal to its top. The top for all prompts together gives the baseline a
    lower bound in the same way. Bounds have two decimals, and those that would bind nothing are left out.
    """
    pilot_dose = priors.pilot_dose
    if pilot_dose is None:
        return {"p_min": {}, "p_max": {}}
    dose_if_always_sent = priors.availability * (1 - np.exp2(-decisions / pilot_dose.half_life))

    caps = np.array(list(pilot_dose.arms.values())) / dose_if_always_sent
    if len(caps) == len(priors.arms):
        # Every arm sends something and has a cap, so the caps must add up to one even after rounding.
        shortfall = max(1 - caps.sum(), 0)
        caps = np.ceil(100 * (caps + shortfall / len(caps))) / 100
    caps = np.maximum(caps.round(2), _LEAST_CAP)
    p_max = {arm: cap for arm, cap in zip(pilot_dose.arms, caps.tolist(), strict=True) if cap < 1}

    p_min = {}
    if pilot_dose.any_prompt is not None:
        baseline_floor = round(1 - pilot_dose.any_prompt / float(dose_if_always_sent), 2)
        if baseline_floor > 0:
            p_min[priors.arms[0]] = baseline_floor
    return {"p_min": p_min, "p_max": p_max}


def beyond_pilot(priors: Priors, decisions: int, shares: Mapping[str, float]) -> Finding | None:
    """A warning about the policies that are often beyond the pilot's doses, or None if none is.

    `shares` has each policy's `share_beyond`, under "fixed", "greedy", "ahead", or "this" for a lone one.
    """
    often = {policy: share for policy, share in shares.items() if share >= OFTEN}
    if not often:
        return None
    return words.beyond_pilot_doses(shares=often, **bounds_inside(priors, decisions))


def forecast(
    priors: Priors,
    look_ahead: bool,
    horizon: int | None,
    p_min: Bound | None,
    p_max: Bound | None,
    budget: Budget | None = None,
) -> Finding | None:
    """`beyond_pilot` for one ROGUE-TS policy, from a small simulation of the start of its trial.

    `horizon` is the trial's length. With none, the policy foresees no end, and the suggested bounds are for a
    trial as long as the pilot. The seed is fixed, so the same settings always get the same answer.
    """
    if priors.pilot_dose is None or priors.pilot is None:
        return None
    decisions = horizon or priors.pilot.decisions
    batch = (_FORECAST_PEOPLE, 1)  # one person from each of many draws of the population
    policy = make_policy(
        "rogue-ts-ahead" if look_ahead else "rogue-ts",
        priors,
        batch,
        decisions=horizon or MAX_DECISIONS,
        seed=0,
        p_min=p_min,
        p_max=p_max,
        budget=budget,
        quick=True,
    )
    rng = stream(0, "forecast")
    populations = priors.population.select(rng.integers(len(priors.population.theta), size=_FORECAST_PEOPLE))
    people = populations.draw_people(1, rng)

    def circumstances(step: int) -> Circumstances:
        covariates = draw_covariates(priors.terms, batch, rng)
        available = rng.random(batch) < priors.availability
        return Circumstances(covariates, available, recorded=available)

    steps = min(decisions, _FORECAST_DECISIONS)
    # A prompt may become worth sending only late, so the curves of the whole trial pass within these steps.
    people = replace(people, terms=with_faster_curves(people.terms, decisions / steps))
    world = RogueWorld(people, steps, circumstances, noise=rng, baseline_is_idle=priors.info.baseline_is_idle)
    history = run_loop(world, policy, steps, assignment=rng)
    return beyond_pilot(priors, decisions, {"this": share_beyond(priors, history.probabilities)})
