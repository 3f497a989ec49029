"""The dose test: whether an arm's benefit changes with its use, by the randomization alone."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.special import bdtrc, stdtr, stdtrit

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.display import Displayed, Part, Table, counted, number
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.estimate import Estimate
from rogue_bayes._core.findings import reason_of
from rogue_bayes._logs.trial_log import NO_ARM, TrialLog
from rogue_bayes._randomization import dose_core, dose_inputs
from rogue_bayes._randomization.contrast import p_text, without_nan
from rogue_bayes._randomization.forecast import forecast, on_grid
from rogue_bayes._randomization.inputs import proportion, require_log
from rogue_bayes._randomization.wcls_inputs import Remarks
from rogue_bayes._wording import randomization as words

FALLS, GROWS, NOT_SHOWN, NOT_APPLICABLE = "falls with use", "grows with use", "not shown", "not applicable"
FEWEST_PARTICIPANTS = 8
FEWEST_OUTCOMES = 30  # under the arm, and under the baseline
FEWEST_DECISIONS = 4


@dataclass(frozen=True)
class DoseSlope:
    """The change in benefit from no recent use to use at every decision, if use fades at this half-life."""

    half_life: float = math.nan
    slope: float = math.nan
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan

    def as_estimate(self) -> Estimate:
        return Estimate(value=self.slope, se=self.se, lower=self.lower, upper=self.upper)


@dataclass(frozen=True, repr=False, kw_only=True)
class DoseResult(DoseSlope, Displayed):
    """One arm's dose test, at the half-life where the evidence is strongest. `tried` has every half-life.

    The p-value is two-sided. It and the intervals allow for all the half-lives and arms that were tried, so
    the interval leaves out zero exactly when the verdict is a claim. If the test is not applicable, the
    numbers are NaN and `reason` says why.
    """

    verdict: str
    sentence: str
    p_value: float = math.nan
    reason: str | None = None
    tried: tuple[DoseSlope, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return without_nan(asdict(self)) | {"tried": [asdict(each) for each in self.tried]}

    def _parts(self) -> list[Part]:
        return [self.sentence]


class UnknownArm(InputError, KeyError):
    """A KeyError too, so that `in` and `get` work as for any mapping."""

    __str__ = InputError.__str__


@dataclass(frozen=True, repr=False, eq=False)
class DoseTest(Displayed, Mapping[str, DoseResult]):
    """Whether each active arm's benefit changes with its use. Get one from `dose_test` or `Fit.wear`.

    It works like a dict of arms, and `result[arm]` has these attributes:

    - `verdict` is "falls with use", "grows with use", "not shown" or "not applicable", and `sentence` says it
      in full. If the test is not applicable, `reason` says why and the numbers are NaN.
    - `slope` is the change in the arm's benefit over the baseline, in the outcome's units, from no recent use
      to use at every decision. Its standard error is `se`.
    - `lower`, `upper` and the two-sided `p_value` allow for every arm and half-life that was tried. So the
      interval leaves out zero exactly when the verdict is a claim.
    - `half_life` is the one with the strongest evidence, and is not an estimate of the true one. `tried` has
      the slope and interval at each.

    Attributes:
        baseline: The arm that the others are compared with.
        alpha: The chance of any false claim, over all the arms and half-lives.
        shared_dose: Whether the use of any prompt was counted, and not only the arm's own.
        warnings: Reasons to distrust the figures.
        notes: What was assumed or left out.
    """

    _arms: dict[str, DoseResult]
    baseline: str
    alpha: float
    shared_dose: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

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
        title = (
            f"Dose test: how each arm's benefit over {self.baseline} changes with "
            f"{'the use of any prompt' if self.shared_dose else 'its use'}, "
            f"with {100 * (1 - self.alpha):g}% intervals"
        )
        header = ["arm", "verdict", "slope", "SE", "interval", "half-life", "p (two-sided)"]
        rows = [
            [arm, found.verdict, *["–"] * 5]
            if found.reason
            else [
                *(arm, found.verdict, number(found.slope), number(found.se), _interval(found)),
                *(f"{found.half_life:g}", p_text(found.p_value)),
            ]
            for arm, found in self.items()
        ]
        return Table(title, header, rows)

    def _parts(self) -> list[Part]:
        sentences = [result.sentence for result in self.values()]
        return [self._table(), [*sentences, *(f"Warning: {each}" for each in self.warnings), *self.notes]]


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
            prompted for wear.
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
    require_log(log, "dose_test")
    alpha, remarks = proportion("alpha", alpha), Remarks("The dose test", list(log.info.warnings))
    found: dict[str, dose_core.Slopes | str] = {}
    try:
        trial = _Trial(log, shared_dose, random_rates, remarks)
    except InputError as reason:
        found = dict.fromkeys(log.arms[1:], reason_of(reason))
    else:
        for arm, name in enumerate(log.arms[1:], start=1):
            try:
                found[name] = trial.slopes(arm)
            except InputError as reason:
                found[name] = reason_of(reason)
    tests = sum(len(each.slope) for each in found.values() if not isinstance(each, str))
    results = {
        name: _not_applicable(name, each)
        if isinstance(each, str)
        else _result(name, each, alpha, tests, shared_dose)
        for name, each in found.items()
    }
    notes = tuple(remarks.notes) if tests else ()
    return DoseTest(results, log.baseline, alpha, bool(shared_dose), tuple(remarks.warnings), notes)


class _Trial:
    """What the tests of a log's arms share. An InputError gives the reason why one is not applicable."""

    def __init__(self, log: TrialLog, shared_dose: bool, random_rates: bool, remarks: Remarks) -> None:
        self.log, self.shared_dose, self.random_rates, self.remarks = log, shared_dose, random_rates, remarks
        randomized = log.available & (log.arm != NO_ARM) & ~(log.probability >= 1)
        self.rows = randomized & np.isfinite(log.outcome)
        _require_enough(log, self.rows)
        if shared_dose and not log.info.baseline_is_idle:
            raise InputError("Every arm is a prompt, so chance had no say in a dose that they all share.")
        self.probabilities = dose_inputs.every_probability(log, randomized, remarks)
        self.drawn = np.isfinite(self.probabilities).all(axis=1)
        outcome = log.info.goal * log.outcome[self.rows]
        if np.ptp(outcome) == 0:
            raise InputError("The outcome is the same at every randomized decision.")
        outcome = outcome - outcome.mean()
        self.expected, effects = forecast(log, self.rows, outcome, self.probabilities[self.rows])
        self.residual = outcome - self.expected - effects[log.arm[self.rows]]
        self.noiseless = np.abs(self.residual).max() < 1e-8 * np.abs(outcome).max()
        if random_rates:
            remarks.notes.append(
                "As declared, the test takes each participant's probabilities to have been drawn at random."
            )
        if not log.info.baseline_is_idle:
            remarks.notes.append(
                f"Using an arm also rests {log.baseline}, so a change may come from either of the two."
            )

    def slopes(self, arm: int) -> dose_core.Slopes:
        log = self.log
        pair = self.probabilities[self.rows][:, [0, arm]]
        possible = (pair > 0).all(axis=1)
        rows = self.rows.copy()
        rows[self.rows] = possible
        _require_enough(log, rows, arm)
        dose_inputs.require_both_possible(pair[possible], (log.baseline, log.arms[arm]))
        (draw, chance), received = self._chance(arm), log.arm[rows]
        weight = (received == arm) / pair[possible, 1] - (received == 0) / pair[possible, 0]
        used = on_grid(log, rows, 1.0) > 0
        pause = dose_core.pause_after_prompts(draw, used, log.lengths)
        found = dose_core.slopes(chance, on_grid(log, rows, weight * self.residual[possible]), used, pause)
        if found is None or self.noiseless:
            raise InputError("The log has too little variation to give a slope and its error.")
        if pause:
            self.remarks.notes.append(
                f"The use of {log.arms[arm]} changes whether a participant is available, or has an outcome, "
                f"for {counted(pause, 'decision')}. The test leaves use as recent as that out of the dose."
            )
        return found

    def _chance(self, arm: int) -> tuple[Floats, Floats]:
        """By (participant, step), what the draw of the arm added to its dose, and what all chance added."""
        log, drawn = self.log, self.drawn
        feeding = list(range(1, len(log.arms))) if self.shared_dose else [arm]
        played, probability = np.isin(log.arm, feeding), self.probabilities[:, feeding].sum(axis=1)
        dose_inputs.require_unforeseeable(log, self.rows, played, probability, self.expected)
        draw = on_grid(log, drawn, (played - probability)[drawn])
        if not self.random_rates:
            return draw, draw
        # Against everyone's rate at that step, so that a schedule which all follow counts for nothing.
        step = log.step[drawn]
        usual = np.bincount(step, probability[drawn])[step] / np.bincount(step)[step]
        return draw, on_grid(log, drawn, played[drawn] - usual)


