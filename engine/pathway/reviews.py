"""The steps during the fractions, such as a weekly review, each next to one day's fraction."""

from collections.abc import Iterator, Set
from datetime import timedelta
from functools import reduce
from math import ceil
from operator import or_

from engine.model import Appointment, Step
from engine.model.timing import is_ahead
from engine.pathway import minutes
from engine.pathway.chemotherapy import Infusions
from engine.pathway.slots import CourseSlots, Pool


class Reviews:
    """Changes `fractions` where it moves one of the `flexible` within its day, as a last resort."""

    def __init__(
        self, slots: CourseSlots, step: Step, fractions: list[Appointment], flexible: Set[str]
    ) -> None:
        self.slots, self.diary, self.step = slots, slots.diary, step
        self.fractions, self.flexible = fractions, flexible
        self.days = [self.diary.day_of(fraction) for fraction in fractions]
        self.lags = step.min_lag_minutes, step.most_minutes or 0
        self.visits: list[Appointment] = []
        self._spare: list[Appointment] = []
        for visit in (a for a in slots.booked if a.kind == step.id):
            if not slots.may_move(visit):
                self.visits.append(visit)
            elif self._has_its_fraction(visit) and (kept := slots.kept(step, visit)):
                self.visits.append(kept)
                slots.settle([kept])
            else:
                self._spare.append(visit)

    def _has_its_fraction(self, visit: Appointment) -> bool:
        day, (least, most) = self.diary.day_of(visit), (timedelta(minutes=lag) for lag in self.lags)
        same_day = (a for a, its_day in zip(self.fractions, self.days, strict=True) if its_day == day)
        return any(least <= max(visit.start - a.end, a.start - visit.end) <= most for a in same_day)

    def lacking(self) -> Iterator[range]:
        """The rows of fractions that are not over and have no review. It sees those that are added
        meanwhile."""
        count = min(self.step.every_fractions, len(self.fractions))
        for end in range(count, len(self.fractions) + 1) if count else ():
            first, last = self.days[end - count], self.days[end - 1]
            is_open = is_ahead(self.fractions[end - 1], self.slots.snapshot.now)
            has_one = any(first <= self.diary.day_of(visit) <= last for visit in self.visits)
            if is_open and not (has_one or self.slots.is_waived("step-interval", first, self.step.id, last)):
                yield range(end - count, end)

    def fill(self) -> list[Appointment]:
        """All the step's appointments. Each new one is as late as may be, so that they are fewest."""
        own = self.slots.course.oncologist
        pools: list[Pool] = [(own,), ()] if own and own in self.step.pool else [()]
        tried: set[int] = set()
        for row in self.lacking():
            fresh = [place for place in reversed(row) if place not in tried]
            ways = ((place, pool, moves) for moves in (False, True) for pool in pools for place in fresh)
            if not any(self._add(*way) for way in ways):
                tried.update(fresh)
        return self.visits

    def _add(self, place: int, pool: Pool, moves: bool) -> bool:
        slots, step, day, fraction = self.slots, self.step, self.days[place], self.fractions[place]
        if moves and fraction.id not in self.flexible:
            return False
        if not (starts := slots.starts(step, day, pool=pool, but=fraction.id if moves else "")):
            return False
        if moves:
            if (moved := self._moved_beside(place, starts)) is None:
                return False
            self.fractions[place] = fraction = moved
            slots.settle([moved])
        (begin, end), (least, most) = self.diary.edges(fraction, day), self.lags
        # A fraction that is not on whole minutes has been rounded outwards.
        most -= bool(fraction.start.second or fraction.end.second)
        after = starts & minutes.between(end + least, end + most + 1)
        before = starts & minutes.between(begin - most - step.minutes, begin - least - step.minutes + 1)
        if not (after or before):
            return False
        is_after = after and not (
            before and begin - step.minutes - minutes.last(before) < minutes.first(after) - end
        )
        same_day = (old for old in self._spare if self.diary.day_of(old) == day)
        if old := next(same_day, next(iter(self._spare), None)):
            self._spare.remove(old)
        self.visits.append(
            slots.placed(step, day, minutes.first(after) if is_after else minutes.last(before), old)
        )
        slots.settle(self.visits[-1:])
        return True

    def _moved_beside(self, place: int, reviews: int) -> Appointment | None:
        """The fraction at the nearest time on its linac and day that is next to one of these starts."""
        slots, diary, day, fraction = self.slots, self.diary, self.days[place], self.fractions[place]
        course, length, (least, most) = slots.course, ceil(fraction.minutes), self.lags
        if any(its_day == day and a.id != fraction.id for its_day, a in slots.own.values()):
            return None
        free = diary.free(fraction.resource or "", day, course) & diary.bookable(day)
        free &= slots.patient(day, fraction.id) & diary.during(diary.within(slots.protocol.hours), day)
        if course.chemotherapy:
            free &= Infusions(slots.snapshot, course).window(day, length)
        apart = ceil(60 * slots.protocol.min_hours_apart)
        for other in self.fractions[max(place - 1, 0) : place] + self.fractions[place + 1 : place + 2]:
            begin, end = diary.edges(other, day)
            free &= ~minutes.between(begin - apart, end + apart)
        pools = slots.pools(first=not (place or course.delivered))
        starts = reduce(or_, (minutes.fitting(way, length) for way in slots.together(pools, day, free)), 0)
        starts &= minutes.shifted(reviews, -length - most, -length - least) | minutes.shifted(
            reviews, self.step.minutes + least, self.step.minutes + most
        )
        if not starts:
            return None
        start = minutes.nearest(starts, diary.edges(fraction, day)[0])
        moved = fraction.replace(start=diary.instant(day, start), end=diary.instant(day, start + length))
        return moved.replace(extra_resources=slots.choose(pools, moved, moved.extra_resources))
