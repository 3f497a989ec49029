"""Whole commands beside an earlier checkout's, taking turns, each with its own default model.

    git worktree add /tmp/earlier 5a5d931
    python benchmarks/against_release.py /tmp/earlier [heartsteps] [demo] [drink-less] [...] [--seeds 3]

`demo` is a first run on a machine: each starts with empty caches for numba, PyTensor and Matplotlib. The
other cases are `rogue-bayes fit` with its report, after a short fit has filled the caches. ESS is the lowest
bulk ESS among the population's parameters, over all the time spent sampling, runs that were thrown away
included. Use a quiet machine.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from fit_speed import environment, lowest_ess

HERE = Path(__file__).resolve().parents[1]
DATA = HERE.parent / "shared" / "data"
CASES = {
    "heartsteps": ("fit", DATA / "heartsteps_v1.csv", "--adapter", "heartsteps"),
    "demo": ("demo",),
    "drink-less": ("fit", DATA / "drink_less.csv", "--adapter", "drink_less"),
    "heartsteps-hurdle": ("fit", DATA / "heartsteps_v1.csv", "--adapter", "heartsteps_steps"),
}
USUAL_CASES = ["heartsteps", "demo", "drink-less"]
BRIEFLY = ("--draws", 50, "--tune", 50, "--no-retry")


def fitted(checkout: Path, caches: Path, *words: object) -> tuple[float, float, float, float, bool]:
    """The process's seconds, the sampling's, ESS a second, fit.nc's megabytes, and whether it was retried."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        command = [sys.executable, "-m", "rogue_bayes", *map(str, words), "--out", folder]
        started = time.perf_counter()
        done = subprocess.run(command, cwd=checkout, env=environment(checkout, caches), capture_output=True)
        seconds = time.perf_counter() - started
        if done.returncode not in (0, 3):
            raise SystemExit(done.stderr.decode())
        summary = json.loads((out / "summary.json").read_text())
        sampling = summary["timing"]["sample_seconds"]
        with xr.open_dataset(out / "fit.nc", group="posterior", engine="h5netcdf") as posterior:
            ess = lowest_ess(posterior)
        return seconds, sampling, ess / sampling, (out / "fit.nc").stat().st_size / 1e6, summary["retried"]


def compare(case: str, sides: dict[str, Path], seeds: int, folder: Path) -> None:
    is_cold = case == "demo"
    if not is_cold:
        for side, checkout in sides.items():
            fitted(checkout, folder / side, *CASES[case], *BRIEFLY)
    runs: dict[str, list] = {side: [] for side in sides}
    for seed in range(1, seeds + 1):
        for side, checkout in sides.items():
            caches = folder / (f"{side}-cold-{seed}" if is_cold else side)
            runs[side].append(fitted(checkout, caches, *CASES[case], "--seed", seed))
            line = "process {:.1f} s, sampling {:.1f} s, ESS a second {:.0f}, {:.0f} MB, retried {}"
            print(f"{case}, seed {seed}, {side}: {line.format(*runs[side][-1])}", flush=True)
    before, now = (np.median(runs[side], axis=0) for side in sides)
    print(
        f"{case}, medians: process {before[0]:.1f} s and {now[0]:.1f} s ({now[0] / before[0]:.2f}), "
        f"ESS a second {before[2]:.0f} and {now[2]:.0f} ({now[2] / before[2]:.1f} times), "
        f"fit.nc {before[3]:.0f} MB and {now[3]:.0f} MB",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("earlier", type=Path, help="the earlier checkout")
    parser.add_argument("cases", nargs="*", default=USUAL_CASES, help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.cases:
            compare(name, {"earlier": given.earlier.resolve(), "this": HERE}, given.seeds, Path(scratch))
