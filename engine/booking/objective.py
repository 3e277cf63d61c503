"""The objective, term by term, of courses as they stand in a snapshot."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from engine.booking.dates import earliest_day, is_treatment_day, rest_days, target_day
from engine.model import Appointment, Clinic, Course, Snapshot
from engine.model.calendar import DAY, minute_of

TERMS = (
    "wait",
    "late",
    "window_switch",
    "window_distance",
    "non_preferred_machine",
    "partial_switch",
    "off_site",
    "gap_day",
)


@dataclass(frozen=True)
class Score:
    terms: dict[str, float]
    """Each objective's amount: working days, switches or fractions."""
    costs: dict[str, float]
    """Each amount times its weight and, for `wait` and `late`, the priority's factor."""

    @property
    def total(self) -> float:
        return sum(self.costs.values())


def score(snapshot: Snapshot, course_ids: Iterable[str]) -> dict[str, Score]:
    """The score of each course's live fractions."""
    return {
        name: score_fractions(snapshot, snapshot.course[name], snapshot.fractions_of(name))
        for name in course_ids
    }


def add_up(scores: Iterable[Score]) -> Score:
    parts = list(scores)
    return Score(
        terms={term: sum(part.terms[term] for part in parts) for term in TERMS},
        costs={term: sum(part.costs[term] for part in parts) for term in TERMS},
    )


def score_fractions(snapshot: Snapshot, course: Course, fractions: Sequence[Appointment]) -> Score:
    """The score that a course would have with these fractions, which are in order of time."""
    terms: dict[str, float] = dict.fromkeys(TERMS, 0)
    if fractions:
        terms |= _start_terms(snapshot, course, fractions[0])
        terms |= _time_terms(snapshot.clinic, course, fractions)
        terms |= _machine_terms(snapshot.clinic, course, fractions)
    weights = snapshot.clinic.booking.weights
    factors = dict.fromkeys(("wait", "late"), weights.priority[course.priority])
    return Score(terms, {term: terms[term] * getattr(weights, term) * factors.get(term, 1) for term in TERMS})


def _start_terms(snapshot: Snapshot, course: Course, first: Appointment) -> dict[str, int]:
    if course.delivered:
        return {}
    calendar = snapshot.clinic.calendar
    start, target = calendar.local(first.start).date(), target_day(snapshot, course)
    return {
        "wait": len(calendar.working_days(earliest_day(snapshot, course), start)),
        "late": len(calendar.working_days(target + DAY, start + DAY)) if target else 0,
    }


def _time_terms(clinic: Clinic, course: Course, fractions: Sequence[Appointment]) -> dict[str, int]:
    calendar, protocol = clinic.calendar, clinic.protocol[course.protocol]
    starts = [calendar.local(fraction.start) for fraction in fractions]
    windows = [calendar.window_of(minute_of(start)) for start in starts]
    days = [start.date() for start in starts]
    if course.delivered and course.last_delivered and course.last_delivered <= days[0]:
        days.insert(0, course.last_delivered)
    terms = {
        "gap_day": sum(
            is_treatment_day(calendar, protocol, before + idle * DAY)
            for before, after in pairwise(days)
            for idle in range(rest_days(protocol), (after - before).days)
        )
    }
    if protocol.cadence != "twice-daily":
        terms["window_switch"] = sum(before != after for before, after in pairwise(windows))
    if course.preferred_time is not None:
        preferred = calendar.window_of(minute_of(course.preferred_time))
        terms["window_distance"] = sum(abs(window - preferred) for window in windows)
    return terms


def _machine_terms(clinic: Clinic, course: Course, fractions: Sequence[Appointment]) -> dict[str, int]:
    preferred = clinic.protocol[course.protocol].preferred_machines
    linacs = [linac for fraction in fractions if (linac := clinic.linac.get(fraction.resource or ""))]
    return {
        "non_preferred_machine": sum(linac.id not in preferred for linac in linacs) if preferred else 0,
        "partial_switch": sum(before.site != after.site for before, after in pairwise(linacs)),
        "off_site": sum(course.preferred_site not in (None, linac.site) for linac in linacs),
    }
