"""Reads clinic.toml."""

import re
import tomllib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, get_args
from zoneinfo import available_timezones

from pydantic import BaseModel, ValidationError

from connector.config.faults import config_error, faults_in
from connector.config.model import Config
from connector.config.schema import CONNECTOR_SECTIONS, ConfigFile
from connector.config.tidy import Place, Tidier
from connector.errors import InputError
from connector.files.cells.text import as_declared, decode, fold_word, listed, quoted, read_bytes
from connector.files.cells.values import DateOrder, Notation, to_keyword
from connector.files.protocols import Protocols, read_protocols
from engine.model import Clinic, Downtime, WaitingTarget

Model = TypeVar("Model", bound=BaseModel)


class _FaultsError(Exception):
    def __init__(self, faults: dict[Place, str]) -> None:
        self.faults = faults


def load_config(path: Path | str) -> Config:
    """Raises InputError with every fault that can be found at once."""
    path = _config_file(path)
    return parse_config(decode(read_bytes(path), path), path)


def load_for_mapping(path: Path) -> Config:
    """Goes without `protocols_file` if that can't be read: it may be the table that needs a mapping."""
    try:
        return load_config(path)
    except InputError:
        path = _config_file(path)
        text = decode(read_bytes(path), path)
        without = {"protocols_file": None, "waiting_targets": ()}
        return _read(text, path, ConfigFile, lambda data: _build(data | without, path.absolute()))


def _config_file(path: Path | str) -> Path:
    path = Path(path)
    if path.is_dir():
        path /= "clinic.toml"
    if not path.exists():
        raise InputError(
            f"there is no {path}: name the config with --config, write one with `fractio init`, "
            "or try `fractio demo`"
        )
    return path


def parse_config(text: str, path: Path) -> Config:
    """The config that `text` would be if it stood at `path`."""
    return _read(text, path, ConfigFile, lambda data: _build(data, path.absolute()))


def read_toml(path: Path, model: type[Model]) -> Model:
    """Any other hand-written file, read with the config's tolerance and its messages."""
    context = {"folder": path.absolute().parent}
    return _read(decode(read_bytes(path), path), path, model, partial(model.model_validate, context=context))


def _read(text: str, path: Path, schema: type[BaseModel], build: Callable[[dict[str, Any]], Model]) -> Model:
    text = text.replace("\u00a0", " ")
    raw = _parse_toml(text, path)
    tidier = Tidier(schema, _notation(raw))
    data = tidier.tidy(raw, schema)
    try:
        if tidier.faults:
            raise _FaultsError(tidier.faults)
        return build(data)
    except _FaultsError as found:
        raise config_error(path, text, data, found.faults) from None
    except ValidationError as failure:
        raise config_error(path, text, data, faults_in(failure, data)) from None


def _parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].partition("#")[0] if number else ""
        raise InputError(f"{path} is not valid TOML: {error}. {_toml_advice(str(error), line)}") from None


def _toml_advice(error: str, line: str) -> str:
    """The line itself is never shown: it might hold a secret."""
    if "overwrite" in error or "twice" in error:
        return "A key or [section] stands twice: keep one. Each entry of a list is headed [[name]]."
    if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
        return 'Replace the curly quotes with straight ones (").'
    if "\\" in line:
        return "Write paths with / or in single quotes."
    if re.search(r"=\s*\d+,\d", line):
        return "Write decimals with a point, as in 6.5."
    return 'Write key = value, with text and times of day in quotes ("08:00") and dates as 2030-01-31.'


def _notation(raw: dict[str, Any]) -> Notation:
    """Dates that are typed as text follow the [import] section too."""
    section = next((v for key, v in raw.items() if fold_word(key) == "import" and isinstance(v, dict)), {})
    given = {fold_word(key): value for key, value in section.items()}
    try:
        order = to_keyword(given.get("dateorder"), get_args(DateOrder))
    except ValueError:
        order = None
    return Notation(order, given.get("decimalmark"))


def _build(data: dict[str, Any], path: Path) -> Config:
    _respell_codes(data.get("calendar"))
    sections: dict[str, Any] = {section: {} for section in CONNECTOR_SECTIONS}
    file = ConfigFile.model_validate(sections | data, context={"folder": path.parent})
    clinic = _clinic(file)
    table = Protocols()
    if file.protocols_file:
        table = read_protocols(file.protocols_file, clinic, file.imports, clinic.protocols)
        in_table = {protocol.id for protocol in table.protocols} | set(table.unusable)
        inline = tuple(protocol for protocol in clinic.protocols if protocol.id not in in_table)
        clinic = clinic.replace(protocols=table.protocols + inline)
        if inline:  # A mistyped id would leave the row that it was to overrule as it is.
            alone = f"{file.protocols_file} has no row for these [[protocols]], so they overrule none"
            table = replace(table, notes=(*table.notes, f"{alone}: {listed(p.id for p in inline)}"))
    if file.waiting_targets:
        clinic = clinic.replace(waiting_targets=tuple(_waiting_targets(file, clinic, table.unusable)))
    return Config(
        clinic=clinic,
        imports=file.imports,
        path=path,
        protocols_file=file.protocols_file,
        problems=table.problems,
        unusable_protocols=table.unusable,
        notes=table.notes,
        **{section: getattr(file, section) for section in CONNECTOR_SECTIONS},
    )


