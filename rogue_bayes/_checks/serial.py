"""Checks of what time does apart from dose: runs in the residuals, and a drift shared by all arms."""

import numpy as np
from scipy.special import stdtr, stdtrit

from rogue_bayes._checks.gaps import Gaps
from rogue_bayes._checks.probe import FEWEST_ROWS, NotApplicable, Probe
from rogue_bayes._checks.residuals import Residuals
from rogue_bayes._checks.result import Check, PlotData, Series
from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.display import number
from rogue_bayes._fitting.states import walk
from rogue_bayes._rogue.families import predictor_scale

LAGS, LONGEST_LAG = 7, 200
FEWEST_PARTICIPANTS = 5


class Autocorrelation(Probe):
    name, title = "autocorrelation", "Residual autocorrelation"

    def prepare(self) -> None:
        row_at = np.full(self.log.played.shape, -1)
        row_at[self.person, self.step] = np.arange(len(self.y))
        self.pairs: dict[int, tuple[Ints, Ints]] = {}
        for lag in range(1, min(LONGEST_LAG, row_at.shape[1])):
            if len(self.pairs) < LAGS or lag == self.log.info.decisions_per_day:
                both = (row_at[:, :-lag] >= 0) & (row_at[:, lag:] >= 0)
                if both.sum() >= max(5 * FEWEST_ROWS, len(self.y) / 20):
                    self.pairs[lag] = row_at[:, :-lag][both], row_at[:, lag:][both]
        if not self.pairs:
            raise NotApplicable(f"It needs {5 * FEWEST_ROWS} pairs of outcomes that are equally far apart.")

    def measure(self, block: Residuals) -> None:
        # Times σ, so that a participant's weight does not depend on how noisy they are.
        residual = np.ascontiguousarray((block.score * block.law.sigma).T)
        variance = np.ascontiguousarray((block.information * np.square(block.law.sigma)).T)

        def lagged(values: Floats) -> Floats:
            sums = [np.einsum("rd,rd->d", values[early], values[late]) for early, late in self.pairs.values()]
            return np.stack(sums, axis=1)

        self.keep(product=lagged(residual), variance=lagged(variance))

    def conclude(self) -> Check:
        variance, pairs = self.kept("variance").mean(axis=0), [len(early) for early, _ in self.pairs.values()]
        scale = np.sqrt(variance * pairs)
        gaps = Gaps.from_draws(
            self.kept("product") / scale, np.diag(variance / scale**2), self.rate, self.rng
        )
        lags = np.array(list(self.pairs), dtype=float)
        example = f"{gaps.mean[gaps.worst]:.3f} at lag {lags[gaps.worst]:.0f}"
        return self.judge(
            gaps,
            ok="Residuals are no more correlated in time than chance allows. The clearest correlation is "
            f"{example}.",
            flagged=f"Residuals have a correlation of {example}, where the model assumes none.",
            advice="Add a covariate for what persists, such as the time of day, the weekend or the "
            "previous outcome. Until then the posterior may be too narrow: compare it with WCLS, which "
            "allows for this.",
            plot=PlotData(
                "Lag (decisions)",
                "Correlation of residuals",
                (Series("", lags, gaps.mean, -gaps.margin, gaps.margin),),
            ),
        )


class SharedDecline(Probe):
    """Whether every arm moves the same way over time, even where the fit has explained that by dose.

    An arm's slope is that of its fitted states plus that of its residuals, since under adaptive assignment
    the slope of its raw outcomes is biased. Each participant is one piece of evidence.
    """

    name, title = "shared_decline", "A decline shared by all arms"

    def prepare(self) -> None:
        if self.fit.spec.options["trend"]:
            raise NotApplicable("The model has a trend, which stands for a steady change shared by all arms.")
        # A miss here spoils every conclusion about habituation, and a false alarm costs one more fit.
        self.rate = min(5 * self.rate, 0.25)
        self.rows = np.bincount(self.person, minlength=len(self.log.participants))
        if np.count_nonzero(self.rows > 1) < FEWEST_PARTICIPANTS:
            raise NotApplicable(f"It needs {FEWEST_PARTICIPANTS} participants with repeated outcomes.")
        self.time = self.step - (self._by_person(self.step) / np.maximum(self.rows, 1))[self.person]
        self.time_grid = np.zeros(self.log.played.shape)
        self.time_grid[self.person, self.step] = self.time
        self.score, self.information = np.zeros((2, len(self.y)))
        self.moment, self.draws = np.zeros((len(self.rows), len(self.log.arms))), 0

    def measure(self, block: Residuals) -> None:
        self.draws += len(block.score)
        self.score += block.score.sum(axis=0)
        self.information += block.information.sum(axis=0)
        for state, time in zip(walk(block.people, self.log.played), self.time_grid.T, strict=True):
            self.moment += state.sum(axis=0) * time[:, None]

    def conclude(self) -> Check:
        change, se = np.array([self._change(arm) for arm in range(len(self.log.arms))]).T
        t, freedom = change / se, np.count_nonzero(self.rows > 1) - 1
        shared = (t < 0).all() or (t > 0).all()
        statistic, limit = t[np.abs(t).argmin()] * shared, stdtrit(freedom, 1 - self.rate)
        scale = predictor_scale(self.family, self.label)
        changes = ", ".join(
            f"{arm} {number(value, 2)}" for arm, value in zip(self.log.arms, change, strict=True)
        )
        opening = (
            f"Every arm {'declines' if statistic < 0 else 'rises'} over the study, the baseline too. A "
            "model with no trend cannot tell that from an effect of dose."
            if abs(statistic) > limit
            else "The arms do not all clearly move the same way over the study."
        )
        series = Series("", np.arange(len(t), dtype=float), change, -limit * se, limit * se)
        return self.result(
            statistic,
            limit,
            stdtr(freedom, -abs(statistic)) if shared else 1.0,
            f"{opening} Change in {scale} from start to end: {changes}.",
            'Fit again with --trend, or options={"trend": True}, and report the rested effect and the '
            "half-life under both models.",
            PlotData("Arm (flagged only if all are outside)", f"Change in {scale}", (series,), self.log.arms),
            label="Smallest change shared by all arms, in standard errors",
        )

    def _change(self, arm: int) -> tuple[float, float]:
        """An arm's linear change over the log's length, and its standard error."""
        played, information = self.arm == arm, self.information / self.draws
        arm_share = information[played].sum() / information.sum()
        weight = arm_share * self._by_person(information) / np.maximum(self.rows, 1)
        evidence = (
            weight * self.moment[:, arm] + self._by_person(played * self.time * self.score)
        ) / self.draws
        leverage = weight * self._by_person(self.time**2)
        slope, people = evidence.sum() / leverage.sum(), np.count_nonzero(leverage)
        se = np.sqrt(np.sum((evidence - slope * leverage) ** 2) * people / (people - 1)) / leverage.sum()
        span = self.log.lengths.max() - 1
        return slope * span, se * span

    def _by_person(self, values: np.ndarray) -> Floats:
        return np.bincount(self.person, values, len(self.log.participants)).astype(float)
