"""Time and peak memory of `rogue-bayes analyse` with its files, on HeartSteps and on a million rows.

    python benchmarks/analyse_speed.py [--participants 5000] [--repeats 2]

Each figure is for a whole process, on Linux or macOS. The large logs have 200 decisions for each participant,
three arms, adaptive probabilities, a budget and a paused arm. A binary outcome takes longest, since each of
its figures is made by both EMEE and WCLS.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from scaling import ROGUE_BAYES, measured

import rogue_bayes as rb

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from paused_trials import World  # noqa: E402

HEARTSTEPS = ROOT.parent / "shared" / "data" / "heartsteps_v1.csv"
DECISIONS = 211  # which leaves 200 once the gaps are out


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--participants", type=int, default=5000)
    parser.add_argument("--repeats", type=int, default=2, help="the fastest counts")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def measure(label: str, *reading: object) -> None:
            words = [*ROGUE_BAYES, "analyse", *map(str, reading), "--out", str(folder / "out")]
            seconds, gigabytes = min(measured(*words) for _ in range(arguments.repeats))
            print(f"{label:32}{seconds:6.1f} s{gigabytes:7.2f} GB", flush=True)

        if HEARTSTEPS.exists():
            measure("HeartSteps", HEARTSTEPS, "--adapter", "heartsteps")
        else:
            print("HeartSteps is not in ../shared/data, so it is left out.")
        for kind in ("continuous", "binary"):
            log = World(kind, decisions=DECISIONS).log(arguments.participants)
            replace(log, info=rb.LogInfo(decisions_per_day=5)).save(folder / "log.csv")
            measure(f"{len(log.arm):,} rows, {kind}", folder / "log.csv")


if __name__ == "__main__":
    main()
