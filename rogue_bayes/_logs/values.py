"""Cells as numbers, as true and false, and as labels."""

import re
import unicodedata
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._logs.missing import MISSING_CODES, check_labelled_numbers
from rogue_bayes._logs.table import Column, Table, natural_key
from rogue_bayes._wording import logs as words

TRUE = ("1", "true", "t", "yes", "y", "on", "checked", "available", "wahr", "vrai", "verdadero", "ja", "oui")
FALSE = ("0", "false", "f", "no", "n", "off", "unchecked", "unavailable", "not available")
FALSE_ABROAD = ("falsch", "faux", "falso", "nein", "nee", "non")
FLAGS = dict.fromkeys(TRUE, 1.0) | dict.fromkeys(FALSE + FALSE_ABROAD, 0.0)
# A number under each decimal mark. The other mark, a space or an apostrophe may group thousands.
NUMBER = {
    mark: rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
    rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?%?"
    for mark, group in ((".", ","), (",", "."))
}


def label_key(text: str) -> str:
    """What is left of a label without its case, spacing, final full stop or a whole number's ".0"."""
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return _without_zeros(text).removesuffix(".")


def _without_zeros(text: str) -> str:
    """A whole number as such. Programs with a decimal type write 1.000 for one, and 0E-3 for zero."""
    return re.sub(r"^(-?\d+)[.,]0+$|^(0)[eE]-\d+$", r"\1\2", text)


def tidy(text: str) -> str:
    """Text without the differences that nobody can see: kinds of space, and how accents are stored."""
    return " ".join(re.sub("[\u200b\u2060\ufeff]", "", unicodedata.normalize("NFC", text)).split())


def flags(column: Column) -> Floats:
    """1, 0, or NaN where missing."""
    codes, texts = column.distinct
    labels = column.declared.labels
    meanings = [FLAGS.get(label_key(labels.get(text, text)), FLAGS.get(text, np.nan)) for text in texts]
    values = np.where(column.absent, np.nan, np.array(meanings, dtype=float)[codes])
    column.refuse(
        np.isnan(values) & ~column.absent,
        "is neither true nor false. Use 1 and 0, true and false, or yes and no.",
    )
    return values


def is_flag(column: Column) -> bool:
    codes, texts = column.distinct
    return all(label_key(texts[code]) in FLAGS for code in np.unique(codes[~column.absent]))


def looks_numeric(column: Column) -> Bools:
    return _plain(column).matches("|".join(NUMBER.values()))


def numbers(column: Column) -> Floats:
    """Finite numbers, or NaN where missing. A column of true and false gives 1 and 0."""
    present = ~column.absent
    values = plain_numbers(column)
    if values is None:
        worded = label_key(column.cells[int(present.argmax())].as_py()) in FLAGS
        values = flags(column) if worded and is_flag(column) else _spelled_numbers(column, present)
    elif column.table.decimal == "," or _points_could_group_thousands(column):
        values = _spelled_numbers(column, present)
    column.refuse(
        present & ~np.isfinite(values), "is not a finite number. Correct it, or leave the cell empty."
    )
    own_codes = [float(code) for code in column.missing or () if re.fullmatch(r"-?\d+(\.\d+)?", code)]
    return np.where(np.isin(values, own_codes), np.nan, values) if own_codes else values


def plain_numbers(column: Column) -> Floats | None:
    """The fast path, for numbers as programs write them. None for any other column."""
    try:
        _cast(column.cells[:1000], ~column.absent[:1000])  # a failing cast is slow on many rows
        return _cast(column.cells, ~column.absent)
    except pa.ArrowInvalid:
        return None


def _cast(cells: pa.Array, present: Bools) -> Floats:
    cells = cells if present.all() else pc.if_else(present, cells, None)
    return np.array(pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False))


def _points_could_group_thousands(column: Column) -> bool:
    if column.table.separator in (None, ","):  # a program that writes 1.234,5 does not separate with commas
        return False
    start = replace(column, cells=column.cells[:1000])
    return bool((start.matches(NUMBER[","]) | start.absent).all()) and bool(
        pc.any(pc.match_substring(column.cells, ".")).as_py()
    )


def _plain(column: Column) -> Column:
    """Without full-width digits, no-break spaces or typographic minus signs."""
    if pc.all(pc.string_is_ascii(column.cells)).as_py():
        return column
    return replace(column, cells=pc.replace_substring(pc.utf8_normalize(column.cells, "NFKC"), "−", "-"))


