"""Decisions that are named and not numbered, as REDCap's events are: "day_1_arm_1", "day_2_arm_1", ….

Where the labels differ in just one number, that is the decision's. Otherwise an adapter must list them.
"""

import re

import numpy as np

from rogue_bayes._core.arrays import Ints
from rogue_bayes._core.errors import InputError
from rogue_bayes._logs.columns.timestamps import looks_like_a_date
from rogue_bayes._logs.columns.values import label_key
from rogue_bayes._logs.tables.table import Column
from rogue_bayes._wording import logs as words

DIGITS = re.compile(r"[0-9]{1,9}")
MOST_LABELS_LISTED = 2000  # more are not a schedule that anyone would check


def holds_labels(column: Column) -> bool:
    """Whether most of the different cells have words, and are not dates."""
    texts = column.first_rows().texts
    labels = [text for text in texts if re.search(r"[^\W\d]", text) and not looks_like_a_date(text)]
    return len(labels) > len(texts) / 2


def number_in_labels(column: Column, person: Ints) -> Ints:
    """Each row's value of the one number that varies. `person` is each row's participant, as a number."""
    numbers = _numbers_in(column.texts)
    varying = [] if numbers is None else np.flatnonzero(np.ptp(numbers, axis=0)).tolist()
    if numbers is not None and len(varying) == 1:
        by_label = numbers[:, varying[0]]
        first = int(by_label.argmin())
        column.table.note(
            words.number_taken_from_labels(column.name, column.texts[first], int(by_label[first]))
        )
        return column.by_row(by_label)
    order = _likely_order(column, numbers, person) if len(column.texts) <= MOST_LABELS_LISTED else []
    raise InputError(
        words.labels_need_an_order(column.name, column.table.where(0), label=column.text_at(0), order=order)
    )


def _numbers_in(labels: list[str]) -> Ints | None:
    """The numbers as (label, place), if the labels are alike apart from them."""
    if len({DIGITS.sub("0", label_key(label)) for label in labels}) > 1:
        return None
    return np.array([DIGITS.findall(label_key(label)) for label in labels], dtype=np.int64)


def _likely_order(column: Column, numbers: Ints | None, person: Ints) -> list[str]:
    """A suggestion only, from the order in which the file has each participant's rows."""
    if column.declared.levels:
        return list(column.declared.levels)
    rows = np.lexsort((person, -np.bincount(person)[person]))  # the participant with most rows comes first
    label = column.text_index[rows]
    if numbers is None:
        return [column.texts[at] for at in dict.fromkeys(label.tolist())]
    # The number that changes least within a participant, such as the study arm or the week, ranks first.
    same_person = np.diff(person[rows]) == 0
    changes = (np.diff(numbers[label], axis=0) != 0)[same_person].sum(axis=0)
    ranked = numbers[:, np.argsort(changes, kind="stable")].tolist()
    return [text for _, text in sorted(zip(ranked, column.texts, strict=True))]
