"""From the day's situation to the arrays that the searches work on."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from math import ceil, floor

import numpy as np

from engine.beamday.live.situation import MINUTE, Case, Situation
from engine.beamday.problem import arrays
from engine.beamday.problem.arrays import LEFT_OUT, NEVER, Calls, DayArrays, Record
from engine.model import Delivery, Span
from engine.particles import Kinds, preferred_rooms

# Whoever the event hit gives way first, and a patient whom it did not touch last of all.
_DROP_HIT, _DROP_EMERGENCY, _DROP_OTHER = 1e5, 5e5, 2e6

Interval = tuple[float, float]


class DayProblem:
    """`day` holds the situation's cases in the same order. `booked` is the plan that changes nothing."""

    def __init__(self, situation: Situation) -> None:
        self.situation, self.snapshot, self.centre = situation, situation.snapshot, situation.centre
        self.settings = situation.snapshot.clinic.beam_day
        self.midnight = self.snapshot.clinic.calendar.at(self.snapshot.today)
        self.rooms = [room.id for room in self.centre.rooms]
        self.change_cost = 60 * (
            self.settings.event_change_cost if situation.events else self.settings.change_cost
        )
        self._closed = {r: self._intervals([*situation.taken[r], *situation.down(r)]) for r in self.rooms}
        self.day = self._compile()
        self.booked = self._booked()

    def second(self, moment: datetime) -> float:
        return round((moment - self.midnight).total_seconds())

    def moment(self, second: float) -> datetime:
        return self.midnight + timedelta(seconds=round(second))

    def _intervals(self, spans: Iterable[Span]) -> list[Interval]:
        return [(self.second(span.start), self.second(span.end)) for span in spans]

    def _span(self, rooms: Iterable[str], kinds: Kinds) -> Interval:
        """From when the first of these rooms opens to when the last one closes."""
        hours = self._intervals(span for room in rooms for span in self.situation.open_hours(room, kinds))
        return (min(hours)[0], max(end for _, end in hours)) if hours else (0, 0)

    def _day_of(self, case: Case) -> Interval:
        return self._span(case.rooms or self.rooms, self.situation.hour_kinds(case))

    def _shut(self, case: Case, room: str) -> list[Interval]:
        """When a room is closed to a patient, within their day."""
        opens, closes = self._day_of(case)
        hours = self._intervals(self.situation.open_hours(room, self.situation.hour_kinds(case)))
        return [(start, end) for start, end in _gaps([(0, opens), *hours, (closes, NEVER)]) if start < end]

    def _on_grid(self, second: float) -> float:
        return floor(second / self.settings.call_step_seconds) * self.settings.call_step_seconds

    def _compile(self) -> DayArrays:
        cases, centre = self.situation.cases, self.centre
        fields = max((len(case.delivery.field_minutes) for case in cases), default=1)
        steps = np.zeros((1, len(cases), arrays.FIRST_FIELD + fields), np.float32)
        visits = np.zeros(len(cases), arrays.VISIT)
        stays = np.zeros((len(cases), len(self.rooms)), arrays.STAY)
        blocks: list[Interval] = []
        for case, lengths, visit, own in zip(cases, steps[0], visits, stays, strict=True):
            seconds = _seconds(case.delivery)
            lengths[: len(seconds)] = seconds
            self._describe_visit(visit, case)
            for stay, room in zip(own, centre.rooms, strict=True):
                fixed = room.kind == "fixed"
                arrays.describe_stay(stay, lengths, visit["fields"], fixed=fixed, spread=self.settings.spread)
            if case.movable:
                self._limit_stays(own, visit, case, blocks)
                self._tie_to_follow_ups(visit, own[visit["booked_room"]], case)
            else:
                own["allowed"][visit["booked_room"]] = True
        return DayArrays(
            visits,
            stays,
            self._room_states(),
            steps,
            blocks=np.array(blocks, float).reshape(-1, 2),
            outages=np.array(self._outages(), float).reshape(-1, 2),
            switch=60.0 * centre.switch_minutes,
            call_step=float(self.settings.call_step_seconds),
            spread=float(self.settings.spread),
        )

    def _limit_stays(self, stays: arrays.Records, visit: Record, case: Case, blocks: list[Interval]) -> None:
        busy = list(self._busy(case))
        for stay, room in zip(stays, self.rooms, strict=True):
            stay["allowed"], stay["cost"] = room in case.rooms, self._room_cost(case, room)
            closed = busy + self._shut(case, room) + self._closed[room]
            ahead = (span for span in closed if span[1] > visit["call_from"])
            stay["first_block"] = len(blocks)
            blocks += sorted((self._on_grid(start), end) for start, end in ahead)
            stay["end_block"] = len(blocks)

    def _room_states(self) -> arrays.Records:
        rooms = np.zeros(len(self.rooms), arrays.ROOM)
        in_use = {case.appointment.resource for case in self.situation.cases if case.begun}
        for state, room in zip(rooms, self.centre.rooms, strict=True):
            state["fixed"] = room.kind == "fixed"
            if room.id in self.situation.free_from and room.id not in in_use:
                state["free_from"] = self.second(self.situation.free_from[room.id])
        return rooms

    def _outages(self) -> list[Interval]:
        spans = self._intervals(self.situation.down(self.centre.beam))
        if seconds := 60 * self.centre.warm_up_minutes:
            # The beam warms up when the centre opens to all, and for reserved hours that begin before that.
            each: tuple[Kinds, ...] = ((), ("make-up", "on-call"))
            opens = sorted(
                self._span(self.rooms, kinds)[0] for kinds in each if self._span(self.rooms, kinds)[1]
            )
            spans += [(start if start > opens[0] else 0, start + seconds) for start in opens]
        joined: list[Interval] = []
        for start, end in sorted(spans):
            if joined and start <= joined[-1][1]:
                joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
            else:
                joined.append((start, end))
        return joined

    def _describe_visit(self, visit: Record, case: Case) -> None:
        settings, appointment = self.settings, case.appointment
        visit["booked_room"] = self.rooms.index(appointment.resource or "")
        visit["particle"] = case.course.modality == "carbon"
        visit["fields"] = len(case.delivery.field_minutes)
        visit["leave_by"] = visit["beam_end_by"] = visit["beam_end_wish"] = NEVER
        if not case.movable:
            visit["pinned"] = True
            visit["booked_call"] = visit["call_from"] = visit["call_by"] = self.second(case.not_before)
            return
        earliest, latest = self._window(case)
        opens, closes = self._day_of(case)
        visit["call_from"] = max(opens, ceil((earliest - self.midnight).total_seconds()))
        visit["leave_by"] = closes
        visit["call_by"] = closes if case.emergency else floor((latest - self.midnight).total_seconds())
        if case.emergency:
            visit["booked_call"], visit["shift_cost"] = visit["call_from"], settings.emergency_cost
        else:
            visit["booked_call"], visit["shift_cost"] = self.second(appointment.start), settings.shift_cost
            visit["change_cost"], visit["delay_cost"] = self.change_cost, settings.delay_cost
            due = max(appointment.told or appointment.start, case.arrives or self.midnight)
            visit["call_wish"] = self.second(due) + 60 * settings.max_shift_minutes
        visit["drop_cost"] = _DROP_EMERGENCY if case.emergency else _DROP_HIT if case.hit else _DROP_OTHER

    def _window(self, case: Case) -> tuple[datetime, datetime]:
        """The earliest and the latest call."""
        settings, appointment, now = self.settings, case.appointment, self.snapshot.now
        told, shift = appointment.told or appointment.start, settings.max_shift_minutes * MINUTE
        delay = max(shift, settings.max_delay_minutes * MINUTE) if self.situation.disrupted else shift
        if case.arrives is not None:
            earliest = case.arrives if case.emergency else max(case.arrives, told - shift)
            return max(earliest, now), max(told, case.arrives) + delay
        notice = min(appointment.start, now + settings.notice_minutes * MINUTE)
        return max(now, told - shift, notice), told + delay

    def _tie_to_follow_ups(self, visit: Record, booked: Record, case: Case) -> None:
        follow_ups = self.situation.follow_ups(case.appointment)
        if not follow_ups:
            return
        first = follow_ups[0]
        rule = self.snapshot.clinic.ion_steps[first.kind]
        lag = max(60 * rule.min_lag_minutes, round(60 * case.delivery.exit_minutes))
        limit = "beam_end_wish" if self.situation.can_move(follow_ups) else "beam_end_by"
        visit[limit] = self._on_grid(self.second(first.start)) - lag
        if first.kind == "pet":
            as_booked = self.second(case.appointment.start) + booked["lead"] + booked["beam_end"]
            visit["beam_end_from"] = min(as_booked, self.second(first.start) - 60 * rule.max_lag_minutes)

    def _busy(self, case: Case) -> Iterator[Interval]:
        """The times at which the patient cannot be in any room."""
        situation = self.situation
        if hours := self.snapshot.clinic.protocol[case.course.protocol].hours:
            yield from _gaps([(-2, -1), *self._intervals(situation.spans(hours)), (NEVER, NEVER)])
        if patient := self.snapshot.patient.get(case.course.patient):
            yield from self._intervals(patient.away)
            if patient.available:
                free = self._intervals(situation.spans(patient.available))
                yield from _gaps([(-2, -1), *free, (NEVER, NEVER)])
        own = {a.id for a in (case.appointment, *situation.follow_ups(case.appointment))}
        rest = 3600 * self.snapshot.clinic.protocol[case.course.protocol].min_hours_apart
        for other in situation.today:
            if other.patient == case.course.patient and other.id not in own:
                apart = rest if (other.course, other.kind) == (case.course.id, "fraction") else 0
                yield self.second(other.start) - apart, self.second(other.end) + apart

    def _room_cost(self, case: Case, room: str) -> float:
        preferred = preferred_rooms(self.snapshot.clinic, case.course)
        if room == case.appointment.resource and not case.added:
            return 0
        return self.change_cost * (1 + (bool(preferred) and room not in preferred))

    def _booked(self) -> Calls:
        """Everyone in their booked room, called as booked or once they, the room and the beam are there."""
        cases, day = self.situation.cases, self.day
        booked = Calls(day.visits["booked_room"].copy(), np.zeros(len(cases)))
        for number, case in enumerate(cases):
            call = self.second(max(case.appointment.start, case.not_before, case.arrives or case.not_before))
            if case.movable:
                call = self._past_downtime(call, case, day.stays[number, booked.room[number]])
                if call >= self._day_of(case)[1] > self.second(case.appointment.start):
                    booked.room[number], call = LEFT_OUT, self.second(case.appointment.start)
            booked.call[number] = call if case.movable else day.visits["booked_call"][number]
        return booked

    def _past_downtime(self, call: float, case: Case, stay: Record) -> float:
        lead = stay["lead"]
        calls = [
            (start - lead - stay["leave"], end)
            for start, end in self._intervals(self.situation.down(case.appointment.resource))
        ]
        calls += [(start - lead - stay["beam_end"], end - lead) for start, end in self.day.outages]
        for after, before in sorted(calls):
            if after < call < before:
                call = before
        return call


def _gaps(intervals: list[Interval]) -> Iterator[Interval]:
    return ((one[1], other[0]) for one, other in pairwise(intervals))


def _seconds(delivery: Delivery) -> list[int]:
    """The steps in the order of the arrays' columns."""
    fields = [round(60 * minutes) for minutes in delivery.field_minutes]
    steps = (
        delivery.entry_minutes,
        delivery.gantry_setup_minutes,
        delivery.fixed_setup_minutes,
        delivery.reposition_minutes,
        delivery.exit_minutes,
        delivery.turnaround_minutes,
    )
    return [*(round(60 * minutes) for minutes in steps), sum(fields), *fields]
