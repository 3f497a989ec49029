"""The dose test: whether an arm's benefit changes with its use, by the randomization alone.

A *log* is a trial's data, and an arm's *benefit* is its outcome less that of the baseline, which is arm 0.
Its *dose* is a fading average of how much it was used lately, from 0 to 1, and *wear* is a fall in its
benefit as that dose grows. Part of each dose comes by chance, and the test regresses the benefit on that part
alone. The steps are:

1. `_PreparedLog` checks that the log can be tested, and takes off a forecast (`dose_forecast.py`).
2. For each arm, `dose_slopes.py` gives the slope and its standard error at each of several half-lives.
3. `_verdict` picks the half-life with the strongest evidence, and allows for all those that were tried.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.special import bdtrc, stdtr, stdtrit

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.display import Displayed, Part, Table, Tabulated, number
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import Finding, reason_of
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._randomization.arguments import proportion, require_log
from rogue_bayes._randomization.chance import EXTREME_WEIGHT, RARELY, randomized_rows
from rogue_bayes._randomization.contrast import BLANK, Remarks, p_text, without_nan
from rogue_bayes._randomization.dose_forecast import at_rows, forecast, on_grid
from rogue_bayes._randomization.dose_slopes import Slopes, discounted, pause_after_prompts, slopes, sum_before
from rogue_bayes._randomization.probabilities import PLAIN_MISMATCH, every_arms_probability
from rogue_bayes._wording import randomization as words

# The verdicts
FALLS = "falls with use"
GROWS = "grows with use"
NOT_SHOWN = "not shown"
NOT_APPLICABLE = "not applicable"

# The least that the test needs
FEWEST_PARTICIPANTS = 8
FEWEST_OUTCOMES_EACH = 4  # from each of those participants
FEWEST_OUTCOMES_UNDER_ARM = 30  # under the arm, and under the baseline

# Where the kind of dose was chosen from the log, the shares of alpha that are set aside for each kind
OWN_DOSE_SHARE = 0.8
SHARED_DOSE_SHARE = 0.2

_NO_NOISE = 1e-8  # residuals that are this share of the outcome are only rounding
_ROUNDING = 1e-6  # lets a predictor of assignment pass when it does not vary at all
_SHRINK_EARLY_MEAN = 10  # decisions' worth of zeros, which steady a participant's mean while it is young


@dataclass(frozen=True)
class DoseSlope(Tabulated):
    """How an arm's benefit changes with its use, if use fades with one particular half-life.

    `DoseResult.tried` has one for each half-life that the dose test tried.

    Attributes:
        half_life: The number of decisions after which a prompt counts for half as much.
        slope: The change in the arm's benefit over the baseline, in the outcome's units, from no recent use
            to use at every decision. It is negative if the arm wears off.
        se: Its standard error, from leaving out each participant in turn.
        lower: The start of its interval, which allows for every arm and half-life that was tried.
        upper: The end of that interval.
    """

    half_life: float = math.nan
    slope: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan

    def as_estimate(self) -> Estimate:
        """The slope, its standard error and its interval, as an `Estimate`."""
        return Estimate(value=self.slope, se=self.se, lower=self.lower, upper=self.upper)


@dataclass(frozen=True, repr=False, kw_only=True)
class DoseResult(DoseSlope, Displayed):
    """One arm's dose test, at the half-life where the evidence is strongest. Get it as `dose_test(log)[arm]`.

    The p-value and the intervals allow for all the half-lives and arms that were tried, so the interval
    leaves out zero exactly when the verdict is a claim. If the test is not applicable, the numbers are NaN.

    Attributes:
        verdict: "falls with use", "grows with use", "not shown" or "not applicable". "Not shown" does not
            mean that there is no wear: the interval says how much there could be.
        sentence: The verdict in full, with its figures.
        slope: The change in the arm's benefit over the baseline, in the outcome's units, from no recent use
            to use at every decision.
        se: Its standard error.
        lower: The start of its interval.
        upper: The end of that interval.
        p_value: For the two-sided test of no change.
        half_life: The one with the strongest evidence, in decisions. It does not estimate the true one.
        reason: Why the test is not applicable, or None if it is.
        tried: The `DoseSlope` at each half-life, shortest first.
    """

    verdict: str
    sentence: Finding
    p_value: float = math.nan
    reason: Finding | None = None
    tried: tuple[DoseSlope, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """The attributes as strict JSON content, with None for NaN."""
        return without_nan(vars(self)) | {"tried": [asdict(slope) for slope in self.tried]}

    def _parts(self) -> list[Part]:
        return [self.sentence]


class UnknownArm(InputError, KeyError):
    """A KeyError too, so that `in` and `get` work as for any mapping."""

    __str__ = InputError.__str__  # a KeyError would put the message in quotation marks


@dataclass(frozen=True, repr=False, eq=False)
class DoseTest(Displayed, Mapping[str, DoseResult]):
    """Whether each active arm's benefit changes with its use. Get one from `dose_test` or `Fit.wear`.

    It works like a dict of arms. `result[arm]` is a `DoseResult`, with the arm's `verdict`, its `slope` and
    the interval from `lower` to `upper`.

    Attributes:
        baseline: The arm that the others are compared with.
        alpha: The chance of any false claim, over all the arms and half-lives. If a fit chose the kind of
            dose, it is over both kinds too.
        shared_dose: Whether the use of any prompt was counted, and not only the arm's own.
        warnings: Reasons to distrust the figures.
        notes: What was assumed or left out.
    """

    _arms: dict[str, DoseResult]
    baseline: str
    alpha: float
    shared_dose: bool
    warnings: tuple[Finding, ...]
    notes: tuple[Finding, ...]

    @property
    def arms(self) -> Mapping[str, DoseResult]:
        """The results by arm, as in the other tests."""
        return MappingProxyType(self._arms)

    def __getitem__(self, arm: str) -> DoseResult:
        if arm not in self._arms:
            raise UnknownArm(f"There is no result for {arm!r}. {choices(arm, self._arms)}")
        return self._arms[arm]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arms)

    def __len__(self) -> int:
        return len(self._arms)

    def to_dict(self) -> dict[str, dict[str, Any]]:
        """Strict JSON content, whose only keys are the arms. What cannot be estimated is None."""
        shared = {"shared_dose": self.shared_dose, "warnings": list(self.warnings), "notes": list(self.notes)}
        return {arm: result.to_dict() | shared for arm, result in self.items()}

    def _table(self) -> Table:
        use = "the use of any prompt" if self.shared_dose else "its use"
        title = (
            f"Dose test: how each arm's benefit over {self.baseline} changes with {use}, "
            f"with {100 * (1 - self.alpha):g}% intervals"
        )
        headers = ["slope", "SE", "interval", "half-life", "p (two-sided)"]
        rows = []
        for arm, result in self.items():
            if result.verdict == NOT_APPLICABLE:
                figures = [BLANK for _ in headers]
            else:
                figures = [
                    number(result.slope),
                    number(result.se),
                    f"{number(result.lower)} to {number(result.upper)}",
                    f"{result.half_life:g}",
                    p_text(result.p_value),
                ]
            rows.append([arm, result.verdict, *figures])
        return Table(title, ["arm", "verdict", *headers], rows)

    def _parts(self) -> list[Part]:
        verdicts = [result.sentence for result in self.values()]
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return [self._table(), [*verdicts, *warnings, *self.notes]]


def dose_test(
    log: TrialLog, *, shared_dose: bool = False, random_rates: bool = False, alpha: float = 0.05
) -> DoseTest:
    """Test whether each arm's benefit changes with its use, and not just with time.

    By chance, a participant has sometimes had more of an arm lately than its probabilities would give, and
    sometimes less. The test asks whether the arm works less well, or better, after those runs of chance, so
    it rests on the randomization alone. For "lately" it tries half-lives of 2, 6, 18, 54 decisions and so on,
    up to half the log's length.

    It needs 8 participants with 4 outcomes each, and 30 outcomes under both the arm and the baseline. If
    probabilities vary among three or more arms, it needs every arm's on each row. It does not apply if an arm
    often had next to no chance, as under a bandit with no floor. A log that cannot be tested gives the
    verdict "not applicable" with a reason, and no error or warning.

    Args:
        log: A log from `read_log`.
        shared_dose: Whether to count the use of every active arm, and not only the arm's own.
        random_rates: Declare that each participant's probabilities were themselves drawn at random, as in a
            pilot with weekly rates. That gives far more power. **Never declare it if a bandit, a clinician or
            the participant's situation had a part in them**, since the test would then mistake who was
            prompted for wear. A log that was read with `random_rates=True` has declared it already.
        alpha: The chance of any false claim, over all the arms and half-lives.

    Returns:
        A `DoseTest`, in which `result[arm]` has the arm's `verdict`, `slope` and interval. "Not shown" does
        not mean that there is no wear: the interval says how much there could be.

    Examples:
        In this simulated trial, walking prompts wear off strongly.

        >>> population = rb.Population.example(mu_S=[0, -3, 0], mu_A=2)
        >>> trial = rb.simulate(population, participants=40, decisions=200, seed=1)
        >>> walk = rb.dose_test(trial.log)["walk"]
        >>> walk.verdict
        'falls with use'
        >>> print(walk.sentence)
        The benefit of walk falls with use. From no recent use to use at every decision, it changes by -...
    """
    return _dose_test(log, bool(shared_dose), random_rates, alpha, share=1.0)


def dose_test_after_choice(
    log: TrialLog, shared_dose: bool, *, random_rates: bool = False, alpha: float = 0.05
) -> DoseTest:
    """`dose_test`, for a kind of dose that a fit chose from this same log.

    The choice favours the kind that shows more wear, so alpha is split between the kinds in advance, and the
    chosen one is tested at its share. By Bonferroni's inequality, the chance of any false claim is then at
    most alpha, however the choice was made.
    """
    share = SHARED_DOSE_SHARE if shared_dose else OWN_DOSE_SHARE
    return _dose_test(log, bool(shared_dose), random_rates, alpha, share)


def _dose_test(log: TrialLog, shared_dose: bool, random_rates: bool, alpha: float, share: float) -> DoseTest:
    """The test of one kind of dose, which may spend this `share` of alpha."""
    require_log(log, "dose_test")
    alpha = proportion("alpha", alpha)
    random_rates = random_rates or log.info.random_rates
    remarks = Remarks(log)
    if share < 1:
        remarks.notes.append(words.dose_was_chosen_from_log(shared_dose, share, alpha))
    slopes_by_arm, reason_by_arm = _slopes_or_reasons(log, shared_dose, random_rates, remarks)

    tests = sum(len(arm_slopes.half_lives) for arm_slopes in slopes_by_arm.values())
    results = {}
    for arm in log.arms[1:]:
        if arm in slopes_by_arm:
            results[arm] = _verdict(
                arm, slopes_by_arm[arm], alpha=alpha, share=share, tests=tests, shared_dose=shared_dose
            )
        else:
            reason = reason_by_arm[arm]
            sentence = words.change_with_use_untestable(arm, reason)
            results[arm] = DoseResult(verdict=NOT_APPLICABLE, sentence=sentence, reason=reason)
    return DoseTest(
        results,
        baseline=log.baseline,
        alpha=alpha,
        shared_dose=shared_dose,
        warnings=tuple(remarks.warnings),
        notes=tuple(remarks.notes) if slopes_by_arm else (),  # with no test, nothing was assumed
    )


def _slopes_or_reasons(
    log: TrialLog, shared_dose: bool, random_rates: bool, remarks: Remarks
) -> tuple[dict[str, Slopes], dict[str, Finding]]:
    """The slopes of the active arms that can be tested, and why each of the others cannot."""
    try:
        prepared = _PreparedLog(log, shared_dose, random_rates, remarks)
    except InputError as error:
        return {}, dict.fromkeys(log.arms[1:], reason_of(error))
    slopes_by_arm = {}
    reason_by_arm = {}
    for arm, name in enumerate(log.arms[1:], start=1):
        try:
            slopes_by_arm[name] = prepared.slopes_of(arm)
        except InputError as error:
            reason_by_arm[name] = reason_of(error)
    return slopes_by_arm, reason_by_arm


def feeding_of_dose(
    log: TrialLog, probabilities: Floats, arm: int, shared_dose: bool
) -> tuple[Bools, Floats]:
    """By row: whether the decision fed the arm's dose, and the probability of that, or NaN with no draw."""
    arms_in_dose = list(range(1, len(log.arms))) if shared_dose else [arm]
    drawn = np.isfinite(probabilities).all(axis=1)
    fed = np.isin(log.arm, arms_in_dose)
    p = probabilities[:, arms_in_dose].sum(axis=1)
    return fed, np.where(drawn, p, np.nan)


