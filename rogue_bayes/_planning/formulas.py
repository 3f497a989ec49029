"""The floor that a bandit must keep on every arm's probability, by the paper's closed forms.

From Li, Mintz, Carpenter and Buman, *Power Constrained Nonstationary Bandits with Habituation and Recovery
Dynamics*. There are k arms, of which arm 0 is the baseline, and N participants with T decisions each. For
each participant, an arm has a hidden state x. With π[t] = 1 when the arm is played, and standard normal ε,

    x[t+1] = A·x[t] + B·π[t] + K        y[t] = θ + x[t] + σ·ε

where y is the outcome and θ is the arm's level. The paper takes A, B, K and σ as known. That leaves a
regression of y on 1 and A^t, whose coefficients are θ and the participant's starting state x[0].

An arm with probability p is played T·p times by each participant. Fitting x[0] costs (ΣA^t)²/ΣA^2t of those
plays, which is at most L = (1 + |A|)/|1 − |A||. So the estimate of θ, averaged over participants, has

    Var θ̂ ≤ σ² / (N·(T·p − L))

Each of the k − 1 active arms is tested against the baseline, one-sided, with its Bonferroni share of α and of
β = 1 − power. To detect an effect Δ, Δ/√(2·Var θ̂) must reach z[α/(k−1)] + z[β/(k−1)]. Solving for p:

    p_min = ( L + 2σ²·(z[α/(k−1)] + z[β/(k−1)])² / (N·Δ²) ) / T
    p_max = 1 − (k − 1)·p_min

where z[q] is the normal's upper q quantile, and Δ is the *rested* effect θ_a − θ_0, in the outcome's units.
The paper writes it as D·Δ₀, since there θ has units of its own and enters the outcome with a weight D.
"""

import math
import numbers
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from rogue_bayes._analysis.known_dynamics import by_series
from rogue_bayes._analysis.pooled_estimator import outcomes_lost
from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Displayed, Part, Table, number
from rogue_bayes._core.errors import InputError, whole_number
from rogue_bayes._randomization.arguments import proportion
from rogue_bayes._wording import planning as words

FEW_PLAYS = 10  # of an arm by one participant. Below this, chance in their number costs power.
_HIGHEST_POWER_SHOWN = 0.999  # so that rounding never promises certainty
_LARGEST_SIZE = 2**53  # past which floats no longer hold every whole number


@dataclass(frozen=True, repr=False)
class FormulaDesign(Displayed):
    """A bandit's floor and what it costs, by the paper's formulas. Get one from `design_from_formulas`.

    Attributes:
        participants: How many people take part.
        decisions: How many decisions with an outcome each has.
        arms: The number of arms, counting the baseline.
        effect: The rested effect to detect.
        alpha: The chance of any false claim, over all the arms.
        target_power: The power that was asked for.
        feasible: Whether `p_min` is at most 1/arms, so that every arm can have it.
        p_min: The lowest probability that each arm needs.
        p_max: The highest probability that this leaves for an arm, or None if the design is infeasible.
        p_min_by_participant: Each participant's own floor, if the dynamics were given by participant.
        power: The formulas' bound on the chance of detecting every active arm. It is at `p_min`, or with
            equal probabilities if the design is infeasible.
        power_per_comparison: The same for the weakest comparison alone.
        power_uniform: The bound on detecting every active arm with equal probabilities.
        largest_gap: The most that one decision was taken to lose against the best arm.
        regret_cost: What the floor can cost one participant in total outcome, which is (1 −
            p_max)·largest_gap·decisions. It is an upper bound only if no decision can lose more than
            `largest_gap`. It is None if the design is infeasible.
        participants_needed: The fewest participants that work with these decisions, or None if no number
            does.
        decisions_needed: The fewest decisions that work with these participants.
    """

    participants: int
    decisions: int
    arms: int
    effect: float
    alpha: float
    target_power: float
    feasible: bool
    p_min: float
    p_max: float | None
    p_min_by_participant: tuple[float, ...] | None
    power: float
    power_per_comparison: float
    power_uniform: float
    largest_gap: float
    regret_cost: float | None
    participants_needed: int | None
    decisions_needed: int

    def to_dict(self) -> dict[str, Any]:
        """Every field, and the `notes` that explain them, as strict JSON content."""
        content = asdict(self)
        if self.p_min_by_participant:
            content["p_min_by_participant"] = list(self.p_min_by_participant)
        return content | {"notes": self.notes}

    @property
    def notes(self) -> list[str]:
        """The verdict, the smallest N and T that work, and the limits of the formulas."""
        notes: list[str] = []
        if self.p_max is None:
            notes.append(words.formula_infeasible(self.p_min, self.arms))
        else:
            notes.append(words.formula_feasible(1 - self.p_max, self.regret_cost, self.largest_gap))
        if self.participants_needed is None:
            notes.append(words.formula_dynamics_too_slow(self.decisions))
        else:
            notes.append(words.formula_participants_needed(self.participants_needed, self.decisions))
        notes.append(words.formula_decisions_needed(self.decisions_needed, self.participants))
        plays = self.decisions * min(self.p_min, 1 / self.arms)
        if plays < FEW_PLAYS:
            notes.append(words.formula_few_plays(plays))
        notes.append(words.formula_limits())
        return notes

    def _parts(self) -> list[Part]:
        title = (
            f"Design by the paper's formulas: {self.participants:,} participants × {self.decisions:,} "
            f"decisions, {self.arms} arms, effect {self.effect:g}, family-wise alpha {self.alpha:g} "
            f"and power {self.target_power:g}"
        )
        if self.feasible:
            rows = [
                ["p_min", number(self.p_min, 6)],
                ["p_max", number(self.p_max, 6)],
                ["power at p_min, by the formula", f"{self.power:.3f}"],
            ]
        else:
            rows = [["p_min needed", number(self.p_min, 6)]]
        power_uniform = min(self.power_uniform, _HIGHEST_POWER_SHOWN)
        rows.append(["power with equal probabilities, by the formula", f"{power_uniform:.3f}"])
        return [title, Table("", ["quantity", "value"], rows), self.notes]


