"""The words for how sampling went: the convergence verdict, its remedies, and changes to the run.

`_fitting/sampling` decides which of them apply. A run's length is given by three fields: each chain makes
`tune` draws while tuning, and then keeps `draws` draws, one in every `thin`.
"""

from collections.abc import Sequence

from rogue_bayes._core.findings import Finding, worded

CONSTRAINED = "--constrained (load_model's option constrained in Python)"
BYTES_PER_GB = 1e9


def run_length(tune: int, draws: int, thin: int) -> str:
    """A phrase such as "400 + 2,000 draws a chain, keeping one in 2"."""
    length = f"{tune:,} + {draws * thin:,} draws a chain"
    return f"{length}, keeping one in {thin}" if thin > 1 else length


def gigabytes(size: float) -> str:
    """A number of bytes, as "1.25 GB"."""
    return f"{size / BYTES_PER_GB:.2f} GB"


# The verdict.


@worded
def chains_converged(max_rhat: float, min_ess_bulk: float, min_ess_tail: float | None) -> str:
    tail = "" if min_ess_tail is None else f", tail ESS at least {min_ess_tail:,.0f}"
    return (
        f"Converged: R-hat at most {max_rhat:.3f}, bulk ESS at least {min_ess_bulk:,.0f}{tail}, "
        "no divergences."
    )


@worded
def chains_not_converged(shortfalls: Sequence[Finding], remedy: Finding, details: Sequence[str] = ()) -> str:
    verdict = f"NOT CONVERGED, so do not report these numbers: {'; '.join(shortfalls)}."
    return " ".join([verdict, remedy, *details])


@worded
def chains_disagree(parameter: str, participant: str, arm: str, rhat: float) -> str:
    return (
        f"Among participants, the chains disagree most about {parameter} for participant "
        f"{participant!r} under {arm} (R-hat {rhat:.2f})."
    )


# Shortfalls. Each is a clause, to be listed inside a sentence.


@worded
def rhat_too_high(rhat: float, parameter: str, limit: float) -> str:
    digits = 4 if rhat < limit + 0.001 else 3  # so that it does not look equal to the limit
    return f"R-hat is {rhat:.{digits}f} for {parameter} (limit {limit})"


@worded
def bulk_ess_too_low(ess: float, parameter: str, needed: int) -> str:
    return f"bulk ESS is {ess:.0f} for {parameter} (need {needed})"


@worded
def tail_ess_too_low(ess: float, parameter: str, needed: int) -> str:
    return f"tail ESS is {ess:.0f} for {parameter} (need {needed})"


@worded
def transitions_diverged(divergences: int) -> str:
    return f"{divergences} of the transitions diverged"


# Remedies.


@worded
def try_constrained_model() -> str:
    return (
        "The chains disagree, and more draws seldom cure that. Check that the family suits the outcome. "
        f"Then fit again with {CONSTRAINED}, which gives everyone the same noise and about the same "
        "assumed half-life."
    )


@worded
def try_daily_averages(correlation: float) -> str:
    return (
        f"The likely cause is serial correlation: neighbouring outcomes have a correlation of "
        f"{correlation:.2f} while the arm stays the same for many decisions, and the model takes its noise "
        "to be independent. More sampling will not cure that. Average the outcome over each day, or over "
        "whatever period the arm was assigned for, and fit a log with one row for each. For counts, take "
        "the total."
    )


@worded
def try_smaller_steps(target_accept: float) -> str:
    return f"Try smaller steps (--target-accept {target_accept:.4g}), or {CONSTRAINED}."


@worded
def try_longer_chains(draws: int) -> str:
    return f"Try longer chains: --draws {draws}."


# Notes on a run that differs from the one asked for.


@worded
def run_lengthened(shortfalls: Sequence[Finding], tune: int, draws: int, thin: int) -> str:
    length = run_length(tune, draws, thin)
    return f"The run fell short ({'; '.join(shortfalls)}), so sampling went on to {length}."


@worded
def run_restarted(shortfalls: Sequence[Finding], target_accept: float) -> str:
    return (
        f"The run fell short ({'; '.join(shortfalls)}), so it was made again with smaller steps, "
        f"at a target acceptance of {target_accept:.4g}."
    )


@worded
def run_stopped_early(tune: int, draws: int, thin: int) -> str:
    return f"The chains were far apart, so they were stopped at {run_length(tune, draws, thin)}."


@worded
def fewer_draws_stored(bytes_for_all: float, bytes_free: float, draws: int, thin: int) -> str:
    return (
        f"Storing every draw would take about {gigabytes(bytes_for_all)}, and {gigabytes(bytes_free)} is "
        f"free. So each chain keeps {draws:,} draws, one in {thin}."
    )


# Warnings that nutpie must compile the model itself.


@worded
def sampler_lacks_op(op: str) -> str:
    return f"The compiled sampler lacks PyTensor's {op}, so fitting takes a much slower route."


@worded
def nutpie_refuses_sampler(error: str) -> str:
    return f"nutpie refuses the compiled sampler ({error}), so fitting takes a much slower route."
