"""A stored trial's `Settings`: reading them, writing them, and comparing them with a worker's.

Those that it began with are three JSON texts in the one row of rogue_trial: the "priors", the "options" of
`RogueTS`, and fingerprints of the user's "functions". Amendments and erasures have a table each. A worker
that opens the trial with settings that it never had is refused, and told what differs.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import sqlalchemy as sa

from rogue_bayes._core.errors import InputError
from rogue_bayes._core.files import check_version
from rogue_bayes._policy.deployed.amendments import Amendment, Settings
from rogue_bayes._policy.deployed.options import PolicyOptions, stored_options
from rogue_bayes._policy.deployed.saved_state import options_content
from rogue_bayes._policy.rules.budget import checked_budget
from rogue_bayes._policy.rules.clipping import checked_bounds
from rogue_bayes._policy.stored.database import Database
from rogue_bayes._policy.stored.migration import version_of
from rogue_bayes._policy.stored.tables import SCHEMA_VERSION, amendments, erased, in_utc, trial
from rogue_bayes._priors.json_format import FORMAT_VERSION, to_content
from rogue_bayes._priors.priors import Priors, from_content

_TRIAL_PARTS = ("priors", "options", "functions")  # what the checksum of a row covers
_AMENDMENT_PARTS = ("number", "changes", "priors")
_MOST_DIFFERENCES_SHOWN = 4
_LONGEST_VALUES_SHOWN = 120  # characters, for a stored value and a given one together


def trial_row(options: PolicyOptions) -> dict[str, Any]:
    texts = {part: json.dumps(content) for part, content in options_content(options).items()}
    # Read the priors back, since a trial that could not be resumed must not start.
    from_content(json.loads(texts["priors"]), "The priors")
    return {"schema_version": SCHEMA_VERSION, **texts, "checksum": _checksum(texts, _TRIAL_PARTS)}


def _amendment_row(number: int, amendment: Amendment) -> dict[str, Any]:
    row = {
        "number": number,
        "made_at": amendment.made_at,
        "reason": amendment.reason,
        "changes": json.dumps(amendment.changes),
        "priors": json.dumps(to_content(amendment.priors)) if amendment.priors else None,
    }
    return row | {"checksum": _checksum(row, _AMENDMENT_PARTS)}


def _checksum(row: Mapping[Any, Any], parts: Sequence[str]) -> str:
    joined = "\n".join(str(row[part]) for part in parts)
    return hashlib.sha256(joined.encode()).hexdigest()


def write_changes(connection: sa.Connection, old: Settings, new: Settings) -> None:
    """Make the tables that hold `old` hold `new`. Only an erasure alters a row that is there."""
    if new.first.priors is not old.first.priors:
        row = dict(connection.execute(sa.select(trial)).mappings().one())
        row["priors"] = json.dumps(to_content(new.first.priors))
        connection.execute(
            sa.update(trial), {"priors": row["priors"], "checksum": _checksum(row, _TRIAL_PARTS)}
        )
    for number, (before, after) in enumerate(zip_longest(old.amendments, new.amendments), 1):
        if before is None:
            connection.execute(sa.insert(amendments), _amendment_row(number, after))
        elif before != after:
            this_one = amendments.c.number == number
            connection.execute(sa.update(amendments).where(this_one), _amendment_row(number, after))
    for each in new.erased - old.erased:
        connection.execute(sa.insert(erased), {"hash": each})


def has_trial(connection: sa.Connection) -> bool:
    return sa.inspect(connection).has_table(trial.name)


def exist(database: Database) -> bool:
    if not database.exists():
        return False
    with database.connect() as connection:
        return has_trial(connection)


class Reader:
    """Reads a trial's settings, without the user's functions. Checking priors is slow, so it is done once.

    Attributes:
        fingerprints: Those of the user's functions, once the settings have been read.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._priors_by_checksum: dict[str, Priors] = {}
        self.fingerprints: dict[str, list[float]] = {}

    def read_now(self) -> Settings:
        database = self._database
        if not exist(database):
            raise InputError(
                f"There is no trial in {database}. Check the name, or start one with "
                "RogueTS.open(path, priors)."
            )
        with database.connect() as connection:
            database.begin_reading(connection)
            return self.read(connection)

    def read(self, connection: sa.Connection) -> Settings:
        """The connection must be in a transaction, so that it sees one moment."""
        version = check_version(
            {"format_version": version_of(connection)}, SCHEMA_VERSION, str(self._database)
        )
        first = connection.execute(sa.select(trial)).mappings().one()
        later: Sequence[sa.RowMapping] = ()
        hashes: frozenset[str] = frozenset()
        if version > 1:
            later = connection.execute(sa.select(amendments).order_by(amendments.c.number)).mappings().all()
            hashes = frozenset(connection.scalars(sa.select(erased)))

        self._require_sound(trial, first["checksum"] == _checksum(first, _TRIAL_PARTS))
        for number, row in enumerate(later, 1):
            self._require_sound(
                amendments, row["checksum"] == _checksum({**row, "number": number}, _AMENDMENT_PARTS)
            )
        priors = {row["checksum"]: self._priors_in(row) for row in (first, *later) if row["priors"]}
        self._priors_by_checksum = priors
        self.fingerprints = json.loads(first["functions"])
        return Settings(
            first=stored_options(priors[first["checksum"]], json.loads(first["options"])),
            amendments=tuple(
                Amendment(
                    row["reason"],
                    in_utc(row["made_at"]),
                    json.loads(row["changes"]),
                    priors.get(row["checksum"]),
                )
                for row in later
            ),
            erased=hashes,
        )

    def _require_sound(self, table: sa.Table, matches_checksum: bool) -> None:
        if not matches_checksum:
            raise InputError(
                f"The priors and options in {self._database} do not match their checksum, so they were "
                f"damaged or edited. Restore the table {table.name} from a backup."
            )

    def _priors_in(self, row: sa.RowMapping) -> Priors:
        if known := self._priors_by_checksum.get(row["checksum"]):
            return known
        source = f"The priors' entry in {self._database}"
        content = json.loads(row["priors"])
        check_version(content, FORMAT_VERSION, source)
        return from_content(content, source)


