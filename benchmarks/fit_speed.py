"""The fit against the direct `scan` model in plain PyMC with nutpie: same priors, sampler and draws.

    python benchmarks/fit_speed.py gaussian     37 × 210 × 3 arms: cold and warm processes, and ESS a second
    python benchmarks/fit_speed.py drink-less   the binary model: ESS a second, and one gradient

Both fit the steady model. With `--earlier CHECKOUT`, that checkout's `fit` is set against the direct model
too. It must be from before 0.2.0, when the steady model was the default. Each side runs as its own process,
one after the other. Use a quiet machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parents[1]
DRINK_LESS = HERE.parent / "shared" / "data" / "drink_less.csv"
GRADIENT_CALLS = 5000
STEADY = {"curve": False, "shared_dose": False}


def environment(checkout: Path, caches: Path) -> dict[str, str]:
    """For a process that runs this checkout, and keeps all that it compiles or caches in one folder."""
    return os.environ | {
        "PYTHONPATH": str(checkout),
        "NUMBA_CACHE_DIR": str(caches / "numba"),
        "PYTENSOR_FLAGS": f"base_compiledir={caches / 'pytensor'}",
        "MPLCONFIGDIR": str(caches / "matplotlib"),
    }


def steady_model(log):
    import rogue_bayes as rb

    return rb.load_model(log.info.model or "default", options=STEADY)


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

    log = rb.read_log(log_file, adapter=adapter)
    model = rb.build_model(log, steady_model(log), method="direct")
    compiled = nutpie.compile_pymc_model(freeze_dims_and_data(model))
    started = time.perf_counter()
    trace = nutpie.sample(
        compiled, draws=1000, tune=1000, chains=4, seed=seed, progress_bar=False, save_warmup=False
    )
    seconds = time.perf_counter() - started
    out.mkdir(exist_ok=True)
    trace["posterior"].to_dataset().to_netcdf(out / "fit.nc", group="posterior", engine="h5netcdf")
    (out / "summary.json").write_text(json.dumps({"timing": {"sample_seconds": seconds}}))


def run(
    side: str, checkout: Path, log_file: Path, adapter: str | None, seed: int, folder: Path
) -> tuple[float, float]:
    """Seconds for the whole process, and ESS a second of sampling.

    `side` is "direct" for the baseline, "fit" or "earlier". Its caches live in `folder`, and so start cold.
    """
    import xarray as xr

    out = folder / side
    arguments = [str(log_file), "--seed", str(seed), "--out", str(out)]
    if adapter:
        arguments += ["--adapter", adapter]
    program = [__file__, "baseline"] if side == "direct" else ["-m", "rogue_bayes", "fit", "--no-report"]
    if side == "fit":
        arguments.append("--steady")
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, *program, *arguments],
        cwd=checkout,
        env=environment(checkout, folder / f"{side}-caches"),
        check=True,
        capture_output=True,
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


def compare(
    title: str, sides: dict[str, Path], log_file: Path, folder: Path, seed: int, adapter: str | None = None
) -> None:
    print(title, flush=True)
    slow, slow_rate = run("direct", HERE, log_file, adapter, seed, folder)
    for side, checkout in sides.items():
        fast, fast_rate = run(side, checkout, log_file, adapter, seed, folder)
        print(
            f"  ratios: whole process {slow / fast:.1f}, ESS a second {fast_rate / slow_rate:.1f}", flush=True
        )


def gaussian(sides: dict[str, Path], folder: Path, logs: int) -> None:
    import rogue_bayes as rb

    def simulated(seed: int) -> Path:
        log = rb.simulate(participants=37, decisions=210, seed=seed).log
        log.to_frame().to_csv(folder / "log.csv", index=False)  # plain, so that any version reads it
        return folder / "log.csv"

    compare("Log 1, cold caches", sides, simulated(1), folder, seed=1)
    for number in range(1, logs + 1):
        state = "warm caches" if number == 1 else "a new log"
        compare(f"Log {number}, {state}", sides, simulated(number), folder, seed=number + 1)


def gradients() -> None:
    """One evaluation of the log density and its gradient, through each side's own C callback."""
    import ctypes

    import numpy as np

    import rogue_bayes as rb
    from rogue_bayes._fitting.sampling.sampler import compile_model
    from rogue_bayes._model.inputs import model_inputs
    from rogue_bayes._model.prepare import prepare

    log = rb.read_log(DRINK_LESS, adapter="drink_less")
    setup, _ = prepare(log, steady_model(log))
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
    parser.add_argument("--earlier", type=Path, metavar="CHECKOUT")
    parser.add_argument("--adapter")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    checkouts = {"fit": HERE} | ({"earlier": given.earlier.resolve()} if given.earlier else {})
    with tempfile.TemporaryDirectory() as scratch:
        if given.what == "baseline":
            baseline(given.log, given.adapter, given.seed, given.out)
        elif given.what == "gaussian":
            gaussian(checkouts, Path(scratch), given.logs)
        else:
            compare(
                "Drink Less, cold caches", checkouts, DRINK_LESS, Path(scratch), seed=1, adapter="drink_less"
            )
            gradients()
