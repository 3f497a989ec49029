"""`compare_policies`: what a pilot's priors imply for new participants, under four ways of prompting them.

    never     the baseline at every decision
    fixed     the best probabilities that are the same for everyone and never change: see `fixed_rates.py`
    greedy    ROGUE-TS, favouring the arm that looks best at the moment
    ahead     ROGUE-TS, also counting what a prompt will cost at later decisions

Priors hold draws of the population. A few people are simulated from each draw, and all four policies meet the
same people. The spread of a difference between draws then shows how far the pilot leaves it in doubt.

The baseline is arm 0, which sends nothing. ROGUE-TS is Thompson sampling with the habituation model.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import stdtrit

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Displayed, Part, Table, Tabulated, number
from rogue_bayes._core.errors import InputError, whole_number
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding
from rogue_bayes._core.progress import Progress
from rogue_bayes._core.seeds import resolve_seed, stream
from rogue_bayes._policy.batch import AlwaysBaseline, BatchPolicy, FixedRates
from rogue_bayes._policy.named import make_policy
from rogue_bayes._policy.reach import OFTEN, Forecast, Limits, beyond_pilot, bounds_inside, share_beyond
from rogue_bayes._policy.rules.budget import Budget, Budgeted, checked_budget
from rogue_bayes._policy.rules.clipping import Bound, checked_bounds
from rogue_bayes._priors.describe import doubts, wear_in_doubt
from rogue_bayes._priors.priors import Priors
from rogue_bayes._rogue.population import People, Population
from rogue_bayes._simulation.engine import conditions_of, run_trials
from rogue_bayes._simulation.fixed_rates import best_rates
from rogue_bayes._simulation.simulate import as_priors
from rogue_bayes._wording import simulation as words

PEOPLE = 2400
DECISIONS_WITHOUT_PILOT = 100
MOST_DECISIONS = 20_000
_PAIRS = 6  # of mirrored people, from each draw of the population
_PEOPLE_PER_DRAW = 2 * _PAIRS
_DECISIONS_AT_ONCE = 300_000  # over all the people of one group, which bounds the memory in use
_LABELS = {
    "never": "never prompting",
    "fixed": "best fixed rates",
    "greedy": "greedy",
    "ahead": "looking ahead",
}


@dataclass(frozen=True)
class PolicyOutcome(Tabulated):
    """What one way of prompting would give new participants. `PolicyComparison.policies` holds four of these.

    Attributes:
        outcome: The mean outcome at an available decision.
        change: That mean less the one under never prompting, as an `Estimate`. Its 95% interval, from `lower`
            to `upper`, covers doubt about the population and the simulation's own error.
        prompts: How many prompts one participant gets over the trial, on average. Every arm but the baseline
            counts as a prompt.
        shares: Each arm's share of the available decisions.
        beyond_pilot: The share of decisions at doses well beyond those that the pilot met, or None if the
            priors do not record those.
    """

    outcome: float
    change: Estimate
    prompts: float
    shares: Mapping[str, float]
    beyond_pilot: float | None


@dataclass(frozen=True, repr=False)
class PolicyComparison(Displayed):
    """What four ways of prompting would give new participants. Get one from `compare_policies`.

    Attributes:
        policies: A `PolicyOutcome` for each of "never", "fixed", "greedy" and "ahead".
        ahead_minus: The mean outcome when looking ahead, less that of "greedy" and of "fixed". Each is an
            `Estimate`, with a `mean` and a 95% interval from `lower` to `upper`.
        rates: The best fixed probabilities, by arm.
        inside_pilot: The `p_min` and `p_max` that keep a policy within the pilot's doses, as keywords for
            `RogueTS`. They include your own bounds, so give them instead. `advised_budget` costs less.
        outcome: The outcome's name, with any transform.
        lower_is_better: Whether the best policy is the one with the lowest outcome.
        baseline_is_idle: Whether the baseline sends nothing. If not, "never" means always sending the
            baseline.
        decisions: How many decision points each participant had.
        people: How many people were simulated.
        seed: The seed that repeats the result.
        warnings: Reasons to distrust the figures, each a `Finding`.
        notes: How the figures were made, and what they assume, each a `Finding`.
        budget: The budget of prompts that every policy kept to, or None.
        advised_budget: The `budget` for `RogueTS` that keeps looking ahead within the pilot's doses. It is
            None if no policy would often go beyond them, or if no budget would prevent it.
    """

    policies: Mapping[str, PolicyOutcome]
    ahead_minus: Mapping[str, Estimate]
    rates: Mapping[str, float]
    inside_pilot: Mapping[str, Mapping[str, float]]
    outcome: str
    lower_is_better: bool
    baseline_is_idle: bool
    decisions: int
    people: int
    seed: int
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    budget: tuple[int, int] | None = None
    advised_budget: tuple[int, int] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Every field, and the findings in words, as JSON content."""
        content = asdict(self)
        for name, policy in self.policies.items():
            content["policies"][name]["change"] = _interval_content(policy.change)
        content["ahead_minus"] = {rival: _interval_content(gap) for rival, gap in self.ahead_minus.items()}
        content["findings"] = self.findings()
        return content

    def findings(self) -> list[Finding]:
        """How looking ahead compares with the greedy policy and with the best fixed rates, in words."""
        findings = []
        for rival, difference in self.ahead_minus.items():
            if not difference.excludes_zero:
                verdict = words.ahead_cannot_be_told_apart
            elif (difference.value < 0) == self.lower_is_better:
                verdict = words.ahead_does_better
            else:
                verdict = words.ahead_does_worse
            findings.append(verdict(rival, self.outcome, difference))
        return findings

    def _parts(self) -> list[Part]:
        cautions = [f"Caution: {warning}" for warning in self.warnings]
        return [comparison_table(self), self.findings(), cautions, self.notes]


