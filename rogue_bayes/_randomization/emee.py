"""The estimator of the marginal excursion effect, EMEE (Qian et al. 2021), which gives a ratio of means.

It is the counterpart of weighted and centred least squares (WCLS) for an outcome y that is never negative,
where any y above 0 is called an event. For y of 0 or 1, the mean is a risk. Receiving active arm a multiplies
the mean by exp(s'β_a). The estimates solve

    Σ_i Σ_t  W·x·( y·exp(−sent'β) − exp(z'α) ) = 0        over participants i and their randomized rows t

    s, z   1 and then the moderators; 1 and then the controls
    sent   1[arm = a]·s for each active arm a, so y·exp(−sent'β) is the outcome with the effect taken out
    x      (1[arm = a] − p̃_a)·s for each active arm a, and then z
    W      p̃/p for the arm received, where p is its probability at that row and p̃ is its average one

exp(z'α) is a working model of the mean under the baseline arm, and β is consistent even if it is wrong. The
rows, weights, columns and tests are those of WCLS, so this file has only the steps of `wcls.analyse` that
differ.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rogue_bayes._core.arrays import Bools, Floats
from rogue_bayes._core.display import number
from rogue_bayes._core.errors import InputError, warn
from rogue_bayes._logs.trial_log import TrialLog, as_recorded_direction
from rogue_bayes._randomization.arguments import require_log
from rogue_bayes._randomization.contrast import Remarks
from rogue_bayes._randomization.wcls import Wcls, analyse
from rogue_bayes._randomization.wcls_design import ArmGroups
from rogue_bayes._randomization.wcls_estimator import ClusteredFit
from rogue_bayes._randomization.wcls_result import WclsTest
from rogue_bayes._wording import randomization as words

# With fewer than either of these under an arm, the intervals cannot be relied on.
_FEW_EVENTS = 10
_FEW_PARTICIPANTS_WITH_EVENTS = 5

# Newton's method
_MOST_STEPS = 100
_SETTLED_STEP = 1e-7  # in β, for standardised columns
_SETTLED_SCORE = 1e-8  # as a share of the outcomes' sum


@dataclass(frozen=True, repr=False)
class EmeeTest(WclsTest):
    """Each arm's as-delivered log ratio, from `emee`. Exponentiate a figure for the ratio itself.

    It has the attributes and methods of a `WclsTest`, with every estimate, slope and interval on the scale of
    the log ratio. For an outcome of 0 or 1, that is a log risk ratio.
    """

    def _estimand(self) -> str:
        return "EMEE estimate of the as-delivered log ratio"

    def _sentences(self) -> list[str]:
        sentences = []
        for arm, log_ratio in self.arms.items():
            with np.errstate(over="ignore"):
                figures = np.exp([log_ratio.estimate, log_ratio.lower, log_ratio.upper])
            if not np.isnan(figures).any():
                ratio, lower, upper = map(number, figures)
                sentences.append(f"The ratio for {arm} is {ratio} ({lower} to {upper}).")
        return sentences + super()._sentences()


def emee(
    log: TrialLog,
    *,
    controls: str | Iterable[str] | None = None,
    moderators: str | Iterable[str] = (),
    merge_active: bool = False,
    alpha: float = 0.05,
    lag: int = 0,
    window: int = 1,
) -> WclsTest:
    """Estimate each arm's as-delivered log ratio for a binary outcome, count or amount (Qian et al. 2021).

    EMEE, the estimator of the marginal excursion effect, is the field's primary analysis of an outcome of 0
    or 1, for which it gives a risk ratio. For a count or an amount it gives a ratio of means. Like `wcls` it
    rests on the randomization alone, and it has the same rows, weights and small-sample correction.

    An event is an outcome above zero. An arm with no events has no ratio, so it gets NaN and a warning. With
    fewer than 10 events under an arm, or fewer than 5 participants who had one, a warning says not to rely on
    the intervals.

    Args:
        log: A log from `read_log`, whose outcome is never negative and is not a logarithm.
        controls: Variables from before the decision, which reduce noise, as for `wcls`. The default is all
            the log's covariates.
        moderators: Variables in which the log ratio is linear. They become controls too.
        merge_active: Whether to estimate one effect, named "any", for all the active arms together.
        alpha: The chance of any false claim in the one-sided tests, which is divided among the arms. Each
            interval has coverage 1 − alpha.
        lag: Estimate the effect on the outcome of the decision that is this many later.
        window: For an outcome of 0 or 1, estimate the effect on having any event in this many decisions,
            starting with the prompt's own, if no further prompt is sent in that time.

    Returns:
        A `WclsTest` whose estimates and intervals are on the scale of the log ratio.

    Raises:
        InputError: The baseline has no events, no active arm has any, or the equations have no solution.
            `wcls` still gives the difference.

    Examples:
        >>> import numpy as np
        >>> population = rb.Population.example("bernoulli", theta=[-1, 1, 0])
        >>> opened = rb.simulate(population, participants=40, decisions=100, seed=1).log
        >>> walk = rb.emee(opened)["walk"]
        >>> risk_ratio, lower, upper = np.exp([walk.estimate, walk.lower, walk.upper])
        >>> print(lower > 1)
        True
    """
    require_log(log, "emee")
    # Where lower is better, reading made a count negative, or made an event of the lack of one.
    if log.info.outcome_transform.subtract_from == 0 or window != 1:
        log = as_recorded_direction(log)
    result = analyse(
        Emee(),
        log,
        controls=controls,
        moderators=moderators,
        merge_active=merge_active,
        alpha=alpha,
        lag=lag,
        window=window,
    )
    for warning in result.warnings:
        warn(warning)
    return result


class Emee(Wcls):
    """The steps of `analyse` in which EMEE differs from WCLS."""

    name = "EMEE"
    result_type = EmeeTest

    def estimable_rows(
        self, log: TrialLog, outcome: Floats, rows: Bools, sides: ArmGroups, remarks: Remarks
    ) -> Bools:
        """`rows`, less those of any active arm that has no event, whose log ratio would be −∞."""
        if log.info.outcome_transform.log_offset is not None:
            raise InputError(words.emee_needs_outcome_as_recorded(log.info.outcome_label))
        lowest = float(outcome[rows].min())
        if lowest < 0:
            raise InputError(words.emee_needs_no_negative_outcome(log.info.outcome_label, lowest))
        if log.info.outcome_transform.subtract_from is not None:
            remarks.notes.append(
                words.risk_ratio_of_reversed_outcome(log.info.outcome_label, log.info.outcome_name)
            )

        comparator = next(iter(sides.values()))
        for name, group in sides.items():
            under_arm = rows & np.isin(log.arm, group)
            if not under_arm.any():
                continue
            person_of_event = log.person[under_arm & (outcome > 0)]
            events = len(person_of_event)
            participants = len(np.unique(person_of_event))
            if events == 0:
                rows = rows & ~under_arm
                active_arm_remains = (rows & ~np.isin(log.arm, comparator)).any()
                if group == comparator or not active_arm_remains:
                    raise InputError(words.no_event_under_arm(name, rows_left_out=False))
                remarks.warnings.append(words.no_event_under_arm(name, rows_left_out=True))
            elif events < _FEW_EVENTS or participants < _FEW_PARTICIPANTS_WITH_EVENTS:
                remarks.warnings.append(words.few_events_under_arm(name, events, participants))
        return rows

    def solve(self, design: Floats, sent: Floats, outcome: Floats, weight: Floats) -> ClusteredFit:
        """The coefficients (β, α) of the equation above, in which `design` is x, and their covariance.

        Arrays are (participant, row, ...), padded with rows of weight 0.
        """
        # Least squares on the same design shows what the rows cannot determine.
        linear = super().solve(design, sent, outcome, weight)
        if np.isnan(linear.coefficients).any():  # collinear columns, which the caller explains
            return linear

        # Columns are scaled to a root mean square of 1, so that one limit on Newton's step suits them all.
        scale = np.sqrt((design**2).sum(axis=(0, 1)) / np.count_nonzero(weight))
        beta_count = sent.shape[-1]
        XtW = (design / scale * weight[..., None]).mT
        sent_and_z = np.concatenate([sent, design[..., beta_count:]], axis=-1) / scale
        # A ratio has no unit, and an outcome whose mean is 1 suits those limits too.
        unit = np.sum(weight * outcome) / weight.sum()
        try:
            with np.errstate(over="raise", invalid="raise"):
                coefficients, d_i = _newton(XtW, sent_and_z, outcome / unit, weight, beta_count)
        except (np.linalg.LinAlgError, FloatingPointError):
            raise InputError(words.emee_has_no_solution()) from None

        coefficients[beta_count] += np.log(unit)
        rests_on_one_participant = np.isnan(np.diag(linear.covariance))
        d_i = np.where(rests_on_one_participant, np.nan, d_i / scale)
        participants, _, columns = design.shape
        return ClusteredFit(
            coefficients=coefficients / scale,
            influence=d_i,
            freedom=np.asarray(participants - columns),
        )


def _newton(
    XtW: Floats, sent_and_z: Floats, y: Floats, weight: Floats, beta_count: int
) -> tuple[Floats, Floats]:
    """Solve for b = (β, α). Also return d_i, as (participant, column), for which Cov b = Σ d_i·d_i'.

    `XtW` is (participant, column, row), and `sent_and_z` is (participant, row, column).

        U_i = Σ_t W·x·( y·exp(−sent'β) − exp(z'α) )                participant i's score
        J   = Σ_i Σ_t W·x·[ y·exp(−sent'β)·sent',  exp(z'α)·z' ]   which is −∂ΣU_i/∂b
        b  ← b + J⁻¹·Σ U_i
        J_i = Σ_t W·x·exp(z'α)·[sent', z']                         i's part of J, with y at its fitted mean
        d_i = (J − J_i)⁻¹·U_i

    Taking J_i off J is the small-sample correction, as in WCLS.
    """
    is_beta = np.arange(sent_and_z.shape[-1]) < beta_count
    events = np.sum(weight * y)
    # Start from no effect, with α's intercept at the log of the overall mean.
    b = np.zeros(len(is_beta))
    b[beta_count] = np.log(events / weight.sum())

    for _ in range(_MOST_STEPS):
        y_without_effect = y * np.exp(-sent_and_z @ (b * is_beta))
        baseline_mean = np.exp(sent_and_z @ (b * ~is_beta))
        U_i = (XtW @ (y_without_effect - baseline_mean)[..., None])[..., 0]
        derivative = np.where(is_beta, y_without_effect[..., None], baseline_mean[..., None]) * sent_and_z
        J = (XtW @ derivative).sum(axis=0)
        score = U_i.sum(axis=0)
        step = np.linalg.solve(J, score)
        # α need not settle: it runs off to −∞ for a category with no events, and does β no harm.
        beta_settled = np.abs(step[:beta_count]).max() < _SETTLED_STEP
        if beta_settled and np.abs(score).max() < _SETTLED_SCORE * events:
            J_i = XtW @ (baseline_mean[..., None] * sent_and_z)
            d_i = (np.linalg.pinv(J - J_i) @ U_i[..., None])[..., 0]
            return b + step, d_i
        b += step / max(1.0, np.abs(step).max())  # no coefficient moves by more than 1, lest exp overflow
    raise InputError(words.emee_has_no_solution())
