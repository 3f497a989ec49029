"""`rogue-bayes experiment`: rerun one of the studies behind docs/results.md."""

import argparse

from rogue_bayes._cli.exit_status import DONE
from rogue_bayes._core.progress import say
from rogue_bayes._experiments.catalogue import EXPERIMENTS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    listed = (f"  {name:<19} {each.replications:,} {each.counts}" for name, each in EXPERIMENTS.items())
    parser.epilog = "\n".join(["experiments, and their default replications:", *listed])
    add = parser.add_argument
    add("name", metavar="NAME", help="one of the experiments below")
    add("--replications", type=int, metavar="R", help="at least 2")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in place of local processes")
    add("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    add("--seed", type=int, default=1, metavar="N", help="default: 1, which the docs use")
    add("--priors", metavar="FILE", help="for paper-workplace and paper-bipolar: draw the people from these")
    add(
        "--world",
        action="append",
        metavar="NAME",
        help="a world for a study that has several, or a family for family-calibration; repeat for more",
    )
    add("--out", required=True, metavar="DIR", help="the folder to write; a run into the same one resumes")


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._experiments.run import run_experiment
    from rogue_bayes._priors.priors import load_priors

    tables = run_experiment(
        arguments.name,
        arguments.out,
        seed=arguments.seed,
        replications=arguments.replications,
        priors=None if arguments.priors is None else load_priors(arguments.priors),
        worlds=arguments.world or (),
        workers=arguments.workers,
        scheduler=arguments.scheduler,
    )
    print(tables, end="")
    say(f"Wrote results.json, table.md and the figures to {arguments.out}")
    return DONE
