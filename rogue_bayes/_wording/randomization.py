"""What WCLS, EMEE and the dose test say: their notes, warnings, reasons for giving no answer, and verdicts.

These methods rest on the randomization alone, so much of it is about whether a log's probabilities can be
believed. A field called `method` is "WCLS" or "EMEE", and one called `rows` is a count of a log's rows. A
log is a trial's data, and an arm's *dose* is a fading average of its recent use.
"""

from collections.abc import Mapping, Sequence

from rogue_bayes._core.display import counted, number, probability
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding, worded

_A_FLOOR_PREVENTS_THIS = "A probability floor (p_min) prevents this."


# How much of the log was left to chance


@worded
def too_little_left_to_chance(cause: Finding) -> str:
    """The cause holds at most decisions, so not even a model can compare the arms."""
    return f"Too little of this log was left to chance. {cause}"


@worded
def every_arm_was_certain() -> str:
    return "Every arm was given with a probability of 1."


@worded
def arm_had_almost_no_chance(arm: str, share: float) -> str:
    return (
        f"At {share:.0%} of the decisions, {arm} had next to no chance of being chosen, so whatever set the "
        f"probabilities may pass for an effect. {_A_FLOOR_PREVENTS_THIS}"
    )


@worded
def no_estimate_without_chance(method: str, cause: Finding) -> str:
    return f"{cause} {method} can give no estimate."


# The probabilities that WCLS and EMEE weight by


@worded
def received_arm_had_zero_probability() -> str:
    return (
        "Some rows give probability 0 to the arm that they received. The probability column must hold "
        "the probability of the arm received, with enough digits."
    )


@worded
def weights_lack_probabilities(missing: int, rows: int) -> str:
    return (
        f"{missing:,} of the {rows:,} rows to be used have no probability, and the others' probabilities "
        "vary, so none can be assumed. Fill them in from the trial's records."
    )


@worded
def weights_assume_fixed_probabilities(missing: int | None) -> str:
    """`missing` counts the rows with no probability, and is None if that is all of them."""
    lacking = "The log has no probabilities" if missing is None else f"{missing:,} rows have no probability"
    return (
        f"{lacking}, so each arm is assumed to have had one fixed probability throughout. If assignment "
        "adapted to the participant, the estimates are biased."
    )


@worded
def assumed_probabilities_look_wrong() -> str:
    return (
        "The arms' shares differ between participants or over time by more than chance, so the assumed "
        "fixed probabilities look wrong and the estimates may be biased. Supply the probability column."
    )


@worded
def varying_probabilities_mismatch(arms: Sequence[str]) -> str:
    return (
        f"{_mismatch(arms)} Either the column is not the probability of the arm received, or an arm was at "
        "times paused or all but impossible. The estimates may be biased. If one was paused, give every "
        "arm's probability, so that those decisions can be left out."
    )


@worded
def fixed_probabilities_mismatch(arms: Sequence[str]) -> str:
    return (
        f"{_mismatch(arms)} Fixed probabilities do not enter the estimates, so this matters only if the arm "
        "that was delivered depended on the participant's situation."
    )


def _mismatch(arms: Sequence[str]) -> str:
    return f"The probabilities do not match how often these arms were received: {', '.join(arms)}."


@worded
def extreme_weights(row_probability: float, weight: float, rows: int, effective_rows: float) -> str:
    return (
        f"Some weights are extreme: a row with probability {row_probability:.2g} counts {weight:,.0f} times "
        f"the average, and the {rows:,} rows are worth about {effective_rows:,.0f}. Weights are not trimmed, "
        f"so the estimates are unstable and the intervals may be too narrow. {_A_FLOOR_PREVENTS_THIS}"
    )


# The rows and columns of WCLS and EMEE


@worded
def available_rows_left_out(not_randomized: int, no_outcome: int, no_value: Mapping[str, int]) -> str:
    """`no_value` counts the rows that lack each control or moderator."""
    counts = {"a probability of 1, so they were not randomised": not_randomized, "no outcome": no_outcome}
    counts |= {f"no value of {name}": count for name, count in no_value.items()}
    listed = "; ".join(f"{count:,} with {cause}" for cause, count in counts.items() if count)
    return f"Available rows left out: {listed}."


