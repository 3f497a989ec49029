"""How a running trial stands, for its coordinator. It shows no outcome's value, and never the seed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from rogue_bayes._core.display import Displayed, Part, Table, counted
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.deployed.participants import Histories, Record
from rogue_bayes._priors.file import Priors

type Entry = tuple[str, Record]

_AT_BOUND = 1e-9
_BY_CHANCE = 1e-3  # at most this chance of a false alarm about the shares of one table, at one look


@dataclass(frozen=True, repr=False, eq=False)
class Status(Displayed):
    name: str
    priors: Priors
    saved: Mapping[str, Any]
    histories: Histories
    now: datetime
    hours: float  # a decision is recent for this long, and after that its outcome is overdue
    rows: int  # the most to list

    @cached_property
    def summary(self) -> dict[str, Any]:
        entries = [(name, record) for name, records in self.histories.items() for record in records]
        entries.sort(key=lambda entry: (entry[1].stored_at is not None, entry[1].stored_at, entry[1].time))
        since = self.now - timedelta(hours=self.hours)

        def is_recent(record: Record) -> bool:
            return record.stored_at is not None and record.stored_at > since

        recent = [name for name, record in entries if is_recent(record)]
        randomized = [record for _, record in entries if record.available]
        own = [record for record in randomized if not record.recorded]
        missing = [(name, record) for name, record in entries if record.available and record.outcome is None]
        overdue = [entry for entry in missing if not is_recent(entry[1])]
        options = {name: value for name, value in self.saved["options"].items() if name != "seed"}
        return {
            "trial": self.name,
            "options": {"look_ahead": False, "horizon": None} | options,
            "own_functions": sorted(self.saved["functions"]),
            "moderators": list(self.priors.info.moderators),
            "shared_dose": self.priors.population.shared_dose,
            "cautions": [{"code": each.code, "text": each.text} for each in self.priors.cautions],
            "participants": len(self.histories),
            "decisions": len(entries),
            "randomized": len(randomized),
            "recorded": sum(record.recorded for _, record in entries),
            "hours": self.hours,
            "recent": {"decisions": len(recent), "participants": len(set(recent))},
            "outcomes": {
                "received": len(randomized) - len(missing),
                "awaited": len(missing) - len(overdue),
                "overdue": len(overdue),
            },
            "arms": self._shares(own),
            "recorded_arms": self._shares([record for record in randomized if record.recorded]),
            "bounds": self._bounds(own),
            "latest": self._listed(entries),
            "overdue": self._listed(overdue),
        }

    def _listed(self, entries: Sequence[Entry]) -> list[dict[str, Any]]:
        return [
            {
                "participant": name,
                "time": record.time,
                "arm": None if record.arm == NO_ARM else self.priors.arms[record.arm],
                "probability": record.probabilities[record.arm] if record.available else None,
                "recorded": record.recorded,
                "has_outcome": record.outcome is not None,
                "stored_at": record.stored_at and record.stored_at.isoformat(timespec="seconds"),
            }
            for name, record in entries[::-1][: self.rows]
        ]

    def _shares(self, records: Sequence[Record]) -> dict[str, dict[str, Any]]:
        if not records:
            return {}
        arms, chances = self.priors.arms, np.array([record.probabilities for record in records])
        count = np.bincount([record.arm for record in records], minlength=len(arms))
        gap, variance = np.abs(count - chances.sum(axis=0)), (chances * (1 - chances)).sum(axis=0)
        # Freedman's inequality, which holds for probabilities that adapt, and for few or rare draws.
        odd = gap**2 > 2 * (variance + gap / 3) * np.log(2 * len(arms) / _BY_CHANCE)
        return {
            arm: {
                "count": int(count[a]),
                "share": float(count[a] / len(records)),
                "mean_probability": float(chances[:, a].mean()),
                "beyond_chance": bool(odd[a]),
            }
            for a, arm in enumerate(arms)
        }

    def _bounds(self, records: Sequence[Record]) -> dict[str, Any]:
        if not records:
            return {"share": None, "arms": {}}
        chances = np.array([record.probabilities for record in records])
        lower, upper = (np.array(self.saved["options"][name]) for name in ("p_min", "p_max"))
        low, high = (lower > 0) & (chances <= lower + _AT_BOUND), (upper < 1) & (chances >= upper - _AT_BOUND)
        by_arm = {
            arm: {"at_p_min": float(low[:, a].mean()), "at_p_max": float(high[:, a].mean())}
            for a, arm in enumerate(self.priors.arms)
        }
        return {"share": float((low | high).any(axis=1).mean()), "arms": by_arm}

    def _parts(self) -> list[Part]:
        found = self.summary
        cautions = [f"Caution from the pilot: {each['text']}" for each in found["cautions"]]
        if not found["decisions"]:
            return [[f"The trial in {self.name} has made no decision yet.", self._settings()], cautions]
        recent, outcomes, period = (
            found["recent"],
            found["outcomes"],
            f"{self.hours:g} hour{'s' * (self.hours != 1)}",
        )
        sentences = [
            f"The trial in {self.name} has {counted(found['participants'], 'participant')} and "
            f"{counted(found['decisions'], 'decision')}: {found['randomized']:,} randomized, and "
            f"{found['recorded']:,} made elsewhere.",
            self._settings(),
            f"In the last {period} it stored {counted(recent['decisions'], 'decision')} for "
            f"{counted(recent['participants'], 'participant')}.",
            f"Outcomes of randomized decisions: {outcomes['received']:,} received, {outcomes['awaited']:,} "
            f"awaited, and {outcomes['overdue']:,} overdue after {period}.",
        ]
        return [
            sentences,
            cautions,
            *self._about_arms(),
            _list("Latest decisions", found["latest"]),
            _list("Latest overdue outcomes", found["overdue"]),
        ]

    def _settings(self) -> str:
        found, options = self.summary, self.summary["options"]
        ahead = (
            f"looks ahead to a horizon of {options['horizon']} decisions"
            if options["horizon"]
            else "looks ahead"
        )
        traits = [
            ahead if options["look_ahead"] else "does not look ahead",
            *(f"has its own {name} function" for name in found["own_functions"]),
            *["shares the dose among prompts"] * found["shared_dose"],
            *(f"tailors to {name}" for name in found["moderators"]),
        ]
        return f"The policy runs in the {options['mode']} mode. It {', and '.join(traits)}."

    def _about_arms(self) -> list[Part]:
        found, header = self.summary, ["arm", "given", "share", "mean probability"]
        parts: list[Part] = []
        if found["arms"]:
            options, bounds = found["options"], found["bounds"]
            rows = _share_rows(found["arms"])
            for row, at, lower, upper in zip(
                rows, bounds["arms"].values(), options["p_min"], options["p_max"], strict=True
            ):
                row += [f"{lower:g} to {upper:g}", f"{at['at_p_min']:.1%}", f"{at['at_p_max']:.1%}"]
            parts += [
                Table("Randomized by the policy", [*header, "bounds", "at lower", "at upper"], rows),
                [
                    f"A bound held the probabilities at {bounds['share']:.1%} of these decisions.",
                    _verdict(found["arms"], "Run again with --replay, to see if rows were changed."),
                ],
            ]
        if shares := found["recorded_arms"]:
            advice = "Check the probabilities, and that decisions to send nothing are recorded too."
            parts += [Table("Randomized elsewhere", header, _share_rows(shares)), _verdict(shares, advice)]
        return parts


def _share_rows(shares: Mapping[str, Mapping[str, Any]]) -> list[list[str]]:
    return [
        [arm, f"{own['count']:,}", f"{own['share']:.1%}", f"{own['mean_probability']:.1%}"]
        for arm, own in shares.items()
    ]


def _verdict(shares: Mapping[str, Mapping[str, Any]], advice: str) -> str:
    if odd := [arm for arm, own in shares.items() if own["beyond_chance"]]:
        return f"Warning: chance cannot explain the share of {', '.join(odd)}. {advice}"
    return "No share is further from its mean probability than chance allows."


def _list(title: str, entries: Sequence[Mapping[str, Any]]) -> Part:
    rows = [
        [
            each["participant"] if each["participant"].isprintable() else repr(each["participant"]),
            str(each["time"]),
            each["arm"] or "–",
            "not randomized" if each["probability"] is None else f"{each['probability']:.3f}",
            "elsewhere" if each["recorded"] else "policy",
            "yes" if each["has_outcome"] else "no",
            (each["stored_at"] or "–")[:19].replace("T", " "),
        ]
        for each in entries
    ]
    header = ["participant", "time", "arm", "probability", "made by", "outcome", "stored (UTC)"]
    return Table(title, header, rows) if rows else ""
