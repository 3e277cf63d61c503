"""A real, third-party FHIR server on a free loopback port."""

import json
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import httpx
import pytest


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Sekmet:
    """What a clerk or a test can do on the server, apart from Fractio."""

    def __init__(self, url, database):
        self.url = url
        self._database = database
        self.http = httpx.Client(base_url=url, trust_env=False, timeout=120)

    def put(self, *resources):
        for start in range(0, len(resources), 500):
            entries = [
                {"resource": r, "request": {"method": "PUT", "url": f"{r['resourceType']}/{r['id']}"}}
                for r in resources[start : start + 500]
            ]
            bundle = {"resourceType": "Bundle", "type": "transaction", "entry": entries}
            response = self.http.post(self.url, json=bundle)
            assert response.is_success, response.text

    def get(self, reference):
        response = self.http.get(reference)
        return None if response.status_code in (404, 410) else response.raise_for_status().json()

    def all(self, kind):
        found, url = [], f"{kind}?_count=1000&_sort=_id"
        while url:
            page = self.get(url)
            found += [entry["resource"] for entry in page.get("entry", [])]
            url = next((link["url"] for link in page.get("link", []) if link["relation"] == "next"), None)
        return found

    def empty(self):
        """Far quicker than a restart, and sekmet keeps nothing of its resources in memory."""
        with closing(sqlite3.connect(self._database, timeout=30)) as database:
            database.executescript("DELETE FROM resources; DELETE FROM versions; DELETE FROM idx;")


@contextmanager
def running_sekmet(folder, **settings):
    """Its defaults listen on every interface and edit resources by themselves, so both are overridden."""
    folder, port = Path(folder), free_port()
    folder.mkdir(parents=True, exist_ok=True)
    server = Sekmet(f"http://127.0.0.1:{port}/fhir", folder / "sekmet.db")
    safe = {"host": "127.0.0.1", "port": port, "base_url": server.url, "simulator": {"enabled": False}}
    (folder / "sekmet.yaml").write_text(
        json.dumps({"db_path": "sekmet.db", "log_inbound": False, **settings, **safe})
    )
    command = [
        Path(sys.executable).with_name("sekmet"),
        "serve",
        "--config",
        "sekmet.yaml",
        "--host",
        "127.0.0.1",
    ]
    with (folder / "sekmet.log").open("w") as log, closing(server.http):
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        try:
            _await_port(port, process, folder / "sekmet.log")
            yield server
        finally:
            process.kill()
            process.wait()


def _await_port(port, process, log):
    deadline = time.monotonic() + 180
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.1)
    raise RuntimeError(f"sekmet did not start:\n{log.read_text()}")


@pytest.fixture(scope="session")
def shared_sekmet(tmp_path_factory):
    with running_sekmet(tmp_path_factory.mktemp("sekmet")) as server:
        yield server


@pytest.fixture
def sekmet(shared_sekmet):
    """An empty server."""
    shared_sekmet.empty()
    return shared_sekmet
