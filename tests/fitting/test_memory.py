"""A fit's size in memory and on disk."""

import subprocess
import sys
from dataclasses import replace

import arviz as az
import numpy as np
import pytest
import xarray as xr
from log_samples import FILES
from support import SAVED, the_finding

import rogue_bayes as rb
from rogue_bayes._fitting import posterior as completing
from rogue_bayes._fitting import storage
from rogue_bayes._fitting.sampling import memory, sampler
from rogue_bayes._fitting.sampling.chains import SamplerOptions
from rogue_bayes._model.inputs import model_inputs
from rogue_bayes._model.prepare import prepare

pytestmark = pytest.mark.filterwarnings("ignore::rogue_bayes.RogueWarning")
CAPPED = """
import resource, sys
import psutil
import rogue_bayes._fitting.run
from rogue_bayes._cli.main import main

resource.setrlimit(resource.RLIMIT_AS, [psutil.Process().memory_info().vms + int(sys.argv[1])] * 2)
sys.exit(main(sys.argv[2:]))
"""


def test_fewer_draws_are_stored_where_that_is_enough_and_otherwise_the_fit_is_refused(monkeypatch):
    log = rb.simulate(participants=6, decisions=40, seed=2).log
    asked = SamplerOptions(draws=1000, tune=100, chains=2, target_accept=0.8)
    least = memory.needed(prepare(log, None)[0], replace(asked, draws=500), collapsed=True)
    options = {"seed": 1, "tune": 100, "chains": 2, "retry": False, "progress": False}
    whole = rb.fit(log, **options)

    monkeypatch.setattr(memory, "available", lambda chains: least)
    thinned = rb.fit(log, **options)
    np.testing.assert_array_equal(
        thinned.idata["posterior"]["theta"], whole.idata["posterior"]["theta"][:, ::2]
    )
    note = the_finding(thinned.notes, "fewer_draws_stored")
    assert [note.fields[name] for name in ("draws", "thin", "bytes_free")] == [500, 2, least]

    monkeypatch.setattr(memory, "available", lambda chains: least - 1)
    monkeypatch.setattr(sampler, "CompiledModel", None)
    with pytest.raises(rb.InputError, match=f"{least / 1e9:.2f} GB"):
        rb.fit(log, **options)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on addresses")
def test_under_a_memory_cap_the_command_refuses_and_writes_nothing(tmp_path):
    rb.simulate(participants=4000, decisions=20, seed=1, progress=False).log.save(tmp_path / "log.csv")
    command = ["fit", tmp_path / "log.csv", "--out", tmp_path / "out"]
    capped = [sys.executable, "-c", CAPPED, "1600000000"]
    done = subprocess.run([*capped, *command], capture_output=True, text=True, check=False)
    assert done.returncode == 2
    assert " GB" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "out" / "fit.nc").exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on addresses")
def test_a_cap_that_the_fit_is_within_does_not_abort_it(tmp_path):
    """For chains that may run on to 32 times their length, nutpie would reserve more than the cap."""
    rb.simulate(participants=32, decisions=40, seed=1, progress=False).log.save(tmp_path / "log.csv")
    command = ["fit", tmp_path / "log.csv", "--draws", "1500", "--no-report", "--out", tmp_path / "out"]
    done = subprocess.run([sys.executable, "-c", CAPPED, "3500000000", *command], capture_output=True)
    assert done.returncode in (0, 3), done.stderr
    assert rb.load(tmp_path / "out").idata["sample_stats"]["n_steps"].min() > 0


