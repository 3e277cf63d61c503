"""A search gives all that match, however the pages move, or it fails."""

import random
from itertools import count

import httpx
import pytest

from connector.errors import ServerError
from connector.fhir.read.reader import read
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.paging import Pager
from connector.fhir.transport.query import During, Query
from connector.fhir.transport.server import WithheldError
from tests.builders import at
from tests.connector.fhir.samples import CLINIC, NOW, fill, open_server, order, visit
from tests.support._exchange import refusal
from tests.support.proxy import Quirks

IDS = [f"a{day}" for day in range(7)]
BOOKED = Query("Appointment").where("status", ["booked"])


@pytest.fixture
def server(sekmet, proxy):
    fill(sekmet, order(), *(visit(key, day, actors=["Device/L1"]) for day, key in enumerate(IDS)))
    with open_server(proxy.url, page_size=2) as opened:
        assert opened.supports("Appointment")
        yield opened


def found(server, query=BOOKED):
    return sorted(resource["id"] for resource in server.search(query))


def first_pages(proxy):
    return [r for r in proxy.requests if r.is_search and "_offset" not in dict(r.query)]


@pytest.mark.parametrize("no_total", [False, True])
@pytest.mark.parametrize("added", [[], ["z"]])
def test_a_row_that_slips_between_pages_is_found(server, sekmet, proxy, no_total, added):
    proxy.quirks.no_total = no_total
    edits = [visit("a0", 0, status="cancelled"), *(visit(key, 9) for key in added)]
    proxy.on_request(2, lambda: sekmet.put(*edits))
    assert found(server) == IDS[1:] + added


def test_pages_of_old_rows_that_add_up_are_read_once(server, proxy):
    def age(request, answer):
        for entry in answer.body["entry"]:
            entry["resource"]["meta"]["lastUpdated"] = "2020-01-01T00:00:00Z"

    proxy.quirks.meddle = age
    assert (found(server), len(first_pages(proxy))) == (IDS, 1)


def test_a_server_without_an_order_of_its_own_is_asked_for_one(server, proxy):
    proxy.quirks = Quirks(unsorted=True, total_on_request=True)
    assert found(server) == IDS


@pytest.mark.parametrize("no_total", [False, True])
def test_pages_that_keep_repeating_rows_fail_the_search(server, proxy, no_total):
    proxy.quirks = Quirks(unsorted="always", no_total=no_total, page_size=3)
    with pytest.raises(ServerError, match="shift"):
        found(server)


def test_a_total_is_asked_for(server, proxy):
    proxy.quirks = Quirks(total_on_request=True, no_next=True)
    with pytest.raises(WithheldError, match="announced 7 of Appointment but gave 2"):
        found(server)


@pytest.mark.parametrize("estimates", [(500,), (3,), (9, 30, 4)])
def test_only_the_last_total_counts(server, proxy, estimates):
    proxy.quirks.estimates = estimates
    assert found(server) == IDS


def test_a_search_beyond_the_largest_offset_is_made_in_parts(server, proxy):
    proxy.quirks = Quirks(most_offset=2, total_on_request=True)
    assert found(server, Query("Appointment", during=During("date", at(0)))) == IDS
    proxy.quirks.ignored = ("date", "_lastUpdated")
    with pytest.raises(ServerError, match="after 4 results"):
        found(server, Query("Appointment", during=During("date", at(0))))


@pytest.mark.parametrize("rejected", [("_sort",), ("_total",), ("_sort", "_total")])
def test_a_parameter_that_is_refused_is_not_sent_again(server, proxy, rejected):
    proxy.quirks.rejected = rejected
    assert found(server) == IDS
    proxy.requests.clear()
    assert found(server) == IDS
    assert {"_sort", "_total"} - {name for r in proxy.requests for name, _ in r.query} == set(rejected)


