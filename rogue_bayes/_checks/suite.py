"""`check`: every check of a fit against its own log, in one pass over its posterior draws.

The *log* is the trial's data. Each check is made by a `Checker` from `individual/`, where its statistic is
written out. Residuals are the costly part, so they are worked out once, for a block of draws at a time, and
shown to all the checkers.
"""

import numbers
from collections.abc import Sequence

from rogue_bayes._checks.individual.base import Checker, NotApplicable, Residuals
from rogue_bayes._checks.individual.dynamics import Dose, EffectOverTime, Recovery
from rogue_bayes._checks.individual.moderation import Moderation
from rogue_bayes._checks.individual.outcome_shape import Calibration, Distribution, Zeros
from rogue_bayes._checks.individual.participants import Participants, Spread
from rogue_bayes._checks.individual.time_patterns import Autocorrelation, SharedDecline
from rogue_bayes._checks.result import NOT_APPLICABLE, Check, Checks
from rogue_bayes._core.arrays import Ints
from rogue_bayes._core.errors import InputError, whole_number
from rogue_bayes._core.findings import Finding, reason_of
from rogue_bayes._core.progress import Progress
from rogue_bayes._core.seeds import stream
from rogue_bayes._fitting.result import Fit, posterior_of, require_fit
from rogue_bayes._standard.results import outcome_units
from rogue_bayes._wording import checks as words

# In the order in which they are printed.
CHECKERS: tuple[type[Checker], ...] = (
    Zeros,
    Distribution,
    Dose,
    Recovery,
    EffectOverTime,
    Moderation,
    Autocorrelation,
    SharedDecline,
    Spread,
    Participants,
    Calibration,
)
RATE = 0.01
LOWEST_RATE, HIGHEST_RATE = 0.001, 0.25
DRAWS = 400
FEWEST_DRAWS = 100  # the checks need variances over the draws, which fewer would give too roughly


def check(
    fit: Fit, *, rate: float = RATE, draws: int = DRAWS, seed: int | None = None, progress: bool = True
) -> Checks:
    """Compare a fit with its own log, to find ways in which the model does not describe the trial.

    Nothing is refitted. These are the checks, by name:

    - `zeros`, `distribution` and `calibration` look at the share of zeros, the outcome's histogram, and how
      often predictions come true.
    - `dose` and `recovery` look at each arm's mean outcome, by its recent use and by the time since the last
      prompt.
    - `effect_over_time` and `moderation` look for changes in an effect that the model misses, over the study
      or with a covariate.
    - `autocorrelation` looks for residuals that go together, as they do with a daily rhythm.
    - `shared_decline` asks whether all arms fall, or all rise, over the study, by more than any curves in
      time that the model has. The model would take that for habituation.
    - `spread` and `participants` look at how people differ, and for individuals who do not fit.

    A flag says that a misfit is clear. Its `grade` says what the misfit is large enough to put in doubt: the
    "effects", the "priors", or only "predictions" for one person. One fault can set off several checks, so
    `causes` groups the flags. An "ok" on a small log says little.

    Args:
        fit: The fit to check.
        rate: How often each check may flag a model that is right, from 0.001 to 0.25. At the default, about
            one right model in ten gets some flag. `shared_decline` uses five times the rate.
        draws: The most posterior draws to use.
        seed: By default the fit's own seed is used, so checking a fit twice gives the same result.
        progress: Whether to show progress on standard error, if the work is long.

    Returns:
        The `Checks`, which hold one `Check` for each name above.

    Examples:
        >>> checks = rb.check(fit)
        >>> print(checks.headline)
        Checks flagged: ... of the 9 that apply...
        >>> to_try = [first.advice for first, *others in checks.causes if first.matters]

        A check that does not apply says why.

        >>> checks["moderation"].verdict
        'not applicable'
        >>> print(checks["moderation"].finding)
        The log has no covariate...
    """
    require_fit(fit)
    if not isinstance(rate, numbers.Real) or not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(f"rate must be from {LOWEST_RATE} to {HIGHEST_RATE}, not {rate!r}.")
    rate = float(rate)
    draws = whole_number("draws", draws, FEWEST_DRAWS)
    seed = fit.seed if seed is None else whole_number("seed", seed)
    chosen = posterior_of(fit).thinned(draws)
    if len(chosen) < FEWEST_DRAWS:
        checks = tuple(_not_applicable(kind, words.too_few_draws_to_check(FEWEST_DRAWS)) for kind in CHECKERS)
    else:
        checks = _run_checkers(CHECKERS, fit, chosen, seed=seed, rate=rate, progress=progress)
    notes = [] if fit.converged else [words.checks_of_unconverged_fit()]
    classes = fit.population.classes
    if classes and classes.grouped:
        outcome = outcome_units(fit.log.info, binary=False).name
        notes.append(words.checks_compare_classes(outcome, len(classes)))
    return Checks(checks, seed=seed, rate=rate, notes=tuple(notes))


def is_flagged(kind: type[Checker], fit: Fit) -> bool:
    """Whether this one check flags the fit, at the default settings of `check`."""
    draws = posterior_of(fit).thinned(DRAWS)
    (result,) = _run_checkers([kind], fit, draws, seed=fit.seed, rate=RATE, progress=False)
    return result.flagged


def _run_checkers(
    kinds: Sequence[type[Checker]], fit: Fit, draws: Ints, *, seed: int, rate: float, progress: bool
) -> tuple[Check, ...]:
    """These checks, at these posterior draws. A checker may find that it does not apply at either end."""
    results = {}
    checkers = []
    for kind in kinds:
        try:
            # With a random stream for each, one check's result does not depend on which others apply.
            checkers.append(kind(fit, rate, stream(seed, f"check {kind.name}")))
        except NotApplicable as refusal:
            results[kind.name] = _not_applicable(kind, reason_of(refusal))

    if checkers:
        _show_residuals(checkers, fit, draws, seed=seed, progress=progress)

    for checker in checkers:
        try:
            results[checker.name] = checker.conclude()
        except NotApplicable as refusal:
            results[checker.name] = _not_applicable(type(checker), reason_of(refusal))
    return tuple(results[kind.name] for kind in kinds)


def _show_residuals(checkers: list[Checker], fit: Fit, draws: Ints, *, seed: int, progress: bool) -> None:
    setup = posterior_of(fit).setup
    y = fit.log.outcome[fit.log.used]
    rng = stream(seed, "residuals")
    done = 0
    with Progress("Checking the fit", len(draws), progress) as counter:
        for block in setup.in_blocks(draws):
            people = fit.people(block)
            residuals = Residuals(fit.population.select(block), people, law=setup.law(people), y=y, rng=rng)
            for checker in checkers:
                checker.measure(residuals)
            done += len(block)
            counter.update(done)


def _not_applicable(kind: type[Checker], reason: Finding) -> Check:
    return Check(kind.name, kind.title, verdict=NOT_APPLICABLE, finding=reason)
