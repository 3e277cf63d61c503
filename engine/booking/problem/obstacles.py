"""Sorting out, before any search, the courses that no free time could help."""

from collections.abc import Iterable
from datetime import date

from engine import chains
from engine.booking.course_rules import horizon_of
from engine.booking.options import Options
from engine.booking.problem.demand import CourseDemand
from engine.booking.problem.demand_maker import DemandMaker
from engine.model import Snapshot, Unbooked
from engine.model.calendar import DAY
from engine.pathway.chemotherapy import Infusions
from engine.preparation import awaited

# No protocol allows a longer pause, and the grid need not reach further to show that.
_LONGEST_PAUSE = 400 * DAY


def _obstacle(snapshot: Snapshot, demand: CourseDemand, horizon: date) -> tuple[str, str] | None:
    """The rule, and the message, that stop a course whatever else is booked."""
    course = demand.course
    if demand.fractions < len(demand.pins):
        kept = course.fractions - demand.fractions + len(demand.pins)
        return "fraction-count", (
            f"{kept} fractions are given or fixed, but the order is for {course.fractions}. "
            "Cancel the surplus, or correct the order."
        )
    if first := awaited(snapshot, course):
        whose = "its plan" if first is course else f"the plan of {first.title}"
        return "plan-approval", f"It gets its fractions once {whose} is approved."
    if not demand.allowed:
        return "allowed-machine", (
            f"No linac gives {course.modality} and is allowed by both the order and protocol "
            f"{course.protocol}. Allow another linac."
        )
    if not demand.groups:
        return "beam-matched", (
            "No allowed linac matches all the fractions that it already has. Replan it for an allowed linac."
        )
    if any(
        not snapshot.today - _LONGEST_PAUSE < d < horizon + _LONGEST_PAUSE for d in demand.dates(snapshot)
    ):
        return "longest-gap", "It has a fraction more than a year from the rest. Close or correct the order."
    if not demand.is_under_way and demand.earliest > horizon:
        return "earliest-date", (
            f"It cannot start before {demand.earliest}, and bookings reach only to {horizon}. "
            "It will be booked nearer the time, or raise booking.horizon_days."
        )
    if demand.past:
        return None
    if course.chemotherapy and not demand.is_planned:
        infusions = Infusions(snapshot, course)
        if infusions.start_days(has_times=False) == []:
            return "chemotherapy-start", (
                f"It starts with an infusion, but the patient has no appointment of the type "
                f"{infusions.tie.types[0]} from the order's date on. Have the first infusion booked."
            )
    # The search keeps a chain together by its patient.
    if (primary := chains.primary_of(snapshot, course)) and primary.patient != course.patient:
        return "boost-order", f"It follows {primary.title}, which is for another patient. Correct the order."
    return chains.obstacle(snapshot, course, primary_is_whole=bool(demand.primary))


def gather(
    snapshot: Snapshot, names: Iterable[str], options: Options
) -> tuple[list[CourseDemand], list[Unbooked]]:
    """The demands of these courses when booked together, and the courses that nothing can help."""
    horizon = horizon_of(snapshot)
    names, stopped = sorted(set(names)), []
    while True:
        gatherer = DemandMaker(snapshot, options, names)
        demands = [gatherer.demand(snapshot.course[name]) for name in names]
        obstacles = {d.course.id: found for d in demands if (found := _obstacle(snapshot, d, horizon))}
        stopped += [
            Unbooked(course=name, rule=rule, message=text) for name, (rule, text) in obstacles.items()
        ]
        leaving = set(obstacles) | {demand.course.id for demand in demands if not demand.fractions}
        if not leaving:
            return demands, stopped
        names = [name for name in names if name not in leaving]
