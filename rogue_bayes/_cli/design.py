"""`rogue-bayes design`: plan the next trial, in one of three ways.

With `--pilot`, it gives a pilot's power to show that prompts wear off. Otherwise it finds the floor, `p_min`,
that a bandit must keep on its probabilities: by simulation if there is a priors file, or else by the
formulas of the paper (Li, Mintz, Carpenter and Buman). An option that the chosen way does not use is refused,
with one exception: `--power` with `--pilot` only gets a warning, since scripts may already give both.
"""

import argparse
from collections.abc import Iterable
from typing import TYPE_CHECKING

from rogue_bayes._cli.exit_status import DONE
from rogue_bayes._cli.options import add_budget, bound, given
from rogue_bayes._cli.outputs import print_result
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import atomic_path
from rogue_bayes._core.progress import say

if TYPE_CHECKING:
    from rogue_bayes._planning.formulas import FormulaDesign
    from rogue_bayes._planning.pilot import PilotDesign
    from rogue_bayes._planning.result import SimulatedDesign

# The options in groups, named as the planning functions' keywords are.
TRIAL = ("participants", "decisions", "effect", "alpha")
DYNAMICS = ("arms", "persistence", "sigma")  # in place of priors
BANDIT = ("test", "policy", "p_max", "budget")
SIMULATION = ("replications", "seed", "workers", "scheduler")
PILOT = ("wear", "decisions_per_day")

PLOT_FORMATS = (".png", ".svg", ".pdf")
PLOT_DPI = 150


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "priors",
        nargs="?",
        metavar="PRIORS",
        help="simulate trials from this priors.json; without it, use the paper's formulas",
    )
    add("--participants", type=int, required=True, metavar="N")
    add("--decisions", type=int, required=True, metavar="T", help="decision points for each participant")
    add(
        "--effect",
        type=float,
        required=True,
        metavar="DELTA",
        help="the rested effect to detect, on the scale of a fit's rested row, unlike the --effect of size",
    )
    add("--alpha", type=float, default=0.05, help="family-wise error rate (default: 0.05)")
    add("--power", type=float, help="the chance of detecting every active arm (default: 0.8)")
    add("--json", action="store_true", help="print JSON")
    add = parser.add_argument_group("without PRIORS").add_argument
    add("--arms", type=int, metavar="K", help="the number of arms, the baseline included")
    add("--persistence", type=float, metavar="A", help="the paper's A")
    add("--sigma", type=float, metavar="S", help="the standard deviation of the noise")
    with_priors = parser.add_argument_group("with PRIORS")
    add = with_priors.add_argument
    add("--test", choices=("corrected", "wcls"), help="default: corrected where it applies")
    add("--policy", metavar="NAME", help="rogue-ts-ahead, or the default: rogue-ts, which is greedy")
    add("--p-max", type=bound, metavar="P", help="a cap to keep: one for all arms, or by name as walk=0.6")
    add_budget(with_priors)
    add("--replications", type=int, metavar="R", help="simulated trials behind each figure (default: 300)")
    add("--seed", type=int, metavar="N", help="default: a new one, which is printed")
    add("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in place of local processes")
    add("--plot", metavar="FILE", help="draw power against reward given up, as .png, .svg or .pdf")
    add = parser.add_argument_group("a pilot that can show wear, with or without PRIORS").add_argument
    add("--pilot", action="store_true", help="give the dose test's power with flat and with weekly rates")
    add("--wear", type=float, metavar="W", help="the benefit lost to constant use (default: the priors')")
    add("--decisions-per-day", type=float, metavar="K", help="sets the week (default: the priors', or 5)")


def run(arguments: argparse.Namespace) -> int:
    if arguments.pilot:
        print_result(_for_pilot(arguments), as_json=arguments.json)
        return DONE
    unusable = given(arguments, PILOT)
    if unusable:
        raise InputError(f"{_flags(unusable)} can be used only with --pilot.")
    if arguments.priors:
        design = _from_priors(arguments)
        print_result(design, as_json=arguments.json)
        _point_to_pilot(arguments)
        if arguments.plot:
            _save_plot(design, arguments.plot)
    else:
        print_result(_from_formulas(arguments), as_json=arguments.json)
        _point_to_pilot(arguments)
    return DONE


def _for_pilot(arguments: argparse.Namespace) -> "PilotDesign":
    from rogue_bayes._planning.pilot import design_pilot, guessed_population
    from rogue_bayes._priors.priors import load_priors

    if arguments.power is not None:
        say("warning: --power is not used with --pilot, which gives the power of a pilot of this size.")
    options = given(arguments, [*TRIAL, *SIMULATION, *PILOT])
    if arguments.priors:
        unusable = given(arguments, [*BANDIT, "plot", *DYNAMICS])
        if unusable:
            raise InputError(f"{_flags(unusable)} cannot be used with --pilot and priors.")
        return design_pilot(load_priors(arguments.priors), **options)
    unusable = given(arguments, [*BANDIT, "plot"])
    if unusable:
        raise InputError(f"{_flags(unusable)} cannot be used with --pilot.")
    missing = _missing(arguments, [*DYNAMICS, "wear"])
    if missing:
        raise InputError(f"Give a priors file, or your guesses at {_flags(missing)}.")
    return design_pilot(guessed_population(**given(arguments, DYNAMICS)), **options)


def _from_priors(arguments: argparse.Namespace) -> "SimulatedDesign":
    from rogue_bayes._planning.search import design_from_priors
    from rogue_bayes._priors.priors import load_priors

    unusable = given(arguments, DYNAMICS)
    if unusable:
        raise InputError(f"The priors file already sets {_flags(unusable)}. Give one or the other.")
    if arguments.plot and not arguments.plot.lower().endswith(PLOT_FORMATS):
        raise InputError(f"--plot must end in .png, .svg or .pdf, not {arguments.plot!r}.")
    options = given(arguments, [*TRIAL, "power", *BANDIT, *SIMULATION])
    return design_from_priors(load_priors(arguments.priors), **options)


def _from_formulas(arguments: argparse.Namespace) -> "FormulaDesign":
    from rogue_bayes._planning.formulas import design_from_formulas

    missing = _missing(arguments, DYNAMICS)
    if missing:
        raise InputError(f"Give a priors file, or {_flags(missing)} for the paper's formulas.")
    unusable = given(arguments, [*BANDIT, *SIMULATION, "plot"])
    if unusable:
        raise InputError(
            f"{_flags(unusable)} can be used only with a priors file. The formulas simulate nothing."
        )
    return design_from_formulas(**given(arguments, [*TRIAL, "power", *DYNAMICS]))


def _point_to_pilot(arguments: argparse.Namespace) -> None:
    if not arguments.json:
        say("For the power to show that prompts wear off, add --pilot.")


def _save_plot(design: "SimulatedDesign", path: str) -> None:
    from rogue_bayes import plots

    with atomic_path(path) as scratch:
        plots.design(design).savefig(scratch, dpi=PLOT_DPI)


def _missing(arguments: argparse.Namespace, names: Iterable[str]) -> list[str]:
    return [name for name in names if getattr(arguments, name) is None]


def _flags(names: Iterable[str]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in names)
