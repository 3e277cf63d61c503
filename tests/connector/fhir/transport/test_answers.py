"""What comes in place of JSON is named, and a server's own way of asking for patience is heeded."""

import pytest

from connector.errors import FractioError, ServerError
from connector.fhir.check import check_connection
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.query import Query
from connector.fhir.transport.server import WithheldError
from tests.connector.fhir.samples import CLINIC, book, fill, open_server, order
from tests.support._exchange import Answer, refusal
from tests.support.proxy import Quirks

LOGIN = b'<!DOCTYPE html><html><body>Demo<form><input type="password"></form></body></html>'
XML = b'<OperationOutcome xmlns="http://hl7.org/fhir"><id value="Demo"/></OperationOutcome>'
FOREIGN = [
    (Answer(200, LOGIN), "a login page"),
    (Answer(403, LOGIN), "a login page"),
    (Answer(404, LOGIN), "a login page"),
    (Answer(302, b"", {"Location": "http://127.0.0.1/adfs/login?Demo"}), "a login page"),
    (Answer(200, b"<html><h1>Demo</h1></html>"), "a web page"),
    (Answer(500, XML), "an XML error"),
    (Answer(200, b'<?xml version="1.0"?><Bundle/>'), "XML in place of JSON"),
    (Answer(200, b'{"resourceType": "Demo'), "cut off"),
]
WHERE = {
    "metadata": lambda server: server.supports("Slot"),
    "Patient": lambda server: server.search(Query("Patient")),
    "Patient/p": lambda server: server.read(["Patient/p"]),
    "token": lambda server: server.supports("Slot"),
    ".well-known/smart-configuration": lambda server: server.supports("Slot"),
}


@pytest.mark.parametrize("path", WHERE)
def test_an_answer_that_is_not_json_is_named_and_not_quoted(sekmet, proxy, monkeypatch, path):
    monkeypatch.setenv("TEST_SECRET", "right")
    auth = {"method": "client-secret", "client_id": "c", "client_secret": {"env": "TEST_SECRET"}}
    auth |= {} if "smart" in path else {"token_url": f"{proxy.url}/token"}
    proxy.quirks.token_uses = 99
    with open_server(proxy.url, retries=0, auth=auth) as server:
        for answer, words in FOREIGN:
            proxy.quirks.meddle = lambda request, _, answer=answer: request.path == path and answer
            with pytest.raises(FractioError, match=words) as failed:
                WHERE[path](server)
            assert "Demo" not in str(failed.value) and not isinstance(failed.value, WithheldError)


def test_a_login_page_is_no_refusal_of_one_patient(sekmet, proxy):
    proxy.quirks.meddle = lambda request, _: request.path == "Patient/p" and Answer(403, LOGIN)
    with open_server(proxy.url) as server, pytest.raises(ServerError, match="login page"):
        server.try_read(["Patient/p"])


@pytest.mark.parametrize("interactions", [("transaction",), ()])
@pytest.mark.parametrize("status", [200, 403])
def test_a_write_that_meets_a_login_page_says_so(sekmet, proxy, monkeypatch, interactions, status):
    fill(sekmet, order())
    proxy.quirks.interactions, handle = interactions, proxy.handle
    monkeypatch.setattr(proxy, "handle", lambda r: Answer(status, LOGIN) if r.is_write else handle(r))
    with open_server(proxy.url, retries=0) as server:
        (receipt,) = book(server)
    assert not receipt.landed and "login page" in receipt.message


@pytest.mark.parametrize(
    ("quirks", "status", "pause"),
    [({}, 429, 42), ({"throttled_entries": 1}, None, 42), ({}, 503, 0)],
)
def test_a_spent_quota_is_waited_for(sekmet, proxy, monkeypatch, quirks, status, pause):
    pauses = []
    monkeypatch.setattr("time.sleep", pauses.append)
    fill(sekmet, order())
    proxy.quirks = Quirks(rate_limit='"requests";r=5900;t=55, "fhirInteractions";r=0;t=42', **quirks)
    proxy.on_write(1, status)
    with open_server(proxy.url) as server:
        assert [receipt.state for receipt in book(server)] == ["written"]
    assert pauses == [pause]


def test_the_check_says_that_oracle_needs_a_store_between(sekmet, proxy):
    def as_oracle(request, answer):
        for entry in answer.body["rest"][0]["resource"] if request.path == "metadata" else ():
            entry["interaction"] = [{"code": "read"}, {"code": "patch"}]
        return request.path == "Device" and refusal(400, "required", "_id or patient is required")

    proxy.quirks.meddle = as_oracle
    failed = [f.message for f in check_connection(FhirSettings(url=proxy.url), CLINIC) if not f.ok]
    assert ["a FHIR store between" in message for message in failed] == [False, True, True]
