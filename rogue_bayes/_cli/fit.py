"""`rogue-bayes fit`."""

import argparse
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from rogue_bayes._cli.log_options import add_log_options, log_from_arguments
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import shipped, write_json
from rogue_bayes._core.progress import say

if TYPE_CHECKING:
    from rogue_bayes._fitting.result import Fit
    from rogue_bayes._logs.trial_log import TrialLog

NOT_CONVERGED = 3
OUTPUTS = ("fit.nc", "summary.json", "priors.json", "report.html")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_options(parser)
    parser.add_argument("--out", required=True, metavar="DIR", help=f"where to write {', '.join(OUTPUTS)}")
    add_fit_options(parser, seed=None)


def add_fit_options(parser: argparse.ArgumentParser, seed: int | None) -> None:
    add = parser.add_argument_group("model and sampler").add_argument
    add(
        "--model",
        metavar="NAME|FILE",
        help=f"{', '.join(shipped('models'))}, or a TOML file (default: the adapter's choice)",
    )
    add("--trend", action="store_true", help="add a time trend shared by all arms")
    add("--fade", action="store_true", help="let each arm change with time, whatever was sent")
    add("--shared-dose", action="store_true", help="let any prompt tire a person of all prompts")
    add(
        "--seed",
        type=int,
        default=seed,
        metavar="N",
        help=f"default: {seed or 'a new one, which is recorded'}",
    )
    add("--draws", type=int, default=1000, metavar="N", help="draws kept from each chain (default: 1000)")
    add("--tune", type=int, default=1000, metavar="N", help="tuning draws for each chain (default: 1000)")
    add("--chains", type=int, default=4, metavar="N", help="default: 4")
    add(
        "--target-accept",
        type=float,
        default=0.8,
        metavar="P",
        help="nearer 1 takes smaller steps (default: 0.8)",
    )
    add("--no-retry", action="store_true", help="do not run again if the fit falls short of convergence")
    add("--no-report", action="store_true", help="skip report.html")


def run(arguments: argparse.Namespace) -> int:
    return fit_and_write(log_from_arguments(arguments), arguments)


def fit_and_write(log: "TrialLog", arguments: argparse.Namespace) -> int:
    from rogue_bayes._fitting.run import fit
    from rogue_bayes._model.spec import load_model

    for note in log.info.notes:
        say(f"note: {note}")
    spec = load_model(arguments.model or log.info.model or "default")
    spec = load_model(
        spec, options={name: True for name in ("trend", "fade", "shared_dose") if getattr(arguments, name)}
    )
    sampler = {
        name: getattr(arguments, name) for name in ("seed", "draws", "tune", "chains", "target_accept")
    }
    out = Path(arguments.out).expanduser()
    # The files go in together at the end, so a folder never mixes two fits. Making the staging folder first
    # also finds out, before any waiting, whether the output can be written.
    with _staging_folder(out) as staging:
        result = fit(log, spec, retry=not arguments.no_retry, **sampler)
        _write_outputs(result, Path(staging), with_report=not arguments.no_report)
        written = _publish(Path(staging), out)
    print(result)
    print(f"\nWrote {', '.join(written)} to {out}")
    if not result.converged:
        say("priors.json was not written, because the fit did not converge.")
    return 0 if result.converged else NOT_CONVERGED


def _staging_folder(out: Path) -> tempfile.TemporaryDirectory[str]:
    try:
        out.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(prefix=".partial-", dir=out)
    except OSError as error:
        raise InputError(
            f"Cannot write into {out}: {error.strerror}. Give --out a writable folder."
        ) from error


def _write_outputs(result: "Fit", folder: Path, with_report: bool) -> None:
    from rogue_bayes._priors.make import make_priors

    result.save(folder / "fit.nc")
    write_json(folder / "summary.json", result.summary())
    if result.converged:
        make_priors(result).save(folder / "priors.json")
    if with_report:
        from rogue_bayes._report.page import write_report

        write_report(result, folder / "report.html")


def _publish(staging: Path, out: Path) -> list[str]:
    written = [name for name in OUTPUTS if (staging / name).exists()]
    for name in OUTPUTS:
        target = out / name
        if name in written:
            if target.exists():
                (staging / name).chmod(target.stat().st_mode)
            (staging / name).replace(target)
        elif target.exists():
            kept = target.replace(target.with_stem(f"{target.stem}.earlier"))
            say(f"{name} came from an earlier fit, so it is now {kept.name}.")
    return written
