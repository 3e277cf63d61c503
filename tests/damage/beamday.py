"""Beam days as the planner makes them, and ways to damage them."""

from datetime import timedelta
from typing import NamedTuple

from engine.model import Downtime, Hours, Patient, Snapshot, Span, SpecialHours
from engine.model.beamday_events import Down, Emergency, Late, NoShow, Overrun
from engine.model.beamday_plan import BeamDayPlan
from tests.beam_days import MINUTE, random_day, replan, treatment
from tests.builders import at
from validators import beamday

RULES = [*beamday.RULES, *beamday.SHARED_RULES]


class Case(NamedTuple):
    snapshot: Snapshot
    plan: BeamDayPlan

    def moved(self, random):
        """A treatment of today that the plan gives another time: before and after, or None twice."""
        changes = [c for c in self.snapshot.changes(self.plan.schedule) if c.before and c.action == "move"]
        pairs = [(c.before, c.after) for c in changes if c.after.kind == "fraction"]
        return random.choice(pairs) if pairs else (None, None)

    def found(self, **changes):
        return self._replace(snapshot=self.snapshot.replace(**changes))

    def planned(self, **changes):
        return self._replace(plan=self.plan.replace(**changes))

    def booking(self, appointment):
        return self.found(
            appointments=tuple((self.snapshot.appointment | {appointment.id: appointment}).values())
        )

    def writing(self, appointment):
        written = {a.id: a for a in (*self.plan.schedule.appointments, appointment)}
        return self.planned(schedule=self.plan.schedule.replace(appointments=tuple(written.values())))

    def ordering(self, name, **changes):
        return self.found(
            courses=tuple(c.replace(**changes) if c.id == name else c for c in self.snapshot.courses)
        )

    def visit(self, appointment):
        return next(visit for visit in self.plan.after.visits if visit.appointment == appointment.id)

    def visiting(self, appointment, visit):
        others = [other for other in self.plan.after.visits if other.appointment != appointment.id]
        return self.planned(after=self.plan.after.replace(visits=(*others, *[visit] * bool(visit))))

    def reporting(self, event):
        return self.planned(events=(*self.plan.events, event))


def valid_cases():
    cases = []
    for seed in range(8):
        snapshot = random_day(seed)
        plan, written = replan(snapshot)
        written = written.replace(now=at(0, "08:30"))
        last = plan.after.visits[-1].appointment
        event = (
            Late(appointment=last, minutes=20),
            Down(machine="G1", minutes=40),
            Emergency(course="urgent"),
        )[seed % 3]
        cases += [Case(snapshot, plan), Case(written, replan(written, event)[0])]
    return cases


def check(case):
    return beamday.validate_beam_day(*case)


def _of_a_move(damage):
    def damaged(case, random):
        before, after = case.moved(random)
        return before and damage(case, before, after, random.randint(1, 30) * MINUTE, random)

    damaged.__name__ = damage.__name__
    return damaged


def _shifted(appointment, start):
    return appointment.replace(start=start, end=start + (appointment.end - appointment.start))


def _around(span, random):
    """A time that overlaps the span by at least a second."""
    inside = span.start + (span.end - span.start - timedelta(seconds=1)) * random.random()
    return {"start": inside - random.randrange(20) * MINUTE, "end": inside + random.randint(1, 20) * MINUTE}


def forget(case, before, after, some, random):
    return case.visiting(after, None)


def withdraw_in_silence(case, before, after, some, random):
    return case.visiting(after, None).writing(before.replace(status=random.choice(("cancelled", "missed"))))


def move_who_has_come(case, before, after, some, random):
    return case.booking(before.replace(status=random.choice(("arrived", "done"))))


def move_who_has_begun(case, before, after, some, random):
    return None if case.plan.events else case.found(now=before.start + some)


def move_a_clerks(case, before, after, some, random):
    return None if case.plan.events else case.booking(before.replace(fixed=True))


def move_to_another_day(case, before, after, some, random):
    return case.writing(_shifted(after, after.start + timedelta(days=random.randint(1, 3))))


