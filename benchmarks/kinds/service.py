"""`python -m benchmarks service`"""

from typing import Annotated

import typer

from benchmarks.harness import Commands


def service(
    clients: Annotated[int, typer.Option(min=1, max=200, help="How many clients read at once.")] = 20,
    seconds: Annotated[
        float, typer.Option(min=1, max=300, help="How long they read, for each table row.")
    ] = 15,
    linacs: Annotated[int, typer.Option(min=1, max=100, help="The size of the generated clinic.")] = 10,
    sample: Annotated[int, typer.Option(min=1, max=100, help="How many orders $find is asked for.")] = 20,
) -> None:
    """Time $find, and clients that read runs and reports while a night is solving."""
    from benchmarks.service import measure

    print(measure(clients, seconds, linacs, sample))


def register(commands: Commands) -> None:
    commands.top.command()(service)
