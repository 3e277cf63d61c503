"""Copies that are not whole are read again, and otherwise neither planned from nor written back."""

import pytest

from connector.fhir.read.reader import read
from connector.fhir.transport.query import Query
from connector.fhir.transport.server import WithheldError
from connector.fhir.transport.writes import Write, WriteUnit
from connector.fhir.write.send import send
from tests.connector.fhir.samples import (
    CLINIC,
    NOW,
    active,
    book,
    changing,
    coded,
    fill,
    open_server,
    order,
    patient,
    procedure,
    skipped,
    snapshot_of,
    visit,
)
from tests.support._exchange import refusal, resources_in

SUBSETTED = {"tag": [{"code": "SUBSETTED"}]}
REDACTED = {"security": [{"code": "REDACTED"}]}
MASKED = {
    "extension": [
        {"url": "http://hl7.org/fhir/StructureDefinition/data-absent-reason", "valueCode": "masked"}
    ]
}


@pytest.fixture
def server(sekmet, proxy):
    fill(sekmet, order())
    with open_server(proxy.url) as opened:
        yield opened


def leaving_out(kind, *keys, label=SUBSETTED, also_in_reads=False, only=None):
    def meddle(request, answer):
        for resource in resources_in(answer.body) if request.is_search or also_in_reads else ():
            if resource["resourceType"] == kind and only in (None, resource["id"]):
                resource["meta"] |= label
                for key in keys:
                    resource.pop(key, None)

    return meddle


@pytest.mark.parametrize("left_out", [("comment",), ("comment", "start", "participant", "status")])
def test_a_short_copy_in_a_search_is_read_whole_before_it_is_moved(server, sekmet, proxy, left_out):
    book(server)
    sekmet.put(*(found | {"comment": "Hoist"} for found in sekmet.all("Appointment")))
    proxy.quirks.meddle = leaving_out("Appointment", *left_out)
    assert [receipt.state for receipt in book(server, "run-2", changing(resource="L2"))] == ["written"]
    assert [(a["comment"], a["meta"].get("tag")) for a in sekmet.all("Appointment")] == [("Hoist", None)] * 3


def test_a_label_on_the_bundle_stands_for_its_entries(server, proxy):
    def meddle(request, answer):
        if request.path == "ServiceRequest":
            answer.body["meta"] = SUBSETTED
            for resource in resources_in(answer.body):
                resource.pop("extension", None)

    proxy.quirks.meddle = meddle
    assert read(server, CLINIC, NOW).snapshot.course["o"].fractions == 3


@pytest.mark.parametrize("read_gives", [None, 403, 404])
def test_an_appointment_that_stays_partial_holds_its_machine_and_stops_nobody(
    server, sekmet, proxy, read_gives
):
    sekmet.put(visit("x", 4, actors=["Device/L1"]))
    shorten = leaving_out("Appointment", label=REDACTED, also_in_reads=True, only="x")
    proxy.quirks.meddle = lambda r, a: (
        refusal(read_gives) if read_gives and r.path == "Appointment/x" else shorten(r, a)
    )
    snapshot = read(server, CLINIC, NOW).snapshot
    assert [(a.id, a.resource, a.fixed) for a in snapshot.appointments] == [("x", "L1", True)]
    assert active(snapshot) == ["o"] and skipped(snapshot, "x").needs_person
    assert "REDACTED" in skipped(snapshot, "x").reason


def test_a_partial_copy_is_never_written_back(server, sekmet, proxy):
    book(server)
    before = sekmet.all("Appointment")
    proxy.quirks.meddle = leaving_out("Appointment", "created", also_in_reads=True, only=before[1]["id"])
    assert [a.fixed for a in read(server, CLINIC, NOW).snapshot.fractions_of("o")] == [False, True, False]
    (receipt,) = book(server, "run-2", changing(resource="L2"))
    assert (receipt.state, sekmet.all("Appointment")) == ("refused", before)
    assert "not written back" in receipt.message
    short = before[0] | {"meta": before[0]["meta"] | SUBSETTED}
    assert (
        send(server, WriteUnit(course="o", writes=[Write(id="a", before=short, after=short)])).state
        == "refused"
    )


def test_a_patient_who_stays_partial_is_refused_alone(server, sekmet, proxy):
    sekmet.put(patient("q"))
    proxy.quirks.meddle = leaving_out("Patient", label=REDACTED, also_in_reads=True, only="q")
    with pytest.raises(WithheldError, match="Patient/q"):
        server.search(Query("Patient").where("_id", ["p", "q"]))
    reads = server.try_read(["Patient/p", "Patient/q"])
    assert (list(reads.found), list(reads.refused)) == (["Patient/p"], ["Patient/q"])


@pytest.mark.parametrize(
    "partial",
    [
        [order(meta=SUBSETTED, fractions=None)],
        [order(_occurrenceDateTime=MASKED)],
        [order(), procedure("given", "o", meta=REDACTED)],
        [order(), procedure("given", "o", meta=REDACTED, basedOn=[])],
    ],
)
def test_an_order_that_rests_on_a_partial_copy_goes_to_a_person(partial):
    snapshot = snapshot_of(*partial, order("other", who="q"), patient("q"))
    assert active(snapshot) == ["other"] and "only part" in skipped(snapshot).reason


def test_a_partial_record_of_something_else_holds_no_order():
    surgery = procedure("surgery", "o", meta=REDACTED, basedOn=[], code=coded("387713003"))
    elsewhere = visit("x", 1, actors=["Location/ward"], meta=REDACTED)
    snapshot = snapshot_of(order(), surgery, elsewhere)
    assert active(snapshot) == ["o"] and not [note for note in snapshot.skipped if note.needs_person]


@pytest.mark.parametrize(
    "blind",
    [
        visit("x", 1, actors=[], meta=REDACTED),
        visit("x", 1, participant=[{"actor": MASKED}]),
        order("x", protocol=None, level=None, category=None, meta=SUBSETTED),
    ],
)
def test_what_shows_too_little_to_be_placed_is_reported(blind):
    snapshot = snapshot_of(order(), blind)
    assert active(snapshot) == ["o"]
    assert [note.resource[-2:] for note in snapshot.skipped if note.needs_person] == ["/x"]
