"""The cross-check: a fit's posterior side by side with every classical test, as `rogue-bayes test` prints it.

An arm has a *rested* effect, before any habituation, and an effect *as delivered* in the trial. `METHODS`
lists who estimates which. This file runs the tests, sums up the posterior in the same form, and displays the
result. `verdicts.py` decides whether they agree. The dose test, of whether an arm wears off with use, goes
along too. WCLS is weighted and centred least squares, and EMEE is its counterpart for a risk ratio. The
paper is by Li, Mintz, Carpenter and Buman.
"""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rogue_bayes._analysis.corrected import corrected_test
from rogue_bayes._analysis.pooled import pooled_test
from rogue_bayes._analysis.verdicts import (
    Evidence,
    PosteriorContrast,
    circumstances_of,
    risk_ratio_verdict,
    verdict,
)
from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Displayed, Part, Table, number, probability
from rogue_bayes._core.errors import InputError, choices
from rogue_bayes._core.findings import Finding, distinct, reason_of, same_finding
from rogue_bayes._fitting.result import Fit, controls_of, require_fit
from rogue_bayes._randomization.arguments import proportion
from rogue_bayes._randomization.contrast import Contrast, ContrastResult, p_text
from rogue_bayes._randomization.dose import DoseTest, dose_test, dose_test_after_choice
from rogue_bayes._randomization.emee import Emee
from rogue_bayes._randomization.wcls import Wcls, analyse
from rogue_bayes._rogue.families import family_named
from rogue_bayes._wording import analysis as words


class Method(NamedTuple):
    effect: str  # what it estimates
    label: str  # its name in words


RESTED = "rested"
AS_DELIVERED = "as delivered"
LOG_RISK_RATIO = "log risk ratio"
# By the name that each has in results, and in the order in which they are shown.
METHODS = {
    "pooled": Method(RESTED, "paper's pooled test"),
    "corrected": Method(RESTED, "corrected pooled test"),
    "posterior": Method(RESTED, "posterior"),
    "wcls": Method(AS_DELIVERED, "WCLS"),
    "posterior_as_delivered": Method(AS_DELIVERED, "posterior"),
    "emee": Method(LOG_RISK_RATIO, "EMEE"),
    "posterior_log_ratio": Method(LOG_RISK_RATIO, "posterior"),
}
_NO_ESTIMATE = Contrast(estimate=math.nan, se=math.nan, p_value=math.nan, reject=False)
_SMALL_EFFECT = 0.1  # the default Δ, in the outcome's standard deviations or on a log or logit scale


@dataclass(frozen=True)
class ArmComparison(Evidence):
    """Every method's answer for one arm, and the verdict on them. Get it as `cross_check(fit)[arm]`.

    Each test's answer is a `Contrast`, whose numbers are NaN if the test does not apply. Each of the
    posterior's is a `PosteriorContrast`.

    Attributes:
        pooled: The rested effect by the paper's pooled test. With fitted dynamics, as here, it finds a
            benefit far too often.
        corrected: The rested effect by the corrected pooled test.
        posterior: The rested effect by the model.
        wcls: The as-delivered effect by WCLS.
        posterior_as_delivered: The as-delivered effect by the model.
        emee: For a binary outcome, the as-delivered log risk ratio by EMEE. Otherwise None.
        posterior_log_ratio: For a binary outcome, the same by the model. Otherwise None.
        verdict: Whether the methods agree, and if not, the likely reason and which to trust. It is a
            `Finding`, with its parts in the fields `cautions`, `agreement`, `conclusions` and `risk_ratio`.
            `verdict.fields["agreement"].code` is "methods_agree", "methods_differ" or "posterior_unchecked".
    """

    verdict: Finding
    emee: Contrast | None = None
    posterior_log_ratio: PosteriorContrast | None = None


def _answers(comparison: ArmComparison) -> dict[str, Contrast | PosteriorContrast]:
    """By the method's name, leaving out those that are only for another kind of outcome."""
    answers = {name: getattr(comparison, name) for name in METHODS}
    return {name: answer for name, answer in answers.items() if answer is not None}


