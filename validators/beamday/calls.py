"""Rules on whom a beam day may move, and where to."""

from datetime import datetime, timedelta

from engine.model import Appointment
from validators.beamday.view import BeamDayView, delivery_minutes
from validators.nightly.course import about
from validators.nightly.view import MINUTE, overlap
from validators.rule import Cases

_PENDING = ("proposed", "booked")


def every_patient(view: BeamDayView) -> Cases:
    """Each treatment whose beam is not over, and each emergency, is in the day's timetable or is listed for a
    person. One is marked as missed only after a no-show, and cancelled only after an event."""
    for treatment in view.treatments:
        status, listed = view.after.appointment[treatment.id].status, treatment.id in view.handed_over
        if status == "missed":
            sound = treatment.id in view.absent
        elif status == "cancelled":
            sound = listed and view.disrupted
        else:
            over = status == "done" or (treatment.beam or treatment).end <= view.before.now
            sound = over or listed or treatment.id in view.visits
        yield None if sound else view.breach(treatment, "is dropped from the day, and nobody is told why")
    for name in view.emergencies:
        booked = any(view.day(a.start) == view.before.today for a in view.after.fractions_of(name))
        withdrawn = any(treatment.course == name for treatment in view.treatments)
        if course := view.before.course.get(name):
            sound = booked or withdrawn or name in view.handed_over
            yield None if sound else about(course, "the emergency gets no fraction, and nobody is told why.")


def _held_until(view: BeamDayView, treatment: Appointment) -> datetime | None:
    """When a treatment that an overrun or a breakdown of the beam holds up will end."""
    overrun, beam = view.overruns.get(treatment.id, timedelta()), treatment.beam or treatment
    waits = [
        down.end - max(down.start, beam.start + overrun)
        for down in view.breakdowns
        if down.machine == view.centre.beam
        and down.start < beam.end + overrun
        and beam.start + overrun < down.end
    ]
    behind = overrun + max(waits, default=timedelta())
    return treatment.end + behind if behind else None


def _cannot_have_entered(view: BeamDayView, treatment: Appointment) -> bool:
    start = treatment.start
    if treatment.id in view.absent or view.arrivals.get(treatment.id, start) > start:
        return True
    if (view.emergencies.get(treatment.course or "") or start) > start:
        return True
    if any(
        down.machine in treatment.resources and down.start <= start < down.end for down in view.breakdowns
    ):
        return True
    ahead = (
        a
        for a in view.treatments
        if treatment.resource in a.resources and (a.start, a.id) < (start, treatment.id)
    )
    return any((_held_until(view, a) or start) > start for a in ahead)


def patient_in_room(view: BeamDayView) -> Cases:
    """Nothing changes for a patient who has arrived, is in the room or is done. A patient whose call has
    passed counts as in the room, unless an event shows that they cannot be."""
    for change in view.changes:
        if (before := change.before) is None:
            continue
        if before.status not in _PENDING or before.id in view.overruns:
            free = False
        elif before.start >= view.before.now:
            free = True
        elif before.kind == "fraction":
            free = _cannot_have_entered(view, before)
        else:
            own = (a.id for a in view.treatments if a.course == before.course)
            free = any(name in view.visits or not view.after.appointment[name].is_live for name in own)
        yield None if free else view.breach(before, "has begun or is over, and may not be changed")


def day_scope(view: BeamDayView) -> Cases:
    """A beam day changes only today's particle treatments, PETs and exams, and keeps them on today. It adds
    a fraction, or brings one forward, only for an emergency that has none today. What others made or moved
    stays, unless an event names its patient or `move_fixed` is set."""
    today = view.before.today
    for change in view.changes:
        before, after = change.before, change.after
        course = view.particle_course(after)
        named = after.id in view.absent or after.id in view.arrivals or after.course in view.emergencies
        if course is None or after.kind == "other" or view.day(after.start) != today:
            yield view.breach(before or after, "is not the beam day's to change like that")
        elif before is None or view.day(before.start) != today:
            fractions = view.after.fractions_of(course.id)
            only_one = [a.id for a in fractions if view.day(a.start) == today] == [after.id]
            ordered = course.delivered + len(fractions) <= course.fractions
            sound = course.id in view.emergencies and only_one and ordered and not (before and before.fixed)
            problem = "is added to the day without an emergency that lacks it"
            yield None if sound else view.breach(after, problem)
        elif before.fixed and not view.settings.move_fixed and not (named and before.kind == "fraction"):
            yield view.breach(before, "was made or moved by somebody else, and may not be changed")
        else:
            yield None


