import json
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import pytest
from hypothesis import given
from hypothesis import strategies as st
from werkzeug.exceptions import TooManyRequests

from connector.web.security import limits
from connector.web.security.limits import MAX_DEPTH, MB, MalformedError, Places, Tally, parse_json
from connector.web.service.renderings import Recent
from tests.support.service import clinic_config, serving

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with serving(clinic_config(tmp_path_factory.mktemp("limits"), max_bundle_mb=2)) as served:
        yield served


@given(st.lists(st.booleans(), max_size=2 * MAX_DEPTH), st.text('[]{}"\\'))
def test_nesting_is_counted_exactly(levels, text):
    value = text
    for is_list in levels:
        value = [text, value] if is_list else {text: value}
    if len(levels) <= MAX_DEPTH:
        assert parse_json(json.dumps(value).encode()) == value
    else:
        with pytest.raises(MalformedError, match="nested"):
            parse_json(json.dumps(value).encode())


@pytest.mark.parametrize(
    ("body", "headers", "status", "words"),
    [
        (b"", JSON, 400, "not JSON"),
        (b'{"kind": NaN}', JSON, 400, "not JSON"),
        (b'{"kind": "\\ud800"}', JSON, 400, "not JSON"),
        ('{"kind": "nightly"}'.encode("utf-16"), JSON, 400, "UTF-8"),
        pytest.param(b"[" * 100_000, JSON, 400, "64 levels", id="deep"),
        pytest.param(b" " * (MB + 1), JSON, 413, "1 MB", id="large"),
        (b"[]", JSON, 422, "object"),
        (b'{"kind": "nightly", "effort": {"work": 1e999}}', JSON, 422, "effort.work"),
        (b'{"kind": "nightly"}', {}, 415, "Content-Type"),
        (b'{"kind": "nightly"}', JSON | {"Idempotency-Key": "k" * 201}, 422, "Idempotency-Key"),
    ],
)
def test_a_bad_body_is_a_problem(served, body, headers, status, words):
    answer = served.admin.post("/v1/runs", content=body, headers=headers)
    assert (answer.status_code, answer.headers["Content-Type"]) == (status, "application/problem+json")
    assert answer.json()["status"] == status and words in answer.json()["detail"]


def test_a_byte_order_mark_is_accepted(served):
    assert served.admin.post("/v1/runs", content=b'\xef\xbb\xbf{"kind": "validate"}', headers=JSON).is_success


def test_a_huge_body_is_refused_before_it_is_sent(served):
    with socket.create_connection(("127.0.0.1", served.anonymous.base_url.port), timeout=30) as connection:
        connection.sendall(b"POST /v1/fhir/Bundle/$validate HTTP/1.1\r\nContent-Length: 3000000\r\n\r\n")
        head, _, body = connection.makefile("rb").read().partition(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 413") and b"application/fhir+json" in head
    assert "2 MB" in json.loads(body)["issue"][0]["diagnostics"]


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/v1/nothing", 404),
        ("GET", "/v1/runs/%00", 404),
        ("DELETE", "/v1/runs", 405),
        ("GET", "/v1/runs?limit=0", 422),
        ("GET", "/v1/runs?knd=nightly", 422),
        ("GET", "/v1/runs?kind=nightly&kind=repair", 422),
    ],
)
def test_a_bad_address_is_a_problem(served, method, path, status):
    answer = served.admin.request(method, path)
    assert (answer.status_code, answer.headers["Content-Type"]) == (status, "application/problem+json")


def test_a_strange_host_header_is_no_fault(served):
    for path in ("/v1/health", "/v1/docs", "/v1/fhir/metadata", "/login", "/"):
        assert served.anonymous.get(path, headers={"Host": "a b/<c>:x"}).status_code < 500


def test_a_fault_tells_nothing_of_its_cause(served, monkeypatch, caplog):
    name = "Demo patient 17"

    def fail(run_id):
        raise KeyError(name)

    monkeypatch.setattr(served.store.runs, "get", fail)
    answer = served.viewer.get("/v1/runs/x")
    assert answer.status_code == 500 and "KeyError" in caplog.text
    assert name not in answer.text + caplog.text


def test_each_caller_has_a_rate_of_their_own(serve, monkeypatch):
    served = serve(requests_per_minute=3, actions_per_minute=1)
    assert [served.viewer.get("/v1/runs").status_code for _ in range(4)] == [200, 200, 200, 429]
    assert 1 <= int(served.viewer.get("/v1/runs").headers["Retry-After"]) <= 60
    assert [served.admin.post("/v1/runs", json={"kind": "validate"}).status_code for _ in range(2)] == [
        202,
        429,
    ]

    monkeypatch.setattr(limits, "ANONYMOUS_PER_MINUTE", 2)
    assert [served.client("guess").get("/v1/runs").status_code for _ in range(3)] == [401, 401, 429]
    assert served.admin.get("/v1/runs").status_code == served.anonymous.get("/v1/health").status_code == 200


def test_a_request_under_way_is_answered_before_the_service_ends(serve, monkeypatch):
    served = serve()

    def outlast_the_stop():
        served.stop.set()
        time.sleep(1.5)

    monkeypatch.setattr(served.store, "ping", outlast_the_stop)
    assert served.anonymous.get("/v1/ready").status_code == 200


def test_a_tally_starts_afresh_in_each_period():
    passing, lasting = Tally(seconds=0), Tally(seconds=600)
    assert [(passing.add("a"), lasting.add("a")) for _ in range(2)] == [(1, 1), (1, 2)]


def test_slow_requests_leave_threads_free():
    places = Places(1)
    with pytest.raises(TooManyRequests), places.taken(), places.taken():
        pass
    with places.taken():
        pass


def test_a_rendering_is_made_once_however_many_ask():
    recent, made, go = Recent(1), [], Event()

    def make():
        made.append(go.wait(30))
        return len(made)

    with ThreadPoolExecutor(4) as pool:
        answers = [pool.submit(recent.get, "a", make) for _ in range(4)]
        go.set()
    assert [answer.result() for answer in answers] == [1] * 4
    with pytest.raises(ZeroDivisionError):
        recent.get("b", lambda: 1 / 0)
    assert (recent.get("b", make), recent.get("a", make)) == (2, 3)
