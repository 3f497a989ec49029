"""The words of `check`, `prior_influence` and `compare_habituation`, which `_checks` decides among.

A check has a finding for each of its verdicts, advice for when it is flagged, and reasons for not applying.
Some findings are only phrases, which are fields of a whole sentence.

The *log* is the trial's data, an *arm* is what may be sent, and its *dose* is its recent use. A *trend* is
one straight line in time for all arms, a *fade* is one for each, and a *curve* is each arm's own bending one.
"""

import math
from collections.abc import Mapping, Sequence

from rogue_bayes._core.display import number
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding, worded
from rogue_bayes._wording.model import HURDLE_ASKS_ANOTHER_QUESTION

# The advice for a change with time that the curves did not follow. It holds whatever prior the fit had.
WIDER_CURVES = 'a wider prior on the curves (a larger sd in priors={"curve": {"sd": ...}})'

# All the checks together


@worded
def checks_flagged(
    flagged: int, applied: int, rate: float, narrow_flag: Finding | None, what_matters: Finding | None
) -> str:
    sentences = [
        f"Checks flagged: {flagged} of the {applied} that apply.",
        what_matters,
        f"Each check is set to flag a model that is right {100 * rate:g}% of the time, except the more eager "
        "one for a shared decline.",
        narrow_flag,
    ]
    return " ".join(filter(None, sentences))


@worded
def no_flag_matters() -> str:
    return "None puts the effects or the priors in doubt, so nothing more is needed for those."


@worded
def flags_matter(for_effects: Sequence[str], for_priors: Sequence[str]) -> str:
    return " ".join(
        f"The checks put {doubted} in doubt ({'; '.join(titles).lower()})."
        for doubted, titles in (("effects", for_effects), ("the priors", for_priors))
        if titles
    )


@worded
def no_check_could_be_made() -> str:
    return "None of the checks of the model could be made."


@worded
def model_passes_checks(applied: int) -> str:
    return f"The model passes every check that applies ({applied} in all)."


@worded
def model_has_only_minor_flags(applied: int) -> str:
    return f"None of the {applied} checks that apply puts the effects or the priors in doubt."


@worded
def model_is_flagged(what_matters: Finding, narrow_flag: Finding | None) -> str:
    return f"{what_matters} {narrow_flag}" if narrow_flag else what_matters


@worded
def flag_is_narrow(chance_of_some_flag: float) -> str:
    return (
        f"The flag is a narrow one, and chance alone gives some flag to {chance_of_some_flag:.0%} of right "
        "models."
    )


@worded
def checks_of_unconverged_fit() -> str:
    return "The fit has not converged, so these checks may mislead."


@worded
def too_few_draws_to_check(fewest: int) -> str:
    return f"It needs a fit with at least {fewest} draws."


@worded
def checks_compare_classes(outcome: str, classes: int) -> str:
    return (
        f"The model sees only which of {classes} classes {outcome} is in, so these checks compare classes. "
        "They cannot see a misfit within one."
    )


@worded
def same_cause_as(check_title: str) -> str:
    return f"This probably has the same cause as “{check_title}”, so see the advice there."


@worded
def same_cause_sets_off(names: Sequence[str]) -> str:
    return f"The same cause probably set off {' and '.join(names)}."


# How large a misfit is, and what it puts in doubt

EVERY_EFFECT, RESTED_EFFECT, EFFECT_IN_PARTS = "every effect", "rested effect", "effect in parts"
EFFECTS_IN_DOUBT = {
    EVERY_EFFECT: "That puts the effects in doubt, and the priors too. Quote WCLS, which needs no model.",
    RESTED_EFFECT: (
        "That puts the rested effect and the model's account of wear in doubt, and the priors too. The "
        "as-delivered effect depends little on it."
    ),
    EFFECT_IN_PARTS: (
        "That puts the effect at any one time or place in doubt, and the priors too. The as-delivered effect "
        "is still the average."
    ),
}


@worded
def misfit_doubts_effects(how_large: Finding, effects: str) -> str:
    return f"{how_large} {EFFECTS_IN_DOUBT[effects]}"


