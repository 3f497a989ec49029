"""What report.html costs, against the fit.

Usage: python benchmarks/report_cost.py [--participants N] [--repeats R], on Linux or macOS.
Each figure is for a whole process. "added" is `fit` with the report, less `fit --no-report`.
"""

import argparse
import tempfile
from pathlib import Path

from scaling import measured

import rogue_bayes as rb

HEARTSTEPS = Path(__file__).resolve().parents[2] / "shared" / "data" / "heartsteps_v1.csv"


def measure(name: str, log_arguments: list[object], out: Path, repeats: int) -> None:
    """Print one row of the table. `log_arguments` are those that tell `fit` which log to read, and how."""

    def fastest(*arguments: object) -> tuple[float, float]:
        """Seconds, and peak memory in GB."""
        return min(measured("-m", "rogue_bayes", *map(str, arguments)) for _ in range(repeats))

    fit = ["fit", *log_arguments, "--seed", 1, "--out", out]
    fit_seconds, _ = fastest(*fit, "--no-report")
    both_seconds, both_peak = fastest(*fit)
    report_seconds, report_peak = fastest("report", out, "--out", out / "report.html")
    megabytes = (out / "report.html").stat().st_size / 1e6
    figures = (fit_seconds, both_seconds - fit_seconds, both_peak, report_seconds, report_peak, megabytes)
    print(f"{name:14}" + "".join(f"{figure:12.2f}" for figure in figures), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--participants", type=int, default=370, help="of the simulated log")
    parser.add_argument(
        "--repeats", type=int, default=2, help="the fastest counts, which leaves compiling out"
    )
    arguments = parser.parse_args()
    header = ("fit, s", "added, s", "both, GB", "report, s", "report, GB", "file, MB")
    print(f"{'log':14}" + "".join(f"{name:>12}" for name in header))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if HEARTSTEPS.exists():
            measure("HeartSteps", [HEARTSTEPS, "--adapter", "heartsteps"], folder / "real", arguments.repeats)
        else:
            print("HeartSteps is not in ../shared/data, so it is left out.")
        rb.simulate(participants=arguments.participants, decisions=210, seed=1).log.save(folder / "log.csv")
        measure(f"{arguments.participants} × 210", [folder / "log.csv"], folder / "large", arguments.repeats)


if __name__ == "__main__":
    main()
