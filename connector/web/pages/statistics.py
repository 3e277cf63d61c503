"""The figures for the head of the department."""

from flask import Blueprint, Response, render_template
from pydantic import Field

from connector.desk.statistics import statistics
from connector.web.api.desk import StatisticsQuery, get_statistics
from connector.web.messages.query import read_query
from connector.web.pages.session import requires_role
from connector.web.service import service
from engine.model import Frozen
from engine.model.calendar import DAY

pages = Blueprint("statistics", __name__)

_MONTHS_SHOWN = 12


class Choice(Frozen):
    month: str | None = Field(None, pattern=r"^\d{4}-(0[1-9]|1[0-2])$")
    """Default: the last whole month, if it has figures."""
    priority: str = Field("", max_length=1)
    protocol: str = Field("", max_length=200)


@pages.get("/statistics")
@requires_role("viewer")
def show() -> str:
    choice, found = read_query(Choice, from_form=True), statistics(service().store)
    months = sorted({row.month for rows in (found.courses, found.machines) for row in rows})
    last_whole = f"{service().desk.today().replace(day=1) - DAY:%Y-%m}"
    month = choice.month or (last_whole if last_whole in months else max(months, default=last_whole))
    upto = max(months.index(month) + 1 if month in months else 0, _MONTHS_SHOWN) if choice.month else None
    return render_template(
        "statistics.html",
        choice=choice,
        month=month,
        months=months,
        charted=months[:upto][-_MONTHS_SHOWN:],
        courses={(row.month, row.priority, row.protocol): row for row in found.courses},
        machines={(row.month, row.machine): row for row in found.machines},
        protocols=sorted({row.protocol for row in found.courses} - {""}),
    )


@pages.get("/statistics.csv")
@requires_role("viewer")
def download() -> Response:
    return get_statistics(read_query(StatisticsQuery, from_form=True).replace(format="csv"))
