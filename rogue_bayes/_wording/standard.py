"""What the standard analysis says: its findings, the notes under its tables, and its methods paragraph.

`_standard` decides which apply. WCLS (weighted and centred least squares) gives a `difference`, and EMEE a
`log_ratio`. Both are of the outcome as it was recorded, and `Units` puts them in the reader's terms. A
`direction` is +1 or −1 where the two-sided test supports a claim, and otherwise 0. `per` names one unit of a
slope, such as "day".
"""

import math
from collections.abc import Mapping, Sequence

from rogue_bayes._core.display import counted, number, probability, short_number, with_interval
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import worded
from rogue_bayes._wording.units import Units

LARGEST_LOG = 700  # whose exponential is still a number


def _p(p_value: float) -> str:
    text = probability(p_value)
    return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"


def _listed(names: Sequence[str], joined_by: str = "and") -> str:
    *others, last = names
    return f"{', '.join(others)} {joined_by} {last}" if others else last


def as_ratio(log_ratio: Estimate, name_interval: bool = False) -> str:
    value, lower, upper = (
        math.exp(min(figure, LARGEST_LOG)) for figure in (log_ratio.value, log_ratio.lower, log_ratio.upper)
    )
    is_wide = lower < (upper - lower) / 3
    text = with_interval(Estimate(value=value, lower=lower, upper=upper), skewed=is_wide and lower > 0)
    return text.replace("(", "(95% interval ") if name_interval else text


def _slope(slope: Estimate, per: str, units: Units) -> str:
    """A slope of logs stays on the log scale, since percentages would not add up."""
    size, _, interval = with_interval(units.change_in_benefit(slope)).partition(" ")
    return f"{size}{units.suffix} per {per} {interval}"


@worded
def data_are_simulated() -> str:
    return "SIMULATED data."


# The trial


@worded
def trial_in_brief(
    *, participants: int, decision_points: int, available: int, missing_outcome: float, analysed: int
) -> str:
    missing = f"{missing_outcome:.1%}" if missing_outcome else "none"
    return (
        f"{counted(participants, 'participant')} had {counted(decision_points, 'decision point')}, of which "
        f"{available:,} ({available / decision_points:.1%}) were available. The outcome is missing at "
        f"{missing} of those, and {analysed:,} are analysed."
    )


@worded
def decisions_without_a_choice(not_randomized: int, paused: Mapping[str, int]) -> str:
    """`paused` counts the randomized decisions at which each arm had probability 0."""
    causes = [f"one arm was certain at {counted(not_randomized, 'decision')}"] if not_randomized else []
    causes += [
        f"{arm} could not be given at {counted(count, 'randomized decision')}"
        for arm, count in paused.items()
    ]
    return f"Each comparison uses only decisions at which both of its arms were possible: {_listed(causes)}."


@worded
def share_differs_from_probability(
    *, arm: str, share: float, expected: float | None, of_prompts: tuple[float, float] | None
) -> str:
    """`of_prompts` is its share of the prompts, and what the probabilities would make that."""
    text = f"The arm {arm} was given at {share:.0%} of the randomized decisions"
    if expected is not None:
        text += f", against an expected {expected:.0%}"
    if of_prompts is not None:
        text += f". That is {of_prompts[0]:.0%} of the prompts, against {of_prompts[1]:.0%}"
    return f"{text}. Chance cannot explain the gap."


@worded
def covariate_is_unbalanced(covariate: str, arm: str, baseline: str) -> str:
    return (
        f"The covariate {covariate} differs between {arm} and {baseline} by more than chance allows. Either "
        "it was measured after the decision, or the probabilities are not those that were used. The "
        "estimates may be biased."
    )


@worded
def controls_left_out(controls: Sequence[str], reason: str) -> str:
    return f"The estimates are made with no controls, and not with {_listed(controls)}. {reason}"


@worded
def outcome_looks_distal() -> str:
    return (
        "The outcome never changes within a participant, so these effects mean little. If each person has it "
        "once, give --distal (distal=True in Python)."
    )


# Effects. A `term` is empty, or such as "lag 1" or "window 3".


def _opening(against: str, term: str) -> str:
    kind, _, count = term.partition(" ")
    if kind == "lag":
        return f"Against {against}, and {counted(int(count), 'decision')} later"
    return f"Against {against}, and over {count} decisions" if kind == "window" else f"Against {against}"


