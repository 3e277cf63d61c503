"""`python -m benchmarks service` and `pages`"""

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


def pages(
    linacs: Annotated[int, typer.Option(min=1, max=100, help="The size of the generated clinic.")] = 10,
    rounds: Annotated[int, typer.Option(min=1, max=1000, help="How often each page is asked for.")] = 30,
) -> None:
    """Time the desk's pages and previews."""
    from benchmarks.pages import measure

    print(measure(linacs, rounds))


def register(commands: Commands) -> None:
    commands.top.command()(service)
    commands.top.command()(pages)
