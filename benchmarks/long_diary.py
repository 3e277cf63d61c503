"""`fractio import` on a long, made-up diary. Each step runs in a process of its own."""

import csv
import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta
from itertools import count, islice
from pathlib import Path

from benchmarks.harness import markdown
from connector.files.cells.grid import MOST_ROWS

_LINACS = [f"L{number}" for number in range(1, 11)]
_CONFIG = """name = "Long diary"
[calendar]
timezone = "Europe/Paris"
hours = "mon-fri 07:00-20:00"
[[sites]]
id = "main"
""" + "".join(f'[[linacs]]\nid = "{name}"\nsite = "main"\n' for name in _LINACS)
_HEADER = ("patient", "order", "machine", "start", "end", "status")


def _rows(seed: int) -> Iterator[tuple[object, ...]]:
    """40 appointments a day on each linac, in courses of 20. One in ten is a block with no patient."""
    draw = random.Random(seed)
    days = (day for n in count() if (day := date(2030, 1, 7) + timedelta(n)).weekday() < 5)
    for number, day in enumerate(days):
        for rank, linac in enumerate(_LINACS):
            end = datetime.fromisoformat(f"{day}T07:00")
            for slot in range(40):
                start = end + timedelta(minutes=draw.randrange(4))
                end = start + timedelta(minutes=draw.randrange(10, 20))
                course = (number // 20 * 10 + rank) * 40 + slot + 100_000
                who = ("", "") if slot % 10 == 9 else (f"P{course}", f"C{course}")
                yield *who, linac, start, end, "booked"


def _write(path: Path, rows: int, seed: int) -> Path:
    if path.suffix == ".csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerow(_HEADER)
            csv.writer(file).writerows(islice(_rows(seed), rows))
        return path
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheet = book.create_sheet("Diary")
    sheet.append(_HEADER)
    for row in islice(_rows(seed), rows):
        sheet.append(row)
    book.save(path)
    return path


def _measured(folder: Path, file: Path, options: Sequence[str], expected: int) -> tuple[str, ...]:
    command = [
        sys.executable,
        "-m",
        "connector.cli",
        "import",
        "-c",
        str(folder),
        "--appointments",
        str(file),
    ]
    began = time.perf_counter()
    with subprocess.Popen([*command, *options], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if (code := os.waitstatus_to_exitcode(status)) != expected:
        raise RuntimeError(f"the import of {file.name} ended with {code}, not {expected}")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return f"{time.perf_counter() - began:.1f}", f"{usage.ru_utime + usage.ru_stime:.1f}", f"{megabytes:.0f}"


def import_table(rows: int, seed: int, *, xlsx: bool, write: bool) -> str:
    lines = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "clinic.toml").write_text(_CONFIG)
        diary = _write(folder / "diary.csv", rows, seed)
        steps = [("CSV, `--dry-run`", rows, diary, ["--dry-run"], 0)]
        if xlsx:
            steps += [
                ("xlsx, `--dry-run`", rows, _write(folder / "diary.xlsx", rows, seed), ["--dry-run"], 0)
            ]
        if write:
            steps += [("CSV, into an empty folder", rows, diary, [], 0)]
        too_many, too_long = MOST_ROWS * 3 // 2, folder / "too-long.csv"
        with too_long.open("w") as file:
            file.write(",".join(_HEADER) + "\n")
            file.writelines("P1,C1,L1,2030-01-07 08:00,2030-01-07 08:15,booked\n" for _ in range(too_many))
        steps += [("CSV past the limit, refused", too_many, too_long, [], 2)]
        for step, size, path, options, code in steps:
            lines.append((step, f"{size:,}", *_measured(folder, path, options, code)))
    return markdown(("Import", "Rows", "Time (s)", "CPU (s)", "Peak memory (MB)"), lines)
