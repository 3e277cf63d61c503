"""A table of protocols."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, get_args

from connector.files.cells import phrases, values
from connector.files.cells.text import as_declared, fold_case, fold_word
from connector.files.settings import ImportSettings, ProtocolColumn
from connector.files.tables.columns import Layout
from connector.files.tables.machine_minutes import MinutesSheet, are_minutes, minutes_in
from connector.files.tables.row import Row, RowProblem, problems_of, refuse_repeats
from connector.files.tables.table import read_table
from engine.model import Clinic, IonTreatment, Modality, PlannedBreak, Priority, Protocol
from engine.model.protocol import Cadence

ION_MINUTES = ("setup_minutes", "beam_minutes", "teardown_minutes")
_MACHINE_LISTS = ("preferred_machines", "allowed_machines")
_COUNTS = (
    "fractions", "first_minutes", "later_minutes", "pre_treatment_days", "target_days", "max_per_day",
    "max_gap_days", "max_boost_gap_days", "max_days", "max_extra_days",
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
    read, notes = [], list(table.notes)
    for row in table.rows:
        row.require("protocol")
        if name := row.identifier("protocol"):
            name = _declared(name, in_config, typed)
            read.append((row, name, _fields(row, clinic, {**in_config.get(name, {}), "id": name})))
    refuse_repeats(read, "protocol")
    if settings.protocols.minutes_sheet:
        sheet = MinutesSheet(path, clinic, settings, dict.fromkeys(name for _, name, _ in read))
        notes += sheet.notes
        for row, name, fields in read:
            if "machine_minutes" not in in_config.get(name, {}) and (entries := sheet.minutes_of(name, row)):
                if fields["machine_minutes"] not in (None, entries):
                    row.refuse(None, "both sheets give its minutes on each linac, and differ: keep one")
                fields["machine_minutes"] = entries

    protocols, rows, unusable = {}, {}, {}
    for row, name, fields in read:
        protocol = _built(row, fields, clinic)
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


def _built(row: Row, fields: Mapping[str, object], clinic: Clinic) -> Protocol | None:
    try:
        if protocol := row.build(Protocol, fields):
            clinic.check_pathway(protocol)
    except ValueError as error:
        row.refuse("steps", str(error))
        return None
    return protocol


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


def _cadence(row: Row, in_config: Mapping[str, object]) -> dict[str, object]:
    """The number of days may stand in either column, and says which cadence it is."""
    if "cadence" in in_config and in_config["cadence"] != "every-n-days":
        return {}
    in_words = phrases.days_apart(row.cell("cadence"))
    every = phrases.days_apart(row.cell("every_days")) or row.whole_number("every_days") or in_words
    if in_words and in_words != every:
        row.refuse("every_days", f"the cadence says every {in_words} days: correct one")
    cadence = None if in_words else row.keyword("cadence", Cadence)
    if every is None or (cadence, every) in ((None, 1), ("daily", 1), ("alternate-days", 2), ("weekly", 7)):
        return {"cadence": cadence}
    return {"cadence": cadence or "every-n-days", "every_days": every}


def _per_week(row: Row) -> dict[str, object]:
    """Either column may hold both: "at least 4, preferably 5"."""
    columns = ("min_per_week", "preferred_per_week")
    counts: dict[str, object] = {}
    for column in columns:
        said = row.parsed(column, phrases.to_per_week, row.source.notation)
        for name, count in zip(columns, said, strict=True) if isinstance(said, tuple) else [(column, said)]:
            if count is not None and counts.setdefault(name, count) != count:
                row.refuse(column, f"the row gives {name} as {counts[name]} and as {count}: keep one")
    return counts


def _planned_break(row: Row) -> PlannedBreak | None:
    said = row.parsed("planned_break", phrases.to_break) or {}
    columns = {"after_fractions": "break_after_fractions", "days": "break_days"}
    counts = {name: row.whole_number(column) or said.get(name) for name, column in columns.items()}
    if not any(counts.values()):
        return None
    for name, column in columns.items():
        if not counts[name]:
            row.refuse(column, "a planned break needs break_after_fractions and break_days: fill in both")
        elif said.get(name, counts[name]) != counts[name]:
            row.refuse(column, "it differs from the row's planned_break: keep one")
    return row.build(PlannedBreak, counts)


def _fields(row: Row, clinic: Clinic, in_config: Mapping[str, object]) -> dict[str, object]:
    if overruled := (in_config.keys() & row.source.places.keys()):
        places = {name: at for name, at in row.source.places.items() if name not in overruled}
        row.source = replace(row.source, places=places, memory={})
    fields: dict[str, object] = {
        "modality": row.keyword("modality", Modality),
        "priority": row.keyword("priority", Priority),
        **_cadence(row, in_config),
        **_per_week(row),
        "hours": row.parsed("hours", phrases.to_daily_hours),
        "planned_break": None if "planned_break" in in_config else _planned_break(row),
        "weekdays": row.parsed("weekdays", values.to_weekdays),
        "start_weekdays": row.parsed("start_weekdays", values.to_weekdays),
        "min_hours_apart": row.number_in("min_hours_apart"),
        **{name: row.whole_number(name) for name in _COUNTS},
        "steps": row.names("steps", [step.id for step in clinic.steps], "step"),
        "pre_treatment_from": row.name("pre_treatment_from", clinic.step, "step"),
        "needs": row.names("needs", clinic.need, "need"),
        "in_working_days": row.parsed("in_working_days", values.to_flag),
        "needs_approval": row.parsed("needs_approval", values.to_flag),
        "chemotherapy": row.name("chemotherapy", clinic.chemotherapy_by_id, "chemotherapy"),
    }
    if fields["later_minutes"] == 0:  # How tables say that there is no later fraction.
        fields["later_minutes"] = None
    if "ion" not in in_config:
        fields["ion"] = ion_treatment(row)
    columns = {name.partition(":")[2]: name for name in _machine_columns(row)}
    cells = {machine: cell for machine, name in columns.items() if (cell := row.cell(name)) is not None}
    unread = {m: cell for m, cell in cells.items() if fold_word(str(cell)) not in get_args(Use)}
    timed = unread if "machine" not in row.source.meanings and are_minutes(unread.values()) else {}
    uses = {m: "allowed" if m in timed else row.keyword(name, Use) for m, name in columns.items()}
    if "machine_minutes" not in in_config:
        fields["machine_minutes"] = minutes_in(row, clinic, timed) or None
    lists = {}
    for name in _MACHINE_LISTS:
        marked = (machine for machine in clinic.machines if f"{uses.get(machine)}_machines" == name)
        lists[name] = (*(row.names(name, clinic.machines, "machine") or ()), *marked)
    if excluded := row.names("excluded_machines", clinic.machines, "machine"):
        if not uses and not any(lists.values()):
            lists["allowed_machines"] = clinic.machines
        lists = {name: tuple(m for m in named if m not in excluded) for name, named in lists.items()}
    return {**fields, **{name: named or None for name, named in lists.items()}, **in_config}
