"""`solve ion` and `table ion`"""

import json
from itertools import groupby, islice
from pathlib import Path
from typing import Annotated, get_args

import typer

from benchmarks.harness import Commands, Method, Out, Referee, Seconds, Seed


def _checked(methods: list[str], seed: int, seconds: float | None) -> None:
    from engine.model.ion import IonMethod

    if not set(methods) <= set(get_args(IonMethod)):
        raise typer.BadParameter(f"the ion methods are {', '.join(get_args(IonMethod))}")
    if seed < 0 or (seconds is not None and seconds <= 0):
        raise typer.BadParameter("--seed may not be negative, and --seconds must be more than 0")


def solve(
    instance: Annotated[Path, typer.Argument(exists=True, dir_okay=False)],
    out: Out,
    method: Method = "auto",
    seed: Seed = 0,
    seconds: Seconds = None,
) -> None:
    """Four weeks of three rooms on one beam."""
    from benchmarks import ion
    from engine.model import Effort

    _checked([method], seed, seconds)
    try:
        solved = ion.solve(instance, method, Effort(seed=seed, seconds=seconds))
    except ion.UnsolvedError as error:
        raise typer.BadParameter(str(error)) from None
    out.write_text(json.dumps(solved.answer))
    figures = (
        f"objective {solved.objective:.0f}, gap {solved.gap(solved.objective):.2f}%, bound {solved.bound:.0f}"
    )
    print(f"{figures}, in {solved.seconds:.1f} s and {solved.megabytes:.0f} MB")


def table(
    folder: Annotated[Path, typer.Argument(exists=True, file_okay=False)],
    methods: Annotated[
        str, typer.Option(help="Those of auto, ga, ils and ga-ils to run, with commas.")
    ] = "auto",
    sample: Annotated[int | None, typer.Option(min=1, help="So many instances of each size.")] = None,
    jobs: Annotated[int, typer.Option(min=1, help="How many instances run at a time, each on one core.")] = 2,
    seed: Seed = 0,
    seconds: Seconds = None,
    referee: Referee = None,
) -> None:
    """The ion instances of a folder, named PATIENTS_NUMBER.json."""
    from benchmarks import ion
    from engine.model import Effort

    _checked(methods.split(","), seed, seconds)
    by_size = groupby(sorted(folder.glob("*_*.json")), lambda path: path.name.split("_")[0])
    if not (instances := [path for _, group in by_size for path in islice(group, sample)]):
        raise typer.BadParameter(f"{folder} holds no file named like 035_0.json")
    print(ion.tables(instances, methods.split(","), Effort(seed=seed, seconds=seconds), jobs, referee))


def register(commands: Commands) -> None:
    commands.solve.command("ion")(solve)
    commands.table.command("ion")(table)
