"""The fit against the direct `scan` model in plain PyMC with nutpie: same priors, sampler and draws.

    python benchmarks/fit_speed.py gaussian     37 × 210 × 3 arms: cold and warm processes, and ESS a second
    python benchmarks/fit_speed.py drink-less   the binary model: ESS a second, and one gradient

Each side runs as its own process, one after the other. Use a quiet machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

DRINK_LESS = Path(__file__).resolve().parents[2] / "shared" / "data" / "drink_less.csv"
GRADIENT_CALLS = 5000


def lowest_ess(posterior) -> float:
    """The smallest bulk effective sample size (ESS) among the population's parameters."""
    import arviz as az

    population = [name for name, values in posterior.items() if "participant" not in values.dims]
    return min(float(size.min()) for size in az.ess(posterior[population], method="bulk").values())


def baseline(log_file: str, adapter: str | None, seed: int, out: Path) -> None:
    """What a PyMC user would write. The data are frozen in, which is the fastest form for nutpie."""
    import nutpie
    from pymc.model.transform.optimization import freeze_dims_and_data

    import rogue_bayes as rb

    model = rb.build_model(rb.read_log(log_file, adapter=adapter), method="direct")
    compiled = nutpie.compile_pymc_model(freeze_dims_and_data(model))
    started = time.perf_counter()
    trace = nutpie.sample(
        compiled, draws=1000, tune=1000, chains=4, seed=seed, progress_bar=False, save_warmup=False
    )
    seconds = time.perf_counter() - started
    out.mkdir(exist_ok=True)
    trace["posterior"].to_dataset().to_netcdf(out / "fit.nc", group="posterior", engine="h5netcdf")
    (out / "summary.json").write_text(json.dumps({"timing": {"sample_seconds": seconds}}))


def run(side: str, log_file: Path, adapter: str | None, seed: int, folder: Path) -> tuple[float, float]:
    """Seconds for the whole process, and ESS a second of sampling.

    `side` is "direct" for the baseline, or "fit". Its caches live in `folder`, and so start cold.
    """
    import xarray as xr

    out = folder / side
    arguments = [str(log_file), "--seed", str(seed), "--out", str(out)]
    if adapter:
        arguments += ["--adapter", adapter]
    program = [__file__, "baseline"] if side == "direct" else ["-m", "rogue_bayes", "fit", "--no-report"]
    caches = {"NUMBA_CACHE_DIR": f"{out}-numba", "PYTENSOR_FLAGS": f"base_compiledir={out}-pytensor"}
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, *program, *arguments], env=os.environ | caches, check=True, capture_output=True
    )
    whole = time.perf_counter() - started
    summary = json.loads((out / "summary.json").read_text())
    with xr.open_dataset(out / "fit.nc", group="posterior", engine="h5netcdf") as posterior:
        ess = lowest_ess(posterior)
    sampling = summary["timing"]["sample_seconds"]
    retried = ", retried" if summary.get("retried") else ""
    print(
        f"  {side:<7} process {whole:6.1f} s, sampling {sampling:6.1f} s, ESS {ess:5.0f}, "
        f"{ess / sampling:7.1f} a second{retried}"
    )
    return whole, ess / sampling


def compare(title: str, log_file: Path, folder: Path, seed: int, adapter: str | None = None) -> None:
    print(title, flush=True)
    slow, slow_rate = run("direct", log_file, adapter, seed, folder)
    fast, fast_rate = run("fit", log_file, adapter, seed, folder)
    print(f"  ratios: whole process {slow / fast:.1f}, ESS a second {fast_rate / slow_rate:.1f}", flush=True)


def gaussian(folder: Path, logs: int) -> None:
    import rogue_bayes as rb

    def simulated(seed: int) -> Path:
        rb.simulate(participants=37, decisions=210, seed=seed).log.save(folder / "log.csv")
        return folder / "log.csv"

    compare("Log 1, cold caches", simulated(1), folder, seed=1)
    for number in range(1, logs + 1):
        state = "warm caches" if number == 1 else "a new log"
        compare(f"Log {number}, {state}", simulated(number), folder, seed=number + 1)


def gradients() -> None:
    """One evaluation of the log density and its gradient, through each side's own C callback."""
    import ctypes

    import numpy as np

    import rogue_bayes as rb
    from rogue_bayes._fitting.sampling.sampler import compile_model
    from rogue_bayes._model.inputs import model_inputs
    from rogue_bayes._model.prepare import prepare

    setup, _ = prepare(rb.read_log(DRINK_LESS, adapter="drink_less"), None)
    for method in ("direct", "compiled"):
        model = compile_model(model_inputs(setup, method), progress=False).for_nutpie
        callback = model.compiled_logp_func.ctypes
        point = np.full(model.n_dim, 0.3)
        gradient = np.empty(model.n_dim)
        density = np.empty(1)
        arrays = (point, gradient, density, model.user_data)
        pointers = [
            ctypes.cast(array.ctypes.data, kind)
            for array, kind in zip(arrays, callback.argtypes[1:], strict=True)
        ]
        started = time.perf_counter()
        statuses = {callback(model.n_dim, *pointers) for _ in range(GRADIENT_CALLS)}
        microseconds = (time.perf_counter() - started) / GRADIENT_CALLS * 1e6
        print(f"  {method:<9} {microseconds:.0f} µs a gradient (status {statuses})")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=("gaussian", "drink-less", "baseline"))
    parser.add_argument("log", nargs="?")
    parser.add_argument("--logs", type=int, default=3, help="simulated logs to compare on")
    parser.add_argument("--adapter")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if given.what == "baseline":
            baseline(given.log, given.adapter, given.seed, given.out)
        elif given.what == "gaussian":
            gaussian(Path(scratch), given.logs)
        else:
            compare("Drink Less, cold caches", DRINK_LESS, Path(scratch), seed=1, adapter="drink_less")
            gradients()
