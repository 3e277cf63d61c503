"""Finding a patient by what a clerk has at hand."""

import re
import unicodedata
from functools import lru_cache

from connector.config import Config
from connector.fhir.read.patients import read_patient
from connector.fhir.transport.connect import connect
from connector.fhir.transport.lookup import look_up, search_identifiers
from engine.model import Patient, Snapshot

# Letters that Unicode does not take apart into a plain one and an accent.
_PLAIN = str.maketrans(
    {
        "ø": "o",
        "ł": "l",
        "đ": "d",
        "ð": "d",
        "þ": "th",
        "æ": "ae",
        "œ": "oe",
        "\u0131": "i",
        "'": "",
        "\u2019": "",
    }
)
_FEWEST_PHONE_DIGITS = 5


@lru_cache(maxsize=50_000)
def _words(text: str) -> tuple[str, ...]:
    letters = (c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    return tuple(re.findall(r"\w+", "".join(letters).translate(_PLAIN)))


def _digits(phone: str) -> str:
    """Without the zeros that stand for a country's code."""
    return re.sub(r"\D", "", phone.replace("(0)", "")).lstrip("0")


def matching(snapshot: Snapshot, text: str) -> list[Patient]:
    """By name, in any order and without regard to accents, or by number, phone or order. The best first."""
    wanted, digits = _words(text), "" if re.search(r"[^\W\d]", text) else _digits(text)
    if not wanted:
        return []
    with_order = {course.patient for course in snapshot.courses if _words(course.title) == wanted}

    def rank(patient: Patient) -> int | None:
        name, phone = _words(patient.name), _digits(patient.phone)
        if text.strip() == patient.id or "".join(wanted) == "".join(_words(patient.identifier)):
            return 0
        if patient.id in with_order or sorted(name) == sorted(wanted):
            return 1
        is_phone = min(len(digits), len(phone)) >= _FEWEST_PHONE_DIGITS
        if is_phone and (phone.endswith(digits) or digits.endswith(phone)):
            return 1
        if all(any(word.startswith(part) for word in name) for part in wanted):
            return 2
        in_name = all(part in "".join(name) for part in wanted)
        return 3 if in_name or "".join(wanted) in "".join(_words(patient.identifier)) else None

    ranked = [(place, patient) for patient in snapshot.patients if (place := rank(patient)) is not None]
    return [patient for _, patient in sorted(ranked, key=lambda pair: (pair[0], _words(pair[1].name)))]


def on_server(config: Config, number: str) -> list[Patient]:
    """Those with this number or id, for a patient without an order. The hospital is not searched by name."""
    with connect(config.fhir) as server:
        records = {raw["id"]: raw for raw in search_identifiers(server, "Patient", [number])}
        records |= look_up(server, "Patient", [number]).found
    return [read_patient(raw, config.fhir.patient_system)[0] for raw in records.values()]
