"""`solve rtsp`, `table rtsp` and `table rtsp-scaling`"""

import json
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from benchmarks.harness import Commands, Method, Out, Referee, Seconds, Seed

if TYPE_CHECKING:
    from engine.model import Effort

Instance = Annotated[Path, typer.Argument(exists=True, dir_okay=False)]
Daily = Annotated[bool, typer.Option("--daily", help="One batch for each earliest day, blind to later ones.")]
Bound = Annotated[bool, typer.Option("--bound", help="Also prove a lower bound.")]


def _effort(methods: list[str], seed: int, seconds: float | None, bound: bool) -> "Effort":
    from engine.model import Effort
    from engine.model.booking import BOOKING_METHODS

    if not set(methods) <= set(BOOKING_METHODS):
        raise typer.BadParameter(f"the booking methods are {', '.join(BOOKING_METHODS)}")
    try:
        return Effort(seed=seed, seconds=seconds, bound=bound)
    except ValueError:
        raise typer.BadParameter(
            "--seed must be from 0 to 2**31 - 1, and --seconds above 0 and at most a day"
        ) from None


def solve(
    instance: Instance,
    out: Out,
    method: Method = "auto",
    seed: Seed = 0,
    seconds: Seconds = None,
    weights: Annotated[int, typer.Option(min=1, max=4, help="The published weight set.")] = 1,
    daily: Daily = False,
    bound: Bound = False,
) -> None:
    """About 250 courses on 10 linacs, by day and time window."""
    from benchmarks import rtsp
    from benchmarks.harness import peak_megabytes

    effort = _effort([method], seed, seconds, bound or (method == "ilp" and daily))
    try:
        run = rtsp.solve(rtsp.load(instance, method, weights), effort, daily=daily)
    except rtsp.UnsolvedError as error:
        raise typer.BadParameter(str(error)) from None
    out.write_text(json.dumps(run.answer))
    proved = sum(result.status == "optimal" for result in run.results)
    figures = f"objective {run.objective:.0f}"
    if run.bound is not None:
        figures += f", bound {run.bound:.0f}, {proved} of {len(run.results)} batches proved optimal"
    print(f"{figures}, in {run.seconds:.2f} s and {peak_megabytes():.0f} MB")


def table(
    folder: Annotated[Path, typer.Argument(exists=True, file_okay=False)],
    methods: Annotated[str, typer.Option(help="The methods to run, with commas.")] = "auto",
    sample: Annotated[
        int | None, typer.Option(min=1, help="So many instances, spread evenly over the settings.")
    ] = None,
    daily: Daily = False,
    bound: Bound = False,
    seed: Seed = 0,
    seconds: Seconds = None,
    referee: Referee = None,
) -> None:
    """The booking instances of a folder, named RATE_WINDOWS_NUMBER.json, under all four weight sets."""
    from benchmarks import rtsp_tables

    effort = _effort(methods.split(","), seed, seconds, bound)
    files = sorted(folder.glob("*_*_*.json"))
    if not files:
        raise typer.BadParameter(f"{folder} holds no file named like 16_2_00.json")
    settings = groupby(files, lambda path: path.name.rpartition("_")[0])
    in_turn = sorted((place, path) for _, group in settings for place, path in enumerate(group))
    chosen = sorted(path for _, path in in_turn[:sample])
    print(rtsp_tables.quality(chosen, len(files), methods.split(","), effort, daily=daily, referee=referee))


def scaling(instance: Instance, method: Method = "auto", seed: Seed = 0, bound: Bound = False) -> None:
    """One booking instance beside the same with ten times the linacs and courses."""
    from benchmarks import rtsp_tables

    print(rtsp_tables.scaling(instance, method, _effort([method], seed, None, bound)))


def register(commands: Commands) -> None:
    commands.solve.command("rtsp")(solve)
    commands.table.command("rtsp")(table)
    commands.table.command("rtsp-scaling")(scaling)
