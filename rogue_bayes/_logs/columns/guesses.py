"""Guesses at which column has which role (participant, time, arm and so on), from the columns' names.

They are only ever offered, never applied: in the error for a column that is lacking, in a note on a likely
column that was not read, and in a starter adapter. Below, `guesses` gives a column's name for each role.
"""

import re
import shlex
from collections.abc import Mapping, Sequence

from rogue_bayes._core.arrays import evenly_spaced
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import shipped
from rogue_bayes._logs.adapter import (
    FOLDER,
    PLACEHOLDER,
    ROLES,
    SWITCH_FOR_NO_COLUMN,
    Adapter,
    ArmSpec,
    load_adapter,
)
from rogue_bayes._logs.columns.arms import Arms, read_arms
from rogue_bayes._logs.columns.probability_readings import RECEIVED, ROWS_EXAMINED, readings_that_fit
from rogue_bayes._logs.columns.values import flags, holds_flags, looks_numeric, numbers
from rogue_bayes._logs.columns.wide import how_to_reshape, numbered_series
from rogue_bayes._logs.info import SETTINGS_COLUMN
from rogue_bayes._logs.limits import MAX_ARMS
from rogue_bayes._logs.tables.header import name_key
from rogue_bayes._logs.tables.table import Table, table_from_rows
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._wording import logs as words

# Lists of words are written with spaces between them. These have the likeliest first.
USUAL_NAMES = {
    "participant": "participant userid subject recordid studyid patient person user id pid ppt uid subj",
    "time": "time decisionpoint decisionindex decision timestamp datetime occasion t step day date "
    "redcaprepeatinstance redcapeventname startdate recordeddate",
    "arm": "arm action treatment intervention condition message prompt msgtype msg variant trt send sent "
    "notification suggestion a",
    "outcome": "outcome reward response steps score y",
    "available": "available avail eligible",
    "probability": "probability randprob prob propensity p pi",
}
NUMBERING = "id index idx no nr num number code key"  # may follow a usual name, as in "SubjNo"
EARLIER = "pre before prior previous prev baseline lag lagged past last yesterday"
LATER = "post after next"
RULES_OUT = {
    "participant": "age sex gender group",
    "arm": f"{EARLIER} prob probability",
    "outcome": f"{EARLIER} prob probability propensity time date goal target id uuid type status",
    "time": "duration seconds taken spent zone",
    "available": f"{EARLIER} not un in",
}
PROBABILITY_WORDS = frozenset({"prob", "probs", "probability", "probabilities", "propensity"})
SHORTEST_PART = 5  # a shorter usual name would turn up inside other words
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
        return not PROBABILITY_WORDS.isdisjoint(_words_in(name))
    return len(usual) >= SHORTEST_PART and usual in name_key(name)


def _is_ruled_out(table: Table, usual: str, name: str, role: str) -> bool:
    # Taking the usual name out shows what is joined to it, as in "presteps" and "unavailable".
    other_words = _words_in(name) | _words_in(name.lower().replace(usual, " "))
    if not other_words.isdisjoint(RULES_OUT.get(role, "").split()):
        return True
    if role == "arm":  # a name such as "prompt time" misleads, but it has too many values
        start = table.first_rows().column_at(table.positions(name)[0])
        return len(start.texts) > 2 * MAX_ARMS
    if role == "outcome":  # "response" may be a survey's code, or free text
        start = table.first_rows().column_at(table.positions(name)[0])
        is_scale = looks_numeric(start).any() or holds_flags(start) or start.declared.levels
        return not is_scale
    return False


def is_named_like_probability(name: str) -> bool:
    usual_names = USUAL_NAMES["probability"].split()
    return name_key(name) in usual_names or not PROBABILITY_WORDS.isdisjoint(_words_in(name))


def columns_for_each_arm(table: Table, arms: Sequence[str]) -> dict[str, str]:
    """Each arm's column of probabilities, such as "p_walk" or "walkProb". It is empty unless all have one."""
    for word in ("p", "pr", "pi", *sorted(PROBABILITY_WORDS)):
        for pattern in ("{word}_{arm}", "{arm}_{word}"):
            names = {arm: pattern.format(word=word, arm=arm) for arm in arms}
            if all(map(table.has, names.values())):
                return {arm: table.name_in_header(name) for arm, name in names.items()}
    return {}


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
    sample = table.select(evenly_spaced(len(table), ROWS_EXAMINED)).without_notes()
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
    refuse_wide_layout(table, adapter)
    lacking_roles = [role for role, _ in lacking]
    lacking_names = [name for _, name in lacking]
    listed = ", ".join(repr(name) if name == role else f"{name!r} ({role})" for role, name in lacking)
    present = filter(None, table.header[:COLUMNS_LISTED])
    lines = [f"The log has no column {listed}. {choices(lacking_names[0], present)}"]

    if table.has(SETTINGS_COLUMN) and any(role != name and table.has(role) for role, name in lacking):
        lines.append("This log was saved by rogue-bayes, and needs no adapter. Try it without one.")
        raise InputError("\n".join(lines))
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


