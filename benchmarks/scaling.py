"""Time and peak memory of `rogue-bayes fit --no-report`, against participants and decisions. Caches are warm.

    python benchmarks/scaling.py [PARTICIPANTSxDECISIONS ...] [--earlier CHECKOUT]

An earlier checkout fits the same logs in turn, with its own default model. Sampling takes about as long as
the draws made × the steps for a draw × the time for a step, so each is shown. It runs on Linux and macOS.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
from fit_speed import HERE, environment

SIZES = ["37x210", "37x2100", "370x210", "3700x210"]
SMALL_SIZE = "10x40"  # to fill the caches
BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024
NOT_CONVERGED = 3  # the exit status of a fit that was made but did not converge
ROGUE_BAYES = ("-m", "rogue_bayes")


def measured(*arguments: str, **where) -> tuple[float, float]:
    """The seconds and peak gigabytes of Python run with these arguments. `where` is for `Popen`."""
    started = time.perf_counter()
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([sys.executable, *arguments], stdout=quiet, stderr=quiet, **where)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, NOT_CONVERGED):
        raise SystemExit(f"Failed: {arguments}")
    return time.perf_counter() - started, usage.ru_maxrss * BYTES_PER_RSS_UNIT / 1e9


def simulate(size: str, folder: Path) -> None:
    """Write a log of this size, such as "37x210", as a plain table that any version reads."""
    participants, decisions = size.split("x")
    # In a process apart, since a child's peak memory starts from its parent's.
    trial = f"rb.simulate(participants={int(participants)}, decisions={int(decisions)}, seed=2)"
    program = f"import sys, rogue_bayes as rb; {trial}.log.to_frame().to_csv(sys.argv[1], index=False)"
    measured("-c", program, str(folder / "log.csv"), cwd=HERE)


def fit(side: str, checkout: Path, folder: Path) -> tuple[float, str]:
    """Fit the folder's log. Return the seconds of sampling, and a line about the run."""
    out = folder / side
    words = ["fit", str(folder / "log.csv"), "--no-report", "--seed", "2", "--out", str(out)]
    caches = folder / f"{side}-caches"
    seconds, gigabytes = measured(*ROGUE_BAYES, *words, cwd=checkout, env=environment(checkout, caches))

    summary = json.loads((out / "summary.json").read_text())
    sampling = summary["timing"]["sample_seconds"]
    run = summary["sampler"]
    draws_made = run["chains"] * (run["tune"] + run["draws"] * run["thin"])
    with h5py.File(out / "fit.nc") as file:
        steps = file["sample_stats/n_steps"][:].mean()
    return sampling, (
        f"sampling {sampling:.1f} s = {draws_made:,} draws × {steps:.0f} steps × "
        f"{1e6 * sampling / draws_made / steps:.0f} µs, process {seconds:.1f} s, "
        f"peak {gigabytes:.2f} GB, "
        f"fit.nc {(out / 'fit.nc').stat().st_size / 1e6:.0f} MB, retried {summary['retried']}. "
        f"{summary['verdict']}"
    )


def main(sizes: list[str], sides: dict[str, Path], folder: Path) -> None:
    simulate(SMALL_SIZE, folder)
    for side, checkout in sides.items():
        fit(side, checkout, folder)
    sampling: dict[str, list[float]] = {side: [] for side in sides}
    for size in sizes:
        simulate(size, folder)
        for side, checkout in sides.items():
            seconds, line = fit(side, checkout, folder)
            sampling[side].append(seconds)
            print(f"{size}, {side}: {line}", flush=True)
    if len(sizes) > 1:
        for side, seconds in sampling.items():
            print(f"{side}: {sizes[-1]} sampled {seconds[-1] / seconds[-2]:.1f} times as long as {sizes[-2]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sizes", nargs="*", default=SIZES)
    parser.add_argument("--earlier", type=Path, metavar="CHECKOUT")
    given = parser.parse_args()
    checkouts = {"this": HERE} | ({"earlier": given.earlier.resolve()} if given.earlier else {})
    with tempfile.TemporaryDirectory() as scratch:
        main(given.sizes, checkouts, Path(scratch))
