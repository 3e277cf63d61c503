"""Values and models as the content of an extension, and back."""

from datetime import date, datetime, time
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import AwareDatetime, BaseModel
from pydantic.alias_generators import to_camel

from connector.fhir.mapping.elements import Resource, parts, text, value_of
from connector.fhir.mapping.ids import reference_to

_FHIR_TYPES: dict[Any, str] = {
    bool: "boolean",
    int: "integer",
    float: "decimal",
    str: "string",
    date: "date",
    time: "time",
    datetime: "instant",
    AwareDatetime: "instant",
}
Shape = str | type[BaseModel]
"""A FHIR type, Reference(Type), or a model whose fields are the parts of a complex extension."""


class Member(NamedTuple):
    """One part of a complex extension."""

    field: str
    url: str
    shape: Shape
    repeats: bool
    description: str


def _shape_of(annotation: Any) -> tuple[Shape, bool]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Annotated, Union, UnionType):
        return _shape_of(next(argument for argument in arguments if argument is not NoneType))
    if origin in (tuple, frozenset):
        return _shape_of(arguments[0])[0], True
    if origin is Literal:
        return ("code" if isinstance(arguments[0], str) else "integer"), False
    return (annotation if issubclass(annotation, BaseModel) else _FHIR_TYPES[annotation]), False


@cache
def members(model: type[BaseModel]) -> dict[str, Member]:
    """A model's fields as the parts of an extension, by url."""
    found = (
        Member(
            name, to_camel(name), *_shape_of(field.annotation), field.description or name.replace("_", " ")
        )
        for name, field in model.model_fields.items()
    )
    return {member.url: member for member in found}


def encode(url: str, shape: Shape, value: Any) -> Resource:
    if not isinstance(shape, str):
        children = [
            encode(member.url, member.shape, item)
            for member in members(shape).values()
            for item in items_of(getattr(value, member.field), member.repeats)
        ]
        return {"url": url, "extension": children}
    if shape.startswith("Reference("):
        reference = value if isinstance(value, dict) else reference_to(shape[10:-1], value)
        return {"url": url, "valueReference": reference}
    return {
        "url": url,
        f"value{shape.title()}": value.isoformat() if isinstance(value, date | time) else value,
    }


def items_of(value: Any, repeats: bool) -> list[Any]:
    return list(value) if repeats else [] if value in (None, "") else [value]


def decode(extension: Resource, shape: Shape) -> Any:
    if isinstance(shape, str):
        return value_of(extension)
    fields: dict[str, Any] = {}
    known = members(shape)
    for child in parts(extension, "extension"):
        if (member := known.get(url := text(child, "url"))) is None:
            fields[url] = value_of(child)  # left in, so that the model names the misspelt part
            continue
        field, _, inner, repeats, _ = member
        value = value_of(child) if isinstance(inner, str) else decode(child, inner)
        if repeats:
            fields.setdefault(field, []).append(value)
        else:
            fields[field] = value
    return fields
