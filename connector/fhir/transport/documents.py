"""The resources in a JSON or NDJSON file, or in a Bundle."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from pydantic_core import from_json

from connector.errors import InputError
from connector.fhir.mapping.elements import Resource, key_of, part, parts, text, well_formed
from connector.fhir.mapping.ids import digest, fhir_id, local_name, name_of, references_in, version_of

_BETWEEN = re.compile(r"[\s\ufeff\x1a\x1e]*")
_OFTEN_ALIKE = {"serviceType", "basedOn", "participant", "category", "code", "performer", "meta"}
"""Orders and appointments repeat these elements, so equal ones are held once."""
_LARGE, _MOST_SHARED = 20 * 2**20, 50_000


class Unpacked(NamedTuple):
    resource: Resource
    source: str
    line: int
    """0 where the source has no lines."""
    alias: str = ""
    """The urn: by which others in a Bundle refer to it."""

    @property
    def where(self) -> str:
        return _where(self.source, self.line)


def _where(source: str, line: int) -> str:
    return f"{source}, line {line}" if line else source


def read_file(path: Path) -> list[Unpacked]:
    """Any number of JSON values, one after another: resources, Bundles or arrays of them."""
    try:
        values = _lines(path) or _values(_content(path), path)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    name = str(path)
    return [found for line, value in values for found in unpack(value, name, line)]


def _lines(path: Path) -> list[tuple[int, object]]:
    """The quick way for a file with one sound value on each line. Empty for any other file."""
    values, shared, is_large = [], dict[bytes, object](), path.stat().st_size > _LARGE
    with path.open("rb") as file, suppress(ValueError):
        for number, line in enumerate(file, 1):
            if isinstance(value := from_json(line), dict):
                for key in _OFTEN_ALIKE & value.keys():
                    value[key] = shared.setdefault(key_of(value[key]), value[key])
                if is_large:
                    _share_extensions(value, shared)
            values.append((number, value))
        return values
    return []


def _share_extensions(holder: Resource, shared: dict[bytes, object]) -> None:
    """That saves much memory, but takes time."""
    if len(shared) > _MOST_SHARED:
        shared.clear()
    if isinstance(extensions := holder.get("extension"), list):
        for place, found in enumerate(extensions):
            if isinstance(found, dict) and "extension" in found:
                _share_extensions(found, shared)
            else:
                extensions[place] = shared.setdefault(key_of(found), found)


def _content(path: Path) -> str:
    raw = path.read_bytes()
    try:
        return well_formed(raw.decode(json.detect_encoding(raw)))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8, which FHIR requires: save it so") from None


def _values(content: str, path: Path) -> Iterator[tuple[int, object]]:
    decoder, line, counted, end = json.JSONDecoder(), 1, 0, 0
    while (gap := _BETWEEN.match(content, end)) and (start := gap.end()) < len(content):
        line, counted = line + content.count("\n", counted, start), start
        try:
            value, end = decoder.raw_decode(content, start)
        except json.JSONDecodeError as error:
            where = f"{path}, line {error.lineno}, column {error.colno}"
            raise InputError(
                f"{where}: not valid JSON ({error.msg}): mend it, or move the file out"
            ) from None
        except (RecursionError, ValueError):
            raise InputError(
                f"{path}, line {line}: the JSON is nested too deeply or holds a huge number"
            ) from None
        yield line, value


def unpack(value: object, source: str, line: int = 0) -> Iterator[Unpacked]:
    """The resources in a value, each with an id. Bundles are opened at any depth."""
    pending: list[tuple[object, str]] = [(value, "")]
    where = _where(source, line)
    while pending:
        item, address = pending.pop()
        if isinstance(item, list):
            pending += [(element, "") for element in reversed(item)]
        elif not isinstance(item, dict) or not (kind := text(item, "resourceType")):
            raise InputError(
                f"{where}: this is no FHIR resource, as it has no resourceType: mend or remove it"
            )
        elif item["resourceType"] != "Bundle":
            key, alias = _id_of(item, address, where), address if address.startswith("urn:") else ""
            is_tidy = kind == item["resourceType"] and key == item.get("id")
            yield Unpacked(
                item if is_tidy else {**item, "resourceType": kind, "id": key}, source, line, alias
            )
        else:
            pending += [
                (entry["resource"], text(entry, "fullUrl") or text(part(entry, "request"), "url"))
                for entry in reversed(parts(item, "entry"))
                if "resource" in entry
            ]


def _id_of(resource: Resource, address: str, where: str) -> str:
    if own := text(resource, "id"):
        return own
    if address.startswith("urn:"):
        return fhir_id(address.rpartition(":")[2])
    if "?" not in address and (named := local_name(address).partition("/")[2]):
        return named
    if identifier := part(resource, "identifier"):
        return digest(identifier)[:32]
    if resource["resourceType"] == "ServiceRequest":
        raise InputError(f"{where}: a ServiceRequest has no id, so no appointment could refer to it: add one")
    return digest(resource)[:32]


def merged(found: Iterable[Unpacked]) -> dict[str, Resource]:
    """One resource for each Type/id, with references to a urn: resolved."""
    chosen: dict[str, Unpacked] = {}
    aliases = {}
    for item in found:
        name = name_of(item.resource)
        chosen[name] = _newer(chosen[name], item) if name in chosen else item
        if item.alias:
            aliases[item.alias] = name
    resources = {name: item.resource for name, item in chosen.items()}
    if aliases:
        for reference in references_in(resources):
            reference["reference"] = aliases.get(reference["reference"], reference["reference"])
    return resources


def _newer(one: Unpacked, other: Unpacked) -> Unpacked:
    if one.resource == other.resource:
        return one
    versions = version_of(one.resource), version_of(other.resource)
    if versions[0] != versions[1] and all(version.isdecimal() for version in versions):
        return max(one, other, key=lambda item: int(version_of(item.resource)))
    raise InputError(
        f"{name_of(one.resource)} stands twice with different content, in {one.where} and {other.where}: "
        "remove one, or give the newer a higher meta.versionId"
    )
