"""From a trial's log and the name of a model to a `Setup`, before anything is compiled.

A model that cannot describe the log is refused, and one that may not suit it gets a caution.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from rogue_bayes._core.arrays import Ints
from rogue_bayes._core.errors import InputError, warn
from rogue_bayes._core.findings import Caution, Finding
from rogue_bayes._logs.trial_log import TrialLog, as_recorded_direction, without_covariates
from rogue_bayes._logs.validate import require_fittable
from rogue_bayes._model.setup import FEWEST_AMOUNTS, Setup
from rogue_bayes._model.spec import ModelLike, ModelSpec, load_model, unconstrained_settings
from rogue_bayes._rogue.families import Family, family_named
from rogue_bayes._wording import model as words

HEAVY_SHARE = 0.15  # of rows tied at the outcome's extreme, which no continuous distribution would give
LARGEST_SMALL_COUNT = 30
MOST_NAMED = 5  # participants in one caution
UNEVEN_SHARES_LEVEL = 0.001
LEAST_RANGE = 0.01  # of a probability that varies, and was not just rounded


def prepare(log: TrialLog, model: ModelLike | None) -> tuple[Setup, list[Caution]]:
    """The setup, and the cautions that were raised about it."""
    spec = spec_for(log, model)
    unused_covariates = [] if spec.options["covariates"] else list(log.covariates)
    if unused_covariates:
        log = without_covariates(log)  # so that no row is lost for lack of one
    require_fittable(log)
    log = _oriented(log, family_named(spec.family))
    _require_possible_outcomes(log, spec)
    if spec.options["shared_dose"] and not log.info.baseline_is_idle:
        raise InputError(
            f"A shared dose needs a baseline in which nothing is sent, and {log.baseline!r} is an active "
            "arm. Name the idle arm with --baseline. If every arm is active, a shared dose only counts time, "
            "which the default model's curves allow for."
        )
    setup = Setup.resolve(log, spec)
    if settings := unconstrained_settings(spec):
        warn(words.partly_constrained(settings))
    cautions = _cautions(setup, unused_covariates)
    for caution in cautions:
        warn(caution.text)
    return setup, cautions


def spec_for(log: TrialLog, model: ModelLike | None) -> ModelSpec:
    """The model that was named, or else the one that the log's adapter recommends."""
    if not isinstance(log, TrialLog):
        raise InputError(f"Expected a trial log, not a {type(log).__name__}. Pass it through read_log first.")
    if model is None:
        model = log.info.model or "default"
    return load_model(model)


def notes_on(setup: Setup) -> list[Finding]:
    """What the model did that the user could not tell from its name."""
    if setup.noise_was_pooled:
        return [words.noise_was_pooled()]
    if not (setup.classes and setup.classes.grouped):
        return []
    log = setup.log
    values = len(np.unique(log.outcome[log.used]))
    return [words.outcome_was_grouped(log.info.outcome_label, values, setup.classes.labels)]


def _oriented(log: TrialLog, family: type[Family]) -> TrialLog:
    """A lower-is-better outcome is turned round if the family allows. Counts and amounts cannot be."""
    if family.link == "log":
        return as_recorded_direction(log)
    if log.info.goal > 0:
        return log
    is_binary = np.isin(log.outcome[log.used], (0, 1)).all()
    top = 1.0 if is_binary else 0.0
    transform = replace(log.info.outcome_transform, subtract_from=top)
    return replace(log, outcome=top - log.outcome, info=replace(log.info, outcome_transform=transform))


def _require_possible_outcomes(log: TrialLog, spec: ModelSpec) -> None:
    family = family_named(spec.family)
    y = log.outcome[log.used]
    impossible = family.impossible(y)
    if impossible.any():
        row = np.flatnonzero(log.used)[impossible.argmax()]
        transformed = log.info.outcome_label != log.info.outcome_name
        advice = f"{words.UNTRANSFORM} Or use 'default'." if transformed else "Choose another model."
        raise InputError(
            f"The model {spec.name!r} needs an outcome that is {family.support}, but "
            f"{log.info.outcome_label} is {log.outcome[row]:g} for participant "
            f"{log.participants[log.person[row]]!r} at time {log.time[row]} "
            f"({impossible.sum():,} such rows). {advice}"
        )
    if family.two_part and ((y > 0).all() or len(np.unique(y[y > 0])) < 2):
        raise InputError(
            f"The model {spec.name!r} needs both zeros and varied positive amounts in "
            f"{log.info.outcome_label}. With no zeros, fit its log with 'default'; for 0 and 1, use 'binary'."
        )


def _cautions(setup: Setup, unused_covariates: list[str]) -> list[Caution]:
    by_code = {
        "unsuited_family": _better_family(setup),
        "constant_series": _constant_series(setup),
        "few_amounts": _few_amounts(setup),
        "probabilities_missing": _missing_probabilities(setup.log),
    }
    if setup.spec.options["free_initial_mean"]:
        by_code["free_initial_mean"] = words.free_initial_mean()
    if unused_covariates:
        by_code["covariates_unused"] = words.covariates_unused(setup.spec.name, unused_covariates)
    return [
        *(Caution("log_reading", warning) for warning in setup.log.info.warnings),
        *(Caution(code, finding) for code, finding in by_code.items() if finding is not None),
    ]


