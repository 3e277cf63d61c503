"""A route is declared once. The declaration admits the caller, checks the input and gives the OpenAPI.

A handler's parameters say what it takes: `body` and `query` are pydantic models (a body may also be
bytes), `key` is the Idempotency-Key, and any other is a part of the path.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar, get_type_hints

from flask import Response, request
from pydantic import BaseModel, ValidationError
from pydantic_core import to_json
from werkzeug.exceptions import RequestEntityTooLarge, UnsupportedMediaType

from connector.errors import InputError
from connector.runs.store.access import Role
from connector.web import access
from connector.web.messages.problems import FHIR_BASE, FHIR_MEDIA_TYPE, InvalidError
from connector.web.messages.query import read_query
from connector.web.security.limits import MAX_BODY_MB, MB, parse_json
from connector.web.service import service

JSON = "application/json"
KEY_PATTERN = "^[!-~]{1,200}$"

Handler = TypeVar("Handler", bound=Callable[..., Any])


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    """With parameters in braces, as in OpenAPI."""
    handler: Callable[..., Any]
    role: Role | None
    """The least role that may call it. None: it is open to all."""
    status: int = 200
    answers: Mapping[str, Any] | None = None
    """The type for each media type, where the handler makes its own Response."""
    errors: Mapping[int, str] = field(default_factory=dict)
    """Besides those that any route can give."""
    example: object = None
    """A body, or for GET a query string."""
    is_probe: bool = False
    """It is never refused for its rate."""

    @property
    def name(self) -> str:
        return self.handler.__name__

    @property
    def rule(self) -> str:
        return self.path.replace("{", "<").replace("}", ">")

    @property
    def media_type(self) -> str:
        return FHIR_MEDIA_TYPE if self.path.startswith(FHIR_BASE) else JSON

    @cached_property
    def types(self) -> dict[str, Any]:
        return get_type_hints(self.handler)

    @cached_property
    def needs_body(self) -> bool:
        """A body whose fields all have defaults may be left out."""
        kind = self.types["body"]
        return kind is bytes or any(declared.is_required() for declared in kind.model_fields.values())

    def view(self, **arguments: object) -> Response:
        if self.role:
            access.admit(access.bearer(), self.role, is_action=self.method == "POST" or "$" in self.path)
        elif not self.is_probe:
            access.limit_anonymous()
        if "query" in self.types:
            arguments["query"] = read_query(self.types["query"])
        if "key" in self.types:
            arguments["key"] = _idempotency_key()
        if "body" in self.types:
            kind = self.types["body"]
            arguments["body"] = _read_body(kind) if self.needs_body or request.content_length else kind()
        result = self.handler(**arguments)
        if isinstance(result, Response):
            return result
        return Response(to_json(result), self.status, mimetype=self.media_type)


class Router:
    """The routes under one heading of the reference."""

    def __init__(self, tag: str, prefix: str) -> None:
        self.tag = tag
        self.prefix = prefix
        self.routes: list[Route] = []

    def add(self, method: str, path: str, *, role: Role | None, **more: Any) -> Callable[[Handler], Handler]:
        def declare(handler: Handler) -> Handler:
            self.routes.append(Route(method, self.prefix + path, handler, role, **more))
            return handler

        return declare


def _idempotency_key() -> str | None:
    key = request.headers.get("Idempotency-Key")
    if key is not None and not re.fullmatch(KEY_PATTERN, key):
        raise InputError("an Idempotency-Key has 1 to 200 ASCII characters and no spaces, as a UUID does")
    return key


def _read_body(kind: type[BaseModel] | type[bytes]) -> BaseModel | bytes:
    if not request.is_json:
        raise UnsupportedMediaType(f"send JSON, with the header Content-Type: {JSON} or {FHIR_MEDIA_TYPE}")
    most = service().settings.max_bundle_mb if kind is bytes else MAX_BODY_MB
    request.max_content_length = most * MB
    try:
        body = request.get_data(cache=False)
    except RequestEntityTooLarge:
        raise RequestEntityTooLarge(f"the body is larger than {most} MB") from None
    if not issubclass(kind, BaseModel):
        return body
    try:
        return kind.model_validate_json(to_json(parse_json(body)), strict=True)
    except ValidationError as error:
        raise InvalidError(error) from None
