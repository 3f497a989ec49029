"""The JSON file of `RogueTS.save`, from which a policy resumes to the last digit. See docs/formats.md.

    format, format_version
    sha256            a checksum of the state
    state
        priors        as in a priors file
        options       the keywords of `RogueTS`, with the seed
        functions     fingerprints of the user's `dynamics` and `reward`, whose code is never stored
        amendments    if there are any: each one's reason, time, changes and priors
        erased        if anyone was: a hash for each
        participants  for each ID: the records, as columns, the belief, and any corrections

All but the participants are a policy's "settings". A database stores those in this same form.
"""

import base64
import hashlib
import json
from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import PathLike, write_text
from rogue_bayes._policy.deployed.amendments import Amendment, Settings
from rogue_bayes._policy.deployed.options import PolicyOptions, stored_options
from rogue_bayes._policy.deployed.participants import Participant
from rogue_bayes._policy.deployed.records import Correction, Record, record_content, record_from_content
from rogue_bayes._policy.deployed.roster import Everyone
from rogue_bayes._policy.stored.location import require_plain_file
from rogue_bayes._priors.json_format import read_json, to_content
from rogue_bayes._priors.priors import from_content

FORMAT = "rogue-bayes policy state"
FORMAT_VERSION = 3
_ADVICE = "Load a file written by RogueTS.save, or its latest backup."
_COMPACT = (",", ":")  # JSON's separators, without spaces

_RECORD_COLUMNS = (
    "time",
    "available",
    "arm",
    "probabilities",
    "covariates",
    "outcome",
    "outcome_after",
    "outcome_order",
)
# These are written only for a participant who needs them. Each has the version that added it.
_LATER_COLUMNS = {
    "recorded_after": 2,
    "not_randomized": 3,
    "amendment": 3,
    "corrections_before": 3,
    "corrections_before_outcome": 3,
}
_BLANK = Record(0, False, 0, [], {})  # it has each later column's default


def options_content(options: PolicyOptions) -> dict[str, Any]:
    return {
        "priors": to_content(options.priors),
        "options": options.keywords(),
        "functions": options.fingerprints(),
    }


def write_state(path: PathLike, everyone: Everyone) -> None:
    require_plain_file(path)
    settings = everyone.settings
    people = {participant.name: _participant_content(participant) for participant in everyone}
    state = options_content(settings.first)
    if settings.amendments:
        state["amendments"] = [_amendment_content(amendment) for amendment in settings.amendments]
    if settings.erased:
        state["erased"] = sorted(settings.erased)
    state["participants"] = people
    content = {
        "format": FORMAT,
        "format_version": _version_needed(settings, people.values()),
        "sha256": _checksum(state),
        "state": state,
    }
    write_text(path, json.dumps(content, separators=_COMPACT) + "\n")


def _version_needed(settings: Settings, people: Collection[Mapping[str, Any]]) -> int:
    """The oldest version whose readers get this state right, so that none refuses a file needlessly.

    Version 2 added looking ahead, decisions made elsewhere, and priors of version 2. Version 3 added priors
    of version 3, budgets, amendments, corrections and erasures.
    """
    options = settings.first
    any_corrections = any("corrections" in person for person in people)
    if options.budget or settings.amendments or settings.erased or any_corrections:
        return 3
    for_columns = (_LATER_COLUMNS.get(column, 1) for person in people for column in person["records"])
    return max(options.priors.format_version, 2 if options.look_ahead else 1, *for_columns)


def _amendment_content(amendment: Amendment) -> dict[str, Any]:
    return {
        "reason": amendment.reason,
        "made_at": amendment.made_at.isoformat(),
        "changes": amendment.changes,
        "priors": to_content(amendment.priors) if amendment.priors else None,
    }


