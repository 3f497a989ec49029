"""Whether a policy would go beyond the doses that its pilot met, and the bounds that would keep it inside."""

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.seeds import stream
from rogue_bayes._logs.limits import MAX_DECISIONS
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.batch import draw_arm, of_arm
from rogue_bayes._policy.clipping import Bound
from rogue_bayes._policy.named import make_policy
from rogue_bayes._priors.dose_range import doses
from rogue_bayes._priors.file import Priors
from rogue_bayes._rogue.contexts import draw_covariates
from rogue_bayes._rogue.dynamics import indicator, next_state
from rogue_bayes._rogue.population import law_of_every_arm
from rogue_bayes._rogue.regressors import regressor_matrix

WELL_BEYOND = 0.1  # of dose, past the top of the pilot's range
OFTEN = 0.1  # of the decisions
_PEOPLE, _MOST_STEPS = 64, 100  # of a forecast, which must not hold up a backend that starts a policy


def share_beyond(priors: Priors, probabilities: Floats) -> float:
    """Of the decisions, from a policy's probabilities by (..., step, arm). Zero if the range is unknown.

    The dose is the one that the probabilities lead to on average, since no bound prevents a run of luck.
    """
    if (met := priors.pilot_dose) is None:
        return 0.0
    dose = doses(probabilities * priors.availability, met.half_life)
    tops = np.array([met.arms.get(arm, np.inf) for arm in priors.arms])
    beyond = (dose > tops + WELL_BEYOND).any(axis=-1)
    if met.any_prompt is not None:
        beyond |= dose[..., 1:].sum(axis=-1) > met.any_prompt + WELL_BEYOND
    return float(beyond.mean())


def bounds_inside(priors: Priors, decisions: int) -> dict[str, dict[str, float]]:
    """The `p_min` and `p_max` under which the average dose cannot pass the top of the pilot's range."""
    if (met := priors.pilot_dose) is None:
        return {"p_min": {}, "p_max": {}}
    if_always_sent = priors.availability * (1 - np.exp2(-decisions / met.half_life))
    caps = np.array(list(met.arms.values())) / if_always_sent
    if len(caps) == len(priors.arms):  # something must be sent, so the caps must add up to one
        caps = np.ceil(100 * (caps + max(1 - caps.sum(), 0) / len(caps))) / 100
    caps = np.maximum(caps.round(2), 0.01)
    rest = 0.0 if met.any_prompt is None else round(1 - met.any_prompt / float(if_always_sent), 2)
    return {
        "p_min": {priors.arms[0]: rest} if rest > 0 else {},
        "p_max": {arm: cap for arm, cap in zip(met.arms, caps.tolist(), strict=True) if cap < 1},
    }


def beyond_pilot(priors: Priors, decisions: int, shares: dict[str, float]) -> str | None:
    """A warning, if any of the named policies' `share_beyond` calls for one."""
    often = [f"{name} at about {share:.0%} of decisions" for name, share in shares.items() if share >= OFTEN]
    if not often:
        return None
    advice = ", and ".join(
        f"{name} to {', '.join(f'{value:g} for {arm}' for arm, value in bound.items())}"
        for name, bound in reversed(bounds_inside(priors, decisions).items())
        if bound
    )
    return (
        f"Prompts would go well beyond the doses that the pilot met: under {'; under '.join(often)}. "
        "The priors cannot know whether prompts stop working there, and if they do, the policy can do worse "
        f"than fixed rates. To stay inside, set {advice}."
    )


def forecast(
    priors: Priors, look_ahead: bool, horizon: int | None, p_min: Bound | None, p_max: Bound | None
) -> str | None:
    """`beyond_pilot`, from a small simulation of the start of a trial. Its length defaults to the pilot's."""
    if priors.pilot_dose is None or priors.pilot is None:
        return None
    decisions = horizon or priors.pilot.decisions
    name, rng, batch = "rogue-ts" + "-ahead" * look_ahead, stream(0, "forecast"), (_PEOPLE, 1)
    policy = make_policy(
        name, priors, batch, horizon or MAX_DECISIONS, 0, p_min=p_min, p_max=p_max, quick=True
    )
    drawn = priors.population.select(rng.integers(len(priors.population.theta), size=_PEOPLE))
    people, idle = drawn.draw_people(1, rng), 0 if priors.info.baseline_is_idle else NO_ARM
    state, offered = people.x0, []
    for step in range(min(decisions, _MOST_STEPS)):
        z = regressor_matrix(priors.terms, draw_covariates(priors.terms, batch, rng), np.full(batch, step))
        offered.append(policy.probabilities(step, z))
        available = rng.random(batch) < priors.availability
        arm = np.where(available, draw_arm(offered[-1], rng.random(batch)), idle)
        outcome = of_arm(law_of_every_arm(people, state, z).draw(rng), arm)
        policy.update(step, arm, np.where(available, outcome, np.nan), z)
        played = indicator(arm, len(priors.arms), people.shared_dose)
        state = next_state(state, played, people.A, people.B, people.K)
    return beyond_pilot(priors, decisions, {"this policy": share_beyond(priors, np.stack(offered, axis=-2))})
