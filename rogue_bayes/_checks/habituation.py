"""Is there habituation at all? The model against the same one with B = 0."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from rogue_bayes._checks import scores
from rogue_bayes._core.arrays import Floats
from rogue_bayes._core.display import Displayed, Part, Table
from rogue_bayes._core.errors import InputError, RogueWarning, warn, whole_number
from rogue_bayes._core.progress import say
from rogue_bayes._core.seeds import stream
from rogue_bayes._fitting import run
from rogue_bayes._fitting.drift import drift_cautions
from rogue_bayes._fitting.result import Fit, posterior_of, require_fit
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._logs.validate import require_fittable
from rogue_bayes._model.spec import load_model
from rogue_bayes._randomization.wcls_inputs import homogeneity

FEWEST_PARTICIPANTS = 5
# The standard error of a smaller difference in log score is itself unreliable.
SMALLEST_DIFFERENCE = 4.0
MOST_UNTRUSTED = 0.01
METHODS = {"loo": "PSIS-LOO", "forecast": "forecast"}
LEFT_OUT = {
    "loo": "one outcome at a time",
    "forecast": "the last fifth of each participant's outcomes",
}
ABOUT = (
    "A positive difference in log score favours habituation, and standard errors are across participants. "
    "Both methods ask about more outcomes from these participants, not about new ones. Arms are never left "
    "out."
)


@dataclass(frozen=True, eq=False, repr=False)
class HabituationComparison(Displayed):
    """The model with habituation against the one without. Get one from `compare_habituation`.

    Attributes:
        verdict: "habituation"; "habituation or trend", if all arms drift together and the models have no
            trend; "other dose effect", if dose matters but no active arm clearly wears off; "no evidence";
            or "undecided", if the two methods disagree.
        finding: The verdict in plain sentences.
        by_participant: Each participant's part of each difference.
        warnings: Where a method does not apply, and what else could explain the result.
        seed: The seed of the refits.
    """

    verdict: str
    finding: str
    _frame: pd.DataFrame
    by_participant: pd.DataFrame
    warnings: tuple[str, ...]
    seed: int

    def to_frame(self) -> pd.DataFrame:
        """One row for each method ("loo", "forecast"), with `left_out`, the `difference` in log score (with
        habituation minus without), its `se`, whether the method `applies`, and what it `favours`.
        """
        return self._frame.copy()

    def _parts(self) -> list[Part]:
        return [self.finding, self._table(), ABOUT, *self.warnings]

    def _table(self) -> Table:
        rows = [
            [
                METHODS[method],
                left_out,
                f"{difference:.1f}",
                f"{se:.1f}",
                favours if applies else "does not apply",
            ]
            for method, left_out, difference, se, applies, favours in self._frame.itertuples()
        ]
        header = ["method", "left out", "difference", "se", "favours"]
        return Table("Log score with habituation, less that without", header, rows)


def compare_habituation(
    fit: Fit,
    *,
    adaptive: bool | None = None,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    retry: bool = True,
    cores: int | None = None,
    progress: bool = True,
) -> HabituationComparison:
    """Compare the model with and without dose dynamics, by PSIS-LOO and by forecasting, in three refits.

    `adaptive` says whether arms were chosen from earlier outcomes. By default that is judged from the log.
    `fit` may be of either model. `seed`, `draws`, `tune` and `chains` are by default the fit's own, and the
    options mean what they do in `fit`. To rule out a steady trend, pass a fit that has one.
    """
    require_fit(fit)
    log, seed = fit.log, fit.seed if seed is None else whole_number("seed", seed)
    early, late = _split(log)
    given = {"draws": draws, "tune": tune, "chains": chains, "target_accept": None}
    before = fit.provenance()["sampler"]
    options = {name: before[name] if value is None else value for name, value in given.items()}
    refit = _Refitter(fit, seed, options | {"retry": retry, "cores": cores, "progress": progress})

    dosed = refit(log, habituation=True)
    wearing_off, drifts = _wearing_off(dosed), bool(drift_cautions(posterior_of(dosed)))
    loo, untrusted = scores.leave_one_out(dosed, progress)
    del dosed  # a large posterior should not be held longer than needed
    plain_loo, plain_untrusted = scores.leave_one_out(refit(log, habituation=False), progress)
    ahead, plain_ahead = (scores.forecast(refit(early, dose), late, progress) for dose in (True, False))

    parts = {"loo": loo - plain_loo, "forecast": ahead - plain_ahead}
    loo_applies, cautions = _about_loo(log, adaptive, untrusted | plain_untrusted)
    rows = {
        "loo": _row("loo", parts["loo"][np.unique(log.person[log.used])], loo_applies),
        "forecast": _row("forecast", parts["forecast"][np.unique(log.person[late.used])], True),
    }
    verdict, finding = _conclude(rows, wearing_off, drifts)
    if refit.unconverged:
        finding = f"Treat this with caution: {refit.unconverged} of the four fits did not converge. {finding}"
        cautions.append("Not every fit converged. Compare again with more draws.")
    for caution in cautions:
        warn(caution)
    if verdict in ("habituation", "other dose effect"):
        cautions.append(_other_explanations(fit))
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
    by_participant = pd.DataFrame(parts, index=pd.Index(log.participants, name="participant"))
    return HabituationComparison(verdict, finding, table, by_participant, tuple(cautions), seed)


@dataclass
class _Refitter:
    given: Fit
    seed: int
    options: dict[str, Any]
    made: int = 0
    unconverged: int = 0

    def __call__(self, log: TrialLog, habituation: bool) -> Fit:
        fit, whole = self.given, log is self.given.log
        if not whole or habituation != fit.spec.options["habituation"]:
            self.made += 1
            which, part = "with" if habituation else "without", "all" if whole else "four fifths"
            message = f"Refit {self.made} of 3: {which} habituation, to {part} of the log."
            say(message, self.options["progress"])
            model = load_model(fit.spec, options={"habituation": habituation})
            seed = int(stream(self.seed, "compare habituation", self.made).integers(2**31))
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RogueWarning)  # the first fit gave those about the log
                fit = run.fit(log, model, seed=seed, **self.options)
        self.unconverged += not fit.converged
        return fit


def _wearing_off(fit: Fit) -> str:
    """The active arms whose mean S is very probably negative."""
    negative = np.mean(fit.population.mu_S < 0, axis=0)
    return ", ".join(arm for arm, chance in zip(fit.log.arms[1:], negative[1:], strict=True) if chance > 0.95)


def _split(log: TrialLog) -> tuple[TrialLog, TrialLog]:
    held_out = scores.last_fifth(log)
    if len(np.unique(log.person[held_out])) < FEWEST_PARTICIPANTS:
        raise InputError(
            f"Comparing the models needs {FEWEST_PARTICIPANTS} participants with five or more outcomes each, "
            "since its standard errors are across participants."
        )
    early = scores.without_outcomes(log, held_out)
    try:
        require_fittable(early)
    except InputError as error:
        raise InputError(f"The log cannot be fitted without its last fifth. {error}") from error
    return early, scores.without_outcomes(log, ~held_out)


def _about_loo(log: TrialLog, adaptive: bool | None, untrusted: np.ndarray) -> tuple[bool, list[str]]:
    applies, cautions = True, []
    sign = _sign_of_adaptation(log) if adaptive is None else None
    if adaptive or sign:
        applies = False
        cautions.append(
            "PSIS-LOO does not apply under adaptive assignment, where later arms reveal the outcome that is "
            "left out. The verdict rests on the forecast, which has less power."
            + (f" The log looks adaptive because {sign}. If it is not, pass adaptive=False." if sign else "")
        )
    elif adaptive is None and np.isnan(log.probability[log.used]).any():
        cautions.append(
            "PSIS-LOO assumes that arms were not chosen from earlier outcomes, and the log lacks the "
            "probabilities that would show it. Say which with adaptive=True or adaptive=False."
        )
    if untrusted.any():
        many = untrusted.mean() > MOST_UNTRUSTED
        applies = applies and not many
        cautions.append(
            f"PSIS-LOO {'does not apply' if many else 'is approximate'}: {untrusted.sum():,} of "
            f"{len(untrusted):,} outcomes have a high Pareto k, so each sways the fit. Look for outliers, or "
            "for participants with very few events."
        )
    return applies, cautions


def _sign_of_adaptation(log: TrialLog) -> str | None:
    person, arm, probability = log.person[log.used], log.arm[log.used], log.probability[log.used]
    by_series = pd.Series(probability).groupby([person, arm])
    if (by_series.max() - by_series.min() > 0.01).any():
        return "a participant's probability of an arm changes"
    if np.isfinite(probability).all():
        return None
    quarter = 4 * log.step[log.used] // log.lengths[person]
    uneven = homogeneity(4 * person + quarter, arm) < 0.001
    return "the arms' shares differ by participant or time" if uneven else None


def _row(method: str, differences: Floats, applies: bool) -> dict[str, Any]:
    total, se = differences.sum(), differences.std(ddof=1) * np.sqrt(len(differences))
    clear = abs(total) > max(SMALLEST_DIFFERENCE, stdtrit(len(differences) - 1, 0.95) * se)
    favours = "neither" if not clear else "habituation" if total > 0 else "no habituation"
    return {
        "left_out": LEFT_OUT[method],
        "difference": total,
        "se": se,
        "applies": applies,
        "favours": favours,
    }


def _conclude(rows: dict[str, dict[str, Any]], wearing_off: str, drifts: bool) -> tuple[str, str]:
    favoured = {row["favours"] for row in rows.values() if row["applies"]}
    if {"habituation", "no habituation"} <= favoured:
        return "undecided", "The two methods disagree on whether dose dynamics improve prediction."
    if "habituation" not in favoured:
        hint = f" The model with dose dynamics does suggest it for: {wearing_off}." * bool(wearing_off)
        return "no evidence", (
            "Dose dynamics do not clearly improve prediction. That does not show that there is no "
            f"habituation: a slow or small one adds little to a prediction.{hint * (not drifts)}"
        )
    if drifts:
        return "habituation or trend", (
            "Dose dynamics improve prediction, but every arm drifts the same way over the study, so a "
            'shared trend could be the whole reason. Fit with options={"trend": True}, and compare that fit.'
        )
    if not wearing_off:
        return "other dose effect", (
            "Dose dynamics improve prediction, but no active arm clearly wears off with use. Look at the "
            "sign of S."
        )
    return "habituation", f"Dose dynamics improve prediction, and use wears down: {wearing_off}."


def _other_explanations(fit: Fit) -> str:
    own = "An arm that fades with time since entry, whatever its dose, would also favour habituation."
    if fit.spec.options["trend"]:
        return f"Both models allow for a linear trend shared by all arms. {own}"
    return f"Neither model has a trend, so a shared one too small to be flagged would count as dose. {own}"
