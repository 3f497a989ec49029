"""Codes that stand for a missing value, such as -999, or 9 with the label "Refused".

Read as a number, such a code spoils every estimate. This module does four things about them:

- It hands the codes that the user gave with --missing to the table.
- It watches for codes whose value labels betray them. SPSS, Stata and R files can label single values.
- It watches for codes among categories, such as a survey app's <no-response>.
- It watches for conventional codes that lie far from a column's other numbers.

A suspicion never makes a value missing. It stops the reading, or adds a note, and the user decides.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._logs.columns.values import numbers
from rogue_bayes._logs.tables.header import name_key
from rogue_bayes._logs.tables.table import Column, Table
from rogue_bayes._wording import logs as words

USUAL_CODES = (-99999, -9999, -999, -888, -777, -99, -88, -77, -9, 99, 999, 9999, 99999)
# Beyond these, a stray code stops the reading. Nearer zero, -9 and 99 may well be real, and get a note.
SURE_CODE_BELOW = -77
SURE_CODE_ABOVE = 999
NO_CODES = "NA"  # as --missing COLUMN=NA, it says that every value of a column is real

# These two are matched against a label without its case, spaces and punctuation.
MISSING_LABEL = re.compile(
    r"\d*(na|dk|dkna|dkrf|nan|null|unknown|unsure|notsure|skip|declined?|invalid|refusal|ka|nsp|nsnc|nvt)"
    r"|\d*(system|user|data|value)?missing(data|value|bydesign)?"
    r"|.*(do(es)?n[o]?tknow|refused|(not|in)applicable|doesn[o]?tapply|prefer(s|red)?not|rathernot"
    r"|no(answer|data)|notanswered|unanswered|not(asked|recorded|measured|collected|stated|ascertained|reported)"
    r"|declinedto|skipped|keineangabe|weissnicht|verweigert|fehlend|nesaitpas|manquant|nosabe|nocontesta"
    r"|weetniet|onbekend).*"
)
# In a column of numbers these too are no measurement, though they may name an arm or a category.
NO_NUMBER_LABEL = re.compile(r".*(missing|no[nt]?response|error|notworn|nonwear|notavailable).*|refuse|other")
APP_CODE = re.compile(r"<.*>|\[.*\]")  # such as <not-shown> or [skipped], which no participant would type
NO_ANSWER = re.compile(r".*(no[nt]?respon|not(shown|displayed|seen|presented)|missed|expired|timed?out).*")
SURVEY_CODE = re.compile(r"9+[5-9]|6{2,}|7{2,}|8{2,}")  # such as 97, 998 or 88
INTEGER = re.compile(r"-?\d+")
SERIAL_NUMBER = re.compile(r"\d{1,9}(\.0)?")


# The user's codes


def with_missing_codes(
    table: Table, given: Sequence[str] | None, *, id_column: str | None, time_columns: Sequence[str]
) -> Table:
    """The table with the user's codes, each given as CODE or as COLUMN=CODE.

    A plain CODE holds in every column, except where it is a serial number: --missing 9 must not remove
    participant 9, or everyone's ninth decision.
    """
    if given is None:
        return table
    everywhere = []
    for_one_column: dict[str, list[str]] = defaultdict(list)
    for entry in given:
        name, code = _column_and_code(table, entry)
        if name:
            for_one_column[name].append(code)
        else:
            everywhere.append(code)
    by_column = {name: [*codes, *everywhere] for name, codes in for_one_column.items()}
    if for_one_column and not everywhere:  # the other columns stay under watch
        return replace(table, missing_codes_by_column=by_column)

    for name in (id_column, *time_columns):
        if name is None or not everywhere or not table.has(name):
            continue
        column = table.column(name)
        serial = _codes_in_series(column, everywhere)
        if not serial:
            continue
        still_missing = [code for code in everywhere if code not in serial]
        by_column[column.name] = for_one_column[column.name] + still_missing
        if name == id_column:
            table.note(words.missing_codes_continue_the_ids(column.name, serial))
        else:
            table.note(words.missing_codes_continue_the_times(column.name, serial))
    return replace(table, missing_codes=everywhere, missing_codes_by_column=by_column)


def _column_and_code(table: Table, entry: str) -> tuple[str | None, str]:
    name, _, code = entry.rpartition("=")
    if not name:
        return None, entry
    if table.has(name):
        return table.name_in_header(name), code
    if any(table.column_at(at).among([entry]).any() for at in range(len(table.header))):
        return None, entry  # a cell such as "9=Refused"
    raise InputError(
        f"The missing code {entry!r} is for column {name!r}, and the log has none. "
        f"{choices(name, filter(None, table.header))}"
    )


def _codes_in_series(column: Column, codes: Sequence[str]) -> list[str]:
    """The codes that follow on from the column's other whole numbers, as decision 8 does from 7."""
    code_of_number = {int(float(code)): code for code in codes if SERIAL_NUMBER.fullmatch(code)}
    if not code_of_number:
        return []
    present = {int(float(text)) for text in column.texts if SERIAL_NUMBER.fullmatch(text)}
    in_series = present - set(code_of_number)
    # Upwards and then downwards, so that 9 can follow on from 8 once that has followed on from 7.
    rising = sorted(code_of_number)
    for number in (*rising, *reversed(rising)):
        if number in present and (number - 1 in in_series or number + 1 in in_series):
            in_series.add(number)
    return [code for number, code in code_of_number.items() if number in in_series]


