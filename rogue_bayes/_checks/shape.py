"""Checks of the outcome's family: its zeros, its histogram, and the coverage of its intervals."""

from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from rogue_bayes._checks.gaps import Gaps, covariance, variance_error
from rogue_bayes._checks.probe import FEWEST_ROWS, NotApplicable, Probe, Residuals, tally
from rogue_bayes._checks.result import Check, PlotData, Series
from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import number

FEWEST_ZEROS = 5
LEVELS = np.array([0.2, 0.5, 0.8, 0.9, 0.95, 0.99])
PROBABILITY_EDGES = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98])
BINARY = "A binary outcome has no shape beyond its mean, which the model fits directly."


class _Histogram(Probe):
    """Rows in each bin, against replicates of the same participants. A bin includes its upper edge."""

    edges: Floats

    def zero_bin(self) -> Floats | None:
        """The two edges between which an outcome counts as a recorded zero, where zeros are special."""
        if not self.family.linear():
            return np.array([-1.0, 0.0])
        with np.errstate(divide="ignore", invalid="ignore"):
            zero = float(self.log.info.outcome_transform.apply(0.0))
        at_zero = np.isclose(self.y, zero, rtol=1e-12, atol=0)
        if at_zero.sum() < FEWEST_ZEROS:
            return None
        # A continuous model gets credit for whatever would round to zero.
        return zero + np.abs(self.y[~at_zero] - zero).min() * np.array([-0.5, 0.5])

    def start(self, edges: Floats) -> None:
        self.edges, self.bins = edges, len(edges) + 1
        self.counts = np.bincount(np.searchsorted(edges, self.y), minlength=self.bins)
        self.by_row = np.zeros((len(self.y), self.bins))

    def measure(self, block: Residuals) -> None:
        bins = np.searchsorted(self.edges, block.law.draw(self.rng))
        self.by_row += tally(bins.T, self.bins)
        self.keep(replicated=tally(bins, self.bins))

    def compare(self, chosen: slice) -> tuple[Gaps, Series]:
        replicated, counts = self.kept("replicated")[:, chosen], self.counts[chosen]
        chance = self.by_row[:, chosen] / len(replicated)
        total = np.diag(chance.sum(axis=0)) - chance.T @ chance
        spread, expected = covariance(replicated), replicated.mean(axis=0)
        error = variance_error(np.diag(spread), len(replicated))
        # One row's worth of variance keeps a nearly empty bin from being judged on the normal curve.
        padded = total + np.eye(len(counts))
        gaps = Gaps.from_moments(counts - expected, padded, spread - total, error, self.rate, self.rng)
        band = np.maximum(expected - gaps.margin, 0), expected + gaps.margin
        percents = (100 * values / len(self.y) for values in (counts, *band))
        return gaps, Series("", np.arange(len(counts), dtype=float), *percents)


class Zeros(_Histogram):
    name, title = "zeros", "Share of zeros"

    def prepare(self) -> None:
        if self.family.binary:
            raise NotApplicable(BINARY)
        edges = self.zero_bin()
        if edges is None:
            raise NotApplicable(f"{self.log.info.outcome_name} is zero in fewer than {FEWEST_ZEROS} rows.")
        self.start(edges)

    def conclude(self) -> Check:
        gaps, series = self.compare(slice(1, 2))
        low, middle, high = np.quantile(self.kept("replicated")[:, 1] / len(self.y), [0.025, 0.5, 0.975])
        finding = (
            f"{self.log.info.outcome_name} is zero in {series.observed[0]:.1f}% of the rows used. The model "
            f"predicts {middle:.1%} (95% predictive interval {low:.1%} to {high:.1%})."
        )
        return self.judge(
            gaps,
            ok=finding,
            flagged=finding,
            advice=f"Fit the model 'hurdle' to {self.log.info.outcome_name} with no transform. If some zeros "
            "are really missing readings, mark them as missing.",
            plot=PlotData(self.log.info.outcome_name, "Share of rows (%)", (series,), ("zero",)),
        )


