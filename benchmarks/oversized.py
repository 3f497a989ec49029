"""What an oversized input costs before it is read or refused, and how reading grows with a log's size.

python benchmarks/oversized.py              each oversized input, which should take under 10 s and 1 GB
python benchmarks/oversized.py --scaling    each format at an ordinary size and at ten times that

Each case runs in a process of its own, under a cap on memory and time, and its files are deleted afterwards.
It needs Linux.
"""

import argparse
import gzip
import io
import json
import os
import resource
import struct
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import rdata

MEMORY_CAP = 6 * 2**30
SECONDS_CAP = 60
# The first reading pays for the imports, so that the second shows the cost of the size alone.
MEASURED_READING = """
import sys, time, psutil, rogue_bayes as rb
def peak():
    return int(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]) * 1024
rb.read_log(sys.argv[1])
before, started = psutil.Process().memory_info().rss, time.process_time()
rb.read_log(sys.argv[2])
print(time.process_time() - started, peak() - before)
"""


def ordinary_log(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    person, decision = np.divmod(np.arange(rows), 200)
    columns = {
        "participant": np.char.add("p", person.astype(str)).astype(object),
        "time": decision,
        "arm": rng.choice(["none", "walk"], rows).astype(object),
        "outcome": rng.normal(size=rows).round(3),
        "steps": rng.poisson(300, rows),
        "battery": rng.random(rows).round(2),
    }
    return pd.DataFrame(columns).astype({"participant": object, "arm": object})


# Oversized inputs. Each function writes its file, and is named for it.


def write_workbook(path: Path, more_rows: Iterable[bytes]) -> None:
    """A log of 400 rows, followed by these rows of XML."""
    plain = io.BytesIO()
    ordinary_log(400).to_excel(plain, index=False)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as book:
        for name in source.namelist():
            start, end_of_rows, end = source.read(name).partition(b"</sheetData>")
            with book.open(name, "w") as part:
                part.write(start)
                part.writelines(more_rows if end_of_rows else [])
                part.write(end_of_rows + end)


def coloured_corner_xlsx(path: Path) -> None:
    write_workbook(path, [b'<row r="1048576"><c r="XFD1048576" s="0"/></row>'])


def coloured_columns_xlsx(path: Path) -> None:
    row = '<row r="{0}">' + "".join(f'<c r="{column}{{0}}" s="0"/>' for column in "ABCDEF") + "</row>"
    write_workbook(path, (row.format(number).encode() for number in range(402, 2**20 + 1)))


def many_cells_xlsx(path: Path) -> None:
    write_workbook(path, [b"<row>" + b"<c><v>1</v></c>" * 48 + b"</row>"] * 1_000_000)


def list_of_nulls_rds(path: Path) -> None:
    list_type, null_type = 19, 254
    with gzip.open(path, "wb") as file:
        file.write(b"X\n" + struct.pack(">5i", 2, 0x40000, 0x20300, list_type, 50_000_000))
        file.writelines([struct.pack(">i", null_type) * 1_000_000] * 50)


def new_keys_jsonl(path: Path) -> None:
    records = ordinary_log(30_000).to_dict("records")
    path.write_text("\n".join(json.dumps(record | {f"key{at}": 1}) for at, record in enumerate(records)))


def short_rows_csv(path: Path, columns: int = 20_000, rows: int = 30_000) -> None:
    header, body = ordinary_log(rows).to_csv(index=False).split("\n", 1)
    path.write_text(header + "".join(f",x{at}" for at in range(columns - 6)) + "\n" + body)


def short_rows_within_limits_csv(path: Path) -> None:
    short_rows_csv(path, columns=16_000, rows=12_000)


def blank_lines_gz(path: Path) -> None:
    path.write_bytes(gzip.compress(b"\n" * 10_000_000) * 90)


def dotted_key_toml(path: Path) -> None:
    path.write_text("a" + ".a" * 100_000 + " = 1\n")


OVERSIZED_LOGS = (
    coloured_corner_xlsx,
    coloured_columns_xlsx,
    many_cells_xlsx,
    list_of_nulls_rds,
    new_keys_jsonl,
    short_rows_csv,
    short_rows_within_limits_csv,
    blank_lines_gz,
)


def apply_caps() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS_CAP, SECONDS_CAP))


