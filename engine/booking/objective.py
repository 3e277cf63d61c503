"""The objective, term by term, of courses as they stand in a snapshot."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import pairwise
from operator import ne
from typing import Any

from engine.booking.course_rules import earliest_day, in_make_up_hours, target_day, unused_days
from engine.booking.terms import AT_START, TERMS, Event
from engine.model import Appointment, Clinic, Course, Snapshot
from engine.model.calendar import DAY, minute_of


@dataclass(frozen=True)
class Score:
    terms: dict[str, float]
    """Each objective's amount: working days, switches or fractions."""
    costs: dict[str, float]
    """Each amount times its weight and, for `wait` and `late`, the priority's factor."""

    @property
    def total(self) -> float:
        return sum(self.costs.values())

    def as_result(self, bound: float | None, *, complete: bool) -> dict[str, Any]:
        """The fields of a `Result` that follow from the score."""
        status = "partial" if not complete else "optimal" if bound == self.total else "feasible"
        return {"status": status, "objective": self.total, "bound": bound, **asdict(self)}


def score(snapshot: Snapshot, course_ids: Iterable[str]) -> dict[str, Score]:
    """The score of each course's live fractions."""
    return {
        name: score_fractions(snapshot, snapshot.course[name], snapshot.fractions_of(name))
        for name in course_ids
    }


def add_up(scores: Iterable[Score]) -> Score:
    parts = list(scores)
    return Score(
        terms={term.name: sum(part.terms[term.name] for part in parts) for term in TERMS},
        costs={term.name: sum(part.costs[term.name] for part in parts) for term in TERMS},
    )


def score_fractions(snapshot: Snapshot, course: Course, fractions: Sequence[Appointment]) -> Score:
    """The score that a course would have with these fractions, which are in order of time."""
    clinic, weights = snapshot.clinic, snapshot.clinic.booking.weights
    events, found = _events(snapshot, course, fractions) if fractions else {}, Score({}, {})
    for term in TERMS:
        counts = events.get(term.event, {}).items()
        amount = found.terms[term.name] = sum(n * term.units(clinic, course, place) for place, n in counts)
        found.costs[term.name] = amount * term.weight(weights, weights.priority[course.priority])
    return found


def _events(
    snapshot: Snapshot, course: Course, fractions: Sequence[Appointment]
) -> dict[Event, Mapping[Any, int]]:
    """How often each event happens, by its place."""
    clinic, calendar = snapshot.clinic, snapshot.clinic.calendar
    protocol, starts = clinic.protocol[course.protocol], [calendar.local(a.start) for a in fractions]
    windows = [calendar.window_of(minute_of(start)) for start in starts]
    names = [name for fraction in fractions if (name := fraction.resource or "") in clinic.linac]
    sites = [clinic.linac[name].site for name in names]
    days = [start.date() for start in starts]
    if course.delivered and course.last_delivered and course.last_delivered <= days[0]:
        days.insert(0, course.last_delivered)
    given = course.delivered + 1 - (len(days) - len(fractions))
    unused = (unused_days(calendar, protocol, *pair, n) for n, pair in enumerate(pairwise(days), given))
    events: dict[Event, Mapping[Any, int]] = {
        "linac": {clinic.linac[name]: count for name, count in Counter(names).items()},
        "window": Counter(windows),
        "day_unused": {None: sum(unused)},
        "window_change": {None: sum(map(ne, windows, windows[1:]))},
        "site_change": {None: sum(map(ne, sites, sites[1:]))},
    }
    if any(entry.kind == "make-up" for entry in snapshot.all_special_hours):
        events["make_up"] = {None: sum(in_make_up_hours(snapshot, course, a) for a in fractions)}
    if not course.delivered:
        events["day_waited"] = {None: len(calendar.working_days(earliest_day(snapshot, course), days[0]))}
        if target := target_day(snapshot, course):
            events["day_late"] = {None: len(calendar.working_days(target + DAY, days[0] + DAY))}
    return events


def in_words(clinic: Clinic, course: Course, score: Score, cost_to_others: float) -> Iterator[str]:
    """An offer's costs as a clerk would say them: the start, then the other terms from the last one up."""
    if not score.terms["wait"] and not course.delivered:
        yield "Starts on the earliest possible day."
    start = [term for term in TERMS if term.event in AT_START]
    for term in start + [t for t in TERMS[::-1] if t.event not in AT_START]:
        if term.sentence and (amount := score.terms[term.name]):
            yield term.sentence.format(f"{amount:g} {term.unit}{'s' * (amount != 1)}")
    if course.preferred_time is not None:
        relation = "Is not always around" if score.terms["window_distance"] else "Keeps to the time window of"
        yield f"{relation} the preferred time, {course.preferred_time:%H:%M}."
    day = clinic.booking.weights.wait * clinic.booking.weights.priority["C"]
    if day and (days := round(cost_to_others / day, 1)):
        wait = f"{days:g} day{'s' * (days != 1)} of waiting"
        yield f"Is expected to cost other patients as much as {wait} at priority C."
