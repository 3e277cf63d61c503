"""Reading what was typed into a form."""

from datetime import UTC, date, datetime, time
from typing import Any

from flask import request
from pydantic import ValidationError

from connector.errors import InputError
from connector.runs.request import RunRequest
from connector.runs.stages.entries.words import LAST_MINUTE
from connector.web.messages.problems import InvalidError
from connector.web.security.credentials import digest
from connector.web.service import service
from engine.model import WEEKDAYS, Hours
from engine.model.calendar import DAY, minute_of


def text(field: str) -> str:
    return request.values.get(field, "").strip()


def day(field: str, label: str) -> date | None:
    try:
        given = date.fromisoformat(text(field)) if text(field) else None
    except ValueError:
        raise InputError(f"give a date such as 2030-01-31 for {label}") from None
    if given and not 1990 <= given.year <= 2190:
        raise InputError(f"check the year of {label}")
    return given


def clock(field: str, label: str) -> time | None:
    try:
        return datetime.strptime(text(field), "%H:%M").time() if text(field) else None  # noqa: DTZ007
    except ValueError:
        raise InputError(f"give a time such as 08:30 for {label}") from None


def moment(field: str, label: str, *, is_end: bool = False) -> datetime | None:
    """An hour that the clocks repeat is read so that what begins or ends in it lasts longer."""
    if not text(field):
        return None
    zone = service().config.clinic.calendar.zone
    try:
        given = datetime.fromisoformat(text(field))
        readings = [given.replace(tzinfo=given.tzinfo or zone, fold=fold).astimezone(UTC) for fold in (0, 1)]
    except (ValueError, OverflowError):
        raise InputError(f"give a date and a time for {label}") from None
    return max(readings) if is_end else min(readings)


def hours() -> tuple[Hours, ...]:
    """Up to two stretches. Every weekday without a time means any time, which is no hours at all."""
    found = []
    for n in ("", "2"):
        start, end = clock(f"from{n}", "From"), clock(f"until{n}", "Until")
        days = tuple(name for name in WEEKDAYS if name in request.values.getlist(f"days{n}"))
        if not (start or end) and len(days) in (0, len(WEEKDAYS)):
            continue
        if not days:
            raise InputError("tick the weekdays on which these times hold")
        if (end or LAST_MINUTE) <= (start or time()):
            raise InputError("the time for Until must be after that for From")
        found.append(Hours(start=start or time(), end=end or LAST_MINUTE, days=days))
    return tuple(found)


def hour_fields(given: tuple[Hours, ...]) -> dict[str, Any]:
    """What `hours` would read as these."""
    fields: dict[str, Any] = {"days": list(WEEKDAYS)}
    for n, stretch in zip(("", "2"), given, strict=False):
        fields[f"days{n}"] = list(stretch.days)
        fields[f"from{n}"] = f"{stretch.start:%H:%M}" if stretch.start != time() else ""
        fields[f"until{n}"] = f"{stretch.end:%H:%M}" if stretch.end != LAST_MINUTE else ""
    return fields


def sent() -> dict[str, Any]:
    """The form as it was sent, to fill it in again."""
    ticked = {name: request.values.getlist(name) for name in ("days", "days2", "machines")}
    return request.values.to_dict() | ticked


def run_request(**fields: object) -> RunRequest:
    """A fault is named by its field alone, as the form has no nesting."""
    try:
        return RunRequest.model_validate(fields)
    except ValidationError as error:
        faults = [(fault.field.rpartition(".")[2], fault.message) for fault in InvalidError(error).faults]
    name, message = faults[0]
    if message.startswith("String should have at least"):
        raise InputError(f"fill in the {name}")
    raise InputError(
        message.replace("Input ", f"The {name.replace('_', ' ')} ").replace("String ", f"The {name} ")
    )


def key(asked: RunRequest) -> str | None:
    """Each form carries a key of its own, so that sending it twice with the same content starts one run."""
    return digest(text("key") + asked.model_dump_json()) if text("key") else None


def entry(patient: str) -> dict[str, object]:
    """The fields of the entry that one of a patient's forms stands for."""
    at, kind = service().config.clinic.calendar.at, text("kind")
    for mark in ("no-show", "given"):
        if text(mark):
            return {"kind": mark, "appointments": [text(mark)]}
    fields: dict[str, object] = {"kind": kind, "note": text("note")}
    match kind:
        case "absence":
            if (first := day("first", "First day")) is None:
                raise InputError("give the first day on which the patient cannot come")
            last, since, until = (
                day("last", "Last day") or first,
                clock("since", "From"),
                clock("to", "Until"),
            )
            start = at(first, minute_of(since or time()))
            end = at(last, minute_of(until)) if until else at(last + DAY)
            return fields | {"patient": patient, "start": start, "end": end}
        case "hours":
            return fields | {"patient": patient, "available": hours()}
        case "pause":
            return fields | {"patient": patient, "since": moment("paused", "Since")}
        case "resume":
            back = day("back", "First day of treatment")
            return fields | {"patient": patient, "at": back and at(back)}
        case "plan":
            return fields | {"patient": patient}
        case "order":
            names = ("protocol", "fractions", "priority", "number", "follows", "preferred_site", "emergency")
            fields |= {name: text(name) for name in names if text(name)}
            return fields | {
                "patient": patient,
                "not_before": day("not_before", "Not before"),
                "available": hours(),
            }
        case "move":
            start_text, _, resource = text("time").partition(" ")
            chosen = start_text or moment("start", "New time")
            return fields | {
                "appointment": text("appointment"),
                "start": chosen,
                "resource": resource or text("resource") or None,
            }
        case "fractions":
            return fields | {"order": text("order"), "fractions": text("fractions")}
        case "approval":
            return fields | {"order": text("order"), "on": day("on", "Approved on")}
        case "emergency":
            return fields | {"order": text("order")}
        case "same-order":
            return fields | {name: text(name) for name in ("order", "entered", "same")}
        case "withdrawal":
            return fields | {"entry": text("entry")}
    raise InputError("this form is not known: open its page again")
