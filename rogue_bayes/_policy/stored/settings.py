"""A stored trial's settings, which it is given when it is created and keeps to the end.

They are three JSON texts in the one row of the table rogue_trial: the "priors", the "options" of `RogueTS`,
and fingerprints of the user's "functions". A worker that opens the trial with other settings is refused, and
told what differs.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import sqlalchemy as sa

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import check_version
from rogue_bayes._policy.deployed.options import PolicyOptions
from rogue_bayes._policy.deployed.saved_state import settings_content
from rogue_bayes._policy.rules.budget import checked_budget
from rogue_bayes._policy.rules.clipping import checked_bounds
from rogue_bayes._policy.stored.database import Database
from rogue_bayes._policy.stored.migration import version_of
from rogue_bayes._policy.stored.tables import SCHEMA_VERSION, trial
from rogue_bayes._priors.json_format import FORMAT_VERSION, to_content
from rogue_bayes._priors.priors import Priors, from_content

_PARTS = ("priors", "options", "functions")
_MOST_DIFFERENCES_SHOWN = 4
_LONGEST_VALUES_SHOWN = 120  # characters, for a stored value and a given one together


def to_row(options: PolicyOptions) -> dict[str, Any]:
    texts = {part: json.dumps(content) for part, content in settings_content(options).items()}
    # Read the priors back, since a trial that could not be resumed must not start.
    from_content(json.loads(texts["priors"]), "The priors")
    return {"schema_version": SCHEMA_VERSION, **texts, "checksum": _checksum(texts)}


def _checksum(texts: Mapping[Any, Any]) -> str:
    joined = "\n".join(str(texts[part]) for part in _PARTS)
    return hashlib.sha256(joined.encode()).hexdigest()


def has_trial(connection: sa.Connection) -> bool:
    return sa.inspect(connection).has_table(trial.name)


def find(database: Database) -> dict[str, Any] | None:
    """The three parts of the settings, or None if there is no trial yet."""
    if not database.exists():
        return None
    with database.connect() as connection:
        database.begin_reading(connection)
        if not has_trial(connection):
            return None
        check_version({"format_version": version_of(connection)}, SCHEMA_VERSION, str(database))
        row = connection.execute(sa.select(trial)).mappings().one()
    if row["checksum"] != _checksum(row):
        raise InputError(
            f"The priors and options in {database} do not match their checksum, so they were damaged or "
            f"edited. Restore the table {trial.name} from a backup."
        )
    return {part: json.loads(row[part]) for part in _PARTS}


def read(database: Database) -> tuple[dict[str, Any], Priors]:
    """The settings of a trial that must exist, and the `Priors` in them."""
    settings = find(database)
    if settings is None:
        raise InputError(
            f"There is no trial in {database}. Check the name, or start one with RogueTS.open(path, priors)."
        )
    source = f"The priors' entry in {database}"
    check_version(settings["priors"], FORMAT_VERSION, source)
    return settings, from_content(settings["priors"], source)


def require_same(
    database: Database,
    *,
    stored_priors: Priors,
    stored_options: Mapping[str, Any],
    given_priors: Priors | None,
    given_options: Mapping[str, Any],
) -> None:
    """Refuse settings given to `RogueTS.open` that are not the trial's. Any may be left out."""
    differences = []
    if given_priors is not None:
        differences += _priors_differences(stored_priors, given_priors)
    if given_priors is None or given_priors.arms == stored_priors.arms:  # or else bounds cannot be compared
        differences += _option_differences(stored_options, given_options, stored_priors)
    if differences:
        raise InputError(
            f"The trial in {database} began with other settings: {'; '.join(differences)}. They cannot "
            "change during a trial. To resume it, give the path alone; to start another, give a new one."
        )


def _priors_differences(stored: Priors, given: Priors) -> list[str]:
    if not isinstance(given, Priors):
        raise InputError(f"Expected priors, not {type(given).__name__}. Use rb.load_priors, or give none.")
    differences = list(_json_differences("priors", _as_stored(stored), _as_stored(given)))
    shown = differences[:_MOST_DIFFERENCES_SHOWN]
    if len(differences) > len(shown):
        shown.append(f"the priors differ in {len(differences) - len(shown):,} more places")
    return shown


def _as_stored(priors: Priors) -> Any:
    """Their content after a trip through JSON, so that a tuple equals a list."""
    return json.loads(json.dumps(to_content(priors)))


def _json_differences(path: str, stored: Any, given: Any) -> Iterator[str]:
    """A phrase for each value that differs, under its dotted path."""
    if stored == given:
        return
    if isinstance(stored, dict) and isinstance(given, dict):
        for key in stored | given:
            # Where the priors came from changes no decision, and names the seed of their fit.
            if key != "source":
                yield from _json_differences(f"{path}.{key}", stored.get(key), given.get(key))
    elif len(f"{stored!r}{given!r}") < _LONGEST_VALUES_SHOWN:
        yield f"{path} is {stored!r}, not {given!r}"
    else:
        yield f"{path} has other values"


def _option_differences(stored: Mapping[str, Any], given: Mapping[str, Any], priors: Priors) -> Iterator[str]:
    """A phrase for each option that differs. None of them shows a seed."""
    lower, upper = checked_bounds(given.get("p_min", 0.0), given.get("p_max", 1.0), priors.arms)
    budget = checked_budget(given.get("budget"), priors.info)
    as_stored = {"p_min": lower.tolist(), "p_max": upper.tolist(), "budget": list(budget) if budget else None}
    for name in given:
        value = as_stored.get(name, given[name])
        if name in ("dynamics", "reward"):
            # In the particle mode, their fingerprints are compared afterwards.
            if value is not None and stored["mode"] != "particle":
                yield f"it runs without its own {name} function"
        elif name in ("seed", "mode") and value is None:
            continue  # None leaves these to the trial
        elif value != stored[name]:
            yield "the seed is another" if name == "seed" else f"{name} is {stored[name]!r}, not {value!r}"
