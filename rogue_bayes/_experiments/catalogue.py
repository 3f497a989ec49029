"""The experiments by name. This file imports none of them, so that the command's help is quick."""

from typing import NamedTuple


class Experiment(NamedTuple):
    """Where an experiment's code is, how much of it to run by default, and which options it takes."""

    module: str  # in `studies`
    function: str  # takes a `Study`, and returns a `StudyOutput`
    replications: int  # the default
    counts: str  # what that is a number of, for the command's help
    takes_priors: bool = False  # --priors replaces its stand-in people
    takes_worlds: bool = False  # --world chooses among its parts


EXPERIMENTS = {
    "paper-regret": Experiment("regret", "run_toy", 20, "trials of 20,000 rounds"),
    "paper-power": Experiment("power", "run_toy", 1000, "trials"),
    "paper-workplace": Experiment(
        "power", "run_workplace", 500, "trials for power, a 25th as many for regret", takes_priors=True
    ),
    "paper-bipolar": Experiment("regret", "run_bipolar", 20, "trials of 26 people", takes_priors=True),
    "bayes-vs-em": Experiment("bayes_vs_em", "run", 30, "pilots of each size"),
    "calibration": Experiment("calibration", "run", 300, "fits"),
    "family-calibration": Experiment(
        "calibration", "run_families", 200, "fits in each family", takes_worlds=True
    ),
    "error-rates": Experiment(
        "error_rates", "run", 400, "null logs a setting, a quarter as many with an effect"
    ),
    "policy-benchmark": Experiment(
        "policy_benchmark", "run", 8, "pilots a world, half as many in wrong ones"
    ),
    "wrong-worlds": Experiment("wrong_worlds", "run", 200, "fits in each world", takes_worlds=True),
    "dose-test": Experiment("wrong_worlds", "run_dose_test", 1000, "logs in each world", takes_worlds=True),
    "dose-choice": Experiment("dose_choice", "run", 200, "logs a world and outcome", takes_worlds=True),
}
