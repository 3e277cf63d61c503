"""Lists in pages. A page begins below a number, so that new entries never shift it."""

from collections.abc import Callable
from typing import Protocol, TypeVar
from urllib.parse import urlencode

from flask import request
from pydantic import Field

from engine.model import Frozen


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
    found = fetch(query.limit + 1, **query.model_dump(exclude={"limit"}))
    if len(found) <= query.limit:
        return found, None
    following = query.model_dump(exclude_defaults=True) | {"before": found[-2].number}
    return found[:-1], f"{request.path}?{urlencode(following)}"