@dataclass(frozen=True, repr=False)
class CrossCheck(Displayed):
    """The model's effects beside the classical tests. Get one from `cross_check`.

    Attributes:
        arms: Each active arm's `ArmComparison`, which `result[arm]` also gives. It has every method's answer,
            and the `verdict`.
        baseline: The arm that the others are compared with.
        converged: Whether the fit converged.
        alpha: The family-wise error rate, shared equally among the active arms.
        effect: The Δ of each `prob_above_effect`, in the units of `rested_scale`.
        rested_name: The row of `Fit.effects` that stands for the rested effect.
        rested_scale: The scale of that effect, in words.
        prob_all_positive: The posterior probability that every active arm's rested effect is positive.
        prob_all_above_effect: The same, for above Δ.
        not_applicable: Why a test gave no answer, by its name: "pooled", "corrected", "wcls" or "emee".
        warnings: Reasons to distrust a test, by its name.
        notes: What a test assumed or left out, by its name.
        wear: The dose test.
        simulated: Whether the log was simulated.
    """

    arms: Mapping[str, ArmComparison]
    baseline: str
    converged: bool
    alpha: float
    effect: float
    rested_name: str
    rested_scale: str
    prob_all_positive: float
    prob_all_above_effect: float
    not_applicable: Mapping[str, Finding]
    warnings: Mapping[str, tuple[Finding, ...]]
    notes: Mapping[str, tuple[Finding, ...]]
    wear: DoseTest | None = None
    simulated: bool = False

    def __getitem__(self, arm: str) -> ArmComparison:
        if arm not in self.arms:
            raise InputError(f"There is no result for {arm!r}. {choices(arm, self.arms)}")
        return self.arms[arm]

    def to_dict(self) -> dict[str, Any]:
        """What `rogue-bayes test --json` prints. Its only keys are the arms."""
        content = {}
        for arm, comparison in self.arms.items():
            by_method = {
                name: self._answer_as_dict(name, answer) for name, answer in _answers(comparison).items()
            }
            by_method["posterior"] |= {
                "scale": self.rested_scale,
                "prob_all_positive": self.prob_all_positive,
                "prob_all_above_effect": self.prob_all_above_effect,
            }
            content[arm] = by_method | {
                "wear": self.wear.to_dict()[arm] if self.wear else None,
                "verdict": comparison.verdict,
                "level": self._level,
                "effect": self.effect,
            }
        return content

    def to_frame(self) -> pd.DataFrame:
        """One row for each arm and method. For the posterior, `estimate` and `se` are its mean and sd."""
        column_of = {"mean": "estimate", "sd": "se"}
        rows = {}
        for arm, comparison in self.arms.items():
            for name, answer in _answers(comparison).items():
                figures = {column_of.get(key, key): value for key, value in asdict(answer).items()}
                warning = self.not_applicable.get(name, " ".join(self.warnings.get(name, ())))
                rows[arm, name] = {"effect": METHODS[name].effect, **figures, "warning": warning}
        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["arm", "method"])
        with_warning_last = [*frame.columns.drop("warning"), "warning"]
        return frame[with_warning_last]

    @property
    def _level(self) -> float:
        """The one-sided level of each arm's comparison."""
        return self.alpha / len(self.arms)

    def _answer_as_dict(self, name: str, answer: Contrast | PosteriorContrast) -> dict[str, Any]:
        if isinstance(answer, PosteriorContrast):
            return asdict(answer)
        return answer.to_dict() | {
            "not_applicable": self.not_applicable.get(name),
            "warnings": list(self.warnings.get(name, ())),
            "notes": list(self.notes.get(name, ())),
        }

    def _parts(self) -> list[Part]:
        verdicts = [f"{arm}: {comparison.verdict}" for arm, comparison in self.arms.items()]
        wear = self.wear._parts() if self.wear else []
        return [self._table(), *verdicts, *warnings_of(self), *self._remarks(), *wear]

    def _table(self) -> Table:
        rows = []
        for arm, comparison in self.arms.items():
            for name, answer in _answers(comparison).items():
                if name in self.not_applicable:
                    continue
                effect, label = METHODS[name]
                if effect == RESTED:
                    effect = self.rested_name.replace("_", " ")
                if self.warnings.get(name):
                    label += " (see warning)"
                better = "yes" if answer.reject else "not shown"
                rows.append([arm, effect, label, *_figures(answer), better])
        headers = ["arm", "effect", "method", *_FIGURE_HEADERS, "better? (one-sided)"]
        return Table(f"Each arm against {self.baseline}", headers, rows)

    def _remarks(self) -> list[str]:
        """How to read the table, why any test is missing from it, and the tests' notes."""
        remarks = []
        if len(self.arms) > 1:
            remarks.append(
                f"The probability that every arm beats {self.baseline} when rested is "
                f"{probability(self.prob_all_positive)}, and by more than Δ, "
                f"{probability(self.prob_all_above_effect)}."
            )
        remarks.append(
            f"Δ, the smallest effect of interest (--effect), is {number(self.effect)}, and rested effects "
            f"are on the scale: {self.rested_scale}. An arm counts as better "
            f"when p is below {self._level:.3g}, or P(> 0) is above {1 - self._level:.4g}."
        )
        return [*remarks, *notes_of(self)]


