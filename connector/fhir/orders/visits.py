"""Courses and phases of one patient that are given in one visit."""

from collections import defaultdict
from collections.abc import Sequence

from connector.fhir.orders.order_status import current
from connector.fhir.orders.treatments import Treatment, by_order


def link_partners(treatments: Sequence[Treatment]) -> None:
    """Give each treatment the one that it comes right after. A successor takes its forerunner's place."""
    index, of_patient = by_order(treatments), defaultdict(list)
    for treatment in treatments:
        of_patient[treatment.patient].append(treatment)
    for treatment in treatments:
        course, rule = treatment.course, treatment.rule
        if course and course.same_visit_as and course.same_visit_as != treatment.id:
            named, what = index.get(course.same_visit_as, []), f"ServiceRequest/{course.same_visit_as}"
        elif rule and rule.same_visit_as:
            named = _with_protocol(rule.same_visit_as, treatment, of_patient[treatment.patient])
            what = f"an order with the protocol {rule.same_visit_as}"
            if not named:
                continue
        else:
            continue
        found = {current(other) for other in named if other.patient == treatment.patient} - {treatment}
        if len(found) == 1:
            treatment.partner = found.pop()
        else:
            verdict = "is not one phase" if found else "is not among this patient's orders"
            treatment.problem = (
                f"it shares its visits with {what}, which {verdict}: name one in the same-visit-as extension"
            )
    for old in treatments:
        if old.partner and (new := current(old)) is not old.partner and not new.partner:
            new.partner = old.partner


def _with_protocol(protocol: str, treatment: Treatment, others: list[Treatment]) -> list[Treatment]:
    """The phases of its own course, or else the patient's open orders."""
    fitting = [
        o for o in others if current(o) is not treatment and o.course and o.course.protocol == protocol
    ]
    return [other for other in fitting if other.family == treatment.family] or [
        other for other in fitting if other.status in ("active", "held")
    ]


def hold_circles(treatments: Sequence[Treatment]) -> None:
    """One of them must come first in the visit."""
    for treatment in [found for found in treatments if _is_in_circle(found)]:
        if partner := treatment.partner:
            treatment.hold(
                f"it and {partner.name} each come after the other in a visit: "
                "remove same-visit-as from the one that comes first"
            )
        treatment.partner = None


def _is_in_circle(treatment: Treatment) -> bool:
    seen, step = set(), treatment.partner
    while step and step not in seen and step.status in ("active", "held"):
        seen.add(step)
        step = step.partner
    return treatment in seen
