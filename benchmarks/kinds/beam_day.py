"""`solve beam-day`, `table beam-day` and `table mask`"""

import json
from itertools import groupby, islice
from pathlib import Path
from typing import Annotated, get_args

import typer

from benchmarks.harness import Commands, Method, Out, Referee, Seconds, Seed

Booked = Annotated[
    bool,
    typer.Option("--booked", help="Patients were told the round-robin times, and default settings hold."),
]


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
    booked: Booked = False,
) -> None:
    """One day of three gantries and a fixed-beam room."""
    from benchmarks.beamday import adapter
    from engine.model import Effort

    plan = adapter.solve(
        adapter.load(instance, _known(method), noisy=noisy, booked=booked), Effort(seed=seed, seconds=seconds)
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
    booked: Booked = False,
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
        Task(instance, method, noisy, booked, effort, referee, live_days if noisy and method == "auto" else 0)
        for noisy in (False, True)
        for method in map(_known, methods.split(","))
        for instance in instances
    ]
    print(tables(tasks, jobs))


def mask(
    deviations: Annotated[
        list[float] | None,
        typer.Option(min=0, max=3, help="An amount of slack to compare with none. May be repeated."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the first centre. 0 is the demo.")] = 0,
    centres: Annotated[int, typer.Option(min=1, help="How many centres to generate.")] = 3,
    days: Annotated[int, typer.Option(min=1, help="How many days of each count.")] = 10,
    lead_in: Annotated[int, typer.Option(min=0, help="How many nights are planned before those.")] = 0,
    orders: Annotated[int, typer.Option(min=1, help="Patients referred each day.")] = 3,
    work: Annotated[float, typer.Option(min=0.01, help="Of both planners, as a share of the default.")] = 1,
) -> None:
    """Waiting in the mask against the length of the day, with the ion plan and the beam day together."""
    from benchmarks.beamday import mask
    from engine.model.ion import Slack

    amounts = sorted({0, *(deviations or (0.2, Slack().deviations, 0.5, 1))})
    print(mask.table(amounts, range(seed, seed + centres), mask.Trial(days, lead_in, orders, work)))


def register(commands: Commands) -> None:
    commands.solve.command("beam-day")(solve)
    commands.table.command("beam-day")(table)
    commands.table.command("mask")(mask)
