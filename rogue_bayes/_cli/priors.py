"""`rogue-bayes priors`: turn a saved fit into a priors file."""

import argparse

from rogue_bayes._cli.exit_status import DONE
from rogue_bayes._cli.options import add_saved_fit
from rogue_bayes._cli.outputs import FileKind, require_replaceable
from rogue_bayes._core.progress import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_saved_fit(parser)
    parser.add_argument("--out", required=True, metavar="FILE", help="the JSON file to write")
    parser.add_argument(
        "--discount",
        type=float,
        default=1.0,
        metavar="F",
        help="count the pilot as this fraction of its size",
    )
    parser.add_argument(
        "--returning",
        action="store_true",
        help="give each pilot participant their own posterior; this puts their IDs in the file",
    )
    parser.add_argument("--force", action="store_true", help="accept a fit that has not converged")


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._fitting.result import load
    from rogue_bayes._priors.make import make_priors

    require_replaceable(arguments.out, FileKind.PRIORS)
    priors = make_priors(
        load(arguments.fit), discount=arguments.discount, returning=arguments.returning, force=arguments.force
    )
    priors.save(arguments.out)
    print(priors)
    say(f"Wrote {arguments.out}")
    return DONE