@worded
def no_rows_to_compare(method: str, baseline: str, left_out: Finding | None) -> str:
    text = (
        f"{method} needs randomised rows with an outcome for the baseline {baseline!r} and for another arm, "
        "and this log lacks them."
    )
    return text if left_out is None else f"{text} {left_out}"


@worded
def paused_rows_left_out(arm: str, against: str, rows: int) -> str:
    return (
        f"The comparison of {arm} with {against} leaves out {counted(rows, 'decision')} at which one of them "
        "could not have been given."
    )


@worded
def arms_never_possible_together(arm: str, against: str) -> str:
    return f"The decisions at which both {arm} and {against} were possible do not have an outcome under each."


@worded
def comparison_failed(arm: str, reason: Finding) -> str:
    return f"{arm} has no estimate. {reason}"


@worded
def redundant_moderator(moderator: str) -> str:
    return f"The moderator {moderator} is constant, or collinear with the other moderators. Leave it out."


@worded
def one_participant_has_no_standard_error(method: str) -> str:
    return (
        f"{method} takes its standard errors from the differences between participants, so it can give no "
        "interval or test for one person. Only a model's fit can, and that rests on the model being right."
    )


@worded
def too_many_categories_to_regress(variable: str, categories: int, participants: int) -> str:
    return (
        f"{variable} has {categories:,} categories, too many for {participants} participants. Leave it "
        "out of the controls and moderators, or merge categories."
    )


@worded
def redundant_control_left_out(control: str) -> str:
    return f"The control {control} is left out: it is constant, or collinear with the others."


@worded
def more_coefficients_than_participants(method: str, participants: int, coefficients: int) -> str:
    return (
        f"{method} needs more participants than coefficients, and has {participants} with usable rows for "
        f"{coefficients} coefficients. Use fewer controls (controls=()) or moderators, or merge_active."
    )


@worded
def outcome_constant_on_usable_rows(method: str, value: float) -> str:
    return f"The outcome is {value:g} on every row that {method} can use: nothing to compare."


@worded
def arms_collinear_with_controls(controls: Sequence[str]) -> str:
    return (
        f"The arms' effects cannot be told apart from these columns: {', '.join(controls) or 'none'}. "
        "A control repeats the arm, or some arm never occurs at some level of a moderator. Leave it out."
    )


# How to read the result of WCLS or EMEE


@worded
def arm_has_no_usable_rows(arm: str) -> str:
    return f"{arm} has no usable rows, so it has no estimate."


@worded
def estimate_rests_on_one_participant(arm: str) -> str:
    return f"{arm} has no standard error: its estimate rests on a single participant."


@worded
def too_few_rows_for_standard_error(arm: str) -> str:
    return f"The randomized rows are too few to give {arm} a standard error."


@worded
def rough_standard_errors(participants: int) -> str:
    return f"With only {participants} participants the standard errors are rough, even after the correction."


@worded
def effects_at_moderator_means(intercept_name: str) -> str:
    return f"Effects are taken at the moderators' means; {intercept_name} is the effect where they are zero."


@worded
def recent_prompts_also_measure_time(moderator: str) -> str:
    return (
        f"A slope on {moderator} is not a test of wear, since that count also grows with time in the study. "
        "Only the dose test tells use from time."
    )


@worded
def one_sided_test_is_for_a_fall() -> str:
    return "Lower is better, so the one-sided p-value is for a fall."


# Lagged, windowed and distal effects


@worded
def reaches_past_every_participant(decisions: int, longest: int) -> str:
    return (
        f"That lag or window spans {decisions:,} decisions, and no participant has more than {longest:,}. "
        "Give a shorter one."
    )


@worded
def window_needs_binary_outcome(outcome: str) -> str:
    return (
        f"A window asks whether there was any event, so it needs an outcome of 0 or 1, and {outcome} has "
        "other values. Use a lag instead."
    )


