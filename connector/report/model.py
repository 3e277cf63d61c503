"""The stored report of a run. Fields may be added with a default; none is renamed or removed."""

from datetime import date
from typing import Literal

from pydantic import Field

from engine.model import Appointment, Change, Downtime, Frozen, Instant, Priority, Result, Skipped, Waiver
from engine.model.beamday_plan import BeamDayPlan
from validators.rule import RuleCheck, Violation

RunKind = Literal["nightly", "repair", "validate", "beam-day", "book", "undo", "accept", "enter"]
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


class Choice(Frozen):
    """Something that a person may accept: a plan that bends a rule, or a breach that is already there."""

    id: str
    """The handle to accept it by."""
    text: str
    """What it bends and by how much."""
    changes: tuple[Change, ...] = ()
    waivers: tuple[Waiver, ...] = ()


class Attention(Frozen):
    """Something that needs a person."""

    kind: Literal[
        "violation",
        "dropped",
        "interrupted",
        "write",
        "unbooked",
        "approval",
        "doubt",
        "late",
        "input",
        "existing",
    ]
    """In order of urgency. Dropped: a patient whose changes broke a rule, and were left out. Interrupted: a
    course under way that can no longer keep its rules. Write: a change that did not reach the server.
    Approval: a start that nears without it. Doubt: a fraction that may not have been given. Late: an urgent
    start. Existing: a violation that was there before the run."""
    message: str
    rule: str | None = None
    course: str | None = None
    patient: str | None = None
    resource: str | None = None
    options: tuple[Choice, ...] = ()
    """The one that bends least first. Each has passed the validator."""

    @property
    def is_unplanned(self) -> bool:
        """It is about a course that the planner handed to a person."""
        return self.kind in ("dropped", "interrupted", "unbooked")


class Person(Frozen):
    id: str
    name: str = ""
    identifier: str = ""
    phone: str = ""


class Call(Frozen):
    """A patient to phone, because times that they were told have changed."""

    patient: str
    changes: tuple[Change, ...]


class Place(Frozen):
    """What people call a machine, a piece of equipment or a person, and where it is."""

    name: str
    site: str = ""
    """Empty unless it is a linac of a clinic with several sites."""
    address: str = ""


class Figure(Frozen):
    name: str
    label: str
    value: float
    unit: str = ""


class Load(Frozen):
    """One machine on one day on which it is open."""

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
    last_day: date | None = None
    prolongation: int | None = None
    """The calendar days by which it lasts longer than planned. None unless it is wholly booked."""
    latest_end: date | None = None
    """The last day that its cap allows, if it has one."""
    make_up_days: tuple[date, ...] = ()
    on_call_days: tuple[date, ...] = ()
    """With `make_up_days`, the days on which it is treated in such hours."""
    lacks_approval: bool = False
    """Its protocol asks for an approved plan, and it has none yet."""

    @property
    def is_past_cap(self) -> bool:
        return bool(self.last_day and self.latest_end and self.last_day > self.latest_end)

    @property
    def is_notable(self) -> bool:
        """There is something to say about its overall time."""
        return bool(self.prolongation or self.latest_end or self.make_up_days or self.on_call_days)


class LateStart(Frozen):
    """A course that is booked to start after its target, or that a long appointment keeps waiting."""

    course: str
    patient: str
    priority: Priority
    start: date
    target: date | None
    reason: str


class MissedTarget(Frozen):
    course: str
    days: int
    """The calendar days that it waits, or without a start has waited so far."""
    start: date | None


class TargetShare(Frozen):
    """One waiting target, over the open courses that have a start or are past the target without one."""

    name: str
    days: int
    counted_from: str
    required: float
    share: float | None
    """The share that meets it. None if no course counts."""
    counted: int
    met: int
    missed: tuple[MissedTarget, ...] = ()
    without_referral: tuple[str, ...] = ()
    """The orders that cannot be counted, as they have no referral date."""

    @property
    def is_missed(self) -> bool:
        return self.share is not None and self.share < self.required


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
    waivers: tuple[Waiver, ...] = ()
    """Those in force."""
    targets: tuple[TargetShare, ...] = ()
    step_names: dict[str, str] = Field(default_factory=dict)
    """What people call each kind of step."""
    places: dict[str, Place] = Field(default_factory=dict)
    """By the id of each resource."""
