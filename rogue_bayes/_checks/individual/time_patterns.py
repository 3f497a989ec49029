"""Checks of what time does apart from the arms' use: runs in the residuals, and a drift that all arms share.

The *log* is the trial's data, and each of its rows has the *arm* that was sent. An arm's *state* is the part
of its linear predictor that use and rest move. Both checks use each row's *score*, the derivative of its log
density with respect to the state, and its *information*, which is the score's variance. For a Gaussian with
mean μ they are (y − μ)/σ² and 1/σ².
"""

import numpy as np
from scipy.special import stdtr

from rogue_bayes._checks.grades import EFFECTS, LARGE_CORRELATION, PREDICTIONS, Grade, graded
from rogue_bayes._checks.individual.base import FEWEST_ROWS, Checker, NotApplicable, Residuals
from rogue_bayes._checks.individual.discrepancies import Discrepancies
from rogue_bayes._checks.result import Check, PlotData, Series
from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._fitting.cautions import FEWEST_PARTICIPANTS, Drift
from rogue_bayes._wording import checks as words

SHORTEST_LAGS = 7  # how many are checked, besides the lag of one day
LAG_LIMIT = 200  # where the search for them ends, in a log that has outcomes only now and then
FEWEST_PAIRS = 5 * FEWEST_ROWS
ROWS_PER_PAIR = 20  # a lag also needs a pair for every so many rows
NO_ROW = -1
# A missed decline spoils every conclusion about habituation, and a false alarm costs one more fit.
DECLINE_RATE_FACTOR = 5
HIGHEST_DECLINE_RATE = 0.25


class Autocorrelation(Checker):
    """Are residuals correlated in time? The model says that they are not.

    The residual is e = σ·score, whose variance is v = σ²·information. The factor σ keeps a participant's
    weight from depending on how noisy they are: for a Gaussian, e = (y − μ)/σ and v = 1. With sums over the n
    pairs of one participant's rows that are k decisions apart, the discrepancy at lag k is a correlation:

        g[k] = Σ e[t]·e[t + k] / √(n · Σ v[t]·v[t + k])

    Under a right model its variance is 1/n, and different lags are uncorrelated. `Discrepancies` takes from
    that what the fit absorbs by having seen the log, and flags the largest g if it is outside a simultaneous
    normal band.
    """

    name = "autocorrelation"
    title = "Residual autocorrelation"

    def prepare(self) -> None:
        row_at = np.full(self.log.played.shape, NO_ROW)  # (participant, step)
        row_at[self.person, self.step] = np.arange(len(self.y))
        fewest_pairs = max(FEWEST_PAIRS, len(self.y) / ROWS_PER_PAIR)
        self.pairs: dict[int, tuple[Ints, Ints]] = {}  # by lag, the earlier rows and the later ones
        for lag in range(1, min(LAG_LIMIT, row_at.shape[1])):
            if len(self.pairs) >= SHORTEST_LAGS and lag != self.log.info.decisions_per_day:
                continue
            earlier = row_at[:, :-lag]
            later = row_at[:, lag:]
            both = (earlier != NO_ROW) & (later != NO_ROW)
            if both.sum() >= fewest_pairs:
                self.pairs[lag] = (earlier[both], later[both])
        if not self.pairs:
            raise NotApplicable(words.too_few_pairs_of_outcomes(FEWEST_PAIRS))

    def measure(self, block: Residuals) -> None:
        e = block.score * block.law.sigma
        v = block.information * np.square(block.law.sigma)
        self.keep(products=self._lagged_products(e), variance=self._lagged_products(v))

    def _lagged_products(self, values: Floats) -> Floats:
        """Σ values[t]·values[t + k], from (draw, row) to (draw, lag)."""
        by_row = np.ascontiguousarray(values.T)  # so that picking rows is quick
        sums = [
            np.einsum("rd,rd->d", by_row[earlier], by_row[later]) for earlier, later in self.pairs.values()
        ]
        return np.stack(sums, axis=1)

    def conclude(self) -> Check:
        variance = self.kept("variance").mean(axis=0)
        n = [len(earlier) for earlier, _ in self.pairs.values()]
        scale = np.sqrt(variance * n)
        discrepancies = Discrepancies.from_draws(
            self.kept("products") / scale, total=np.diag(variance / scale**2), rate=self.rate, rng=self.rng
        )
        lags = list(self.pairs)
        correlation = discrepancies.mean
        margin = discrepancies.margin
        describe = words.residuals_correlated if discrepancies.flagged else words.residuals_uncorrelated
        series = Series("", np.array(lags, dtype=float), correlation, -margin, margin)
        # Small correlations at many lags add up, in the variance of whatever changes slowly.
        size = max(discrepancies.clear_gaps.max(), abs(correlation.sum()))
        grade: Grade = EFFECTS if size >= LARGE_CORRELATION else PREDICTIONS
        return self.judge(
            discrepancies,
            finding=describe(float(correlation[discrepancies.worst]), lag=lags[discrepancies.worst]),
            misfit=graded(size, words.size_of_correlation(size), grade, words.RESTED_EFFECT),
            advice=words.try_covariate_for_what_persists(),
            plot=PlotData("Lag (decisions)", "Correlation of residuals", (series,)),
        )


