"""The API's description: OpenAPI for programs, and the same as a page that needs no network or script."""

import json
import re
import shlex
from collections.abc import Sequence
from functools import cache

from flask import Response, render_template
from markupsafe import Markup, escape
from pydantic_core import to_json

from connector.web.api.openapi import Schema, document
from connector.web.api.route import JSON, Route, Router
from connector.web.service import public_url, service

_BOUNDS = {
    "minimum": "from {}",
    "exclusiveMinimum": "above {}",
    "maximum": "up to {}",
    "exclusiveMaximum": "below {}",
    "maxLength": "up to {} characters",
    "maxItems": "up to {} items",
}


def router_for(routers: Sequence[Router]) -> Router:
    router = Router("Reference", "/v1")

    @cache
    def described() -> Schema:
        return document(routers, service().settings)

    @router.add("GET", "/openapi.json", role=None)
    def openapi() -> Response:
        return Response(to_json(described()), mimetype=JSON)

    @router.add("GET", "/docs", role=None)
    def docs() -> Response:
        helpers = {"type_of": type_of, "prose": prose, "curl": curl}
        return Response(render_template("reference.html", api=described(), routers=routers, **helpers))

    return router


def prose(text: str) -> Markup:
    """A description, with `code` set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def type_of(schema: Schema) -> Markup:
    """A schema in a few words, with links to the types that it names."""
    if name := schema.get("$ref", "").rpartition("/")[2]:
        return Markup('<a href="#type-{0}">{0}</a>').format(name)
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return Markup(" or ").join(map(type_of, choices))
    if values := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return Markup(", ").join(Markup("<code>{}</code>").format(value) for value in values)
    words = escape(schema.get("format") or schema.get("type", "any"))
    if "items" in schema:
        words = Markup("list of {}").format(type_of(schema["items"]))
    return Markup(", ").join(
        [words, *(text.format(schema[key]) for key, text in _BOUNDS.items() if key in schema)]
    )


def curl(route: Route) -> str:
    path = re.sub(r"{(\w+)}", lambda found: found[1].upper(), route.path)
    query = f"?{route.example}" if route.method == "GET" and route.example else ""
    lines = [f"curl {'-X POST ' * (route.method == 'POST')}{shlex.quote(public_url(path) + query)}"]
    if route.role:
        lines.append('-H "Authorization: Bearer $TOKEN"')
    if "body" in route.types:
        lines += [f"-H 'Content-Type: {route.media_type}'", f"-d {shlex.quote(json.dumps(route.example))}"]
    return " \\\n  ".join(lines)
