"""The result of `search.py`: a simulated design, with its verdict, notes and tables.

A floor, `p_min`, is a lower bound on every arm's probability. The *rested* effect is an arm's benefit before
any wear, which is a fall in that benefit with use. The *as-delivered* one is its average benefit over a
trial. The paper, whose formula gives a floor for comparison, is by Li, Mintz, Carpenter and Buman.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

from rogue_bayes._core.display import Displayed, Part, Table, Tabulated
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding
from rogue_bayes._planning.trials import AHEAD, CORRECTED, GREEDY, WCLS
from rogue_bayes._wording import planning as words
from rogue_bayes._wording.planning import simulated_amount, simulated_share, trimmed

_BEYOND_CHANCE = 2  # Monte Carlo standard errors, past which a figure is remarked on


@dataclass(frozen=True)
class CurvePoint(Tabulated):
    """What one floor gives and costs. See `SimulatedDesign.curve`.

    Attributes:
        p_min: The floor on every arm's probability.
        power: The chance of detecting every active arm.
        reward: The mean expected outcome at an available decision.
        reward_given_up: How much worse that is than under the same policy with no floor.
        regret: How much worse it is than the best arm would have given in the same state.
    """

    p_min: float
    power: Estimate
    reward: Estimate
    reward_given_up: Estimate
    regret: Estimate


@dataclass(frozen=True)
class SizedTrial(Tabulated):
    """A design at another size. See `SimulatedDesign.sizes` and `SimulatedDesign.nearest_participants`.

    Attributes:
        participants: How many people take part.
        decisions: How many decision points each has.
        power: The chance of detecting every active arm.
        reward_given_up: What the floor costs in the mean outcome at a decision. Only `sizes` have it.
    """

    participants: int
    decisions: int
    power: Estimate
    reward_given_up: Estimate | None = None


@dataclass(frozen=True)
class FormulaFloor(Tabulated):
    """The floor that the paper's formula asks of new participants. See `SimulatedDesign.formula`.

    It differs between people, since it depends on their dynamics and noise. These figures are over people
    drawn from the priors.

    Attributes:
        median: The median of their `p_min`.
        lower: The start of the interval that holds 95% of them.
        upper: The end of that interval.
        share_feasible: The share whose `p_min` is at most 1/arms, so that every arm could have it.
    """

    median: float
    lower: float
    upper: float
    share_feasible: float


@dataclass(frozen=True, repr=False)
class SimulatedDesign(Displayed):
    """A bandit trial's floor, power and cost, by simulation. Get one from `design_from_priors`.

    Each simulated figure is an `Estimate`, with a `value`, and an `se` for the simulation's own error. Power,
    assurance, the type I error and `sizes` are at `p_min`, or with equal probabilities if the design is
    infeasible.

    Attributes:
        participants: How many people take part.
        decisions: How many decision points each has.
        arms: The arms' names, with the baseline first.
        effect: The rested effect to detect.
        effect_scale: The scale of that effect, in words.
        outcome: The outcome's name, with any transform.
        alpha: The chance of any false claim, over all the arms.
        target_power: The power that was asked for.
        test: The test that was applied, "corrected" or "wcls".
        p_min: The smallest floor that was found to reach the target, or None if none does.
        power: The chance of detecting every active arm, when each has the rested `effect`.
        power_by_arm: The chance of detecting each arm by itself.
        assurance: The chance of detecting every active arm, with the effects that the pilot's posterior
            gives.
        assurance_by_arm: That chance for each arm by itself.
        type_one_error: How often a comparison rejects when the rested effect is zero. WCLS tests another
            effect, so its rejections are errors only as claims about the rested one.
        as_delivered: Each arm's true as-delivered effect in these trials, on the outcome's scale.
        curve: The `power`, `reward` and `regret` at each `p_min` that was searched. `reward_given_up` is the
            fall in the mean outcome at a decision, against the same policy with no floor.
        sizes: The `power` at half and at twice the `participants` and `decisions`, from fewer trials.
        nearest_participants: If the design is infeasible, the first trial with more people that was found to
            work, in the same form as the `sizes`. Otherwise it is None.
        nearest_decisions: The same for a trial with more decisions.
        formula: The floor that the paper's formula asks of a new participant, where it applies. It has a
            `median`, a 95% interval from `lower` to `upper`, and the `share_feasible`.
        availability: The share of decision points at which participants were available.
        response: The share of those that gave an outcome.
        has_trend: Whether the priors have a trend or a fade. Curves in time do not count.
        replications: How many trials were simulated for each figure.
        seed: The seed that repeats the result.
        warnings: Reasons to read the figures with care.
        policy: The one that was planned for. The floor holds for no other.
        cap: The `p_max` that was given, by arm, or None.
        simulated: Whether the priors came from a simulated pilot or a `Population`, and not from real data.
        converged: False if the fit behind the priors had not converged.
        has_curves: Whether the priors give each arm a curve in time. The corrected test then estimates them.
        budget: The budget of prompts that was given, or None.
    """

    participants: int
    decisions: int
    arms: tuple[str, ...]
    effect: float
    effect_scale: str
    outcome: str
    alpha: float
    target_power: float
    test: str
    p_min: float | None
    power: Estimate
    power_by_arm: Mapping[str, Estimate]
    assurance: Estimate
    assurance_by_arm: Mapping[str, Estimate]
    type_one_error: Estimate
    as_delivered: Mapping[str, Estimate]
    curve: tuple[CurvePoint, ...]
    sizes: tuple[SizedTrial, ...]
    nearest_participants: SizedTrial | None
    nearest_decisions: SizedTrial | None
    formula: FormulaFloor | None
    availability: float
    response: float
    has_trend: bool
    replications: int
    seed: int
    warnings: tuple[str, ...]
    policy: str = GREEDY
    cap: Mapping[str, float] | None = None
    simulated: bool = False
    converged: bool = True
    has_curves: bool = False
    budget: tuple[int, int] | None = None

    @property
    def feasible(self) -> bool:
        """Whether some floor reaches the target power."""
        return self.p_min is not None

    @property
    def p_max(self) -> float | None:
        """The highest probability that `p_min` leaves for an arm."""
        return None if self.p_min is None else 1 - (len(self.arms) - 1) * self.p_min

    def to_dict(self) -> dict[str, Any]:
        """Every field, and the sentences that explain them, as JSON content."""
        notes = [*self._verdict(), *self.warnings, *self._notes()]
        return {"feasible": self.feasible, "p_max": self.p_max, **json_content(self), "notes": notes}

    def _parts(self) -> list[Part]:
        return [self._verdict(), *self.warnings, self._floors_table(), self._sizes_table(), self._notes()]

    @property
    def _alpha_per_comparison(self) -> float:
        return self.alpha / (len(self.arms) - 1)

    def _verdict(self) -> list[Finding]:
        """What was asked, whether it can be had, and whether the test keeps its error rate."""
        caps = {arm: cap for arm, cap in (self.cap or {}).items() if cap < 1}
        aim = words.design_aim(
            participants=self.participants,
            decisions=self.decisions,
            effect=self.effect,
            effect_scale=self.effect_scale,
            test=self.test,
            alpha=self.alpha,
            power=self.target_power,
            looks_ahead=self.policy == AHEAD,
            caps=caps,
        )
        findings = [aim]
        if self.budget:
            findings.append(words.design_keeps_budget(*self.budget))
        if self.p_min is None:
            findings.append(words.design_infeasible(self.power))
            findings.append(_about_growing("participants", self.nearest_participants))
            findings.append(_about_growing("decisions", self.nearest_decisions))
            if self.has_curves and self.test == CORRECTED:
                findings.append(words.design_curves_cost_power())
        else:
            implied_p_max = None if caps else self.p_max  # it would seem to contradict the user's own
            findings.append(words.design_feasible(self.p_min, implied_p_max, self.power))
        error_rate = self.type_one_error
        if error_rate.value - _BEYOND_CHANCE * error_rate.se > self._alpha_per_comparison:
            findings.append(words.design_rejects_too_often(error_rate, self.test, self.has_curves))
        return findings

    def _notes(self) -> list[Finding]:
        """The other figures, and what the simulation assumed."""
        notes = [
            words.design_assurance(self.assurance, self.assurance_by_arm),
            words.design_type_one_error(self.type_one_error, nominal=self._alpha_per_comparison),
        ]
        if self.test == WCLS:
            notes.append(words.design_tests_as_delivered(self.outcome, self.as_delivered))
        notes.append(words.design_availability(self.availability, self.response))
        if self.has_curves:
            notes.append(words.design_has_curves(self.test))
        elif self.test == CORRECTED:
            notes.append(words.design_assumes_no_curves())
        if self.has_trend and self.test == CORRECTED:
            notes.append(words.design_knows_trend())
        if self.formula:
            floor = Estimate(value=self.formula.median, lower=self.formula.lower, upper=self.formula.upper)
            notes.append(words.design_formula_floor(floor, self.formula.share_feasible, self.has_curves))
        else:
            notes.append(words.design_formula_not_applicable())
        costs = [point.reward_given_up for point in self.curve]
        if any(cost.value < -_BEYOND_CHANCE * cost.se for cost in costs):
            notes.append(words.design_floor_gains_reward(greedy=self.policy == GREEDY))
        notes.append(words.design_simulation_error(self.replications, self.seed))
        return notes

    def _floors_table(self) -> Table:
        rows = [
            [
                trimmed(point.p_min),
                simulated_share(point.power),
                simulated_amount(point.reward_given_up),
                simulated_amount(point.regret),
            ]
            for point in self.curve
        ]
        title = f"Power, and what it costs in {self.outcome} for each decision"
        return Table(title, ["p_min", "power", "reward given up", "regret"], rows)

    def _sizes_table(self) -> Table:
        """A row for each number of participants, and a column for each length."""
        by_participants: dict[int, list[SizedTrial]] = {}
        for trial in self.sizes:
            by_participants.setdefault(trial.participants, []).append(trial)
        rows = [
            [f"{participants:,}", *(simulated_share(trial.power) for trial in trials)]
            for participants, trials in by_participants.items()
        ]
        # Every row has the same lengths, and the same reward given up at each.
        first_row = by_participants[self.sizes[0].participants]
        rows.append(["reward given up", *(simulated_amount(trial.reward_given_up) for trial in first_row)])
        header = ["participants", *(f"T = {trial.decisions:,}" for trial in first_row)]
        floor = "equal probabilities" if self.p_min is None else f"p_min = {trimmed(self.p_min)}"
        return Table(f"Power at other sizes, with {floor}", header, rows)


def _about_growing(grown: str, nearest: SizedTrial | None) -> Finding:
    if nearest is None:
        return words.design_no_larger_size_works(grown)
    return words.design_larger_size_works(nearest.participants, nearest.decisions, nearest.power)


def json_content(value: Any) -> Any:
    """As `dataclasses.asdict`, except that a simulated figure keeps only its `value` and `se`."""
    if isinstance(value, Estimate):
        return {"value": value.value, "se": value.se}
    if is_dataclass(value):
        return {field.name: json_content(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: json_content(inner) for key, inner in value.items()}
    if isinstance(value, tuple):
        return tuple(json_content(inner) for inner in value)
    return value
