"""`fit`, `demo` and `test`, as a user runs them."""

import json
import re
import shutil
import signal
import subprocess
import sys

import pytest
import xarray as xr
from log_samples import FILES
from support import SAVED, assert_within_chance

import rogue_bayes as rb
from rogue_bayes._cli.main import COMMANDS, main
from rogue_bayes._core.display import with_interval
from rogue_bayes._core.estimate import Estimate

BRIEF = ["--draws", "20", "--tune", "30", "--no-retry", "--no-report"]

# What the posterior of a Gaussian fit with no covariates held before there were curves in time.
STEADY_VARIABLES = {
    *("theta", "mu_A", "mu_S", "mu_sigma", "tau_u", "tau_v", "tau_d", "tau_S", "tau_A", "tau_w", "tau_s"),
    *("A", "B", "K", "x0", "S", "half_life", "sigma"),
}


@pytest.fixture
def log_file(tmp_path):
    rb.simulate(participants=8, decisions=40, seed=1).log.save(tmp_path / "log.csv")
    return str(tmp_path / "log.csv")


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "out").mkdir()
    for name in ("fit.nc", "summary.json", "priors.json"):
        (tmp_path / "out" / name).write_text("earlier")
    return tmp_path / "out"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_fit_does_the_main_job(tmp_path, capsys):
    population = rb.Population.example(arms=("none", "walk"), mu_A=1.5, mu_S=(-1, -2), theta=(0, 1))
    rb.simulate(population, participants=16, decisions=60, seed=1).log.save(tmp_path / "log.csv")
    out = tmp_path / "out"
    assert main(["fit", str(tmp_path / "log.csv"), "--out", str(out), "--seed", "1", "--tables"]) == 0
    assert set(contents(out)) == {"fit.nc", "summary.json", "priors.json", "report.html"}

    summary = json.loads((out / "summary.json").read_bytes())
    assert (summary["converged"], summary["participants"]) == (True, 16)
    rested = summary["effects"]["walk"]["rested"]
    assert_within_chance(rested["mean"] - 1, rested["sd"])
    assert rb.load(out).effects().loc[("walk", "rested"), "mean"] == pytest.approx(rested["mean"])
    levels = rb.load_priors(out / "priors.json").new.predictive.mean_of("level")
    assert levels[1] - levels[0] == pytest.approx(rested["mean"], abs=rested["sd"])
    figures = with_interval(Estimate(value=rested["mean"], lower=rested["lower"], upper=rested["upper"]))
    assert figures in capsys.readouterr().out
    report = (out / "report.html").read_text(encoding="utf-8")
    assert figures in re.sub(r"<[^>]*>", "", report)
    assert 'id="priors"' in report


