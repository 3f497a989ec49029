"""`compare_habituation`: does the model predict unseen outcomes better with habituation than without it?

An *arm* is one thing that the trial may send, and the *log* is the trial's data. With habituation, an arm's
outcome moves with its *dose*, which is how much it has been used lately. S is how far constant use would move
it, and the model without habituation has S = 0. An arm *wears off* if S goes against the trial's goal.

Each model is fitted to the whole log and to its first four fifths. `log_scores.py` scores it, by the
logarithm of its predictive density, with two *methods*: leaving out one outcome at a time (PSIS-LOO), and
forecasting the last fifth.

A change with time can pass for habituation. So both models keep the fit's terms in time: a *curve* for each
arm, a straight *fade* for each, or one *trend* for all. The verdict also asks whether all arms drift together
beyond those, and what the *dose test* found, which rests on the randomization alone.

An *account* is one rival explanation of why an effect changes. They are listed in `ACCOUNTS`, and in
`ACCOUNTS_WITH_CURVES`.
"""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rogue_bayes._checks import log_scores
from rogue_bayes._checks.individual.time_patterns import SharedDecline
from rogue_bayes._checks.suite import is_flagged
from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.display import Displayed, Part, Table
from rogue_bayes._core.errors import InputError, RogueWarning, warn, whole_number
from rogue_bayes._core.findings import Finding, reason_of
from rogue_bayes._core.progress import say
from rogue_bayes._core.seeds import stream
from rogue_bayes._fitting import run
from rogue_bayes._fitting.result import Fit, require_fit
from rogue_bayes._logs.trial_log import TrialLog
from rogue_bayes._logs.validate import require_fittable
from rogue_bayes._model.prepare import uneven_shares
from rogue_bayes._model.spec import ModelSpec, load_model
from rogue_bayes._randomization.dose import FALLS
from rogue_bayes._wording import checks as words

# The verdicts.
HABITUATION = "habituation"
HABITUATION_OR_TREND = "habituation or trend"
OTHER_DOSE_EFFECT = "other dose effect"
NO_EVIDENCE = "no evidence"
UNDECIDED = "undecided"
# A method favours HABITUATION, or one of these.
NO_HABITUATION, NEITHER = "no habituation", "neither"

LOO, FORECAST = "loo", "forecast"
METHOD_NAMES = {LOO: "PSIS-LOO", FORECAST: "forecast"}
LEFT_OUT = {LOO: "one outcome at a time", FORECAST: "the last fifth of each participant's outcomes"}
ABOUT_THE_SCORES = (
    "A positive difference in log score favours habituation, and standard errors are across participants. "
    "Both methods ask about more outcomes from these participants, not about new ones. Arms are never left "
    "out."
)

FEWEST_PARTICIPANTS = 5  # for a standard error across them
MOST_UNRELIABLE = 0.01  # the share of rows with a high Pareto k beyond which PSIS-LOO is set aside
WEAR_PROBABILITY = 0.95  # the posterior probability at which the model is said to see an arm wear off
PROBABILITY_ROUNDING = 0.01  # a recorded probability that moves by no more than this has not changed


class Account(NamedTuple):
    """The options of a specification that say why an effect changes."""

    habituation: bool  # with the arm's dose
    shared_dose: bool  # and every kind of prompt adds to that dose
    fade: bool  # with time since entry, whatever was sent, in a straight line
    curve: bool  # likewise, along a curve

    @classmethod
    def of(cls, spec: ModelSpec) -> "Account":
        options = spec.options
        habituation = options["habituation"]
        return cls(habituation, habituation and options["shared_dose"], options["fade"], options["curve"])


ACCOUNTS = {
    "none": Account(habituation=False, shared_dose=False, fade=False, curve=False),
    "own dose": Account(habituation=True, shared_dose=False, fade=False, curve=False),
    "shared dose": Account(habituation=True, shared_dose=True, fade=False, curve=False),
    "fade": Account(habituation=False, shared_dose=False, fade=True, curve=False),
}
# For a fit with curves, they are the account of time, and a dose must predict better than they do alone.
# "none" goes without them, so that it still says that the effect does not change.
ACCOUNTS_WITH_CURVES = {
    "none": Account(habituation=False, shared_dose=False, fade=False, curve=False),
    "own dose": Account(habituation=True, shared_dose=False, fade=False, curve=True),
    "shared dose": Account(habituation=True, shared_dose=True, fade=False, curve=True),
    "fade": Account(habituation=False, shared_dose=False, fade=False, curve=True),
}


