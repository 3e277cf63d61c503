"""The one entry point of the nightly job, repair and replay: every planner in turn."""

from collections.abc import Callable

from engine.model import Effort, Schedule, Snapshot


def plan(snapshot: Snapshot, effort: Effort | None = None) -> Schedule:
    """Cancel what is revoked, mend what is broken and book every open order."""
    return _plan(snapshot, effort or Effort(), new_courses=True)


def repair(snapshot: Snapshot, effort: Effort | None = None) -> Schedule:
    """Like `plan`, but leave orders that have no appointments yet for the night."""
    return _plan(snapshot, effort or Effort(), new_courses=False)


def cancel_revoked(snapshot: Snapshot) -> Schedule:
    """Cancel the coming appointments of revoked orders, whoever made them: nobody may be treated on one."""
    return Schedule(
        appointments=tuple(
            appointment.replace(status="cancelled")
            for course in snapshot.courses
            if course.status == "revoked"
            for appointment in snapshot.appointments_of(course.id)
            if appointment.start >= snapshot.now and appointment.status in ("proposed", "booked")
        )
    )


def _plan(snapshot: Snapshot, effort: Effort, *, new_courses: bool) -> Schedule:
    """The planners take turns, as a course may wait for one of the other kind to be booked first."""
    schedule = cancel_revoked(snapshot)
    turns = sorted({course.is_particle for course in snapshot.courses if course.status == "active"})
    while turns:
        particle = turns.pop(0)
        step = _planner(particle)(snapshot.apply(schedule), effort, new_courses=new_courses)
        others = tuple(u for u in schedule.unbooked if snapshot.course[u.course].is_particle != particle)
        schedule = schedule.replace(unbooked=others).then(step)
        changed = {appointment.course for appointment in step.appointments}
        if not turns and any(snapshot.course[u.course].follows in changed for u in others):
            turns.append(not particle)
    return schedule


def _planner(particle: bool) -> Callable[..., Schedule]:
    """Imported on demand, because each loads the compiler."""
    if particle:
        from engine.ion.plan import plan as plan_ions

        return plan_ions
    from engine.booking.plan import plan as plan_linacs

    return plan_linacs
