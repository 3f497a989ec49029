"""Reading a large CSV log, against pandas.read_csv. Usage: python benchmarks/reading.py [--rows N]"""

import argparse
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import rogue_bayes as rb

DECISIONS = 250
KINDS = ("sorted", "shuffled", "timestamps")


def write_log(path: Path, rows: int, kind: str) -> None:
    rng = np.random.default_rng(0)
    person, time = np.divmod(np.arange(rows), DECISIONS)
    arm = rng.choice(["none", "walk", "stand"], rows, p=[0.4, 0.3, 0.3])
    frame = pd.DataFrame(
        {
            "participant": np.char.add("p", person.astype(str)),
            "time": time,
            "arm": arm,
            "outcome": np.where(rng.random(rows) < 0.05, np.nan, rng.normal(size=rows)),
            "available": rng.random(rows) < 0.8,
            "probability": np.where(arm == "none", 0.4, 0.3),
        }
    )
    if kind == "timestamps":
        frame["time"] = pd.to_datetime(1_700_000_000 + 3600 * time + rng.integers(600, size=rows), unit="s")
    (frame.sample(frac=1, random_state=0) if kind == "shuffled" else frame).to_csv(path, index=False)


def seconds(function, *arguments, **options) -> float:
    return min(timeit.repeat(partial(function, *arguments, **options), number=1, repeat=3))


def process_seconds(*words: str) -> float:
    return seconds(subprocess.run, [sys.executable, *words], check=True, stdout=subprocess.DEVNULL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    largest = parser.parse_args().rows
    print("Seconds, best of three. The last two columns are whole processes, start-up included.")
    print(f"{'log':12}{'rows':>10}{'read_csv':>10}{'read_log':>10}{'ratio':>7}{'pandas':>9}{'inspect':>9}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for kind, rows in [
            ("sorted", largest // 4),
            ("sorted", largest // 2),
            *((k, largest) for k in KINDS),
        ]:
            write_log(path, rows, kind)
            plain, ours = seconds(pd.read_csv, path), seconds(rb.read_log, path)
            script = process_seconds("-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", str(path))
            command = process_seconds("-m", "rogue_bayes", "inspect", str(path), "--json")
            print(
                f"{kind:12}{rows:10,}{plain:10.2f}{ours:10.2f}{ours / plain:7.1f}{script:9.2f}{command:9.2f}"
            )


if __name__ == "__main__":
    main()
