"""The runner gives the same results on any workers, and loses none when they fail."""

import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from replication_tasks import draw, replicate, stalled_process, stalls_once, troubled, wait_until, whereabouts
from support import ROOT, SAVED, the_finding

import rogue_bayes as rb
from rogue_bayes._core.files import to_json
from rogue_bayes._replication import cluster
from rogue_bayes._replication.runner import Runner

ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")])}
posix_only = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def local(count, **options):
    return replicate(draw, count, seed=1, workers=1, **options)


def the_warning(caught):
    """The fields of the account that a run with failures warns of."""
    findings = [each.message.finding for each in caught if each.category is rb.RogueWarning]
    return the_finding(findings, "replications_account").fields


def test_seeds_belong_to_replications():
    assert local(20).results[:5] == local(5).results != replicate(draw, 5, seed=2, workers=1).results
    assert len({result["values"][0] for result in local(20).finished}) == 20


def test_workers_give_the_same_results_and_last_between_runs(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with Runner(workers=2) as runner:
        assert runner.replicate(draw, 20, seed=1) == local(20)
        first, second = (runner.replicate(whereabouts, 6, seed=seed).finished for seed in (1, 2))
    processes = {result["pid"] for result in first + second}
    assert len(processes) == 2 and os.getpid() not in processes
    assert {result["threads"] for result in first} == {1}


@pytest.mark.parametrize(
    ("workers", "failed"), [(1, [1, 4]), pytest.param(2, [1, 2, 4], marks=pytest.mark.slow)]
)
def test_every_replication_is_accounted_for(workers, failed):
    with pytest.warns(rb.RogueWarning) as caught:
        run = replicate(partial(troubled, deadly=workers > 1), 8, seed=1, workers=workers)
    account = the_warning(caught)
    assert (account["count"], account["finished"], account["unconverged"]) == (8, 8 - len(failed), 1)
    assert sum(times for _, times in account["errors"]) == len(failed)
    errors = {failure.index: failure.error for failure in run.failures}
    assert list(errors) == failed == [index for index, result in enumerate(run.results) if result is None]
    assert errors[1] == "ValueError: no luck" and "troubled" in run.failures[0].traceback
    assert "JSON" in errors[4] and (workers == 1 or "died" in errors[2])
    assert run.unconverged == (3,)
    assert json.loads(to_json(run.to_dict()))["failed"] == len(failed)


@pytest.mark.slow
@posix_only
def test_a_worker_killed_from_outside_changes_nothing(tmp_path):
    with ThreadPoolExecutor(1) as background:
        background.submit(lambda: os.kill(stalled_process(tmp_path), signal.SIGKILL))
        assert replicate(partial(stalls_once, folder=tmp_path, at=3), 10, seed=1, workers=2) == local(10)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from rogue_bayes._replication.runner import Runner\n"
        "def square(index, seed): return {'square': index**2}\n"
        "with Runner(workers=2) as runner:\n"
        "    print([result['square'] for result in runner.replicate(square, 4, seed=1).results])\n"
    )
    for arguments in ([script], ["-c", script.read_text()]):
        done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=120)
        assert (done.stdout, done.stderr) == ("[0, 1, 4, 9]\n", "")


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_ends_the_run_and_it_resumes(tmp_path, workers):
    checkpoint = tmp_path / "run.json"
    code = (
        "import functools, replication_tasks, signal, sys\n"
        "from replication_tasks import replicate\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "task = functools.partial(replication_tasks.stalls_once, folder=sys.argv[1], at=5)\n"
        f"replicate(task, 8, seed=1, workers={workers}, checkpoint=sys.argv[2])\n"
    )
    command = [sys.executable, "-c", code, tmp_path, checkpoint]
    process = subprocess.Popen(command, env=ENVIRONMENT, start_new_session=True, stderr=subprocess.PIPE)
    try:
        worker = stalled_process(tmp_path)
        # A worker leaves Ctrl-C to its parent only once it has started, and each takes one of the first two.
        wait_until(lambda: {"0", "1"} <= set((tmp_path / "calls").read_text().split()))
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=60)[1].count(b"KeyboardInterrupt") == 1
    finally:
        process.kill()
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)
    saved = set(json.loads(checkpoint.read_text())["results"])
    assert len(saved) >= 4
    (tmp_path / "calls").unlink()
    task = partial(stalls_once, folder=str(tmp_path), at=5)
    assert replicate(task, 8, seed=1, workers=1, checkpoint=checkpoint) == local(8)
    assert set((tmp_path / "calls").read_text().split()) == set("01234567") - saved


