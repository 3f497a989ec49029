"""The seed shift reaches the package's random numbers, in every process."""

import os
import subprocess
import sys

import pytest
from seed_shift import VARIABLE
from support import ROOT

SCRIPT = """
import os, numpy as np, rogue_bayes as rb
def outcomes():
    return rb.simulate(participants=4, decisions=20, seed=1).log
shifted, variable = outcomes(), os.environ.pop("{variable}")
plain = outcomes()
def sampled():
    return rb.fit(plain, seed=1, draws=10, tune=10, chains=1, retry=False, progress=False).population.theta
before, number = sampled(), np.random.default_rng(1).random()
assert number == np.random.Generator(np.random.PCG64(1)).random()
os.environ["{variable}"] = variable
assert np.array_equal(outcomes().outcome, shifted.outcome)
assert not np.isin(shifted.outcome, plain.outcome).any()
assert not np.isin(sampled(), before).any()
assert np.random.default_rng(1).random() != number
"""


@pytest.mark.slow
def test_a_shift_changes_simulations_and_sampling_in_a_new_process():
    environment = os.environ | {
        VARIABLE: "5",
        "PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "tests"))),
    }
    subprocess.run([sys.executable, "-c", SCRIPT.format(variable=VARIABLE)], env=environment, check=True)
