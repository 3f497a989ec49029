"""Tasks for the runner's tests, in a module that worker processes can import."""

import os
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_info

from rogue_bayes._replication.runner import Runner


def draw(index, seed, scale=1.0, **unused):
    return {"index": index, "values": scale * np.random.default_rng(seed).normal(size=2)}


def whereabouts(index, seed):
    """Which process ran the job, and with how many threads."""
    return {"pid": os.getpid(), "threads": max(pool["num_threads"] for pool in threadpool_info())}


def troubled(index, seed, deadly=True):
    """Number 1 raises, 2 kills its process if `deadly`, 3 does not converge, and 4 is not strict JSON."""
    if index == 1:
        raise ValueError("no luck")
    if index == 2 and deadly:
        os._exit(1)
    return {"converged": np.bool_(index != 3), "value": np.nan if index == 4 else index}


def stalls_once(index, seed, folder, at):
    """Like `draw`, but the first attempt at one index names its process in a file and hangs."""
    folder = Path(folder)
    with (folder / "calls").open("a") as calls:
        calls.write(f"{index}\n")
    if index == at and not (folder / "stalled").exists():
        (folder / "pid").write_text(str(os.getpid()))
        (folder / "pid").rename(folder / "stalled")
        time.sleep(600)
    return draw(index, seed)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def stalled_process(folder):
    wait_until((folder / "stalled").exists)
    return int((folder / "stalled").read_text())


def replicate(task, count, *, workers=None, scheduler=None, progress=True, **options):
    """One run, on workers of its own."""
    with Runner(workers=workers, scheduler=scheduler, progress=progress) as runner:
        return runner.replicate(task, count, **options)
