"""The options of every command that reads a log. Each is stored under the name of `read_log`'s keyword."""

import argparse
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rogue_bayes._logs.trial_log import TrialLog

# The options that name a column, with their help.
COLUMNS = {
    "participant": "the participant's ID",
    "time": "the decision's number, date, timestamp or label",
    "arm": "the arm received",
    "outcome": "the outcome that followed",
    "available": "whether the participant could be randomized (optional)",
    "probability": "the randomization probability (optional)",
}
OTHER_KEYWORDS = (
    "covariates",
    "baseline",
    "missing",
    "decimal",
    "date_order",
    "encoding",
    "sheet",
    "moderators",
    "probability_of",
    "outcome_name",
    "outcome_unit",
    "random_rates",
    "where",
    "one_participant",
    "in_order",
)


def add_log_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "log", metavar="LOG", help="a CSV, TSV, xlsx, Parquet, JSON Lines, R, SAS, SPSS or Stata file"
    )
    columns = parser.add_argument_group(
        "columns", "A column that has its option's name is found without it. Options override the adapter."
    )
    columns.add_argument("--adapter", metavar="NAME|FILE", help="a shipped adapter, or your own TOML file")
    for name, meaning in COLUMNS.items():
        columns.add_argument(f"--{name}", metavar="COLUMN", help=meaning)
    columns.add_argument(
        "--probability-of",
        choices=("sending", "received"),
        help="whether that is the probability of sending anything, or of the arm received (the default)",
    )
    add_random_rates(columns)
    columns.add_argument(
        "--covariate",
        dest="covariates",
        action="append",
        metavar="COLUMN",
        help="something measured before randomization (repeat for more)",
    )
    columns.add_argument(
        "--moderator",
        dest="moderators",
        action="append",
        metavar="COLUMN",
        help="a covariate that may change the effect, or a term that needs no column, such as day or "
        "previous_prompt (repeat for more)",
    )
    columns.add_argument("--baseline", metavar="ARM", help="the arm that the others are compared with")
    columns.add_argument("--outcome-name", metavar="TEXT", help="what the findings call the outcome")
    columns.add_argument("--outcome-unit", metavar="TEXT", help="the outcome's unit, such as steps")
    rows = parser.add_argument_group("rows")
    rows.add_argument(
        "--where",
        action=_AddCondition,
        metavar="COLUMN=VALUE",
        help="keep only these rows, and count the others (repeat for more columns, or more values of one)",
    )
    # With a default of None, an adapter's choice holds.
    rows.add_argument(
        "--one-participant", action="store_true", default=None, help="the log is one person's, and has no IDs"
    )
    rows.add_argument(
        "--in-order",
        action="store_true",
        default=None,
        help="the log has no times: each participant's rows are their decisions, in order",
    )
    file = parser.add_argument_group("if the file is ambiguous")
    file.add_argument(
        "--missing",
        action="append",
        metavar="[COLUMN=]CODE",
        help="a code for a missing value, in every column or in one (repeat for more)",
    )
    file.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    file.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year")
    file.add_argument("--encoding", metavar="NAME", help="the text's encoding, such as cp1251")
    file.add_argument(
        "--sheet",
        metavar="NAME",
        help="the worksheet or R object that holds the log, or '*' to stack several",
    )


class _AddCondition(argparse.Action):
    """Gathers each COLUMN=VALUE into a list of values by column."""

    def __call__(
        self, parser: argparse.ArgumentParser, given: argparse.Namespace, text: Any, flag: str | None = None
    ) -> None:
        column, equals, value = text.partition("=")
        if not (column and equals):
            raise argparse.ArgumentError(self, f"{text!r} is not COLUMN=VALUE, such as survey=mood")
        given.where = given.where or {}
        given.where.setdefault(column, []).append(value)


def add_random_rates(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--random-rates",
        action="store_true",
        default=None,  # which leaves it to an adapter or a saved file
        help="declare that each participant's weekly probabilities were drawn at random, and never set by a "
        "bandit, a clinician or their situation",
    )


def log_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read_log`. An option that was not given is None."""
    return {name: getattr(arguments, name) for name in ("adapter", *COLUMNS, *OTHER_KEYWORDS)}


def log_from_arguments(arguments: argparse.Namespace) -> "TrialLog":
    from rogue_bayes._logs.read import read_log

    return read_log(arguments.log, **log_keywords(arguments))
