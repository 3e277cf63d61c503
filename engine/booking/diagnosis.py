"""Why a course cannot be booked: rules are set aside one after another until it fits."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from typing import Any

from engine.booking.options import Limits, Options
from engine.booking.problem.arrays import FreeTime
from engine.booking.problem.demand import CourseDemand
from engine.booking.problem.grid import DayGrid
from engine.booking.problem.obstacles import gather
from engine.booking.problem.timeline import LinacTimeline
from engine.booking.state import SearchState
from engine.model import WEEKDAYS, Snapshot, Unbooked
from engine.model.calendar import DAY
from engine.model.words import counted
from engine.overall_time import planned_end
from engine.pathway.chemotherapy import START, TIMING, Infusions
from engine.pathway.fit import fixed_steps

_LONG_GAP = 400


@dataclass(frozen=True)
class _Trial:
    demand: CourseDemand
    bookings: bool = True
    downtime: bool = True

    def with_demand(self, **changes: Any) -> "_Trial":
        return replace(self, demand=replace(self.demand, **changes))

    def with_protocol(self, **changes: object) -> "_Trial":
        return self.with_demand(protocol=self.demand.protocol.model_copy(update=changes))

    def with_course(self, **changes: object) -> "_Trial":
        return self.with_demand(course=self.demand.course.model_copy(update=changes))

    def without_day_limits(self, rule: str) -> "_Trial":
        return self.with_demand(
            day_limits=tuple(limit for limit in self.demand.day_limits if limit.rule != rule)
        )


# A rule, what to tell a person if it is the one in the way, and how to set it aside.
Suspect = tuple[str, str, Callable[[_Trial], _Trial]]


def _other_courses(demand: CourseDemand) -> Iterator[Suspect]:
    for rule in ("start-order", "boost-interval", "boost-order"):
        if reasons := [limit.reason for limit in demand.day_limits if limit.rule == rule]:
            message = (
                f"No plan fits, since {', and '.join(reasons[:2])}. Free some time, or move the other course."
            )
            yield rule, message, partial(_Trial.without_day_limits, rule=rule)


def _rhythm(demand: CourseDemand) -> list[Suspect]:
    protocol = demand.protocol
    return [
        (
            "fractions-per-week",
            f"A week would have fewer than the {protocol.min_per_week} fractions that protocol {protocol.id} "
            "asks for.",
            lambda trial: trial.with_protocol(min_per_week=0),
        ),
        (
            "longest-gap",
            f"More treatment days in a row would go unused than the {protocol.max_gap_days} that protocol "
            f"{protocol.id} allows.",
            lambda trial: trial.with_protocol(max_gap_days=_LONG_GAP),
        ),
    ]


def _limits(demand: CourseDemand) -> Iterator[Suspect]:
    """Those that a course does not have are passed over, since setting them aside changes nothing."""
    course = demand.course
    yield (
        "latest-start",
        f"It cannot start by {course.latest_start}, the latest start in its order.",
        lambda trial: trial.without_day_limits("latest-start"),
    )
    yield (
        "overall-time",
        "It would last longer than its overall time allows.",
        lambda trial: trial.with_demand(cap_days=(), has_missed=True) if demand.cap_days else trial,
    )
    yield (
        "same-visit",
        "No time is free next to the course whose visit it shares.",
        lambda trial: trial.with_demand(leaders=(), followers=()).without_day_limits("same-visit"),
    )
    yield (
        "protocol-hours",
        f"No time that suits it is free within the hours of protocol {course.protocol}.",
        lambda trial: trial.with_protocol(hours=()),
    )
    yield (
        "preferred-per-week",
        f"It fits only with more fractions in a week than protocol {course.protocol} prefers.",
        lambda trial: trial.with_protocol(preferred_per_week=None),
    )


def _pathway(demand: CourseDemand, snapshot: Snapshot) -> Iterator[Suspect]:
    def without(rule: str) -> Callable[[_Trial], _Trial]:
        return lambda trial: trial.with_demand(ignored=trial.demand.ignored | {rule})

    clinic, course = snapshot.clinic, demand.course
    if course.chemotherapy:
        infusions = Infusions(snapshot, course)
        if hours := infusions.tie.within_hours:
            message = f"No time is free within {hours:g} hours after each infusion. Have one moved."
            yield TIMING, message, without(TIMING)
        if infusions.tie.same_day_start and not demand.is_under_way:
            message = f"It cannot start on {infusions.first_day}, with its first infusion. Have that moved."
            yield START, message, without(START)
    if needs := clinic.needs_of(course, first=not demand.is_under_way):
        what = " and ".join(f"{need.id} ({', '.join(need.pool)})" for need in needs)
        yield (
            "shared-resource",
            f"Too little time is free with its {what}. Give them more hours.",
            without("shared-resource"),
        )
    steps = [] if demand.is_under_way else clinic.steps_of(course, "before")
    for step, day in fixed_steps(snapshot, course).items() if steps else ():
        if step.most_days is not None:
            message = (
                f"It cannot start by {day + step.most_days * DAY}, the last day that its {step.title} "
                f"of {day} allows. Book a new one, or free some time if it is ready by then."
            )
            yield "step-lag", message, without("step-lag")
    if steps:
        what = " and ".join(f"{step.title} ({', '.join(step.pool)})" for step in steps)
        message = (
            f"No start leaves a time for its {what}. Free some time for that, or move what was set by hand. "
            "`fractio check` shows if the protocol asks for the impossible."
        )
        yield "step-missing", message, without("step-missing")


def _time(demand: CourseDemand, grid: DayGrid) -> list[Suspect]:
    linacs = ", ".join(name for group in demand.groups for name in group if name in demand.allowed)
    return [
        (
            "patient-availability",
            f"{linacs}: no time is free when the patient can come. Ask the patient for more times.",
            lambda trial: trial.with_demand(patient=None),
        ),
        (
            "patient-overlap",
            "The patient's other appointments take the only times left. Move one of them.",
            lambda trial: trial.with_demand(others=()),
        ),
        (
            "capacity",
            f"{linacs}: too little time is free for its fractions up to {grid.horizon}. "
            "Free some time, allow another linac, or open longer.",
            lambda trial: replace(trial, bookings=False),
        ),
        (
            "downtime",
            f"{linacs}: down or out of service when needed. Allow another linac, or end the downtime.",
            lambda trial: replace(trial, downtime=False),
        ),
    ]


def _suspects(demand: CourseDemand, grid: DayGrid) -> Iterator[Suspect]:
    yield (
        "capacity",
        "It fits only outside the days, linacs or windows that were asked for.",
        lambda trial: trial.with_demand(limits=Limits()),
    )
    yield (
        "capacity",
        "It fits only in time that is kept for urgent patients. Lower the reservation, or free some time.",
        lambda trial: trial.with_demand(held=None),
    )
    yield from _pathway(demand, grid.snapshot) if demand.has_pathway else ()
    yield from _other_courses(demand)
    yield from _limits(demand)
    has_begun = demand.is_under_way or demand.pins
    yield from _rhythm(demand) + _time(demand, grid) if has_begun else _time(demand, grid) + _rhythm(demand)
    yield (
        "start-weekday",
        "No linac is open on a weekday on which it may start. Change the protocol's start_weekdays.",
        lambda trial: trial.with_protocol(start_weekdays=WEEKDAYS),
    )
    if demand.protocol.weekdays != WEEKDAYS:
        yield (
            "cadence",
            f"Its fractions do not fit on the protocol's weekdays up to {grid.horizon}. "
            "Change the weekdays or the opening hours.",
            lambda trial: trial.with_protocol(weekdays=WEEKDAYS),
        )
    yield (
        "fixed-appointment",
        "Its other fractions cannot be fitted around those that may not move. Move or cancel one of these.",
        lambda trial: trial.with_demand(coming=(), lenient=False),
    )
    longest = max(demand.first_minutes, demand.course.later_minutes)
    yield (
        "opening-hours",
        f"No allowed linac is open for {longest} minutes on end. "
        "Check the fractions' lengths, or open longer.",
        lambda trial: trial.with_course(first_minutes=1, later_minutes=1, machine_minutes=()),
    )


def _outlasts(snapshot: Snapshot, demand: CourseDemand, horizon: date) -> bool:
    """Whether it would end after the horizon even if it lost only the holidays."""
    course, calendar = demand.course, snapshot.clinic.calendar
    start = max(snapshot.today + DAY, date.min if demand.is_under_way else demand.earliest)
    rest = course.model_copy(update={"delivered": course.fractions - demand.fractions})
    end = planned_end(snapshot.clinic, rest, calendar.add_working_days(start, 0))
    holidays = sum(calendar.is_holiday(start + n * DAY) for n in range((end - start).days + 1))
    return calendar.add_working_days(end, holidays) > horizon


def explain(snapshot: Snapshot, course_ids: list[str], options: Options) -> list[Unbooked]:
    """The rule that stops each of these courses, when all else stands as in the snapshot."""
    if not options.explain:
        return [Unbooked(course=name, rule="capacity", message="No plan was found.") for name in course_ids]
    cases = [gather(snapshot, [name], options) for name in course_ids]
    unbooked = [stop for _, stopped in cases for stop in stopped]
    demands = [replace(demand, lenient=demand.is_planned) for found, _ in cases for demand in found]
    grid = DayGrid(snapshot, (day for demand in demands for day in demand.dates(snapshot)))

    @cache
    def free_time(bookings: bool, downtime: bool) -> tuple[LinacTimeline, FreeTime]:
        timeline = LinacTimeline(grid, bookings=bookings, downtime=downtime)
        return timeline, timeline.free_time(1)

    def fits(trial: _Trial) -> bool:
        state = SearchState.compile(*free_time(trial.bookings, trial.downtime), [trial.demand], [])
        state.insert([0])
        return bool(state.placed[0])

    def stop(demand: CourseDemand) -> tuple[str, str]:
        trial = _Trial(demand)
        if fits(trial):
            return (
                "capacity",
                "It fits on its own, but not together with the other courses of this search.",
            )
        for rule, message, set_aside in _suspects(demand, grid):
            if trial != (trial := set_aside(trial)) and fits(trial):
                return rule, message
        if _outlasts(snapshot, demand, grid.horizon):
            return "fraction-count", (
                f"There is no room for its {counted(demand.fractions, 'fraction')} before {grid.horizon}. "
                "Check the order, or raise booking.horizon_days."
            )
        return "fraction-count", (
            f"No days up to {grid.horizon} suit its {counted(demand.fractions, 'fraction')}, "
            "even on empty linacs. "
            "Check the order's dates and its protocol against the opening hours and holidays."
        )

    for demand in demands:
        rule, message = stop(demand)
        unbooked.append(Unbooked(course=demand.course.id, rule=rule, message=message))
    return unbooked
