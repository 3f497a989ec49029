"""Guesses at which column is which. They are only ever offered, never applied."""

import json
import shlex
from collections.abc import Mapping

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import shipped
from rogue_bayes._logs.adapter import FOLDER, FORMAT_VERSION, ROLES, Adapter, load_adapter
from rogue_bayes._logs.limits import MAX_ARMS
from rogue_bayes._logs.table import Table, name_key

# Likeliest first. A name of five letters or more may also be part of a column's name.
USUAL_NAMES = {
    "participant": "participant userid subject recordid studyid patient person user id pid ppt uid subj",
    "time": "time decisionpoint decisionindex decision timestamp datetime occasion t step day date",
    "arm": "arm action treatment intervention condition message prompt msgtype msg variant trt send a",
    "outcome": "outcome reward response steps score y",
    "available": "available avail eligible",
    "probability": "probability randprob prob propensity p",
}


def guess_columns(table: Table, known: Mapping[str, str]) -> dict[str, str]:
    """A column for each role that has a likely one, starting from those already `known`."""
    guesses = dict(known)
    for whole in (True, False):
        for role, usual in USUAL_NAMES.items():
            free = [name.strip() for name in table.header if name.strip() not in guesses.values()]
            likely = [
                name
                for word in usual.split()
                for name in free
                if name_key(name) == word or (not whole and len(word) >= 5 and word in name_key(name))
            ]
            if role == "arm":  # a name such as "prompt time" misleads
                likely = [name for name in likely if _few_values(table, name)]
            if likely:
                guesses.setdefault(role, likely[0])
    return guesses


def _few_values(table: Table, name: str) -> bool:
    return len(table.cells(table.positions(name)[0])[:1000].unique()) <= 2 * MAX_ARMS


def found_columns(table: Table, adapter: Adapter) -> dict[str, str]:
    return {
        role: table.header[table.positions(names[0])[0]].strip()
        for role, names in adapter.columns().items()
        if names and table.has(names[0])
    }


def require_columns(table: Table, adapter: Adapter) -> None:
    lacking = [
        (role, name) for role, names in adapter.columns().items() for name in names if not table.has(name)
    ]
    if not lacking:
        return
    wanted = ", ".join(repr(name) if name == role else f"{name!r} ({role})" for role, name in lacking)
    lines = [f"The log has no column {wanted}. {choices(lacking[0][1], filter(None, table.header[:100]))}"]
    known = found_columns(table, adapter)
    guesses = guess_columns(table, known)
    if fitting := [name for name in shipped(FOLDER) if _fits(table, name)]:
        lines.append(f"These columns fit {' or '.join(f'--adapter {name}' for name in fitting)}.")
    else:
        guesses = {role: "COLUMN" for role, _ in lacking} | guesses
        options = [
            f"--{role} {shlex.quote(name)}"
            for role, name in guesses.items()
            if name_key(name) != role or role not in ROLES
        ]
        lines.append(f"A guess, to be checked: {' '.join(options)}")
    if table.encoding_doubt:
        lines.append("The file is not UTF-8. If those names look wrong, give --encoding.")
    lines.append("For a starter adapter, run: rogue-bayes inspect LOG --write-adapter study.toml")
    raise InputError("\n".join(lines))


def _fits(table: Table, name: str) -> bool:
    return all(map(table.has, load_adapter(name, {}).column_names()))


def note_unread_columns(table: Table, adapter: Adapter) -> None:
    """Overlooking availability or probabilities changes the answer, so a likely column is pointed out."""
    guesses = guess_columns(table, found_columns(table, adapter))
    unread = {
        "available": adapter.available is None,
        "probability": adapter.probability.column is None and not adapter.probability.arms,
    }
    for role, is_unread in unread.items():
        if is_unread and role in guesses and guesses[role] not in adapter.column_names():
            option = f"--{role} {shlex.quote(guesses[role])}"
            table.note(f"Column {guesses[role]!r} was not read. If it should be, give {option}.")


def starter_adapter(table: Table, adapter: Adapter) -> str:
    """TOML with the columns that were given or guessed, and the commonest options as comments."""
    guesses = guess_columns(table, found_columns(table, adapter))

    def line(key: str, role: str) -> str:
        if role in guesses:
            return f"{key} = {_quoted(guesses[role])}"
        return f'{key} = "COLUMN"  # fill this in' if role in ROLES[:4] else f'# {key} = "COLUMN"'

    arms = table.column(guesses["arm"]).distinct[1] if "arm" in guesses else []
    labels = ", ".join(f"{_quoted(text)} = {_quoted(text)}" for text in sorted(filter(None, arms))[:20])
    baseline = (
        f"baseline = {_quoted(adapter.arm.baseline)}" if adapter.arm.baseline else '# baseline = "none"'
    )
    covariates = ", ".join(_quoted(covariate.column) for covariate in adapter.covariates)
    moderators = ", ".join(_quoted(moderator.column) for moderator in adapter.moderators)
    return f"""\
# A starter adapter. The columns are guesses from their names: check each one.
# The log's columns: {", ".join(_quoted(name) for name in table.header if name)}
format_version = {FORMAT_VERSION}
{line("participant", "participant")}
{line("available", "available")}
covariates = [{covariates}]  # measured before randomization
moderators = [{moderators}]  # the same, and may change the effect
# decisions_per_day = 5

[time]
{line("column", "time")}
# slot = "COLUMN"  # if the column above is the day
# every = "30min"  # if it holds timestamps, and the time between them is recovery

[arm]
{line("column", "arm")}
{baseline}
# labels = {{ {labels} }}  # cell = the arm's name

[outcome]
{line("column", "outcome")}
# log_offset = 0.5  # for log(outcome + 0.5)
# lower_is_better = true

[probability]
{line("column", "probability")}
# of = "sending"  # if it is not that of the arm received
"""


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