@pytest.mark.slow
def test_demo_does_the_whole_job(tmp_path, capsys):
    """The steady model has the power to find the rested effect with any seed, which the last line needs."""
    assert main(["demo", "--steady", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert str(tmp_path / "simulated_pilot.csv") in printed
    assert printed.count("\n") < 40
    assert rb.load(tmp_path).log.info.simulated
    assert set(contents(tmp_path)) == {
        "fit.nc",
        "summary.json",
        "priors.json",
        "report.html",
        "simulated_pilot.csv",
    }
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary.keys() >= {
        "participants",
        "rows",
        "rows_used",
        "arms",
        "baseline",
        "outcome_mean",
        "notes",
    }
    assert (summary["format_version"], summary["converged"]) == (2, True)
    assert summary["diagnostics"].keys() >= {"max_rhat", "min_ess_bulk", "divergences"}
    assert summary["timing"].keys() == {"compile_seconds", "sample_seconds"}
    assert summary["effects"]["walk"]["rested"].keys() >= {"mean", "sd", "lower", "upper", "prob_positive"}

    assert summary["wear"]["walk"]["verdict"] == "falls with use"

    assert main(["test", str(tmp_path / "fit.nc"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["walk"]["posterior"]["reject"]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--steady"], ["--model", "paper"]])
def test_an_unconverged_steady_fit_is_saved_with_no_curve_and_no_priors(flags, log_file, earlier, capsys):
    assert main(["fit", log_file, "--out", str(earlier), *flags, *BRIEF]) == 3
    assert json.loads((earlier / "summary.json").read_bytes())["verdict"] in " ".join(
        capsys.readouterr().out.split()
    )
    assert set(contents(earlier)) == {"fit.nc", "summary.json", "priors.earlier.json"}
    with xr.open_dataset(earlier / "fit.nc", group="posterior", engine="h5netcdf") as posterior:
        assert set(posterior.data_vars) == STEADY_VARIABLES
    assert rb.load(earlier).dose_choice is None


@pytest.mark.parametrize(
    ("flags", "switched_on"),
    [
        ("", "curve choose_dose"),
        ("--own-dose", "curve"),
        ("--shared-dose", "curve shared_dose"),
        ("--steady", ""),
        ("--steady --shared-dose", "shared_dose"),
        ("--steady --trend", "trend"),
        ("--steady --fade --own-dose", "fade"),
    ],
)
def test_flags_set_the_models_options(flags, switched_on, tmp_path, monkeypatch):
    asked = []

    def stop(log, spec, **_):
        asked.append(spec.options)
        raise KeyboardInterrupt

    monkeypatch.setattr("rogue_bayes._fitting.run.fit", stop)
    main(["fit", str(FILES / "clean.csv"), "--out", str(tmp_path), *flags.split()])
    names = ("curve", "choose_dose", "shared_dose", "trend", "fade")
    assert [name for name in names if asked[0][name]] == switched_on.split()


@pytest.mark.parametrize("command", ["fit log.csv --out out", "demo"])
def test_a_dose_cannot_be_both_own_and_shared(command, capsys):
    with pytest.raises(SystemExit, match="2"):
        main([*command.split(), "--own-dose", "--shared-dose"])
    assert "not allowed with argument --own-dose" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.slow
def test_ctrl_c_stops_sampling_and_leaves_earlier_output_whole(log_file, earlier):
    before = contents(earlier)
    words = [sys.executable, "-m", "rogue_bayes", "fit", log_file, "--out", earlier]
    words += ["--draws", "200000", "--chains", "1"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, preexec_fn=restore_ctrl_c) as process:
        next(line for line in process.stderr if line.startswith("Sampling"))
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.5)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert contents(earlier) == before


def restore_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a test run in the background inherits it ignored


@pytest.mark.parametrize(
    ("more", "named"),
    [
        (["--model", "binery"], "'binary'"),
        (["--model", "binary"], "0 or 1"),
        (["--chains", "0"], "chains"),
    ],
)
def test_bad_input_exits_with_2(log_file, earlier, capsys, more, named):
    before = contents(earlier)
    assert main(["fit", log_file, "--out", str(earlier), *more]) == 2
    assert named in capsys.readouterr().err
    assert contents(earlier) == before


def test_output_that_cannot_be_written_is_found_before_fitting(log_file, monkeypatch):
    monkeypatch.setattr("rogue_bayes._fitting.run.fit", lambda *_, **__: pytest.fail("it began to fit"))
    assert main(["fit", log_file, "--out", log_file]) == 2


@pytest.mark.parametrize(
    ("words", "output"),
    [
        ("priors . --force", "priors.json"),
        pytest.param("report .", "report.html", marks=pytest.mark.slow),
        ("simulate --participants 2 --decisions 5", "log.csv"),
    ],
)
@pytest.mark.filterwarnings("ignore:Number of tail draws")
def test_a_command_replaces_only_its_own_kind_of_file(words, output, log_file, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    saved = {"fit.nc": "fit_v1.nc", "priors.json": "priors-v1.json", "state": "policy-joint-v1.json"}
    for name, source in saved.items():
        shutil.copy(SAVED / source, name)
    rb.read_log(log_file).to_frame().to_csv("pilot.csv")
    before = contents(tmp_path)
    for name in before.keys() - {output}:
        assert main([*words.split(), "--out", name]) == 2
        assert name in capsys.readouterr().err
    assert contents(tmp_path) == before
    assert main([*words.split(), "--out", output]) == 0
    assert contents(tmp_path)[output] != before.get(output)


def test_help_imports_nothing_heavy():
    program = f"""
import contextlib, sys, rogue_bayes
from rogue_bayes._cli.main import main
for words in [[], *([command] for command in {list(COMMANDS)})]:
    with contextlib.suppress(SystemExit):
        main([*words, "--help"])
    heavy = {{"pandas", "pymc", "scipy", "matplotlib"}} if words else {{"numpy"}}
    assert not heavy & set(sys.modules), words
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout
    assert printed.count(b"usage:") == len(COMMANDS) + 1
