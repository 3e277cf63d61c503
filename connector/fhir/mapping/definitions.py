"""The StructureDefinitions of Fractio's extensions."""

from collections.abc import Iterator

from connector.fhir.mapping.elements import Resource
from connector.fhir.mapping.extensions import TABLE, Extension
from connector.fhir.mapping.shapes import Shape, members

_CORE = "http://hl7.org/fhir/StructureDefinition"


def structure_definitions() -> list[Resource]:
    return [_definition(extension) for extension in TABLE]


def _definition(extension: Extension) -> Resource:
    root = _element(
        "Extension", definition=extension.description, min=0, max="*" if extension.repeats else "1"
    )
    return {
        "resourceType": "StructureDefinition",
        "id": extension.name,
        "url": extension.url,
        "name": "Fractio" + extension.name.title().replace("-", ""),
        "status": "active",
        "description": extension.description,
        "fhirVersion": "4.0.1",
        "kind": "complex-type",
        "abstract": False,
        "context": [{"type": "element", "expression": kind} for kind in extension.on],
        "type": "Extension",
        "baseDefinition": f"{_CORE}/Extension",
        "derivation": "constraint",
        "differential": {"element": [root, *_content("Extension", extension.url, extension.shape)]},
    }


def _element(name: str, **constraints: object) -> Resource:
    path = ".".join(step.partition(":")[0] for step in name.split("."))
    return {"id": name, "path": path, **constraints}


def _content(parent: str, url: str, shape: Shape) -> Iterator[Resource]:
    if isinstance(shape, str):
        code, _, target = shape.rstrip(")").partition("(")
        allowed = {"code": code, "targetProfile": [f"{_CORE}/{target}"]} if target else {"code": code}
        yield _element(f"{parent}.extension", max="0")
        yield _element(f"{parent}.url", fixedUri=url)
        yield _element(f"{parent}.value[x]", min=1, type=[allowed])
        return
    for member in members(shape).values():
        name, most = f"{parent}.extension:{member.url}", "*" if member.repeats else "1"
        yield _element(name, sliceName=member.url, definition=member.description, min=0, max=most)
        yield from _content(name, member.url, member.shape)
    yield _element(f"{parent}.url", fixedUri=url)
    yield _element(f"{parent}.value[x]", max="0")