def told_time(view: BeamDayView) -> Cases:
    """A call lies within `max_shift_minutes` of the time that the patient was told, which stays on record.
    After an event it may lie up to `max_delay_minutes` after that time or a late arrival. It is not brought
    forward to less than `notice_minutes` from now."""
    settings = view.settings
    shift = settings.max_shift_minutes * MINUTE
    delay = max(shift, settings.max_delay_minutes * MINUTE) if view.disrupted else shift
    for before, after in view.retimed():
        if before is None or view.day(before.start) != view.before.today:
            continue
        told, arrives = before.told or before.start, view.arrivals.get(after.id)
        soonest = min(before.start, view.before.now + settings.notice_minutes * MINUTE)
        if after.told != told:
            yield view.breach(after, "loses the time that the patient was told")
        elif after.course in view.emergencies:
            yield None
        elif not told - shift <= after.start <= max(told, arrives or told) + delay:
            yield view.breach(after, f"is too far from {view.when(told)}, which the patient was told")
        else:
            in_time = arrives or after.start >= soonest
            yield None if in_time else view.breach(after, "comes at too short notice")


def room_eligibility(view: BeamDayView) -> Cases:
    """A treatment is in a room that has its particle and that its protocol and order allow. It goes to a
    fixed-beam room only if its delivery needs no gantry or, with none given, if it was not on a gantry."""
    for before, after in view.retimed():
        course, room = view.before.course[after.course or ""], view.rooms.get(after.resource or "")
        if course.delivery:
            needs_gantry = course.delivery.needs_gantry
        else:
            was_in = view.rooms.get(before.resource or "") if before in view.treatments and before else None
            needs_gantry = was_in is not None and was_in.kind == "gantry"
        if room is None or room.id not in view.allowed_machines(course) - {*course.excluded_machines}:
            yield view.breach(after, "is in a room that is not allowed")
        else:
            yield view.breach(after, "needs a gantry") if needs_gantry and room.kind == "fixed" else None


def events_hold(view: BeamDayView) -> Cases:
    """Every event of the day holds: a no-show is marked as missed, nobody is called before they arrive, and
    nobody is put in a room while it is down or while an overrun holds it."""
    now = (view.after.appointment[treatment.id] for treatment in view.treatments)
    for treatment in {a.id: a for a in (*now, *(after for _, after in view.retimed()))}.values():
        if treatment.status not in _PENDING or treatment.id in view.handed_over:
            continue
        arrives = view.arrivals.get(treatment.id) or view.emergencies.get(treatment.course or "")
        closed = [down for down in view.breakdowns if down.machine in treatment.resources]
        held = (
            (a.start, a.end + view.overruns[a.id])
            for a in view.treatments
            if a.id in view.overruns and a.resource == treatment.resource and a.id != treatment.id
        )
        pinned = treatment.id not in view.visits or view.visits[treatment.id].pinned
        if treatment.id in view.absent:
            yield view.breach(treatment, "is kept for a patient who will not come")
        elif arrives and treatment.start < arrives and treatment.id not in view.overruns:
            yield view.breach(treatment, f"begins before the patient arrives at {view.when(arrives)}")
        elif any(overlap(treatment, down) for down in closed):
            yield view.breach(treatment, "is in a room that is down")
        elif not pinned and any(start <= treatment.start < end for start, end in held):
            yield view.breach(treatment, "begins while an overrun holds the room")
        else:
            yield None


def _beam_end_as_booked(view: BeamDayView, treatment: Appointment) -> datetime:
    """At the soonest: with no wait, and with every step rounded down to the second."""
    fixed = view.rooms[treatment.resource or ""].kind == "fixed"
    steps = delivery_minutes(view.before.course[treatment.course or ""], fixed)[:-2]
    return treatment.start + timedelta(seconds=sum(int(60 * part) for step in steps for part in step))


def follow_up_order(view: BeamDayView) -> Cases:
    """A PET or an exam still follows its treatment by the least lag. No treatment is brought forward so far
    that its PET comes later than the longest lag, and a PET or exam is cancelled only with its treatment or
    with word to a person."""
    changed = {change.after.id for change in view.changes}
    for treatment in view.treatments:
        booked = [a for a in view.today if a.course == treatment.course and a.is_live]
        booked = [a for a in booked if a.kind in view.clinic.ion_steps]
        booked = sorted((a for a in booked if a.start >= treatment.start), key=lambda a: a.start)
        current = view.after.appointment[treatment.id]
        if not current.is_live or not changed & {treatment.id, *(a.id for a in booked)}:
            continue
        beam_end = since = (current.beam or current).end
        free = current.end
        for old in booked:
            new = view.after.appointment[old.id]
            rule = view.clinic.ion_steps[old.kind]
            soonest = min(_beam_end_as_booked(view, treatment), old.start - rule.max_lag_minutes * MINUTE)
            if new.id in view.handed_over:
                yield None
            elif not new.is_live:
                yield view.breach(old, "is cancelled, and nobody is told why")
            elif new.start < max(free, since + rule.min_lag_minutes * MINUTE):
                yield view.breach(new, "comes too soon after the treatment or the PET")
            elif rule.id == "pet" and old is booked[0] and current != treatment and beam_end < soonest:
                yield view.breach(new, "comes too long after the beam")
            else:
                yield None
            if new.is_live:
                since = free = max(free, new.end)
