"""What every page shares: the stylesheet, the helpers of its templates, and reading its query."""

from datetime import UTC, date, datetime
from functools import cache
from importlib.resources import files
from typing import Any
from uuid import uuid4

from flask import Blueprint, Response, g, request

from connector.report import html
from connector.report.page import day_name
from connector.web.pages.session import csrf_token
from connector.web.security.credentials import digest
from connector.web.service import service

pages = Blueprint("frame", __name__)


@cache
def _styles() -> str:
    return html.stylesheet() + (files("connector.web") / "static" / "pages.css").read_text(encoding="utf-8")


@pages.get("/style.css")
def styles() -> Response:
    response = Response(_styles(), mimetype="text/css", headers={"Cache-Control": "no-cache"})
    response.set_etag(digest(_styles()))
    response.make_conditional(request)
    return response


def today() -> date:
    return service().config.clinic.calendar.local(datetime.now(UTC)).date()


@pages.app_template_filter("local")
def _local(moment: datetime) -> str:
    local = service().config.clinic.calendar.local(moment)
    year = f" {local.year}" if local.year != today().year else ""
    return f"{day_name(local.date())}{year} {local:%H:%M}"


@pages.app_template_filter("words")
def _words(name: str) -> str:
    """A name such as awaiting-approval, or a message, as it stands on a page."""
    text = name if " " in name else name.replace("-", " ")
    return text[:1].upper() + text[1:]


@pages.app_context_processor
def _shared() -> dict[str, Any]:
    return {
        "clinic": service().config.clinic,
        "user": g.get("caller"),
        "csrf_token": csrf_token,
        "new_key": uuid4,
    }
