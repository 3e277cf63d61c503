"""`fractio demo`"""

import shlex
import sys
from datetime import UTC, date, datetime
from pathlib import Path
from shutil import which
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from connector.cli import options
from connector.cli.output import Exit, exit_code, finish, print_json, progress, say
from connector.cli.running import show
from connector.errors import InputError

if TYPE_CHECKING:
    from connector.demo.run import Demo

_LINACS = 10


Kind = Literal["linac", "ion"]


def demo(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FOLDER]", help="Where to put it. Default: fractio-demo, or fractio-demo-ion."
        ),
    ] = None,
    clinic: Annotated[Kind, typer.Option(help="A clinic with linacs, or an ion centre.")] = "linac",
    linacs: Annotated[
        int | None, typer.Option(min=1, max=200, help=f"How many linacs. Default: {_LINACS}.")
    ] = None,
    today: options.Today = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Generate a busy clinic and run the nightly job on it.

    The other commands work in its folder. Running the demo again starts it afresh.
    """
    if clinic == "ion" and linacs:
        raise InputError("the ion centre has no linacs: leave out --linacs")
    folder = folder or Path("fractio-demo-ion" if clinic == "ion" else "fractio-demo")
    day = today or datetime.now(UTC).astimezone().date()
    if day.year <= 1990:
        raise InputError("the demo's history would begin before 1990: give a later --today")
    with progress() as step:
        from connector.demo.desk import USER
        from connector.demo.run import run_demo
        from connector.runs.reporting.publish import report_path

        made = run_demo(
            folder, day, linacs=None if clinic == "ion" else linacs or _LINACS, seed=seed, progress=step
        )
    if as_json:
        runs = [
            {
                "run": r.run,
                "verdict": r.verdict,
                "headline": r.headline,
                "report": report_path(made.config, r.run.id),
            }
            for r in made.reports
        ]
        login = {"name": USER, "password": made.password}
        print_json(
            {"config": made.config.path, "today": day, "runs": runs, "kept": made.kept, "login": login}
        )
    else:
        _show(made, folder, today)
    code = exit_code(made.reports[-1])
    finish(Exit.OK if code == Exit.ATTENTION else code)


def _show(made: "Demo", folder: Path, pretended: date | None) -> None:
    from connector.demo.desk import USER
    from engine.model.words import counted

    before = made.before
    size = counted(len(before.clinic.machines), "treatment room" if before.clinic.ion else "linac")
    coming = counted(
        sum(appointment.start > before.now for appointment in before.appointments), "appointment"
    )
    say(f"{before.clinic.name} on the evening of {before.today}: {size}, with {coming} ahead.")
    say(f"Saved in {folder}")
    for path in made.kept:
        say(f"Your edited file is kept as {path}")
    for report in made.reports:
        say(f"\n{'Nightly job' if report.run.kind == 'nightly' else f'Beam day, {report.today}'}")
        show(made.config, report, as_json=False)
    say(f"\nCommands to try, after cd {shlex.quote(str(folder))}")
    program = _program()
    steps = _next_steps(made, f" --today {pretended}" if pretended else "")
    for command, purpose in steps.items():
        say(f"  {program} {command:38}  # {purpose}")
    service = made.config.service
    say(f"\nSign in at http://{service.host}:{service.port} as {USER}, with the password {made.password},")
    say("once this command has opened the pages:")
    say(f"  {program} serve --config {shlex.quote(str(folder))}")


def _program() -> str:
    """How to call this installation, whose environment may not be activated."""
    own, found = Path(sys.executable).with_name("fractio"), which("fractio")
    return "fractio" if not own.exists() or (found and own.samefile(found)) else shlex.quote(str(own))


def _next_steps(made: "Demo", today: str) -> dict[str, str]:
    from connector.demo.run import ORDERS

    clinic = made.config.clinic
    day = clinic.calendar.add_working_days(made.before.today, 2)
    morning = clinic.calendar.add_working_days(made.before.today, 1)
    event = f"beam-day --today {morning} --at 09:00 --down {clinic.machines[0]} --minutes 45"
    return {
        **({event: "replan the day"} if clinic.ion else {}),
        f"import --orders {ORDERS}": "add orders from a table",
        f"nightly{today}": "book them",
        f"repair --machine {clinic.machines[0]} --from {day}{today}": "rebook around a breakdown",
        f"validate{today}": "audit all bookings",
        "tasks": "list what needs doing",
        "runs": "list the runs",
    }