@worded
def misfit_doubts_priors(how_large: Finding) -> str:
    return (
        f"{how_large} That puts the priors in doubt, and any trial that is simulated from them. The average "
        "effects depend little on it."
    )


@worded
def misfit_doubts_predictions(how_large: Finding) -> str:
    return f"{how_large} That affects only predictions for one person, and not the effects or the priors."


@worded
def size_of_misplaced_share(share: float) -> str:
    return f"The model puts about {share:.1%} of the outcomes in the wrong place."


@worded
def size_of_missed_mean(share: float, observed: float, predicted: float) -> str:
    return (
        f"{size_of_misplaced_share(share)} So it gives a mean of {number(predicted)}, where the log's is "
        f"{number(observed)}."
    )


@worded
def size_of_gap(standard_deviations: float) -> str:
    return f"The gap is as much as {number(standard_deviations, 2)} of the outcome's standard deviation."


@worded
def size_of_correlation(correlation: float) -> str:
    return f"At one lag, or summed over those checked, the correlation is as large as {correlation:.2f}."


@worded
def size_of_spread_misfit(trait: str, shape: str, gap: float) -> str:
    """`gap` is in the log of the L-scale, or in the L-skewness or the L-kurtosis."""
    if shape == "width":
        return f"The spread of their {trait} is {number(math.exp(gap), 2)} times what the model allows for."
    measure = "L-skewness" if shape == "skew" else "L-kurtosis"
    return f"The {measure} of their {trait}, which cannot pass 1, is {abs(gap):.2f} from the model's."


@worded
def size_of_participants_misfit(share_of_rows: float, shift: float | None) -> str:
    text = f"They have {share_of_rows:.1%} of the rows used."
    if shift is not None:
        text += f" Leaving them out moves WCLS's effects by up to {shift:.1f} standard errors."
    return text


# The checks `zeros`, `distribution` and `calibration`


@worded
def try_ordinal(outcome: str, from_typical: bool, logged: bool, skewed: bool = False) -> str:
    text = "Fit the model 'ordinal' (--model ordinal), which takes the outcome's shape from the data. "
    if from_typical:
        text += f"That changes the question, from typical {outcome} to its mean, which is what WCLS gives."
    else:
        text += f"It keeps the question, since its as-delivered effect is still on the mean of {outcome}."
    if skewed:
        text += " The mean of so skewed an outcome leans on any model's assumptions, so quote WCLS beside it."
    if logged:
        text += f" {HURDLE_ASKS_ANOTHER_QUESTION}"
    return f"{text} First mark as missing any outcomes, such as zeros, that are really missing readings."


@worded
def try_binary(needs_recoding: bool) -> str:
    recode = ", once the outcome is coded as 0 and 1" if needs_recoding else ""
    return f"Fit the model 'binary' (--model binary){recode}. It keeps the question, a difference in means."


@worded
def no_family_fits_better() -> str:
    return (
        "No other family will help, since this one already takes the outcome's shape from the data. A "
        "covariate might, if it tells apart those who respond in different ways. Otherwise nothing more "
        "will: report the misfit, and WCLS beside the model."
    )


@worded
def zero_is_no_class(outcome: str, fewest: int) -> str:
    return f"No class of {outcome} has only zeros, and at least {fewest} of them."


@worded
def shares_of_classes_fit(outcome: str, classes: int) -> str:
    return (
        f"Each of the {classes} classes of {outcome} has the share that the model predicts. Its cutpoints "
        "are fitted to those shares, so this seldom fails."
    )


@worded
def bin_of_class(label: str) -> str:
    return label


@worded
def binary_outcome_has_no_shape() -> str:
    return "A binary outcome has no shape beyond its mean, which the model fits directly."


@worded
def too_few_zeros_to_check(fewest: int) -> str:
    return f"The outcome is zero in fewer than {fewest} rows."


@worded
def share_of_zeros(observed_percent: float, predicted_share: Estimate) -> str:
    return (
        f"The outcome is zero in {observed_percent:.1f}% of the rows used. The model predicts "
        f"{predicted_share.value:.1%} (95% predictive interval {predicted_share.lower:.1%} to "
        f"{predicted_share.upper:.1%})."
    )


