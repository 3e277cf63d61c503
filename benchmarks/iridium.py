"""The year 2020 at Iridium Netwerk (Frimodig, Mercier and De Kerf, osf.io/j2bxp), as a replay."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from connector.config import Config
from connector.config.load import parse_config
from connector.errors import InputError
from connector.files.arrivals import read_arrivals
from engine.model import Course, Snapshot

ORDERS = "2020_PatientArrivals.csv"
CARRIED_OVER = "2020_InputScheduleFrom2019.csv"
PROTOCOLS = "Protocols.csv"


def config_text(folder: Path) -> str:
    """The clinic.toml of the instance. Every setting that the instance leaves open has its default."""
    facts = json.loads((folder / "clinic.json").read_text(encoding="utf-8"))
    tables = (
        "\n".join([heading, *(f"{key} = {json.dumps(value)}" for key, value in table.items())])
        for heading, table in _tables(facts, folder.absolute())
    )
    return "\n\n".join([*tables, Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")])


def config(folder: Path) -> Config:
    return parse_config(config_text(folder), folder / "clinic.toml")


def read(folder: Path) -> tuple[Snapshot, Sequence[Course]]:
    settings = config(folder)
    start, arrivals, refused = read_arrivals(settings, folder / ORDERS, folder / CARRIED_OVER)
    if problems := (*settings.problems, *refused):
        raise InputError("\n".join(map(str, problems)))
    return start, arrivals


def answer(end: Snapshot) -> dict[str, object]:
    local = end.clinic.calendar.local
    courses = {
        course.id: [[f.resource, f"{local(f.start):%Y-%m-%dT%H:%M}"] for f in end.fractions_of(course.id)]
        for course in end.courses
    }
    return {"courses": courses}


def _tables(facts: dict[str, Any], folder: Path) -> Iterator[tuple[str, dict[str, object]]]:
    yield (
        "",
        {"name": "Iridium", "beam_matched": facts["beam_matched"], "protocols_file": str(folder / PROTOCOLS)},
    )
    yield (
        "[calendar]",
        {
            "timezone": facts["timezone"],
            "hours": f"{facts['opens']}-{facts['closes']}",
            "windows": facts["window_starts"],
            "holidays": facts["holidays"],
        },
    )
    for site, linacs in facts["sites"].items():
        yield "[[sites]]", {"id": site}
        yield from (("[[linacs]]", {"id": linac, "site": site}) for linac in linacs)
    for linac, days in facts["maintenance"].items():
        if days:
            yield "[[downtime]]", {"machine": linac, "days": days}
    for protocol, cadence in facts["cadence"].items():
        yield "[[protocols]]", {"id": protocol, "cadence": cadence}
