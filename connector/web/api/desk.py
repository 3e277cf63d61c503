"""The tasks, the patients and the department's figures."""

from datetime import datetime, timedelta
from typing import Literal

from flask import Response
from pydantic import Field
from pydantic_core import to_json

from connector.desk import letters, statistics
from connector.desk.chart import Chart, chart_of
from connector.desk.tasks import ShownTask, open_tasks, shown
from connector.report.model import Person
from connector.runs.entries import LONGEST_NOTE
from connector.runs.store.database import now
from connector.runs.store.tasks import Answer
from connector.web.access import caller, record_view
from connector.web.api.route import JSON, Router
from connector.web.messages.files import calendar_download, csv_download, html_document
from connector.web.messages.query import number_in
from connector.web.service import service
from engine.model import Frozen

router = Router("Desk", "/v1")

_UNREAD = {502: "The FHIR server could not be read."}
_NO_PATIENT = _UNREAD | {404: "There is no such patient or letter."}
_NO_TASK = {404: "There is no such task."}
MOST_FOUND = 50


class TaskQuery(Frozen):
    closed_hours: int | None = Field(None, ge=1, le=24 * 366)
    """List those that were closed within so many hours instead, the last first."""


class TaskList(Frozen):
    tasks: list[ShownTask]
    """The most urgent first."""


class TaskAnswer(Frozen):
    answer: Answer
    """`phoned` closes a call, and `done` any task that does not have to be settled. `take` tells the others
    for ten minutes that you are at it."""
    note: str = Field("", max_length=LONGEST_NOTE)
    version: int | None = None
    """The version that you saw. A task that has changed since is not closed."""


class PatientQuery(Frozen):
    search: str = Field(min_length=1, max_length=200)
    """A name in any order, with or without accents, or a patient number, phone or order number."""


class PatientList(Frozen):
    as_of: datetime
    patients: list[Person]
    """The best 50 matches. A patient without an order is found by number only."""


class PatientChart(Chart):
    as_of: datetime
    """When the FHIR server was read."""


class LetterQuery(Frozen):
    template: str | None = Field(None, max_length=200)
    """A file in service.letters, without .html. Default: the first."""


class StatisticsQuery(Frozen):
    format: Literal["json", "csv"] = "json"
    table: statistics.Table = "courses"
    """Which table a CSV holds."""


@router.add("GET", "/tasks", role="viewer")
def list_tasks(query: TaskQuery) -> TaskList:
    """List what needs doing.

    A task stays until somebody closes it or its cause is gone.
    """
    clinic, store = service().config.clinic, service().store
    record_view("", "tasks")
    if query.closed_hours:
        return TaskList(
            tasks=shown(clinic, store.tasks.closed_since(now() - timedelta(hours=query.closed_hours)))
        )
    return TaskList(tasks=open_tasks(clinic, store, service().desk.now()))


@router.add(
    "POST",
    "/tasks/{number}/answer",
    role="clerk",
    errors=_NO_TASK | {409: "It is closed, taken by another, has changed, or must be settled."},
    example={"answer": "no-answer", "note": "Try after 14:00"},
)
def answer_task(number: str, body: TaskAnswer) -> ShownTask:
    """Take, close or add a note to a task."""
    task = service().store.tasks.answer(
        number_in(number), body.answer, caller().actor, body.note, body.version
    )
    return shown(service().config.clinic, [task])[0]


@router.add("GET", "/patients", role="viewer", errors=_UNREAD, example="search=demo+patient+12")
def find_patients(query: PatientQuery) -> PatientList:
    """Find patients."""
    desk = service().desk
    found = [
        Person(**p.model_dump(include=set(Person.model_fields))) for p in desk.find(query.search)[:MOST_FOUND]
    ]
    record_view("", "patient search")
    return PatientList(as_of=desk.view.get().packed.as_of, patients=found)


@router.add("GET", "/patients/{patient_id}", role="viewer", errors=_NO_PATIENT)
def get_patient(patient_id: str) -> PatientChart:
    """Get a patient's courses, appointments and entries."""
    patient, sight = service().desk.patient(patient_id), service().desk.view.get()
    record_view(f"Patient/{patient.id}", "patient")
    return PatientChart(as_of=sight.packed.as_of, **dict(chart_of(sight.seen.desk, patient)))


@router.add(
    "GET", "/patients/{patient_id}/letter", role="viewer", answers={"text/html": str}, errors=_NO_PATIENT
)
def get_letter(patient_id: str, query: LetterQuery) -> Response:
    """Get a patient's letter, with their coming times and places."""
    patient, snapshot = service().desk.patient(patient_id), service().desk.view.get().seen.snapshot
    record_view(f"Patient/{patient.id}", "letter")
    return html_document("Letter", letters.letter(service().config, snapshot, patient, query.template))


@router.add(
    "GET",
    "/patients/{patient_id}/calendar",
    role="viewer",
    answers={"text/calendar": str},
    errors=_NO_PATIENT,
)
def get_calendar(patient_id: str) -> Response:
    """Get a patient's coming appointments as an iCalendar file."""
    patient, snapshot = service().desk.patient(patient_id), service().desk.view.get().seen.snapshot
    record_view(f"Patient/{patient.id}", "calendar file")
    return calendar_download(letters.calendar_file(snapshot, patient))


@router.add(
    "GET",
    "/statistics",
    role="viewer",
    answers={JSON: statistics.Statistics, "text/csv": str},
    example="format=csv&table=machines",
)
def get_statistics(query: StatisticsQuery) -> Response:
    """Get waits, targets, prolonged courses and occupancy by month."""
    found = statistics.statistics(service().store)
    if query.format == "csv":
        return csv_download(f"fractio-{query.table}.csv", found.csv(query.table))
    return Response(to_json(found), mimetype=JSON)
