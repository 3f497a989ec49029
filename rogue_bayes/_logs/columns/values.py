"""Text cells as true and false, as numbers, and as named categories, however people and programs spell them.

These are the conversions that the other modules of `columns` share. Each takes a whole `Column`, and stops
at a cell that it cannot read for certain, rather than guess.
"""

import re
import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._logs.tables.spreadsheet_errors import refuse_spreadsheet_errors
from rogue_bayes._logs.tables.table import SAMPLE_ROWS, Column, Table
from rogue_bayes._wording import logs as words

TRUE = ("1", "true", "t", "yes", "y", "on", "checked", "available", "wahr", "vrai", "verdadero", "ja", "oui")
FALSE = (
    *("0", "false", "f", "no", "n", "off", "unchecked", "unavailable", "not available"),
    *("falsch", "faux", "falso", "nein", "nee", "non"),
)
FLAG_VALUES = dict.fromkeys(TRUE, 1.0) | dict.fromkeys(FALSE, 0.0)
NO_CATEGORY = -1
INVISIBLE = "[\u200b\u2060\ufeff]"  # spaces and joiners of zero width

# What may group thousands under each decimal mark: the other mark, a space or an apostrophe.
THOUSANDS_MARKS = {".": ", '’", ",": ". '’"}


def _number_pattern(mark: str) -> str:
    """A number with this decimal mark, such as 12, -1,234.5, .5, 1e-3 or 40%."""
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{THOUSANDS_MARKS[mark]}][0-9]{{3}})+"
    with_whole_part = rf"(?:[0-9]+|{grouped})(?:[{mark}][0-9]*)?"
    fraction_alone = rf"[{mark}][0-9]+"
    return rf"[+-]?(?:{with_whole_part}|{fraction_alone})(?:[eE][+-]?[0-9]+)?%?"


NUMBER_PATTERNS = {mark: _number_pattern(mark) for mark in THOUSANDS_MARKS}


# Comparing names


def tidy(text: str) -> str:
    """Text without the differences that nobody can see: kinds of space, and how accents are stored."""
    visible = re.sub(INVISIBLE, "", unicodedata.normalize("NFC", text))
    return " ".join(visible.split())


def label_key(text: str) -> str:
    """What is left of a label without its case, spacing, final full stop or a whole number's ".0"."""
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return _without_decimal_zeros(text).removesuffix(".")


def _without_decimal_zeros(text: str) -> str:
    """A whole number as such. Programs with a decimal type write 1.000 for one, and 0E-3 for zero."""
    return re.sub(r"^(-?\d+)[.,]0+$|^(0)[eE]-\d+$", r"\1\2", text)


def natural_key(text: str) -> tuple[list[Any], str]:
    """Sorts runs of digits as numbers, so that p2 comes before p10."""
    parts = re.split(r"([0-9]{1,100})", text.casefold())  # text and digits by turns
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], text


# True and false


def flags(column: Column) -> Floats:
    """1, 0, or NaN where missing. A cell's value label decides, if it has one that is a yes or a no."""
    meanings = []
    for text in column.texts:
        unlabelled_meaning = FLAG_VALUES.get(text, np.nan)
        meanings.append(FLAG_VALUES.get(label_key(column.label_of(text)), unlabelled_meaning))
    values = np.where(column.absent, np.nan, column.by_row(meanings))
    column.refuse(
        np.isnan(values) & ~column.absent,
        "is neither true nor false. Use 1 and 0, true and false, or yes and no.",
    )
    return values


def holds_flags(column: Column) -> bool:
    return all(label_key(text) in FLAG_VALUES for text in column.texts_present())


# Numbers


def looks_numeric(column: Column) -> Bools:
    """Whether each cell is a number under either decimal mark."""
    return _with_ascii_digits(column).matches("|".join(NUMBER_PATTERNS.values()))


def numbers(column: Column) -> Floats:
    """Finite numbers, or NaN where missing. A column of true and false gives 1 and 0."""
    present = ~column.absent
    values = plain_numbers(column)
    if values is None:
        starts_with_a_flag = label_key(column.text_at(int(present.argmax()))) in FLAG_VALUES  # a quick test
        values = flags(column) if starts_with_a_flag and holds_flags(column) else _formatted_numbers(column)
    elif column.table.decimal == "," or _points_could_group_thousands(column):
        values = _formatted_numbers(column)
    column.refuse(
        present & ~np.isfinite(values), "is not a finite number. Correct it, or leave the cell empty."
    )
    # `absent` compares text, and so misses a code that is spelled another way, such as -999.00.
    codes = [float(code) for code in column.missing_codes or () if re.fullmatch(r"-?\d+(\.\d+)?", code)]
    return np.where(np.isin(values, codes), np.nan, values) if codes else values


def plain_numbers(column: Column) -> Floats | None:
    """The fast path, for numbers as programs write them. None for any other column."""
    present = ~column.absent
    try:
        _cast(column.cells[:SAMPLE_ROWS], present[:SAMPLE_ROWS])  # a failing cast is slow on many rows
        return _cast(column.cells, present)
    except pa.ArrowInvalid:
        return None


def _cast(cells: pa.Array, rows: Bools) -> Floats:
    """The cells of these rows as numbers, with NaN in the others."""
    if not rows.all():
        cells = pc.if_else(rows, cells, None)
    return np.array(pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False))


