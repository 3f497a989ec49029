"""Guesses at which column has which role (participant, time, arm and so on), from the columns' names.

They are only ever offered, never applied: in the error for a column that is lacking, in a note on a likely
column that was not read, and in a starter adapter. Below, `guesses` gives a column's name for each role.
"""

import re
import shlex
from collections.abc import Mapping
from dataclasses import replace

from rogue_bayes._core.arrays import evenly_spaced
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import shipped
from rogue_bayes._logs.adapter import FOLDER, ROLES, Adapter, ArmSpec, load_adapter
from rogue_bayes._logs.columns.arms import Arms, read_arms
from rogue_bayes._logs.columns.probability_readings import RECEIVED, ROWS_EXAMINED, readings_that_fit
from rogue_bayes._logs.columns.values import flags, numbers
from rogue_bayes._logs.limits import MAX_ARMS
from rogue_bayes._logs.tables.header import name_key
from rogue_bayes._logs.tables.table import Table
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._wording import logs as words

# Lists of words are written with spaces between them. These have the likeliest first.
USUAL_NAMES = {
    "participant": "participant userid subject recordid studyid patient person user id pid ppt uid subj",
    "time": "time decisionpoint decisionindex decision timestamp datetime occasion t step day date",
    "arm": "arm action treatment intervention condition message prompt msgtype msg variant trt send sent "
    "notification suggestion a",
    "outcome": "outcome reward response steps score y",
    "available": "available avail eligible",
    "probability": "probability randprob prob propensity p",
}
NUMBERING = "id index idx no nr num number code key"  # may follow a usual name, as in "SubjNo"
EARLIER = "pre before prior previous prev baseline lag lagged past last yesterday"
LATER = "post after next"
RULES_OUT = {
    "participant": "age sex gender group",
    "arm": f"{EARLIER} prob probability",
    "outcome": f"{EARLIER} prob probability propensity time date goal target",
    "available": f"{EARLIER} not un in",
}
SHORTEST_PART = 5  # a shorter usual name would turn up inside other words
PLACEHOLDER = "COLUMN"  # stands for a name that the user has to supply
COLUMNS_LISTED = 100


def guess_columns(table: Table, known: Mapping[str, str]) -> dict[str, str]:
    """A column for each role that has a likely one, starting from those already `known`."""
    guesses = dict(known)
    # Every role gets its chance of a whole name before any role takes part of one.
    for is_match in (_is_whole_name, _is_part_of_name):
        for role, usual_names in USUAL_NAMES.items():
            if role in guesses:
                continue
            free = [name.strip() for name in table.header if name.strip() not in guesses.values()]
            if role == "outcome":
                free.sort(key=_is_measured_later, reverse=True)
            likely = (
                name
                for usual in usual_names.split()
                for name in free
                if is_match(usual, name, role) and not _is_ruled_out(table, usual, name, role)
            )
            best = next(likely, None)
            if best is not None:
                guesses[role] = best
    return guesses