@worded
def effect_by_randomization(
    *,
    arm: str,
    against: str,
    term: str,
    method: str,
    direction: int,
    p_value: float,
    difference: Estimate | None,
    log_ratio: Estimate | None,
    units: Units,
) -> str:
    """`method` gave the figure that leads, and `p_value`. At least that figure is not None."""
    beside = ""
    if method == "EMEE" and log_ratio is not None:
        ratio = as_ratio(log_ratio, name_interval=True)
        size = f", with a ratio of {ratio}" if direction else f": the ratio was {ratio}"
        if difference is not None:
            beside = f" The difference by WCLS is {units.effect(difference)}."
    elif difference is not None:
        change = units.effect(difference, as_fall=direction < 0, name_interval=True)
        size = f" by {change}" if direction else f": the change was {change}"
        if log_ratio is not None:
            beside = f" The ratio of means by EMEE is {as_ratio(log_ratio)}."
    did = {1: "raised", -1: "lowered", 0: "had no clear effect on"}[direction]
    return (
        f"{_opening(against, term)}, {arm} {did} {units.outcome}{size}, by {method} ({_p(p_value)}).{beside}"
    )


@worded
def effect_is_untested(
    arm: str, against: str, difference: float | None, term: str, reason: str | None, units: Units
) -> str:
    if difference is None:
        return f"{_opening(against, term)}, the effect of {arm} cannot be estimated. {reason}"
    size = number(100 * difference if units.binary else difference)
    return (
        f"{_opening(against, term)}, the estimated difference for {arm} is {size}{units.suffix}, which may "
        f"be chance alone. {reason}"
    )


@worded
def too_few_participants_to_test(participants: int, coefficients: int) -> str:
    return (
        f"A test needs more than {coefficients} participants with outcomes, and the log has {participants}."
    )


@worded
def untested_for_the_same_reason() -> str:
    return "This cannot be tested, for the same reason as the effects."


# Time and moderators. `ratio` is a `ratio_beside_difference`, for an outcome of 0 or 1.


@worded
def trend_by_randomization(
    *,
    arm: str,
    direction: int,
    p_value: float,
    slope: Estimate,
    per: str,
    first: Estimate,
    last: Estimate,
    ratio: str | None,
    units: Units,
) -> str:
    """`direction` is that of the benefit, so it is opposite to the slope's where lower is better."""
    figures = f"the slope by WCLS is {_slope(slope, per, units)}, {_p(p_value)}"
    if direction == 0:
        text = f"The effect of {arm} shows no clear change over the study: {figures}."
    else:
        text = (
            f"The benefit of {arm} {'builds' if direction > 0 else 'fades'} over the study: {figures}. That "
            f"line runs from {units.effect(first)} at the start to {units.effect(last)} at the end."
        )
    return f"{text} {ratio}" if ratio else text


@worded
def moderation_by_randomization(
    *,
    arm: str,
    moderator: str,
    depends: bool,
    p_value: float,
    slope: Estimate | None,
    extremes: Mapping[str, Estimate],
    ratio: str | None,
    units: Units,
) -> str:
    """`slope` is None for a category. `extremes` has the largest and smallest effects, by level."""
    test = "by WCLS's joint test" if slope is None else f"the slope by WCLS is {_slope(slope, 'unit', units)}"
    does = "depends" if depends else "does not clearly depend"
    sentences = [f"The effect of {arm} {does} on {moderator}: {test}, {_p(p_value)}."]
    if extremes:
        places = [
            f"{units.effect(effect)} where {moderator} is {level}" for level, effect in extremes.items()
        ]
        sentences.append(f"It is {', and '.join(places)}.")
    return " ".join([*sentences, ratio] if ratio else sentences)


@worded
def ratio_beside_difference(
    *, changes: bool, difference_changes: bool, p_value: float, log_slope: Estimate | None, per: str
) -> str:
    figures = f"by EMEE's joint test, {_p(p_value)}"
    if log_slope is not None:
        figures = f"by EMEE it is multiplied by {as_ratio(log_slope)} per {per}, {_p(p_value)}"
    if changes:
        return f"{'The ratio changes too' if difference_changes else 'But the ratio changes'}: {figures}."
    steady = f"The ratio holds steady, to within chance: {figures}."
    return (
        f"{steady} So the difference may only follow the baseline's rate." if difference_changes else steady
    )


@worded
def dependence_is_untested(arm: str, moderator: str, reason: str) -> str:
    return f"Whether the effect of {arm} depends on {moderator} cannot be tested. {reason}"


@worded
def no_moderator_named(explored: Sequence[str]) -> str:
    text = "No moderator was named. To test one, give --moderator (moderators= in Python)."
    return f"{text} An exploratory table has {_listed(explored)}." if explored else text


# Under the tables


@worded
def note_on_uptake(outcome: str) -> str:
    return f"Prompted, missing and the mean of {outcome} are over the available decisions."