def chance_in_dose(log: TrialLog, fed: Bools, p: Floats, random_rates: bool) -> tuple[Floats, Floats]:
    """What chance added to a dose at each (participant, step): by the draw alone, and in all.

    The draw adds 1[fed] − p. That is all, unless p was itself drawn at random. Then chance adds 1[fed] less
    everyone's mean p at that step, so that a schedule which all follow counts for nothing.
    """
    drawn = np.isfinite(p)  # a prompt with no outcome is still dose
    chance_of_draw = on_grid(log, drawn, (fed - p)[drawn])
    if not random_rates:
        return chance_of_draw, chance_of_draw
    step = log.step[drawn]
    mean_p = np.bincount(step, p[drawn])[step] / np.bincount(step)[step]
    return chance_of_draw, on_grid(log, drawn, fed[drawn] - mean_p)


class _PreparedLog:
    """What the tests of a log's arms share. An `InputError` from here says why a test is not applicable.

    Attributes:
        rows: Which of the log's rows were randomized and have an outcome.
        probabilities: Every arm's probability, as (row of the log, arm). It is NaN where there was no draw.
        forecast: At each of `rows`, the outcome expected under the baseline arm.
        residual: At each of `rows`, the outcome less that forecast and the average effect of the arm
            received. The outcome is signed so that higher is better.
    """

    def __init__(self, log: TrialLog, shared_dose: bool, random_rates: bool, remarks: Remarks) -> None:
        self.log = log
        self.shared_dose = shared_dose
        self.random_rates = random_rates
        self.remarks = remarks

        randomized = randomized_rows(log)
        self.rows = randomized & np.isfinite(log.outcome)
        _require_enough_participants(log, self.rows)
        if shared_dose and not log.info.baseline_is_idle:
            raise InputError(words.shared_dose_not_randomized())
        self.probabilities = every_arms_probability(log, randomized, remarks)

        outcome = log.info.goal * log.outcome[self.rows]  # the goal is −1 where lower is better, and else 1
        if np.ptp(outcome) == 0:
            raise InputError(words.outcome_constant_when_randomized())
        outcome = outcome - outcome.mean()
        self.forecast, effects = forecast(log, self.rows, outcome, self.probabilities[self.rows])
        self.residual = outcome - self.forecast - effects[log.arm[self.rows]]
        self.noiseless = np.abs(self.residual).max() < _NO_NOISE * np.abs(outcome).max()

        if random_rates:
            remarks.notes.append(words.random_rates_declared())
        if not log.info.baseline_is_idle:
            remarks.notes.append(words.using_an_arm_rests_the_baseline(log.baseline))

    def slopes_of(self, arm: int) -> Slopes:
        """The slope of this arm's benefit at each half-life. `arm` is a position in `log.arms`."""
        log = self.log
        # Only a decision at which both were possible can compare the arm with the baseline.
        rows = self.rows & (self.probabilities[:, 0] > 0) & (self.probabilities[:, arm] > 0)
        _require_enough_outcomes(log, rows, arm=0)
        _require_enough_outcomes(log, rows, arm=arm)
        _require_enough_participants(log, rows)
        p_baseline = self.probabilities[rows, 0]
        p_arm = self.probabilities[rows, arm]
        _require_a_real_chance(log.baseline, p_baseline)
        _require_a_real_chance(log.arms[arm], p_arm)

        fed, p_fed = feeding_of_dose(log, self.probabilities, arm, self.shared_dose)
        self._require_unpredictable(fed[self.rows], p_fed[self.rows])
        chance_of_draw, all_chance = chance_in_dose(log, fed, p_fed, self.random_rates)
        received = log.arm[rows]
        weight = (received == arm) / p_arm - (received == 0) / p_baseline
        benefit = on_grid(log, rows, weight * self.residual[rows[self.rows]])
        used = on_grid(log, rows, 1.0) > 0
        pause = pause_after_prompts(chance_of_draw, used, log.lengths)
        arm_slopes = slopes(all_chance, benefit, used, pause)
        if arm_slopes is None or self.noiseless:
            raise InputError(words.too_little_variation_for_slope())
        if pause:
            self.remarks.notes.append(words.recent_use_left_out_of_dose(log.arms[arm], decisions=pause))
        return arm_slopes

    def _require_unpredictable(self, played: Bools, p: Floats) -> None:
        """If the probabilities p are right, nothing known before a decision foretells its draw.

        So for any such predictor x, the sum Σ x·(1[played] − p) over `rows` has mean 0 and variance
        Σ x²·p·(1 − p).
        """
        log = self.log
        chance = played - p
        chance_grid = on_grid(log, self.rows, chance)
        decisions_so_far = sum_before(on_grid(log, self.rows, 1.0))
        mean_chance_so_far = sum_before(chance_grid) / (decisions_so_far + _SHRINK_EARLY_MEAN)
        time = log.step[self.rows] - log.step[self.rows].mean()
        predictors = [
            ("frequency", np.ones(len(chance))),
            ("frequency", p - p.mean()),
            ("time", time),
            ("time", time**2 - np.mean(time**2)),
            ("participant", at_rows(log, self.rows, mean_chance_so_far)),
            ("recent_arms", at_rows(log, self.rows, discounted(chance_grid, half_life=1))),
            ("forecast", self.forecast - self.forecast.mean()),
        ]
        for kind, x in predictors:
            sd = np.sqrt(np.sum(p * (1 - p) * x**2))
            if abs(chance @ x) > PLAIN_MISMATCH * sd + _ROUNDING:
                raise InputError(words.assignment_was_predictable(predictor=kind))