@dataclass(frozen=True, eq=False, repr=False)
class HabituationComparison(Displayed):
    """The model with habituation against the one without. Get one from `compare_habituation`.

    Attributes:
        verdict: This is "habituation" if that model predicts better and the dose test confirms wear. It is
            "habituation or trend" if it predicts better, but only the model sees wear or all arms drift
            together. It is "other dose effect" if it predicts better but no active arm clearly wears off, "no
            evidence" if it does not clearly predict better, and "undecided" if the two methods disagree.
        finding: The verdict in plain sentences, as a `Finding`.
        by_participant: A table of each participant's part of each method's difference in log score.
        warnings: Where a method does not apply, and what else could explain the result.
        seed: The seed of the new fits.
        accounts: With `side_by_side`, a table that ranks rival models of why an effect changes: "none", "own
            dose", "shared dose" and "fade". It has each one's log score less the best one's, and the standard
            error of that, by method. Otherwise it is None. For a fit with curves in time, "fade" is the
            curves alone, each dose is added to them, and "none" has neither.
        preferred: With `side_by_side`, the account that one method clearly prefers to every other and neither
            rejects. Otherwise it is None.
    """

    verdict: str
    finding: str
    _frame: pd.DataFrame
    by_participant: pd.DataFrame
    warnings: tuple[str, ...]
    seed: int
    accounts: pd.DataFrame | None = None
    preferred: str | None = None

    def to_frame(self) -> pd.DataFrame:
        """A table with one row for each method, "loo" and "forecast".

        Its columns say what was `left_out`, the `difference` in log score (with habituation minus without),
        its `se` across participants, whether the method `applies`, and which model it `favours`.
        """
        return self._frame.copy()

    def _parts(self) -> list[Part]:
        parts: list[Part] = [self.finding, table_of_methods(self), ABOUT_THE_SCORES]
        if self.accounts is not None:
            parts += [table_of_accounts(self.accounts), words.best_predicting_account(self.preferred)]
        return [*parts, *self.warnings]


def table_of_methods(comparison: HabituationComparison) -> Table:
    rows = []
    for method, left_out, difference, se, applies, favours in comparison.to_frame().itertuples():
        outcome = favours if applies else "does not apply"
        rows.append([METHOD_NAMES[method], left_out, f"{difference:.1f}", f"{se:.1f}", outcome])
    header = ["method", "left out", "difference", "se", "favours"]
    return Table("Log score with habituation, less that without", header, rows)


def table_of_accounts(accounts: pd.DataFrame) -> Table:
    rows = [
        [METHOD_NAMES[method], account, f"{difference:.1f}", f"{se:.1f}", "yes" if clearly_worse else "no"]
        for (method, account), difference, se, clearly_worse in accounts.itertuples()
    ]
    header = ["method", "account", "difference", "se", "clearly worse"]
    return Table("Log score of each account, less that of the best", header, rows)


