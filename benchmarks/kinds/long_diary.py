"""Importing a long diary."""

from typing import Annotated

import typer

from benchmarks.harness import Commands, Seed, hardware


def long_diary(
    rows: Annotated[int, typer.Option(min=1, help="The diary's length.")] = 500_000,
    seed: Seed = 0,
    xlsx: Annotated[bool, typer.Option(help="Also as a workbook, which takes a minute to make.")] = False,
    write: Annotated[bool, typer.Option(help="Also store it in a FHIR folder.")] = False,
) -> None:
    """The time and memory of `fractio import` on a made-up diary of 10 linacs."""
    from benchmarks.long_diary import import_table

    print(f"{import_table(rows, seed, xlsx=xlsx, write=write)}\n\n{hardware()}")


def register(commands: Commands) -> None:
    commands.table.command("import")(long_diary)
