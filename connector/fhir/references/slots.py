"""The machines' Schedules and Slots: downtime, time that is taken, and the machine behind a Slot."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from datetime import datetime, timedelta
from itertools import product
from typing import NamedTuple

from connector.fhir.mapping.elements import Resource, moment, part, parts, status_of, text
from connector.fhir.mapping.ids import identifiers_of, name_of
from connector.fhir.references.machines import Machines
from connector.fhir.references.mentions import Directory, Mention, mention
from connector.fhir.references.recurrence import last_recurrence
from connector.fhir.transport.lookup import look_up
from connector.fhir.transport.query import LOOK_BACK, During, Query
from connector.fhir.transport.server import Server
from engine.model import Appointment, Calendar, Downtime, Skipped, Span
from engine.model.calendar import DAY

_LONGEST = timedelta(days=730)
_BUSY = ("busy", "busy-tentative")
_MOST_OLDER = 5000
"""Servers find a Slot by its start. Older busy ones, which may last until now, are read if they are few."""


class SlotTime(NamedTuple):
    downtime: list[Downtime]
    """Past ones too."""
    blocks: list[Appointment]
    notes: list[Skipped]


class Slots:
    def __init__(self, server: Server, machines: Machines) -> None:
        self._server, self._machines = server, machines
        self._owners: dict[str, set[str]] = {}
        """The machines of each Schedule and Slot, by Type/id."""
        self._directory = {"Schedule": Directory(), "Slot": Directory()}
        self._schedules: list[str] = []
        self._busy: list[Resource] = []
        self._asked: set[str] = set()
        self._seen: set[str] = set()
        self._doubts: dict[str, str] = {}
        """For each Schedule that may or may not be a machine's, what is unclear."""

    def fetch(self, horizon: Span) -> None:
        server = self._server
        if not (server.supports("Schedule") and server.supports("Slot")):
            return
        query = Query("Schedule")
        narrow = query.where("actor", self._machines.addresses)
        for schedule in server.search(narrow if server.settings.narrow_search else query):
            self._seen.add(name_of(schedule))
            if self._note(schedule, self._of_schedule(schedule, schedule)) or self._may_be_ours(schedule):
                self._schedules.append(schedule["id"])
        long_ago, recently = horizon.start - _LONGEST, horizon.start - LOOK_BACK
        busy = Query("Slot", during=During("start", long_ago, recently)).where("status", _BUSY)
        older = server.count(busy.pointing("schedule", "Schedule", self._schedules))
        since = long_ago if older and older <= _MOST_OLDER else recently
        for statuses, start in ((_BUSY, since), (["busy-unavailable"], long_ago)):
            query = Query("Slot", during=During("start", start, horizon.end))
            self._busy += self._search(query.where("status", statuses))

    def _may_be_ours(self, schedule: Resource) -> bool:
        machines = self._machines
        for actor in (mention(reference, schedule) for reference in parts(schedule, "actor")):
            if doubt := machines.doubt_about(actor):
                self._doubts[name_of(schedule)] = doubt
        return name_of(schedule) in self._doubts

    def _doubt_about(self, slot: Resource) -> str:
        """Why a Slot that is none of the machines' for certain may yet be."""
        schedule = mention(part(slot, "schedule"), slot)
        is_missing = schedule.id and schedule.address not in self._seen and self._sees_every_schedule
        return self._doubts.get(schedule.address) or "its Schedule is missing: add it" * bool(is_missing)

    @property
    def _sees_every_schedule(self) -> bool:
        return self._server.is_local and not self._server.settings.narrow_search

    def missing(self, ids: Collection[str]) -> set[str]:
        """Those of these Slots that the server does not show."""
        if not (ids and self._server.supports("Slot")):
            return set(ids)
        return set(ids) - look_up(self._server, "Slot", ids).found.keys()

    def fetch_named(self, appointments: Iterable[Resource]) -> None:
        """A server may leave the Slot of a booked appointment free."""
        named = [mention(slot, raw) for raw in appointments if "slot" in raw for slot in parts(raw, "slot")]
        unknown = [slot for slot in named if not self._known(slot, "Slot")]
        ids = {slot.id for slot in unknown if slot.id} - self._asked
        values = {value for slot in unknown if not slot.id for _, value in slot.identifiers} - self._asked
        self._asked |= ids | values
        for parameter, wanted in (("_id", ids), ("identifier", values)):
            if wanted and self._schedules:
                self._search(Query("Slot").where(parameter, wanted))

    def _search(self, query: Query) -> list[Resource]:
        """A folder's Slots may name their Schedule in ways that no search follows."""
        server = self._server
        found = server.search(
            query if server.is_local else query.pointing("schedule", "Schedule", self._schedules)
        )
        return [
            slot for slot in found if self._note(slot, self._of_slot(slot, slot)) or self._doubt_about(slot)
        ]

    def _note(self, resource: Resource, machines: set[str]) -> bool:
        if machines:
            self._owners[name_of(resource)] = machines
            self._directory[resource["resourceType"]].add(name_of(resource), identifiers_of(resource))
        return bool(machines)

    def _known(self, named: Mention, kind: str) -> list[str]:
        if named.address in self._owners:
            return [named.address]
        return [] if named.id else self._directory[kind].find(named.identifiers)

    def _owners_of(self, named: Mention, kind: str) -> set[str]:
        return {machine for name in self._known(named, kind) for machine in self._owners[name]}

    def _of_schedule(self, schedule: Resource, holder: Resource) -> set[str]:
        actors = [mention(actor, holder) for actor in parts(schedule, "actor")]
        named = {name for actor in actors if (name := self._machines.meant_by(actor))}
        return named or {found[0] for actor in actors if len(found := self._machines.at(actor)) == 1}

    def _of_slot(self, slot: Resource, holder: Resource) -> set[str]:
        schedule = mention(part(slot, "schedule"), holder)
        inside = self._of_schedule(schedule.contained, holder) if schedule.contained else set()
        return inside or self._owners_of(schedule, "Schedule")

    def machines_of(self, appointment: Resource) -> set[str]:
        found: set[str] = set()
        for slot in (mention(reference, appointment) for reference in parts(appointment, "slot")):
            inside = self._of_slot(slot.contained, appointment) if slot.contained else set()
            found |= inside or self._owners_of(slot, "Slot")
        return found

    def taken(
        self, booked: Iterable[tuple[Appointment, Resource]], calendar: Calendar, horizon: Span
    ) -> SlotTime:
        """A busy Slot blocks what its own appointments leave of it, so that no time is taken twice."""
        own: dict[tuple[object, ...], list[Span]] = defaultdict(list)
        for appointment, raw in booked if self._busy else ():
            slots = [name for slot in parts(raw, "slot") for name in self._known(mention(slot, raw), "Slot")]
            for machine, key in product(
                appointment.resources, [(appointment.start, appointment.end), *slots]
            ):
                own[machine, key].append(appointment)
        taken = SlotTime([], [], [])
        unclear: dict[str, str] = {}
        for slot in self._busy:
            name, (span, problem) = name_of(slot), _times(slot, calendar, horizon)
            if name not in self._owners:
                if span is None or span.end > horizon.start:
                    unclear.setdefault(self._doubt_about(slot), name)
                continue
            if problem and (span is None or span.end > horizon.start):
                taken.notes.append(Skipped(resource=name, reason=problem, needs_person=True))
            if span and (last := last_recurrence(slot, span.start)) and last > horizon.start:
                reason = (
                    "it recurs, and only its first time is kept free: replace it with a Slot for each time"
                )
                taken.notes.append(Skipped(resource=name, reason=reason, needs_person=True))
            for machine in sorted(self._owners[name]) if span else ():
                assert span
                if status_of(slot) == "busy-unavailable":
                    taken.downtime.append(
                        Downtime(machine=machine, reason=text(slot, "comment"), **dict(span))
                    )
                elif span.end > horizon.start:
                    inside = own[machine, name] + own[machine, (span.start, span.end)]
                    taken.blocks.extend(_blocks(f"{name} {machine}", machine, _without(span, inside)))
        for doubt, name in unclear.items():
            reason = f"its time is kept free on no machine, as {doubt}"
            taken.notes.append(Skipped(resource=name, reason=reason, needs_person=True))
        return taken