def compare_habituation(
    fit: Fit,
    *,
    adaptive: bool | None = None,
    side_by_side: bool | None = None,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    retry: bool = True,
    cores: int | None = None,
    progress: bool = True,
) -> HabituationComparison:
    """Ask whether the model predicts unseen outcomes better with habituation than without it.

    It fits the log three more times, and scores both models in two ways. One leaves out a single outcome at a
    time (PSIS-LOO). The other forecasts the last fifth of each participant's outcomes. A method favours a
    model if the difference in log score is over 4 and passes a one-sided t-test at 5%.

    Better prediction does not show a cause, since a trend in time can pass for habituation. So the verdict
    also rests on `dose_test`. The comparison needs strong habituation, and "no evidence" does not show that
    there is none.

    Args:
        fit: A fit of either model. Both keep its curves in time, trend or fade. They also keep its kind of
            dose, whether that was stated or chosen: no refit chooses again.
        adaptive: Whether arms were chosen from earlier outcomes, in which case leaving one out is not valid.
            By default that is judged from the log.
        side_by_side: Whether also to rank four accounts of a change in the effect: none, each arm's own dose,
            a shared dose, and a fade with time. That takes up to seven more fits. By default it is done for a
            fit that has a shared dose or a fade.
        seed: The seed of the new fits. This and the next three are by default the fit's own.
        draws: The draws to keep in each chain.
        tune: The warm-up steps in each chain.
        chains: The number of chains.
        retry: Whether a fit that has not converged runs once more, for longer.
        cores: How many chains run at once.
        progress: Whether to show progress on standard error.

    Returns:
        A `HabituationComparison`, with a `verdict` and a `finding` in words.

    Examples:
        These short chains make a quick example. Leave out the options for a real analysis.

        >>> comparison = rb.compare_habituation(fit, draws=100, tune=100, chains=2, retry=False)
        >>> comparison.to_frame()[["difference", "se", "favours"]]
                  difference   se   favours
        method
        loo       ...
        forecast  ...
    """
    require_fit(fit)
    log = fit.log
    has_curves = fit.spec.options["curve"]
    seed = fit.seed if seed is None else whole_number("seed", seed)
    early, late = split_for_forecast(log)
    sampler = _sampler_settings(fit, draws=draws, tune=tune, chains=chains)
    fit_options = sampler | {"retry": retry, "cores": cores}
    scorer = _Scorer(fit, early=early, late=late, seed=seed, fit_options=fit_options, progress=progress)

    with_dose = scorer.score(habituation=True)
    without_dose = scorer.score(habituation=False)
    gains = {method: with_dose.scores[method] - without_dose.scores[method] for method in METHOD_NAMES}
    loo_applies, cautions = judge_loo(log, adaptive, with_dose.unreliable | without_dose.unreliable)
    # A participant with no outcome to predict is left out of the standard error.
    rows = {
        LOO: _row_of_method(LOO, gains[LOO][np.unique(log.person[log.used])], applies=loo_applies),
        FORECAST: _row_of_method(FORECAST, gains[FORECAST][np.unique(late.person[late.used])], applies=True),
    }
    methods = [method for method, row in rows.items() if row["applies"]]
    verdict, finding = conclude(
        favoured={rows[method]["favours"] for method in methods},
        wearing_off=with_dose.wearing_off,
        arms_drift=with_dose.arms_drift,
        confirmed=[arm for arm, test in fit.wear.items() if test.verdict == FALLS],
        has_curves=has_curves,
    )

    if side_by_side is None:
        side_by_side = fit.spec.options["fade"] or fit.spec.options["shared_dose"]
    ranking = preferred = None
    if side_by_side:
        scores = {name: scorer.score(**each._asdict()).scores for name, each in _accounts_for(fit).items()}
        ranking, preferred = log_scores.rank(scores, methods)

    if scorer.unconverged:
        finding = words.comparison_of_unconverged_fits(scorer.unconverged, conclusion=finding)
        cautions.append(words.compare_with_more_draws())
    for caution in cautions:
        warn(caution)
    # These are to be read with the result, but are no cause for a warning.
    if side_by_side and has_curves:
        cautions.append(words.accounts_have_curves())
    if verdict in (HABITUATION, OTHER_DOSE_EFFECT):
        cautions.append(_other_explanations(fit.spec))
    return HabituationComparison(
        verdict=verdict,
        finding=finding,
        _frame=pd.DataFrame.from_dict(rows, orient="index").rename_axis("method"),
        by_participant=pd.DataFrame(gains, index=pd.Index(log.participants, name="participant")),
        warnings=tuple(cautions),
        seed=seed,
        accounts=ranking,
        preferred=preferred,
    )


def split_for_forecast(log: TrialLog) -> tuple[TrialLog, TrialLog]:
    """The log without each participant's last fifth of outcomes, and the log with those outcomes alone."""
    held_out = log_scores.last_fifth(log)
    if len(np.unique(log.person[held_out])) < FEWEST_PARTICIPANTS:
        raise InputError(words.too_few_to_compare_models(FEWEST_PARTICIPANTS))
    early = log_scores.without_outcomes(log, held_out)
    try:
        require_fittable(early)
    except InputError as error:
        raise InputError(words.unfittable_without_last_fifth(reason_of(error))) from error
    return early, log_scores.without_outcomes(log, ~held_out)