class Distribution(_Histogram):
    name, title = "distribution", "Outcome distribution"

    def prepare(self) -> None:
        if self.family.binary:
            raise NotApplicable(BINARY)
        logged = not self.family.linear()
        y = self.y[self.y > 0] if logged else self.y
        if len(y) < 5 * FEWEST_ROWS:
            raise NotApplicable(f"A histogram needs {5 * FEWEST_ROWS} {'positive ' * logged}outcomes.")
        tail = max(0.01, FEWEST_ROWS / len(y))
        spacing = np.geomspace if logged else np.linspace
        wanted = spacing(np.quantile(y, tail), np.quantile(y, 1 - tail), min(11, len(y) // (2 * FEWEST_ROWS)))
        # Edges lie midway between recorded values, so that rounding is not taken for a misfit.
        values = np.unique(self.y)
        above = np.clip(np.searchsorted(values, wanted, side="right"), 1, len(values) - 1)
        edges, zero = (values[above - 1] + values[above]) / 2, self.zero_bin()
        if zero is not None:
            edges = np.append(edges[(edges < zero[0]) | (edges > zero[1])], zero[1:] if logged else zero)
        self.start(np.unique(edges))

    def conclude(self) -> Check:
        gaps, series = self.compare(slice(None))
        names, worst = self._bin_names(), gaps.worst
        expected = series.observed[worst] - 100 * gaps.mean[worst] / len(self.y)
        return self.judge(
            gaps,
            ok=f"The histogram of {self.label} is like those that the model produces.",
            flagged=f"The histogram of {self.label} is unlike the model's. Most of all, it is "
            f"{names[worst]} in {series.observed[worst]:.1f}% of the rows used, where the model predicts "
            f"{expected:.1f}%.",
            advice=self.family.if_misfit,
            plot=PlotData(self.label, "Share of rows (%)", (series,), names),
        )

    def _bin_names(self) -> tuple[str, ...]:
        edges = [number(edge) for edge in self.edges]
        names = [f"under {edges[0]}", *(f"{a} to {b}" for a, b in pairwise(edges)), f"over {edges[-1]}"]
        if self.family.discrete:
            ends = self.edges.astype(int)
            names[1:] = [f"{a + 1} to {b}" if b > a + 1 else f"{b}" for a, b in pairwise(ends)]
            names.append(f"over {ends[-1]}")
        if (zero := self.zero_bin()) is not None:
            plain = self.label == self.log.info.outcome_name
            names[np.searchsorted(self.edges, zero[1])] = "0" if plain else "a recorded 0"
        return tuple(names)


class Calibration(Probe):
    """Coverage of central intervals or, for a binary outcome, how often each predicted chance comes true."""

    name, title = "calibration", "Calibration of predictions"

    def prepare(self) -> None:
        self.levels = LEVELS[len(self.y) * np.minimum(LEVELS, 1 - LEVELS) >= FEWEST_ROWS]
        if not len(self.levels):
            raise NotApplicable(f"It needs at least {2 * FEWEST_ROWS} outcomes.")

    def measure(self, block: Residuals) -> None:
        if not self.family.binary:
            size = np.abs(block.normal)
            self.keep(
                covered=np.stack([(size < z).mean(axis=1) for z in ndtri(0.5 + self.levels / 2)], axis=1)
            )
            return
        bins, count = np.searchsorted(PROBABILITY_EDGES, block.mean), len(PROBABILITY_EDGES) + 1
        sums = {"rows": None, "mean": block.mean, "score": block.score, "information": block.information}
        self.keep(**{name: tally(bins, count, weights) for name, weights in sums.items()})

    def conclude(self) -> Check:
        return self._reliability() if self.family.binary else self._coverage()

    def _coverage(self) -> Check:
        levels = self.levels
        total = (np.minimum.outer(levels, levels) - np.outer(levels, levels)) / len(self.y)
        gaps = Gaps.from_draws(self.kept("covered") - levels, total, self.rate, self.rng)
        level, miss = levels[gaps.worst], gaps.mean[gaps.worst]
        example = f"The model's {level:.0%} intervals hold {level + miss:.1%} of the outcomes"
        positions = np.arange(len(levels), dtype=float)
        series = Series("", positions, 100 * gaps.mean, -100 * gaps.margin, 100 * gaps.margin)
        return self.judge(
            gaps,
            ok=f"{example}, and no other width is further off.",
            flagged=f"{example}, so they are too {'wide' if miss > 0 else 'narrow'}.",
            advice=self.family.if_misfit,
            plot=PlotData(
                "Central predictive interval",
                "Coverage minus nominal (% points)",
                (series,),
                tuple(f"{level:.0%}" for level in levels),
            ),
        )

    def _reliability(self) -> Check:
        information = self.kept("information").mean(axis=0)
        filled = information >= FEWEST_ROWS / 2
        if filled.sum() < 2:
            raise NotApplicable("There are too few events to compare low predicted chances with high ones.")
        gaps = Gaps.from_draws(
            self.kept("score")[:, filled], np.diag(information[filled]), self.rate, self.rng
        )
        percent = 100 / self.kept("rows").mean(axis=0)[filled]
        predicted = percent * self.kept("mean").mean(axis=0)[filled]
        observed, margin = predicted + percent * gaps.mean, percent * gaps.margin
        series = Series("", predicted, observed, predicted - margin, predicted + margin)
        example = (
            f"Where the model gives a chance of {predicted[gaps.worst]:.1f}%, the outcome is 1 in "
            f"{observed[gaps.worst]:.1f}% of rows"
        )
        return self.judge(
            gaps,
            ok=f"{example}, and no other chance is further off.",
            flagged=f"{example}.",
            advice=self.family.if_misfit,
            plot=PlotData("Predicted chance (%)", f"Rows where {self.label} is 1 (%)", (series,)),
        )
