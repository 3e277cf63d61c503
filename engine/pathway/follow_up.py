"""The steps after the last fraction."""

from datetime import timedelta

from engine.model import Appointment, Step
from engine.model.calendar import DAY
from engine.pathway import minutes
from engine.pathway.slots import CourseSlots
from engine.preparation import appointment_for


def _keeps_its_lag(slots: CourseSlots, step: Step, last: Appointment, visit: Appointment) -> bool:
    days, gap = (slots.diary.day_of(visit) - slots.diary.day_of(last)).days, visit.start - last.end
    most = timedelta.max if step.most_minutes is None else timedelta(minutes=step.most_minutes)
    in_time = days or timedelta(minutes=step.min_lag_minutes) <= gap <= most
    return bool(step.min_lag_days <= days <= (step.most_days or 0) and in_time)


def follow_up(slots: CourseSlots, step: Step, last: Appointment) -> Appointment | None:
    """Where it is if that will do. Or else on the first day that is free, if possible with the own doctor."""
    course, diary = slots.course, slots.diary
    old = appointment_for(slots.snapshot, course, step)
    if old and not slots.may_move(old):
        return old
    if old and _keeps_its_lag(slots, step, last, old) and (kept := slots.kept(step, old)):
        return kept
    if not old and slots.is_waived("step-missing", course.ordered_on, step.id):
        return None
    ends_on = diary.day_of(last)
    end = diary.edges(last, ends_on)[1]
    most = minutes.LONGEST_DAY if step.most_minutes is None else step.most_minutes - bool(last.end.second)
    same_day = minutes.between(end + step.min_lag_minutes, end + most + 1)
    for pool in [(course.oncologist,), ()] if course.oncologist and course.oncologist in step.pool else [()]:
        for lag in range(step.min_lag_days, (step.most_days or 0) + 1):
            starts = slots.starts(step, ends_on + lag * DAY, pool=pool)
            if starts := starts if lag else starts & same_day:
                return slots.placed(step, ends_on + lag * DAY, minutes.first(starts), old)
    return None