def warnings_of(result: CrossCheck) -> list[Finding]:
    return _with_their_tests(result.warnings, is_warning=True)


def notes_of(result: CrossCheck) -> list[Finding]:
    """Why any test gave no answer, and what the others assumed."""
    return [*distinct(result.not_applicable.values()), *_with_their_tests(result.notes, is_warning=False)]


_FIGURE_HEADERS = ("estimate", "SE or sd", "p (one-sided)", "P(> 0)", "P(> Δ)")


def _figures(answer: Contrast | PosteriorContrast) -> list[str]:
    """The table's cells under `_FIGURE_HEADERS`."""
    if isinstance(answer, Contrast):
        return [number(answer.estimate), number(answer.se), p_text(answer.p_value), "", ""]
    above_effect = "" if answer.prob_above_effect is None else probability(answer.prob_above_effect)
    return [number(answer.mean), number(answer.sd), "", probability(answer.prob_positive), above_effect]


def _with_their_tests(by_test: Mapping[str, tuple[Finding, ...]], is_warning: bool) -> list[Finding]:
    """Each remark once, with the tests that made it, since WCLS and EMEE make many of the same."""
    made = [(METHODS[name].label, remark) for name, remarks in by_test.items() for remark in remarks]
    attributed = []
    for remark in distinct(remark for _, remark in made):
        tests = [label for label, other in made if same_finding(remark, other)]
        attributed.append(words.remark_from_tests(is_warning, tests, remark))
    return attributed


def cross_check(
    fit: Fit, *, alpha: float = 0.05, effect: float | None = None, random_rates: bool = False
) -> CrossCheck:
    """Set the model's effects beside the classical tests, and say for each arm whether they agree.

    The pooled tests are compared with the model's rested effect. Weighted and centred least squares (WCLS) is
    compared with its as-delivered effect, and for a binary outcome EMEE, the counterpart of WCLS for a risk
    ratio, is compared with its ratio. All are one-sided. A test that cannot apply gives its reason and stops
    no other. The result also has the dose test.

    Args:
        fit: A fit from `rb.fit` or `rb.load`.
        alpha: The chance of any false claim of a benefit. It is divided equally among the active arms.
        effect: The smallest rested effect that matters to you, called Δ. The result gives the probability
            that each arm exceeds it. By default it is a tenth of the outcome's standard deviation, or 0.1 on
            a log or logit scale.
        random_rates: Declares to the dose test that each participant's probabilities were themselves drawn at
            random, if the log does not say so already. Read `dose_test` before you set it.

    Examples:
        >>> result = rb.cross_check(fit, effect=0.2)
        >>> result.to_frame().loc["walk"].index.tolist()
        ['pooled', 'corrected', 'posterior', 'wcls', 'posterior_as_delivered']
        >>> verdict = result["walk"].verdict  # in sentences, as print(result) shows it
    """
    return _cross_check(fit, alpha, effect, random_rates, with_papers_test=True)


def by_sound_tests(fit: Fit) -> CrossCheck:
    """Without the paper's pooled test, from which no conclusion can be drawn when the dynamics are fitted."""
    return _cross_check(fit, alpha=0.05, effect=None, random_rates=False, with_papers_test=False)


