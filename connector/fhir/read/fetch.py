"""What is asked of the server: the horizon, the open orders, and only as much history as those need."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from operator import attrgetter

from connector.errors import InputError
from connector.fhir.mapping.elements import Resource, extension_urls, parts, text
from connector.fhir.mapping.extensions import KIND_SYSTEM
from connector.fhir.mapping.ids import actors_in, by_id
from connector.fhir.mapping.vocabulary import CATEGORIES, ORDER_CODES
from connector.fhir.orders.diary_entries import DiaryEntry, EntryReader
from connector.fhir.orders.treatments import Treatment, is_radiotherapy, mapped_codes
from connector.fhir.references.mentions import Mention
from connector.fhir.references.recurrence import last_recurrence, may_recur
from connector.fhir.references.resolver import Resolver, order_mentions
from connector.fhir.transport.lookup import look_up, search_each, search_identifiers
from connector.fhir.transport.query import LOOK_BACK, During, Query, addresses
from connector.fhir.transport.server import SearchRefusedError, Server
from engine.model import Clinic, Span

_OPEN = ("active", "on-hold", "draft", "unknown")
_GIVEN = ("booked", "arrived", "checked-in", "fulfilled")
_COUNTED_TOGETHER = 50


def _search(server: Server, query: Query, resolver: Resolver) -> list[Resource]:
    """What is kept back from a search by patient or by order concerns only that patient or order."""
    for parameter, values in query.among:
        if parameter in ("patient", "based-on", "focus"):
            return search_each(server, query, parameter, values, resolver.withheld)
    return server.search(query)


class OrderBook:
    """The radiotherapy orders read so far."""

    def __init__(self, server: Server, resolver: Resolver) -> None:
        self._server, self._resolver = server, resolver
        self._asked: set[str] = set()
        self._asked_patients: set[str] = set()
        self.orders: dict[str, Resource] = {}
        self.others: dict[str, Resource] = {}
        self.unreadable: dict[str, str] = {}
        """Why the server does not show an order that something refers to."""

    def _add(self, found: Iterable[Resource]) -> None:
        for order in found:
            is_ours = is_radiotherapy(order, self._server.settings)
            (self.orders if is_ours else self.others)[order["id"]] = order
        self._resolver.learn_orders(self.orders.values())

    def _search(self, query: Query) -> None:
        server = self._server
        if server.is_local:
            self._add(server.search(query))
            return
        mapped = mapped_codes(server.settings)
        self._add(_search(server, query.where("category", {*CATEGORIES, *mapped}), self._resolver))
        self._add(_search(server, query.where("code", ORDER_CODES | mapped), self._resolver))

    def fetch_current(self, since: datetime) -> None:
        """The open orders, and the closed ones that are recent or bear no date."""
        every = Query("ServiceRequest")
        closed = every.where("status", ("completed", "revoked", "entered-in-error"))
        if self._server.is_local:
            ended = by_id(self._server.search(closed))
            self._add(order for order in self._server.search(every) if order["id"] not in ended)
        else:
            self._search(every.where("status", _OPEN))
        self._search(replace(closed, during=During("authored", since)))
        touched = None if self._server.is_local else During("_lastUpdated", min(since, datetime.now(UTC)))
        with suppress(SearchRefusedError):
            self._search(replace(closed, missing="authored", during=touched))

    def fetch_named(self, named: Iterable[Mention]) -> None:
        """These orders, and all that any order is based on, replaces or follows."""
        wanted = list(named)
        while True:
            wanted += [found for order in self.orders.values() for found in order_mentions(order)]
            ids = {found.id for found in wanted if found.id} - self.orders.keys() - self.others.keys()
            unknown = (found for found in wanted if not found.id and not self._resolver.orders(found))
            values = {value for found in unknown for _, value in found.identifiers} - self._asked
            ids -= self._asked
            if not (ids or values):
                return
            self._asked |= ids | values
            reads = look_up(self._server, "ServiceRequest", ids)
            self.unreadable |= reads.refused
            self._add([*reads.found.values(), *search_identifiers(self._server, "ServiceRequest", values)])
            wanted = []

    def fetch_relatives(self) -> None:
        """An open prescription may have a completed planned phase, to which nothing open refers."""
        is_open, people = Query("ServiceRequest").where("status", _OPEN).matches, self._resolver.people
        subjects = (self._resolver.subject(order) for order in self.orders.values() if is_open(order))
        records = people.records_of({people.person(key) for key in subjects if key}) - self._asked_patients
        self._asked_patients |= records
        closed = Query("ServiceRequest").where("status", ("completed", "revoked"))
        self._search(closed.pointing("patient", "Patient", records))


class ServerDiary:
    """The appointments read so far."""

    def __init__(self, server: Server, reader: EntryReader, horizon: Span) -> None:
        self._server = server
        self._reader = reader
        self._window = During("date", horizon.start - LOOK_BACK, horizon.end)
        self._by_server_id: dict[str, DiaryEntry] = {}
        self._confirmed: set[str] = set()
        self._searched: set[Query] = set()
        self._resolved_with = 0

    @property
    def entries(self) -> list[DiaryEntry]:
        """Where a copy has taken an appointment's identifier with it, the copy goes by its own id."""
        self._resolve_anew()
        entries = list(self._by_server_id.values())
        uses = Counter(map(attrgetter("id"), entries))
        copies = [e for e in entries if uses[e.id] > 1] if len(uses) < len(entries) else []
        for entry in sorted(copies, key=lambda e: e.raw["id"], reverse=True):
            if uses[entry.id] > 1 and entry.id != entry.raw["id"]:
                uses[entry.id] -= 1
                entry.id, entry.planned = entry.raw["id"], None
        return entries

    def _resolve_anew(self) -> None:
        resolver = self._reader.resolver
        if self._resolved_with != resolver.news:
            self._resolved_with = resolver.news
            self._enter(
                entry.raw
                for entry in self._by_server_id.values()
                if entry.is_indirect or not resolver.is_up_to_date(entry.patients, entry.orders)
            )

    def _enter(self, found: Iterable[Resource]) -> None:
        resources = by_id(found)
        self._reader.resolver.slots.fetch_named(resources.values())
        self._by_server_id.update(zip(resources, self._reader.read(resources.values()), strict=True))

    def search(self, query: Query, keep: Callable[[Resource], bool] = lambda raw: True) -> None:
        if query not in self._searched:
            self._searched.add(query)
            found = _search(self._server, query, self._reader.resolver)
            self._enter(raw for raw in found if raw["id"] not in self._by_server_id and keep(raw))

    def fetch_watched(self, ids: Iterable[str]) -> None:
        """One that the server no longer shows does not stop the run."""
        unknown = set(ids) - self._by_server_id.keys()
        self._enter(look_up(self._server, "Appointment", unknown).found.values() if unknown else ())

    def read(self, ids: Iterable[str], *, batched: bool = False) -> bool:
        """A read is newer than any search. True if it found something."""
        fresh = [key for key in dict.fromkeys(ids) if key not in self._confirmed]
        self._confirmed.update(fresh)
        found = by_id(self._server.read(addresses("Appointment", fresh), batched=batched).values())
        for key in fresh:
            self._by_server_id.pop(key, None)
        self._enter(found.values())
        return bool(found)

    def _on_machines(self, during: During) -> Query:
        query = Query("Appointment", during=during)
        narrow = query.where("actor", self._reader.resolver.machines.addresses)
        return narrow if self._server.settings.narrow_search else query

    def fetch_horizon(self) -> None:
        self.search(self._on_machines(self._window))
        if self._server.is_local:
            self.search(Query("Appointment", during=During("date", None, self._window.since)), _is_unusual)
        timeless = Query("Appointment", missing="date")
        try:
            self.search(timeless.where("status", ("proposed", "waitlist", "pending", "booked")))
        except SearchRefusedError:
            self.search(Query("Appointment").where("status", ("proposed", "waitlist", "pending")))

    def fetch_earlier(self, since: datetime, before: datetime | None = None) -> None:
        """The machines' appointments in a time before the horizon's own."""
        edge = self._window.since or since
        if since < edge:
            self.search(self._on_machines(During("date", since, min(before or edge, edge))))

    def fetch_other_departments(self, patients: Collection[str]) -> None:
        if self._server.settings.narrow_search:
            self.search(Query("Appointment", during=self._window).pointing("patient", "Patient", patients))

    def fetch_outside(
        self, parameter: str, kind: str, ids: Collection[str], since: datetime | None = None
    ) -> None:
        """The appointments of these orders or patients before and after the horizon."""
        for during in (During("date", since, self._window.since), During("date", self._window.before)):
            if not (during.since and during.before and during.since >= during.before):
                self.search(Query("Appointment", during=during).pointing(parameter, kind, ids))


