import logging
import re
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from connector.web.api import ROUTERS
from connector.web.security import limits
from connector.web.security.credentials import digest
from tests.support.service import PASSWORD, ROLES, clinic_config, serving, submit

OPEN = {
    "/v1/health", "/v1/ready", "/v1/docs", "/v1/openapi.json", "/v1/fhir/metadata", "/login", "/style.css",
    "/pages.js",
    "/v1/fhir/StructureDefinition", "/v1/fhir/StructureDefinition/x",
    "/v1/fhir/OperationDefinition", "/v1/fhir/OperationDefinition/x",
}  # fmt: skip
MAY = {
    "viewer": {"viewer"},
    "clerk": {"viewer", "clerk"},
    "doctor": {"viewer", "clerk", "doctor"},
    "integrator": {"viewer", "clerk", "integrator"},
    "admin": set(ROLES),
}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with serving(clinic_config(tmp_path_factory.mktemp("access"))) as served:
        yield served


def every_route(served):
    for rule in served.app.url_map.iter_rules():
        for method in rule.methods - {"HEAD"}:
            yield method, re.sub("<.*?>", "x", rule.rule)


def test_every_route_is_closed_unless_listed(served):
    reached = set()
    for method, path in every_route(served):
        answer = served.client().request(method, path)
        if answer.status_code != 401 and not answer.headers.get("Location", "").startswith("/login"):
            reached.add(path)
    assert reached == OPEN


def test_each_role_reaches_only_its_routes(served):
    for route in (route for router in ROUTERS for route in router.routes if route.role):
        for role in ROLES:
            answer = getattr(served, role).request(route.method, re.sub("{.*?}", "x", route.path))
            assert (answer.status_code != 403) == (route.role in MAY[role]), (route.path, role)


def test_a_viewer_can_send_no_form_but_sign_out(served):
    viewer = served.signed_in("viewer")
    forms = {path for method, path in every_route(served) if method == "POST" and not path.startswith("/v1")}
    assert {submit(viewer, path, "/").status_code for path in forms - {"/login", "/logout"}} == {403}
    assert viewer.get("/audit").status_code == 403
    assert submit(served.signed_in("integrator"), "/runs/x/approve", "/").status_code == 403


def test_every_form_needs_its_own_sessions_token(served):
    admin, other = served.signed_in("admin"), served.signed_in("admin")
    own, foreign = (
        re.search(r'csrf_token" value="(\w+)', client.get("/").text)[1] for client in (admin, other)
    )
    for method, path in every_route(served):
        if method == "POST" and not path.startswith("/v1"):
            for token, site in (
                ("", "same-origin"),
                ("é", "same-origin"),
                (foreign, "none"),
                (own, "cross-site"),
            ):
                answer = admin.post(path, data={"csrf_token": token}, headers={"Sec-Fetch-Site": site})
                assert answer.status_code == 403, path


def test_a_login_does_not_open_the_api_nor_a_token_the_pages(served):
    assert served.signed_in("admin").get("/v1/runs").status_code == 401
    assert served.admin.get("/runs").status_code == 303


def test_a_revoked_or_expired_token_is_refused(served):
    served.store.tokens.add("old", "admin", digest("fractio_old"), datetime.now(UTC) - timedelta(seconds=1))
    served.store.tokens.add("brief", "viewer", digest("fractio_brief"))
    assert served.client("fractio_brief").get("/v1/runs").status_code == 200
    served.store.tokens.revoke("brief")
    for token in ("fractio_old", "fractio_brief", digest(served.tokens["admin"])):
        answer = served.client(token).get("/v1/runs")
        assert answer.status_code == 401 and "invalid_token" in answer.headers["WWW-Authenticate"]


def test_signing_in_changes_the_cookie_and_signing_out_ends_it(served):
    client = served.client()
    client.get("/login")
    before = client.cookies["fractio"]
    answer = submit(client, "/login", name=" Admin", password=PASSWORD)
    assert {"HttpOnly", "SameSite=Lax"} <= set(answer.headers["Set-Cookie"].split("; "))
    during = client.cookies["fractio"]

    def opens(cookie):
        return served.client().get("/runs", headers={"Cookie": f"fractio={cookie}"}).status_code == 200

    assert opens(during) and not opens(before)
    submit(client, "/logout", "/")
    assert not opens(during)


def test_no_secret_is_stored_or_logged(served, caplog):
    caplog.set_level(logging.INFO, "connector")
    client = served.signed_in("admin")
    submit(served.client(), "/login", name="typed-a-password-here", password="x")
    served.viewer.get("/v1/runs/x/report?patient=Demo+patient")
    with closing(sqlite3.connect(served.config.store.path)) as database:
        kept = "\n".join(database.iterdump()) + caplog.text
    assert "token:viewer" in caplog.text
    for secret in (PASSWORD, client.cookies["fractio"], *served.tokens.values(), "typed-a-password", "Demo"):
        assert secret not in kept


@pytest.mark.parametrize(
    ("wanted", "reached"),
    [
        ("/runs?kind=repair", "/runs?kind=repair"),
        ("//127.0.0.1:1", "/"),
        ("/\\127.0.0.1", "/"),
        ("/\t/127.0.0.1", "/"),
    ],
)
def test_signing_in_leads_only_to_our_own_pages(served, wanted, reached):
    client = served.client()
    path = str(client.build_request("GET", "/login", params={"next": wanted}).url)
    assert submit(client, path, name="viewer", password=PASSWORD).headers["Location"] == reached


def test_guessing_a_password_is_stopped(serve, monkeypatch):
    served = serve()
    monkeypatch.setattr(limits, "LOGINS_PER_NAME", 2)
    tries = [("admin", "wrong"), ("ADMIN", "wrong"), ("admin", PASSWORD), ("viewer", PASSWORD)]
    answers = [submit(served.client(), "/login", name=name, password=password) for name, password in tries]
    assert [answer.status_code for answer in answers] == [403, 403, 429, 303]
    assert served.trail(action="login-failed") == [("user:admin", "login-failed", "")] * 2


def test_behind_tls_the_cookie_is_secure_and_links_are_public(serve):
    served = serve(public_url="https://fractio.example.org/")
    answer = served.anonymous.get("/login")
    assert answer.headers["Set-Cookie"].startswith("__Host-") and "Secure" in answer.headers["Set-Cookie"]
    assert "Strict-Transport-Security" in answer.headers
    started = served.admin.post("/v1/runs", json={"kind": "validate"})
    assert started.headers["Location"].startswith("https://fractio.example.org/v1/runs/")


def test_the_trail_tells_who_ran_and_viewed_what(serve):
    served = serve()
    run_id = served.integrator.post("/v1/runs", json={"kind": "validate"}).json()["id"]
    served.drain()
    for _ in range(3):
        served.viewer.get(f"/v1/runs/{run_id}/report")
    served.signed_in("viewer").get(f"/runs/{run_id}")
    entries = served.admin.get("/v1/audit", params={"target": run_id}).json()["entries"]
    told = [(entry["actor"], entry["action"]) for entry in entries]
    assert told == [("user:viewer", "view"), ("token:viewer", "view"), ("token:integrator", "run")]


def test_what_cannot_be_audited_is_not_shown(serve):
    served = serve()
    run_id = served.run(kind="validate")
    with served.store.database.transaction() as connection:
        connection.exec_driver_sql("DROP TABLE audit")
    for _ in range(2):
        answer = served.viewer.get(f"/v1/runs/{run_id}/report")
        assert answer.status_code == 503 and "fractio.db" not in answer.text
