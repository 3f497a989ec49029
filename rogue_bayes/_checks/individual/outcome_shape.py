"""Checks of the outcome's family: its zeros, its histogram, and whether its predictions come true.

The *log* is the trial's data, and the *family* is the kind of distribution that the model gives an outcome.

Each check chooses *discrepancies* g, such as the observed less the expected count in each bin. At the true
parameters they have mean zero and a known covariance V. The truth is unknown, so what is judged is ḡ, the
mean of g over the posterior draws. The fit has moved towards these same outcomes, so ḡ is nearer zero than
the true g would be. With C the covariance of g over the draws, the law of total variance says by how much:

    V = Var(ḡ) + E(C),    so    Var(ḡ) ≈ V − C

Judged against V itself, a misfit would too often pass. `Discrepancies` divides each element of ḡ by its own
standard error, and flags the largest result if it is outside a normal band that holds for all at once.

A checker's `measure` is shown one `block` of posterior draws at a time. `block.law` is the distribution of
each row's outcome at each of them, (draw, row). `keep` stores a block's sums, (draw, ...), and `kept` gives
them back for all the draws.
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtri
from scipy.stats import skew

from rogue_bayes._checks.grades import EFFECTS, LARGE_SHARE, PREDICTIONS, PRIORS, Grade, Misfit, graded
from rogue_bayes._checks.individual.base import FEWEST_ROWS, Checker, NotApplicable, Residuals
from rogue_bayes._checks.individual.discrepancies import Discrepancies, covariance, error_of_variance
from rogue_bayes._checks.result import Check, PlotData, Series
from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding
from rogue_bayes._fitting.cautions import DIFFERS_FROM_WCLS
from rogue_bayes._wording import checks as words

FEWEST_ZEROS = 5
FEWEST_FOR_HISTOGRAM = 5 * FEWEST_ROWS
MOST_EDGES = 11
LARGE_SKEW = 1.0
SMALLEST_TAIL = 0.01  # the share of outcomes beyond each of a histogram's outer edges
# The widths of the central predictive intervals whose coverage is checked.
LEVELS = np.array([0.2, 0.5, 0.8, 0.9, 0.95, 0.99])
# The bins of a binary outcome's predicted chances, and the information (about the events) that one needs.
CHANCE_EDGES = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98])
LEAST_INFORMATION = FEWEST_ROWS / 2


class _OfShape(Checker):
    """The three checks have one cause, the family, and so one scale of grades and one piece of advice."""

    def misplaced(self, share: float) -> Misfit:
        """Grade a misfit by the share of the outcomes that the model puts in the wrong place."""
        grade: Grade = PREDICTIONS
        if share >= LARGE_SHARE:
            differs_from_wcls = any(caution.code == DIFFERS_FROM_WCLS for caution in self.fit.cautions)
            grade = EFFECTS if self.family.mean_rests_on_shape or differs_from_wcls else PRIORS
        return graded(share, words.size_of_misplaced_share(share), grade)

    def advice(self) -> Finding:
        """It leads to a family that takes its shape from the data, and ends there, so it never circles."""
        if self.family.binary or self.classes:
            return words.no_family_fits_better()
        values = np.unique(self.y)
        if len(values) == 2:
            return words.try_binary(needs_recoding=set(values) != {0, 1})
        return words.try_ordinal(
            self.units.scale,
            from_typical=self.family.discounts_outliers,
            logged=self.units.logged,
            skewed=bool(abs(skew(self.y)) > LARGE_SKEW),
        )


class _BinCounts(_OfShape):
    """Compares the number of outcomes in some bins with that in replicates of the log.

    Each posterior draw gives one replicate, with the same participants and arms. If p[i, b] is the share of
    replicates in which row i falls in bin b,

        ḡ = observed counts − mean of the replicated counts
        V = diag(Σ_i p[i]) − p'p,    as for a sum of independent multinomials
        C = Cov(replicated counts) − V

    since the replicates vary both by chance (V) and with the parameters (C). The code judges by V + I, which
    adds one row's worth of variance to each bin, since a nearly empty bin's count is far from normal.

    A bin includes its upper edge and not its lower one. The first and the last bins are open-ended.
    """

    def zero_bin(self) -> Floats | None:
        """The two edges between which an outcome counts as a recorded zero.

        A family with a log link always has them. Any other gets None if the log has too few zeros, or if they
        share a class with other values.
        """
        if self.family.link == "log":  # counts and hurdles give exact zeros, and nothing below
            return np.array([-1.0, 0.0])
        with np.errstate(divide="ignore", invalid="ignore"):
            zero = float(self.log.info.outcome_transform.apply(0.0))
        at_zero = np.isclose(self.y, zero, rtol=1e-12, atol=0)
        if at_zero.sum() < FEWEST_ZEROS:
            return None
        if self.classes:
            class_of_row = self.classes.index(self.y)
            if np.isin(class_of_row[~at_zero], class_of_row[at_zero][0]).any():
                return None
        # A continuous model gets credit for whatever would round to zero.
        to_nearest_other = np.abs(self.y[~at_zero] - zero).min()
        return zero + to_nearest_other * np.array([-0.5, 0.5])

    def set_edges(self, edges: Floats) -> None:
        """Fix the bins: one between each two edges, and one beyond each end."""
        self.edges = edges
        self.bins = len(edges) + 1
        self.observed_counts = np.bincount(np.searchsorted(edges, self.y), minlength=self.bins)
        self.replicates_in_bin = np.zeros((len(self.y), self.bins))  # (row, bin)

    def measure(self, block: Residuals) -> None:
        replicated_bin = np.searchsorted(self.edges, block.law.draw(self.rng))  # (draw, row)
        self.replicates_in_bin += _tally(replicated_bin.T, self.bins)
        self.keep(replicated_counts=_tally(replicated_bin, self.bins))

    def compare(self, bins: slice) -> tuple[Discrepancies, Series]:
        """The discrepancies of these bins in rows, and their plot in percentages of all rows."""
        replicated = self.kept("replicated_counts")[:, bins]
        observed = self.observed_counts[bins]
        expected = replicated.mean(axis=0)
        p = self.replicates_in_bin[:, bins] / len(replicated)
        by_chance = np.diag(p.sum(axis=0)) - p.T @ p
        between_replicates = covariance(replicated)
        discrepancies = Discrepancies.from_moments(
            observed - expected,
            total=by_chance + np.eye(len(observed)),  # V + I
            absorbed=between_replicates - by_chance,
            error=error_of_variance(np.diag(between_replicates), len(replicated)),
            rate=self.rate,
            rng=self.rng,
        )
        series = Series(
            name="",
            x=np.arange(len(observed), dtype=float),
            observed=self.as_percent(observed),
            lower=self.as_percent(np.maximum(expected - discrepancies.margin, 0)),
            upper=self.as_percent(expected + discrepancies.margin),
        )
        return discrepancies, series

    def as_percent(self, rows: Floats | Ints) -> Floats:
        return 100 * rows / len(self.y)


class Zeros(_BinCounts):
    """Is the outcome zero as often as the model predicts? Its bins are below zero, zero, and above."""

    name = "zeros"
    title = "Share of zeros"

    def prepare(self) -> None:
        if self.family.binary:
            raise NotApplicable(words.binary_outcome_has_no_shape())
        edges = self.zero_bin()
        if edges is None and self.classes:
            raise NotApplicable(words.zero_is_no_class(self.units.name, FEWEST_ZEROS))
        if edges is None:
            raise NotApplicable(words.too_few_zeros_to_check(FEWEST_ZEROS))
        self.set_edges(edges)

    def conclude(self) -> Check:
        discrepancies, series = self.compare(bins=slice(1, 2))
        replicated_shares = self.kept("replicated_counts")[:, 1] / len(self.y)
        lower, median, upper = np.quantile(replicated_shares, [0.025, 0.5, 0.975]).tolist()
        finding = words.share_of_zeros(
            observed_percent=float(series.observed[0]),
            predicted_share=Estimate(value=median, lower=lower, upper=upper),
        )
        return self.judge(
            discrepancies,
            finding=finding,
            misfit=self.misplaced(discrepancies.clear_gaps.max() / len(self.y)),
            advice=self.advice(),
            plot=PlotData(self.units.name, "Share of rows (%)", (series,), categories=("zero",)),
        )


class Distribution(_BinCounts):
    """Is the outcome's histogram like the model's?"""

    name = "distribution"
    title = "Outcome distribution"

    def prepare(self) -> None:
        if self.family.binary:
            raise NotApplicable(words.binary_outcome_has_no_shape())
        if self.classes:
            self.set_edges(self.classes.edges)
            return
        log_link = not self.family.linear()
        edges = self._between_recorded_values(self._even_edges(log_link))
        zero = self.zero_bin()
        if zero is not None:  # zeros get a bin to themselves
            clear_of_zero = (edges < zero[0]) | (edges > zero[1])
            zero_edges = zero[1:] if log_link else zero  # under a log link, no outcome is below zero
            edges = np.append(edges[clear_of_zero], zero_edges)
        self.set_edges(np.unique(edges))

    def measure(self, block: Residuals) -> None:
        super().measure(block)
        self.keep(mean=block.mean.mean(axis=1))

    def _even_edges(self, log_link: bool) -> Floats:
        """Evenly spaced from tail to tail. Under a log link that is for the positive outcomes' logarithms.

        Each tail holds 1% of the outcomes, or 20 if that is more. There is an edge for every 40 outcomes, up
        to `MOST_EDGES`, so that a typical bin has enough for its count to be near normal.
        """
        y = self.y[self.y > 0] if log_link else self.y
        if len(y) < FEWEST_FOR_HISTOGRAM:
            raise NotApplicable(words.too_few_for_histogram(FEWEST_FOR_HISTOGRAM, positive_only=log_link))
        tail = max(SMALLEST_TAIL, FEWEST_ROWS / len(y))
        count = min(MOST_EDGES, len(y) // (2 * FEWEST_ROWS))
        spacing = np.geomspace if log_link else np.linspace
        return spacing(np.quantile(y, tail), np.quantile(y, 1 - tail), count)

    def _between_recorded_values(self, edges: Floats) -> Floats:
        """Each edge moved to midway between two outcomes, so that rounding is not taken for a misfit."""
        values = np.unique(self.y)
        above = np.clip(np.searchsorted(values, edges, side="right"), 1, len(values) - 1)
        return (values[above - 1] + values[above]) / 2

    def conclude(self) -> Check:
        discrepancies, series = self.compare(bins=slice(None))
        bin_names = self._bin_names()
        if discrepancies.flagged:
            worst = discrepancies.worst
            excess = self.as_percent(discrepancies.mean)
            finding = words.histogram_misfits(
                self.units.scale,
                worst_bin=bin_names[worst],
                observed_percent=float(series.observed[worst]),
                predicted_percent=float(series.observed[worst] - excess[worst]),
            )
        elif self.classes:
            finding = words.shares_of_classes_fit(self.units.scale, len(self.classes))
        else:
            finding = words.histogram_fits(self.units.scale)
        return self.judge(
            discrepancies,
            finding=finding,
            misfit=self._graded(discrepancies),
            advice=self.advice(),
            plot=PlotData(self.units.scale, "Share of rows (%)", (series,), tuple(map(str, bin_names))),
        )

    def _graded(self, discrepancies: Discrepancies) -> Misfit:
        """A few misplaced outcomes matter if they are far enough out to carry the model's mean away."""
        share = float(
            np.abs(discrepancies.mean).sum() / 2 / len(self.y)
        )  # each is missing once, and extra once
        if discrepancies.flagged and self.family.mean_rests_on_shape:
            observed = float(self.y.mean())
            predicted = float(self.kept("mean").mean())
            if self.is_large(abs(observed - predicted)):
                return graded(share, words.size_of_missed_mean(share, observed, predicted), EFFECTS)
        return self.misplaced(share)

    def _bin_names(self) -> list[Finding]:
        if self.classes:
            return [words.bin_of_class(label) for label in self.classes.labels]
        names = [words.bin_of_amounts(above=None, up_to=float(self.edges[0]))]
        if self.family.discrete:
            ends = self.edges.astype(int).tolist()
            names += [words.bin_of_counts(above, up_to) for above, up_to in pairwise(ends)]
            names.append(words.bin_of_counts(above=ends[-1], up_to=None))
        else:
            ends = self.edges.tolist()
            names += [words.bin_of_amounts(above, up_to) for above, up_to in pairwise(ends)]
            names.append(words.bin_of_amounts(above=ends[-1], up_to=None))
        zero = self.zero_bin()
        if zero is not None:
            transformed = self.units.scale != self.units.name
            names[np.searchsorted(self.edges, zero[1])] = words.bin_of_zeros(transformed)
        return names


