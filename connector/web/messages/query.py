"""Reading an address's query as a pydantic model, and giving a list in the pages that it asks for."""

from collections.abc import Callable
from typing import Protocol, TypeVar
from urllib.parse import urlencode

from flask import request
from pydantic import BaseModel, Field, ValidationError

from connector.errors import InputError
from connector.web.messages.problems import InvalidError
from engine.model import Frozen

# FHIR clients add these to any request.
_ABOUT_FORMAT = ("_format", "_pretty")

Model = TypeVar("Model", bound=BaseModel)


def read_query(model: type[Model], *, from_form: bool = False) -> Model:
    """A form also sends the fields that were left empty. A model may list names to pass over as IGNORED."""
    ignored = (*_ABOUT_FORMAT, *getattr(model, "IGNORED", ()))
    if twice := [name for name, values in request.args.lists() if len(values) > 1 and name not in ignored]:
        raise InputError(f"the parameter {twice[0]!r} stands twice: give it once")
    given = {
        name: value
        for name, value in request.args.items()
        if name not in ignored and (value or not from_form)
    }
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise InvalidError(error) from None


def number_in(part: str) -> int:
    """A number that stands in a path. Anything else gives 0, which numbers nothing."""
    return int(part) if part.isascii() and part.isdigit() and len(part) < 10 else 0


class Numbered(Protocol):
    @property
    def number(self) -> int: ...


Entry = TypeVar("Entry", bound=Numbered)


class Paging(Frozen):
    limit: int = Field(50, ge=1, le=200)
    """The most entries on a page."""
    before: int | None = Field(None, ge=0, lt=2**31)
    """Where the page begins. Follow `next` rather than setting it."""


def paged(fetch: Callable[..., list[Entry]], query: Paging) -> tuple[list[Entry], str | None]:
    """A page, and the path of the next. The query's other fields are passed on as filters."""
    # A page begins below a number, so that new entries never shift it.
    found = fetch(query.limit + 1, **query.model_dump(exclude={"limit"}))
    if len(found) <= query.limit:
        return found, None
    following = query.model_dump(exclude_defaults=True) | {"before": found[-2].number}
    return found[:-1], f"{request.path}?{urlencode(following)}"
