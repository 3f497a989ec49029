"""A study's adapter: which columns of its log hold what, and how they are to be understood.

An adapter is a TOML file, or a dict of the same shape, and docs/your-log.md describes it for users. The
dataclasses below are its schema: each is a section, and each field a key. Loading has three steps: lay the
adapter over any that it `extends` and the user's options over that, convert by the fields' types, and refuse
keys that contradict each other.

The log is the trial's table of decisions, but `log_offset` is for a logarithm. An arm is a kind of prompt, or
none.
"""

import dataclasses
import math
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import PathLike, check_version, shipped
from rogue_bayes._core.toml_files import read_toml

FORMAT_VERSION = 3
EARLIER_VERSION = 2  # which will do for an adapter with none of the keys that `needs_newest_version` names
FOLDER = "data_adapters"  # of the shipped adapters
PLACEHOLDER = "COLUMN"  # stands for a name that the user has to supply
# What a column can be for. Each is also the name under which that column is found by itself.
REQUIRED_ROLES = ("participant", "time", "arm", "outcome")
ROLES = (*REQUIRED_ROLES, "available", "probability")
# The sections that a bare column name can stand for, and the inherited keys that such a name displaces.
DISPLACED_BY_A_COLUMN = {
    "time": ("order", "place_in_day"),
    "arm": ("flags", "sent", "otherwise"),
    "outcome": ("before", "after", "levels", "name", "unit"),
    "probability": ("arms",),
}
# The switch that says that a log has no column for a role. Either one displaces an inherited other.
SWITCH_FOR_NO_COLUMN = {"participant": "one_participant", "time": "in_order"}
TYPES_IN_WORDS = {str: "text", float: "a number", bool: "true or false", list: "a list", dict: "a table"}


@dataclass(frozen=True)
class FileOptions:
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None  # a worksheet or an R object
    missing: list[str] | None = None  # codes for a missing value, each as CODE or COLUMN=CODE


@dataclass(frozen=True)
class TimeSpec:
    column: str = "time"  # decision numbers, days, dates or timestamps
    order: list[str] | None = None  # the cells of `column` from first to last, if they are labels
    slot: str | None = None  # the column that says which of its day's decisions a row is
    slots: list[str] | None = None  # a day's slots in order, unless they are numbers
    place_in_day: str | None = None  # beside decision numbers, a column with the slot from 1, if there is one
    clock: str | None = None  # a column with the time of day, beside one of dates
    unit: Literal["s", "ms", "excel"] | None = None  # of timestamps that are stored as numbers
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    every: str | None = None  # the time between decision points, such as "30min"


@dataclass(frozen=True)
class ArmSpec:
    column: str = "arm"
    labels: dict[str, str] | None = None  # the arm's name for each cell of `column`
    flags: dict[str, str] | None = None  # in place of `column`: a true-or-false column for each arm
    sent: str | None = None  # a column that says whether anything was sent, to settle empty flags
    otherwise: str | None = None  # the arm when no flag is true
    baseline: str | None = None  # the arm that the others are compared with
    baseline_is_idle: bool | None = None  # whether it sends nothing. None leaves that to the arms' names.


@dataclass(frozen=True)
class OutcomeSpec:
    column: str = "outcome"
    before: str | None = None  # in place of `column`: the outcome is before − after
    after: str | None = None
    drop: Literal["since_last", "until_next"] | None = None  # the outcome is the fall between two reports
    levels: list[str] | None = None  # the values of a scale of words, from the lowest
    log_offset: float | None = None  # the outcome is log(value + log_offset)
    lower_is_better: bool = False
    name: str = ""  # this and `unit` are words for the findings
    unit: str = ""


@dataclass(frozen=True)
class ProbabilitySpec:
    column: str | None = None
    of: Literal["received", "sending"] | None = None  # the arm received, or sending any prompt
    shares: dict[str, float] | None = None  # how the active arms divide the probability of sending
    arms: dict[str, float | str] | None = None  # in place of `column`: a number or a column for each arm

    @property
    def is_given(self) -> bool:
        return self.column is not None or bool(self.arms)


@dataclass(frozen=True)
class CovariateSpec:
    column: str = ""
    log_offset: float | None = None
    categorical: bool | None = None  # None leaves it to the column's values
    control: bool = field(default=True, compare=False)  # whether the standard analysis controls for it

    @property
    def has_settings(self) -> bool:
        """Whether more was said than the column's name."""
        return self.log_offset is not None or self.categorical is not None


