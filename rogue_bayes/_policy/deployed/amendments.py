"""A trial's settings over its life: the options that it began with, its amendments, and who was erased.

An amendment changes the bounds, the budget or the priors from the next decision on. Amendments are numbered
from 1, and each decision records how many had been made, so a replay knows which options it was made under.

An erased participant leaves only a hash, keyed by the seed, by which a late call about them is refused.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np

from rogue_bayes._core.errors import InputError
from rogue_bayes._policy.beliefs.particle_model import UserFunction
from rogue_bayes._policy.deployed.new_priors import require_same_trial
from rogue_bayes._policy.deployed.options import PolicyOptions, checked_options
from rogue_bayes._policy.rules.budget import Budget, checked_budget
from rogue_bayes._policy.rules.clipping import Bound, checked_bounds
from rogue_bayes._priors.json_format import to_content
from rogue_bayes._priors.priors import Priors, from_content

_SHORTEST_ID_STRUCK = 3  # characters. A shorter one, such as "1", is in too many sentences by chance.


@dataclass(frozen=True)
class Amendment:
    """One change to a running trial.

    Attributes:
        reason: In the user's words.
        made_at: When, in UTC.
        changes: The new values of those of "p_min", "p_max" and "budget" that changed, as JSON content.
        priors: The new priors, or None if they stayed.
    """

    reason: str
    made_at: datetime
    changes: Mapping[str, Any]
    priors: Priors | None

    @property
    def changed(self) -> list[str]:
        """The names of the settings that it changed."""
        return [*self.changes, "priors"] if self.priors else list(self.changes)


@dataclass(frozen=True, eq=False)
class Settings:
    """All that a trial holds apart from its participants. `erased` has a hash for each who was."""

    first: PolicyOptions
    amendments: tuple[Amendment, ...] = ()
    erased: frozenset[str] = frozenset()

    @cached_property
    def stages(self) -> list[PolicyOptions]:
        """The options after no amendment, after one, and so on."""
        stages = [self.first]
        for number, amendment in enumerate(self.amendments, 1):
            before = stages[-1]
            limits = self._limits_after(number)
            upper = np.array(limits["p_max"])
            replaced_priors = (before.priors,) if amendment.priors else ()
            stages.append(
                replace(
                    before,
                    lower=np.where(upper == 0, 0.0, limits["p_min"]),  # a paused arm has no floor
                    upper=upper,
                    budget=Budget(*limits["budget"]) if limits["budget"] else None,
                    priors=amendment.priors or before.priors,
                    earlier_priors=before.earlier_priors + replaced_priors,
                    amendment=number,
                )
            )
        return stages

    @property
    def current(self) -> PolicyOptions:
        return self.stages[-1]

    @property
    def version(self) -> tuple[int, int]:
        """Both counts only ever rise, so they tell a worker whether its copy of the settings is current."""
        return len(self.amendments), len(self.erased)

    def _limits_after(self, amendments: int) -> dict[str, Any]:
        """The bounds and budget as they were given, so that a paused arm gets its floor back afterwards."""
        first = self.first.keywords()
        limits = {name: first.get(name) for name in ("p_min", "p_max", "budget")}
        for amendment in self.amendments[:amendments]:
            limits |= amendment.changes
        return limits

    def with_functions(self, dynamics: UserFunction | None, reward: UserFunction | None) -> "Settings":
        """Stored settings lack the user's functions, since code is never stored."""
        first = checked_options(self.first.priors, **self.first.keywords(), dynamics=dynamics, reward=reward)
        return replace(self, first=first)

    # Amending

    def amended(self, reason: str, given: Mapping[str, Any], priors: Priors | None) -> "Settings":
        """With the `given` bounds and budget, and any priors. If nothing changes, these very settings."""
        limits = self._limits_after(len(self.amendments))
        wanted = self._checked_limits(limits, given)
        changes = {name: value for name, value in wanted.items() if value != limits[name]}
        new_priors = None if priors is None else self._checked_priors(priors)
        if not changes and new_priors is None:
            return self
        amendment = Amendment(reason, datetime.now(UTC), changes, new_priors)
        return replace(self, amendments=(*self.amendments, amendment))

    def _checked_limits(self, limits: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
        priors = self.current.priors

        def bound(name: str) -> Bound:
            """A dict changes only the arms that it names."""
            value = given.get(name, limits[name])
            if isinstance(value, Mapping):
                return {**dict(zip(priors.arms, limits[name], strict=True)), **value}
            return value

        floors, _ = checked_bounds(bound("p_min"), 1.0, priors.arms)
        _, upper = checked_bounds(0.0, bound("p_max"), priors.arms)
        if floors.ndim != 1 or upper.ndim != 1:
            raise InputError("p_min and p_max must each be one number, or one for each arm.")
        checked_bounds(np.where(upper == 0, 0.0, floors), upper, priors.arms)
        budget = checked_budget(given.get("budget", limits["budget"]), priors.info)
        return {"p_min": floors.tolist(), "p_max": upper.tolist(), "budget": list(budget) if budget else None}

    def _checked_priors(self, priors: Priors) -> Priors | None:
        """As they will be stored, or None if they are those in force already."""
        current = self.current
        require_same_trial(current, priors)
        content = _through_json(self.without_erased(priors))
        if content == _through_json(current.priors):
            return None
        stored = from_content(content, "The new priors")
        checked_options(stored, **current.keywords(), dynamics=current.dynamics, reward=current.reward)
        return stored

    # Erasing

    def has_erased(self, name: str) -> bool:
        return bool(self.erased) and self._hash(name) in self.erased

    def require_not_erased(self, name: str) -> None:
        if self.has_erased(name):  # the message leaves out the ID, since backends keep logs of errors
            raise InputError(
                "This participant was erased from the trial, so nothing about them can be stored or asked "
                "for. Stop the calls for this ID. If they consent again, enrol them under a new one."
            )

    def erasing(self, name: str, has_records: bool) -> "Settings":
        """Without the participant's personal priors, and without their ID in any amendment's reason."""
        if not has_records and not any(name in stage.priors.returning for stage in self.stages):
            raise InputError(f"The trial has no participant {name!r}, so nobody was erased. Check the ID.")
        marked = replace(self, erased=self.erased | {self._hash(name)})
        amendments = tuple(
            replace(
                amendment,
                reason=without_id(amendment.reason, name),
                priors=marked.without_erased(amendment.priors) if amendment.priors else None,
            )
            for amendment in self.amendments
        )
        first = replace(self.first, priors=marked.without_erased(self.first.priors))
        return replace(marked, first=first, amendments=amendments)

    def without_erased(self, priors: Priors) -> Priors:
        """Priors may hold a personal prior for each participant of their pilot, by ID."""
        kept = {name: prior for name, prior in priors.returning.items() if not self.has_erased(name)}
        return priors if len(kept) == len(priors.returning) else replace(priors, returning=kept)

    def _hash(self, name: str) -> str:
        return hashlib.sha256(json.dumps(["erased", self.first.seed, name]).encode()).hexdigest()


def _through_json(priors: Priors) -> dict[str, Any]:
    return json.loads(json.dumps(to_content(priors)))


def without_id(reason: str, name: str) -> str:
    """The reason with the ID struck out, wherever it is not just part of a longer word or number."""
    if len(name) < _SHORTEST_ID_STRUCK:
        return reason
    return re.sub(rf"(?<![^\W_])(?<!\d\.){re.escape(name)}(?![^\W_])(?!\.\d)", "[erased]", reason)
