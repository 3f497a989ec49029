"""Terms, and the covariates that a simulation draws for them."""

import numpy as np
import pytest
from support import assert_within_chance

import rogue_bayes as rb
from rogue_bayes._rogue.regressors import LOG_COLUMNS, draw_covariates


def test_a_term_cannot_take_the_name_of_a_logs_column():
    columns = rb.simulate(participants=2, decisions=5, seed=1).log.to_frame().columns
    assert tuple(columns[: len(LOG_COLUMNS)]) == LOG_COLUMNS
    for name in LOG_COLUMNS:
        with pytest.raises(rb.InputError, match=repr(name)):
            rb.Term(name, center=0, spread=1)


def test_stored_priors_with_such_a_name_still_open(tmp_path):
    path = tmp_path / "priors.json"
    rb.make_priors(rb.Population.example(terms=(rb.Term("hour", 0, 1),), gamma=0.5)).save(path)
    path.write_text(path.read_text(encoding="utf-8").replace("hour", "time"), encoding="utf-8")
    with pytest.warns(rb.RogueWarning):
        policy = rb.RogueTS(rb.load_priors(path), seed=1)
    assert policy.decide("a", 0, covariates={"time": 1.0}).arm in policy.priors.arms


@pytest.mark.parametrize("name", ["outcome_after", "probability_walk", "rogue_bayes_settings"])
def test_a_policy_warns_of_a_covariate_that_its_log_cannot_hold(name):
    priors = rb.make_priors(rb.Population.example(terms=(rb.Term(name, 0, 1),)))
    with pytest.warns(rb.RogueWarning) as said:
        rb.RogueTS(priors)
    assert [each.message.finding.fields["covariates"] for each in said] == [[name]]


def test_drawn_covariates_have_their_terms_means():
    terms = (
        rb.Term("steps", center=10, spread=3),
        rb.Term("place", center=0.3, spread=0.46, level="work", reference="home"),
        rb.Term("rain", center=1.25, spread=0.43),
        rb.Term("rain", center=1.25, spread=0.43, arm="walk", two_values=(1, 2)),
    )
    drawn = draw_covariates(terms, (10_000,), np.random.default_rng(1))
    assert set(drawn["place"]) == {"home", "work"} and set(drawn["rain"]) == {1, 2}
    columns = np.array([drawn["steps"], drawn["place"] == "work", drawn["rain"]])
    assert_within_chance(columns.mean(axis=1) - [10, 0.3, 1.25], np.array([3, 0.46, 0.43]) / 100)
