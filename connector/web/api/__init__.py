"""The HTTP API, under /v1."""

from flask import Blueprint

from connector.web.api import decisions, desk, entries, fhir, machines, reference, runs, system

ROUTERS = (
    runs.router,
    desk.router,
    entries.router,
    machines.router,
    decisions.router,
    fhir.router,
    system.router,
)


def blueprint() -> Blueprint:
    api = Blueprint("api", __name__)
    for router in (*ROUTERS, reference.router_for(ROUTERS)):
        for route in router.routes:
            api.add_url_rule(route.rule, route.name, route.view, methods=[route.method])
    return api
