"""What is said of a finished fit: its cautions, the answers to a reader's five questions, and the report's.

`_fitting/cautions.py`, `_fitting/answers.py` and `_report` decide which of these apply. Each `Estimate` comes
on the scale that the model saw, and `Units` puts it in the reader's terms. WCLS is weighted and centred least
squares, and the dose test asks whether an arm's benefit changes with its use. Both rest on the randomization
alone. An arm's *dose* is its recent use, *wear* is a loss of benefit as that grows, and its *as-delivered*
effect is its average against the baseline arm in this trial. The *log* is the trial's data.
"""

from collections.abc import Mapping, Sequence

from rogue_bayes._core.display import counted, number, odds, probability, with_interval
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import worded
from rogue_bayes._wording.checks import QUANTITY_NAMES
from rogue_bayes._wording.units import Units

FIT_WITH_CURVES = (
    "a fit that gives each arm its own curve in time, as the default model does without --steady, --trend or "
    "--fade"
)

# Cautions


@worded
def effect_differs_from_wcls(
    arm: str, effect: Estimate, wcls: Estimate, cause: str, wcls_is_safe: bool
) -> str:
    advice = "Report WCLS's figure, and not the model's." if wcls_is_safe else "Neither is safe to report."
    return (
        f"Do not trust the model's as-delivered effect of {arm}, {with_interval(effect)}. WCLS, which rests "
        f"on the randomization alone, gives {with_interval(wcls)}, and the gap is more than chance allows. "
        f"{cause} {advice}"
    )


@worded
def gap_from_doubtful_randomization(warning: str) -> str:
    return f"The likely cause is a doubt about the randomization itself. {warning}"


@worded
def gap_from_ignored_probabilities() -> str:
    return "The likely cause is that the probabilities varied, and this fit did not allow for them."


@worded
def gap_from_declared_rates() -> str:
    return (
        "The model relies on the declaration that the rates of prompts were drawn at random, and WCLS does "
        "not. If anything else had a part in them, that is the likely cause: fit without --random-rates."
    )


@worded
def gap_from_outliers() -> str:
    return "The likely cause is that WCLS compares means, and this model discounts outliers."


@worded
def gap_from_shape_of_amounts() -> str:
    return "The likely cause is that the positive amounts do not have the shape that this model gives them."


@worded
def gap_from_missing_moderator() -> str:
    return (
        "The likely cause is that the effect differs where the probabilities do: try what set them as a "
        "--moderator."
    )


@worded
def gap_from_unequal_weights() -> str:
    return (
        "The likely cause is that the effect differs between people or moments that the model weights "
        "unequally: see the checks."
    )


@worded
def wcls_warns(warning: str) -> str:
    return f"WCLS warns: {warning}"


@worded
def wear_differs_from_dose_test(
    *, arm: str, by_model: Estimate, by_test: Estimate, half_life: float, advice: str, units: Units
) -> str:
    """The estimates are of the dose test's slope at this half-life. `advice` is one of the next three."""
    return (
        f"Do not trust the model's account of how {arm} wears, or a policy that plans by it. From no recent "
        f"use to constant use, at a half-life of {units.span(half_life)}, the model implies that its benefit "
        f"changes by {with_interval(units.change_in_benefit(by_model))}{units.suffix}. The dose test, which "
        f"rests on the randomization alone, finds {with_interval(units.change_in_benefit(by_test))}, and the "
        f"gap is more than chance allows. {advice}"
    )


@worded
def allow_habituation() -> str:
    return "This model fixes habituation at zero, so compare one that allows it."


@worded
def allow_curves_in_time() -> str:
    return f"The model may be taking a change with time for wear, so compare {FIT_WITH_CURVES}."


@worded
def prefer_dose_test(random_rates: bool) -> str:
    advice = "Report the dose test's figure, and see the checks for what the model misses."
    if random_rates:
        return f"{advice} Neither figure holds unless the rates of prompts really were drawn at random."
    return advice


