"""Try the connection without writing, and say what works."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple
from urllib.parse import urlsplit

from connector.errors import FractioError
from connector.fhir.mapping.elements import Resource, parts, text
from connector.fhir.mapping.ids import name_of
from connector.fhir.read.reader import read
from connector.fhir.references.machines import Machines
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.answers import NEEDS_STORE
from connector.fhir.transport.connect import connect
from connector.fhir.transport.rest import RestServer
from engine.model import Clinic

_SAMPLE = 200
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class ConnectionCheck(NamedTuple):
    ok: bool
    message: str


def check_connection(settings: FhirSettings, clinic: Clinic) -> list[ConnectionCheck]:
    """It reads all that a nightly run reads, so that each missing right or Device shows."""
    findings = list(_of_settings(settings, clinic))
    try:
        with connect(settings) as server:
            if isinstance(server, RestServer):
                findings += _of_server(server)
            reading = read(server, clinic, datetime.now(UTC))
    except FractioError as error:
        return [*findings, ConnectionCheck(False, str(error))]
    findings += _of_conformance(list(reading.resources.values())[:_SAMPLE])
    snapshot = reading.snapshot
    active = sum(course.status == "active" for course in snapshot.courses)
    for_people = sum(skipped.needs_person for skipped in snapshot.skipped)
    counts = (
        f"open orders: {active}, appointments: {len(snapshot.appointments)}, needing a person: {for_people}"
    )
    return [
        *findings,
        _of_machines(reading.machines),
        ConnectionCheck(True, f"{server.name} can be read ({counts})"),
    ]


def _of_machines(machines: Machines) -> ConnectionCheck:
    found = ", ".join(
        f"{name} = {machines.reference[name]}" for name in machines.reference if name in machines.found
    )
    without = ", ".join(name for name in machines.reference if name not in machines.found)
    sentences = [
        found and f"found {found}",
        without and f"no Device for {without}, which a folder does not need",
    ]
    return ConnectionCheck(True, "; ".join(filter(None, sentences)))


def _of_conformance(appointments: list[Resource]) -> Iterator[ConnectionCheck]:
    """Fractio reads these all the same, but a strict server may refuse them back in an update."""
    from fhir.resources.R4B.appointment import Appointment

    faulty = []
    for raw in appointments:
        try:
            Appointment.model_validate(raw)
        except (ValueError, TypeError, LookupError):
            faulty.append(name_of(raw))
    if faulty:
        yield ConnectionCheck(
            True,
            f"{len(faulty)} of {len(appointments)} sampled appointments are not strict FHIR, such as "
            f"{faulty[0]}: they still take up their time, but the server may refuse to update them",
        )


def _of_settings(settings: FhirSettings, clinic: Clinic) -> Iterator[ConnectionCheck]:
    for number, rule in enumerate(settings.orders, 1):
        for name in filter(None, (rule.protocol, rule.follows, rule.same_visit_as)):
            if name not in clinic.protocol:
                yield ConnectionCheck(
                    False, f"rule {number} of [[fhir.orders]] names {name!r}, which is no protocol"
                )
    address = urlsplit(settings.url or "")
    if address.scheme == "http" and address.hostname not in _LOOPBACK:
        yield ConnectionCheck(True, "the connection is not encrypted: use https outside a private network")


def _of_server(server: RestServer) -> Iterator[ConnectionCheck]:
    abilities = server.abilities
    creation = "PUT" if server.keeps_ids else "conditional POST" if server.creates_once else "POST"
    software = abilities.software or "a FHIR R4 server"
    yield ConnectionCheck(
        True, f"{server.name} is {software} (write mode: {server.write_mode}, creating by {creation})"
    )
    offered = {text(entry, "code") for entry in parts(abilities.kinds.get("Appointment", {}), "interaction")}
    if not server.supports("Appointment") or (offered and "update" not in offered):
        yield ConnectionCheck(False, "the server does not offer to update Appointments: have that turned on")
    only_patches = "patch" in offered and "update" not in offered
    if only_patches or re.search(r"\b(epic|cerner|millennium|oracle health)\b", software, re.I):
        yield ConnectionCheck(False, NEEDS_STORE)
    losses = {
        "Slot": "downtime comes from the config alone",
        "Procedure": "only appointments tell what is given",
        "Provenance": "runs are recorded in Fractio alone",
    }
    for kind, loss in losses.items():
        if not server.supports(kind):
            yield ConnectionCheck(True, f"the server has no {kind}, so {loss}")
