"""Probabilities that differed but were not logged show in the arms' shares, even with few rows each."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from log_samples import FAULTS

import rogue_bayes as rb
from rogue_bayes._model.prepare import prepare, uneven_shares


def test_two_groups_with_four_rows_a_person_get_the_caution():
    with pytest.warns(rb.RogueWarning):
        _, cautions = prepare(rb.read_log(FAULTS / "short_uneven.csv"), "default")
    assert "probabilities_missing" in [caution.code for caution in cautions]


@pytest.mark.parametrize("rows", [2, 3, 8])
def test_unequal_probabilities_are_seen_and_equal_ones_pass(rows):
    rng = np.random.default_rng(0)
    person, time = np.divmod(np.arange(400 * rows), rows)
    sent = rng.random(len(person)) < np.where(person % 2, 0.15, 0.85)
    log = rb.read_log(pd.DataFrame({"participant": person, "time": time, "arm": sent, "outcome": time}))
    assert uneven_shares(log)
    false_alarms = sum(uneven_shares(replace(log, arm=rng.permutation(log.arm))) for _ in range(200))
    assert false_alarms <= 4
