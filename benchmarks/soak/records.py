"""What the staff and the judge read from a server's JSON, without Fractio's reader."""

from datetime import datetime

from connector.fhir.mapping.elements import Resource

STANDING = ("proposed", "booked", "arrived", "fulfilled")


def span(resource: Resource) -> tuple[datetime, datetime]:
    return datetime.fromisoformat(resource["start"]), datetime.fromisoformat(resource["end"])


def overlap(one: Resource, other: Resource) -> bool:
    (start, end), (other_start, other_end) = span(one), span(other)
    return start < other_end and other_start < end


def order_of(appointment: Resource) -> str:
    return str(appointment["basedOn"][0]["reference"]).partition("/")[2]


def actors(appointment: Resource) -> set[str]:
    return {entry["actor"]["reference"] for entry in appointment["participant"]}


def is_fraction(appointment: Resource) -> bool:
    return any(
        coding["code"] == "fraction" for kind in appointment["serviceType"] for coding in kind["coding"]
    )


def place(appointment: Resource) -> tuple[object, ...]:
    return *span(appointment), actors(appointment)
