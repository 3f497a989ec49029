"""A study's adapter: which columns hold what, and how they are to be understood."""

import dataclasses
import math
import types
import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import PathLike, check_version, read_toml, shipped

FORMAT_VERSION = 2
FOLDER = "data_adapters"
ROLES = ("participant", "time", "arm", "outcome", "available", "probability")
# The other ways to give a role's values, which naming its column replaces.
ALTERNATIVES = {
    "arm": ("flags", "sent", "otherwise"),
    "outcome": ("before", "after", "name", "unit"),
    "probability": ("arms",),
}


@dataclass(frozen=True)
class FileOptions:
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    missing: list[str] | None = None  # each CODE, or COLUMN=CODE


@dataclass(frozen=True)
class TimeSpec:
    column: str = "time"
    slot: str | None = None
    slots: list[str] | None = None
    clock: str | None = None
    unit: Literal["s", "ms", "excel"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None
    every: str | None = None


@dataclass(frozen=True)
class ArmSpec:
    column: str = "arm"
    labels: dict[str, str] | None = None
    flags: dict[str, str] | None = None
    sent: str | None = None
    otherwise: str | None = None
    baseline: str | None = None
    baseline_is_idle: bool | None = None


@dataclass(frozen=True)
class OutcomeSpec:
    column: str = "outcome"
    before: str | None = None
    after: str | None = None
    drop: Literal["since_last", "until_next"] | None = None
    log_offset: float | None = None
    lower_is_better: bool = False
    name: str = ""
    unit: str = ""


@dataclass(frozen=True)
class ProbabilitySpec:
    column: str | None = None
    of: Literal["received", "sending"] | None = None
    shares: dict[str, float] | None = None
    arms: dict[str, float | str] | None = None


@dataclass(frozen=True)
class CovariateSpec:
    column: str = ""
    log_offset: float | None = None
    categorical: bool | None = None


@dataclass(frozen=True)
class Adapter:
    description: str = ""
    model: str | None = None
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

    def columns(self) -> dict[str, list[str]]:
        """The columns that the log must have, by role."""
        arm, outcome, probability = self.arm, self.outcome, self.probability
        named: dict[str, Sequence[Any]] = {
            "participant": [self.participant],
            "time": [self.time.column, self.time.slot, self.time.clock],
            "arm": [*arm.flags.values(), arm.sent] if arm.flags else [arm.column],
            "outcome": [outcome.before, outcome.after] if outcome.before else [outcome.column],
            "available": [self.available],
            "probability": [probability.column, *(probability.arms or {}).values()],
            "covariate": [covariate.column for covariate in self.covariates],
            "moderator": [moderator.column for moderator in self.moderators],
        }
        return {role: [name for name in names if isinstance(name, str)] for role, names in named.items()}

    def column_names(self) -> list[str]:
        return [name for names in self.columns().values() for name in names]


def load_adapter(source: PathLike | Mapping[str, Any] | None, overrides: Mapping[str, Any]) -> Adapter:
    """A shipped adapter, a TOML file or a mapping of the same shape, with `overrides` laid over it."""
    content = _merge({} if source is None else _content(source, ()), overrides)
    try:
        adapter: Adapter = _convert(content, Adapter, "")
        _check_combinations(adapter)
    except InputError as error:
        where = f"the adapter {source}" if source and not isinstance(source, Mapping) else "the log's options"
        raise InputError(f"In {where}: {error}") from error
    return adapter


def _content(source: PathLike | Mapping[str, Any], seen: tuple[str, ...]) -> dict[str, Any]:
    content = dict(source) if isinstance(source, Mapping) else read_toml(str(source), FOLDER, "adapter")[1]
    check_version({"format_version": content.pop("format_version", 1)}, FORMAT_VERSION, "The adapter")
    if "extends" not in content:
        return content
    parent = str(content.pop("extends"))
    if parent not in shipped(FOLDER) and not isinstance(source, Mapping):
        parent = str((Path(source).expanduser().parent / parent).resolve())
    if parent in seen:
        raise InputError(f"The adapter {parent} extends itself. Remove one `extends` line.")
    return _merge(_content(parent, (*seen, parent)), content)


def _merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A table takes the place of the earlier one. A bare column name changes only where values come from."""
    merged = dict(base)
    for key, value in changes.items():
        section, _, option = key.partition(".")
        if option or (key in ("time", *ALTERNATIVES) and isinstance(value, str)):
            earlier = merged.get(section, {})
            earlier = earlier if isinstance(earlier, Mapping) else {"column": earlier}
            replaced = () if option else ALTERNATIVES.get(key, ())
            kept = {name: setting for name, setting in earlier.items() if name not in replaced}
            merged[section] = {**kept, option or "column": value}
        else:
            merged[key] = value
    return merged


def _convert(value: Any, kind: Any, key: str) -> Any:
    """`value` as the annotated type `kind`. Unknown keys and wrong types are refused."""
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if dataclasses.is_dataclass(kind):
        return _convert_section(value, kind, key)
    if origin in (types.UnionType, typing.Union):
        if value is None:
            return None
        return _convert(value, str if str in inner and isinstance(value, str) else inner[0], key)
    if key == "file.missing" and origin is list and isinstance(value, Mapping):
        by_column = {
            name: codes if isinstance(codes, list | tuple) else [codes] for name, codes in value.items()
        }
        return [f"{name}={code}" for name, codes in by_column.items() for code in _convert(codes, kind, key)]
    if origin is list and isinstance(value, list | tuple):
        return [_convert(item, inner[0], key) for item in value]
    if origin is dict and isinstance(value, Mapping):
        return {str(name): _convert(item, inner[1], f"{key}.{name}") for name, item in value.items()}
    if (origin is Literal and value in inner) or (kind in (str, bool) and isinstance(value, kind)):
        return value
    if kind in (str, float) and isinstance(value, int | float) and not isinstance(value, bool):
        if math.isfinite(value):
            return kind(value)
        raise InputError(f"{key} must be finite, not {value}.")
    words = {str: "text", float: "a number", bool: "true or false", list: "a list", dict: "a table"}
    expected = " or ".join(map(repr, inner)) if origin is Literal else words[origin or kind]
    raise InputError(f"{key} must be {expected}, not {value!r}.")


def _convert_section(value: Any, kind: Any, key: str) -> Any:
    kinds = typing.get_type_hints(kind)
    if isinstance(value, str) and "column" in kinds:
        value = {"column": value}
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a table{' or a column name' * ('column' in kinds)}, not {value!r}.")
    for name in value:
        if name not in kinds:
            place = f" under [{key}]" if key else ""
            misplaced = key and name in typing.get_type_hints(Adapter)
            advice = "Move it above the first [section]." if misplaced else choices(name, kinds)
            raise InputError(f"{name!r} is not a key{place}. {advice}")
    return kind(**{name: _convert(value[name], kinds[name], f"{key}.{name}".lstrip(".")) for name in value})


def _check_combinations(adapter: Adapter) -> None:
    time, arm, outcome, probability = adapter.time, adapter.arm, adapter.outcome, adapter.probability
    measured = [*adapter.covariates, *adapter.moderators]
    derived = outcome.before or outcome.drop
    rules = {
        "decisions_per_day must be above zero": adapter.decisions_per_day is not None
        and adapter.decisions_per_day <= 0,
        "time.slots needs time.slot, the column that holds them": time.slots and not time.slot,
        "time.slot cannot be combined with time.every or time.clock": time.slot
        and (time.every or time.clock),
        "arm.flags cannot be combined with arm.column or arm.labels": arm.flags
        and (arm.labels or arm.column != "arm"),
        "arm.sent and arm.otherwise need arm.flags": (arm.sent or arm.otherwise) and not arm.flags,
        "outcome.before and outcome.after go together": bool(outcome.before) != bool(outcome.after),
        "outcome.before cannot be combined with outcome.column or outcome.drop": outcome.before
        and (outcome.drop or outcome.column != "outcome"),
        "a difference can be negative, so it takes no outcome.log_offset": derived
        and outcome.log_offset is not None,
        "a difference already rewards a fall, so leave out outcome.lower_is_better": derived
        and outcome.lower_is_better,
        "probability.arms cannot be combined with probability.column or probability.of": probability.arms
        and (probability.column or probability.of),
        'probability.shares needs of = "sending"': probability.shares and probability.of != "sending",
        "every covariate and moderator needs a column": any(not covariate.column for covariate in measured),
        "a categorical covariate takes no log_offset": any(
            covariate.categorical and covariate.log_offset is not None for covariate in measured
        ),
    }
    for rule, broken in rules.items():
        if broken:
            raise InputError(f"{rule}.")
