"""What a patient takes home: a letter from the clinic's own template, and a calendar file."""

from hashlib import sha256
from importlib.resources import files
from pathlib import Path

from icalendar import Calendar, Event
from jinja2 import StrictUndefined, TemplateError
from jinja2.sandbox import SandboxedEnvironment
from markupsafe import Markup

from connector.config import Config
from connector.desk.visits import Visit, visits
from connector.errors import InputError
from connector.report.wording import wording_of
from engine.model import Patient, Snapshot

BUILT_IN = "English"
_TEMPLATES = SandboxedEnvironment(autoescape=True, undefined=StrictUndefined)


class UnknownLetterError(InputError):
    """No template has this name."""


def built_in_template() -> str:
    return (files(__package__) / "letter.html").read_text(encoding="utf-8")


def templates(config: Config) -> dict[str, Path | None]:
    """By name. The clinic's own take the place of the built-in one."""
    own: dict[str, Path | None] = {path.stem: path for path in sorted(config.service.letters.glob("*.html"))}
    return own or {BUILT_IN: None}


def _coming(snapshot: Snapshot, patient: Patient) -> tuple[Visit, ...]:
    """Nobody is sent to an appointment of an order that is revoked or on hold."""
    active = {c.id for c in snapshot.courses if c.patient == patient.id and c.status == "active"}
    own = (a for course in active for a in snapshot.appointments_of(course) if a.kind != "other")
    return visits(snapshot, (a for a in own if a.status in ("proposed", "booked") and a.end > snapshot.now))


def _may_change(visit: Visit) -> bool:
    return visit.appointment.status == "proposed" or bool(visit.in_the_way)


def letter(config: Config, snapshot: Snapshot, patient: Patient, name: str | None = None) -> Markup:
    """The body of a page. Templates are read each time, so that an edit shows at once."""
    known, local, wording = templates(config), snapshot.clinic.calendar.local, wording_of(snapshot.clinic)
    if (name := name or next(iter(known))) not in known:
        raise UnknownLetterError(f"there is no letter {name!r}: use one of {', '.join(known)}")
    rows = [
        {
            "start": local(visit.appointment.start),
            "end": local(visit.appointment.end),
            "kind": visit.appointment.kind,
            "step": wording.step(visit.appointment),
            "provisional": _may_change(visit),
            "room": visit.place.name,
            **visit.place.model_dump(include={"site", "address"}),
            **visit.model_dump(include={"fraction", "fractions"}),
        }
        for visit in _coming(snapshot, patient)
    ]
    person = {"name": patient.name, "number": patient.identifier, "phone": patient.phone}
    path = known[name]
    try:
        template = _TEMPLATES.from_string(
            path.read_text(encoding="utf-8-sig") if path else built_in_template()
        )
        return Markup(
            template.render(clinic=snapshot.clinic.name, today=snapshot.today, patient=person, visits=rows)
        )
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text: save it as UTF-8") from None
    except (TemplateError, OSError, ArithmeticError, LookupError, TypeError, ValueError) as error:
        line = f", line {number}" if (number := getattr(error, "lineno", None)) else ""
        raise InputError(f"{path}{line}: {error}. Compare it with `fractio letter-template`") from None


def calendar_file(snapshot: Snapshot, patient: Patient) -> bytes:
    """An appointment keeps its UID when it moves, so a second import updates the first."""
    calendar, wording = Calendar(), wording_of(snapshot.clinic)
    calendar.add("prodid", "-//Fractio//Appointments//EN")
    calendar.add("version", "2.0")
    for visit in _coming(snapshot, patient):
        a, event = visit.appointment, Event()
        fields = {
            "uid": f"{sha256(f'{snapshot.clinic.name} {a.id}'.encode()).hexdigest()[:32]}@fractio",
            "dtstamp": snapshot.now,
            "sequence": int(snapshot.now.timestamp()) // 60,
            "dtstart": a.start,
            "dtend": a.end,
            "summary": f"{snapshot.clinic.name}: {visit.title}",
            "location": ", ".join(filter(None, [wording.where(a), visit.place.address])),
            "description": patient.name,
            "status": "TENTATIVE" if _may_change(visit) else "CONFIRMED",
            "class": "PRIVATE",
        }
        for name, value in fields.items():
            event.add(name, " ".join(value.split()) if isinstance(value, str) else value)
        calendar.add_component(event)
    return bytes(calendar.to_ical())