def _interval_content(estimate: Estimate) -> dict[str, float]:
    return {"mean": estimate.value, "lower": estimate.lower, "upper": estimate.upper}


def comparison_table(comparison: PolicyComparison) -> Table:
    """A row for each policy, as the terminal and the report show it."""
    baseline = next(iter(comparison.rates))
    if comparison.baseline_is_idle:
        labels = _LABELS
        sent = "prompts each"
    else:
        labels = _LABELS | {"never": f"always {baseline}"}
        sent = "other arms each"

    rows = []
    for name, policy in comparison.policies.items():
        change = "–" if name == "never" else str(policy.change)
        shares = ", ".join(f"{arm} {share:.0%}" for arm, share in policy.shares.items() if arm != baseline)
        rows.append([labels[name], number(policy.outcome), change, f"{policy.prompts:,.0f}", shares])

    title = f"Mean {comparison.outcome} expected of new participants over {comparison.decisions:,} decisions"
    if comparison.lower_is_better:
        title += ". Lower is better"
    return Table(title, ["policy", "mean", "change (95% interval)", sent, "share when available"], rows)


def compare_policies(
    priors: Priors | Population,
    *,
    decisions: int | None = None,
    p_min: Bound = 0.0,
    p_max: Bound = 1.0,
    budget: tuple[int, int] | None = None,
    people: int = PEOPLE,
    seed: int | None = None,
    progress: bool = True,
) -> PolicyComparison:
    """Compare four ways of prompting the next trial's participants, by simulating them from a pilot's priors.

    The four are never prompting, the best fixed rates, and `RogueTS` when greedy and when looking ahead. All
    meet the same people. For speed, the last two run as a lighter version of the policy.

    The intervals cover the pilot's doubt about the population and the simulation's own error, but not a model
    that is wrong. If the fit has mistaken time for use, the result favours looking ahead when it should not.

    Args:
        priors: Priors from `make_priors` or `load_priors`, or a `Population` that is taken as known.
        decisions: How many decision points each participant has. The default is the pilot's number, or 100 if
            there was no pilot.
        p_min: The lowest probability of an arm, as for `RogueTS`. It binds the fixed rates too.
        p_max: The highest probability of an arm, likewise.
        budget: The most prompts in a window of decision points, as for `RogueTS`. It binds every policy.
        people: About how many people to simulate, and at least 100. More give less simulation error.
        seed: The seed that repeats the result.
        progress: Whether to show progress on standard error, if the work is long.

    Returns:
        A `PolicyComparison`, which prints as a table and its findings.

    Examples:
        >>> comparison = rb.compare_policies(priors, p_min=0.1, people=600, seed=1)
        >>> list(comparison.policies)
        ['never', 'fixed', 'greedy', 'ahead']
        >>> print(comparison.findings()[0])
        If the model is right, looking ahead ... the greedy policy: the difference in mean outcome is ...

        Start a policy that stays within the doses that the pilot met.

        >>> policy = rb.RogueTS(priors, look_ahead=True, p_min=0.1, budget=comparison.advised_budget)
    """
    if priors is None:
        raise InputError("compare_policies needs priors. Use rb.load_priors or rb.make_priors.")
    priors = as_priors(priors)
    seed = resolve_seed(seed)
    decisions = planned_decisions(priors, decisions)
    lower, upper = checked_bounds(p_min, p_max, priors.arms)
    if lower.ndim != 1:
        raise InputError("p_min and p_max must each be one number, or one for each arm.")
    limits = Limits(lower, upper, checked_budget(budget, priors.info))
    draws = math.ceil(whole_number("people", people, 100) / _PEOPLE_PER_DRAW)
    people = draws * _PEOPLE_PER_DRAW

    rates = best_rates(priors, decisions, lower, upper, stream(seed, "rates"), limits.budget)
    trials = _PairedTrials(priors, draws, decisions, rates, seed, progress)
    measured = trials.measure(tuple(_LABELS), limits)
    policies = {name: _outcome_of(priors, each, never=measured["never"]) for name, each in measured.items()}

    def price(advised: Budget) -> Estimate:
        with_advice = trials.measure(("ahead",), limits._replace(budget=advised))
        return _difference(with_advice["ahead"], measured["ahead"])

    shares = {name: policies[name].beyond_pilot or 0.0 for name in ("fixed", "greedy", "ahead")}
    often_beyond = {name: share for name, share in shares.items() if share >= OFTEN}
    warnings: list[str] = list(doubts(priors))
    advised = None
    if often_beyond:
        advised = Forecast(priors, look_ahead=True, horizon=decisions, limits=limits).advised_budget()
        warnings.insert(0, beyond_pilot(priors, decisions, limits, often_beyond, advised, price))
    return PolicyComparison(
        policies=policies,
        ahead_minus={rival: _difference(measured["ahead"], measured[rival]) for rival in ("greedy", "fixed")},
        rates=dict(zip(priors.arms, rates.tolist(), strict=True)),
        inside_pilot=bounds_inside(priors, decisions, limits),
        outcome=priors.info.outcome_label,
        lower_is_better=priors.info.goal < 0,
        baseline_is_idle=priors.info.baseline_is_idle,
        decisions=decisions,
        people=people,
        seed=seed,
        warnings=tuple(warnings),
        notes=_notes(priors, decisions, people, seed, limits),
        budget=_plain_pair(limits.budget),
        advised_budget=_plain_pair(advised),
    )


