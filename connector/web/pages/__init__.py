"""The admin pages. They are plain forms and links, and run no script."""

from flask import Blueprint

from connector.web.pages import breakdown, calendars, frame, login, runs


def blueprint() -> Blueprint:
    pages = Blueprint("pages", __name__)
    for module in (frame, login, runs, calendars, breakdown):
        pages.register_blueprint(module.pages)
    return pages
