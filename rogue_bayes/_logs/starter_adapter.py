"""A first draft of a study's adapter, which `rogue-bayes inspect --write-adapter` writes.

An adapter is a TOML file that says which column holds what. The draft has the columns that were given or
guessed, and the commonest other options as comments. `guesses` gives a column's name for each role.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict

from rogue_bayes._logs.adapter import FORMAT_VERSION, REQUIRED_ROLES, Adapter
from rogue_bayes._logs.columns.guesses import PLACEHOLDER, guess_columns, guess_reading, known_columns
from rogue_bayes._logs.columns.probability_readings import SENDING
from rogue_bayes._logs.limits import MAX_ARMS
from rogue_bayes._logs.tables.table import Table

TO_FILL = "fill this in"  # marks a line that the adapter cannot do without


def starter_adapter(table: Table, adapter: Adapter) -> str:
    """The draft's text. `adapter` holds whatever options the user has given already."""
    guesses = guess_columns(table, known_columns(table, adapter))
    sections = [
        _top_level(table, adapter, guesses),
        _time_section(adapter, guesses),
        _arm_section(table, adapter, guesses),
        _outcome_section(guesses),
        _probability_section(table, adapter, guesses),
        _file_section(adapter),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def _top_level(table: Table, adapter: Adapter, guesses: Mapping[str, str]) -> list[str]:
    covariates = [covariate.column for covariate in adapter.covariates]
    moderators = [moderator.column for moderator in adapter.moderators]
    return [
        "# A starter adapter. The columns are guesses from their names: check each one.",
        f"# The log's columns: {', '.join(_toml(name) for name in table.header if name)}",
        f"format_version = {FORMAT_VERSION}",
        _column_line("participant", guesses, key="participant"),
        _column_line("available", guesses, key="available"),
        f"covariates = {_toml(covariates)}  # measured before randomization",
        f"moderators = {_toml(moderators)}  # the same, and may change the effect",
        "# decisions_per_day = 5",
    ]


def _time_section(adapter: Adapter, guesses: Mapping[str, str]) -> list[str]:
    lines = ["[time]", _column_line("time", guesses)]
    if adapter.time.date_order:
        lines.append(f"date_order = {_toml(adapter.time.date_order)}")
    lines.append(f'# slot = "{PLACEHOLDER}"  # if the column above is the day')
    lines.append('# every = "30min"  # if it holds timestamps, and the time between them is recovery')
    return lines


def _arm_section(table: Table, adapter: Adapter, guesses: Mapping[str, str]) -> list[str]:
    cells = sorted(filter(None, table.column(guesses["arm"]).texts)) if "arm" in guesses else []
    labels = ", ".join(f"{_toml(cell)} = {_toml(cell)}" for cell in cells[:MAX_ARMS])
    baseline = adapter.arm.baseline
    return [
        "[arm]",
        _column_line("arm", guesses),
        f"baseline = {_toml(baseline)}" if baseline else '# baseline = "none"',
        f"# labels = {{ {labels} }}  # cell = the arm's name",
    ]


def _outcome_section(guesses: Mapping[str, str]) -> list[str]:
    return [
        "[outcome]",
        _column_line("outcome", guesses),
        "# log_offset = 0.5  # for log(outcome + 0.5)",
        "# lower_is_better = true",
    ]


def _probability_section(table: Table, adapter: Adapter, guesses: Mapping[str, str]) -> list[str]:
    """What the probability is of is left as a comment, unless the user or the data have settled it."""
    lines = ["[probability]", _column_line("probability", guesses)]
    reading, arms = guess_reading(table, adapter, guesses) if "probability" in guesses else (None, None)
    meanings = '"sending" anything, as in most trials, or of the arm "received"'
    if reading is None:
        return [*lines, f'# of = "sending"  # say whether it is the probability of {meanings}']
    lines.append(f'of = "{reading}"  # the probability of {meanings}')
    active = [name for name in arms.names if name != arms.idle] if arms else []
    if reading == SENDING and len(active) > 1:
        shares = ", ".join(f"{_toml(name)} = {1 / len(active):.4g}" for name in active)
        lines.append(f"shares = {{ {shares} }}  # how sending is divided: check this guess")
    return lines


def _file_section(adapter: Adapter) -> list[str]:
    lines = [f"{key} = {_toml(value)}" for key, value in asdict(adapter.file).items() if value is not None]
    return ["[file]", *lines] if lines else []


def _column_line(role: str, guesses: Mapping[str, str], key: str = "column") -> str:
    if role in guesses:
        return f"{key} = {_toml(guesses[role])}"
    if role in REQUIRED_ROLES:
        return f'{key} = "{PLACEHOLDER}"  # {TO_FILL}'
    return f'# {key} = "{PLACEHOLDER}"'


def _toml(value: str | list[str]) -> str:
    """JSON's strings and lists are also TOML's, except that TOML wants the character DEL escaped."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