def require_same(
    database: Database,
    stored: Settings,
    defaults: Mapping[str, Any],
    *,
    given_priors: Priors | None,
    given_options: Mapping[str, Any],
) -> None:
    """Refuse settings given to `RogueTS.open` that the trial never had. Any may be left out.

    Earlier ones are accepted, so that a backend which gives them can still restart after an amendment.
    """
    priors = stored.current.priors
    differences = []
    if given_priors is not None:
        if not isinstance(given_priors, Priors):
            raise InputError(
                f"Expected priors, not {type(given_priors).__name__}. Use rb.load_priors, or give none."
            )
        given = stored.without_erased(given_priors)
        differences += _unless_any_match(
            [_priors_differences(each, given) for each in stored.current.all_priors]
        )
    if given_priors is None or given_priors.arms == priors.arms:  # or else bounds cannot be compared
        differences += _unless_any_match(
            [
                list(_option_differences({**defaults, **stage.keywords()}, given_options, priors))
                for stage in stored.stages
            ]
        )
    if differences:
        raise InputError(
            f"The trial in {database} has other settings: {'; '.join(differences)}. To resume it, give the "
            "path alone; to start another, give a new one. Only its bounds, budget and priors can change, "
            "with policy.amend."
        )


def _unless_any_match(differences: list[list[str]]) -> list[str]:
    """Those from the latest settings, or none if there are none from some earlier ones."""
    return differences[-1] if all(differences) else []


def _priors_differences(stored: Priors, given: Priors) -> list[str]:
    # A backend may make its priors afresh from the fit at each start. The trial keeps its own version's rule.
    given = replace(given, format_version=stored.format_version)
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