def _sampler_settings(fit: Fit, **given: int | None) -> dict[str, Any]:
    """The settings that made the fit, with any that the user gave in their place."""
    recorded = fit.provenance()["sampler"]
    settings = {name: recorded[name] if value is None else value for name, value in given.items()}
    return settings | {"target_accept": recorded["target_accept"]}


def _accounts_for(fit: Fit) -> dict[str, Account]:
    """A shared dose needs two kinds of prompt, and a baseline that is not one."""
    accounts = ACCOUNTS_WITH_CURVES if fit.spec.options["curve"] else ACCOUNTS
    can_share = len(fit.log.arms) > 2 and fit.log.info.baseline_is_idle
    return {name: account for name, account in accounts.items() if can_share or not account.shared_dose}


@dataclass(frozen=True)
class _ScoredModel:
    """All that is kept of one model, since a large posterior should not be held longer than it is needed."""

    scores: Mapping[str, Floats]  # by method, each participant's log score
    unreliable: Bools  # the rows used whose Pareto k is too high
    wearing_off: Sequence[str]  # the active arms whose benefit very probably falls with use, in this model
    arms_drift: bool  # whether all arms move together over the study, beyond the model's terms in time


@dataclass
class _Scorer:
    """Fits and scores variants of one fit's model, each only once."""

    fit: Fit
    early: TrialLog  # what a forecast is made from
    late: TrialLog  # what it is scored on
    seed: int
    fit_options: Mapping[str, Any]
    progress: bool
    refits: int = 0  # so far. Each one's number decides its seed.
    unconverged: int = 0  # among the fits that were scored, including the user's
    scored: dict[Account, _ScoredModel] = field(default_factory=dict)

    def score(self, **changes: bool) -> _ScoredModel:
        """The scores of the fit's model with these options changed."""
        # A refit that chose its own dose could be another model than it is taken for.
        options = {**self.fit.spec.options, "choose_dose": False, **changes}
        spec = load_model(self.fit.spec, options=options)
        account = Account.of(spec)
        if account not in self.scored:
            self.scored[account] = self._fit_and_score(spec)
        return self.scored[account]

    def _fit_and_score(self, spec: ModelSpec) -> _ScoredModel:
        already_fitted = Account.of(spec) == Account.of(self.fit.spec)
        whole = self.fit if already_fitted else self._refit(self.fit.log, spec)
        if not whole.converged:
            self.unconverged += 1
        loo, unreliable = log_scores.leave_one_out(whole, self.progress)
        wearing_off = _arms_wearing_off(whole)
        arms_drift = spec.options["habituation"] and is_flagged(SharedDecline, whole)
        del whole  # before the next posterior is made

        trained = self._refit(self.early, spec)
        if not trained.converged:
            self.unconverged += 1
        forecast = log_scores.forecast(trained, self.late, self.progress)
        return _ScoredModel({LOO: loo, FORECAST: forecast}, unreliable, wearing_off, arms_drift)

    def _refit(self, log: TrialLog, spec: ModelSpec) -> Fit:
        self.refits += 1
        account = Account.of(spec)
        model = "with habituation" if account.habituation else "without habituation"
        if account.shared_dose:
            model += ", shared"
        if account.fade:
            model += ", with fade"
        if account.curve:
            model += ", with curves"
        part = "four fifths" if log is self.early else "all"
        say(f"Refit {self.refits}: {model}, to {part} of the log.", self.progress)
        seed = int(stream(self.seed, "compare habituation", self.refits).integers(2**31))
        with warnings.catch_warnings(action="ignore", category=RogueWarning):  # the first fit gave them
            return run.fit(log, spec, seed=seed, progress=self.progress, **self.fit_options)


