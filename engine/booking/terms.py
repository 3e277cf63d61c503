"""The objective's terms. Scores, every method's costs, the bound and the offers' words come from `TERMS`."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from engine.model import Clinic, Course, Linac, Weights
from engine.model.calendar import minute_of

Event = Literal[
    "day_waited", "day_late", "day_unused", "window_change", "site_change", "make_up", "linac", "window"
]
"""What the kernels can charge for. The last two are a fraction on a linac, and one in a time window."""
AT_START: tuple[Event, ...] = ("day_waited", "day_late")


class Term(NamedTuple):
    name: str
    """That of its weight in `Weights`."""
    event: Event
    unit: str = ""
    sentence: str = ""
    """For an offer, with {} for the amount and its unit."""
    units: Callable[[Clinic, Course, Any], int] = lambda clinic, course, place: 1
    """How many units one event counts, never below 0. Its place is the `Linac`, the window, or None."""
    by_priority: bool = False

    def weight(self, weights: Weights, factor: int) -> int:
        return int(getattr(weights, self.name)) * (factor if self.by_priority else 1)


def _once_a_day(clinic: Clinic, course: Course, _: None) -> int:
    return clinic.protocol[course.protocol].cadence != "twice-daily"


def _from_preferred_time(clinic: Clinic, course: Course, window: int) -> int:
    wish = course.preferred_time
    return 0 if wish is None else abs(window - clinic.calendar.window_of(minute_of(wish)))


def _not_preferred(clinic: Clinic, course: Course, linac: Linac) -> int:
    own = course.preferred_machine
    preferred = (own,) if own else clinic.protocol[course.protocol].preferred_machines
    return bool(preferred) and linac.id not in preferred


def _off_site(_: Clinic, course: Course, linac: Linac) -> int:
    return course.preferred_site not in (None, linac.site)


_NOT_PREFERRED = "Has {} on a machine that the protocol does not prefer."
TERMS = (
    Term("wait", "day_waited", "working day", "Starts {} after the earliest possible day.", by_priority=True),
    Term("late", "day_late", "working day", "Starts {} after the target date.", by_priority=True),
    Term("window_switch", "window_change", "time", "Changes the time of day {}.", _once_a_day),
    Term("window_distance", "window", units=_from_preferred_time),
    Term("non_preferred_machine", "linac", "fraction", _NOT_PREFERRED, _not_preferred),
    Term("partial_switch", "site_change", "time", "Changes site {}."),
    Term("off_site", "linac", "fraction", "Has {} away from the preferred site.", _off_site),
    Term("gap_day", "day_unused", "treatment day", "Leaves {} unused within the course."),
    Term("make_up", "make_up", "fraction", "Has {} in make-up hours."),
)


def event_cost(clinic: Clinic, course: Course, event: Event, place: Linac | int | None = None) -> int:
    """What one such event costs this course, over all terms."""
    weights = clinic.booking.weights
    factor = weights.priority[course.priority]
    return sum(t.weight(weights, factor) * t.units(clinic, course, place) for t in TERMS if t.event == event)


def top_weight(weights: Weights, *events: Event) -> int:
    """The weights on these events together, at the highest priority. Steering costs are scaled by it."""
    return sum(term.weight(weights, max(weights.priority.values())) for term in TERMS if term.event in events)
