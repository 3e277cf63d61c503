"""`table bound`"""

from typing import Annotated

import typer

from benchmarks.harness import Commands, Seed, hardware


def bound(
    nights: Annotated[int, typer.Option("--nights", "--sample", min=1, help="How many nights.")] = 20,
    linacs: Annotated[int, typer.Option(min=1, help="The size of the clinic.")] = 10,
    seed: Seed = 0,
) -> None:
    """The gap between plan and lower bound, on nights of the demo and on a repair after each."""
    from benchmarks.bound import table

    print(f"{table(nights, seed, linacs)}\n\nDefault settings. {hardware()}.")


def register(commands: Commands) -> None:
    commands.table.command("bound")(bound)
