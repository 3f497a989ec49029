"""`rogue-bayes report`: write a saved fit's report as one HTML file."""

import argparse

from rogue_bayes._cli.exit_status import DONE
from rogue_bayes._cli.options import add_saved_fit
from rogue_bayes._cli.outputs import FileKind, require_replaceable
from rogue_bayes._core.progress import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_saved_fit(parser)
    parser.add_argument("--out", required=True, metavar="FILE", help="the HTML file to write")
    parser.add_argument(
        "--compare", action="store_true", help="also compare own dose, shared dose, fade and none (slow)"
    )
    parser.add_argument(
        "--participant-ids", action="store_true", help="name participants, such as those who fit badly"
    )


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._fitting.result import load
    from rogue_bayes._report.page import write_report

    require_replaceable(arguments.out, FileKind.REPORT)
    fit = load(arguments.fit)
    write_report(fit, arguments.out, compare=arguments.compare, participant_ids=arguments.participant_ids)
    if not fit.converged:
        say("warning: The fit has NOT CONVERGED. The report says so at the top.")
    print(f"Wrote {arguments.out}")
    return DONE
