"""A Dask process that cannot import the package is named at once."""

import json
import subprocess
import sys
import time

import pytest
from replication_tasks import draw

import rogue_bayes as rb
from rogue_bayes._replication.runner import Runner

START = "import runpy, sys; {}; runpy.run_module('distributed.cli.dask_{}', run_name='__main__')"


@pytest.mark.slow
@pytest.mark.parametrize("lacking", ["scheduler", "worker"])
def test_a_process_without_the_package_is_named(lacking, tmp_path):
    pytest.importorskip("distributed")
    file = tmp_path / "scheduler.json"
    processes = []
    options = {"scheduler": ["--port", "0"], "worker": ["--nthreads", "1", "--no-nanny"]}
    try:
        for role, flags in options.items():
            program = START.format("sys.modules['rogue_bayes'] = None" if role == lacking else "pass", role)
            words = [sys.executable, "-c", program, "--scheduler-file", file, "--host", "127.0.0.1", *flags]
            words += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            processes.append(subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.DEVNULL))
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert processes[0].poll() is None
            time.sleep(0.1)
        with (
            pytest.raises(rb.InputError, match=f"{lacking} at tcp://"),
            Runner(scheduler=json.loads(file.read_text())["address"]) as runner,
        ):
            runner.replicate(draw, 2, seed=1)
    finally:
        for process in processes:
            process.kill()
            process.wait()
