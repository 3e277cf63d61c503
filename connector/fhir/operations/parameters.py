"""What $find, $hold, $book and $validate are sent."""

from datetime import date, datetime, time, timedelta, tzinfo
from typing import Any, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError, model_validator

from connector.errors import InputError
from connector.fhir.mapping.elements import Resource, day_of, part, parts, status_of, strings, text, value_of
from connector.fhir.mapping.ids import local_name
from connector.runs.request import LONGEST_COMMENT
from engine.model import Frozen, Hours
from engine.model.base import WEEKDAYS

# IHE defines these for $find, but for a course the order and its protocol settle them.
_SETTLED_BY_THE_ORDER = (
    "specialty", "visit-type", "practitioner", "organization", "location-string", "location-reference",
    "patient-resource", "reason", "insurance-reference",
)  # fmt: skip
_TIMING_PARTS = ("dayOfWeek", "timeOfDay", "duration", "durationUnit")
BOOK_NAMES = ("appointment-reference", "appointment-resource", "patient-resource", "comment")
_MINUTES = {"min": 1, "h": 60}


class Parameter(BaseModel):
    """A name and one value, such as `valueString` or `valueReference`."""

    model_config = ConfigDict(extra="allow")
    name: str = Field(max_length=100)


class Parameters(BaseModel):
    """A FHIR R4 Parameters resource."""

    resourceType: Literal["Parameters"]
    parameter: list[Parameter] = Field(max_length=100)


class PostedBundle(BaseModel):
    """A FHIR R4 Bundle of any type, with Appointments and the orders, Patients and Devices that they name."""

    resourceType: Literal["Bundle"]
    entry: list[dict[str, Any]] = Field(default_factory=list)


class FindQuery(Frozen):
    """The simple parameters of $find, which an address can carry too."""

    IGNORED: ClassVar[tuple[str, ...]] = _SETTLED_BY_THE_ORDER

    order: str = Field(min_length=1, max_length=300)
    """The order: ServiceRequest/ID, its id, or its first identifier."""
    start: str | None = Field(None, max_length=40)
    """A date: the course starts on it or later."""
    end: str | None = Field(None, max_length=40)
    """A date: the course starts on it or earlier."""
    patient: str | None = Field(None, max_length=300, alias="patient-reference")
    """If given, the order must be this patient's."""
    count: int = Field(3, ge=1, le=10, alias="_count")
    """The most offers to give."""
    mode: Literal["offline", "online", "stochastic"] = "offline"
    """How the planner weighs the orders that are yet to come."""

    @model_validator(mode="before")
    @classmethod
    def _by_referral(cls, given: Any) -> Any:
        """In an address, IHE's referral-identifier is a token: value, or system|value."""
        if isinstance(given, dict) and "referral-identifier" in given and "order" not in given:
            given = dict(given)
            given["order"] = str(given.pop("referral-identifier")).split("|", 1)[-1]
        return given


class Booking(Frozen):
    """What $book is asked for."""

    offer: str
    comment: str | None = None
    patients: tuple[Resource, ...] = ()
    """The patient, as the caller knows them."""
    offered: Resource | None = None
    """The offer, if the caller has sent it back whole."""


class FindRequest(Frozen):
    """What $find is asked for."""

    order: str
    patient: str | None
    first_day: date | None
    last_day: date | None
    count: int
    mode: Literal["offline", "online", "stochastic"]
    available: tuple[Hours, ...] = ()
    ignored: tuple[str, ...] = ()


FIND_NAMES = tuple(field.alias or name for name, field in FindQuery.model_fields.items())


def search_of(query: FindQuery, zone: tzinfo) -> FindRequest:
    first_day, last_day = _day("start", query.start, zone), _day("end", query.end, zone)
    if first_day and last_day and last_day < first_day:
        raise InputError("end lies before start")
    patient = query.patient and _id_in(query.patient, "Patient")
    order = _id_in(query.order, "ServiceRequest")
    return FindRequest(
        order=order,
        patient=patient,
        first_day=first_day,
        last_day=last_day,
        count=query.count,
        mode=query.mode,
    )


def posted_search(body: Parameters, zone: tzinfo) -> FindRequest:
    simple: dict[str, object] = {}
    available: list[Hours] = []
    ignored = []
    for parameter in body.parameter:
        name = "order" if parameter.name == "referral-identifier" else parameter.name
        if name == "timing":
            available += _hours(part(parameter.model_extra or {}, "valueTiming", "repeat"))
        elif name in _SETTLED_BY_THE_ORDER:
            ignored.append(name)
        elif name not in FIND_NAMES:
            known = ", ".join((*FIND_NAMES, "referral-identifier", "timing"))
            raise InputError(f"$find has no parameter {name!r}: use {known}")
        elif name in simple:
            raise InputError(
                f"{name} is given twice: $find takes one order, and one value for each parameter"
            )
        else:
            simple[name] = _simple(parameter)
    if "order" not in simple:
        raise InputError("name the order to find times for, with the parameter order or referral-identifier")
    try:
        query = FindQuery.model_validate(simple)
    except ValidationError as error:
        raise InputError("; ".join(f"{e['loc'][0]}: {e['msg']}" for e in error.errors())) from None
    return search_of(query, zone).replace(available=tuple(available), ignored=tuple(dict.fromkeys(ignored)))