@worded
def too_few_for_histogram(fewest: int, positive_only: bool) -> str:
    outcomes = "positive outcomes" if positive_only else "outcomes"
    return f"A histogram needs {fewest} {outcomes}."


@worded
def histogram_fits(outcome: str) -> str:
    return f"The histogram of {outcome} is like those that the model produces."


@worded
def histogram_misfits(
    outcome: str, worst_bin: Finding, observed_percent: float, predicted_percent: float
) -> str:
    return (
        f"The histogram of {outcome} is unlike the model's. Most of all, it is {worst_bin} in "
        f"{observed_percent:.1f}% of the rows used, where the model predicts {predicted_percent:.1f}%."
    )


@worded
def bin_of_amounts(above: float | None, up_to: float | None) -> str:
    if above is None:
        return f"under {number(up_to)}"
    if up_to is None:
        return f"over {number(above)}"
    return f"{number(above)} to {number(up_to)}"


@worded
def bin_of_counts(above: int, up_to: int | None) -> str:
    if up_to is None:
        return f"over {above}"
    return f"{above + 1} to {up_to}" if up_to > above + 1 else f"{up_to}"


@worded
def bin_of_zeros(transformed: bool) -> str:
    return "a recorded 0" if transformed else "0"


@worded
def too_few_for_calibration(fewest: int) -> str:
    return f"It needs at least {fewest} outcomes."


@worded
def intervals_calibrated(level: float, coverage: float) -> str:
    return f"{_coverage(level, coverage)}, and no other width is further off."


@worded
def intervals_miscalibrated(level: float, coverage: float, too_wide: bool) -> str:
    return f"{_coverage(level, coverage)}, so they are too {'wide' if too_wide else 'narrow'}."


def _coverage(level: float, coverage: float) -> str:
    return f"The model's {level:.0%} intervals hold {coverage:.1%} of the outcomes"


@worded
def too_few_events_for_calibration() -> str:
    return "There are too few events to compare low predicted chances with high ones."


@worded
def chances_calibrated(predicted_percent: float, observed_percent: float) -> str:
    return f"{_chance_come_true(predicted_percent, observed_percent)}, and no other chance is further off."


@worded
def chances_miscalibrated(predicted_percent: float, observed_percent: float) -> str:
    return f"{_chance_come_true(predicted_percent, observed_percent)}."


def _chance_come_true(predicted: float, observed: float) -> str:
    return f"Where the model gives a chance of {predicted:.1f}%, the outcome is 1 in {observed:.1f}% of rows"


# The checks `dose`, `recovery` and `effect_over_time`

OWN_DOSE_WAS_CHOSEN = "This fit weighed a shared dose and found no clear evidence for it, so report both."


@worded
def too_few_groups_of_rows() -> str:
    return "No arm has two groups of rows that are large enough to compare."


@worded
def recent_use_fits(window: int) -> str:
    return f"The outcome follows an arm's use in the last {window} decisions as the model predicts."


@worded
def recent_use_misfits(arm: str, uses: float, window: int, observed: float, predicted: float) -> str:
    return (
        f"When {arm} had been given about {uses:.0f} times in the last {window} decisions, its mean outcome "
        f"was {number(observed)}, where the model predicts {number(predicted)}."
    )


@worded
def try_covariate_for_recent_prompts() -> str:
    return (
        "The model has one linear dose effect for each arm. Add a covariate for recent prompts, and treat "
        "the rested effect with caution, since it extrapolates to no dose."
    )


@worded
def try_model_with_habituation() -> str:
    return "Fit the model with habituation."


def start_of_recovery(since_any_prompt: bool) -> str:
    """What time is counted from. The check's plot says the same on its axis."""
    return "the last prompt" if since_any_prompt else "the arm was last given"


