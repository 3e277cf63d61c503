"""The pathway: the Oncopole's approvals, and a generated clinic with steps, needs and infusions."""

import json
from pathlib import Path
from typing import Annotated

import typer

from benchmarks.harness import Commands, Method, Out, Referee, Seconds, Seed


def register(commands: Commands) -> None:
    @commands.solve.command("oncopole")
    def solve(
        instance: Annotated[
            Path, typer.Argument(exists=True, dir_okay=False, help="With clinic.json beside it.")
        ],
        out: Out,
        method: Method = "auto",
        seed: Seed = 0,
        seconds: Seconds = None,
    ) -> None:
        """Seven weeks at the Oncopole, each patient booked on the day of their approval."""
        from benchmarks import oncopole
        from engine.model import Effort

        done = oncopole.run(instance, Effort(seed=seed, seconds=seconds), method)
        out.write_text(json.dumps(done.answer))
        figures = {"wait": done.wait, "breaches": done.breaches, "faults": done.faults}
        print(json.dumps(figures | {"seconds": round(done.seconds, 1)}))
        if done.faults:
            raise typer.Exit(1)

    @commands.table.command("oncopole")
    def table(
        folder: Annotated[Path, typer.Argument(exists=True, file_okay=False)],
        seed: Seed = 0,
        referee: Referee = None,
    ) -> None:
        """Every instance of the Oncopole."""
        from benchmarks import oncopole
        from engine.model import Effort

        print(oncopole.table(folder, Effort(seed=seed), referee))

    @commands.table.command("pathway-night")
    def night(nights: Annotated[int, typer.Option(min=1)] = 5) -> None:
        """Plan and validate a night of the generated 10-linac clinic with its whole pathway."""
        from benchmarks import pathway

        print(pathway.night_table(nights))

    @commands.table.command("pathway-year")
    def year(
        weeks: Annotated[int, typer.Option(min=1)] = 52,
        linacs: Annotated[int, typer.Option(min=1)] = 5,
        load: Annotated[
            float, typer.Option(min=0.1, help="The share of the linacs' hours that is asked for.")
        ] = 1.0,
        seed: Seed = 0,
    ) -> None:
        """What planning the CT with the fractions gains over booking it first."""
        from benchmarks import pathway

        print(pathway.year_table(weeks, linacs, load, seed))
