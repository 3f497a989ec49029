"""Model specifications: the family, the options and the priors, as validated TOML.

A specification is made in layers: the defaults, then a model file or another specification, then a caller's
changes. The default priors are those of the table of parameters, and the other defaults are default.toml's.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from rogue_bayes._core.display import Tabulated
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.files import PathLike, check_version
from rogue_bayes._core.toml_files import read_toml
from rogue_bayes._rogue.families import FAMILIES, every_parameter
from rogue_bayes._rogue.parameters import AUTO, TERM_PRIORS

FORMAT_VERSION = 2
# The model with no curves in time and no choice of dose. It is the default of a model file of version 1, and
# of a specification that is older than these options.
STEADY = {"curve": False, "choose_dose": False}
# The option `constrained` changes these defaults. A value that the user states is kept.
CONSTRAINED = {"vary.A": False, "vary.sigma": False, "priors.mu_A.sd": 0.3}

# The parts of the model that a user may edit in PyMC: the keys of `ModelSpec.edits`.
PRIORS = "priors"
PARTICIPANTS = "hierarchy"
LIKELIHOOD = "likelihood"
PARTS = (PRIORS, PARTICIPANTS, LIKELIHOOD)

type Settings = Mapping[str, Any]  # nested, as in TOML


@dataclass(frozen=True)
class ModelSpec(Tabulated):
    """Every setting of a model, laid out like `models/default.toml`. Get one from `load_model`.

    Attributes:
        name: The model's name.
        description: What it is for, in a few words.
        family: The outcome's distribution: "gaussian", "student_t", "bernoulli", "negative_binomial",
            "hurdle", "gamma_hurdle" or "ordinal".
        options: The model's switches. Five are on by default. `covariates` uses the log's covariates and
            moderators, `habituation` lets use change an arm's effect, and `baseline_habituates` extends that
            to the baseline. `curve` gives each arm a curve in time, and `choose_dose` lets the fit choose
            whether prompts share a dose. Five are off. `trend` (one straight line in time for all arms) and
            `fade` (one for each) take the curves' place. `shared_dose` lets any prompt tire a person of all
            prompts, and stating it either way turns `choose_dose` off. `free_initial_mean` lets people start
            away from rest on average. `constrained` gives everyone the same A and σ and narrows the prior on
            `mu_A`, unless you state those settings yourself. A fit's `spec` says what was used.
        vary: Whether `A`, `S` and `sigma` differ between participants. Turn them off if a pilot is too small
            to tell people apart. Unless you state `sigma`, a fit with curves turns it off where the people
            whose outcomes vary most also respond most.
        scale: The `center` and `spread` that standardise the outcome for the priors. "auto" takes them from
            the log.
        priors: Each population parameter's prior, on that standardised scale. One with a `mean` and an `sd`
            is normal, and one with only an `sd` is half-normal.
        edits: What was changed in PyMC, for a fit from `from_trace`. It describes each variable that differs,
            under "priors", "hierarchy" or "likelihood". Otherwise it is empty.
    """

    name: str
    description: str
    family: str
    options: Mapping[str, bool]
    vary: Mapping[str, bool]
    scale: Mapping[str, float | str]
    priors: Mapping[str, Mapping[str, float | str]]
    edits: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    # The keys of CONSTRAINED that the user stated, which turning that option on or off must leave alone.
    _stated: tuple[str, ...] = field(default=(), compare=False, repr=False)


def setting_of(spec: ModelSpec | Settings, path: str) -> Any:
    """The value at a dotted path such as "vary.A", or None if a layer does not state it."""
    value: Any = vars(spec) if isinstance(spec, ModelSpec) else spec
    for key in path.split("."):
        if not isinstance(value, Mapping) or key not in value:
            return None
        value = value[key]
    return value


def unconstrained_settings(spec: ModelSpec) -> list[str]:
    """The settings that `constrained` would have changed, had the user not stated them otherwise."""
    if not spec.options["constrained"]:
        return []
    return [path for path, value in CONSTRAINED.items() if setting_of(spec, path) != value]


def may_pool_noise(spec: ModelSpec) -> bool:
    """Whether a fit may turn off `vary.sigma`. The models with no curves stay as they were released."""
    return spec.options["curve"] and spec.vary["sigma"] and "vary.sigma" not in spec._stated


def edited(spec: ModelSpec, parts: tuple[str, ...] = PARTS) -> str:
    """What was changed in these parts of the model, in words. It is empty if nothing was."""
    return "; ".join(f"the {part} ({', '.join(spec.edits[part])})" for part in parts if part in spec.edits)


type ModelLike = ModelSpec | PathLike


def load_model(model: ModelLike = "default", **changes: Any) -> ModelSpec:
    """Choose a model for `fit`, and change any of its settings or priors.

    Args:
        model: A name, the path of a TOML file, or a `ModelSpec`. The names for a continuous outcome are
            "default", "paper" (with no covariates) and "robust" (for heavy tails). The others are "binary",
            "count", "hurdle" and "gamma_hurdle" (for amounts that are often zero), and "ordinal" (for
            ratings, or an outcome of any shape).
        **changes: The settings that should differ, as `family`, `options`, `vary`, `scale` or `priors`.
            `ModelSpec` describes each. An unknown key is refused.

    Returns:
        A `ModelSpec` with every setting filled in.

    Examples:
        Let each arm's effect fade with time, and allow people to differ more in how they habituate.

        >>> spec = rb.load_model("robust", options={"fade": True}, priors={"tau_S": {"sd": 1.0}})
        >>> spec.family, spec.options["fade"], spec.options["shared_dose"]
        ('student_t', True, False)
    """
    defaults = default_settings()
    if isinstance(model, ModelSpec):
        name = model.name
        edits = model.edits
        layer = {key: value for key, value in vars(model).items() if key in defaults}
        layer["options"] = STEADY | dict(model.options)
        stated = _stated_in_spec(model, defaults)
    else:
        name, layer = _read_model_file(model)
        edits = {}
        stated = _stated_in_file(layer)
    where = f"In the model {name!r}"
    settings = _merge(_merge(defaults, _with_dose_settled(layer), where), _with_dose_settled(changes), where)
    stated |= _stated_in(changes)
    for path, value in _implied(settings, defaults).items():
        if path not in stated:
            settings = _merge(settings, _nested(path, value), where)
    _check_family(settings, where)
    del settings["format_version"]
    return ModelSpec(name=name, edits=edits, _stated=tuple(sorted(stated)), **settings)


def default_settings() -> dict[str, Any]:
    """Every setting that there is, at its default."""
    priors = {name: parameter.prior for name, parameter in every_parameter().items()} | TERM_PRIORS
    _, settings = read_toml("default", "models", "model")
    return settings | {"priors": {name: asdict(prior) for name, prior in priors.items()}}


def _read_model_file(name_or_path: PathLike) -> tuple[str, dict[str, Any]]:
    name, content = read_toml(name_or_path, "models", "model")
    content = {"format_version": 1, "description": "", **content}
    version = check_version(content, FORMAT_VERSION, f"The model {name}")
    options = content.get("options", {})
    if version == 1 and isinstance(options, Mapping):
        content["options"] = STEADY | dict(options)
    return name, content


def _with_dose_settled(layer: Settings) -> Settings:
    """A layer that states the kind of dose turns off the fit's own choice, unless it asks for that too."""
    shared_dose = setting_of(layer, "options.shared_dose")
    if shared_dose is None or (setting_of(layer, "options.choose_dose") and not shared_dose):
        return layer
    return {**layer, "options": {**layer["options"], "choose_dose": False}}


