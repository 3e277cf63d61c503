"""The pages. They are plain forms and links, which work without a script."""

from flask import Blueprint

from connector.web.pages import (
    beam_day,
    booking,
    calendars,
    downtime,
    frame,
    login,
    patients,
    runs,
    statistics,
    tasks,
)


def blueprint() -> Blueprint:
    pages = Blueprint("pages", __name__)
    for module in (frame, login, tasks, patients, booking, calendars, beam_day, downtime, statistics, runs):
        pages.register_blueprint(module.pages)
    return pages
