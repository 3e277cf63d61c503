"""The part of a report that concerns one rule, machine or patient."""

from connector.report.model import Attention, Report
from engine.model import Appointment, Change, Waiver
from validators import Violation


def _patients_matching(report: Report, text: str) -> set[str | None]:
    """An exact id or identifier names one patient. Other text is looked for in the names."""
    wanted = text.strip().casefold()
    exact = {p.id for p in report.patients if wanted in (p.id.casefold(), p.identifier.casefold())}
    return {text.strip(), *(exact or (p.id for p in report.patients if wanted in p.name.casefold()))}


def select(
    report: Report, *, rule: str | None = None, machine: str | None = None, patient: str | None = None
) -> Report:
    """Keep what matches every filter given. The verdict and the figures stay those of the whole run."""
    if not (rule or machine or patient):
        return report
    people = _patients_matching(report, patient) if patient else set()
    by_id = {appointment.id: appointment for appointment in report.appointments}

    def concerns(thing: Appointment | Attention | Violation) -> bool:
        places = thing.resources if isinstance(thing, Appointment) else (thing.resource,)
        return (not machine or machine in places) and (not patient or thing.patient in people)

    def breaks(violation: Violation) -> bool:
        involved = (by_id[name] for name in violation.appointments if name in by_id)
        return rule in (None, "", violation.rule) and (concerns(violation) or any(map(concerns, involved)))

    violations = tuple(filter(breaks, report.violations))
    messages = {violation.message for violation in violations if violation.course is None}
    attention = tuple(
        item
        for item in report.attention
        if rule in (None, "", item.rule) and (concerns(item) or item.message in messages)
    )
    ruled_ids = {name for violation in violations for name in violation.appointments}
    ruled_courses = {item.course for item in attention} - {None}

    def shows(appointment: Appointment) -> bool:
        under_rule = not rule or appointment.id in ruled_ids or appointment.course in ruled_courses
        return under_rule and concerns(appointment)

    def touches(change: Change) -> bool:
        return shows(change.after) or (change.before is not None and shows(change.before))

    appointments, changes = tuple(filter(shows, report.appointments)), tuple(filter(touches, report.changes))
    courses = ruled_courses | {a.course for a in appointments} | {change.after.course for change in changes}
    theirs = {a.course for a in report.appointments if concerns(a)} - {None}

    def allows(waiver: Waiver) -> bool:
        is_theirs = waiver.course in theirs or (not patient and machine in (None, "", waiver.machine))
        return rule in (None, "", waiver.rule) and is_theirs

    return report.replace(
        attention=attention,
        violations=violations,
        rules=tuple(check for check in report.rules if rule in (None, "", check.rule)),
        calls=tuple(call for call in report.calls if any(map(touches, call.changes))),
        late=tuple(start for start in report.late if start.course in courses),
        changes=changes,
        skipped=() if rule or machine else tuple(s for s in report.skipped if s.patient in people),
        occupancy=tuple(load for load in report.occupancy if machine in (None, "", load.machine)),
        courses=tuple(course for course in report.courses if course.id in courses),
        appointments=appointments,
        waivers=tuple(waiver for waiver in report.waivers if allows(waiver)),
        targets=tuple(
            target.replace(
                missed=tuple(miss for miss in target.missed if miss.course in courses),
                without_referral=tuple(name for name in target.without_referral if name in courses),
            )
            for target in report.targets
        ),
    )
