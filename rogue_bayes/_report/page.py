"""report.html: one file that needs no network and runs no script.

`write_page` checks the model, has each section made as plain blocks (blocks.py), and renders those through
report.html.jinja. A report is for sharing, so by default it names no participant. Every paragraph, bullet and
cell passes through `_as_html`, and that is where the IDs in findings are withheld.
A *finding* is a sentence that knows which of its words are IDs, and the *log* is the trial's data.
"""

import html
import re
import warnings
from functools import partial
from pathlib import Path

import jinja2
import matplotlib.style

from rogue_bayes._analysis.cross_check import cross_check
from rogue_bayes._checks.habituation import HabituationComparison, compare_habituation
from rogue_bayes._checks.influence import prior_influence
from rogue_bayes._checks.suite import check
from rogue_bayes._core.display import Table, counted
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, atomic_path
from rogue_bayes._core.findings import reason_of, without_ids
from rogue_bayes._core.progress import say
from rogue_bayes._fitting.result import Fit, require_fit, summary_of
from rogue_bayes._fitting.summary import Summary
from rogue_bayes._report import checks, first_screen, methods, policies, sections
from rogue_bayes._report.blocks import Bullets, Heading, Question, Section, Text
from rogue_bayes._wording import fit as words

TEMPLATE = Path(__file__).with_name("report.html.jinja")
SVG_SETTINGS = {
    "svg.fonttype": "none",  # the browser sets the text, so names in any script appear
    "svg.hashsalt": "rogue-bayes",  # a fit's report is then the same every time
}
# A line must not break inside a command's flag or, in a table, inside an interval such as "(1.2 to 3.4)".
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
FLAG_OR_INTERVAL = re.compile(rf"{FLAG.pattern}|\([-\d.,%]+ to [-\d.,%]+\)")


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

        # The plots ignore the user's own Matplotlib settings. Its fonts only measure the text.
        with matplotlib.style.context(["default", SVG_SETTINGS]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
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
    return _template(participant_ids).render(
        title=title,
        subtitle=" · ".join(facts),
        converged=summary.converged,
        simulated=log.info.simulated,
        verdict=summary.verdict,
        sections=in_order,
    )


def _template(participant_ids: bool) -> jinja2.Template:
    """The template, with its tests (`block is Text`) and its filters (`prose` and `cell`)."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    for kind in (Text, Bullets, Table, Heading, Question):
        environment.tests[kind.__name__] = lambda block, kind=kind: isinstance(block, kind)
    environment.filters["prose"] = partial(_as_html, unbroken=FLAG, participant_ids=participant_ids)
    environment.filters["cell"] = partial(
        _as_html, unbroken=FLAG_OR_INTERVAL, participant_ids=participant_ids
    )
    return environment.from_string(TEMPLATE.read_text(encoding="utf-8"))


def _as_html(text: str, unbroken: re.Pattern[str], participant_ids: bool) -> str:
    """The text escaped, with no break of line inside a match of `unbroken`, and with IDs only on request."""
    shown = text if participant_ids else without_ids(text)
    return unbroken.sub(r'<span class="whole">\g<0></span>', html.escape(shown))
