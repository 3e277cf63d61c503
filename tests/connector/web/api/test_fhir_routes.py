from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta

import pytest
from fhir.resources.R4B import get_fhir_model_class

from connector.fhir.mapping.extensions import OFFER, TABLE
from connector.fhir.mapping.from_model import snapshot_resources
from tests import builders
from tests.support.sekmet import running_sekmet
from tests.support.service import clinic_config, serving, small_clinic


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    with running_sekmet(tmp_path_factory.mktemp("sekmet")) as server:
        yield server


@pytest.fixture(scope="module")
def served(hospital, tmp_path_factory):
    """A test that books takes an order of its own."""
    snapshot = small_clinic()
    more = tuple(
        snapshot.courses[0].replace(id=name, label="") for name in ("raced", "expired", "taken", "noted")
    )
    snapshot = snapshot.replace(courses=snapshot.courses + more)
    with serving(clinic_config(tmp_path_factory.mktemp("fhir"), snapshot, fhir_url=hospital.url)) as served:
        yield served


def checked(answer, status=200):
    """The body, which must be valid FHIR."""
    assert (answer.status_code, answer.headers["Content-Type"]) == (status, "application/fhir+json"), (
        answer.text
    )
    get_fhir_model_class(answer.json()["resourceType"]).model_validate(answer.json())
    return answer.json()


def entries(bundle, kind="Appointment"):
    return [
        entry["resource"] for entry in bundle.get("entry", ()) if entry["resource"]["resourceType"] == kind
    ]


def call(served, operation, *parameters):
    body = {"resourceType": "Parameters", "parameter": list(parameters)}
    return served.integrator.post(f"/v1/fhir/Appointment/${operation}", json=body)


def order(name):
    return {"name": "order", "valueReference": {"reference": f"ServiceRequest/{name}"}}


def offers(served, name, *more):
    return entries(checked(call(served, "find", order(name), *more)))


def choose(served, operation, offer):
    reference = {"reference": f"Appointment/{offer['id']}"}
    return call(served, operation, {"name": "appointment-reference", "valueReference": reference})


def times(appointments):
    return [(a["start"], a["participant"][-1]["actor"]["reference"]) for a in appointments]


def test_find_hold_and_book_a_whole_course(served, hospital):
    found = offers(served, "c1")
    assert 1 < len({tuple(times(offer["contained"])) for offer in found}) == len(found) <= 3
    offer = found[0]
    assert (offer["status"], offer["start"]) == ("proposed", offer["contained"][0]["start"])
    assert OFFER.read(offer)["fractions"] == len(offer["contained"]) == 3

    assert [held["status"] for held in entries(checked(choose(served, "hold", offer)))] == ["pending"]
    assert not {*times(offer["contained"])} & {*times(offers(served, "c2")[0]["contained"])}
    assert not [a for a in served.booked() if a.course == "c1"]

    booked = entries(checked(choose(served, "book", offer)))
    assert times(booked) == times(offer["contained"])
    assert {hospital.get(f"Appointment/{a['id']}")["status"] for a in booked} == {"booked"}
    assert entries(checked(choose(served, "book", offer))) == booked
    assert checked(choose(served, "book", found[1]), 409)["issue"][0]["code"] == "conflict"
    assert {"find", "hold"} <= {action for _, action, _ in served.trail(target=offer["id"])}


def test_find_by_get_takes_ihes_other_parameters(served):
    address = "/v1/fhir/Appointment/$find?referral-identifier=urn:orders|order-2&specialty=a&specialty=b"
    bundle = checked(served.integrator.get(f"{address}&start=2020-01-01&end=2100-01-01"))
    assert "specialty is ignored" in str(entries(bundle, "OperationOutcome"))
    offer = entries(bundle)[0]
    assert offer["requestedPeriod"] == [{"start": "2020-01-01", "end": "2100-01-01"}]
    assert all(visit["requestedPeriod"][0]["start"] == visit["start"][:10] for visit in offer["contained"])
    checked(served.integrator.get(f"{address}&speciality=a"), 422)


def test_book_takes_the_offer_itself_a_comment_and_the_patient(served, hospital):
    offer = offers(served, "noted")[0]
    patient = hospital.get("Patient/p-c1")
    hospital.put(patient | {"identifier": [{"system": "urn:mrn", "value": "1"}]})

    def book(appointment=offer, **patient):
        return call(
            served,
            "book",
            {"name": "appointment-resource", "resource": appointment},
            {"name": "patient-resource", "resource": {"resourceType": "Patient", **patient}},
            {"name": "comment", "valueString": "Comes by taxi"},
        )

    refused = [
        book(id="p-c2"),
        book(identifier=[{"system": "urn:mrn", "value": "2"}]),
        book(offer | {"start": offer["end"]}),
        book(offer | {"status": "cancelled"}),
    ]
    assert [answer.status_code for answer in refused] == [422] * 4
    assert not [appointment for appointment in served.booked() if appointment.course == "noted"]
    booked = entries(checked(book(id="theirs", identifier=[{"system": "urn:mrn", "value": "1"}])))
    assert [hospital.get(f"Appointment/{a['id']}")["comment"] for a in booked] == ["Comes by taxi"] * 3
    assert entries(checked(book(id="p-c1"))) == booked


def test_booking_two_offers_at_once_books_one(served):
    with ThreadPoolExecutor(2) as pool:
        answers = pool.map(
            lambda offer: choose(served, "book", offer).status_code, offers(served, "raced")[:2]
        )
    assert sorted(answers) == [200, 409]
    assert sum(appointment.course == "raced" for appointment in served.booked()) == 3


