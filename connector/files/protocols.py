"""A table of protocols."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, get_args

from connector.files.cells import values
from connector.files.cells.text import as_declared, fold_case
from connector.files.settings import ImportSettings, ProtocolColumn
from connector.files.tables.columns import Layout
from connector.files.tables.row import Row, RowProblem, problems_of, refuse_repeats
from connector.files.tables.table import read_table
from engine.model import Clinic, IonTreatment, Modality, Priority, Protocol
from engine.model.protocol import Cadence

ION_MINUTES = ("setup_minutes", "beam_minutes", "teardown_minutes")
_MACHINE_LISTS = ("preferred_machines", "allowed_machines")
_COUNTS = (
    "fractions", "first_minutes", "later_minutes", "pre_treatment_days", "target_days", "max_per_day",
    "min_per_week", "max_gap_days", "max_boost_gap_days",
)  # fmt: skip
LAYOUT = Layout("protocols", get_args(ProtocolColumn), ["protocol"])
Use = Literal["preferred", "allowed", "forbidden"]


@dataclass(frozen=True)
class Protocols:
    protocols: tuple[Protocol, ...] = ()
    unusable: dict[str, str] = field(default_factory=dict)
    """For each protocol that is left out, the reason."""
    problems: tuple[RowProblem, ...] = ()
    notes: tuple[str, ...] = ()
    rows: Mapping[str, Row] = field(default_factory=dict)
    """The row of each protocol."""


def read_protocols(
    path: Path, clinic: Clinic, settings: ImportSettings, overrides: Sequence[Protocol] = ()
) -> Protocols:
    """Whatever a protocol in `overrides` states replaces the cell in its row, which is then not read."""
    table = read_table(path, LAYOUT, settings, clinic)
    in_config = {p.id: {name: getattr(p, name) for name in p.model_fields_set} for p in overrides}
    typed = {row.text("protocol") for row in table.rows}
    read = []
    for row in table.rows:
        row.require("protocol")
        if name := row.identifier("protocol"):
            name = _declared(name, in_config, typed)
            read.append((row, name, _fields(row, clinic, {**in_config.get(name, {}), "id": name})))
    refuse_repeats(read, "protocol")

    protocols, rows, unusable, notes = {}, {}, {}, list(table.notes)
    for row, name, fields in read:
        protocol = row.build(Protocol, fields)
        if protocol is None:
            unusable[name] = str(row.problems[0])
        elif (_machine_columns(row) or row.cell("excluded_machines")) and not (
            protocol.preferred_machines or protocol.allowed_machines
        ):
            # To a Protocol, no listed machine means any machine: the opposite of what this row says.
            unusable[name] = f"{row.source.file}, row {row.number}: every machine is forbidden"
            notes.append(f"{unusable[name]}, so orders for {name} cannot be booked")
        else:
            protocols[name], rows[name] = protocol, row
    unusable = {name: reason for name, reason in unusable.items() if name not in protocols}
    return Protocols(tuple(protocols.values()), unusable, problems_of(table.rows), tuple(notes), rows)


def _declared(name: str, known: Collection[str], typed: Collection[str]) -> str:
    """A protocol of the config that has a row of its own is not also that of a row spelt nearly alike."""
    declared = as_declared(name, known)
    return name if declared in typed and fold_case(declared) != fold_case(name) else declared


def ion_treatment(row: Row, default: IonTreatment | None = None) -> IonTreatment | None:
    """The row's particle columns on top of `default`."""
    cells: dict[str, object] = {name: row.whole_number(name) for name in ION_MINUTES}
    cells["pet"] = row.parsed("pet", values.to_flag)
    given = {name: value for name, value in cells.items() if value is not None}
    if not any(given.values()) and (default is None or not given):
        return default
    return row.build(IonTreatment, {**dict(default or {}), **given})


def _machine_columns(row: Row) -> list[str]:
    return [name for name in row.source.headings if name.startswith("machine:")]


def _fields(row: Row, clinic: Clinic, in_config: Mapping[str, object]) -> dict[str, object]:
    if overruled := (in_config.keys() & row.source.places.keys()):
        places = {name: at for name, at in row.source.places.items() if name not in overruled}
        row.source = replace(row.source, places=places, memory={})
    fields: dict[str, object] = {
        "modality": row.keyword("modality", Modality),
        "priority": row.keyword("priority", Priority),
        "cadence": row.keyword("cadence", Cadence),
        "weekdays": row.parsed("weekdays", values.to_weekdays),
        "start_weekdays": row.parsed("start_weekdays", values.to_weekdays),
        "min_hours_apart": row.number_in("min_hours_apart"),
        **{name: row.whole_number(name) for name in _COUNTS},
    }
    if fields["later_minutes"] == 0:  # How tables say that there is no later fraction.
        fields["later_minutes"] = None
    if "ion" not in in_config:
        fields["ion"] = ion_treatment(row)
    uses = {name.partition(":")[2]: row.keyword(name, Use) for name in _machine_columns(row)}
    lists = {}
    for name in _MACHINE_LISTS:
        marked = (machine for machine in clinic.machines if f"{uses.get(machine)}_machines" == name)
        lists[name] = (*(row.names(name, clinic.machines, "machine") or ()), *marked)
    if excluded := row.names("excluded_machines", clinic.machines, "machine"):
        if not uses and not any(lists.values()):
            lists["allowed_machines"] = clinic.machines
        lists = {name: tuple(m for m in named if m not in excluded) for name, named in lists.items()}
    return {**fields, **{name: named or None for name, named in lists.items()}, **in_config}
