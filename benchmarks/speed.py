"""Whole commands of this checkout beside those of an older one, in turn and on the same data.

The older checkout makes the data, since only the newer one is sure to read the other's.
"""

import csv
import os
import shutil
import subprocess
import sys
import time
import tomllib
from collections.abc import Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.size import TODAY

THIS = Path(__file__).parents[1]
HEADER = ("Command", "CPU time (s)", "Share", "Wall time (s)", "Share", "Peak memory (MB)", "Share")
_NEW_ORDERS = 30
_EVENING = TODAY + timedelta(1)
_DONE = (0, 3)  # The second: done, and something needs a person.


class Cost(NamedTuple):
    cpu_seconds: float
    wall_seconds: float
    megabytes: float


def _run(checkout: Path, folder: Path, *command: object) -> Cost:
    """As a user has it, with Python's bytecode kept."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    environment["PYTHONPATH"] = str(checkout)
    words, began = list(map(str, command)), time.monotonic()
    with subprocess.Popen(words, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in _DONE:
        raise RuntimeError(f"{' '.join(words)} failed in {checkout}")
    return Cost(usage.ru_utime + usage.ru_stime, time.monotonic() - began, usage.ru_maxrss / 2**10)


def _fractio(checkout: Path, folder: Path, *arguments: object) -> Cost:
    return _run(checkout, folder, sys.executable, "-m", "connector.cli", *arguments)


def _on_a_copy(checkout: Path, clinic: Path, *arguments: object) -> Cost:
    copy = shutil.copytree(clinic, clinic.with_name("copy"))
    _fractio(checkout, copy, "runs")  # brings the run store up to date, which happens only once
    cost = _fractio(checkout, copy, *arguments)
    shutil.rmtree(copy)
    return cost


def _row(name: str, pairs: Sequence[Sequence[Cost]]) -> list[str]:
    """Medians. A share is that of runs that followed each other, so other work weighs on both alike."""
    row = [name]
    for field, digits in enumerate((2, 2, 0)):
        older, newer = (median(pair[side][field] for pair in pairs) for side in (0, 1))
        share = median(new[field] / old[field] for old, new in pairs)
        row += [f"{older:,.{digits}f} to {newer:,.{digits}f}", f"{share:.0%}"]
    return row


def on_the_demo(older: Path, folder: Path, rounds: int) -> Iterator[list[str]]:
    """The demo's clinic on the evening after its first, with a day's new orders."""
    clinic = folder / "demo"
    _fractio(older, folder, "demo", clinic, "--today", TODAY)
    protocols = tomllib.loads((clinic / "clinic.toml").read_text(encoding="utf-8"))["protocols"]
    with (clinic / "orders.csv").open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file)
        table.writerow(("order", "patient", "protocol", "ordered_on", "fractions"))
        for number in range(_NEW_ORDERS):
            protocol = protocols[number % len(protocols)]
            table.writerow((f"new-{number}", f"N{number}", protocol["id"], _EVENING, protocol["fractions"]))
    _fractio(older, clinic, "import", "--orders", "orders.csv")
    for command in (["nightly"], ["validate"], ["suggest", "new-1"]):
        pairs = [
            [_on_a_copy(checkout, clinic, *command, "--today", _EVENING) for checkout in (older, THIS)]
            for _ in range(rounds + 1)
        ]
        yield _row(f"`{command[0]}` on the demo", pairs[1:])  # The first round may have to compile.


def at_a_large_clinic(older: Path, folder: Path, linacs: int) -> list[str]:
    """The night of `size`, once."""
    clinic = folder / "large"
    clinic.mkdir()
    script = f"import benchmarks.size, pathlib; benchmarks.size.prepare(pathlib.Path(), {linacs}, None)"
    _run(older, clinic, sys.executable, "-c", script)
    pair = [_on_a_copy(checkout, clinic, "nightly", "--today", TODAY) for checkout in (older, THIS)]
    return _row(f"`nightly` at {linacs} linacs", [pair])


def in_a_fresh_clone(older: Path, folder: Path) -> list[str]:
    """Of what is committed. Each clone downloads its own packages."""
    pair = []
    for number, checkout in enumerate((older, THIS)):
        clone = folder / f"clone-{number}"
        _run(checkout, folder, "git", "clone", "--quiet", checkout, clone)
        caches = (f"{tool}_CACHE_DIR={folder / f'{tool}-{number}'}" for tool in ("PIP", "UV"))
        pair.append(_run(clone, clone, "env", *caches, "make", "demo"))
    return _row("`make demo` in a fresh clone", [pair])