@dataclass(frozen=True)
class Adapter:
    description: str = ""
    model: str | None = None  # the model that suits the study
    decisions_per_day: float | None = None
    participant: str = "participant"
    available: str | None = None
    file: FileOptions = field(default_factory=FileOptions)
    time: TimeSpec = field(default_factory=TimeSpec)
    arm: ArmSpec = field(default_factory=ArmSpec)
    outcome: OutcomeSpec = field(default_factory=OutcomeSpec)
    probability: ProbabilitySpec = field(default_factory=ProbabilitySpec)
    covariates: list[CovariateSpec] = field(default_factory=list)
    moderators: list[CovariateSpec] = field(default_factory=list)
    random_rates: bool | None = None  # None leaves it to a saved log, and is otherwise no
    where: dict[str, list[str]] = field(default_factory=dict)  # the values, by column, of the rows to keep
    one_participant: bool = False  # in place of `participant`
    in_order: bool = False  # in place of `time`: each participant's rows are their decisions, in order

    @property
    def needs_newest_version(self) -> bool:
        lists = self.where or self.time.order or self.time.place_in_day or self.outcome.levels
        return bool(self.random_rates or self.one_participant or self.in_order or lists)

    def columns(self) -> dict[str, list[str]]:
        """The columns that the log must have, by role."""
        arm = self.arm
        outcome = self.outcome
        named: dict[str, Sequence[str | float | None]] = {
            "participant": [] if self.one_participant else [self.participant],
            "time": [] if self.in_order else [self.time.column, self.time.slot, self.time.clock],
            "arm": [*arm.flags.values(), arm.sent] if arm.flags else [arm.column],
            "outcome": [outcome.before, outcome.after] if outcome.before else [outcome.column],
            "available": [self.available],
            "probability": [self.probability.column, *(self.probability.arms or {}).values()],
            "covariate": [covariate.column for covariate in self.covariates],
            "moderator": [moderator.column for moderator in self.moderators],
        }
        # What is not text is a key that was not set, or a constant probability.
        return {role: [name for name in names if isinstance(name, str)] for role, names in named.items()}

    def column_names(self) -> list[str]:
        return [name for names in self.columns().values() for name in names]


def load_adapter(source: PathLike | Mapping[str, Any] | None, overrides: Mapping[str, Any]) -> Adapter:
    """A shipped adapter, a TOML file or a mapping of the same shape, with `overrides` laid over it.

    An override may be for one key inside a section, as "arm.baseline" is.
    """
    content = {} if source is None else _with_inherited(source, ancestors=())
    content = _laid_over(content, overrides)
    try:
        adapter: Adapter = _convert(content, Adapter, key="")
        contradiction = next(_contradictions(adapter), None)
        if contradiction:
            raise InputError(contradiction)
    except InputError as error:
        is_file = source and not isinstance(source, Mapping)
        where = f"the adapter {source}" if is_file else "the log's options"
        raise InputError(f"In {where}: {error}") from error
    return adapter


# Laying one adapter over another


def _with_inherited(source: PathLike | Mapping[str, Any], ancestors: tuple[str, ...]) -> dict[str, Any]:
    """The adapter's keys, laid over those of the one that it extends. `ancestors` were met on the way."""
    if isinstance(source, Mapping):
        content = dict(source)
    else:
        _, content = read_toml(str(source), FOLDER, "adapter")
    check_version({"format_version": content.pop("format_version", 1)}, FORMAT_VERSION, "The adapter")
    if "extends" not in content:
        return content
    parent = str(content.pop("extends"))
    if parent not in shipped(FOLDER) and not isinstance(source, Mapping):  # a path, from this file's folder
        parent = str((Path(source).expanduser().parent / parent).resolve())
    if parent in ancestors:
        raise InputError(f"The adapter {parent} extends itself. Remove one `extends` line.")
    return _laid_over(_with_inherited(parent, (*ancestors, parent)), content)