def offer_id(body: Parameters) -> str:
    """The offer that $hold or $book names."""
    match body.parameter:
        case [Parameter(name="appointment-reference") as given] if isinstance(value := _simple(given), str):
            return _id_in(value, "Appointment")
    raise InputError("give one parameter, appointment-reference, that refers to an Appointment from $find")


def booking_of(body: Parameters) -> Booking:
    named: dict[str, list[Parameter]] = {name: [] for name in BOOK_NAMES}
    for parameter in body.parameter:
        if parameter.name not in named:
            raise InputError(f"$book has no parameter {parameter.name!r}: use {', '.join(BOOK_NAMES)}")
        named[parameter.name].append(parameter)
    if len(named["appointment-reference"] + named["appointment-resource"]) != 1:
        raise InputError(
            "name one Appointment from $find, with either appointment-reference or appointment-resource"
        )
    comments = [_simple(parameter) for parameter in named["comment"]]
    if len(comments) > 1 or not all(isinstance(c, str) and len(c) <= LONGEST_COMMENT for c in comments):
        raise InputError(f"give one comment, as a valueString of at most {LONGEST_COMMENT} characters")
    patients = tuple(_resource(parameter, "Patient") for parameter in named["patient-resource"])
    comment = str(comments[0]).strip() if comments else ""
    if not named["appointment-resource"]:
        chosen = offer_id(body.model_copy(update={"parameter": named["appointment-reference"]}))
        return Booking(offer=chosen, comment=comment or None, patients=patients)
    offered = _resource(named["appointment-resource"][0], "Appointment")
    if status_of(offered) not in ("proposed", "pending") or not text(offered, "id"):
        raise InputError(
            "appointment-resource must be an offer from $find or $hold: change or cancel a booked "
            "appointment on the FHIR server"
        )
    return Booking(offer=text(offered, "id"), comment=comment or None, patients=patients, offered=offered)


def _resource(parameter: Parameter, kind: str) -> Resource:
    resource = part(parameter.model_extra or {}, "resource")
    if resource.get("resourceType") != kind:
        raise InputError(f"{parameter.name} needs a resource whose resourceType is {kind}")
    return resource


def bundle_in(body: JsonValue) -> Resource:
    """The posted Bundle, which may stand in a Parameters as its `resource`."""
    found = body if isinstance(body, dict) else {}
    if found.get("resourceType") == "Parameters":
        found = next(
            (part(p, "resource") for p in parts(found, "parameter") if p.get("name") == "resource"), {}
        )
    if found.get("resourceType") != "Bundle":
        raise InputError('post a FHIR Bundle: a JSON object with "resourceType": "Bundle"')
    entries = found.get("entry", [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError("the Bundle's entry must be a list of objects")
    return found


def _simple(parameter: Parameter) -> object:
    """A primitive's value, a Reference's target, or an Identifier's value."""
    value = value_of(parameter.model_extra or {})
    if isinstance(value, dict):
        value = text(value, "reference") or text(value, "value") or text(part(value, "identifier"), "value")
    if value in (None, "") or isinstance(value, bool):
        raise InputError(
            f"{parameter.name} has no usable value: give valueString, valueReference or the like"
        )
    return value


def _id_in(reference: str, kind: str) -> str:
    name = local_name(reference)
    return name.removeprefix(f"{kind}/") if name.startswith(f"{kind}/") else reference


def _day(name: str, value: str | None, zone: tzinfo) -> date | None:
    if value is None:
        return None
    if (day := day_of(value, zone)) is None:
        raise InputError(f"{name} is no date: write it as 2030-01-31")
    return day


def _hours(repeat: Resource) -> list[Hours]:
    """The times at which the patient can come: on each dayOfWeek, from each timeOfDay for the duration."""
    usage = "timing.repeat takes dayOfWeek, and timeOfDay with a duration in min or h that ends that same day"
    starts, days = strings(repeat, "timeOfDay"), strings(repeat, "dayOfWeek")
    if (
        not repeat.keys() <= {*_TIMING_PARTS}
        or not (starts or days)
        or bool(starts) != ("duration" in repeat)
    ):
        raise InputError(usage)
    try:
        spans = [(time(0), time(23, 59))]
        if starts:
            length = timedelta(minutes=float(repeat["duration"]) * _MINUTES[repeat["durationUnit"]])
            spans = [(start, _after(start, length)) for start in map(time.fromisoformat, starts)]
        return [Hours.model_validate({"start": a, "end": b, "days": days or WEEKDAYS}) for a, b in spans]
    except (ValueError, TypeError, KeyError, OverflowError):
        raise InputError(usage) from None


def _after(start: time, length: timedelta) -> time:
    end = datetime.combine(date.min, start) + length
    if end.date() != date.min:
        raise ValueError("it ends on another day")
    return end.time()
