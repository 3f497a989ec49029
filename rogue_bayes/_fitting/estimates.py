"""The effects that a posterior implies, and WCLS's beside them. Each is worked out once, when asked for."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from rogue_bayes._core.arrays import Floats, Ints, against_baseline
from rogue_bayes._fitting import agreement, effects, moderation
from rogue_bayes._fitting.posterior import Posterior
from rogue_bayes._randomization.contrast import without_nan
from rogue_bayes._randomization.marginal import MarginalEffect, marginal_effects
from rogue_bayes._rogue.population import People


class Estimates:
    """Draws are (draw, ..., active arm)."""

    def __init__(self, posterior: Posterior, progress: bool) -> None:
        self._posterior, self._setup, self._log = posterior, posterior.setup, posterior.setup.log
        self._progress, self._period = progress, effects.default_period(self._log)
        self._by_period: dict[int, Floats] = {}

    @cached_property
    def delivered(self) -> Floats:
        return against_baseline(self._totals(self._period).sum(axis=1)) / self._log.used.sum()

    @cached_property
    def every_effect(self) -> dict[str, Floats]:
        population = self._posterior.population
        found = {"rested": against_baseline(population.theta), "as_delivered": self.delivered}
        if self._setup.family.linear():
            return found

        def at_rest(draws: Ints) -> People:
            return effects.at_rest(self._posterior.people(draws), population.select(draws))

        rows = int(self._log.used.sum())
        rested = self._summed(at_rest, np.zeros(rows, dtype=np.int64))[:, 0]
        delivered = self._totals(self._period).sum(axis=1)
        return found | {
            "rested_difference": against_baseline(rested) / rows,
            "rested_ratio": rested[:, 1:] / rested[:, :1],
            "as_delivered_ratio": delivered[:, 1:] / delivered[:, :1],
        }

    def over_time(self, period: int) -> dict[int, tuple[int, Floats]]:
        """For each period that has rows, their number and the as-delivered effect."""
        counts, differences = (
            np.bincount(self._periods(period)).tolist(),
            against_baseline(self._totals(period)),
        )
        return {at: (count, differences[:, at] / count) for at, count in enumerate(counts) if count}

    @cached_property
    def wcls(self) -> dict[str, MarginalEffect]:
        return marginal_effects(self._log, controls=None if self._setup.spec.options["covariates"] else ())

    @cached_property
    def for_summary(self) -> dict[str, Any]:
        """The keys of summary.json that set the effects against WCLS, time and the moderators."""
        active, periods = self._log.arms[1:], [draws for _, draws in self.over_time(self._period).values()]
        slopes: dict[str, Any] = {}
        for (arm, term), row in moderation.slopes(self._posterior, 0.95).items():
            slopes.setdefault(arm, {})[term] = row
        levels: dict[str, Any] = {}
        for (arm, moderator, level), row in moderation.by_level(self._posterior, 0.95).items():
            levels.setdefault(arm, {}).setdefault(moderator, []).append({"level": level, **row})
        return {
            "change_over_time": dict(
                zip(active, map(effects.describe, (periods[-1] - periods[0]).T), strict=True)
            ),
            "wcls": {
                arm: without_nan({key: getattr(found, key) for key in (*moderation.WCLS_KEYS, "reason")})
                | {"differs": agreement.differs(draws, found, len(active))}
                for (arm, found), draws in zip(self.wcls.items(), self.delivered.T, strict=True)
            },
            "adjusted_for_probabilities": any(term.projection is not None for term in self._setup.terms),
            "moderation": slopes,
            "effect_by_moderator": levels,
        }

    def _periods(self, period: int) -> Ints:
        return self._log.step[self._log.used] // period

    def _totals(self, period: int) -> Floats:
        if period not in self._by_period:
            self._by_period[period] = self._summed(self._posterior.people, self._periods(period))
        return self._by_period[period]

    def _summed(self, people_at: Callable[[Ints], People], group: Ints) -> Floats:
        draws = np.arange(len(self._posterior.population.theta))
        return effects.outcome_totals(self._setup, people_at, draws, group, self._progress)
