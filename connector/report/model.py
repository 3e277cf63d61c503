"""The stored report of a run. Fields may be added with a default; none is renamed or removed."""

from datetime import date
from typing import Literal

from pydantic import Field

from engine.model import Appointment, Change, Downtime, Frozen, Instant, Priority, Result, Skipped
from engine.model.beamday_plan import BeamDayPlan
from validators.rule import RuleCheck, Violation

RunKind = Literal["nightly", "repair", "validate", "beam-day", "book", "undo"]
Outcome = Literal[
    "written", "unchanged", "dry-run", "checked", "awaiting-approval",
    "rejected", "stale", "blocked", "incomplete", "failed", "cancelled",
]  # fmt: skip
Verdict = Literal["ok", "attention", "blocked", "failed"]


class RunInfo(Frozen):
    """What the pipeline knows about a run, apart from the plan."""

    id: str
    kind: RunKind
    outcome: Outcome
    """Checked: an audit. Stale: the server changed before approval. Incomplete: part was written."""
    started: Instant
    finished: Instant
    written: int = 0
    """Appointments that the server confirmed."""
    error: str | None = None
    notes: tuple[str, ...] = ()
    """What else happened, such as an interrupted write that this run finished."""
    seconds: dict[str, float] = Field(default_factory=dict)
    """The time spent in each stage."""

    @property
    def is_on_server(self) -> bool:
        """Whether the changes and calls in the run's report are real, and not only planned."""
        return self.outcome in ("written", "incomplete", "unchanged")


class Attention(Frozen):
    """Something that needs a person."""

    kind: Literal[
        "violation", "dropped", "interrupted", "write", "unbooked", "doubt", "late", "input", "existing"
    ]
    """In order of urgency. Dropped: a patient whose changes broke a rule, and were left out. Interrupted: a
    course under way that can no longer keep its rules. Write: a change that did not reach the server. Doubt:
    a fraction that may not have been given. Late: an urgent start. Existing: a violation that was there
    before the run."""
    message: str
    rule: str | None = None
    course: str | None = None
    patient: str | None = None
    resource: str | None = None


class Person(Frozen):
    id: str
    name: str = ""
    identifier: str = ""
    phone: str = ""


class Call(Frozen):
    """A patient to phone, because times that they were told have changed."""

    patient: str
    changes: tuple[Change, ...]


class Figure(Frozen):
    name: str
    label: str
    value: float
    unit: str = ""


class Load(Frozen):
    """One machine on one working day."""

    machine: str
    day: date
    opens: int
    closes: int
    """With `opens`, minutes since local midnight."""
    available_minutes: int
    booked_minutes: int


class CourseSummary(Frozen):
    id: str
    title: str
    patient: str
    protocol: str
    priority: Priority
    fractions: int
    delivered: int
    changed: bool
    hold: str = ""
    """Why nothing is planned for it just now."""


class LateStart(Frozen):
    """A course that is booked to start after its target, or that a long appointment keeps waiting."""

    course: str
    patient: str
    priority: Priority
    start: date
    target: date | None
    reason: str


class Report(Frozen):
    format: Literal[1] = 1
    verdict: Verdict
    headline: str
    """The verdict in one sentence, without patient data."""
    run: RunInfo
    clinic: str
    timezone: str
    today: date
    attention: tuple[Attention, ...] = ()
    calls: tuple[Call, ...] = ()
    late: tuple[LateStart, ...] = ()
    rules: tuple[RuleCheck, ...] = ()
    violations: tuple[Violation, ...] = ()
    results: tuple[Result, ...] = ()
    quality: tuple[Figure, ...] = ()
    changes: tuple[Change, ...] = ()
    skipped: tuple[Skipped, ...] = ()
    occupancy: tuple[Load, ...] = ()
    downtime: tuple[Downtime, ...] = ()
    courses: tuple[CourseSummary, ...] = ()
    appointments: tuple[Appointment, ...] = ()
    """The live appointments as they stand with the plan."""
    patients: tuple[Person, ...] = ()
    beam_day: BeamDayPlan | None = None
