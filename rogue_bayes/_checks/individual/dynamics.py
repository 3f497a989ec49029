"""Checks of each arm's mean outcome against recent use, time since a prompt, and time in the study.

The *log* is the trial's data. Each of its rows has the *arm* that was sent: the *baseline*, arm 0, which is
usually nothing, or a *prompt*. An arm's *dose* is its recent use.

The model says that an arm's *state* moves with its use and recovers with rest. If the state has the wrong
form, the residuals will lean one way in some group of rows. So all three checks group the rows by arm and by
a bin of some x, and compare each group's mean outcome with the model's. With sums over the rows of group k,

    U[k] = Σ score        I[k] = Σ information        δ[k] = mean(slope) · U[k] / I[k]

The score is the log density's derivative with respect to the state, and the information is its variance. So
U/I is the shift of the state that the group's outcomes ask for, and the slope, ∂mean/∂state, turns that into
the outcome's units. For a Gaussian, δ is the mean of the residuals, weighted by their precision.

The discrepancies are contrasts g = Lδ = WU, whose covariance under a right model is V = W·diag(I)·W'.
`Discrepancies` takes from V what the fit absorbs by having seen the log, and flags the largest g if it is
outside a simultaneous normal band.

A row's group depends only on what came before its outcome, so this holds under adaptive assignment too.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from rogue_bayes._checks.individual.base import (
    FEWEST_EVENTS,
    FEWEST_ROWS,
    NO_GROUP,
    Checker,
    NotApplicable,
    Residuals,
    membership,
)
from rogue_bayes._checks.individual.discrepancies import Discrepancies
from rogue_bayes._checks.result import Check, PlotData, Series
from rogue_bayes._core.arrays import Bools, Floats, Ints
from rogue_bayes._fitting.effects import default_period
from rogue_bayes._wording import checks as words

# "Recent" is the last tenth of the study's length, within these numbers of decisions.
SHORTEST_WINDOW, LONGEST_WINDOW = 5, 25
# The upper edges of the bins: quantiles of an arm's recent use, and decisions since a prompt.
USE_QUANTILES = (0.1, 0.3, 0.6, 0.85)
SINCE_EDGES = np.array([1, 2, 3, 5, 10, 20, 50])
SHARED_DOSE_Z = 2  # the standard errors at which a shared dose is suggested. It never raises a flag.


@dataclass(frozen=True)
class _Point:
    """One point of a check's plot: a group's mean x, and its outcome in the log and in the model."""

    arm: str
    x: float
    observed: float
    predicted: float


class _GroupMeans(Checker):
    """The computation that the three checks share. Group k is arm k // bins, in bin k % bins."""

    @abstractmethod
    def x_and_bin(self) -> tuple[Floats, Ints]:
        """Each row's x and its bin, which is `NO_GROUP` for a row to leave out."""

    def contrasts(self, large_enough: Bools) -> tuple[Floats, Ints]:
        """L, (point, group), and the group at which each point is plotted.

        By default each group that is large enough is a point, provided that its arm has another.
        """
        points_of_arm = np.bincount(self.group_arm, large_enough)
        plotted = np.flatnonzero(large_enough & (points_of_arm[self.group_arm] >= 2))
        return np.eye(len(large_enough))[plotted], plotted

    def recent_count(self, events: Bools) -> Floats:
        """For each row, the `events` in the `window` decisions before it. `events` is (participant, step)."""
        before_step = np.pad(np.cumsum(events, axis=1, dtype=float), ((0, 0), (1, 0)))
        window_start = np.maximum(self.step - self.window, 0)
        return before_step[self.person, self.step] - before_step[self.person, window_start]

    def prepare(self) -> None:
        self.window = int(np.clip(self.log.lengths.max() // 10, SHORTEST_WINDOW, LONGEST_WINDOW))
        x, row_bin = self.x_and_bin()
        self.bins = max(1, int(row_bin.max()) + 1)
        groups = len(self.log.arms) * self.bins
        row_group = np.where(row_bin == NO_GROUP, NO_GROUP, self.arm * self.bins + row_bin)
        self.in_group = membership(row_group, groups)
        self.group_rows = np.ones(len(x)) @ self.in_group
        self.group_x = x @ self.in_group / np.maximum(self.group_rows, 1)
        self.group_arm = np.arange(groups) // self.bins

    def measure(self, block: Residuals) -> None:
        self.keep(
            score=block.score @ self.in_group,
            information=block.information @ self.in_group,
            mean=block.mean @ self.in_group,
            slope=block.slope @ self.in_group,
        )

    def compare(self) -> tuple[Discrepancies, tuple[Series, ...], _Point]:
        """The discrepancies, a series to plot for each arm, and the point that is furthest off."""
        information = self.kept("information").mean(axis=0)
        large_enough = self.group_rows >= FEWEST_ROWS
        if not self.family.has_sigma:
            large_enough &= information >= FEWEST_EVENTS
        L, plotted = self.contrasts(large_enough)
        if len(plotted) < 2:
            raise NotApplicable(words.too_few_groups_of_rows())

        rows = np.maximum(self.group_rows, 1)
        mean_slope = self.kept("slope").mean(axis=0) / rows
        W = L * np.divide(mean_slope, information, out=np.zeros(len(rows)), where=large_enough)
        discrepancies = Discrepancies.from_draws(
            self.kept("score") @ W.T, total=(W * information) @ W.T, rate=self.rate, rng=self.rng
        )

        x = self.group_x[plotted]
        arm = self.group_arm[plotted]
        predicted = L @ (self.kept("mean").mean(axis=0) / rows)
        observed = predicted + discrepancies.mean
        lower = predicted - discrepancies.margin
        upper = predicted + discrepancies.margin
        series = []
        for index in np.unique(arm):
            of_arm = arm == index
            series.append(
                Series(self.log.arms[index], x[of_arm], observed[of_arm], lower[of_arm], upper[of_arm])
            )
        at = discrepancies.worst
        worst = _Point(self.log.arms[arm[at]], float(x[at]), float(observed[at]), float(predicted[at]))
        return discrepancies, tuple(series), worst


class Dose(_GroupMeans):
    """x is how many times the row's own arm was given in the recent window."""

    name = "dose"
    title = "Outcome against recent dose"

    def x_and_bin(self) -> tuple[Floats, Ints]:
        uses = np.zeros(len(self.y))
        row_bin = np.zeros(len(self.y), dtype=np.int64)
        for arm in range(len(self.log.arms)):
            rows = self.arm == arm
            uses[rows] = self.recent_count(self.log.played == arm)[rows]
            row_bin[rows] = np.searchsorted(np.quantile(uses[rows], USE_QUANTILES), uses[rows])
        return uses, row_bin

    def conclude(self) -> Check:
        discrepancies, series, worst = self.compare()
        if discrepancies.flagged:
            finding = words.recent_use_misfits(
                worst.arm,
                uses=worst.x,
                window=self.window,
                observed=worst.observed,
                predicted=worst.predicted,
            )
        else:
            finding = words.recent_use_fits(self.window)
        if self.fit.spec.options["habituation"]:
            advice = words.try_covariate_for_recent_prompts()
        else:
            advice = words.try_model_with_habituation()
        x_label = f"Uses of the arm in the last {self.window} decisions"
        plot = PlotData(x_label, f"Mean {self.units.scale}", series)
        misfit = self.gap_in_means(discrepancies.clear_gaps.max(), words.RESTED_EFFECT)
        return self.judge(discrepancies, finding=finding, misfit=misfit, advice=advice, plot=plot)


class Recovery(_GroupMeans):
    """x is the decisions since the last prompt or, if the baseline is a prompt too, since the row's own arm.

    This check also looks for a *shared dose*, in which any prompt tires a person of every kind of prompt.
    """

    name = "recovery"
    title = "Recovery since the last prompt"

    def x_and_bin(self) -> tuple[Floats, Ints]:
        played = self.log.played
        since = np.zeros(len(self.y))  # 0 where there has been none yet
        for arm in range(len(self.log.arms)):
            rows = self.arm == arm
            events = played > 0 if self.log.info.baseline_is_idle else played == arm
            last = _last_step_before(events)[self.person[rows], self.step[rows]]
            since[rows] = np.where(last < 0, 0, self.step[rows] - last)
        return since, np.where(since > 0, np.searchsorted(SINCE_EDGES, since), NO_GROUP)

    def prepare(self) -> None:
        super().prepare()
        self.other_prompts = self._excess_of_other_prompts()

    def _excess_of_other_prompts(self) -> Floats:
        """For each prompt, the recent prompts of other kinds, less what its own kind and the time explain.

        It is zero in the baseline's rows, and everywhere if there is no shared dose to suggest.
        """
        excess = np.zeros(len(self.y))
        if not self.log.info.baseline_is_idle or self.fit.spec.options["shared_dose"]:
            return excess
        any_kind = self.recent_count(self.log.played > 0)
        window_so_far = np.minimum(self.step, self.window)
        for arm in range(1, len(self.log.arms)):
            rows = self.arm == arm
            same_kind = self.recent_count(self.log.played == arm)
            other_kinds = (any_kind - same_kind)[rows]
            controls = np.column_stack([np.ones(len(self.y)), same_kind, self.step, window_so_far])[rows]
            excess[rows] = other_kinds - controls @ np.linalg.lstsq(controls, other_kinds)[0]
        return excess

    def measure(self, block: Residuals) -> None:
        super().measure(block)
        self.keep(
            shared_score=block.score @ self.other_prompts,
            shared_information=block.information @ self.other_prompts**2,
        )

    def _suggests_shared_dose(self) -> bool:
        """A one-sided score test. With e the excess of other prompts, and `goal` −1 if lower is better:

        goal · Σ score·e  <  −2·√(Σ information·e²)
        """
        benefit = self.log.info.goal * self.kept("shared_score").mean()
        se = np.sqrt(self.kept("shared_information").mean())
        return bool(benefit < -SHARED_DOSE_Z * se)

    def conclude(self) -> Check:
        discrepancies, series, worst = self.compare()
        any_prompt = self.log.info.baseline_is_idle
        shared_dose = self._suggests_shared_dose()
        choice = self.fit.dose_choice
        chose_own_dose = choice is not None and not choice.shared
        if discrepancies.flagged:
            finding = words.recovery_misfits(
                worst.arm,
                decisions=worst.x,
                since_any_prompt=any_prompt,
                observed=worst.observed,
                predicted=worst.predicted,
            )
        else:
            finding = words.recovery_fits(
                since_any_prompt=any_prompt, suggests_shared_dose=shared_dose, chose_own_dose=chose_own_dose
            )
        advice = words.try_shared_dose(chose_own_dose) if shared_dose else words.distrust_rate_of_recovery()
        x_label = f"Decisions since {words.start_of_recovery(any_prompt)}"
        plot = PlotData(x_label, f"Mean {self.units.scale}", series)
        misfit = self.gap_in_means(discrepancies.clear_gaps.max(), words.RESTED_EFFECT)
        return self.judge(discrepancies, finding=finding, misfit=misfit, advice=advice, plot=plot)


def _last_step_before(events: Bools) -> Ints:
    """By (participant, step), the latest earlier step that had an event, or −1 if none did."""
    event_step = np.where(events, np.arange(events.shape[1]), -1)
    latest = np.maximum.accumulate(event_step, axis=1)
    return np.pad(latest, ((0, 0), (1, 0)), constant_values=-1)


class EffectOverTime(_GroupMeans):
    """x is the period of the study, counted from 1. Each point is an active arm less the baseline.

    A model's curves in time can follow much of any change between periods. That is part of what the fit
    absorbs, so the band is narrower for it, and what is flagged is a change too sharp or large for them.
    """

    name = "effect_over_time"
    title = "Effect over the study"

    def x_and_bin(self) -> tuple[Floats, Ints]:
        self.period_length = default_period(self.log)
        period = self.step // self.period_length
        return (period + 1).astype(float), period

    def contrasts(self, large_enough: Bools) -> tuple[Floats, Ints]:
        baseline_group = np.arange(len(large_enough)) % self.bins  # in the same period
        plotted = np.flatnonzero(large_enough & large_enough[baseline_group] & (self.group_arm > 0))
        identity = np.eye(len(large_enough))
        return identity[plotted] - identity[baseline_group[plotted]], plotted

    def conclude(self) -> Check:
        discrepancies, series, worst = self.compare()
        baseline = self.log.baseline
        per_day = self.log.info.decisions_per_day
        weekly = per_day is not None and self.period_length == 7 * per_day
        if discrepancies.flagged:
            finding = words.effect_by_period_misfits(
                worst.arm,
                baseline,
                period=round(worst.x),
                weekly=weekly,
                observed=worst.observed,
                predicted=worst.predicted,
            )
        else:
            finding = words.effect_by_period_fits(baseline, weekly)
        options = self.fit.spec.options
        advice = words.look_for_change_of_protocol(
            has_fade=options["fade"], has_curves=options["curve"], already_wider=self.curves_are_wider()
        )
        x_label = "Study week" if weekly else f"Period of {self.period_length} decisions"
        plot = PlotData(x_label, f"Difference from {baseline} in {self.units.scale}", series)
        misfit = self.gap_in_means(discrepancies.clear_gaps.max(), words.EFFECT_IN_PARTS)
        return self.judge(discrepancies, finding=finding, misfit=misfit, advice=advice, plot=plot)
