"""`rogue-bayes simulate`: run one trial on simulated people and write its log."""

import argparse

from rogue_bayes._cli.outputs import require_replaceable
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.progress import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "priors",
        nargs="?",
        metavar="PRIORS",
        help="priors to draw a population from (default: a built-in one)",
    )
    add("--participants", type=int, required=True, metavar="N")
    add("--decisions", type=int, required=True, metavar="T", help="decision points for each participant")
    add(
        "--policy",
        default="uniform",
        metavar="NAME",
        help="uniform (the default), rogue-ts-ahead, rogue-ts (greedy), rogue-ts-paper, rogue-ts-particle, "
        "naive-ts, rexp3 or rogue-ucb; add -clipped to the name for a p_min of 0.1",
    )
    add_bounds(parser)
    add("--availability", type=float, metavar="RATE", help="default: the pilot's, or 1 without PRIORS")
    add("--family", metavar="NAME", help="the built-in population's outcome family (default: gaussian)")
    add("--seed", type=int, metavar="N")
    add("--out", required=True, metavar="LOG", help="the CSV file to write")


def add_bounds(parser: argparse.ArgumentParser) -> None:
    forms = "one for all arms, one for each as 0.2,0.1,0.1, or by name as none=0.2,walk=0.1"
    parser.add_argument("--p-min", type=bound, metavar="P", help=f"lowest probability: {forms}")
    parser.add_argument("--p-max", type=bound, metavar="P", help="highest probability, in the same forms")


def bound(text: str) -> list[float] | dict[str, float]:
    try:
        if "=" not in text:
            return [float(part) for part in text.split(",")]
        return {arm.strip(): float(value) for arm, value in (part.rsplit("=", 1) for part in text.split(","))}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, or numbers between commas, or ARM=NUMBER between commas"
        ) from None


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._priors.file import load_priors
    from rogue_bayes._rogue.population import Population
    from rogue_bayes._simulation.simulate import simulate

    if arguments.priors and arguments.family:
        raise InputError("The priors already fix the outcome's family. Drop --family, or the priors.")
    require_replaceable(arguments.out, "a simulated log")
    trial = simulate(
        load_priors(arguments.priors)
        if arguments.priors
        else Population.example(*filter(None, [arguments.family])),
        participants=arguments.participants,
        decisions=arguments.decisions,
        policy=arguments.policy,
        seed=arguments.seed,
        availability=arguments.availability,
        p_min=arguments.p_min,
        p_max=arguments.p_max,
    )
    trial.log.save(arguments.out)
    print(trial)
    say(f"Wrote {arguments.out}")
    return 0
