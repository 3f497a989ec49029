"""`Priors`: what a pilot says about the next trial's participants, and all that a policy starts from.

A policy is the bandit that chooses an *arm*, which is a kind of prompt or the baseline, at each decision.
An arm's *dose* is its recent use, and *wear* is a loss of its effect with dose.

`make.py` makes them from a fit. They print through `describe.py`, and are saved through `json_format.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from rogue_bayes._core.display import Displayed, Part
from rogue_bayes._core.files import PathLike, write_json
from rogue_bayes._core.findings import Caution
from rogue_bayes._logs.trial_log import LogInfo
from rogue_bayes._priors import describe
from rogue_bayes._priors.filters import PersonPrior
from rogue_bayes._priors.json_format import FORMAT, FORMAT_VERSION, fields_from_content, read_json, to_content
from rogue_bayes._priors.pilot import DoseRange, Pilot
from rogue_bayes._rogue.families import family_named
from rogue_bayes._rogue.population import Population
from rogue_bayes._rogue.regressors import Term


@dataclass(frozen=True, eq=False, repr=False)
class Priors(Displayed):
    """What a pilot says about the participants of the next trial. See `make_priors` and `load_priors`.

    Print it to see what a policy will expect of a new participant, and what the pilot could not show.

    Attributes:
        population: Posterior draws of the `Population`, from which trials are simulated.
        new: Where the policy starts for a new participant, as a `PersonPrior`.
        info: The outcome's name and transform, and those of the covariates. Its `outcome_label` names the
            scale on which the policy takes outcomes.
        pilot: The pilot's `participants`, median `decisions`, `availability` and `response`, or None if there
            was no pilot.
        discount: The fraction of its size that the pilot counts for.
        provenance: The model, seed, diagnostics and library versions of the fit. If the fit chose between own
            and shared dose, its `dose_choice` is here as a dict.
        returning: Where the policy starts for each pilot participant, by ID, if that was asked for.
        cautions: The fit's reasons for distrust, each with a `code` and a `text`. A policy repeats them when
            it starts.
        wear: The pilot's dose test for each active arm, as a dict of `verdict`, `slope`, `se`, `lower`,
            `upper` and `p_value`. It also has `random_rates` if the pilot's log declared them. It is empty if
            there was no test.
        pilot_dose: The dose at or below which 95% of the pilot's outcomes came, for each of its `arms` and
            for `any_prompt`. Beyond it the priors are a guess. This dose is the share of recent decisions
            with a prompt, at a half-life of 10 decisions. It is None if it was not recorded.
        format_version: That of their file. Priors of versions 1 and 2 keep an earlier way of looking ahead,
            so that a trial which started from them gets the same decisions.

    Examples:
        >>> priors.pilot
        Pilot(participants=16, decisions=60, availability=1.0, response=1.0)
        >>> verdicts = {arm: test["verdict"] for arm, test in priors.wear.items()}
    """

    population: Population
    new: PersonPrior
    info: LogInfo = field(default_factory=LogInfo)
    pilot: Pilot | None = None
    discount: float = 1.0
    provenance: Mapping[str, Any] = field(default_factory=dict)
    returning: Mapping[str, PersonPrior] = field(default_factory=dict)
    cautions: tuple[Caution, ...] = ()
    wear: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    pilot_dose: DoseRange | None = None
    format_version: int = FORMAT_VERSION

    def __post_init__(self) -> None:
        # `info` passes to the log of a policy, whose probabilities are not drawn at random.
        if self.info.random_rates:
            object.__setattr__(self, "info", replace(self.info, random_rates=False))

    @property
    def family(self) -> str:
        """The outcome's family."""
        return self.population.family

    @property
    def arms(self) -> tuple[str, ...]:
        """The arms' names, with the baseline first."""
        return self.population.arms

    @property
    def terms(self) -> tuple[Term, ...]:
        """A `Term` for each covariate and moderator, for any trend or fade, and for each piece of a curve."""
        return self.population.terms

    @property
    def availability(self) -> float:
        """The share of the pilot's decision points at which participants were available."""
        return self.pilot.availability if self.pilot else 1.0

    @property
    def response(self) -> float:
        """The share of the pilot's available decision points that gave a usable outcome."""
        return self.pilot.response if self.pilot else 1.0

    def save(self, path: PathLike) -> None:
        """Write the priors as plain JSON, which `load_priors` or a backend in another language can read.

        Args:
            path: The file to write. An earlier file stays whole if this fails.

        Examples:
            >>> priors.save("priors.json")
            >>> rb.load_priors("priors.json").arms == priors.arms
            True
        """
        write_json(path, to_content(self))

    def _parts(self) -> list[Part]:
        sentences = describe.overview(self) + describe.wear_findings(self)
        cautions = [f"Caution: {doubt}" for doubt in describe.doubts(self)]
        return [sentences, cautions, describe.table(self)]


def info_for_trial(priors: Priors, source: str, simulated: bool) -> LogInfo:
    """The description for the log of a trial run from these priors. It names their family's model."""
    return replace(priors.info, source=source, simulated=simulated, model=family_named(priors.family).model)


def load_priors(path: PathLike) -> Priors:
    """Read and check a priors file. This needs neither PyMC nor pandas.

    Args:
        path: A file from `Priors.save`, or the `priors.json` that `rogue-bayes fit` writes.

    Returns:
        The `Priors`.

    Raises:
        InputError: The file is damaged, is not a priors file, or comes from a newer release.

    Examples:
        >>> priors = rb.load_priors("pilot/priors.json")
        >>> priors.family, priors.arms
        ('gaussian', ('none', 'walk', 'stand'))
    """
    advice = "Make a priors file with: rogue-bayes priors FIT --out FILE"
    return from_content(read_json(path, FORMAT, FORMAT_VERSION, advice), str(path))


def from_content(content: Mapping[str, Any], what: str) -> Priors:
    """Priors from JSON content, such as a saved policy holds. `what` names its source, for a message."""
    return Priors(**fields_from_content(content, what))
