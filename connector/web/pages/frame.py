"""What every page shares: the stylesheet, the script, and the helpers of its templates."""

from datetime import date, datetime
from functools import cache
from importlib.resources import files
from typing import Any
from uuid import uuid4

from flask import Blueprint, Response, g, request

from connector.report import html
from connector.report.wording import MONTHS, capital, day_name, plain, wording_of
from connector.runs.stages.entries.words import hours_in_words, span_in_words
from connector.web.pages.session import csrf_token
from connector.web.security.credentials import digest
from connector.web.service import service

pages = Blueprint("frame", __name__)


@cache
def _static(name: str) -> str:
    return (files("connector.web") / "static" / name).read_text(encoding="utf-8")


def _kept_by_browsers(text: str, media_type: str) -> Response:
    response = Response(text, mimetype=media_type, headers={"Cache-Control": "no-cache"})
    response.set_etag(digest(text))
    response.make_conditional(request)
    return response


@pages.get("/style.css")
def styles() -> Response:
    return _kept_by_browsers(html.stylesheet() + _static("pages.css"), "text/css")


@pages.get("/pages.js")
def script() -> Response:
    return _kept_by_browsers(_static("pages.js"), "text/javascript")


def today() -> date:
    return service().desk.today()


@pages.app_template_filter("month_name")
def _month_name(month: str) -> str:
    return f"{MONTHS[int(month[5:]) - 1]} {month[:4]}"


@pages.app_template_filter("plain")
def _plain(message: str) -> str:
    return plain(message, today())


@pages.app_template_filter("who")
def _who(actor: str) -> str:
    """An actor of the audit trail, without how they signed in."""
    return actor.partition(":")[2] or actor


@pages.app_template_filter("local")
def _local(moment: datetime) -> str:
    local = service().config.clinic.calendar.local(moment)
    year = f" {local.year}" if local.year != today().year else ""
    return f"{day_name(local.date())}{year} {local:%H:%M}"


@pages.app_template_filter("words")
def _words(name: str) -> str:
    """A name such as awaiting-approval, or a message, as it stands on a page."""
    return capital(name if " " in name else name.replace("-", " "))


@pages.app_context_processor
def _shared() -> dict[str, Any]:
    return {
        "clinic": service().config.clinic,
        "user": g.get("caller"),
        "csrf_token": csrf_token,
        "new_key": uuid4,
        "say": (say := wording_of(service().config.clinic)),
        "resources": [(name, say.resource(name).name) for name in service().config.clinic.resources],
        "now": service().desk.now(),
        "today": today(),
        "hours_in_words": hours_in_words,
        "span_in_words": span_in_words,
    }
