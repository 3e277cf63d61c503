"""`fractio tasks`, `fractio statistics` and `fractio letter-template`"""

import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from connector.cli import options
from connector.cli.options import DEFAULT_CONFIG, open_config
from connector.cli.output import print_json, print_table, say
from connector.cli.running import open_store
from connector.errors import InputError

if TYPE_CHECKING:
    from connector.desk.tasks import ShownTask

Answer = Literal["take", "release", "phoned", "no-answer", "note", "done", "reopen"]


def tasks(
    number: Annotated[int | None, typer.Argument(metavar="[NUMBER]", help="Only this task.")] = None,
    answer: Annotated[
        Answer | None,
        typer.Argument(metavar="[ANSWER]", help="phoned, no-answer, done, take, release or reopen."),
    ] = None,
    note: Annotated[str, typer.Option(help="A note to keep with the task.")] = "",
    config: options.ConfigFile = DEFAULT_CONFIG,
    as_json: options.Json = False,
) -> None:
    """List what needs doing, the most urgent first, or answer one task.

    It prints names and phone numbers, so keep it out of logs.
    """
    from connector.desk.tasks import shown
    from connector.runs.store import local_actor

    if note and number is None:
        raise InputError("say which task the note is for: fractio tasks NUMBER --note TEXT")
    loaded = open_config(config)
    with open_store(loaded) as store:
        if number is not None and (answer or note):
            store.tasks.answer(number, answer or "note", local_actor(), note)
        found = shown(loaded.clinic, store.tasks.open() if number is None else [store.tasks.get(number)])
        store.audit.record(local_actor(), "view", "", "tasks")
    if as_json:
        print_json(found)
    else:
        say("\n".join(map(_in_lines, found)) or "Nothing to do.")


def _in_lines(task: "ShownTask") -> str:
    from connector.report.terminal import printable

    cause, person = task.cause, task.cause.patient
    who = [person.name or person.id, person.identifier, person.phone] if person else []
    state = "closed" if task.closed else task.held_by and f"taken by {task.held_by}"
    head = ", ".join(filter(None, [*who, cause.order and f"order {cause.order}", state]))
    details = [cause.message, *("OTHER SITE: " * line.other_site + line.text for line in task.lines)]
    details += (f"fractio accept {choice.id}: {choice.text}" for choice in cause.options)
    details += (f"{note.actor}, {note.answer}: {note.text}".removesuffix(": ") for note in task.notes)
    return printable([f"{task.number}. {task.title}. {head}", *(f"    {line}" for line in details if line)])


def statistics(
    csv: Annotated[
        Literal["courses", "machines"] | None,
        typer.Option(help="Print this table as CSV, by priority and protocol or by machine."),
    ] = None,
    config: options.ConfigFile = DEFAULT_CONFIG,
    as_json: options.Json = False,
) -> None:
    """Print waits, targets, prolonged courses and occupancy by month."""
    from connector.desk.statistics import statistics as gathered

    with open_store(open_config(config)) as store:
        found = gathered(store)
    if as_json:
        print_json(found)
    elif csv:
        sys.stdout.write(found.csv(csv))
    else:
        booked = {row.month: row.percent_booked for row in found.machines if not row.machine}
        rows = (
            (r.month, r.courses, r.percent_within_target, r.mean_wait, r.prolonged, booked.get(r.month))
            for r in found.courses
            if not (r.priority or r.protocol)
        )
        header = ("MONTH", "COURSES", "WITHIN TARGET %", "MEAN WAIT", "PROLONGED", "OCCUPANCY %")
        print_table(header, (["-" if cell is None else cell for cell in row] for row in rows))


def letter_template() -> None:
    """Print the letter's template, to edit or translate and save in the folder service.letters."""
    from connector.desk.letters import built_in_template

    say(built_in_template().rstrip())
