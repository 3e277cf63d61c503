"""Takes the protocols of a table into the config, where the planner looks for them."""

from dataclasses import replace
from pathlib import Path

from connector.config.load import parse_config
from connector.config.model import Config
from connector.config.write import dump_protocols
from connector.errors import InputError
from connector.files.cells.text import alike, decode, listed, read_bytes, told_apart
from connector.files.protocols import Protocols, read_protocols
from engine.model import Protocol
from engine.model.words import counted


def adopt_protocols(config: Config, table: Path, *, dry_run: bool) -> tuple[Config, Protocols]:
    """New ones are added at the end of the config's file. One that it has is never changed."""
    if config.protocols_file and table.exists() and table.samefile(config.protocols_file):
        return config, Protocols(
            config.clinic.protocols, config.unusable_protocols, config.problems, config.notes
        )
    read = _by_known_names(read_protocols(table, config.clinic, config.imports), config)
    new = [protocol for protocol in read.protocols if protocol.id not in config.clinic.protocol]
    problems, notes = list(read.problems), list(read.notes)
    for protocol in read.protocols:
        if differing := _differences(protocol, config.clinic.protocol.get(protocol.id, protocol)):
            message = f"the config's {protocol.id} differs in {listed(differing)}, and stays: edit it there"
            problems.append(read.rows[protocol.id].problem("protocol", message))
    if new and config.path:
        _append(config.path, dump_protocols(new), dry_run)
        notes.append(f"{counted(len(new), 'protocol')} {'to add' if dry_run else 'added'} to {config.path}")
    clinic = config.clinic.replace(protocols=(*config.clinic.protocols, *new))
    unusable = {name: why for name, why in read.unusable.items() if name not in clinic.protocol}
    taken = tuple(clinic.protocol[p.id] for p in read.protocols if not _differences(p, clinic.protocol[p.id]))
    return (
        config.replace(clinic=clinic, unusable_protocols=config.unusable_protocols | unusable),
        replace(read, protocols=taken, problems=tuple(problems), notes=tuple(notes)),
    )


def _by_known_names(read: Protocols, config: Config) -> Protocols:
    """A name that the config has in another spelling is that protocol, and no second one."""
    known = config.clinic.protocol
    protocols, rows, problems = [], {}, list(read.problems)
    for protocol in read.protocols:
        row = read.rows[protocol.id]
        found = [protocol.id] if protocol.id in known else alike(protocol.id, known)
        if (
            len(clashing := max(found, alike(protocol.id, read.rows), key=len)) > 1
            and protocol.id not in known
        ):
            problems.append(row.problem("protocol", f"{told_apart(clashing)}: rename one"))
        else:
            protocols.append(protocol.replace(id=found[0]) if found else protocol)
            rows[protocols[-1].id] = row
    return replace(read, protocols=tuple(protocols), rows=rows, problems=tuple(problems))


def _differences(row: Protocol, configured: Protocol) -> list[str]:
    return sorted(name for name in row.model_fields_set if getattr(row, name) != getattr(configured, name))


def _append(path: Path, entries: str, dry_run: bool) -> None:
    before = read_bytes(path)
    text = decode(before, path)
    added = "\n" * (not text.endswith("\n")) + entries
    try:
        parse_config(text + added, path)
    except InputError as error:
        raise InputError(
            f"cannot add [[protocols]] to the config: set protocols_file instead. {error}"
        ) from None
    if not dry_run:
        encoding = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(before[:2], "utf-8")
        line_end = "\r\n" if "\r\n".encode(encoding) in before else "\n"
        with path.open("a", encoding=encoding, newline=line_end) as file:
            file.write(added)
