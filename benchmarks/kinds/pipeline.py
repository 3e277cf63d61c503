"""Benchmarks of whole runs: `nightly`, `faults`, `size` and `speed`."""

import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Annotated

import typer

from benchmarks.harness import Commands, Referee, Seconds, Seed, hardware, markdown, peak_megabytes
from benchmarks.servers import running_sekmet
from connector.errors import FractioError


def nightly(
    folder: Annotated[Path, typer.Argument(exists=True, file_okay=False, help="The Iridium files.")],
    until: Annotated[datetime, typer.Option(formats=["%Y-%m-%d"], help="The last evening.")],
    fhir: Annotated[str | None, typer.Option(help="An empty FHIR server. Default: a new sekmet.")] = None,
    out: Annotated[Path | None, typer.Option(help="For the config, run store and reports.")] = None,
    method: Annotated[str | None, typer.Option(help="Replace the default method.")] = None,
    seed: Seed = 0,
    seconds: Seconds = None,
    referee: Referee = None,
) -> None:
    """Import Iridium's files into a FHIR server, and run the nightly job for each evening."""
    from benchmarks import nightly as adapter
    from engine.model import Effort

    out = out or Path(mkdtemp(prefix="fractio-nightly-"))
    if fhir is None:
        with running_sekmet(out / "sekmet") as server:
            return nightly(folder, until, server.url, out, method, seed, seconds, referee)
    rows, began = [], time.monotonic()
    try:
        config = adapter.write_config(folder, fhir, out)
        for report in adapter.nights(
            folder, config, until.date(), method, Effort(seed=seed, seconds=seconds)
        ):
            print(f"{report.today}: {report.headline} {report.run.error or ''}", file=sys.stderr)
            rows.append(adapter.row(report))
            if report.verdict in ("failed", "blocked"):
                raise FractioError(f"the night of {report.today} did not succeed: see {config.store.reports}")
    except FractioError as error:
        sys.exit(f"Error: {error}")
    print(markdown(adapter.HEADER, rows))
    print(f"\n{time.monotonic() - began:.0f} s in all, peak memory {peak_megabytes():.0f} MB. {hardware()}.")
    print(f"The config and the reports are in {out}", file=sys.stderr)
    if referee:
        command = [sys.executable, str(referee), "iridium", str(folder), fhir, "--until", str(until.date())]
        sys.stdout.flush()
        sys.exit(subprocess.run(command, check=False).returncode)
    return None


def faults(
    trials: Annotated[int, typer.Option("--trials", "--sample", min=1, help="How many trials.")] = 1000,
    real: Annotated[float, typer.Option(min=0, max=1, help="The share that goes through sekmet.")] = 0.06,
    seed: Seed = 0,
) -> None:
    """Break a night's write at random steps, and check the server after the next run."""
    from benchmarks.faults.series import HEADER, rows, run_series

    began = time.monotonic()
    verdicts = run_series(range(seed, seed + trials), real)
    failures = [text for verdict in verdicts for text in verdict.failures]
    print(markdown(HEADER, rows(verdicts)))
    print(f"\n{time.monotonic() - began:.0f} s in all. {hardware()}.", *failures, sep="\n")
    raise typer.Exit(bool(failures))


def size(
    linacs: Annotated[
        list[int] | None, typer.Option(min=1, help="A size to run. Default: 10 and 100.")
    ] = None,
    sekmet: Annotated[bool, typer.Option(help="Also run the first size against sekmet.")] = True,
) -> None:
    """Time and memory of one night, with 1,000 live appointments for each linac."""
    from benchmarks.size import HEADER, measure

    sizes = linacs or [10, 100]
    with TemporaryDirectory() as name:
        measure(Path(name, "compile"), 4)  # fills numba's cache
        rows = [measure(Path(name, f"folder-{n}"), count) for n, count in enumerate(sizes)]
        if sekmet:
            with running_sekmet(Path(name, "sekmet")) as server:
                rows.append(measure(Path(name, "http"), sizes[0], server.url))
    print(f"{markdown(HEADER, rows)}\n\n{hardware()}.")


def speed(
    older: Annotated[
        Path, typer.Argument(exists=True, file_okay=False, help="An older checkout of Fractio.")
    ],
    rounds: Annotated[int, typer.Option(min=1, help="How often each command runs on the demo.")] = 5,
    linacs: Annotated[int, typer.Option(min=0, help="The size of the large clinic, or 0 for none.")] = 100,
    clone: Annotated[bool, typer.Option(help="Also `make demo` in a fresh clone, which downloads.")] = False,
) -> None:
    """Time and memory of whole commands, beside those of an older checkout."""
    from benchmarks import speed as commands

    older = older.resolve()
    if not (older / "connector" / "cli").is_dir():
        raise typer.BadParameter(f"{older} is no checkout of Fractio")
    with TemporaryDirectory() as name:
        rows = list(commands.on_the_demo(older, Path(name), rounds))
        rows += [commands.at_a_large_clinic(older, Path(name), linacs)] if linacs else []
        rows += [commands.in_a_fresh_clone(older, Path(name))] if clone else []
    print(f"{markdown(commands.HEADER, rows)}\n\nFrom the older checkout to this one. {hardware()}.")


def register(commands: Commands) -> None:
    for command in (nightly, faults, size, speed):
        commands.top.command()(command)
