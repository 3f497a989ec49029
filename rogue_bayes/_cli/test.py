"""`rogue-bayes test`."""

import argparse

from rogue_bayes._core.files import to_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a fit.nc, or the folder that holds one")
    parser.add_argument("--alpha", type=float, default=0.05, help="family-wise error rate (default: 0.05)")
    parser.add_argument(
        "--effect",
        type=float,
        metavar="DELTA",
        help="also give the probability that the rested effect exceeds this (default: 0.1 outcome sd)",
    )
    parser.add_argument(
        "--random-rates",
        action="store_true",
        help="declare that the probabilities were themselves drawn at random, which the dose test then uses",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._analysis.comparison import cross_check
    from rogue_bayes._fitting.result import load

    result = cross_check(
        load(arguments.fit),
        alpha=arguments.alpha,
        effect=arguments.effect,
        random_rates=arguments.random_rates,
    )
    print(to_json(result.to_dict()) if arguments.json else result)
    return 0
