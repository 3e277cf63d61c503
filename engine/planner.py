"""The one entry point of the nightly job, repair and replay: every planner in turn."""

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
    # The planners are imported here because they load the compiler.
    schedule = cancel_revoked(snapshot)
    particle = {course.is_particle for course in snapshot.courses if course.status == "active"}
    if False in particle:
        from engine.booking.plan import plan as plan_linacs

        schedule = schedule.then(plan_linacs(snapshot.apply(schedule), effort, new_courses=new_courses))
    if True in particle:
        from engine.ion.plan import plan as plan_ions

        schedule = schedule.then(plan_ions(snapshot.apply(schedule), effort, new_courses=new_courses))
    return schedule
