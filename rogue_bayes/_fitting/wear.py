"""What may be said about wearing off. Only the dose test's verdict allows a claim about use."""

from collections.abc import Mapping
from typing import Any

from rogue_bayes._core.display import number, probability, with_interval
from rogue_bayes._randomization.dose import FALLS, GROWS, NOT_APPLICABLE

CONVINCING = 0.975


def direction(draws: Mapping[str, float]) -> int:
    """+1 or −1 if the draws that `describe` summed up are convincingly on that side of zero, or else 0."""
    return (draws["prob_positive"] > CONVINCING) - (
        draws["sd"] > 0 and draws["prob_positive"] < 1 - CONVINCING
    )


def about_wear(summary: Mapping[str, Any], arm: str, has_fade: bool) -> str:
    test, goal = summary["wear"][arm], summary["goal"]
    if test["verdict"] in (FALLS, GROWS):
        of = " of any prompt" * test["shared_dose"]
        return (
            f"Its benefit {test['verdict']}{of}, by the randomization alone: from no recent use to constant "
            f"use it changes by {with_interval(test, 'slope')} (dose test, p-value "
            f"{probability(test['p_value'])})."
        )
    change = summary["change_over_time"][arm]
    over_time, by_dose = goal * direction(change), goal * direction(summary["dynamics"][arm]["S"])
    if over_time:
        seen = (
            f"Its effect {'fades' if over_time < 0 else 'builds'} over the study, changing by "
            f"{with_interval(change)} from the first period to the last, but this log cannot tell use "
            "from time."
        )
    elif by_dose:
        seen = (
            f"In the model, its benefit {'fades' if by_dose < 0 else 'builds'} as prompts add up, but this "
            "log cannot tell use from time."
        )
    else:
        seen = "Whether it wears off is not settled."
    if test["verdict"] == NOT_APPLICABLE:
        tested = f"The dose test does not apply. {test['reason']}"
    else:
        ranges = ", and ".join(
            f"{number(each['lower'], 2)} to {number(each['upper'], 2)} if the half-life is {life:g} decisions"
            for life, each in {each["half_life"]: each for each in (test, test["tried"][-1])}.items()
        )
        tested = (
            "The dose test neither shows wear nor rules it out. Its interval for the change in benefit "
            f"under constant use is {ranges}."
        )
    refit = "compare a fit with --fade, and " * (not has_fade)
    advice = f" To find out, {refit}draw each person's rate of prompts afresh every week in the next pilot."
    return f"{seen} {tested}{advice * bool(over_time or by_dose)}"
