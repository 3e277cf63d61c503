"""The doctors, clerks and technicians, who change the server between Fractio's runs."""

from collections import Counter
from datetime import date, datetime, timedelta
from random import Random

from benchmarks.soak import records
from benchmarks.soak.clinic import OPENS, random_order
from connector.fhir.mapping.elements import Resource
from connector.fhir.mapping.from_model import (
    downtime_resources,
    local_times,
    order_resource,
    patient_resource,
)
from connector.fhir.mapping.ids import name_of
from connector.fhir.transport.query import Query
from connector.fhir.transport.server import Server
from connector.fhir.transport.writes import Write
from engine.model import Clinic, Course, Downtime, Patient, Span

_MOST_OPEN = 9


class Staff:
    def __init__(self, server: Server, clinic: Clinic, random: Random) -> None:
        self.server, self.clinic, self.random = server, clinic, random
        self.orders: dict[str, Course] = {}
        self.downtime: list[Downtime] = []
        self.by_hand: set[str] = set()
        """The ids of the appointments that a clerk has moved."""
        self.during_hold: set[str] = set()
        """The ids of those that passed unmarked while their order was on hold."""
        self.events: Counter[str] = Counter()

    def save(self, *resources: Resource) -> None:
        for resource in resources:
            before = self.server.read([name_of(resource)]).get(name_of(resource))
            after = {**resource, "meta": before["meta"]} if before else resource
            [reply] = self.server.write([Write(id=resource["id"], before=before, after=after)])
            if reply.state != "written":
                raise RuntimeError(f"the staff could not write: {reply}")

    def appointments(self) -> dict[str, Resource]:
        return {a["id"]: a for a in sorted(self.server.search(Query("Appointment")), key=lambda a: a["id"])}

    def work(self, today: date, asked_about: set[str]) -> None:
        """One day's changes. `asked_about` are the orders that last night's report put before a person."""
        self._mark(today)
        chances = (
            (0.65, self._order),
            (0.1, self._add_boost),
            (0.3, self._change_count),
            (0.12, self._hold),
            (0.35, self._end_hold),
            (0.06, self._revoke),
            (0.3, self._move),
            (0.12, self._call_off),
            (0.15, self._announce_downtime),
            (0.07, self._report_downtime),
        )
        for chance, act in chances:
            if self.random.random() < chance:
                act(today)
        for name in sorted(asked_about & self.orders.keys()):
            if self.random.random() < 0.15:
                self._set("given up", self.orders[name], status="revoked")

    def breakdown(self, today: date) -> Downtime:
        """One that is told to Fractio as it happens."""
        self.events["repair"] += 1
        return self._downtime(today)

    def is_in_downtime(self, appointment: Resource) -> bool:
        start, end = records.span(appointment)
        machines = {actor.partition("/")[2] for actor in records.actors(appointment)}
        return any(d.machine in machines and d.start < end and start < d.end for d in self.downtime)

    def is_in_doubt(self, appointment: Resource, now: datetime) -> bool:
        """Whether it is past and unmarked, and cannot well have taken place."""
        is_unmarked = appointment["status"] == "booked" and records.span(appointment)[1] <= now
        return is_unmarked and (appointment["id"] in self.during_hold or self.is_in_downtime(appointment))

    def _having(self, *statuses: str) -> list[Course]:
        return [order for order in self.orders.values() if order.status in statuses]

    def _pick(self, *statuses: str) -> list[Course]:
        """At most one order, and rather one of a chain."""
        orders = self._having(*statuses)
        followed = {order.follows for order in orders}
        weights = [3 if order.follows or order.id in followed else 1 for order in orders]
        return self.random.choices(orders, weights) if orders else []

    def _set(self, event: str, order: Course, **changes: object) -> None:
        self.events[event] += 1
        self.orders[order.id] = order.replace(**changes)
        self.save(order_resource(self.orders[order.id]))

    def _new(self, today: date, patient: str, primary: Course | None) -> Course:
        follows = primary.id if primary else None
        order = random_order(self.random, f"order-{len(self.orders)}", patient, today, follows)
        crosses = primary and primary.is_particle != order.is_particle
        self._set("boost across modalities" if crosses else "boost" if primary else "order", order)
        return order

    def _order(self, today: date) -> None:
        if len(self._having("active", "held")) < _MOST_OPEN:
            patient = Patient(id=f"patient-{len(self.orders)}")
            self.save(patient_resource(patient))
            chain = [self._new(today, patient.id, None)]
            for _ in range(self.random.choice([0, 1, 1, 2])):
                chain.append(self._new(today, patient.id, self.random.choice([chain[0], *chain[-1:] * 2])))

    def _add_boost(self, today: date) -> None:
        for primary in self._pick("active"):
            self._new(today, primary.patient, primary)

    def _change_count(self, today: date) -> None:
        for order in self._pick("active", "held"):
            count = max(1, order.fractions + self.random.choice([-7, -3, -1, 1, 2, 5]))
            if count != order.fractions:
                self._set("lengthened" if count > order.fractions else "shortened", order, fractions=count)

    def _hold(self, today: date) -> None:
        for order in self._pick("active"):
            self._set("hold", order, status="held")

    def _end_hold(self, today: date) -> None:
        for order in self._pick("held"):
            self._set("hold ended", order, status="active")

    def _revoke(self, today: date) -> None:
        for order in self._pick("active", "held"):
            self._set("revoked", order, status="revoked")

    def _coming(self, today: date) -> list[Resource]:
        """At most one appointment that is still to come."""
        orders, evening = {order.id for order in self._pick("active")}, self._evening(today)
        coming = [
            a
            for a in self.appointments().values()
            if records.order_of(a) in orders and a["status"] in records.STANDING
            if records.span(a)[0] > evening
        ]
        return self.random.sample(coming, min(len(coming), 1))

    def _move(self, today: date) -> None:
        """Without a look at what else is there."""
        for appointment in self._coming(today):
            days, minutes = self.random.choice(
                [(0, 20), (0, 45), (0, 300), (1, 0), (-1, 10), (3, 15), (7, 0)]
            )
            start, end = (edge + timedelta(days=days, minutes=minutes) for edge in records.span(appointment))
            if start > self._evening(today):
                self.events["hand move"] += 1
                self.by_hand.add(appointment["id"])
                self.save(appointment | local_times(Span(start=start, end=end), self.clinic))

    def _call_off(self, today: date) -> None:
        for appointment in self._coming(today):
            self.events["cancelled"] += 1
            self.save(appointment | {"status": "cancelled"})

    def _mark(self, today: date) -> None:
        """Today's appointments take place or not, and some go unmarked. Finished orders are completed."""
        morning, evening, given = self.clinic.calendar.at(today), self._evening(today), Counter[str]()
        for appointment in self.appointments().values():
            order, status = self.orders[records.order_of(appointment)], appointment["status"]
            if status == "booked" and morning <= records.span(appointment)[0] < evening:
                luck = self.random.random()
                if luck < (0.04 if order.status == "active" else 0.5):
                    self.events["no-show"] += 1
                    self.save(appointment | {"status": "noshow"})
                elif luck < 0.7 and order.status == "active":
                    self.save(appointment | {"status": "fulfilled"})
                elif order.status == "held":
                    self.during_hold.add(appointment["id"])
            elif self.is_in_doubt(appointment, morning) and self.random.random() < 0.25:
                self.events["doubt settled"] += 1
                self.save(appointment | {"status": self.random.choice(["cancelled", "fulfilled"])})
            is_past = status in ("booked", "fulfilled") and records.span(appointment)[0] < morning
            given[order.id] += is_past and records.is_fraction(appointment)
        for order in self._having("active"):
            if given[order.id] >= order.fractions and self.random.random() < 0.5:
                self._set("completed", order, status="closed")

    def _downtime(self, day: date) -> Downtime:
        start = self.clinic.calendar.at(day, OPENS + self.random.choice([-60, 20]))
        end = start + timedelta(hours=self.random.choice([1.5, 12, 12, 36, 84]))
        machine = self.random.choice([*self.clinic.machines, *self.clinic.resources])
        self.downtime.append(Downtime(machine=machine, start=start, end=end))
        return self.downtime[-1]

    def _announce_downtime(self, today: date) -> None:
        self.events["downtime ahead"] += 1
        down = self._downtime(today + timedelta(self.random.randint(1, 7)))
        self.save(*downtime_resources([down], self.clinic))

    def _report_downtime(self, today: date) -> None:
        self.events["downtime reported afterwards"] += 1
        down = self._downtime(today - timedelta(self.random.randint(0, 3)))
        self.save(*downtime_resources([down], self.clinic))

    def _evening(self, day: date) -> datetime:
        return self.clinic.calendar.at(day, 22 * 60)
