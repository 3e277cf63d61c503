"""The bodies and queries of the API."""

from datetime import date, datetime
from typing import Literal, Self

from pydantic import Field, ValidationError

from connector.report.csv import Table
from connector.report.model import Outcome, RunKind, Verdict
from connector.runs.request import RunRequest
from connector.runs.store import RunRecord
from connector.runs.store.audit import AuditEntry
from connector.runs.store.runs import Stage, Status
from connector.web.messages.problems import InvalidError
from connector.web.messages.query import Paging
from connector.web.service import public_url
from connector.web.service.renderings import Filters, Format
from engine.model import Downtime, Effort, Frozen, Instant, SpecialHours
from engine.model.beamday_events import Event
from engine.model.beamday_plan import BeamDayPlan


def run_request(**fields: object) -> RunRequest:
    try:
        return RunRequest.model_validate(fields)
    except ValidationError as error:
        raise InvalidError(error) from None


class NewRun(Frozen):
    kind: Literal["nightly", "repair", "validate", "beam-day"]
    dry_run: bool = False
    """Plan, validate and report, but write nothing."""
    today: date | None = None
    """Act as on the evening of this day. A beam day acts as before that day's first patient."""
    now: Instant | None = None
    """Act as at this moment. Default: the present."""
    method: str | None = Field(None, max_length=40)
    """Replaces the configured method."""
    effort: Effort = Effort()
    breakdown: Downtime | None = None
    """For a repair: the machine that is down. Later runs know of it too."""
    special_hours: SpecialHours | None = None
    """For a repair: hours to add, from today unless they say otherwise. Later runs know of them too."""


class NewEvents(Frozen):
    events: tuple[Event, ...] = Field(min_length=1, max_length=200)
    """What has happened. Earlier events of the day are remembered."""
    dry_run: bool = False
    """Answer with the new plan, but write and remember nothing."""
    now: Instant | None = None
    """Act as at this moment. Default: the present."""


class Rejection(Frozen):
    reason: str = Field("", max_length=500)
    """It goes into the report."""


class Links(Frozen):
    status: str
    report: str
    changes: str
    page: str
    """Its page."""


class Run(Frozen):
    """A run in brief, without patient data."""

    id: str
    kind: RunKind
    dry_run: bool
    actor: str
    """Who started it."""
    status: Status
    stage: Stage | None
    progress: float
    """From 0 to 1."""
    cancel_requested: bool
    created: datetime
    started: datetime | None
    finished: datetime | None
    outcome: Outcome | None
    """What became of the plan, once the run has finished."""
    verdict: Verdict | None
    headline: str | None
    """The verdict in one sentence."""
    changes: int
    """Appointments that the plan creates, moves, confirms or cancels."""
    written: int
    """Appointments that the FHIR server confirmed."""
    attention: int
    """Things that need a person."""
    decided_by: str | None
    """Who approved or rejected its plan."""
    purged: bool
    """Its report has passed the retention period."""
    links: Links

    @classmethod
    def of(cls, record: RunRecord) -> Self:
        own, page = public_url(f"/v1/runs/{record.id}"), public_url(f"/runs/{record.id}")
        links = Links(status=own, report=f"{own}/report", changes=f"{own}/changes", page=page)
        copied = {name: getattr(record, name) for name in cls.model_fields if name != "links"}
        return cls(links=links, **copied)


class Replanned(Frozen):
    run: Run
    beam_day: BeamDayPlan | None
    """The rest of the day as it now stands."""


class RunQuery(Paging):
    kind: RunKind | None = None
    status: Status | None = None
    outcome: Outcome | None = None


class RunPage(Frozen):
    runs: list[Run]
    """The newest first."""
    next: str | None
    """The address of the next page, if there is one."""


class AuditQuery(Paging):
    actor: str | None = Field(None, max_length=300)
    """Such as token:ehr or user:planning."""
    action: str | None = Field(None, max_length=300)
    """Such as run, approve or view."""
    target: str | None = Field(None, max_length=300)
    """Such as a run's id."""


class AuditPage(Frozen):
    entries: list[AuditEntry]
    """The newest first."""
    next: str | None
    """The address of the next page, if there is one."""


class ReportQuery(Filters):
    format: Format | None = None
    """Default: by the Accept header, else JSON."""
    table: Table = "changes"
    """Which table a CSV holds."""


class ChangesQuery(Filters):
    format: Literal["json", "csv"] | None = None
    """Default: by the Accept header, else JSON."""


class Health(Frozen):
    status: Literal["ok"] = "ok"
