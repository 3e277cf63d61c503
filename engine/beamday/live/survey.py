"""Working out where the day stands, from its appointments and events."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from engine.beamday.live.events import centre_of
from engine.beamday.live.situation import MINUTE, Case, Situation, is_pending
from engine.model import Appointment, Course, Delivery, Downtime, Room, Snapshot, Span
from engine.model.beamday_events import Down, Emergency, Event, EventError, Late, NoShow, Overrun
from engine.model.calendar import DAY
from engine.model.timing import overlap
from engine.particles import allowed_rooms


def survey(
    snapshot: Snapshot, events: Sequence[Event], new: Sequence[Event], kept: Collection[str]
) -> Situation:
    """`new` are the events reported just now. `kept` names appointments for which no valid time was found."""
    calendar, centre = snapshot.clinic.calendar, centre_of(snapshot)
    day = Span(start=calendar.at(snapshot.today), end=calendar.at(snapshot.today + DAY))
    absent = {event.appointment for event in events if isinstance(event, NoShow)}
    today = sorted((a for a in snapshot.appointments if a.is_live and overlap(a, day)), key=_by_time)
    missed = [a for a in today if a.id in absent and is_pending(a)]
    # Such as a physicist's measurements.
    on_beam = (a for a in today if centre.beam in a.resources)
    downtime = [Downtime(machine=centre.beam, start=a.start, end=a.end, reason="Booked") for a in on_beam]
    downtime += [span for span in (*snapshot.all_downtime, *_breakdowns(events)) if overlap(span, day)]
    expected = [a for a in today if a not in missed]
    situation = Situation(snapshot, centre, events, downtime, expected, missed=missed)
    cases = [case for room in centre.rooms for case in _cases_in(situation, room)]
    treated = {case.course.id for case in cases}
    cases += [_added(situation, e) for e in new if isinstance(e, Emergency) and e.course not in treated]

    # Two treatments of one patient could move onto each other, so only the more pressing one moves.
    moving: set[str] = set()
    for case in sorted(cases, key=lambda c: (not c.emergency, not c.hit, _by_time(c.appointment))):
        name, is_first = case.appointment.id, case.course.patient not in moving
        if case.added or (case.movable and case.rooms and name not in kept and is_first):
            moving.add(case.course.patient)
            situation.cases.append(case)
        else:
            _pin(situation, case, stuck=name in kept or (case.movable and not case.rooms))
    situation.cases.sort(key=lambda case: _by_time(case.appointment))
    return situation


def _by_time(appointment: Appointment) -> tuple[datetime, str]:
    return appointment.start, appointment.id


def _breakdowns(events: Sequence[Event]) -> list[Downtime]:
    return [
        Downtime(machine=event.machine, start=event.since, end=event.until, reason="Breakdown")
        for event in events
        if isinstance(event, Down) and event.since and event.until
    ]


def _delivery(course: Course, needs_gantry: bool) -> Delivery:
    """The clinic's finer steps, or else those of the ion plan."""
    if course.delivery is not None:
        return course.delivery
    assert course.ion is not None
    return Delivery.model_construct(
        needs_gantry=needs_gantry,
        entry_minutes=0,
        gantry_setup_minutes=course.ion.setup_minutes,
        fixed_setup_minutes=course.ion.setup_minutes,
        reposition_minutes=0,
        field_minutes=(course.ion.beam_minutes,),
        exit_minutes=course.ion.teardown_minutes,
        turnaround_minutes=0,
    )


def _cases_in(situation: Situation, room: Room) -> Iterator[Case]:
    """A room's treatments that are not over. Whoever is held up keeps the later ones out of the room."""
    snapshot, held_until = situation.snapshot, situation.snapshot.clinic.calendar.at(situation.snapshot.today)
    overruns = {e.appointment: e.minutes * MINUTE for e in situation.events if isinstance(e, Overrun)}
    for appointment in (a for a in situation.today if room.id in a.resources):
        course = snapshot.course.get(appointment.course or "")
        treats = appointment.kind == "fraction" and course is not None and course.is_particle
        if course is None or not treats or appointment.resource != room.id:
            situation.taken[room.id].append(appointment)
            situation.unknown += [appointment] * (appointment.end > snapshot.now and not treats)
            continue
        # Without a delivery, nothing says that a patient who is booked on a gantry can do without one.
        delivery = _delivery(course, needs_gantry=room.kind == "gantry")
        rooms = allowed_rooms(snapshot.clinic, course, delivery.needs_gantry)
        case = _with_events(situation, Case(appointment, course, delivery, rooms, held_until))
        waiting = appointment.start >= snapshot.now or case.hit
        if waiting and appointment.status != "done" and appointment.id not in overruns:
            yield case
            continue
        overrun = overruns.get(appointment.id, timedelta())
        behind = overrun + _wait_for_beam(situation, appointment, overrun)
        if behind:
            held_until = max(held_until, appointment.end + behind)
            situation.taken[room.id].append(Span(start=appointment.start, end=appointment.end + behind))
        needs_beam_until = appointment.end + behind if behind else (appointment.beam or appointment).end
        if appointment.status != "done" and needs_beam_until > snapshot.now:
            entered = _entered(case, room) + overrun
            yield replace(case, begun=True, movable=False, hit=False, not_before=entered)
        else:
            _finish(situation, case, behind)