@worded
def window_needs_idle_baseline(baseline: str) -> str:
    return (
        f"A window's effect is that of a prompt followed by no other, and the baseline {baseline} is itself "
        "a prompt. Use a lag instead."
    )


@worded
def missing_outcomes_depend_on_arm(arm: str, baseline: str, shares: Sequence[float], reach: int) -> str:
    """`shares` are missing under the arm and the baseline. The outcome ends `reach` decisions on, from 1."""
    outcome = "The outcome" if reach == 1 else "The later outcome"
    return (
        f"{outcome} is missing at {shares[0]:.1%} of the decisions after {arm}, and at {shares[1]:.1%} after "
        f"{baseline}, which is more than chance allows. The estimates use only outcomes that were recorded, "
        "so they may be biased."
    )


@worded
def distal_outcome_varies(outcome: str, participant: str) -> str:
    return (
        f"A distal outcome has one value for each person, and {outcome} has several for participant "
        f"{participant!r}. Name such a column with --outcome."
    )


@worded
def distal_effect_explained() -> str:
    return (
        "The effect is that of one prompt, at an average decision point. One at which the participant was "
        "unavailable counts as no effect."
    )


# EMEE alone


@worded
def emee_needs_no_negative_outcome(outcome: str, value: float) -> str:
    return (
        f"EMEE gives a ratio, so it needs an outcome that is never negative, and {outcome} has the value "
        f"{value:g}. Use wcls for other outcomes."
    )


@worded
def emee_needs_outcome_as_recorded(outcome: str) -> str:
    return (
        f"EMEE gives a ratio of means, which says nothing useful of {outcome}. Read the log without its "
        "log_offset, or use wcls."
    )


@worded
def risk_ratio_of_reversed_outcome(reversed_outcome: str, outcome: str) -> str:
    return (
        f"The ratio is that of {reversed_outcome}. For the ratio of {outcome} itself, read the log without "
        "saying that lower is better."
    )


@worded
def no_event_under_arm(arm: str, rows_left_out: bool) -> str:
    text = f"There is no event under {arm}, so EMEE can give no ratio. WCLS still gives the difference."
    return f"{text} Its rows are left out." if rows_left_out else text


@worded
def few_events_under_arm(arm: str, events: int, participants: int) -> str:
    return (
        f"{arm} has only {counted(events, 'event')}, from {counted(participants, 'participant')}, so the "
        "intervals and p-values cannot be relied on."
    )


@worded
def emee_has_no_solution() -> str:
    return (
        "EMEE has no solution for this log. Most often an arm, or the baseline, has no event at some value "
        "of a moderator. Use fewer moderators or controls, or wcls for the difference."
    )


# The dose test's verdicts. `slope` is the change in the arm's benefit from no recent use to constant use.


@worded
def benefit_changes_with_use(
    arm: str, falls: bool, shared_dose: bool, slope: Estimate, half_life: float, p_value: float, alpha: float
) -> str:
    direction = "falls" if falls else "grows"
    figures = _dose_figures(slope, half_life, p_value, alpha)
    return f"The benefit of {arm} {direction} with {_use(shared_dose)}. {figures}"


@worded
def change_with_use_not_shown(
    arm: str,
    shared_dose: bool,
    slope: Estimate,
    half_life: float,
    p_value: float,
    alpha: float,
    longest_half_life: float,
    slope_at_longest: Estimate,
) -> str:
    text = (
        f"This log does not show whether the benefit of {arm} depends on {_use(shared_dose)}, which is not "
        f"to say that it does not. {_dose_figures(slope, half_life, p_value, alpha)}"
    )
    if half_life == longest_half_life:
        return text
    return f"{text} At a half-life of {longest_half_life:g}, the interval is {_interval(slope_at_longest)}."


@worded
def change_with_use_untestable(arm: str, reason: Finding) -> str:
    return f"Whether the benefit of {arm} depends on its use cannot be tested. {reason}"


def _use(shared_dose: bool) -> str:
    return "use of any prompt" if shared_dose else "use"


def _interval(slope: Estimate) -> str:
    return f"{number(slope.lower, 2)} to {number(slope.upper, 2)}"


