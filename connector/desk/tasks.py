"""The tasks as people read them."""

from datetime import datetime

from connector.report.attention import KINDS
from connector.report.wording import Line, wording_of
from connector.runs.store import RunStore
from connector.runs.store.tasks import Task
from engine.model import Clinic

_TITLES = {
    "change": "Phone: times changed",
    "tell": "Phone: new times",
    "doubt": "In doubt",
    "approval": "Chase the approval",
    "paused": "Paused",
    "down": "Machine down",
}


class ShownTask(Task):
    title: str
    lines: tuple[Line, ...]
    """For a call, what to say."""
    held_by: str | None
    """Who has taken it within the last ten minutes."""


def shown(clinic: Clinic, tasks: list[Task]) -> list[ShownTask]:
    wording = wording_of(clinic)
    return [
        ShownTask(
            title=_TITLES.get(task.cause.kind) or KINDS[task.cause.reported_as],
            lines=tuple(wording.lines(task.cause.changes)),
            held_by=task.holder,
            **dict(task),
        )
        for task in tasks
    ]


def open_tasks(clinic: Clinic, store: RunStore, moment: datetime | None = None) -> list[ShownTask]:
    """The most urgent first."""
    return shown(clinic, store.tasks.open(moment))
