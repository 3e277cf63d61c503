"""Appointments that may concern one of the machines or patients in a way that can't be resolved."""

from collections.abc import Iterator, Sequence, Set
from datetime import datetime

from connector.fhir.mentions import Mention, mention
from connector.fhir.recurrence import origins
from connector.fhir.resolver import Resolver
from connector.fhir.resource import name_of
from connector.fhir.visits import Visit
from engine.model import Skipped


def unresolved(
    visits: Sequence[Visit], resolver: Resolver, patients: Set[str], now: datetime
) -> Iterator[Skipped]:
    """`patients` are those with an open order. One cause is reported once, with its first appointment."""
    causes: dict[tuple[str, str | None], list[Visit]] = {}
    recurring = [v for v in visits if v.is_live and v.recurs_until and v.recurs_until > now]
    spelt_out = {mention(found, v.raw).id for v in visits if recurring for found in origins(v.raw)}
    for visit in recurring:
        patient = next((key for key in visit.patients if key in patients), None)
        if (patient or visit.resources) and visit.raw["id"] not in spelt_out:
            reason = "it recurs, and only its first time is kept free: enter an Appointment for each time"
            yield Skipped(resource=name_of(visit.raw), reason=reason, needs_person=True, patient=patient)
    for visit in visits:
        if visit.loose_ends and visit.is_live and visit.end and visit.end > now:
            for named in visit.loose_ends:
                if cause := _cause(visit, named, resolver, patients):
                    causes.setdefault(cause, []).append(visit)
    for (reason, patient), found in causes.items():
        more = f" The same holds for {len(found) - 1} more." if len(found) > 1 else ""
        yield Skipped(
            resource=name_of(found[0].raw), reason=reason + more, needs_person=True, patient=patient
        )


def _cause(
    visit: Visit, named: Mention, resolver: Resolver, patients: Set[str]
) -> tuple[str, str | None] | None:
    machines, what = resolver.machines, named.address or "a participant"
    if machines.treating.isdisjoint(visit.resources):
        possible = machines.at(named) or machines.resembled_by(named)
        if possible:
            fix = "name the machine's Device in it"
            if named.address:
                fix += f", or list {named.address} in [fhir] not_machines"
            return f"{what} may stand for {' or '.join(possible)}, whose time is not kept free: {fix}.", None
        if named.leads_nowhere and named.may_be("Device", "Location"):
            return "the reference to a participant leads nowhere, and may mean a machine: correct it.", None
    if named.may_be("Patient") and not visit.patients:
        if namesakes := {key for name in named.names for key in resolver.people.called(name)} & patients:
            reason = "it has this patient's name but not their record, so their time is not kept free"
            return f"{reason}: correct it.", min(namesakes)
        if named.leads_nowhere and named.kind:
            return "the reference to its patient leads nowhere: correct it.", None
    return None