def design_from_formulas(
    *,
    participants: int,
    decisions: int,
    effect: float,
    arms: int,
    persistence: ArrayLike,
    sigma: ArrayLike,
    alpha: float = 0.05,
    power: float = 0.8,
    largest_gap: float | None = None,
) -> FormulaDesign:
    """Find the lowest probability that a bandit must give each arm, by the paper's formulas.

    That floor, `p_min`, gives `pooled_test` its power. The formulas are instant, but they take the dynamics
    as known and ignore the spread between people. They are harsh when habituation is slow, and overstate
    power when an arm is seldom played and A is small. So confirm a real design with `design_from_priors`.

    Over T decisions, an arm with probability p is played T·p times, of which fitting the starting state costs
    at most (1 + |A|)/|1 − |A||. That bounds the variance of the pooled estimate. The floor is the p at which
    each one-sided comparison with the baseline has its Bonferroni share of alpha and of 1 − power.

    Args:
        participants: How many people take part.
        decisions: How many decisions with an outcome each has, so leave out the unavailable ones.
        effect: The smallest rested effect to detect, in the outcome's units. It is an arm's benefit over the
            baseline before any habituation.
        arms: The number of arms, counting the baseline, which comes first in any list by arm.
        persistence: The share of an arm's state that lasts to the next decision, which is the paper's A. It
            is 0.5 ** (1 / half_life), and may be anything but 1 or −1. Give one number, one for each arm, or
            a participant × arm array. The most demanding participant and arm set the floor.
        sigma: The standard deviation of the noise, in any of the same forms.
        alpha: The chance of any false claim, over all the arms.
        power: The chance to aim for of detecting every active arm that has this effect. The result keeps it
            as `target_power`, and its own `power` is the bound that the design achieves.
        largest_gap: The most that one decision can lose against the best arm, which the paper calls C_g. It
            serves only for `regret_cost`, and is `effect` by default.

    Returns:
        A `FormulaDesign`. A floor above 1/arms is infeasible. That is a result and not an error, and it names
        the size or the length that would work.

    Examples:
        >>> trial = dict(participants=15, effect=1, arms=3, persistence=0.9, sigma=1.5)
        >>> plan = rb.design_from_formulas(**trial, decisions=90)
        >>> plan.feasible, round(plan.p_min, 3), round(plan.p_max, 3)
        (True, 0.246, 0.508)
        >>> too_short = rb.design_from_formulas(**trial, decisions=40)
        >>> too_short.feasible, too_short.decisions_needed
        (False, 67)
    """
    participants = whole_number("participants", participants, 1)
    decisions = whole_number("decisions", decisions, 1)
    arms = whole_number("arms", arms, 2)
    effect = _positive("effect", effect)
    largest_gap = effect if largest_gap is None else _positive("largest_gap", largest_gap)
    alpha = proportion("alpha", alpha)
    power = proportion("power", power)
    if power <= alpha:
        raise InputError(f"power ({power:g}) must exceed alpha ({alpha:g}), which chance alone achieves.")
    persistence, sigma = _checked_dynamics(persistence, sigma, participants, arms)
    setting: dict[str, Any] = {
        "effect": effect,
        "arms": arms,
        "persistence": persistence,
        "sigma": sigma,
        "alpha": alpha,
    }
    equal_probability = 1 / arms

    def floor_by_participant(N: int, T: int) -> Floats:
        by_arm = minimum_probability(participants=N, decisions=T, power=power, **setting)
        return by_arm.max(axis=-1)

    def is_feasible(N: int, T: int) -> bool:
        return bool(floor_by_participant(N, T).max() <= equal_probability)

    def powers_at(probability: float) -> Floats:
        return comparison_power(probability, participants=participants, decisions=decisions, **setting)

    decisions_needed = _smallest(lambda T: is_feasible(participants, T))
    if decisions_needed is None:
        raise InputError(
            "No trial could detect this effect. Check that effect and sigma are in the same units."
        )
    floors = floor_by_participant(participants, decisions)  # just one, if everyone's dynamics are the same
    p_min = float(floors.max())
    feasible = is_feasible(participants, decisions)
    powers = powers_at(min(p_min, equal_probability))
    return FormulaDesign(
        participants=participants,
        decisions=decisions,
        arms=arms,
        effect=effect,
        alpha=alpha,
        target_power=power,
        feasible=feasible,
        p_min=p_min,
        p_max=1 - (arms - 1) * p_min if feasible else None,
        p_min_by_participant=tuple(floors.tolist()) if len(floors) > 1 else None,
        power=_power_for_all(powers),
        power_per_comparison=float(powers.min()),
        power_uniform=_power_for_all(powers_at(equal_probability)),
        largest_gap=largest_gap,
        regret_cost=(arms - 1) * p_min * largest_gap * decisions if feasible else None,
        participants_needed=_smallest(lambda N: is_feasible(N, decisions)),
        decisions_needed=decisions_needed,
    )


