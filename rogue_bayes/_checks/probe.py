"""What the checks have in common: each sees every block of residuals, then concludes."""

from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from rogue_bayes._checks.gaps import Gaps
from rogue_bayes._checks.result import Check, PlotData
from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._fitting.result import Fit
from rogue_bayes._rogue.families import Family, family_named
from rogue_bayes._rogue.population import People, Population

# With fewer rows than this in a group, its gap is too far from normal to judge.
FEWEST_ROWS = 20


class NotApplicable(Exception):
    """A check cannot be made of this fit. The message says why."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """One block of draws. Each property is (draw, row), and has a known law if the model is right."""

    population: Population
    people: People
    law: Family
    y: Floats
    rng: np.random.Generator

    mean = cached_property(lambda self: self.law.mean())
    score = cached_property(lambda self: self.law.score(self.y))
    information = cached_property(lambda self: self.law.information())
    slope = cached_property(lambda self: self.law.slope())
    normal = cached_property(lambda self: self.law.normal_residual(self.y, self.rng))


class Probe(ABC):
    name: ClassVar[str]
    title: ClassVar[str]

    def __init__(self, fit: Fit, rate: float, rng: np.random.Generator) -> None:
        self.fit, self.log, self.rate, self.rng = fit, fit.log, rate, rng
        self.family, self.label = family_named(fit.spec.family), fit.log.info.outcome_label
        used = fit.log.used
        self.person, self.arm, self.step = fit.log.person[used], fit.log.arm[used], fit.log.step[used]
        self.y = fit.log.outcome[used]
        self._kept: dict[str, list[Floats]] = defaultdict(list)
        self.prepare()

    @abstractmethod
    def prepare(self) -> None: ...

    @abstractmethod
    def measure(self, block: Residuals) -> None: ...

    @abstractmethod
    def conclude(self) -> Check: ...

    def keep(self, **by_draw: Floats) -> None:
        for name, values in by_draw.items():
            self._kept[name].append(values)

    def kept(self, name: str) -> Floats:
        return np.concatenate(self._kept[name])

    def result(
        self,
        statistic: float,
        limit: float,
        p_value: float,
        finding: str,
        advice: str,
        plot: PlotData,
        label: str = "Largest gap, in standard errors",
    ) -> Check:
        flagged = abs(statistic) > limit
        return Check(
            name=self.name,
            title=self.title,
            verdict="flagged" if flagged else "ok",
            finding=finding,
            advice=advice if flagged else "",
            statistic=float(statistic),
            statistic_label=label,
            lower=-float(limit),
            upper=float(limit),
            rate=self.rate,
            p_value=float(p_value),
            plot=replace(plot, simulated=self.log.info.simulated, converged=self.fit.converged),
        )

    def judge(self, gaps: Gaps, *, ok: str, flagged: str, advice: str, plot: PlotData) -> Check:
        finding = flagged if gaps.flagged else ok
        return self.result(gaps.statistic, gaps.limit, gaps.p_value, finding, advice, plot)


def grouping(group: Ints, groups: int) -> sparse.csr_array:
    """(row, group), so that `values @ grouping` sums within groups. A row of group −1 counts nowhere."""
    rows = np.flatnonzero(group >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, group[rows])), shape=(len(group), groups))


def tally(bins: Ints, count: int, weights: Floats | None = None) -> Floats:
    """For each line of `bins`, how many entries (or how much weight) each of `count` bins holds."""
    shifted = bins + count * np.arange(len(bins))[:, None]
    totals = np.bincount(shifted.ravel(), None if weights is None else weights.ravel(), count * len(bins))
    return totals.reshape(len(bins), count).astype(float)
