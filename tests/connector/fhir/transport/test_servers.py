"""Servers as they really are, acted out by a proxy in front of sekmet."""

from datetime import UTC, datetime, timedelta

import pytest

from connector.errors import InputError, ServerError
from connector.fhir.check import check_connection
from connector.fhir.mapping.from_model import snapshot_resources
from connector.fhir.read.reader import read, read_days
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.paging import next_url
from connector.fhir.transport.query import Query
from connector.fhir.transport.writes import WriteUnit
from connector.fhir.write.send import confirm, reverse, send
from connector.fhir.write.upload import store
from tests import builders
from tests.builders import MONDAY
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
    units_of,
    visit,
)
from tests.support.proxy import After, Proxy, Quirks

ALL_PARAMETERS = (
    "status",
    "date",
    "date:missing",
    "category",
    "code",
    "patient",
    "based-on",
    "_id",
    "identifier",
)
NO_PUT = {"put_to_create": False}
ARIA = Quirks(aria=True, interactions=(), conditional_create=False, **NO_PUT)
ARIA_SETTINGS = {"profile": "aria", "healthcare_service": "rt", "activity": "urn:aria|Treatment"}


@pytest.fixture
def server(sekmet, proxy):
    fill(sekmet, order())
    with open_server(proxy.url) as opened:
        yield opened


def statuses(sekmet):
    return sorted(appointment["status"] for appointment in sekmet.all("Appointment"))


def edit(sekmet, reference, **changes):
    sekmet.put(sekmet.get(reference) | changes)


@pytest.mark.parametrize(
    "quirks",
    [
        {"page_size": 2, "empty_pages": True, "no_total": True},
        {"page_size": 2, "next_base": ""},
        {"page_size": 2, "expiring_pages": 2},
        {"ignored": ALL_PARAMETERS},
        {"rejected": ("date:missing", "authored:missing")},
        {"cache": {}},
        {"search_outcome": {"severity": "warning", "code": "informational"}},
        {"bundle_limit": 1},
        {"transaction_as_batch": True, "terse": True},
        {"throttled_entries": 5},
        {"interactions": ("batch",)},
        {"interactions": (), "terse": True},
        {"interactions": (), "honest": False},
        NO_PUT | {"conditional_limit": 2, "terse": True},
        NO_PUT | {"honest": False},
        NO_PUT | {"interactions": (), "conditional_create": False, "terse": True},
        {"sloppy": True},
    ],
    ids=str,
)
def test_a_course_is_booked_once_and_can_be_moved(server, sekmet, proxy, quirks):
    proxy.quirks = Quirks(**quirks)
    sekmet.put(order("bloods", protocol=None, category=None, code=coded("26604007")), visit("old", -200))
    assert [receipt.state for receipt in book(server)] == ["written"]
    assert units_of(server, "run-2") == []
    assert [receipt.state for receipt in book(server, "run-3", changing(resource="L2"))] == ["written"]
    snapshot = read(server, CLINIC, NOW).snapshot
    assert [(a.resource, a.fixed) for a in snapshot.appointments] == [("L2", False)] * 3
    assert len(sekmet.all("Appointment")) == 4 and snapshot.skipped == ()


@pytest.mark.parametrize(
    ("quirks", "settings", "sent"),
    [
        ({}, {}, ["transaction"]),
        ({"interactions": ("batch",)}, {}, ["batch"]),
        ({"interactions": ()}, {}, ["PUT"] * 3),
        ({}, {"write_mode": "batch", "bundle_limit": 2}, ["batch"] * 2),
        ({}, {"write_mode": "single", "create_with": "post"}, ["POST"] * 3),
    ],
)
def test_the_write_mode_comes_from_the_statement_or_the_config(sekmet, proxy, quirks, settings, sent):
    fill(sekmet, order())
    proxy.quirks = Quirks(**quirks)
    with open_server(proxy.url, **settings) as server:
        book(server)
    assert [request.body.get("type", request.method) for request in proxy.writes] == sent


