"""What a run is asked to do."""

from datetime import UTC, date, datetime, timedelta
from typing import Self

from pydantic import Field, ValidationError, model_validator

from connector.errors import InputError
from connector.report.model import RunKind
from connector.runs.entries import Entry
from engine.model import Clinic, Downtime, Effort, Frozen, Instant, SpecialHours
from engine.model.beamday_events import Event
from engine.model.calendar import stretches

EVENING_MINUTE = 22 * 60
LONGEST_BREAKDOWN_DAYS = 366
LONGEST_COMMENT = 1000

_BELONGS_TO = {
    "breakdown": "repair",
    "events": "beam-day",
    "offer": "book",
    "comment": "book",
    "undoes": "undo",
    "special_hours": "repair",
    "ends_hours": "repair",
    "option": "accept",
    "reason": "accept",
    "end_unknown": "repair",
    "changes_breakdown": "repair",
    "expected": "enter",
}


class RunRequest(Frozen):
    kind: RunKind = "nightly"
    dry_run: bool = False
    """Plan, validate and report, but write nothing."""
    today: date | None = Field(None, ge=date(1990, 1, 1), le=date(2190, 12, 31))
    """Act as at 22:00 on this day. A beam day and a change of hours act as at its start, and a repair as
    when the machine fails."""
    now: Instant | None = None
    """Act as at this moment. Default: the present."""
    method: str | None = Field(None, max_length=40)
    """Replaces the configured method of each planner that has one of this name."""
    effort: Effort = Effort()
    breakdown: Downtime | None = None
    """For a repair: the machine that is down. Later runs know of it too."""
    events: tuple[Event, ...] = Field((), max_length=200)
    """For a beam day: what has happened."""
    offer: str | None = Field(None, max_length=64)
    """For book: the id of the offer."""
    comment: str | None = Field(None, max_length=LONGEST_COMMENT)
    """For book: a note to write on each of the offer's appointments."""
    undoes: str | None = Field(None, max_length=64)
    """For undo: the id of the run to take back."""
    special_hours: SpecialHours | None = None
    """For a repair: hours to add, from today unless they say otherwise. Later runs know of them too."""
    ends_hours: str | None = Field(None, min_length=1, max_length=64)
    """For a repair: the id of special hours that are to end. With `special_hours`, those take their place."""
    option: str | None = Field(None, max_length=64)
    """For accept: the option's handle."""
    reason: str | None = Field(None, max_length=LONGEST_COMMENT)
    """For accept: why."""
    entry: Entry | None = None
    """For enter: what is entered. For book: the patient's hours. Later runs know of it too."""
    expected: str | None = Field(None, max_length=64)
    """For enter: the fingerprint of a preview. If the changes would now be others, nothing is done."""
    end_unknown: bool = False
    """For a breakdown: it lasts until somebody ends it, and at least until its `end`."""
    changes_breakdown: int | None = Field(None, ge=1, lt=2**31)
    """For a breakdown: the id of the one whose place it takes."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        for field, kind in _BELONGS_TO.items():
            if getattr(self, field) and self.kind != kind:
                raise ValueError(f"{field} belongs to a {kind} run")
        if self.kind == "book" and not self.offer:
            raise ValueError("a book run needs an offer")
        if self.kind == "undo" and not self.undoes:
            raise ValueError("an undo run needs the run that it undoes")
        if self.kind == "accept" and not (self.option and (self.reason or "").strip()):
            raise ValueError("an accept run needs an option and a reason")
        if self.kind == "enter" and not self.entry:
            raise ValueError("an enter run needs an entry")
        if self.entry and self.kind != "enter" and (self.kind, self.entry.kind) != ("book", "hours"):
            raise ValueError("entry belongs to an enter run")
        if (self.end_unknown or self.changes_breakdown) and not self.breakdown:
            raise ValueError("end_unknown and changes_breakdown need a breakdown")
        if self.today and self.now:
            raise ValueError("give either today or now")
        if self.now and not 1990 <= self.now.year <= 2190:
            raise ValueError("now must lie in the years 1990 to 2190")
        return self

    @property
    def writes(self) -> bool:
        return self.kind != "validate" and not self.dry_run

    @property
    def title(self) -> str:
        return ", ".join(
            filter(None, [self.kind, self.entry.kind if self.entry else "", "dry run" * self.dry_run])
        )

    def moment(self, clinic: Clinic) -> datetime:
        """The time at which the run takes itself to be."""
        if self.today is None:
            return self.now or datetime.now(UTC)
        morning, evening = clinic.calendar.at(self.today), clinic.calendar.at(self.today, EVENING_MINUTE)
        if self.breakdown and self.breakdown.start < evening and self.breakdown.end > morning:
            return max(self.breakdown.start, morning)
        is_for_the_day = self.kind == "beam-day" or self.special_hours or self.ends_hours
        return morning if is_for_the_day else evening

    def check(self, clinic: Clinic) -> None:
        """Raise an InputError if this clinic cannot do what is asked."""
        self.with_method(clinic)
        if self.kind == "beam-day" and clinic.ion is None:
            raise InputError("this clinic has no ion centre, so no beam day: add [ion] to the config")
        if down := self.breakdown:
            if down.machine not in clinic.resources:
                raise InputError(f"{down.machine!r} is none of the machines: {', '.join(clinic.resources)}")
            if (down.end - down.start).days > LONGEST_BREAKDOWN_DAYS or not 1990 <= down.start.year <= 2190:
                raise InputError("a breakdown lasts a year at most, from 1990 to 2190: check its dates")
        if self.special_hours:
            _check_hours(self.special_hours, clinic, clinic.calendar.local(self.moment(clinic)).date())

    def with_method(self, clinic: Clinic) -> Clinic:
        """The clinic with the requested method in place of the configured one."""
        if self.method is None:
            return clinic
        sections = ["booking"] * bool(clinic.linacs) + ["ion"] * bool(clinic.ion)
        changed, refusals = {}, []
        for section in ["beam_day"] if self.kind == "beam-day" else sections:
            try:
                changed[section] = getattr(clinic, section).replace(method=self.method)
            except ValidationError as error:
                refusals.append(error.errors()[0]["msg"].removeprefix("Input should be "))
        if not changed:
            raise InputError(f"there is no method {self.method!r}: use {', or '.join(refusals)}")
        return clinic.replace(**changed)


def _check_hours(entry: SpecialHours, clinic: Clinic, today: date) -> None:
    for machine in entry.machines:
        if machine not in clinic.resources:
            raise InputError(f"{machine!r} is none of the machines: {', '.join(clinic.resources)}")
    first = entry.first or today
    if not all(1990 <= day.year <= 2190 for day in (first, entry.last or first)):
        raise InputError("special hours must lie in the years 1990 to 2190: check their dates")
    if entry.last and entry.last < first:
        raise InputError("the hours' last day is past: give their first day too, or a later last day")
    week = (first + timedelta(n) for n in range(7))
    if not any(stretches(entry.hours, day) for day in week if day <= (entry.last or day)):
        raise InputError(
            "none of the hours' weekdays lies between their first and last day: give the right dates or "
            "weekdays, or report a breakdown to close a machine"
        )