@worded
def every_arm_drifts(declines: bool) -> str:
    return (
        f"Every arm {'declines' if declines else 'rises'} over time, the baseline too. This model does not "
        "allow for time, so a change that has nothing to do with the prompts is read as the result of using "
        "them. Compare a fit that gives each arm a curve in time, as the default model does without "
        "--steady, or one with --trend."
    )


@worded
def limits_of_edited_model(changed: Mapping[str, Sequence[str]], likelihood_changed: bool) -> str:
    """`changed` has the variables that were changed in PyMC, by the part of the model that they are in."""
    parts = "; ".join(f"the {part} ({', '.join(variables)})" for part, variables in changed.items())
    if likelihood_changed:
        lost = "effects, participants' parameters, states, predictions"
    else:
        lost = "rested effects, moderation, predictions for new participants"
    return (
        f"This fit's model differs from the plain one in {parts}, so it has no {lost}, summary, checks, "
        "cross-check, report or deployment priors. Work those out from fit.idata with PyMC and ArviZ, or "
        "change only the priors."
    )


# The opening of a printed fit


@worded
def what_was_fitted(
    *,
    model: str,
    participants: int,
    rows_used: int,
    rows: int,
    seed: int,
    baseline: str,
    outcome: str | None,
    lower_is_better: bool,
    simulated: bool,
    converged: bool,
) -> str:
    sentences = []
    if not converged:
        sentences.append("NOT CONVERGED, so these are not findings.")
    if simulated:
        sentences.append("SIMULATED data.")
    sentences.append(
        f"The model {model!r}, fitted to {counted(participants, 'participant')} ({rows_used:,} of "
        f"{rows:,} rows used, seed {seed}). The baseline is {baseline}."
    )
    if outcome is not None:
        sentences.append(f"The outcome is {outcome}.")
    if lower_is_better:
        sentences.append("Lower is better.")
    return " ".join(sentences)


# Did it work? `effect` and `ratio` are the model's as-delivered ones, and `ratio` is None where there is none
# to give. `found` is what the standard analysis says.


@worded
def effect_beside_model(
    *, found: str, effect: Estimate, ratio: Estimate | None, as_fall: bool, model_alone: bool, units: Units
) -> str:
    """`model_alone` says that only the model's interval, which is for these participants, leaves out zero."""
    text = f"{found} The model gives {'a fall of ' if as_fall else ''}{_size(effect, ratio, units, as_fall)}."
    if model_alone:
        return f"{text} That is for these participants, and it is not clear that it holds beyond them."
    return text


@worded
def effect_is_disputed(
    *, arm: str, found: str | None, effect: Estimate, ratio: Estimate | None, units: Units
) -> str:
    text = (
        f"The model and WCLS DISAGREE about {arm}. By the model, it changed {units.outcome} by "
        f"{_size(effect, ratio, units)}."
    )
    return f"{found} {text}" if found else text


@worded
def effect_is_clear(
    *, arm: str, baseline: str, raised: bool, effect: Estimate, ratio: Estimate | None, units: Units
) -> str:
    """This and the next are for a log whose randomization alone gives no test."""
    size = _size(effect, ratio, units, as_fall=not raised, name_interval=True)
    did = "raised" if raised else "lowered"
    return f"By the model alone, {arm} {did} {units.outcome} against {baseline} by {size}."


@worded
def effect_is_unclear(
    *, arm: str, baseline: str, effect: Estimate, ratio: Estimate | None, units: Units
) -> str:
    return (
        f"By the model alone, {arm} had no clear effect on {units.outcome} against {baseline}: the change "
        f"was {_size(effect, ratio, units, name_interval=True)}."
    )