def _require_enough(log: TrialLog, rows: Bools, arm: int | None = None) -> None:
    for index in [] if arm is None else [0, arm]:
        under = rows & (log.arm == index)
        if under.sum() < FEWEST_OUTCOMES or len(np.unique(log.person[under])) < FEWEST_PARTICIPANTS:
            raise InputError(
                f"The test needs {FEWEST_OUTCOMES} randomized outcomes under {log.arms[index]}, from "
                f"{FEWEST_PARTICIPANTS} participants or more, and the log has fewer."
            )
    counts = np.bincount(log.person[rows])
    if (enough := int((counts >= FEWEST_DECISIONS).sum())) < FEWEST_PARTICIPANTS:
        raise InputError(
            f"The test needs {FEWEST_PARTICIPANTS} participants with {FEWEST_DECISIONS} or more randomized "
            f"outcomes each, and the log has {enough}."
        )


def _not_applicable(arm: str, reason: str) -> DoseResult:
    sentence = words.change_with_use_untestable(arm, reason)
    return DoseResult(verdict=NOT_APPLICABLE, sentence=sentence, reason=reason)


def _result(arm: str, found: dose_core.Slopes, alpha: float, tests: int, shared_dose: bool) -> DoseResult:
    # Šidák's correction, over arms and half-lives. Their tests overlap, so it errs on the safe side, which
    # leaves room for what is approximate in the standard errors.
    margin = -stdtrit(found.freedom, (1 - (1 - alpha) ** (1 / tests)) / 2) * found.se
    columns = (found.half_lives, found.slope, found.se, found.slope - margin, found.slope + margin)
    tried = tuple(DoseSlope(*values) for values in np.column_stack(columns).tolist())
    best = max(tried, key=lambda each: abs(each.slope) / each.se)
    p_value = float(bdtrc(0, tests, 2 * stdtr(found.freedom, -abs(best.slope) / best.se)))
    verdict = NOT_SHOWN if p_value >= alpha else FALLS if best.slope < 0 else GROWS
    slope = best.as_estimate()
    if verdict == NOT_SHOWN:
        sentence = words.change_with_use_not_shown(
            arm,
            shared_dose,
            slope,
            best.half_life,
            p_value,
            alpha,
            tried[-1].half_life,
            tried[-1].as_estimate(),
        )
    else:
        sentence = words.benefit_changes_with_use(
            arm, verdict == FALLS, shared_dose, slope, best.half_life, p_value, alpha
        )
    return DoseResult(**vars(best), verdict=verdict, sentence=sentence, p_value=p_value, tried=tried)


def _interval(found: DoseSlope, digits: int = 3) -> str:
    return f"{number(found.lower, digits)} to {number(found.upper, digits)}"
