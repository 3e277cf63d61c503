"""Numbers that differ only by leading zeros, which spreadsheets drop."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from connector.fhir.mapping.extensions import ID_SYSTEM, IMPORTED
from connector.fhir.mapping.ids import identifiers
from connector.fhir.transport.query import Query
from connector.fhir.transport.server import Server
from connector.files.cells.text import listed, quoted
from connector.files.importing import known

_WIDEST = 16
_ADVICE = 'spell them alike, or set leading_zeros = "distinct" under [import] if they are two'


def bare(number: str) -> str:
    return number.lstrip("0") or "0"


def _spellings(numbers: Iterable[str]) -> set[str]:
    stems = {bare(number) for number in numbers if number[0].isdecimal()}
    return {stem.zfill(width) for stem in stems for width in range(_WIDEST + 1)}


@dataclass
class Twins:
    patients: dict[str, str] = field(default_factory=dict)
    """For each number that is new and looks like another, why its rows are refused."""
    orders: dict[tuple[str, str], str] = field(default_factory=dict)
    """The same, by the numbers of the order and its patient."""
    notes: list[str] = field(default_factory=list)

    def fault(self, order: str | None, patient: str | None) -> tuple[str, str] | None:
        """The column and the message."""
        if patient in self.patients:
            return "patient", self.patients[patient or ""]
        message = self.orders.get((order or "", patient or ""))
        return ("order", message) if message else None


def find_twins(
    server: Server,
    patients: Collection[str],
    orders: Collection[tuple[str, str]],
    on_server: Mapping[str, list[known.KnownOrder]],
) -> Twins:
    """`orders` are pairs of an order's and its patient's number. What the server has already is let be."""
    twins = Twins()
    held = _patient_numbers(server, patients)
    held |= _patient_numbers(server, _spellings(set(patients) - held) - set(patients))
    for group in _groups({*patients, *held}):
        message = f"{listed(map(quoted, group))} differ only by leading zeros: {_ADVICE}"
        twins.patients |= dict.fromkeys(set(group) - held, message)
        if len(held.intersection(group)) > 1:
            twins.notes.append(f"the server has patients who may be one person, as {message}")

    there = {(n, p) for n, found in on_server.items() for order in found for p in order.patient_numbers}
    similar = known.known_orders(server, _spellings(n for n, p in set(orders) - there if p in held))
    there |= {(n, p) for n, found in similar.items() for order in found for p in order.patient_numbers}
    of_patient = defaultdict(set)
    for number, patient in (*orders, *there):
        of_patient[patient].add(number)
    for patient, numbers in of_patient.items():
        for group in _groups(numbers):
            message = (
                f"this patient's orders {listed(map(quoted, group))} differ only by leading zeros: {_ADVICE}"
            )
            twins.orders |= {(number, patient): message for number in group if (number, patient) not in there}
    return twins


def _groups(numbers: Iterable[str]) -> list[list[str]]:
    groups = defaultdict(list)
    for number in sorted(numbers):
        groups[bare(number)].append(number)
    return [group for group in groups.values() if len(group) > 1]


def _patient_numbers(server: Server, numbers: Collection[str]) -> set[str]:
    """Those that a row would be tied to: the import's own Patients, and the hospital's by patient_system."""
    system, wanted = server.settings.patient_system, set(numbers)
    return {
        value
        for patient in server.search(Query("Patient").where("identifier", wanted))
        if (is_ours := IMPORTED.read(patient) or identifiers(patient, ID_SYSTEM)) or system
        for value in wanted.intersection(identifiers(patient, None if is_ours else system))
    }