def _size(
    effect: Estimate, ratio: Estimate | None, units: Units, as_fall: bool = False, name_interval: bool = False
) -> str:
    size = units.effect(effect, as_fall=as_fall, name_interval=name_interval)
    return size if ratio is None else f"{size}, a ratio of {with_interval(ratio)}"


@worded
def effect_cannot_be_shown(*, arm: str, effect: Estimate, units: Units) -> str:
    return (
        f"This log CANNOT SHOW whether {arm} worked. The model's figure, which may be badly biased, is a "
        f"change in {units.outcome} of {units.effect(effect, name_interval=True)}."
    )


@worded
def what_wcls_is(with_emee: bool) -> str:
    text = "WCLS, or weighted and centred least squares, is the field's standard estimate. It needs no model."
    return f"{text} EMEE is its counterpart for a ratio." if with_emee else text


# For whom, and when? `between` is an `effect_at_extreme_levels`. `found` is what the standard analysis says,
# or None if it could not test the moderator.


@worded
def moderation_is_confirmed(arm: str, moderator: str, between: str, found: str) -> str:
    return f"{found} {between}"


@worded
def moderation_in_model_only(arm: str, moderator: str, between: str, found: str | None) -> str:
    if found is None:
        return f"The effect of {arm} depends on {moderator} in the model, which WCLS cannot check. {between}"
    return f"{found} {between} The model sees a dependence, which the randomization does not confirm."


@worded
def moderation_is_unclear(arm: str, moderator: str, between: str, found: str | None) -> str:
    claim = found or f"The effect of {arm} does not clearly depend on {moderator}."
    return f"{claim} {between}"


@worded
def effect_at_extreme_levels(
    *, moderator: str, highest: Estimate, highest_at: str, lowest: Estimate, lowest_at: str, units: Units
) -> str:
    return (
        f"By the model it is {units.effect(highest)} where {moderator} is {highest_at}, and "
        f"{units.effect(lowest)} where {moderator} is {lowest_at}."
    )


@worded
def fitted_without_moderator() -> str:
    return "These are averages over all people and moments. To split them, fit with --moderator COLUMN."


# Does it wear off? `change` is what else is seen where the dose test sees nothing.


@worded
def wear_is_shown(
    *,
    arm: str,
    falls: bool,
    shared_dose: bool,
    p_value: float,
    change: Estimate,
    half_life: float,
    units: Units,
) -> str:
    """The test does not estimate a half-life, and its `change` is right only at the one that it took."""
    use = "use of any prompt" if shared_dose else "use"
    return (
        f"The benefit of {arm} {'falls' if falls else 'grows'} with {use}, going by the randomization alone "
        f"(dose test, p-value {probability(p_value)}). Constant use changes it by "
        f"{with_interval(units.change_in_benefit(change))}{units.suffix} if that builds up with a half-life "
        f"of {units.span(half_life)}, and by more if it is slower."
    )


@worded
def wear_is_not_shown(change: str, possible_change: Estimate, units: Units, too_wide: bool = False) -> str:
    if too_wide:
        return f"{change} The dose test is too imprecise here to rule wear out."
    return (
        f"{change} By the dose test, constant use could change the benefit by anything from "
        f"{range_of_change(possible_change, units)}{units.suffix}."
    )


def range_of_change(possible_change: Estimate, units: Units) -> str:
    shown = units.change_in_benefit(possible_change)
    return f"{number(shown.lower, 2)} to {number(shown.upper, 2)}"


@worded
def wear_is_untested(change: str, reason: str | None) -> str:
    return f"{change} The dose test does not apply. {reason}"


@worded
def change_may_be_use_or_time(trend: str) -> str:
    """`trend` is what the standard analysis says."""
    return f"{trend} This log cannot tell use from time."


