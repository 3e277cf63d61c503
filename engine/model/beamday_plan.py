"""What planning a beam day answers."""

from datetime import date

from engine.model.base import Frozen, Instant, Name, Span
from engine.model.beamday_events import Event
from engine.model.clinic import Downtime
from engine.model.ion import Room
from engine.model.schedule import Schedule


class Burst(Span):
    """One use of the beam: all fields on a gantry, or one field in a fixed-beam room."""

    ready: Instant
    """From here to `start` the patient lies immobilised and waits."""


class Visit(Frozen):
    """One treatment, as it runs when every step takes its usual time."""

    appointment: Name
    course: Name
    patient: Name
    room: Name
    told: Instant | None = None
    """The start that the patient was told. None: an emergency that had no time today."""
    call: Instant
    enter: Instant
    """The call, or later if the room is not free by then."""
    bursts: tuple[Burst, ...]
    leave: Instant
    room_free: Instant
    pinned: bool = False
    """The patient is in the room, or the appointment may not be moved."""


class Timetable(Frozen):
    """The treatments that are not over yet, by call. Each figure is a mean over the sampled days."""

    visits: tuple[Visit, ...] = ()
    mean_wait: float = 0
    """Minutes for which a patient lies immobilised, waiting for the beam."""
    p95_wait: float = 0
    longest_wait: float = 0
    finish: Instant | None = None
    """When the last patient leaves."""


class Unplaced(Frozen):
    """A treatment, PET or exam that a person must see to."""

    appointment: Name | None
    """None: an emergency for which no appointment could be made."""
    course: Name
    patient: Name
    rule: Name
    message: str
    """What is in the way, what became of the appointment and what to do, without the patient's name."""


class BeamDayPlan(Frozen):
    day: date
    now: Instant
    beam: Name
    rooms: tuple[Room, ...]
    events: tuple[Event, ...] = ()
    """All of the day's events that still hold, with ids and times filled in. Pass them to the next replan."""
    downtime: tuple[Downtime, ...] = ()
    """Of the rooms and the beam on this day, planned or from an event."""
    spread: float = 0
    sampled_days: int = 1
    before: Timetable = Timetable()
    """The day in the booked order and rooms."""
    after: Timetable = Timetable()
    unplaced: tuple[Unplaced, ...] = ()
    """Each also stands in `schedule.unbooked`."""
    notes: tuple[str, ...] = ()
    schedule: Schedule = Schedule()