def _arms_wearing_off(fit: Fit) -> list[str]:
    """The active arms whose mean S very probably goes against the goal, which is −1 if lower is better."""
    probability = np.mean(fit.log.info.goal * fit.population.mu_S < 0, axis=0)
    return [arm for arm, p in zip(fit.log.arms[1:], probability[1:], strict=True) if p > WEAR_PROBABILITY]


def judge_loo(log: TrialLog, adaptive: bool | None, unreliable: Bools) -> tuple[bool, list[Finding]]:
    """Whether PSIS-LOO applies, and the cautions about it.

    It does not if arms were chosen from earlier outcomes, since later arms then reveal the outcome that is
    left out. Nor does it if too many rows are `unreliable`. `adaptive` is the user's word, if they gave it.
    """
    applies = True
    cautions = []
    sign = _sign_of_adaptation(log) if adaptive is None else None
    if adaptive or sign is not None:
        applies = False
        cautions.append(words.loo_invalid_when_adaptive(sign))
    elif adaptive is None and np.isnan(log.probability[log.used]).any():
        cautions.append(words.loo_assumes_not_adaptive())
    if unreliable.any():
        too_many = bool(unreliable.mean() > MOST_UNRELIABLE)
        applies = applies and not too_many
        cautions.append(words.high_pareto_k(int(unreliable.sum()), len(unreliable), too_many=too_many))
    return applies, cautions


def _sign_of_adaptation(log: TrialLog) -> Finding | None:
    """What suggests that arms were chosen from earlier outcomes, if anything does."""
    if log.info.random_rates:  # the probabilities change, but by chance alone
        return None
    probability = log.probability[log.used]
    by_participant_and_arm = pd.Series(probability).groupby([log.person[log.used], log.arm[log.used]])
    ranges = by_participant_and_arm.max() - by_participant_and_arm.min()
    if (ranges > PROBABILITY_ROUNDING).any():
        return words.adaptive_by_probabilities()
    if not np.isfinite(probability).all() and uneven_shares(log):
        return words.adaptive_by_shares()
    return None


def _row_of_method(method: str, gains: Floats, applies: bool) -> dict[str, Any]:
    """A row of `to_frame`. `gains` is each participant's log score with habituation, less that without."""
    gain, clear = log_scores.difference(gains)
    if not clear:
        favours = NEITHER
    elif gain.value > 0:
        favours = HABITUATION
    else:
        favours = NO_HABITUATION
    return {
        "left_out": LEFT_OUT[method],
        "difference": gain.value,
        "se": gain.se,
        "applies": applies,
        "favours": favours,
    }


def conclude(
    *,
    favoured: Collection[str],
    wearing_off: Sequence[str],
    arms_drift: bool,
    confirmed: Sequence[str],
    has_curves: bool = False,
) -> tuple[str, Finding]:
    """The verdict and its finding.

    Args:
        favoured: What each method that applies favours.
        wearing_off: The arms whose benefit falls with use in the model with habituation.
        arms_drift: Whether all arms move together over the study, which that model would take for dose.
        confirmed: The arms whose benefit falls with use by the dose test.
        has_curves: Whether both models have curves in time, which changes only the advice.
    """
    if HABITUATION not in favoured:
        # Under a shared drift, the wear that the model sees is not even a hint.
        return NO_EVIDENCE, words.dose_predicts_no_better(confirmed, [] if arms_drift else wearing_off)
    if NO_HABITUATION in favoured:
        return UNDECIDED, words.scoring_methods_disagree()
    if arms_drift:
        return HABITUATION_OR_TREND, words.dose_predicts_better_but_arms_drift(confirmed, has_curves)
    if confirmed:
        return HABITUATION, words.dose_predicts_better_and_is_confirmed(confirmed)
    if wearing_off:
        return HABITUATION_OR_TREND, words.dose_predicts_better_unconfirmed(wearing_off, has_curves)
    return OTHER_DOSE_EFFECT, words.dose_predicts_better_without_wear()


def _other_explanations(spec: ModelSpec) -> Finding:
    """What else could have made the model with habituation predict better."""
    if spec.options["curve"]:
        return words.time_beyond_curves_could_pass_for_dose()
    if spec.options["fade"]:
        return words.bending_fade_could_pass_for_dose()
    return words.time_could_pass_for_dose(has_trend=spec.options["trend"])