def _is_unusual(raw: Resource) -> bool:
    """Whether it recurs, or names something in a way that no search by patient or order follows."""
    for found in parts(raw, "basedOn") + actors_in(raw):
        if (address := text(found, "reference"))[:1] in "#" or "?" in address:
            return True
    is_marked = may_recur(raw, frozenset(extension_urls(raw)))
    return is_marked and last_recurrence(raw, datetime.now(UTC)) is not None


def counted_as_given(server: Server, dormant: Sequence[Treatment], *, marked: bool) -> list[Treatment]:
    """Those whose fractions are all in the past, found by counting so that their history is not read."""
    starts = range(0, len(dormant), _COUNTED_TOGETHER)
    pending = [dormant[start : start + _COUNTED_TOGETHER] for start in starts]
    given: list[Treatment] = []
    while pending:
        group = pending.pop()
        query = Query("Appointment").where("status", ["fulfilled"] if marked else _GIVEN)
        query = query.where("service-type", [f"{KIND_SYSTEM}|fraction"])
        query = query.pointing("based-on", "ServiceRequest", (treatment.id for treatment in group))
        total, expected = server.count(query), sum(treatment.lacking for treatment in group)
        if total == expected and not (given or _heeds(server, query)):
            return []
        if total == expected:
            given += group
        elif total and total < expected and len(group) > 1:
            pending += [group[: len(group) // 2], group[len(group) // 2 :]]
    return given


def _heeds(server: Server, query: Query) -> bool:
    """A count can't be checked locally, so each parameter must first be seen to have an effect."""
    unused = {
        "status": "waitlist",
        "service-type": f"{KIND_SYSTEM}|none",
        "based-on": "ServiceRequest/fractio-none",
    }
    return all(server.count(query.where(parameter, [value])) == 0 for parameter, value in unused.items())


def fetch_procedures(
    server: Server, resolver: Resolver, treatments: Collection[Treatment], *, indirect: bool
) -> list[Resource]:
    """By patient and by order. With `indirect`, also those that may name neither by id."""
    if not (treatments and server.supports("Procedure")):
        return []
    every = Query("Procedure")
    if server.is_local:
        return server.search(every)
    records = resolver.people.records_of({t.patient for t in treatments if t.patient})
    queries = [every.pointing("patient", "Patient", records)]
    queries += [every.where("code", ORDER_CODES), every.where("category", CATEGORIES)] if indirect else []
    found = [procedure for query in queries for procedure in _search(server, query, resolver)]
    if server.can_search("Procedure", "based-on"):
        orders = {order["id"] for t in treatments if not t.requested for order in t.orders}
        with suppress(SearchRefusedError):
            found += _search(server, every.pointing("based-on", "ServiceRequest", orders), resolver)
    return list(by_id(found).values())


def fetch_tasks(server: Server, resolver: Resolver, orders: Collection[str]) -> list[Resource]:
    """Those about these orders, if Tasks are what approves a plan."""
    if server.settings.approval != "task" or not orders:
        return []
    if not server.supports("Task"):
        raise InputError(f'{server.name} has no Tasks: in [fhir], set approval to "planned-phase" or "none"')
    if server.is_local:
        return server.search(Query("Task"))
    queries = [Query("Task").pointing(name, "ServiceRequest", orders) for name in ("focus", "based-on")]
    return list(by_id(task for query in queries for task in _search(server, query, resolver)).values())


def horizon_of(clinic: Clinic, now: datetime) -> Span:
    calendar = clinic.calendar
    today = calendar.local(now).date()
    return Span(start=calendar.at(today), end=calendar.at(today + timedelta(clinic.booking.horizon_days + 1)))
