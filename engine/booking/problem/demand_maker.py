"""Gathering each course's demand from the snapshot."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, timedelta
from functools import cached_property
from itertools import compress
from operator import attrgetter

from engine import chains
from engine.booking.course_rules import allowed_linacs, earliest_day, target_day
from engine.booking.options import Limits, Options
from engine.booking.problem.arrays import NEVER
from engine.booking.problem.demand import CourseDemand, DayLimit, Queue, rank
from engine.chains import own_earliest_day
from engine.model import Appointment, Course, Snapshot
from engine.model.calendar import DAY
from engine.model.timing import is_movable
from engine.overall_time import latest_end, planned_end
from engine.pathway.fit import has_pathway

_DAYS_TO_JOIN = 5


def _by_its_order(course: Course) -> list[DayLimit]:
    day = course.latest_start
    return [DayLimit("latest-start", f"its order says to start by {day}", start_by=day)] if day else []


class DemandMaker:
    """Makes the demands of courses that are booked together."""

    def __init__(self, snapshot: Snapshot, options: Options, names: Iterable[str]) -> None:
        self.snapshot, self.options, self.names = snapshot, options, set(names)
        self.calendar = snapshot.clinic.calendar
        patients = {snapshot.course[name].patient for name in self.names}
        self.by_patient: dict[str | None, list[Appointment]] = defaultdict(list)
        are_theirs = map(patients.__contains__, map(attrgetter("patient"), snapshot.appointments))
        for appointment in compress(snapshot.appointments, are_theirs):
            if appointment.is_live:
                self.by_patient[appointment.patient].append(appointment)

    def demand(self, course: Course) -> CourseDemand:
        snapshot = self.snapshot
        fractions = snapshot.fractions_of(course.id)
        past = tuple(fraction for fraction in fractions if fraction.start < snapshot.now)
        coming = tuple(fractions[len(past) :])
        movable = frozenset(fraction.id for fraction in coming if self._may_move(fraction))
        own, with_pathway = {fraction.id for fraction in fractions}, has_pathway(snapshot, course)
        if with_pathway:
            own |= {
                a.id for a in snapshot.appointments_of(course.id) if a.is_step and is_movable(a, snapshot)
            }
        allowed = allowed_linacs(snapshot.clinic, course)
        kept = [fraction for fraction in past[-1:] + coming if fraction.id not in movable]
        with_primary = course.follows in self.names and not past
        start, cap_days = chains.first_day(snapshot, course), self._cap_days(course)
        lost = tuple(a for a in snapshot.appointments_of(course.id) if a.kind == "fraction" and not a.is_live)
        leaders = self._standing([course.same_visit_as] if course.same_visit_as else [])
        followers = self._standing(other.id for other in self._visitors.get(course.id, ()))
        joining = self._joining(course)
        allowed = allowed.intersection(*(allowed_linacs(snapshot.clinic, c) for c in joining)) or allowed
        return CourseDemand(
            course=course,
            protocol=snapshot.clinic.protocol[course.protocol],
            patient=snapshot.patient.get(course.patient),
            past=past,
            coming=coming,
            movable=movable,
            others=tuple(a for a in self.by_patient[course.patient] if a.id not in own),
            allowed=allowed,
            groups=self._groups(allowed, [*past, *kept], coming if past or course.delivered else ()),
            earliest=(own_earliest_day if with_primary else earliest_day)(snapshot, course),
            target=course.target if with_primary else target_day(snapshot, course),
            primary=course.follows if with_primary else None,
            queue=self._queue(course),
            day_limits=(
                *self._as_boost(course),
                *self._before_boosts(course),
                *self._in_order(course),
                *(() if fractions or course.delivered else self._beside(course, leaders + followers)),
                *(() if past or course.delivered else _by_its_order(course)),
            ),
            limits=self.options.limits.get(course.id, Limits()),
            held=self.options.held.get(course.id),
            spared=self.options.spared.get(course.id, {}),
            cap_days=cap_days,
            slack=self._slack(course, start, cap_days) if start and cap_days else NEVER,
            has_missed=any(course.delivered or (past and a.start > past[0].start) for a in lost),
            waivers=tuple(waiver for waiver in snapshot.waivers if waiver.course == course.id),
            lost=() if chains.is_whole(snapshot, course) else lost,
            leaders=leaders,
            followers=followers,
            joining=joining,
            has_pathway=with_pathway,
            keeps_told_steps=self.options.keeps_told_steps,
        )

    def _cap_days(self, course: Course) -> tuple[int, ...]:
        monday = self.snapshot.today - self.snapshot.today.weekday() * DAY
        starts = (monday + weekday * DAY for weekday in range(7))
        return tuple(
            (end - day).days for day in starts if (end := latest_end(self.snapshot.clinic, course, day))
        )

    def _slack(self, course: Course, start: date, cap_days: tuple[int, ...]) -> int:
        last = chains.last_day(self.snapshot, course) or start
        lacking = course.fractions - course.delivered - len(self.snapshot.fractions_of(course.id))
        last = self.calendar.add_working_days(last, lacking) if lacking > 0 else last
        end = max(planned_end(self.snapshot.clinic, course, start), last)
        return (start + timedelta(cap_days[start.weekday()]) - end).days

    @cached_property
    def _visitors(self) -> dict[str, list[Course]]:
        visitors = defaultdict(list)
        for course in self.snapshot.courses:
            if course.same_visit_as and course.status != "revoked":
                visitors[course.same_visit_as].append(course)
        return visitors

    def _joining(self, course: Course) -> tuple[Course, ...]:
        found = [course]
        for leader in found:
            found += (
                c
                for c in self._visitors.get(leader.id, ())
                if c.id in self.options.joining and c not in found
            )
        return tuple(found[1:])

    def _beside(self, course: Course, partners: tuple[Appointment, ...]) -> list[DayLimit]:
        """A new course must not get round sharing a visit by waiting until the other course is over."""
        soonest = max(earliest_day(self.snapshot, course), self.snapshot.today + DAY)
        days = sorted(day for a in partners if (day := self.calendar.local(a.start).date()) >= soonest)
        if not days or course.follows:
            return []
        last = min(days[-1], self.calendar.add_working_days(days[0], _DAYS_TO_JOIN))
        return [DayLimit("same-visit", f"it must join the other course's visits by {last}", start_by=last)]

    def _standing(self, names: Iterable[str]) -> tuple[Appointment, ...]:
        """The fractions of these courses from today on, less those that this booking or the next may move."""
        midnight, changing = self.calendar.at(self.snapshot.today), {*self.names, *self.options.joining}
        fractions = (a for name in names for a in self.snapshot.fractions_of(name) if a.start >= midnight)
        return tuple(a for a in fractions if not (a.course in changing and self._may_move(a)))

    def _may_move(self, fraction: Appointment) -> bool:
        return fraction.id in self.options.movable and is_movable(fraction, self.snapshot)

    @cached_property
    def _matched(self) -> list[tuple[str, ...]]:
        clinic = self.snapshot.clinic
        group_of = {name: group for group in clinic.beam_matched for name in group}
        return list(dict.fromkeys(group_of.get(name, (name,)) for name in clinic.linac))

    def _groups(
        self, allowed: frozenset[str], kept: list[Appointment], planned: tuple[Appointment, ...]
    ) -> tuple[tuple[str, ...], ...]:
        """Kept fractions settle the group. Failing those, the planned ones of a course under way do."""
        linacs = self.snapshot.clinic.linac
        past = [a.resource for a in kept if a.resource in linacs and a.start < self.snapshot.now]
        pinned = [a.resource for a in kept if a.resource in linacs and a.start >= self.snapshot.now]
        used = past[-1:] + pinned or [a.resource for a in planned if a.resource in linacs][:1]
        return tuple(g for g in self._matched if set(used) <= set(g) and not allowed.isdisjoint(g))

    def _start(self, course: Course) -> date | None:
        """The day on which a course starts, unless this booking may change that."""
        first = self.snapshot.fractions_of(course.id)[:1]
        may_change = course.id in self.names and any(map(self._may_move, first))
        return None if may_change else chains.first_day(self.snapshot, course)

    def _as_boost(self, course: Course) -> list[DayLimit]:
        """A start that may not move is kept, rather than put other fractions before it to close a gap."""
        if course.follows and (start := self._start(course)):
            kept = DayLimit("boost-interval", f"its start on {start} may not move", start_from=start)
            return [kept, *self._after_primary(course)]
        return self._after_primary(course)

    def _after_primary(self, course: Course) -> list[DayLimit]:
        primary = chains.primary_of(self.snapshot, course)
        if not primary or primary.id in self.names or not (end := chains.last_day(self.snapshot, primary)):
            return []
        day_limits = [DayLimit("boost-order", f"it must start after {end}", start_from=end + DAY)]
        if (latest := chains.start_days(self.snapshot, course, end).last) < date.max:
            reason = f"it must start by {latest} to follow {primary.title}"
            day_limits.append(DayLimit("boost-interval", reason, start_by=latest))
        return day_limits

    def _before_boosts(self, course: Course) -> list[DayLimit]:
        day_limits = []
        for boost in chains.boosts_of(self.snapshot, course) if course.id in self._followed else ():
            fractions = self.snapshot.fractions_of(boost.id)
            kept = [a for a in fractions if boost.id not in self.names or not self._may_move(a)]
            if not kept or boost.id in self.options.yielding:
                continue
            day = self.calendar.local(kept[0].start).date()
            ends = chains.end_days(self.snapshot, course, boost, day)
            reason = f"it must end before {boost.title} on {day}"
            day_limits.append(DayLimit("boost-order", reason, end_by=ends.last))
            if kept[0] is fractions[0] and ends.first > date.min:
                reason = f"it may not end long before {boost.title} starts on {day}"
                day_limits.append(DayLimit("boost-interval", reason, end_from=ends.first))
        return day_limits

    @cached_property
    def _followed(self) -> set[str | None]:
        return {course.follows for course in self.snapshot.courses}

    def _queue(self, course: Course) -> Queue | None:
        queued = course.status == "active" and not (course.follows or course.delivered)
        if queued and self.snapshot.clinic.booking.start_order:
            return course.protocol, course.priority, own_earliest_day(self.snapshot, course)
        return None

    @cached_property
    def _queued(self) -> dict[Queue, list[tuple[Course, date]]]:
        queues = defaultdict(list)
        for course in self.snapshot.courses:
            if (start := self._start(course)) and (queue := self._queue(course)):
                queues[queue].append((course, start))
        return queues

    def _in_order(self, course: Course) -> list[DayLimit]:
        queue = self._queue(course)
        return [
            DayLimit("start-order", f"it may not start before {peer.title} on {start}", start_from=start)
            if rank(peer) < rank(course)
            else DayLimit(
                "start-order", f"it must start no later than {peer.title} on {start}", start_by=start
            )
            for peer, start in (self._queued.get(queue, []) if queue else [])
            if peer.id != course.id
        ]
