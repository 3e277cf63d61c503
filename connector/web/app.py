"""The Flask application."""

import logging
import time

from flask import Flask, Response, g, request
from jinja2 import StrictUndefined

from connector.config import Config
from connector.report import html
from connector.runs.jobs.worker import Worker
from connector.runs.store import RunStore
from connector.web import api, pages
from connector.web.messages import problems
from connector.web.security.limits import MAX_BODY_MB, MB
from connector.web.service import Service, is_secure, service
from connector.web.service.desk import Clock

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src 'self' data:; "
    "script-src 'self'; connect-src 'self'; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_PROBES = ("api.health", "api.ready")

log = logging.getLogger("connector.web.requests")


def create_app(config: Config, store: RunStore, worker: Worker, clock: Clock | None = None) -> Flask:
    """With `clock`, the desk acts as at the moments that it gives."""
    app = Flask("connector.web", static_folder=None)
    app.extensions["fractio"] = Service(config, store, worker, clock)
    app.config.update(MAX_CONTENT_LENGTH=MAX_BODY_MB * MB, PROVIDE_AUTOMATIC_OPTIONS=False)
    app.url_map.merge_slashes = False
    app.jinja_options = {"undefined": StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}
    html.install(app.jinja_env)
    app.before_request(_start_clock)
    app.after_request(_protect)
    app.after_request(_account)
    app.register_error_handler(Exception, problems.answer)
    app.register_blueprint(api.blueprint())
    app.register_blueprint(pages.blueprint())
    return app


def _start_clock() -> None:
    g.started = time.perf_counter()


def _protect(response: Response) -> Response:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    if is_secure():
        response.headers["Strict-Transport-Security"] = "max-age=31536000"
    return response


def _account(response: Response) -> Response:
    """The log names the route and not the address, which may name a patient or an order."""
    seconds, status = time.perf_counter() - g.started, response.status_code
    service().metrics.observe(request.endpoint or "none", status, seconds)
    if "planning_seconds" in g:
        response.headers["Server-Timing"] = f"planning;dur={1000 * g.planning_seconds:.0f}"
    if request.endpoint not in _PROBES or status != 200:
        route = request.url_rule.rule if request.url_rule else "-"
        actor = g.caller.actor if "caller" in g else "-"
        asked = f"{request.remote_addr} {request.method} {route}"
        log.info("%s %d %.0f ms %r", asked, status, 1000 * seconds, actor)
    return response
