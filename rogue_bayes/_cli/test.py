"""`rogue-bayes test`: set the standard tests beside a saved fit's posterior, and test for wear.

Wear is a loss of a prompt's effect with its dose, which is its recent use. The rested effect is at zero dose.
"""

import argparse

from rogue_bayes._cli.exit_status import DONE
from rogue_bayes._cli.log_options import add_random_rates
from rogue_bayes._cli.options import add_saved_fit, given
from rogue_bayes._cli.outputs import print_result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_saved_fit(parser)
    parser.add_argument("--alpha", type=float, default=0.05, help="family-wise error rate (default: 0.05)")
    parser.add_argument(
        "--effect",
        type=float,
        metavar="DELTA",
        help="also give the probability that the rested effect exceeds this (default: 0.1 outcome sd)",
    )
    add_random_rates(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._analysis.cross_check import cross_check
    from rogue_bayes._fitting.result import load

    result = cross_check(load(arguments.fit), **given(arguments, ["alpha", "effect", "random_rates"]))
    print_result(result, as_json=arguments.json)
    return DONE
