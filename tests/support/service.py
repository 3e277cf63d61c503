"""A small clinic behind the real web server, on a loopback port."""

import re
import ssl
import threading
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from functools import cache

import pytest

from tests import builders

PASSWORD = "a long enough password"
# Spares each client the loading of all public certificates.
_NO_TLS = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
ROLES = ("viewer", "clerk", "doctor", "integrator", "admin")
ODD_NAME = "<script>alert(1)</script> Demo patient 2"


def small_clinic():
    """Three orders to book, and one that no linac may give. The service runs by the real clock."""
    from engine.model import Patient

    now = datetime.now(UTC)
    ordered_on = builders.calendar().local(now).date()  # so that nothing is booked within the next hours
    protocols = (builders.protocol(), builders.protocol(id="limited", allowed_machines=("L4",)))
    courses = (
        *(builders.course(f"c{n}", ordered_on=ordered_on, label=f"order-{n}") for n in (1, 2, 3)),
        builders.course("c4", ordered_on=ordered_on, protocol="limited", machines=("L1",)),
    )
    names = ("Demo patient 1", ODD_NAME, "=Demo patient 3", "Demo patient 4")
    patients = tuple(Patient(id=c.patient, name=name) for c, name in zip(courses, names, strict=True))
    clinic = builders.clinic(protocols=protocols)
    return builders.snapshot(clinic=clinic, now=now, courses=courses, patients=patients)


def clinic_config(folder, snapshot=None, *, fhir_url=None, jobs=(), **service):
    """A config with the timers off, whose FHIR server holds the snapshot."""
    from connector.config import Config
    from connector.fhir.mapping.from_model import snapshot_resources
    from connector.fhir.transport.connect import connect
    from connector.fhir.write.upload import store

    snapshot = snapshot or small_clinic()
    (folder / "fhir").mkdir(parents=True)
    config = Config(
        clinic=snapshot.clinic,
        fhir={"url": fhir_url, "retries": 0} if fhir_url else {"folder": folder / "fhir"},
        store={"path": folder / "fractio.db", "reports": folder / "reports"},
        jobs={"nightly": False, "beam_day": False, **dict(jobs)},
        service={"port": 0, "letters": folder / "letters", **service},
    )
    with connect(config.fhir) as server:
        store(server, snapshot_resources(snapshot))
    return config


@cache
def _password_hash():
    from connector.web.security.credentials import hash_password

    return hash_password(PASSWORD)


class Served:
    """Each role has a token and a user of its name. Queued runs wait until `drain` does them."""

    def __init__(self, config, store, app, url, stop, stack):
        from connector.web.security.credentials import digest, new_token

        self.config, self.store, self.app, self.url = config, store, app, url
        self.stop, self._stack = stop, stack
        self.tokens = {role: new_token() for role in ROLES}
        for role, token in self.tokens.items():
            store.tokens.add(role, role, digest(token))
            store.users.add(role, role, _password_hash())
        self.viewer, self.clerk, self.doctor, self.integrator, self.admin = map(
            self.client, self.tokens.values()
        )
        self.anonymous = self.client()

    def client(self, token=None):
        import httpx

        headers = {"Authorization": f"Bearer {token}"} if token else {}
        client = httpx.Client(
            base_url=self.url, headers=headers, timeout=300, trust_env=False, verify=_NO_TLS
        )
        return self._stack.enter_context(client)

    def signed_in(self, role):
        client = self.client()
        client.headers["Accept"] = "text/html"
        assert submit(client, "/login", name=role, password=PASSWORD).status_code == 303
        return client

    def run(self, **request):
        from connector.runs import pipeline
        from connector.runs.request import RunRequest

        return pipeline.run(
            self.config, RunRequest(effort={"work": 0.01}, **request), store=self.store
        ).run.id

    def drain(self):
        from connector.runs.pipeline import run_queued

        for record in self.store.runs.having(status="queued"):
            run_queued(self.config, self.store, record.id, wait=0)

    def booked(self, now=None):
        """The live appointments on the FHIR server."""
        from connector.fhir.read.reader import read
        from connector.fhir.transport.connect import connect

        with connect(self.config.fhir) as server:
            return [
                a
                for a in read(server, self.config.clinic, now or datetime.now(UTC)).snapshot.appointments
                if a.is_live
            ]

    def trail(self, **filters):
        return [(entry.actor, entry.action, entry.target) for entry in self.store.audit.page(**filters)]


def submit(client, path, page=None, **fields):
    """Send a form as a browser would, with the CSRF token of its page."""
    token = re.search(r'name="csrf_token" value="(\w+)"', client.get(page or path).text)[1]
    return client.post(path, data={"csrf_token": token, **fields})


@contextmanager
def serving(config, clock=None):
    from connector.runs.jobs.worker import Worker
    from connector.runs.store import RunStore
    from connector.web import server
    from connector.web.app import create_app

    with ExitStack() as stack:
        store = stack.enter_context(RunStore(config.store))
        stack.enter_context(store.database.lock("queue"))  # as another worker would, so this one takes no run
        worker = stack.enter_context(Worker(config, store, warm=False))
        listener, stop = stack.enter_context(server.listen(config.service)), threading.Event()
        url, app = server.address_of(listener), create_app(config, store, worker, clock)
        thread = threading.Thread(target=server.answer, args=(app, config.service, listener, stop))
        thread.start()
        stack.callback(thread.join)
        stack.callback(stop.set)
        yield Served(config, store, app, url, stop, stack)


@pytest.fixture
def serve(tmp_path):
    """`serve(...)` takes what `clinic_config` does and a `clock`, and gives a Served."""
    with ExitStack() as stack:
        yield lambda *args, clock=None, **kwargs: stack.enter_context(
            serving(clinic_config(tmp_path, *args, **kwargs), clock)
        )
