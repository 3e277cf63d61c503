import json
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from joserfc import jwt
from joserfc.jwk import ECKey, OctKey, RSAKey
from joserfc.util import json_b64encode
from pydantic import ValidationError

from connector.web.security import oidc
from connector.web.settings import OidcSettings
from tests.support.service import clinic_config, serving

RSA = RSAKey.generate_key(2048, {"kid": "first"})
EC = ECKey.generate_key("P-256", {"kid": "second"})


class Issuer(HTTPServer):
    """An OpenID Connect provider's discovery document and keys."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Documents)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.keys, self.fetches, self.is_down = [RSA], 0, False
        self.page = b""

    def settings(self):
        roles = {"Therapy Staff": "viewer", "fractio.write": "integrator"}
        return {"issuer": self.url, "audience": "fractio", "roles": roles, "roles_claim": "realm.roles"}

    def claims(self, **changes):
        usual = {"iss": self.url, "aud": ["other", "fractio"], "sub": "ehr", "exp": int(time.time()) + 300}
        claims = usual | {"realm": {"roles": ["Therapy Staff"]}} | changes
        return {name: value for name, value in claims.items() if value is not None}

    def token(self, key=RSA, **changes):
        algorithm = {"RSA": "RS256", "EC": "ES256", "oct": "HS256"}[key.key_type]
        return jwt.encode({"alg": algorithm, "kid": key.kid}, self.claims(**changes), key)


class Documents(BaseHTTPRequestHandler):
    def do_GET(self):
        issuer = self.server
        issuer.fetches += self.path == "/keys"
        keys = [{"kty": "unheard-of"}, *(key.as_dict(private=False) for key in issuer.keys)]
        body = (
            {"keys": keys}
            if self.path == "/keys"
            else {"issuer": issuer.url, "jwks_uri": f"{issuer.url}/keys"}
        )
        self.send_response(503 if issuer.is_down else 200)
        self.end_headers()
        self.wfile.write(issuer.page or json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def issuer():
    with Issuer() as issuer:
        threading.Thread(target=issuer.serve_forever, args=(0.05,)).start()
        yield issuer
        issuer.shutdown()


@pytest.fixture(scope="module")
def served(issuer, tmp_path_factory):
    with serving(clinic_config(tmp_path_factory.mktemp("oidc"), oidc=issuer.settings())) as served:
        yield served


def status(served, token):
    return served.client(token).get("/v1/runs").status_code


def test_claims_give_the_role_and_the_name(served, issuer):
    def start(roles):
        return served.client(issuer.token(realm={"roles": roles})).post("/v1/runs", json={"kind": "validate"})

    assert status(served, issuer.token()) == status(served, served.tokens["viewer"]) == 200
    assert start(["Therapy Staff"]).status_code == 403
    assert start(["Therapy Staff", "fractio.write"]).json()["actor"] == "oidc:ehr"
    assert start("openid fractio.write").status_code == 202
    assert (
        status(served, issuer.token(realm={"roles": ["admin"]}))
        == status(served, issuer.token(realm=7))
        == 403
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"exp": 1}, {"exp": None}, {"exp": "never"}, {"nbf": 2**33}, {"aud": "other"}, {"aud": "fractio-2"},
        {"aud": None}, {"iss": "http://127.0.0.1:1"}, {"iss": None}, {"sub": None},
    ],
)  # fmt: skip
def test_wrong_claims_are_refused(served, issuer, changes):
    assert status(served, issuer.token(**changes)) == 401


def test_only_the_issuers_signature_counts(served, issuer):
    header, _, signature = issuer.token().split(".")
    payload = json_b64encode(issuer.claims(sub="another")).decode()
    refused = [
        issuer.token(ECKey.generate_key("P-256", {"kid": "first"})),
        issuer.token(OctKey.import_key(RSA.as_dict()["n"], {"kid": "first"})),
        f"{json_b64encode({'alg': 'none', 'kid': 'first'}).decode()}.{payload}.",
        f"{header}.{payload}.{signature}",
        *("x", "..", "e30.e30.e30", "W10.W10.W10", "MQ.MQ.MQ"),
    ]
    assert {status(served, token) for token in refused} == {401}


def test_a_token_may_carry_a_chain_of_certificates(served, issuer):
    header = {"alg": "RS256", "kid": RSA.kid, "x5c": ["QUJD" * 500] * 3}
    assert status(served, jwt.encode(header, issuer.claims(), RSA)) == 200


def test_a_login_page_in_place_of_the_keys_is_named_in_the_log(serve, issuer, monkeypatch, caplog):
    monkeypatch.setattr(issuer, "page", b"<html><title>Sign in</title></html>")
    assert status(serve(oidc=issuer.settings()), issuer.token()) == 503
    assert "a login page" in caplog.text


def test_a_new_key_is_fetched_but_not_for_every_unknown_one(served, issuer, monkeypatch):
    assert status(served, issuer.token()) == 200
    monkeypatch.setattr(issuer, "keys", [RSA, EC])
    monkeypatch.setattr(oidc, "FETCH_PAUSE_SECONDS", 600)
    before = issuer.fetches
    assert (status(served, issuer.token(EC)), issuer.fetches) == (401, before)
    monkeypatch.setattr(oidc, "FETCH_PAUSE_SECONDS", 0)
    assert status(served, issuer.token(EC)) == 200


def test_the_service_outlasts_its_issuer(serve, issuer, monkeypatch):
    served = serve(oidc=issuer.settings())
    monkeypatch.setattr(oidc, "FETCH_PAUSE_SECONDS", 0)
    monkeypatch.setattr(oidc, "KEYS_FRESH_SECONDS", 0)
    for is_down, expected in ((True, 503), (False, 200), (True, 200)):
        monkeypatch.setattr(issuer, "is_down", is_down)
        assert (status(served, issuer.token()), status(served, served.tokens["viewer"])) == (expected, 200)


def test_an_issuer_without_tls_is_refused():
    with pytest.raises(ValidationError, match="https"):
        OidcSettings(issuer="http://login.example.org", audience="fractio", roles={"staff": "viewer"})