def _require_enough_participants(log: TrialLog, rows: Bools) -> None:
    outcomes_each = np.bincount(log.person[rows])
    participants = int((outcomes_each >= FEWEST_OUTCOMES_EACH).sum())
    if participants < FEWEST_PARTICIPANTS:
        raise InputError(
            words.dose_test_needs_participants(
                needed=FEWEST_PARTICIPANTS, outcomes_each=FEWEST_OUTCOMES_EACH, participants=participants
            )
        )


def _require_enough_outcomes(log: TrialLog, rows: Bools, arm: int) -> None:
    person = log.person[rows & (log.arm == arm)]
    if len(person) < FEWEST_OUTCOMES_UNDER_ARM or len(np.unique(person)) < FEWEST_PARTICIPANTS:
        raise InputError(
            words.dose_test_needs_outcomes(
                log.arms[arm],
                outcomes_needed=FEWEST_OUTCOMES_UNDER_ARM,
                participants_needed=FEWEST_PARTICIPANTS,
            )
        )


def _require_a_real_chance(arm: str, probability: Floats) -> None:
    """Where an arm is all but impossible, nothing is learned of it, and such rows are no accident."""
    share = float(np.mean(probability < probability.mean() / EXTREME_WEIGHT))
    if share > RARELY:
        raise InputError(words.dose_test_arm_had_almost_no_chance(arm, share))