# Codes that their labels betray


def refuse_labelled_missing(column: Column) -> None:
    """Stop at a value that is labelled "Don't know" or the like, in a column of IDs or arms."""
    _refuse_codes(column, _labelled_as_missing(column))


def note_labelled_missing(column: Column) -> None:
    """In a categorical covariate, "Don't know" is a fair category, so it is only pointed out."""
    suspects = _labelled_as_missing(column)
    if suspects:
        column.table.note(words.labelled_codes_kept_as_categories(column.name, suspects))
    worded = [text for text in column.texts_present() if _says_no_answer(text)]
    if worded and not column.table.protected and not _said_to_be_real(column):
        column.table.note(words.non_answers_kept_as_categories(column.name, worded))


def _labels_in_use(column: Column) -> dict[str, str]:
    """The label of each code that occurs in the column and does not count as missing already."""
    labels = column.declared.labels
    if not labels:
        return {}
    present = set(column.texts_present())
    return {code: label for code, label in labels.items() if code in present}


def _labelled_as_missing(column: Column) -> dict[str, str]:
    labels = _labels_in_use(column)
    return {code: label for code, label in labels.items() if MISSING_LABEL.fullmatch(name_key(label))}


def _refuse_codes(column: Column, suspects: dict[str, str]) -> None:
    if suspects and not _said_to_be_real(column):
        first = column.table.where_first(column.among(suspects))
        raise InputError(words.codes_labelled_like_missing(column.name, suspects, first))


def _said_to_be_real(column: Column) -> bool:
    return NO_CODES in column.table.missing_codes_by_column.get(column.name, ())


# Codes among words


def refuse_stray_codes(column: Column) -> None:
    """Stop at a name or category that looks like an app's code, or that the user gave for another column."""
    if column.table.protected:
        return
    elsewhere = {
        code.strip().lower() for codes in column.table.missing_codes_by_column.values() for code in codes
    }
    present = column.texts_present()
    suspects = [text for text in present if APP_CODE.fullmatch(text) and _says_no_answer(text)]
    declared = [text for text in present if text.lower() in elsewhere]
    # Among other numbers, 9 may well be real here though it is a code there. That is not so of -99.
    if any(INTEGER.fullmatch(text) for text in set(present) - set(declared)):
        declared = [text for text in declared if not text.isdigit()]
    _refuse_words(column, list(dict.fromkeys([*suspects, *declared])))


def refuse_words_for_missing(column: Column) -> None:
    """Stop at a level such as "Don't know", which has no place on a scale."""
    _refuse_words(column, [text for text in column.texts_present() if _says_no_answer(text)])


