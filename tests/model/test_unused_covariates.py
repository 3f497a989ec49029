"""A model that takes no covariates loses no rows to them."""

from dataclasses import replace

import numpy as np
import pytest

import rogue_bayes as rb
from rogue_bayes._model.prepare import prepare


def test_the_papers_model_keeps_rows_whose_covariate_is_missing():
    log = rb.simulate(participants=4, decisions=30, seed=1).log
    gappy = replace(log, covariates={"mood": np.where(log.time % 2, np.nan, log.time)})
    with pytest.warns(rb.RogueWarning, match="leaves out the covariates: mood"):
        setup, _ = prepare(gappy, "paper")
    assert setup.log.used.sum() == log.used.sum() > gappy.used.sum()
