"""What is asked of the server: the horizon, the open orders, and only as much history as those need."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from connector.fhir.extensions import FOLLOWS, KIND_SYSTEM
from connector.fhir.query import During, Query
from connector.fhir.resource import LEGAL_ID, Resource, part, target_of, targets
from connector.fhir.server import SearchRefusedError, Server
from connector.fhir.treatments import Treatment, is_radiotherapy, mapped_codes
from connector.fhir.visits import Visit, VisitReader
from connector.fhir.vocabulary import CATEGORIES, ORDER_CODES
from engine.model import Clinic, Span

LOOK_BACK = timedelta(days=14)
"""Servers search by an appointment's start alone, so one that began earlier is found only within this."""
_OPEN = ("active", "on-hold", "draft", "unknown")
_GIVEN = ("booked", "arrived", "checked-in", "fulfilled")
_COUNTED_TOGETHER = 50


def _by_id(resources: Iterable[Resource]) -> dict[str, Resource]:
    return {resource["id"]: resource for resource in resources}


def _names(kind: str, ids: Iterable[str]) -> list[str]:
    return [f"{kind}/{key}" for key in ids]


def read_all(server: Server, kind: str, ids: Collection[str]) -> dict[str, Resource]:
    """By search, and by read for those that the search lacks."""
    legal = [key for key in ids if server.is_local or LEGAL_ID.match(key)]
    found = _by_id(server.search(Query(kind).where("_id", legal)))
    return found | _by_id(server.read(_names(kind, sorted(set(legal) - found.keys()))).values())


class OrderBook:
    """The radiotherapy orders read so far."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self._asked: set[str] = set()
        self.orders: dict[str, Resource] = {}
        self.others: dict[str, Resource] = {}

    def _add(self, found: Iterable[Resource]) -> None:
        for order in found:
            is_ours = is_radiotherapy(order, self._server.settings)
            (self.orders if is_ours else self.others)[order["id"]] = order

    def _search(self, query: Query) -> None:
        server = self._server
        if server.is_local:
            self._add(server.search(query))
            return
        mapped = mapped_codes(server.settings)
        self._add(server.search(query.where("category", {*CATEGORIES, *mapped})))
        self._add(server.search(query.where("code", ORDER_CODES | mapped)))

    def fetch_current(self, since: datetime) -> None:
        """The open orders, and the closed ones that are recent or bear no date."""
        every = Query("ServiceRequest")
        closed = every.where("status", ("completed", "revoked", "entered-in-error"))
        if self._server.is_local:
            ended = _by_id(self._server.search(closed))
            self._add(order for order in self._server.search(every) if order["id"] not in ended)
        else:
            self._search(every.where("status", _OPEN))
        self._search(replace(closed, during=During("authored", since)))
        touched = None if self._server.is_local else During("_lastUpdated", min(since, datetime.now(UTC)))
        try:
            self._search(replace(closed, missing="authored", during=touched))
        except SearchRefusedError:
            return

    def fetch_named(self, ids: Iterable[str]) -> None:
        """These orders, and all that any order is based on, replaces or follows."""
        wanted = set(ids)
        while True:
            for order in self.orders.values():
                links = {**order, "follows": FOLLOWS.read(order)}
                wanted.update(
                    k for n in ("basedOn", "replaces", "follows") for k in targets(links, n, "ServiceRequest")
                )
            wanted -= self.orders.keys() | self.others.keys() | self._asked
            if not wanted:
                return
            self._asked |= wanted
            self._add(read_all(self._server, "ServiceRequest", wanted).values())

    def fetch_relatives(self) -> None:
        """An open prescription may have a completed planned phase, to which nothing open refers."""
        is_open = Query("ServiceRequest").where("status", _OPEN).matches
        subjects = (part(order, "subject") for order in self.orders.values() if is_open(order))
        patients = {key for subject in subjects if (key := target_of(subject, "Patient"))}
        closed = Query("ServiceRequest").where("status", ("completed", "revoked"))
        self._search(closed.pointing("patient", "Patient", patients))


class Diary:
    """The appointments read so far."""

    def __init__(self, server: Server, reader: VisitReader, horizon: Span) -> None:
        self._server = server
        self._reader = reader
        self._window = During("date", horizon.start - LOOK_BACK, horizon.end)
        self._by_server_id: dict[str, Visit] = {}
        self._confirmed: set[str] = set()

    @property
    def visits(self) -> list[Visit]:
        """Where a copy has taken an appointment's identifier with it, the copy goes by its own id."""
        visits = list(self._by_server_id.values())
        uses = Counter(visit.id for visit in visits)
        for visit in sorted((v for v in visits if uses[v.id] > 1), key=lambda v: v.raw["id"], reverse=True):
            if uses[visit.id] > 1 and visit.id != visit.raw["id"]:
                uses[visit.id] -= 1
                visit.id, visit.planned = visit.raw["id"], None
        return visits

    def search(self, query: Query) -> None:
        for raw in self._server.search(query):
            if raw["id"] not in self._by_server_id:
                self._by_server_id[raw["id"]] = self._reader.read(raw)

    def read(self, ids: Iterable[str], *, batched: bool = False) -> bool:
        """A read is newer than any search. True if it found something."""
        fresh = [key for key in dict.fromkeys(ids) if key not in self._confirmed]
        self._confirmed.update(fresh)
        found = _by_id(self._server.read(_names("Appointment", fresh), batched=batched).values())
        for key in fresh:
            self._by_server_id.pop(key, None)
        self._by_server_id |= {key: self._reader.read(raw) for key, raw in found.items()}
        return bool(found)

    def fetch_horizon(self, actors: Collection[str]) -> None:
        query = Query("Appointment", during=self._window)
        self.search(query.where("actor", actors) if self._server.settings.narrow_search else query)
        timeless = Query("Appointment", missing="date")
        try:
            self.search(timeless.where("status", ("proposed", "waitlist", "pending", "booked")))
        except SearchRefusedError:
            self.search(Query("Appointment").where("status", ("proposed", "waitlist")))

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


def counted_as_given(server: Server, dormant: Sequence[Treatment]) -> list[Treatment]:
    """Those whose fractions are all in the past, found by counting so that their history is not read."""
    starts = range(0, len(dormant), _COUNTED_TOGETHER)
    pending = [dormant[start : start + _COUNTED_TOGETHER] for start in starts]
    given: list[Treatment] = []
    while pending:
        group = pending.pop()
        query = (
            Query("Appointment").where("status", _GIVEN).where("service-type", [f"{KIND_SYSTEM}|fraction"])
        )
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


def fetch_procedures(server: Server, treatments: Iterable[Treatment]) -> list[Resource]:
    if not server.supports("Procedure"):
        return []
    patients = {treatment.patient for treatment in treatments if treatment.patient}
    return server.search(Query("Procedure").pointing("patient", "Patient", patients))


def horizon_of(clinic: Clinic, now: datetime) -> Span:
    calendar = clinic.calendar
    today = calendar.local(now).date()
    return Span(start=calendar.at(today), end=calendar.at(today + timedelta(clinic.booking.horizon_days + 1)))
