"""`rogue-bayes fit`, the main job: fit a log, and write the fit, its summary, its priors and its report.

The log is the trial's table of decisions, and these priors are what a policy in the next trial starts from.
`demo` shares the options for the model and sampler, and `fit_and_write`.
"""

import argparse
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from rogue_bayes._cli.exit_status import DONE, INCOMPLETE, NOT_CONVERGED
from rogue_bayes._cli.log_options import add_log_options, log_from_arguments
from rogue_bayes._cli.outputs import publish, staging_folder
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import shipped, write_json
from rogue_bayes._core.progress import say
from rogue_bayes._core.second_process import begin, second_process

if TYPE_CHECKING:
    from rogue_bayes._fitting.answers import Further
    from rogue_bayes._fitting.result import Fit
    from rogue_bayes._logs.trial_log import TrialLog

OUTPUTS = ("fit.nc", "summary.json", "priors.json", "report.html")
MODEL_SWITCHES = ("trend", "fade", "shared_dose", "constrained")  # flags that turn on a model's option
STEADY = {"curve": False, "shared_dose": False}  # stating the kind of dose also stops the fit choosing it
# More than a fit makes. Nearly all of them live to its end, so a sweep would find little to free.
OBJECTS_BETWEEN_SWEEPS = 5_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_options(parser)
    parser.add_argument("--out", required=True, metavar="DIR", help=f"where to write {', '.join(OUTPUTS)}")
    add_fit_options(parser, default_seed=None)


def add_fit_options(parser: argparse.ArgumentParser, default_seed: int | None) -> None:
    group = parser.add_argument_group(
        "model and sampler",
        "By default each arm has a curve in time, so that a change with time is not taken for wear. If there "
        "are several prompts, the fit chooses whether they share a dose.",
    )
    add = group.add_argument
    add(
        "--model",
        metavar="NAME|FILE",
        help=f"{', '.join(shipped('models'))}, or a TOML file (default: the adapter's choice)",
    )
    add("--trend", action="store_true", help="in place of the curves, one straight line in time for all arms")
    add("--fade", action="store_true", help="in place of the curves, a straight line in time for each arm")
    add(
        "--steady",
        action="store_true",
        help="no curves, and each prompt's own dose unless you give --shared-dose: the default before 0.2.0",
    )
    kind_of_dose = group.add_mutually_exclusive_group().add_argument
    kind_of_dose("--own-dose", action="store_true", help="let each prompt tire a person only of itself")
    kind_of_dose("--shared-dose", action="store_true", help="let any prompt tire a person of all prompts")
    add(
        "--constrained",
        action="store_true",
        help="for chains that disagree: one noise level and one half-life for all participants, and a narrow "
        "prior on the half-life",
    )
    add(
        "--seed",
        type=int,
        default=default_seed,
        metavar="N",
        help=f"default: {default_seed or 'a new one, which is recorded'}",
    )
    add("--draws", type=int, default=1000, metavar="N", help="draws kept from each chain (default: 1000)")
    add("--tune", type=int, default=400, metavar="N", help="tuning draws for each chain (default: 400)")
    add("--chains", type=int, default=4, metavar="N", help="default: 4")
    add(
        "--target-accept",
        type=float,
        default=0.8,
        metavar="P",
        help="nearer 1 takes smaller steps (default: 0.8)",
    )
    add("--no-retry", action="store_true", help="do not sample on if the fit falls short of convergence")
    add("--no-report", action="store_true", help="skip report.html")
    add("--tables", action="store_true", help="print every finding and table, and not only the main findings")


def run(arguments: argparse.Namespace) -> int:
    log_path = Path(arguments.log).expanduser().resolve()
    out = Path(arguments.out).expanduser()
    if log_path in [(out / name).resolve() for name in OUTPUTS]:
        raise InputError(
            f"The log {arguments.log} has an output's name, and would be lost. Give another --out."
        )
    return fit_and_write(log_from_arguments(arguments), arguments)