def minimum_probability(
    *,
    participants: ArrayLike,
    decisions: ArrayLike,
    effect: ArrayLike,
    arms: int,
    persistence: ArrayLike,
    sigma: ArrayLike,
    alpha: float = 0.05,
    power: float = 0.8,
) -> Floats:
    """The paper's p_min, elementwise over arrays that broadcast, such as posterior draws. It checks nothing.

    Take the largest over a participant's arms. A value above 1/arms is infeasible; |A| = 1 gives infinity.
    """
    z_alpha = -ndtri(alpha / (arms - 1))
    z_beta = -ndtri((1 - power) / (arms - 1))
    with np.errstate(over="ignore"):
        plays_needed = 2 * ((z_alpha + z_beta) * np.divide(sigma, effect)) ** 2 / np.asarray(participants)
    L = outcomes_lost(persistence)
    return (L + plays_needed) / np.asarray(decisions)


def comparison_power(
    probability: float,
    *,
    participants: int,
    decisions: int,
    effect: float,
    arms: int,
    persistence: ArrayLike,
    sigma: ArrayLike,
    alpha: float = 0.05,
) -> Floats:
    """Each comparison's power by the paper's bound, if every arm has at least this `probability` p.

        power_a = Φ( Δ/√(Var θ̂_a + Var θ̂_0) − z[α/(k−1)] )
        Var θ̂_a = (the mean over participants of σ_a²/(T·p − L_a)) / N

    `persistence` and `sigma` broadcast to (..., participant, arm), and the result is (..., active arm).
    """
    L = outcomes_lost(persistence)
    useful_plays = np.maximum(decisions * probability - L, 0.0)
    # Variances are in units of Δ². With no useful plays one is infinite, and the power is only α's share.
    with np.errstate(divide="ignore"):
        series_variance = np.divide(sigma, effect) ** 2 / useful_plays
    by_participant = np.atleast_2d(series_variance) * np.ones(arms)  # (..., participant, arm)
    variance = by_participant.mean(axis=-2) / participants
    z_alpha = -ndtri(alpha / (arms - 1))
    return ndtr(1 / np.sqrt(variance[..., 1:] + variance[..., :1]) - z_alpha)


def _power_for_all(powers: Floats) -> float:
    """Bonferroni's bound on the chance that no comparison misses: 1 − Σ(1 − power)."""
    return max(0.0, float(1 - (1 - powers).sum()))


def _smallest(works: Callable[[int], bool]) -> int | None:
    """The first whole number that works, if any does. Bisection makes it agree exactly with `feasible`."""
    too_few = 0
    enough = _LARGEST_SIZE
    if not works(enough):
        return None
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if works(middle):
            enough = middle
        else:
            too_few = middle
    return enough


def _positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, in the outcome's units, not {value!r}.")
    return float(value)


def _checked_dynamics(
    persistence: ArrayLike, sigma: ArrayLike, participants: int, arms: int
) -> tuple[Floats, Floats]:
    """A and σ as (participant, arm), where an axis along which they do not differ has length one."""
    A = by_series("persistence", persistence, participants, arms)
    noise = by_series("sigma", sigma, participants, arms)
    if (np.abs(A) == 1).any():
        raise InputError(
            "persistence cannot be 1 or −1: a state that never fades cannot be told from the arm's effect. "
            "For a half-life of h decisions, use 0.5 ** (1 / h)."
        )
    if (noise <= 0).any():
        raise InputError("sigma is the noise's standard deviation, and must be positive.")
    return A, noise