def _blocks(stem: str, machine: str, spans: Iterable[tuple[datetime, datetime]]) -> Iterator[Appointment]:
    for number, (start, end) in enumerate(spans, 1):
        yield Appointment(
            id=f"{stem} {number}", kind="other", resource=machine, fixed=True, start=start, end=end
        )


def _without(span: Span, inside: list[Span]) -> Iterator[tuple[datetime, datetime]]:
    free_from = span.start
    for other in sorted(inside, key=lambda found: found.start):
        if free_from < (until := min(other.start, span.end)):
            yield free_from, until
        free_from = max(free_from, other.end)
    if free_from < span.end:
        yield free_from, span.end


def _times(slot: Resource, calendar: Calendar, horizon: Span) -> tuple[Span | None, str]:
    written_end = text(slot, "end")
    start, end = moment(text(slot, "start"), calendar.zone), moment(written_end, calendar.zone)
    if start is None:
        return None, "it has no usable start, so its time is not kept free: correct its start"
    if written_end[:4].isdecimal() and int(written_end[:4]) > horizon.end.year:
        return Span(start=start, end=max(horizon.end, start + DAY)), ""
    if end and len(written_end) <= len("2000-01-01"):
        end += DAY
    if end and end > start:
        return Span(start=start, end=end), ""
    rest_of_day = Span(start=start, end=calendar.at(calendar.local(start).date() + DAY))
    return rest_of_day, "it has no usable end, so only the rest of its day is kept free: correct it"
