"""Repair and offers at a generated 10-linac clinic under load."""

from typing import Annotated

import typer

from benchmarks.harness import Commands, Seed, hardware, peak_megabytes

Sample = Annotated[int | None, typer.Option(min=1, help="Only this many linacs or orders.")]


def repair(seed: Seed = 0, sample: Sample = None) -> None:
    """An all-day breakdown of each linac in turn."""
    from benchmarks.responses import repair_table

    _print(repair_table(seed, sample))


def suggest(seed: Seed = 0, sample: Sample = None) -> None:
    """Three offers for each of an evening's new orders, in each mode."""
    from benchmarks.responses import suggest_table

    _print(suggest_table(seed, sample))


def _print(table: str) -> None:
    print(f"{table}\n\nPeak memory {peak_megabytes():.0f} MB. {hardware()}")


def register(commands: Commands) -> None:
    commands.table.command("repair")(repair)
    commands.table.command("suggest")(suggest)
