"""Time and peak memory of `rogue-bayes fit --no-report`, against participants and decisions. Caches are warm.

python benchmarks/scaling.py [PARTICIPANTSxDECISIONS ...]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIZES = ("37x210", "37x2100", "370x210", "2000x210")
BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024
NOT_CONVERGED = 3  # the exit status of a fit that was made but did not converge
ROGUE_BAYES = ("-m", "rogue_bayes")


def measured(*arguments: str) -> tuple[float, float]:
    """The seconds and peak gigabytes of Python run with these arguments, on Linux or macOS."""
    started = time.perf_counter()
    quiet = subprocess.DEVNULL
    process = subprocess.Popen([sys.executable, *arguments], stdout=quiet, stderr=quiet)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, NOT_CONVERGED):
        raise SystemExit(f"Failed: {arguments}")
    return time.perf_counter() - started, usage.ru_maxrss * BYTES_PER_RSS_UNIT / 1e9


def report_start_up() -> None:
    for arguments in (("-c", "import pymc"), ("-c", "import rogue_bayes"), (*ROGUE_BAYES, "--help")):
        fastest = min(measured(*arguments)[0] for _ in range(5))
        print(f"python {' '.join(arguments)}: {fastest:.2f} s")


def report_fit(size: str, folder: str) -> None:
    """Simulate a log of this size, such as "37x210", and fit it."""
    participants, decisions = size.split("x")
    log = f"{folder}/log.csv"
    dimensions = ("--participants", participants, "--decisions", decisions)
    measured(*ROGUE_BAYES, "simulate", *dimensions, "--seed", "2", "--out", log)
    seconds, gigabytes = measured(*ROGUE_BAYES, "fit", log, "--no-report", "--seed", "2", "--out", folder)
    summary = json.loads(Path(folder, "summary.json").read_text())
    print(
        f"{size}: sampling {summary['timing']['sample_seconds']:.1f} s, process {seconds:.1f} s, "
        f"peak {gigabytes:.2f} GB, fit.nc {Path(folder, 'fit.nc').stat().st_size / 1e6:.0f} MB, "
        f"retried {summary['retried']}. {summary['verdict']}",
        flush=True,
    )


def main() -> None:
    report_start_up()
    for size in sys.argv[1:] or SIZES:
        with tempfile.TemporaryDirectory() as folder:
            report_fit(size, folder)


if __name__ == "__main__":
    main()
