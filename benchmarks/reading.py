"""How long it takes to read a large log.

python benchmarks/reading.py [--rows N]                       CSV, against pandas.read_csv
python benchmarks/reading.py [--rows N] --against CHECKOUT    several formats, against another release
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import rogue_bayes as rb

ROOT = Path(__file__).resolve().parents[1]
TIMED = """
import sys, timeit, rogue_bayes as rb
print(min(timeit.repeat(lambda: rb.read_log(sys.argv[1]), number=1, repeat=3)))
"""
DECISIONS = 250  # for each participant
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
    if kind == "shuffled":
        frame = frame.sample(frac=1, random_state=0)
    frame.to_csv(path, index=False)


def seconds(function, *arguments, **options) -> float:
    """The best of three calls."""
    return min(timeit.repeat(partial(function, *arguments, **options), number=1, repeat=3))


def process_seconds(*arguments: str) -> float:
    """The same for a whole Python process, with its start-up."""
    return seconds(subprocess.run, [sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)


def seconds_in_checkout(checkout: Path, path: Path) -> float:
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    printed = subprocess.check_output([sys.executable, "-c", TIMED, path], cwd=checkout, env=environment)
    return float(printed)


def write_every_format(folder: Path, rows: int) -> list[Path]:
    """A CSV file of each kind, and the sorted one again as Parquet and, if R is installed, as .rds."""
    paths = []
    for kind in KINDS:
        paths.append(folder / f"{kind}.csv")
        write_log(paths[-1], rows, kind)
    paths.append(folder / "sorted.parquet")
    pd.read_csv(folder / "sorted.csv").to_parquet(paths[-1])
    if shutil.which("Rscript"):
        in_r = 'saveRDS(read.csv("sorted.csv"), "sorted.rds")'
        subprocess.run(["Rscript", "-e", in_r], cwd=folder, check=True)
        paths.append(folder / "sorted.rds")
    return paths


def against_checkout(other: Path, rows: int, folder: Path) -> None:
    paths = write_every_format(folder, rows)
    print(f"Seconds in read_log for {rows:,} rows: the best of six, from two processes each, taken in turn.")
    print(f"{'log':18}{'other':>8}{'this':>8}{'ratio':>7}")
    for path in paths:
        rounds = [[seconds_in_checkout(checkout, path) for checkout in (other, ROOT)] for _ in range(2)]
        theirs, ours = np.min(rounds, axis=0)
        print(f"{path.name:18}{theirs:8.2f}{ours:8.2f}{ours / theirs:7.2f}")


def against_pandas(largest: int, folder: Path) -> None:
    # The two smaller logs show whether the time grows in step with the rows.
    cases = [("sorted", largest // 4), ("sorted", largest // 2)] + [(kind, largest) for kind in KINDS]
    path = folder / "log.csv"
    print("Seconds, best of three. The last two columns are whole processes, start-up included.")
    print(f"{'log':12}{'rows':>10}{'read_csv':>10}{'read_log':>10}{'ratio':>7}{'pandas':>9}{'inspect':>9}")
    for kind, rows in cases:
        write_log(path, rows, kind)
        theirs = seconds(pd.read_csv, path)
        ours = seconds(rb.read_log, path)
        script = process_seconds("-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", str(path))
        command = process_seconds("-m", "rogue_bayes", "inspect", str(path), "--json")
        print(f"{kind:12}{rows:10,}{theirs:10.2f}{ours:10.2f}{ours / theirs:7.1f}{script:9.2f}{command:9.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.against:
            against_checkout(arguments.against.resolve(), arguments.rows, Path(folder))
        else:
            against_pandas(arguments.rows, Path(folder))


if __name__ == "__main__":
    main()
