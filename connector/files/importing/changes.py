"""How the rows of a table differ from what the server has."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import groupby
from typing import Literal

from connector.fhir.mapping.elements import (
    Resource,
    codes,
    extensions,
    part,
    status_of,
    strings,
    text,
    time_of,
    value_of,
)
from connector.fhir.mapping.extensions import KIND_SYSTEM, ON_ORDERS, ON_PATIENTS, PROTOCOL, read_fields
from connector.fhir.mapping.ids import actors_in, local_name, names_in
from connector.fhir.mapping.vocabulary import CODEX, MCODE
from connector.fhir.references.mentions import full_name
from connector.files.cells.text import listed, unaccented
from connector.files.importing.known import awaited_number
from connector.files.tables.row import Row
from engine.model import Frozen

What = Literal["new", "changed", "ignored", "moved", "gone"]
_IN_ORDER = ("new", "changed", "moved", "ignored", "gone")
_SHOWN_WITH_VALUES = (
    "status", "priority", "fractions", "delivered", "first_minutes", "later_minutes", "ordered_on",
    "not_before", "target", "latest_start", "emergency", "max_days", "max_extra_days", "scanned_on",
    "approved_on",
)  # fmt: skip


class TableChange(Frozen):
    """What holds for some rows of a table, or for some things that it no longer has."""

    table: str
    what: What
    file: str
    rows: tuple[int, ...] = ()
    names: tuple[str, ...] = ()
    """Of the orders or appointments on the server that have moved or are gone."""
    fields: tuple[str, ...] = ()
    reason: str = ""
    needs_person: bool = False

    def __str__(self) -> str:
        where = self.file + (f", row{'s' * (len(self.rows) > 1)} {_runs(self.rows)}" if self.rows else "")
        return ": ".join(
            filter(None, (where, *(listed(n) for n in (self.names, self.fields) if n), self.reason))
        )


def _runs(numbers: Iterable[int]) -> str:
    """Such as 2-5, 9."""
    runs = ([n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]))
    return listed(f"{run[0]}-{run[-1]}" if len(run) > 1 else run[0] for run in runs)


_Key = tuple[str, What, str, tuple[str, ...], str, bool]


class TableChanges:
    """Gathers the rows of which the same is to be said."""

    def __init__(self) -> None:
        self._rows: dict[_Key, list[int]] = defaultdict(list)
        self._names: dict[_Key, list[str]] = defaultdict(list)

    def of_row(self, what: What, row: Row, fields: Iterable[str] = (), reason: str = "") -> None:
        self._rows[row.source.kind, what, row.source.file, tuple(fields), reason, False].append(row.number)

    def of_name(
        self, what: What, table: str, file: str, name: str, reason: str, *, asks: bool = False
    ) -> None:
        self._names[table, what, file, (), reason, asks].append(name)

    def __iter__(self) -> Iterator[TableChange]:
        for key in sorted((*self._rows, *self._names), key=lambda k: (_IN_ORDER.index(k[1]), not k[5])):
            table, what, file, fields, reason, asks = key
            yield TableChange(
                table=table,
                what=what,
                file=file,
                rows=tuple(sorted(set(self._rows.get(key, ())))),
                names=tuple(self._names.get(key, ())),
                fields=fields,
                reason=reason,
                needs_person=asks,
            )


def column_values(resource: Resource) -> dict[str, object]:
    """What a resource says for each column, in a form that survives a server's own spelling."""
    if resource["resourceType"] == "Patient":
        words = full_name(part(resource, "name"))
        return {
            "patient_name": sorted(unaccented(words).replace(",", " ").split()),
            "phone": "".join(filter(str.isalnum, text(part(resource, "telecom"), "value"))),
            **read_fields(resource, ON_PATIENTS),
        }
    if resource["resourceType"] == "Appointment":
        actors = names_in(actors_in(resource))
        return {
            "status": status_of(resource),
            **{edge: time_of(resource, edge) for edge in ("start", "end")},
            "patient": {actor for actor in actors if actor.startswith("Patient/")},
            "machine": {actor for actor in actors if not actor.startswith("Patient/")},
            "order": local_name(text(part(resource, "basedOn"), "reference")) or awaited_number(resource),
            "kind": {code for code in codes(resource, "serviceType") if code.startswith(KIND_SYSTEM)},
        }
    return {
        **read_fields(resource, ON_ORDERS),
        "status": status_of(resource),
        "protocol": strings(resource, "instantiatesCanonical") or PROTOCOL.read(resource),
        "ordered_on": text(resource, "authoredOn")[:10],
        "fractions": next(map(value_of, extensions(resource, f"{CODEX}fractions-prescribed")), None),
        "modality": json.dumps(extensions(resource, f"{MCODE}modality-and-technique"), sort_keys=True),
    }


def differences(ours: Resource, theirs: Resource, among: Collection[str] | None = None) -> list[str]:
    new, old = column_values(ours), column_values(theirs)
    names = (name for name in new | old if among is None or name in among)
    return [name for name in names if _stated(name, new) != _stated(name, old)]


def _stated(name: str, values: dict[str, object]) -> object:
    """Only as a cap does 0 say more than nothing."""
    return values.get(name) if name == "max_extra_days" else values.get(name) or None


def former_values(theirs: Resource, fields: Iterable[str]) -> str:
    old = column_values(theirs)
    return ", ".join(
        f"{name} was {'empty' if _stated(name, old) is None else old[name]}"
        for name in fields
        if name in _SHOWN_WITH_VALUES
    )
