"""`rogue-bayes report`."""

import argparse
from pathlib import Path

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.progress import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a fit.nc, or the folder that holds one")
    parser.add_argument("--out", required=True, metavar="FILE", help="the HTML file to write")
    parser.add_argument(
        "--compare", action="store_true", help="also refit without habituation and compare, which is slow"
    )
    parser.add_argument(
        "--participant-ids", action="store_true", help="name participants, such as those who fit badly"
    )


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._fitting.result import load
    from rogue_bayes._report.page import write_report

    source, out = Path(arguments.fit).expanduser(), Path(arguments.out).expanduser()
    if out.resolve() == (source / "fit.nc" if source.is_dir() else source).resolve():
        raise InputError("--out names the fit itself, which would be lost. Choose another file.")
    fit = load(source)
    write_report(fit, out, compare=arguments.compare, participant_ids=arguments.participant_ids)
    if not fit.converged:
        say("warning: The fit has NOT CONVERGED. The report says so at the top.")
    print(f"Wrote {out}")
    return 0
