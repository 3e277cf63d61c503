"""A beam day's plan laid over its snapshot."""

from collections.abc import Iterator
from datetime import timedelta
from functools import cached_property

from engine.model import Appointment, Course, Downtime, Snapshot
from engine.model.beamday_events import Down, Emergency, Late, NoShow, Overrun
from engine.model.beamday_plan import BeamDayPlan
from validators.nightly.view import MINUTE, View


def delivery_minutes(course: Course, fixed: bool) -> list[tuple[float, ...]]:
    """In minutes: up to the beam, each burst and pause, the exit and the turnaround; each as its parts."""
    if course.delivery is None:
        ion = course.ion
        return [(ion.setup_minutes,), (ion.beam_minutes,), (ion.teardown_minutes,), (0,)] if ion else []
    steps = course.delivery
    setup = steps.fixed_setup_minutes if fixed else steps.gantry_setup_minutes
    apart = [(minutes,) for field in steps.field_minutes for minutes in (steps.reposition_minutes, field)]
    beam = apart[1:] if fixed else [steps.field_minutes]
    return [(steps.entry_minutes, setup), *beam, (steps.exit_minutes,), (steps.turnaround_minutes,)]


class BeamDayView(View):
    def __init__(self, before: Snapshot, plan: BeamDayPlan) -> None:
        if before.clinic.ion is None:
            raise ValueError("a beam day needs a clinic with an ion centre")
        self.plan, self.centre, self.settings = plan, before.clinic.ion, before.clinic.beam_day
        self.rooms = {room.id: room for room in self.centre.rooms}
        calendar = before.clinic.calendar
        start, end = (calendar.at(before.today + timedelta(days=n)) for n in (0, 1))
        self.today = [a for a in before.appointments if start <= a.start < end]
        in_rooms = [a for a in self.today if self.rooms.keys() & a.resources]
        super().__init__(
            before, plan.schedule, complete=False, focus=(*in_rooms, *plan.schedule.appointments)
        )

        self.visits = {visit.appointment: visit for visit in plan.after.visits}
        self.absent = {e.appointment for e in plan.events if isinstance(e, NoShow)}
        self.arrivals = {e.appointment: e.until for e in plan.events if isinstance(e, Late) and e.until}
        self.overruns = {e.appointment: e.minutes * MINUTE for e in plan.events if isinstance(e, Overrun)}
        self.emergencies = {e.course: e.ready for e in plan.events if isinstance(e, Emergency)}
        self.breakdowns = [
            Downtime(machine=e.machine, start=e.since, end=e.until)
            for e in plan.events
            if isinstance(e, Down) and e.since and e.until
        ]
        self.disrupted = any(not isinstance(event, NoShow) for event in plan.events)

    def is_emergency(self, course: Course) -> bool:
        return course.emergency or course.id in self.emergencies

    def particle_course(self, appointment: Appointment) -> Course | None:
        course = self.before.course.get(appointment.course or "")
        return course if course and course.is_particle else None

    def is_treatment(self, appointment: Appointment) -> bool:
        return appointment.kind == "fraction" and self.particle_course(appointment) is not None

    @cached_property
    def treatments(self) -> list[Appointment]:
        """Today's live treatments in the rooms, before the plan."""
        return [a for a in self.today if a.is_live and a.resource in self.rooms and self.is_treatment(a)]

    def retimed(self) -> Iterator[tuple[Appointment | None, Appointment]]:
        """Each treatment that the plan changes and that takes place, before and after."""
        for change in self.changes:
            if change.after.is_live and self.is_treatment(change.after):
                yield change.before, change.after

    @cached_property
    def handed_over(self) -> set[str]:
        """The appointments that go to a person, or the order if there is no appointment."""
        listed = {unbooked.course for unbooked in self.schedule.unbooked}
        return {u.appointment or u.course for u in self.plan.unplaced if u.course in listed}
