"""Up to three options for each linac course that a plan leaves to a person."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from engine import chains as chain_rules
from engine.booking.bending.displace import displace, hopeful
from engine.booking.bending.judge import Verdict, judge
from engine.booking.bending.leeway import Chain, Leeway, Opened, attempt, narrowed
from engine.booking.bending.ways import (
    CROWD,
    FOR_A_START,
    LAST_RESORT,
    LONG_WAIT,
    WAIT,
    WAYS,
    Found,
    Way,
    follow,
    leaves_a_gap,
)
from engine.booking.course_rules import is_active_on_linacs
from engine.booking.policy.damage import find_damage
from engine.booking.policy.repair import visit_partners
from engine.model import Appointment, Effort, Schedule, Snapshot, Unbooked
from engine.model.opening import MachineDays
from engine.model.timing import overlap
from engine.preparation import awaited

MOST_OPTIONS = 3
MOST_DISPLACING = 3
"""Moving others is tried for this many courses in a run, the most urgent first."""
_WORK = 0.002
_HOPELESS = ("every-order", "allowed-machine", "beam-matched", "earliest-date")


def with_options(snapshot: Snapshot, schedule: Schedule, effort: Effort) -> Schedule:
    """The schedule with options for its unbooked linac courses. One that turns out to need none is booked."""
    effort = Effort(seed=effort.seed, work=min(effort.work, _WORK), bound=False)
    while chains := _chains(state := snapshot.apply(schedule), schedule.unbooked):
        offers = _Offers(state, chains, {entry.course for entry in schedule.unbooked}, effort)
        offers.follow(WAIT, chains)
        if not (free := offers.free_of_charge()).appointments:
            offers.search()
            free = offers.free_of_charge()
        if not free.appointments:
            chosen = offers.choose()
            return schedule.replace(unbooked=tuple(_offered(u, chosen) for u in schedule.unbooked))
        booked = {appointment.course for appointment in free.appointments}
        schedule = schedule.then(free).replace(
            unbooked=tuple(entry for entry in schedule.unbooked if entry.course not in booked)
        )
    return schedule


def _chains(state: Snapshot, unbooked: Sequence[Unbooked]) -> list[Chain]:
    """The listed courses that a plan may change, each with its boosts and the courses of its visits, the most
    urgent first."""
    names = {u.course for u in unbooked if u.rule not in _HOPELESS}
    names = {name for name in names if is_active_on_linacs(state.course[name])}
    names = {name for name in names if not awaited(state, state.course[name])}
    damage = find_damage(state, names) if names else {}
    stuck = {name for name, found in damage.items() if found.needs_person}
    names, left = names - stuck, stuck | ({u.course for u in unbooked} - names)
    boosts = [c for c in state.courses if c.follows and is_active_on_linacs(c) and c.id not in left]
    boosts = [c for c in boosts if c.id in names or state.fractions_of(c.id)]
    found: list[Chain] = []
    depth = {name: len(chain_rules.primaries_of(state, state.course[name])) for name in names}
    for name in sorted(names, key=lambda name: (depth[name], bool(state.course[name].same_visit_as), name)):
        if all(course.id != name for chain in found for course in chain):
            taken = {course.id for chain in found for course in chain}
            partners = visit_partners(state, [name], left | taken, also=names)
            found.append(
                tuple(
                    chain_rules.with_boosts(
                        state, [name, *partners], (b for b in boosts if b.id not in taken)
                    )
                )
            )
    return sorted(found, key=lambda chain: (chain[0].priority, chain[0].id))


def _offered(entry: Unbooked, chosen: Mapping[Chain, list[Verdict]]) -> Unbooked:
    """A boost that waits for its primary has the primary's options, since these book it too."""
    for chain, verdicts in chosen.items():
        own = [v.option for v in verdicts if all(u.course != entry.course for u in v.changes.unbooked)]
        if own and any(course.id == entry.course for course in chain):
            whose = "its options" if entry.course == chain[0].id else f"the options for {chain[0].title}"
            return entry.replace(options=tuple(own), message=f"{entry.message} Choose one of {whose}.")
    if any(chain[0].id == entry.course for chain in chosen):
        return entry.replace(message=f"{entry.message} No option was found by bending a rule.")
    return entry


