"""Checks of what time does apart from dose: runs in the residuals, and a drift shared by all arms."""

import numpy as np
from scipy.special import stdtr

from rogue_bayes._checks.gaps import Gaps
from rogue_bayes._checks.probe import FEWEST_ROWS, NotApplicable, Probe, Residuals
from rogue_bayes._checks.result import Check, PlotData, Series
from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.display import number
from rogue_bayes._fitting.drift import FEWEST_PARTICIPANTS, Drift

LAGS, LONGEST_LAG = 7, 200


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
    """Whether every arm moves the same way over time, even where the fit has explained that by dose."""

    name, title = "shared_decline", "A decline shared by all arms"

    def prepare(self) -> None:
        if kinds := [kind for kind in ("fade", "trend") if self.fit.spec.options[kind]]:
            raise NotApplicable(
                f"The model has a {kinds[0]}, which stands for a steady change shared by all arms."
            )
        # A miss here spoils every conclusion about habituation, and a false alarm costs one more fit.
        self.rate = min(5 * self.rate, 0.25)
        self.drift = Drift(self.log)
        if self.drift.participants < FEWEST_PARTICIPANTS:
            raise NotApplicable(f"It needs {FEWEST_PARTICIPANTS} participants with repeated outcomes.")

    def measure(self, block: Residuals) -> None:
        self.drift.add(block.people, block.score, block.information)

    def conclude(self) -> Check:
        change, se, statistic, limit = self.drift.conclude(self.rate)
        scale = self.family.predictor_scale.format(self.label)
        changes = ", ".join(
            f"{arm} {number(value, 2)}" for arm, value in zip(self.log.arms, change, strict=True)
        )
        opening = (
            f"Every arm {'declines' if statistic < 0 else 'rises'} over the study, the baseline too. A "
            "model with no trend cannot tell that from an effect of dose."
            if abs(statistic) > limit
            else "The arms do not all clearly move the same way over the study."
        )
        series = Series("", np.arange(len(se), dtype=float), change, -limit * se, limit * se)
        return self.result(
            statistic,
            limit,
            stdtr(self.drift.participants - 1, -abs(statistic)) if statistic else 1.0,
            f"{opening} Change in {scale} from start to end: {changes}.",
            'Fit again with --trend, or options={"trend": True}, and report the rested effect and the '
            "half-life under both models.",
            PlotData("Arm (flagged only if all are outside)", f"Change in {scale}", (series,), self.log.arms),
            label="Smallest change shared by all arms, in standard errors",
        )
