"""Finding the patients whose data makes planning raise, so that all others are still planned."""

from collections.abc import Callable, Set
from contextlib import suppress

from engine.fallback import describe
from engine.model import Effort, Schedule, Snapshot, Unbooked

RULE = "every-order"
"""The rule under which such a patient's courses are listed. No other cause is listed under it."""
_TRIAL_WORK = 0.01

Planner = Callable[[Snapshot, Effort], Schedule]
SetAside = Callable[[Snapshot, Set[str]], Snapshot]


def plan_around_errors(planner: Planner, snapshot: Snapshot, effort: Effort) -> Schedule:
    """The planner's schedule, without the patients that it raises for. An error that is nobody's stands."""
    try:
        return planner(snapshot, effort)
    except Exception:
        quick = Effort(seed=effort.seed, work=min(effort.work, _TRIAL_WORK), bound=False)
        for trial in dict.fromkeys((quick, effort)):
            for set_aside in (_held, _forgotten):
                with suppress(Exception):
                    errors = _culprits(planner, snapshot, trial, set_aside)
                    schedule = planner(set_aside(snapshot, errors.keys()), effort)
                    return schedule.then(_listed(snapshot, errors))
        raise


def _culprits(planner: Planner, snapshot: Snapshot, effort: Effort, set_aside: SetAside) -> dict[str, str]:
    """Each patient's error. Patients are let in by groups, and a group that raises is halved."""
    patients = sorted({course.patient for course in snapshot.courses} | snapshot.patient.keys())
    outside, groups, errors = set(patients), [patients], {}
    planner(set_aside(snapshot, outside), effort)
    while groups:
        group = groups.pop()
        try:
            planner(set_aside(snapshot, outside.difference(group)), effort)
        except Exception as error:
            if len(group) == 1:
                errors[group[0]] = describe(error)
            else:
                groups += [group[len(group) // 2 :], group[: len(group) // 2]]
        else:
            outside.difference_update(group)
    return errors


def _held(snapshot: Snapshot, patients: Set[str]) -> Snapshot:
    """These patients' open orders are on hold."""
    return snapshot.replace(
        patients=tuple(patient for patient in snapshot.patients if patient.id not in patients),
        courses=tuple(
            course.replace(status="held")
            if course.patient in patients and course.status == "active"
            else course
            for course in snapshot.courses
        ),
    )


def _forgotten(snapshot: Snapshot, patients: Set[str]) -> Snapshot:
    """Nothing is left of these patients but the time that they take on the machines."""
    return snapshot.replace(
        patients=tuple(patient for patient in snapshot.patients if patient.id not in patients),
        courses=tuple(course for course in snapshot.courses if course.patient not in patients),
        appointments=tuple(
            a.replace(course=None, patient=None, fixed=True) if a.patient in patients else a
            for a in snapshot.appointments
            if a.resource or a.patient not in patients
        ),
    )


def _listed(snapshot: Snapshot, errors: dict[str, str]) -> Schedule:
    unbooked = (
        Unbooked(
            course=course.id,
            rule=RULE,
            message=f"Planning this patient met an internal error, {errors[course.patient]}, so their "
            "appointments are left as they are. Check their orders, book by hand, and please report it.",
        )
        for course in snapshot.courses
        if course.patient in errors and course.status == "active"
    )
    return Schedule(unbooked=tuple(unbooked))