def _known(names: Iterable[str], known: Collection[str], what: str, place: Place) -> tuple[str, ...]:
    declared = tuple(as_declared(name, known) for name in names)
    if unknown := [name for name in declared if name not in known]:
        advice = f"use one of {listed(known)}" if known else "add it to the config"
        raise _FaultsError({place: f"there is no {what} {quoted(unknown[0])}: {advice}"})
    return declared


def _waiting_targets(file: ConfigFile, clinic: Clinic, unusable: Collection[str]) -> Iterator[WaitingTarget]:
    """They may name the protocols of `protocols_file`, also one whose row is left out just now."""
    for number, target in enumerate(file.waiting_targets):
        place = ("waiting_targets", number)
        if any(other.name == target.name for other in file.waiting_targets[:number]):
            raise _FaultsError({(*place, "name"): "an earlier target has this name: rename one"})
        named = _known(target.protocols, [*clinic.protocol, *unusable], "protocol", (*place, "protocols"))
        if (usable := tuple(name for name in named if name in clinic.protocol)) or not named:
            yield target.replace(protocols=usable)


def _respell_codes(calendar: object) -> None:
    if not isinstance(calendar, dict):
        return
    zone = calendar.get("timezone")
    if isinstance(zone, str) and not re.fullmatch(r"UTC|([A-Z][a-z]+[/_]?)+", zone):
        calendar["timezone"] = as_declared(zone, available_timezones())
    for key in ("country", "subdivision"):
        if isinstance(code := calendar.get(key), str) and len(code) <= 3:
            calendar[key] = code.upper()


def _pathway_names(file: ConfigFile, entry: BaseModel, place: Place) -> dict[str, object]:
    """An entry's references to the pathway's tables, spelt as these declare them."""
    steps, shared = ("step", file.steps), ("equipment or staff", (*file.equipment, *file.staff))
    tables = {"steps": steps, "next_step": steps, "pre_treatment_from": steps, "pool": shared}
    known: dict[str, tuple[str, Sequence[Any]]] = {
        **tables,
        "needs": ("need", file.needs),
        "chemotherapy": ("chemotherapy", file.chemotherapy),
    }
    names: dict[str, object] = {}
    for key in entry.model_fields_set & known.keys():
        (what, entries), given = known[key], getattr(entry, key)
        found = _known(
            [given] if isinstance(given, str) else given, [e.id for e in entries], what, (*place, key)
        )
        names[key] = found[0] if isinstance(given, str) else found
    return names


def _clinic(file: ConfigFile) -> Clinic:
    """Sites and machines may be referred to in another letter case."""
    sites = [site.id for site in file.sites]
    machines = [linac.id for linac in file.linacs]
    if file.ion:
        machines += [file.ion.beam, *(room.id for room in file.ion.rooms), *file.ion.scanners]
    machines += [r.id for r in (*file.equipment, *file.staff) if r.id not in machines]

    def declared(names: Iterable[str]) -> tuple[str, ...]:
        return tuple(as_declared(name, machines) for name in names)

    protocols = []
    for number, protocol in enumerate(file.protocols):
        lists = protocol.model_fields_set & {"preferred_machines", "allowed_machines"}
        changes: dict[str, object] = {name: declared(getattr(protocol, name)) for name in lists}
        if entries := protocol.machine_minutes:
            place = ("protocols", number, "machine_minutes")
            names = _known((entry.machine for entry in entries), machines, "machine", place)
            if len(set(names)) < len(names):
                raise _FaultsError({place: "a machine stands twice: keep one"})
            changes["machine_minutes"] = [e.replace(machine=n) for e, n in zip(entries, names, strict=True)]
        protocols.append(protocol.replace(**changes, **_pathway_names(file, protocol, ("protocols", number))))
    resolved = {
        "linacs": tuple(linac.replace(site=as_declared(linac.site, sites)) for linac in file.linacs),
        "beam_matched": tuple(map(declared, file.beam_matched)),
        "downtime": tuple(
            down.replace(machine=as_declared(down.machine, machines)) for down in _downtime(file)
        ),
        "special_hours": tuple(
            hours.replace(
                machines=_known(hours.machines, machines, "machine", ("special_hours", n, "machines"))
            )
            for n, entry in enumerate(file.special_hours)
            for hours in entry.resolved()
        ),
        "protocols": tuple(protocols),
        **{
            key: tuple(
                one.replace(**_pathway_names(file, one, (key, n))) for n, one in enumerate(getattr(file, key))
            )
            for key in ("steps", "needs")
        },
        "waiting_targets": (),
    }
    return Clinic(**{name: getattr(file, name) for name in Clinic.model_fields} | resolved)


def _downtime(file: ConfigFile) -> list[Downtime]:
    downtime: list[Downtime] = []
    for number, entry in enumerate(file.downtime):
        try:
            downtime += entry.resolved(file.calendar)
        except ValidationError as failure:
            raise _FaultsError(faults_in(failure, None, ("downtime", number))) from None
    return downtime
