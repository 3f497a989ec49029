"""`rogue-bayes analyse`: the standard analysis of a log, with its tables and figures, and no sampling."""

import argparse
import warnings
from pathlib import Path

from rogue_bayes._cli.exit_status import DONE
from rogue_bayes._cli.log_options import add_log_options, log_from_arguments
from rogue_bayes._cli.outputs import print_result
from rogue_bayes._core.errors import InputError, RogueWarning
from rogue_bayes._core.progress import say

WRITES = "analysis.json, analysis.html, methods.txt, tables/ and figures/"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_options(parser)
    parser.add_argument("--out", metavar="DIR", help=f"where to write {WRITES} (default: only print)")
    parser.add_argument("--json", action="store_true", help="print JSON")
    add = parser.add_argument_group("on request").add_argument
    add(
        "--lag",
        type=int,
        action="append",
        metavar="K",
        help="the effect on the outcome K decisions later (repeat for more)",
    )
    add(
        "--window",
        type=int,
        action="append",
        metavar="K",
        help="for an outcome of 0 or 1, the effect on any event in K decisions (repeat for more)",
    )
    add("--distal", action="store_true", help="each participant has the outcome once, as at the trial's end")


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._standard.analysis import analyse

    out = None if arguments.out is None else Path(arguments.out).expanduser()
    if out is not None:
        from rogue_bayes._report.analysis_files import OUTPUTS, require_free, write_analysis

        if Path(arguments.log).expanduser().resolve() in [(out / name).resolve() for name in OUTPUTS]:
            raise InputError(
                f"The log {arguments.log} has an output's name, and would be lost. Give another --out."
            )
        require_free(out)

    log = log_from_arguments(arguments)
    for note in log.info.notes:
        say(f"note: {note}")
    with warnings.catch_warnings():
        if not arguments.json:  # the printed analysis opens with them
            warnings.simplefilter("ignore", RogueWarning)
        analysis = analyse(
            log, lag=arguments.lag or (), window=arguments.window or (), distal=arguments.distal
        )
    if out is not None:
        write_analysis(analysis, out)
    print_result(analysis, as_json=arguments.json)
    if out is not None:
        say(f"Wrote {WRITES} to {out}")
    return DONE