def _plain_pair(budget: Budget | None) -> tuple[int, int] | None:
    return None if budget is None else (budget.prompts, budget.window)


def planned_decisions(priors: Priors, decisions: int | None) -> int:
    """The length of the next trial: the user's if they gave one, and otherwise the pilot's."""
    if decisions is None:
        return min(priors.pilot.decisions, MOST_DECISIONS) if priors.pilot else DECISIONS_WITHOUT_PILOT
    if whole_number("decisions", decisions, 1) > MOST_DECISIONS:
        raise InputError(f"decisions counts those of one participant, and may be at most {MOST_DECISIONS:,}.")
    return int(decisions)


class _Measures(NamedTuple):
    """One policy's results, for each draw of the population."""

    outcome: Floats  # (draw, pair): the mean expected outcome of a mirrored pair
    plays: Floats  # (draw, arm): how often one participant is expected to get each arm
    beyond: Floats  # (draw,): the share of decisions beyond the pilot's doses, in the draw's group


@dataclass(frozen=True)
class _PairedTrials:
    """People from `draws` of the population, who meet the same luck under every policy that is measured."""

    priors: Priors
    draws: int
    decisions: int
    rates: Floats  # of the policy "fixed"
    seed: int
    progress: bool

    def measure(self, policies: Sequence[str], limits: Limits) -> dict[str, _Measures]:
        """Each named policy's measures, simulated a group of draws at a time."""
        population = self.priors.population
        # No draw is used twice until all have been used once.
        chosen = np.resize(stream(self.seed, "population").permutation(len(population.theta)), self.draws)
        groups = min(
            self.draws, math.ceil(self.draws * _PEOPLE_PER_DRAW * self.decisions / _DECISIONS_AT_ONCE)
        )
        by_policy: dict[str, list[_Measures]] = {name: [] for name in policies}
        with Progress("Simulating groups of people", groups, self.progress) as counter:
            for index, group in enumerate(np.array_split(chosen, groups)):
                seed = int(stream(self.seed, "piece", index).integers(2**31))
                mirrored = cast(np.random.Generator, _MirroredNormals(stream(seed, "people")))
                people = population.select(group).draw_people(_PEOPLE_PER_DRAW, mirrored)
                for name in policies:
                    by_policy[name].append(self._run(name, limits, people, seed))
                counter.update(index + 1)
        return {name: _joined(measures) for name, measures in by_policy.items()}

    def _run(self, name: str, limits: Limits, people: People, seed: int) -> _Measures:
        batch = people.A.shape[:-1]  # (draw, person)
        policy = self._policy(name, limits, batch, seed)
        trials = run_trials(people, policy, self.decisions, seed, **conditions_of(self.priors))
        # Availability is independent of the state, so every decision point can stand for the available ones.
        # The axes are draw, person, step and arm.
        outcome = np.einsum("dpta,dpta->dp", trials.probabilities, trials.means) / self.decisions
        return _Measures(
            outcome=(outcome[:, :_PAIRS] + outcome[:, _PAIRS:]) / 2,
            plays=self.priors.availability * trials.probabilities.sum(axis=2).mean(axis=1),
            beyond=np.full(batch[0], share_beyond(self.priors, trials.probabilities)),
        )

    def _policy(self, name: str, limits: Limits, batch: tuple[int, ...], seed: int) -> BatchPolicy:
        if name == "never":
            return AlwaysBaseline(len(self.priors.arms))
        if name == "fixed":
            fixed = FixedRates(self.rates)
            return fixed if limits.budget is None else Budgeted(fixed, limits.budget, limits.lower)
        bounds = {"p_min": limits.lower, "p_max": limits.upper} if _is_bounded(limits) else {}
        rule = "rogue-ts-ahead" if name == "ahead" else "rogue-ts"
        return make_policy(
            rule, self.priors, batch, self.decisions, seed, budget=limits.budget, quick=True, **bounds
        )