def _dose_figures(slope: Estimate, half_life: float, p_value: float, alpha: float) -> str:
    return (
        f"From no recent use to use at every decision, it changes by {number(slope.value, 2)} "
        f"({100 * (1 - alpha):g}% interval {_interval(slope)}, p-value {probability(p_value)}), "
        f"if use fades with a half-life of {half_life:g} decisions."
    )


# Why the dose test does not apply


@worded
def dose_test_needs_participants(needed: int, outcomes_each: int, participants: int) -> str:
    return (
        f"The test needs {needed} participants with {outcomes_each} or more randomized outcomes each, and "
        f"the log has {participants}."
    )


@worded
def dose_test_needs_outcomes(arm: str, outcomes_needed: int, participants_needed: int) -> str:
    return (
        f"The test needs {outcomes_needed} randomized outcomes under {arm}, from {participants_needed} "
        "participants or more, and the log has fewer."
    )


@worded
def shared_dose_not_randomized() -> str:
    return "Every arm is a prompt, so chance had no say in a dose that they all share."


@worded
def outcome_constant_when_randomized() -> str:
    return "The outcome is the same at every randomized decision."


@worded
def too_little_variation_for_slope() -> str:
    return "The log has too little variation to give a slope and its error."


@worded
def dose_test_lacks_probabilities(missing: int) -> str:
    return (
        f"{missing:,} rows have no probability, and the others' probabilities vary, so none can be "
        "assumed. Fill them in from the trial's records."
    )


@worded
def dose_test_needs_every_arms_probability() -> str:
    return (
        "The probabilities vary, and the log gives only that of the arm received. With three or more "
        "arms the test needs every arm's: name their columns in an adapter, under [probability.arms]."
    )


@worded
def dose_test_arm_had_almost_no_chance(arm: str, share: float) -> str:
    return (
        f"At {share:.0%} of the decisions, {arm} had next to no chance of being chosen. "
        f"{_A_FLOOR_PREVENTS_THIS}"
    )


_PREDICTORS_OF_ASSIGNMENT = {
    "frequency": "how often the arm was received",
    "time": "time in the study",
    "participant": "the participant",
    "recent_arms": "what was sent just before",
    "forecast": "earlier outcomes or the covariates",
}


@worded
def assignment_was_predictable(predictor: str) -> str:
    return (
        "Assignment did not follow the probabilities that the test would use: they are at odds with "
        f"{_PREDICTORS_OF_ASSIGNMENT[predictor]}. Supply the probabilities that each decision was really "
        "made with."
    )


# What the dose test assumed or left out


@worded
def dose_test_assumes_fixed_probabilities(missing: int | None) -> str:
    """`missing` counts the rows with no probability, and is None if that is all of them."""
    lacking = "The log has" if missing is None else f"{missing:,} rows have"
    return (
        f"{lacking} no probabilities, so each arm is assumed to have had one fixed probability throughout. "
        "If assignment adapted to the participant, the test is not valid."
    )


@worded
def dose_was_chosen_from_log(shared_dose: bool, share: float, alpha: float) -> str:
    """`share` is the part of `alpha` that was set aside for the kind of dose that was chosen."""
    counted_use = "the use of any prompt" if shared_dose else "each prompt's own use"
    return (
        f"The fit chose from this same log to count {counted_use}. So the test spends only "
        f"{100 * share * alpha:g}% of its {100 * alpha:g}% chance of a false claim, and leaves the rest for "
        "the other choice. The intervals and p-values allow for that."
    )


@worded
def random_rates_declared() -> str:
    return "As declared, the test takes each participant's probabilities to have been drawn at random."


@worded
def using_an_arm_rests_the_baseline(baseline: str) -> str:
    return f"Using an arm also rests {baseline}, so a change may come from either of the two."


@worded
def recent_use_left_out_of_dose(arm: str, decisions: int) -> str:
    return (
        f"The use of {arm} changes whether a participant is available, or has an outcome, for "
        f"{counted(decisions, 'decision')}. The test leaves use as recent as that out of the dose."
    )
