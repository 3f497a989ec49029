"""report.html: one file that needs no network and runs no script.

`write_page` checks the model, has each section made as plain blocks (blocks.py), and renders those
(render.py). The *log* is the trial's data.
"""

from rogue_bayes._analysis.cross_check import by_sound_tests
from rogue_bayes._checks.habituation import HabituationComparison, compare_habituation
from rogue_bayes._checks.influence import prior_influence
from rogue_bayes._checks.result import in_brief
from rogue_bayes._checks.suite import check
from rogue_bayes._core.display import counted
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, atomic_path
from rogue_bayes._core.findings import reason_of
from rogue_bayes._core.progress import say
from rogue_bayes._fitting.answers import Further
from rogue_bayes._fitting.printout import outcome_in_words
from rogue_bayes._fitting.result import Fit, require_fit, summary_of
from rogue_bayes._fitting.summary import Summary
from rogue_bayes._report import checks, effects, first_screen, methods, policies, reliability, trial
from rogue_bayes._report.blocks import Section
from rogue_bayes._report.render import own_figure_settings, render
from rogue_bayes._standard.description import describe
from rogue_bayes._wording import fit as words


def write_report(
    fit: Fit, path: PathLike, *, compare: bool = False, participant_ids: bool = False, progress: bool = True
) -> None:
    """Write a fit's findings, effects, wear, policy, checks and methods as one offline HTML file.

    Args:
        fit: A fit from `rb.fit` or `rb.load`. If it has not converged, the report says so at the top.
        path: The file to write. An earlier one stays whole if this fails.
        compare: Whether to compare the model with others: one with no habituation, one with the other kind
            of dose, and one in which effects change with time alone. Each needs a new fit, so this is slow.
        participant_ids: Whether to name participants, such as those whom the model fits badly. By default the
            file holds no ID.
        progress: Whether to show progress on standard error.

    Examples:
        >>> rb.write_report(fit, "report.html", progress=False)
    """
    require_fit(fit)
    write_page(fit, path, compare=compare, participant_ids=participant_ids, progress=progress)


def write_page(
    fit: Fit, path: PathLike, compare: bool = False, participant_ids: bool = False, progress: bool = True
) -> Further:
    """Write the report, and return what it found beyond the fit, which the terminal prints too."""
    # The file is claimed first, so that a place that cannot be written is known before any waiting.
    with atomic_path(path) as scratch:
        say("Writing the report.", progress)
        summary = summary_of(fit)
        # This is begun first and used last, so that it overlaps with the rest.
        next_trial = policies.next_trial(fit, summary.units) if fit.converged else None
        checked = check(fit, progress=progress)
        if not participant_ids:
            checked = checks.without_ids(checked)  # one of the plots has IDs along its axis
        influence = prior_influence(fit)
        comparison = _comparison(fit, progress) if compare else words.comparison_not_asked_for()
        standard = summary.standard
        description = describe(standard.log, standard.clock, standard.controls)

        about_priors = first_screen.about_model_priors(influence)
        compared = [comparison.finding] if isinstance(comparison, HabituationComparison) else []
        folds = [
            reliability.convergence(fit.diagnostics, summary.sampling_notes),
            reliability.cross_check(by_sound_tests(fit), summary),
            checks.influence_fold(influence),
            checks.comparison_fold(comparison),
        ]
        with own_figure_settings():
            results = [
                trial.section(fit.log, description, standard.units),
                effects.effects(fit, summary, about_priors),
                effects.wear(fit, summary),
            ]
            backing = [checks.section(checked, folds), methods.section(fit, summary, description)]
            further = Further(
                checked=[in_brief(checked), about_priors, *compared],
                policy=next_trial.against("fixed") if next_trial else None,
            )
            findings = first_screen.section(fit, summary, further)
            in_order = [findings, *results, policies.section(next_trial), *backing]
        scratch.write_text(_render(summary, in_order, participant_ids), encoding="utf-8")
    return further


def _comparison(fit: Fit, progress: bool) -> HabituationComparison | str:
    """The model against others, or the reason why that cannot be done."""
    try:
        return compare_habituation(fit, side_by_side=True, progress=progress)
    except InputError as error:
        return words.comparison_cannot_be_made(reason_of(error))


def _render(summary: Summary, in_order: list[Section], participant_ids: bool) -> str:
    log = summary.log
    title = "Habituation and recovery"
    if log.info.source:
        title += f": {log.info.source}"
    facts = [
        counted(len(log.participants), "participant"),
        f"{log.used.sum():,} rows used",
        f"outcome: {outcome_in_words(summary)}",
        f"baseline: {log.baseline}",
        f"model: {summary.spec.name}",
    ]
    return render(
        title,
        facts,
        in_order,
        simulated=log.info.simulated,
        not_converged=None if summary.converged else summary.verdict,
        participant_ids=participant_ids,
    )
