"""The one place that says who or what a reference means: a patient, an order or one of the machines."""

from collections.abc import Iterable
from typing import NamedTuple

from connector.fhir.mapping.elements import Resource, part, parts, value_of
from connector.fhir.mapping.extensions import ID_SYSTEM, ORDER, ORDER_LINKS
from connector.fhir.mapping.ids import identifiers_of
from connector.fhir.references.machines import Machines
from connector.fhir.references.mentions import Directory, Mention, mention
from connector.fhir.references.people import People
from connector.fhir.references.slots import Slots
from connector.fhir.transport.server import Server

LINK_URLS = tuple(extension.url for extension in (ORDER, *ORDER_LINKS))


class Parties(NamedTuple):
    """Whom and what an appointment is about."""

    patients: list[str]
    resources: set[str]
    """The config's names."""
    orders: list[str]
    is_for_absent_order: bool
    """It was imported for an order that was not, and so is no other order's."""
    is_indirect: bool
    """It names a patient or an order other than by id, so no search by patient or order finds it."""
    loose_ends: list[Mention]
    """The actors that are none of the machines, and no patient for certain."""


class Resolver:
    """It answers from what has been read so far. `news` rises when an earlier answer may no longer hold."""

    def __init__(self, server: Server, machines: Machines) -> None:
        self.machines = machines
        self.people = People(server)
        self.slots = Slots(server, machines)
        self.withheld: dict[str, str] = {}
        """The patients and orders, by Type/id, of whom a search did not give all, and why."""
        self._orders = Directory()
        self._order_ids: set[str] = set()
        self._mentioned_values: set[str] = set()
        self._order_news = 0

    @property
    def news(self) -> int:
        return self.people.news + self._order_news

    def is_up_to_date(self, patients: Iterable[str], orders: Iterable[str]) -> bool:
        """Whether ids that it gave earlier are sure to be its answer still."""
        people = self.people
        known = all(key in people.records and people.person(key) == key for key in patients)
        return known and self._order_ids.issuperset(orders)

    def learn_orders(self, orders: Iterable[Resource]) -> None:
        """Note their identifiers, and find the patients whom they name only by identifier."""
        fresh = [order for order in orders if order["id"] not in self._order_ids]
        for order in fresh:
            identifiers = identifiers_of(order)
            self._order_ids.add(order["id"])
            self._orders.add(order["id"], identifiers)
            self._order_news += any(value in self._mentioned_values for _, value in identifiers)
        subjects = (mention(part(order, "subject"), order) for order in fresh)
        self.people.find(found for named in subjects if not named.id for found in named.identifiers)

    def orders(self, named: Mention) -> list[str]:
        """The orders that a reference may mean: one, unless several have its identifier."""
        if not named.may_be("ServiceRequest"):
            return []
        if named.id and (named.id in self._order_ids or not named.identifiers):
            return [named.id]
        self._mentioned_values.update(value for _, value in named.identifiers)
        return self._orders.find(named.identifiers, exactly=bool(named.id)) or [named.id] * bool(named.id)

    def subject(self, resource: Resource) -> str | None:
        """The one Patient record that an order or a Procedure is for."""
        records = self.people.meant_by(mention(part(resource, "subject"), resource))
        return records[0] if len(records) == 1 else None

    def by_id(self, resource: Resource) -> Resource:
        """A copy of an order or a Procedure that names its person and its known orders by id."""
        copy = dict(resource)
        if record := self.subject(resource):
            copy["subject"] = {"reference": f"Patient/{self.people.person(record)}"}
        else:
            copy.pop("subject", None)
        for key in {"basedOn", "replaces"} & resource.keys():
            copy[key] = [found for named in parts(resource, key) for found in self._literal(named, resource)]
        for extension in ORDER_LINKS:
            if named := part({"": extension.read(resource)}, ""):
                found = self._literal(named, resource)
                link = {"url": extension.url, "valueReference": found[0] if len(found) == 1 else named}
                copy["extension"] = [link, *parts(copy, "extension")]
        return copy

    def _literal(self, reference: Resource, holder: Resource) -> list[Resource]:
        found = self.orders(mention(reference, holder))
        return [{"reference": f"ServiceRequest/{key}"} for key in found] or [reference]

    def parties(self, appointment: Resource, actors: Iterable[Resource]) -> Parties:
        patients: dict[str, None] = {}
        resources: set[str] = set()
        loose_ends, is_indirect = [], False
        for named in (mention(actor, appointment) for actor in actors):
            records = self.people.meant_by(named)
            is_indirect = is_indirect or (
                named.may_be("Patient") and bool(named.identifiers) and not named.id
            )
            patients |= dict.fromkeys(map(self.people.person, records))
            if name := None if records and named.kind else self.machines.meant_by(named):
                resources.add(name)
            elif not records:
                loose_ends.append(named)
        if "slot" in appointment and resources.isdisjoint(self.machines.treating):
            resources |= self.slots.machines_of(appointment)
        if resources.isdisjoint(self.machines.treating):
            resources.update(found[0] for named in loose_ends if len(found := self.machines.at(named)) == 1)
        sources = order_mentions(appointment)
        orders = list(dict.fromkeys(key for named in sources for key in self.orders(named)))
        is_imported = any(system == ID_SYSTEM for named in sources for system, _ in named.identifiers)
        return Parties(
            patients=list(patients),
            resources=resources,
            orders=orders,
            is_for_absent_order=is_imported and not orders,
            is_indirect=is_indirect or any(named.identifiers and not named.id for named in sources),
            loose_ends=loose_ends,
        )


def order_mentions(resource: Resource) -> list[Mention]:
    """The orders that an appointment or an order is based on, replaces, follows or shares visits with."""
    references = parts(resource, "basedOn") + parts(resource, "replaces")
    for extension in parts(resource, "extension"):
        if extension.get("url") in LINK_URLS:
            references += parts({"": value_of(extension)}, "")
    found = (mention(reference, resource) for reference in references)
    return [named for named in found if named.may_be("ServiceRequest")]
