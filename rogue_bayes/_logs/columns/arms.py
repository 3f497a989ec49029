"""Which arm each row got, which arm is the baseline, and which sends nothing.

The baseline is the arm that the others are compared with. The idle arm is the one in which nothing is sent.
They are usually the same, but a trial may compare with an active arm, or have no idle one.

A log gives its arms in one column, whose cells an adapter may rename (`labels`), or in a true-or-false
column for each arm (`flags`). Each of the three readers below returns every row's position in a list of
names, or NO_ARM, and that list.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rogue_bayes._core.arrays import Ints
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._logs.adapter import ArmSpec
from rogue_bayes._logs.columns.missing import USUAL_CODES, refuse_labelled_missing, refuse_stray_codes
from rogue_bayes._logs.columns.values import categories, flags, label_key
from rogue_bayes._logs.limits import MAX_ARMS, require_at_most, require_few_enough_arms
from rogue_bayes._logs.tables.header import name_key
from rogue_bayes._logs.tables.table import Column, Table
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._wording import logs as words

# Names that show an arm to be idle, without their case, spaces and punctuation.
IDLE_NAMES = frozenset(
    {"none", "control", "ctrl", "baseline", "nothing", "donothing", "no", "false", "0", "off", "notsent"}
    | {"usualcare", "untreated", "nomsg"}
    | {f"no{what}" for what in ("message", "prompt", "suggestion", "notification", "reminder", "nudge")}
    | {f"no{what}" for what in ("treatment", "intervention", "action", "send", "push", "text", "sms")}
)
MOST_SPELLINGS = 10 * MAX_ARMS  # a column with more different cells is not worth tidying
CODES_FOR_NO_ARM = [f"{code}{ending}" for code in USUAL_CODES if code < -9 for ending in ("", ".0")]


@dataclass(frozen=True)
class Arms:
    names: tuple[str, ...]  # the baseline first
    by_row: Ints  # each row's position in `names`, or NO_ARM
    idle: str | None  # None if every arm sends something


def read_arms(table: Table, spec: ArmSpec, saved_order: Sequence[str] = ()) -> Arms:
    """`saved_order` has the arms that a saved log lists, whose order is kept."""
    if spec.flags:
        positions, names = _from_flags(table, spec.flags, spec)
    elif spec.labels:
        positions, names = _from_labels(table.column(spec.column), spec.labels)
    else:
        positions, names = _from_column(table.column(spec.column))
    require_few_enough_arms(len(names))

    present = [name for at, name in enumerate(names) if (positions == at).any()]
    if not present:
        raise InputError(f"No row has an arm in column {spec.column!r}. Name another with --arm.")
    for name in [*names, *saved_order]:
        if name not in present:
            table.note(words.arm_without_rows(name))
    present.sort(key=lambda name: saved_order.index(name) if name in saved_order else len(saved_order))

    baseline = _baseline(table, spec, present)
    ordered = (baseline, *(name for name in present if name != baseline))
    new_positions = [ordered.index(name) if name in ordered else NO_ARM for name in names]
    by_row = np.array([*new_positions, NO_ARM])[positions]  # NO_ARM is −1, and picks the last entry
    return Arms(ordered, by_row, idle=_idle_arm(table, spec, ordered))


def _from_column(column: Column) -> tuple[Ints, list[str]]:
    """The cells are the arms' names."""

    def require_few_values(count: int) -> None:
        require_at_most(
            count,
            MAX_ARMS,
            what=f"different values in the arm column {column.name!r}",
            advice="Is it free text? Name the column of arms with --arm, or group them with an adapter's "
            "arm.labels.",
        )

    if len(column.texts) > MOST_SPELLINGS:
        require_few_values(len(column.texts))
    refuse_labelled_missing(column)
    if column.missing_codes is None and not column.table.protected:
        column.refuse(
            column.among(CODES_FOR_NO_ARM),
            "looks like a code for a missing arm. Declare it with --missing, or name it in arm.labels.",
        )
    refuse_stray_codes(column)
    # Elsewhere "None" spells a missing value, but here it is an arm.
    says_none = column.among(text for text in column.texts if text.lower() == "none")
    positions, names = categories(column, absent=column.absent & ~says_none)
    require_few_values(len(names))
    return positions, names


