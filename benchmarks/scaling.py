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


def measured(*words: str) -> tuple[float, float]:
    """A process's seconds and peak gigabytes, on Linux or macOS."""
    started = time.perf_counter()
    process = subprocess.Popen([sys.executable, *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 3):
        raise SystemExit(f"Failed: {words}")
    return time.perf_counter() - started, usage.ru_maxrss * BYTES_PER_RSS_UNIT / 1e9


def main() -> None:
    for words in (("-c", "import pymc"), ("-c", "import rogue_bayes"), ("-m", "rogue_bayes", "--help")):
        print(f"python {' '.join(words)}: {min(measured(*words)[0] for _ in range(5)):.2f} s")
    for size in sys.argv[1:] or SIZES:
        participants, decisions = size.split("x")
        with tempfile.TemporaryDirectory() as folder:
            log, shared = f"{folder}/log.csv", ("--seed", "2", "--out")
            measured(
                "-m",
                "rogue_bayes",
                "simulate",
                "--participants",
                participants,
                "--decisions",
                decisions,
                *shared,
                log,
            )
            seconds, gigabytes = measured("-m", "rogue_bayes", "fit", log, "--no-report", *shared, folder)
            summary = json.loads(Path(folder, "summary.json").read_text())
            print(
                f"{size}: sampling {summary['timing']['sample_seconds']:.1f} s, process {seconds:.1f} s, "
                f"peak {gigabytes:.2f} GB, fit.nc {Path(folder, 'fit.nc').stat().st_size / 1e6:.0f} MB, "
                f"retried {summary['retried']}. {summary['verdict']}",
                flush=True,
            )


if __name__ == "__main__":
    main()
