"""What every individual check is built on: the `Checker` that makes it, and the `Residuals` that it is shown.

Residuals for every posterior draw and row would not fit in memory. So `suite.py` works them out for one block
of draws at a time, and shows each block to all the checkers. Each keeps a few sums for each draw, and judges
them at the end.

The *log* is the trial's data, and a *row* is one of its decisions whose outcome the fit used. A row's *arm*
is what was sent, and the *baseline* is the arm that the others are compared with. The *state* is the part of
a row's linear predictor that habituation and recovery move.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from rogue_bayes._checks import grades
from rogue_bayes._checks.grades import EFFECTS, PREDICTIONS, Misfit, graded
from rogue_bayes._checks.individual.discrepancies import Discrepancies
from rogue_bayes._checks.result import FLAGGED, OK, Check, PlotData
from rogue_bayes._core.arrays import Floats, Ints
from rogue_bayes._core.findings import Finding
from rogue_bayes._fitting.result import Fit
from rogue_bayes._rogue.families import Family, every_parameter, family_named
from rogue_bayes._rogue.population import People, Population
from rogue_bayes._standard.results import outcome_units
from rogue_bayes._wording import checks as words

# A sum over fewer rows than this is too far from normal to judge.
FEWEST_ROWS = 20
# The same for binary and count outcomes, where a sum of `information` is roughly a number of events.
FEWEST_EVENTS = 5
NO_GROUP = -1


class NotApplicable(Exception):
    """A check cannot be made of this fit. Its argument is the finding that says why."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """The log's outcomes beside one block of posterior draws. Each property is (draw, row).

    Attributes:
        population: The population's parameters at these draws.
        people: The participants' parameters at these draws.
        law: The distribution p of each row's outcome at each draw.
        y: The outcomes, (row,).
        rng: For the quantile residuals of discrete outcomes, which are randomized.
    """

    population: Population
    people: People
    law: Family
    y: Floats
    rng: np.random.Generator

    @cached_property
    def mean(self) -> Floats:
        """μ, the expected outcome."""
        return self.law.mean()

    @cached_property
    def score(self) -> Floats:
        """∂ log p(y)/∂state, which has mean zero under a right model. For a Gaussian it is (y − μ)/σ²."""
        return self.law.score(self.y)

    @cached_property
    def information(self) -> Floats:
        """The variance of `score`. For a Gaussian it is 1/σ²."""
        return self.law.information()

    @cached_property
    def slope(self) -> Floats:
        """∂μ/∂state. For a Gaussian it is 1."""
        return self.law.slope()

    @cached_property
    def normal(self) -> Floats:
        """The quantile residual Φ⁻¹(F(y)), which is standard normal under a right model."""
        return self.law.normal_residual(self.y, self.rng)


class Checker(ABC):
    """Makes one check of one fit: `prepare` once, `measure` for each block of draws, and then `conclude`.

    Attributes:
        name: The check's key in `Checks`. It also names the check's random stream.
        title: Its heading in a report.
        rate: How often it may flag a model that is right.
        person: Each row's position in `log.participants`.
        arm: Each row's position in `log.arms`, where 0 is the baseline.
        step: The decisions from the participant's entry to each row.
        y: Each row's outcome.
        classes: Those of an ordinal outcome, and otherwise None.
    """

    name: ClassVar[str]
    title: ClassVar[str]

    def __init__(self, fit: Fit, rate: float, rng: np.random.Generator) -> None:
        log = fit.log
        self.fit = fit
        self.log = log
        self.rate = rate
        self.rng = rng
        self.family = family_named(fit.spec.family)
        self.classes = fit.population.classes
        self.units = outcome_units(log.info, self.family.binary)
        self.person = log.person[log.used]
        self.arm = log.arm[log.used]
        self.step = log.step[log.used]
        self.y = log.outcome[log.used]
        self._blocks: dict[str, list[Floats]] = defaultdict(list)
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Work out what depends on the log alone, or raise `NotApplicable`."""

    @abstractmethod
    def measure(self, block: Residuals) -> None:
        """Reduce a block of residuals to the sums that the check needs, and `keep` them."""

    @abstractmethod
    def conclude(self) -> Check:
        """Judge the sums that were kept, or raise `NotApplicable`."""

    def keep(self, **by_draw: Floats) -> None:
        """Keep one block's arrays by name. Each is (draw, ...)."""
        for name, values in by_draw.items():
            self._blocks[name].append(values)

    def kept(self, name: str) -> Floats:
        """What was kept under this name, for all the draws: (draw, ...)."""
        return np.concatenate(self._blocks[name])

    def curves_are_wider(self) -> bool:
        """Whether their prior was widened, so that advice to do so has already been taken."""
        return float(self.fit.spec.priors["curve"]["sd"]) > float(every_parameter()["curve"].prior.sd)

    def is_large(self, gap: float) -> bool:
        """Whether a gap between two means is large beside the outcome's spread, or beside the effects."""
        if gap >= grades.LARGE_GAP * self.y.std():
            return True
        if gap == 0:  # as for most checks, which spares working out the effects
            return False
        effects = self.fit.effect_draws()["as_delivered"].mean(("chain", "draw"))
        return gap >= grades.LARGE_PART_OF_EFFECT * float(abs(effects).max())

    def gap_in_means(self, gap: float, effects_in_doubt: str) -> Misfit:
        """Grade a gap between the log's mean outcome and the model's, in the outcome's own units."""
        size = float(gap / self.y.std())
        grade: grades.Grade = EFFECTS if self.is_large(gap) else PREDICTIONS
        return graded(size, words.size_of_gap(size), grade, effects_in_doubt)

    def judge(
        self,
        discrepancies: Discrepancies,
        *,
        finding: Finding,
        misfit: Misfit,
        advice: Finding,
        plot: PlotData,
    ) -> Check:
        """The result of a check whose statistic is the largest of its discrepancies."""
        return self.judge_statistic(
            discrepancies.statistic,
            limit=discrepancies.limit,
            p_value=discrepancies.p_value,
            finding=finding,
            misfit=misfit,
            advice=advice,
            plot=plot,
        )

    def judge_statistic(
        self,
        statistic: float,
        *,
        limit: float,
        p_value: float,
        finding: Finding,
        misfit: Misfit,
        advice: Finding,
        plot: PlotData,
        label: str = "Largest gap, in standard errors",
    ) -> Check:
        """The result, which is flagged if the statistic is beyond ±`limit`. Only then is it graded."""
        flagged = abs(statistic) > limit
        check = Check(
            name=self.name,
            title=self.title,
            verdict=FLAGGED if flagged else OK,
            finding=finding,
            statistic=float(statistic),
            statistic_label=label,
            lower=-float(limit),
            upper=float(limit),
            rate=self.rate,
            p_value=float(p_value),
            plot=replace(plot, simulated=self.log.info.simulated, converged=self.fit.converged),
        )
        return replace(check, advice=advice, **vars(misfit)) if flagged else check


def membership(group: Ints, groups: int) -> sparse.csr_array:
    """The (row, group) matrix of 0s and 1s, so that `values @ membership` sums the rows of each group.

    A row whose group is `NO_GROUP` counts nowhere.
    """
    rows = np.flatnonzero(group != NO_GROUP)
    return sparse.csr_array((np.ones(len(rows)), (rows, group[rows])), shape=(len(group), groups))
