"""A treatment's orders become a course. No clinical value is guessed: a missing one stops that order."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

from pydantic import BaseModel, ValidationError

from connector.fhir.mapping.elements import Resource, codes, day_of, status_of, text
from connector.fhir.mapping.ids import identifiers, name_of, order_ids
from connector.fhir.mapping.lengths import minutes_by_machine, usual_minutes
from connector.fhir.mapping.vocabulary import BRACHYTHERAPY, MODALITIES, REFERRAL, SNOMED
from connector.fhir.orders.order_fields import (
    OrderError,
    checked_moment,
    fields_of_order,
    first_fault,
    fractions_in,
    modality_codes,
)
from connector.fhir.orders.protocols import Traits, choose_protocol
from connector.fhir.orders.treatments import Treatment, is_course, is_tentative, phase_orders
from connector.fhir.references.machines import Machines
from connector.fhir.settings import FhirSettings
from engine.model import PARTICLES, Clinic, Course, IonTreatment, Modality, Protocol

_NOT_INHERITED = ("delivered", "last_delivered", "approved_on")


@dataclass(frozen=True)
class CourseMaker:
    clinic: Clinic
    machines: Machines
    settings: FhirSettings
    today: date
    requests: Mapping[str, Resource] = field(default_factory=dict)
    """Every ServiceRequest that was read, referrals among them."""

    def resolve(self, treatment: Treatment) -> None:
        """Give the treatment its course, or the problem that stands in the way."""
        try:
            treatment.authored_at = self._authored_at(treatment)
            treatment.fractions = _ordered_fractions(treatment)
            treatment.course = self._course(treatment)
        except OrderError as error:
            treatment.problem = str(error)
        except ValidationError as error:
            treatment.problem = f"{first_fault(error)}: correct the order"
        else:
            treatment.fractions, treatment.delivered = treatment.course.fractions, treatment.course.delivered

    def _authored_at(self, treatment: Treatment) -> datetime | None:
        """When the phase was first ordered. Planning it later does not restart the wait."""
        for orders in (phase_orders(treatment), treatment.above):
            written = [order["authoredOn"] for order in orders if order.get("authoredOn")]
            if written:
                return min(
                    checked_moment(value, "authoredOn", self.clinic.calendar.zone) for value in written
                )
        return None

    def _course(self, treatment: Treatment) -> Course:
        modalities = _modalities(treatment)
        if treatment.patient is None:
            raise OrderError(
                "its subject is no reference to a Patient, or fits several: name the Patient by id"
            )
        fields = self._fields(treatment)
        if is_course(treatment.head) and not (treatment.fractions or "protocol" in fields):
            raise OrderError("this course has no phase to book: order one, or state its number of fractions")
        phase = [treatment.head, *(o for o in treatment.above + treatment.own if not is_course(o))]
        traits = Traits(phase, treatment.above, next(iter(modalities), None), treatment.fractions)
        protocol, treatment.rule = choose_protocol(
            fields.pop("protocol", None), traits, self.clinic, self.settings.orders
        )
        label = next(iter(identifiers(treatment.head)), "")
        fields |= {
            "modality": _modality(modalities, protocol),
            "fractions": treatment.fractions or protocol.fractions,
            "priority": fields.get("priority", protocol.priority),
            "ion": _overlaid(protocol.ion, fields.get("ion")),
            "delivery": _overlaid(protocol.delivery, fields.get("delivery")),
        }
        fields.setdefault("chemotherapy", protocol.chemotherapy)
        fields |= _lengths(fields, protocol)
        fields["referred_on"] = self._referred_on(treatment) or fields.get("referred_on")
        fields.setdefault("emergency", bool(treatment.rule and treatment.rule.emergency))
        if missing := [name for name in ("fractions", "priority", "later_minutes") if fields[name] is None]:
            raise OrderError(
                f"neither the order nor the protocol {protocol.id} gives {missing[0]}: set it in one"
            )
        course = Course(
            id=treatment.id,
            label="" if label == treatment.id else label,
            patient=treatment.patient,
            protocol=protocol.id,
            ordered_on=treatment.authored_on or self.today,
            **fields,
        )
        return self._placed(course.compact(), modalities)

    def _referred_on(self, treatment: Treatment) -> date | None:
        """The day of the first referral that it is based on."""
        above = (
            self.requests.get(key, {}) for o in (treatment.head, *treatment.above) for key in order_ids(o)
        )
        days = (
            day_of(text(request, "authoredOn"), self.clinic.calendar.zone)
            for request in above
            if f"{SNOMED}|{REFERRAL}" in codes(request, "category", "code")
            and status_of(request) != "entered-in-error"
        )
        return min(filter(None, days), default=None)

    def _fields(self, treatment: Treatment) -> dict[str, Any]:
        fields: dict[str, Any] = {}
        for order in reversed([treatment.head, *treatment.above]):
            written = fields_of_order(order, self.clinic, self.machines, self.settings)
            is_shared = any(order is shared for shared in treatment.shared)
            if "later_minutes" in written:
                fields.pop("machine_minutes", None)
            fields |= {
                name: value for name, value in written.items() if not (is_shared and name in _NOT_INHERITED)
            }
        return fields

    def _placed(self, course: Course, modalities: list[Modality]) -> Course:
        clinic = self.clinic
        named = (
            ("machine", (*course.machines, *course.excluded_machines), clinic.machines),
            ("machine", filter(None, [course.preferred_machine]), clinic.machines),
            ("site", filter(None, [course.preferred_site]), clinic.site),
            ("oncologist", filter(None, [course.oncologist]), clinic.resources),
            ("need", course.needs, clinic.need),
            ("chemotherapy", filter(None, [course.chemotherapy]), clinic.chemotherapy_by_id),
        )
        for what, names, known in named:
            if unknown := [name for name in names if name not in known]:
                raise OrderError(
                    f"the config has no {what} {unknown[0][:80]!r}: add it, or correct the order"
                )
        if course.preferred_machine in course.excluded_machines:
            raise OrderError(f"it both prefers and excludes {course.preferred_machine}: correct the order")
        if len(modalities) < 2:
            return course
        able = [
            m
            for m in course.machines or clinic.machines
            if all(m in clinic.machines_with(x) for x in modalities)
        ]
        if not able or course.is_particle:
            raise OrderError(f"it mixes {' and '.join(modalities)} in one visit: order a phase for each")
        return course.replace(machines=tuple(able))


def _ordered_fractions(treatment: Treatment) -> int | None:
    orders = [treatment.head] if "replaces" in treatment.head else phase_orders(treatment)
    if count := next(filter(None, map(fractions_in, orders)), None):
        return count
    for order in treatment.orders:
        if not is_tentative(order) and fractions_in(order):
            raise OrderError(
                f"it states no number of fractions, and that of {name_of(order)} may not be its own: state it"
            )
    return None


def _modalities(treatment: Treatment) -> list[Modality]:
    written = [modality_codes(order) for order in [treatment.head, *treatment.above]]
    found = written[0] or next((named for named in written if len(named) == 1), [])
    others = [code for code in found if code not in MODALITIES]
    if others and len(others) == len(found):
        treatment.is_ours = False
        is_known = all(code in BRACHYTHERAPY for code in others)
        reason = "brachytherapy is not booked by Fractio"
        if not is_known:
            reason = f"its modality {others[0][:40]} is not photon, electron, proton or carbon: check it"
        treatment.stop("held", reason, needs_person=not is_known)
    if others:
        raise OrderError(
            f"it mixes external beams with the modality {others[0][:40]}: order a phase for each"
        )
    return [MODALITIES[code] for code in found]


def _modality(written: list[Modality], protocol: Protocol) -> Modality:
    modality = written[0] if written else protocol.modality
    if (modality in PARTICLES) != (protocol.modality in PARTICLES):
        raise OrderError(
            f"it is ordered with {modality}, but the protocol {protocol.id} is for {protocol.modality}: "
            "map it to another in [[fhir.orders]]"
        )
    return modality


def _overlaid(default: BaseModel | None, written: dict[str, Any] | None) -> object:
    """An order may state only the parts in which it differs from its protocol."""
    if written is None:
        return default
    return {**(default.model_dump() if default else {}), **written}


def _lengths(fields: dict[str, Any], protocol: Protocol) -> dict[str, Any]:
    later = fields.get("later_minutes", usual_minutes(protocol))
    first = fields.get("first_minutes", protocol.first_minutes)
    if later is None and fields["modality"] in PARTICLES:
        if fields["ion"] is None:
            raise OrderError(f"neither the order nor the protocol {protocol.id} gives ion: set it in one")
        later = IonTreatment.model_validate(fields["ion"]).minutes
    if later is None and fields["fractions"] == 1:
        later = first
    by_machine = minutes_by_machine(protocol, fields.get("first_minutes"), fields.get("later_minutes"))
    return {
        "first_minutes": later if first is None else first,
        "later_minutes": later,
        "machine_minutes": fields.get("machine_minutes", by_machine),
    }