def refuse_wide_layout(table: Table, adapter: Adapter) -> None:
    """Stop if numbered columns hold the decisions, of each participant or of each of their days."""
    numbers = numbered_series(table)
    if not numbers:
        return
    numbered = dict.fromkeys(series.column(digits) for series in numbers for digits in numbers[series])
    others = table_from_rows([name for name in table.header if name.strip() not in numbered], [], [])
    guesses = guess_columns(others, known_columns(others, adapter))
    # A questionnaire's items, such as Q1_1 and Q2_1, are numbered too, but then the arm has one column.
    series_names = table_from_rows([series.name for series in numbers], [], [])
    arm_is_numbered = "arm" in guess_columns(series_names, known_columns(series_names, adapter))
    if not arm_is_numbered and ("arm" in guesses or "participant" not in guesses):
        return

    keys = [guesses.get("participant", table.header[0].strip())]
    if arm_is_numbered and "time" in guesses and not _identify_rows(table, keys):
        keys.append(guesses["time"])
    if _identify_rows(table, keys):
        raise InputError(words.wide_layout(list(numbered)[:2], how_to_reshape(numbers, keys)))


def _identify_rows(table: Table, names: Sequence[str]) -> bool:
    """Whether no two rows have the same cells in these columns."""
    columns = [table.first_rows().column_at(table.positions(name)[0]).cells.to_pylist() for name in names]
    keys = [cells for cells in zip(*columns, strict=True) if any(cells)]
    return len(set(keys)) == len(keys)


def _has_columns_of(table: Table, adapter: Adapter) -> bool:
    return all(table.has(name) for name in adapter.column_names())


def _guessed_options(table: Table, adapter: Adapter, lacking_roles: list[str]) -> list[str]:
    """Lines that give the guesses as options of the command line."""
    guesses = dict.fromkeys(lacking_roles, PLACEHOLDER) | guess_roles(table, adapter)
    reading, arms = guess_reading(table, adapter, guesses) if "probability" in guesses else (None, None)
    if arms and columns_for_each_arm(table, arms.names):  # no option takes these
        del guesses["probability"]
    options = []
    for role, name in guesses.items():
        needs_no_option = role in ROLES and name_key(name) == role
        if not needs_no_option:
            options.append(f"--{role} {shlex.quote(name)}")
    if reading and "probability" in guesses:
        options.append(f"--probability-of {reading}")

    lines = [f"A guess, to be checked: {' '.join(options)}"]
    if "probability" in guesses and not reading:
        lines.append(words.say_what_probability_is_of(guesses["probability"]))
    if "participant" in lacking_roles:
        lines.append(words.if_one_participant())
    if "time" in lacking_roles:
        lines.append(words.if_in_order())
    return lines


def guess_roles(table: Table, adapter: Adapter) -> dict[str, str]:
    """The columns that are known or guessed, apart from any that the user says the log has none of."""
    guesses = guess_columns(table, known_columns(table, adapter))
    without = [role for role, switch in SWITCH_FOR_NO_COLUMN.items() if getattr(adapter, switch)]
    return {role: name for role, name in guesses.items() if role not in without}


def note_unread_columns(table: Table, adapter: Adapter, probabilities_settled: bool) -> None:
    """Overlooking a column that the log was said to lack changes the answer, so a likely one is pointed out.

    `probabilities_settled` is whether they were found by their names, or have a warning already.
    """
    guesses = guess_columns(table, known_columns(table, adapter))
    unread = {role: name for role, name in guesses.items() if name not in adapter.column_names()}
    if adapter.one_participant and "participant" in unread:
        ids = table.column_at(table.positions(unread["participant"])[0])
        if 1 < len(ids.texts_present()) < len(table):  # neither one ID, nor a serial number of the rows
            table.note(words.likely_column_not_read(ids.name, "participant"))
    if adapter.in_order and "time" in unread:
        table.note(words.likely_column_not_read(unread["time"], "time"))
    if adapter.available is None and "available" in unread:
        table.note(words.likely_column_not_read(unread["available"], "available"))
    if not adapter.probability.is_given and not probabilities_settled and "probability" in unread:
        reading, _ = guess_reading(table, adapter, guesses)
        table.note(words.likely_column_not_read(unread["probability"], "probability", reading))