def measure(label: str, words: list[str | Path]) -> None:
    """Run one command, and print what it cost and the start of what it said."""
    command = ["timeout", str(2 * SECONDS_CAP), sys.executable, "-m", "rogue_bayes", *words]
    started = time.perf_counter()
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, preexec_fn=apply_caps)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        said = next((line for line in output if not line.startswith("note:")), "").strip()
    elapsed = time.perf_counter() - started
    cpu = usage.ru_utime + usage.ru_stime
    print(
        f"{label:30}{elapsed:8.1f}{cpu:7.1f}{usage.ru_maxrss / 1024:7.0f}{process.returncode:6}  {said[:170]}"
    )


def oversized(folder: Path) -> None:
    print(f"{'input':30}{'seconds':>8}{'CPU':>7}{'MB':>7}{'exit':>6}  message")
    for write in OVERSIZED_LOGS:
        path = folder / ".".join(write.__name__.rsplit("_", 1))
        write(path)
        measure(path.name, ["inspect", path])
        path.unlink()

    log = folder / "log.csv"
    ordinary_log(400).to_csv(log)
    settings = folder / "dotted_key.toml"
    dotted_key_toml(settings)
    measure("dotted key, as adapter", ["inspect", log, "--adapter", settings])
    fit = ["fit", log, "--out", folder / "fit"]
    measure("dotted key, as model", [*fit, "--model", settings])
    measure("--draws 1000000000", [*fit, "--draws", "1000000000"])
    measure("--tune 2000000000", [*fit, "--tune", "2000000000"])


# Growth with size

WRITERS = {
    "csv": lambda log, path: log.to_csv(path, index=False),
    "irregular.csv": lambda log, path: path.write_text(log.to_csv(index=False) + "# exported today\n"),
    "csv.gz": lambda log, path: log.to_csv(path, index=False),
    "jsonl": lambda log, path: log.to_json(path, orient="records", lines=True),
    "json": lambda log, path: log.to_json(path, orient="records"),
    "parquet": lambda log, path: log.to_parquet(path),
    "xlsx": lambda log, path: log.to_excel(path, index=False),
    "rds": lambda log, path: rdata.write_rds(path, log),
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
}


def scaling(folder: Path, rows: int) -> None:
    print(f"CPU seconds and added MB in read_log, for {rows:,} rows and for ten times as many.")
    print(f"{'format':15}{'seconds':>16}{'ratio':>7}{'MB':>14}{'ratio':>7}")
    for suffix, write in WRITERS.items():
        paths = [folder / f"{size}.{suffix}" for size in (20, rows, 10 * rows)]
        for path in paths:
            write(ordinary_log(int(path.name.split(".")[0])), path)
        costs = []
        for path in paths[1:]:
            command = [sys.executable, "-c", MEASURED_READING, paths[0], path]
            seconds, added = map(float, subprocess.check_output(command, preexec_fn=apply_caps).split())
            costs.append((seconds, added / 2**20))
            path.unlink()
        (seconds, megabytes), (more_seconds, more_megabytes) = costs
        print(
            f"{suffix:15}{seconds:8.2f}{more_seconds:8.2f}{more_seconds / seconds:7.1f}"
            f"{megabytes:7.0f}{more_megabytes:7.0f}{more_megabytes / megabytes:7.1f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scaling", action="store_true")
    parser.add_argument("--rows", type=int, default=20_000, help="the ordinary size")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if arguments.scaling:
            scaling(Path(folder), arguments.rows)
        else:
            oversized(Path(folder))


if __name__ == "__main__":
    main()
