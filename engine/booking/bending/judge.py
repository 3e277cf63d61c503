"""What a plan bends: in words, as waivers, and as a weight by which options are ranked."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from engine import chains
from engine.booking.bending.leeway import Chain
from engine.booking.policy import hours
from engine.booking.policy.breaches import CourseBreaches
from engine.breach import Breach, is_waived
from engine.model import Appointment, Change, Course, Option, Schedule, Snapshot, Waiver
from engine.model.opening import MachineDays
from engine.model.words import counted
from engine.overall_time import prolongation
from engine.pathway import fit

# For each unit of a waiver. Staff's hours and others' convenience give way before the treatment does.
_WEIGHTS = {
    "capacity": 0.2,
    "same-visit": 2,
    "start-weekday": 3,
    "patient-availability": 4,
    "make-up-hours": 4,
    "opening-hours": 5,
    "holiday": 5,
    "fractions-per-week": 5,
    "fractions-per-day": 12,
    "overall-time": 10,
    "longest-gap": 8,
    "step-lag": 4,
    "chemotherapy-start": 15,
    "chemotherapy-timing": 8,
}
_OTHER_RULE, _DAY_LATER, _BOOST_LEFT, _OTHERS_DAY = 6, 1, 100, 8
_MOVED = {"A": 6, "B": 4, "C": 3}
_MOST_NAMED = 3


class Verdict(NamedTuple):
    changes: Schedule
    breaches: tuple[Breach, ...]
    """Those that the plan brings about, and that no waiver covers."""
    bends: tuple[str, ...]
    weight: float
    moves_others: bool

    @property
    def amounts(self) -> dict[str, int]:
        """By rule, its greatest breach that a plan could avoid."""
        ahead = sorted((b.waiver for b in self.breaches if not b.is_past), key=lambda waiver: waiver.amount)
        return {waiver.rule: waiver.amount for waiver in ahead}

    @property
    def keeps_the_rules(self) -> bool:
        return not (self.amounts or self.moves_others)

    @property
    def option(self) -> Option:
        waivers = tuple(dict.fromkeys(breach.waiver for breach in self.breaches))
        bends = self.bends or ("keeps every rule",)
        return Option(bends=bends, appointments=self.changes.appointments, waivers=waivers)


def judge(snapshot: Snapshot, chain: Chain, changes: Schedule) -> Verdict:
    after = snapshot.apply(changes)
    old, new = MachineDays(snapshot), MachineDays(after)
    placed = {a.id: a for a in changes.appointments if a.is_live and _is_placed(snapshot, a)}
    touched = {appointment.course for appointment in changes.appointments}
    breaches, bends = [], []
    for course in (course for course in chain if course.id in touched):
        before = {_identity(breach) for breach in _breaches(old, course, {})}
        own = [
            breach
            for breach in _breaches(new, course, placed)
            if _identity(breach) not in before or any(fraction.id in placed for fraction in breach.fractions)
            if not is_waived(snapshot.waivers, breach.waiver)
        ]
        breaches += own
        bends += [words if course is chain[0] else f"{course.title}: {words}" for words in _in_words(own)]
    weight = sum(_WEIGHTS.get(b.waiver.rule, _OTHER_RULE) * b.waiver.amount for b in breaches)

    others = [c for c in snapshot.changes(changes) if c.after.patient != chain[0].patient and c.before]
    for words, cost in _moves(old, others):
        bends.append(words)
        weight += cost
    if (later := _days_later(snapshot, after, chain[0])) > 0:
        bends.append(f"ends {counted(later, 'day')} later")
    bends += [f"{snapshot.course[left.course].title} stays unbooked" for left in changes.unbooked]
    weight += _DAY_LATER * max(later, 0) + _BOOST_LEFT * len(changes.unbooked)
    return Verdict(changes, tuple(breaches), tuple(bends), weight, bool(others))


def _identity(breach: Breach) -> tuple[Waiver, frozenset[str]]:
    """As for the validator, the same breach by other fractions is a new one."""
    return breach.waiver, frozenset(fraction.id for fraction in breach.fractions)


def _is_placed(snapshot: Snapshot, appointment: Appointment) -> bool:
    return Change(before=snapshot.appointment.get(appointment.id), after=appointment).action in (
        "create",
        "move",
    )


def _breaches(days: MachineDays, course: Course, placed: dict[str, Appointment]) -> Iterator[Breach]:
    found = CourseBreaches(days, course)
    yield from found.of_start()
    yield from found.of_start_order()
    yield from found.of_rhythm()
    yield from found.of_short_weeks()
    yield from fit.breaches(days.snapshot, course)
    yield from hours.of_course(days, course, found.fractions)
    for follower in (c for c in days.snapshot.courses if c.same_visit_as == course.id):
        theirs = hours.of_course(days, follower, days.snapshot.fractions_of(follower.id))
        yield from (breach for breach in theirs if breach.waiver.rule == "same-visit")
    for fraction in (fraction for fraction in found.fractions if fraction.id in placed):
        yield from hours.of_place(days, fraction)
    for step in (a for a in placed.values() if a.is_step and a.course == course.id):
        yield from hours.of_patient(days, step)


def _in_words(breaches: list[Breach]) -> Iterator[str]:
    by_rule = defaultdict(list)
    for words, rule in {breach.words: breach.waiver.rule for breach in breaches}.items():
        by_rule[rule].append(words)
    for first, *more in by_rule.values():
        yield from [first, *more] if len(more) < _MOST_NAMED else [f"{first}, and {len(more)} more like it"]


def _days_later(before: Snapshot, after: Snapshot, course: Course) -> int:
    """Than it was booked to end or, if it lacked fractions, than an unbroken course would."""
    old, new = chains.last_day(before, course), chains.last_day(after, course)
    if old and new and chains.is_whole(before, course):
        return (new - old).days
    return prolongation(after, course) or 0


def _moves(days: MachineDays, changes: list[Change]) -> Iterator[tuple[str, float]]:
    """For each priority: whom else the plan moves, and at most how far."""
    patients, minutes, other_days = defaultdict(set), Counter[str](), Counter[str]()
    for change in changes:
        old, new = change.before or change.after, change.after
        priority = days.snapshot.course[new.course or ""].priority
        patients[priority].add(new.patient)
        minutes[priority] = max(minutes[priority], round(abs((new.start - old.start).total_seconds()) / 60))
        other_days[priority] = max(other_days[priority], abs((days.day_of(new) - days.day_of(old)).days))
    for priority, names in sorted(patients.items()):
        count = len(names)
        who = f"one priority {priority} patient" if count == 1 else f"{count} priority {priority} patients"
        far = counted(other_days[priority], "day") if other_days[priority] else f"{minutes[priority]} minutes"
        how = f"by {'up to ' * (len(changes) > 1)}{far}" if minutes[priority] else "to another linac"
        yield f"moves {who} {how}", count * _MOVED[priority] + _OTHERS_DAY * bool(other_days[priority])
