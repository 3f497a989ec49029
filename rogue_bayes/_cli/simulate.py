"""`rogue-bayes simulate`: run one trial on simulated people and write its log."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rogue_bayes._cli.exit_status import DONE
from rogue_bayes._cli.options import add_bounds
from rogue_bayes._cli.outputs import FileKind, require_replaceable
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import write_text
from rogue_bayes._core.progress import say

if TYPE_CHECKING:
    from rogue_bayes._priors.priors import Priors
    from rogue_bayes._rogue.population import Population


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
    add = parser.add_argument_group("a pilot with weekly rates").add_argument
    add("--swing", type=float, metavar="S", help="each week, a prompt's probability is 0.5 ± S, by a coin")
    add("--decisions-per-day", type=float, metavar="K", help="default: the pilot's, or 5")
    add("--schedule", metavar="FILE", help="also write the rates as a new CSV file, for a real pilot")
    add("--arms", metavar="NAMES", help="the built-in population's, the baseline first, as none,walk")


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._simulation.simulate import simulate

    if arguments.priors and arguments.family:
        raise InputError("The priors already fix the outcome's family. Drop --family, or the priors.")
    if arguments.priors and arguments.arms:
        raise InputError("The priors already fix the arms. Drop --arms, or the priors.")
    if arguments.schedule:
        _require_new_schedule(arguments)
    require_replaceable(arguments.out, FileKind.SIMULATED_LOG)
    trial = simulate(
        _source_of_people(arguments),
        participants=arguments.participants,
        decisions=arguments.decisions,
        policy=arguments.policy,
        seed=arguments.seed,
        availability=arguments.availability,
        p_min=arguments.p_min,
        p_max=arguments.p_max,
        budget=arguments.budget,
        swing=arguments.swing,
        decisions_per_day=arguments.decisions_per_day,
    )
    trial.log.save(arguments.out)
    print(trial)
    say(f"Wrote {arguments.out}")
    if arguments.schedule and trial.schedule is not None:
        write_text(arguments.schedule, trial.schedule.to_csv(index=False, lineterminator="\n"))
        say(f"Wrote {arguments.schedule}")
    return DONE


def _source_of_people(arguments: argparse.Namespace) -> "Priors | Population":
    """The priors that were named, or else the built-in population."""
    from rogue_bayes._priors.priors import load_priors
    from rogue_bayes._rogue.population import Population

    if arguments.priors:
        return load_priors(arguments.priors)
    changes: dict[str, Any] = {}
    if arguments.family:
        changes["family"] = arguments.family
    if arguments.arms:
        changes["arms"] = tuple(arguments.arms.split(","))
    return Population.example(**changes)


def _require_new_schedule(arguments: argparse.Namespace) -> None:
    if arguments.swing is None:
        raise InputError("--schedule needs --swing, such as --swing 0.3.")
    path = Path(arguments.schedule).expanduser().resolve()
    # A running pilot may be following the old one.
    if path.exists() or path == Path(arguments.out).expanduser().resolve():
        raise InputError(f"{arguments.schedule} is taken. Give --schedule the name of a new file.")
