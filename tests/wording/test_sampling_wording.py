"""The words for how sampling went, where they branch or must name an option."""

import pytest

from rogue_bayes._core.findings import without_ids
from rogue_bayes._core.options import in_python
from rogue_bayes._wording import sampling as words


def test_an_rhat_just_over_the_limit_does_not_look_equal_to_it():
    assert words.rhat_too_high(1.0102, "A", limit=1.01) == "R-hat is 1.0102 for A (limit 1.01)"
    assert words.rhat_too_high(1.0234, "A", limit=1.01) == "R-hat is 1.023 for A (limit 1.01)"


def test_a_fit_with_no_tail_ess_claims_none():
    assert "tail ESS at least 1,200" in words.chains_converged(1.002, 1500, 1200)
    assert "tail" not in words.chains_converged(1.002, 1500, None)


def test_a_length_counts_the_draws_made_and_mentions_only_real_thinning():
    assert words.run_length(tune=400, draws=1000, thin=1) == "400 + 1,000 draws a chain"
    assert words.run_length(tune=400, draws=1000, thin=2) == "400 + 2,000 draws a chain, keeping one in 2"


@pytest.mark.parametrize(
    ("remedy", "flag", "keyword"),
    [
        (words.try_constrained_model(), "--constrained", "option constrained"),
        (words.try_smaller_steps(0.95), "--target-accept 0.95", "target_accept=0.95"),
        (words.try_longer_chains(2000), "--draws 2000", "draws=2000"),
    ],
)
def test_a_failure_leads_with_the_verdict_and_names_the_option_to_try(remedy, flag, keyword):
    failure = words.chains_not_converged([words.transitions_diverged(3)], remedy)
    assert failure.startswith("NOT CONVERGED")
    assert flag in failure
    assert keyword in in_python(failure) and "--" not in in_python(failure)


def test_only_the_participant_is_withheld_from_a_disagreement():
    finding = words.chains_disagree("A", participant="walk", arm="walk", rhat=1.3)
    assert "participant 'walk' under walk" in finding
    assert "participant [ID withheld] under walk" in without_ids(finding)


def test_memory_is_given_in_gigabytes():
    note = words.fewer_draws_stored(bytes_for_all=2.5e9, bytes_free=1.75e9, draws=500, thin=2)
    assert "2.50 GB" in note and "1.75 GB" in note and "500 draws, one in 2" in note