def _laid_over(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A section replaces the earlier one whole. A dotted key or a bare column name changes only a part."""
    merged = dict(base)
    for role, switch in SWITCH_FOR_NO_COLUMN.items():
        if changes.get(switch):
            merged.pop(role, None)
        if role in changes:
            merged.pop(switch, None)

    def section(name: str) -> Mapping[str, Any]:
        earlier = merged.get(name, {})
        return earlier if isinstance(earlier, Mapping) else {"column": earlier}

    for key, value in changes.items():
        name, _, inner_key = key.partition(".")
        if inner_key:
            merged[name] = {**section(name), inner_key: value}
        elif key in DISPLACED_BY_A_COLUMN and isinstance(value, str):
            displaced = DISPLACED_BY_A_COLUMN[key]
            kept = {inner: setting for inner, setting in section(key).items() if inner not in displaced}
            merged[key] = {**kept, "column": value}
        else:
            merged[key] = value
    return merged


# Converting by the fields' types


def _convert(value: Any, annotation: Any, key: str) -> Any:
    """`value` as the type that its field is annotated with. `key` is its dotted name, for messages."""
    if dataclasses.is_dataclass(annotation):
        return _convert_section(value, annotation, key)
    # For list[str], say, the origin is list and the arguments are (str,).
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)

    if origin in (types.UnionType, typing.Union):  # each is `X | None`, or `float | str`
        if value is None:
            return None
        is_text = str in arguments and isinstance(value, str)
        return _convert(value, str if is_text else arguments[0], key)
    if origin is Literal:
        if value in arguments:
            return value
        raise InputError(f"{key} must be {' or '.join(map(repr, arguments))}, not {value!r}.")

    if origin is list and key == "file.missing" and isinstance(value, Mapping):
        return _missing_codes_as_list(value, key)
    if origin is list and key.startswith("where."):  # one value will do, and it may be true or false
        values = value if isinstance(value, list | tuple | set | range) else [value]
        return ["" if each is None else str(each) for each in values]
    if origin is list and isinstance(value, list | tuple):
        return [_convert(item, arguments[0], key) for item in value]
    if origin is dict and isinstance(value, Mapping):
        return {str(name): _convert(item, arguments[1], f"{key}.{name}") for name, item in value.items()}
    if annotation in (str, bool) and isinstance(value, annotation):
        return value
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and annotation in (str, float):  # a number will do for text, as in baseline = 0
        if not math.isfinite(value):
            raise InputError(f"{key} must be finite, not {value}.")
        return annotation(value)
    raise InputError(f"{key} must be {TYPES_IN_WORDS[origin or annotation]}, not {value!r}.")


def _missing_codes_as_list(by_column: Mapping[str, Any], key: str) -> list[str]:
    """{"mood": [8, 9]} becomes ["mood=8", "mood=9"], as the command line gives it."""
    entries = []
    for column, codes in by_column.items():
        for code in codes if isinstance(codes, list | tuple) else [codes]:
            entries.append(f"{column}={_convert(code, str, key)}")
    return entries


def _convert_section(value: Any, section: Any, key: str) -> Any:
    """`value` as the dataclass `section`. Unknown keys are refused."""
    annotations = typing.get_type_hints(section)
    takes_a_column = "column" in annotations
    if takes_a_column and isinstance(value, str):
        value = {"column": value}
    if not isinstance(value, Mapping):
        expected = "a table or a column name" if takes_a_column else "a table"
        raise InputError(f"{key} must be {expected}, not {value!r}.")

    for name in value:
        if name in annotations:
            continue
        place = f" under [{key}]" if key else ""
        # In TOML, a top-level key that is written below a section's heading falls into that section.
        belongs_at_the_top = name in typing.get_type_hints(Adapter)
        advice = "Move it above the first [section]." if belongs_at_the_top else choices(name, annotations)
        raise InputError(f"{name!r} is not a key{place}. {advice}")

    prefix = f"{key}." if key else ""
    return section(**{name: _convert(value[name], annotations[name], prefix + name) for name in value})


# Keys that do not go together


def _contradictions(adapter: Adapter) -> Iterator[str]:
    if adapter.decisions_per_day is not None and adapter.decisions_per_day <= 0:
        yield "decisions_per_day must be above zero."

    if adapter.one_participant and adapter.participant not in ("participant", PLACEHOLDER):
        yield "one_participant is for a log with no column of IDs, so leave out either it or participant."
    if not all(adapter.where.values()):
        yield "where needs a value for each of its columns."

    time = adapter.time
    if adapter.in_order and (
        time.column not in ("time", PLACEHOLDER) or time.slot or time.every or time.order
    ):
        yield "in_order is for a log with no column of times, so leave out either it or time."
    if time.order and (time.every or time.clock or time.unit):
        yield "time.order cannot be combined with time.every, time.clock or time.unit."
    has_whole_days = adapter.decisions_per_day is not None and adapter.decisions_per_day.is_integer()
    if time.place_in_day and (time.slot or time.every or not has_whole_days):
        yield "time.place_in_day needs a whole decisions_per_day, and no time.slot or time.every."
    if time.slots and not time.slot:
        yield "time.slots needs time.slot, the column that holds them."
    if time.slot and (time.every or time.clock):
        yield "time.slot cannot be combined with time.every or time.clock."

    arm = adapter.arm
    if arm.flags and (arm.labels or arm.column != "arm"):
        yield "arm.flags cannot be combined with arm.column or arm.labels."
    if (arm.sent or arm.otherwise) and not arm.flags:
        yield "arm.sent and arm.otherwise need arm.flags."

    outcome = adapter.outcome
    if bool(outcome.before) != bool(outcome.after):
        yield "outcome.before and outcome.after go together."
    if outcome.before and (outcome.drop or outcome.column != "outcome"):
        yield "outcome.before cannot be combined with outcome.column or outcome.drop."
    is_difference = outcome.before or outcome.drop
    if is_difference and outcome.log_offset is not None:
        yield "a difference can be negative, so it takes no outcome.log_offset."
    if is_difference and outcome.lower_is_better:
        yield "a difference already rewards a fall, so leave out outcome.lower_is_better."

    for key, listed in (("time.order", time.order), ("outcome.levels", outcome.levels)):
        if listed and len(set(listed)) < len(listed):
            yield f"{key} lists a value twice."

    probability = adapter.probability
    if probability.arms and (probability.column or probability.of):
        yield "probability.arms cannot be combined with probability.column or probability.of."
    if probability.shares and probability.of != "sending":
        yield 'probability.shares needs of = "sending".'

    covariates = [*adapter.covariates, *adapter.moderators]
    if any(not covariate.column for covariate in covariates):
        yield "every covariate and moderator needs a column."
    if any(covariate.categorical and covariate.log_offset is not None for covariate in covariates):
        yield "a categorical covariate takes no log_offset."
