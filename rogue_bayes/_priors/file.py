"""Priors, and the JSON file that holds them. docs/priors-file.md describes the format."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from rogue_bayes._core.display import Displayed, Part, Table, number
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, check_version, write_json
from rogue_bayes._core.transform import Transform
from rogue_bayes._core.version import __version__
from rogue_bayes._logs.trial_log import LogInfo
from rogue_bayes._priors import blocks
from rogue_bayes._priors.filters import PersonPrior
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import Population, arrays_of, half_life_at
from rogue_bayes._rogue.regressors import Term, kind_of, moderators_of, term_content

FORMAT = "rogue-bayes priors"
FORMAT_VERSION = 2
SCHEMA = Path(__file__).with_name("priors.schema.json")


@dataclass(frozen=True)
class Pilot:
    participants: int
    decisions: int  # the median for a participant
    availability: float
    response: float = 1.0  # the share of available decision points that gave a usable outcome


@dataclass(frozen=True, eq=False, repr=False)
class Priors(Displayed):
    """What a pilot says about the participants of the next trial. See `make_priors` and `load_priors`.

    Attributes:
        population: Posterior draws of the population, from which trials are simulated.
        new: Where the policy starts for a new participant.
        info: The outcome's name and transform, and those of the covariates.
        pilot: The pilot's size and availability, or None if there was no pilot.
        discount: The fraction of its size that the pilot counts for.
        provenance: The model, seed, diagnostics and library versions of the fit.
        returning: Where the policy starts for each pilot participant, if that was asked for.
    """

    population: Population
    new: PersonPrior
    info: LogInfo = field(default_factory=LogInfo)
    pilot: Pilot | None = None
    discount: float = 1.0
    provenance: Mapping[str, Any] = field(default_factory=dict)
    returning: Mapping[str, PersonPrior] = field(default_factory=dict)

    @property
    def family(self) -> str:
        """The outcome's family."""
        return self.population.family

    @property
    def arms(self) -> tuple[str, ...]:
        """The baseline first."""
        return self.population.arms

    @property
    def terms(self) -> tuple[Term, ...]:
        """The columns of z: the covariates and moderators, and any trend or fade."""
        return self.population.terms

    @property
    def availability(self) -> float:
        """The share of the pilot's decision points at which participants were available."""
        return self.pilot.availability if self.pilot else 1.0

    @property
    def response(self) -> float:
        """The share of those that gave a usable outcome."""
        return self.pilot.response if self.pilot else 1.0

    def save(self, path: PathLike) -> None:
        """Write the priors as JSON. An earlier file stays whole if this fails."""
        write_json(path, to_content(self))

    def _parts(self) -> list[Part]:
        return [self._sentences(), self._table()]

    def _sentences(self) -> list[str]:
        origin = (
            "a population taken as known" if self.population.batch_shape == (1,) else "draws of a population"
        )
        if pilot := self.pilot:
            kind = "simulated pilot" if self.info.simulated else "pilot"
            origin = (
                f"a {kind} of {pilot.participants:,} participants with about {pilot.decisions:,} decisions "
                f"each, {pilot.availability:.0%} of them available"
            )
        scale = family_named(self.family).predictor_scale.format(self.info.outcome_label)
        lines = [
            f"Priors for a new participant ({self.family} outcome), from {origin}.",
            f"Figures are mean ± SD for one person, in {scale}, so they include the spread between people.",
        ]
        if names := dict.fromkeys(term.covariate for term in self.terms if term.covariate):
            lines.append(f"Covariates to give with each decision: {', '.join(names)}.")
        if moderators := moderators_of(self.terms):
            lines.append(
                f"The choice of arm depends on {', '.join(moderators)}. The table is at their means."
            )
        if fades := [term for term in self.terms if kind_of(term) == "fade"]:
            lines.append(
                f"Each arm changes with time for {fades[0].spread:,.0f} decisions, and then stays put."
            )
        if self.population.shared_dose:
            lines.append("Any prompt adds to the dose of every kind of prompt.")
        if self.info.goal < 0:
            lines.append("Lower is better, so the policy favours the arm with the lowest expected outcome.")
        if self.discount < 1:
            lines.append(f"The pilot is discounted to {self.discount:g} of its size.")
        if self.returning:
            lines.append(
                f"They hold the IDs and own posteriors of {len(self.returning):,} pilot participants."
            )
        if self.provenance.get("converged") is False:
            lines.append("The fit behind them did not converge. Do not run a trial on them.")
        return lines

    def _table(self) -> Table:
        belief = self.new.predictive
        level, covariance = belief.mean_of("level"), belief.covariance_of("level")
        effect_sd = np.sqrt(np.maximum(np.diag(covariance) + covariance[0, 0] - 2 * covariance[0], 0))
        half_life = half_life_at(belief.mean_of("logit_A"))

        def with_sd(means: np.ndarray, sds: np.ndarray) -> list[str]:
            return [f"{number(mean)} ± {number(sd)}" for mean, sd in zip(means, sds, strict=True)]

        columns = {
            "arm": list(self.arms),
            "rested level": with_sd(level, belief.sd_of("level")),
            "rested effect": ["(baseline)", *with_sd(level - level[0], effect_sd)[1:]],
            "change under constant use": with_sd(belief.mean_of("S"), belief.sd_of("S")),
            "median half-life (decisions)": [number(value) for value in half_life],
        }
        if "log_sigma" in belief.layout:
            columns["median σ"] = [number(value) for value in np.exp(belief.mean_of("log_sigma"))]
        rows = list(zip(*columns.values(), strict=True))
        return Table("What the policy expects of a new participant", list(columns), rows)