def test_an_unknown_parameter_is_tested_locally_and_never_counted_by(server, sekmet, proxy):
    sekmet.put(visit("ours", 1, on=["o"]))
    unknown = refusal(400, "processing", 'Unknown search parameter "based-on"')
    proxy.quirks.meddle = lambda request, _: "based-on" in dict(request.query) and unknown
    query = BOOKED.pointing("based-on", "ServiceRequest", ["o"])
    assert (found(server, query), server.count(query), server.count(BOOKED)) == (["ours"], None, 8)
    assert not server.can_search("Appointment", "based-on") and server.can_search("Appointment", "date")


def test_a_server_without_the_missing_modifier_still_shows_requests_and_undated_orders(server, sekmet, proxy):
    proxy.quirks = Quirks(rejected=("date:missing", "authored:missing"), rejected_with=405)
    sekmet.put(
        visit("asked", None, on=["o"], status="pending"), order("undated", status="revoked", authoredOn=None)
    )
    assert read(server, CLINIC, NOW).snapshot.course["o"].requests == ("asked",)
    undated = Query("ServiceRequest", during=During("_lastUpdated", NOW), missing="authored")
    assert found(server, undated) == ["undated"]


@pytest.mark.parametrize(
    "issue",
    [
        {"severity": "information", "code": "suppressed"},
        {"severity": "warning", "code": "forbidden"},
        {"severity": "warning", "code": "processing", "diagnostics": "2 results were withheld for Demo"},
        {"severity": "warning", "code": "informational", "details": {"text": "Results truncated"}},
    ],
)
def test_a_search_that_says_it_withholds_results_is_not_used(server, proxy, issue):
    proxy.quirks.search_outcome = issue
    with pytest.raises(WithheldError, match="only part") as refused:
        found(server)
    assert "Demo" not in str(refused.value) and server.count(BOOKED) is None


@pytest.mark.parametrize(
    "meddle",
    [
        lambda _, answer: answer.body.update(meta={"security": [{"code": "REDACTED"}]}),
        lambda _, answer: answer.body["entry"].append({"response": {"status": "403"}}),
        lambda *_: refusal(403, "forbidden"),
    ],
)
def test_other_ways_of_withholding(server, proxy, meddle):
    proxy.quirks.meddle = meddle
    with pytest.raises(WithheldError):
        found(server)


def test_a_warning_about_a_parameter_withholds_nothing(server, proxy):
    proxy.quirks.search_outcome = {
        "severity": "warning",
        "code": "processing",
        "diagnostics": "Parameter _sort omitted",
    }
    assert found(server) == IDS


class Restless:
    """Pages by offset through rows of which some leave, arrive or move during the first requests."""

    def __init__(self, seed):
        self.random, self.new = random.Random(seed), count(100)
        self.rows = list(range(self.random.randint(4, 12)))
        self.staying, self.has_total = set(self.rows), seed % 2
        self.edits = self.random.randint(1, 2)

    def request(self, method, url):
        offset = int(httpx.URL(url).params.get("at", 0))
        if offset and self.edits:
            self.edits -= 1
            row = self.rows.pop(self.random.randrange(len(self.rows)))
            back = self.random.choice([[], [row], [next(self.new)]])
            self.staying -= {row} - set(back)
            place = self.random.randint(0, len(self.rows))
            self.rows[place:place] = back
        rows = self.rows[offset : offset + 3]
        page = {
            "resourceType": "Bundle",
            "entry": [{"resource": {"resourceType": "Slot", "id": n}} for n in rows],
        }
        page["link"] = [{"relation": "next", "url": f"?at={offset + 3}"}] * (offset + 3 < len(self.rows))
        return httpx.Response(200, json=page | ({"total": len(self.rows)} if self.has_total else {}))


def test_no_row_that_stays_is_ever_missed():
    for seed in range(300):
        restless = Restless(seed)
        copies = Pager(restless, "http://127.0.0.1/fhir", FhirSettings()).all("Slot", [])
        assert restless.staying <= set(map(int, copies)), seed
