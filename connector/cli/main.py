"""The entry point: lists the commands, and turns failures into messages and exit codes."""

import atexit
import gc
import io
import os
import re
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from connector.cli.commands import access, decisions, desk, nightly, repair, runs, suggest, waivers
from connector.cli.commands.beam_day import beam_day
from connector.cli.commands.check import check
from connector.cli.commands.demo import demo
from connector.cli.commands.hours import hours
from connector.cli.commands.import_ import import_
from connector.cli.commands.init import init
from connector.cli.commands.plan_approval import plan_approval
from connector.cli.commands.replay import replay
from connector.cli.commands.serve import serve
from connector.cli.commands.what_if import what_if
from connector.cli.options import WANTS_JSON
from connector.cli.output import Exit, print_json, say, warn
from connector.errors import BusyError, FractioError, InputError
from engine import descriptions

# In the order in which a clinic meets them, which --help keeps.
_COMMANDS: dict[str, Callable[..., None] | typer.Typer] = {
    "demo": demo,
    "init": init,
    "check": check,
    "import": import_,
    "nightly": nightly.nightly,
    "validate": nightly.validate,
    "tasks": desk.tasks,
    "repair": repair.repair,
    "breakdowns": repair.breakdowns,
    "hours": hours,
    "plan-approval": plan_approval,
    "options": waivers.list_options,
    "accept": waivers.accept,
    "waivers": waivers.waivers,
    "beam-day": beam_day,
    "suggest": suggest.suggest,
    "book": suggest.book,
    "runs": runs.runs,
    "approve": decisions.approve,
    "reject": decisions.reject,
    "undo": decisions.undo,
    "statistics": desk.statistics,
    "replay": replay,
    "what-if": what_if,
    "serve": serve,
    "letter-template": desk.letter_template,
    "token": access.tokens,
    "user": access.users,
}
# Nearly all that these make lasts until they end, so they seldom search it for garbage.
_BRIEF = ("demo", "nightly", "validate", "repair", "suggest", "book")
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


def _explain(error: FractioError | OSError) -> tuple[str, Exit]:
    if isinstance(error, OSError):
        return (f"{error.filename}: {error.strerror}" if error.filename else str(error)), Exit.FAILED
    if isinstance(error, InputError):
        return str(error), Exit.BAD_INPUT
    return str(error), Exit.BUSY if isinstance(error, BusyError) else Exit.FAILED


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(_COMMANDS)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Each command's whole first sentence, which would else be cut at the line's end."""
        helps = ((name, self.commands[name].help or "") for name in self.list_commands(ctx))
        with formatter.section("Commands"):
            formatter.write_dl([(name, re.split(r"(?<=\.)\s", text)[0]) for name, text in helps])

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """--config belongs to the commands, but may also stand before one."""
        if args[:1] in (["-c"], ["--config"]) and len(args) > 2:
            args = args[2:] + args[:2]
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (FractioError, OSError) as error:
            message, code = _explain(error)
            warn(f"Error: {message}")
            if ctx.meta.get(WANTS_JSON):
                print_json({"error": message, "exit_code": code.value})
            raise typer.Exit(code) from None


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(f"fractio {version('fractio')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Radiotherapy scheduling through HL7 FHIR. New here? Run: fractio demo"""


def build_app() -> typer.Typer:
    app = typer.Typer(
        name="fractio",
        cls=_Commands,
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
        epilog="Exit codes: 0 ok, 1 failed, 2 bad input or usage, 3 done but needs a person, "
        "4 blocked by the validator, 5 another run is writing.",
    )
    for name, command in _COMMANDS.items():
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # cron's locale may be ASCII
    if sys.argv[1:2] and sys.argv[1] in _BRIEF:
        descriptions.wanted = sys.argv[1] == "demo"  # It writes them into its config.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would spin.
        atexit.register(gc.freeze)  # Else Python searches them all once more as it ends.
    build_app()(prog_name="fractio")
