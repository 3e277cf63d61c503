"""Rules on how a beam day runs when every step takes its usual time."""

from collections import defaultdict
from datetime import timedelta
from itertools import pairwise

from engine.model import Span
from engine.model.beamday_plan import Burst, Visit
from validators.beamday.view import BeamDayView, delivery_minutes
from validators.nightly.ion.view import beam_opens
from validators.nightly.view import MINUTE, overlap
from validators.rule import Breach, Cases

# Each step is rounded to the second.
_ROUNDING = timedelta(seconds=0.51)


def _breach(view: BeamDayView, visit: Visit, problem: str) -> Breach:
    message = f"{visit.room}: the treatment of {view.when(visit.call)} {problem}."
    return Breach(message, (visit.appointment,), visit.course, visit.patient, visit.room)


def treatment_steps(view: BeamDayView) -> Cases:
    """Each treatment gets its full entry, setup, fields, repositioning, exit and turnaround for its kind of
    room, and no more. That holds for the booked day too, which the plan is measured against."""
    for visit in (*view.plan.before.visits, *view.plan.after.visits):
        course, room = view.before.course.get(visit.course), view.rooms.get(visit.room)
        due = delivery_minutes(course, room.kind == "fixed") if course and room else []
        planned, previous = [], visit.enter
        for burst in visit.bursts:
            planned += [burst.ready - previous, burst.end - burst.start]
            previous = burst.end
        planned += [visit.leave - previous, visit.room_free - visit.leave]
        in_order = visit.call <= visit.enter + _ROUNDING and all(b.ready <= b.start for b in visit.bursts)
        whole = len(planned) == len(due) and all(
            abs(length - sum(parts) * MINUTE) <= len(parts) * _ROUNDING
            for length, parts in zip(planned, due, strict=True)
        )
        yield None if in_order and whole else _breach(view, visit, "does not have the steps of its order")


def room_turnaround(view: BeamDayView) -> Cases:
    """A patient enters a room only after the previous one has left and the room is turned around."""
    by_room = defaultdict(list)
    for visit in sorted(view.plan.after.visits, key=lambda visit: visit.enter):
        by_room[visit.room].append(visit)
    for visits in by_room.values():
        for first, second in pairwise(visits):
            yield (
                None if first.room_free <= second.enter else _breach(view, second, "finds its room not ready")
            )


def _bursts(view: BeamDayView) -> list[tuple[Burst, Visit]]:
    uses = ((burst, visit) for visit in view.plan.after.visits for burst in visit.bursts)
    return sorted(uses, key=lambda use: use[0].start)


def one_room_on_beam(view: BeamDayView) -> Cases:
    """Field by field, the beam serves one room at a time, and rests for the switch between particles."""
    modality = {course.id: course.modality for course in view.before.courses}
    for (first, earlier), (second, visit) in pairwise(_bursts(view)):
        switches = modality.get(earlier.course) != modality.get(visit.course)
        if second.start < first.end:
            yield _breach(view, visit, f"has the beam while {earlier.room} does")
        elif switches and second.start < first.end + view.centre.switch_minutes * MINUTE:
            yield _breach(view, visit, "leaves the beam no time to switch particles")
        else:
            yield None


def beam_available(view: BeamDayView) -> Cases:
    """No treatment that could move has its beam while the beam is down, warming up or otherwise booked."""
    centre = view.centre
    down: list[Span] = [s for s in (*view.before.all_downtime, *view.breakdowns) if s.machine == centre.beam]
    down += [a for a in view.today if centre.beam in a.resources and a.is_live]
    for visit in view.plan.after.visits:
        if visit.bursts and not visit.pinned:
            beam = Span(start=visit.bursts[0].start, end=max(burst.end for burst in visit.bursts))
            opens = beam_opens(view, beam.start)
            is_warm = opens is None or beam.start >= opens + centre.warm_up_minutes * MINUTE
            sound = is_warm and not any(overlap(beam, span) for span in down)
            yield None if sound else _breach(view, visit, "needs the beam while there is none")


def written_as_planned(view: BeamDayView) -> Cases:
    """Each treatment stands once in the timetable, and its appointment has that call and room. One that is
    changed also has the timetable's beam and lasts until the patient leaves."""
    retimed = {after.id: after for _, after in view.retimed()}
    for visit in view.plan.after.visits:
        written = view.after.appointment.get(visit.appointment)
        sound = (
            written is not None
            and written.is_live
            and view.visits[visit.appointment] is visit
            and (written.course, written.resource) == (visit.course, visit.room)
            and abs(written.start - visit.call) <= _ROUNDING
        )
        if sound and written and written.id in retimed:
            beam = (visit.bursts[0].start, visit.bursts[-1].end) if visit.bursts else None
            sound = written.beam is not None and (written.beam.start, written.beam.end) == beam
            sound = sound and not visit.pinned and visit.leave <= written.end < visit.leave + MINUTE
        yield None if sound else _breach(view, visit, "differs from its appointment")
    for name in retimed.keys() - view.visits.keys():
        yield view.breach(retimed[name], "is changed, but is not in the timetable")


def day_end(view: BeamDayView) -> Cases:
    """Unless an event has taken time from it, the day ends no later than in the booked order and rooms:
    with usual lengths, and to half a call step on average over the sampled days."""
    before, after = view.plan.before, view.plan.after
    if view.disrupted or not any(view.retimed()) or before.finish is None or after.finish is None:
        return
    last = max(after.visits, key=lambda visit: visit.leave)
    on_time = last.leave <= max(visit.leave for visit in before.visits)
    yield None if on_time else _breach(view, last, "makes the day end later")
    on_average = after.finish <= before.finish + timedelta(seconds=view.settings.call_step_seconds / 2)
    yield (
        None if on_average else Breach("On average over the sampled days, the day ends later than as booked.")
    )
