"""`python -m benchmarks`. Each module in `kinds` adds its commands through `register`."""

import pkgutil
from importlib import import_module

import typer

from benchmarks import kinds
from benchmarks.harness import Commands

commands = Commands(
    top=typer.Typer(help="Run Fractio on benchmark instances.", no_args_is_help=True, add_completion=False),
    solve=typer.Typer(help="Solve one instance and write the answer as JSON.", no_args_is_help=True),
    table=typer.Typer(help="Run a whole set and print its table in Markdown.", no_args_is_help=True),
)
commands.top.add_typer(commands.solve, name="solve")
commands.top.add_typer(commands.table, name="table")
for module in pkgutil.iter_modules(kinds.__path__):
    import_module(f"{kinds.__name__}.{module.name}").register(commands)

if __name__ == "__main__":
    commands.top(prog_name="python -m benchmarks")
