"""`rogue-bayes check`: show where a saved fit misses the data, and what leans on the model's priors."""

import argparse
import json
from typing import TYPE_CHECKING, Any

from rogue_bayes._cli.exit_status import DONE
from rogue_bayes._cli.options import add_saved_fit
from rogue_bayes._core.files import to_json

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_saved_fit(parser)
    parser.add_argument("--json", action="store_true", help="print both tables as JSON")


def run(arguments: argparse.Namespace) -> int:
    from rogue_bayes._checks.influence import prior_influence
    from rogue_bayes._checks.suite import check
    from rogue_bayes._fitting.result import load

    fit = load(arguments.fit)
    checks = check(fit)
    influence = prior_influence(fit)
    if arguments.json:
        content = {
            "converged": fit.converged,
            "checks": _rows(checks.to_frame()),
            "prior_influence": _rows(influence.to_frame()),
        }
        print(to_json(content))
    else:
        print(checks, influence, sep="\n\n")
    return DONE


def _rows(table: "pd.DataFrame") -> list[dict[str, Any]]:
    """A table as JSON content. Going through pandas' own JSON turns NaN into null."""
    return json.loads(table.reset_index().to_json(orient="records"))
