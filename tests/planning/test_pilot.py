"""Planning a pilot that can show wear."""

import json

import numpy as np
import pytest

import rogue_bayes as rb
from rogue_bayes._planning.pilot import design_pilot, guessed_population
from rogue_bayes._randomization.weekly_rates import WeeklyRates

QUICK = {"replications": 30, "seed": 1, "workers": 1, "progress": False}


def test_the_schedule_is_what_the_policy_follows():
    rates = WeeklyRates.draw(("none", "walk", "stand"), 200, 30, 0.3, 2, seed=1)
    schedule = rates.to_frame()
    assert list(schedule["first_decision"][:4]) == [1, 15, 29, 1]
    assert set(schedule["probability_none"]) == {0.2, 0.8}
    assert 0.3 < np.mean(rates.rates[:, 0] == rates.rates[:, 1]) < 0.7
    for step, week in ((13, 1), (14, 2)):
        expected = schedule[schedule["week"] == week].filter(like="probability_")
        np.testing.assert_allclose(rates.probabilities(step, None), expected)
        np.testing.assert_allclose(expected.sum(axis=1), 1)


@pytest.mark.slow
def test_varied_rates_show_slow_wear_and_cost_the_main_effect_precision():
    population = guessed_population(2, 0.98, 1)
    design = design_pilot(
        population, participants=40, decisions=140, effect=1, wear=1.5, swings=[0, 0.3], **QUICK
    )
    flat, varied = design.points
    assert varied.dose_power["prompt 1"].value > flat.dose_power["prompt 1"].value + 0.1
    assert varied.effect_se["prompt 1"].value > flat.effect_se["prompt 1"].value
    assert flat.effect_power["prompt 1"].value > 0.9
    assert json.loads(json.dumps(design.to_dict(), allow_nan=False))["points"][1]["swing"] == 0.3
    assert "0.5 ± 0.3" in str(design)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"participants": 4}, "8 participants"),
        ({"swings": [0.5]}, "swing"),
        ({"wear": -1}, "wear"),
        ({"decisions_per_day": 0}, "decisions.per.day"),
    ],
)
def test_bad_input(changes, named):
    with pytest.raises(rb.InputError, match=named):
        design_pilot(rb.Population.example(), **{"participants": 20, "decisions": 40} | changes, **QUICK)