def test_a_next_link_to_another_host_is_not_followed_there(server, sekmet, proxy):
    sekmet.put(*(visit(f"a{day}", day, actors=["Device/L1"]) for day in range(5)))
    with Proxy(sekmet.url) as elsewhere:
        proxy.quirks = Quirks(page_size=2, next_base=elsewhere.url.replace("/fhir", "/inner/r4"))
        assert len(server.search(Query("Appointment"))) == 5
    assert elsewhere.requests == []


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ("?page=2", "/Slot?page=2"),
        ("Slot?page=2", "/Slot?page=2"),
        ("/r4/Slot/?page=2", "/Slot/?page=2"),
        ("http://inner.invalid/hapi?_getpages=x", "?_getpages=x"),
        ("//inner.invalid/r4/_page/7", "/_page/7"),
        ("https://fhir.invalid/r4-other/../admin?x=1", "?x=1"),
    ],
)
def test_next_links_stay_under_the_base(link, expected):
    base = "https://fhir.invalid/r4"
    assert next_url(link, f"{base}/Slot?page=1", base, "Slot") == base + expected


@pytest.mark.parametrize(
    ("quirks", "words"),
    [
        ({"page_size": 1, "looping": True}, "circle"),
        ({"page_size": 1, "no_next": True}, "announced 4 of Device but gave 1"),
        ({"page_size": 1, "expiring_pages": 99}, "expire"),
        ({"search_outcome": {"severity": "warning", "code": "incomplete"}}, "only part"),
    ],
)
def test_nothing_is_planned_from_a_partial_read(server, proxy, quirks, words):
    proxy.quirks = Quirks(**quirks)
    with pytest.raises(ServerError, match=words):
        read(server, CLINIC, NOW)


def test_reads_outlast_trouble_and_honour_retry_after(server, proxy, monkeypatch):
    pauses = []
    monkeypatch.setattr("time.sleep", pauses.append)
    proxy.quirks.retry_after = "7"
    for number, action in enumerate((429, 503, "drop-before"), 2):
        proxy.on_request(number, action)
    assert active(read(server, CLINIC, NOW).snapshot) == ["o"]
    assert pauses == [7, 7, 0]


@pytest.mark.parametrize("quirks", [{}, NO_PUT])
def test_a_search_that_lags_doubles_nothing(server, sekmet, proxy, quirks):
    proxy.quirks = Quirks(stale={}, **quirks)
    book(server)
    book(server, "run-2")
    assert statuses(sekmet) == ["booked"] * 3
    assert quirks or len(read(server, CLINIC, NOW).snapshot.fractions_of("o")) == 3


def test_recent_writes_are_read_past_a_stale_index(server, sekmet, proxy):
    book(server)
    stale = {appointment["id"]: appointment for appointment in sekmet.all("Appointment")}
    (receipt,) = book(server, "run-2", changing(resource="L2"))
    proxy.quirks.stale = stale
    for recent, machine in (([], "L1"), ([result.reference for result in receipt.landed], "L2")):
        assert {a.resource for a in read(server, CLINIC, NOW, recent).snapshot.appointments} == {machine}


@pytest.mark.parametrize("quirks", [{}, {"interactions": ()}, NO_PUT])
@pytest.mark.parametrize("action", ["drop-before", "drop-after", 429, After(504)], ids=str)
def test_a_lost_write_is_found_or_sent_again(server, sekmet, proxy, quirks, action):
    proxy.quirks = Quirks(**quirks)
    proxy.on_write(1, action)
    assert [receipt.state for receipt in book(server)] == ["written"]
    assert [appointment["meta"]["versionId"] for appointment in sekmet.all("Appointment")] == ["1"] * 3


def test_a_journalled_unit_can_be_finished_later(server, sekmet, proxy):
    proxy.quirks.interactions = ()
    (unit,) = units_of(server)
    proxy.on_write(2, lambda: setattr(proxy, "down", True))
    assert send(server, unit).state == "unknown"
    proxy.down = False
    journalled = WriteUnit.model_validate_json(unit.model_dump_json())
    assert [result.state for result in confirm(server, journalled).results] == ["written", "absent", "absent"]
    assert send(server, journalled).state == "written" and statuses(sekmet) == ["booked"] * 3


