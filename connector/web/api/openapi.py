"""The OpenAPI document, made from the routes and their pydantic types."""

import re
from collections.abc import Sequence
from http import HTTPStatus
from importlib.metadata import version
from inspect import getdoc
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import JsonSchemaMode

from connector.fhir.operations.outcome import OperationOutcome
from connector.fhir.operations.parameters import PostedBundle
from connector.web.api.route import JSON, KEY_PATTERN, Route, Router
from connector.web.messages import problems
from connector.web.security import limits
from connector.web.settings import ServiceSettings

Schema = dict[str, Any]

_WITH_TOKEN = {
    401: "The token is missing or not valid.",
    503: "The run store or the identity provider cannot be reached.",
}
_WITH_BODY = {
    400: "The body is not JSON, or is nested too deeply.",
    413: "The body is too large.",
    415: "The Content-Type is not JSON.",
}
_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "Makes a retry safe: the same caller and key never start a second run.",
    "schema": {"type": "string", "pattern": KEY_PATTERN},
}


def _introduction(settings: ServiceSettings) -> str:
    return (
        "Send a token as `Authorization: Bearer TOKEN`; `fractio token create` makes one. The roles are "
        "viewer, clerk, doctor, integrator and admin. A clerk may do all that a viewer may, a doctor and an "
        "integrator all that a clerk may, and an admin everything. Errors are "
        "`application/problem+json`, or an OperationOutcome under `/v1/fhir`.\n\n"
        f"Limits: a body has at most {limits.MAX_BODY_MB} MB, or {settings.max_bundle_mb} MB for a Bundle to "
        f"validate, and {limits.MAX_DEPTH} levels of nesting. A token may make "
        f"{settings.requests_per_minute:,} requests a minute, of which {settings.actions_per_minute:,} may "
        f"start work. At most {limits.MAX_QUEUED_RUNS} runs are queued."
    )


def _answers(route: Route) -> dict[str, Any]:
    return dict(route.answers or {route.media_type: route.types["return"]})


def _body(route: Route) -> Any:
    return PostedBundle if route.types.get("body") is bytes else route.types.get("body")


def _schemas(routes: Sequence[Route]) -> tuple[dict[Any, Schema], dict[str, Schema]]:
    """The schema of each type that the routes name, and the components that those refer to."""
    named: list[Any] = [problems.ProblemDetails, OperationOutcome]
    named += [kind for route in routes for kind in (_body(route), *_answers(route).values()) if kind]
    mode: JsonSchemaMode = "validation"
    inputs = [(kind, mode, TypeAdapter(kind)) for kind in dict.fromkeys(named)]
    schemas, shared = TypeAdapter.json_schemas(inputs, ref_template="#/components/schemas/{model}")
    return {kind: schema for (kind, _), schema in schemas.items()}, shared["$defs"]


def _parameters(route: Route) -> list[Schema]:
    listed: list[Schema] = [
        {
            "name": name,
            "in": "path",
            "required": True,
            "schema": {"type": "string", "pattern": "^[A-Za-z0-9][A-Za-z0-9.-]*$"},
        }
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    query = route.types["query"].model_json_schema() if "query" in route.types else {}
    for name, schema in query.get("properties", {}).items():
        given = schema | schema.get("anyOf", [{}])[0]  # a query has no null: a parameter is left out instead
        kept = {
            k: v for k, v in given.items() if k not in ("anyOf", "title", "description") and v is not None
        }
        about = {"description": schema.get("description", ""), "required": name in query.get("required", ())}
        listed.append({"name": name, "in": "query", "schema": kept, **about})
    return listed + [_KEY] * ("key" in route.types)


def _errors(route: Route) -> dict[int, str]:
    errors = {} if route.is_probe else {429: "A limit is passed. Retry-After tells when to try again."}
    if route.role:
        errors |= _WITH_TOKEN | {403: f"The caller lacks the role {route.role}."}
    if "body" in route.types:
        errors |= _WITH_BODY
    if route.types.keys() & {"body", "query"}:
        errors[422] = "A value is wrong, or does not fit this clinic."
    return dict(sorted((errors | dict(route.errors)).items()))


def _operation(route: Route, tag: str, schemas: dict[Any, Schema]) -> Schema:
    summary, _, description = (getdoc(route.handler) or "").partition("\n\n")
    failure = {problems.MEDIA_TYPE: {"schema": schemas[problems.ProblemDetails]}}
    if route.media_type != JSON:
        failure = {route.media_type: {"schema": schemas[OperationOutcome]}}
    content = {media_type: {"schema": schemas[kind]} for media_type, kind in _answers(route).items()}
    responses = {route.status: {"description": HTTPStatus(route.status).phrase, "content": content}}
    responses |= {
        status: {"description": text, "content": failure} for status, text in _errors(route).items()
    }
    operation = {
        "operationId": route.name,
        "tags": [tag],
        "summary": summary.removesuffix("."),
        "description": " ".join(description.split()),
        "security": [{"bearer": [route.role]}] if route.role else [],
        "parameters": _parameters(route),
        "responses": {str(status): response for status, response in responses.items()},
    }
    if body := _body(route):
        taken = {"schema": schemas[body], "example": route.example}
        operation["requestBody"] = {
            "required": route.needs_body,
            "content": dict.fromkeys((route.media_type, JSON), taken),
        }
    return operation


def document(routers: Sequence[Router], settings: ServiceSettings) -> Schema:
    schemas, components = _schemas([route for router in routers for route in router.routes])
    paths: dict[str, Schema] = {}
    for router in routers:
        for route in router.routes:
            paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, router.tag, schemas)
    bearer = {
        "type": "http",
        "scheme": "bearer",
        "description": "Fractio's own token, or an OIDC provider's JWT.",
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "Fractio", "version": version("fractio"), "description": _introduction(settings)},
        "tags": [{"name": router.tag} for router in routers],
        "paths": paths,
        "components": {"schemas": components, "securitySchemes": {"bearer": bearer}},
    }