def _implied(settings: Settings, defaults: Settings) -> dict[str, Any]:
    """What the keys of CONSTRAINED are, with that option as it is in `settings`, if nobody states them."""
    if setting_of(settings, "options.constrained"):
        return CONSTRAINED
    return {path: setting_of(defaults, path) for path in CONSTRAINED}


def _stated_in(layer: Settings) -> set[str]:
    return {path for path in CONSTRAINED if setting_of(layer, path) is not None}


def _stated_in_file(content: Settings) -> set[str]:
    """default.toml lists its settings to describe them, which is no choice of the user's."""
    return set() if content == _read_model_file("default")[1] else _stated_in(content)


def _stated_in_spec(spec: ModelSpec, defaults: Settings) -> set[str]:
    """A specification that was built by hand, or stored without `_stated`, shows them by its values."""
    implied = _implied(vars(spec), defaults)
    return {*spec._stated, *(path for path, value in implied.items() if setting_of(spec, path) != value)}


def _nested(path: str, value: Any) -> dict[str, Any]:
    """The layer that states one setting."""
    for key in reversed(path.split(".")):
        value = {key: value}
    return value


def _check_family(settings: Settings, where: str) -> None:
    family = settings["family"]
    if family not in FAMILIES:
        raise InputError(f"{where}, family is {family!r}. {choices(family, FAMILIES)}")
    if not FAMILIES[family].has_sigma and settings["scale"]["spread"] not in (AUTO, 1):
        raise InputError(
            f"{where}, scale.spread cannot be set: the {family} family's link has no units to "
            "rescale. Change the priors' sds instead."
        )


def _merge(base: Settings, changes: Settings, where: str, path: str = "") -> dict[str, Any]:
    """`base` with `changes`, which may hold only keys that it has, and values of the same kind."""
    merged = dict(base)
    for key, value in changes.items():
        if key not in base:
            raise InputError(f"{where}, {path}{key} is not a setting. {choices(key, base)}")
        if isinstance(base[key], Mapping):
            if not isinstance(value, Mapping):
                raise InputError(
                    f"{where}, {path}{key} must be a table with keys from: {', '.join(base[key])}."
                )
            merged[key] = _merge(base[key], value, where, f"{path}{key}.")
        elif wanted := _unmet_requirement(path + key, base[key], value):
            raise InputError(f"{where}, {path}{key} must be {wanted}, not {value!r}.")
        else:
            merged[key] = value
    return merged


def _unmet_requirement(setting: str, current: object, value: object) -> str | None:
    """What the value should have been, in words, or None if it will do."""
    if isinstance(current, bool):
        return None if isinstance(value, bool) else "true or false"
    if setting in ("family", "description"):
        return None if isinstance(value, str) else "text"
    may_be_auto = setting.startswith(("scale.", "priors.mu_A.", "priors.log_gaps.mean"))
    must_be_positive = setting.endswith((".sd", ".spread"))
    if may_be_auto and value == AUTO:
        return None
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
    if is_number and not (must_be_positive and value <= 0):  # type: ignore[operator]
        return None
    wanted = "a positive number" if must_be_positive else "a number"
    return f'{wanted} or "auto"' if may_be_auto else wanted