def test_an_unanswered_post_is_not_repeated_blindly(server, sekmet, proxy):
    proxy.quirks = Quirks(stale={}, interactions=(), conditional_create=False, **NO_PUT)
    proxy.on_write(1, "drop-after")
    assert [receipt.state for receipt in book(server)] == ["unknown"] and statuses(sekmet) == ["booked"]


def test_a_refusal_is_final(server, proxy):
    proxy.on_write(1, 422)
    (receipt,) = book(server)
    assert (receipt.state, len(proxy.writes)) == ("refused", 1) and "HTTP 422" in receipt.message


@pytest.mark.parametrize(
    ("quirks", "state"),
    [({}, "conflict"), ({"conflict_status": 409}, "conflict"), ({"transaction_as_batch": True}, "partial")],
)
def test_a_clerks_edit_during_our_write_stands(server, sekmet, proxy, quirks, state):
    proxy.quirks = Quirks(**quirks)
    book(server)
    (unit,) = units_of(server, "run-2", changing(status="cancelled"))
    proxy.on_write(1, lambda: edit(sekmet, unit.writes[1].reference, comment="Keep"))
    receipt = send(server, unit)
    assert receipt.state == state
    assert send(server, reverse(server, unit, receipt).unit).state == "written"
    assert statuses(sekmet) == ["booked"] * 3 and sekmet.get(unit.writes[1].reference)["comment"] == "Keep"


def test_a_create_does_not_overwrite_what_appeared_meanwhile(server, sekmet):
    (unit,) = units_of(server)
    sekmet.put(visit(unit.writes[2].id, 9))
    assert send(server, unit).state == "conflict" and len(sekmet.all("Appointment")) == 1


@pytest.mark.parametrize("quirks", [{}, NO_PUT])
def test_reversing_cancels_only_what_nobody_has_touched(server, sekmet, proxy, quirks):
    proxy.quirks = Quirks(**quirks)
    (unit,) = units_of(server)
    receipt = send(server, unit)
    edit(sekmet, receipt.results[0].reference, comment="Told by phone")
    reversal = reverse(server, unit, receipt)
    assert send(server, reversal.unit).state == "written"
    assert [result.id for result in reversal.kept] == [unit.writes[0].id]
    assert statuses(sekmet) == ["booked", "cancelled", "cancelled"]
    assert reverse(server, unit, receipt) == reversal.replace(unit=reversal.unit.replace(writes=()))
    book(server, "run-2")
    assert statuses(sekmet) == ["booked"] * 3 + ["cancelled"] * 2


def test_days_are_read_again_to_catch_a_clerk(server, sekmet):
    sekmet.put(visit("known", 0, "12:00", actors=["Device/L2"]))
    reading = read(server, CLINIC, NOW)
    sekmet.put(visit("new", 0), visit("between", 1), visit("stranger", 0, actors=["Patient/q"]))
    found = read_days(server, reading, [MONDAY, MONDAY + timedelta(2)])
    assert sorted(appointment.id for appointment in found) == ["known", "new"]


def test_aria_gets_appointments_in_its_own_shape(sekmet, proxy):
    by_hand = visit("a", 0, serviceType=[coded("Treatment", "urn:aria")], on=["ActivityInstance-7"])
    fill(sekmet, order(occurrenceTiming={"code": coded("5 Times a week", "urn:aria")}), by_hand)
    proxy.quirks = ARIA
    with open_server(proxy.url, **ARIA_SETTINGS) as server:
        assert [len(receipt.landed) for receipt in book(server)] == [2]
        assert units_of(server) == []
        assert [a.fixed for a in read(server, CLINIC, NOW).snapshot.fractions_of("o")] == [True, False, False]
        (unit,) = units_of(server, "run-2", changing(resource="L2"))
        assert send(server, unit.replace(writes=unit.writes[1:])).state == "written"
        assert read(server, CLINIC, builders.at(60)).snapshot.courses == ()


def finished_long_ago(count):
    courses = [
        builders.course(f"old{n}", fractions=2, ordered_on=MONDAY - timedelta(200)) for n in range(count)
    ]
    given = [fraction for course in courses for fraction in builders.fractions(course, [-190, -189])]
    return snapshot_resources(builders.snapshot(clinic=CLINIC, courses=courses, appointments=given))


