"""Iridium and CHUM: real arrivals, booked evening by evening."""

import json
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.harness import Commands, Method, Out, Referee, Seconds, Seed, peak_megabytes

Instance = Annotated[Path, typer.Argument(exists=True, help="The Iridium folder, or a CHUM file.")]
Sample = Annotated[int | None, typer.Option(min=1, help="Replay only this many evenings.")]

_HELP = {
    "iridium": "The year 2020 at Iridium Netwerk, to the minute.",
    "chum": "Admissions at the overloaded CHUM. Figures are mean calendar days late.",
}


def _register(commands: Commands, kind: str) -> None:
    @commands.solve.command(kind, help=_HELP[kind])
    def solve(
        instance: Instance,
        out: Out,
        method: Method = "auto",
        seed: Seed = 0,
        seconds: Seconds = None,
        reservation: Annotated[str, typer.Option(help="none, static or dynamic.")] = "dynamic",
        sample: Sample = None,
    ) -> None:
        from benchmarks import online
        from engine.model import Effort

        done = online.run(kind, instance, Effort(seed=seed, seconds=seconds), method, reservation, sample)
        out.write_text(json.dumps(done.answer))
        spent = {"Faults": done.faults, "Seconds": round(done.seconds, 1), "MB": round(peak_megabytes())}
        print(json.dumps(dict(zip(online.columns(kind), done.figures, strict=True)) | spent))
        if done.faults:
            raise typer.Exit(1)

    @commands.table.command(kind, help=_HELP[kind])
    def table(
        instance: Instance,
        reservation: Annotated[list[str] | None, typer.Option(help="Repeatable. Default: all three.")] = None,
        seed: Seed = 0,
        sample: Sample = None,
        referee: Referee = None,
    ) -> None:
        from benchmarks import online
        from engine.model import Effort

        print(
            online.table(kind, instance, Effort(seed=seed), reservation or online.POLICIES, sample, referee)
        )


def register(commands: Commands) -> None:
    for kind in _HELP:
        _register(commands, kind)
