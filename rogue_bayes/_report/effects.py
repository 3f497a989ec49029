"""The report's sections "Effects" and "Wear".

Each lays out a fit's `Summary`, beside the fixed paragraphs that explain it. An arm's *rested* effect is the
one at entry, before any use, and its *as-delivered* effect is the average in this trial. WCLS (weighted and
centred least squares) rests on the randomization alone, as does EMEE, its counterpart for a ratio. So does
the *dose test*, of whether an arm's benefit changes with its recent use, or *wears*.
"""

from rogue_bayes import plots
from rogue_bayes._core.display import NO_FIGURE, Table, probability, with_interval
from rogue_bayes._fitting import printout
from rogue_bayes._fitting.answers import about_dose_choice, has_dose_test
from rogue_bayes._fitting.result import Fit
from rogue_bayes._fitting.summary import Summary, standard_tables
from rogue_bayes._report.blocks import Block, Bullets, Fold, Heading, Section, Text, panel
from rogue_bayes._report.first_screen import leads_with_use
from rogue_bayes._standard.results import EMEE, Effect
from rogue_bayes._wording import fit as words
from rogue_bayes._wording.standard import as_ratio
from rogue_bayes._wording.units import Units

ABOUT_THE_TABLE = "Brackets hold 95% intervals. Each p is two-sided, and is not adjusted for the other tests."
ABOUT_POINTS = (
    "In the plot over time, the points use each period's data alone. If the model is right, they scatter "
    "around its solid line."
)
ABOUT_TIME_ALONE = "The dashed line is the model's effect had use changed nothing."
ABOUT_MODERATION = (
    "The model takes each effect to change along a straight line in a number, or by one step for each level "
    "of a category. WCLS uses each level's rows alone. A moderator says when a prompt works, and not why."
)
ABOUT_DOSE_TEST = (
    "An effect can fade because prompts add up, or just because time passes. The dose test tells these "
    "apart: it asks whether a prompt works less well when chance has just sent many. "
    '"Not shown" does not mean that there is no wear.'
)
ABOUT_HALF_LIVES_TRIED = (
    "Nobody knows how long a prompt's wear lingers, so the test tries several half-lives, and its intervals "
    "and p-value allow for that. A claim quotes the one with the strongest evidence, which does not estimate "
    "the true half-life, so for the size of the wear read the model's account too. Where there is no "
    "claim, the range spans them all."
)
ABOUT_HABITUATION_CURVES = (
    "The model takes use to be the cause, which the dose test may not confirm. The half-life is the time "
    "taken to get half way, in wear and in recovery alike. Few trials try constant use, so the dashed line "
    "is nearer to the data than the band is."
)
NO_HABITUATION_CURVES = "There are no habituation curves, because this model fixes habituation at zero."


def effects(fit: Fit, summary: Summary, about_priors: str) -> Section:
    """`about_priors` says how much the model's priors decided."""
    by_model: list[Block] = [
        _model_table(summary),
        Text(printout.about_the_effects(summary), "aside"),
        Text(about_priors, "aside"),
    ]
    blocks: list[Block] = []
    if summary.has_wcls:
        methods = words.what_wcls_is(with_emee=EMEE in summary.standard.methods)
        blocks += [_randomization_table(summary), Text(methods, "aside"), Text(ABOUT_THE_TABLE, "aside")]
    blocks += [*by_model, *_about_moderators(fit, summary), _over_time(fit, summary)]
    return Section("effects", "Effects", blocks)


def _randomization_table(summary: Summary) -> Table:
    """A row for each comparison, with the figures of the findings. The first method gives the p-value."""
    standard = summary.standard
    units = standard.units
    by_comparison: dict[str, dict[str, Effect]] = {}
    for effect in (*standard.effects, *standard.contrasts):
        by_comparison.setdefault(f"{effect.arm} vs {effect.against}", {})[effect.method] = effect
    rows = []
    for comparison, by_method in by_comparison.items():
        in_order = [by_method[method] for method in standard.methods]
        p_values = [probability(effect.test.p_two_sided) for effect in in_order if effect.is_tested]
        rows.append([comparison, *(_cell(effect, units) for effect in in_order), [*p_values, NO_FIGURE][0]])
    measures = [
        "ratio (EMEE)" if method == EMEE else f"change{units.of_effects} (WCLS)"
        for method in standard.methods
    ]
    return Table(
        f"The effects on {units.outcome}, by the randomization", ["comparison", *measures, "p"], rows
    )


