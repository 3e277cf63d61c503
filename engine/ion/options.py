"""For a course that no plan can give within every rule: the plans that bend least."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from engine import chains
from engine.ion.changes import changes, with_own_oncologists
from engine.ion.problem import orders
from engine.ion.problem.bends import Bend, bends
from engine.ion.problem.diary import CentreDiary
from engine.ion.repair.mend import in_turn, mend
from engine.model import WEEKDAYS, Course, Option, Schedule, Snapshot, Unbooked
from engine.model.words import counted
from engine.particles import has_cap
from engine.search.fallback import guarded

MOST_OPTIONS = 3

_LONGER = frozenset({"days-off", "overall-time"})
_LATER = frozenset({"due-day", "latest-start", "boost-interval"})
_PROTOCOL = frozenset({"start-weekday", "treatment-weekday", "protocol-hours"})
_STEPS = frozenset({"pet-interval", "exam-interval"})
_HOURS = frozenset({"opening-hours"})
_TRIES = (
    (_LONGER, _LATER, _PROTOCOL, _STEPS, _HOURS),
    (_LONGER | _LATER, _LONGER | _STEPS, _LONGER | _HOURS),
    (_LONGER | _LATER | _PROTOCOL | _STEPS, _LONGER | _LATER | _PROTOCOL | _STEPS | _HOURS),
)
"""The rules that one search may bend. A further row is tried only if there is no option yet."""

_GRAVITY = {"overall-time": 4, "latest-start": 4, "days-off": 3, "due-day": 2, "boost-interval": 2}
"""Of one day by which a rule is bent. Any other rule counts 1 for each day."""
_OVERTIME = 5
"""Staff must be found for it."""


class _Found(NamedTuple):
    gravity: int
    option: Option


def with_options(snapshot: Snapshot, unbooked: Sequence[Unbooked]) -> tuple[Unbooked, ...]:
    """`snapshot` holds the plan. Where there is room, all first options can be accepted together."""
    if not unbooked:
        return ()
    diary, entries = CentreDiary(snapshot), {entry.course: entry for entry in unbooked}
    promised = diary.copy()
    for course in in_turn(diary, (snapshot.course[name] for name in entries)):
        with guarded("options of the ion plan"):
            if options := _options(promised, course) or (_options(diary, course) if promised.held else ()):
                promised.hold(options[0].appointments)
                cause = entries[course.id].message.split(". ")[0].removesuffix(".")
                message = f"{cause}. Choose one of its options."
                entries[course.id] = entries[course.id].replace(message=message, options=options)
    return tuple(entries.values())


def _options(diary: CentreDiary, course: Course) -> tuple[Option, ...]:
    found: dict[frozenset[str], _Found] = {}
    binding, tried = _binding(diary, course), {frozenset[str]()}
    keeping_the_cap = (_HOURS | {"days-off"},) * has_cap(diary.clinic, course)
    for row in (_TRIES[0] + keeping_the_cap, *_TRIES[1:]):
        fresh = [rules for rules in dict.fromkeys(rules & binding for rules in row) if rules not in tried]
        tried.update(fresh)
        for gravity, option in sorted(_attempts(diary, course, fresh), key=lambda one: one.gravity):
            rules = frozenset(waiver.rule for waiver in option.waivers)
            # To bend the same rules as a better option, or those and more, is no choice.
            if not any(better <= rules for better in found):
                found[rules] = _Found(gravity, option)
        if found:
            break
    return tuple(one.option for one in found.values())[:MOST_OPTIONS]


def _binding(diary: CentreDiary, course: Course) -> frozenset[str]:
    """The rules that could be in a course's way. To bend any other would only repeat a search."""
    protocol, first = diary.clinic.protocol[course.protocol], diary.treatments(course.id)[:1]
    may_start = all(map(diary.is_movable, first)) and bool(orders.start_limits(diary, course)[1])
    is_limited = protocol.hours or min(len(protocol.weekdays), len(protocol.start_weekdays)) < len(WEEKDAYS)
    groups = ((_LATER, may_start), (_PROTOCOL, is_limited), (_STEPS, orders.steps(diary, course)))
    return (_LONGER | _HOURS).union(*(rules for rules, binds in groups if binds))


def _attempts(diary: CentreDiary, course: Course, row: Sequence[frozenset[str]]) -> Iterator[_Found]:
    for rules in row:
        mended = mend(diary.copy(bending=rules), course)
        if isinstance(mended, Unbooked):
            continue
        boosts = chains.with_boosts(diary.snapshot, [course.id], diary.snapshot.courses)[1:]
        pushed = [boost for boost in boosts if mended.appointments(boost.id) != diary.appointments(boost.id)]
        mended.bent = frozenset()
        bent = [bend for changed in (course, *pushed) for bend in bends(mended, changed)]
        for boost in (b for b in boosts if b.is_particle and b.status == "active" and b not in pushed):
            bent += [bend for bend in bends(mended, boost) if bend not in bends(diary, boost)]
        words = [
            bend.words if bend.waiver.course == course.id else f"the course that follows it: {bend.words}"
            for bend in bent
        ]
        words += _delay(diary, mended, course)
        words += [f"moves {boost.title}, which follows it" for boost in pushed]
        made = tuple(a for changed in (course, *pushed) for a in changes(mended, changed))
        option = Option(
            bends=tuple(dict.fromkeys(words)) or ("has other days, and bends no rule",),
            appointments=with_own_oncologists(diary.snapshot, Schedule(appointments=made)).appointments,
            waivers=tuple(dict.fromkeys(bend.waiver for bend in bent)),
        )
        yield _Found(_gravity(bent), option)


def _delay(before: CentreDiary, after: CentreDiary, course: Course) -> list[str]:
    fractions = before.snapshot.appointments_of(course.id)
    was = max((before.day(a.start) for a in fractions if a.kind == "fraction"), default=None)
    end = orders.end_day(after, course)
    return [f"ends {counted((end - was).days, 'day')} later"] if was and end and end > was else []


def _gravity(bent: Sequence[Bend]) -> int:
    """Overlapping spans that hold the same days off have the same words, and count once."""
    each: dict[str, int] = {}
    for waiver, words in bent:
        weight = _OVERTIME if waiver.machine else _GRAVITY.get(waiver.rule, 1)
        each[words] = max(each.get(words, 0), weight * waiver.amount)
    return sum(each.values())