@worded
def recovery_fits(since_any_prompt: bool, suggests_shared_dose: bool, chose_own_dose: bool = False) -> str:
    text = f"The outcome follows the time since {start_of_recovery(since_any_prompt)} as the model predicts."
    if suggests_shared_dose:
        text += " But a prompt does less well after prompts of other kinds, so try --shared-dose."
        if chose_own_dose:
            text += f" {OWN_DOSE_WAS_CHOSEN}"
    return text


@worded
def recovery_misfits(
    arm: str, decisions: float, since_any_prompt: bool, observed: float, predicted: float
) -> str:
    unit = "decision" if round(decisions) == 1 else "decisions"
    return (
        f"With about {decisions:.0f} {unit} since {start_of_recovery(since_any_prompt)}, "
        f"the mean outcome of {arm} was {number(observed)}, where the model predicts {number(predicted)}."
    )


@worded
def try_shared_dose(chose_own_dose: bool = False) -> str:
    text = (
        "A prompt does less well after recent prompts of other kinds. Fit again with --shared-dose, or "
        'options={"shared_dose": True}, in which any prompt tires a person of all of them.'
    )
    return f"{text} {OWN_DOSE_WAS_CHOSEN}" if chose_own_dose else text


@worded
def distrust_rate_of_recovery() -> str:
    return (
        "In the model an arm recovers at one rate, so do not rely on the half-life or the rested effect. The "
        "as-delivered effect depends little on this: report it beside WCLS."
    )


@worded
def effect_by_period_fits(baseline: str, weekly: bool) -> str:
    unit = "week" if weekly else "period"
    return f"Each arm's difference from {baseline} is as the model predicts in every {unit}."


@worded
def effect_by_period_misfits(
    arm: str, baseline: str, period: int, weekly: bool, observed: float, predicted: float
) -> str:
    unit = "week" if weekly else "period"
    return (
        f"In {unit} {period}, {arm} differed from {baseline} by {number(observed)}, where the model predicts "
        f"{number(predicted)}."
    )


@worded
def look_for_change_of_protocol(has_fade: bool, has_curves: bool = False, already_wider: bool = False) -> str:
    unexplained = "neither dose nor the curves in time explain" if has_curves else "dose does not explain"
    text = f"The effect changes in a way that {unexplained}. Look for a change in the protocol at that time."
    if has_curves and already_wider:
        text += " The curves' prior is already wider, so no option will help. Report WCLS for each period."
    elif has_curves:
        text += f" For a strong novelty effect, try {WIDER_CURVES}."
    elif not has_fade:
        text += " For a novelty effect, try --fade."
    return text


# The check `moderation`


@worded
def every_covariate_moderates() -> str:
    return "Every covariate is already a moderator."


@worded
def no_covariate_to_check() -> str:
    return "The log has no covariate. Name any that may say when a prompt works, with --covariate."


@worded
def no_covariate_varies_enough() -> str:
    return "No covariate varies over enough rows under both an arm and the baseline."


@worded
def no_covariate_moderates(covariates: Sequence[str]) -> str:
    return f"No arm's effect clearly rises or falls with any of: {', '.join(covariates)}."


@worded
def covariate_moderates(arm: str, covariate: str, level: str | None, change: float, scale: str) -> str:
    when = f"for each unit of {covariate}" if level is None else f"where {covariate} is {level}"
    return (
        f"The effect of {arm} depends on {covariate}, and the model says that it does not. On the scale of "
        f"{scale}, it changes by about {number(change, 2)} {when}."
    )


@worded
def try_moderator(covariate: str) -> str:
    return (
        f"Fit again with --moderator {covariate} (moderators= in read_log). The average effect hides this, "
        "and a policy made from this fit cannot use it."
    )


# The checks `autocorrelation` and `shared_decline`


@worded
def too_few_pairs_of_outcomes(fewest: int) -> str:
    return f"It needs {fewest} pairs of outcomes that are equally far apart."


@worded
def residuals_uncorrelated(correlation: float, lag: int) -> str:
    return (
        "Residuals are no more correlated in time than chance allows. The clearest correlation is "
        f"{correlation:.3f} at lag {lag}."
    )


@worded
def residuals_correlated(correlation: float, lag: int) -> str:
    return f"Residuals have a correlation of {correlation:.3f} at lag {lag}, where the model assumes none."


