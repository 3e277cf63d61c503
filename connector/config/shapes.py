"""What a pydantic annotation asks for."""

from types import NoneType, UnionType
from typing import Annotated, Any, TypeGuard, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo


def choices(annotation: Any) -> list[Any]:
    """The types that a value may have, without None and without their constraints."""
    if get_origin(annotation) is Annotated:
        return choices(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [choice for member in get_args(annotation) for choice in choices(member)]
    return [] if annotation is NoneType else [annotation]


def is_model(kind: Any) -> TypeGuard[type[BaseModel]]:
    return get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)


def item_of(kind: Any) -> Any:
    """The type of a list's items, or None if `kind` is no list of like items."""
    origin, args = get_origin(kind), get_args(kind)
    return args[0] if origin in (list, set, frozenset) or (origin is tuple and args[-1] is ...) else None


def keys_of(model: type[BaseModel]) -> dict[str, FieldInfo]:
    return {field.alias or name: field for name, field in model.model_fields.items()}


def tables_in(annotation: Any) -> list[tuple[type[BaseModel], bool]]:
    """The models that may stand here, and for each whether as a list."""
    kinds = choices(annotation)
    items = [item for kind in kinds if item_of(kind) for item in choices(item_of(kind))]
    return [(kind, False) for kind in kinds if is_model(kind)] + [(i, True) for i in items if is_model(i)]
