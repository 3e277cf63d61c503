"""The resources in a JSON or NDJSON file, or in a Bundle."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from connector.errors import InputError
from connector.fhir.mapping.elements import Resource, part, parts, text, well_formed
from connector.fhir.mapping.ids import digest, fhir_id, local_name, name_of, references_in, version_of

_BETWEEN = re.compile(r"[\s\ufeff\x1a\x1e]*")


class Unpacked(NamedTuple):
    resource: Resource
    where: str
    """The file and line."""
    alias: str = ""
    """The urn: by which others in a Bundle refer to it."""


def read_file(path: Path) -> list[Unpacked]:
    """Any number of JSON values, one after another: resources, Bundles or arrays of them."""
    try:
        raw = path.read_bytes()
        content = well_formed(raw.decode(json.detect_encoding(raw)))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8, which FHIR requires: save it so") from None
    return [
        found for line, value in _values(content, path) for found in unpack(value, f"{path}, line {line}")
    ]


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


def unpack(value: object, where: str) -> Iterator[Unpacked]:
    """The resources in a value, each with an id. Bundles are opened at any depth."""
    pending: list[tuple[object, str]] = [(value, "")]
    while pending:
        item, address = pending.pop()
        if isinstance(item, list):
            pending += [(element, "") for element in reversed(item)]
        elif not isinstance(item, dict) or not text(item, "resourceType"):
            raise InputError(
                f"{where}: this is no FHIR resource, as it has no resourceType: mend or remove it"
            )
        elif item["resourceType"] != "Bundle":
            kind, alias = text(item, "resourceType"), address if address.startswith("urn:") else ""
            yield Unpacked({**item, "resourceType": kind, "id": _id_of(item, address, where)}, where, alias)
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
