"""Mends the courses that no longer hold, and moves nobody else."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace

from engine import chains
from engine.booking.book import book
from engine.booking.course_rules import is_active_on_linacs
from engine.booking.diagnosis import explain
from engine.booking.options import Options
from engine.booking.policy.damage import Damage
from engine.model import Course, Effort, Patient, Schedule, Snapshot, Span, Unbooked
from engine.model.calendar import DAY
from engine.model.opening import MachineDays
from engine.model.timing import overlap


def repair(
    snapshot: Snapshot, damage: Mapping[str, Damage], effort: Effort, yielding: Set[str] = frozenset()
) -> Schedule:
    """Mend each damaged course, or list it with the cause and leave it as it is.

    The particle boosts in `yielding` are asked to give way only to a course that cannot be mended otherwise.
    """
    stuck = [name for name, found in damage.items() if found.needs_person]
    options = Options(explain=False)
    names = [name for name in damage if name not in stuck]
    mended = latest = mend(snapshot, names, effort, options, leave=stuck)
    # The times that the mended courses have left are free only now, and may save another.
    while failed := [unbooked.course for unbooked in latest.unbooked]:
        if not latest.appointments:
            chain = {course.id for course in with_boosts(snapshot, failed, stuck)}
            if options.yielding or all(snapshot.course[name].follows not in chain for name in yielding):
                break
            options = replace(options, yielding=yielding)
        latest = mend(snapshot.apply(mended), failed, effort, options, leave=stuck)
        mended = mended.then(latest).replace(unbooked=latest.unbooked, results=mended.results)
    if failed:
        # Reasons take several searches each, so only those that remain are asked for.
        state, _, options = _mending(snapshot.apply(mended), failed, replace(options, explain=True), stuck)
        mended = mended.replace(unbooked=tuple(explain(state, failed, options)))
    unbooked = [
        Unbooked(course=name, rule=damage[name].rule, message=f"{_sentence(damage[name].cause)}.")
        for name in stuck
    ]
    unbooked += [
        failed.replace(message=f"{_sentence(damage[failed.course].cause)}. {failed.message}")
        for failed in mended.unbooked
    ]
    return mended.replace(unbooked=tuple(unbooked))


def mend(
    snapshot: Snapshot,
    names: Sequence[str],
    effort: Effort,
    options: Options | None = None,
    leave: Iterable[str] = (),
) -> Schedule:
    """Complete these courses and make them keep every rule, with few changes to what they have.

    Their boosts move along where they must, except those in `leave`. Only courses in `names` are listed
    as unbooked.
    """
    if not names:
        return Schedule()
    state, courses, options = _mending(snapshot, names, options or Options(), leave)
    schedule = book(state, courses, effort.replace(bound=False), options)
    return schedule.replace(unbooked=tuple(failed for failed in schedule.unbooked if failed.course in names))


def _mending(
    snapshot: Snapshot, names: Sequence[str], options: Options, leave: Iterable[str]
) -> tuple[Snapshot, list[str], Options]:
    """What to ask of `book`."""
    courses = with_boosts(snapshot, [*names, *visit_partners(snapshot, names, leave)], leave)
    movable = {fraction.id for course in courses for fraction in snapshot.fractions_of(course.id)}
    state = with_default_method(with_absences(snapshot, courses))
    return state, [course.id for course in courses], replace(options, movable=movable)


def visit_partners(
    snapshot: Snapshot, names: Sequence[str], leave: Iterable[str], also: Set[str] = frozenset()
) -> list[str]:
    """The courses, planned or in `also`, that share their visits with these, and so must move with them."""
    pairs = [{course.id, course.same_visit_as} for course in snapshot.courses if course.same_visit_as]
    linked = {name for pair in pairs if not pair.isdisjoint(names) for name in pair}.difference(names, leave)
    partners = (snapshot.course[name] for name in sorted(linked & snapshot.course.keys()))
    return [
        c.id for c in partners if is_active_on_linacs(c) and (c.id in also or snapshot.fractions_of(c.id))
    ]


def with_boosts(snapshot: Snapshot, names: Iterable[str], leave: Iterable[str] = ()) -> list[Course]:
    """These courses, and the planned linac courses that follow them at any remove."""
    skipped = set(leave)
    boosts = (c for c in snapshot.courses if c.follows and is_active_on_linacs(c))
    planned = (boost for boost in boosts if boost.id not in skipped and snapshot.fractions_of(boost.id))
    return chains.with_boosts(snapshot, names, planned)


def with_default_method(snapshot: Snapshot) -> Snapshot:
    """The configured method books new orders. All other searches of a run must be quick, and use `auto`."""
    clinic = snapshot.clinic
    if clinic.booking.method == "auto":
        return snapshot
    return snapshot.replace(clinic=clinic.replace(booking=clinic.booking.replace(method="auto")))


def with_absences(snapshot: Snapshot, courses: Sequence[Course]) -> Snapshot:
    """The snapshot with the patients away when they have cancelled."""
    patients, days = dict(snapshot.patient), MachineDays(snapshot)
    for course in courses:
        if away := tuple(_called_off(days, course)):
            patient = patients.get(course.patient, Patient(id=course.patient))
            patients[patient.id] = patient.replace(away=patient.away + away)
    return snapshot.replace(patients=tuple(patients.values()))


def _called_off(days: MachineDays, course: Course) -> Iterator[Span]:
    """The coming days of a course's cancelled or missed fractions, which must not simply be booked again.

    A fraction that was lost to downtime does not count, nor does one that a plan cut from the end. On a
    day that still has another fraction, only the lost time counts.
    """
    snapshot, calendar = days.snapshot, days.clinic.calendar
    fractions = snapshot.fractions_of(course.id)
    last_start = fractions[-1].start if fractions else snapshot.now
    for lost in snapshot.appointments_of(course.id):
        if lost.is_live or lost.kind != "fraction" or (day := days.day_of(lost)) < snapshot.today:
            continue
        if lost.status == "cancelled" and not lost.fixed and lost.start > last_start:
            continue
        if not any(overlap(lost, down) for name in lost.resources for down in days.downtime[name]):
            whole_day = Span(start=calendar.at(day), end=calendar.at(day + DAY))
            spans = whole_day, Span(start=lost.start, end=lost.end)
            yield from [span for span in spans if not any(overlap(span, a) for a in fractions)][:1]


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]
