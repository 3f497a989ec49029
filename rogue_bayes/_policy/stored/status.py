"""How a running trial stands, for its coordinator. It shows no outcome's value, and never the seed.

`Status.summary` has the figures, which `rogue-bayes status --json` prints, and the text is made from those.
A "recorded" decision was made elsewhere, as by a phone that could not reach the server. Those are kept apart
from the policy's, because their probabilities are only what the backend says.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._core.display import Displayed, Part, Table, counted
from rogue_bayes._core.findings import Finding, is_a
from rogue_bayes._logs.trial_log import NO_ARM
from rogue_bayes._policy.deployed.decision_table import DecisionTable
from rogue_bayes._policy.deployed.records import BOUNDS, BUDGET, Correction
from rogue_bayes._policy.rules.budget import is_hard
from rogue_bayes._policy.stored.attention import Attention
from rogue_bayes._priors.priors import Priors
from rogue_bayes._wording import policy as words

_AT_BOUND = 1e-9  # a probability this close to a bound was held there
_FALSE_ALARM = 1e-3  # at most this chance of one about the shares of one table, at one look
_SHARES_HEADER = ("arm", "given", "share", "mean probability")

type _Shares = Mapping[str, Mapping[str, Any]]  # by arm, as `_arm_shares` gives them


@dataclass(frozen=True, repr=False, eq=False)
class Status(Displayed):
    """A stored trial at one moment.

    Attributes:
        name: The database's, without any password.
        trial: Its settings and decisions.
        own_functions: The names of those that its user gave it.
        now: The moment.
        hours: A decision is recent for this long, and after that its outcome is overdue.
        rows: The most decisions to list.
    """

    name: str
    trial: DecisionTable
    own_functions: Sequence[str]
    now: datetime
    hours: float
    rows: int

    @property
    def priors(self) -> Priors:
        return self.trial.settings.current.priors

    @cached_property
    def _attention(self) -> Attention:
        return Attention(self.trial, self.now, self.hours)

    @cached_property
    def summary(self) -> dict[str, Any]:
        trial = self.trial
        settings = trial.settings
        # Decisions copied in from memory have no clock time, and come before the rest.
        oldest_first = np.lexsort((trial.time, trial.stored_at.view(np.int64)))
        recent = self._attention.is_recent
        awaited = trial.randomized & ~trial.outcome_came & recent
        overdue = self._attention.is_due & ~trial.outcome_came
        randomized = oldest_first[trial.randomized[oldest_first]]
        by_policy = randomized[~trial.recorded[randomized]]
        options = {name: value for name, value in settings.current.keywords().items() if name != "seed"}
        shares = _arm_shares(trial, by_policy)
        recorded_shares = _arm_shares(trial, randomized[trial.recorded[randomized]])
        verdicts = [
            shares_verdict(shares, made_elsewhere=False),
            shares_verdict(recorded_shares, made_elsewhere=True),
        ]
        alarms = [
            *self._attention.alarms(oldest_first),
            *(verdict for verdict in verdicts if is_a(verdict, words.arm_shares_beyond_chance)),
        ]
        return {
            "trial": self.name,
            "options": {"look_ahead": False, "horizon": None, "budget": None} | options,
            "own_functions": sorted(self.own_functions),
            "moderators": list(self.priors.info.moderators),
            "shared_dose": self.priors.population.shared_dose,
            "cautions": [{"code": caution.code, "text": caution.text} for caution in self.priors.cautions],
            "participants": len(trial.participants),
            "decisions": len(trial),
            "randomized": len(randomized),
            "recorded": int(trial.recorded.sum()),
            "not_randomized": {
                reason: int((trial.not_randomized == reason).sum()) for reason in (BUDGET, BOUNDS)
            },
            "hours": self.hours,
            "recent": {"decisions": int(recent.sum()), "participants": len(np.unique(trial.person[recent]))},
            "outcomes": {
                "received": int((trial.randomized & trial.outcome_came).sum()),
                "awaited": int(awaited.sum()),
                "overdue": int(overdue.sum()),
            },
            "arms": shares,
            "recorded_arms": recorded_shares,
            "bounds": self._shares_at_bounds(by_policy),
            "latest": self._newest(oldest_first),
            "overdue": self._newest(oldest_first[overdue[oldest_first]]),
            "amendments": self._amendments(),
            "corrections": self._corrections(),
            "erased": len(settings.erased),
            "alarms": [_finding_content(alarm) for alarm in alarms],
            "need_a_look": [_finding_content(finding) for finding in self._attention.participants()],
        }

    def _amendments(self) -> list[dict[str, Any]]:
        return [
            {
                "number": number,
                "made_at": amendment.made_at.isoformat(timespec="seconds"),
                "reason": amendment.reason,
                "changes": amendment.changes,
                "new_priors": amendment.priors is not None,
            }
            for number, amendment in enumerate(self.trial.settings.amendments, 1)
        ]

    def _corrections(self) -> list[dict[str, Any]]:
        """Newest first."""
        named = [(name, each) for name, corrections in self.trial.corrections.items() for each in corrections]
        named.sort(key=lambda pair: pair[1].made_at, reverse=True)
        return [
            {
                "participant": name,
                "time": correction.before.time,
                "action": _action(correction),
                "made_at": correction.made_at.isoformat(timespec="seconds"),
                "reason": correction.reason,
            }
            for name, correction in named
        ]

    def _newest(self, oldest_first: Ints) -> list[dict[str, Any]]:
        """The last few of these rows, newest first."""
        return [self._decision(row) for row in oldest_first[::-1][: self.rows]]

    def _decision(self, row: int) -> dict[str, Any]:
        trial = self.trial
        arm = trial.arm[row]
        stored_at = trial.stored_at[row].item()
        return {
            "participant": trial.participants[trial.person[row]],
            "time": int(trial.time[row]),
            "arm": None if arm == NO_ARM else self.priors.arms[arm],
            "probability": float(trial.probabilities[row, arm]) if trial.randomized[row] else None,
            "recorded": bool(trial.recorded[row]),
            "has_outcome": not np.isnan(trial.outcome[row]),
            "stored_at": stored_at and stored_at.replace(tzinfo=UTC).isoformat(timespec="seconds"),
        }

    def _shares_at_bounds(self, rows: Ints) -> dict[str, Any]:
        """How often clipping held any arm's probability, and each arm's. Bounds of 0 and 1 do not count."""
        if not len(rows):
            return {"share": None, "arms": {}}
        probabilities = self.trial.probabilities[rows]
        stages = self.trial.settings.stages
        stage = self.trial.amendment[rows]
        lower = np.array([options.lower for options in stages])[stage]
        upper = np.array([options.upper for options in stages])[stage]
        at_lower = (lower > 0) & (probabilities <= lower + _AT_BOUND)
        at_upper = (upper < 1) & (probabilities >= upper - _AT_BOUND)
        by_arm = {
            arm: {"at_p_min": float(at_lower[:, index].mean()), "at_p_max": float(at_upper[:, index].mean())}
            for index, arm in enumerate(self.priors.arms)
        }
        return {"share": float((at_lower | at_upper).any(axis=1).mean()), "arms": by_arm}

    def _parts(self) -> list[Part]:
        cautions = [words.status_pilot_caution(caution.text) for caution in self.priors.cautions]
        summary = self.summary
        if summary["decisions"]:
            overview = self._overview()
        else:
            overview = [f"The trial in {self.name} has made no decision yet.", self._about_policy()]
        if summary["erased"]:
            overview.append(f"It has erased {counted(summary['erased'], 'participant')}.")
        return [
            overview,
            [f"Needs attention: {alarm['text']}" for alarm in summary["alarms"]],
            self._need_a_look(),
            cautions,
            *self._policy_shares(),
            *self._recorded_shares(),
            self._amendments_table(),
            self._corrections_table(),
            _decisions_table("Latest decisions", summary["latest"]),
            _decisions_table("Latest overdue outcomes", summary["overdue"]),
        ]

    def _need_a_look(self) -> list[str]:
        findings = self.summary["need_a_look"]
        lines = [finding["text"] for finding in findings[: self.rows]]
        if len(findings) > self.rows:
            lines.append(f"Raise --rows to see {len(findings) - self.rows:,} more about participants.")
        return lines

    def _amendments_table(self) -> Part:
        rows = [
            [
                str(each["number"]),
                _clock(each["made_at"]),
                self._changes_in_words(each),
                _plain(each["reason"]),
            ]
            for each in self.summary["amendments"]
        ]
        return Table("Amendments", ["number", "made (UTC)", "change", "reason"], rows) if rows else ""

    def _changes_in_words(self, amendment: Mapping[str, Any]) -> str:
        phrases = ["new priors"] if amendment["new_priors"] else []
        for name, value in amendment["changes"].items():
            if name == "budget":
                phrases.append(f"budget {value[0]}/{value[1]}" if value else "no budget")
            else:
                by_arm = (f"{arm} {bound:g}" for arm, bound in zip(self.priors.arms, value, strict=True))
                phrases.append(f"{name}: {', '.join(by_arm)}")
        return "; ".join(phrases)

    def _corrections_table(self) -> Part:
        corrections = self.summary["corrections"]
        rows = [
            [
                _plain(each["participant"]),
                str(each["time"]),
                each["action"],
                _clock(each["made_at"]),
                _plain(each["reason"]),
            ]
            for each in corrections[: self.rows]
        ]
        header = ["participant", "time", "action", "made (UTC)", "reason"]
        return Table(f"Latest corrections, of {len(corrections):,}", header, rows) if rows else ""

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
            is_limit = is_hard(np.array(options["p_min"]))
            kind = "which is a hard limit" if is_limit else "past which a prompt still has the chance p_min"
            budget = f"{counted(prompts, 'prompt')} in {counted(window, 'decision point')}"
            traits.append(f"has a budget of {budget}, {kind}")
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


def _arm_shares(trial: DecisionTable, rows: Ints) -> _Shares:
    """How often each arm was given in these `rows`, beside what its probabilities would suggest."""
    if not len(rows):
        return {}
    arms = trial.settings.first.priors.arms
    probabilities = trial.probabilities[rows]
    counts = np.bincount(trial.arm[rows], minlength=len(arms))
    beyond_chance = _beyond_chance(counts, probabilities)
    return {
        arm: {
            "count": int(counts[index]),
            "share": float(counts[index] / len(probabilities)),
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
    probability = decision["probability"]
    stored_at = decision["stored_at"]
    return [
        _plain(decision["participant"]),
        str(decision["time"]),
        decision["arm"] or "–",
        "not randomized" if probability is None else f"{probability:.3f}",
        "elsewhere" if decision["recorded"] else "policy",
        "yes" if decision["has_outcome"] else "no",
        _clock(stored_at) if stored_at else "–",
    ]


def _action(correction: Correction) -> str:
    if correction.voids:
        return "voided"
    return "withdrawn" if correction.outcome is None else "corrected"


def _finding_content(finding: Finding) -> dict[str, Any]:
    return {"code": finding.code, "fields": finding.fields, "text": str(finding)}


def _plain(text: str) -> str:
    """A user's text must not steer the terminal."""
    return text if text.isprintable() else repr(text)


def _clock(moment: str) -> str:
    return f"{datetime.fromisoformat(moment):%Y-%m-%d %H:%M:%S}"
