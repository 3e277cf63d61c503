"""A real `fractio serve` on a generated clinic, asked over HTTP on the loopback address."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import hardware, markdown
from connector.config import Config, dump_config
from connector.fhir.mapping.from_model import snapshot_resources
from connector.fhir.transport.connect import connect
from connector.fhir.write.upload import store
from connector.runs.store import RunStore
from connector.web.security.credentials import digest, hash_password, new_token
from engine.model import Snapshot
from engine.study.generator import loaded_snapshot

_PATIENCE_SECONDS = 600
_MOST_REQUESTS = 100_000


class Answer(NamedTuple):
    status: int
    body: bytes
    seconds: float
    timing: str


class Client:
    """One kept-alive connection. It is http.client, as a heavier one would take the cores under test."""

    def __init__(self, port: int, token: str, encoding: str = "identity") -> None:
        self._connection = HTTPConnection("127.0.0.1", port, timeout=_PATIENCE_SECONDS)
        self._headers = {
            "Authorization": f"Bearer {token}",
            "Accept-Encoding": encoding,
            "Content-Type": "application/json",
        }

    def close(self) -> None:
        self._connection.close()

    def ask(self, path: str, body: object = None) -> Answer:
        began = time.perf_counter()
        try:
            method, sent = ("GET", None) if body is None else ("POST", json.dumps(body))
            self._connection.request(method, path, sent, self._headers)
            response = self._connection.getresponse()
            content = response.read()
        except (OSError, HTTPException):
            self.close()
            return Answer(0, b"", time.perf_counter() - began, "")
        return Answer(
            response.status, content, time.perf_counter() - began, response.getheader("Server-Timing", "")
        )

    def json(self, path: str, body: object = None) -> Any:
        answer = self.ask(path, body)
        if answer.status not in (200, 202):
            raise RuntimeError(f"{path} answered {answer.status}: {answer.body.decode()}")
        return json.loads(answer.body)

    def start_night(self, until: str, **request: object) -> str:
        """The run's path, once the run has that stage or status."""
        path = f"/v1/runs/{self.json('/v1/runs', {'kind': 'nightly', **request})['id']}"
        for _ in range(_PATIENCE_SECONDS * 5):
            run = self.json(path)
            if run["verdict"] in ("failed", "blocked"):
                break
            if until in (run["stage"], run["status"]):
                return path
            time.sleep(0.2)
        raise RuntimeError(f"the night did not reach {until}: {run}")


@contextmanager
def served(snapshot: Snapshot, folder: Path) -> Iterator[tuple[int, str]]:
    """The port, and a token that is also a clerk's password. Only the timers are not as by default."""
    (folder / "fhir").mkdir()
    sections = {
        "fhir": {"folder": folder / "fhir"},
        "store": {"path": folder / "fractio.db", "reports": folder / "reports"},
        "jobs": {"nightly": False},
    }
    config, token = Config.model_validate({"clinic": snapshot.clinic, **sections}), new_token()
    (folder / "clinic.toml").write_text(dump_config(config, folder), encoding="utf-8")
    with connect(config.fhir) as server, RunStore(config.store) as runs:
        store(server, snapshot_resources(snapshot))
        runs.tokens.add("benchmark", "integrator", digest(token))
        runs.users.add("benchmark", "clerk", hash_password(token))
    command = [sys.executable, "-m", "connector.cli", "serve", "--host", "127.0.0.1", "--port", "0"]
    command += ["--config", str(folder / "clinic.toml")]
    with (
        (folder / "log").open("w") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log) as process,
    ):
        try:
            if not (first_line := process.stdout.readline() if process.stdout else b""):
                raise RuntimeError(f"the service did not start: {(folder / 'log').read_text()}")
            yield int(first_line.rpartition(b":")[2]), token
        finally:
            process.terminate()
            process.communicate()


def milliseconds(seconds: Sequence[float]) -> list[str]:
    """The median, the 95th percentile and the longest."""
    return [f"{1000 * value:.0f}" for value in np.percentile(seconds, [50, 95, 100])]


def _finds(client: Client, snapshot: Snapshot, sample: int) -> list[list[object]]:
    """The first call is left out, since it may wait for the kernels to compile."""
    unbooked = [c for c in snapshot.courses if c.status == "active" and not snapshot.fractions_of(c.id)]
    orders = [course.id for course in unbooked if not course.follows][:sample]
    answers = [client.ask(f"/v1/fhir/Appointment/$find?order={order}") for order in [orders[0], *orders]][1:]
    offered = [answer for answer in answers if answer.status == 200 and json.loads(answer.body)["total"]]
    planning = [float(answer.timing.rpartition("=")[2]) / 1000 for answer in offered]
    counts = (len(answers), len(answers) - len(offered))
    return [
        ["`$find`, planning", *counts, *milliseconds(planning)],
        ["`$find`, whole request", *counts, *milliseconds([answer.seconds for answer in offered])],
    ]


def _read(client: Client, paths: Sequence[str], first: int, seconds: float) -> list[Answer]:
    """Each request follows the last without a pause."""
    deadline, answers = time.monotonic() + seconds, list[Answer]()
    with closing(client):
        while time.monotonic() < deadline and len(answers) < _MOST_REQUESTS:
            answers.append(client.ask(paths[(first + len(answers)) % len(paths)])._replace(body=b""))
    return answers


def measure(clients: int, seconds: float, linacs: int, sample: int) -> str:
    snapshot = loaded_snapshot(datetime.now(UTC).date(), linacs=linacs)
    with tempfile.TemporaryDirectory() as folder, served(snapshot, Path(folder)) as (port, token):
        client = Client(port, token)
        rows = _finds(client, snapshot, sample)
        done = client.start_night("finished", dry_run=True)
        megabytes = len(client.ask(f"{done}/report").body) / 1e6
        solving = client.start_night("planning", effort={"work": 1000, "seconds": 10 * seconds + 60})
        paths = ["/v1/runs", solving, done, f"{done}/changes"]
        paths += [f"{done}/report?format={form}" for form in ("json", "html", "csv", "fhir")]
        for encoding, label in (("gzip", "with gzip"), ("identity", "without gzip")):
            with ThreadPoolExecutor(clients) as pool:
                readers = [
                    pool.submit(_read, Client(port, token, encoding), paths, n, seconds)
                    for n in range(clients)
                ]
            answers = [answer for reader in readers for answer in reader.result()]
            if client.json(solving)["stage"] != "planning":
                raise RuntimeError(
                    "the night stopped solving before the clients were done: give fewer --seconds"
                )
            errors = sum(answer.status != 200 for answer in answers)
            times = milliseconds([answer.seconds for answer in answers])
            rows.append([f"{clients} clients, {label}", len(answers), errors, *times])
        client.close()
    header = ["Case", "Requests", "Errors", "Median, ms", "95th percentile, ms", "Longest, ms"]
    return (
        f"{markdown(header, rows)}\n\n{linacs} linacs, {len(snapshot.appointments):,} appointments, "
        f"a JSON report of {megabytes:.1f} MB. The clients read for {seconds:g} s without pause "
        f"while a night was solving. {hardware()}."
    )
