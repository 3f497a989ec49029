"""report.html: one file that needs no network and runs no script.

`write_page` checks the model, has each section made as plain blocks (blocks.py), and renders those
(render.py). The *log* is the trial's data.
"""

from rogue_bayes._analysis.cross_check import cross_check
from rogue_bayes._checks.habituation import HabituationComparison, compare_habituation
from rogue_bayes._checks.influence import prior_influence
from rogue_bayes._checks.suite import check
from rogue_bayes._core.display import counted
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, atomic_path
from rogue_bayes._core.findings import reason_of
from rogue_bayes._core.progress import say
from rogue_bayes._fitting.result import Fit, require_fit, summary_of
from rogue_bayes._fitting.summary import Summary
from rogue_bayes._report import checks, first_screen, methods, policies, sections
from rogue_bayes._report.blocks import Section
from rogue_bayes._report.render import own_figure_settings, render
from rogue_bayes._wording import fit as words


def write_report(
    fit: Fit, path: PathLike, *, compare: bool = False, participant_ids: bool = False, progress: bool = True
) -> None:
    """Write a fit's findings, effects, checks, cross-check, priors and methods as one offline HTML file.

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
) -> list[str]:
    """Write the report, and return what its checks found, so that the terminal need not make them again."""
    # The file is claimed first, so that a place that cannot be written is known before any waiting.
    with atomic_path(path) as scratch:
        say("Writing the report.", progress)
        summary = summary_of(fit)
        checked = check(fit, progress=progress)
        if not participant_ids:
            checked = checks.without_ids(checked)  # one of the plots has IDs along its axis
        influence = prior_influence(fit)
        comparison = _comparison(fit, progress) if compare else words.comparison_not_asked_for()

        with own_figure_settings():
            in_order = [
                first_screen.section(summary, checked, influence, comparison),
                sections.convergence(fit.diagnostics, summary.sampling_notes),
                sections.effects(fit, summary),
                checks.section(checked, influence, comparison),
                sections.cross_check(cross_check(fit)),
                policies.section(fit),
                sections.rows_set_aside(fit.log),
                methods.section(fit, summary),
            ]
        scratch.write_text(_render(summary, in_order, participant_ids), encoding="utf-8")
    return first_screen.checks_in_brief(checked, influence)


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
        f"outcome: {log.info.outcome_in_words}",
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