def _verdict(
    arm: str, arm_slopes: Slopes, *, alpha: float, share: float, tests: int, shared_dose: bool
) -> DoseResult:
    """The arm's result at the half-life with the largest |slope|/se, which has a t distribution.

    With m = `tests` slopes over all the arms and half-lives, Šidák's correction gives each interval the level
    1 − (1 − share·alpha)^(1/m), and turns a two-sided p into (1 − (1 − p)^m)/share. The tests overlap, so it
    errs on the safe side, which leaves room for what is approximate in the standard errors.
    """
    level = 1 - (1 - share * alpha) ** (1 / tests)
    critical_t = -float(stdtrit(arm_slopes.freedom, level / 2))
    tried = tuple(
        DoseSlope(half_life, slope, se, lower=slope - critical_t * se, upper=slope + critical_t * se)
        for half_life, slope, se in zip(
            arm_slopes.half_lives.tolist(), arm_slopes.slope.tolist(), arm_slopes.se.tolist(), strict=True
        )
    )
    strongest = max(tried, key=lambda each: abs(each.slope) / each.se)
    unadjusted_p = 2 * stdtr(arm_slopes.freedom, -abs(strongest.slope) / strongest.se)
    sidak_p = float(bdtrc(0, tests, unadjusted_p))  # 1 − (1 − p)^m, in a form that keeps a tiny p's digits
    p_value = min(sidak_p / share, 1.0)

    if p_value >= alpha:
        verdict = NOT_SHOWN
        sentence = words.change_with_use_not_shown(
            arm,
            shared_dose=shared_dose,
            slope=strongest.as_estimate(),
            half_life=strongest.half_life,
            p_value=p_value,
            alpha=alpha,
            longest_half_life=tried[-1].half_life,
            slope_at_longest=tried[-1].as_estimate(),
        )
    else:
        verdict = FALLS if strongest.slope < 0 else GROWS
        sentence = words.benefit_changes_with_use(
            arm,
            falls=verdict == FALLS,
            shared_dose=shared_dose,
            slope=strongest.as_estimate(),
            half_life=strongest.half_life,
            p_value=p_value,
            alpha=alpha,
        )
    return DoseResult(**vars(strongest), verdict=verdict, sentence=sentence, p_value=p_value, tried=tried)
