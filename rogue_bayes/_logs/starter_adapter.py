"""A first draft of a study's adapter, which `rogue-bayes inspect --write-adapter` writes.

An adapter is a TOML file that says which column holds what. The draft has the columns that were given or
guessed, and the commonest other options as comments. `guesses` gives a column's name for each role.
"""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import asdict

from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.adapter import (
    FORMAT_VERSION,
    REQUIRED_ROLES,
    VERSION_WITHOUT_RANDOM_RATES,
    Adapter,
    load_adapter,
)
from rogue_bayes._logs.columns.guesses import (
    PLACEHOLDER,
    guess_columns,
    guess_reading,
    known_columns,
    require_columns,
)
from rogue_bayes._logs.columns.probability_readings import SENDING
from rogue_bayes._logs.limits import MAX_ARMS
from rogue_bayes._logs.random_rates import looks_like_weekly_rates
from rogue_bayes._logs.read import read_columns
from rogue_bayes._logs.tables.table import Table

TO_FILL = "fill this in"  # marks a line that the adapter cannot do without
ABOUT_RANDOM_RATES = [
    "# The probabilities vary by participant and week. If they were drawn at random, and never set by a",
    f"# bandit, a clinician or the person's situation, set format_version to {FORMAT_VERSION} and declare:",
    "# random_rates = true",
]


def starter_adapter(table: Table, adapter: Adapter) -> str:
    """The draft's text. `adapter` holds whatever options the user has given already."""
    guesses = guess_columns(table, known_columns(table, adapter))
    top_level = _top_level(table, adapter, guesses)
    sections = [
        _time_section(adapter, guesses),
        _arm_section(table, adapter, guesses),
        _outcome_section(guesses),
        _probability_section(table, adapter, guesses),
        _file_section(adapter),
    ]
    if adapter.random_rates:
        top_level.append("random_rates = true  # each participant's weekly rates were drawn at random")
    elif "probability" in guesses and _finds_weekly_rates(table, _as_text([top_level, *sections])):
        top_level += ABOUT_RANDOM_RATES
    return _as_text([top_level, *sections])


def _as_text(sections: list[list[str]]) -> str:
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def _finds_weekly_rates(table: Table, draft: str) -> bool:
    """Whether the draft can already read the table, and the probabilities then look like weekly rates."""
    try:
        adapter = load_adapter(tomllib.loads(draft), {})
        require_columns(table, adapter)
        log, _, _ = read_columns(table, adapter, saved=None)
    except (InputError, tomllib.TOMLDecodeError):
        return False
    return looks_like_weekly_rates(log)


def _top_level(table: Table, adapter: Adapter, guesses: Mapping[str, str]) -> list[str]:
    covariates = [covariate.column for covariate in adapter.covariates]
    moderators = [moderator.column for moderator in adapter.moderators]
    return [
        "# A starter adapter. The columns are guesses from their names: check each one.",
        f"# The log's columns: {', '.join(_toml(name) for name in table.header if name)}",
        f"format_version = {FORMAT_VERSION if adapter.random_rates else VERSION_WITHOUT_RANDOM_RATES}",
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
