"""What the deployment priors say of their own limits. `_priors/describe.py` chooses among these.

An arm is a kind of prompt, its dose is its recent use, and wear is a loss of benefit with dose. A `slope` is
from the pilot's dose test: the change in an arm's benefit from no recent use to constant use. S is the
model's own figure for such a change.
"""

from collections.abc import Mapping, Sequence

from rogue_bayes._core.display import number, odds
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import worded


@worded
def priors_fit_unconverged() -> str:
    return "The fit behind these priors did not converge. Do not run a trial on them."


@worded
def priors_doses_met(by_arm: Mapping[str, float], any_prompt: float | None) -> str:
    tops = [f"{top:.0%} for {arm}" for arm, top in by_arm.items()]
    if any_prompt is not None:
        tops.append(f"{any_prompt:.0%} for any prompt")
    return (
        f"The pilot's doses, as shares of recent decision points, seldom passed {', '.join(tops)}. "
        "Beyond those the priors are a guess."
    )


@worded
def priors_change_with_time(decisions: int) -> str:
    return (
        f"The table is at entry. Each arm changes with time for {decisions:,} decisions, and then stays put."
    )


@worded
def returning_participants_start_again() -> str:
    return "Time starts again for a returning participant, so any novelty is taken to come back in full."


@worded
def priors_dose_was_chosen(shared: bool, log_bayes_factor: float) -> str:
    """`log_bayes_factor` is the logarithm of the odds by which the pilot favoured a shared dose."""
    in_favour = odds(abs(log_bayes_factor))
    if shared:
        return f"The fit chose this shared dose, which the pilot favoured by odds of {in_favour}."
    kept = "The fit kept a separate dose for each kind of prompt"
    if log_bayes_factor > 0:
        return (
            f"{kept}. The pilot favoured a shared one by odds of only {in_favour}, which is not clear enough."
        )
    return f"{kept}, which the pilot favoured by odds of {in_favour}."


@worded
def priors_wear_is_modelled() -> str:
    return "The change under constant use, S, is the model's account of the pilot."


@worded
def priors_hold_no_dose_test() -> str:
    return "These priors hold no dose test, so they cannot tell use from time as its cause."


@worded
def priors_wear_unconfirmed(arms: Sequence[str]) -> str:
    return (
        f"Only the model says how use changes the effect of {' or '.join(arms)}: no dose test in "
        "these priors could tell use from time. If time is the cause, holding prompts back does not restore "
        "them."
    )


@worded
def pilot_showed_wear(arm: str, verdict: str, slope: Estimate) -> str:
    return f"By the pilot's randomization, the benefit of {arm} {verdict}: {_change_in_benefit(slope)}"


@worded
def pilot_left_wear_open(arm: str, slope: Estimate) -> str:
    return (
        f"For {arm}, the pilot could not tell use from time: by its randomization alone, "
        f"{_change_in_benefit(slope)}"
    )


@worded
def pilot_could_not_test_wear(arm: str) -> str:
    return f"For {arm}, the pilot could not tell use from time: the dose test did not apply."


@worded
def pilot_declared_random_rates() -> str:
    return (
        "The pilot's rates of prompts were declared to have been drawn at random. The fit and the dose test "
        "both rest on that."
    )


def _change_in_benefit(slope: Estimate) -> str:
    return (
        f"from no recent use to constant use, its benefit changes by {number(slope.value)} "
        f"(95% interval {number(slope.lower)} to {number(slope.upper)}) at the half-life with the strongest "
        "evidence. A slower change could be larger."
    )
