"""The command `soak`."""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from benchmarks.harness import Commands, hardware, markdown


def soak(
    nights: Annotated[int, typer.Option(min=1, help="How many nights, over all clinics.")] = 5000,
    seed: Annotated[int, typer.Option(min=0, help="The first clinic's seed. Each further one adds 1.")] = 0,
    out: Annotated[Path | None, typer.Option(help="A new folder to keep each clinic's files in.")] = None,
) -> None:
    """Run the whole pipeline night after night, while the staff of random mixed clinics change things."""
    from benchmarks.soak.history import NIGHTS, Tally, live

    if out and out.exists():
        raise typer.BadParameter(f"{out} exists: name a new folder", param_hint="--out")
    began, total = time.monotonic(), Tally()
    for number, done in enumerate(range(0, nights, NIGHTS), seed):
        with TemporaryDirectory() as scratch:
            tally = live(number, Path(out or scratch, f"clinic-{number}"), min(NIGHTS, nights - done))
        total.add(tally)
        print(*tally.faults, f"{total.nights} of {nights} nights", sep="\n", file=sys.stderr)
    print(markdown(("Event", "Times"), total.events.most_common()), end="\n\n")
    states = ((*key, count) for key, count in sorted(total.states.items()))
    print(markdown(("Active order", "After a night", "Times"), states), end="\n\n")
    print(
        f"{total.nights} nights, {len(total.faults)} faults, {time.monotonic() - began:.0f} s. {hardware()}."
    )
    print(*total.faults, sep="\n")
    raise typer.Exit(bool(total.faults))


def register(commands: Commands) -> None:
    commands.top.command()(soak)
