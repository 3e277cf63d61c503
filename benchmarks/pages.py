"""How long the desk's pages and previews take, on a real `fractio serve`."""

import re
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from random import Random

import httpx

from benchmarks.harness import hardware, markdown
from benchmarks.service import Client, milliseconds, served
from engine.model import Snapshot
from engine.study.generator import loaded_snapshot

Ask = tuple[str, str, dict[str, str] | None]
"""What it is, its path, and the form to post."""


def _asks(snapshot: Snapshot, random: Random) -> Iterator[Ask]:
    """One round through the pages, for a patient under treatment and a linac drawn at random."""
    calendar = snapshot.clinic.calendar
    day = calendar.add_working_days(snapshot.today, 1)
    told = (a for a in snapshot.appointments if a.kind == "fraction" and a.status == "booked")
    fraction = random.choice([a for a in told if calendar.local(a.start).date() == day])
    own, machine = f"/patients/{fraction.patient}", fraction.resource or ""
    yield "To do", "/", None
    yield "Search", f"/patients?search=patient+{random.randrange(1, 10)}", None
    yield "A patient", own, None
    yield "A letter", f"{own}/letter", None
    yield "Machines", f"/machines?day={day}", None
    yield "A linac's list", f"/day-list?machine={machine}&day={day}", None
    yield "Downtime", "/breakdown", None
    yield "Statistics", "/statistics", None
    yield "Times to move to", f"{own}/move?appointment={fraction.id}", None
    yield "Preview of an absence", f"{own}/enter", {"kind": "absence", "first": str(day)}
    yield (
        "Preview of new hours",
        f"{own}/enter",
        {"kind": "hours", "from": "12:30", "days": "mon tue wed thu fri"},
    )
    yield "Preview of a pause", f"{own}/enter", {"kind": "pause"}
    down = {"machine": machine, "start": f"{day}T09:30", "dry_run": "true"}
    yield "Preview of a breakdown", "/breakdown", down


def measure(linacs: int, rounds: int) -> str:
    snapshot, random = loaded_snapshot(datetime.now(UTC).date(), linacs, pathway=True), Random(0)
    seconds: dict[str, list[float]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder, served(snapshot, Path(folder)) as (port, token):
        api = Client(port, token)
        api.start_night("finished")
        tasks = len(api.json("/v1/tasks")["tasks"])
        api.close()
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=600, trust_env=False) as clerk:
            clerk.post("/login", data={"name": "benchmark", "password": token, **_proof(clerk, "/login")})
            proof = _proof(clerk, "/")
            # The first round is left out, since it may wait for the kernels to compile.
            for number in range(rounds + 1):
                for what, path, form in _asks(snapshot, random):
                    sent = {name: value.split() for name, value in (form | proof).items()} if form else None
                    began = time.perf_counter()
                    clerk.request("POST" if form else "GET", path, data=sent).raise_for_status()
                    seconds[what] += [time.perf_counter() - began] * bool(number)
    rows = [[what, *milliseconds(found)] for what, found in seconds.items()]
    table = markdown(["Page", "Median, ms", "95th percentile, ms", "Longest, ms"], rows)
    size = f"{linacs} linacs, {len(snapshot.appointments):,} appointments and {tasks} tasks"
    return f"{table}\n\n{size}, {rounds} rounds without pause. {hardware()}."


def _proof(clerk: httpx.Client, path: str) -> dict[str, str]:
    return {"csrf_token": re.findall(r'name="csrf_token" value="(\w+)"', clerk.get(path).text)[0]}
