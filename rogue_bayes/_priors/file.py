"""Priors, which can be shown, saved and loaded."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rogue_bayes._core.display import Displayed, Part
from rogue_bayes._core.files import PathLike, write_json
from rogue_bayes._logs.trial_log import LogInfo
from rogue_bayes._priors import wording
from rogue_bayes._priors.content import FORMAT, FORMAT_VERSION, read_content, read_json, to_content
from rogue_bayes._priors.knowledge import Knowledge
from rogue_bayes._rogue.families import family_named


@dataclass(frozen=True, eq=False, repr=False)
class Priors(Knowledge, Displayed):
    """What a pilot says about the participants of the next trial. See `make_priors` and `load_priors`.

    Attributes:
        population: Posterior draws of the population, from which trials are simulated.
        new: Where the policy starts for a new participant.
        info: The outcome's name and transform, and those of the covariates.
        pilot: The pilot's size and availability, or None if there was no pilot.
        discount: The fraction of its size that the pilot counts for.
        provenance: The model, seed, diagnostics and library versions of the fit.
        returning: Where the policy starts for each pilot participant, if that was asked for.
        cautions: The fit's reasons for distrust, each with a `code` and a `text`.
        wear: For each active arm, the pilot's dose test: `verdict`, `slope`, `se`, `lower`, `upper` and
            `p_value`. It is empty if there was none.
        pilot_dose: The top of the range of doses that the pilot met, or None if that is not recorded.
    """

    def save(self, path: PathLike) -> None:
        """Write the priors as JSON. An earlier file stays whole if this fails."""
        write_json(path, to_content(self))

    def _parts(self) -> list[Part]:
        cautions = [f"Caution: {text}" for text in wording.doubts(self)]
        return [wording.sentences(self), cautions, wording.table(self)]


def info_for_trial(priors: Priors, source: str, simulated: bool) -> LogInfo:
    """For the log of a trial that is run from these priors, so that it is fitted with their family."""
    return replace(priors.info, source=source, simulated=simulated, model=family_named(priors.family).model)


def load_priors(path: PathLike) -> Priors:
    """Read and check a priors file. This needs neither PyMC nor pandas."""
    advice = "Make a priors file with: rogue-bayes priors FIT --out FILE"
    return from_content(read_json(path, FORMAT, FORMAT_VERSION, advice), str(path))


def from_content(content: Mapping[str, Any], what: str) -> Priors:
    return read_content(Priors, content, what)