@worded
def trend_in_brief(
    *, arm: str, fades: bool, first: Estimate, last: Estimate, ratio_changes: bool | None, units: Units
) -> str:
    """The ends of WCLS's straight line in time. `ratio_changes` is None if no ratio was tested."""
    as_a_ratio = {None: "", True: " The ratio changes too.", False: " As a ratio, it shows no clear change."}
    return (
        f"By WCLS, the benefit of {arm} {'fades' if fades else 'builds'} over the study, from "
        f"{units.effect(first)} to {units.effect(last, with_unit=False)}.{as_a_ratio[ratio_changes]}"
    )


@worded
def effect_changes_over_study(
    *, arm: str, fades: bool, first: Estimate, last: Estimate, tested: bool, units: Units
) -> str:
    """`tested` says that the standard analysis looked for a straight line in time, and found none."""
    check = "WCLS's straight line in time does not confirm that" if tested else "WCLS cannot check that"
    return (
        f"In the model, the effect of {arm} {'fades' if fades else 'builds'} over the study, from "
        f"{units.effect(first)} at the start to {units.effect(last)} at the end. {check}, and this log "
        "cannot tell use from time."
    )


@worded
def effect_changes_with_dose_in_model(*, arm: str, fades: bool, allows_for_time: bool) -> str:
    change = f"the effect of {arm} {'fades' if fades else 'builds'} as prompts add up"
    if allows_for_time:
        return f"In the model, which allows for time, {change}, but the randomization does not confirm it."
    return f"In the model, {change}, but this log cannot tell use from time."


@worded
def wear_is_not_settled(arm: str) -> str:
    return f"Nothing shows that {arm} wears off."


@worded
def dose_was_chosen(*, shared: bool, log_bayes_factor: float, clarity: str) -> str:
    """`clarity` is "clear", "leaning" or "cannot_tell". A positive factor favours the shared dose."""
    if shared:
        chosen = "The fit counts every prompt toward one shared dose"
    else:
        chosen = "The fit gives each prompt its own dose"
    favoured = "a shared dose" if log_bayes_factor > 0 else "own doses"
    by_odds = f"odds of {odds(abs(log_bayes_factor))}"
    evidence = {
        "clear": f"The log clearly favours {favoured} ({by_odds}).",
        "leaning": f"The log leans toward {favoured} ({by_odds}).",
        "cannot_tell": f"The log cannot tell whether prompts share one ({by_odds} for {favoured}).",
    }[clarity]
    return (
        f"{chosen}, or tally of recent use. {evidence} Own doses are kept unless the odds for sharing reach "
        "20 to 1. To decide yourself, fit with --own-dose or --shared-dose."
    )


@worded
def random_rates_were_used(*, by_dose_test: bool) -> str:
    users = "the model and the dose test use" if by_dose_test else "the model uses"
    return (
        f"The weekly rates of prompts were declared to be drawn at random, so {users} the differences "
        "between them to tell use from time."
    )


# Can I trust this fit?


@worded
def effects_lack_randomization() -> str:
    return "The arms were not properly randomized, so the effects are in doubt: see the caution above."


@worded
def wcls_cannot_check_model(reason: str, is_a_caution: bool) -> str:
    if is_a_caution:
        return "WCLS cannot check the model here: see the caution below."
    return f"WCLS cannot check the model here. {reason}"


@worded
def model_differs_from_wcls() -> str:
    return "The model differs from WCLS: see the caution above."


@worded
def model_agrees_with_wcls(*, probabilities_logged: bool, adjusted_for_them: bool) -> str:
    agrees = "The average effects agree with WCLS, to within chance."
    if not probabilities_logged:
        return f"{agrees} No probabilities were read, so both take them to have been fixed."
    if adjusted_for_them:
        return f"{agrees} Both allow for the logged probabilities."
    return agrees


@worded
def grouping_in_brief(classes: int) -> str:
    return f"The model groups the outcome into {classes} classes, and cannot see an effect within one."


