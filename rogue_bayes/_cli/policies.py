"""`rogue-bayes policies`: what some priors expect of never prompting, fixed rates and ROGUE-TS."""

import argparse

from rogue_bayes._cli.simulate import add_bounds
from rogue_bayes._core.files import to_json

OPTIONS = ("decisions", "p_min", "p_max", "people", "seed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("priors", metavar="PRIORS", help="a priors.json")
    add(
        "--decisions",
        type=int,
        metavar="T",
        help="decision points for each participant (default: the pilot's)",
    )
    add_bounds(parser)
    add("--people", type=int, metavar="N", help="how many to simulate (default: 2,400)")
    add("--seed", type=int, metavar="N", help="default: a new one, which is printed")
    add("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._priors.file import load_priors
    from rogue_bayes._simulation.comparison import compare_policies

    given = {name: value for name in OPTIONS if (value := getattr(arguments, name)) is not None}
    result = compare_policies(load_priors(arguments.priors), **given)
    print(to_json(result.to_dict()) if arguments.json else result)
    return 0