def add_a_fraction(case, before, after, some, random):
    return case.writing(_shifted(after, at(0, "12:00") + some).replace(id="extra"))


def call_too_early(case, before, after, some, random):
    return case.writing(_shifted(after, after.told - 30 * MINUTE - some))


def call_too_late(case, before, after, some, random):
    return case.writing(_shifted(after, after.told + (300 if case.plan.events else 30) * MINUTE + some))


def lose_the_told_time(case, before, after, some, random):
    return case.writing(after.replace(told=random.choice((None, after.told + some))))


def leave_the_gantry(case, before, after, some, random):
    delivery = case.snapshot.course[after.course].delivery
    needs_one = delivery.needs_gantry if delivery else before.resource != "F"
    return case.writing(after.replace(resource="F")) if needs_one else None


def forbid_the_room(case, before, after, some, random):
    return case.ordering(after.course, machines=tuple({"G1", "G2", "F"} - {after.resource}))


def call_before_arrival(case, before, after, some, random):
    return case.reporting(Late(appointment=after.id, until=after.start + some))


def keep_a_no_show(case, before, after, some, random):
    return case.reporting(NoShow(appointment=after.id))


def use_a_room_that_is_down(case, before, after, some, random):
    return case.reporting(Down(machine=after.resource, since=after.end - MINUTE, until=after.end + some))


def enter_during_an_overrun(case, before, after, some, random):
    ahead = [
        a
        for a in case.snapshot.appointments
        if a.resource == after.resource and a.end <= after.start and a != before
    ]
    if not ahead:
        return None
    return case.reporting(
        Overrun(appointment=ahead[0].id, minutes=(after.start + some - ahead[0].end) / MINUTE)
    )


def overtake_the_pet(case, before, after, some, random):
    pet = case.snapshot.apply(case.plan.schedule).appointment.get(f"{after.id}-pet")
    return pet and case.writing(after.replace(end=pet.start + some))


def cancel_the_pet(case, before, after, some, random):
    pet = case.snapshot.appointment.get(f"{after.id}-pet")
    return pet and case.writing(pet.replace(status="cancelled"))


def change_a_step(case, before, after, some, random):
    visit, step = case.visit(after), random.choice(("enter", "leave", "room_free"))
    return case.visiting(
        after, visit.replace(**{step: getattr(visit, step) + random.choice((1, -1)) * some / 10})
    )


def skip_a_field(case, before, after, some, random):
    return case.visiting(after, case.visit(after).replace(bursts=case.visit(after).bursts[1:]))


def enter_too_soon(case, before, after, some, random):
    ahead = [v for v in case.plan.after.visits if v.room == after.resource and v.call < after.start]
    return (
        case.visiting(after, case.visit(after).replace(enter=ahead[-1].room_free - some / 10))
        if ahead
        else None
    )


def _beam_from(case, after, start):
    first, *rest = case.visit(after).bursts
    burst = first.replace(ready=start, start=start, end=start + (first.end - first.start))
    return case.visiting(after, case.visit(after).replace(bursts=(burst, *rest)))


def share_the_beam(case, before, after, some, random):
    other = random.choice([v for v in case.plan.after.visits if v.appointment != after.id])
    return _beam_from(case, after, other.bursts[0].end - some / 40)


def hurry_the_switch(case, before, after, some, random):
    other, courses = random.choice(case.plan.after.visits), case.snapshot.course
    switches = courses[other.course].modality != courses[after.course].modality
    return _beam_from(case, after, other.bursts[0].end + some / 11) if switches else None


def beam_in_downtime(case, before, after, some, random):
    return case.found(downtime=(Downtime(machine="beam", **_around(after.beam, random)),))


def beam_in_a_breakdown(case, before, after, some, random):
    since, until = _around(after.beam, random).values()
    return case.reporting(Down(machine="beam", since=since, until=until))


def write_something_else(case, before, after, some, random):
    changes = ({"start": after.start - some}, {"end": after.end + some}, {"beam": None})
    return case.writing(after.replace(**random.choice(changes)))


