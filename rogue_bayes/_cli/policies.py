"""`rogue-bayes policies`: what some priors expect of never prompting, fixed rates and ROGUE-TS.

ROGUE-TS is the bandit, which chooses prompts by Thompson sampling. The priors are a file from `fit`.
"""

import argparse

from rogue_bayes._cli.exit_status import DONE
from rogue_bayes._cli.options import add_bounds, given
from rogue_bayes._cli.outputs import print_result

OPTIONS = ("decisions", "p_min", "p_max", "budget", "people", "seed")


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
    from rogue_bayes._priors.priors import load_priors
    from rogue_bayes._simulation.comparison import compare_policies

    result = compare_policies(load_priors(arguments.priors), **given(arguments, OPTIONS))
    print_result(result, as_json=arguments.json)
    return DONE
