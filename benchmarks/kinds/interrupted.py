"""Iridium's orders with breakdowns, missed fractions and illness."""

from pathlib import Path
from typing import Annotated

import typer

from benchmarks.harness import Commands, Seed


def register(commands: Commands) -> None:
    @commands.table.command("interrupted")
    def table(
        instance: Annotated[Path, typer.Argument(exists=True, help="The Iridium folder.")],
        weeks: Annotated[int, typer.Option(min=1, max=52, help="How long the replay lasts.")] = 26,
        make_up: Annotated[bool | None, typer.Option(help="Saturday mornings. Default: both ways.")] = None,
        seed: Seed = 0,
    ) -> None:
        """Half a year at Iridium Netwerk with ordinary trouble, and every first option accepted."""
        from benchmarks import interrupted
        from engine.model import Effort

        ways = (True, False) if make_up is None else (make_up,)
        print(interrupted.table(instance, weeks, Effort(seed=seed), ways))