def _spelled_numbers(column: Column, present: Bools) -> Floats:
    plain = _plain(column)
    fits = {mark: plain.matches(pattern) | ~present for mark, pattern in NUMBER.items()}
    column.refuse(
        column.among(column.table.formulas),
        "is a formula with no stored value. Open the workbook in a spreadsheet program, and save it.",
    )
    column.refuse(
        ~fits["."] & ~fits[","],
        "is not a number. Correct it, or if it marks a missing value, say so with --missing.",
    )
    marks = np.full(len(present), column.table.decimal or _decimal_mark(plain, fits))
    if column.table.separator is None:  # stored numbers have a point, whatever the text beside them has
        marks[~plain.matches(".*,.*")] = "."
    column.refuse(
        ~np.where(marks == ".", fits["."], fits[","]),
        "has another decimal mark than expected. Write all numbers one way, and check --decimal.",
    )
    values = np.full(len(present), np.nan)
    for mark, group in ((".", ","), (",", ".")):
        if (rows := present & (marks == mark)).any():
            digits = pc.replace_substring_regex(plain.cells, f"[{group} '’%]", "")
            values[rows] = _cast(pc.replace_substring(digits, ",", "."), rows)[rows]
    percent = pc.ends_with(plain.cells, "%").to_numpy(zero_copy_only=False)
    if percent.any():
        column.refuse(present & ~percent & (values != 0), "has no % sign, unlike other cells. Use one form.")
        column.table.note(words.percentages_read_as_fractions(column.name))
    return np.where(percent, values / 100, values)


def _decimal_mark(column: Column, fits: dict[str, Bools]) -> str:
    if not (fits["."].all() and fits[","].all()):
        return max(fits, key=lambda mark: int(fits[mark].sum()))
    marked = column.matches(".*[0-9][.,].*")
    elsewhere = _marks_in_use(column.table)
    if marked.any() and len(elsewhere) == 1:
        return elsewhere.pop()
    if column.matches(".*,.*").any() or column.table.separator == ";" or elsewhere:
        column.refuse(
            marked,
            "could have a decimal mark or a thousands mark. Say which mark is decimal, with --decimal . or "
            "--decimal ,",
        )
    return "."


def _marks_in_use(table: Table) -> set[str]:
    """The decimal marks that the first rows of a text file show beyond doubt."""
    if table.separator is None:
        return set()
    start = table.select(np.arange(min(len(table), 1000)))
    marks = set()
    for position in range(len(table.header)):
        column = Column("", start.cells(position), table)
        point, comma = (column.matches(NUMBER[mark]) | column.absent for mark in ".,")
        if point.all() != comma.all():
            marks.add("." if point.all() else ",")
    return marks


def measurements(column: Column) -> Floats:
    """Numbers, watched for codes such as -999 that stand for a missing value."""
    values = numbers(column)
    table = column.table
    check_labelled_numbers(column, values)
    if column.missing is not None or table.protected:
        return values
    coded = np.isin(values, MISSING_CODES)
    others = values[~coded & ~np.isnan(values)]
    if not coded.any() or not len(others):
        return values
    low, high = others.min(), others.max()
    reach = 2 * (high - low)
    for code in np.unique(values[coded]):
        if code < 0 <= low or not low - reach <= code <= high + reach:
            doubt = (
                f"looks like a code for a missing value, since the rest lie from {low:g} to {high:g}. "
                f"If so, give --missing={code:g}."
            )
            if code <= -77 or code >= max(999, 10 * high):
                column.fail(values == code, f"{doubt} If it is a real value, give --missing=NA.")
            table.note(words.possible_missing_code(column.name, float(code), float(low), float(high)))
    return values


def categories(column: Column, absent: Bools) -> tuple[Ints, list[str]]:
    """Sorted names, and each row's index into them or -1. Spellings of one label are merged, with a note."""
    codes, texts = column.distinct
    table = column.table
    counts = np.bincount(codes[~absent], minlength=len(texts))
    stored = column.declared.labels
    column.refuse_errors(unless=absent)
    names: dict[int, str] = {}
    usual: dict[str, str] = {}
    for code in sorted(np.flatnonzero(counts).tolist(), key=lambda code: (-counts[code], texts[code])):
        text = table.unprotect(stored.get(texts[code], texts[code]))
        if not table.protected:
            text = _without_zeros(tidy(text))
        names[code] = text if table.protected else usual.setdefault(label_key(text), text)
        if names[code] != text:
            table.note(words.spelling_merged(column.name, text, names[code]))
    ordered = sorted(set(names.values()), key=natural_key)
    place = {name: index for index, name in enumerate(ordered)}
    lookup = np.array([place[names[code]] if code in names else -1 for code in range(len(texts))])
    return np.where(absent, -1, lookup[codes]), ordered
