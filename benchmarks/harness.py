"""What all benchmark commands share: options, the referee, and tables."""

import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

Out = Annotated[Path, typer.Option(help="Where to write the answer.")]
Method = Annotated[str, typer.Option(help="The method to run.")]
Seed = Annotated[int, typer.Option(help="Seed of the search.")]
Seconds = Annotated[float | None, typer.Option(help="A time limit. Without one, a run repeats exactly.")]
Referee = Annotated[Path | None, typer.Option(help="A program that also checks and scores each answer.")]


class Commands(NamedTuple):
    top: typer.Typer
    solve: typer.Typer
    table: typer.Typer


def judge(referee: Path, kind: str, instance: Path, answer: object, *options: str) -> dict[str, Any]:
    """The figures and faults that `python REFEREE KIND INSTANCE ANSWER.json` prints."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "answer.json")
        file.write_text(json.dumps(answer))
        command = [sys.executable, str(referee), kind, str(instance), str(file), *options]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if not done.stdout:
        raise RuntimeError(f"the referee failed on {instance}: {done.stderr}")
    return dict(json.loads(done.stdout))


def peak_megabytes() -> float:
    """This process's peak resident memory."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{next(names, platform.machine())}, {os.cpu_count()} cores, Python {platform.python_version()}"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