def info_for_trial(priors: Priors, source: str, simulated: bool) -> LogInfo:
    """For the log of a trial that is run from these priors, so that it is fitted with their family."""
    return replace(priors.info, source=source, simulated=simulated, model=family_named(priors.family).model)


def load_priors(path: PathLike) -> Priors:
    """Read and check a priors file. This needs neither PyMC nor pandas."""
    advice = "Make a priors file with: rogue-bayes priors FIT --out FILE"
    return from_content(read_json(path, FORMAT, FORMAT_VERSION, advice), str(path))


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


def _lowest_version(priors: Priors) -> int:
    """Version 2 only where a reader of version 1 would go wrong, so that it refuses those and no others."""
    return 1 + (
        priors.info.goal < 0
        or priors.population.shared_dose
        or any(term.arm is not None for term in priors.terms)
    )


def to_content(priors: Priors) -> dict[str, Any]:
    info = priors.info
    return {
        "format": FORMAT,
        "format_version": _lowest_version(priors),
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
        "discount": priors.discount,
        "parameters": blocks.parameter_names(priors.population),
        "new_participant": blocks.write_person(priors.new),
        "returning_participants": {name: blocks.write_person(own) for name, own in priors.returning.items()},
        "population": {name: draws.tolist() for name, draws in arrays_of(priors.population).items()},
    }


def from_content(content: Mapping[str, Any], what: str) -> Priors:
    try:
        _check_schema(content)
        population = blocks.read_population(content)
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
        outcome_transform=Transform(**content["outcome"]["transform"]),
        covariate_transforms={
            name: Transform(**how) for name, how in content["covariate_transforms"].items()
        },
        lower_is_better=content["outcome"].get("lower_is_better", False),
        moderators=moderators_of(population.terms),
        baseline_is_idle=content["baseline_is_idle"],
        decisions_per_day=content["decisions_per_day"],
    )
    pilot = Pilot(**content["pilot"]) if content["pilot"] else None
    return Priors(population, new, info, pilot, content["discount"], content["source"]["fit"], returning)


def _check_schema(content: Mapping[str, Any]) -> None:
    import jsonschema

    try:
        json.dumps(content, allow_nan=False)
    except ValueError:
        raise ValueError("it holds a number that is not finite") from None
    validator = jsonschema.Draft202012Validator(json.loads(SCHEMA.read_bytes()))
    if error := jsonschema.exceptions.best_match(validator.iter_errors(content)):
        raise ValueError(f"at {error.json_path}, {error.message[-200:]}")
