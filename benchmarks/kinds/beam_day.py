"""`solve beam-day` and `table beam-day`"""

import json
from itertools import groupby, islice
from pathlib import Path
from typing import Annotated, get_args

import typer

from benchmarks.harness import Commands, Method, Out, Referee, Seconds, Seed


def _known(method: str) -> str:
    from engine.model.beamday import BeamDayMethod

    if method not in get_args(BeamDayMethod):
        raise typer.BadParameter(f"use one of {', '.join(get_args(BeamDayMethod))}", param_hint="--method")
    return method


def solve(
    instance: Annotated[Path, typer.Argument(exists=True, dir_okay=False)],
    out: Out,
    method: Method = "auto",
    seed: Seed = 0,
    seconds: Seconds = None,
    noisy: Annotated[bool, typer.Option("--noisy", help="Plan for lengths that vary.")] = False,
) -> None:
    """One day of three gantries and a fixed-beam room."""
    from benchmarks.beamday import adapter
    from engine.model import Effort

    plan = adapter.solve(
        adapter.load(instance, _known(method), noisy=noisy), Effort(seed=seed, seconds=seconds)
    )
    out.write_text(json.dumps(adapter.answer(plan)))
    waits = f"{plan.before.mean_wait:.3f} -> {plan.after.mean_wait:.3f} min"
    print(f"mean wait {waits}, in {plan.schedule.results[0].seconds:.1f} s")


def table(
    folder: Annotated[Path, typer.Argument(exists=True, file_okay=False)],
    methods: Annotated[str, typer.Option(help="The methods to run, with commas.")] = "auto,ga,bo",
    sample: Annotated[
        int | None, typer.Option(min=1, help="Only the first so many days of each size.")
    ] = None,
    live_days: Annotated[
        int, typer.Option(min=0, help="True days to replan live, for each of auto's noisy plans.")
    ] = 0,
    jobs: Annotated[int, typer.Option(min=1, help="How many days to solve at a time.")] = 1,
    seed: Seed = 0,
    seconds: Seconds = None,
    referee: Referee = None,
) -> None:
    """Every day of a folder, with exact and with noisy lengths."""
    from benchmarks.beamday.table import Task, tables
    from engine.model import Effort

    sizes = groupby(sorted(folder.glob("*.json")), key=lambda path: path.stem.partition("_")[0])
    instances = [path for _, paths in sizes for path in islice(paths, sample)]
    effort = Effort(seed=seed, seconds=seconds)
    tasks = [
        Task(instance, method, noisy, effort, referee, live_days if noisy and method == "auto" else 0)
        for noisy in (False, True)
        for method in map(_known, methods.split(","))
        for instance in instances
    ]
    print(tables(tasks, jobs))


def register(commands: Commands) -> None:
    commands.solve.command("beam-day")(solve)
    commands.table.command("beam-day")(table)
