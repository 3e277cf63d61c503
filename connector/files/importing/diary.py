"""Compares a table of appointments with the diary on the server: what is there, has moved or is gone.

A table may be the whole diary, a window of it, one machine's part or a few more rows. So an appointment
that it lacks is cancelled only where the table shows that it has moved, or where a person says so.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple

from connector.fhir.mapping.elements import Resource, codes, status_of, time_of
from connector.fhir.mapping.extensions import IMPORTED, KIND_SYSTEM, UNSETTLED, given_id
from connector.fhir.mapping.ids import actor_ids, actors_in, identifiers, names_in, order_ids
from connector.fhir.transport.query import LOOK_BACK, During, Query, addresses
from connector.fhir.transport.server import SearchRefusedError, Server
from connector.fhir.write.upload import is_untouched
from connector.files.importing import known
from engine.model import Appointment, Clinic

GonePolicy = Literal["moved", "cancel", "keep"]
Fate = Literal["moved", "cancelled", "doubtful", "stays"]
_NOT_LIVE = ("cancelled", "noshow", "entered-in-error")
_TWO_APART = timedelta(hours=6)


@dataclass
class GoneAppointment:
    """A live appointment that an import made, and that the table lacks."""

    resource: Resource
    start: datetime
    machine: str | None
    patients: Sequence[str]
    """The numbers of its patient."""
    order: str | None
    kind: str
    fate: Fate = "stays"
    successors: list[Appointment] = field(default_factory=list)


class Comparison(NamedTuple):
    held: dict[str, Resource]
    """All that were read, by the id that they were given."""
    already_booked: set[str]
    """The rows for which the patient has another live appointment that starts at that moment."""
    gone: list[GoneAppointment]
    orders: dict[str, str]
    """In a table that names no orders: for a row, the order of its earlier self."""


@dataclass
class DiaryComparer:
    server: Server
    clinic: Clinic
    machines: Mapping[str, str]
    """The config's name for each reference on the server."""
    rows: Sequence[Appointment]
    now: datetime

    def compare(
        self, policy: GonePolicy, is_refused: Callable[[GoneAppointment], bool], fractions: Mapping[str, int]
    ) -> Comparison:
        """`fractions` is how many each order has in all."""
        held = self._read()
        if not held:
            return Comparison({}, set(), [], {})
        ours = {known.own_id("appointment", row.id): row for row in self.rows}
        others = {k: one for k, one in held.items() if k not in ours and status_of(one) not in _NOT_LIVE}
        numbers = known.numbers_of_patients(
            self.server, {p for one in others.values() for p in actor_ids(one, "Patient")}
        )
        gone, orderless = _match_orderless(list(self._gone(others, numbers)), self.rows)
        gone = [one for one in gone if not is_refused(one)]
        there = {key for key in ours.keys() & held.keys() if not _comes_back(ours[key], held[key])}
        kept = [row for key, row in ours.items() if key in there and row.id not in orderless]
        kept += orderless.values()
        fresh = (row for key, row in ours.items() if key not in there and row.id not in orderless)
        new = [row for row in fresh if row.is_live and row.patient]
        if policy != "keep" and gone:
            _Judge(self, new, kept, fractions).decide(gone, policy)

        leaving = {one.resource["id"] for one in gone if one.fate in ("moved", "cancelled")}
        taken = {
            (number, time_of(one, "start"))
            for one in others.values()
            if one["id"] not in leaving
            for patient in actor_ids(one, "Patient")
            for number in numbers.get(patient, ())
        }
        doubles = {
            row.id for key, row in ours.items() if key not in there and (row.patient, row.start) in taken
        }
        first = min((row.start for row in self.rows), default=self.now)
        with_news = {row.patient for row in new} - {row.patient for row in kept}
        told = [
            one
            for one in gone
            if one.fate != "stays"
            or one.start >= min(first, self.now)
            or with_news.intersection(one.patients)
        ]
        return Comparison(held, doubles, told, self._former_orders(ours, held, gone))

    def _former_orders(
        self, ours: Mapping[str, Appointment], held: Mapping[str, Resource], gone: Sequence[GoneAppointment]
    ) -> dict[str, str]:
        """Without its order, a fraction would not count, and be booked once more."""
        if any(row.course for row in self.rows):
            return {}
        tied = {key: held[key] for key in ours.keys() & held.keys() if "basedOn" in held[key]}
        patients = {patient for one in tied.values() for patient in actor_ids(one, "Patient")}
        orders = {
            row.id: one.order
            for one in self._gone(tied, known.numbers_of_patients(self.server, patients))
            if one.order and (row := ours[given_id(one.resource)]).patient in one.patients
        }
        for one in sorted(gone, key=lambda one: one.start):
            heirs = [row for row in one.successors if row.id not in orders]
            if one.fate == "moved" and one.order and heirs:
                orders[min(heirs, key=lambda row: row.start).id] = one.order
        return orders

    def day(self, start: datetime) -> date:
        return self.clinic.calendar.local(start).date()

    def _read(self) -> dict[str, Resource]:
        """All in the table's period, and the machines' from shortly before it on."""
        first = min((row.start for row in self.rows), default=self.now)
        around = Query("Appointment", during=During("date", min(first - LOOK_BACK, self.now)))
        if self.server.is_local:
            return {given_id(one): one for one in self.server.search(around)}
        try:
            found = self.server.search(around.where("actor", self.machines))
        except SearchRefusedError:
            found = self.server.search(around)
        if self.rows:
            last = max(row.start for row in self.rows) + timedelta(seconds=1)
            found += self.server.search(Query("Appointment", during=During("date", first, last)))
        return {given_id(one): one for one in found}

    def _gone(
        self, others: Mapping[str, Resource], numbers: Mapping[str, list[str]]
    ) -> Iterator[GoneAppointment]:
        stem = "import-appointment-"
        imported = [one for key, one in others.items() if key.startswith(stem) and IMPORTED.read(one)]
        based_on = addresses("ServiceRequest", {key for one in imported for key in order_ids(one)})
        orders = {o["id"]: identifiers(o) for o in self.server.read(based_on, batched=True).values()}
        named = {row.course for row in self.rows}
        for one in imported:
            if start := time_of(one, "start"):
                names = [n for key in order_ids(one) for n in orders.get(key, ())]
                kinds = (code for code in codes(one, "serviceType") if code.startswith(KIND_SYSTEM))
                yield GoneAppointment(
                    one,
                    start,
                    machine=next(
                        (self.machines[a] for a in names_in(actors_in(one)) if a in self.machines), None
                    ),
                    patients=[number for p in actor_ids(one, "Patient") for number in numbers.get(p, ())],
                    order=max(names, key=named.__contains__, default=known.awaited_number(one) or None),
                    kind=next(kinds, "").rpartition("|")[2],
                )


