"""Short forms of some tables in the config, spelt out before their values are read."""

from typing import Any

from pydantic import BaseModel

from connector.files.cells.phrases import hours_in_full
from connector.files.cells.text import fold_word
from engine.model import Protocol, SpecialHours, WaitingTarget


def spelt_out(table: dict[str, Any], model: type[BaseModel]) -> dict[str, Any]:
    """What is not a short form stays as it is, to be judged with the rest."""
    if issubclass(model, SpecialHours):
        is_dated = "days" in table or {"first", "last"} <= table.keys()
        return _with_hours(table, every_day=is_dated)
    if model is Protocol:
        table = _with_hours(table, every_day=True)
        if "every_days" in table:
            table.setdefault("cadence", "every-n-days")
        minutes = table.get("machine_minutes")
        if isinstance(minutes, dict) and "machine" not in map(fold_word, minutes):
            table["machine_minutes"] = [
                {"machine": machine, **(given if isinstance(given, dict) else {"later_minutes": given})}
                for machine, given in minutes.items()
            ]
    if model is WaitingTarget and str(share := table.get("share")).endswith("%"):
        percent = str(share).removesuffix("%").strip().replace(",", ".")
        if percent.replace(".", "", 1).isdecimal():
            table["share"] = float(f"{percent}e-2")
    return table


def _with_hours(table: dict[str, Any], *, every_day: bool) -> dict[str, Any]:
    if "hours" not in table:
        return table
    given = table["hours"] if isinstance(table["hours"], list) else [table["hours"]]
    hours = [
        stretch
        for one in given
        for stretch in (hours_in_full(one, every_day=every_day) if isinstance(one, str) else [one])
    ]
    return table | {"hours": hours}