@worded
def headlines_lean_on_priors(
    mostly_prior: Mapping[str, Sequence[str]], sensitive: Mapping[str, Sequence[str]]
) -> str:
    """Each maps a quantity, such as "rested", to the arms for which it has that verdict."""

    def listed(arms_by_quantity: Mapping[str, Sequence[str]]) -> str:
        return "; ".join(
            f"the pace of any wear for {' and '.join(arms)}"
            if quantity == "half_life"
            else f"the {QUANTITY_NAMES[quantity]} of {' and of '.join(arms)}"
            for quantity, arms in arms_by_quantity.items()
        )

    sentences = []
    if mostly_prior:
        sentences.append(f"Decided more by the priors than by the data: {listed(mostly_prior)}.")
    if sensitive:
        sentences.append(f"Sensitive to the priors: {listed(sensitive)}.")
    return " ".join(sentences)


@worded
def data_decided_headlines() -> str:
    return "The data, and not the priors, decided the effects and the pace of any wear."


# What do I do next?


@worded
def next_mend_randomization() -> str:
    return (
        "Report none of this as an effect of the prompts. Check the probability column against the trial's "
        "records, and give every arm a real chance in the next pilot."
    )


@worded
def next_fit_again() -> str:
    return "Fit again as advised above. Report none of this until the fit converges."


@worded
def next_before_reporting(*, has_cautions: bool, checked: bool, has_wcls: bool) -> str:
    """`checked` says that the checks of the model were made, and are in the report."""
    sentences = []
    if has_cautions:
        sentences.append("Deal with each caution above.")
    if not checked:
        sentences.append("Check the model with rogue-bayes check (rb.check in Python).")
    if has_wcls:
        sentences.append(analyse_for_a_paper())
    return " ".join(sentences) or "Read the checks in the report."


@worded
def analyse_for_a_paper() -> str:
    return "For a paper's tables and figures, run rogue-bayes analyse (rb.analyse in Python)."


@worded
def policy_against_rival(
    *, rival: str, direction: int, difference: Estimate, beyond_pilot: bool, units: Units
) -> str:
    """`difference` is looking ahead less the `rival`, "fixed" or "greedy". `direction` is +1 for a gain."""
    does = {1: "beats", -1: "does worse than", 0: "cannot be told apart from"}[direction]
    other = {"fixed": "the best fixed rates", "greedy": "a greedy one"}[rival]
    proviso = "holds beyond the pilot's doses" if beyond_pilot else "is right"
    return (
        f"If the model {proviso}, a policy that looks ahead {does} {other}: the difference is "
        f"{units.effect(difference)}."
    )


@worded
def next_tell_use_from_time(*, try_curves: bool, had_random_rates: bool) -> str:
    if had_random_rates:
        next_pilot = "keep the random weekly rates in the next pilot, with more people or a wider range"
    else:
        next_pilot = (
            "draw each person's rate of prompts afresh every week in the next pilot, and declare that with "
            "--random-rates"
        )
    if try_curves:
        return f"To tell use from time, compare {FIT_WITH_CURVES}. Also {next_pilot}."
    return f"To tell use from time, {next_pilot}."


@worded
def next_start_from_priors() -> str:
    return "To plan or run the next trial, start from the priors: priors.json, or rb.make_priors."


# Only in the report


@worded
def answers_are_not_findings() -> str:
    return "These come from a fit that has not converged. They are not findings."


@worded
def stay_inside_at_a_price(prompts: int, window: int, price: Estimate, units: Units) -> str:
    return (
        f"To stay inside, allow {prompts} prompts in any {window} decisions (--budget {prompts}/{window}). "
        f"If the model is right, that changes the outcome by {units.effect(price)}."
    )


@worded
def comparison_not_asked_for() -> str:
    return (
        "The model was not compared with one that has no habituation, since that takes several more fits. "
        "To add the comparison: rogue-bayes report FIT --compare --out FILE"
    )


@worded
def comparison_cannot_be_made(reason: str) -> str:
    return f"The comparison cannot be made. {reason}"
