"""What a posterior says that each arm does, against the baseline: overall, over time, and by moderator.

For arm a at a row of the *log*, or trial's data, the linear predictor is η_a = θ_a + x_a + γ_a'z. Here θ_a is
the arm's level, and z has the row's regressors, or *terms*. A participant's state is x[t+1] = A·x[t] + B·π[t]
+ K, where π is 1 when the arm is played. That unrolls to x[t] = rest + d·A^t + S·dose[t], where the dose is
recent use, from 0 to 1. Write μ_a for the mean of the outcome's distribution, or *law*, at η_a. Arm 0 is the
baseline, and the others are *active*. The effects are:

    rested          θ_a − θ_0: the population's effect on the scale of η, at entry and before any use
    as delivered    the mean of μ_a − μ_0 over the rows used, in the states that people were really in

An arm's fade or curve in time is among its terms, and is zero at entry. So it counts only as delivered.

Every row counts for every arm, whichever was played there. A *moderator* is a covariate that has a slope β of
its own for each active arm. Its figures stand beside those of weighted and centred least squares (WCLS),
which rests on the randomization alone. `Fit` shows all this as tables, and `summary.py` gathers it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats, Ints, against_baseline
from rogue_bayes._core.display import number, short_number
from rogue_bayes._core.errors import InputError
from rogue_bayes._core.estimate import Estimate, of_draws
from rogue_bayes._core.threads import in_threads
from rogue_bayes._fitting.posterior import Posterior
from rogue_bayes._kernels.lanes import LANES
from rogue_bayes._kernels.outcomes import LINKS, add_outcomes, in_lanes
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._model.setup import Setup
from rogue_bayes._randomization.marginal import marginal_effects
from rogue_bayes._randomization.wcls import Wcls, WclsContrast, analyse
from rogue_bayes._randomization.wcls_design import level_name
from rogue_bayes._rogue.population import People, Population, law_of_every_arm, people_of
from rogue_bayes._rogue.regressors import Term, column_name, kind_of, moderators_of

# Among the names in `EffectDraws.by_name`: those about the population, and those for which 1 is no effect.
RESTED_EFFECTS = ("rested", "rested_difference", "rested_ratio")
RATIOS = ("rested_ratio", "as_delivered_ratio")

# A table or plot over time reads well with this many periods.
FEWEST_WEEKS = 3
MOST_WEEKS = 12
PERIODS_IF_NOT_WEEKS = 6

VALUES_PER_BLOCK = 60_000  # draws × participants × arms that a thread takes at once, to bound its memory
MOST_LEVELS = 5  # a numeric moderator with more values than this is cut into quarters
DRAWS_FOR_LEVELS = 1000  # each moderator costs one more pass over the log, so the draws are thinned


# Overall, and over time


@dataclass(frozen=True)
class Period:
    """A run of decisions since entry, from `first` to `last` inclusive, with its as-delivered effects."""

    number: int  # from 1
    first: int
    last: int
    rows: int
    draws: Floats  # (draw, active arm)


class EffectDraws:
    """Draws of the effects, each (draw, active arm). A pass over the log is made once, when first needed."""

    def __init__(self, posterior: Posterior, progress: bool) -> None:
        self._posterior = posterior
        self._log = posterior.setup.log
        self._progress = progress
        self._totals_by_period_length: dict[int, Floats] = {}

    @cached_property
    def as_delivered(self) -> Floats:
        return against_baseline(self._delivered_totals()) / self._log.used.sum()

    @cached_property
    def by_name(self) -> dict[str, Floats]:
        """Every effect that the family has.

        Where μ is not η itself, θ_a − θ_0 is not a difference in the outcome's mean. So such a family also
        gets the mean of μ_a − μ_0 with everyone at rest, and the ratio Σμ_a / Σμ_0 in both conditions. A
        scale of classes need have no true zero, so it gets no ratios.
        """
        effects = {
            "rested": against_baseline(self._posterior.population.theta),
            "as_delivered": self.as_delivered,
        }
        family = self._posterior.setup.family
        if family.linear():
            return effects
        rested = self._rested_totals()
        effects["rested_difference"] = against_baseline(rested) / int(self._log.used.sum())
        if family.has_classes:
            return effects
        delivered = self._delivered_totals()
        effects["rested_ratio"] = rested[:, 1:] / rested[:, :1]
        effects["as_delivered_ratio"] = delivered[:, 1:] / delivered[:, :1]
        return effects

    def over_time(self, length: int) -> list[Period]:
        """Each period of `length` decisions that has any rows."""
        differences = against_baseline(self._totals_by_period(length))
        last_decision = int(self._log.lengths.max()) - 1
        return [
            Period(
                number=index + 1,
                first=index * length,
                last=min((index + 1) * length - 1, last_decision),
                rows=rows,
                draws=differences[:, index] / rows,
            )
            for index, rows in enumerate(np.bincount(self._period_of_rows(length)).tolist())
            if rows
        ]

    def _period_of_rows(self, length: int) -> Ints:
        return self._log.step[self._log.used] // length

    def _totals_by_period(self, length: int) -> Floats:
        if length not in self._totals_by_period_length:
            totals = self._totals(self._posterior.people, self._period_of_rows(length))
            self._totals_by_period_length[length] = totals
        return self._totals_by_period_length[length]

    def _delivered_totals(self) -> Floats:
        """Σμ_a over all rows, (draw, arm). Adding up the periods saves a second pass."""
        return self._totals_by_period(default_period(self._log)).sum(axis=1)

    def _rested_totals(self) -> Floats:
        """The same, had everyone been at rest throughout, with no fade or curve in time."""

        def rested_people(draws: Ints) -> People:
            return at_rest(self._posterior.people(draws), self._posterior.population.select(draws))

        one_group = np.zeros(int(self._log.used.sum()), dtype=np.int64)
        return self._totals(rested_people, one_group)[:, 0]

    def _totals(self, people_at: Callable[[Ints], People], group: Ints) -> Floats:
        every_draw = np.arange(len(self._posterior.population.theta))
        return outcome_totals(self._posterior.setup, people_at, every_draw, group, self._progress)


def estimate_of_effect(name: str, draws: Floats, interval: float = 0.95) -> Estimate:
    """One arm's draws of an effect in `EffectDraws.by_name`, summed up."""
    return of_draws(draws, interval, no_effect=1.0 if name in RATIOS else 0.0)