@worded
def try_covariate_for_what_persists() -> str:
    return (
        "Add a covariate for what persists, such as the time of day, the weekend or the previous outcome. "
        "Until then the posterior may be too narrow: compare it with WCLS, which allows for this."
    )


@worded
def model_allows_shared_change(term: str) -> str:
    return f"The model has a {term}, which stands for a steady change shared by all arms."


@worded
def too_few_for_shared_decline(fewest: int) -> str:
    return f"It needs {fewest} participants with repeated outcomes."


@worded
def arms_do_not_change_together(changes: Mapping[str, float], scale: str, has_curves: bool = False) -> str:
    text = "The arms do not all clearly move the same way over the study."
    if has_curves:
        text = "Apart from their curves in time, the arms do not all clearly move the same way."
    return f"{text} {_change_by_arm(changes, scale, has_curves)}"


@worded
def arms_change_together(
    changes: Mapping[str, float], scale: str, declines: bool, has_curves: bool = False
) -> str:
    text = f"Every arm {'declines' if declines else 'rises'} over the study, the baseline too"
    if has_curves:
        text += ", by more than its curve in time. The model may be taking the rest for an effect of dose."
    else:
        text += ". A model with no trend cannot tell that from an effect of dose."
    return f"{text} {_change_by_arm(changes, scale, has_curves)}"


def _change_by_arm(changes: Mapping[str, float], scale: str, has_curves: bool) -> str:
    listed = ", ".join(f"{arm} {number(change, 2)}" for arm, change in changes.items())
    return f"Change in {scale} from start to end{', less the curve' if has_curves else ''}: {listed}."


@worded
def try_wider_curves_or_trend(already_wider: bool = False) -> str:
    wider = "" if already_wider else f"with {WIDER_CURVES}, or "
    return (
        f"Fit again {wider}with --trend, which puts one straight line in the curves' place. "
        "Report the rested effect and the half-life under both models."
    )


@worded
def try_trend() -> str:
    return (
        'Fit again with --trend, or options={"trend": True}, and report the rested effect and the half-life '
        "under both models."
    )


# The checks `spread` and `participants`

LOW_SHAPE = {
    "width": "differ less",
    "skew": "are more skewed towards low values",
    "tails": "are more split into groups",
}
HIGH_SHAPE = {
    "width": "differ more",
    "skew": "are more skewed towards high values",
    "tails": "include more extreme cases",
}
QUARTER_NAMES = {1: "first", 2: "second", 3: "third", 4: "last"}
MOST_IDS_SHOWN = 5


@worded
def too_few_for_spread(fewest: int) -> str:
    return f"It needs {fewest} participants to see how they are spread."


@worded
def spread_fits(traits: Sequence[str]) -> str:
    return f"Participants differ in {' and '.join(traits)} as the model's population does."


@worded
def spread_misfits(trait: str, shape: str, high: bool) -> str:
    departure = HIGH_SHAPE[shape] if high else LOW_SHAPE[shape]
    return f"In their {trait}, participants {departure} than the model's population allows."


@worded
def try_varying_noise() -> str:
    return 'Let the noise differ between participants, with vary={"sigma": True}.'


@worded
def keep_pooled_noise() -> str:
    return (
        "The fit gave everyone the same noise on purpose, so that its effects count everyone alike. Keep it "
        "for effects and priors. Expect its intervals to be too narrow for some people, and too wide for "
        "others."
    )


@worded
def noise_cannot_vary(model: str) -> str:
    return (
        f"The model {model!r} gives nobody a noise of their own, and no option will help. Expect its "
        "intervals to be too narrow for some people, and too wide for others."
    )


@worded
def look_for_subgroups() -> str:
    return "Look for subgroups, and add a covariate that separates them."


@worded
def participants_fit(traits: Sequence[str]) -> str:
    return f"No participant stands out in {', '.join(traits)} or course over time."