@worded
def note_on_arms() -> str:
    return (
        "Expected shares follow from the logged probabilities, and p tests the share against them. The mean "
        "outcomes are not weighted, so their differences are not effects if the probabilities varied."
    )


@worded
def note_on_balance() -> str:
    return (
        "Means are weighted by the inverse of the probability, over the decisions at which both arms were "
        "possible. The difference is in standard deviations of the covariate."
    )


@worded
def note_on_scales(methods: Sequence[str], units: Units) -> str:
    sentences = []
    for method in methods:
        if method == "EMEE":
            sentences.append("Ratios are by EMEE, and the SE is that of their logarithm.")
        elif units.binary:
            sentences.append(f"Differences are by {method}, in percentage points.")
        else:
            sentences.append(f"Differences are by {method}, in {units.label}.")
    return " ".join([*sentences, "Each p is two-sided, and is not adjusted for the other tests."])


@worded
def note_on_trend(binary: bool) -> str:
    text = "A change with time does not show that use is its cause."
    return f"A ratio's slope is the factor by which it is multiplied. {text}" if binary else text


@worded
def note_on_later() -> str:
    return (
        "Lag k is the outcome k decisions later. Window k is any event in k decisions, starting with the "
        "prompt's own, if no further prompt is sent."
    )


@worded
def note_on_moderation(binary: bool) -> str:
    factor = " For a ratio, it is the factor by which that is multiplied." if binary else ""
    return (
        f"Each figure is the change in the effect for one unit, or against a category's first level.{factor} "
        "Each moderator has a regression of its own, which leaves out rows that lack it. The joint p tests "
        "all of a category's levels at once."
    )


@worded
def note_on_exploratory() -> str:
    return "These tests were not planned, and about one in twenty will have p below 0.05 by chance."


@worded
def note_on_moderator_scale(moderator: str, label: str) -> str:
    return f"The values and slopes of {moderator} are those of {label}."


@worded
def note_on_levels() -> str:
    return (
        "A number's effects lie on its fitted line. One with many values is shown at its 10th, 50th and 90th "
        "percentiles."
    )


@worded
def note_on_dose_test(outcome: str) -> str:
    return (
        f"The slope is the change in the benefit, in {outcome}, from no recent use to use at every decision. "
        'The intervals and p-values allow for every arm and half-life that was tried. "Not shown" does not '
        "mean that there is no wear."
    )


@worded
def size_a_trial_like_this(
    *,
    arm: str,
    days: int,
    decisions_per_day: int,
    probability: float,
    availability: float,
    effect: float,
    baseline_rate: float | None,
) -> str:
    rate = "" if baseline_rate is None else f" --baseline-rate {short_number(baseline_rate, 2)}"
    return (
        "One trial's estimate is rough, so plan for the smallest effect that would matter. For a trial like "
        f"this one, with the effect of {arm}: rogue-bayes size --days {days} --decisions-per-day "
        f"{decisions_per_day} --probability {short_number(probability, 2)} --availability "
        f"{short_number(availability, 2)} --effect {effect:.4f}{rate}"
    )


# The methods paragraph


@worded
def methods_of_design(
    *,
    participants: int,
    decision_points: int,
    skipped: int,
    available: int,
    arms: Sequence[str],
    probabilities: Mapping[str, tuple[float, float]],
    varied: bool,
    without_probability: int,
    not_randomized: int,
    paused: Mapping[str, int],
    outcome: str,
    no_arm: int,
    no_outcome: int,
    no_control: int,
    analysed: int,
    changes: Sequence[str] = (),
) -> str:
    """`probabilities` has the lowest and highest that were logged for each arm, and is empty if none were."""
    people = counted(participants, "participant")
    size = f"The trial had {people} and {counted(decision_points, 'decision point')}"
    sentences = [f"{size}, besides {skipped:,} with no record." if skipped else f"{size}."]
    if available == decision_points:
        sentences.append("Every decision point counted as available for randomization.")
    else:
        sentences.append(
            f"Participants were available for randomization at {available:,} of them "
            f"({available / decision_points:.1%}), and only those were analysed."
        )

    if not probabilities:
        sentences.append(
            f"The arms were {_listed(arms)}. No randomization probabilities were recorded, so we took each "
            "arm's to be fixed at its observed share."
        )
    elif varied:
        ranges = [f"{low:.3g} to {high:.3g} for {arm}" for arm, (low, high) in probabilities.items()]
        sentences.append(f"The randomization probabilities varied, and ran from {_listed(ranges)}.")
    else:
        fixed = [f"{low:.3g} for {arm}" for arm, (low, _) in probabilities.items()]
        sentences.append(f"The randomization probabilities were {_listed(fixed)}.")
        if without_probability:
            sentences.append(
                f"We assumed the same at {counted(without_probability, 'decision')} that had none."
            )
    if not_randomized or paused:
        sentences.append(decisions_without_a_choice(not_randomized, paused).replace(" uses ", " used ", 1))

    if changes:
        sentences += ["An adaptive policy set the probabilities.", *changes]

    if outcome != "outcome":
        sentences.append(f"The outcome was {outcome}.")
    counts = {"no recorded arm": no_arm, "a missing outcome": no_outcome, "a missing control": no_control}
    left_out = [f"{counted(count, 'decision')} with {cause}" for cause, count in counts.items() if count]
    if left_out:
        sentences.append(
            f"We left out {_listed(left_out)}, which left {analysed:,}. We imputed nothing, and so assume "
            "that being missing is unrelated to the outcome."
        )
    else:
        sentences.append("No randomized decision had a missing outcome in the log, and we imputed nothing.")
    return " ".join(sentences)


