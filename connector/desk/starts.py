"""Why a course starts when it does, in a sentence."""

from datetime import date

from connector.report.wording import day_name
from engine import chains
from engine.booking.course_rules import earliest_day
from engine.booking.policy.giving_way import may_use_reserve
from engine.model import WEEKDAYS, Course, Snapshot
from engine.model.calendar import DAY
from engine.model.words import counted
from engine.preparation import awaited, preparation_ends, prepared_at_best, released_on, scan_day


def why_start(snapshot: Snapshot, course: Course) -> str:
    start = chains.first_day(snapshot, course)
    if course.delivered:
        return f"It began with {counted(course.delivered, 'fraction')} for which no appointment is known."
    if start is None:
        return _why_none(snapshot, course)
    first, earliest = snapshot.fractions_of(course.id)[0], earliest_day(snapshot, course)
    starts = f"It {'started' if first.start < snapshot.now else 'starts'} on {day_name(start)}"
    if first.fixed or start < earliest:
        return f"{starts}, as a person chose."
    if start == earliest:
        return f"{starts}, the first possible day: {_why_earliest(snapshot, course, earliest)}."
    waited = snapshot.clinic.calendar.working_days(earliest, start)
    later = f"{counted(len(waited), 'working day')} after the earliest"
    return f"{starts}, {later}, because {_why_later(snapshot, course, start, waited)}."


def _why_none(snapshot: Snapshot, course: Course) -> str:
    if course.status in ("closed", "revoked"):
        return f"It has no fractions, as the order is {course.status}."
    if course.status == "held":
        return "It has no start while it is on hold."
    if waited_for := awaited(snapshot, course):
        whose = "its plan" if waited_for is course else f"the plan of order {waited_for.title}"
        return f"Its start is booked once {whose} is approved."
    if (primary := chains.primary_of(snapshot, course)) and not chains.is_whole(snapshot, primary):
        return f"It has no start until order {primary.title}, which it follows, is booked."
    return "It has no start yet. Unless a task says otherwise, the next night books it."


def _why_earliest(snapshot: Snapshot, course: Course, earliest: date) -> str:
    if earliest > chains.own_earliest_day(snapshot, course) and (
        primary := chains.primary_of(snapshot, course)
    ):
        return f"it follows order {primary.title}"
    days = snapshot.clinic.protocol[course.protocol].pre_treatment_days
    limits = [(course.not_before, "the order allows no start before then")]
    if not course.emergency:
        limits += [(released_on(snapshot, course), "it had to wait for the approval of its plan")]
        prepared = prepared_at_best(snapshot, course) if days else None
        limits += [(prepared, f"its preparation takes {counted(days, 'working day')}")]
    binding = [(day, why) for day, why in limits if day and day > course.ordered_on]
    return max(binding)[1] if binding else f"it was ordered on {day_name(course.ordered_on)}"


def _why_later(snapshot: Snapshot, course: Course, start: date, waited: list[date]) -> str:
    """What closes the last day that it waited. No plan is made again, so a full day is only inferred."""
    clinic, calendar = snapshot.clinic, snapshot.clinic.calendar
    protocol, scanned, scan = (
        clinic.protocol[course.protocol],
        scan_day(snapshot, course),
        clinic.scan_of(course),
    )
    allowed = [
        day for day in waited if WEEKDAYS[day.weekday()] in {*protocol.start_weekdays} & {*protocol.weekdays}
    ]
    if waited and not allowed:
        return "its protocol allows no start on the days between"
    last = allowed[-1] if allowed else start - DAY
    if scan and scanned and preparation_ends(clinic, course, scanned) > last:
        days = counted(protocol.pre_treatment_days, "working day")
        return f"its {scan.title} is on {day_name(scanned)}, and preparation takes {days} from then"
    away = patient.away if (patient := snapshot.patient.get(course.patient)) else ()
    if any(span.start < calendar.at(last + DAY) and calendar.at(last) < span.end for span in away):
        return f"the patient cannot come on {day_name(last)}"
    own = snapshot.appointments_of(course.id)
    if lost := [
        a for a in own if a.kind == "fraction" and not a.is_live and calendar.local(a.start).date() < start
    ]:
        return f"its fraction of {day_name(calendar.local(lost[-1].start).date())} was {lost[-1].status}"
    if course.chemotherapy:
        return "it must keep in step with the patient's chemotherapy"
    no_room = "no earlier start had suitable free times for the whole course when it was booked"
    if clinic.reservation.policy == "none" or may_use_reserve(course):
        return no_room
    return f"{no_room}, apart from any kept for patients still to come"