@worded
def participants_misfit(participant_ids: Sequence[str], misfits: Sequence[Finding], checked: int) -> str:
    """The worst come first, and `misfits` says how each one stands out."""
    listed = [f"{name} ({misfit})" for name, misfit in zip(participant_ids, misfits, strict=True)]
    if len(listed) > MOST_IDS_SHOWN:
        listed = [*listed[:MOST_IDS_SHOWN], f"and {len(listed) - MOST_IDS_SHOWN} more"]
    return f"The model fits {len(participant_ids)} of the {checked} participants badly: {'; '.join(listed)}."


@worded
def unusual_trait(trait: str, high: bool) -> str:
    return f"unusually {'high' if high else 'low'} {trait}"


@worded
def unusual_quarter(quarter: int, high: bool) -> str:
    return f"{'high' if high else 'low'} in their {QUARTER_NAMES[quarter]} quarter"


@worded
def unnamed_participants_misfit(count: int, checked: int) -> str:
    return (
        f"The model fits {count} of the {checked:,} participants badly. To have them named, write the report "
        "with --participant-ids."
    )


@worded
def look_at_participants_rows() -> str:
    return (
        "Look at their rows for a lost device, a dropout or a recording error. Fit again without them to see "
        "whether the effects change, and report both fits."
    )


# The influence of the model's priors

QUANTITY_NAMES = {"rested": "rested effect", "as_delivered": "as-delivered effect", "half_life": "half-life"}


@worded
def model_priors_matter() -> str:
    return (
        "The priors matter for some of the effects or half-lives. To try another, state it under [priors] in "
        "a model file, or give priors= to load_model."
    )


@worded
def data_decided_estimates() -> str:
    return "The data, not the priors, decided the effects and the half-lives."


@worded
def influence_of_unconverged_fit() -> str:
    return "The fit has not converged, so these figures may mislead."


@worded
def prior_hardly_narrowed(quantity: str, arm: str, contraction: float) -> str:
    removed = f"only {contraction:.0%}" if contraction >= 0.005 else "none"  # never "only 0%"
    return (
        f"The {QUANTITY_NAMES[quantity]} of {arm} is mostly prior: the data removed {removed} of its prior "
        "variance. Do not report it as a finding of this trial."
    )


@worded
def precision_mostly_from_priors(quantity: str, arm: str, prior_share: float, parameter: str) -> str:
    return (
        f"The {QUANTITY_NAMES[quantity]} of {arm} is mostly prior: about {prior_share:.0%} of its precision "
        f"comes from the priors, above all that on {parameter}. Fit again with another, and report both."
    )


@worded
def sensitive_to_priors(quantity: str, arm: str, sensitivity: float, limit: float, parameter: str) -> str:
    return (
        f"The {QUANTITY_NAMES[quantity]} of {arm} leans on the priors (sensitivity {number(sensitivity, 2)}, "
        f"where {limit} is the usual limit). Fit again with another prior on {parameter}, and report both."
    )


# The comparison with and without habituation. `confirmed` is the arms whose benefit falls with use by the
# dose test, and `wearing_off` those whose benefit does so in the model.


@worded
def too_few_to_compare_models(fewest: int) -> str:
    return (
        f"Comparing the models needs {fewest} participants with five or more outcomes each, since its "
        "standard errors are across participants."
    )


@worded
def unfittable_without_last_fifth(reason: Finding) -> str:
    return f"The log cannot be fitted without its last fifth. {reason}"


@worded
def scoring_methods_disagree() -> str:
    return "The two methods disagree on whether dose dynamics improve prediction."


@worded
def dose_predicts_no_better(confirmed: Sequence[str], wearing_off: Sequence[str]) -> str:
    text = (
        "Dose dynamics do not clearly improve prediction. That does not show that there is no habituation: a "
        "slow or small one adds little to a prediction."
    )
    if confirmed:
        text += f" And by the dose test, the benefit falls with use for: {', '.join(confirmed)}."
    elif wearing_off:
        text += f" The model with dose dynamics does suggest it for: {', '.join(wearing_off)}."
    return text


