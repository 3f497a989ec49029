"""The policy benchmark's worlds have the truths that they claim."""

import numpy as np
import pytest

from rogue_bayes._experiments.policy_worlds import WORLDS
from rogue_bayes._policy.batch import FixedRates

STEPS = np.arange(100)
DOSE = 1 - 0.9**STEPS


@pytest.mark.parametrize(
    ("name", "effect"),
    [
        ("novelty", 0.7 * 0.985**STEPS),
        ("threshold", 0.6 * np.clip((0.8 - DOSE) / 0.3, 0, 1)),
        ("high-threshold", 0.4 * np.clip((0.9 - DOSE) / 0.15, 0, 1)),
        ("floor", np.maximum(np.linspace(0.5, 0.9, 99)[:, None] - 1.4 * DOSE, 0)),
        ("no-wear", 0.3),
    ],
)
def test_always_prompting_gains_what_the_world_says(name, effect):
    world = WORLDS[name]
    lived = world.live(FixedRates(np.eye(world.arms)[1]), 1000, len(STEPS), seed=1)
    never = world.live(FixedRates(np.eye(world.arms)[0]), 1000, len(STEPS), seed=1)
    assert lived.gain == pytest.approx(np.mean(effect), rel=0.12)
    assert np.mean(lived.log.outcome - never.log.outcome) == pytest.approx(lived.gain, abs=0.02)
