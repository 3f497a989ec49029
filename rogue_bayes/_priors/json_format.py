"""Priors to and from the JSON content of their file. docs/priors-file.md describes the format.

The file holds posterior draws of the population, and a *person* block for a new participant and for each
returning one. That has a joint normal over their parameters (`predictive`), and where the policy's two Kalman
modes start (`paper` and `joint`). A *term* is one column of the model's regression, such as a covariate.

priors.schema.json checks the keys and types. What a schema cannot check is checked here: that the arrays fit
the arms and terms, and that covariances are covariances. The private readers raise ValueError for damage,
which `fields_from_content` turns into an `InputError` that names the file.
"""

import inspect
import json
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, check_version, refuse_database
from rogue_bayes._core.findings import Caution
from rogue_bayes._core.transform import Transform
from rogue_bayes._core.version import __version__
from rogue_bayes._logs.trial_log import LogInfo
from rogue_bayes._priors.covariances import is_covariance
from rogue_bayes._priors.filters import BankPrior, KnownDynamicsPrior, PersonPrior
from rogue_bayes._priors.pilot import DoseRange, Pilot
from rogue_bayes._priors.predictive import Predictive, layout_of, parameter_names
from rogue_bayes._rogue.classes import classes_from_content
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import Population, arrays_of, as_fields
from rogue_bayes._rogue.regressors import Term, moderators_of, term_content, term_from_content

if TYPE_CHECKING:
    from rogue_bayes._priors.priors import Priors

FORMAT = "rogue-bayes priors"
FORMAT_VERSION = 3
SCHEMA = Path(__file__).with_name("priors.schema.json")
WEAR_KEYS = ("verdict", "slope", "se", "lower", "upper", "p_value")  # what is kept of an arm's dose test
_LONGEST_COMPLAINT = 200  # characters: the validator's message starts by quoting the value, however large

type Content = Mapping[str, Any]


def to_content(priors: "Priors") -> dict[str, Any]:
    """The whole file, as dicts, lists and numbers."""
    info = priors.info
    return {
        "format": FORMAT,
        "format_version": priors.format_version,
        "written_by": f"rogue-bayes {__version__}",
        "family": priors.family,
        "arms": list(priors.arms),
        "baseline_is_idle": info.baseline_is_idle,
        "decisions_per_day": info.decisions_per_day,
        "outcome": {
            "name": info.outcome_name,
            "transform": asdict(info.outcome_transform),
            "lower_is_better": info.lower_is_better,
        },
        **_classes_content(priors.population),
        "terms": [_term_content(term) for term in priors.terms],
        "shared_dose": priors.population.shared_dose,
        "covariate_transforms": {name: asdict(how) for name, how in info.covariate_transforms.items()},
        "source": {"log": info.source, "simulated": info.simulated, "fit": dict(priors.provenance)},
        "pilot": asdict(priors.pilot) if priors.pilot else None,
        "pilot_dose": asdict(priors.pilot_dose) if priors.pilot_dose else None,
        "discount": priors.discount,
        "cautions": [{"code": caution.code, "text": str(caution.text)} for caution in priors.cautions],
        "wear": {arm: dict(test) for arm, test in priors.wear.items()},
        "parameters": parameter_names(priors.population),
        "new_participant": _person_content(priors.new),
        "returning_participants": {name: _person_content(prior) for name, prior in priors.returning.items()},
        "population": {name: draws.tolist() for name, draws in arrays_of(priors.population).items()},
    }


def _classes_content(population: Population) -> dict[str, Any]:
    """Only an ordinal outcome's file has the key."""
    if population.classes is None:
        return {}
    return {"classes": {name: list(values) for name, values in asdict(population.classes).items()}}


def _term_content(term: Term) -> dict[str, Any]:
    """With lists for tuples, so that the content equals what its file gives back."""
    content = term_content(term)
    return {key: list(value) if isinstance(value, tuple) else value for key, value in content.items()}


def _person_content(prior: PersonPrior) -> dict[str, Any]:
    def as_lists(block: KnownDynamicsPrior | BankPrior | None) -> dict[str, Any] | None:
        if block is None:
            return None
        return {field.name: getattr(block, field.name).tolist() for field in fields(block)}

    predictive = prior.predictive  # its layout follows from the file's `parameters`
    return {
        "predictive": {"mean": predictive.mean.tolist(), "covariance": predictive.covariance.tolist()},
        "paper": as_lists(prior.paper),
        "joint": as_lists(prior.joint),
    }


def read_json(path: PathLike, kind: str, newest: int, advice: str) -> dict[str, Any]:
    """The content of a JSON file whose `format` is `kind`, and whose version is at most `newest`.

    `advice` says how to get such a file, and ends the message if this is not one.
    """
    refuse_database(path)
    try:
        content = json.loads(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {advice}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not whole JSON: it is damaged, or another kind of file. {advice}"
        ) from error
    if not isinstance(content, dict) or content.get("format") != kind:
        raise InputError(f"{path} is not a {kind} file. {advice}")
    check_version(content, newest, str(path))
    return content


def fields_from_content(content: Content, what: str) -> dict[str, Any]:
    """The fields of `Priors`, by name. `what` names the content's source, for a message."""
    try:
        _check_schema(content)
        population = _read_population(content)
        pilot_dose = _read_dose_range(content)
        new = _read_person(content["new_participant"], population)
        returning = {
            name: _read_person(person, population)
            for name, person in content["returning_participants"].items()
        }
    except (ValueError, RecursionError) as error:
        raise InputError(f"{what} is damaged: {error}. Make the priors again from the fit.") from error
    return {
        "population": population,
        "new": new,
        "info": _read_info(content, population),
        "pilot": _from_known_keys(Pilot, content["pilot"]) if content["pilot"] else None,
        "discount": content["discount"],
        "provenance": content["source"]["fit"],
        "returning": returning,
        "cautions": tuple(Caution(each["code"], each["text"]) for each in content.get("cautions", ())),
        "wear": content.get("wear", {}),
        "pilot_dose": pilot_dose,
        "format_version": content["format_version"],
    }