def _cross_check(
    fit: Fit, alpha: float, effect: float | None, random_rates: bool, with_papers_test: bool
) -> CrossCheck:
    require_fit(fit)
    alpha = proportion("alpha", alpha)
    effect = _smallest_effect(fit, effect)
    log = fit.log
    family = family_named(fit.spec.family)
    goal = log.info.goal  # +1 if a higher outcome is better, and −1 if a lower one is
    level = alpha / len(log.arms[1:])

    # A hurdle's θ speaks only of the positive amounts, so its rested effect is taken on the outcome's scale.
    rested_name = "rested_difference" if family.two_part else "rested"
    rested_scale = family.scale_of(rested_name, log.info.outcome_label)
    if goal < 0:
        rested_scale += "; lower is better, so every probability is that of a fall"
    draws = fit.effect_draws().stack(sample=("chain", "draw"))  # each effect is (active arm, sample)
    rested = draws[rested_name].to_numpy()
    delivered = draws["as_delivered"].to_numpy()
    tests = _run_tests(fit, alpha, with_papers_test)

    comparisons = {}
    for index, arm in enumerate(log.arms[1:]):
        evidence = Evidence(
            pooled=tests.answer("pooled", arm),
            corrected=tests.answer("corrected", arm),
            wcls=tests.answer("wcls", arm),
            posterior=_posterior_contrast(rested[index], level, goal, effect),
            posterior_as_delivered=_posterior_contrast(delivered[index], level, goal),
        )
        circumstances = circumstances_of(fit, arm=index + 1, wcls_warned=tests.warned("wcls"))
        if not family.binary:
            comparisons[arm] = ArmComparison(**vars(evidence), verdict=verdict(evidence, circumstances))
            continue
        emee = tests.answer("emee", arm)
        ratios = draws["as_delivered_ratio"].to_numpy()[index]
        log_ratio = _posterior_contrast(np.log(ratios), level, goal)
        risk_ratio = risk_ratio_verdict(
            emee, log_ratio, ratio_draws=ratios, alpha=alpha, emee_warned=tests.warned("emee")
        )
        comparisons[arm] = ArmComparison(
            **vars(evidence),
            verdict=verdict(evidence, circumstances, risk_ratio),
            emee=emee,
            posterior_log_ratio=log_ratio,
        )

    test_dose = dose_test if fit.dose_choice is None else dose_test_after_choice
    wear = test_dose(log, shared_dose=fit.spec.options["shared_dose"], random_rates=random_rates, alpha=alpha)
    return CrossCheck(
        arms=comparisons,
        baseline=log.baseline,
        converged=fit.converged,
        alpha=alpha,
        effect=effect,
        rested_name=rested_name,
        rested_scale=rested_scale,
        prob_all_positive=float((goal * rested > 0).all(axis=0).mean()),
        prob_all_above_effect=float((goal * rested > effect).all(axis=0).mean()),
        not_applicable=tests.not_applicable,
        warnings={name: result.warnings for name, result in tests.results.items()},
        notes={name: result.notes for name, result in tests.results.items()},
        wear=wear,
        simulated=log.info.simulated,
    )


def _smallest_effect(fit: Fit, given: float | None) -> float:
    """Δ, the smallest rested effect that matters: the one that was given, or a small one by default."""
    if given is not None:
        if not isinstance(given, numbers.Real) or not math.isfinite(given):
            raise InputError(f"effect must be a number, not {given!r}.")
        return float(given)
    family = family_named(fit.spec.family)
    in_outcome_units = family.linear() or family.two_part
    if in_outcome_units:
        return _SMALL_EFFECT * float(fit.log.outcome[fit.log.used].std())
    return _SMALL_EFFECT


def _posterior_contrast(
    draws: Floats, level: float, goal: int, effect: float | None = None
) -> PosteriorContrast:
    benefit = goal * draws
    prob_positive = float(np.mean(benefit > 0))
    return PosteriorContrast(
        mean=float(draws.mean()),
        sd=float(draws.std(ddof=1)),
        prob_positive=prob_positive,
        prob_above_effect=None if effect is None else float(np.mean(benefit > effect)),
        reject=prob_positive > 1 - level,
    )


class _Tests:
    """The classical tests' results by name. One that cannot apply gives its reason, and stops no other."""

    def __init__(self) -> None:
        self.results: dict[str, ContrastResult[Any]] = {}
        self.not_applicable: dict[str, Finding] = {}

    def run(self, name: str, test: Callable[[], ContrastResult[Any]]) -> None:
        try:
            self.results[name] = test()
        except InputError as error:
            self.not_applicable[name] = reason_of(error)

    def answer(self, name: str, arm: str) -> Contrast:
        return self.results[name][arm] if name in self.results else _NO_ESTIMATE

    def warned(self, name: str) -> bool:
        return name in self.results and len(self.results[name].warnings) > 0


def _run_tests(fit: Fit, alpha: float, with_papers_test: bool) -> _Tests:
    controls = controls_of(fit)
    tests = _Tests()
    if with_papers_test:
        tests.run("pooled", lambda: pooled_test(fit, alpha=alpha))
    tests.run("corrected", lambda: corrected_test(fit, alpha))
    tests.run("wcls", lambda: analyse(Wcls(), fit.log, controls=controls, alpha=alpha))
    if family_named(fit.spec.family).binary:
        tests.run("emee", lambda: analyse(Emee(), fit.log, controls=controls, alpha=alpha))
    return tests
