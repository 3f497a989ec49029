"""How a running trial stands, for its coordinator. It shows no outcome's value, and never the seed.

`Status.summary` has the figures, which `rogue-bayes status --json` prints, and the text is made from those.
A "recorded" decision was made elsewhere, as by a phone that could not reach the server. Those are kept apart
from the policy's, because their probabilities are only what the backend says.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.display import Displayed, Part, Table, counted
from rogue_bayes._core.findings import Finding
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.deployed.records import BOUNDS, BUDGET, Histories, Record
from rogue_bayes._priors.priors import Priors
from rogue_bayes._wording import policy as words

_AT_BOUND = 1e-9  # a probability this close to a bound was held there
_FALSE_ALARM = 1e-3  # at most this chance of one about the shares of one table, at one look
_SHARES_HEADER = ("arm", "given", "share", "mean probability")

type _Shares = Mapping[str, Mapping[str, Any]]  # by arm, as `_arm_shares` gives them


class _Entry(NamedTuple):
    participant: str
    record: Record


@dataclass(frozen=True, repr=False, eq=False)
class Status(Displayed):
    """A stored trial at one moment.

    Attributes:
        name: The database's, without any password.
        priors: The trial's priors.
        settings: Its stored "options", and the fingerprints of its user's "functions".
        histories: Every participant's records.
        now: The moment.
        hours: A decision is recent for this long, and after that its outcome is overdue.
        rows: The most decisions to list.
    """

    name: str
    priors: Priors
    settings: Mapping[str, Any]
    histories: Histories
    now: datetime
    hours: float
    rows: int

    @cached_property
    def summary(self) -> dict[str, Any]:
        entries = [_Entry(name, record) for name, records in self.histories.items() for record in records]
        entries.sort(key=_order_stored)
        recent = [entry for entry in entries if self._is_recent(entry)]
        randomized = [entry for entry in entries if entry.record.randomized]
        without_outcome = [entry for entry in randomized if entry.record.outcome is None]
        overdue = [entry for entry in without_outcome if not self._is_recent(entry)]
        by_policy = [entry.record for entry in randomized if not entry.record.recorded]
        made_elsewhere = [entry.record for entry in randomized if entry.record.recorded]
        options = {name: value for name, value in self.settings["options"].items() if name != "seed"}
        return {
            "trial": self.name,
            "options": {"look_ahead": False, "horizon": None, "budget": None} | options,
            "own_functions": sorted(self.settings["functions"]),
            "moderators": list(self.priors.info.moderators),
            "shared_dose": self.priors.population.shared_dose,
            "cautions": [{"code": caution.code, "text": caution.text} for caution in self.priors.cautions],
            "participants": len(self.histories),
            "decisions": len(entries),
            "randomized": len(randomized),
            "recorded": sum(entry.record.recorded for entry in entries),
            "not_randomized": {
                reason: sum(entry.record.not_randomized == reason for entry in entries)
                for reason in (BUDGET, BOUNDS)
            },
            "hours": self.hours,
            "recent": {
                "decisions": len(recent),
                "participants": len({entry.participant for entry in recent}),
            },
            "outcomes": {
                "received": len(randomized) - len(without_outcome),
                "awaited": len(without_outcome) - len(overdue),
                "overdue": len(overdue),
            },
            "arms": _arm_shares(by_policy, self.priors.arms),
            "recorded_arms": _arm_shares(made_elsewhere, self.priors.arms),
            "bounds": self._shares_at_bounds(by_policy),
            "latest": self._newest(entries),
            "overdue": self._newest(overdue),
        }

    def _is_recent(self, entry: _Entry) -> bool:
        stored_at = entry.record.stored_at
        return stored_at is not None and stored_at > self.now - timedelta(hours=self.hours)

    def _newest(self, entries: Sequence[_Entry]) -> list[dict[str, Any]]:
        """The last few of them, newest first."""
        newest_first = entries[::-1]
        return [
            {
                "participant": participant,
                "time": record.time,
                "arm": None if record.arm == NO_ARM else self.priors.arms[record.arm],
                "probability": record.probabilities[record.arm] if record.randomized else None,
                "recorded": record.recorded,
                "has_outcome": record.outcome is not None,
                "stored_at": record.stored_at.isoformat(timespec="seconds") if record.stored_at else None,
            }
            for participant, record in newest_first[: self.rows]
        ]

    def _shares_at_bounds(self, records: Sequence[Record]) -> dict[str, Any]:
        """How often clipping held any arm's probability, and each arm's. Bounds of 0 and 1 do not count."""
        if not records:
            return {"share": None, "arms": {}}
        probabilities = np.array([record.probabilities for record in records])
        lower = np.array(self.settings["options"]["p_min"])
        upper = np.array(self.settings["options"]["p_max"])
        at_lower = (lower > 0) & (probabilities <= lower + _AT_BOUND)
        at_upper = (upper < 1) & (probabilities >= upper - _AT_BOUND)
        by_arm = {
            arm: {"at_p_min": float(at_lower[:, index].mean()), "at_p_max": float(at_upper[:, index].mean())}
            for index, arm in enumerate(self.priors.arms)
        }
        return {"share": float((at_lower | at_upper).any(axis=1).mean()), "arms": by_arm}

    def _parts(self) -> list[Part]:
        cautions = [words.status_pilot_caution(caution.text) for caution in self.priors.cautions]
        if not self.summary["decisions"]:
            return [[f"The trial in {self.name} has made no decision yet.", self._about_policy()], cautions]
        return [
            self._overview(),
            cautions,
            *self._policy_shares(),
            *self._recorded_shares(),
            _decisions_table("Latest decisions", self.summary["latest"]),
            _decisions_table("Latest overdue outcomes", self.summary["overdue"]),
        ]

    def _overview(self) -> list[str]:
        summary = self.summary
        recent = summary["recent"]
        outcomes = summary["outcomes"]
        period = "1 hour" if self.hours == 1 else f"{self.hours:g} hours"
        return [
            f"The trial in {self.name} has {counted(summary['participants'], 'participant')} and "
            f"{counted(summary['decisions'], 'decision')}: {summary['randomized']:,} randomized, and "
            f"{summary['recorded']:,} made elsewhere.",
            self._about_policy(),
            *(
                f"The {reason} left {counted(count, 'decision')} with one arm, and so not randomized."
                for reason, count in summary["not_randomized"].items()
                if count
            ),
            f"In the last {period} it stored {counted(recent['decisions'], 'decision')} for "
            f"{counted(recent['participants'], 'participant')}.",
            f"Outcomes of randomized decisions: {outcomes['received']:,} received, {outcomes['awaited']:,} "
            f"awaited, and {outcomes['overdue']:,} overdue after {period}.",
        ]

    def _about_policy(self) -> str:
        options = self.summary["options"]
        if not options["look_ahead"]:
            traits = ["does not look ahead"]
        elif options["horizon"]:
            traits = [f"looks ahead to a horizon of {options['horizon']} decisions"]
        else:
            traits = ["looks ahead"]
        if options["budget"]:
            prompts, window = options["budget"]
            traits.append(
                f"has a budget of {counted(prompts, 'prompt')} in {counted(window, 'decision point')}"
            )
        traits += [f"has its own {name} function" for name in self.summary["own_functions"]]
        if self.summary["shared_dose"]:
            traits.append("shares the dose among prompts")
        traits += [f"tailors to {name}" for name in self.summary["moderators"]]
        return f"The policy runs in the {options['mode']} mode. It {', and '.join(traits)}."

    def _policy_shares(self) -> list[Part]:
        shares = self.summary["arms"]
        if not shares:
            return []
        options = self.summary["options"]
        bounds = self.summary["bounds"]
        rows = []
        for arm, lower, upper in zip(shares, options["p_min"], options["p_max"], strict=True):
            held = bounds["arms"][arm]
            bound_cells = [f"{lower:g} to {upper:g}", f"{held['at_p_min']:.1%}", f"{held['at_p_max']:.1%}"]
            rows.append(_share_cells(shares, arm) + bound_cells)
        header = [*_SHARES_HEADER, "bounds", "at lower", "at upper"]
        sentences = [
            f"A bound held the probabilities at {bounds['share']:.1%} of these decisions.",
            shares_verdict(shares, made_elsewhere=False),
        ]
        return [Table("Randomized by the policy", header, rows), sentences]

    def _recorded_shares(self) -> list[Part]:
        shares = self.summary["recorded_arms"]
        if not shares:
            return []
        table = Table("Randomized elsewhere", _SHARES_HEADER, [_share_cells(shares, arm) for arm in shares])
        return [table, shares_verdict(shares, made_elsewhere=True)]


def _order_stored(entry: _Entry) -> tuple[bool, datetime | None, int]:
    """Oldest first. Decisions copied in from memory have no clock time, and come before the rest."""
    record = entry.record
    return record.stored_at is not None, record.stored_at, record.time


def _arm_shares(records: Sequence[Record], arms: Sequence[str]) -> _Shares:
    """How often each arm was given, beside how often its logged probabilities would lead one to expect."""
    if not records:
        return {}
    probabilities = np.array([record.probabilities for record in records])
    counts = np.bincount([record.arm for record in records], minlength=len(arms))
    beyond_chance = _beyond_chance(counts, probabilities)
    return {
        arm: {
            "count": int(counts[index]),
            "share": float(counts[index] / len(records)),
            "mean_probability": float(probabilities[:, index].mean()),
            "beyond_chance": bool(beyond_chance[index]),
        }
        for index, arm in enumerate(arms)
    }


def _beyond_chance(counts: Ints, probabilities: Floats) -> Bools:
    """Whether each arm's count is too far from Σp, the sum of its column of (decision, arm) probabilities.

    With V = Σp(1 − p), Freedman's inequality bounds the chance of a gap of g or more by

        2·exp(−g² / (2·(V + g/3))).

    It holds for probabilities that adapt, and for few or rare draws. An arm is flagged if that bound is
    below its equal share of `_FALSE_ALARM`.
    """
    gap = np.abs(counts - probabilities.sum(axis=0))
    variance = (probabilities * (1 - probabilities)).sum(axis=0)
    return gap**2 > 2 * (variance + gap / 3) * np.log(2 * len(counts) / _FALSE_ALARM)


def shares_verdict(shares: _Shares, made_elsewhere: bool) -> Finding:
    """Whether the summary's "arms", or its "recorded_arms", look as if drawn with their probabilities."""
    unexplained = [arm for arm, share in shares.items() if share["beyond_chance"]]
    if unexplained:
        return words.arm_shares_beyond_chance(unexplained, made_elsewhere)
    return words.arm_shares_within_chance()


def _share_cells(shares: _Shares, arm: str) -> list[str]:
    share = shares[arm]
    return [arm, f"{share['count']:,}", f"{share['share']:.1%}", f"{share['mean_probability']:.1%}"]


def _decisions_table(title: str, decisions: Sequence[Mapping[str, Any]]) -> Part:
    if not decisions:
        return ""
    header = ["participant", "time", "arm", "probability", "made by", "outcome", "stored (UTC)"]
    return Table(title, header, [_decision_cells(decision) for decision in decisions])


def _decision_cells(decision: Mapping[str, Any]) -> list[str]:
    participant = decision["participant"]
    probability = decision["probability"]
    stored_at = decision["stored_at"]
    return [
        participant if participant.isprintable() else repr(participant),  # an ID must not steer the terminal
        str(decision["time"]),
        decision["arm"] or "–",
        "not randomized" if probability is None else f"{probability:.3f}",
        "elsewhere" if decision["recorded"] else "policy",
        "yes" if decision["has_outcome"] else "no",
        f"{datetime.fromisoformat(stored_at):%Y-%m-%d %H:%M:%S}" if stored_at else "–",
    ]
