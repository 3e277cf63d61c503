"""Finding the patients whose data makes planning raise, so that all others are still planned."""

from collections.abc import Callable, Set
from contextlib import suppress

from engine.chains import is_whole
from engine.model import Effort, Schedule, Snapshot, Unbooked
from engine.search.fallback import describe

RULE = "every-order"
"""The rule under which such a patient's courses are listed. No other cause is listed under it."""
_TRIAL_WORK = 0.01

Planner = Callable[[Snapshot, Effort], Schedule]


def plan_around_errors(planner: Planner, snapshot: Snapshot, effort: Effort) -> Schedule:
    """The planner's schedule, without the patients that it raises for. An error that is nobody's stands."""
    try:
        return planner(snapshot, effort)
    except Exception:
        quick = Effort(seed=effort.seed, work=min(effort.work, _TRIAL_WORK), bound=False)
        for trial in dict.fromkeys((quick, effort)):
            errors = _culprits(planner, snapshot, trial)
            for set_aside in (_held, _forgotten) if errors else ():
                with suppress(Exception):
                    schedule = planner(set_aside(snapshot, errors.keys()), effort)
                    return schedule.then(_listed(snapshot, errors))
        raise


def _culprits(planner: Planner, snapshot: Snapshot, effort: Effort) -> dict[str, str]:
    """The patients to set aside, each with their error.

    One patient's data may raise only when others are booked, and then those who come later get the blame.
    So the blamed are also tried first, and the answer stands that leaves the fewest without their times.
    """
    patients = sorted({course.patient for course in snapshot.courses} | snapshot.patient.keys())
    planner(_forgotten(snapshot, set(patients)), effort)
    errors = _sifted(planner, snapshot, effort, patients)
    others = _sifted(planner, snapshot, effort, sorted(patients, key=lambda name: name not in errors))
    waiting = {c.patient for c in snapshot.courses if c.status == "active" and not is_whole(snapshot, c)}
    return min(errors, others, key=lambda blamed: (len(waiting & blamed.keys()), len(blamed)))


def _sifted(planner: Planner, snapshot: Snapshot, effort: Effort, patients: list[str]) -> dict[str, str]:
    """Let the patients in by groups, in their order. A group that raises is halved."""
    outside, groups, errors = set(patients), [patients], {}
    while groups and (group := groups.pop()):
        try:
            planner(_forgotten(snapshot, outside.difference(group)), effort)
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
            if a.resources or a.patient not in patients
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