class Calibration(_OfShape):
    """Do the model's intervals hold what they should? For a binary outcome, do its chances come true?"""

    name = "calibration"
    title = "Calibration of predictions"

    def prepare(self) -> None:
        # An interval is judged only if enough rows are expected both inside it and outside it.
        on_rarer_side = len(self.y) * np.minimum(LEVELS, 1 - LEVELS)
        self.levels = LEVELS[on_rarer_side >= FEWEST_ROWS]
        if not len(self.levels):
            raise NotApplicable(words.too_few_for_calibration(2 * FEWEST_ROWS))

    def measure(self, block: Residuals) -> None:
        if self.family.binary:
            chance_bin = np.searchsorted(CHANCE_EDGES, block.mean)
            bins = len(CHANCE_EDGES) + 1
            self.keep(
                rows=_tally(chance_bin, bins),
                chance=_tally(chance_bin, bins, block.mean),
                score=_tally(chance_bin, bins, block.score),
                information=_tally(chance_bin, bins, block.information),
            )
        else:
            distance = np.abs(block.normal)
            covered = [(distance < z).mean(axis=1) for z in ndtri(0.5 + self.levels / 2)]
            self.keep(coverage=np.stack(covered, axis=1))

    def conclude(self) -> Check:
        return self._judge_chances() if self.family.binary else self._judge_coverage()

    def _judge_coverage(self) -> Check:
        """For each level q, with n rows whose quantile residuals r should be standard normal:

            g[q] = (share of rows with |r| < Φ⁻¹((1 + q)/2)) − q        V[q, q'] = (min(q, q') − q·q') / n

        V has that form because the intervals are nested.
        """
        levels = self.levels
        total = (np.minimum.outer(levels, levels) - np.outer(levels, levels)) / len(self.y)
        discrepancies = Discrepancies.from_draws(
            self.kept("coverage") - levels, total=total, rate=self.rate, rng=self.rng
        )
        level = float(levels[discrepancies.worst])
        coverage = level + float(discrepancies.mean[discrepancies.worst])
        if discrepancies.flagged:
            finding = words.intervals_miscalibrated(level, coverage, too_wide=discrepancies.statistic > 0)
        else:
            finding = words.intervals_calibrated(level, coverage)
        margin = 100 * discrepancies.margin
        series = Series("", np.arange(len(levels), dtype=float), 100 * discrepancies.mean, -margin, margin)
        plot = PlotData(
            x_label="Central predictive interval",
            y_label="Coverage minus nominal (% points)",
            series=(series,),
            categories=tuple(f"{level:.0%}" for level in levels),
        )
        misfit = self.misplaced(discrepancies.clear_gaps.max())
        return self.judge(discrepancies, finding=finding, misfit=misfit, advice=self.advice(), plot=plot)

    def _judge_chances(self) -> Check:
        """For each bin of the predicted chance μ, with sums over the rows in that bin:

            g = Σ (y − μ)        V = diag(Σ μ(1 − μ))

        These are the sums of a binary outcome's score and information. μ differs from draw to draw, so the
        rows are sorted into the bins afresh in each.
        """
        information = self.kept("information").mean(axis=0)
        judged = information >= LEAST_INFORMATION
        if judged.sum() < 2:
            raise NotApplicable(words.too_few_events_for_calibration())
        discrepancies = Discrepancies.from_draws(
            self.kept("score")[:, judged], total=np.diag(information[judged]), rate=self.rate, rng=self.rng
        )
        percent_per_row = 100 / self.kept("rows").mean(axis=0)[judged]
        predicted = percent_per_row * self.kept("chance").mean(axis=0)[judged]
        observed = predicted + percent_per_row * discrepancies.mean
        margin = percent_per_row * discrepancies.margin
        series = Series("", predicted, observed, predicted - margin, predicted + margin)
        describe = words.chances_miscalibrated if discrepancies.flagged else words.chances_calibrated
        return self.judge(
            discrepancies,
            finding=describe(float(predicted[discrepancies.worst]), float(observed[discrepancies.worst])),
            misfit=self.misplaced(np.abs(discrepancies.mean).sum() / len(self.y)),
            advice=self.advice(),
            plot=PlotData("Predicted chance (%)", f"Rows where {self.units.scale} is 1 (%)", (series,)),
        )


def _tally(bin_of: Ints, bins: int, weights: Floats | None = None) -> Floats:
    """A histogram of each line: from (line, entry) to (line, bin). With `weights`, it sums those."""
    lines = len(bin_of)
    # Giving each line its own range of bins lets one call count them all.
    cell = bin_of + bins * np.arange(lines)[:, None]
    totals = np.bincount(cell.ravel(), None if weights is None else weights.ravel(), minlength=bins * lines)
    return totals.reshape(lines, bins).astype(float)