def restored_settings(state: Mapping[str, Any], source: str) -> Settings:
    """As yet without the user's functions."""
    amendments = tuple(
        Amendment(
            reason=content["reason"],
            made_at=datetime.fromisoformat(content["made_at"]),
            changes=content["changes"],
            priors=from_content(content["priors"], source) if content["priors"] else None,
        )
        for content in state.get("amendments", ())
    )
    first = stored_options(from_content(state["priors"], source), state["options"])
    return Settings(first, amendments, frozenset(state.get("erased", ())))


def read_state(path: PathLike) -> dict[str, Any]:
    """The file's "state", once its format, version and checksum have been checked."""
    require_plain_file(path)
    content = read_json(path, FORMAT, FORMAT_VERSION, _ADVICE)
    if content.get("sha256") != _checksum(content.get("state")):
        raise InputError(f"{path} does not match its checksum, so it was damaged or edited. {_ADVICE}")
    return content["state"]


def _checksum(state: Any) -> str:
    """With sorted keys, so that a database which reorders them does no harm."""
    return hashlib.sha256(json.dumps(state, separators=_COMPACT, sort_keys=True).encode()).hexdigest()


def require_same_functions(saved: Mapping[str, list[float]], options: PolicyOptions) -> None:
    """The user's functions must give the `saved` fingerprints, up to another machine's rounding."""
    given = options.fingerprints()
    for name in sorted(saved.keys() | given.keys()):
        if name not in saved:
            raise InputError(f"This policy ran without its own {name} function. Resume it without {name}=.")
        if name not in given or not np.allclose(saved[name], given[name], rtol=1e-9, atol=1e-12):
            raise InputError(f"This policy ran with its own {name} function. Pass the same one as {name}=.")


def _participant_content(participant: Participant) -> dict[str, Any]:
    records = participant.records.values()
    columns = {name: [getattr(record, name) for record in records] for name in _RECORD_COLUMNS}
    for name in _LATER_COLUMNS:
        values = [getattr(record, name) for record in records]
        if any(value != getattr(_BLANK, name) for value in values):
            columns[name] = values
    content = {"records": columns, **_belief_content(participant)}
    if participant.corrections:
        content["corrections"] = [_correction_content(each) for each in participant.corrections]
    return content


def restored_participant(name: str, content: Mapping[str, Any], options: PolicyOptions) -> Participant:
    """The participant of one entry under "participants"."""
    columns = content["records"]
    rows = zip(*columns.values(), strict=True)
    participant = Participant(name, options)
    participant.take_records(
        [Record(**dict(zip(columns, row, strict=True))) for row in rows],
        [_correction_from_content(each) for each in content.get("corrections", ())],
    )
    _restore_belief(participant, content)
    return participant


def _correction_content(correction: Correction) -> dict[str, Any]:
    not_plain = {"before": record_content(correction.before), "made_at": correction.made_at.isoformat()}
    return vars(correction) | not_plain


def _correction_from_content(content: Mapping[str, Any]) -> Correction:
    before = record_from_content(content["before"])
    return Correction(**{**content, "before": before, "made_at": datetime.fromisoformat(content["made_at"])})


def _belief_content(participant: Participant) -> dict[str, Any]:
    """The belief, with the doses that it keeps for the times whose outcomes are awaited."""
    return {
        "awaited": list(participant.kept_doses),
        "awaited_doses": _encode(np.array(list(participant.kept_doses.values()))),
        "belief": {name: _encode(array) for name, array in participant.belief.arrays().items()},
    }


def _restore_belief(participant: Participant, content: Mapping[str, Any]) -> None:
    """The inverse of `_belief_content`."""
    participant.kept_doses = dict(zip(content["awaited"], _decode(content["awaited_doses"]), strict=True))
    participant.belief.restore({name: _decode(array) for name, array in content["belief"].items()})


def _encode(array: Floats) -> dict[str, Any]:
    """As little-endian doubles in base 64, which is exact, and shorter than decimals."""
    return {"shape": array.shape, "float64": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def _decode(content: Mapping[str, Any]) -> Floats:
    values = np.frombuffer(base64.b64decode(content["float64"]), dtype="<f8")
    return values.reshape(content["shape"]).astype(float)
