"""A budget or a paused arm biases no comparison, and raises no alarm."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from paused_trials import World
from support import assert_within_chance, codes

import rogue_bayes as rb
from rogue_bayes._randomization.chance import lack_of_chance

pytestmark = pytest.mark.filterwarnings("error")


@cache
def large_log(kind):
    return World(kind, effect=2, decisions=15).log(4000)


@pytest.mark.parametrize(
    ("kind", "method", "options"),
    [
        ("continuous", rb.wcls, {}),
        ("continuous", rb.wcls, {"lag": 1}),
        ("count", rb.emee, {}),
        ("binary", rb.emee, {"window": 2}),
        ("distal", rb.dcee, {}),
    ],
)
def test_each_arm_is_compared_where_it_was_possible(kind, method, options):
    world = World(kind, effect=2, decisions=15)
    result = method(large_log(kind), controls=(), **options)
    found = {("stand", "none"): result["stand"]}
    if method is not rb.dcee:
        found["walk", "stand"] = result.contrast("walk", "stand")
    for pair, contrast in found.items():
        truth = world.truth(*pair, people=20_000, ratio=method is rb.emee, **options)
        assert contrast.se < 0.06
        assert_within_chance(contrast.estimate - truth, 1.2 * contrast.se, pair)  # the truth is simulated too


def test_a_change_of_level_during_the_pause_does_not_pass_for_an_effect_of_any_prompt():
    log = large_log("continuous")
    shifted = replace(log, outcome=log.outcome + 5 * (log.arm_probabilities[:, 2] == 0))
    before, after = (rb.wcls(each, merge_active=True)["any"] for each in (log, shifted))
    assert after.se < 0.06
    assert_within_chance(after.estimate - before.estimate, after.se)


def test_what_happens_in_the_pause_leaves_the_paused_arm_as_it_was():
    log = World().log(40)
    paused = log.arm_probabilities[:, 2] == 0
    changed = replace(log, outcome=log.outcome + paused * (3 + 2 * (log.arm == 1)))
    before, after = rb.wcls(log), rb.wcls(changed)
    assert after["stand"] == before["stand"]
    assert after.contrast("walk", "stand") == before.contrast("walk", "stand")
    assert after["walk"].estimate > before["walk"].estimate + 0.5

    assert codes(after.notes) == ["available_rows_left_out", "paused_rows_left_out"]
    spent = log.available & (log.probability == 1)
    assert after.notes[0].fields["not_randomized"] == spent.sum()
    assert after.notes[1].fields == {"arm": "stand", "against": "none", "rows": (paused & ~spent).sum()}
    assert after["stand"].rows == (log.available & ~paused).sum()
    assert np.sqrt(after.covariance.loc["stand", "stand"]) == pytest.approx(after["stand"].se)
    assert lack_of_chance(log) is None


def taking_turns(people=40, decisions=120):
    """The baseline always has a half. One prompt has the rest in the first half, and the other afterwards."""
    rng = np.random.default_rng(1)
    person, time = np.divmod(np.arange(people * decisions), decisions)
    late = time >= decisions // 2
    arm = (rng.random(len(time)) < 0.5) * (1 + late)
    return rb.TrialLog(
        participants=tuple(map(str, range(people))),
        arms=("none", "walk", "stand"),
        person=person,
        time=time,
        arm=arm,
        outcome=4 * late + np.array([0, 1, 0.3])[arm] + rng.normal(size=len(time)),
        available=np.ones(len(time), bool),
        probability=np.full(len(time), 0.5),
        probabilities=np.column_stack([np.ones(len(time)), ~late, late]) / 2,
    )


def test_arms_that_took_turns_each_have_an_effect_but_no_contrast():
    result = rb.wcls(taking_turns())
    frame = result.to_frame()
    assert_within_chance(frame["estimate"] - [1, 0.3], frame["se"])
    with pytest.raises(rb.InputError) as refused:
        result.contrast("walk", "stand")
    assert refused.value.args[0].code == "arms_never_possible_together"


@pytest.mark.parametrize("shared_dose", [False, True])
def test_the_dose_test_applies_and_finds_no_wear(shared_dose):
    for log in (taking_turns(), World(effect=0).log(100)):
        result = rb.dose_test(log, shared_dose=shared_dose)
        assert not result.warnings
        slopes = [each for test in result.values() for each in test.tried]
        assert [test.reason for test in result.values()] == [None, None]
        assert_within_chance([each.slope for each in slopes], [each.se for each in slopes])
