"""What must hold after every run. It counts in the server's JSON, and uses none of Fractio's rules."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property
from itertools import combinations

from benchmarks.soak import records
from benchmarks.soak.staff import Staff
from connector.fhir.mapping.elements import Resource
from connector.report.model import Report
from engine import isolation
from engine.model import Course

WHOLE, ASKED, WAITING, LOST = "whole", "before a person", "waiting for a held primary", "lost"
_ASKING = ("interrupted", "unbooked", "input", "doubt")


@dataclass
class Judge:
    staff: Staff
    before: Mapping[str, Resource]
    after: Mapping[str, Resource]
    report: Report
    now: datetime

    def faults(self) -> Iterator[str]:
        yield from self._unsound_run()
        yield from self._double_bookings()
        yield from self._misplaced()
        yield from self._not_ours_to_change()
        for name, state in self.states().items():
            if state == LOST and self.report.run.kind == "nightly":
                count, ordered = len(self._sure_fractions(name)), self.staff.orders[name].fractions
                yield f"{name} has {count} of {ordered} fractions, and nobody is asked"

    def states(self) -> dict[str, str]:
        """Of each active order."""
        return {o.id: self._state(o) for o in self.staff.orders.values() if o.status == "active"}

    @cached_property
    def asked_about(self) -> set[str]:
        """The orders that the report puts before a person. A warning about something else does not count."""
        items = [i for i in self.report.attention if i.kind in _ASKING or i.rule == "fraction-count"]
        return {item.course or item.message.partition(":")[0].partition("/")[2] for item in items}

    def _state(self, order: Course) -> str:
        fractions = self._sure_fractions(order.id)
        # An order that was cut to fewer than were given cannot be mended once nothing more is booked.
        is_over = all(records.span(fraction)[0] < self.now for fraction in fractions)
        if len(fractions) == order.fractions or (len(fractions) > order.fractions and is_over):
            return WHOLE
        if order.id in self.asked_about:
            return ASKED
        is_listed = any(entry.resource == f"ServiceRequest/{order.id}" for entry in self.report.skipped)
        while is_listed and order.follows:
            if (order := self.staff.orders[order.follows]).status == "held":
                return WAITING
        return LOST

    @cached_property
    def _standing(self) -> list[Resource]:
        return sorted((a for a in self.after.values() if a["status"] in records.STANDING), key=records.span)

    @cached_property
    def _placed(self) -> list[Resource]:
        """Those that this run made or moved."""
        return [
            a
            for a in self._standing
            if a["id"] not in self.before or records.place(a) != records.place(self.before[a["id"]])
        ]

    def _fractions(self, order: str) -> list[Resource]:
        return [a for a in self._standing if records.order_of(a) == order and records.is_fraction(a)]

    def _sure_fractions(self, order: str) -> list[Resource]:
        return [a for a in self._fractions(order) if not self.staff.is_in_doubt(a, self.now)]

    def _day(self, appointment: Resource) -> date:
        return self.staff.clinic.calendar.local(records.span(appointment)[0]).date()

    def _unsound_run(self) -> Iterator[str]:
        """The safety nets count as faults here: each means that a planner went wrong."""
        report = self.report
        if report.run.outcome not in ("written", "unchanged"):
            yield f"the run is {report.run.outcome}: {report.run.error or report.headline}"
        for item in report.attention:
            if item.kind in ("violation", "dropped", "write") or item.rule == isolation.RULE:
                yield f"{item.kind}, {item.rule}: {item.message}"
        yield from (result.fallback for result in report.results if result.fallback)

    def _double_bookings(self) -> Iterator[str]:
        """Only a clerk may have put two appointments on one machine or patient at once."""
        placed = {a["id"] for a in self._placed}
        coming = [a for a in self._standing if records.span(a)[1] > self.now]
        for one, other in combinations(coming, 2):
            pair = {one["id"], other["id"]}
            is_ours = pair & placed or not pair & self.staff.by_hand
            if is_ours and records.overlap(one, other) and records.actors(one) & records.actors(other):
                yield f"{one['id']} overlaps {other['id']}"

    def _misplaced(self) -> Iterator[str]:
        for appointment in self._placed:
            start, order = records.span(appointment)[0], self.staff.orders[records.order_of(appointment)]
            if start < self.now or order.status != "active":
                yield f"{appointment['id']} is placed in the past, or for an order that is not active"
            if self.staff.is_in_downtime(appointment):
                yield f"{appointment['id']} is placed in downtime"
            if order.follows and appointment in self._fractions(order.id)[:1]:
                last = self._fractions(order.follows)[-1:]
                if any(self._day(appointment) <= self._day(fraction) for fraction in last):
                    yield f"{order.id} is placed to start before its primary has ended"

    def _not_ours_to_change(self) -> Iterator[str]:
        for name, old in self.before.items():
            new, order = self.after[name], self.staff.orders[records.order_of(old)]
            is_coming = records.span(old)[0] >= self.now and old["status"] in ("proposed", "booked")
            if is_coming and order.status == "revoked":
                if new["status"] != "cancelled":
                    yield f"{name} still stands, but its order is revoked"
            elif (records.place(old), old["status"]) != (records.place(new), new["status"]) and (
                name in self.staff.by_hand or order.status != "active" or not is_coming
            ):
                yield f"{name} was changed, but is a clerk's, past, or of an order that is not active"