def _model_table(summary: Summary) -> Table:
    """A row for each arm, in the same terms as the table by the randomization."""
    units = summary.units
    rested = "rested" if summary.family.linear() else "rested_difference"  # and not on a link's scale
    has_ratio = "as_delivered_ratio" in summary.arms[0].effects and not units.turned_round
    rows = []
    for arm in summary.arms:
        ratio = [with_interval(arm.effects["as_delivered_ratio"])] if has_ratio else []
        as_delivered = units.cell(arm.effects["as_delivered"])
        rows.append([arm.name, as_delivered, *ratio, units.cell_if_telling(arm.effects[rested])])
    header = ["arm", "as delivered", *(["as a ratio"] if has_ratio else []), "rested"]
    return Table(f"The model's effects against {summary.log.baseline}{units.of_effects}", header, rows)


def _cell(effect: Effect, units: Units) -> str:
    if not effect.is_tested:
        return NO_FIGURE
    estimate = effect.test.as_estimate()
    return as_ratio(estimate) if effect.method == EMEE else units.cell(estimate)


def _about_moderators(fit: Fit, summary: Summary) -> list[Block]:
    tables = printout.moderation_tables(summary)
    if not tables:
        return [Text(words.fitted_without_moderator(), "aside")]
    details: list[Block] = [*tables]
    if summary.has_wcls:
        tests = standard_tables(summary.standard)["moderation"]
        details += [tests.printed, *(Text(note, "aside") for note in tests.notes)]
    return [
        Heading("When does it work?"),
        panel(plots.moderation(fit), Text(ABOUT_MODERATION)),
        Fold("moderation", "The effects by moderator, in figures", details),
    ]


def _over_time(fit: Fit, summary: Summary) -> Fold:
    blocks: list[Block] = [printout.over_time_table(summary), Text(ABOUT_POINTS, "aside")]
    if leads_with_use(summary):  # otherwise the findings have this plot
        if summary.arms_change_with_time and summary.spec.options["habituation"]:
            blocks.append(Text(ABOUT_TIME_ALONE, "aside"))
        blocks = [panel(plots.effect_over_time(fit), *blocks)]
    trends = [arm.trend_found for arm in summary.arms if arm.trend_found]
    if trends:
        blocks.append(Bullets(trends))
    return Fold("over-time", "The effects over the study", blocks)


def wear(fit: Fit, summary: Summary) -> Section:
    blocks: list[Block] = [Text(ABOUT_DOSE_TEST), printout.wear_table(summary)]
    if summary.log.info.random_rates:
        blocks.append(Text(words.random_rates_were_used(by_dose_test=has_dose_test(summary)), "aside"))
    tried = printout.half_lives_tried_table(summary)
    if isinstance(tried, Table):
        notes = [Text(note, "aside") for note in summary.wear.notes]
        blocks.append(
            Fold("dose-test", "The dose test in detail", [Text(ABOUT_HALF_LIVES_TRIED), tried, *notes])
        )
    blocks.append(Fold("dynamics", "Wear and recovery, by the model", _by_the_model(fit, summary)))
    return Section("wear", "Wear", blocks)


def _by_the_model(fit: Fit, summary: Summary) -> list[Block]:
    dynamics = printout.dynamics_table(summary)
    if not summary.spec.options["habituation"]:
        # A change with time is then all that the table has to say.
        return [Text(NO_HABITUATION_CURVES), *([dynamics] if summary.arms_change_with_time else [])]
    blocks: list[Block] = [panel(plots.habituation(fit), dynamics, Text(ABOUT_HABITUATION_CURVES, "aside"))]
    if summary.dose_choice is not None:
        blocks.append(Text(about_dose_choice(summary.dose_choice), "aside"))
    return blocks
