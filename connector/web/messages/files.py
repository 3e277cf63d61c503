"""Answers that are files."""

from flask import Response
from markupsafe import Markup

from connector.report import html

# Such a page carries its own styles. The sandbox keeps it apart from the pages and their login.
APART = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'; sandbox"
# It makes Excel read a CSV as UTF-8.
BYTE_ORDER_MARK = "\ufeff"


def _download(name: str, content: str | bytes, media_type: str) -> Response:
    response = Response(content, mimetype=media_type)
    response.headers.set("Content-Disposition", "attachment", filename=name)
    return response


def csv_download(name: str, text: str) -> Response:
    return _download(name, BYTE_ORDER_MARK + text, "text/csv")


def calendar_download(content: bytes) -> Response:
    return _download("appointments.ics", content, "text/calendar")


def html_document(title: str, body: Markup) -> Response:
    page = html.environment().get_template("document.html").render(title=title, content=body)
    return Response(page, mimetype="text/html", headers={"Content-Security-Policy": APART})
