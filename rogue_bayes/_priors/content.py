"""The JSON content of a priors file. docs/priors-file.md describes the format."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from rogue_bayes._core.cautions import Caution
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, check_version
from rogue_bayes._core.transform import Transform
from rogue_bayes._core.version import __version__
from rogue_bayes._logs.trial_log import LogInfo
from rogue_bayes._priors import blocks
from rogue_bayes._priors.dose_range import DoseRange
from rogue_bayes._priors.knowledge import Knowledge, Pilot
from rogue_bayes._rogue.population import arrays_of
from rogue_bayes._rogue.regressors import moderators_of, term_content

FORMAT = "rogue-bayes priors"
FORMAT_VERSION = 2
SCHEMA = Path(__file__).with_name("priors.schema.json")


def read_json(path: PathLike, kind: str, newest: int, advice: str) -> dict[str, Any]:
    """The content of one of our JSON files, once its kind and version are known to be right."""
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


def lowest_version(priors: Knowledge) -> int:
    """Version 2 only where a reader of version 1 would go wrong, so that it refuses those and no others."""
    return 1 + (
        priors.info.goal < 0
        or priors.population.shared_dose
        or any(term.arm is not None for term in priors.terms)
    )


def to_content(priors: Knowledge) -> dict[str, Any]:
    info = priors.info
    return {
        "format": FORMAT,
        "format_version": lowest_version(priors),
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
        "terms": [term_content(term) for term in priors.terms],
        "shared_dose": priors.population.shared_dose,
        "covariate_transforms": {name: asdict(how) for name, how in info.covariate_transforms.items()},
        "source": {"log": info.source, "simulated": info.simulated, "fit": dict(priors.provenance)},
        "pilot": asdict(priors.pilot) if priors.pilot else None,
        "pilot_dose": asdict(priors.pilot_dose) if priors.pilot_dose else None,
        "discount": priors.discount,
        "cautions": [asdict(caution) for caution in priors.cautions],
        "wear": {arm: dict(found) for arm, found in priors.wear.items()},
        "parameters": blocks.parameter_names(priors.population),
        "new_participant": blocks.write_person(priors.new),
        "returning_participants": {name: blocks.write_person(own) for name, own in priors.returning.items()},
        "population": {name: draws.tolist() for name, draws in arrays_of(priors.population).items()},
    }


def read_content[K: Knowledge](kind: type[K], content: Mapping[str, Any], what: str) -> K:
    try:
        _check_schema(content)
        population = blocks.read_population(content)
        pilot_dose = _read_dose_range(content)
        new = blocks.read_person(content["new_participant"], population)
        returning = {
            name: blocks.read_person(own, population)
            for name, own in content["returning_participants"].items()
        }
    except ValueError as error:
        raise InputError(f"{what} is damaged: {error}. Make the priors again from the fit.") from error
    info = LogInfo(
        source=content["source"]["log"],
        simulated=content["source"]["simulated"],
        outcome_name=content["outcome"]["name"],
        outcome_transform=blocks.from_known_keys(Transform, content["outcome"]["transform"]),
        covariate_transforms={
            name: blocks.from_known_keys(Transform, how)
            for name, how in content["covariate_transforms"].items()
        },
        lower_is_better=content["outcome"].get("lower_is_better", False),
        moderators=moderators_of(population.terms),
        baseline_is_idle=content["baseline_is_idle"],
        decisions_per_day=content["decisions_per_day"],
    )
    pilot = blocks.from_known_keys(Pilot, content["pilot"]) if content["pilot"] else None
    return kind(
        population,
        new,
        info,
        pilot,
        content["discount"],
        content["source"]["fit"],
        returning,
        cautions=tuple(Caution(each["code"], each["text"]) for each in content.get("cautions", ())),
        wear=content.get("wear", {}),
        pilot_dose=pilot_dose,
    )


def _read_dose_range(content: Mapping[str, Any]) -> DoseRange | None:
    if not (found := content.get("pilot_dose")):
        return None
    if found["arms"].keys() != set(content["arms"][int(content["baseline_is_idle"]) :]):
        raise ValueError("pilot_dose does not match its arms")
    return DoseRange(found["half_life"], found["arms"], found["any_prompt"])


def _check_schema(content: Mapping[str, Any]) -> None:
    import jsonschema

    try:
        json.dumps(content, allow_nan=False)
    except ValueError:
        raise ValueError("it holds a number that is not finite") from None
    validator = jsonschema.Draft202012Validator(json.loads(SCHEMA.read_bytes()))
    if error := jsonschema.exceptions.best_match(validator.iter_errors(content)):
        raise ValueError(f"at {error.json_path}, {error.message[-200:]}")
