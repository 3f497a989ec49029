"""Planning for a policy that looks ahead, or that has a cap."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._planning.trials import Scenario, simulate_scenario
from rogue_bayes._replication.runner import Runner

PRIORS = rb.make_priors(rb.Population.example(arms=("none", "walk"), mu_A=1))
AHEAD = Scenario(PRIORS, (10,), (40,), 0.05, 0.6, "corrected", 0.05, policy="rogue-ts-ahead")


@cache
def outcomes(**changes):
    with Runner(workers=1, progress=False) as runner:
        return simulate_scenario(replace(AHEAD, **changes), 20, 1, runner, "")


def test_each_length_is_planned_with_its_own_horizon():
    both, short = outcomes(decisions=(10, 40)), outcomes(decisions=(10,))
    np.testing.assert_array_equal(both.reward, np.hstack([short.reward, outcomes().reward]))
    np.testing.assert_array_equal(both.reject[:, :, :1], short.reject)


def test_the_policy_and_the_cap_reach_the_simulated_trials():
    greedy = outcomes(policy="rogue-ts")
    assert outcomes().reward.mean() > greedy.reward.mean() + 0.015
    assert outcomes(policy="rogue-ts", p_max=(1, 0.5)).as_delivered.mean() > greedy.as_delivered.mean() + 0.1


@pytest.mark.slow
def test_the_command_plans_for_looking_ahead_in_a_family_with_a_link(tmp_path, capsys):
    rb.make_priors(rb.Population.example("gamma_hurdle", ("none", "walk"))).save(tmp_path / "priors.json")
    words = "--participants 20 --decisions 20 --effect 1.5 --replications 10 --workers 1 --seed 1 --json"
    words += " --policy rogue-ts-ahead --p-max walk=0.7"
    assert main(["design", str(tmp_path / "priors.json"), *words.split()]) == 0
    design = json.loads(capsys.readouterr().out)
    assert (design["policy"], design["cap"]) == ("rogue-ts-ahead", {"none": 1, "walk": 0.7})
    assert "horizon=20" in design["notes"][0]


@pytest.mark.parametrize(
    ("options", "named"), [({"policy": "rexp3"}, "rexp3"), ({"p_max": {"walk": 0.3}}, r"p_max.*0\.5")]
)
def test_what_it_cannot_plan_for_is_refused(options, named):
    with pytest.raises(rb.InputError, match=named):
        rb.design_from_priors(PRIORS, participants=20, decisions=40, effect=1, **options)