def _words_in(name: str) -> set[str]:
    """The words of a name such as "stepsBefore" or "steps_before", in lower case."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def _is_measured_later(name: str) -> bool:
    return not _words_in(name).isdisjoint(LATER.split())


def _is_whole_name(usual: str, name: str, role: str) -> bool:
    key = name_key(name)
    if role in ("participant", "time") and key in [usual + ending for ending in NUMBERING.split()]:
        return True
    return key == usual


def _is_part_of_name(usual: str, name: str, role: str) -> bool:
    if usual == "prob":  # short, but safe as a word of its own
        return usual in _words_in(name)
    return len(usual) >= SHORTEST_PART and usual in name_key(name)


def _is_ruled_out(table: Table, usual: str, name: str, role: str) -> bool:
    # Taking the usual name out shows what is joined to it, as in "presteps" and "unavailable".
    other_words = _words_in(name) | _words_in(name.lower().replace(usual, " "))
    if not other_words.isdisjoint(RULES_OUT.get(role, "").split()):
        return True
    if role == "arm":  # a name such as "prompt time" misleads, but it has too many values
        start = table.first_rows().column_at(table.positions(name)[0])
        return len(start.texts) > 2 * MAX_ARMS
    return False


def known_columns(table: Table, adapter: Adapter) -> dict[str, str]:
    """The first column that the adapter names for each role, where the table has it."""
    return {
        role: table.name_in_header(names[0])
        for role, names in adapter.columns().items()
        if names and table.has(names[0])
    }


def guess_reading(
    table: Table, adapter: Adapter, guesses: Mapping[str, str]
) -> tuple[str | None, Arms | None]:
    """Whether the guessed probability is of "sending" or of the arm "received", and the arms if they read.

    The first is None unless the user said which, or only one fits the data.
    """
    sample = table.select(evenly_spaced(len(table), ROWS_EXAMINED))
    sample = replace(sample, notes=[])  # what is noted on a guess is not for the log
    try:
        arms = read_arms(sample, ArmSpec(guesses["arm"], baseline=adapter.arm.baseline))
        if adapter.probability.of:
            return adapter.probability.of, arms
        if arms.idle is None:  # something is always sent
            return RECEIVED, arms
        randomized = arms.by_row != NO_ARM
        if "available" in guesses:
            randomized &= flags(sample.column(guesses["available"])) == 1
        values = numbers(sample.column(guesses["probability"]))
    except (InputError, KeyError):  # a guess is lacking or wrong, which reading the log will explain
        return adapter.probability.of, None
    fitting = readings_that_fit(values[randomized], arms.by_row[randomized], arms.names.index(arms.idle))
    reading = fitting[0] if len(fitting) == 1 else None
    return reading, arms


def require_columns(table: Table, adapter: Adapter) -> None:
    """Stop if the table lacks a column that the adapter names, and suggest the options that would read it."""
    lacking = [
        (role, name) for role, names in adapter.columns().items() for name in names if not table.has(name)
    ]
    if not lacking:
        return
    lacking_roles = [role for role, _ in lacking]
    lacking_names = [name for _, name in lacking]
    listed = ", ".join(repr(name) if name == role else f"{name!r} ({role})" for role, name in lacking)
    present = filter(None, table.header[:COLUMNS_LISTED])
    lines = [f"The log has no column {listed}. {choices(lacking_names[0], present)}"]

    fitting = [name for name in shipped(FOLDER) if _has_columns_of(table, load_adapter(name, {}))]
    if fitting:
        lines.append(f"These columns fit {' or '.join(f'--adapter {name}' for name in fitting)}.")
    else:
        lines += _guessed_options(table, adapter, lacking_roles)
    if table.encoding_doubt:
        lines.append("The file is not UTF-8. If those names look wrong, give --encoding.")
    if PLACEHOLDER in lacking_names:
        lines.append(f'In the adapter, put the name of a column in place of each "{PLACEHOLDER}".')
    else:
        lines.append("For a starter adapter, run: rogue-bayes inspect LOG --write-adapter study.toml")
    raise InputError("\n".join(lines))


def _has_columns_of(table: Table, adapter: Adapter) -> bool:
    return all(table.has(name) for name in adapter.column_names())


def _guessed_options(table: Table, adapter: Adapter, lacking_roles: list[str]) -> list[str]:
    """Lines that give the guesses as options of the command line."""
    guesses = dict.fromkeys(lacking_roles, PLACEHOLDER) | guess_columns(table, known_columns(table, adapter))
    options = []
    for role, name in guesses.items():
        needs_no_option = role in ROLES and name_key(name) == role
        if not needs_no_option:
            options.append(f"--{role} {shlex.quote(name)}")
    line = f"A guess, to be checked: {' '.join(options)}"
    if "probability" not in guesses:
        return [line]
    reading, _ = guess_reading(table, adapter, guesses)
    if reading:
        return [f"{line} --probability-of {reading}"]
    return [line, words.say_what_probability_is_of(guesses["probability"])]


def note_unread_columns(table: Table, adapter: Adapter) -> None:
    """Overlooking availability or probabilities changes the answer, so a likely column is pointed out."""
    guesses = guess_columns(table, known_columns(table, adapter))
    unread = {role: name for role, name in guesses.items() if name not in adapter.column_names()}
    if adapter.available is None and "available" in unread:
        table.note(words.likely_column_not_read(unread["available"], "available"))
    if not adapter.probability.is_given and "probability" in unread:
        reading, _ = guess_reading(table, adapter, guesses)
        table.note(words.likely_column_not_read(unread["probability"], "probability", reading))
