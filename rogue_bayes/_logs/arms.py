"""Which arm each row got, and which arm is the baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rogue_bayes._core.arrays import Ints
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._logs.adapter import ArmSpec
from rogue_bayes._logs.limits import MAX_ARMS, require_at_most
from rogue_bayes._logs.missing import MISSING_CODES, labelled_as_missing, refuse_labelled_missing
from rogue_bayes._logs.table import Column, Table, name_key
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._logs.values import categories, flags, label_key
from rogue_bayes._wording import logs as words

IDLE_NAMES = frozenset(
    {"none", "control", "ctrl", "baseline", "nothing", "donothing", "no", "false", "0", "off", "notsent"}
    | {"usualcare", "untreated", "nomsg"}
    | {f"no{what}" for what in ("message", "prompt", "suggestion", "notification", "reminder", "nudge")}
    | {f"no{what}" for what in ("treatment", "intervention", "action", "send", "push", "text", "sms")}
)


@dataclass(frozen=True)
class Arms:
    names: tuple[str, ...]  # the baseline first
    index: Ints
    idle: str | None  # the arm in which nothing is sent


def _obviously_idle(spec: ArmSpec, names: Sequence[str]) -> list[str]:
    if spec.otherwise is not None and spec.otherwise in names:
        return [spec.otherwise]
    return [name for name in names if name_key(name) in IDLE_NAMES]


def read_arms(table: Table, spec: ArmSpec, order: Sequence[str] = ()) -> Arms:
    """`order` is that of a saved log."""
    if spec.flags:
        index, names = _from_flags(table, spec.flags, spec)
    elif spec.labels:
        index, names = _from_labels(table.column(spec.column), spec.labels)
    else:
        index, names = _from_column(table.column(spec.column))
    require_at_most(len(names), MAX_ARMS, "arms", "Group them into fewer kinds.")
    present = [name for at, name in enumerate(names) if (index == at).any()]
    if not present:
        raise InputError(f"No row has an arm in column {spec.column!r}. Name another with --arm.")
    for name in [*names, *order]:
        if name not in present:
            table.note(words.arm_without_rows(name))
    present.sort(key=lambda name: order.index(name) if name in order else len(order))
    baseline = _baseline(table, spec, present)
    ordered = (baseline, *(name for name in present if name != baseline))
    lookup = np.array([*(ordered.index(name) if name in ordered else NO_ARM for name in names), NO_ARM])
    return Arms(ordered, lookup[index], _idle(table, spec, ordered))


def _from_column(column: Column) -> tuple[Ints, list[str]]:
    absent = column.absent & ~column.among(text for text in column.distinct[1] if text.lower() == "none")
    what = f"different values in the arm column {column.name!r}"
    advice = (
        "Is it free text? Name the column of arms with --arm, or group them with an adapter's arm.labels."
    )
    if len(column.distinct[1]) > 10 * MAX_ARMS:  # too many to be spellings of a few arms
        require_at_most(len(column.distinct[1]), MAX_ARMS, what, advice)
    refuse_labelled_missing(column, labelled_as_missing(column))
    if column.missing is None and not column.table.protected:
        column.refuse(
            column.among(f"{code}{end}" for code in MISSING_CODES if code < -9 for end in ("", ".0")),
            "looks like a code for a missing arm. Declare it with --missing, or name it in arm.labels.",
        )
    index, names = categories(column, absent)
    require_at_most(len(names), MAX_ARMS, what, advice)
    return index, names


def _from_labels(column: Column, labels: Mapping[str, str]) -> tuple[Ints, list[str]]:
    names = list(dict.fromkeys(labels.values()))
    known = {label_key(text): name for text, name in [*zip(names, names, strict=True), *labels.items()]}
    for digit, word in (("0", "false"), ("1", "true")):  # a logical column is exported either way
        if name := known.get(digit) or known.get(word):
            known = {digit: name, word: name} | known
    stored = column.declared.labels
    codes, texts = column.distinct
    found = [
        labels.get(text) or known.get(label_key(text)) or known.get(label_key(stored.get(text, text)))
        for text in texts
    ]
    index = np.array([NO_ARM if name is None else names.index(name) for name in found])[codes]
    column.refuse(
        (index == NO_ARM) & (~column.absent | column.matches("(?i)none")),
        f"is not among the adapter's arm.labels ({', '.join(labels)}). Add it there, or correct the cell.",
    )
    return index, names


def _from_flags(table: Table, columns: Mapping[str, str], spec: ArmSpec) -> tuple[Ints, list[str]]:
    values = np.array([flags(table.column(name)) for name in columns.values()])
    raised = (values == 1).sum(axis=0)
    if (raised > 1).any():
        row = int((raised > 1).argmax())
        both = " and ".join(
            repr(name) for name, flag in zip(columns.values(), values, strict=True) if flag[row] == 1
        )
        raise InputError(
            f"Columns {both} are each true in {table.where(row)}, but a decision has one arm. Correct it."
        )
    index = np.where(raised == 1, (values == 1).argmax(axis=0), NO_ARM)
    nothing_sent = (values == 0).all(axis=0)
    if spec.sent:
        sent = flags(table.column(spec.sent))
        nothing_sent = (raised == 0) & np.where(np.isnan(sent), nothing_sent, sent == 0)
        if (contradicted := (sent == 0) & (raised == 1)).any():
            index[contradicted] = NO_ARM
            table.note(
                words.arm_flag_contradicted(
                    spec.sent, int(contradicted.sum()), table.where(int(contradicted.argmax()))
                )
            )
    names = list(columns)
    otherwise = spec.otherwise or (None if spec.baseline_is_idle is False else "none")
    if otherwise is None or (otherwise in names and not spec.otherwise):
        return index, names
    names = list(dict.fromkeys([*names, otherwise]))
    return np.where(nothing_sent, names.index(otherwise), index), names


def _baseline(table: Table, spec: ArmSpec, names: list[str]) -> str:
    if spec.baseline is not None:
        given = (spec.labels or {}).get(spec.baseline, spec.baseline)
        for name in (spec.baseline, given):
            if name in names:
                return name
        alike = [name for name in names if label_key(name) == label_key(given)]
        if len(alike) != 1:
            raise InputError(
                f"The baseline {spec.baseline!r} is not an arm in column {spec.column!r}. "
                f"{choices(given, names)}"
            )
        return alike[0]
    obvious = _obviously_idle(spec, names)
    if len(obvious) != 1 and len(names) > 1:
        raise InputError(
            f"Which arm of column {spec.column!r} are the others compared with: {', '.join(names)}? "
            "Name it with --baseline (baseline= in Python)."
        )
    baseline = str((obvious or names)[0])
    table.note(words.baseline_chosen(baseline))
    return baseline


def _idle(table: Table, spec: ArmSpec, names: tuple[str, ...]) -> str | None:
    if spec.baseline_is_idle:
        return names[0]
    obvious = _obviously_idle(spec, names)
    if spec.baseline_is_idle is False:
        return next((name for name in obvious if name != names[0]), None)
    if not obvious or names[0] in obvious:
        return names[0]
    table.note(words.baseline_taken_as_active(names[0], obvious[0]))
    return obvious[0]
