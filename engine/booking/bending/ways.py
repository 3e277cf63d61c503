"""The really different ways to book a course that no plan can, each bent as little as will do."""

from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple

from engine.booking.bending.judge import Verdict, judge
from engine.booking.bending.leeway import ANY, Chain, Leeway, Opened, attempt
from engine.model import WEEKDAYS, Effort, Snapshot
from engine.pathway.chemotherapy import START, TIMING

WAITING = ("overall-time", "longest-gap", "latest-start", "step-lag", "boost-interval", "fractions-per-week")
"""The rules that give way when a course simply waits, the one that is least gladly bent first."""
LONG_WAIT = dict.fromkeys(WAITING, ANY)
_STEPS = ({"longest-gap": 2}, {"longest-gap": 5, "fractions-per-week": ANY}, LONG_WAIT)
_MOST_TIGHTENINGS = 4
CROWD = 5
"""For more courses than this, no way is tightened or combined: after a breakdown, people are waiting."""


class Way(NamedTuple):
    rules: tuple[str, ...] = ()
    """Those that are set aside. If that is not enough, the course may wait too."""
    opened: Opened = Opened()


class Found(NamedTuple):
    verdict: Verdict
    leeway: Leeway
    opened: Opened


_PROTOCOL = ("start-weekday", "cadence", "protocol-hours", "preferred-per-week", "same-visit")
_CHEMOTHERAPY = (TIMING, START)
WAIT = Way()
WAYS = (
    Way(opened=Opened(hours="closed-days")),
    Way(("fractions-per-day",)),
    Way(opened=Opened(hours="evenings")),
    Way(opened=Opened(capacity=True)),
    Way(opened=Opened(start_order=True)),
    Way(("patient-availability",)),
    Way(_PROTOCOL),
    *(Way((rule,)) for rule in _CHEMOTHERAPY),
)
FOR_A_START = (Way(opened=Opened("evenings", "extra")), Way(opened=Opened("closed-days", "extra")))
LAST_RESORT = Way(
    ("patient-availability", *_PROTOCOL, *_CHEMOTHERAPY), Opened("evenings", "extra", capacity=True)
)


def could_help(snapshot: Snapshot, way: Way, chain: Chain) -> bool:
    protocols = [snapshot.clinic.protocol[course.protocol] for course in chain]
    if way.rules == ("fractions-per-day",):
        # A protocol that says one a day in so many words, as a stereotactic one does, is never doubled.
        return all(protocol.cadence == "daily" and protocol.max_per_day is None for protocol in protocols)
    if way.rules == ("patient-availability",):
        return bool((patient := snapshot.patient.get(chain[0].patient)) and patient.available)
    if way.rules in ((TIMING,), (START,)):
        return any(course.chemotherapy for course in chain)
    if way.rules == _PROTOCOL:
        return any(course.same_visit_as for course in chain) or any(
            p.hours or p.preferred_per_week or not {*p.start_weekdays} & {*p.weekdays} >= {*WEEKDAYS[:5]}
            for p in protocols
        )
    if way.opened == Opened(capacity=True):
        return any(linac.capacity_minutes for linac in snapshot.clinic.linacs)
    return snapshot.clinic.booking.start_order or not way.opened.start_order


def leaves_a_gap(snapshot: Snapshot, way: Way, waiting: Verdict) -> bool:
    """Whether a gap that is too long if the course simply waits is one that this way alone cannot shorten."""
    gaps = [b.waiver for b in waiting.breaches if b.waiver.rule == "longest-gap" and not b.is_past]
    if way.opened.hours == "closed-days":
        working_days = snapshot.clinic.calendar.working_days
        return any(len(working_days(gap.first, gap.last)) == (gap.last - gap.first).days for gap in gaps)
    return bool(gaps) and way.rules == ("fractions-per-day",)


Search = Generator[Leeway, Verdict | None, None]


def _search(way: Way, *, brief: bool) -> Search:
    """Asks for one leeway after another, and hears how each went. The last plan bends least."""
    base = dict.fromkeys(way.rules, ANY)
    if brief and way != LAST_RESORT:
        for step in _STEPS if way == WAIT else (base,):
            if (yield step):
                break
        return
    if (yield base) or not (best := (yield base | LONG_WAIT)):
        return
    tries = _MOST_TIGHTENINGS if way == WAIT else 1
    leeway = LONG_WAIT | {rule: best.amounts.get(rule, 0) for rule in WAITING}
    # What the past has broken needs its leeway still, and costs nothing.
    leeway |= {breach.waiver.rule: ANY for breach in best.breaches if breach.is_past}
    for rule in WAITING:
        too_little = -1
        while tries and too_little + 1 < (enough := best.amounts.get(rule, 0)):
            if way == WAIT and too_little < 0 and len(best.amounts) == 1:
                too_little = 0  # Without any leeway it has failed already.
                continue
            tries, amount = (
                tries - 1,
                (too_little + enough + 1) // 2 if enough > too_little + 2 else enough - 1,
            )
            tighter = yield base | leeway | {rule: amount}
            if tighter and tighter.weight < best.weight:
                best, leeway[rule] = tighter, amount
            else:
                too_little = amount


def follow(
    snapshot: Snapshot, way: Way, chains: Sequence[Chain], effort: Effort, near: Snapshot, *, brief: bool
) -> Iterator[tuple[Chain, Found]]:
    """The plan of this way that bends least, for each chain that has one.

    All are searched together, in `near`: the snapshot, or the part of it that bears on them.
    """
    searches = {c: _search(way, brief=brief) for c in chains if could_help(snapshot, way, c)}
    asked = {chain: next(search) for chain, search in searches.items()}
    best: dict[Chain, Found] = {}
    while asked:
        plans, further = attempt(near, asked, way.opened, effort), {}
        for chain, leeway in asked.items():
            verdict = judge(snapshot, chain, plans[chain]) if chain in plans else None
            if verdict and (chain not in best or verdict.weight < best[chain].verdict.weight):
                best[chain] = Found(verdict, leeway, way.opened)
            try:
                further[chain] = searches[chain].send(verdict)
            except StopIteration:
                continue
        asked = further
    yield from best.items()
