"""The steps before the first fraction: the starts that they allow, and their times for a given start.

A step and those that lead to it by `next_step` form a row. `_reach` has the minutes of a day at which a step
of the row can start with all before it in place. Placing then goes backwards, from the first fraction.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Set
from datetime import date
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

from engine.model import Appointment, Step
from engine.model.calendar import DAY
from engine.pathway import minutes
from engine.pathway.slots import CourseSlots
from engine.preparation import appointment_for, preparation_ends


class Pin(NamedTuple):
    """A step at the time that it has."""

    day: date
    start: int = 0
    end: int = 0
    visit: Appointment | None = None
    """None for a scan of which only the day is known."""
    is_firm: bool = True
    """It may not move."""
    is_past: bool = True


class Start(NamedTuple):
    """Of what a step leads to."""

    day: date
    minute: int


def _days(first: date, last: date) -> Iterator[date]:
    """Backwards if `last` comes first."""
    step = 1 if first <= last else -1
    return map(date.fromordinal, range(first.toordinal(), last.toordinal() + step, step))


class _Row:
    def __init__(self, slots: CourseSlots, steps: list[Step], pins: Mapping[str, Pin], any_age: bool) -> None:
        self.slots, self.diary, self.steps, self.any_age = slots, slots.diary, steps, any_age
        self.pins, self.last = [pins.get(step.id) for step in steps], len(steps) - 1
        self._reach = cache(self._find_reach)
        self._prepared = cache(partial(preparation_ends, slots.clinic, slots.course))
        self._found = [date.min] * len(steps)

    def _find_reach(self, place: int, day: date) -> int:
        pin = self.pins[place]
        own = (pin.day == day) << pin.start if pin else self.slots.starts(self.steps[place], day)
        return own & self.after(place - 1, day) if own and self._is_tied(place) else own

    def _is_tied(self, place: int) -> bool:
        """Whether a plan answers for the lag from the step before."""
        pair = self.pins[place - 1 : place + 1] if place else []
        return not all(pin and pin.is_firm for pin in pair)

    def _leeway(self, place: int, day: date) -> int | None:
        """The days by which a lag to something on that day may be too long. None: any number."""
        pin, step = self.pins[place], self.steps[place]
        if pin and (self.any_age if place == self.last else pin.is_past):
            return None
        own = (w for w in self.slots.waivers if w.rule == "step-lag" and w.machine in (None, step.id))
        return max((w.amount for w in own if pin and w.first <= day <= w.last), default=0)

    def _window(self, place: int, day: date) -> tuple[date, date]:
        """The first and last day for a step, if what it leads to is on that day."""
        slots, step, pin, leeway = self.slots, self.steps[place], self.pins[place], self._leeway(place, day)
        first = (
            date.min if step.most_days is None or leeway is None else day - (step.most_days + leeway) * DAY
        )
        if slots.course.emergency:
            return first, day
        last = day - step.min_lag_days * DAY
        prepares = slots.protocol.pre_treatment_days * (slots.protocol.pre_treatment_from == step.id)
        if not prepares or slots.is_waived("pre-treatment", day):
            return first, last
        if pin:
            return first, last if self._prepared(pin.day) <= day else date.min
        since = bisect_right(self.diary.working_days, day) - prepares
        return first, min(last, self.diary.working_days[since] - DAY) if since >= 0 else date.min

    def _lags(self, place: int, day: date) -> tuple[int, int]:
        """The fewest and most minutes from a step's start to what it leads to on the same day."""
        step, pin = self.steps[place], self.pins[place]
        length = pin.end - pin.start if pin else step.minutes
        is_free = step.most_minutes is None or self._leeway(place, day) != 0 or (pin and not pin.visit)
        return length + step.min_lag_minutes, length + (
            minutes.LONGEST_DAY if is_free else step.most_minutes or 0
        )

    def _candidates(self, place: int, first: date, last: date) -> Iterable[date]:
        """The days that it can have within these, the last first."""
        if pin := self.pins[place]:
            return [pin.day] if first <= pin.day <= last else []
        first = max(first, self.diary.today)
        return _days(last, first) if first <= last else []

    def _same_day(self, place: int, day: date) -> int:
        first, last = self._window(place, day)
        return (
            minutes.shifted(self._reach(place, day), *self._lags(place, day)) if first <= day <= last else 0
        )

    def after(self, place: int, day: date) -> int:
        """The minutes of a day at which what follows a step can start."""
        first, last = self._window(place, day)
        last = min(last, day - DAY)
        if self._found[place] == date.min or not first <= self._found[place] <= last:
            found = (one for one in self._candidates(place, first, last) if self._reach(place, one))
            if (earlier := next(found, None)) is None:
                return self._same_day(place, day)
            self._found[place] = earlier
        return minutes.WHOLE_DAY

    def _choose(self, place: int, days: Iterable[date], then: Start | None) -> Start | None:
        """Next to what it leads to if they share a day, and with the step before it in one visit."""
        for day in days:
            starts = self._reach(place, day)
            if then and day == then.day:
                least, most = self._lags(place, day)
                if starts := starts & minutes.between(then.minute - most, then.minute - least + 1):
                    return Start(day, minutes.last(starts))
            elif starts:
                joined = starts & self._same_day(place - 1, day) if place else 0
                return Start(day, minutes.first(joined or starts))
        return None

    def _last_step(self, start: Start | date, *, late: bool) -> Start | None:
        """An early one lies half way through its window, if that is ahead: the start may yet be put off."""
        pin, today = self.pins[self.last], self.diary.today
        first, last = self._window(self.last, start.day if isinstance(start, Start) else start)
        middle = max(today, first + (last - first) // 2) if date.min < first <= last else today
        if not isinstance(start, Start):
            return self._choose(
                self.last, [pin.day] if pin else _days(middle, max(middle, self.diary.horizon)), None
            )
        sooner = () if late or pin or middle > last else _days(middle, last)
        return self._choose(self.last, chain(sooner, self._candidates(self.last, first, last)), start)

    def place(self, start: Start | date, *, late: bool) -> list[Start] | None:
        found = [self._last_step(start, late=late)]
        for place in reversed(range(self.last)):
            then, pin = found[0], self.pins[place]
            if then and pin and not self._is_tied(place + 1):
                found.insert(0, self._choose(place, [pin.day], None))
            elif then:
                found.insert(
                    0, self._choose(place, self._candidates(place, *self._window(place, then.day)), then)
                )
        placed = [one for one in found if one]
        return placed if len(placed) == len(self.steps) else None


class LeadUp:
    """The rules in `ignored` are set aside, to find the one that stops a course."""

    def __init__(self, slots: CourseSlots, ignored: Set[str] = frozenset()) -> None:
        self.slots, self.any_age = slots, "step-lag" in ignored
        snapshot, course = slots.snapshot, slots.course
        steps = [] if "step-missing" in ignored else slots.clinic.steps_of(course, "before")
        self.visits = {step.id: visit for step in steps if (visit := appointment_for(snapshot, course, step))}
        self.firm = {
            name: self._pin(visit) for name, visit in self.visits.items() if not slots.may_move(visit)
        }
        if course.scanned_on and (scan := slots.clinic.scan_of(course)) and scan.id not in self.visits:
            self.firm[scan.id] = Pin(course.scanned_on)
        self.rows = [row for last in steps if not last.next_step and (row := self._row(last, steps))]
        self._open = [_Row(slots, row, self.firm, self.any_age) for row in self.rows]

    def _pin(self, visit: Appointment) -> Pin:
        day, is_past = self.slots.diary.day_of(visit), visit.start < self.slots.snapshot.now
        return Pin(day, *self.slots.diary.edges(visit, day), visit, not self.slots.may_move(visit), is_past)

    def _row(self, last: Step, steps: list[Step]) -> list[Step]:
        """Nothing is booked before a step that has happened, nor one that a person has let go."""
        slots, before = self.slots, {step.next_step: step for step in steps}
        row: list[Step] = []
        step: Step | None = last
        while step:
            is_known = step.id in self.visits or step.id in self.firm
            if not is_known and slots.is_waived("step-missing", slots.course.ordered_on, step.id):
                break
            row.insert(0, step)
            step = None if step.id in self.firm and self.firm[step.id].is_past else before.get(step.id)
        return row

    def starts(self, day: date) -> int:
        """The minutes of a day at which the first fraction can start."""
        found = minutes.WHOLE_DAY
        for row in self._open:
            found = found and found & row.after(row.last, day)
        return found

    def place(self, start: Start | date, *, late: bool = False) -> list[Appointment] | Step:
        """The steps' appointments, which are then settled, or else the step that finds no time.

        A date is the earliest start of a course that has none yet. With `late`, a step takes its last day.
        """
        slots, visits = self.slots, list[Appointment]()
        for steps in self.rows:
            for pins in self._ways_to_keep(steps):
                if found := _Row(slots, steps, self.firm | pins, self.any_age).place(start, late=late):
                    break
            else:
                return steps[-1]
            for step, at in zip(steps, found, strict=True):
                pin = (self.firm | pins).get(step.id)
                visit = pin.visit if pin else slots.placed(step, *at, self.visits.get(step.id))
                visits += [visit] if visit else []
                slots.settle(visits[-1:])
        return visits

    def _ways_to_keep(self, steps: list[Step]) -> Iterator[dict[str, Pin]]:
        """Which movable steps stay: all, the later ones, the earlier ones, or none."""
        free = (step for step in steps if step.id in self.visits and step.id not in self.firm)
        kept = [(s.id, self._pin(visit)) for s in free if (visit := self.slots.kept(s, self.visits[s.id]))]
        yield from (dict(kept[cut:]) for cut in range(len(kept)))
        yield from (dict(kept[:cut]) for cut in reversed(range(max(len(kept), 1))))