class SharedDecline(Checker):
    """Does every arm move the same way over the study? A model with no trend takes that for habituation.

    Residuals alone would not show it, since the fit may have explained the change by use. So `Drift` adds the
    slope of each arm's fitted states to that of its residuals. The fit's having seen the log then needs no
    allowance, because what it takes from the one slope it adds to the other. The standard errors come from
    the differences between the n participants. With t[a] = change[a] / se[a],

        T = the t[a] that is nearest zero, if they all have one sign, and otherwise 0

    |T| is referred to the upper tail of Student's t with n − 1 degrees of freedom. So the plot's band is for
    each arm alone, and the check is flagged only if every arm is outside it, on the same side.

    A model may give each arm a *curve* in time. That is in neither the states nor the residuals, so the
    change is then what the curves left, as they do when it is larger than their prior allows. The standard
    errors take the curves as known. Adding their uncertainty would excuse the very case that is sought, in
    which the log cannot say whether time or use moved the arms.
    """

    name = "shared_decline"
    title = "A decline shared by all arms"

    def prepare(self) -> None:
        for term in ("fade", "trend"):
            if self.fit.spec.options[term]:
                raise NotApplicable(words.model_allows_shared_change(term))
        self.rate = min(DECLINE_RATE_FACTOR * self.rate, HIGHEST_DECLINE_RATE)
        self.drift = Drift(self.log)
        if self.drift.participants < FEWEST_PARTICIPANTS:
            raise NotApplicable(words.too_few_for_shared_decline(FEWEST_PARTICIPANTS))

    def measure(self, block: Residuals) -> None:
        self.drift.add(block.people, block.score, block.information)
        self.keep(slope=block.slope.mean(axis=1))

    def conclude(self) -> Check:
        change, se, statistic, limit = self.drift.conclude(self.rate)
        scale = self.family.predictor_scale.format(self.units.scale)
        changes = dict(zip(self.log.arms, change.tolist(), strict=True))
        has_curves = self.fit.spec.options["curve"]
        if abs(statistic) > limit:
            declines = bool(statistic < 0)
            finding = words.arms_change_together(changes, scale, declines=declines, has_curves=has_curves)
        else:
            finding = words.arms_do_not_change_together(changes, scale, has_curves=has_curves)
        series = Series("", np.arange(len(se), dtype=float), change, -limit * se, limit * se)
        plot = PlotData(
            x_label="Arm (flagged only if all are outside)",
            y_label=f"Change in {scale}, beyond the curves" if has_curves else f"Change in {scale}",
            series=(series,),
            categories=self.log.arms,
        )
        shared_change = np.abs(change).min() * abs(self.kept("slope").mean()) * (abs(statistic) > limit)
        advice = words.try_wider_curves_or_trend(self.curves_are_wider()) if has_curves else words.try_trend()
        return self.judge_statistic(
            statistic,
            limit=limit,
            p_value=stdtr(self.drift.participants - 1, -abs(statistic)) if statistic else 1.0,
            finding=finding,
            misfit=self.gap_in_means(shared_change, words.RESTED_EFFECT),
            advice=advice,
            plot=plot,
            label="Smallest change shared by all arms, in standard errors",
        )
