"""A first draft of a study's adapter, which `rogue-bayes inspect --write-adapter` writes.

An adapter is a TOML file that says which column holds what. The draft has the columns that were given or
guessed, and the commonest other options as comments. It is tried on the log, and takes up what that reading
suggests. `guesses` gives a column's name for each role.
"""

import json
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, replace

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.findings import Finding, is_a, reason_of
from rogue_bayes._logs.adapter import (
    EARLIER_VERSION,
    FORMAT_VERSION,
    PLACEHOLDER,
    REQUIRED_ROLES,
    Adapter,
    load_adapter,
)
from rogue_bayes._logs.columns.guesses import (
    columns_for_each_arm,
    guess_reading,
    guess_roles,
    refuse_wide_layout,
    require_columns,
)
from rogue_bayes._logs.columns.probability_readings import SENDING
from rogue_bayes._logs.columns.rows import select_rows
from rogue_bayes._logs.limits import MAX_ARMS
from rogue_bayes._logs.random_rates import looks_like_weekly_rates
from rogue_bayes._logs.read import read_columns, warnings_on
from rogue_bayes._logs.tables.table import Table
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._logs.validate import require_fittable
from rogue_bayes._wording import logs as words

MOST_TRIES = 4  # one for each thing that a trial reading can add, and the last
TO_FILL = "fill this in"  # marks a line that the adapter cannot do without
ABOUT_RANDOM_RATES = [
    "# The probabilities vary by participant and week. If they were drawn at random, and never set by a",
    f"# bandit, a clinician or the person's situation, set format_version to {FORMAT_VERSION} and declare:",
    "# random_rates = true",
]


def starter_adapter(table: Table, adapter: Adapter) -> str:
    """The draft's text. `adapter` holds whatever options the user has given already."""
    if not all(map(table.has, adapter.column_names())):
        refuse_wide_layout(table, adapter)
    for _ in range(MOST_TRIES):
        draft = _draft(table, adapter, about_random_rates=False)
        log, findings = _try(table, draft)
        suggested = _with_suggestions(adapter, findings)
        if suggested == adapter:
            break
        adapter = suggested
    has_weekly_rates = log is not None and looks_like_weekly_rates(log)
    return _draft(table, adapter, about_random_rates=has_weekly_rates and not adapter.random_rates)


def _try(table: Table, draft: str) -> tuple[TrialLog | None, tuple[Finding, ...]]:
    """The log and its warnings, or no log and the reason."""
    try:
        adapter = load_adapter(tomllib.loads(draft), {})
        require_columns(table, adapter)
        reading = read_columns(select_rows(table, adapter.where), adapter, saved=None)
        require_fittable(reading.log)
        return reading.log, warnings_on(reading, adapter, saved=None)
    except (InputError, tomllib.TOMLDecodeError) as error:
        return None, (reason_of(error),)


def _with_suggestions(adapter: Adapter, findings: tuple[Finding, ...]) -> Adapter:
    for finding in findings:
        fields = finding.fields
        if is_a(finding, words.duplicates_differ_in_column, words.decisions_have_several_rows):
            return replace(adapter, where={**adapter.where, fields["column"]: fields["values"][:1]})
        if is_a(finding, words.labels_need_an_order) and fields["order"]:
            return replace(adapter, time=replace(adapter.time, order=fields["order"]))
        if is_a(finding, words.probabilities_not_read):
            return replace(adapter, probability=replace(adapter.probability, column=fields["column"]))
    return adapter


def _draft(table: Table, adapter: Adapter, about_random_rates: bool) -> str:
    table = select_rows(table, adapter.where)
    guesses = guess_roles(table, adapter)
    top_level = _top_level(table, adapter, guesses)
    if adapter.random_rates:
        top_level.append("random_rates = true  # each participant's weekly rates were drawn at random")
    if about_random_rates:
        top_level += ABOUT_RANDOM_RATES
    sections = [
        top_level,
        _time_section(adapter, guesses),
        _arm_section(table, adapter, guesses),
        _outcome_section(guesses),
        _probability_section(table, adapter, guesses),
        _file_section(adapter),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"


def _top_level(table: Table, adapter: Adapter, guesses: Mapping[str, str]) -> list[str]:
    lines = [
        "# A starter adapter. The columns are guesses from their names: check each one.",
        f"# The log's columns: {', '.join(_toml(name) for name in table.header if name)}",
        f"format_version = {FORMAT_VERSION if adapter.needs_newest_version else EARLIER_VERSION}",
    ]
    if adapter.one_participant:
        lines.append("one_participant = true  # the log has no column of IDs")
    else:
        lines.append(_column_line("participant", guesses, key="participant"))
        if "participant" not in guesses:
            lines.append("# one_participant = true  # in place of the line above, if the log is one person's")
    if adapter.in_order:
        lines.append("in_order = true  # each participant's rows are their decisions, in order")
    elif "time" not in guesses:
        lines.append("# in_order = true  # in place of [time], if each participant's rows are in order")
    if adapter.where:
        kept = [f"{_toml(name)} = {_toml(values)}" for name, values in adapter.where.items()]
        lines.append(f"where = {{ {', '.join(kept)} }}  # only these rows are decisions: check this")
    else:
        lines.append('# where = { survey = "mood" }  # if only some rows are decisions')

    covariates = [covariate.column for covariate in adapter.covariates]
    moderators = [moderator.column for moderator in adapter.moderators]
    return [
        *lines,
        _column_line("available", guesses, key="available"),
        f"covariates = {_toml(covariates)}  # measured before randomization",
        f"moderators = {_toml(moderators)}  # the same, and may change the effect",
        "# decisions_per_day = 5",
    ]


def _time_section(adapter: Adapter, guesses: Mapping[str, str]) -> list[str]:
    if adapter.in_order:
        return []
    lines = ["[time]", _column_line("time", guesses)]
    if adapter.time.order:
        lines.append(f"order = {_toml(adapter.time.order)}  # from first to last: check this guess")
    if adapter.time.date_order:
        lines.append(f"date_order = {_toml(adapter.time.date_order)}")
    lines.append(f'# slot = "{PLACEHOLDER}"  # if the column above is the day')
    lines.append('# every = "30min"  # if it holds timestamps, and the time between them is recovery')
    lines.append('# timezone = "America/Chicago"  # if they are local times, or end in a name such as CST')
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
        '# levels = ["poor", "fair", "good"]  # if it is a scale of words, from the lowest',
        "# lower_is_better = true",
    ]


def _probability_section(table: Table, adapter: Adapter, guesses: Mapping[str, str]) -> list[str]:
    """What the probability is of is left as a comment, unless the user or the data have settled it."""
    lines = ["[probability]", _column_line("probability", guesses)]
    reading, arms = guess_reading(table, adapter, guesses) if "probability" in guesses else (None, None)
    by_arm = columns_for_each_arm(table, arms.names) if arms else {}
    if guesses.get("probability") in by_arm.values():
        columns = ", ".join(f"{_toml(arm)} = {_toml(column)}" for arm, column in by_arm.items())
        return ["[probability]", f"arms = {{ {columns} }}  # each arm's column"]
    meanings = '"sending" anything, as in most trials, or of the arm "received"'
    if "probability" not in guesses:
        lines.append("# arms = { none = 0.4, walk = 0.6 }  # in place of a column, if they never changed")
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