class _Offers:
    def __init__(self, state: Snapshot, chains: list[Chain], listed: set[str], effort: Effort) -> None:
        self.state, self.chains, self.listed, self.effort = state, chains, listed, effort
        self.near = narrowed(state, chains)
        self.found: dict[Chain, list[Found]] = {chain: [] for chain in chains}
        self.chosen: dict[Chain, list[Verdict]] = {chain: [] for chain in chains}

    def follow(self, way: Way, chains: Sequence[Chain], *, far: bool = False, brief: bool = False) -> None:
        near, brief = self.state if far else self.near, brief or len(chains) > CROWD
        for chain, found in follow(self.state, way, chains, self.effort, near, brief=brief):
            if any(a.course == chain[0].id for a in found.verdict.changes.appointments):
                self.found[chain].append(found)

    def search(self) -> None:
        self.follow(WAIT, self._without_any(), far=True)
        is_crowd = len(self.chains) > CROWD
        waits = {chain: found[0].verdict for chain, found in self.found.items() if found and is_crowd}
        for way in WAYS:
            useless = {chain for chain, wait in waits.items() if leaves_a_gap(self.state, way, wait)}
            self.follow(way, [chain for chain in self.chains if chain not in useless], brief=is_crowd)
        for way in FOR_A_START:
            self.follow(way, [chain for chain in self.chains if self._needs_a_start(chain)])
        needy = self._without_any()[:CROWD] if is_crowd else self.chains
        for chain in hopeful(self.state, needy, self.listed, self.effort)[:MOST_DISPLACING]:
            if changes := displace(self.state, chain, self.listed, self.effort):
                self.found[chain].append(Found(judge(self.state, chain, changes), {}, Opened()))
        self.follow(LAST_RESORT, self._without_any(), far=True)

    def _without_any(self) -> list[Chain]:
        return [chain for chain in self.chains if not self.found[chain]]

    def _needs_a_start(self, chain: Chain) -> bool:
        first = self.state.fractions_of(chain[0].id)[:1]
        return not chain[0].delivered and all(fraction.start >= self.state.now for fraction in first)

    def free_of_charge(self) -> Schedule:
        """The plans that bend nothing, but for what has already happened."""
        taken: list[Appointment] = []
        for found in self.found.values():
            free = (f.verdict for f in found if f.verdict.keeps_the_rules)
            if fitting := next((v for v in free if not self._clashes(v, taken)), None):
                taken += fitting.changes.appointments
        return Schedule(appointments=tuple(taken))

    def choose(self) -> dict[Chain, list[Verdict]]:
        """Every course picks its first option before any picks a second, and none takes another's times."""
        for found in self.found.values():
            found.sort(key=lambda one: one.verdict.weight)
        while heads := {chain: best for chain in self.chains if (best := self._next(chain))}:
            again: dict[Opened, dict[Chain, Leeway]] = defaultdict(dict)
            for chain, best in heads.items():
                if not self._take(chain, best.verdict) and not best.verdict.moves_others:
                    again[best.opened][chain] = best.leeway
            for opened, asked in again.items():
                self._plan_again(asked, opened)
                # Rather than have no option, a course waits for as long as the others make it.
                if empty := {c: {**asked[c], **LONG_WAIT} for c in asked if not self.chosen[c]}:
                    self._plan_again(empty, opened, far=True)
        return {chain: sorted(own, key=lambda v: v.weight) for chain, own in self.chosen.items()}

    def _plan_again(self, asked: Mapping[Chain, Leeway], opened: Opened, *, far: bool = False) -> None:
        for chain, changes in attempt(self._reserved(asked, far=far), asked, opened, self.effort).items():
            self._take(chain, judge(self.state, chain, changes))

    def _next(self, chain: Chain) -> Found | None:
        found = self.found[chain]
        while found and len(self.chosen[chain]) < MOST_OPTIONS:
            if self._is_new(chain, (best := found.pop(0)).verdict):
                return best
        return None

    def _is_new(self, chain: Chain, verdict: Verdict) -> bool:
        """Not if a chosen one bends the same rules, or only some of them and no further."""
        new, chosen = _kinds(self.state, verdict), (_kinds(self.state, old) for old in self.chosen[chain])
        return not any(
            old.keys() == new.keys() or all(amount <= new.get(kind, 0) for kind, amount in old.items())
            for old in chosen
        )

    def _take(self, chain: Chain, verdict: Verdict) -> bool:
        if self._clashes(verdict, self._held([chain])):
            return False
        if self._is_new(chain, verdict):
            self.chosen[chain].append(verdict)
        return True

    def _held(self, but: Iterable[Chain]) -> list[Appointment]:
        others = self.chosen.keys() - set(but)
        return [a for c in self.chains if c in others for v in self.chosen[c] for a in v.changes.appointments]

    def _clashes(self, verdict: Verdict, held: Sequence[Appointment]) -> bool:
        own = verdict.changes.appointments
        courses, days = {a.course for a in own}, MachineDays(self.state)
        by_day = defaultdict(list)
        for appointment in (a for a in own if a.is_live):
            by_day[days.day_of(appointment)].append(appointment)
        for theirs in held:
            beside = by_day.get(days.day_of(theirs), []) if theirs.is_live else []
            shared = (
                a for a in beside if set(a.resources) & set(theirs.resources) or a.patient == theirs.patient
            )
            if theirs.course in courses or any(overlap(a, theirs) for a in shared):
                return True
        if not any(linac.capacity_minutes for linac in self.state.clinic.linacs):
            return False
        together = MachineDays(self.state.apply(Schedule(appointments=(*held, *own))))
        used = [{(a.resource, days.day_of(a)) for a in group if a.is_live} for group in (own, held)]
        return bool(together.overfull & used[0] & used[1])

    def _reserved(self, asked: Mapping[Chain, Leeway], *, far: bool) -> Snapshot:
        """The state with the chosen options' times blocked. A course that searches alone may use its own."""
        held = (a for a in self._held(asked if len(asked) == 1 else ()) if a.is_live)
        blocks = (
            a.replace(id=f"held for an option {number}", kind="other", course=None, fixed=True)
            for number, a in enumerate(held)
        )
        return (self.state if far else self.near).apply(Schedule(appointments=tuple(blocks)))


def _kinds(state: Snapshot, verdict: Verdict) -> dict[str, int]:
    """How far it bends each rule in all. A closed day and an evening are different things to ask for."""
    kinds: dict[str, int] = defaultdict(int, {"others": 1} if verdict.moves_others else {})
    for waiver in (breach.waiver for breach in verdict.breaches if not breach.is_past):
        closed = waiver.machine and not state.clinic.calendar.is_working(waiver.first)
        kinds["closed day" if closed else waiver.rule] += waiver.amount
    return kinds