def _check_schema(content: Content) -> None:
    import jsonschema  # slow to import, and only reading needs it

    abridged = _abridged(content)
    try:
        json.dumps(abridged, allow_nan=False)
    except ValueError:
        raise ValueError("it holds a number that is not finite") from None
    validator = jsonschema.Draft202012Validator(json.loads(SCHEMA.read_bytes()))
    if validator.is_valid(abridged):
        return
    error = jsonschema.exceptions.best_match(validator.iter_errors(content))  # to say just where
    if error:
        raise ValueError(f"at {error.json_path}, {error.message[-_LONGEST_COMPLAINT:]}")


def _abridged(value: Any) -> Any:
    """The content with only the lowest and the highest number of each array, as deeply nested as they were.

    The validator is slow over many numbers, and the schema asks no more of these than that they are in
    bounds. An array that is ragged or holds anything else is left whole, and so are the terms.
    """
    if isinstance(value, dict):
        return {key: _abridged(each) for key, each in value.items()}
    if not isinstance(value, list):
        return value
    cells = np.array(value, dtype=object)
    if cells.size == 0:
        return value[:1]
    if set(map(type, cells.ravel())) != {float}:
        return value
    numbers = cells.astype(float)
    return np.array([numbers.min(), numbers.max()], ndmin=cells.ndim).tolist()


def _read_info(content: Content, population: Population) -> LogInfo:
    outcome = content["outcome"]
    return LogInfo(
        source=content["source"]["log"],
        simulated=content["source"]["simulated"],
        outcome_name=outcome["name"],
        outcome_transform=_from_known_keys(Transform, outcome["transform"]),
        covariate_transforms={
            name: _from_known_keys(Transform, how) for name, how in content["covariate_transforms"].items()
        },
        lower_is_better=outcome.get("lower_is_better", False),
        moderators=moderators_of(population.terms),
        baseline_is_idle=content["baseline_is_idle"],
        decisions_per_day=content["decisions_per_day"],
    )


def _read_population(content: Content) -> Population:
    arms = tuple(content["arms"])
    terms = tuple(term_from_content(term) for term in content["terms"])
    template = Population.example(content["family"], arms, terms)  # it has the shapes of one draw
    classes = classes_from_content(content.get("classes"))
    gaps = {"log_gaps": np.zeros(len(classes) - 2)} if classes else {}
    template = replace(template, classes=classes, family_parameters=gaps)
    if content["parameters"] != parameter_names(template):
        raise ValueError("its parameters do not match its family, arms and terms")
    draws = len(content["population"]["theta"])
    shapes = {name: (draws, *value.shape) for name, value in arrays_of(template).items()}
    return Population(
        family=content["family"],
        arms=arms,
        terms=terms,
        shared_dose=content.get("shared_dose", False),
        classes=classes,
        **as_fields(Population, _read_arrays(content, "population", shapes)),
    )


def _read_dose_range(content: Content) -> DoseRange | None:
    stored = content.get("pilot_dose")
    if not stored:
        return None
    arms_that_send = content["arms"][1:] if content["baseline_is_idle"] else content["arms"]
    if stored["arms"].keys() != set(arms_that_send):
        raise ValueError("pilot_dose does not match its arms")
    return DoseRange(stored["half_life"], stored["arms"], stored["any_prompt"])


def _read_person(person: Content, population: Population) -> PersonPrior:
    size = len(parameter_names(population))
    moments = _read_arrays(person, "predictive", {"mean": (size,), "covariance": (size, size)})
    predictive = Predictive(layout_of(population), **moments)
    if not family_named(population.family).conjugate:
        return PersonPrior(predictive)
    if person["paper"] is None or person["joint"] is None:
        raise ValueError("a Gaussian outcome needs both the paper and the joint block")

    arms = len(population.arms)
    terms = len(population.terms)
    filters = len(person["joint"]["A"])
    coefficients = 3 * arms + terms  # each arm's level, d and S, and each term's γ
    paper_shapes = {
        "mean": (arms, 2),
        "covariance": (arms, 2, 2),
        "gamma": (terms,),
        "A": (arms,),
        "B": (arms,),
        "K": (arms,),
        "sigma": (arms,),
    }
    joint_shapes = {
        "mean": (filters, coefficients),
        "covariance": (coefficients, coefficients),
        "A": (filters, arms),
        "sigma": (filters, arms),
    }
    return PersonPrior(
        predictive,
        paper=KnownDynamicsPrior(**_read_arrays(person, "paper", paper_shapes)),
        joint=BankPrior(**_read_arrays(person, "joint", joint_shapes)),
    )


def _read_arrays(content: Content, block: str, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Floats]:
    """The named arrays of `content[block]`, each of which must have its given shape."""
    arrays = {}
    for name, shape in shapes.items():
        values = np.array(content[block][name], dtype=object)  # so that ragged rows give a wrong shape
        if values.shape != shape:
            raise ValueError(f"{block}.{name} should have the shape {shape}, not {values.shape}")
        arrays[name] = values.astype(float)
    if "covariance" in arrays and not is_covariance(arrays["covariance"]):
        raise ValueError(f"{block}.covariance is not symmetric and positive semi-definite")
    return arrays


def _from_known_keys[T](kind: type[T], content: Content) -> T:
    """A dataclass from an object of the file. Unknown keys are ignored, so a later release may add some."""
    known = inspect.signature(kind).parameters
    return kind(**{key: value for key, value in content.items() if key in known})
