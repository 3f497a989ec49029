import json

import numpy as np
import pytest
from scipy import stats

import rogue_bayes as rb
from rogue_bayes._experiments.other_worlds import OtherWorld
from rogue_bayes._planning.size import sample_size

TRIAL = {"days": 42, "decisions_per_day": 5, "probability": 0.4, "effect": 0.1}


@pytest.mark.parametrize(("availability", "expected"), [(0.7, 32), (0.6, 36), (0.5, 42), (0.4, 52)])
def test_liaos_sizes(availability, expected):
    plan = TRIAL | {"availability": availability, "peak_day": 29}
    found = sample_size(**plan)
    assert found.participants == expected
    assert sample_size(**plan, participants=expected - 1).power < 0.8 <= found.power
    effect = found.effect_by_day
    assert (effect[0], np.argmax(effect) + 1, np.mean(effect)) == pytest.approx((0, 29, 0.1))
    assert all(words in found.sentence for words in (f"{expected} participants", "80% power", "Liao"))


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
    below, found = sample_size(**plan, participants=274), sample_size(**plan)
    assert np.interp(0.8, [below.power, found.power], [274, 275]) == pytest.approx(274.0055, abs=1e-3)
    assert json.loads(json.dumps(found.to_dict()))["participants"] == 275


def test_a_constant_effect_has_the_power_of_a_t_test_however_the_rates_vary():
    sending, available = np.linspace(0.2, 0.6, 210), np.linspace(0.9, 0, 42)
    found = sample_size(**TRIAL | {"probability": sending}, availability=available, participants=30)
    shift = 0.1 * np.sqrt(30 * np.sum(np.repeat(available, 5) * sending * (1 - sending)))
    edge = stats.t.isf(0.025, 28)
    assert found.power == pytest.approx(stats.nct.sf(edge, 28, shift) + stats.nct.sf(edge, 28, -shift))
    assert "varies between 0.2 and 0.6" in found.sentence


@pytest.mark.slow
def test_the_joint_test_has_the_stated_power():
    plan = {"days": 6, "decisions_per_day": 5, "probability": 0.5, "effect": 0.25, "initial_effect": 0.25}
    size, rng = sample_size(**plan, power=0.6), np.random.default_rng(1)
    rejected = []
    for seed in range(500):
        log = OtherWorld("").trial(seed, size.participants, 30).log
        log.outcome[:] = 0.25 * log.arm + rng.normal(size=len(log.arm))
        rejected.append(rb.wcls(log, moderators="day").p_joint["prompt"] < 0.05)
    assert size.power - 0.14 < np.mean(rejected) < size.power + 0.09


def test_extremes_and_doubts_are_named():
    assert "rough" in sample_size(**TRIAL | {"effect": 10}).notes[-1]
    assert "change sign" in sample_size(**TRIAL, initial_effect=0.3).notes[-1]
    assert "99% power" in sample_size(**TRIAL, participants=10**6).sentence


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"effect": 0}, "not be zero"),
        ({"effect": float("nan")}, "must be a number"),
        ({"effect": 1e-6}, "would need over"),
        ({"probability": 1}, "strictly between"),
        ({"probability": [0.4, 0.5]}, "it has 2"),
        ({"availability": 0}, "above zero"),
        ({"availability": 70}, "from 0 to 1"),
        ({"peak_day": 5}, "No parabola"),
        ({"days": 2, "peak_day": 2}, "at least 3 days"),
        ({"baseline_rate": 0.5, "effect": 1.2}, "log of the risk ratio"),
        ({"participants": 2}, "at least 3"),
        ({"participants": 30, "power": 0.9}, "not both"),
    ],
)
def test_bad_input(changes, words):
    with pytest.raises(rb.InputError, match=words):
        sample_size(**TRIAL | changes)