def test_a_checkpoint_refuses_other_settings(tmp_path):
    def run(function=draw, seed=1, **changes):
        settings = {"scale": 2.0, "population": rb.Population.example(), "log": log} | changes
        return replicate(
            partial(function, **settings), 3, seed=seed, workers=1, checkpoint=tmp_path / "run.json"
        )

    log = rb.simulate(participants=2, decisions=3, seed=1).log
    first = run()
    assert log.played.size  # a cached attribute is no change of settings
    assert run() == first
    for change, named in [
        ({"seed": 2}, "seed"),
        ({"scale": 3.0}, "scale"),
        ({"population": rb.Population.example(mu_A=np.array([3, 3, 3.001]))}, "population"),
        ({"function": troubled}, "troubled"),
        ({"function": lambda index, seed: {}}, "<lambda>"),
    ]:
        with pytest.raises(rb.InputError, match=rf"(?<![/\w]){named}"):  # and not merely in the path
            run(**change)


@pytest.mark.parametrize(
    ("text", "named"), [("{", r"run\.json"), ("[1]", r"run\.json"), ('{"format_version": 99}', "version 99")]
)
def test_an_unreadable_checkpoint_is_left_alone(tmp_path, text, named):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(rb.InputError, match=named):
        local(2, checkpoint=tmp_path / "run.json")
    assert (tmp_path / "run.json").read_text() == text


def test_a_saved_checkpoint_opens_and_extends(tmp_path, capsys, monkeypatch, unshifted):
    monkeypatch.setattr("rogue_bayes._replication.checkpoint.__version__", "0.1.0")
    checkpoint = shutil.copy(SAVED / "checkpoint_v1.json", tmp_path)
    assert replicate(partial(draw, scale=1.0), 4, seed=1, workers=1, checkpoint=checkpoint) == local(4)
    assert "2 of 4" in capsys.readouterr().err


def test_a_scheduler_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(rb.InputError, match=r"rogue-bayes\[dask\]"):
        Runner(scheduler="tcp://127.0.0.1:0")


@pytest.fixture
def dask_cluster(tmp_path):
    """A scheduler process and two worker processes on loopback, with nothing to restart a dead worker."""
    pytest.importorskip("distributed")
    processes = []
    file = tmp_path / "scheduler.json"

    def start(role, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", "--scheduler-file", file, *options]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(command, env=ENVIRONMENT, cwd=tmp_path, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path)
        yield json.loads(file.read_text())["address"], *processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_dask_gives_the_local_results_even_when_a_worker_is_killed(dask_cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 5)
    address, scheduler, *workers = dask_cluster
    by_pid = {worker.pid: worker for worker in workers}
    with Runner(scheduler=address) as runner, ThreadPoolExecutor(1) as background:
        wait_until(
            lambda: {r["pid"] for r in runner.replicate(whereabouts, 8, seed=1).results} == set(by_pid)
        )
        assert runner.replicate(draw, 30, seed=1) == local(30)

        background.submit(lambda: by_pid[stalled_process(tmp_path)].kill())
        assert runner.replicate(partial(stalls_once, folder=tmp_path, at=15), 30, seed=1) == local(30)
        assert sum(worker.poll() is None for worker in workers) == 1

        monkeypatch.setattr(cluster, "_SECONDS_WITHOUT_WORKERS", 0.5)
        with pytest.warns(rb.RogueWarning):
            run = runner.replicate(troubled, 3, seed=1)  # which kills the last worker
        assert "workers" in run.failures[-1].error
        assert run.failures[-1].index == 2 and len(run.finished) + len(run.failures) == 3

        scheduler.kill()
        with pytest.warns(rb.RogueWarning) as caught:
            runner.replicate(draw, 2, seed=1)
        assert the_warning(caught)["finished"] == 0