def _match_orderless(
    gone: list[GoneAppointment], rows: Sequence[Appointment]
) -> tuple[list[GoneAppointment], dict[str, Appointment]]:
    """A row that leaves out its order is still the same visit. Also gives those rows, with that order."""
    bare = {(r.patient, r.resource, r.start): r for r in (rows if gone else ()) if not r.course and r.is_live}
    left, orderless = [], {}
    for one in gone:
        same = [row for number in one.patients if (row := bare.get((number, one.machine, one.start)))]
        if same and one.order:
            orderless[same[0].id] = same[0].model_copy(update={"course": one.order})
        else:
            left.append(one)
    return left, orderless


def _comes_back(row: Appointment, held: Resource) -> bool:
    return row.is_live and status_of(held) == "cancelled" and is_untouched(held)


class _Judge:
    def __init__(
        self,
        diary: DiaryComparer,
        new: Sequence[Appointment],
        kept: Sequence[Appointment],
        fractions: Mapping[str, int],
    ) -> None:
        self._diary, self._fractions, self._is_repeat = diary, fractions, any(row.patient for row in kept)
        self._new: dict[str | None, list[Appointment]] = defaultdict(list)
        self._kept: dict[str | None, list[Appointment]] = defaultdict(list)
        for rows, by_patient in ((new, self._new), (kept, self._kept)):
            for row in rows:
                by_patient[row.patient].append(row)
        booked = [row for row in diary.rows if row.patient] or diary.rows
        self._names_orders = any(row.course for row in diary.rows)
        self._machines = {row.resource for row in booked}
        self._first = min((row.start for row in booked), default=diary.now)
        self._last = max((row.start for row in booked), default=diary.now)

    def decide(self, gone: Sequence[GoneAppointment], policy: GonePolicy) -> None:
        series = defaultdict(list)
        for one in gone:
            if one.patients:
                series[tuple(one.patients), one.order, one.kind].append(one)
        for alike in series.values():
            self._decide_series(alike)
        claims = defaultdict(set)
        for one in gone:
            for row in one.successors:
                claims[row.id].add(one.order)
        for one in gone:
            if not self._names_orders and any(len(claims[row.id]) > 1 for row in one.successors):
                one.fate = "doubtful"  # One row cannot take the place of two orders' fractions.
            is_coming = one.start >= self._diary.now
            if policy == "cancel" and one.fate != "moved" and self._diary.rows:
                is_within = self._diary.day(one.start) >= self._diary.day(self._first)
                one.fate = "cancelled" if is_coming or is_within else "stays"
            elif one.fate == "stays" and is_coming and UNSETTLED.read(one.resource):
                one.fate = "doubtful"
            can_go = is_untouched(one.resource) and status_of(one.resource) in ("booked", "proposed")
            if one.fate != "stays" and not can_go:
                one.fate = "doubtful" if one.fate == "moved" else "stays"

    def _is_same_turn(self, row: Appointment, one: GoneAppointment) -> bool:
        """On the same day, unless it is late enough to be that day's second fraction."""
        day, has_two = self._diary.day, any(p.daily_limit > 1 for p in self._diary.clinic.protocols)
        return day(row.start) == day(one.start) and not (has_two and abs(row.start - one.start) >= _TWO_APART)

    def _decide_series(self, gone: list[GoneAppointment]) -> None:
        """For one patient's appointments of one order and kind."""
        day, order, kind = self._diary.day, gone[0].order, gone[0].kind
        arrivals = [row for number in gone[0].patients for row in self._new.get(number, ())]
        orders = (order,) if self._names_orders else (order, None)
        new = [row for row in arrivals if row.course in orders and row.kind == kind]
        rows = (row for number in gone[0].patients for row in self._kept.get(number, ()))
        kept = [row for row in rows if row.course in orders and row.kind == kind and row.is_live]
        left, free = [], list(new)
        for one in gone:
            at_once = [row for row in arrivals if row.start == one.start]
            if found := at_once or [row for row in free if self._is_same_turn(row, one)]:
                one.fate, one.successors = "moved", found[:1]
                free = [row for row in free if row is not found[0]]
            else:
                left.append(one)
        coming = [one for one in left if one.start >= self._diary.now]
        ordered = self._fractions.get(order or "") if kind == "fraction" else None
        is_surplus = (
            ordered and len(coming) <= len(free) and 0 <= ordered - len(kept) - len(new) < len(coming)
        )
        for one in left:
            is_coming = one.start >= self._diary.now
            is_covered = (
                self._is_repeat and one.machine in self._machines and day(one.start) >= day(self._first)
            )
            # An export may leave out what is done, unless it has an earlier one of the series.
            is_covered &= is_coming or any(row.start < one.start for row in kept)
            is_within = day(one.start) <= day(self._last)
            if free and ((is_covered and (is_within or kept)) or (is_surplus and is_coming)):
                one.fate, one.successors = "moved", free
            elif kind == "fraction" and ((free and is_coming) or (is_covered and (is_within or kept))):
                one.fate = "doubtful"
