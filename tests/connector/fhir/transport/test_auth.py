"""Signing in, against sekmet's own checks, and TLS against a proxy with certificates made here."""

import json
import ssl
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from joserfc.jwk import ECKey
from pydantic import ValidationError

from connector.errors import InputError, ServerError
from connector.fhir.settings import FhirSettings
from connector.fhir.transport.query import Query
from tests.connector.fhir.samples import book, fill, open_server, order
from tests.support.proxy import Proxy
from tests.support.sekmet import running_sekmet

PEM = serialization.Encoding.PEM
SECRET = {"env": "TEST_FHIR_SECRET"}


def private_pem(key, password=None):
    encryption = serialization.BestAvailableEncryption(password) if password else serialization.NoEncryption()
    return key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, encryption).decode()


@pytest.fixture(scope="module")
def keys():
    return {"rsa": rsa.generate_private_key(65537, 2048), "ec": ec.generate_private_key(ec.SECP384R1())}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory, keys):
    folder = tmp_path_factory.mktemp("guarded")
    clients = [{"client_id": "secret", "client_secret": "right"}]
    for name, key in keys.items():
        (folder / name).write_bytes(
            key.public_key().public_bytes(PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
        )
        clients.append({"client_id": name, "public_key_path": name})
    auth = {"types": ["basic", "bearer", "smart"], "users": {"fractio": "right"}, "tokens": ["right"]}
    with running_sekmet(folder, server_auth=auth | {"smart_clients": clients}) as server:
        server.http.headers["Authorization"] = "Bearer right"
        yield server


def smart(client):
    return {"method": "smart", "client_id": client, "private_key": SECRET, "key_id": "1"}


SHARED_SECRETS = [
    {"method": "bearer", "token": SECRET},
    {"method": "basic", "username": "fractio", "password": SECRET},
    {"method": "client-secret", "client_id": "secret", "client_secret": SECRET},
    {"method": "client-secret", "client_id": "secret", "client_secret": SECRET, "secret_in": "body"},
]


def books_a_course(server, auth):
    server.empty()
    fill(server, order())
    with open_server(server.url, auth=auth) as opened:
        return [receipt.state for receipt in book(opened)] == ["written"]


@pytest.mark.parametrize("auth", SHARED_SECRETS, ids=lambda auth: auth["method"])
def test_a_shared_secret_signs_in_and_a_wrong_one_is_not_repeated(guarded, monkeypatch, auth):
    monkeypatch.setenv(SECRET["env"], "right")
    assert books_a_course(guarded, auth)
    monkeypatch.setenv(SECRET["env"], "hunter2")
    with pytest.raises(ServerError, match=r"check \[fhir.auth\]") as refused:
        books_a_course(guarded, auth)
    assert "hunter2" not in str(refused.value)


@pytest.mark.parametrize(("client", "as_jwk"), [("rsa", False), ("ec", False), ("ec", True)])
def test_smart_backend_services(guarded, keys, monkeypatch, client, as_jwk):
    pem = private_pem(keys[client])
    monkeypatch.setenv(
        SECRET["env"], json.dumps(ECKey.import_key(pem).as_dict(private=True)) if as_jwk else pem
    )
    assert books_a_course(guarded, smart(client))


def test_a_key_that_cannot_sign_is_named(guarded, monkeypatch):
    monkeypatch.setenv(SECRET["env"], private_pem(ec.generate_private_key(ec.SECP256R1())))
    with pytest.raises(InputError, match="RSA or P-384"):
        books_a_course(guarded, smart("ec"))


def test_tokens_are_renewed_mid_run_each_with_a_fresh_assertion(sekmet, proxy, keys, monkeypatch):
    monkeypatch.setenv(SECRET["env"], private_pem(keys["ec"]))
    proxy.quirks.token_uses = 2
    proxy.on_request(1, 503)
    fill(sekmet, order())
    with open_server(proxy.url, auth=smart("ec") | {"token_url": f"{proxy.url}/token"}) as server:
        assert [receipt.state for receipt in book(server)] == ["written"]
    signed = [r.body["client_assertion"].rpartition(".")[0] for r in proxy.requests if r.path == "token"]
    assert len(set(signed)) == len(signed) > 5


def test_an_assertion_says_when_it_was_made_as_keycloak_wants(sekmet, proxy, keys, monkeypatch):
    monkeypatch.setenv(SECRET["env"], private_pem(keys["rsa"]))
    proxy.quirks.token_uses, proxy.quirks.assertion_seconds = 99, 60
    fill(sekmet)
    with open_server(proxy.url, auth=smart("rsa") | {"token_url": f"{proxy.url}/token"}) as server:
        assert len(server.search(Query("Device"))) == 4


def self_signed(path, password=None):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, path.name)])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    builder = builder.add_extension(
        x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), False
    )
    path.write_text(
        builder.sign(key, hashes.SHA256()).public_bytes(PEM).decode() + private_pem(key, password)
    )
    return path


def test_a_custom_ca_and_a_client_certificate(sekmet, tmp_path, monkeypatch):
    monkeypatch.setenv(SECRET["env"], "right")
    theirs, mine = self_signed(tmp_path / "server.pem"), self_signed(tmp_path / "client.pem", b"right")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(theirs)
    tls.load_verify_locations(mine)
    tls.verify_mode = ssl.CERT_REQUIRED
    fill(sekmet)

    def devices(**settings):
        with open_server(proxy.url, retries=0, **settings) as server:
            return server.search(Query("Device"))

    with Proxy(sekmet.url, tls=tls) as proxy:
        with pytest.raises(ServerError, match="ca_file"):
            devices()
        with pytest.raises(ServerError, match="client_certificate"):
            devices(ca_file=theirs)
        with pytest.raises(InputError, match="client_key_password"):
            devices(ca_file=theirs, client_certificate=mine)
        assert len(devices(ca_file=theirs, client_certificate=mine, client_key_password=SECRET)) == 4


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"url": "fhir.invalid"}, "full address"),
        ({"url": "https://user:word@fhir.invalid"}, "out of the address"),
        ({"url": "https://fhir.invalid", "folder": "data"}, "either url or folder"),
        ({"auth": {"method": "basic", "username": "fractio"}}, "needs password"),
        ({"auth": {"token": SECRET}}, "does not use token"),
        ({"profile": "aria"}, "healthcare_service"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, words):
    with pytest.raises(ValidationError, match=words):
        FhirSettings(**settings)
