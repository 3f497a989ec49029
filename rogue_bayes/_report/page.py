"""report.html: one file that needs no network and runs no script."""

import warnings
from pathlib import Path

import jinja2
import matplotlib.style

from rogue_bayes._analysis.comparison import cross_check
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, atomic_path
from rogue_bayes._core.progress import say
from rogue_bayes._fitting import wording
from rogue_bayes._fitting.result import Fit
from rogue_bayes._logs.describe import counted
from rogue_bayes._report import sections
from rogue_bayes._report.blocks import Bullets, Section
from rogue_bayes._report.methods import methods

TEMPLATE = Path(__file__).with_name("report.html.jinja")
# The browser sets the text, so names in any script appear. The salt makes a fit's report the same every time.
SVG_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "rogue-bayes"}


def write_report(
    fit: Fit, path: PathLike, *, compare: bool = False, participant_ids: bool = False, progress: bool = True
) -> None:
    """Write a fit's findings, effects, checks, cross-check, priors and methods as one offline HTML file.

    Args:
        fit: From `fit` or `load`. One that has not converged gets a report that says so at the top.
        path: The file to write. An earlier one stays whole if this fails.
        compare: Also compare with the same model without habituation. This alone refits, so it is slow.
        participant_ids: Name participants, such as those who fit badly. By default the file holds no ID.
        progress: Show progress on standard error.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"write_report needs a fit, not a {type(fit).__name__}. Use fit or load first.")
    # The file is claimed first, so that a place that cannot be written is known before any waiting.
    with atomic_path(path) as scratch:
        say("Writing the report.", progress)
        with matplotlib.style.context(["default", SVG_SETTINGS]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            page = _render(fit, compare, participant_ids, progress)
        scratch.write_text(page, encoding="utf-8")


def _render(fit: Fit, compare: bool, participant_ids: bool, progress: bool) -> str:
    log, summary = fit.log, fit.summary()
    account = wording.account(summary, log, fit.notes)
    tests = cross_check(fit)
    parts = [
        Section("findings", "Findings", [Bullets(account.findings)]),
        sections.convergence(fit, summary["verdict"]),
        sections.effects(fit, account),
        sections.cross_check(tests),
        sections.priors(fit),
        sections.rows_set_aside(log, participant_ids),
        methods(fit),
    ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.from_string(TEMPLATE.read_text(encoding="utf-8")).render(
        title=f"Habituation and recovery{f' in {log.info.source}' if log.info.source else ''}",
        subtitle=(
            f"{counted(len(log.participants), 'participant')}, {summary['rows_used']:,} rows used. The outcome is "
            f"{log.info.outcome_label}, the baseline is {log.baseline}, and the model is {fit.spec.name}."
        ),
        converged=fit.converged,
        simulated=log.info.simulated,
        verdict=summary["verdict"],
        sections=parts,
    )
