"""The standard sample size, against the published ones."""

import json

import numpy as np
import pytest
from scipy import stats
from support import codes, the_finding

import rogue_bayes as rb
from rogue_bayes._experiments.worlds.independent import IndependentScenario
from rogue_bayes._planning.size import sample_size

TRIAL = {"days": 42, "decisions_per_day": 5, "probability": 0.4, "effect": 0.1}


@pytest.mark.parametrize(("availability", "expected"), [(0.7, 32), (0.6, 36), (0.5, 42), (0.4, 52)])
def test_liaos_sizes(availability, expected):
    plan = TRIAL | {"availability": availability, "peak_day": 29}
    size = sample_size(**plan)
    assert size.participants == expected
    assert sample_size(**plan, participants=expected - 1).power < 0.8 <= size.power
    effect = size.effect_by_day
    assert (effect[0], np.argmax(effect) + 1, np.mean(effect)) == pytest.approx((0, 29, 0.1))
    stated = size.sentence.fields
    assert (stated["participants"], stated["power"], stated["shape"]) == (expected, size.power, "quadratic")
    assert codes(size.notes) == ["size_assumes_test"]


def test_cohns_size():
    risk = np.exp(-0.2 - 0.1 * np.arange(1, 11))
    plan = {
        "days": 10,
        "decisions_per_day": 1,
        "probability": 0.4,
        "availability": 0.8,
        "baseline_rate": risk,
    }
    plan |= {"effect": 0.095, "initial_effect": 0.14}
    below, size = sample_size(**plan, participants=274), sample_size(**plan)
    assert np.interp(0.8, [below.power, size.power], [274, 275]) == pytest.approx(274.0055, abs=1e-3)
    assert json.loads(json.dumps(size.to_dict()))["participants"] == 275


def test_a_constant_effect_has_the_power_of_a_t_test_however_the_rates_vary():
    sending, available = np.linspace(0.2, 0.6, 210), np.linspace(0.9, 0, 42)
    size = sample_size(**TRIAL | {"probability": sending}, availability=available, participants=30)
    shift = 0.1 * np.sqrt(30 * np.sum(np.repeat(available, 5) * sending * (1 - sending)))
    edge = stats.t.isf(0.025, 28)
    assert size.power == pytest.approx(stats.nct.sf(edge, 28, shift) + stats.nct.sf(edge, 28, -shift))
    assert size.sentence.fields["probability"] == pytest.approx((0.2, 0.6, 0.4))
    assert "size_probability_varies" in codes(size.notes)


@pytest.mark.slow
def test_the_joint_test_has_the_stated_power():
    plan = {"days": 6, "decisions_per_day": 5, "probability": 0.5, "effect": 0.25, "initial_effect": 0.25}
    size = sample_size(**plan, power=0.6)
    rng = np.random.default_rng(1)
    rejected = []
    for seed in range(500):
        log = IndependentScenario("").trial(seed, size.participants, 30).log
        log.outcome[:] = 0.25 * log.arm + rng.normal(size=len(log.arm))
        rejected.append(rb.wcls(log, moderators="day").p_joint["prompt"] < 0.05)
    assert size.power - 0.14 < np.mean(rejected) < size.power + 0.09


def test_extremes_and_doubts_are_named():
    huge = sample_size(**TRIAL | {"effect": 10})
    assert codes(huge.notes)[1:] == ["size_effect_very_large", "size_rough_with_few"]
    crossing = the_finding(sample_size(**TRIAL, initial_effect=0.3).notes, "size_effect_changes_sign")
    assert crossing.fields == pytest.approx({"lowest": -0.1, "highest": 0.3})
    assert sample_size(**TRIAL, participants=10**6).power == 1


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"effect": 0}, "effect.*zero"),
        ({"effect": float("nan")}, "effect.*nan"),
        ({"effect": 1e-6}, "10,000,000"),
        ({"probability": 1}, "probability"),
        ({"probability": [0.4, 0.5]}, "probability.* 2"),
        ({"availability": 0}, "availability"),
        ({"availability": 70}, "availability"),
        ({"peak_day": 5}, "peak_day"),
        ({"days": 2, "peak_day": 2}, "3 days"),
        ({"baseline_rate": 0.5, "effect": 1.2}, "baseline_rate"),
        ({"participants": 2}, "participants.*3"),
        ({"participants": 30, "power": 0.9}, "power.*participants"),
    ],
)
def test_bad_input(changes, named):
    with pytest.raises(rb.InputError, match=named):
        sample_size(**TRIAL | changes)
