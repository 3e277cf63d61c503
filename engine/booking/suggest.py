"""One patient, now: the best few different ways to book one order."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, time
from itertools import chain
from typing import Literal, NamedTuple

from engine.booking.book import book
from engine.booking.course_rules import allowed_linacs
from engine.booking.objective import in_words, score_fractions
from engine.booking.options import Limits, Options
from engine.booking.plan import open_orders
from engine.booking.policy.futures import cost_to_others, sample_futures
from engine.booking.policy.notification import as_moves, is_tentative, lifted
from engine.booking.policy.reservation import Held, reserve
from engine.booking.policy.scarcity import spared
from engine.model import Appointment, Clinic, Course, Effort, Frozen, Instant, Schedule, Snapshot
from engine.model.base import Name
from engine.model.calendar import minute_of

Mode = Literal["offline", "online", "stochastic"]

SPARE_CANDIDATES = 3
"""How many more placements are compared than are offered."""


class Offer(Frozen):
    """One way to book an order. It moves no other appointment."""

    course: Name
    schedule: Schedule
    start: Instant
    end: Instant
    machines: tuple[Name, ...]
    """In the order in which they are first used."""
    cost: float
    """The objective of this course."""
    cost_to_others: float
    """How much more it is expected to cost other patients than the kindest placement found."""
    terms: dict[str, float]
    """Each objective's amount, before weighting."""
    costs: tuple[str, ...]
    """In words."""


class NoOffer(Exception):
    """The message says what is in the way, without the patient's name."""

    def __init__(self, message: str, rule: str = "every-order") -> None:
        super().__init__(message)
        self.rule = rule


class _Outline(NamedTuple):
    """What makes two offers different to a patient."""

    day: date
    window: int
    linac: str


def suggest(
    snapshot: Snapshot,
    course_id: str,
    *,
    count: int = 3,
    mode: Mode = "offline",
    effort: Effort | None = None,
) -> list[Offer]:
    """Up to `count` offers, the best first, that differ in start day, time window or place.

    The modes are those of Kumar et al. (2024). Online looks at this order alone. Offline also weighs what
    an offer costs the other open orders. Stochastic adds sampled futures of orders yet to come.
    """
    effort = (effort or Effort()).replace(bound=False)
    course = _bookable(snapshot, course_id)
    tentative = is_tentative(snapshot, course)
    cleared = lifted(snapshot, [course.id]) if tentative else snapshot
    placements = _placements(cleared, course, count + SPARE_CANDIDATES, effort)
    others = [] if mode == "online" else [order for order in open_orders(cleared) if order.id != course.id]
    futures = sample_futures(cleared, course, effort.seed) if mode == "stochastic" else []
    harm = cost_to_others(cleared, course, placements, others, futures)
    offers = [
        _offer(snapshot, course, as_moves(snapshot, placement) if tentative else placement, cost - min(harm))
        for placement, cost in zip(placements, harm, strict=True)
    ]
    return sorted(offers, key=lambda offer: (offer.cost + offer.cost_to_others, offer.start))[:count]


def warm_up() -> None:
    """Compile or load the kernels, by planning for a made-up clinic, so that the next order is quick."""
    day = date(2030, 1, 7)
    clinic = Clinic.model_validate(
        {
            "name": "warm-up",
            "calendar": {"timezone": "UTC", "hours": [{"start": time(8), "end": time(9)}]},
            "sites": [{"id": "site"}],
            "linacs": [{"id": "linac", "site": "site"}],
            "protocols": [{"id": "protocol"}],
        }
    )
    fields = {"protocol": "protocol", "priority": "A", "first_minutes": 10, "later_minutes": 10}
    orders = tuple(
        Course.model_validate({**fields, "id": name, "patient": name, "fractions": 2, "ordered_on": day})
        for name in ("first", "second")
    )
    suggest(Snapshot(clinic=clinic, now=clinic.calendar.at(day), courses=orders), "first", count=1)


