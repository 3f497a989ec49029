"""The field's standard sample size for a micro-randomized trial, which needs no pilot.

Liao et al. (2016) give it for a continuous outcome, and Cohn et al. (2023) for a binary one. One prompt is
compared with none. Its effect is a polynomial in the day with p coefficients, and the analysis has q control
terms. With N participants, the statistic that tests all p at once follows a noncentral F distribution:

    power = P( F(p, N − p − q; noncentrality N·λ) > the 1 − α quantile of the central F(p, N − p − q) )

λ is what one participant contributes, and `_Trial.noncentrality` gives its formula for each outcome.
"""

import math
import numbers
from bisect import bisect_left
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtri, ncfdtr

from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Displayed, Part, counted
from rogue_bayes._core.errors import InputError, whole_number
from rogue_bayes._core.findings import Finding
from rogue_bayes._randomization.arguments import proportion
from rogue_bayes._wording import planning as words

MOST_PARTICIPANTS = 10**7
MOST_DECISIONS = 10**6  # for one participant
FEW_PARTICIPANTS = 10  # below this, the F distribution is only a rough guide
USUAL_POWER = 0.8
SHAPES = {1: "constant", 2: "linear", 3: "quadratic"}  # of the effect, by its number of coefficients
_VERY_LARGE_EFFECT = 1.0  # standard deviations. It is more likely to be in the outcome's units, by mistake.
_ABSURD_EFFECT = 20.0  # as standard deviations, or as a log risk ratio
_LARGEST_NONCENTRALITY = 1e4  # far beyond any doubt about the power, where SciPy's series stops converging
_ROUNDING = 1e-12  # an effect this small has no sign