def test_an_offer_whose_time_was_taken_is_refused(served, hospital):
    offer = offers(served, "taken")[0]
    last = offer["contained"][-1]
    by_hand = {"resourceType": "Appointment", "id": "by-hand", "status": "booked"}
    hospital.put(
        by_hand | {"start": last["start"], "end": last["end"], "participant": last["participant"][-1:]}
    )
    checked(choose(served, "hold", offer), 409)
    checked(choose(served, "book", offer), 409)
    assert not [appointment for appointment in served.booked() if appointment.course == "taken"]


def test_a_hold_expires(served):
    offer = offers(served, "expired")[0]
    served.store.offers.hold(served.store.offers.get(offer["id"]), datetime.now(UTC))
    assert "expired" in checked(choose(served, "book", offer), 409)["issue"][0]["diagnostics"]
    checked(choose(served, "book", {"id": "unknown"}), 404)


def test_find_heeds_start_end_timing_and_count(served):
    later = datetime.now(UTC).date() + timedelta(days=14)
    afternoons = {"repeat": {"timeOfDay": ["14:00:00"], "duration": 2, "durationUnit": "h"}}
    (offer,) = offers(
        served,
        "c3",
        {"name": "start", "valueDateTime": later.isoformat()},
        {"name": "timing", "valueTiming": afternoons},
        {"name": "_count", "valueInteger": 1},
    )
    assert date.fromisoformat(offer["start"][:10]) >= later
    assert all("14:00" <= a["start"][11:16] < a["end"][11:16] <= "16:00" for a in offer["contained"])

    none = checked(served.integrator.get("/v1/fhir/Appointment/$find?order=order-3&end=2020-01-01"))
    assert none["total"] == 0 and "No offer starts by" in str(entries(none, "OperationOutcome"))


def test_an_order_that_a_rule_stops_has_no_offer_and_names_the_rule(served):
    bundle = checked(
        call(served, "find", {"name": "referral-identifier", "valueIdentifier": {"value": "c4"}})
    )
    (outcome,) = entries(bundle, "OperationOutcome")
    assert bundle["total"] == 0 and outcome["issue"][0]["details"]["coding"][0]["code"] == "allowed-machine"


@pytest.mark.parametrize(
    ("parameters", "status", "words"),
    [
        ([], 422, "name the order"),
        ([order("nothing")], 404, "no open order"),
        ([order("c2"), order("c3")], 422, "twice"),
        ([order("c2"), {"name": "strat", "valueDate": "2030-01-01"}], 422, "strat"),
        ([order("c2"), {"name": "start", "valueString": "tomorrow"}], 422, "no date"),
        ([order("c2"), {"name": "_count", "valueInteger": 0}], 422, "_count"),
        ([order("c2"), {"name": "timing", "valueTiming": {"repeat": {"when": ["MORN"]}}}], 422, "timeOfDay"),
        ([order("c2"), {"name": "patient-reference", "valueString": "Patient/p-c3"}], 422, "is not for"),
    ],
)
def test_a_bad_find_is_an_operation_outcome(served, parameters, status, words):
    assert words in checked(call(served, "find", *parameters), status)["issue"][0]["diagnostics"]


def validated(served, clock):
    first, second = builders.course("a"), builders.course("b")
    appointments = builders.fractions(first, [0, 1, 2]) + builders.fractions(second, [0, 1, 2], clock)
    snapshot = builders.snapshot(
        clinic=served.config.clinic,
        courses=(first, second, builders.course("open")),
        appointments=appointments,
    )
    bundle = {"resourceType": "Bundle", "entry": [{"resource": r} for r in snapshot_resources(snapshot)]}
    answer = served.integrator.post(f"/v1/fhir/Bundle/$validate?today={builders.FRIDAY}", json=bundle)
    return checked(answer)["issue"]


def test_a_posted_bundle_is_checked_against_the_rules(served):
    summary, unbooked = validated(served, "10:00")
    assert (summary["severity"], unbooked["severity"]) == (
        "information",
        "warning",
    ) and "6 appointments" in summary["diagnostics"]
    (overlap,) = (found for found in validated(served, "09:12") if found["severity"] == "error")
    assert overlap["details"]["coding"][0]["code"] == "machine-overlap"
    assert "Appointment/a-1" in overlap["diagnostics"]
    for body in ({"resourceType": "Patient"}, {"resourceType": "Bundle", "entry": {}}):
        checked(served.integrator.post("/v1/fhir/Bundle/$validate?_format=json", json=body), 422)


def test_everything_that_the_capability_statement_names_is_served(served):
    statement = checked(served.anonymous.get("/v1/fhir/metadata"))
    operations = [(r["type"], op) for r in statement["rest"][0]["resource"] for op in r.get("operation", ())]
    assert len(operations) == 4
    for kind, operation in operations:
        checked(served.anonymous.post(f"/v1/fhir/{kind}/${operation['name']}"), 401)
        found = served.anonymous.get("/v1/fhir/OperationDefinition", params={"url": operation["definition"]})
        assert checked(found)["total"] == 1
    listed = entries(checked(served.anonymous.get("/v1/fhir/StructureDefinition")), "StructureDefinition")
    assert {definition["url"] for definition in listed} == {extension.url for extension in TABLE}
    assert checked(served.anonymous.get(f"/v1/fhir/StructureDefinition/{listed[0]['id']}")) == listed[0]
    checked(served.anonymous.get("/v1/fhir/Patient"), 404)