def test_old_active_orders_are_neither_booked_again_nor_read_in_full(server, sekmet, monkeypatch):
    sekmet.put(*finished_long_ago(6), order("forgotten", authoredOn="2024-06-20"))
    fetched, search = [], server.search
    monkeypatch.setattr(server, "search", lambda query: fetched.extend(found := search(query)) or found)
    assert active(read(server, CLINIC, NOW).snapshot) == ["forgotten", "o"]
    assert [resource for resource in fetched if resource["resourceType"] == "Appointment"] == []


def test_a_count_is_not_trusted_where_parameters_are_ignored(server, sekmet, proxy):
    sekmet.put(*finished_long_ago(1), order("forgotten", 2, authoredOn="2024-06-20"))
    edit(sekmet, "ServiceRequest/old0", status="completed")
    proxy.quirks.ignored = ("based-on",)
    assert active(read(server, CLINIC, NOW).snapshot) == ["forgotten", "o"]


def test_a_revoked_order_is_found_through_its_appointments(server, sekmet):
    sekmet.put(order("gone", status="revoked", authoredOn="2024-01-08"), visit("a", 0, on=["gone"]))
    assert read(server, CLINIC, NOW).snapshot.course["gone"].status == "revoked"


def test_a_machine_without_a_device_is_a_config_error(sekmet):
    with open_server(sekmet.url) as server, pytest.raises(InputError, match=r"no Device .* 'L1', 'L2'"):
        read(server, CLINIC, NOW)


@pytest.mark.parametrize("quirks", [{}, NO_PUT])
def test_storing_again_updates_only_what_nobody_has_edited(sekmet, proxy, quirks):
    def resources(fractions):
        courses = [builders.course(name, fractions=fractions) for name in ("c1", "c2")]
        return snapshot_resources(builders.snapshot(clinic=CLINIC, courses=courses))

    proxy.quirks = Quirks(**quirks)
    sekmet.put({"resourceType": "Device", "id": "theirs", "identifier": [{"value": "L1"}]})
    proxy.on_write(1, "drop-after")
    with open_server(proxy.url) as server:
        assert len(store(server, resources(3), dry_run=True).created) == 7 and proxy.writes == []
        assert len(store(server, resources(3)).created) == 7
        assert len(store(server, resources(3)).unchanged) == 8
        (second,) = (
            found for found in sekmet.all("ServiceRequest") if found["identifier"][0]["value"] == "c2"
        )
        sekmet.put(second | {"priority": "stat"})
        stored = store(server, resources(4))
        assert (stored.updated, stored.kept) == (["ServiceRequest/c1"], ["ServiceRequest/c2"])
        courses = read(server, CLINIC, NOW).snapshot.courses
    assert sorted((c.title, c.fractions, c.status) for c in courses) == [
        ("c1", 4, "active"),
        ("c2", 3, "active"),
    ]


def test_one_refused_resource_stops_only_what_refers_to_it(server):
    stored = store(server, [patient("bad", birthDate="Demo"), patient("good"), order("x", who="bad")])
    assert (stored.created, list(stored.refused)) == (["Patient/good"], ["Patient/bad", "ServiceRequest/x"])
    assert "Demo" not in stored.refused["Patient/bad"]


@pytest.mark.parametrize("sloppy", [False, True])
def test_the_check_tells_of_appointments_that_are_not_strict_fhir(server, sekmet, proxy, sloppy):
    soon = datetime.now(UTC) + timedelta(30)
    sekmet.put(visit("a", soon.date()))
    proxy.quirks.sloppy = sloppy
    findings = check_connection(FhirSettings(url=proxy.url), CLINIC)
    assert any("not strict FHIR, such as Appointment/a" in finding.message for finding in findings) == sloppy


def test_the_check_reads_and_never_writes(server, proxy):
    findings = check_connection(FhirSettings(url=proxy.url, orders=[{"protocol": "typo"}]), CLINIC)
    assert [finding.ok for finding in findings] == [False, True, True, True]
    assert "L1 = Device/L1" in findings[2].message
    assert "write mode: transaction" in findings[1].message and proxy.writes == []
    proxy.down = True
    assert [finding.ok for finding in check_connection(FhirSettings(url=proxy.url, retries=0), CLINIC)] == [
        False
    ]