def _controlled(controls: Sequence[str]) -> str:
    return f"We controlled for {_listed(controls)}." if controls else "We used no control variables."


@worded
def methods_of_estimation(
    *,
    methods: Sequence[str],
    binary: bool,
    baseline: str,
    merged: str | None,
    controls: Sequence[str],
    time_unit: str | None,
    moderators: Sequence[str],
) -> str:
    difference, ratio = (
        ("risk difference", "risk ratio") if binary else ("difference in means", "ratio of means")
    )
    ways = {
        "WCLS": f"as a {difference} by weighted and centred least squares (WCLS; Boruvka et al. 2018)",
        "EMEE": f"as a {ratio} by the estimator of the marginal excursion effect (EMEE; Qian et al. 2021)",
    }
    sentences = [
        f"We estimated each causal excursion effect against {baseline} "
        f"{', and '.join(ways[method] for method in methods)}.",
        "Each decision was weighted by its arm's average probability over its probability at that decision.",
    ]
    if merged:
        sentences.append(f"The effect of {merged} mixes the active arms in their average proportions.")
    sentences += [
        _controlled(controls),
        "Standard errors were sandwich estimates clustered by participant, with the small-sample correction "
        "of Mancl and DeRouen (2001). Tests and 95% confidence intervals used the t distribution, on the "
        "number of participants less the number of coefficients. All tests were two-sided, and were not "
        "adjusted for multiple comparisons.",
    ]
    if time_unit:
        sentences.append(
            f"For change over the study, we let each effect be linear in the {time_unit} since entry, "
            "counted from 0, and controlled for that too."
        )
    if moderators:
        sentences.append(
            f"We tested moderation by {_listed(moderators)} in the same way, with a separate regression for "
            "each moderator and Hotelling's joint test for a category."
        )
    return " ".join(sentences)


@worded
def methods_without_tests(reason: str | None) -> str:
    return f"No effect could be tested by the randomization alone. {reason}"


@worded
def methods_of_dose_test(random_rates: bool) -> str:
    chance = "the randomization, of the weekly rates too," if random_rates else "the randomization"
    return (
        "To test for wear, we regressed each arm's effect on the part of its recent dose that "
        f"{chance} produced, with Šidák's correction over the arms and the half-lives that were tried."
    )


@worded
def methods_of_exploration(moderators: Sequence[str]) -> str:
    return f"Tests of moderation by {_listed(moderators)} were exploratory."


@worded
def methods_of_later(lags: Sequence[int], windows: Sequence[int]) -> str:
    sentences = []
    if lags:
        sentences.append(
            f"For a lag of {_listed(list(map(str, lags)), 'or')}, we took the outcome that many decision "
            "points later, with the availability, weights and controls of the earlier one."
        )
    if windows:
        sentences.append(
            f"For a window of {_listed(list(map(str, windows)), 'or')} decision points, we estimated by EMEE "
            "the effect on any event within it if no further prompt were sent, with per-decision weights "
            "(Bao et al.). We left out windows with a missing outcome, and cut short those that ran past a "
            "participant's last decision."
        )
    return " ".join(sentences)


@worded
def methods_of_distal(baseline: str, controls: Sequence[str]) -> str:
    return (
        f"We estimated the distal causal excursion effect (Qian 2025) of one prompt against {baseline}, "
        "averaged over decision points, with a linear working model of the outcome within each arm. "
        f"{_controlled(controls)} Standard errors came from the spread between participants, with no "
        "small-sample correction. Tests and 95% confidence intervals used the t distribution, on the number "
        "of participants less one. All tests were two-sided, and were not adjusted for multiple comparisons."
    )


@worded
def methods_of_software(release: str) -> str:
    return f"We used rogue-bayes {release}."