def default_period(log: TrialLog) -> int:
    """Decisions in a week, if that gives between 3 and 12 periods. Otherwise a sixth of the log."""
    longest = int(log.lengths.max())
    if log.info.decisions_per_day:
        week = float(7 * log.info.decisions_per_day)
        if week.is_integer() and FEWEST_WEEKS <= longest / week <= MOST_WEEKS:
            return int(week)
    return math.ceil(longest / PERIODS_IF_NOT_WEEKS)


def outcome_totals(
    setup: Setup, people_at: Callable[[Ints], People], draws: Ints, group: Ints, progress: bool = False
) -> Floats:
    """Each arm's expected outcome μ_a, summed within groups of rows: (draw, group, arm).

    `group` numbers the group of each row used, from 0. `people_at` gives the participants' parameters at some
    of the `draws`. A compiled kernel walks each participant's states, for `LANES` draws at a time.

    With an identity link, Σμ_a = Σ(θ_a + x_a) + γ_a'Σz, so the regressors are summed once and kept out of the
    kernel. Those that all arms share are then left out: these totals are right only in their differences.
    """
    log = setup.log
    family = setup.family
    arms = len(log.arms)
    groups = group.max() + 1

    row_at = np.full(log.played.shape, -1)  # by (participant, decision): which row used is there, or −1
    row_at[log.person[log.used], log.step[log.used]] = np.arange(len(group))
    schedule = (log.played, row_at, group)

    # Terms that differ only in their arm share a column, which spares the kernel most of a curve's terms.
    z, to_columns = setup.distinct_columns(slice(None))  # (row, column) and (arm, column, term)
    to_columns = to_columns * setup.term_scales  # since those columns are standardised, and γ is not
    summed_z = np.zeros((groups, z.shape[1]))
    if family.linear():
        to_columns = to_columns * (1 - setup.applies.min(axis=0))  # keeps the terms that are for one arm
        np.add.at(summed_z, group, z)
        z_in_kernel = np.empty((len(group), 0))
    else:
        z_in_kernel = np.array(z, order="C")
    link = LINKS.index(family.link)
    class_values = np.array(setup.classes.values if setup.classes else (0.0, 1.0))

    def totals_at(some_draws: Ints) -> Floats:
        people = people_at(some_draws)
        by_series = np.zeros_like(people.A)  # (draw, participant, arm)
        noise_in_mean = family(by_series, people.sigma).noise_in_mean()  # σ²/2 for a log-normal
        level = people.theta[:, None] + noise_in_mean + by_series
        gamma = np.einsum("act,dt->dac", to_columns, people.gamma)  # (draw, arm, column)
        hurdle_gamma = np.einsum("act,dt->dac", to_columns, people.hurdle_gamma)
        personal = tuple(map(in_lanes, (people.A, people.B, people.K, people.x0, level, people.hurdle_level)))
        cutpoints = people.cutpoints if setup.classes else np.zeros((len(some_draws), 1))
        shared = tuple(map(in_lanes, (gamma, hurdle_gamma, people.hurdle_loading, np.exp(cutpoints))))

        totals = np.zeros((math.ceil(len(some_draws) / LANES), groups, arms, LANES))
        add_outcomes(
            totals, link, family.two_part, class_values, personal, shared, z_in_kernel, setup.feeds, schedule
        )
        by_draw = np.moveaxis(totals, -1, 1).reshape(-1, groups, arms)[: len(some_draws)]
        return by_draw + summed_z @ gamma.mT

    block_size = LANES * max(1, VALUES_PER_BLOCK // (LANES * len(log.participants) * arms))
    blocks = [draws[first : first + block_size] for first in range(0, len(draws), block_size)]
    return np.concatenate(in_threads(totals_at, blocks, "Working out the effects", progress))


def at_rest(people: People, population: Population) -> People:
    """The same people, fully rested and at entry, with arms that differ only as the population's do.

    A state is x[t] = rest + d·A^t + S·dose[t], so with d = S = 0 it stays at rest. Under every arm, each
    person keeps the deviations from the population that they have under the baseline. With each arm's own, a
    sample's chance differences between arms would pass for an effect in the population.
    """

    def from_baseline(personal: Floats, population_mean: Floats) -> Floats:
        """personal[i, 0] + mean[a] − mean[0], as (..., participant, arm)."""
        return personal[..., :1] + (population_mean - population_mean[..., :1])[..., None, :]

    zeros = np.zeros_like(people.S)
    counts_at_entry = [kind_of(term) not in ("fade", "curve") for term in people.terms]
    return replace(
        people,
        gamma=people.gamma * counts_at_entry,
        hurdle_gamma=people.hurdle_gamma * counts_at_entry,
        rest=people.rest[..., :1] + zeros,
        d=zeros,
        S=zeros,
        sigma=np.exp(from_baseline(np.log(people.sigma), population.mu_sigma)),
        hurdle_level=from_baseline(people.hurdle_level, population.hurdle_theta),
    )


# By moderator


@dataclass(frozen=True, kw_only=True)
class Slope:
    """The change in an arm's effect for one unit of a moderator, or for a level against its first."""

    arm: str
    moderator: str
    term: str  # such as "mood" or "place[work]"
    model: Estimate
    scale: str  # of the model's estimate. WCLS's is always a difference in the outcome's mean.
    wcls: Estimate


@dataclass(frozen=True, kw_only=True)
class LevelEffect:
    """An arm's as-delivered effect in the rows at one level of a moderator, and WCLS's from those alone."""

    arm: str
    moderator: str
    level: str
    rows: int
    model: Estimate
    wcls: Estimate


def is_estimated(wcls: Estimate) -> bool:
    """Whether WCLS gave a figure with a usable standard error."""
    return 0 < wcls.se < math.inf


def moderator_slopes(posterior: Posterior, interval: float = 0.95) -> list[Slope]:
    """One for each of the model's moderator terms, in the order of its terms."""
    setup = posterior.setup
    log = setup.log
    moderators = moderators_of(setup.terms)
    if not moderators:
        return []
    label = log.info.outcome_label
    scale = f"log ratio of mean {label}" if setup.family.two_part else setup.family.scale_of("rested", label)
    try:
        wcls_slopes = analyse(Wcls(), log, moderators=moderators).moderation
    except InputError:  # too few participants for so many coefficients
        wcls_slopes = {}

    slopes = []
    for term in setup.terms:
        if kind_of(term) != "moderator":
            continue
        arm = str(term.arm)
        draws = _slope_draws(posterior.population, term)[:, log.arms.index(arm) - 1]
        slope = Slope(
            arm=arm,
            moderator=str(term.covariate),
            term=column_name(term),
            model=of_draws(draws, interval),
            scale=scale,
            wcls=_slope_by_wcls(term, wcls_slopes.get(arm, {})),
        )
        slopes.append(slope)
    return slopes


def _slope_by_wcls(term: Term, coefficients: Mapping[str, WclsContrast]) -> Estimate:
    """The term's slope among WCLS's coefficients for its arm, or NaN if it is not there."""
    if term.level is None:
        name = column_name(term)
    else:
        name = level_name(str(term.covariate), term.level, str(term.reference))
    return coefficients[name].as_estimate() if name in coefficients else Estimate()


def _slope_draws(population: Population, term: Term) -> Floats:
    """How each arm's effect changes along a term, for a typical participant at rest: (draw, active arm).

        slope = (e(z + step) − e(z)) / step        e = η_a − η_0, or log(μ_a/μ_0) in a hurdle family

    That is exactly β, except in a hurdle family, where the chance of a positive outcome has a β too. A number
    steps across one standard deviation, centred on its mean. A category steps from its first level to the
    term's. Every other regressor stays at zero, which is a covariate's mean, and entry for a term in time.
    """
    terms = population.terms
    # The covariate has one column that all arms share, and one for each active arm. They move together.
    moves = np.array([(other.covariate, other.level) == (term.covariate, term.level) for other in terms])
    if term.level is None:
        step = term.spread
        z_before = moves * (-step / 2)
    else:
        step = 1.0
        z_before = np.array([-other.center if other.covariate == term.covariate else 0.0 for other in terms])
    z_after = z_before + step * moves

    # Two copies of the typical participant stand at the two values of z.
    zeros = np.zeros((len(population.theta), 2, len(population.arms)))
    typical = people_of(
        population,
        A=zeros,
        rest=zeros,
        d=zeros,
        S=zeros,
        sigma=np.exp(population.mu_sigma[:, None] + zeros),
        hurdle_level=population.hurdle_theta[:, None] + zeros,
    )
    law = law_of_every_arm(typical, state=zeros, z=np.array([z_before, z_after]))
    effect = against_baseline(np.log(law.mean()) if law.two_part else law.eta)
    return (effect[:, 1] - effect[:, 0]) / step


def effects_by_level(posterior: Posterior, interval: float = 0.95) -> list[LevelEffect]:
    """One for each active arm, moderator and level, sorted in that order."""
    setup = posterior.setup
    log = setup.log
    effects = []
    for moderator in moderators_of(setup.terms):
        group, levels = _levels_of(log.covariates[moderator][log.used])
        totals = outcome_totals(setup, posterior.people, posterior.thinned(DRAWS_FOR_LEVELS), group)
        for index, level in enumerate(levels):
            at_level = group == index
            rows = int(at_level.sum())
            wcls = marginal_effects(restricted_to(log, at_level))
            draws_by_arm = against_baseline(totals[:, index]).T / rows
            effects += [
                LevelEffect(
                    arm=arm,
                    moderator=moderator,
                    level=level,
                    rows=rows,
                    model=of_draws(draws, interval),
                    wcls=wcls[arm].as_estimate(),
                )
                for arm, draws in zip(log.arms[1:], draws_by_arm, strict=True)
            ]
    return sorted(effects, key=lambda effect: log.arms.index(effect.arm))


def _levels_of(values: np.ndarray) -> tuple[Ints, list[str]]:
    """Each row's level, numbered from 0, and the levels' names."""
    distinct, group = np.unique(values, return_inverse=True)
    is_category = values.dtype.kind != "f"
    if is_category:
        return group, list(distinct)
    if len(distinct) > MOST_LEVELS:
        quarter = np.searchsorted(np.quantile(values, [0.25, 0.5, 0.75], method="lower"), values)
        _, group = np.unique(quarter, return_inverse=True)  # ties can leave a quarter empty

    members = [values[group == index] for index in range(group.max() + 1)]
    for digits in range(3, 18):  # as few as tell the levels apart, which 17 do for any two floats
        names = [_name_of_range(each.min(), each.max(), digits) for each in members]
        if len(set(names)) == len(names):
            break
    return group, names


def _name_of_range(low: float, high: float, digits: int) -> str:
    if low == high:
        return short_number(low, digits + 3)  # a lone value is shown more exactly
    return f"{number(low, digits)} to {number(high, digits)}"


def restricted_to(log: TrialLog, among_rows_used: Bools) -> TrialLog:
    """The log with every other row marked unavailable, which is how WCLS is told to leave a row out."""
    available = np.zeros_like(log.available)
    available[log.used] = among_rows_used
    return replace(log, available=available)