def end_later(case, before, after, some, random):
    last = max(visit.leave for visit in case.plan.before.visits)
    return None if case.plan.events else case.visiting(after, case.visit(after).replace(leave=last + some))


def end_later_on_average(case, before, after, some, random):
    later = case.plan.after.replace(finish=case.plan.before.finish + some)
    return None if case.plan.events else case.planned(after=later)


def call_before_opening(case, before, after, some, random):
    return case.writing(_shifted(after, at(0, "08:00") - some))


def _call_in_early_hours(kind):
    def call_in_reserved_hours(case, before, after, some, random):
        if kind == "on-call" and any(
            e.course == after.course for e in case.plan.events if isinstance(e, Emergency)
        ):
            return None
        early = SpecialHours(kind=kind, hours=(Hours(start="04:00", end="08:00"),))
        return call_before_opening(case.found(special_hours=(early,)), before, after, some, random)

    return call_in_reserved_hours


def leave_the_protocol_s_hours(case, before, after, some, random):
    clinic = case.snapshot.clinic
    hours = (Hours(start="00:00", end=f"{clinic.calendar.local(after.end - MINUTE):%H:%M}"),)
    return case.found(clinic=clinic.replace(protocols=[p.replace(hours=hours) for p in clinic.protocols]))


def treat_on_a_holiday(case, before, after, some, random):
    clinic = case.snapshot.clinic
    return case.found(clinic=clinic.replace(calendar=clinic.calendar.replace(holidays={case.plan.day})))


def room_in_downtime(case, before, after, some, random):
    return case.found(downtime=(Downtime(machine=after.resource, **_around(after, random)),))


def share_the_room(case, before, after, some, random):
    return case.booking(
        treatment("x", "08:00", after.resource, course=None, kind="other", **_around(after, random))
    )


def be_in_two_places(case, before, after, some, random):
    elsewhere = treatment("x", "08:00", None, course=None, kind="other", patient=after.patient)
    return case.booking(elsewhere.replace(**_around(after, random)))


def call_who_is_away(case, before, after, some, random):
    return case.found(patients=(Patient(id=after.patient, away=(Span(**_around(after, random)),)),))


def treat_another_patient(case, before, after, some, random):
    return case.writing(after.replace(patient="somebody-else"))


def call_in_the_past(case, before, after, some, random):
    return case.found(now=after.start + some)


_WAYS = {
    "every-patient": (forget, withdraw_in_silence),
    "patient-in-room": (move_who_has_come, move_who_has_begun),
    "day-scope": (move_a_clerks, move_to_another_day, add_a_fraction),
    "told-time": (call_too_early, call_too_late, lose_the_told_time),
    "room-eligibility": (leave_the_gantry, forbid_the_room),
    "events-hold": (call_before_arrival, keep_a_no_show, use_a_room_that_is_down, enter_during_an_overrun),
    "follow-up-order": (overtake_the_pet, cancel_the_pet),
    "treatment-steps": (change_a_step, skip_a_field),
    "room-turnaround": (enter_too_soon,),
    "one-room-on-beam": (share_the_beam, hurry_the_switch),
    "beam-available": (beam_in_downtime, beam_in_a_breakdown),
    "written-as-planned": (write_something_else,),
    "day-end": (end_later, end_later_on_average),
    "opening-hours": (call_before_opening,),
    "holiday": (treat_on_a_holiday,),
    "make-up-hours": (_call_in_early_hours("make-up"),),
    "on-call-hours": (_call_in_early_hours("on-call"),),
    "protocol-hours": (leave_the_protocol_s_hours,),
    "downtime": (room_in_downtime,),
    "machine-overlap": (share_the_room,),
    "patient-overlap": (be_in_two_places,),
    "patient-availability": (call_who_is_away,),
    "right-order": (treat_another_patient,),
    "no-past-booking": (call_in_the_past,),
}
DAMAGES = {rule: [_of_a_move(way) for way in ways] for rule, ways in _WAYS.items()}
