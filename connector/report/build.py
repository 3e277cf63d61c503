"""From a run's snapshot, schedule and validation to its report."""

from collections.abc import Iterable
from datetime import date
from operator import attrgetter

from connector.report import attention as needs
from connector.report.approvals import unapproved
from connector.report.courses import summaries
from connector.report.lateness import late_starts, needing_a_person
from connector.report.model import Attention, Person, Report, RunInfo
from connector.report.occupancy import loads
from connector.report.quality import quality
from connector.report.targets import shares
from connector.report.verdict import headline, verdict
from connector.report.wording import places_of, step_names_of
from engine.model import Clinic, Result, Schedule, Snapshot
from engine.model.beamday_plan import BeamDayPlan
from validators import Validation


def build_report(
    run: RunInfo,
    clinic: Clinic,
    today: date,
    *,
    snapshot: Snapshot | None = None,
    schedule: Schedule | None = None,
    validation: Validation | None = None,
    attention: Iterable[Attention] = (),
    beam_day: BeamDayPlan | None = None,
) -> Report:
    """A run that failed early has no snapshot, and an audit has no schedule."""
    is_read = snapshot is not None
    snapshot = snapshot or Snapshot(clinic=clinic, now=run.started)
    schedule, validation = schedule or Schedule(), validation or Validation()
    warning = clinic.calendar.holiday_warning(today.year)
    if warning and warning not in run.notes:
        run = run.replace(notes=(*run.notes, warning))
    after, changes = snapshot.apply(schedule), snapshot.changes(schedule)
    late = [] if run.kind in ("beam-day", "undo") else list(late_starts(after))
    items = needs.most_urgent_first(
        [
            *attention,
            *needs.from_orders(run.id, snapshot, schedule, after),
            *needs.from_validation(run.id, validation),
            *(() if run.kind in ("beam-day", "undo") else unapproved(after)),
            *needing_a_person(run.id, after, late),
        ]
    )
    # The beam day tells patients their times through its call-in list.
    calls = () if run.kind == "beam-day" else needs.calls(snapshot, changes)

    changed = {change.after.course for change in changes}
    named = changed | {item.course for item in items}
    courses = [
        course for course in after.courses if course.status in ("active", "held") or course.id in named
    ]
    listed, midnight = {course.id for course in courses}, clinic.calendar.at(today)
    appointments = [
        a
        for a in after.appointments
        if a.is_live and (a.course in listed or (a.resources and a.end > midnight))
    ]
    people = {thing.patient for things in (courses, appointments, items) for thing in things}
    return Report(
        verdict=verdict(run, items, calls),
        headline=headline(run, changes, items, calls),
        run=run,
        clinic=clinic.name,
        timezone=clinic.calendar.timezone,
        today=today,
        attention=items,
        calls=calls,
        late=tuple(late),
        rules=validation.checks,
        violations=validation.violations,
        results=_truthful(schedule.results, after, items),
        quality=quality(after),
        changes=tuple(changes),
        skipped=snapshot.skipped,
        occupancy=tuple(loads(after)),
        downtime=tuple(span for span in after.all_downtime if span.end > midnight),
        courses=tuple(summaries(after, courses, changed)),
        appointments=tuple(sorted(appointments, key=attrgetter("start", "id"))),
        patients=tuple(person_of(after, patient.id) for patient in after.patients if patient.id in people),
        beam_day=beam_day,
        waivers=tuple(w for w in after.waivers if w.course in listed or (not w.course and w.last >= today)),
        step_names=step_names_of(clinic),
        places=places_of(clinic),
        targets=tuple(shares(after)) if is_read else (),
    )


def person_of(snapshot: Snapshot, patient: str) -> Person:
    known = snapshot.patient.get(patient)
    return Person(**known.model_dump(include=set(Person.model_fields))) if known else Person(id=patient)


def _truthful(results: Iterable[Result], after: Snapshot, items: Iterable[Attention]) -> tuple[Result, ...]:
    """A search can prove only that it did the best for the orders that it was given."""

    def is_left_out(item: Attention) -> bool:
        if item.kind == "input" and item.course:
            course = after.course.get(item.course)
            return course is None or course.delivered + len(after.fractions_of(course.id)) < course.fractions
        return item.is_unplanned or item.kind == "write"

    if not any(map(is_left_out, items)):
        return tuple(results)
    return tuple(r if r.problem == "beam-day" else r.replace(status="partial") for r in results)


def restate(report: Report, run: RunInfo, attention: Iterable[Attention] = ()) -> Report:
    """The same plan with a later outcome, such as its approval or rejection."""
    items = needs.most_urgent_first([*attention, *report.attention])
    return report.replace(
        run=run,
        attention=items,
        verdict=verdict(run, items, report.calls),
        headline=headline(run, report.changes, items, report.calls),
    )
