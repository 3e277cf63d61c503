"""What needs doing. A task stays until someone closes it or its cause is gone."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any, Literal

from sqlalchemy import ColumnElement, delete, insert, select, update

from connector.errors import InputError
from connector.report.model import Choice, Person
from connector.runs.entries import LONGEST_NOTE
from connector.runs.errors import ConflictError
from connector.runs.store.audit import entry as audit_entry
from connector.runs.store.database import Section, StoreError, now
from connector.runs.store.tables import tasks
from engine.model import Appointment, Change, Frozen, Instant

TaskKind = Literal["change", "tell", "unplanned", "option", "doubt", "approval", "check", "paused", "down"]
Answer = Literal["take", "release", "phoned", "no-answer", "note", "done", "reopen"]
CALLS: tuple[TaskKind, ...] = ("change", "tell")
TAKEN_FOR = timedelta(minutes=10)

# Closing one of these by hand would leave a patient short of treatment, with nobody looking.
_MUST_BE_SETTLED = ("unplanned", "doubt", "paused", "down")
_PATIENCE_SECONDS = 30


class UnknownTaskError(InputError):
    """No task has this number."""


class Cause(Frozen):
    kind: TaskKind
    """Change: times that a patient was told have changed. Tell: a patient has new or confirmed times.
    Unplanned: a course that no plan can book. Option: a breach that may be accepted. Doubt: fractions that
    may not have been given. Approval: a start nears without it. Check: anything else that a run reports.
    Paused and down: a pause or a breakdown without an end."""
    due: Instant
    """By when it should be done."""
    message: str = ""
    rule: str | None = None
    patient: Person | None = None
    course: str | None = None
    order: str = ""
    """What people call the course."""
    changes: tuple[Change, ...] = ()
    """For a call: each appointment as the patient was last told of it, and as it is."""
    appointments: tuple[Appointment, ...] = ()
    """Those that are in doubt."""
    options: tuple[Choice, ...] = ()
    reported_as: str = ""
    """Its kind in the report of a run."""


class Note(Frozen):
    at: datetime
    actor: str
    answer: Answer
    text: str = ""


class Task(Frozen):
    number: int
    key: str | None
    cause: Cause
    version: int
    """Rises whenever there is something else to say or do."""
    notes: tuple[Note, ...]
    created: datetime
    taken_by: str | None
    taken: datetime | None
    closed_by: str | None
    """None for a closed task whose cause is gone."""
    closed: datetime | None

    @property
    def is_call(self) -> bool:
        return self.cause.kind in CALLS

    @property
    def can_be_closed(self) -> bool:
        return self.cause.kind not in _MUST_BE_SETTLED

    @property
    def holder(self) -> str | None:
        """Who is at it just now."""
        return self.taken_by if self.taken and not self.closed and now() < self.taken + TAKEN_FOR else None


def _body(cause: Cause) -> dict[str, Any]:
    return cause.model_dump(mode="json", exclude_defaults=True)


def _gist(cause: Cause) -> object:
    places = [(c.after.start, c.after.resource, c.after.is_live) for c in cause.changes]
    return cause.kind, cause.message, places


class Tasks(Section):
    def _where(self, *wanted: ColumnElement[bool]) -> list[Task]:
        return [Task(**row) for row in self._db.rows(select(tasks).where(*wanted).order_by(tasks.c.number))]

    def open(self, moment: datetime | None = None) -> list[Task]:
        """The most urgent first. Only a call grows more urgent than what is due at `moment`."""
        moment = moment or now()

        def urgency(task: Task) -> tuple[datetime, datetime]:
            return task.cause.due if task.is_call else max(task.cause.due, moment), task.cause.due

        return sorted(self._where(tasks.c.closed.is_(None)), key=urgency)

    def closed_since(self, moment: datetime) -> list[Task]:
        """The last closed first."""
        return sorted(self._where(tasks.c.closed >= moment), key=lambda t: t.closed or moment, reverse=True)

    def get(self, number: int) -> Task:
        for task in self._where(tasks.c.number == number) if 0 < number < 2**31 else ():
            return task
        raise UnknownTaskError(f"there is no task {number}: `fractio tasks` lists them")

    @contextmanager
    def in_turn(self) -> Iterator[None]:
        """Whoever changes tasks holds this from reading them to writing them."""
        with self._db.lock("tasks", wait=_PATIENCE_SECONDS) as lock:
            if lock is None:
                raise StoreError("the list of tasks is locked by another process: try again")
            yield

    def standing(self) -> dict[str, Task]:
        """By key, those whose cause was there when last looked for. A person may have closed some."""
        return {task.key: task for task in self._where(tasks.c.key.is_not(None)) if task.key}

    def settle(self, standing: dict[str, Task], found: dict[str, Cause], gone: Iterable[str]) -> None:
        """A closed task stays closed while its cause is as it was."""
        with self._db.transaction() as connection:

            def change(task: Task, **values: object) -> None:
                connection.execute(update(tasks).where(tasks.c.number == task.number).values(values))

            for task in (standing[key] for key in gone):
                change(task, key=None, closed=task.closed or now())
            for key, cause in found.items():
                known, body = standing.get(key), _body(cause)
                is_news = known is None or _gist(known.cause) != _gist(cause)
                if known and known.closed and is_news:
                    change(known, key=None)
                if known is None or (known.closed and is_news):
                    new = insert(tasks).values(key=key, cause=body, version=1, notes=[], created=now())
                    connection.execute(new)
                elif known.cause != cause:
                    change(known, cause=body, version=known.version + is_news)

    def answer(
        self, number: int, answer: Answer, actor: str, text: str = "", version: int | None = None
    ) -> Task:
        """`version` is that which the person saw. Raises a ConflictError rather than close unseen news."""
        with self.in_turn():
            task, text = self.get(number), text.strip()
            task, values = (
                self._reopened(task)
                if answer == "reopen"
                else (task, _answered(task, answer, actor, version))
            )
            if len(text) > LONGEST_NOTE or (answer == "note" and not text):
                raise InputError(f"write a note of 1 to {LONGEST_NOTE} characters")
            if text or answer not in ("take", "release"):
                notes = (*task.notes, Note(at=now(), actor=actor, answer=answer, text=text))
                values["notes"] = [note.model_dump(mode="json") for note in notes]
            with self._db.transaction() as connection:
                connection.execute(update(tasks).where(tasks.c.number == task.number).values(values))
                connection.execute(audit_entry(actor, "task", str(number), answer))
        return self.get(task.number)

    def _reopened(self, task: Task) -> tuple[Task, dict[str, Any]]:
        """The task to change, and how. A call joins the patient's later one, if there is one."""
        key = task.key or (call_key(task.cause.patient.id) if task.is_call and task.cause.patient else None)
        if not task.closed_by or key is None:
            raise ConflictError(f"task {task.number} is open, or its cause is gone")
        if (later := self.standing().get(key)) and later.number != task.number:
            first, then = task.cause, later.cause
            told = {change.after.id: change.before for change in first.changes}
            changes = {change.after.id: change for change in first.changes}
            changes |= {c.after.id: c.replace(before=told.get(c.after.id, c.before)) for c in then.changes}
            both = then.replace(
                kind=first.kind, due=min(first.due, then.due), changes=tuple(changes.values())
            )
            return later, {"cause": _body(both), "version": later.version + 1}
        return task, {"key": key, "closed": None, "closed_by": None, "taken_by": None, "taken": None}

    def purge(self, cutoff: datetime) -> int:
        return self._db.change(delete(tasks).where(tasks.c.closed < cutoff))


def call_key(patient: str) -> str:
    """A patient has one call at most."""
    return f"call {patient}"


def _answered(task: Task, answer: Answer, actor: str, version: int | None) -> dict[str, Any]:
    if task.closed and answer != "note":
        by = f"{task.closed_by.partition(':')[2]} has closed it" if task.closed_by else "its cause is gone"
        raise ConflictError(f"task {task.number} is no longer open: {by}")
    if answer in ("take", "release") and task.holder not in (None, actor):
        raise ConflictError(
            f"{str(task.holder).partition(':')[2]} has taken task {task.number}: take another"
        )
    if answer == "note":
        return {}
    values: dict[str, Any] = {"taken_by": actor, "taken": now()}
    if answer != "take":
        values = dict.fromkeys(values)
    if answer == "done" or (answer == "phoned" and task.is_call):
        if not task.can_be_closed:
            raise ConflictError(f"task {task.number} closes by itself once it is settled: add a note instead")
        if version not in (None, task.version):
            raise ConflictError(f"task {task.number} has changed since you saw it: read it again")
        values |= {"closed": now(), "closed_by": actor, "key": None if task.is_call else task.key}
    return values
