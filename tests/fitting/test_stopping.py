"""A fit that is hopeless, or is told to end, stops soon and cleanly."""

import json
import signal
import tempfile
import time
import warnings
from dataclasses import replace

import numpy as np
import pytest
from log_samples import FAULTS

import rogue_bayes as rb
from rogue_bayes._cli.main import main
from rogue_bayes._core.signals import TERMINATED, handling, signals_deferred, stopping_cleanly
from rogue_bayes._fitting import run
from rogue_bayes._fitting.sampling import attempts, chains, memory
from rogue_bayes._fitting.sampling.convergence import verdict
from rogue_bayes._fitting.sampling.wandering import wandering_under_held_arms

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
SENSOR = rb.read_log(FAULTS / "sensor.csv")


def test_a_wandering_level_counts_only_under_arms_that_are_held():
    rng = np.random.default_rng(0)
    assert wandering_under_held_arms(SENSOR) > 0.4
    assert wandering_under_held_arms(replace(SENSOR, arm=rng.permutation(SENSOR.arm))) is None
    steady = rng.poisson(np.where(SENSOR.arm, 1, 10)).astype(float)
    assert wandering_under_held_arms(replace(SENSOR, outcome=steady)) is None


@pytest.mark.slow
def test_a_sensors_log_is_given_up_with_its_cause():
    fit = rb.fit(SENSOR, "count", seed=1, chains=2, progress=False)
    sampler = fit.summary()["sampler"]
    assert sampler["draws"] * sampler["thin"] <= 2000 and sampler["target_accept"] < 0.99
    if fit.converged:  # which is rare
        assert rb.check(fit, progress=False)["autocorrelation"].flagged
    else:
        assert verdict(fit.diagnostics, sampler).fields["remedy"].code == "try_daily_averages"


@pytest.mark.slow
def test_a_stray_chain_of_a_hurdle_fit_leaks_no_warnings(monkeypatch):
    complete = attempts.complete

    def with_a_stray_chain(draws, *others):
        draws["log_sigma"][0] = 8
        return complete(draws, *others)

    monkeypatch.setattr(attempts, "complete", with_a_stray_chain)
    log = rb.read_log(FAULTS / "day_moderator.csv")
    log = replace(log, outcome=np.where(log.outcome > 5, log.outcome, 0))
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        fit = rb.fit(log, "hurdle", draws=20, tune=20, chains=2, retry=False, progress=False)
        assert json.loads(json.dumps(fit.summary(), allow_nan=False))["converged"] is False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "stop"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_as_a_chain_starts_leaves_no_folder_behind(number, stop, tmp_path, monkeypatch):
    start = chains._Chain.start

    def signalled_start(chain, *arguments):
        assert list(tmp_path.glob("rogue-bayes-*"))
        signal.raise_signal(number)
        start(chain, *arguments)

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(memory.MemoryPlan, "statistics_on_disk", lambda *_: True)
    monkeypatch.setattr(chains._Chain, "start", signalled_start)
    with handling(signal.SIGINT, signal.default_int_handler), pytest.raises(stop):
        rb.fit(SENSOR, "count", progress=False)
    assert not list(tmp_path.glob("rogue-bayes-*"))
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_deferred_signal_lets_its_step_finish():
    finished = []
    with pytest.raises(SystemExit) as stop, stopping_cleanly(), signals_deferred():
        signal.raise_signal(signal.SIGTERM)
        finished.append(True)
    assert finished and stop.value.code == TERMINATED


def test_a_programs_own_handler_is_kept():
    heard = []
    with handling(signal.SIGTERM, lambda number, _: heard.append(number)), stopping_cleanly():
        signal.raise_signal(signal.SIGTERM)
    assert heard == [signal.SIGTERM]


def turned_into_an_error(number):
    try:
        signal.raise_signal(number)
    except BaseException as error:
        raise RuntimeError("a library's own") from error


def lost_in_a_finalizer(number):
    class Finalized:
        def __del__(self):
            signal.raise_signal(number)

    Finalized()
    for _ in range(500):
        time.sleep(0.01)


@pytest.mark.parametrize("arrive", [turned_into_an_error, lost_in_a_finalizer])
def test_a_command_stops_cleanly_wherever_the_signal_finds_it(arrive, tmp_path, monkeypatch):
    command = ["fit", str(FAULTS / "clean.csv"), "--out", str(tmp_path)]
    monkeypatch.setattr(run, "fit", lambda *_, **__: arrive(signal.SIGINT))
    with handling(signal.SIGINT, signal.default_int_handler):
        assert main(command) == 130
    monkeypatch.setattr(run, "fit", lambda *_, **__: arrive(signal.SIGTERM))
    with pytest.raises(SystemExit, match="143"):
        main(command)
    assert not list(tmp_path.iterdir())