def _bookable(snapshot: Snapshot, course_id: str) -> Course:
    if (course := snapshot.course.get(course_id)) is None:
        raise NoOffer(f"there is no order {course_id!r}")
    if course.status != "active":
        raise NoOffer(f"order {course.title} is {course.status}: only an active order can be booked")
    if course.is_particle:
        raise NoOffer(f"order {course.title} is for {course.modality}: the nightly ion plan books it")
    if course.delivered >= course.fractions:
        raise NoOffer(f"all fractions of order {course.title} have been given")
    if snapshot.fractions_of(course.id) and not is_tentative(snapshot, course):
        raise NoOffer(f"order {course.title} is already booked: cancel its appointments to get new offers")
    return course


def _placements(snapshot: Snapshot, course: Course, most: int, effort: Effort) -> list[Schedule]:
    """The best placement, then in turn the best in another window, at another place and on another day."""

    def place(limits: Limits, held: Mapping[str, Held]) -> Schedule:
        placed = book(
            snapshot, [course.id], effort, Options(held=held, spared=scarce, limits={course.id: limits})
        )
        fractions_first = sorted(placed.appointments, key=lambda a: (a.is_step, a.start))
        return placed.replace(appointments=tuple(fractions_first), results=())

    held, scarce = reserve(snapshot, [course]), spared(snapshot, [course])
    best = place(Limits(), held)
    if best.unbooked and held:
        held = {}
        best = place(Limits(), held)
    if best.unbooked:
        raise NoOffer(
            f"order {course.title} cannot be booked. {best.unbooked[0].message}", best.unbooked[0].rule
        )

    def varied(narrow: Callable[[list[_Outline]], Limits | None]) -> Iterator[Schedule]:
        used = [_outline(snapshot, best.appointments[0])]
        while (limits := narrow(used)) and not (placement := place(limits, held)).unbooked:
            used.append(_outline(snapshot, placement.appointments[0]))
            yield placement

    ways = (
        varied(lambda used: _other_window(snapshot, used)),
        varied(lambda used: _other_place(snapshot, course, used)),
        varied(lambda used: Limits(barred_starts={outline.day for outline in used})),
    )
    found: dict[_Outline, Schedule] = {}
    for placement in chain([best], _in_turn(ways)):
        found.setdefault(_outline(snapshot, placement.appointments[0]), placement)
        if len(found) == most:
            break
    return list(found.values())


def _in_turn(ways: Sequence[Iterator[Schedule]]) -> Iterator[Schedule]:
    """One from each, round and round, computing none before it is asked for."""
    left = list(ways)
    while left:
        way = left.pop(0)
        if placement := next(way, None):
            left.append(way)
            yield placement


def _outline(snapshot: Snapshot, first: Appointment) -> _Outline:
    calendar = snapshot.clinic.calendar
    start = calendar.local(first.start)
    return _Outline(start.date(), calendar.window_of(minute_of(start)), first.resource or "")


def _other_window(snapshot: Snapshot, used: Sequence[_Outline]) -> Limits | None:
    windows = set(range(len(snapshot.clinic.calendar.windows))) - {outline.window for outline in used}
    return Limits(windows=windows) if windows else None


def _other_place(snapshot: Snapshot, course: Course, used: Sequence[_Outline]) -> Limits | None:
    """Another site while there is one, then another linac."""
    linacs = snapshot.clinic.linac
    unused = allowed_linacs(snapshot.clinic, course) - {outline.linac for outline in used}
    sites = {linacs[outline.linac].site for outline in used}
    machines = {name for name in unused if linacs[name].site not in sites} or unused
    return Limits(machines=machines) if machines else None


def _offer(snapshot: Snapshot, course: Course, schedule: Schedule, harm: float) -> Offer:
    fractions = [appointment for appointment in schedule.appointments if not appointment.is_step]
    steps = (a for a in schedule.appointments if a.is_step and a.is_live and a.start < fractions[0].start)
    local, step = snapshot.clinic.calendar.local, snapshot.clinic.step
    before = [f"Has its {step[a.kind].title} on {local(a.start):%Y-%m-%d at %H:%M}." for a in steps]
    score = score_fractions(snapshot, course, fractions)
    return Offer(
        course=course.id,
        schedule=schedule,
        start=fractions[0].start,
        end=fractions[-1].end,
        machines=tuple(dict.fromkeys(fraction.resource or "" for fraction in fractions)),
        cost=score.total,
        cost_to_others=harm,
        terms=score.terms,
        costs=(*in_words(snapshot.clinic, course, score, harm), *before),
    )
