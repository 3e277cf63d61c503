"""Rules for the one beam that all rooms share."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from engine.model import Appointment
from validators.nightly.ion.view import beam_opens, beam_time, centre, is_current
from validators.nightly.view import MINUTE, View
from validators.rule import Breach, Cases


class Use(NamedTuple):
    """A time in which a treatment, or an appointment on the beam itself, has the beam."""

    on: datetime
    off: datetime
    particle: str | None
    appointment: Appointment


def _uses(view: View) -> list[Use]:
    uses = [Use(a.start, a.end, None, a) for a in view.by_resource.get(centre(view).beam, ())]
    for room in centre(view).rooms:
        for treatment in view.by_resource.get(room.id, ()):
            if (treatment.kind, treatment.resource) == ("fraction", room.id) and (
                beam := beam_time(view, treatment)
            ):
                course = view.after.course.get(treatment.course or "")
                uses.append(Use(beam.on, beam.off, course.modality if course else None, treatment))
    current = (use for use in uses if is_current(view, use.appointment))
    return sorted(current, key=lambda use: (use.on, use.appointment.id))


def _is_for_the_beam_day(view: View, *uses: Use) -> bool:
    """The beam day interleaves fields, and checks them one by one. A nightly plan may not rely on that."""
    appointments = [use.appointment for use in uses]
    return any(a.told for a in appointments) and all(a.told or a.id not in view.placed for a in appointments)


def _neighbours(view: View, minutes: int) -> Iterator[tuple[Use, list[Use]]]:
    """Each use, with the earlier ones that end less than so many minutes before it."""
    recent: list[Use] = []
    for use in _uses(view):
        recent = [earlier for earlier in recent if earlier.off + minutes * MINUTE > use.on]
        yield use, [earlier for earlier in recent if not _is_for_the_beam_day(view, earlier, use)]
        recent.append(use)


def _breach(view: View, problem: str, *uses: Use) -> Breach:
    times = " and ".join(f"{view.when(use.on)} in {use.appointment.resource}" for use in uses)
    last = uses[-1].appointment
    ids = tuple(use.appointment.id for use in uses)
    return Breach(f"The beam at {times}: {problem}.", ids, last.course, last.patient, centre(view).beam)


def beam_overlap(view: View) -> Cases:
    """The beam serves one room at a time, and none while it is booked for something else."""
    for use, running in _neighbours(view, 0):
        yield from [_breach(view, "it is needed twice", earlier, use) for earlier in running] or (None,)


def particle_switch(view: View) -> Cases:
    """Between a proton and a carbon treatment the beam has the centre's switch time."""
    minutes = centre(view).switch_minutes
    for use, recent in _neighbours(view, minutes):
        hurried = [
            e for e in recent if e.off <= use.on and {e.particle, use.particle} == {"proton", "carbon"}
        ]
        problem = f"it needs {minutes} minutes to change particle"
        yield from [_breach(view, problem, earlier, use) for earlier in hurried] or (None,)


def beam_warm_up(view: View) -> Cases:
    """No treatment has the beam in the centre's warm-up time after opening."""
    minutes = centre(view).warm_up_minutes
    for use in _uses(view) if minutes else ():
        if use.appointment.kind == "fraction" and (opens := beam_opens(view, use.on)):
            breach = _breach(view, f"it is ready only {minutes} minutes after opening", use)
            yield breach.bent(view.day(use.on)) if opens <= use.on < opens + minutes * MINUTE else None


def beam_downtime(view: View) -> Cases:
    """No treatment has the beam while it is down. That holds for a course's past treatments too until they
    are marked done, since they may not have been given."""
    down = view.downtime_of(centre(view).beam)
    rooms = {room.id for room in centre(view).rooms}
    for treatment in view.not_yet_given:
        if treatment.kind != "fraction" or treatment.resource not in rooms or treatment.status == "done":
            continue
        on, off = beam_time(view, treatment) or (treatment.start, treatment.end)
        if not any(span.start < off and on < span.end for span in down):
            yield None
        else:
            past = "it was down. Mark the treatment fulfilled, or cancel it to have it made up"
            problem = past if treatment.start < view.after.now else "it is down"
            yield _breach(view, problem, Use(on, off, None, treatment))