def _says_no_answer(text: str) -> bool:
    key = name_key(text)
    return bool(MISSING_LABEL.fullmatch(key) or NO_ANSWER.fullmatch(key))


def _refuse_words(column: Column, suspects: list[str]) -> None:
    if suspects and not _said_to_be_real(column):
        first = column.table.where_first(column.among(suspects))
        raise InputError(words.cells_look_like_missing(column.name, suspects, first))


# Codes among measurements


def measurements(column: Column) -> Floats:
    """The column's numbers, or NaN where missing, once they have been checked for undeclared codes."""
    values = numbers(column)
    if column.declared.in_seconds:
        column.table.note(words.durations_read_in_seconds(column.name))
    _check_labelled_numbers(column, values)
    if column.missing_codes is None and not column.table.protected:
        _check_usual_codes(column, values)
    return values


def _check_labelled_numbers(column: Column, values: Floats) -> None:
    """A label on a measurement marks either a point of its scale, or a code that is no measurement."""
    labels = _labels_in_use(column)
    if not labels:
        return
    known = ~np.isnan(values)
    is_binary = np.isin(values[known], (0, 1)).all()  # with 0 "Skipped" and 1 "Taken", both are outcomes
    unlabelled = values[known & ~column.among(labels)]
    suspects = {}
    for code, label in labels.items():
        key = name_key(label)
        says_missing = MISSING_LABEL.fullmatch(key) or NO_NUMBER_LABEL.fullmatch(key)
        if (says_missing and not is_binary) or _lies_off_the_scale(code, column, unlabelled):
            suspects[code] = label
    _refuse_codes(column, suspects)
    column.table.note(words.labelled_codes_read_as_numbers(column.name, labels))


def _lies_off_the_scale(code: str, column: Column, unlabelled: Floats) -> bool:
    """Whether a labelled number has the usual form of a code, and stands apart from the other values.

    This needs no words, so it works for labels in any language.
    """
    if not INTEGER.fullmatch(code):
        return False
    number = int(code)
    labelled = [int(other) for other in column.declared.labels if INTEGER.fullmatch(other)]
    if number < 0:
        # A scale may run through zero, as in -1 "Worse", 0 "Same", 1 "Better".
        just_below_zero = number >= -2 and 0 in labelled
        has_opposite = -number in labelled
        return not (just_below_zero or has_opposite or (unlabelled < 0).any())
    if number in (7, 8, 9):  # codes after a scale of up to five points, whose top has a label of its own
        top = max((other for other in labelled if other < 7), default=0)
        return 1 < top <= 5 and not (unlabelled > top).any()
    if not SURVEY_CODE.fullmatch(code):
        return False
    scale_points = [other for other in labelled if not SURVEY_CODE.fullmatch(str(other))]
    return bool(number > max([unlabelled.max(initial=0), *scale_points]) + 1)


def _check_usual_codes(column: Column, values: Floats) -> None:
    """Stop at, or note, a value such as -999 that is out of keeping with the rest."""
    is_usual_code = np.isin(values, USUAL_CODES)
    rest = values[~is_usual_code & ~np.isnan(values)]
    if not is_usual_code.any() or not len(rest):
        return
    lowest = float(rest.min())
    highest = float(rest.max())
    reach = 2 * (highest - lowest)  # how far beyond the rest a real value might lie
    for code in np.unique(values[is_usual_code]).tolist():
        is_only_negative = code < 0 <= lowest
        if lowest - reach <= code <= highest + reach and not is_only_negative:
            continue
        if code <= SURE_CODE_BELOW or code >= max(SURE_CODE_ABOVE, 10 * highest):
            column.refuse(
                values == code,
                f"looks like a code for a missing value, since the rest lie from {lowest:g} to {highest:g}. "
                f"If so, give --missing={code:g}. If it is a real value, give --missing={NO_CODES}.",
            )
        column.table.note(words.possible_missing_code(column.name, code, lowest, highest))