def _points_could_group_thousands(column: Column) -> bool:
    """Whether plain numbers such as 1.234 might mean 1234."""
    # A program that writes 1.234,5 does not separate with commas.
    if not column.is_text or column.table.separator == ",":
        return False
    if not _all_fit(column.first_rows(), mark=","):
        return False
    return bool(pc.any(pc.match_substring(column.cells, ".")).as_py())


def _all_fit(column: Column, mark: str) -> bool:
    return bool((column.matches(NUMBER_PATTERNS[mark]) | column.absent).all())


def _with_ascii_digits(column: Column) -> Column:
    """Without full-width digits, no-break spaces or typographic minus signs."""
    if pc.all(pc.string_is_ascii(column.cells)).as_py():
        return column
    return column.with_cells(pc.replace_substring(pc.utf8_normalize(column.cells, "NFKC"), "−", "-"))


def _formatted_numbers(column: Column) -> Floats:
    """The slow path, for decimal commas, grouped thousands and percentages."""
    table = column.table
    present = ~column.absent
    normalized = _with_ascii_digits(column)
    fits = {mark: normalized.matches(pattern) | ~present for mark, pattern in NUMBER_PATTERNS.items()}
    column.refuse(
        column.among(table.formulas),
        "is a formula with no stored value. Open the workbook in a spreadsheet program, and save it.",
    )
    column.refuse(
        ~fits["."] & ~fits[","],
        "is not a number. Correct it, or if it marks a missing value, say so with --missing.",
    )

    mark_by_row = np.full(len(present), table.decimal or _decimal_mark(normalized, fits))
    if not column.is_text:  # stored numbers have a point, whatever the text beside them has
        mark_by_row[~normalized.matches(".*,.*")] = "."
    column.refuse(
        ~np.where(mark_by_row == ".", fits["."], fits[","]),
        "has another decimal mark than expected. Write all numbers one way, and check --decimal.",
    )

    values = np.full(len(present), np.nan)
    for mark, thousands_marks in THOUSANDS_MARKS.items():
        rows = present & (mark_by_row == mark)
        if rows.any():
            digits = pc.replace_substring_regex(normalized.cells, f"[{thousands_marks}%]", "")
            values[rows] = _cast(pc.replace_substring(digits, ",", "."), rows)[rows]

    is_percentage = pc.ends_with(normalized.cells, "%").to_numpy(zero_copy_only=False)
    if is_percentage.any():
        column.refuse(
            present & ~is_percentage & (values != 0), "has no % sign, unlike other cells. Use one form."
        )
        table.note(words.percentages_read_as_fractions(column.name))
    return np.where(is_percentage, values / 100, values)


def _decimal_mark(column: Column, fits: dict[str, Bools]) -> str:
    """The column's decimal mark. `fits` says, for each mark, which cells are numbers under it."""
    if not (fits["."].all() and fits[","].all()):
        return max(fits, key=lambda mark: int(fits[mark].sum()))
    # Every cell reads both ways, as 7 and 1,234 do, so the rest of the file has to tell.
    has_mark = column.matches(".*[0-9][.,].*")
    marks_elsewhere = _marks_in_use(column.table)
    if has_mark.any() and len(marks_elsewhere) == 1:
        return marks_elsewhere.pop()
    # Beside 985, the cell 1.212 is as likely to be a little more as a thousand times less.
    has_comma_or_hundreds = column.matches(".*,.*|[0-9]{3}").any()
    comma_is_possible = has_comma_or_hundreds or column.table.separator == ";" or marks_elsewhere
    if comma_is_possible:
        column.refuse(
            has_mark,
            "could have a decimal mark or a thousands mark. Say which mark is decimal, with --decimal . or "
            "--decimal ,",
        )
    return "."


def _marks_in_use(table: Table) -> set[str]:
    """The decimal marks that the first rows show beyond doubt, in columns of text."""
    start = table.first_rows()
    marks = set()
    for position in range(len(table.header)):
        column = start.column_at(position)
        if not column.is_text:
            continue
        fitting = [mark for mark in NUMBER_PATTERNS if _all_fit(column, mark)]
        if len(fitting) == 1:
            marks.update(fitting)
    return marks


# Categories


def categories(column: Column, absent: Bools) -> tuple[Ints, list[str]]:
    """Each row's position among the sorted names, or NO_CATEGORY where `absent`, and those names.

    A cell's name is its value label if it has one. Spellings that differ only in case or spacing, such as
    "Walk" and "walk", are merged under the commonest, with a note.
    """
    table = column.table
    refuse_spreadsheet_errors(column, excused=absent)
    counts = np.bincount(column.text_index[~absent], minlength=len(column.texts))
    rows_by_text = {text: count for text, count in zip(column.texts, counts.tolist(), strict=True) if count}

    name_of_text = {}
    usual_spelling: dict[str, str] = {}
    for text in sorted(rows_by_text, key=lambda text: (-rows_by_text[text], text)):  # the commonest first
        if table.protected:  # a saved log's names are exact
            name_of_text[text] = table.unprotect(column.label_of(text))
            continue
        spelling = _without_decimal_zeros(tidy(column.label_of(text)))
        name = usual_spelling.setdefault(label_key(spelling), spelling)
        if name != spelling:
            table.note(words.spelling_merged(column.name, spelling, read_as=name))
        name_of_text[text] = name

    names = sorted(set(name_of_text.values()), key=natural_key)
    position = {name: index for index, name in enumerate(names)}
    by_text = [position[name_of_text[text]] if text in name_of_text else NO_CATEGORY for text in column.texts]
    return np.where(absent, NO_CATEGORY, column.by_row(by_text)), names
