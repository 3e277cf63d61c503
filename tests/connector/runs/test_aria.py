"""Whole runs against ARIA's shapes."""

import pytest

from engine.model import Downtime
from tests import builders as b
from tests.support.proxy import Quirks

KEEPS = [(), ("identifier",), ("identifier", "extension")]


@pytest.fixture
def aria(hospital, sekmet, proxy):
    hospital.use(sekmet.url).load(b.course("c1"), b.course("c2")).use(proxy.url)
    settings = {"profile": "aria", "healthcare_service": "rt", "activity": "urn:aria|Treatment"}
    hospital.config = hospital.config.replace(fhir=hospital.config.fhir.replace(**settings))
    proxy.quirks = Quirks(aria=True, interactions=(), put_to_create=False)
    return hospital


@pytest.mark.parametrize("drops", KEEPS, ids=str)
def test_a_night_books_once_and_asks_only_what_aria_answers(aria, proxy, drops):
    refused = []
    proxy.quirks.drops, proxy.quirks.page_size = drops, 4
    proxy.quirks.meddle = lambda request, answer: refused.extend([request] * (answer.status >= 400))
    report = aria.run()
    assert (report.verdict, report.run.notes, len(report.changes)) == ("ok", (), 6)
    again = aria.run()
    assert (again.verdict, again.run.outcome, len(aria.all()), refused) == ("ok", "unchanged", 6, [])
    assert any("created-on" in dict(request.query) for request in proxy.requests)


@pytest.mark.parametrize("drops", KEEPS, ids=str)
def test_a_create_whose_answer_is_lost_is_recognised(aria, proxy, drops):
    proxy.quirks.drops = drops
    proxy.on_write(3, "drop-after")
    assert (aria.run().verdict, len(aria.all())) == ("ok", 6)


@pytest.mark.parametrize("drops", KEEPS, ids=str)
def test_a_night_is_undone_and_booked_again_at_the_same_times(aria, proxy, drops):
    proxy.quirks.drops = drops
    night = aria.run()
    places = aria.places()
    assert (aria.run("undo", undoes=night.run.id).run.written, aria.live()) == (6, [])
    assert (aria.run().verdict, aria.places(), len(aria.all())) == ("ok", places, 12)


def test_a_repair_keeps_arias_identifier_and_activity(aria):
    aria.run()
    before = {a["id"]: (a["identifier"], a["basedOn"]) for a in aria.all()}
    machine = aria.places()[0][1]
    report = aria.run("repair", breakdown=Downtime(machine=machine, start=b.at(0), end=b.at(7)))
    assert report.run.outcome == "written" and machine not in {name for _, name in aria.places()}
    assert {a["id"]: (a["identifier"], a["basedOn"]) for a in aria.all()} == before


def test_a_clerks_double_of_what_was_just_created_is_noticed(aria, sekmet):
    def clerk(step):
        if step == "Confirming" and not sekmet.get("Appointment/double"):
            first = sekmet.all("Appointment")[0]
            sekmet.put({key: value for key, value in first.items() if key != "extension"} | {"id": "double"})

    assert "while this run wrote" in aria.run(progress=clerk).run.notes[0]