def _is_bounded(limits: Limits) -> bool:
    return bool(limits.lower.any() or (limits.upper < 1).any())


def _joined(groups: Sequence[_Measures]) -> _Measures:
    return _Measures(
        outcome=np.concatenate([group.outcome for group in groups]),
        plays=np.concatenate([group.plays for group in groups]),
        beyond=np.concatenate([group.beyond for group in groups]),
    )


class _MirroredNormals:
    """Stands in for a random generator, so that people come in antithetic pairs.

    The second half of the people deviate from the population by the opposite of what the first half do. Most
    of the luck in who was drawn then cancels within a pair.
    """

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def standard_normal(self, shape: tuple[int, ...]) -> Floats:
        *draws, people, arms = shape
        half = self._rng.standard_normal((*draws, people // 2, arms))
        return np.concatenate([half, -half], axis=-2)


def _outcome_of(priors: Priors, measures: _Measures, never: _Measures) -> PolicyOutcome:
    plays = measures.plays.mean(axis=0)
    shares = plays / max(plays.sum(), 1e-300)  # never 0/0
    return PolicyOutcome(
        outcome=float(measures.outcome.mean()),
        change=_difference(measures, never),
        prompts=float(plays[1:].sum()),
        shares=dict(zip(priors.arms, shares.tolist(), strict=True)),
        beyond_pilot=float(measures.beyond.mean()) if priors.pilot_dose else None,
    )


def _difference(policy: _Measures, rival: _Measures) -> Estimate:
    """The difference in mean outcome, with a 95% interval for its value in the true population.

    The variance between the D draws' means is the posterior variance of that value, plus the luck of which
    pairs each draw got. That luck is estimated within draws and taken out. The Monte Carlo variance of the
    overall mean is then added:

        mean ± t(0.975, D − 1) · √(max(between − luck, 0) + between/D)
    """
    differences = policy.outcome - rival.outcome
    draws, pairs = differences.shape
    between = differences.mean(axis=1).var(ddof=1)
    luck = differences.var(axis=1, ddof=1).mean() / pairs
    sd = math.sqrt(max(between - luck, 0) + between / draws)
    margin = float(stdtrit(draws - 1, 0.975) * sd)
    mean = float(differences.mean())
    return Estimate(value=mean, se=sd, lower=mean - margin, upper=mean + margin)


def _notes(priors: Priors, decisions: int, people: int, seed: int, limits: Limits) -> tuple[str, ...]:
    notes: list[str] = [words.how_policies_were_compared(people, seed, _is_bounded(limits), limits.budget)]
    notes += wear_in_doubt(priors)
    if priors.pilot and decisions > priors.pilot.decisions:
        notes.append(words.compared_past_the_pilots_end(priors.pilot.decisions))
    if priors.pilot and not priors.pilot_dose:
        notes.append(words.pilot_doses_not_recorded())
    return tuple(notes)