def test_statistics_kept_on_disk_are_those_kept_in_memory(monkeypatch):
    log = rb.simulate(participants=4, decisions=20, seed=2).log
    statistics = []
    for room, on_disk in ((np.inf, False), (0.0, True)):
        monkeypatch.setattr(memory, "reservable", lambda chains, room=room: room)
        plan = memory.plan_memory(prepare(log, None)[0], SamplerOptions(37, 50, 2, 0.8), collapsed=True)
        assert plan.statistics_on_disk(point_size=40, longest=37) == on_disk
        fit = rb.fit(log, seed=1, draws=37, tune=50, chains=2, retry=False, progress=False)
        statistics.append(fit.idata["sample_stats"].to_dataset())
    xr.testing.assert_identical(*statistics)


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "usage"),
    [
        ("0::/job/step", "job", "memory.max", "anon"),
        ("4:memory:/job", "memory/job", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_a_containers_limit_counts_and_its_file_cache_does_not(tmp_path, membership, folder, limit, usage):
    (tmp_path / "cgroup").write_text(membership + "\n")
    for group, most in ((tmp_path / folder, "1000"), (tmp_path, "max")):
        group.mkdir(parents=True, exist_ok=True)
        (group / limit).write_text(most + "\n")
        (group / "memory.stat").write_text(f"{usage} 300\nfile 600\n")
    assert memory._left_in_containers(tmp_path, tmp_path / "cgroup") == [700]


def test_the_file_is_small_and_arviz_reads_the_very_draws(pilot_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "VALUES_PER_CHUNK", 40_000)  # so that a chain's last chunk is not full
    posterior = pilot_fit.idata["posterior"]  # in double precision, which must not reach the file
    pilot_fit.save(tmp_path / "fit.nc")
    stored = az.from_netcdf(tmp_path / "fit.nc")["posterior"]
    personal = [name for name, values in stored.items() if "participant" in values.dims]
    assert personal == ["A", "B", "K", "x0", "S", "half_life", "sigma"]
    for name in stored.data_vars:
        xr.testing.assert_equal(stored[name], posterior[name])
    assert (tmp_path / "fit.nc").stat().st_size < 4 * len(personal) * posterior["A"].size + 1.5e6
    np.testing.assert_allclose(posterior["B"], posterior["S"] * (1 - posterior["A"]), rtol=2e-7)


def test_a_large_fits_file_leaves_out_what_loading_brings_back(pilot_fit, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "MANY_VALUES", 0)
    pilot_fit.save(tmp_path / "fit.nc")
    stored = az.from_netcdf(tmp_path / "fit.nc")["posterior"]
    assert stored.attrs["left_out"] == "B half_life"
    assert "A" in stored and "B" not in stored and "half_life" not in stored
    loaded = rb.load(tmp_path)
    xr.testing.assert_identical(loaded.idata["posterior"], pilot_fit.idata["posterior"])
    assert list(loaded.idata["posterior"].data_vars) == list(pilot_fit.idata["posterior"].data_vars)

    loaded.idata["posterior"]["half_life"] = loaded.idata["posterior"]["half_life"] / 5  # a user's, in days
    loaded.save(tmp_path / "fit.nc")  # while ArviZ still has the earlier file open
    xr.testing.assert_equal(
        rb.load(tmp_path).idata["posterior"]["half_life"], loaded.idata["posterior"]["half_life"]
    )


@pytest.mark.parametrize(("family", "model"), [("bernoulli", "binary"), ("gaussian", "default")])
def test_a_large_fit_keeps_four_digits_unless_its_noise_could_be_small(family, model, monkeypatch):
    log = rb.simulate(rb.Population.example(family), participants=20, decisions=30, seed=1).log
    setup, _ = prepare(log, model)
    rng = np.random.default_rng(1)
    draws = {name: rng.normal(size=(2, 200, *prior.sd.shape)) for name, prior in setup.priors.items()}
    draws |= {name: rng.normal(size=(2, 200, 20, 3)) for name in setup.personal_parameters}
    draws["logit_A"] *= 2.5
    inputs = model_inputs(setup, "compiled")
    exact = completing.complete(draws, setup, inputs, rng, cores=1, progress=False)
    monkeypatch.setattr(completing, "MANY_VALUES", 0)
    large = completing.complete(draws, setup, inputs, rng, cores=1, progress=False)

    if family == "gaussian":
        xr.testing.assert_identical(large, exact)
        return
    for name in ("A", "B", "K", "x0", "S", "half_life"):
        np.testing.assert_allclose(large[name], exact[name], rtol=1e-3)  # A is within 1e-4 of 1 at times
    np.testing.assert_allclose(large["K"] / (1 - large["A"]), draws["rest"], rtol=7e-5)
    for name in ("A", "K", "x0", "S"):
        short, full = (len(storage._compressed(each[name].to_numpy())) for each in (large, exact))
        assert short < 0.8 * full


def test_damage_to_the_participants_draws_is_noticed(pilot_fit, tmp_path):
    pilot_fit.save(tmp_path / "fit.nc")
    content = bytearray((tmp_path / "fit.nc").read_bytes())
    content[-5000] ^= 1
    (tmp_path / "fit.nc").write_bytes(content)
    with pytest.raises(rb.InputError, match="damaged"):
        rb.load(tmp_path)


def test_an_older_fit_loses_no_digit_when_it_is_saved_again(tmp_path):
    rb.load(SAVED / "fit_v1.nc").save(tmp_path / "fit.nc")
    before, after = (az.from_netcdf(path)["posterior"] for path in (SAVED / "fit_v1.nc", tmp_path / "fit.nc"))
    xr.testing.assert_equal(before, after)


def test_a_fit_of_format_3_opens_with_its_floor():
    fit = rb.load(SAVED / "fit_floored_v3.nc")
    assert fit.diagnostics.min_ess_tail > 0 and "constant_series" in {each.code for each in fit.cautions}
    assert np.isfinite(fit.idata["posterior"]["s_raw"]).all()
    assert fit.model["sigma"].eval(mode="FAST_COMPILE")[:, 0].min() > 5


def test_a_log_too_large_to_read_is_not_called_damaged(monkeypatch):
    monkeypatch.setattr("rogue_bayes._logs.tables.formats._read_file", lambda *_: np.empty(10**17))
    with pytest.raises(rb.InputError, match="not enough memory to read"):
        rb.read_log(FILES / "clean.csv")