@worded
def dose_predicts_better_but_arms_drift(confirmed: Sequence[str], has_curves: bool = False) -> str:
    drift = "by more than its curve in time" if has_curves else "over the study"
    model = 'options={"trend": True}'
    if has_curves:
        model += f" or {WIDER_CURVES}"
    text = (
        f"Dose dynamics improve prediction, but every arm drifts the same way {drift}, so a shared trend "
        f"could be the whole reason. Fit with {model}, and compare that fit."
    )
    if confirmed:
        text += f" By the dose test, though, the benefit falls with use for: {', '.join(confirmed)}."
    return text


@worded
def dose_predicts_better_and_is_confirmed(confirmed: Sequence[str]) -> str:
    return (
        "Dose dynamics improve prediction, and the dose test, which rests on the randomization alone, "
        f"confirms that the benefit falls with use for: {', '.join(confirmed)}."
    )


@worded
def dose_predicts_better_without_wear() -> str:
    return "Dose dynamics improve prediction, but no active arm clearly wears off. Look at the sign of S."


@worded
def dose_predicts_better_unconfirmed(wearing_off: Sequence[str], has_curves: bool = False) -> str:
    model = WIDER_CURVES if has_curves else "--fade"
    return (
        f"Dose dynamics improve prediction, and in the model the effect fades for: {', '.join(wearing_off)}. "
        "But the dose test does not confirm that use is why, so this log cannot tell use from time. Compare "
        f"a fit with {model}, and draw each person's rate of prompts afresh every week in the next pilot."
    )


@worded
def comparison_of_unconverged_fits(unconverged: int, conclusion: Finding) -> str:
    return f"Treat this with caution: {unconverged} of the fits did not converge. {conclusion}"


@worded
def compare_with_more_draws() -> str:
    return "Not every fit converged. Compare again with more draws."


@worded
def loo_invalid_when_adaptive(sign: Finding | None) -> str:
    """`sign` is why the log looks adaptive, or None if the user said that it is."""
    text = (
        "PSIS-LOO does not apply under adaptive assignment, where later arms reveal the outcome that is left "
        "out. The verdict rests on the forecast, which has less power."
    )
    if sign is not None:
        text += f" The log looks adaptive because {sign}. If it is not, pass adaptive=False."
    return text


@worded
def adaptive_by_probabilities() -> str:
    return "a participant's probability of an arm changes"


@worded
def adaptive_by_shares() -> str:
    return "the arms' shares differ by participant or time"


@worded
def loo_assumes_not_adaptive() -> str:
    return (
        "PSIS-LOO assumes that arms were not chosen from earlier outcomes, and the log lacks the "
        "probabilities that would show it. Say which with adaptive=True or adaptive=False."
    )


@worded
def high_pareto_k(count: int, outcomes: int, too_many: bool) -> str:
    return (
        f"PSIS-LOO {'does not apply' if too_many else 'is approximate'}: {count:,} of {outcomes:,} outcomes "
        "have a high Pareto k, so each sways the fit. Look for outliers, or for participants with very few "
        "events."
    )


@worded
def time_beyond_curves_could_pass_for_dose() -> str:
    return (
        "Both models give each arm a curve in time, which all participants share. A change with time that is "
        "too sharp or too large for the curves, or that differs between people, could still count as dose."
    )


@worded
def accounts_have_curves() -> str:
    return (
        "Among the accounts, “fade” is the fit's curves in time alone, each dose is added to those curves, "
        "and “none” has neither."
    )


@worded
def bending_fade_could_pass_for_dose() -> str:
    return "Both models let each arm fade steadily with time. A fade that bends could still count as dose."


@worded
def time_could_pass_for_dose(has_trend: bool) -> str:
    if has_trend:
        trend = "Both models allow for a linear trend shared by all arms."
    else:
        trend = "Neither model has a trend, so a shared one too small to be flagged would count as dose."
    fade = "An arm that fades with time since entry, whatever its dose, would also favour habituation."
    return f"{trend} {fade}"


@worded
def best_predicting_account(preferred: str | None) -> str:
    if preferred is None:
        best = "No one account clearly predicts best."
    else:
        best = f"The account that clearly predicts best is: {preferred}."
    return f"{best} Prediction does not show a cause: only the dose test does."