def _from_labels(column: Column, labels: Mapping[str, str]) -> tuple[Ints, list[str]]:
    """The adapter's `labels` give the arm for each cell. A cell may also be the arm's name itself."""
    names = list(dict.fromkeys(labels.values()))
    arm_by_key = {label_key(name): name for name in names}
    arm_by_key |= {label_key(text): name for text, name in labels.items()}
    for digit, word in (("0", "false"), ("1", "true")):  # a logical column is exported either way
        name = arm_by_key.get(digit) or arm_by_key.get(word)
        if name:
            arm_by_key.setdefault(digit, name)
            arm_by_key.setdefault(word, name)

    def position_of(text: str) -> int:
        """By the cell exactly, then loosely, then by the value label that the file gives it."""
        name = (
            labels.get(text)
            or arm_by_key.get(label_key(text))
            or arm_by_key.get(label_key(column.label_of(text)))
        )
        return NO_ARM if name is None else names.index(name)

    positions = column.by_row([position_of(text) for text in column.texts])
    has_a_value = ~column.absent | column.matches("(?i)none")
    column.refuse(
        has_a_value & (positions == NO_ARM),
        f"is not among the adapter's arm.labels ({', '.join(labels)}). Add it there, or correct the cell.",
    )
    return positions, names


def _from_flags(table: Table, column_by_arm: Mapping[str, str], spec: ArmSpec) -> tuple[Ints, list[str]]:
    """Each arm has a column that is true where it was sent. Where none is true, nothing was sent."""
    names = list(column_by_arm)
    columns = list(column_by_arm.values())
    values = np.array([flags(table.column(name)) for name in columns])  # (arm, row): 1, 0 or NaN
    is_true = values == 1
    true_flags = is_true.sum(axis=0)
    if (true_flags > 1).any():
        row = int((true_flags > 1).argmax())
        both = " and ".join(repr(columns[at]) for at in np.flatnonzero(is_true[:, row]))
        raise InputError(
            f"Columns {both} are each true in {table.where(row)}, but a decision has one arm. Correct it."
        )
    positions = np.where(true_flags == 1, is_true.argmax(axis=0), NO_ARM)

    nothing_sent = (values == 0).all(axis=0)
    if spec.sent:  # a column that says whether anything was sent, which settles rows with empty flags
        sent = flags(table.column(spec.sent))
        nothing_sent = (true_flags == 0) & np.where(np.isnan(sent), nothing_sent, sent == 0)
        contradicted = (sent == 0) & (true_flags == 1)
        if contradicted.any():
            positions[contradicted] = NO_ARM
            first = table.where_first(contradicted)
            table.note(words.arm_flag_contradicted(spec.sent, int(contradicted.sum()), first))

    if spec.otherwise:
        otherwise = spec.otherwise
    elif spec.baseline_is_idle is False or "none" in names:  # no arm is idle, or that one has its own flag
        return positions, names
    else:
        otherwise = "none"
    if otherwise not in names:
        names.append(otherwise)
    return np.where(nothing_sent, names.index(otherwise), positions), names


def _obviously_idle(spec: ArmSpec, names: Sequence[str]) -> list[str]:
    if spec.otherwise is not None and spec.otherwise in names:
        return [spec.otherwise]
    return [name for name in names if name_key(name) in IDLE_NAMES]


def _baseline(table: Table, spec: ArmSpec, names: list[str]) -> str:
    """The arm that the user named, or else the only one that is obviously idle."""
    if spec.baseline is not None:
        return _named_baseline(spec.baseline, spec, names)
    candidates = names if len(names) == 1 else _obviously_idle(spec, names)
    if len(candidates) != 1:
        raise InputError(
            f"Which arm of column {spec.column!r} are the others compared with: {', '.join(names)}? "
            "Name it with --baseline (baseline= in Python)."
        )
    table.note(words.baseline_chosen(candidates[0]))
    return candidates[0]


def _named_baseline(given: str, spec: ArmSpec, names: list[str]) -> str:
    """The user may give the arm's name, a cell that `labels` renames to it, or either in another case."""
    if given in names:
        return given
    renamed = (spec.labels or {}).get(given, given)
    if renamed in names:
        return renamed
    alike = [name for name in names if label_key(name) == label_key(renamed)]
    if len(alike) != 1:
        raise InputError(
            f"The baseline {given!r} is not an arm in column {spec.column!r}. {choices(renamed, names)}"
        )
    return alike[0]


def _idle_arm(table: Table, spec: ArmSpec, names: tuple[str, ...]) -> str | None:
    """The baseline, unless the adapter says otherwise or another arm's name does."""
    baseline = names[0]
    if spec.baseline_is_idle:
        return baseline
    obvious = _obviously_idle(spec, names)
    if spec.baseline_is_idle is False:
        return next((name for name in obvious if name != baseline), None)
    if not obvious or baseline in obvious:
        return baseline
    table.note(words.baseline_taken_as_active(baseline, idle_arm=obvious[0]))
    return obvious[0]