def _better_family(setup: Setup) -> Finding | None:
    """For a continuous family: whether the outcome has only two values, or a heap of zeros at one end."""
    if not setup.family.linear():
        return None
    log = setup.log
    y = log.outcome[log.used]
    values = np.unique(y)
    if len(values) == 2:
        return words.outcome_has_two_values(log.info.outcome_label, needs_recoding=set(values) != {0, 1})

    with np.errstate(divide="ignore", invalid="ignore"):
        recorded_zero = float(log.info.outcome_transform.apply(0.0))
    zeros = np.isclose(y, recorded_zero)
    zero_is_an_end = np.isclose(values[[0, -1]], recorded_zero).any()
    # Zeros that a noise floor already allows for are no reason to change the family.
    floored = setup.floor.by_series(log)[log.person[log.used], log.arm[log.used]] > 0
    if not zero_is_an_end or (zeros & ~floored).mean() < HEAVY_SHARE:
        return None
    whole = np.array_equal(values, np.round(values))
    return words.outcome_has_many_zeros(
        share=float(zeros.mean()),
        small_counts=bool(whole and np.abs(values).max() <= LARGEST_SMALL_COUNT),
        logged=log.info.outcome_transform.log_offset is not None,
    )


def _constant_series(setup: Setup) -> Finding | None:
    """Where the noise floor applies: to whole arms, and otherwise to the first few participants."""
    if not setup.floor.series:
        return None
    log = setup.log
    floored = setup.floor.by_series(log) > 0  # (participant, arm)
    rows = log.used & setup.family.counted(log.outcome)
    has_rows = np.zeros_like(floored)
    has_rows[log.person[rows], log.arm[rows]] = True
    whole_arms = (floored == has_rows).all(axis=0) & floored.any(axis=0)
    elsewhere = floored & ~whole_arms
    people = np.flatnonzero(elsewhere.any(axis=1))
    named = people[:MOST_NAMED]
    return words.constant_series(
        whole_arms=[log.arms[arm] for arm in np.flatnonzero(whole_arms)],
        participant_ids=[log.participants[person] for person in named],
        their_arms=[[log.arms[arm] for arm in np.flatnonzero(elsewhere[person])] for person in named],
        more_participants=len(people) - len(named),
        noise_floor=setup.floor.sd,
        amounts=setup.family.two_part,
    )


def _few_amounts(setup: Setup) -> Finding | None:
    arms = [arm for arm, lacking in zip(setup.log.arms, setup.lacks_amounts, strict=True) if lacking]
    return words.few_amounts(arms, FEWEST_AMOUNTS) if arms else None


def _missing_probabilities(log: TrialLog) -> Finding | None:
    """Where probabilities vary, the fit needs every arm's."""
    lacking = np.isnan(log.arm_probabilities[log.used, 0])
    if not lacking.any():
        return None
    probability = log.probability[log.used]  # of the arm received
    logged = np.isfinite(probability)
    if not logged.any():
        return words.unlogged_probabilities_vary() if uneven_shares(log) else None
    arm = log.arm[log.used]
    ranges = [np.ptp(probability[logged & (arm == each)]) for each in np.unique(arm[logged])]
    if max(ranges) > LEAST_RANGE:
        return words.some_arms_lack_probabilities(float(lacking.mean()))
    return None


def uneven_shares(log: TrialLog) -> bool:
    """Whether the arms' shares differ beyond chance: by participant, by quarter of their time, or by both."""
    person = log.person[log.used]
    quarter = 4 * log.step[log.used] // log.lengths[person]
    groupings = (person, quarter, 4 * person + quarter)
    p_value = min(_same_shares(group, log.arm[log.used]) for group in groupings)
    return p_value < UNEVEN_SHARES_LEVEL / len(groupings)


def _same_shares(group: Ints, arm: Ints) -> float:
    """The p-value of Pearson's X² for every group having the same shares p of the k arms. Both are by row.

    A group's part of X² has the variance 2(k − 1) + (Σ 1/p − k² − 2k + 2)/n, if it has n rows. With only a
    few rows each, the usual chi-squared law would miss most differences, so it is scaled to that variance.
    """
    has_company = np.bincount(group)[group] > 1
    _, group = np.unique(group[has_company], return_inverse=True)
    _, arm = np.unique(arm[has_company], return_inverse=True)
    if group.max(initial=0) == 0 or arm.max(initial=0) == 0:
        return 1.0
    counts = np.zeros((group.max() + 1, arm.max() + 1))
    np.add.at(counts, (group, arm), 1)
    groups, k = counts.shape
    n = counts.sum(axis=1)
    p = counts.sum(axis=0) / len(arm)

    expected = np.outer(n, p)
    statistic = ((counts - expected) ** 2 / expected).sum()
    mean = (groups - 1) * (k - 1) * len(arm) / (len(arm) - 1)
    variance = (groups - 1) * np.mean(2 * (k - 1) + ((1 / p).sum() - k**2 - 2 * k + 2) / n)
    scale = variance / (2 * mean)
    return float(chdtrc(mean / scale, statistic / scale))