def fit_and_write(log: "TrialLog", arguments: argparse.Namespace) -> int:
    """Fit the log, write `OUTPUTS` into `--out`, print the results, and return the exit status."""
    if sys.argv[1:2] != [arguments.command]:  # another program called `main`, and the process is its own
        return _fit_and_write(log, arguments)
    gc.set_threshold(OBJECTS_BETWEEN_SWEEPS)
    with second_process():
        begin(_compile_ahead)
        if not arguments.no_report:
            begin(_import_ahead)
        return _fit_and_write(log, arguments)


def _compile_ahead() -> None:
    """For the second process. It imports numba there, so that the first need not have done so yet."""
    from rogue_bayes._kernels.ahead import compile_common_kernels

    compile_common_kernels()


def _import_ahead() -> None:
    """For the second process, which will simulate the report's policies."""
    import rogue_bayes._simulation.comparison  # noqa: F401


def _fit_and_write(log: "TrialLog", arguments: argparse.Namespace) -> int:
    # The sampler imports this anyway. It then searches every loaded module once for each frame on the stack,
    # which takes half a second there, and next to nothing here.
    import arviz_base  # noqa: F401

    from rogue_bayes._fitting.result import as_printed
    from rogue_bayes._fitting.run import fit
    from rogue_bayes._model.spec import load_model

    for note in log.info.notes:
        say(f"note: {note}")
    named_model = load_model(arguments.model or log.info.model or "default")
    spec = load_model(named_model, options=_model_options(arguments))
    out = Path(arguments.out).expanduser()
    # The files go in together at the end, so a folder never mixes two fits.
    with staging_folder(out, worth_keeping="fit.nc") as staging:
        result = fit(
            log,
            spec,
            seed=arguments.seed,
            draws=arguments.draws,
            tune=arguments.tune,
            chains=arguments.chains,
            target_accept=arguments.target_accept,
            retry=not arguments.no_retry,
        )
        not_made, further = _write_outputs(result, staging, with_report=not arguments.no_report)
        written = publish(staging, out, OUTPUTS)
    if not result.converged:
        say("priors.json was not written, because the fit did not converge.")
    print(as_printed(result, further, tables=arguments.tables))
    print(f"\nWrote {', '.join(written)} to {out}")
    if not result.converged:
        return NOT_CONVERGED
    return INCOMPLETE if not_made else DONE


def _model_options(arguments: argparse.Namespace) -> dict[str, bool]:
    """The options that the flags state. A flag that turns one on prevails over `--steady`."""
    options = dict(STEADY) if arguments.steady else {}
    if arguments.own_dose:
        options["shared_dose"] = False
    return options | {name: True for name in MODEL_SWITCHES if getattr(arguments, name)}


def _write_outputs(fit: "Fit", folder: Path, with_report: bool) -> tuple[list[str], "Further | None"]:
    """Return the names of the files that could not be made, and what the report found."""
    fit.save(folder / "fit.nc")
    write_json(folder / "summary.json", fit.summary())
    not_made: list[str] = []
    further = None
    if fit.converged:
        with _sparing_the_fit("priors.json", command="priors", not_made=not_made):
            from rogue_bayes._priors.make import make_priors

            make_priors(fit).save(folder / "priors.json")
    if with_report:
        with _sparing_the_fit("report.html", command="report", not_made=not_made):
            from rogue_bayes._report.page import write_page

            further = write_page(fit, folder / "report.html")
    return not_made, further


@contextmanager
def _sparing_the_fit(name: str, command: str, not_made: list[str]) -> Iterator[None]:
    """On any error, add the file's `name` to `not_made` and go on: `command` can make it from fit.nc."""
    try:
        yield
    except Exception as error:
        not_made.append(name)
        say(
            f"error: {name} could not be made ({type(error).__name__}: {error}). The fit is kept. "
            f"To try again: rogue-bayes {command} FIT --out {name}"
        )