def _with_events(situation: Situation, case: Case) -> Case:
    """A treatment as it stands if it has not begun."""
    appointment, now = case.appointment, situation.snapshot.now
    arrives, emergency = None, False
    for event in situation.events:
        if isinstance(event, Late) and event.appointment == appointment.id:
            arrives = event.until
        elif isinstance(event, Emergency) and event.course == case.course.id:
            arrives, emergency = event.ready, True
    closed = [span for span in _breakdowns(situation.events) if span in situation.downtime_of(appointment)]
    kept_out = any(
        span.machine in appointment.resources and span.start <= appointment.start for span in closed
    )
    hit = kept_out or max(case.not_before, arrives or case.not_before) > appointment.start
    # An event about the patient is a person's word that the appointment may move, whoever made it.
    may_move = not appointment.fixed or situation.snapshot.clinic.beam_day.move_fixed or arrives is not None
    # The search sees one room and the beam, and would not keep anything else free.
    may_move &= not appointment.extra_resources
    # A time that a person has allowed stands, unless an event has made it impossible.
    may_move &= hit or bool(closed) or not situation.is_waived(appointment)
    return replace(
        case,
        not_before=max(now, case.not_before if hit else now),
        movable=may_move and is_pending(appointment) and case.course.status == "active",
        hit=hit or (bool(closed) and appointment.start >= now),
        arrives=arrives,
        emergency=emergency,
    )


def _wait_for_beam(situation: Situation, appointment: Appointment, overrun: timedelta) -> timedelta:
    """For how long a breakdown of the beam holds up a patient who is in the room."""
    beam = appointment.beam or appointment
    beam = Span(start=beam.start + overrun, end=beam.end + overrun)
    outages = [
        s for s in _breakdowns(situation.events) if s.machine == situation.centre.beam and overlap(s, beam)
    ]
    if not outages or appointment.status == "done":
        return timedelta()
    return max(span.end - max(span.start, beam.start) for span in outages)


def _entered(case: Case, room: Room) -> datetime:
    """The entry with which a treatment's beam comes when it is booked to."""
    appointment, steps = case.appointment, case.delivery
    setup = steps.fixed_setup_minutes if room.kind == "fixed" else steps.gantry_setup_minutes
    if appointment.beam is None:
        return appointment.start
    return max(appointment.start, appointment.beam.start - (steps.entry_minutes + setup) * MINUTE)


def _finish(situation: Situation, case: Case, behind: timedelta) -> None:
    appointment, steps, room = case.appointment, case.delivery, case.appointment.resource or ""
    left = appointment.beam.end + steps.exit_minutes * MINUTE if appointment.beam else appointment.end
    left = min(left, situation.snapshot.now) if appointment.status == "done" else left + behind
    free = left + steps.turnaround_minutes * MINUTE
    situation.free_from[room] = max(free, situation.free_from.get(room, free))
    situation.taken[room].append(appointment)
    if appointment.status != "done" and situation.downtime_of(appointment):
        situation.stuck.append(appointment)


def _pin(situation: Situation, case: Case, stuck: bool) -> None:
    appointment, room = case.appointment, case.appointment.resource or ""
    situation.taken[room].append(appointment)
    downtime = situation.downtime_of(appointment)
    too_late = case.arrives is not None and case.arrives > appointment.start and not case.begun
    stopped = case.course.status in ("held", "revoked") and not case.begun
    if stuck or downtime or too_late or stopped:
        situation.stuck.append(appointment)
    hours = situation.open_hours(room, situation.hour_kinds(case))
    closes = max((stretch.end for stretch in hours), default=appointment.end)
    can_wait = case.begun and all(span.machine != room and span.end < closes for span in downtime)
    revoked = stopped and case.course.status == "revoked"
    if not too_late and not revoked and (can_wait or not downtime):
        not_before = case.not_before if case.begun else max(case.not_before, appointment.start)
        situation.cases.append(replace(case, movable=False, not_before=not_before))


def _added(situation: Situation, event: Emergency) -> Case:
    """A fraction today: one that the course still lacks, or else its last, brought forward."""
    snapshot = situation.snapshot
    course = snapshot.course[event.course]
    fractions, ready = snapshot.fractions_of(course.id), max(snapshot.now, event.ready or snapshot.now)
    if course.delivered + len(fractions) < course.fractions:
        name = next(snapshot.new_ids(course))
    else:
        local, steps = snapshot.clinic.calendar.local, snapshot.clinic.ion_steps
        follow_ups = (a for a in snapshot.appointments_of(course.id) if a.is_live and a.kind in steps)
        barred = {snapshot.today, *(local(a.start).date() for a in follow_ups)}
        free = (a for a in fractions if a.start > ready and is_pending(a) and not a.fixed)
        spare = [a for a in free if local(a.start).date() not in barred]
        if not spare:
            raise EventError(
                f"order {course.title} has no fraction left that could be brought forward to today"
            )
        name = spare[-1].id
    delivery = _delivery(course, needs_gantry=False)
    rooms = allowed_rooms(snapshot.clinic, course, delivery.needs_gantry)
    if not rooms:
        raise EventError(
            f"no room is allowed for order {course.title}: check its machines and its protocol's"
        )
    appointment = Appointment(
        id=name, start=ready, end=ready + MINUTE, patient=course.patient, course=course.id, resource=rooms[0]
    )
    return Case(
        appointment, course, delivery, rooms, ready, movable=True, arrives=ready, emergency=True, added=True
    )