@dataclass(frozen=True, repr=False)
class SampleSize(Displayed):
    """A trial's size and power by the standard formulas. Get one from `sample_size`.

    Attributes:
        participants: The fewest that reach the power asked for, or the number that you gave.
        power: The power that so many participants have.
        alpha: The chance of a false claim in the two-sided test.
        outcome: Whether the outcome is "continuous" or "binary".
        shape: How the effect changes with the day: "constant", "linear" or "quadratic".
        effect_by_day: The effect that was assumed on each day.
        sentence: The calculation with its assumptions and source, for a protocol.
        notes: How to run the test that it assumes, and anything that calls for care.
    """

    participants: int
    power: float
    alpha: float
    outcome: str
    shape: str
    effect_by_day: tuple[float, ...]
    sentence: str
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Every field, as JSON content."""
        return asdict(self)

    def _parts(self) -> list[Part]:
        return [self.sentence, self.notes]


def sample_size(
    *,
    days: int,
    decisions_per_day: int,
    probability: ArrayLike,
    effect: float,
    availability: ArrayLike = 1.0,
    initial_effect: float | None = None,
    peak_day: float | None = None,
    baseline_rate: ArrayLike | None = None,
    controls: int | None = None,
    alpha: float = 0.05,
    power: float | None = None,
    participants: int | None = None,
) -> SampleSize:
    """Find how many participants a trial with fixed probabilities needs, or the power of a given size.

    These are the field's standard formulas, which need no pilot: Liao et al. (2016) for a continuous outcome
    analysed by `wcls`, and Cohn et al. (2023) for a binary one analysed by `emee`. The trial compares one
    prompt with none, and the test is two-sided. For an effect that changes with the day, the power is that of
    the joint test, `p_joint`.

    `probability`, `availability` and `baseline_rate` may each be one number, one for each day, or one for
    each decision. If the probability varies much, the formulas overstate the power.

    Args:
        days: The trial's length for each participant.
        decisions_per_day: The decision points in a day, available or not.
        probability: The probability of a prompt when the participant is available.
        effect: The as-delivered effect, averaged over the days. For a continuous outcome it is in standard
            deviations of the outcome. For a binary one it is the log risk ratio, such as 0.18 for a ratio of
            1.2.
        availability: The chance of being available. Nothing else allows for dropout or missing outcomes, so
            multiply in the share of outcomes that will be recorded.
        initial_effect: The effect on day 1. With this alone, the effect is linear in the day.
        peak_day: The day of the largest effect, which makes it quadratic. It then starts from zero, unless
            you give `initial_effect` too.
        baseline_rate: The chance of the event with no prompt. Giving it makes the outcome binary.
        controls: The number of control terms in the analysis, counting the intercept. The default is 1, 2 or
            3, for a constant, linear or quadratic effect.
        alpha: The chance of a false claim in the two-sided test.
        power: The power to reach, which is 0.8 by default.
        participants: Give this in place of `power`, to find the power that they have.

    Returns:
        A `SampleSize`, with the `participants`, their `power`, and a `sentence` for a protocol.

    Examples:
        >>> plan = dict(days=42, decisions_per_day=5, probability=0.4, availability=0.7, peak_day=29)
        >>> size = rb.sample_size(**plan, effect=0.1)
        >>> size.participants
        32
        >>> print(size.sentence)
        With 32 participants, each followed for 42 days with 5 decision points a day, the trial has 80%
        power to detect a standardized proximal effect that is quadratic in the day, ...

        If only 25 can be recruited, the power is lower.

        >>> round(rb.sample_size(**plan, effect=0.1, participants=25).power, 2)
        0.67
    """
    days = whole_number("days", days, 1)
    per_day = whole_number("decisions_per_day", decisions_per_day, 1)
    if days * per_day > MOST_DECISIONS:
        raise InputError(f"days × decisions_per_day must be at most {MOST_DECISIONS:,}.")
    if power is not None and participants is not None:
        raise InputError("Give power to find the participants, or participants to find the power, not both.")
    alpha = proportion("alpha", alpha)
    effect_by_day, p = _effect_by_day(days, effect, initial_effect, peak_day)
    q = p if controls is None else whole_number("controls", controls, 1)
    trial = _Trial(
        days=days,
        per_day=per_day,
        coefficients=p,
        effect=np.repeat(effect_by_day, per_day),
        probability=_by_decision("probability", probability, days, per_day),
        availability=_by_decision("availability", availability, days, per_day, may_be_0_or_1=True),
        risk=None if baseline_rate is None else _by_decision("baseline_rate", baseline_rate, days, per_day),
    )
    per_participant = trial.noncentrality()
    fewest = p + q + 1  # which leaves one degree of freedom

    def power_with(N: int) -> float:
        freedom = N - p - q
        critical = fdtri(p, freedom, 1 - alpha)
        noncentrality = min(N * per_participant, _LARGEST_NONCENTRALITY)
        return 1 - float(ncfdtr(p, freedom, noncentrality, critical))

    if participants is None:
        target = proportion("power", USUAL_POWER if power is None else power)
        participants = fewest + bisect_left(range(fewest, MOST_PARTICIPANTS), target, key=power_with)
        if participants >= MOST_PARTICIPANTS:
            raise InputError(
                f"That effect would need over {MOST_PARTICIPANTS:,} participants. Check its size."
            )
    participants = whole_number("participants", participants, fewest)
    power = power_with(participants)
    sentence = words.size_for_protocol(
        participants=participants,
        days=days,
        decisions_per_day=per_day,
        power=power,
        alpha=alpha,
        shape=SHAPES[p],
        first_effect=float(trial.effect[0]),
        mean_effect=float(trial.effect.mean()),
        peak_day=peak_day,
        probability=_range_and_mean(trial.probability),
        availability=_range_and_mean(trial.availability),
        baseline_rate=None if trial.risk is None else _range_and_mean(trial.risk),
        controls=q,
    )
    return SampleSize(
        participants=participants,
        power=power,
        alpha=alpha,
        outcome="continuous" if trial.risk is None else "binary",
        shape=SHAPES[p],
        effect_by_day=tuple(effect_by_day.tolist()),
        sentence=sentence,
        notes=tuple(_notes(trial, participants)),
    )


@dataclass(frozen=True, eq=False)
class _Trial:
    """One participant's trial. Each array has a value for every decision t."""

    days: int
    per_day: int
    coefficients: int  # p, of the effect's polynomial in the day
    effect: Floats  # β: in standard deviations, or a log risk ratio
    probability: Floats  # ρ, of a prompt when available
    availability: Floats  # τ
    risk: Floats | None  # r, the event's chance with no prompt. It is None for a continuous outcome.

    def noncentrality(self) -> float:
        """λ, which each participant adds to the F test's. Decision t has the weight w = τ·ρ·(1 − ρ).

        For a continuous outcome, λ = Σ w·β².

        For a binary one, write β[t] = f[t]'b, with f[t] the powers of the day. The estimating equation for b
        has the slope M and the variance V, so that one participant's estimate has the covariance M⁻¹·V·M⁻¹:

            M = Σ w·r·exp(ρβ)·ff'
            V = Σ w·r·exp(2ρβ)·((1 − ρ)·exp(−β) + ρ − r)·ff'
            λ = (Mb)'·V⁻¹·(Mb)
        """
        days_available = np.unique(np.flatnonzero(self.availability) // self.per_day)
        if len(days_available) < self.coefficients:
            raise InputError(
                f"This effect needs an availability above zero on {counted(self.coefficients, 'day')}."
            )
        beta = self.effect
        rho = self.probability
        w = self.availability * rho * (1 - rho)
        if self.risk is None:
            return float(w @ beta**2)

        r = self.risk
        if (beta + np.log(r)).max() >= 0:
            raise InputError(
                "With a prompt, the event's chance would reach 1. For a binary outcome, effect is the log of "
                "the risk ratio, such as 0.18 for a ratio of 1.2. Lower it, or baseline_rate."
            )
        # λ is the same in any basis, and days scaled to run from −1 to 1 keep V well conditioned.
        day = np.repeat(np.linspace(-1, 1, self.days), self.per_day)
        f = np.vander(day, self.coefficients)  # (decision, coefficient)
        weight_in_M = w * r * np.exp(rho * beta)
        weight_in_V = weight_in_M * np.exp(rho * beta) * ((1 - rho) * np.exp(-beta) + rho - r)
        Mb = (weight_in_M * beta) @ f
        V = (f.T * weight_in_V) @ f
        return float(Mb @ np.linalg.solve(V, Mb))


def _notes(trial: _Trial, participants: int) -> list[Finding]:
    method = "wcls" if trial.risk is None else "emee"
    notes = [words.size_assumes_test(method, SHAPES[trial.coefficients])]
    if trial.risk is None and np.abs(trial.effect).mean() >= _VERY_LARGE_EFFECT:
        notes.append(words.size_effect_very_large())
    if np.ptp(trial.probability) > 0:
        notes.append(words.size_probability_varies(method))
    lowest, highest, _ = _range_and_mean(trial.effect)
    if lowest < -_ROUNDING and highest > _ROUNDING:
        notes.append(words.size_effect_changes_sign(lowest, highest))
    if participants < FEW_PARTICIPANTS:
        notes.append(words.size_rough_with_few(FEW_PARTICIPANTS))
    return notes


def _range_and_mean(values: Floats) -> tuple[float, float, float]:
    return float(values.min()), float(values.max()), float(values.mean())


def _effect_by_day(
    days: int, average: float, initial: float | None, peak_day: float | None
) -> tuple[Floats, int]:
    """The effect on each day, and how many coefficients describe it.

    With the days counted from d = 0, an effect that changes is

        β[d] = initial + (average − initial)·g[d]/mean(g)

    where g[d] = d for a line, and g[d] = d·(2·(peak_day − 1) − d) for a parabola that turns on `peak_day`.
    """
    _require_number("effect", average, below=_ABSURD_EFFECT)
    _require_number("initial_effect", initial or 0, below=_ABSURD_EFFECT)
    _require_number("peak_day", peak_day or 0, below=math.inf)
    if average == 0 and not initial:
        raise InputError("effect must not be zero: no trial has power to detect that.")
    if initial is None and peak_day is None:
        return np.full(days, float(average)), 1

    coefficients = 2 if peak_day is None else 3
    if days < coefficients:
        raise InputError(f"A {SHAPES[coefficients]} effect needs at least {coefficients} days.")
    initial = initial or 0.0
    d = np.arange(days)
    g = d if peak_day is None else d * (2 * (peak_day - 1) - d)
    if peak_day is not None:
        # The turn must be a maximum for a positive effect, and a minimum for a negative one.
        direction = average or initial
        turns_at_a_peak = g.mean() * (average - initial) * direction > 0
        if peak_day < 1 or not turns_at_a_peak:
            raise InputError(
                f"No parabola starts at {initial:g}, peaks on day {peak_day:g} and averages {average:g} over "
                f"{days} days. Move peak_day, or change initial_effect."
            )
    return initial + (average - initial) * g / g.mean(), coefficients


def _require_number(name: str, value: object, below: float) -> None:
    if not isinstance(value, numbers.Real) or not abs(float(value)) < below:
        raise InputError(f"{name} must be a number of an ordinary size, not {value!r}.")


def _by_decision(name: str, value: ArrayLike, days: int, per_day: int, may_be_0_or_1: bool = False) -> Floats:
    """A chance for every decision, from one number, one for each day, or one for each decision."""
    wanted = f"{name} must be one number, one for each of the {days} days, or one for each decision"
    try:
        chances = np.atleast_1d(np.asarray(value, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"{wanted}, not {value!r}.") from None
    if chances.shape not in ((1,), (days,), (days * per_day,)):
        raise InputError(f"{wanted}; it has {chances.size}.")
    if may_be_0_or_1:
        if not np.all((chances >= 0) & (chances <= 1)):
            raise InputError(f"{name} must be from 0 to 1.")
    elif not np.all((chances > 0) & (chances < 1)):
        raise InputError(f"{name} must be strictly between 0 and 1.")
    return np.repeat(chances, days * per_day // len(chances))
