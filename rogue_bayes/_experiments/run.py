"""Running an experiment by name, and writing what it found. docs/formats.md describes the files."""

import importlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from rogue_bayes._core.display import Table
from rogue_bayes._core.errors import InputError, choices, whole_number
from rogue_bayes._core.files import PathLike, atomic_path, write_json, write_text
from rogue_bayes._core.version import __version__
from rogue_bayes._experiments.catalogue import EXPERIMENTS, Experiment
from rogue_bayes._experiments.machinery.monte_carlo import json_content
from rogue_bayes._experiments.machinery.study import Result, Study, StudyOutput
from rogue_bayes._priors.priors import Priors
from rogue_bayes._replication.runner import Runner

FORMAT_VERSION = 1


def run_experiment(
    name: str,
    out: PathLike,
    *,
    seed: int,
    replications: int | None = None,
    priors: Priors | None = None,
    worlds: Sequence[str] = (),
    workers: int | None = None,
    scheduler: str | None = None,
) -> str:
    """Write results.json, table.md and the figures to the folder `out`, and return the text of table.md.

    A run into the same folder resumes from its checkpoints. With no `worlds`, an experiment runs all it has.
    """
    experiment = _experiment_that_takes(name, priors, worlds)
    folder = Path(out).expanduser()
    if replications is None:
        replications = experiment.replications
    replications = whole_number("replications", replications, 2)  # a standard error needs two
    seed = whole_number("seed", seed)

    module = importlib.import_module(f"rogue_bayes._experiments.studies.{experiment.module}")
    options = {"worlds": worlds} if worlds else {}
    with Runner(workers=workers, scheduler=scheduler) as runner:
        study = Study(runner, folder, seed, replications, priors)
        output: StudyOutput = getattr(module, experiment.function)(study, **options)

    write_json(folder / "results.json", _results_content(name, study, output))
    text = _page(name, study, output)
    write_text(folder / "table.md", text)
    for label, figure in output.figures.items():
        with atomic_path(folder / f"{label}.png") as scratch:
            figure.savefig(scratch, dpi=110)
    return text


def _experiment_that_takes(name: str, priors: Priors | None, worlds: Sequence[str]) -> Experiment:
    if name not in EXPERIMENTS:
        raise InputError(f"There is no experiment {name!r}. {choices(name, EXPERIMENTS)}")
    experiment = EXPERIMENTS[name]
    if priors is not None and not experiment.takes_priors:
        takers = " and ".join(other for other, each in EXPERIMENTS.items() if each.takes_priors)
        raise InputError(f"{name} has its own population. Only {takers} take priors.")
    if worlds and not experiment.takes_worlds:
        takers = ", ".join(other for other, each in EXPERIMENTS.items() if each.takes_worlds)
        raise InputError(f"{name} has no worlds to choose from. These have: {takers}.")
    return experiment


def _results_content(name: str, study: Study, output: StudyOutput) -> Result:
    return {
        "format_version": FORMAT_VERSION,
        "experiment": name,
        "release": __version__,
        "seed": study.seed,
        **json_content(output.results),
        "replications": study.replications,
        "failed": sum(account["failed"] for account in study.accounts.values()),
        "unconverged": sum(account["unconverged"] for account in study.accounts.values()),
        "runs": study.accounts,
        "notes": list(output.notes),
    }


def _page(name: str, study: Study, output: StudyOutput) -> str:
    paragraphs = [f"# {name}", f"Seed {study.seed}. Each ± is one Monte Carlo standard error."]
    paragraphs += [_markdown(table) for table in output.tables]
    paragraphs.append(_markdown(_account_table(study.accounts)))
    paragraphs += output.notes
    return "\n\n".join(paragraphs) + "\n"


def _account_table(accounts: Mapping[str, Result]) -> Table:
    columns = ("replications", "failed", "unconverged")
    rows = [[part] + [f"{account[key]:,}" for key in columns] for part, account in accounts.items()]
    return Table("Replications. Unconverged ones are included in every figure", ["part", *columns], rows)


def _markdown(table: Table) -> str:
    columns = zip(table.header, *table.rows, strict=True)
    widths = [max(3, max(map(len, column))) for column in columns]  # Markdown's rule needs three dashes
    rule = ["-" * width for width in widths]
    lines = [f"## {table.title}", ""]
    for cells in [table.header, rule, *table.rows]:
        lines.append("| " + " | ".join(map(str.ljust, cells, widths)) + " |")
    return "\n".join(lines)
