"""Guesses at which column is which. They are only ever offered, never applied."""

import json
import re
import shlex
from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np

from rogue_bayes._core.arrays import evenly_spaced
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import shipped
from rogue_bayes._logs.adapter import FOLDER, FORMAT_VERSION, ROLES, Adapter, ArmSpec, load_adapter
from rogue_bayes._logs.arms import Arms, read_arms
from rogue_bayes._logs.limits import MAX_ARMS
from rogue_bayes._logs.probability_readings import readings_that_fit
from rogue_bayes._logs.table import Table, name_key
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._logs.values import flags, numbers
from rogue_bayes._wording import logs as words

# Likeliest first. A name of five letters or more may also be part of a column's name.
USUAL_NAMES = {
    "participant": "participant userid subject recordid studyid patient person user id pid ppt uid subj",
    "time": "time decisionpoint decisionindex decision timestamp datetime occasion t step day date",
    "arm": "arm action treatment intervention condition message prompt msgtype msg variant trt send sent "
    "notification suggestion a",
    "outcome": "outcome reward response steps score y",
    "available": "available avail eligible",
    "probability": "probability randprob prob propensity p",
}
NUMBERING = ("", "id", "index", "idx", "no", "nr", "num", "number", "code", "key")
EARLIER = "pre before prior previous prev baseline lag lagged past last yesterday"
LATER = "post after next"
# Words that rule a column out of a role.
UNLIKELY = {
    "participant": "age sex gender group",
    "arm": f"{EARLIER} prob probability",
    "outcome": f"{EARLIER} prob probability propensity time date goal target",
    "available": f"{EARLIER} not un in",
}
ROWS_EXAMINED = 50_000
TO_FILL = "fill this in"


def guess_columns(table: Table, known: Mapping[str, str]) -> dict[str, str]:
    """A column for each role that has a likely one, starting from those already `known`."""
    guesses = dict(known)
    for whole in (True, False):
        for role, usual in USUAL_NAMES.items():
            if role in guesses:
                continue
            free = [name.strip() for name in table.header if name.strip() not in guesses.values()]
            if role == "outcome":
                free.sort(key=lambda name: not set(_words(name)) & set(LATER.split()))
            likely = (
                name
                for word in usual.split()
                for name in free
                if _is_named(name, word, role, whole) and _could_be(table, name, word, role)
            )
            if (name := next(likely, None)) is not None:
                guesses[role] = name
    return guesses


