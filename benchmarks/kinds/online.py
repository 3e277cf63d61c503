"""Iridium and CHUM: real arrivals, booked evening by evening."""

import json
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.harness import Commands, Method, Out, Referee, Seconds, Seed, peak_megabytes

Instance = Annotated[
    Path,
    typer.Argument(
        exists=True, help="The Iridium folder, or a CHUM file. A table also takes a folder of CHUM's sets."
    ),
]
Sample = Annotated[int | None, typer.Option(min=1, help="Replay only this many evenings.")]
History = Annotated[
    Path | None,
    typer.Option(exists=True, help="For a CHUM file: another, whose admissions came just before."),
]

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
        history: History = None,
    ) -> None:
        from benchmarks import online
        from engine.model import Effort

        done = online.run(
            kind, instance, Effort(seed=seed, seconds=seconds), method, reservation, sample, history
        )
        out.write_text(json.dumps(done.answer))
        spent = {"Faults": done.faults, "Seconds": round(done.seconds, 1), "MB": round(peak_megabytes())}
        figures = dict(zip(online.columns(kind), done.figures, strict=True))
        print(json.dumps(figures | spent | {"Settings changed": done.settings}))
        if done.faults:
            raise typer.Exit(1)

    @commands.table.command(kind, help=_HELP[kind])
    def table(
        instance: Instance,
        reservation: Annotated[
            list[str] | None, typer.Option(help="Repeatable. Default: all three, or dynamic for sets.")
        ] = None,
        seed: Seed = 0,
        sample: Sample = None,
        referee: Referee = None,
        history: History = None,
    ) -> None:
        from benchmarks import chum_sets, online
        from engine.model import Effort

        effort = Effort(seed=seed)
        if kind == "iridium" or instance.is_file():
            print(
                online.table(kind, instance, effort, reservation or online.POLICIES, sample, referee, history)
            )
        elif sample or history:
            raise typer.BadParameter("a set is replayed whole, with the history.csv in its folder")
        else:
            for policy in reservation or ["dynamic"]:
                print(chum_sets.table(instance, effort, policy, referee))


def register(commands: Commands) -> None:
    for kind in _HELP:
        _register(commands, kind)