def _words(name: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def _is_named(name: str, word: str, role: str, whole: bool) -> bool:
    key = name_key(name)
    if whole:
        return key in [word + ending for ending in (NUMBERING if role in ("participant", "time") else [""])]
    return (len(word) >= 5 and word in key) or (word == "prob" and word in _words(name))


def _could_be(table: Table, name: str, word: str, role: str) -> bool:
    # Taking the usual name out shows what is joined to it, as in "presteps" and "unavailable".
    words = {*_words(name), *_words(name.lower().replace(word, " "))}
    if words & set(UNLIKELY.get(role, "").split()):
        return False
    if role == "arm":  # a name such as "prompt time" misleads
        start = table.select(np.arange(min(len(table), 1000)))
        return len(start.cells(table.positions(name)[0]).unique()) <= 2 * MAX_ARMS
    return True


def _guess_reading(
    table: Table, adapter: Adapter, guesses: Mapping[str, str]
) -> tuple[str | None, Arms | None]:
    """What the probability is of, if the user said so or only one reading fits, and the arms."""
    sample = replace(table.select(evenly_spaced(len(table), ROWS_EXAMINED)), notes=[])
    try:
        arms = read_arms(sample, ArmSpec(guesses["arm"], baseline=adapter.arm.baseline))
        if adapter.probability.of or arms.idle is None:
            return adapter.probability.of or "received", arms
        rows = arms.index != NO_ARM
        if "available" in guesses:
            rows &= flags(sample.column(guesses["available"])) == 1
        values = numbers(sample.column(guesses["probability"]))
    except (InputError, KeyError):  # a guess is lacking or wrong, which reading the log will explain
        return adapter.probability.of, None
    fitting = readings_that_fit(values[rows], arms.index[rows], arms.names.index(arms.idle))
    return fitting[0] if len(fitting) == 1 else None, arms


def _reading_option(table: Table, adapter: Adapter, guesses: Mapping[str, str]) -> tuple[str, str]:
    """The option that says what a guessed probability is of, or else a sentence that asks for it."""
    if "probability" not in guesses:
        return "", ""
    if reading := _guess_reading(table, adapter, guesses)[0]:
        return f" --probability-of {reading}", ""
    return "", (
        f"Add --probability-of sending if {guesses['probability']!r} is the probability that anything is "
        "sent, as in most trials, or --probability-of received if it is that of the arm received."
    )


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
        reading, question = _reading_option(table, adapter, guesses)
        lines += filter(None, [f"A guess, to be checked: {' '.join(options)}{reading}", question])
    if table.encoding_doubt:
        lines.append("The file is not UTF-8. If those names look wrong, give --encoding.")
    lines.append(
        'In the adapter, put the name of a column in place of each "COLUMN".'
        if any(name == "COLUMN" for _, name in lacking)
        else "For a starter adapter, run: rogue-bayes inspect LOG --write-adapter study.toml"
    )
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
            reading = _guess_reading(table, adapter, guesses)[0] if role == "probability" else None
            table.note(words.likely_column_not_read(guesses[role], role, reading))


def starter_adapter(table: Table, adapter: Adapter) -> str:
    """TOML with the columns that were given or guessed, and the commonest options as comments."""
    guesses = guess_columns(table, found_columns(table, adapter))

    def line(key: str, role: str) -> str:
        if role in guesses:
            return f"{key} = {_quoted(guesses[role])}"
        return f'{key} = "COLUMN"  # {TO_FILL}' if role in ROLES[:4] else f'# {key} = "COLUMN"'

    arms = table.column(guesses["arm"]).distinct[1] if "arm" in guesses else []
    labels = ", ".join(f"{_quoted(text)} = {_quoted(text)}" for text in sorted(filter(None, arms))[:20])
    baseline = (
        f"baseline = {_quoted(adapter.arm.baseline)}" if adapter.arm.baseline else '# baseline = "none"'
    )
    covariates = ", ".join(_quoted(covariate.column) for covariate in adapter.covariates)
    moderators = ", ".join(_quoted(moderator.column) for moderator in adapter.moderators)
    given = {key: value for key, value in asdict(adapter.file).items() if value is not None}
    file = "".join(f"{key} = {_quoted(value)}\n" for key, value in given.items())
    file = f"\n[file]\n{file}" if file else ""
    order = f"date_order = {_quoted(adapter.time.date_order)}\n" if adapter.time.date_order else ""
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
{order}# slot = "COLUMN"  # if the column above is the day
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
{_reading_lines(table, adapter, guesses)}
{file}"""


def _reading_lines(table: Table, adapter: Adapter, guesses: Mapping[str, str]) -> str:
    reading, arms = _guess_reading(table, adapter, guesses) if "probability" in guesses else (None, None)
    meanings = '"sending" anything, as in most trials, or of the arm "received"'
    if reading is None:
        return f'# of = "sending"  # say whether it is the probability of {meanings}'
    lines = f'of = "{reading}"  # the probability of {meanings}'
    active = [name for name in arms.names if name != arms.idle] if arms else []
    if reading == "sending" and len(active) > 1:
        shares = ", ".join(f"{_quoted(name)} = {1 / len(active):.4g}" for name in active)
        lines += f"\nshares = {{ {shares} }}  # how sending is divided: check this guess"
    return lines


def _quoted(text: str | list[str]) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
